"""These are the commands that need the solver. Each calls the library, prints a summary and returns an exit status.

A command imports what it alone needs, so that a small `solve` does not wait for the other computations to load.
"""

import re
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import socbec_dolfinx as socbec
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state.report import result_table
from socbec_dolfinx.ground_state.result import load_state
from socbec_dolfinx.parallel import all_or_abort, collectively, on_root
from socbec_dolfinx.plotting.text import Table, as_text
from socbec_dolfinx.runtime import kept_handlers, report
from socbec_dolfinx.storage.export import export_grid

COMM = MPI.COMM_WORLD
FELL_SHORT = 3  # the exit status of a run that ends without an answer, or without the accuracy that was asked
PROBLEM_KEY = re.compile(r"(model|initial|domain|discretization|solver|stage|experiment|evolution)\b")


def run(options: Namespace, petsc_options: list[str]) -> int:
    """Run the command that the options name, and return its exit status. All ranks must call it."""
    commands: dict[str, Callable[[Namespace], int]] = {
        "solve": _solve,
        "evolve": _evolve,
        "plot": _plot,
        "export": _export,
        "sweep": _sweep,
        "spectrum": _spectrum,
        "dispersion": _dispersion,
    }
    with all_or_abort(COMM), _petsc_options(petsc_options):
        return commands[options.command](options)


@contextmanager
def _petsc_options(arguments: list[str]) -> Iterator[None]:
    """Start PETSc with these options, if there are any, and warn after the block of those that nothing read."""
    if not arguments:
        yield
        return
    if not arguments[0].startswith("-"):
        raise InputError(f"what follows -- must be PETSc options, such as -ksp_monitor, not '{arguments[0]}'.")
    import petsc4py

    with kept_handlers():
        petsc4py.init(["socbec", *arguments])
        from petsc4py import PETSc

    yield
    database = PETSc.Options()
    if unused := [f"-{name}" for name in database.getAll() if not database.used(name)]:
        report(f"socbec: warning: no solver of this run read the PETSc option(s) {' '.join(unused)}")


@contextmanager
def _problem(options: Namespace) -> Iterator[socbec.Problem]:
    """Yield the problem of the command line. An error about one of its keys in the block gets the file's name too."""
    with collectively(COMM):
        problem = socbec.read_problem(options.problem, options.set)
    try:
        yield problem
    except InputError as error:
        if PROBLEM_KEY.match(str(error)):
            raise InputError(f"{options.problem}: {error}") from error
        raise


def _switches(options: Namespace) -> dict[str, Any]:
    """Return the flags as the keyword arguments that solve, evolve and sweep share."""
    return {
        "verify": not options.no_verify,
        "progress": not options.quiet,
        "overwrite": options.overwrite,
        "resume": options.resume,
        "plot": not options.no_plot,
    }


def _files(options: Namespace, main: Path, picture: str) -> Table:
    """Return the rows of a summary that name the main file, and the picture if one was drawn."""
    rows: Table = [["result", main]]
    if not options.no_plot:
        rows.append(["picture", main.with_name(picture)])
    return rows


def _conclude(options: Namespace, tables: list[Table], warnings: list[str], failure: str | None) -> int:
    """Print the tables, the warnings and the failure, if there was one, and return the exit status."""
    if not options.quiet and COMM.rank == 0:
        with suppress(OSError):  # its reader has gone, and the files say the same
            print(*map(as_text, tables), sep="\n", flush=True)
    for warning in warnings:
        report(f"socbec: warning: {warning}")
    if failure is None:
        return 0
    report(f"socbec: {failure}")
    return FELL_SHORT


def _solve(options: Namespace) -> int:
    with _problem(options) as problem:
        folder = options.output or Path("results", problem.name)
        result = socbec.solve(problem, output=folder, **_switches(options))
    failure = f"{result.message} The best state is in {folder}." if result.message else None
    rows = result_table(result) + _files(options, folder / "result.json", "density.png")
    return _conclude(options, [rows], result.warnings, failure)


def _group_size(options: Namespace) -> int:
    """Return the ranks for each run of an evolution."""
    return 1 if options.group_size is None else options.group_size


def _evolve(options: Namespace) -> int:
    from socbec_dolfinx.dynamics.report import evolution_table

    if options.vary:
        return _sweep_evolution(options)
    with _problem(options) as problem:
        if options.group_size is not None and problem.timeline.schedule.runs == 1:
            raise InputError(
                "--group-size shares out the points of --vary, or evolution.runs. Give one, or leave it out."
            )
        folder = options.output or Path("results", f"{problem.name}-evolution")
        found = socbec.evolve(problem, group_size=_group_size(options), output=folder, **_switches(options))
    rows = evolution_table(found) + _files(options, folder / "evolution.json", "observables.png")
    return _conclude(options, [rows], found.warnings, found.message or None)


def _sweep_evolution(options: Namespace) -> int:
    from socbec_dolfinx.cli.vary import varied_values
    from socbec_dolfinx.evolution_sweeps.result import outcome_table

    with _problem(options) as problem:
        folder = options.output or Path("results", f"{problem.name}-evolution-sweep")
        vary, size = varied_values(options.vary), _group_size(options)
        table = socbec.sweep_evolution(problem, vary, group_size=size, output=folder, **_switches(options))
    return _conclude_sweep(options, table.rows, outcome_table(table), folder)


def _conclude_sweep(options: Namespace, rows: list[dict[str, Any]], summary: Table, folder: Path) -> int:
    """Print a sweep's summary and what its points' rows have to say, and return the exit status."""
    # Only the rows of a stationary target count their unstable directions, and for those a saddle is no failure.
    unwanted_saddles = [row for row in rows if row.get("verdict") == "saddle" and "unstable_directions" not in row]
    bad = [row for row in rows if row["status"] != "converged" or row in unwanted_saddles]
    noted = [row for row in rows if row["message"] and row not in bad]
    warnings = [f"{len(noted)} point(s) have warnings, such as: {noted[0]['message']}"] if noted else []
    failure = f"{len(bad)} of {len(rows)} points fell short. The first: {bad[0]['message']}" if bad else None
    return _conclude(options, [summary, _files(options, folder / "sweep.csv", "sweep.png")], warnings, failure)


def _result_folder(options: Namespace) -> Path:
    """Return the folder to which a command adds its files, and refuse a file in its place."""
    if options.folder.is_file():
        remedy = f"socbec.load({str(options.folder)!r}).save(FOLDER)"
        raise InputError(f"{options.folder}: this is a file. Give a result folder; in Python, {remedy} makes one.")
    return options.folder


def _plot(options: Namespace) -> int:
    from socbec_dolfinx.cli.replot import replot

    names, finished = replot(folder := _result_folder(options), COMM, options.snapshot)
    if not finished:
        report("socbec: warning: this run is unfinished, and the pictures show its checkpoint. --resume completes it.")
    print("\n".join(str(folder / name) for name in names))
    return 0


def _export(options: Namespace) -> int:
    on_root(COMM, lambda: export_grid(load_state(options.folder), options.grid, options.output))
    print(options.output)
    return 0


def _sweep(options: Namespace) -> int:
    from socbec_dolfinx.cli.vary import varied_values, wave_numbers_of
    from socbec_dolfinx.sweeps.result import sweep_table

    with _problem(options) as problem:
        folder = options.output or Path("results", f"{problem.name}-sweep")
        vary = varied_values(options.vary)
        table = socbec.sweep(
            problem,
            vary,
            modes=options.modes,
            q=wave_numbers_of(options.q),
            along=options.along,
            group_size=options.group_size,
            output=folder,
            **_switches(options),
        )
    return _conclude_sweep(options, table.rows, sweep_table(table), folder)


def _spectrum(options: Namespace) -> int:
    from socbec_dolfinx.excitations.spectrum_result import facts_of_spectrum, spectrum_table

    folder = _result_folder(options)
    found = socbec.spectrum(
        folder,
        options.modes,
        probes=options.probe,
        progress=not options.quiet,
        output=folder,
        resume=options.resume,
        plot=not options.no_plot,
    )
    facts = facts_of_spectrum(found) + _files(options, folder / "spectrum.json", "spectrum.png")
    return _conclude(options, [spectrum_table(found), facts], found.warnings, found.message or None)


def _dispersion(options: Namespace) -> int:
    from socbec_dolfinx.cli.vary import wave_numbers_of
    from socbec_dolfinx.excitations.dispersion_result import dispersion_table

    folder = _result_folder(options)
    found = socbec.dispersion(
        folder,
        wave_numbers_of(options.q),
        along=options.along,
        path=options.path,
        count=options.count,
        bands=options.bands,
        progress=not options.quiet,
    )
    found.save(folder, plot=not options.no_plot)
    rows = dispersion_table(found) + _files(options, folder / "dispersion.json", "dispersion.png")
    return _conclude(options, [rows], found.warnings, found.message or None)

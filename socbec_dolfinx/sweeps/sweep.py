"""`sweep` solves one problem at many values of one or two keys."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from socbec_dolfinx.bases.machine import Machine
from socbec_dolfinx.errors import InputError, Interrupted
from socbec_dolfinx.excitations.spectrum import check_modes
from socbec_dolfinx.ground_state.pipeline import as_problem
from socbec_dolfinx.parallel import computing, on_root, release, stop_if_signalled, unbounded
from socbec_dolfinx.plotting.catalogue import as_files
from socbec_dolfinx.problem.files.tabulating import with_values
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.problem.revisions import REVISION, misreading
from socbec_dolfinx.runtime import deferring_signals
from socbec_dolfinx.solvers.monitor import Monitor
from socbec_dolfinx.solvers.progress import Progress, progress_report
from socbec_dolfinx.storage.fingerprint import sweep_fingerprint
from socbec_dolfinx.sweeps.bands import band_request
from socbec_dolfinx.sweeps.files import PICTURE, SweepFolder
from socbec_dolfinx.sweeps.points import Plan, Points
from socbec_dolfinx.sweeps.result import Sweep, sweep_drawings

MOST_POINTS = 100_000  # more are taken for a slip in a range: every rank keeps a row for each


def sweep(
    problem: Problem | str | PathLike[str],
    vary: Mapping[str, Iterable[Any]],
    *,
    modes: int = 0,
    q: ArrayLike | None = None,
    along: str | ArrayLike | None = None,
    comm: MPI.Comm | None = None,
    group_size: int = 1,
    verify: bool = True,
    progress: bool = False,
    output: str | PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    plot: bool = True,
) -> Sweep:
    """Solve at every combination of the values in `vary`, such as {"model.rabi": [1, 2, 3]}.

    Groups of `group_size` ranks share out the points. A point that fails gets a row that says why. With
    `modes`, each row also has that many Bogoliubov frequencies. With `q` and `along`, as in `dispersion`, it has
    the speeds of sound and the roton of a uniform or periodic gas. The other arguments are those of `solve`.
    """
    comm = comm or MPI.COMM_WORLD
    with computing(comm), ExitStack() as stack:
        base = as_problem(problem, comm)
        values = _checked(vary)
        if modes:
            check_modes(modes)
        if not isinstance(group_size, int) or group_size < 1 or comm.size % group_size:
            raise InputError(f"the group size must divide the {comm.size} rank(s), and {group_size!r} does not.")
        if resume and output is None:
            raise InputError("resume needs the output folder that holds the finished points.")
        number = comm.rank // group_size
        group = comm.Split(number)
        stack.callback(group.Free)
        report = stack.enter_context(progress_report(bar=comm.rank == 0)) if progress and group.rank == 0 else None
        plan = Plan(values, comm.size // group_size)
        machine = replace(Machine.of(comm), ranks=group_size)
        _check_keys(base, plan.settings)
        for key, listed in values.items():
            _refuse_evolution_key(base, key, listed)
        bands = band_request(base, plan.settings, q, along)
        points = Points(base, plan, number, Monitor(group), machine, modes, verify, report, bands)
        if output is not None:
            identity = sweep_fingerprint(base, values, modes, verify, [bands.q, bands.along] if bands else None)
            points.folder = folder = SweepFolder(Path(output), identity, plan.settings, number)
            stack.enter_context(deferring_signals(points.interrupt))
            misread = partial(_misread, base, plan.settings, report)
            points.finished = on_root(comm, lambda: folder.start(overwrite=overwrite, resume=resume, misread=misread))
            if report and points.finished and comm.rank == 0:
                report.event(f"resuming with {len(points.finished)} of {len(plan.settings)} points finished")

        _together(comm, points.solve_all)
        if report and comm.rank == 0 and plan.groups > 1:
            report.turn_to("trying the other groups' neighbouring points")
        _exchange_minima(comm, group, points)
        parts = unbounded(comm).allgather(({}, {}) if group.rank else (points.rows, points.shapes))
        rows = {index: row for part, _ in parts for index, row in part.items()}
        shapes = {index: shape for _, part in parts for index, shape in part.items() if shape is not None}
        table = Sweep(values, [setting | rows[index] for index, setting in enumerate(plan.settings)], base, shapes)
        if output is not None:
            if report and comm.rank == 0:
                report.event("writing the table")
            pictures = as_files(sweep_drawings(table)) if plot else {}
            on_root(comm, lambda: folder.finish(table, pictures[PICTURE]() if pictures else None))
        release(group)
        return table


def _exchange_minima(comm: MPI.Comm, group: MPI.Comm, points: Points) -> None:
    """Have the groups try the minima of each other's neighbouring points, until none finds a lower one."""
    while comm.allreduce(len(points.unsent)):
        # Each rank sends to the rank that has its place in every other group.
        outgoing = [
            points.offers_for(rank // group.size) if rank % group.size == group.rank else []
            for rank in range(comm.size)
        ]
        _together(comm, partial(points.try_offers, unbounded(comm).alltoall(outgoing)))


def _together(comm: MPI.Comm, work: Callable[[], None]) -> None:
    """Do each group's work, and raise Interrupted on all ranks if a signal has stopped any of them."""
    signal = 0
    try:
        work()
    except Interrupted as stop:
        signal = stop.signal
    stop_if_signalled(comm, signal)


def _checked(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    """Return each varied key's values as a list of plain Python values, or raise an InputError."""
    if not isinstance(vary, Mapping) or len(vary) not in (1, 2):
        raise InputError('a sweep varies one or two keys, as in {"model.rabi": [1, 2, 3]}.')
    values = {}
    for key, given in vary.items():
        listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
        if not listed:
            raise InputError(f"{key}: a sweep needs a list of values, not {given!r}.")
        values[key] = [value.tolist() if isinstance(value, np.generic | np.ndarray) else value for value in listed]
    if (count := math.prod(map(len, values.values()))) > MOST_POINTS:
        raise InputError(f"a sweep of {count} points is above the limit of {MOST_POINTS}.")
    return values


def _check_keys(base: Problem, settings: list[dict[str, Any]]) -> None:
    """Raise an InputError if no point gives a valid problem, as with a wrong key. A wrong value spoils only its row."""
    errors = []
    for setting in settings:
        try:
            with_values(base, setting)
            return
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _refuse_evolution_key(base: Problem, key: str, values: list[Any]) -> None:
    """Refuse a key or a constant that changes the evolution alone, since every point would be the same ground state."""
    evolution_changes = key.strip().lower().startswith("evolution.")
    first = None
    for value in values if base.evolution and not evolution_changes else ():
        try:
            problem = with_values(base, {key: value})
        except InputError:
            continue  # that point gets a row which says why
        first = first or problem
        if replace(problem, evolution=None, constants={}) != replace(first, evolution=None, constants={}):
            return
        evolution_changes |= problem.evolution != first.evolution
    if evolution_changes:
        raise InputError(
            f"{key}: only the evolution uses it, and a sweep finds ground states, so all its points would be the same. "
            f"Run 'socbec evolve' with --set {key}=VALUE for each value."
        )


def _misread(base: Problem, settings: list[dict[str, Any]], report: Progress | None, index: int, revision: int) -> bool:
    """Return whether a stored point has another model than its problem has now, and say so if it has."""
    if revision >= REVISION or not (cause := misreading(with_values(base, settings[index]), revision)):
        return False
    if report:
        report.line(f"point {index + 1} is solved again: {cause}")
    return True

"""`solve`: problem → scales → route → verdict → result → files."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path

from mpi4py import MPI

from socbec_dolfinx.discretization.limits import Machine
from socbec_dolfinx.discretization.scales import estimate_scales
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.output.checkpoint import CHECKPOINT, encode_checkpoint, read_checkpoint
from socbec_dolfinx.output.fingerprint import fingerprint
from socbec_dolfinx.output.folder import Folder
from socbec_dolfinx.output.progress import watched
from socbec_dolfinx.output.result import FILES, Result, load, write_result
from socbec_dolfinx.output.summary import summarise
from socbec_dolfinx.parallel import collectively, computing, on_root
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.problem.reader import read_problem
from socbec_dolfinx.routes.automatic import automatic_route
from socbec_dolfinx.routes.context import Context
from socbec_dolfinx.routes.monitor import Monitor
from socbec_dolfinx.routes.records import Checkpoint, Outcome, Step
from socbec_dolfinx.routes.stages import run_stages
from socbec_dolfinx.runtime import deferring_signals


def solve(
    problem: Problem | str | PathLike[str],
    *,
    comm: MPI.Comm | None = None,
    callback: Callable[[Step], None] | None = None,
    verify: bool = True,
    progress: bool = False,
    output: str | PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    plot: bool = True,
) -> Result:
    """Find the ground state of a problem or a problem file. Every rank of `comm` calls it.

    `callback` gets each step, on rank 0; `progress` reports them on standard error. With an `output` folder
    the run saves checkpoints there, from which it can `resume`, and at its end the result, with pictures if
    `plot`. A run that does not converge returns its best state: look at `converged` and `verdict`.
    """
    comm = comm or MPI.COMM_WORLD
    with computing(comm), watched(comm, progress=progress) as monitor, ExitStack() as stack:
        monitor.callbacks += [callback] if callback and comm.rank == 0 else []
        context = with_stored_start(prepared(as_problem(problem, comm), monitor, verify=verify))
        identity, resumed, notes = fingerprint(context.problem), None, []
        if output is not None:
            folder = Folder(Path(output), identity)
            resumed = _checkpoint(folder, comm) if resume else None
            on_root(comm, lambda: folder.claim([*FILES, CHECKPOINT], overwrite=overwrite or bool(resumed)))
            if resume and not resumed:
                notes.append(f"there is no checkpoint in {folder.path}, so the run started afresh")
            elif resumed:
                monitor.best = min(candidate.energy for candidate in resumed.candidates)
                monitor.announce(f"resuming from {folder.path / CHECKPOINT}")
            if comm.rank == 0:
                monitor.save = lambda at: folder.commit({CHECKPOINT: encode_checkpoint(at, context.problem, identity)})
            stack.enter_context(deferring_signals(monitor.interrupt))
        elif resume:
            raise InputError("resume needs the output folder that holds the checkpoint.")

        result = concluded(context, run_route(context, resumed), identity, notes)
        if output is not None:
            monitor.announce("writing the files and pictures" if plot else "writing the files")
            write_result(result, folder, plot=plot, timed=True)
        return result


def as_problem(problem: Problem | str | PathLike[str], comm: MPI.Comm) -> Problem:
    with collectively(comm):
        if isinstance(problem, str | PathLike):
            problem = read_problem(Path(problem))
        elif not isinstance(problem, Problem):
            raise InputError(f"expected a Problem or the path of a problem file, not a {type(problem).__name__}.")
    return problem


def prepared(problem: Problem, monitor: Monitor, machine: Machine | None = None, *, verify: bool) -> Context:
    """A sweep gives the `machine`, which its groups share."""
    with monitor.timing("setup"):
        with collectively(monitor.comm):
            scales = estimate_scales(problem.model, problem.domain)
        return Context(problem, scales, machine or Machine.of(monitor.comm), monitor, verify)


def run_route(context: Context, resumed: Checkpoint | None) -> Outcome:
    return (run_stages if context.problem.stages else automatic_route)(context, resumed)


def concluded(context: Context, outcome: Outcome, identity: str, notes: list[str]) -> Result:
    monitor = context.monitor
    monitor.watch(None)
    monitor.announce("summing up the result")
    with monitor.timing("output"):
        stored = summarise(context.problem, outcome, identity, notes)
    total, parts = time.perf_counter() - monitor.started, monitor.seconds
    seconds = {name: parts.get(name, 0.0) for name in ("setup", "solve", "verify", "output")}
    seconds |= {"solve": total - sum(parts.values()), "total": total}
    # The ranks' clocks differ, and their results must not.
    document = stored.document
    document["result"]["seconds"], document["result"]["stages"], document["history"] = context.comm.bcast(
        (seconds, document["result"]["stages"], document["history"])
    )
    result = Result(stored, context.comm)
    result.problem = context.problem
    return result


def with_stored_start(context: Context) -> Context:
    problem = context.problem
    if problem.initial is None or problem.initial.file is None:
        return context
    with collectively(context.comm):
        state = load(problem.initial.file)._field
    if state.grid.dimension != problem.domain.dimension:
        raise InputError(
            f"initial.file: {problem.initial.file} holds a state in {state.grid.dimension}D, "
            f"and this problem is in {problem.domain.dimension}D."
        )
    return replace(context, stored_start=state)


def _checkpoint(folder: Folder, comm: MPI.Comm) -> Checkpoint | None:
    path = folder.path / CHECKPOINT
    return on_root(comm, lambda: read_checkpoint(path, folder.fingerprint) if path.exists() else None)

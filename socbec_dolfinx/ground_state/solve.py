"""`solve` finds a ground state, and looks after its checkpoints and its files.

The computation itself is `pipeline.ground_state`, which takes one of three routes:

- `automatic.py` is the default. A multistart search on a coarse basis (`search/`) finds local minima, each by the
  descent of `descent.py`. Nested iteration (`nested_iteration.py`) takes the lowest to finer bases, which `elements/`
  and `plane_waves/` choose from their error estimates. The Hessian's lowest eigenvalues then verify the minimum.
  For a stationary target, `stationary/` puts the J-method in the place of the search and the descent.
- `stages.py` runs exactly the methods that the problem lists.
- `uniform/` solves the infinite gas, whose wave vectors are unknowns too.

Every part reads the problem and its tolerances from a `Context`, and `summary.py` turns an outcome into the `Result`.
"""

import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from os import PathLike
from pathlib import Path

from mpi4py import MPI

from socbec_dolfinx.ground_state.candidates import Checkpoint
from socbec_dolfinx.ground_state.checkpoint import CHECKPOINT, encode_checkpoint, stored_checkpoint
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.files import commit_result
from socbec_dolfinx.ground_state.pipeline import (
    as_problem,
    claim_and_read_checkpoint,
    ground_state,
    make_context,
    with_stored_start,
)
from socbec_dolfinx.ground_state.result import FILES_OF_RESULT, Result, rendered
from socbec_dolfinx.parallel import computing, on_root
from socbec_dolfinx.problem.problem import Problem, in_dimension
from socbec_dolfinx.runtime import deferring_signals
from socbec_dolfinx.solvers.history import Step
from socbec_dolfinx.solvers.progress import monitored
from socbec_dolfinx.storage.fingerprint import fingerprint
from socbec_dolfinx.storage.folder import Folder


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
    """Find the ground state of a problem or a problem file, or its stationary target. Every rank of `comm` calls it.

    `callback` gets each step, on rank 0; `progress` reports them on standard error. With an `output` folder
    the run saves checkpoints there, from which it can `resume`, and at its end the result, with pictures if
    `plot`. A run that does not converge returns its best state: look at `converged` and `verdict`.
    """
    comm = comm or MPI.COMM_WORLD
    with computing(comm), monitored(comm, progress=progress) as monitor, ExitStack() as stack:
        if callback and comm.rank == 0:
            monitor.callbacks.append(callback)
        context = with_stored_start(make_context(as_problem(problem, comm), monitor, verify=verify))
        identity = fingerprint(context.problem)

        folder = None if output is None else Folder(Path(output), identity)
        stored, notes = claim_and_read_checkpoint(
            folder, [*FILES_OF_RESULT, CHECKPOINT], context, overwrite=overwrite, resume=resume
        )
        resumed = stored_checkpoint(stored) if stored else None
        if folder:
            if resumed:
                context = _resuming(context, resumed, folder)
            if comm.rank == 0:
                monitor.save = partial(_save_checkpoint, folder, context.problem)
            stack.enter_context(deferring_signals(monitor.interrupt))

        result, _ = ground_state(context, identity, resumed, notes)
        if folder:
            _write_result(context, result, folder, plot=plot)
        return result


def _resuming(context: Context, resumed: Checkpoint, folder: Folder) -> Context:
    """Announce that the run resumes, and return its context in the dimension of the checkpoint's states."""
    monitor, dimension = context.monitor, resumed.candidates[0].state.grid.dimension
    if dimension != context.problem.domain.dimension:
        context = make_context(in_dimension(context.problem, dimension), monitor, verify=context.verify)
    monitor.best = min(candidate.energy for candidate in resumed.candidates)
    monitor.announce(f"resuming from {folder.path / CHECKPOINT}")
    return context


def _save_checkpoint(folder: Folder, problem: Problem, checkpoint: Checkpoint) -> None:
    folder.commit({CHECKPOINT: encode_checkpoint(checkpoint, problem, folder.fingerprint)})


def _write_result(context: Context, result: Result, folder: Folder, *, plot: bool) -> None:
    """Write the result's files, and add the time for making them to its `seconds`. Every rank calls it."""
    context.monitor.announce("writing the files and pictures" if plot else "writing the files")
    started = time.perf_counter()
    files = rendered(result, plot=plot)
    spent = context.comm.bcast(time.perf_counter() - started)
    result.seconds["output"] += spent
    result.seconds["total"] += spent
    on_root(context.comm, partial(commit_result, result, folder, files))

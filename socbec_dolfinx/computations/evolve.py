"""`evolve`: from a start through real time, with checkpoints and files as it goes."""

from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path

from mpi4py import MPI

from socbec_dolfinx.analysis.hessian import SADDLE
from socbec_dolfinx.computations.journal import Journal
from socbec_dolfinx.computations.progress import watched
from socbec_dolfinx.computations.records import Evolution
from socbec_dolfinx.computations.shared import as_problem, ground_state, prepared, with_stored_start
from socbec_dolfinx.errors import Interrupted, SocbecError
from socbec_dolfinx.parallel import computing
from socbec_dolfinx.problem.evolution.schedule import AS_GIVEN
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.routes.context import Context
from socbec_dolfinx.routes.evolution.control import Run
from socbec_dolfinx.routes.evolution.records import Origin, Position, Tally
from socbec_dolfinx.routes.evolution.spaces import answer_space
from socbec_dolfinx.routes.evolution.starts import first_space, space_after
from socbec_dolfinx.routes.records import COLLAPSE, NOT_CONVERGED, Checkpoint
from socbec_dolfinx.runtime import deferring_signals


def evolve(
    problem: Problem | str | PathLike[str],
    *,
    comm: MPI.Comm | None = None,
    verify: bool = True,
    progress: bool = False,
    output: str | PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    plot: bool = True,
) -> Evolution:
    """Follow the `evolution` of a problem or a problem file. Every rank of `comm` calls it.

    The keywords are those of `solve`, and `verify` is for the ground state. Without an `output` folder the snapshots
    stay in memory. A run that loses its accuracy or collapses still returns: look at `converged`.
    """
    comm = comm or MPI.COMM_WORLD
    with computing(comm), watched(comm, progress=progress) as monitor, ExitStack() as stack:
        context = with_stored_start(prepared(as_problem(problem, comm), monitor, verify=verify))
        journal = Journal(context, None if output is None else Path(output))
        resumed = journal.open(overwrite=overwrite, resume=resume)
        if output is not None:
            stack.enter_context(deferring_signals(monitor.interrupt))
        position = resumed if isinstance(resumed, Position) else _first_position(context, journal, resumed)
        journal.start_clock(position)
        run = Run(replace(context, verify=False), position)
        try:
            for snapshots in run.legs():
                journal.add(run.position, snapshots)
        except (Interrupted, SocbecError):
            journal.save(run.position)
            raise
        if (fault := context.timeline.fault) and not run.position.tally.ended:
            journal.save(run.position)
            raise fault[1]
        return journal.close(run.position, plot=plot)


def _first_position(context: Context, journal: Journal, resumed: Checkpoint | None) -> Position:
    problem, tally = context.problem, Tally()
    if context.timeline.schedule.start == AS_GIVEN:
        origin = Origin(first_space(context), context.stored_start)
    else:
        context.monitor.announce("finding the ground state")
        result, _ = ground_state(context, journal.identity, resumed)
        found = (
            context.waves(result.points) if result.points else space_after(context, result._resolution, result._field)
        )
        sound = result.status not in (COLLAPSE, NOT_CONVERGED)
        warnings = [f"the ground state: {text}" for text in filter(None, [result.message * sound, *result.warnings])]
        origin = Origin(found, result._field, sound, result.verdict == SADDLE or bool(problem.stages), warnings)
        if not sound:
            tally = Tally(status=result.status, reason=f"there is no state to start from: {result.message}")
    context.require(answer_space(problem, origin.resolution))
    origin.warnings += journal.notes
    return Position(origin, origin.resolution, tally)

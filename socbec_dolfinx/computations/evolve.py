"""`evolve`: from a start through real time, with checkpoints and files as it goes."""

from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.analysis.hessian import SADDLE
from socbec_dolfinx.computations.journal import Journal
from socbec_dolfinx.computations.progress import watched
from socbec_dolfinx.computations.records import Evolution
from socbec_dolfinx.computations.shared import as_problem, ground_state, prepared, with_stored_start
from socbec_dolfinx.discretization.elements.resolution import Resolution, fixed_resolution
from socbec_dolfinx.discretization.plane_waves.resolution import first_waves
from socbec_dolfinx.errors import Interrupted, SocbecError
from socbec_dolfinx.parallel import computing
from socbec_dolfinx.problem.evolution.schedule import AS_GIVEN
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.problem.settings import ELEMENTS
from socbec_dolfinx.routes.context import AnyResolution, Context
from socbec_dolfinx.routes.evolution.control import Run
from socbec_dolfinx.routes.evolution.records import Origin, Position, Tally
from socbec_dolfinx.routes.evolution.room import box_can_grow
from socbec_dolfinx.routes.evolution.spaces import answer_space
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
        timeline = (problem := as_problem(problem, comm))._timeline
        context = with_stored_start(prepared(problem, monitor, verify=verify))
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
        if timeline.fault and not run.position.tally.ended:
            journal.save(run.position)
            raise timeline.fault[1]
        return journal.close(run.position, plot=plot)


def _first_position(context: Context, journal: Journal, resumed: Checkpoint | None) -> Position:
    problem, tally = context.problem, Tally()
    assert problem.evolution
    if problem.evolution.start == AS_GIVEN:
        origin = Origin(_first_space(context), context.stored_start)
    else:
        context.monitor.announce("finding the ground state")
        result, _ = ground_state(context, journal.identity, resumed)
        found: AnyResolution = context.waves(result.points) if result.points else _first_space(context)
        if problem.accuracy and not result.points and (found.degree or not box_can_grow(problem)):
            degree = result.degree - 2 if result.degree > 2 else result.degree
            found = Resolution(problem.domain, result.cell, result._counts, degree, problem.model.components)
        sound = result.status not in (COLLAPSE, NOT_CONVERGED)
        warnings = [f"the ground state: {text}" for text in filter(None, [result.message * sound, *result.warnings])]
        origin = Origin(found, result._field, sound, result.verdict == SADDLE or bool(problem.stages), warnings)
        if not sound:
            tally = Tally(status=result.status, reason=f"there is no state to start from: {result.message}")
    context.require(answer_space(problem, origin.resolution))
    origin.warnings += journal.notes
    return Position(origin, origin.resolution, tally)


def _first_space(context: Context) -> AnyResolution:
    problem = context.problem
    if problem.accuracy is None:
        return context.waves(points) if (points := problem.discretization.points) else fixed_resolution(problem)
    if problem.basis == ELEMENTS:
        return context.cheap
    waves = first_waves(problem, context.scales)
    if context.stored_start and box_can_grow(problem):  # then it holds all of that state
        both = np.array([waves.bounds, context.stored_start.grid.extent])
        wide = [
            side if axis in waves.rings else (both[:, axis].min().item(), both[:, axis].max().item())
            for axis, side in enumerate(waves.bounds)
        ]
        waves = replace(waves, bounds=tuple(wide))
    return waves

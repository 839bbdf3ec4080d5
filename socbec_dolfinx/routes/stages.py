"""Explicit stages: exactly the methods that the problem lists, in order."""

import math
from collections.abc import Iterator

from mpi4py import MPI

from socbec_dolfinx.analysis.collapse import has_collapsed
from socbec_dolfinx.analysis.hessian import PRELIMINARY, Curvature, curvature
from socbec_dolfinx.discretization.elements.resolution import Resolution, fixed_resolution
from socbec_dolfinx.errors import BreakdownError
from socbec_dolfinx.operators.matrix_free import Operator
from socbec_dolfinx.problem.settings import Stage
from socbec_dolfinx.routes.context import Context
from socbec_dolfinx.routes.records import (
    COLLAPSE,
    CONVERGED,
    NOT_CONVERGED,
    Candidate,
    Checkpoint,
    Outcome,
    Position,
    Trail,
)
from socbec_dolfinx.routes.spaces import WORTH_A_LEVEL
from socbec_dolfinx.routes.starts import GIVEN, RANDOM, start
from socbec_dolfinx.solvers.methods import Iterate, a_method, conjugate_gradients, j_method
from socbec_dolfinx.solvers.sphere import Point

# A last stage that ends on its energy_tolerance has converged if the residual is below this, times the root
# of the model's energy. The energy is then good to about ten digits.
SETTLED_RESIDUAL = 1e-5


def run_stages(context: Context, resumed: Checkpoint | None) -> Outcome:
    stages, solver = context.problem.stages, context.problem.solver
    monitor = context.monitor
    target = fixed_resolution(context.problem)
    resolutions = [target.with_degree(stage.degree or target.degree) for stage in stages]
    for stage, resolution in zip(stages, resolutions, strict=True):
        context.require(resolution, lu=stage.factorises)

    first = resumed.position.stage if resumed else 0
    operator = context.operator(resolutions[first])
    if resumed:
        (saved,) = resumed.candidates
        point, trail = Point.of_field(operator, saved.state), saved.trail
    else:
        point, name = _start(context, operator, resolutions[0])
        trail = Trail(name, point.energy)

    message = ""
    for index in range(first, len(stages)):
        stage, resolution = stages[index], resolutions[index]
        if resolution.degree != operator.space.degree:
            state, operator = point.field, context.operator(resolution)
            point = Point.of_field(operator, state)
        if len(trail.stages) == index:
            monitor.begin_stage(trail, stage.method, point)
        monitor.snapshot = lambda state, at: Checkpoint(
            Position(searching=False, stage=len(trail.stages) - 1),
            [Candidate(state, trail, at.energy, at.operator.space.unknowns, NOT_CONVERGED)],
        )
        monitor.announce(
            f"stage {index + 1} of {len(stages)}: {stage.method} on {resolution.description}", index / len(stages)
        )
        lowest = point
        try:
            for point in _stage(context, stage, point, trail):  # noqa: B020
                lowest = min(lowest, point, key=lambda at: at.energy)
                monitor.best = lowest.energy
        except BreakdownError as error:
            message = f"stage {index + 1} ({stage.method}) broke down: {error}"
            break

    settled = _handed_over(stage, trail) and point.residual <= SETTLED_RESIDUAL * math.sqrt(context.scales.energy)
    if has_collapsed(lowest):
        return Outcome(lowest, lowest.element_field, resolution, trail, COLLAPSE)
    if message or not (point.residual <= solver.tolerance or settled):
        if _handed_over(stage, trail) and not message:
            message = f"the last stage met its energy_tolerance at a residual of {point.residual:.1e}. Add a J stage."
        return Outcome(lowest, lowest.element_field, resolution, trail, NOT_CONVERGED, message)
    monitor.watch(point)
    with monitor.timing("verify"):
        found = _verify(context, point) if context.verify else None
    return Outcome(point, point.element_field, resolution, trail, CONVERGED, curvature=found)


def _start(context: Context, operator: Operator, resolution: Resolution) -> tuple[Point, str]:
    if context.problem.initial:
        return start(context, operator, GIVEN, 0), GIVEN
    serial = context.operator(context.cheaper(resolution), MPI.COMM_SELF)
    state = start(context, serial, RANDOM, 0).field
    return Point.of_field(operator, state), RANDOM


def _handed_over(stage: Stage, trail: Trail) -> bool:
    """Whether the last step changed the energy by less than the stage's tolerance."""
    if stage.energy_tolerance is None or not trail.stages[-1]["iterations"]:
        return False
    before = trail.steps[-2].energy if len(trail.steps) > 1 else trail.initial_energy
    return abs(trail.steps[-1].energy - before) < stage.energy_tolerance


def _stage(context: Context, stage: Stage, point: Point, trail: Trail) -> Iterator[Point]:
    """The rest of the trail's last stage."""
    solver, done = context.problem.solver, trail.stages[-1]["iterations"]
    limit = (stage.max_iterations or solver.max_iterations) - done
    steps = context.monitor.steps(trail, point, _iterates(stage, point, trail), limit)
    while point.residual > solver.tolerance and not _handed_over(stage, trail) and (following := next(steps, None)):
        yield (point := following)


def _iterates(stage: Stage, point: Point, trail: Trail) -> Iterator[Iterate]:
    operator, assembled = point.operator, None
    done = trail.stages[-1]["iterations"]
    if stage.factorises:
        from socbec_dolfinx.operators.assembled import Assembled

        assembled = Assembled(operator.elements, operator.terms, operator.interactions)
    if stage.method == "CG":
        yield from conjugate_gradients(point)
    elif stage.method == "A":
        yield from a_method(point, None if isinstance(stage.damping, str) else stage.damping, assembled)
    elif stage.shift is not None:
        yield from j_method(point, stage.shift, 0, assembled)
    else:
        adaptive = None if stage.adaptive_steps is None else stage.adaptive_steps - done
        yield from j_method(point, trail.steps[-1].shift if done else None, adaptive, assembled)


def _verify(context: Context, point: Point) -> Curvature:
    """On a large space, the modes of the same state on a cheap one give the start."""
    context.monitor.announce("verifying")
    space, cheap, guesses = point.operator.space, context.cheap.raised(), []
    if WORTH_A_LEVEL * cheap.unknowns <= space.unknowns:
        operator = context.operator(cheap)
        coarse = Point.of_field(operator, point.field)
        modes = curvature(coarse, context.modes, [], demand=PRELIMINARY).vectors
        guesses = [space.transfer(operator.space.field(mode)) for mode in modes]
    return curvature(point, context.modes, guesses)

"""On one space, a start is given its shape with locked phases, and the damped J-method then makes it stationary."""

import math
from collections.abc import Iterator

import numpy as np

from socbec_dolfinx.errors import BreakdownError
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.descent import DESCENT
from socbec_dolfinx.ground_state.folding import FoldedOperators
from socbec_dolfinx.ground_state.search.starts import GIVEN, start, thomas_fermi_envelope
from socbec_dolfinx.ground_state.stationary.neighbourhood import likeness
from socbec_dolfinx.ground_state.stationary.policy import STATIONARY_STATES
from socbec_dolfinx.solvers.damped_j_method import damped_j_method
from socbec_dolfinx.solvers.history import History
from socbec_dolfinx.solvers.locked_phases import locked_phase_descent
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.solvers.status import CONVERGED, NOT_CONVERGED


def given_point(context: Context, operators: FoldedOperators) -> Point:
    """Return the given start, on the smallest space of the operators that holds it."""
    return operators.point(start(context, operators, GIVEN, 0).function)


def approach(context: Context, rough: Point, history: History, tolerance: float) -> tuple[Point, str]:
    """Return the stationary state next to a rough start, or else the best point, with its status.

    The descent with locked phases can lead away from a state that is no minimum in its moduli, such as one of an ideal
    gas. So unless it leads to a state like the start, the J-method is also run from the start itself.
    """
    shaped = relaxed(context, rough, history)
    point, status = converge(context, shaped, history, tolerance)
    is_alike = status == CONVERGED and likeness(point, rough) >= STATIONARY_STATES.least_likeness
    if is_alike or shaped is rough:
        return point, status
    other, other_status = converge(context, rough, history, tolerance)
    is_near = other_status == CONVERGED and abs(other.overlap(rough.u)) >= STATIONARY_STATES.least_likeness
    return (other, other_status) if is_near else (point, status)


def relaxed(context: Context, point: Point, history: History) -> Point:
    """Return the point with the least residual norm on a descent with locked phases. The steps join the `history`."""
    policy, monitor = STATIONARY_STATES, context.monitor
    enough = policy.shaped_residual * math.sqrt(context.scales.energy)
    if point.residual_norm <= enough:
        return point
    point = min(point, _as_thomas_fermi_cloud(point), key=lambda at: at.energy)
    monitor.continue_stage(history, "relax", point)
    limit = min(policy.relaxing_steps, context.problem.solver.max_iterations)
    steps = monitor.steps(history, point, locked_phase_descent(point), limit)
    return _least_residual(point, steps, enough, policy.relaxing_patience, policy.relaxing_progress)


def _as_thomas_fermi_cloud(point: Point) -> Point:
    """Return the point with its own phases and spins, and the Thomas–Fermi density.

    A descent would be slow to spread a narrow start over a dense cloud.
    """
    operator, space = point.operator, point.operator.space
    values = space.nodal(point.u)
    # The spinors are scaled by their 1-norm first, since their squares may underflow in the tails.
    directions = values / np.maximum(abs(values).sum(1, keepdims=True), np.finfo(float).tiny)
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), np.finfo(float).tiny)
    return Point.through(operator, space.interpolate(lambda x: thomas_fermi_envelope(operator.scales, x) * directions))


def converge(
    context: Context, point: Point, history: History, tolerance: float, steps: int | None = None
) -> tuple[Point, str]:
    """Run the damped J-method, and return its point of the least residual norm with its status.

    It takes at most so many `steps`, or else what solver.max_iterations allows. They join the `history`.
    """
    policy, monitor = STATIONARY_STATES, context.monitor
    if point.residual_norm > tolerance:
        monitor.continue_stage(history, "J", point)
        limit = steps or math.ceil(context.problem.solver.max_iterations / DESCENT.j_step_cost)
        points = monitor.steps(history, point, damped_j_method(point, tolerance), limit)
        point = _least_residual(point, points, tolerance, policy.patience, policy.progress)
    monitor.watch(point)
    return point, CONVERGED if point.residual_norm <= tolerance else NOT_CONVERGED


def _least_residual(best: Point, points: Iterator[Point], tolerance: float, patience: int, progress: float) -> Point:
    """Return the point of the least residual norm, once that is within the `tolerance` or has stopped falling.

    It has stopped if a step breaks down, or after `patience` steps that have not lowered it by the share `progress`.
    """
    last_progress, stalled = best.residual_norm, 0
    try:
        for point in points:
            best = min(best, point, key=lambda at: at.residual_norm)
            if point.residual_norm < (1 - progress) * last_progress:
                last_progress, stalled = point.residual_norm, 0
            else:
                stalled += 1
            if best.residual_norm <= tolerance or stalled == patience:
                break
    except BreakdownError:
        return best  # whose residual norm shows the failure
    return best

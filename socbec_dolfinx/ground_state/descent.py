"""The descent to a minimum on one space takes conjugate gradients, then J-steps, and leaves every saddle.

Here a J-step is a step of Newton's method in a trust region. That is the J-method with the shift λ, safeguarded.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from socbec_dolfinx.bases.space import State
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.problem.units import state_energy_in_words
from socbec_dolfinx.solvers.collapse import has_collapsed, must_collapse
from socbec_dolfinx.solvers.history import History
from socbec_dolfinx.solvers.line_search import Line
from socbec_dolfinx.solvers.methods import conjugate_gradients
from socbec_dolfinx.solvers.sectors import unfolded
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.solvers.status import COLLAPSE, CONVERGED, NOT_CONVERGED
from socbec_dolfinx.solvers.trust_region import trust_region_newton
from socbec_dolfinx.solvers.verification import SADDLE, EigensolverTolerance, HessianSpectrum, spectrum_of_all_sectors


@dataclass(frozen=True)
class DescentPolicy:
    """The constants of a descent. They are judgements, and residual norms are over the root of the model's energy."""

    # J-steps take over here, where a state has its final shape. Much earlier, their trust region would cut most of
    # them short. Much later, conjugate gradients would crawl along the soft modes.
    switch_residual: float = 1e-4
    # The same in a dense gas, where the preconditioner knows the soft modes and conjugate gradients go further.
    dense_switch_residual: float = 1e-5
    # A J-step solves a linear system, and so counts as this many steps against solver.max_iterations.
    j_step_cost: int = 20
    # So many J-steps in a row that neither lower the energy nor halve the residual norm have met the rounding error.
    # With far fewer, a few steps that the trust region cuts would end a descent.
    stalled_steps: int = 8
    # After so many descents, a state that is still a saddle is reported as one. This only bounds the work.
    escapes: int = 20
    # The least step off a saddle. Its valley may curve, and be too flat to descend from nearer.
    escape_angle: float = 0.1


DESCENT = DescentPolicy()


class Descended(NamedTuple):
    """Where a descent has ended, with the Hessian's lowest eigenpairs there if they were computed."""

    point: Point
    status: str
    spectrum: HessianSpectrum | None


def switch_residual(context: Context, tolerance: float, *, dense: bool = False) -> float:
    """Return the residual norm at which conjugate gradients end, on the way to this `tolerance`."""
    relative = DESCENT.dense_switch_residual if dense else DESCENT.switch_residual
    return max(relative * math.sqrt(context.scales.energy), tolerance)


def run_conjugate_gradients(
    context: Context, point: Point, history: History, tolerance: float, steps: int, *, with_soft_modes: bool
) -> Point:
    """Run conjugate gradients until the residual norm is within the `tolerance`, for at most so many `steps`.

    The steps are added to the `history`, and `with_soft_modes` is as for `conjugate_gradients`.
    """
    monitor = context.monitor
    monitor.watch(point)
    if point.residual_norm > tolerance:
        monitor.continue_stage(history, "CG", point)
        for point in monitor.steps(history, point, conjugate_gradients(point, with_soft_modes=with_soft_modes), steps):  # noqa: B020
            if point.residual_norm <= tolerance or must_collapse(point):
                break
        point.operator.require_smooth(point.u)  # a kink would hold up every further step
    return point


def descend(context: Context, point: Point, history: History, tolerance: float) -> tuple[Point, str]:
    """Descend to a stationary state, and return the last point with its status. The steps join the `history`."""
    monitor = context.monitor
    budget = context.problem.solver.max_iterations
    steps_before = len(history.steps)
    dense = point.operator.mean_field_dominates
    point = run_conjugate_gradients(
        context, point, history, switch_residual(context, tolerance, dense=dense), budget, with_soft_modes=dense
    )
    budget -= len(history.steps) - steps_before
    if point.residual_norm > tolerance and budget > 0 and not must_collapse(point):
        monitor.continue_stage(history, "J", point)
        energy, residual_norm, stalled = point.energy, point.residual_norm, 0
        limit = math.ceil(budget / DESCENT.j_step_cost)
        steps = monitor.steps(history, point, trust_region_newton(point, tolerance), limit)
        for point in steps:
            if point.energy < energy - point.rounding or point.residual_norm < residual_norm / 2:
                energy, residual_norm, stalled = point.energy, point.residual_norm, 0
            else:
                stalled += 1
            if point.residual_norm <= tolerance or stalled == DESCENT.stalled_steps:
                break
    if has_collapsed(point):
        return point, COLLAPSE
    return point, CONVERGED if point.residual_norm <= tolerance else NOT_CONVERGED


def descend_to_minimum(
    context: Context,
    point: Point,
    history: History,
    tolerance: float,
    eigen_tolerance: EigensolverTolerance,
    guesses: list[State],
    zero: float = 0.0,
) -> Descended:
    """Descend and verify, and leave each saddle along its most negative mode.

    The eigen-solver starts from the `guesses`, and takes a gap below `zero` for that of a symmetry.
    """
    count = eigen_tolerance.count or context.hessian_modes
    for escapes_left in reversed(range(DESCENT.escapes)):
        point, status = descend(context, point, history, tolerance)
        if status != CONVERGED or not context.verify:
            return Descended(point, status, None)
        with context.monitor.timing("verify"):
            spectrum = spectrum_of_all_sectors(point, count, guesses, zero, eigen_tolerance)
        if spectrum.verdict != SADDLE or not escapes_left:
            break
        context.monitor.announce(f"leaving a saddle at {state_energy_in_words(context.problem.units, point.energy)}")
        guesses = spectrum.modes
        point = unfolded(point, spectrum.spaces[0].odd_axes)  # a step along an odd mode breaks those symmetries
        point = _beside_saddle(point, point.tangent(point.operator.space.transfer(guesses[0]).copy()))
    return Descended(point, status, spectrum)


def _beside_saddle(point: Point, mode: np.ndarray) -> Point:
    """Return the lower of the two points that line searches find along the mode and against it."""
    lines = [Line.of(point, sign * mode) for sign in (1, -1)]
    searched = [(line, line.minimiser(DESCENT.escape_angle, 1)) for line in lines]
    line, step = min(searched, key=lambda pair: pair[0].gain(pair[1]))
    return line.at(step)

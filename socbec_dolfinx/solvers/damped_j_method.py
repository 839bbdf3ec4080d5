"""The damped J-method converges to the stationary state next to its start, be that a minimum or a saddle.

Its steps are J-steps with σ = λ, which is Newton's method. The energy says nothing of the way to a saddle, so they are
damped by the residual norm instead.
"""

import math
from collections.abc import Iterator

from socbec_dolfinx.errors import BreakdownError
from socbec_dolfinx.solvers.methods import Iterate, j_correction
from socbec_dolfinx.solvers.policy import DAMPING
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.solvers.trust_region import forcing_term


def damped_j_method(point: Point, tolerance: float) -> Iterator[Iterate]:
    """Yield the iterates of the damped J-method, for a residual norm that is to reach the `tolerance`.

    A BreakdownError says that no step lowers the residual norm. Every rank of the space advances it.
    """
    operator, least_residual = point.operator, point.residual_norm
    radius = DAMPING.longest_step  # the L² norm that the next step may have
    while True:
        shift = point.eigenvalue
        correction = j_correction(point, shift, forcing_term(point, tolerance), DAMPING.inner_steps)
        length = math.sqrt(operator.dot(correction, operator.mass(correction)))
        step = first_step = radius / max(length, radius)
        for _ in range(DAMPING.halvings):
            trial = Point.through(operator, point.u + step * correction)
            if trial.residual_norm > DAMPING.good_decrease * point.residual_norm:
                trial = _smoothed(trial, tolerance)
            if trial.residual_norm <= DAMPING.allowed_rise * least_residual:
                break
            step /= 2
        else:
            raise BreakdownError("no step of the J-method lowers the residual")
        has_fallen, moved = trial.residual_norm < point.residual_norm, step * length
        if not has_fallen:
            radius = moved / DAMPING.growth
        elif step < 1:
            was_halved = step != first_step
            radius = min(moved if was_halved else DAMPING.growth * moved, DAMPING.longest_step)
        point, least_residual = trial, min(least_residual, trial.residual_norm)
        yield Iterate(point, step, shift)


def _smoothed(point: Point, tolerance: float) -> Point:
    """Return the point after J-steps with so few MINRES iterations that they remove only the residual's stiff part.

    Moving a soliton or a vortex is a curved path, which a straight step leaves. These lead back to the path. Only there
    does the residual show the force on the soliton, and the Hessian the change of that force.
    """
    for _ in range(DAMPING.rough_steps):
        correction = j_correction(point, point.eigenvalue, DAMPING.rough_forcing, DAMPING.rough_inner_steps)
        following = Point.through(point.operator, point.u + correction)
        has_stalled = following.residual_norm > DAMPING.rough_decrease * point.residual_norm
        point = min(point, following, key=lambda at: at.residual_norm)
        if has_stalled or point.residual_norm <= tolerance:
            break
    return point

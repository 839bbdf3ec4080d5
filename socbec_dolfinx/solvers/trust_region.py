"""This is a trust-region Newton method: J-steps with σ = λ that neither raise the energy nor head for a saddle."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from socbec_dolfinx.solvers.line_search import Line
from socbec_dolfinx.solvers.methods import Iterate, conjugate_gradients
from socbec_dolfinx.solvers.policy import TRUST_REGION
from socbec_dolfinx.solvers.sphere import Point, add


def trust_region_newton(point: Point, tolerance: float) -> Iterator[Iterate]:
    """Yield the iterates of the trust-region Newton method, for a residual norm that is to reach the `tolerance`.

    A step that overshoots is followed by conjugate gradients. If those do not make up for it, it is cut back.
    """
    radius = TRUST_REGION.largest_radius * math.sqrt(point.preconditioner_shift)
    largest = TRUST_REGION.largest_radius * math.sqrt(point.short_wave_shift)
    while True:
        correction, size = _steihaug_correction(point, radius, forcing_term(point, tolerance))
        line = Line.of(point, correction)
        step = line.minimiser(0, 1)
        shift = point.eigenvalue
        if step > TRUST_REGION.good_step:
            # The full step is taken if it gains half as much as the best one. Always taking the best one took up to
            # 1.38 times the work on eight dense or rotating gases, and never less.
            step = 1.0 if line.gain(1) < line.gain(step) / 2 else step
            point = line.at(step)
            radius = min(max(radius, TRUST_REGION.growth * size), largest)
        elif in_valley := _descended_below(line.at(1), point.energy + line.gain(step) - point.rounding):
            # A soft mode, such as turning a vortex lattice, is a curved valley, which a straight step leaves.
            point, step = in_valley, 1.0
            radius = min(max(radius, TRUST_REGION.growth * size), largest)
        else:
            point, radius = line.at(step), TRUST_REGION.shrinkage * size
        yield Iterate(point, step, shift)


def forcing_term(point: Point, tolerance: float) -> float:
    """Return the share of the residual that the linear solve of a Newton step may leave.

    It falls with the residual, which makes convergence superlinear. Half the `tolerance` is enough.
    """
    unit = math.sqrt(point.operator.preconditioner_shift)
    superlinear = min(TRUST_REGION.largest_forcing, math.sqrt(point.residual_norm / unit))
    return max(superlinear, tolerance / 2 / point.residual_norm)


def _descended_below(point: Point, energy: float) -> Point | None:
    """Return the first iterate of a short descent from the point that lies below this energy, if there is one."""
    for iterate in islice(conjugate_gradients(point, with_soft_modes=True), TRUST_REGION.valley_steps):
        if iterate.point.energy < energy:
            return iterate.point
    return None


def _steihaug_correction(point: Point, radius: float, forcing: float) -> tuple[np.ndarray, float]:
    """Solve (E'' − λM)v = −r by Steihaug's truncated conjugate gradients, and return v and its size.

    They stop at the trust region's edge, and follow a direction of negative curvature up to it. Otherwise they reduce
    the residual norm by the factor `forcing`. Sizes are in the preconditioner's norm.
    """
    operator = point.operator
    v = np.zeros_like(point.u)
    residual = point.residual.copy()
    direction = -point.gradient_with(point.soft_part, point.long_waves)
    squared_norm = -operator.dot(residual, direction)
    target = forcing**2 * squared_norm
    vv, vd, dd = 0.0, 0.0, squared_norm  # the inner products of v and the direction, in the preconditioner's norm
    for _ in range(TRUST_REGION.inner_steps):
        product = operator.hessian(point.u, direction, point.shifts)
        curvature = operator.dot(direction, product)
        to_edge = (math.sqrt(vd**2 + dd * (radius**2 - vv)) - vd) / dd
        if curvature * to_edge <= squared_norm:
            return add(v, to_edge, direction), radius
        step = squared_norm / curvature
        add(v, step, direction)
        vv += step * (2 * vd + step * dd)
        gradient = point.precondition(add(residual, step, product))
        previous, squared_norm = squared_norm, operator.dot(residual, gradient)
        if squared_norm <= target:
            break
        ratio = squared_norm / previous
        vd = ratio * (vd + step * dd)
        dd = squared_norm + ratio**2 * dd
        direction *= ratio
        direction -= gradient
    return v, math.sqrt(vv)

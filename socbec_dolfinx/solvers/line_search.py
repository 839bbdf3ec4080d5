"""The line search minimises the energy along a great circle of the sphere.

For linear terms and contact interactions that energy is a rational function, and the search is exact. With density
terms or long-range ones it is a safeguarded search for a zero of the slope.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgeev

from socbec_dolfinx.bases.density_terms import DensityState, overlaps
from socbec_dolfinx.errors import BreakdownError
from socbec_dolfinx.solvers.policy import METHODS
from socbec_dolfinx.solvers.sphere import Point, add

# Below this angle, the difference of two energies has lost more digits than Gauss's rule for the slope does.
SMALL_ANGLE = 1e-3
GAUSS_NODES = (0.5 - 3**0.5 / 6, 0.5 + 3**0.5 / 6)  # of the two-point rule on [0, 1]


def _roots(coefficients: list[float]) -> np.ndarray:
    """Return the real parts of a quartic's roots. On a small space, the checks of `np.roots` cost a whole product."""
    if not 1e100 * abs(coefficients[0]) > sum(map(abs, coefficients)):
        return np.roots(coefficients).real
    companion = np.eye(4, k=-1)
    companion[0] = np.divide(coefficients[1:], -coefficients[0])
    return dgeev(companion, compute_vl=0, compute_vr=0)[0]


class _DensityPart:
    """The energy of the operator's `further_terms` at the states (u + θd)/√(1 + θ²), for a tangent d of unit mass.

    Where the terms are not finite, it and its slope are infinite, so that the search turns back.
    """

    def __init__(self, state: DensityState, direction: np.ndarray) -> None:
        self.state, self._terms = state, state.terms
        values = state.terms.space.at_quadrature(direction)
        self._cross, self._own = overlaps(state.values, values), overlaps(values, values)
        # A long-range mean field is linear in the densities, so these two give it along the whole line.
        self._potentials = self._terms.potential(self._cross), self._terms.potential(self._own)
        self.slope_at_start = self._terms.integral(state.mean_fields * self._cross)
        # This is the terms' part of (E''(u)d, d).
        response = state.response(self._cross) + self._potentials[0]
        self.hessian = self._terms.integral(state.mean_fields * self._own + 2 * response * self._cross)

    def _at(self, angle: float) -> tuple[np.ndarray, np.ndarray | float]:
        """Return the densities at θ, and their long-range mean field."""
        (cross, own), mass = self._potentials, 1 + angle**2
        densities = np.maximum(self.state.densities + angle * (2 * self._cross + angle * self._own), 0) / mass
        return densities, (self.state.potential + angle * (2 * cross + angle * own)) / mass

    def slope(self, angle: float) -> float:
        """Return the derivative of that energy by θ."""
        densities, potential = self._at(angle)
        changes = (self._cross + angle * (self._own - densities)) / (1 + angle**2)
        with np.errstate(all="ignore"):
            slope = self._terms.integral((self._terms.mean_fields(densities, trial=True) + potential) * changes)
        return slope if math.isfinite(slope) else math.inf

    def gain(self, angle: float) -> float:
        """Return that energy at θ, less that at 0."""
        if abs(angle) < SMALL_ANGLE:
            return angle * sum(self.slope(node * angle) for node in GAUSS_NODES) / 2
        densities, potential = self._at(angle)
        energy = sum(self._terms.energies(densities, trial=True).values())
        energy += self._terms.integral(potential * densities) / 4
        return energy - self.state.energy if math.isfinite(energy) else math.inf


@dataclass(frozen=True, eq=False)
class Line:
    """A line is the curve of normalised states u + td, for a tangent d. Every rank of the space makes each call.

    With θ = t‖d‖, the linear terms and the contact interactions add N(θ)/(1 + θ²)² to E, where N is a quartic. With a
    prescribed polarization that is the change of the Lagrangian, which is that of E up to the third order.
    """

    point: Point
    direction: np.ndarray
    length: float  # ‖d‖
    numerator: tuple[float, float, float, float]  # the coefficients of θ to θ⁴ in N
    load: np.ndarray | None  # (E'' − λ)d, if the operator can update its products from that
    density_part: _DensityPart | None = None

    @classmethod
    def of(cls, point: Point, direction: np.ndarray) -> "Line":
        """Return the line from a point along a tangent direction. It costs one product with the Hessian."""
        operator = point.operator
        product = operator.kernel_products(point.u, direction, point.shifts)
        _, first, second, third, fourth = product.sums  # the contact interactions' integrals, by their power of t
        mass = operator.dot(direction, product.mass)
        if mass == 0:
            raise BreakdownError("the search direction is zero")
        length = math.sqrt(mass)
        curvature = operator.dot(direction, product.load) / mass
        slope = operator.dot(direction, point.residual) / length
        mean, energy, density_part = point.rayleigh_quotient, point.energy, None
        if state := operator.density_state(point.u):  # N is of the other terms alone
            density_part = _DensityPart(state, direction / length)
            slope -= density_part.slope_at_start
            curvature += state.mean
            mean -= state.mean
            energy -= state.energy
        cubic = slope - first / length + third / length / mass
        quartic = (curvature + mean - second / mass) / 2 + fourth / mass / mass / 4 - energy
        load = product.load if operator.updates_products else None
        return cls(point, direction, length, (slope, curvature / 2, cubic, quartic), load, density_part)

    def gain(self, t: float) -> float:
        """Return E at t, less E at 0, without the rounding error of either."""
        (a, b, c, d), angle = self.numerator, t * self.length
        rational = angle * (a + angle * (b + angle * (c + angle * d))) / (1 + angle**2) ** 2
        return rational + self.density_part.gain(angle) if self.density_part and t else rational

    def minimiser(self, lower: float, upper: float) -> float:
        """Return the t between the bounds at which E is least; with density terms, its first local minimum."""
        a, b, c, d = self.numerator
        slope_numerator = [-c, 4 * d - 2 * b, 3 * (c - a), 2 * b, a]
        if self.density_part:
            return self._first_minimum(self.density_part, slope_numerator, lower, upper)
        roots = _roots(slope_numerator) / self.length
        return min([lower, upper, *(float(t) for t in roots if lower < t < upper)], key=self.gain)

    def _first_minimum(self, part: _DensityPart, slope_numerator: list[float], lower: float, upper: float) -> float:
        """Bracket a zero of the slope, from Newton's step on, and close in on it by regula falsi and bisection."""

        def slope(t: float) -> float:
            angle = t * self.length
            rest = part.slope(angle) if t else part.slope_at_start
            return float(np.polyval(slope_numerator, angle)) / (1 + angle**2) ** 3 + rest

        low, falling = lower, slope(lower)
        if falling >= 0:
            return lower
        curvature = 2 * self.numerator[1] + part.hessian - part.state.mean
        high = min(lower - falling / curvature / self.length, upper) if curvature > 0 else upper
        while (rising := slope(high)) < METHODS.step_tolerance * falling and high < upper:
            low, falling, high = high, rising, min(2 * high, upper)
        step, value, steepest = high, rising, falling
        for _ in range(METHODS.bracket_steps if rising > 0 else 0):
            if abs(value) <= METHODS.step_tolerance * -steepest:
                break
            # The secant's zero, kept off the ends so that the bracket shrinks even where the slope is very curved.
            share = falling / (falling - rising)
            step = low + (high - low) * min(max(share, METHODS.bracket_margin), 1 - METHODS.bracket_margin)
            if (value := slope(step)) > 0:
                high, rising = step, value
            else:
                low, falling = step, value
        for _ in range(METHODS.halvings):  # the bracket may contain a local maximum
            if self.gain(step) <= self.gain(lower):
                return step
            step = (lower + step) / 2
        return lower

    def at(self, t: float, *, quick: bool = False) -> Point:
        """Return the point at t. A `quick` one may take its products from the line's, and their rounding errors."""
        point = self.point
        scale = 1 / math.sqrt(self.point.squared_norm + (t * self.length) ** 2)
        if point.constraint:
            return self._constrained_at(t)
        if not quick or self.load is None:
            return Point(point.operator, add(scale * point.u, scale * t, self.direction))
        product = point.operator.after_step(
            [point.u, point.residual, self.direction, self.load], point.eigenvalue, scale, t
        )
        return Point(point.operator, product.mass, product)

    def _constrained_at(self, t: float) -> Point:
        """Return the point at t with its polarization restored. Halve t while restoring it raises the energy."""
        point = self.point
        for _ in range(METHODS.halvings):
            moved = Point.through(point.operator, add(point.u.copy(), t, self.direction))
            if self.gain(t) >= 0 or moved.energy <= point.energy + point.rounding:
                break
            t /= 2
        return moved

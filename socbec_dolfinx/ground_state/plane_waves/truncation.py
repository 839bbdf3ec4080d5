"""The truncation error of a grid is estimated on wider grids, which have more points along one axis each.

Products at the points are not variational: they fold waves beyond the grid back in, which can lower the energy.
The state's energy on a wider grid shows that. Its residual there shows what the missing waves would gain.
"""

from dataclasses import dataclass

import numpy as np

from socbec_dolfinx.bases.plane_waves.basis import PlaneWaveBasis
from socbec_dolfinx.bases.plane_waves.diagnostics import kinetic_tail
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.folding import FoldedOperators
from socbec_dolfinx.ground_state.plane_waves.policy import GRIDS
from socbec_dolfinx.solvers.sphere import Point, add


@dataclass(frozen=True)
class Truncation:
    """The error of a state's energy on a grid. All but the `rounding` error have an entry for each axis."""

    points: tuple[int, ...]
    aliasing: np.ndarray  # the change of the energy on the wider grid
    gains: np.ndarray  # how far the energy falls there, once the missing waves are let in
    tails: list[np.ndarray]  # at j, the kinetic energy of the waves from the j-th on, with the missing ones
    rounding: float

    @property
    def errors(self) -> np.ndarray:
        """The error along each axis. The true energy is below that on the wider grid, by about the gain."""
        return np.maximum(abs(self.aliasing), abs(self.aliasing - GRIDS.gain_safety * self.gains))

    @property
    def error(self) -> float:
        """The sum of the axes' errors and the rounding error."""
        return float(self.errors.sum() + self.rounding)

    def counts(self, target: float) -> np.ndarray:
        """Return the points along each axis that bring the error to the `target`, if it falls as the tails do."""
        # Axes that are good enough leave their share to the others.
        errors, counts = self.errors, np.array(self.points, float)
        ranked = np.sort(errors)
        share = max((target - ranked[:k].sum()) / (len(errors) - k) for k in range(len(errors)))
        for axis in np.flatnonzero(errors > share):
            energies = self.tails[axis]
            count = int(counts[axis])
            needed = 2 * np.count_nonzero(energies > energies[count // 2] * share / errors[axis])
            counts[axis] = max(needed, GRIDS.least_factor * count)  # and no more than the wider grid has
        return counts


def truncations(context: Context, basis: PlaneWaveBasis, points: list[Point], widening: float) -> list[Truncation]:
    """Return the error of each of these states on the `basis`. They need not be stationary.

    The wider grids have `widening` times the points. Every rank of the states' space calls it.
    """
    aliasing, gains = np.zeros((2, len(points), len(basis.counts)))
    tails: list[list[np.ndarray]] = [[] for _ in points]
    residuals = [point.operator.space.function(point.residual) for point in points]
    for axis in range(len(basis.counts)):
        operators = FoldedOperators(context, basis.widened(axis, widening), points[0].operator.space.comm)
        for number, (point, residual) in enumerate(zip(points, residuals, strict=True)):
            wider = operators.point(point.function)
            space = wider.operator.space
            aliasing[number, axis] = wider.energy - point.energy
            # Only the part of the residual that the wider grid adds is an error of truncation.
            gains[number, axis], improved = _gain(wider, wider.residual - space.transfer(residual))
            tails[number].append(kinetic_tail(space, improved, axis))
    return [Truncation(basis.counts, aliasing[k], gains[k], tails[k], point.rounding) for k, point in enumerate(points)]


def _gain(point: Point, residual: np.ndarray) -> tuple[float, np.ndarray]:
    """Return how far a few linear conjugate gradient steps lower the energy's quadratic model, and their last state.

    The `residual` is the model's gradient, and is overwritten.
    """
    operator, gain, u = point.operator, 0.0, point.u.copy()
    direction, squared_norm = np.zeros_like(u), np.inf
    for _ in range(GRIDS.gain_steps):
        gradient = point.precondition(residual) if point.constraint else operator.precondition(residual)
        previous, squared_norm = squared_norm, operator.dot(residual, gradient)
        direction = add(gradient, squared_norm / previous, direction)
        product = operator.hessian(point.u, direction, point.shifts)
        curvature = operator.dot(direction, product)
        if not curvature > GRIDS.least_curvature * squared_norm:
            return gain + squared_norm / GRIDS.least_curvature / 2, u
        step, step_gain = squared_norm / curvature, squared_norm**2 / curvature / 2
        gain += step_gain
        add(u, -step, direction)
        if step_gain < GRIDS.settled_share * gain or gain < point.rounding:
            break
        add(residual, -step, product)
    return gain, u

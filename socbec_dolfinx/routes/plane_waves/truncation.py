"""What a grid of plane waves costs a state, read off grids that have twice the points along one axis each.

Products at the points are not variational: they fold waves beyond the grid back in, which can lower the energy.
The state's energy on a doubled grid shows that. Its residual there shows what the missing waves would gain.
"""

from dataclasses import dataclass

import numpy as np

from socbec_dolfinx.discretization.plane_waves.resolution import WaveResolution
from socbec_dolfinx.discretization.plane_waves.space import WaveSpace
from socbec_dolfinx.routes.context import Context
from socbec_dolfinx.solvers.sphere import Point, add

SAFETY = 2.0  # on the gain, which is that of a few steps
MOST_STEPS, SETTLED = 8, 0.15  # they end with one that adds less than this share
SOFTEST = 1e-3  # the least curvature along a step, over what the preconditioner expects
LARGEST_FACTOR = 2.0  # by which one round multiplies the points along an axis: no further is the spectrum known
LEAST_FACTOR = 1.1


@dataclass(frozen=True)
class Truncation:
    """By axis."""

    aliasing: np.ndarray  # the change of the energy on the doubled grid
    gains: np.ndarray
    tails: list[np.ndarray]  # at j, the energy of the waves from the j-th on, once the missing ones are there
    rounding: float

    @property
    def errors(self) -> np.ndarray:
        """The true energy is below that on the doubled grid, by the gain at most."""
        return np.maximum(abs(self.aliasing), abs(self.aliasing - SAFETY * self.gains))

    @property
    def error(self) -> float:
        return float(self.errors.sum() + self.rounding)

    def counts(self, goal: float) -> np.ndarray:
        """The points along each axis that bring the error to the goal, if it falls as the tails do."""
        # Axes that are good enough leave their share to the others.
        errors, counts = self.errors, np.array([len(tail) - 1.0 for tail in self.tails])
        ranked = np.sort(errors)
        share = max((goal - ranked[:k].sum()) / (len(errors) - k) for k in range(len(errors)))
        for axis in np.flatnonzero(errors > share):
            tail, count = self.tails[axis], int(counts[axis])
            needed = 2 * np.count_nonzero(tail > tail[count // 2] * share / errors[axis])
            counts[axis] = np.clip(needed, LEAST_FACTOR * count, LARGEST_FACTOR * count)
        return counts


def _gain(point: Point, defect: np.ndarray) -> tuple[float, np.ndarray]:
    """What the energy gains by a few conjugate gradients against this defect, and the state that they lead to."""
    operator, gain, u = point.operator, 0.0, point.u.copy()
    direction, size = np.zeros_like(u), np.inf
    for _ in range(MOST_STEPS):
        gradient = operator.precondition(defect)
        previous, size = size, operator.dot(defect, gradient)
        direction = add(gradient, size / previous, direction)
        product = operator.hessian(point.u, direction, point.eigenvalue)
        if not (curvature := operator.dot(direction, product)) > SOFTEST * size:
            return gain + size / SOFTEST / 2, u
        gain += size**2 / curvature / 2
        add(u, -size / curvature, direction)
        if size**2 / curvature / 2 < SETTLED * gain or gain < point.rounding:
            break
        add(defect, -size / curvature, product)
    return gain, u


def truncations(context: Context, resolution: WaveResolution, points: list[Point]) -> list[Truncation]:
    """Of states on this grid. They need not be stationary."""
    aliasing, gains = np.zeros((2, len(points), len(resolution.counts)))
    tails: list[list[np.ndarray]] = [[] for _ in points]
    defects = [point.operator.space.field(point.defect) for point in points]
    for axis, count in enumerate(resolution.counts):
        operator = context.operator(resolution.doubled(axis), points[0].operator.space.comm)
        space = operator.space
        assert isinstance(space, WaveSpace)
        waves = abs(np.fft.fftfreq(2 * count, 0.5 / count)).round().astype(int)
        for number, (point, defect) in enumerate(zip(points, defects, strict=True)):
            finer = Point.of_field(operator, point.field)
            aliasing[number, axis] = finer.energy - point.energy
            gains[number, axis], improved = _gain(finer, finer.defect - space.transfer(defect))
            energies = np.bincount(waves, space.grid.wave_numbers(axis) ** 2 / 4 * space.power(improved, axis))
            tails[number].append(np.cumsum(energies[::-1])[::-1])
    return [Truncation(aliasing[k], gains[k], tails[k], point.rounding) for k, point in enumerate(points)]

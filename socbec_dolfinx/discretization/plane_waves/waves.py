"""A grid of plane waves, and a function on it that stands alone."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache

import numpy as np

from socbec_dolfinx.discretization.element import TENSOR_CELLS, Element, gauss_rule, wave_loss
from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.discretization.grid import ROUNDING, BoxGrid, blocks

HOLDING_DEGREE = 12  # of the elements that hold plane waves: the highest that 3D allows, and so the fewest nodes
SLIGHT = 1e-8  # of the kinetic energy


@dataclass(frozen=True)
class WaveGrid:
    """Points at the centres of equal bricks, so that none lies on a wall. Functions on them are periodic.

    An even axis has one wave too many for a mirror symmetry. That one is a cosine, and carries no momentum.
    """

    bounds: tuple[tuple[float, float], ...]
    shape: tuple[int, ...]
    rings: tuple[int, ...] = ()  # the axes that really are periodic; the others have walls

    @property
    def dimension(self) -> int:
        return len(self.shape)

    @property
    def extent(self) -> np.ndarray:
        return np.array(self.bounds, float)

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.diff(self.extent)[:, 0]

    @property
    def spacing(self) -> np.ndarray:
        return self.lengths / self.shape

    def axis(self, axis: int) -> np.ndarray:
        return self.bounds[axis][0] + self.spacing[axis] * (np.arange(self.shape[axis]) + 0.5)

    def wave_numbers(self, axis: int) -> np.ndarray:
        """In the order of NumPy's transforms."""
        return 2 * np.pi * np.fft.fftfreq(self.shape[axis], self.spacing[axis])

    def momenta(self, axis: int) -> np.ndarray:
        """The wave numbers as a first derivative sees them."""
        return self.wave_numbers(axis) * (2 * np.arange(self.shape[axis]) != self.shape[axis])


@dataclass(frozen=True, eq=False)
class Waves:
    """Complex values at the points, of shape (nx, [ny, [nz,]] components). Zero beyond a wall.

    With a `decay` rate for each axis, what is left at the walls is taken off as a tail of that rate. That is how
    a wall changes a gas which barely reaches it.
    """

    grid: WaveGrid
    values: np.ndarray
    decay: tuple[float, ...] | None = None

    def on_lattice(self, axes: list[np.ndarray]) -> np.ndarray:
        """The values at all combinations of the coordinates in `axes`; shape (nx, [ny, [nz,]] components)."""
        grid, values = self.grid, np.ascontiguousarray(self.values).view(float)
        for axis in np.argsort([len(x) / n for x, n in zip(axes, grid.shape, strict=True)], kind="stable"):
            x, shape = np.asarray(axes[axis], float), values.shape
            if self.decay is None and np.array_equal(x, grid.axis(axis)):
                continue
            table = self._table(axis, x)
            values = table @ values.reshape(math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :]))
            values = values.reshape(*shape[:axis], len(x), *shape[axis + 1 :])
        return values.view(complex)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The values at (n, dimension) points; shape (n, components)."""
        result = np.empty((len(points), self.values.shape[-1]), complex)
        for block in blocks(len(points), self.values[0].size + len(self.values)):
            first, *others = (self._table(axis, x) for axis, x in enumerate(points[block].T))
            values = np.tensordot(first, self.values, 1)
            for table in others:
                values = np.einsum("pn,pn...->p...", table, values)
            result[block] = values
        return result

    def _table(self, axis: int, x: np.ndarray) -> np.ndarray:
        grid, decay = self.grid, self.decay and self.decay[axis]
        if axis in grid.rings:
            x, decay = grid.bounds[axis][0] + (x - grid.bounds[axis][0]) % grid.lengths[axis], None
        return _table(grid.bounds[axis], grid.shape[axis], x.tobytes(), decay)

    @cached_property
    def powers(self) -> list[np.ndarray]:
        """For each axis, the mass in each of its wave numbers."""
        return [axis_power(self.values, axis) * self.grid.spacing.prod() for axis in range(self.grid.dimension)]

    @property
    def slight_loss(self) -> float:
        """What an interpolant may gain in energy where no accuracy is asked of it."""
        return SLIGHT * sum(power @ self.grid.wave_numbers(axis) ** 2 / 4 for axis, power in enumerate(self.powers))

    def holding_cells(self, energy: float) -> tuple[int, ...]:
        """The fewest cells along each axis on which the interpolant gains no more than this energy."""
        counts = []
        for axis, power in enumerate(self.powers):
            k, length = self.grid.wave_numbers(axis), self.grid.lengths[axis]
            trials = np.unique(np.geomspace(1, len(k), 150).astype(int))
            losses = _interpolation_loss(np.outer(length / trials, k)) @ (power * k**2 / 4)
            counts.append(int(trials[losses <= energy / len(self.powers)].min(initial=len(k))))
        return tuple(counts)

    def as_field(self, cells: tuple[int, ...] | None = None, degree: int = HOLDING_DEGREE) -> Field:
        """The interpolant on elements, by default on enough cells to lose almost nothing."""
        grid, d, cells = self.grid, self.grid.dimension, cells or self.holding_cells(self.slight_loss)
        box, nodes = (
            BoxGrid(grid.bounds, cells, TENSOR_CELLS[d], grid.rings),
            Element("interval", degree).factor_nodes.T,
        )
        axes = [
            low + h * (np.arange(n)[:, None] + nodes).ravel()
            for (low, _), h, n in zip(box.bounds, box.spacing, cells, strict=True)
        ]
        walled = self if self.decay else replace(self, decay=tuple(np.pi / 2 / grid.spacing))
        # A few layers at a time, so that the only large array is the result.
        size = nodes.size
        values = np.empty((*cells, *[size] * d, self.values.shape[-1]), complex)
        for block in blocks(cells[0], values[0].size):
            layers = walled.on_lattice([axes[0][size * block.start : size * block.stop], *axes[1:]])
            layers = layers.reshape(*(n for count in values[block].shape[:d] for n in (count, size)), -1)
            values[block] = layers.transpose(*range(0, 2 * d, 2), *range(1, 2 * d, 2), 2 * d)
        return Field(box, degree, values.reshape(box.count, size**d, -1))


def _interpolation_loss(phases: np.ndarray) -> np.ndarray:
    """The share of their kinetic energy that waves gain in an interpolant, by their phase across a cell."""
    return np.minimum(wave_loss(HOLDING_DEGREE, phases), np.exp(np.interp(abs(phases), *_measured_losses())))


@cache
def _measured_losses() -> tuple[np.ndarray, np.ndarray]:
    """Phases, and the logarithm of their loss. At large ones it is well below the asymptotic law."""
    element, rule = Element("interval", HOLDING_DEGREE), gauss_rule("interval", 8 * HOLDING_DEGREE)
    phases = np.linspace(0.3, 3, 60) * HOLDING_DEGREE
    slopes = element.table(rule.points, 0) @ np.exp(1j * element.nodes * phases) / (1j * phases)
    return phases, np.log(rule.weights @ abs(slopes - np.exp(1j * rule.points * phases)) ** 2)


def axis_power(values: np.ndarray, axis: int) -> np.ndarray:
    """The sum of |values|² by wave number along one axis."""
    from scipy import fft

    shape = values.shape
    stacked = values.reshape(math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :]))
    amplitudes = fft.fft(stacked, axis=1, norm="ortho").view(float)
    return np.einsum("okr,okr->k", amplitudes, amplitudes)


@lru_cache(maxsize=6)  # the modes of a state all make the same move
def _table(side: tuple[float, float], count: int, coordinates: bytes, decay: float | None) -> np.ndarray:
    """The matrix from the values at an axis's points to those at the coordinates, by the barycentric formula."""
    x, (low, high) = np.frombuffer(coordinates), side
    fractions = (np.append(x, low) - low) / (high - low)
    angles = np.subtract.outer(np.pi * fractions, np.pi * (np.arange(count) + 0.5) / count)
    table = np.sin(angles, out=angles) if count % 2 else np.tan(angles, out=angles)
    table[table == 0] = 1e-100  # on a point, its weight outweighs all others
    np.divide((-1.0) ** np.arange(count), table, out=table)
    table /= table.sum(1, keepdims=True)
    table, wall, fractions = table[:-1], table[-1], fractions[:-1]
    if decay is not None:
        depths = decay * (high - low) * np.clip([fractions, 1 - fractions], 0, 1)
        table -= np.outer(np.exp(-depths).sum(0) / (1 + math.exp(-decay * (high - low))), wall)
    table[(fractions < -ROUNDING) | (fractions > 1 + ROUNDING)] = 0
    return table

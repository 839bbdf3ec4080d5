"""A plane-wave function stands alone, without a space, and can be interpolated into finite elements."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from socbec_dolfinx.bases.blocks import blocks
from socbec_dolfinx.bases.elements.function import ElementFunction
from socbec_dolfinx.bases.elements.grid import BoxGrid
from socbec_dolfinx.bases.elements.reference import TENSOR_CELLS, Element, gauss_rule, wave_loss
from socbec_dolfinx.bases.plane_waves.axis_interpolant import AxisInterpolant, interpolation_matrix
from socbec_dolfinx.bases.plane_waves.grid import PlaneWaveGrid

# Plane waves are interpolated into elements of the highest degree that 3D allows, which need the fewest nodes.
INTERPOLATION_DEGREE = 12
TAPER_RATE = np.pi / 4  # over the spacing: a quarter of the largest wave number, so that the grid resolves the taper
# Where no accuracy is asked for, an interpolant may gain this share of the kinetic energy. At degree 12 the gain falls
# as the 24th power of the cells' width, so a small share costs few cells.
DEFAULT_ENERGY_GAIN = 1e-8


@dataclass(frozen=True, eq=False)
class PlaneWaveFunction:
    """A function is given by complex values at the grid's points, as (nx, [ny, [nz,]] components).

    It is zero beyond a wall. Along an axis with a `decay` rate, what is left at the walls is taken off as a tail of
    that rate. That is how a wall changes a gas which barely reaches it.
    """

    grid: PlaneWaveGrid
    values: np.ndarray
    decay: tuple[float, ...] | None = None

    def on_lattice(self, axes: list[np.ndarray]) -> np.ndarray:
        """Return the values at all combinations of the coordinates in `axes`, as (nx, [ny, [nz,]] components)."""
        return self._interpolated(self.values, dict(enumerate(axes)))

    def _interpolated(self, values: np.ndarray, coordinates: dict[int, np.ndarray]) -> np.ndarray:
        """Return values at other coordinates along some axes. The axis that grows the least goes first."""
        for axis in sorted(coordinates, key=lambda axis: len(coordinates[axis]) / self.grid.shape[axis]):
            x, decay = np.asarray(coordinates[axis], float), self._decay(axis)
            if decay or not np.array_equal(x, self.grid.axis(axis)):
                values = AxisInterpolant(self.grid, axis, values, decay)(x)
        return values

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the values at (n, dimension) points, as (n, components)."""
        grid, points = self.grid, np.asarray(points, float)
        longest = int(np.argmax(grid.shape))
        others = [axis for axis in range(grid.dimension) if axis != longest]
        along_longest = AxisInterpolant(grid, longest, self.values, self._decay(longest))
        result = np.empty((len(points), self.values.shape[-1]), complex)
        order = np.argsort(points[:, longest])  # so that a block needs a short part of a long axis
        parts = [order[block] for block in blocks(len(points), self.values.size // grid.shape[longest])]
        for part in parts:
            values = np.moveaxis(along_longest(points[part, longest], len(parts)), longest, 0)
            for axis in others:
                x = points[part, axis]
                matrix = interpolation_matrix(grid, axis, x, self._decay(axis))
                values = np.einsum("pn,pn...->p...", matrix, grid.gauged(axis, values, 1))
                values = grid.ungauged(axis, x, values, 0)
            result[part] = values
        return result

    @property
    def points(self) -> tuple[int, ...]:
        """The number of points along each axis."""
        return self.grid.shape

    def tapered(self, walls: list[bool]) -> "PlaneWaveFunction":
        """Return the function with what is left at the sides taken off, along the axes that are to have `walls`."""
        return replace(self, decay=tuple(np.where(walls, TAPER_RATE / self.grid.spacing, 0.0)))

    def _decay(self, axis: int) -> float:
        """Return the rate of the tail that is taken off along an axis, or zero if none is."""
        return 0 if not self.decay or axis in self.grid.periodic_axes or self.grid.has_sines(axis) else self.decay[axis]

    @cached_property
    def powers(self) -> list[np.ndarray]:
        """The mass in each wave number, for each axis."""
        grid = self.grid
        return [grid.power(axis, self.values, axis) * grid.spacing.prod() for axis in range(grid.dimension)]

    @cached_property
    def parities(self) -> np.ndarray:
        """The overlap with the mirror image about the box's centre along each axis, over the squared norm."""
        parts = np.ascontiguousarray(self.values, complex).view(float)
        indices = list(range(parts.ndim))
        overlaps = [np.einsum(parts, indices, np.flip(parts, axis), indices, []) for axis in indices[:-1]]
        return np.divide(overlaps, np.vdot(parts, parts) or 1)

    def _wave_numbers(self, axis: int) -> np.ndarray:
        """Return the largest wave number that goes with each entry of `powers`, with that of the gauge."""
        gauged = np.linalg.norm(dict(self.grid.sine_axes).get(axis, 0)) * (self.values.shape[-1] - 1) / 2
        return abs(self.grid.wave_numbers(axis)) + gauged

    @property
    def default_energy_gain(self) -> float:
        """The energy that an interpolant may gain where no accuracy is asked of it."""
        kinetic = sum(power @ self._wave_numbers(axis) ** 2 / 4 for axis, power in enumerate(self.powers))
        return DEFAULT_ENERGY_GAIN * kinetic

    def interpolation_cells(self, energy: float) -> tuple[int, ...]:
        """Return the fewest cells along each axis on which the interpolant gains no more than this energy."""
        return tuple(self._cells_along(axis, energy / self.grid.dimension) for axis in range(self.grid.dimension))

    def _cells_along(self, axis: int, energy: float) -> int:
        """Return the fewest cells along an axis that gain no more than this energy, and at most one for each point."""
        k, length = self._wave_numbers(axis), self.grid.lengths[axis]
        kinetic = self.powers[axis] * k**2 / 4
        trials = np.unique(np.geomspace(1, len(k), 150).astype(int))
        enough = bisect_left(
            trials, True, key=lambda cells: _interpolation_loss(length / cells * k) @ kinetic <= energy
        )
        return int(trials[enough:].min(initial=len(k)))

    def on_elements(self, cells: tuple[int, ...] | None = None, degree: int = INTERPOLATION_DEGREE) -> ElementFunction:
        """Return the interpolant on elements, by default on enough cells to keep within the `default_energy_gain`."""
        grid, d = self.grid, self.grid.dimension
        cells = cells or self.interpolation_cells(self.default_energy_gain)
        box = BoxGrid(grid.bounds, cells, TENSOR_CELLS[d], grid.periodic_axes)
        nodes = Element("interval", degree).factor_nodes.T
        axes = [
            low + h * (np.arange(n)[:, None] + nodes).ravel()
            for (low, _), h, n in zip(box.bounds, box.spacing, cells, strict=True)
        ]
        walled = self if self.decay else replace(self, decay=tuple(np.pi / 2 / grid.spacing))
        along_x = walled._interpolated(self.values, {0: axes[0]})
        # A few layers at a time, so that no other array is as large as the result.
        size = nodes.size
        values = np.empty((*cells, *[size] * d, self.values.shape[-1]), complex)
        for block in blocks(cells[0], values[0].size):
            layers = walled._interpolated(along_x[size * block.start : size * block.stop], dict(enumerate(axes[1:], 1)))
            layers = layers.reshape(*(n for count in values[block].shape[:d] for n in (count, size)), -1)
            values[block] = layers.transpose(*range(0, 2 * d, 2), *range(1, 2 * d, 2), 2 * d)
        return ElementFunction(box, degree, values.reshape(box.count, size**d, -1))


def _interpolation_loss(phases: np.ndarray) -> np.ndarray:
    """Return the share of its kinetic energy that a wave gains in an interpolant, by its phase across a cell."""
    return np.minimum(wave_loss(INTERPOLATION_DEGREE, phases), np.exp(np.interp(abs(phases), *_measured_losses())))


@cache
def _measured_losses() -> tuple[np.ndarray, np.ndarray]:
    """Return phases across a cell, and the logarithm of the interpolant's loss at each, found by quadrature.

    At large phases the loss is well below the asymptotic law.
    """
    element = Element("interval", INTERPOLATION_DEGREE)
    rule = gauss_rule("interval", 8 * INTERPOLATION_DEGREE)
    phases = np.linspace(0.3, 3, 60) * INTERPOLATION_DEGREE
    slopes = element.table(rule.points, 0) @ np.exp(1j * element.nodes * phases) / (1j * phases)
    return phases, np.log(rule.weights @ abs(slopes - np.exp(1j * rule.points * phases)) ** 2)

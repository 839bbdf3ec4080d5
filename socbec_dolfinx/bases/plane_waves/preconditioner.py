"""On plane waves, the preconditioner is the free particle's inverse between two square roots of the potential's."""

import math
from collections.abc import Callable

import numpy as np

from socbec_dolfinx.bases.compiled.scaling import Linear, Scaled
from socbec_dolfinx.bases.plane_waves.lines import BACKWARD, FORWARD, Lines
from socbec_dolfinx.bases.plane_waves.space import PlaneWaveSpace


class PlaneWavePreconditioner:
    """This applies functions of T, the free particle's Hamiltonian above its lowest energy.

    T has all uniform couplings exactly. A preconditioner needs few digits, so it works in single precision.
    """

    precision = np.float32

    def __init__(self, space: PlaneWaveSpace, spin_orbit: np.ndarray, local_matrix: np.ndarray) -> None:
        self.space = space
        grid = space.grid
        self._lines = [Lines(space, axis, self.precision, walls=False) for axis in range(grid.dimension)]
        *across, last = self._lines
        # The Fourier modes of this rank's lines, as (group, row, line).
        numbers = last.grouped
        rows = np.unravel_index(numbers + space.lines.start, space.counts[:-1]) if across else ()
        modes = [lines.order[row] for lines, row in zip(across, rows, strict=True)]
        modes.append(last.order[None, :, None])
        self._shape = (len(numbers), space.counts[-1], last.group)

        # The spin matters only along the coupled axes, so the bands are found on their grid alone.
        coupled = [axis for axis in range(grid.dimension) if spin_orbit[axis].any()]
        matrices, kinetic = local_matrix, np.zeros(1)
        for axis in coupled:
            matrices = matrices[..., None, :, :] + space.momenta(axis)[:, None, None] * spin_orbit[axis]
            kinetic = kinetic[..., None, :] + space.wave_numbers(axis)[:, None] ** 2 / 2
        levels, states = np.linalg.eigh(matrices)
        levels = levels + kinetic
        index = tuple(modes[axis] for axis in coupled)
        free = sum(space.wave_numbers(axis)[modes[axis]] ** 2 / 2 for axis in range(len(modes)) if axis not in coupled)
        self._levels = [
            (band[index] + free).astype(self.precision) for band in np.moveaxis(levels - levels.min(), -1, 0)
        ]
        # The projections on the bands, by column, component and band; each entry is an array over the modes.
        projections = np.einsum("...ib,...jb->jib...", states, states.conj()).astype(np.complex64)
        self._projections = projections[:, :, :, *index]

    def shifted(self, shift: float, heights: np.ndarray) -> Linear:
        """Return an approximation of (H − e₀ + shift)⁻¹, where e₀ is the lowest eigenvalue of H.

        `heights` are the potential above its floor at each node.
        """
        roots = np.sqrt(shift / np.maximum(heights, shift))[:, None]
        return Scaled(self.space, self.function(lambda levels: 1 / (levels + shift)), self.precision, roots)

    def difference(self, low: float, high: float, weight: float = 1.0) -> Linear:
        """Return the map (T + low)⁻¹ − (T + high)⁻¹, times a weight."""
        return self.function(lambda levels: weight * (high - low) / (levels + high) / (levels + low))

    def function(self, function: Callable[[np.ndarray], np.ndarray]) -> Linear:
        """Return the map that applies this function of T. The map overwrites its argument."""
        space, (*across, last) = self.space, self._lines
        weights = [function(band) / self.precision(math.prod(space.counts)) for band in self._levels]
        groups, rows, group = self._shape
        table = np.empty((groups, rows, space.components, group, space.components), np.complex64)
        for column, component in np.ndindex(space.components, space.components):
            table[:, :, column, :, component] = sum(map(np.multiply, weights, self._projections[column, component]))

        def apply(slab: np.ndarray) -> np.ndarray:
            for lines in across:
                lines.transform(slab, FORWARD)
            slab = space.through_lines(slab, lambda whole: last.filter(whole, table))
            for lines in reversed(across):
                lines.transform(slab, BACKWARD)
            return slab

        return apply

"""The states that an evolution keeps are packed, so that they take no more room than its own vectors."""

from dataclasses import dataclass

import numpy as np

from socbec_dolfinx.bases.plane_waves.function import PlaneWaveFunction
from socbec_dolfinx.bases.plane_waves.grid import PlaneWaveGrid


@dataclass(frozen=True, eq=False)
class PackedFunction:
    """This is a plane-wave function with its values on the upper half of each even or odd axis alone.

    They may be in single precision.
    """

    grid: PlaneWaveGrid
    values: np.ndarray
    even_axes: tuple[int, ...] = ()
    odd_axes: tuple[int, ...] = ()

    def unpacked(self) -> PlaneWaveFunction:
        """Return the function on its whole grid, in double precision."""
        values = self.values
        for axis in sorted(self.even_axes + self.odd_axes, reverse=True):
            image = np.flip(values, axis)
            values = np.concatenate([-image if axis in self.odd_axes else image, values], axis)
        return PlaneWaveFunction(self.grid, values.astype(complex, copy=False))

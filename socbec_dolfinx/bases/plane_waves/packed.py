"""The states that an evolution keeps are packed, so that they take no more room than its own vectors."""

from dataclasses import dataclass

import numpy as np

from socbec_dolfinx.bases.plane_waves.function import PlaneWaveFunction
from socbec_dolfinx.bases.plane_waves.grid import PlaneWaveGrid


@dataclass(frozen=True, eq=False)
class PackedFunction:
    """This is a plane-wave function with its values on the positive half of each of the `even_axes` alone.

    They may be in single precision.
    """

    grid: PlaneWaveGrid
    values: np.ndarray
    even_axes: tuple[int, ...] = ()

    def unpacked(self) -> PlaneWaveFunction:
        """Return the function on its whole grid, in double precision."""
        values = self.values
        for axis in reversed(self.even_axes):
            values = np.concatenate([np.flip(values, axis), values], axis)
        return PlaneWaveFunction(self.grid, values.astype(complex, copy=False))

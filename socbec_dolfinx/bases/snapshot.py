"""A snapshot is the state of an evolution at one time."""

import math
from dataclasses import dataclass, replace

import numpy as np

from socbec_dolfinx.bases.plane_waves.basis import fast_count
from socbec_dolfinx.bases.plane_waves.expanding_frame import Expansion
from socbec_dolfinx.bases.plane_waves.function import PlaneWaveFunction
from socbec_dolfinx.bases.plane_waves.grid import PlaneWaveGrid
from socbec_dolfinx.bases.space import PackedState, State, unpacked
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.revisions import REVISION

# A state that has expanded is refused as a start if its phases need a grid of more points. One vector on such a grid
# takes 160 MB for each component.
MOST_POINTS = 10_000_000


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A snapshot is a state at a `time`.

    In an expanding frame, the `envelope` has the true densities, and the phases of the `expansion` complete it.
    """

    time: float
    stored: PackedState
    expansion: Expansion | None = None
    revision: int = REVISION  # the revision under which its problem was read

    @property
    def envelope(self) -> State:
        """The state on its whole grid. It is not kept, since many snapshots may be in memory."""
        return unpacked(self.stored)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the values at (n, dimension) points, as (n, components)."""
        values = self.envelope(points)
        return values * self.expansion.phases(points, values.shape[1]) if self.expansion else values

    def on_lattice(self, axes: list[np.ndarray]) -> np.ndarray:
        """Return the values at all combinations of the coordinates in `axes`, as (nx, [ny, [nz,]] components)."""
        values = self.envelope.on_lattice(axes)
        if not self.expansion:
            return values
        return values * self.expansion.phases(np.stack(np.meshgrid(*axes, indexing="ij"), -1), values.shape[-1])

    def whole(self) -> State:
        """Return the state with the phases of its expansion, on a grid that is fine enough for them."""
        if not (expansion := self.expansion):
            return self.envelope
        grid, components = self.stored.grid, self.stored.values.shape[-1]
        assert isinstance(grid, PlaneWaveGrid)
        distances = abs(grid.extent - expansion.centre[:, None]).max(1)
        wave_numbers = distances * expansion.rate / expansion.scale + abs(expansion.velocity)
        wave_numbers[0] += abs(expansion.k0) * (components - 1)
        shape = tuple(map(fast_count, grid.shape + wave_numbers * grid.lengths / np.pi))
        if math.prod(shape) > MOST_POINTS:
            raise InputError(f"initial.file: after its flight, this state would need {math.prod(shape):.2g} points.")
        finer = replace(grid, shape=shape)
        return PlaneWaveFunction(finer, self.on_lattice(list(map(finer.axis, range(grid.dimension)))))

"""This module samples a state on a regular lattice, for pictures and Fourier transforms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from socbec_dolfinx.bases.elements.grid import BoxGrid
from socbec_dolfinx.bases.plane_waves.function import PlaneWaveFunction
from socbec_dolfinx.bases.plane_waves.line_spectrum import masses_along
from socbec_dolfinx.bases.space import State

# By dimension, a lattice has so many points along an axis if its budget allows. Fewer make a picture look coarse.
FEWEST_POINTS = {1: 1025, 2: 129, 3: 33}
# Elements need about π nodes for a wave, where plane waves need two points.
NODES_PER_POINT = 1.5
# A wave number with less than this share of the fullest one's mass is not transformed along the further axes. On a
# square-root scale, that is a hundredth of a colour's step.
EMPTY = 1e-9


def is_on_box(state: State) -> bool:
    """Return whether a state is on a box, where a lattice is cheap. On a mesh, each point's cell is searched for."""
    return isinstance(state, PlaneWaveFunction) or isinstance(state.grid, BoxGrid)


def nodes_along(function: State) -> np.ndarray:
    """Return about how many of a function's nodes span each axis of its bounding box.

    For plane waves, these are the nodes that elements would need.
    """
    if isinstance(function, PlaneWaveFunction):
        return np.ceil(np.multiply(NODES_PER_POINT, function.points)).astype(int)
    return function.nodes_along


def lattice_axes(
    function: State, per_node: float, most_points: int, nodes: Sequence[int] | None = None
) -> list[np.ndarray]:
    """Return an odd number of equally spaced coordinates along each axis, from wall to wall.

    There are `per_node` of them for each node, and not many more than `most_points` in all. `nodes` along each axis
    stand for the function's own, where fewer are known to resolve it.
    """
    counts = np.maximum(np.multiply(per_node, nodes or nodes_along(function)), FEWEST_POINTS[function.grid.dimension])
    counts = counts * min(1, (most_points / counts.prod()) ** (1 / len(counts)))
    return [
        np.linspace(low, high, 2 * math.ceil((n - 1) / 2) + 1)
        for (low, high), n in zip(function.grid.extent, counts, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class LatticeSamples:
    """These are a function's values on a lattice, as (nx, [ny, [nz,]] components)."""

    axes: list[np.ndarray]
    values: np.ndarray
    periodic_axes: tuple[int, ...]

    @classmethod
    def of(
        cls, function: State, per_node: float, most_points: int, nodes: Sequence[int] | None = None
    ) -> "LatticeSamples":
        """Sample a function on the lattice that `lattice_axes` gives."""
        axes = lattice_axes(function, per_node, most_points, nodes)
        periodic_axes = function.grid.periodic_axes
        # Along a periodic axis, the last point is the first again.
        axes = [x[:-1] if axis in periodic_axes else x for axis, x in enumerate(axes)]
        return cls(axes, function.on_lattice(axes), periodic_axes)

    @cached_property
    def densities(self) -> np.ndarray:
        """The density of each component, in the shape of the values."""
        return self.values.real**2 + self.values.imag**2

    @property
    def spacing(self) -> np.ndarray:
        """The distance between the points along each axis."""
        return np.array([x[1] - x[0] for x in self.axes])

    def momentum_density(self, kept: list[int], padding: int) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the wave numbers along the `kept` axes, and each component's density in them.

        The density is integrated over the other axes. An axis with walls is padded with zeros to `padding` times its
        length.
        """
        from scipy import fft

        shape = [
            len(self.axes[k]) if k in self.periodic_axes else fft.next_fast_len(padding * len(self.axes[k]))
            for k in kept
        ]
        others = [axis for axis in range(len(self.axes)) if axis not in kept]
        slices = self.values.transpose(*others, *kept, -1)
        density = np.zeros((*shape, self.values.shape[-1]))
        slices = slices.reshape(-1, *slices.shape[len(others) :])
        for part in np.array_split(slices, math.ceil(len(slices) * min(density.size / 1e6, 1))):
            amplitudes = fft.fft(part.astype(np.complex64), shape[0], 1)
            occupied: np.ndarray | slice = slice(None)
            if len(kept) > 1:
                masses = masses_along(amplitudes.reshape(len(part), shape[0], -1, density.shape[-1]))
                occupied = (masses > EMPTY * masses.max(0)).any(1)
                amplitudes = fft.fftn(amplitudes[:, occupied], shape[1:], range(2, len(kept) + 1))
            density[occupied] += (amplitudes.real**2 + amplitudes.imag**2).sum(0)
        density *= self.spacing.prod() * self.spacing[kept].prod() / (2 * np.pi) ** len(kept)
        wave_numbers = [
            2 * np.pi * fft.fftshift(fft.fftfreq(n, h)) for n, h in zip(shape, self.spacing[kept], strict=True)
        ]
        return wave_numbers, fft.fftshift(density, tuple(range(len(kept))))

"""Plane waves as a space. A vector holds the values at the points, scaled so that the mass matrix is the identity."""

import math
from collections.abc import Iterator
from functools import cached_property

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.discretization.plane_waves.waves import WaveGrid, Waves, axis_power
from socbec_dolfinx.discretization.space import Samples, Space, State
from socbec_dolfinx.parallel import share


class WaveSpace(Space):
    """Ranks own slabs across the last axis. For work along it, they trade their pieces of all lines for whole ones."""

    grid: WaveGrid
    degree = 0

    def __init__(self, grid: WaveGrid, comm: MPI.Comm, components: int) -> None:
        self.grid, self.scale = grid, math.sqrt(grid.spacing.prod())
        self.cuts = grid.shape[-1] * np.arange(comm.size + 1) // comm.size  # of each rank's piece of a line
        self.slab = slice(*self.cuts[comm.rank : comm.rank + 2].tolist())
        self.shape = (*grid.shape[:-1], self.slab.stop - self.slab.start)
        super().__init__(comm, math.prod(self.shape), components)
        lines, width = math.prod(grid.shape[:-1]), 2 * components
        self.lines = share(lines, comm)  # those that this rank gets whole
        self._of_slab = width * self.shape[-1] * np.diff(lines * np.arange(comm.size + 1) // comm.size)
        self._of_lines = width * len(self.lines) * np.diff(self.cuts)

    def to_lines(self, slab: np.ndarray) -> np.ndarray:
        """The reals of this rank's lines along the last axis: the first rank's piece of each, then the second's."""
        if self.comm.size == 1:
            return slab
        lines = np.empty(self._of_lines.sum(), slab.dtype)
        self.comm.Alltoallv([slab, self._of_slab], [lines, self._of_lines])
        return lines

    def to_slab(self, lines: np.ndarray) -> np.ndarray:
        if self.comm.size == 1:
            return lines
        slab = np.empty(self.size, lines.dtype)
        self.comm.Alltoallv([lines, self._of_lines], [slab, self._of_slab])
        return slab

    @cached_property
    def axes(self) -> list[np.ndarray]:
        """The coordinates of the slab."""
        *whole, last = map(self.grid.axis, range(self.grid.dimension))
        return [*whole, last[self.slab]]

    @cached_property
    def coordinates(self) -> np.ndarray:
        return np.stack(np.broadcast_arrays(*np.ix_(*self.axes))).reshape(len(self.axes), -1).T

    def vector(self, values: np.ndarray) -> np.ndarray:
        return self.scale * super().vector(values)

    def nodal(self, vector: np.ndarray) -> np.ndarray:
        return super().nodal(vector / self.scale)

    def transfer(self, state: State) -> np.ndarray:
        return self.vector(state.values[..., self.slab, :] if state.grid == self.grid else state.on_lattice(self.axes))

    def field(self, vector: np.ndarray) -> Waves:
        mine, across = self.nodal(vector), self.grid.shape[:-1]
        if self.comm.size == 1:
            return Waves(self.grid, mine.reshape(*self.shape, -1))
        nodes = np.empty((self.offsets[-1], self.components), complex)
        self.comm.Allgatherv(mine, [nodes, self.components * np.diff(self.offsets)])
        slabs = zip(np.split(nodes, self.offsets[1:-1]), np.diff(self.cuts), strict=True)
        return Waves(self.grid, np.concatenate([part.reshape(*across, n, self.components) for part, n in slabs], -2))

    def power(self, vector: np.ndarray, axis: int) -> np.ndarray:
        """The vector's mass in each wave number of an axis."""
        if axis < self.grid.dimension - 1:
            return self.sum(axis_power(vector.view(complex).reshape(*self.shape, self.components), axis))
        return self.sum(axis_power(self._joined(self.to_lines(vector)), 1))

    def samples(self, vector: np.ndarray) -> Iterator[Samples]:
        u = self.nodal(vector)
        currents = np.array([(u.conj() * self.nodal(self._momentum(vector, k))).real for k in range(len(self.axes))])
        yield Samples(self.coordinates.T, np.full(self.owned, self.scale**2), u, currents)

    def _momentum(self, vector: np.ndarray, axis: int) -> np.ndarray:
        """pₖ applied to a vector."""
        from scipy import fft

        def applied(stacked: np.ndarray) -> np.ndarray:
            return fft.ifft(self.grid.momenta(axis)[:, None] * fft.fft(stacked, axis=1), axis=1, overwrite_x=True)

        if axis < self.grid.dimension - 1:
            shape = (
                math.prod(self.shape[:axis]),
                self.shape[axis],
                math.prod(self.shape[axis + 1 :]) * self.components,
            )
            return applied(vector.view(complex).reshape(shape)).view(float).ravel()
        pieces = np.split(applied(self._joined(self.to_lines(vector))), self.cuts[1:-1], 1)
        return self.to_slab(np.concatenate([piece.ravel() for piece in pieces]).view(float))

    def _joined(self, lines: np.ndarray) -> np.ndarray:
        """From the pieces of `to_lines` to complex values of shape (lines, points, components)."""
        pieces = zip(
            np.split(lines.view(complex), np.cumsum(self._of_lines)[:-1] // 2), np.diff(self.cuts), strict=True
        )
        return np.concatenate([piece.reshape(len(self.lines), n, self.components) for piece, n in pieces], 1)

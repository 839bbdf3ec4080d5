"""A vector of plane waves holds the values at the points, scaled so that the mass matrix is the identity."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, reduce

from mpi4py import MPI

import numpy as np
from numpy.typing import DTypeLike

from socbec_dolfinx.bases.growth import GROWTH, Unresolved
from socbec_dolfinx.bases.plane_waves.between_points import band_limited, rise_to_the_top
from socbec_dolfinx.bases.plane_waves.function import PlaneWaveFunction
from socbec_dolfinx.bases.plane_waves.gauge import Gauge
from socbec_dolfinx.bases.plane_waves.grid import PlaneWaveGrid, tail
from socbec_dolfinx.bases.plane_waves.jumps import averaged_at_jumps
from socbec_dolfinx.bases.plane_waves.line_spectrum import Derivatives, LineSpectrum, masses_along
from socbec_dolfinx.bases.plane_waves.packed import PackedFunction
from socbec_dolfinx.bases.plane_waves.unwinding import unwinding_angles
from socbec_dolfinx.bases.space import Fields, Samples, Space, State, reals
from socbec_dolfinx.parallel import common_array
from socbec_dolfinx.problem.parsing.coefficient import Coefficient, evaluate
from socbec_dolfinx.problem.settings import PLANE_WAVES

LINE_GROUP = 8  # the compiled transforms take up to so many lines at once
# In grid points: a packet that the grid resolves is at least this wide, with its tails.
NARROWEST_PACKET = 8
# The share of a wave that a lattice is taken to scatter into the next order. Where it is more, the orders form a
# long comb, whose last one is then faint.
SCATTERED_SHARE = 0.1
# A field that may jump is sampled at this number times √N points, for a grid of N points. The samples must grow with
# the grid, or two passes would agree on an integral that diverges.
FIELD_POINTS = 2**12


class PlaneWaveSpace(Space):
    """The ranks own slabs across the last axis of a grid.

    For work along that axis, each rank takes a share of the whole lines. The ranks of one x86-64 node find those in
    memory that they share, and others exchange their pieces by messages.

    Along the `even_axes` and the `odd_axes`, functions have that parity about the box's centre, and only the upper half
    is kept. `counts` are the points that are kept along each axis, and each has the weight of its mirror images too.
    Samples, spectra and time steps are for even functions in a box that is centred at zero.
    """

    grid: PlaneWaveGrid
    degree = 0
    basis_name = PLANE_WAVES
    orthonormal = True
    nodes_leave_out_walls = False

    def __init__(
        self,
        grid: PlaneWaveGrid,
        comm: MPI.Comm,
        components: int,
        even_axes: tuple[int, ...] = (),
        odd_axes: tuple[int, ...] = (),
    ) -> None:
        self.grid, self.even_axes, self.odd_axes = grid, even_axes, odd_axes
        halved = even_axes + odd_axes
        self.scale = math.sqrt(grid.spacing.prod() * 2 ** len(halved))
        self.counts = tuple(count // 2 if axis in halved else count for axis, count in enumerate(grid.shape))
        self.cuts = self.counts[-1] * np.arange(comm.size + 1) // comm.size  # where the ranks' slabs meet
        self.slab = slice(*self.cuts[comm.rank : comm.rank + 2].tolist())
        self.shape = (*self.counts[:-1], self.slab.stop - self.slab.start)
        super().__init__(comm, math.prod(self.shape), components)
        lines = math.prod(self.counts[:-1])
        groups = math.ceil(lines / LINE_GROUP)  # each rank takes whole groups of lines
        starts = np.minimum(LINE_GROUP * (groups * np.arange(comm.size + 1) // comm.size), lines)
        self.lines = range(*starts[comm.rank : comm.rank + 2])  # this rank's share
        self._slab_counts = self.width * self.shape[-1] * np.diff(starts)
        self._line_counts = self.width * len(self.lines) * np.diff(self.cuts)
        self._common: dict[np.dtype, np.ndarray | None] = {}

    @property
    def points(self) -> tuple[int, ...]:
        return self.grid.shape

    def common(self, precision: DTypeLike) -> np.ndarray | None:
        """Return a shared array for all slabs in turn, or None unless several ranks can share memory."""
        if (kind := np.dtype(precision)) not in self._common:
            self._common[kind] = common_array(self.unknowns, kind, self.comm) if self.comm.size > 1 else None
        return self._common[kind]

    def staged(self, slab: np.ndarray) -> np.ndarray:
        """Return the slab in its place in the shared array, if there is one. The next slab staged overwrites it."""
        if (common := self.common(slab.dtype)) is None or np.may_share_memory(slab, common):
            return slab
        mine = common[self.width * self.first :][: self.size]
        mine[:] = slab
        return mine

    def through_lines(self, slab: np.ndarray, work: Callable[[np.ndarray], None]) -> np.ndarray:
        """Return the slab after `work` has changed the lines along the last axis. It may be the given one, or `staged`.

        Every rank calls it.
        """
        if (common := self.common(slab.dtype)) is None:
            work(lines := self._to_lines(slab))
            return self._to_slab(lines)
        slab = self.staged(slab)
        self.comm.Barrier()
        work(common)
        self.comm.Barrier()
        return slab

    def _to_lines(self, slab: np.ndarray) -> np.ndarray:
        """Return this rank's lines along the last axis: the first rank's piece of each, then the second's."""
        if self.comm.size == 1:
            return slab
        lines = np.empty(self._line_counts.sum(), slab.dtype)
        self.comm.Alltoallv([slab, self._slab_counts], [lines, self._line_counts])
        return lines

    def _to_slab(self, lines: np.ndarray) -> np.ndarray:
        """Return this rank's slab from the lines that `_to_lines` gave."""
        if self.comm.size == 1:
            return lines
        slab = np.empty(self.size, lines.dtype)
        self.comm.Alltoallv([lines, self._line_counts], [slab, self._slab_counts])
        return slab

    def axis(self, axis: int) -> np.ndarray:
        """Return the coordinates that all ranks together keep along an axis."""
        return self.grid.axis(axis)[-self.counts[axis] :]

    def wave_numbers(self, axis: int) -> np.ndarray:
        """Return the wave numbers along an axis, in the order of NumPy's transforms.

        An even axis has cosines by rising wave number, and an odd one has sines by falling wave number.
        """
        if axis in self.odd_axes:
            return 2 * np.pi / self.grid.lengths[axis] * np.arange(self.counts[axis], 0, -1)
        return self.grid.wave_numbers(axis)[: self.counts[axis]]

    def momenta(self, axis: int) -> np.ndarray:
        """Return the momentum of each of those modes."""
        return np.zeros(self.counts[axis]) if axis in self.even_axes + self.odd_axes else self.grid.momenta(axis)

    @cached_property
    def axes(self) -> list[np.ndarray]:
        """The slab's coordinates along each axis."""
        *whole, last = map(self.axis, range(self.grid.dimension))
        return [*whole, last[self.slab]]

    @cached_property
    def coordinates(self) -> np.ndarray:
        return np.stack(np.broadcast_arrays(*np.ix_(*self.axes))).reshape(len(self.axes), -1).T

    def across_jumps(self, coefficient: Coefficient, key: str, *, real: bool) -> Coefficient:
        """Return the coefficient with its local mean at each grid point that is near a jump."""
        first, last = (self.grid.extent + np.outer(self.grid.spacing, [0.5, -0.5])).T[..., None]

        def field(points: np.ndarray) -> np.ndarray:  # beyond the grid, the coefficient need not even be finite
            return evaluate(coefficient, points.clip(first, last), key, real=real)

        return lambda points: averaged_at_jumps(field, points, self.grid.spacing)

    def vector(self, values: np.ndarray) -> np.ndarray:
        return self.scale * super().vector(values)

    def nodal(self, vector: np.ndarray) -> np.ndarray:
        return super().nodal(vector * (1 / self.scale))

    def transfer(self, state: State) -> np.ndarray:
        if state.grid != self.grid:
            return self.vector(state.on_lattice(self.axes))
        return self.vector(state.values[tuple(slice(-count, None) for count in self.counts)][..., self.slab, :])

    def function(self, vector: np.ndarray) -> PlaneWaveFunction:
        return PackedFunction(self.grid, self._gathered(vector), self.even_axes, self.odd_axes).unpacked()

    def packed(self, vector: np.ndarray, *, single: bool) -> PackedFunction:
        values = self._gathered(vector)
        return PackedFunction(self.grid, values.astype(np.complex64) if single else values, self.even_axes)

    def _gathered(self, vector: np.ndarray) -> np.ndarray:
        """Return the complex values at the points of all ranks, in memory of their own."""
        if self.comm.size == 1:
            return self.shaped(vector / self.scale)
        if (slabs := self.common(float)) is None:
            slabs = np.empty(self.unknowns)
            self.comm.Allgatherv(vector, [slabs, self.width * np.diff(self.offsets)])
        self.staged(vector)
        self.comm.Barrier()
        whole = np.empty((math.prod(self.counts[:-1]), self.width * self.counts[-1]))
        pieces = np.split(whole, self.width * self.cuts[1:-1], 1)
        for piece, slab in zip(pieces, np.split(slabs, self.width * self.offsets[1:-1]), strict=True):
            np.divide(slab.reshape(piece.shape), self.scale, out=piece)
        self.comm.Barrier()  # before any rank stages its next slab
        return whole.view(complex).reshape(*self.counts, self.components)

    def shaped(self, vector: np.ndarray) -> np.ndarray:
        """Return the vector's entries as complex numbers, by the slab's points and the component."""
        return vector.view(complex).reshape(*self.shape, self.components)

    def gauge(self, axis: int, spin: np.ndarray, drift: np.ndarray | None) -> Gauge | None:
        """Return a gauge for `shaped` vectors, if an axis's couplings need one. `drift` is for this rank's lines."""
        if not self.grid.has_sines(axis) or (drift is None and not spin.any()):
            return None
        x = np.ix_(*self.axes)[axis]
        if drift is None:
            return Gauge(spin, x)
        if axis == self.grid.dimension - 1:
            drift = np.concatenate(self.comm.allgather(drift))
        return Gauge(spin, x, drift.reshape([1 if k == axis else n for k, n in enumerate(self.shape)]))

    def power(self, vector: np.ndarray, axis: int) -> np.ndarray:
        """Return the vector's mass in each wave number of an axis."""
        even = axis in self.even_axes
        if axis < self.grid.dimension - 1:
            return self.sum(self.grid.power(axis, self.shaped(vector), axis, even=even))
        return self.sum(self.grid.power(axis, self._joined(self._to_lines(vector)), 1, even=even))

    def lines_along(self, vector: np.ndarray, axis: int) -> np.ndarray:
        """Return this rank's share of a vector's lines along an axis, as (lines, points, components)."""
        if axis == self.grid.dimension - 1:
            return self._joined(self._to_lines(vector))
        return np.moveaxis(self.shaped(vector), axis, -2).reshape(-1, self.counts[axis], self.components)

    def own_slices(self, axis: int) -> slice:
        """Return which of the slices across an axis this rank has a part of."""
        return self.slab if axis == self.grid.dimension - 1 else slice(None)

    def _slice_sums(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Return the sum of one value at each node over each slice across an axis, and over the ranks."""
        sums = np.zeros(self.counts[axis], values.dtype)
        sums[self.own_slices(axis)] = values.sum(tuple(k for k in range(values.ndim) if k != axis))
        return self.sum(sums)

    def _phase_factors(self, angles: list[np.ndarray]) -> np.ndarray:
        """Return exp(iθ) at each node, where θ is the sum of these angles of the slices across each axis."""
        factors = (np.exp(1j * theta[self.own_slices(axis)]) for axis, theta in enumerate(angles))
        return reduce(np.multiply.outer, factors).ravel()

    def unwinding(self, u: np.ndarray, residual: np.ndarray, least_gain: float) -> np.ndarray | None:
        """Take a sum of phases of one coordinate each, which stop the net current through every slice."""
        values = self.shaped(u)
        masses = np.einsum("...r,...r", values.view(float), values.view(float))
        slopes = np.einsum("...s,...s", values.conj(), self.shaped(residual)).imag
        closed = set(self.grid.periodic_axes) - set(self.even_axes)
        found = [
            unwinding_angles(self._slice_sums(masses, k), self._slice_sums(slopes, k), spacing, closed=k in closed)
            for k, spacing in enumerate(self.grid.spacing)
        ]
        angles, gains = zip(*found, strict=True)
        return self._phase_factors(list(angles)) if sum(gains) > least_gain else None

    def aligning(self, u: np.ndarray, other: np.ndarray) -> np.ndarray | None:
        """Take the longest axis that is not periodic, since a winding along a periodic one cannot be undone."""
        if not self._open_axes:
            return None
        axis, angles = max(self._open_axes, key=self.grid.lengths.item), list(map(np.zeros, self.counts))
        overlaps = np.einsum("...s,...s", self.shaped(u).conj(), self.shaped(other))
        angles[axis] = np.angle(self._slice_sums(overlaps, axis))
        return self._phase_factors(angles)

    def tail_norms(self, vector: np.ndarray) -> list[np.ndarray]:
        """Return for each axis, by j, the norm of the modes that have j or more periods."""
        return [np.sqrt(tail(self.power(vector, axis))) for axis in range(self.grid.dimension)]

    def unresolved(self, vector: np.ndarray, transfers: Sequence[float] = ()) -> Unresolved:
        """Measure the outer sixth of the spectrum along each axis, and its decay from the sixth before.

        A lattice makes a comb of the spectrum, whose next tooth may alias unseen. So the waves that it would take
        beyond the grid count too.
        """
        norms, orders = [], []
        for axis, tails in enumerate(self.tail_norms(vector)):
            outer = min(math.floor(len(tails) / GROWTH.check_points), len(tails) - 2)
            inner = min(math.floor(outer / GROWTH.check_points), outer - 1)
            periods = math.ceil(transfers[axis] * self.grid.lengths[axis] / (2 * np.pi)) if transfers else 0
            aliased = SCATTERED_SHARE * tails[max(len(tails) - 1 - periods, 0)]
            norms.append(float(max(tails[max(outer, 1)], aliased)))
            falls = inner > 0 and tails[outer] > aliased
            orders.append(math.log(tails[inner] / tails[outer]) / math.log(outer / inner) if falls else 0.0)
        return Unresolved(norms, orders)

    def samples(
        self, vector: np.ndarray, derivatives: Iterable[int] = (), *, single: bool = False
    ) -> Iterator[Samples]:
        spectra = {axis: self._spectrum(vector, axis, single=single) for axis in derivatives}
        periodic = {k: own for k, own in spectra.items() if not (k in self.even_axes or self.grid.has_sines(k))}
        yield Samples(*self.quadrature, self.nodal(vector), Derivatives(spectra), self.even_axes, periodic)

    def sampled(self, fields: Fields, axes: Sequence[int], *, smooth: bool) -> list[np.ndarray]:
        """Leave out the waves of the fields that the grid lacks, so that a step is integrated as well as a power."""
        if smooth:
            return [fields(self.quadrature[0])]
        coordinates = [self.grid.axis(k) if k in axes else np.zeros(1) for k in range(self.grid.dimension)]
        values = band_limited(fields, coordinates, FIELD_POINTS * math.sqrt(math.prod(map(len, coordinates))))
        values = np.broadcast_to(values, (len(values), *self.grid.shape))
        kept = values[:, *(slice(-count, None) for count in self.counts)][..., self.slab]
        return [kept.reshape(len(values), -1)]

    def peak_densities(self, vector: np.ndarray, blocks: list[Samples]) -> np.ndarray:
        """Begin at each component's densest point, and interpolate along each axis to the top beside it."""
        (samples,) = blocks
        mine = [self._densest_point(masses) for masses in samples.masses.T]
        densest = list(map(max, zip(*self.comm.allgather(mine), strict=True))) if self.comm.size > 1 else mine
        masses, places = (np.array(column) for column in zip(*densest, strict=True))
        for axis, (whole, kept) in enumerate(zip(self.grid.shape, self.counts, strict=True)):
            masses *= rise_to_the_top(self._lines_through(vector, places, axis), places[:, axis] + whole - kept)
        return masses / self.scale**2

    def _densest_point(self, masses: np.ndarray) -> tuple[float, tuple[int, ...]]:
        """Return the largest of the masses at this rank's points, and its index among the points of all ranks."""
        if not len(masses):
            return 0.0, ()
        index = masses.argmax()
        *others, last = map(int, np.unravel_index(index, self.shape))
        return float(masses[index]), (*others, last + self.slab.start)

    def _lines_through(self, vector: np.ndarray, places: np.ndarray, axis: int) -> np.ndarray:
        """Return each component's entries on the whole line along an axis, through that component's own place."""
        values, lines = self.shaped(vector), np.zeros((self.components, self.counts[axis]), complex)
        for component, (*others, last) in enumerate(places.tolist()):
            if axis == len(others):
                lines[component, self.slab] = values[*others, :, component]
            elif self.slab.start <= last < self.slab.stop:
                lines[component] = values[*others[:axis], :, *others[axis + 1 :], last - self.slab.start, component]
        lines = self.sum(lines)
        return np.concatenate([lines[:, ::-1], lines], 1) if axis in self.even_axes else lines

    def whole_lines(self, vector: np.ndarray, axes: Sequence[int]) -> tuple[PlaneWaveGrid, np.ndarray]:
        is_cut = self.comm.size > 1 and self.grid.dimension - 1 in axes
        if is_cut or set(axes) & set(self.even_axes):
            return super().whole_lines(vector, axes)
        return self.grid, self.shaped(vector)

    @cached_property
    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        return self.coordinates.T, np.full(self.owned, self.scale**2)

    def at_quadrature(self, vector: np.ndarray) -> np.ndarray:
        return self.nodal(vector)

    def load(self, values: np.ndarray) -> np.ndarray:
        return self.vector(values)

    def transfer_within_walls(self, state: State) -> np.ndarray:
        return self.transfer(state.tapered([self.grid.has_sines(axis) for axis in range(self.grid.dimension)]))

    def edge_masses(self, vector: np.ndarray) -> np.ndarray:
        found = np.zeros((self.grid.dimension, 2, self.components))
        for axis in self._open_axes:
            count = self.counts[axis]
            first = self.slab.start if axis == self.grid.dimension - 1 else 0
            lower_side = count - 1 if axis in self.even_axes else 0  # there it is the mirror image of the upper side
            for side, index in enumerate((lower_side, count - 1)):
                if 0 <= index - first < self.shape[axis]:
                    face = self.shaped(vector).take(index - first, axis).reshape(-1, self.components).view(float)
                    found[axis, side] = count * np.einsum("nr,nr->r", face, face).reshape(-1, 2).sum(1)
        return found

    @cached_property
    def _open_axes(self) -> list[int]:
        """The axes along which the grid is periodic although the gas is not."""
        grid = self.grid
        return [k for k in range(grid.dimension) if not (grid.has_sines(k) or k in grid.periodic_axes)]

    @property
    def packet_widths(self) -> np.ndarray:
        is_open = np.isin(range(self.grid.dimension), self._open_axes)
        return np.where(is_open, NARROWEST_PACKET * self.grid.spacing, np.inf)

    def clearances(self, vector: np.ndarray, mass: float) -> np.ndarray:
        found = np.full(self.grid.dimension, np.inf)
        for axis in self._open_axes:
            profile = self._profile(vector, axis).sum(1)
            empty = min(np.searchsorted(side.cumsum(), mass) for side in (profile, profile[::-1]))
            found[axis] = empty * self.grid.spacing[axis]
        return found

    def _profile(self, vector: np.ndarray, axis: int) -> np.ndarray:
        """Return each component's mass at each point of a whole axis, summed over the other axes."""
        line = np.zeros((self.counts[axis], self.components))
        line[self.own_slices(axis)] = masses_along(self._stacked(vector, axis))
        line = self.sum(line)
        return np.concatenate([line[::-1], line]) / 2 if axis in self.even_axes else line

    def slice_masses(self, vector: np.ndarray, count: int) -> np.ndarray:
        edges = np.linspace(self.grid.extent[0, 0], self.grid.extent[0, 1], count + 1)
        line = self._profile(vector, 0)
        if len(line) > count:
            faces = np.linspace(edges[0], edges[-1], len(line) + 1)
            return np.transpose([np.diff(np.interp(edges, faces, np.append(0, part.cumsum()))) for part in line.T])
        line = line * len(line) / count
        return np.transpose([np.interp((edges[1:] + edges[:-1]) / 2, self.grid.axis(0), part) for part in line.T])

    def _spectrum(self, vector: np.ndarray, axis: int, *, single: bool) -> LineSpectrum:
        """Transform a vector along an axis. The lines of an even axis or a sine axis are joined to their images."""
        from scipy import fft

        is_cut = axis == self.grid.dimension - 1 and self.comm.size > 1
        lines = self._joined(self._to_lines(vector))[:, :, None] if is_cut else self._stacked(vector, axis)
        if axis in self.even_axes or self.grid.has_sines(axis):
            parity = 1 if axis in self.even_axes else -1
            lines = np.concatenate([parity * lines[:, ::-1], lines], 1)

        def at_points(whole: np.ndarray) -> np.ndarray:
            kept = whole[:, -self.counts[axis] :] * (1 / self.scale)
            if is_cut:
                pieces = np.split(kept, self.cuts[1:-1], 1)
                kept = self._to_slab(reals(np.concatenate([piece.ravel() for piece in pieces]))).view(complex)
            return kept.reshape(-1, self.components)

        waves = fft.fft(lines.astype(np.complex64) if single else lines, axis=1, norm="ortho", overwrite_x=single)
        return LineSpectrum(waves, self.grid.unfolded(axis).momenta(axis).astype(waves.real.dtype), at_points)

    def _stacked(self, vector: np.ndarray, axis: int) -> np.ndarray:
        """Return a vector's complex entries as (points before an axis, along it, after it, components)."""
        before, after = math.prod(self.shape[:axis]), math.prod(self.shape[axis + 1 :])
        return vector.view(complex).reshape(before, self.shape[axis], after, self.components)

    def _joined(self, lines: np.ndarray) -> np.ndarray:
        """Join the pieces of `_to_lines` into complex values of shape (lines, points, components)."""
        pieces = zip(
            np.split(lines.view(complex), np.cumsum(self._line_counts)[:-1] // 2), np.diff(self.cuts), strict=True
        )
        return np.concatenate([piece.reshape(len(self.lines), n, self.components) for piece, n in pieces], 1)

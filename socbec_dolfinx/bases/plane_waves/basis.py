"""This basis describes a grid of plane waves before anything is allocated."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.bases.basis import Basis, Footprint
from socbec_dolfinx.bases.growth import GROWTH
from socbec_dolfinx.bases.plane_waves.axis_interpolant import MOST_ENTRIES
from socbec_dolfinx.bases.plane_waves.expanding_frame import ExpandingFrame
from socbec_dolfinx.bases.plane_waves.grid import PlaneWaveGrid, SineAxes
from socbec_dolfinx.bases.plane_waves.operator import PlaneWaveOperator
from socbec_dolfinx.bases.plane_waves.space import PlaneWaveSpace
from socbec_dolfinx.bases.plane_waves.splitting import Splitting
from socbec_dolfinx.bases.scales import Scales
from socbec_dolfinx.bases.space import Space
from socbec_dolfinx.bases.time_dependent import TimeDependentOperator
from socbec_dolfinx.problem.settings import PLANE_WAVES
from socbec_dolfinx.terms.registry import EnergyFunctional
from socbec_dolfinx.terms.spin import spin_operators

FEWEST_POINTS = 8  # along an axis: with fewer, a spectrum is too short to show whether it decays
# Mirror symmetries are used on grids of so many points, by dimension. On fewer, setting up each sector of the Hessian
# costs more than the shorter vectors save.
FEWEST_TO_FOLD = {1: math.inf, 2: 10_000, 3: 0}
UNEVENNESS = 1e-13  # a field is even if its mirror image differs by no more, relative to its size: that is rounding
# These estimate the memory in vectors. The elements that interpolate a state have some five times its unknowns.
INTERPOLATION_VECTORS = 40
WHOLE_VECTORS = 16  # each rank holds these whole: competing minima, modes, and the state on elements
UNPACKED_VECTORS = 8  # likewise in an evolution: the start, and a state on its way to another grid or into a picture
INTERPOLATION_MATRICES = 5  # about so many dense matrices, which interpolate to other grids, are held at once


@dataclass(frozen=True)
class PlaneWaveBasis(Basis):
    """This is a basis of plane waves, with `counts` of points along the axes of a box.

    Its functions are even along the `even_axes`, so that it keeps only half of those.
    """

    bounds: tuple[tuple[float, float], ...]
    counts: tuple[int, ...]
    components: int
    periodic_axes: tuple[int, ...] = ()
    sine_axes: SineAxes = ()
    even_axes: tuple[int, ...] = ()

    name = PLANE_WAVES
    implicit_steps = False
    coarsening = "fewer points"

    @property
    def grid(self) -> PlaneWaveGrid:
        """The grid of its points."""
        return PlaneWaveGrid(self.bounds, self.counts, self.periodic_axes, self.sine_axes)

    @property
    def unknowns(self) -> int:
        return 2 * self.components * math.prod(self.counts) // 2 ** len(self.even_axes)

    @property
    def description(self) -> str:
        grid = f"a grid of {' × '.join(map(str, self.counts))} points"
        return f"{grid} between walls" if self.sine_axes else grid

    def with_counts(self, counts: np.ndarray) -> Self:
        """Return a grid with at least so many points. An axis that has them already stays as it is."""
        pairs = enumerate(zip(self.counts, counts, strict=True))
        raised = (own if own >= count else self._fast_count(axis, count) for axis, (own, count) in pairs)
        return replace(self, counts=tuple(raised))

    def _fast_count(self, axis: int, least: float) -> int:
        """Return the next number of points along an axis for which the part that is kept has a `fast_count`."""
        return 2 * fast_count(least / 2) if axis in self.even_axes else fast_count(least)

    def widened(self, axis: int, factor: float) -> Self:
        """Return a grid on the same box with at least `factor` times the points along one axis."""
        return self.with_counts(np.where(np.arange(len(self.counts)) == axis, factor, 1) * self.counts)

    @property
    def points(self) -> tuple[int, ...]:
        return self.counts

    @property
    def open_box(self) -> Self:
        return self

    @property
    def wave_numbers(self) -> np.ndarray:
        return np.pi / self.grid.spacing

    def mirror_axes(self, functional: EnergyFunctional) -> tuple[int, ...]:
        grid = self.grid
        with_momentum = {term.momentum for term in functional.linear}  # a mirror reverses the sign of those terms
        axes = [k for k, count in enumerate(self.counts) if count % 2 == 0 and not grid.has_sines(k)]
        axes = [axis for axis in axes if axis not in with_momentum]
        axes = [axis for axis in axes if all(axis in term.mirror_axes for term in functional.long_range)]
        if not axes or math.prod(self.counts) < FEWEST_TO_FOLD[grid.dimension]:
            return ()
        for values in functional.fields(grid.points):
            field, allowed = values.reshape(self.counts), UNEVENNESS * abs(values).max()
            axes = [axis for axis in axes if abs(field - np.flip(field, axis)).max() <= allowed]
        return tuple(axes)

    def folded(self, axes: Iterable[int]) -> Self:
        return replace(self, even_axes=tuple(axes))

    def space(self, comm: MPI.Comm, scales: Scales) -> PlaneWaveSpace:
        return PlaneWaveSpace(self.grid, comm, self.components, self.even_axes)

    def operator(
        self, functional: EnergyFunctional, scales: Scales, comm: MPI.Comm, poll: Callable[[], None] = lambda: None
    ) -> PlaneWaveOperator:
        return PlaneWaveOperator(self.space(comm, scales), functional, scales, poll)

    def stepper(self, operator: TimeDependentOperator, frame: ExpandingFrame | None, *, single: bool) -> Splitting:
        return Splitting(operator, frame, np.float32 if single else np.float64)

    def footprint(self, *, lu: bool, evolving: bool) -> Footprint:
        tables = 8.0 * min(max(self.counts) ** 2, MOST_ENTRIES) * INTERPOLATION_MATRICES
        if evolving:
            return Footprint(0.0, 8.0 * self.unknowns * 2 ** len(self.even_axes) * UNPACKED_VECTORS + tables)
        return Footprint(8.0 * self.unknowns * INTERPOLATION_VECTORS, 8.0 * self.unknowns * WHOLE_VECTORS + tables)

    def finer(self) -> Self:
        return self.enriched(GROWTH.check_points)

    def enriched(self, factors: np.ndarray | float = GROWTH.usual) -> Self:
        return self.with_counts(np.multiply(factors, self.counts))

    def coarser(self) -> Self:
        least = np.maximum(np.array(self.counts) / GROWTH.check_points**2, FEWEST_POINTS)
        return self._at_most(least)

    def trimmed(self, space: Space, u: np.ndarray, target: float) -> Self:
        assert isinstance(space, PlaneWaveSpace)
        periods = [np.flatnonzero(tails <= target).min(initial=len(tails)) for tails in space.tail_norms(u)]
        return self._at_most(np.maximum(2 * GROWTH.check_points * np.array(periods), FEWEST_POINTS))

    def _at_most(self, counts: np.ndarray) -> Self:
        """Return a grid with about so many points, and along no axis with more than this one has."""
        lowered = (min(own, self._fast_count(axis, counts[axis])) for axis, own in enumerate(self.counts))
        return replace(self, counts=tuple(lowered))

    @property
    def has_walls(self) -> bool:
        """Whether any axis has sines from wall to wall."""
        return bool(self.sine_axes)

    def enlarged(self, sides: np.ndarray, share: float) -> Self:
        """Return a grid of the same spacing, extended by at least this share on each of these sides, as (axis, end)."""
        counts, sides = np.array(self.counts), sides.copy()
        sides[self.even_axes, :] = sides[self.even_axes, :].any(1, keepdims=True)
        larger = self.with_counts(counts * (1 + share * sides.sum(1)))
        extension = self.grid.spacing * (larger.counts - counts) / np.maximum(sides.sum(1), 1)
        bounds = self.grid.extent + extension[:, None] * sides * [-1, 1]
        return replace(larger, bounds=tuple(map(tuple, bounds.tolist())))

    def with_walls(self, axes: Iterable[int], spin_orbit: np.ndarray) -> Self:
        """Return the grid with sines along these axes too, in the gauge of each one's spin-orbit matrix."""
        spin = spin_operators(self.components)
        couplings = np.einsum("ast,kts->ak", spin_orbit, spin).real / (np.vdot(spin[2], spin[2]).real or 1)
        every = dict(self.sine_axes) | {int(axis): tuple(couplings[axis].tolist()) for axis in axes}
        even_axes = tuple(axis for axis in self.even_axes if axis not in every)
        return replace(self, sine_axes=tuple(sorted(every.items())), even_axes=even_axes)

    def halved(self, axes: Iterable[int]) -> Self:
        """Return the grid for functions that are even along these axes. One with sines is kept whole."""
        halved = replace(self, even_axes=tuple(axis for axis in axes if not self.grid.has_sines(axis)))
        counts = (halved._fast_count(axis, n) if axis in halved.even_axes else n for axis, n in enumerate(self.counts))
        return replace(halved, counts=tuple(counts))

    def in_box(self, bounds: tuple[tuple[float, float], ...]) -> Self:
        """Return a grid in another box, whose spacing is no larger."""
        if bounds == self.bounds:
            return self
        counts = np.diff(bounds)[:, 0] / self.grid.spacing - 1e-6  # so that rounding adds no point
        return replace(self, bounds=bounds, counts=(0,) * len(bounds)).with_counts(np.maximum(counts, FEWEST_POINTS))


def fast_count(least: float) -> int:
    """Return the next even number of points whose transforms are fast, which has no prime factor above 7."""
    halves = reduce(np.multiply.outer, [float(p) ** np.arange(most) for p, most in ((2, 40), (3, 6), (5, 4), (7, 2))])
    return 2 * int(halves[halves >= min(least, 1e12) / 2 - 1e-9].min())

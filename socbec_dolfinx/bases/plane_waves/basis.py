"""This basis describes a grid of plane waves before anything is allocated."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.bases.basis import GROWTH, Basis, Footprint, Unresolved
from socbec_dolfinx.bases.operator import Operator
from socbec_dolfinx.bases.plane_waves.axis_interpolant import MOST_ENTRIES
from socbec_dolfinx.bases.plane_waves.expanding_frame import ExpandingFrame
from socbec_dolfinx.bases.plane_waves.grid import PlaneWaveGrid, SineAxes, tail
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
# These estimate the memory in vectors. The elements that interpolate a state have some five times its unknowns.
INTERPOLATION_VECTORS = 40
WHOLE_VECTORS = 16  # each rank holds these whole: competing minima, modes, and the state on elements


@dataclass(frozen=True)
class PlaneWaveBasis(Basis):
    """This is a basis of plane waves, with `counts` of points along the axes of a box."""

    bounds: tuple[tuple[float, float], ...]
    counts: tuple[int, ...]
    components: int
    periodic_axes: tuple[int, ...] = ()
    sine_axes: SineAxes = ()

    name = PLANE_WAVES
    implicit_steps = False
    coarsening = "fewer points"

    @property
    def grid(self) -> PlaneWaveGrid:
        """The grid of its points."""
        return PlaneWaveGrid(self.bounds, self.counts, self.periodic_axes, self.sine_axes)

    @property
    def unknowns(self) -> int:
        return 2 * self.components * math.prod(self.counts)

    @property
    def description(self) -> str:
        grid = f"a grid of {' × '.join(map(str, self.counts))} points"
        return f"{grid} between walls" if self.sine_axes else grid

    def with_counts(self, counts: np.ndarray) -> Self:
        """Return a grid with at least so many points. An axis that has them already stays as it is."""
        raised = (own if own >= count else fast_count(count) for own, count in zip(self.counts, counts, strict=True))
        return replace(self, counts=tuple(raised))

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
    def step_frequency(self) -> float:
        return float((np.pi / self.grid.spacing.min()) ** 2 / 2)

    def space(self, comm: MPI.Comm, scales: Scales) -> PlaneWaveSpace:
        return PlaneWaveSpace(self.grid, comm, self.components)

    def operator(
        self, functional: EnergyFunctional, scales: Scales, comm: MPI.Comm, poll: Callable[[], None] = lambda: None
    ) -> PlaneWaveOperator:
        return PlaneWaveOperator(self.space(comm, scales), functional, scales, poll)

    def stepper(self, operator: TimeDependentOperator, frame: ExpandingFrame | None) -> Splitting:
        return Splitting(operator, frame)

    def footprint(self, *, lu: bool, trajectories: int) -> Footprint:
        tables = 5 * 8.0 * min(max(self.counts) ** 2, MOST_ENTRIES)  # dense matrices that interpolate to other grids
        return Footprint(8.0 * self.unknowns * INTERPOLATION_VECTORS, 8.0 * self.unknowns * WHOLE_VECTORS + tables)

    def finer(self) -> Self:
        return self.enriched(GROWTH.check_points)

    def enriched(self, factors: np.ndarray | float = GROWTH.usual) -> Self:
        return self.with_counts(np.multiply(factors, self.counts))

    def unresolved(
        self, operator: Operator, u: np.ndarray, target: float, own_space: Callable[[], Space] | None
    ) -> Unresolved:
        """Measure the tail of the state's spectrum beyond this grid. A fixed grid is judged by its last modes."""
        norms, counts = [], []
        for count, tails in zip(self.counts, _tail_norms(operator.space, u), strict=True):
            first_missing = count // 2 if own_space else (count - 1) // 2
            norms.append(tails[min(first_missing, len(tails) - 1)])
            beyond_all = round(GROWTH.usual * count / 2) + len(tails)
            enough = 2 * np.flatnonzero(tails[:-1] <= target / GROWTH.margin).min(initial=beyond_all)
            grown = np.clip(enough, GROWTH.least * count, GROWTH.usual * count)
            counts.append(count if norms[-1] <= target else grown)
        return Unresolved(float(np.linalg.norm(norms)), self.with_counts(np.array(counts)) if own_space else self)

    def trimmed(self, space: Space, u: np.ndarray, target: float) -> Self:
        small = [
            np.flatnonzero(tails <= target / GROWTH.margin).min(initial=len(tails)) for tails in _tail_norms(space, u)
        ]
        return replace(self, counts=tuple(map(fast_count, np.clip(2 * np.array(small), FEWEST_POINTS, self.counts))))

    @property
    def has_walls(self) -> bool:
        """Whether any axis has sines from wall to wall."""
        return bool(self.sine_axes)

    def enlarged(self, sides: np.ndarray) -> Self:
        """Return a grid of about the same spacing, extended by a fifth on each of these sides, as (axis, end)."""
        counts = np.array(self.counts)
        larger = self.with_counts(counts * (1 + (GROWTH.usual - 1) / 1.5 * sides.sum(1)))
        extension = self.grid.spacing * (larger.counts - counts) / np.maximum(sides.sum(1), 1)
        bounds = self.grid.extent + extension[:, None] * sides * [-1, 1]
        return replace(larger, bounds=tuple(map(tuple, bounds.tolist())))

    def with_walls(self, axes: Iterable[int], spin_orbit: np.ndarray) -> Self:
        """Return the grid with sines along these axes too, in the gauge of each one's spin-orbit matrix."""
        spin = spin_operators(self.components)
        couplings = np.einsum("ast,kts->ak", spin_orbit, spin).real / (np.vdot(spin[2], spin[2]).real or 1)
        every = dict(self.sine_axes) | {int(axis): tuple(couplings[axis].tolist()) for axis in axes}
        return replace(self, sine_axes=tuple(sorted(every.items())))

    def boosted(self, wave_numbers: np.ndarray) -> Self:
        """Return a grid that reaches further by these wave numbers."""
        return self.with_counts(self.counts + wave_numbers * self.grid.lengths / np.pi)


def _tail_norms(space: Space, u: np.ndarray) -> list[np.ndarray]:
    """Return for each axis, by j, the norm of the modes that have j or more periods."""
    assert isinstance(space, PlaneWaveSpace)
    return [np.sqrt(tail(space.power(u, axis))) for axis in range(space.grid.dimension)]


def fast_count(least: float) -> int:
    """Return the next even number of points whose transforms are fast, which has no prime factor above 7."""
    halves = reduce(np.multiply.outer, [float(p) ** np.arange(most) for p, most in ((2, 40), (3, 6), (5, 4), (7, 2))])
    return 2 * int(halves[halves >= min(least, 1e12) / 2 - 1e-9].min())

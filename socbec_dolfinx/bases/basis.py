"""This is the interface of a basis, which describes a discrete space before anything is allocated."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.bases.growth import GROWTH
from socbec_dolfinx.bases.operator import Operator
from socbec_dolfinx.bases.plane_waves.expanding_frame import ExpandingFrame
from socbec_dolfinx.bases.scales import Scales
from socbec_dolfinx.bases.space import Space
from socbec_dolfinx.bases.time_dependent import TimeDependentOperator
from socbec_dolfinx.terms.registry import EnergyFunctional


@dataclass(frozen=True)
class Footprint:
    """A basis needs this much memory beside the solvers' vectors."""

    divided_bytes: float  # these are divided among the ranks
    bytes_on_each_rank: float
    matrix_entries: float = 0.0  # in the cell matrices that are assembled, if any are
    least_vectors: int = 0  # the number of vectors that its time steps keep


class Stepper(Protocol):
    """A stepper has methods for i ∂ₜu = A(u)u with any dissipation, one of which is of fourth order.

    Attributes:
        stages: The cost of a step, by the order of each method.
        tolerance: The L² error that an implicit method may leave in the solution of its stages.
    """

    stages: ClassVar[dict[int, int]]
    tolerance: float

    def advance(self, u: np.ndarray, t: float, h: float, count: int, order: int) -> np.ndarray:
        """Return the state after so many steps of length h from the time t, up to its phase. It may overwrite u."""

    def stable_step(self, t: float, order: int, mean_field: float, growth: float) -> float:
        """Return the longest step at which no wave of the space grows faster than at this rate, in that mean field."""

    def speeds(self, t: float) -> np.ndarray:
        """Return the speed of the fastest wave along each axis, or zeros if no wave can pass through a side."""


class OpenBox(Protocol):
    """A basis offers these changes if the sides of its box are not walls, so that the gas must keep off them."""

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:
        """The two ends of each axis."""

    @property
    def even_axes(self) -> tuple[int, ...]:
        """The axes along which its functions are even, so that it keeps half of each."""

    @property
    def has_walls(self) -> bool:
        """Whether any axis has been given walls."""

    def enlarged(self, sides: np.ndarray, share: float) -> "Basis":
        """Return a basis of the same spacing, extended by this share on the `sides` that are true, as (axis, end)."""

    def with_walls(self, axes: Iterable[int], spin_orbit: np.ndarray) -> "Basis":
        """Return a basis with walls across these axes too. `spin_orbit` has the coupling's matrix along each axis."""

    def halved(self, axes: Iterable[int]) -> "Basis":
        """Return a basis for functions that are even along these axes, which keeps half of each one without walls."""

    def in_box(self, bounds: tuple[tuple[float, float], ...]) -> "Basis":
        """Return a basis of at least this resolution in another box."""


class Basis(ABC):
    """A basis has `counts` of cells or of grid points along each axis, for a gas of so many `components`."""

    name: ClassVar[str]  # as files spell it
    implicit_steps: ClassVar[bool]  # whether its time steps solve systems, with the preconditioner
    coarsening: ClassVar[str]  # what a user can change to make it smaller
    counts: tuple[int, ...]
    components: int

    @property
    @abstractmethod
    def unknowns(self) -> int:
        """The number of real unknowns."""

    @property
    @abstractmethod
    def description(self) -> str:
        """A phrase for messages, such as "a grid of 48 × 48 points"."""

    @property
    def points(self) -> tuple[int, ...] | None:
        """The points along each axis, if it is a grid of plane waves."""
        return None

    @property
    def open_box(self) -> OpenBox | None:
        """The changes that it can make to the sides of its box, or None if those are always walls."""
        return None

    @property
    @abstractmethod
    def wave_numbers(self) -> np.ndarray:
        """The largest wave number that it resolves along each axis."""

    def mirror_axes(self, functional: EnergyFunctional) -> tuple[int, ...]:
        """Return the axes along which the energy on this basis has a mirror symmetry that `folded` can use."""
        return ()

    def folded(self, axes: Iterable[int]) -> Self:
        """Return the part of this basis that is even along some of its `mirror_axes`."""
        return self

    def reaching(self, wave_numbers: np.ndarray) -> Self:
        """Return a basis that resolves these wave numbers, and all that this one does."""
        factors = np.maximum(wave_numbers / self.wave_numbers, 1)
        if (factors < 1 + 1e-9).all():
            return self
        return self.enriched(factors if len(factors) == len(self.counts) else factors.max())

    @abstractmethod
    def space(self, comm: MPI.Comm, scales: Scales) -> Space:
        """Allocate the space, shared out over the ranks."""

    @abstractmethod
    def operator(
        self, functional: EnergyFunctional, scales: Scales, comm: MPI.Comm, poll: Callable[[], None] = lambda: None
    ) -> Operator:
        """Return an energy on a new space, with this basis's kernel and preconditioner."""

    @abstractmethod
    def stepper(self, operator: TimeDependentOperator, frame: ExpandingFrame | None, *, single: bool) -> Stepper:
        """Return the time stepper for an operator on this basis.

        Only an `open_box` can have an expanding `frame`, and explicit steps alone can be in `single` precision.
        """

    @abstractmethod
    def footprint(self, *, lu: bool, evolving: bool) -> Footprint:
        """Return its need of memory, with an `lu` factorisation or for the time steps of an evolution."""

    @abstractmethod
    def finer(self) -> Self:
        """Return the next finer basis, whose answer checks this one's."""

    @abstractmethod
    def enriched(self, factors: np.ndarray | float = GROWTH.usual) -> Self:
        """Return a basis that resolves waves shorter by these factors, for all axes or for each."""

    def for_next_pass(self) -> Self:
        """Return the finer basis on which an evolution is repeated. Unlike `finer`, it suits any number of passes."""
        return self.finer()

    @abstractmethod
    def coarser(self) -> Self:
        """Return the next coarser basis, or this one if there is none."""

    def trimmed(self, space: Space, u: np.ndarray, target: float) -> Self:
        """Return the smallest basis that resolves u to the `target` L² error.

        The `space` of u is at least as fine as this basis. A basis that cannot shrink returns itself.
        """
        return self

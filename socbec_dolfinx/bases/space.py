"""This is the interface of a discrete space, which the solvers see on either basis.

A vector is a flat real array, with the real and the imaginary part of each component at each node that the rank owns.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import ClassVar, cast

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.bases.elements.function import ElementFunction
from socbec_dolfinx.bases.elements.grid import Grid
from socbec_dolfinx.bases.growth import Unresolved
from socbec_dolfinx.bases.plane_waves.function import PlaneWaveFunction
from socbec_dolfinx.bases.plane_waves.grid import PlaneWaveGrid
from socbec_dolfinx.bases.plane_waves.line_spectrum import LineSpectrum
from socbec_dolfinx.bases.plane_waves.packed import PackedFunction
from socbec_dolfinx.parallel import collectively
from socbec_dolfinx.problem.parsing.coefficient import Coefficient
from socbec_dolfinx.terms.kinds.one_body import LinearTerm

# A state is a function that stands alone: every rank holds all of it, and it needs no space.
type State = ElementFunction | PlaneWaveFunction
# A state that is kept for later takes as little room as it can.
type PackedState = State | PackedFunction
# From points (dimension, n) to the values of several fields there, as (fields, n).
type Fields = Callable[[np.ndarray], np.ndarray]


def unpacked(state: PackedState) -> State:
    """Return a kept state as a function that can be evaluated."""
    return state.unpacked() if isinstance(state, PackedFunction) else state


def on_regular_grid(state: State) -> PlaneWaveFunction:
    """Return a state as plane waves. One on elements is sampled across its bounding box, as finely as it has nodes."""
    if isinstance(state, PlaneWaveFunction):
        return state
    bounds, counts = tuple(map(tuple, state.grid.extent.tolist())), tuple(state.nodes_along.tolist())
    grid = PlaneWaveGrid(bounds, counts, state.grid.periodic_axes)
    return PlaneWaveFunction(grid, state.on_lattice([grid.axis(axis) for axis in range(grid.dimension)]))


def parities(state: State) -> np.ndarray:
    """Return a state's overlap with its mirror image along each axis, which is 1 if it is even and −1 if it is odd.

    Elements make no use of mirrors, and their states get zeros.
    """
    return state.parities if isinstance(state, PlaneWaveFunction) else np.zeros(state.grid.dimension)


def reals(values: np.ndarray) -> np.ndarray:
    """Return complex values as a flat real vector, which shares their memory if they are contiguous."""
    return np.ascontiguousarray(values, complex).view(float).ravel()


def times_i(vector: np.ndarray) -> np.ndarray:
    """Return a vector multiplied by the imaginary unit."""
    return (1j * vector.view(complex)).view(float)


@dataclass(frozen=True)
class Samples:
    """These are the values of a state at some of a quadrature rule's points."""

    points: np.ndarray  # (dimension, n)
    weights: np.ndarray
    values: np.ndarray  # (n, components)
    derivatives: Mapping[int, np.ndarray]  # pₖu = −i∂ₖu in the same shape, for the axes k that were asked for
    even_axes: tuple[int, ...] = ()  # each point stands for its mirror images across these too, and has their weight
    spectra: Mapping[int, LineSpectrum] = field(default_factory=dict)  # for those axes k that have plain plane waves

    @cached_property
    def currents(self) -> dict[int, np.ndarray]:
        """Each component's current Im(ūⱼ∂ₖuⱼ), as (n, components), for the same axes."""
        conjugate = self.values.conj()
        return {axis: np.ascontiguousarray((conjugate * pu).real) for axis, pu in self.derivatives.items()}

    @cached_property
    def masses(self) -> np.ndarray:
        """Each component's density times the weight, as (n, components)."""
        by_component = np.square(self.values.real.T, order="C")  # NumPy is much faster along long rows
        by_component += np.square(self.values.imag.T, order="C")
        by_component *= self.weights
        return by_component.T

    def images(self) -> Iterator["Samples"]:
        """Yield the samples and their mirror images. An integral over the whole gas is the mean over those."""
        yield self
        for signs in mirror_signs(len(self.points), self.even_axes)[1:]:
            derivatives = {axis: -pu if signs[axis] < 0 else pu for axis, pu in self.derivatives.items()}
            image = replace(self, points=self.points * signs[:, None], derivatives=derivatives, spectra={})
            vars(image)["masses"] = self.masses  # this fills the cached property, which a mirror does not change
            if set(self.derivatives).isdisjoint(self.even_axes):
                vars(image)["currents"] = self.currents
            yield image


def mirror_signs(dimension: int, even_axes: tuple[int, ...]) -> np.ndarray:
    """Return the factors on the coordinates that give each mirror image of a point. The first row is all ones."""
    return np.array(list(product(*((1, -1) if axis in even_axes else (1,) for axis in range(dimension)))))


@dataclass(frozen=True)
class Layout:
    """A layout describes vectors of `unknowns` reals, of which this rank has `size`."""

    size: int
    unknowns: int
    comm: MPI.Comm


class Space(ABC):
    """A space of functions is divided among the ranks.

    This rank has `owned` nodes, numbered from `first` on. Every rank must call the methods that sum over the ranks,
    interpolate, or need the values of other ranks.
    """

    grid: Grid | PlaneWaveGrid
    degree: int  # as a history records it: that of the elements, or 0
    even_axes: tuple[int, ...] = ()  # along these its functions are even, and it keeps only one half
    odd_axes: tuple[int, ...] = ()  # likewise for odd functions
    basis_name: ClassVar[str]
    orthonormal: ClassVar[bool]  # whether the mass matrix is the identity
    nodes_leave_out_walls: ClassVar[bool]  # if so, values that do not vanish towards a wall fall to zero within a cell

    def __init__(self, comm: MPI.Comm, owned: int, components: int) -> None:
        self.comm, self.owned, self.components = comm, owned, components
        self.width = 2 * components  # reals at a node
        self.offsets = np.cumsum([0, *comm.allgather(owned)])
        self.first = int(self.offsets[comm.rank])
        self.unknowns = self.width * int(self.offsets[-1])
        self.size = self.width * owned

    @property
    def points(self) -> tuple[int, ...] | None:
        """The points along each axis, if it is a grid of plane waves."""
        return None

    @property
    def whole_unknowns(self) -> int:
        """The unknowns that it would have without its mirror symmetries. Records know a space by that number."""
        return self.unknowns << len(self.even_axes + self.odd_axes)

    @property
    def paired(self) -> Layout:
        """The layout of two vectors that are solved for as one."""
        return Layout(2 * self.size, 2 * self.unknowns, self.comm)

    def checked(self, vector: np.ndarray) -> np.ndarray:
        """Return a vector as contiguous doubles for compiled code. Raise a ValueError if its size is wrong."""
        if vector.shape != (self.size,):
            raise ValueError(f"this space has vectors of {self.size} reals, not of shape {vector.shape}")
        return np.ascontiguousarray(vector, float)

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        """Return the Euclidean inner product of two vectors, without the mass matrix."""
        return self.sum(float(a @ b))

    def complex_dot(self, a: np.ndarray, b: np.ndarray) -> complex:
        """Return Σ āᵢbᵢ, with both vectors read as complex ones."""
        return self.sum(complex(np.vdot(a.view(complex), b.view(complex))))

    def sum[T](self, value: T) -> T:
        """Return the sum of a number or an array over the ranks."""
        if self.comm.size == 1:
            return value
        total = np.array(value, order="C")
        self.comm.Allreduce(MPI.IN_PLACE, total)
        return cast(T, total if total.ndim else total.item())

    def largest(self, values: np.ndarray) -> float:
        """Return the largest of the values on all ranks."""
        return max(self.comm.allgather(float(values.max(initial=-np.inf))))

    def interpolate(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return the interpolant of a function from (n, dimension) points to complex (n, components) values."""
        with collectively(self.comm):
            values = function(self.coordinates) if self.owned else np.zeros((0, self.components))
        return self.vector(values)

    def across_jumps(self, coefficient: Coefficient, key: str, *, real: bool) -> Coefficient:
        """Return a coefficient that may jump, in a form that the space can sample without moving the jump.

        A value that is not finite, or not `real` if that is asked, raises an InputError that names the `key`.
        """
        return coefficient

    def term_across_jumps(self, term: LinearTerm) -> LinearTerm:
        """Return a linear term whose coefficient has been through `across_jumps`, unless it multiplies a momentum."""
        if term.momentum is not None:
            return term
        return replace(term, coefficient=self.across_jumps(term.coefficient, f"model.{term.name}", real=not term.part))

    def vector(self, values: np.ndarray) -> np.ndarray:
        """Return the vector that has these complex values at the owned nodes."""
        return reals(values)

    def weighted(self, vector: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Return a vector with each component multiplied by its real factor."""
        return (vector.reshape(-1, self.width) * np.repeat(factors, 2)).ravel()

    def turned(self, vector: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """Return a vector with all components at each node multiplied by that node's phase factor."""
        return reals(vector.view(complex).reshape(-1, self.components) * phases[:, None])

    def unwinding(self, u: np.ndarray, residual: np.ndarray, least_gain: float) -> np.ndarray | None:
        """Return a smooth phase factor at each node that should lower the energy by `least_gain` or more, or None."""
        return None

    def aligning(self, u: np.ndarray, other: np.ndarray) -> np.ndarray | None:
        """Return phase factors that bring u nearest to another vector in each slice across one axis, if it can."""
        return None

    def nodal(self, vector: np.ndarray) -> np.ndarray:
        """Return a vector's complex values at the owned nodes, as (nodes, components)."""
        return vector.view(complex).reshape(-1, self.components)

    @property
    @abstractmethod
    def coordinates(self) -> np.ndarray:
        """The coordinates of the owned nodes, as (nodes, dimension)."""

    @abstractmethod
    def transfer(self, state: State) -> np.ndarray:
        """Return the interpolant of a state, which may be on any grid."""

    @abstractmethod
    def function(self, vector: np.ndarray) -> State:
        """Return a vector as a function that is whole on every rank, in memory of its own."""

    def packed(self, vector: np.ndarray, *, single: bool) -> PackedState:
        """Return a vector as a state to keep. `single` says that it is worth no more than single precision."""
        return self.function(vector)

    @abstractmethod
    def unresolved(self, vector: np.ndarray, transfers: Sequence[float] = ()) -> Unresolved:
        """Return the part of a vector that the space barely resolves.

        A lattice or a barrier may add the wave numbers in `transfers` to it, along each axis.
        """

    @abstractmethod
    def samples(
        self, vector: np.ndarray, derivatives: Iterable[int] = (), *, single: bool = False
    ) -> Iterator[Samples]:
        """Yield this rank's share of a rule that integrates the density, or a current, times a quadratic.

        The samples have the `derivatives` along these axes. `single` says that single precision is enough for those.
        """

    def sampled(self, fields: Fields, axes: Sequence[int], *, smooth: bool) -> list[np.ndarray]:
        """Return the values of some fields to use in an integral over the `samples`, as one array for each block.

        They vary along these `axes`. Unless they are known to be `smooth`, they may jump between two samples, and a
        space may filter them so that the integral stays accurate.
        """
        return [fields(samples.points) for samples in self.samples(np.zeros(self.size))]

    def peak_densities(self, vector: np.ndarray, blocks: list[Samples]) -> np.ndarray:
        """Return the highest density of each component of a vector, which has these samples."""
        peaks = [(abs(samples.values) ** 2).max(0, initial=0) for samples in blocks]
        peaks.append((abs(self.nodal(vector)) ** 2).max(0, initial=0))
        return np.max(self.comm.allgather(np.max(peaks, 0)), 0)

    def whole_lines(self, vector: np.ndarray, axes: Sequence[int]) -> tuple[PlaneWaveGrid, np.ndarray]:
        """Return a regular grid over the domain, and this rank's share of its lines, or planes, along these axes.

        The values are scaled so that their squares add up to the mass over all ranks.
        """
        state = on_regular_grid(self.function(vector))
        return state.grid, state.values * math.sqrt(state.grid.spacing.prod() / self.comm.size)

    @property
    @abstractmethod
    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """This rank's points (dimension, n) and weights of the rule by which the energy is integrated."""

    @abstractmethod
    def at_quadrature(self, vector: np.ndarray) -> np.ndarray:
        """Return a vector's complex values at those points, as (n, components)."""

    @abstractmethod
    def load(self, values: np.ndarray) -> np.ndarray:
        """Return the load vector of a function that has these complex values at those points."""

    @abstractmethod
    def transfer_within_walls(self, state: State) -> np.ndarray:
        """Return the interpolant of a state, with what little of it has reached a wall taken off smoothly."""

    @abstractmethod
    def edge_masses(self, vector: np.ndarray) -> np.ndarray:
        """Return this rank's part of the mass that the box would hold at the density of each side.

        The shape is (dimension, 2, components). That bounds what has passed the side, since it comes back at the other.
        It is zero along an axis that is periodic, or whose sines already follow a gas that bounces.
        """

    @property
    def packet_widths(self) -> np.ndarray:
        """The width of the narrowest packet along each axis, or infinity where none can pass through a side."""
        return np.full(self.grid.dimension, np.inf)

    def clearances(self, vector: np.ndarray, mass: float) -> np.ndarray:
        """Return how far all but this `mass` is from the sides along each axis, or infinity if they are closed."""
        return self.packet_widths

    @abstractmethod
    def slice_masses(self, vector: np.ndarray, count: int) -> np.ndarray:
        """Return each component's mass in so many equal slices across x, as (count, components)."""

"""Finite element spaces, shared out over the ranks.

A vector of a space is a flat real array with WIDTH entries for each node that the rank owns. Nodes on the
boundary have none, so no operator has rows for them, or the spurious eigenvalues that those would bring.
"""

from collections.abc import Callable
from functools import cached_property
from typing import cast

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.discretization.element import Element, Rule, gauss_rule, is_tensor
from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.discretization.grid import BoxGrid, Grid, blocks
from socbec_dolfinx.discretization.halo import Halo
from socbec_dolfinx.parallel import collectively, share
from socbec_dolfinx.problem.terms import COMPONENTS, WIDTH

BOUNDARY = -1  # in place of a global node number


def times_i(vector: np.ndarray) -> np.ndarray:
    return (1j * vector.view(complex)).view(float)


class Space:
    """This rank's `cells` of a grid, with the global numbers of their nodes; it owns `owned` nodes."""

    def __init__(
        self, grid: Grid, degree: int, comm: MPI.Comm, cells: np.ndarray, numbers: np.ndarray, owned: int
    ) -> None:
        self.grid, self.degree, self.comm, self.cells, self.owned = grid, degree, comm, cells, owned
        self.element = Element(grid.cell, degree)
        offsets = np.cumsum([0, *comm.allgather(owned)])
        self.unknowns, self.size = WIDTH * int(offsets[-1]), WIDTH * owned
        first = int(offsets[comm.rank])
        local = numbers - first
        foreign = ((local < 0) | (local >= owned)) & (numbers != BOUNDARY)
        ghosts, position = np.unique(numbers[foreign], return_inverse=True)
        local[foreign] = owned + position
        local[numbers == BOUNDARY] = owned + len(ghosts)
        self.nodes = np.ascontiguousarray(local, np.int32)  # owned first, then the rows of the halo
        self.global_numbers = np.concatenate([np.arange(first, first + owned), ghosts, [BOUNDARY]])
        self.halo = Halo(comm, offsets, ghosts, WIDTH)
        self._located: tuple[Grid, np.ndarray, np.ndarray] | None = None  # our nodes in another grid

    @cached_property
    def rule(self) -> Rule:
        """Exact for the quartic term on straight cells, and for the momentum terms on curved ones."""
        geometry = 0 if self.grid.affine else self.grid.dimension * self.grid.geometry_degree
        return gauss_rule(self.grid.cell, max(4 * self.degree, 2 * self.degree + geometry))

    @cached_property
    def linear_rule(self) -> Rule:
        """A cheaper rule that gives the same mass, derivative and constant terms."""
        return gauss_rule(self.grid.cell, 2 * self.degree) if self.grid.affine else self.rule

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return self.sum(float(a @ b))

    def complex_dot(self, a: np.ndarray, b: np.ndarray) -> complex:
        return self.sum(complex(np.vdot(a.view(complex), b.view(complex))))

    def sum[T](self, value: T) -> T:
        """Over the ranks, of a number or an array."""
        if self.comm.size == 1:
            return value
        total = np.array(value, order="C")
        self.comm.Allreduce(MPI.IN_PLACE, total)
        return cast(T, total if total.ndim else total.item())

    def sample(self, function: Callable[[np.ndarray], np.ndarray], rule: Rule) -> np.ndarray:
        """A real function of points (dimension, ...) at the quadrature points; shape (cells, points)."""
        values = np.empty((len(self.cells), len(rule.weights)))
        with collectively(self.comm):
            for block, points in self.grid.mapped(self.cells, rule.points):
                values[block] = function(points)
        return values

    @cached_property
    def coordinates(self) -> np.ndarray:
        """Of the owned nodes; shape (nodes, dimension)."""
        points = np.empty((len(self.global_numbers), self.grid.dimension))
        for block, images in self.grid.mapped(self.cells, self.element.nodes):
            points[self.nodes[block]] = images.transpose(1, 2, 0)
        return points[: self.owned]

    def interpolate(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The vector of a function from (n, dimension) points to complex (n, components) values."""
        with collectively(self.comm):
            values = function(self.coordinates) if self.owned else np.zeros((0, COMPONENTS))
        return np.ascontiguousarray(values, complex).view(float).ravel()

    def transfer(self, field: Field) -> np.ndarray:
        """The interpolant of a field on any grid."""
        if field.grid != self.grid:
            if self._located is None or self._located[0] != field.grid:
                self._located = (field.grid, *field.grid.locate(self.coordinates))
            return field.at(*self._located[1:]).view(float).ravel()
        values = np.empty((len(self.global_numbers), COMPONENTS), complex)
        nodes = [self.element.factor_nodes] * self.element.factors
        for block in blocks(len(self.cells), len(self.element.nodes)):
            cellwise = field.values[self.cells[block]]
            values[self.nodes[block]] = cellwise if field.degree == self.degree else field.element.at(cellwise, nodes)
        return values[: self.owned].view(float).ravel()

    def cell_values(self, vector: np.ndarray) -> np.ndarray:
        """The values at the nodes of this rank's cells; complex, of shape (cells, nodes, components)."""
        extended = np.concatenate([vector.reshape(-1, WIDTH), self.halo.fetch(vector)])
        return extended.take(self.nodes, 0).view(complex)

    def field(self, vector: np.ndarray) -> Field:
        """The whole function, on every rank."""
        mine = self.cell_values(vector)
        values = np.empty((self.grid.count, *mine.shape[1:]), complex)
        for rank, cells in enumerate(self.comm.allgather(self.cells)):
            part = mine if rank == self.comm.rank else np.empty((len(cells), *mine.shape[1:]), complex)
            self.comm.Bcast(part, rank)
            values[cells] = part
        return Field(self.grid, self.degree, values)


class BoxSpace(Space):
    """The nodes of a box form a lattice. Ranks own slabs across `axis`, which runs fastest in a vector."""

    grid: BoxGrid

    def __init__(self, grid: BoxGrid, degree: int, comm: MPI.Comm, axis: int = 0) -> None:
        self.axis = axis
        self.across = [other for other in range(grid.dimension) if other != axis]
        self.lattice_shape = [n * degree - 1 for n in grid.shape]
        self.lines = int(np.prod([self.lattice_shape[other] for other in self.across]))
        slab = share(grid.shape[axis], comm)
        stops = np.minimum(np.array(comm.allgather(slab.stop)) * degree, self.lattice_shape[axis])
        self.starts = np.concatenate([[0], stops])  # of each rank's piece of a line

        bricks = np.arange(np.prod(grid.shape)).reshape(grid.shape).take(slab, axis)
        parts = len(grid.corners)
        cells = (np.moveaxis(bricks, axis, -1).reshape(-1, 1) * parts + np.arange(parts)).ravel()
        owned = self.lines * int(self.starts[comm.rank + 1] - self.starts[comm.rank])
        super().__init__(grid, degree, comm, cells, self._numbers(grid, degree, slab, cells), owned)

    def _numbers(self, grid: BoxGrid, degree: int, slab: range, cells: np.ndarray) -> np.ndarray:
        """The global numbers of the cells' nodes, looked up in the slab's lattice with its boundary."""
        along = np.arange(slab.start * degree - 1, slab.stop * degree)
        owner = np.clip(np.searchsorted(self.starts, along, "right") - 1, 0, len(self.starts) - 2)
        start, length = self.starts[owner], np.diff(self.starts)[owner]
        line = np.arange(self.lines).reshape(*(self.lattice_shape[k] for k in self.across), 1)
        lattice = start * self.lines + line * length + along - start
        lattice[..., (along < 0) | (along == self.starts[-1])] = BOUNDARY
        lattice = np.pad(lattice, [(1, 1)] * len(self.across) + [(0, 0)], constant_values=BOUNDARY)

        strides = np.empty(grid.dimension, int)
        strides[[*self.across, self.axis]] = np.cumprod([1, *lattice.shape[:0:-1]])[::-1]
        brick, part = grid.bricks(cells)
        brick[:, self.axis] -= slab.start
        offsets = Element(grid.cell, degree).lattice @ grid.edges @ strides
        return lattice.ravel()[degree * (brick @ strides)[:, None] + offsets[part]]

    def axis_nodes(self, axis: int) -> np.ndarray:
        """The lattice's coordinates along an axis, without the two on the boundary."""
        local = Element("interval", self.degree).factor_nodes[:-1, 0]
        position = (np.arange(self.grid.shape[axis])[:, None] + local).ravel()[1:]
        return self.grid.bounds[axis][0] + self.grid.spacing[axis] * position

    def transfer(self, field: Field) -> np.ndarray:
        # Above degree 2 the inner nodes of a simplex are off the lattice.
        if field.grid == self.grid or not (is_tensor(self.grid.cell) or self.degree <= 2):
            return super().transfer(field)
        axes = [self.axis_nodes(axis) for axis in range(self.grid.dimension)]
        axes[self.axis] = axes[self.axis][self.starts[self.comm.rank] : self.starts[self.comm.rank + 1]]
        return np.ascontiguousarray(np.moveaxis(field.on_lattice(axes), self.axis, -2)).view(float).ravel()

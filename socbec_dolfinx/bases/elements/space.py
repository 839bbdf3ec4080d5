"""These finite element spaces are divided among the ranks.

A vector has no entries for nodes on the boundary, so no operator has rows for them, or the spurious eigenvalues
that those would bring.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.bases.blocks import blocks
from socbec_dolfinx.bases.elements.function import ElementFunction
from socbec_dolfinx.bases.elements.grid import BoxGrid, Grid
from socbec_dolfinx.bases.elements.halo import Halo
from socbec_dolfinx.bases.elements.reference import Element, Rule, apply_factors, gauss_rule, is_tensor
from socbec_dolfinx.bases.growth import Unresolved
from socbec_dolfinx.bases.space import Samples, Space, State
from socbec_dolfinx.parallel import collectively, share
from socbec_dolfinx.problem.settings import ELEMENTS

BOUNDARY = -1  # in place of a global node number
EDGE_LAYER = 0.05  # of the box: the density vanishes at a wall, so that of a side is the mean over such a layer


class ElementSpace(Space):
    """This is a space of Lagrange elements. It holds this rank's `cells` of a grid, and the numbers of their nodes."""

    grid: Grid
    basis_name = ELEMENTS
    orthonormal = False
    nodes_leave_out_walls = True

    def __init__(
        self,
        grid: Grid,
        degree: int,
        components: int,
        comm: MPI.Comm,
        cells: np.ndarray,
        numbers: np.ndarray,
        owned: int,
    ) -> None:
        super().__init__(comm, owned, components)
        self.grid, self.degree, self.cells, first = grid, degree, cells, self.first
        self.element = Element(grid.cell, degree)
        local = numbers - first
        foreign = ((local < 0) | (local >= owned)) & (numbers != BOUNDARY)
        ghosts, position = np.unique(numbers[foreign], return_inverse=True)
        local[foreign] = owned + position
        local[numbers == BOUNDARY] = owned + len(ghosts)
        self.nodes = np.ascontiguousarray(local, np.int32)  # owned first, then the rows of the halo
        self.global_numbers = np.concatenate([np.arange(first, first + owned), ghosts, [BOUNDARY]])
        self.halo = Halo(comm, self.offsets, ghosts, self.width)
        self._located: tuple[Grid, np.ndarray, np.ndarray] | None = None  # our nodes in another grid

    @cached_property
    def rule(self) -> Rule:
        """The rule that is exact for the quartic term on straight cells, and for momentum terms on curved ones."""
        geometry = 0 if self.grid.affine else self.grid.dimension * self.grid.geometry_degree
        return gauss_rule(self.grid.cell, max(4 * self.degree, 2 * self.degree + geometry))

    @cached_property
    def linear_rule(self) -> Rule:
        """A cheaper rule that gives the same mass, derivative and constant terms."""
        return gauss_rule(self.grid.cell, 2 * self.degree) if self.grid.affine else self.rule

    def sample(self, function: Callable[[np.ndarray], np.ndarray], rule: Rule) -> np.ndarray:
        """Return a real function of points (dimension, ...) at a rule's points, as (cells, points)."""
        values = np.empty((len(self.cells), len(rule.weights)))
        with collectively(self.comm):
            for block, points in self.grid.mapped(self.cells, rule.points):
                values[block] = function(points)
        return values

    @cached_property
    def coordinates(self) -> np.ndarray:
        points = np.empty((len(self.global_numbers), self.grid.dimension))
        for block, images in self.grid.mapped(self.cells, self.element.nodes):
            points[self.nodes[block]] = images.transpose(1, 2, 0)
        return points[: self.owned]

    def transfer(self, state: State) -> np.ndarray:
        function = state.on_elements()
        if function.grid != self.grid:
            if self._located is None or self._located[0] != function.grid:
                self._located = (function.grid, *function.grid.locate(self.coordinates))
            return function.at(*self._located[1:]).view(float).ravel()
        values = np.empty((len(self.global_numbers), self.components), complex)
        nodes = [self.element.factor_nodes] * self.element.factors
        for block in blocks(len(self.cells), len(self.element.nodes)):
            cellwise = function.values[self.cells[block]]
            if function.degree != self.degree:
                cellwise = function.element.at(cellwise, nodes)
            values[self.nodes[block]] = cellwise
        return values[: self.owned].view(float).ravel()

    def cell_values(self, vector: np.ndarray) -> np.ndarray:
        """Return a vector's complex values in this rank's cells, as (cells, nodes, components). All ranks call it."""
        extended = np.concatenate([vector.reshape(-1, self.width), self.halo.fetch(vector)])
        return extended.take(self.nodes, 0).view(complex)

    def function(self, vector: np.ndarray) -> ElementFunction:
        mine = self.cell_values(vector)
        values = np.empty((self.grid.count, *mine.shape[1:]), complex)
        for rank, cells in enumerate(self.comm.allgather(self.cells)):
            part = mine if rank == self.comm.rank else np.empty((len(cells), *mine.shape[1:]), complex)
            self.comm.Bcast(part, rank)
            values[cells] = part
        return ElementFunction(self.grid, self.degree, values)

    def unresolved(self, vector: np.ndarray, transfers: Sequence[float] = ()) -> Unresolved:
        """Measure, cell by cell, how far the state is from its interpolant of the next lower degree."""
        if self.degree == 1:
            return Unresolved([0.0], [2.0])
        element, rule, nodal = self.element, self.linear_rule, self.cell_values(vector)
        lower = Element(self.grid.cell, self.degree - 1)
        at_lower_nodes = element.at(nodal, [lower.factor_nodes] * lower.factors)
        rest = element.at(nodal, rule.factor_points) - lower.at(at_lower_nodes, rule.factor_points)
        weights = self.grid.volumes(self.cells, rule.points) * rule.weights
        return Unresolved([math.sqrt(self.sum(float((weights * (abs(rest) ** 2).sum(-1)).sum())))], [self.degree])

    def samples(
        self, vector: np.ndarray, derivatives: Iterable[int] = (), *, single: bool = False
    ) -> Iterator[Samples]:
        grid, nodal, d = self.grid, self.cell_values(vector), self.grid.dimension
        rule = gauss_rule(grid.cell, 2 * self.degree + 2) if grid.affine else self.rule
        if not len(self.cells):  # so that an idle rank adds zeros of the right shapes to the others' integrals
            nothing = np.zeros((0, self.components), complex)
            yield Samples(np.zeros((d, 0)), np.zeros(0), nothing, dict.fromkeys(derivatives, nothing))
        for block, points in grid.mapped(self.cells, rule.points):
            inverse, determinant = grid.metric(self.cells[block], rule.points)
            u = self.element.at(nodal[block], rule.factor_points)
            slopes = {axis: np.zeros_like(u) for axis in derivatives}
            for k in range(d if slopes else 0):
                in_the_cell = self.element.at(nodal[block], rule.factor_points, k)
                for axis in slopes.keys() & np.flatnonzero(inverse[..., k, :].any((0, 1))):
                    slopes[axis] += in_the_cell * inverse[..., k, axis, None]
            weights = (determinant * rule.weights).ravel()
            shape = (len(weights), self.components)
            momenta = {axis: -1j * slope.reshape(shape) for axis, slope in slopes.items()}
            yield Samples(points.reshape(d, -1), weights, u.reshape(shape), momenta)

    @cached_property
    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        grid, rule = self.grid, self.rule
        points = np.empty((grid.dimension, len(self.cells), len(rule.weights)))
        for block, images in grid.mapped(self.cells, rule.points):
            points[:, block] = images
        return points.reshape(grid.dimension, -1), (grid.volumes(self.cells, rule.points) * rule.weights).ravel()

    def at_quadrature(self, vector: np.ndarray) -> np.ndarray:
        return self.element.at(self.cell_values(vector), self.rule.factor_points).reshape(-1, self.components)

    def load(self, values: np.ndarray) -> np.ndarray:
        weighted = values * self.quadrature[1][:, None]
        tables = [self.element.factor_table(points)[0].T for points in self.rule.factor_points]
        by_cell = apply_factors(tables, weighted.reshape(len(self.cells), len(self.rule.weights), self.components))
        columns = by_cell.view(float).reshape(-1, self.width).T
        totals = np.stack([np.bincount(self.nodes.ravel(), real, len(self.global_numbers)) for real in columns], 1)
        load = totals[: self.owned].astype(float).ravel()
        self.halo.add(totals[self.owned :].astype(float), load)
        return load

    def transfer_within_walls(self, state: State) -> np.ndarray:
        return self.transfer(state.tapered([True] * self.grid.dimension))

    def edge_masses(self, vector: np.ndarray) -> np.ndarray:
        found = np.zeros((self.grid.dimension, 2, self.components))
        volume = np.diff(self.grid.extent).prod() / self.offsets[-1]  # of a node
        for axis in set(range(len(found))) - set(self.grid.periodic_axes):
            sides = self.grid.extent[axis]
            near = abs(self.coordinates[:, axis] - sides[:, None]) < EDGE_LAYER * np.ptp(sides)
            found[axis] = volume / EDGE_LAYER * near @ abs(self.nodal(vector)) ** 2
        return found

    def slice_masses(self, vector: np.ndarray, count: int) -> np.ndarray:
        edges = np.linspace(self.grid.extent[0, 0], self.grid.extent[0, 1], count + 1)
        found = np.zeros((count, self.components))
        for samples in self.samples(vector):
            if not len(samples.weights):
                continue
            x, index = np.unique(samples.points[0].round(12), return_inverse=True)
            for column, part in zip(found.T, samples.masses.T, strict=True):
                masses = np.bincount(index, part)
                column += np.diff(np.interp(edges, x, masses.cumsum() - masses / 2, 0, masses.sum()))
        return self.sum(found)


def free_nodes(cells: tuple[int, ...], degree: int, periodic_axes: tuple[int, ...]) -> list[int]:
    """Return the number of distinct nodes along each axis of a box, without those on its walls."""
    return [n * degree if axis in periodic_axes else n * degree - 1 for axis, n in enumerate(cells)]


class BoxSpace(ElementSpace):
    """The nodes of a box form a lattice. Ranks own slabs across `axis`, which runs fastest in a vector."""

    grid: BoxGrid

    def __init__(self, grid: BoxGrid, degree: int, components: int, comm: MPI.Comm, axis: int = 0) -> None:
        self.axis = axis
        self.across = [other for other in range(grid.dimension) if other != axis]
        self.lattice_shape = free_nodes(grid.shape, degree, grid.periodic_axes)
        self.lines = int(np.prod([self.lattice_shape[other] for other in self.across]))
        slab = share(grid.shape[axis], comm)
        stops = np.minimum(np.array(comm.allgather(slab.stop)) * degree, self.lattice_shape[axis])
        self.starts = np.concatenate([[0], stops])  # of each rank's piece of a line

        bricks = np.arange(np.prod(grid.shape)).reshape(grid.shape).take(slab, axis)
        parts = len(grid.corners)
        cells = (np.moveaxis(bricks, axis, -1).reshape(-1, 1) * parts + np.arange(parts)).ravel()
        owned = self.lines * int(self.starts[comm.rank + 1] - self.starts[comm.rank])
        super().__init__(grid, degree, components, comm, cells, self._numbers(grid, degree, slab, cells), owned)

    def _numbers(self, grid: BoxGrid, degree: int, slab: range, cells: np.ndarray) -> np.ndarray:
        """Return the global numbers of the cells' nodes, looked up in the slab's lattice with its boundary."""
        along = np.arange(slab.start * degree - 1, slab.stop * degree)
        along = along % self.starts[-1] if self.axis in grid.periodic_axes else along
        owner = np.clip(np.searchsorted(self.starts, along, "right") - 1, 0, len(self.starts) - 2)
        start = self.starts[owner]
        length = np.diff(self.starts)[owner]
        line = np.arange(self.lines).reshape(*(self.lattice_shape[k] for k in self.across), 1)
        lattice = start * self.lines + line * length + along - start
        lattice[..., (along < 0) | (along == self.starts[-1])] = BOUNDARY
        for place, axis in enumerate(self.across):
            pads = np.outer(np.arange(grid.dimension) == place, (1, 0) if axis in grid.periodic_axes else (1, 1))
            lattice = (
                np.pad(lattice, pads, "wrap")
                if axis in grid.periodic_axes
                else np.pad(lattice, pads, constant_values=BOUNDARY)
            )

        strides = np.empty(grid.dimension, int)
        strides[[*self.across, self.axis]] = np.cumprod([1, *lattice.shape[:0:-1]])[::-1]
        brick, part = grid.bricks(cells)
        brick[:, self.axis] -= slab.start
        offsets = Element(grid.cell, degree).lattice @ grid.edges @ strides
        return lattice.ravel()[degree * (brick @ strides)[:, None] + offsets[part]]

    def axis_nodes(self, axis: int) -> np.ndarray:
        """Return the nodes' coordinates along an axis, without those on a wall. A periodic axis has its last node."""
        local = Element("interval", self.degree).factor_nodes[:-1, 0]
        position = (np.arange(self.grid.shape[axis])[:, None] + local).ravel()[1:]
        position = np.append(position, self.grid.shape[axis])[: self.lattice_shape[axis]]
        return self.grid.bounds[axis][0] + self.grid.spacing[axis] * position

    def transfer(self, state: State) -> np.ndarray:
        # Above degree 2 the inner nodes of a simplex are off the lattice.
        if state.grid == self.grid or not (is_tensor(self.grid.cell) or self.degree <= 2):
            return super().transfer(state)
        axes = [self.axis_nodes(axis) for axis in range(self.grid.dimension)]
        axes[self.axis] = axes[self.axis][self.starts[self.comm.rank] : self.starts[self.comm.rank + 1]]
        return self.vector(np.moveaxis(state.on_lattice(axes), self.axis, -2))

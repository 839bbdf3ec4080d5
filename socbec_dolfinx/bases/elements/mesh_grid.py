"""This module makes the unstructured grids: the user's mesh, its subdivisions, and the disk."""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import permutations, product
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from socbec_dolfinx.bases.blocks import blocks
from socbec_dolfinx.bases.elements.grid import OUTSIDE, ROUNDING, BoxGrid, Grid
from socbec_dolfinx.bases.elements.reference import Element, is_tensor, lagrange, lattice_points
from socbec_dolfinx.parallel import share

# Newton's method inverts a cell's map in at most so many steps. Mildly curved cells need three or four.
NEWTON_STEPS = 12
# Nodes of the unit disk that are this close are merged. It is far above rounding and far below any spacing.
SAME_POINT = 1e-11
# Newton's iterates are kept within this distance of the reference cube. A point is given up once that leaves it less
# than the second share of its step.
NEWTON_MARGIN, STALLED_SHARE = 0.1, 0.01
# A curved cell is taken to stay within this multiple of its farthest node's distance from its centre. A smaller value
# could miss points near a curved face, and a larger one tries more cells.
BULGE = 1.2
MOST_REMEMBERED = 200_000  # points of a lattice whose cells are kept: more than a film's frame has, in at most 6 MB


@dataclass(frozen=True, eq=False)
class MeshGrid(Grid):
    """This is an unstructured grid, with nodes and cells as DOLFINx takes them. `degree` is that of its geometry."""

    nodes: np.ndarray
    cells: np.ndarray
    cell: str
    degree: int

    @property
    def count(self) -> int:
        return len(self.cells)

    @property
    def geometry_degree(self) -> int:
        return self.degree

    @property
    def affine(self) -> bool:
        return self.degree == 1 and (self.dimension == 1 or not is_tensor(self.cell))

    @property
    def extent(self) -> np.ndarray:
        return np.stack([self.nodes.min(0), self.nodes.max(0)], 1)

    @property
    def points(self) -> np.ndarray:
        return self.nodes

    def connectivity(self, cells: np.ndarray) -> np.ndarray:
        return self.cells[cells]

    @cached_property
    def _balls(self) -> tuple[KDTree, np.ndarray]:
        """The cells' centres, and radii within which they lie."""
        nodes = self.nodes[self.cells]
        centres = nodes.mean(1)
        return KDTree(centres), BULGE * np.linalg.norm(nodes - centres[:, None], axis=2).max(1)

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tree, radii = self._balls
        cells = np.full(len(points), OUTSIDE)
        reference = np.zeros(points.shape)
        # Try the nearest centre first, then the next, for as long as any cell could reach the point.
        open_points, tried = np.arange(len(points)), 0
        while len(open_points) and tried < self.count:
            ranks = list(range(tried + 1, min(2 * tried + 1, tried + 32, self.count) + 1))
            distances, nearest = tree.query(points[open_points], ranks)
            for distance, candidate in zip(distances.T, nearest.T, strict=True):
                ask = (cells[open_points] == OUTSIDE) & (distance <= radii[candidate])
                local, inside = self._pull_back(candidate[ask], points[open_points[ask]])
                found = open_points[ask][inside]
                cells[found] = candidate[ask][inside]
                reference[found] = local[inside]
            open_points = open_points[(cells[open_points] == OUTSIDE) & (distances[:, -1] <= radii.max())]
            tried = ranks[-1]
        return cells, reference

    def locate_lattice(self, axes: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Locate a lattice, or return the read-only answer that an equal grid has just found for it."""
        if math.prod(map(len, axes)) > MOST_REMEMBERED:
            return super().locate_lattice(axes)
        content = (self.cell, self.degree, self.nodes.tobytes(), self.cells.tobytes(), *(x.tobytes() for x in axes))
        return _located(_Lattice(content, self, axes))

    @cached_property
    def _offsets(self) -> np.ndarray:
        """Each cell's geometry nodes less its first one, which in a tensor cell have the first axis slowest."""
        cells = self.cells
        if is_tensor(self.cell):
            cells = cells[:, np.lexsort(lattice_points(self.cell, self.degree).T[::-1])]
        return np.ascontiguousarray(self.nodes[cells] - self.nodes[self.cells[:, :1]])

    def _map_and_slopes(self, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """Return the map and its first derivatives at one point in each cell, as (points, 1 + dimension, dimension).

        The map is measured from the cell's first node. A tensor cell is summed one axis at a time.
        """
        nodes = self._offsets.take(cells, 0)
        if not is_tensor(self.cell):
            return self.geometry_table(reference).transpose(1, 0, 2) @ nodes
        factor: Any = lagrange("interval", self.degree, "equispaced")
        order, sums = np.argsort(factor.points[:, 0]), nodes
        for axis, x in enumerate(reference.T):
            table = factor.tabulate(1, np.ascontiguousarray(x[:, None]))[..., 0].transpose(1, 0, 2).take(order, 2)
            sums = table[:, None] @ sums.reshape(len(x), 2**axis, self.degree + 1, -1)
        # Each binary digit of the middle index says whether an axis is differentiated.
        return sums.reshape(len(nodes), -1, self.dimension)[:, [0, *2 ** np.arange(self.dimension)[::-1]]]

    def _pull_back(self, cells: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each point's reference coordinates in its cell, by Newton's method, and whether it is inside."""
        reference = np.tile(lattice_points(self.cell, 1).mean(0), (len(points), 1))
        converged = np.zeros(len(points), bool)
        offsets = points - self.nodes[self.cells[cells, 0]]
        for block in blocks(len(points), math.isqrt(self.cells.shape[1]) * self.dimension):
            active = np.arange(block.start, block.stop)
            for _ in range(NEWTON_STEPS):
                image = self._map_and_slopes(cells[active], reference[active])
                image[:, 0] -= offsets[active]
                step = np.linalg.solve(image[:, 1:].transpose(0, 2, 1), image[:, 0, :, None])[..., 0]
                # The map means nothing far outside its cell, so a point that stays out there is given up.
                moved = np.clip(reference[active] - step, -NEWTON_MARGIN, 1 + NEWTON_MARGIN)
                travel, reference[active] = abs(moved - reference[active]).max(1), moved
                converged[active] = abs(step).max(1) < ROUNDING
                active = active[(travel > STALLED_SHARE * abs(step).max(1)) & ~converged[active]]
                if not len(active):
                    break
        far_face = reference.max(1) if is_tensor(self.cell) else reference.sum(1)
        return reference, converged & (reference.min(1) >= -ROUNDING) & (far_face <= 1 + ROUNDING)


@dataclass(frozen=True)
class _Lattice:
    """This is a lattice in a grid, which equals any other that has the same `content`."""

    content: tuple[object, ...]
    grid: MeshGrid = field(compare=False)
    axes: list[np.ndarray] = field(compare=False)


@lru_cache(maxsize=2)  # each snapshot is read with a grid of its own, and all are drawn at the same points
def _located(lattice: _Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells and the reference coordinates of a lattice's points, as read-only arrays."""
    cells, reference = Grid.locate_lattice(lattice.grid, lattice.axes)
    cells.flags.writeable = reference.flags.writeable = False
    return cells, reference


def dolfinx_mesh(grid: Grid, comm: MPI.Comm) -> Any:
    """Return the grid as a distributed DOLFINx mesh, whose `original_cell_index` holds our cell numbers."""
    import basix.ufl
    import dolfinx
    import ufl

    geometry = basix.ufl.element(
        "Lagrange", grid.cell, grid.geometry_degree, basix.LagrangeVariant.equispaced, shape=(grid.dimension,)
    )
    # All cells start on one rank: the graph partitioners fail when only some ranks have none.
    cells = grid.connectivity(np.arange(grid.count if comm.rank == 0 else 0)).astype(np.int64)
    points = share(len(grid.points), comm)
    return dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(geometry), grid.points[points.start : points.stop])


def dolfinx_space(mesh: Any, element: Element, shape: tuple[int, ...] | None = None) -> Any:
    """Return the DOLFINx function space of an element on a mesh, with values of this `shape`."""
    import basix.ufl
    import dolfinx

    variant = basix.LagrangeVariant.gll_warped
    return dolfinx.fem.functionspace(
        mesh, basix.ufl.element("Lagrange", element.cell, element.degree, variant, shape=shape)
    )


def subdivided(grid: MeshGrid, parts: int) -> MeshGrid:
    """Return the grid with each edge cut into `parts`. DOLFINx itself refines straight simplices only."""
    if parts == 1:
        return grid
    # The children's geometry nodes are the parent's equispaced nodes of this degree, which DOLFINx numbers.
    fine = Element(grid.cell, parts * grid.degree)
    mesh = dolfinx_mesh(grid, MPI.COMM_SELF)
    numbers = dolfinx_space(mesh, fine).dofmap.list[:, fine.basix_order]
    points = np.empty((numbers.max() + 1, grid.dimension))
    for block, images in grid.mapped(mesh.topology.original_cell_index, fine.lattice / fine.degree):
        points[numbers[block]] = images.transpose(1, 2, 0)
    cells = numbers[:, children(fine, grid.degree)].reshape(-1, grid.cells.shape[1])
    return MeshGrid(points, cells.astype(np.int64), grid.cell, grid.degree)


def children(element: Element, degree: int) -> np.ndarray:
    """Cut an element's cell into cells with a geometry of `degree`, and return the element's nodes in each."""
    d, nodes = element.dimension, lattice_points(element.cell, degree)
    origins = np.array(list(product(range(0, element.degree, degree), repeat=d)))
    if is_tensor(element.cell):
        lattice = origins[:, None] + nodes
    else:
        # In the coordinates sₖ = ξₖ + … + ξ_d the simplex is a union of the simplices of a cut-up cube.
        sums = np.tril(np.ones((d, d), int))
        cut = [origins[:, None] + (nodes @ sums)[:, order] for order in permutations(range(d))]
        lattice = np.rint(np.concatenate(cut) @ np.linalg.inv(sums)).astype(int)
        lattice = lattice[(lattice >= 0).all((1, 2))]
    numbers = np.empty([element.degree + 1] * d, int)
    numbers[tuple(element.lattice.T)] = np.arange(len(element.lattice))
    return numbers[tuple(np.moveaxis(lattice, -1, 0))]


def disk_grid(radius: float, across: int, cell: str, degree: int) -> MeshGrid:
    """Return a disk as a central square and four curved blocks, with about `across` cells on a diameter."""
    side, layers = disk_blocks(across)

    def block(shape: tuple[int, int]) -> np.ndarray:
        bricks = BoxGrid(((-1, 1), (0, 1)), shape, cell)
        reference = lattice_points(cell, degree) / degree
        return np.concatenate([x for _, x in bricks.mapped(np.arange(bricks.count), reference)], 1)

    s, t = block((side, side))
    square = (s + 1j * (2 * t - 1)) / 2
    s, t = block((side, layers))
    rim = (1 - t) * (1 + 1j * s) / 2 + t * np.exp(0.25j * np.pi * s)
    z = np.concatenate([square, *(rim * 1j**turn for turn in range(4))])
    points = np.stack([z.real, z.imag], -1).reshape(-1, 2)
    first = np.arange(len(points))
    pairs = KDTree(points).query_pairs(SAME_POINT, output_type="ndarray")
    np.minimum.at(first, pairs[:, 1], pairs[:, 0])
    kept, cells = np.unique(first, return_inverse=True)
    return MeshGrid(radius * points[kept], cells.reshape(z.shape), cell, degree)


def disk_blocks(across: int) -> tuple[int, int]:
    """Return the number of cells along a side of the disk's central square, and that of the layers around it."""
    return math.ceil(across / 2), math.ceil(across / 4)

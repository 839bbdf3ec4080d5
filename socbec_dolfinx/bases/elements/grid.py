"""A grid is the cells that cover a domain. Every rank holds all of it, and a space divides the work on it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np

from socbec_dolfinx.bases.blocks import blocks
from socbec_dolfinx.bases.elements.reference import DIMENSION, is_tensor, lagrange, lattice_points, product_points

OUTSIDE = -1  # the cell of a point that lies in none
ROUNDING = 1e-10  # how far, in reference coordinates, a point on a cell's face may seem to be beyond it


class Grid(ABC):
    """A grid has cells numbered from 0, each the image of the reference cell under a polynomial map."""

    cell: str
    periodic_axes: tuple[int, ...] = ()

    @property
    def dimension(self) -> int:
        """The dimension of the cells."""
        return DIMENSION[self.cell]

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of cells."""

    @property
    @abstractmethod
    def geometry_degree(self) -> int:
        """The degree of the cells' maps."""

    @property
    @abstractmethod
    def affine(self) -> bool:
        """Whether every cell's map is affine."""

    @property
    @abstractmethod
    def extent(self) -> np.ndarray:
        """The bounding box, as (dimension, 2)."""

    @property
    @abstractmethod
    def points(self) -> np.ndarray:
        """The coordinates of all geometry nodes, as (n, dimension)."""

    @abstractmethod
    def connectivity(self, cells: np.ndarray) -> np.ndarray:
        """Return the numbers of the geometry nodes of these cells, in Basix's order."""

    @abstractmethod
    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the cell of each of (n, dimension) points, or OUTSIDE, and the reference coordinates in it."""

    def locate_lattice(self, axes: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Locate all combinations of the coordinates in `axes`, with the first axis slowest."""
        return self.locate(product_points([x[:, None] for x in axes]))

    def geometry_table(self, reference: np.ndarray, derivatives: int = 1) -> np.ndarray:
        """Return the map's basis and, if asked for, its first derivatives, as (1 or 1 + dimension, points, nodes)."""
        element: Any = lagrange(self.cell, self.geometry_degree, "equispaced")
        return element.tabulate(derivatives, np.ascontiguousarray(reference))[..., 0]

    def mapped(self, cells: np.ndarray, reference: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield slices of `cells`, each with the images of the reference points, as (dimension, cells, points)."""
        table = np.ascontiguousarray(self.geometry_table(reference, 0)[0].T)
        for block in blocks(len(cells), len(reference)):
            yield block, np.ascontiguousarray(self.points[self.connectivity(cells[block])].transpose(2, 0, 1)) @ table

    def _jacobians(self, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """Return ∂xₐ/∂ξₖ as (cells, points, a, k). One point stands for all if the cells are affine."""
        table = self.geometry_table(reference[:1] if self.affine else reference)[1:]
        nodes = self.points[self.connectivity(cells)]
        return np.einsum("cna,kqn->cqak", nodes - nodes[:, :1], table, optimize=not self.affine)

    def volumes(self, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """Return |det ∂x/∂ξ| as (cells, points). One point stands for all if the cells are affine."""
        return abs(np.linalg.det(self._jacobians(cells, reference)))

    def metric(self, cells: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ∂ξₖ/∂xₐ as (cells, points, k, a), and the `volumes`."""
        jacobians = self._jacobians(cells, reference)
        return np.linalg.inv(jacobians), abs(np.linalg.det(jacobians))


@dataclass(frozen=True)
class BoxGrid(Grid):
    """A box is cut into equal bricks, numbered with the last axis fastest.

    For simplices, each brick is cut along its main diagonal.
    """

    bounds: tuple[tuple[float, float], ...]
    shape: tuple[int, ...]
    cell: str
    periodic_axes: tuple[int, ...] = ()

    geometry_degree = 1
    affine = True

    @property
    def count(self) -> int:
        return int(np.prod(self.shape, dtype=object)) * len(self.corners)

    @property
    def extent(self) -> np.ndarray:
        return np.array(self.bounds, float)

    @property
    def spacing(self) -> np.ndarray:
        """The width of a brick along each axis."""
        return np.diff(self.extent)[:, 0] / self.shape

    @cached_property
    def corners(self) -> np.ndarray:
        """The vertices, in {0, 1}ᵈ, of each cell of a brick; shape (cells in a brick, vertices, dimension)."""
        if is_tensor(self.cell):
            return lattice_points(self.cell, 1)[None]
        steps = np.eye(self.dimension + 1, self.dimension, dtype=int)
        orders = permutations(range(self.dimension))
        return np.array([steps[[self.dimension, *order]].cumsum(0) for order in orders])

    @cached_property
    def edges(self) -> np.ndarray:
        """The images of the reference axes in the unit brick; shape (cells in a brick, axis, dimension)."""
        vertices = lattice_points(self.cell, 1)
        return self.corners[:, [(vertices == unit).all(1).argmax() for unit in np.eye(self.dimension)]]

    @cached_property
    def points(self) -> np.ndarray:
        axes = [np.linspace(*side, n + 1) for side, n in zip(self.bounds, self.shape, strict=True)]
        return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, self.dimension)

    def bricks(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's brick by its index along each axis, as (cells, dimension), and its number in the brick."""
        brick, part = np.divmod(cells, len(self.corners))
        return np.stack(np.unravel_index(brick, self.shape), -1), part

    def connectivity(self, cells: np.ndarray) -> np.ndarray:
        brick, part = self.bricks(cells)
        strides = np.cumprod([1, *np.add(self.shape[:0:-1], 1)], dtype=int)[::-1]
        return (brick @ strides)[:, None] + (self.corners @ strides)[part]

    def volumes(self, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
        return np.full((len(cells), 1), self.spacing.prod())

    def metric(self, cells: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inverse = np.linalg.inv((self.edges * self.spacing).transpose(0, 2, 1))
        return inverse[cells % len(inverse), None], self.volumes(cells, reference)

    def locate_along(self, axis: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the index of the brick at each x along an axis, or OUTSIDE, and the place in it, from 0 to 1."""
        t = (x - self.bounds[axis][0]) / self.spacing[axis]
        t = t % self.shape[axis] if axis in self.periodic_axes else t
        inside = (t >= -ROUNDING) & (t <= self.shape[axis] + ROUNDING)
        t = np.where(inside, t, 0)
        index = np.clip(t.astype(int), 0, self.shape[axis] - 1)
        return np.where(inside, index, OUTSIDE), t - index

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        index, local = zip(*(self.locate_along(axis, x) for axis, x in enumerate(points.T)), strict=True)
        candidates = np.transpose(local) @ np.linalg.inv(self.edges)
        part = candidates.min(-1).argmax(0)
        cells = np.ravel_multi_index(index, self.shape, mode="clip") * len(self.edges) + part
        return np.where(np.min(index, 0) == OUTSIDE, OUTSIDE, cells), candidates[part, np.arange(len(points))]

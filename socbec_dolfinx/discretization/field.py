"""A finite element function that stands alone: whole on every rank, and free of any numbering of nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from socbec_dolfinx.discretization.element import Element, is_tensor, product_points
from socbec_dolfinx.discretization.grid import OUTSIDE, BoxGrid, Grid, blocks


@dataclass(frozen=True, eq=False)
class Field:
    """Complex values at the nodes of each cell, of shape (cells, nodes, components). Zero outside the grid."""

    grid: Grid
    degree: int
    values: np.ndarray

    @cached_property
    def element(self) -> Element:
        return Element(self.grid.cell, self.degree)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The values at (n, dimension) points; shape (n, components)."""
        return self.at(*self.grid.locate(points))

    def at(self, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """The values at points that the grid has located."""
        result = np.zeros((len(cells), self.values.shape[2]), complex)
        inside = np.flatnonzero(cells != OUTSIDE)
        for block in blocks(len(inside), self.values.shape[1]):
            chosen = inside[block]
            table = self.element.table(reference[chosen])[:, None]
            result[chosen] = (table @ self.values[cells[chosen]].view(float))[:, 0].view(complex)
        return result

    def on_lattice(self, axes: list[np.ndarray]) -> np.ndarray:
        """The values at all combinations of the coordinates in `axes`; shape (nx, [ny, [nz,]] components)."""
        grid = self.grid
        if not (isinstance(grid, BoxGrid) and is_tensor(grid.cell)):
            return self(product_points([x[:, None] for x in axes])).reshape(*map(len, axes), self.values.shape[2])
        d, nodes = grid.dimension, self.degree + 1
        values = self.values.view(float).reshape(*grid.shape, *[nodes] * d, -1)
        values = values.transpose(*(k + offset for k in range(d) for offset in (0, d)), 2 * d)
        values = values.reshape(*np.multiply(grid.shape, nodes), -1)
        for axis in np.argsort([len(x) / n for x, n in zip(axes, grid.shape, strict=True)], kind="stable"):
            index, local = grid.locate_along(axis, axes[axis])
            source = np.moveaxis(values, axis, 0)
            target = np.zeros((len(index), *source.shape[1:]))
            for brick in np.unique(index[index != OUTSIDE]):
                table = self.element.factor_table(local[index == brick, None])[0]
                target[index == brick] = np.tensordot(table, source[brick * nodes : (brick + 1) * nodes], 1)
            values = np.moveaxis(target, 0, axis)
        return np.ascontiguousarray(values).view(complex)

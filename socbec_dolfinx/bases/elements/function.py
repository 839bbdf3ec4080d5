"""A finite element function stands alone: it is whole on every rank, and needs no numbering of the nodes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from socbec_dolfinx.bases.blocks import blocks
from socbec_dolfinx.bases.elements.grid import OUTSIDE, BoxGrid, Grid
from socbec_dolfinx.bases.elements.reference import Element, is_tensor

# With fewer numbers than this to find in each brick, a loop over the bricks costs more than gathering their values.
FEWEST_PER_BRICK = 500
# Up to so many numbers at a node, one product with a matrix that is mostly zeros is quicker than one for each of many
# lines.
NARROW = 4
# Bricks of more bytes are rearranged half at a time. A copy of 40 MB needs fresh pages, which took up to 0.1 s.
LARGEST_COPY = 8e6
# A simplex counts for this share of its bounding box's width, since the boxes of neighbours overlap. It is a judgement.
SIMPLEX_WIDTH = 0.8


@dataclass(frozen=True, eq=False)
class ElementFunction:
    """A function is given by complex values at the nodes of each cell, as (cells, nodes, components).

    It is zero outside the grid.
    """

    grid: Grid
    degree: int
    values: np.ndarray

    @cached_property
    def element(self) -> Element:
        """The reference element."""
        return Element(self.grid.cell, self.degree)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the values at (n, dimension) points, as (n, components)."""
        return self.at(*self.grid.locate(points))

    def on_elements(self) -> "ElementFunction":
        """Return the function itself, which is on elements already."""
        return self

    def tapered(self, walls: list[bool]) -> "ElementFunction":
        """Return the function itself, which vanishes on its walls already."""
        return self

    @property
    def points(self) -> None:
        """None, since elements have no grid of plane waves."""

    def at(self, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """Return the values at points that `Grid.locate` has found, as (n, components)."""
        result = np.zeros((len(cells), self.values.shape[2]), complex)
        inside = np.flatnonzero(cells != OUTSIDE)
        for block in blocks(len(inside), self.values.shape[1]):
            chosen = inside[block]
            table = self.element.table(reference[chosen])[:, None]
            result[chosen] = (table @ self.values[cells[chosen]].view(float))[:, 0].view(complex)
        return result

    @property
    def nodes_along(self) -> np.ndarray:
        """About how many nodes span each axis of the bounding box."""
        grid = self.grid
        if isinstance(grid, BoxGrid):
            return np.multiply(grid.shape, self.degree)
        widths = np.ptp(grid.points[grid.connectivity(np.arange(grid.count))], axis=1)
        typical = np.median(widths, 0) * (1 if is_tensor(grid.cell) else SIMPLEX_WIDTH)
        return np.ceil(np.diff(grid.extent)[:, 0] / typical * self.degree).astype(int)

    def on_lattice(self, axes: list[np.ndarray]) -> np.ndarray:
        """Return the values at all combinations of the coordinates in `axes`, as (nx, [ny, [nz,]] components)."""
        grid = self.grid
        if not (isinstance(grid, BoxGrid) and is_tensor(grid.cell)):
            return self.at(*grid.locate_lattice(axes)).reshape(*map(len, axes), self.values.shape[2])
        if not all(map(len, axes)):
            return np.zeros((*map(len, axes), self.values.shape[2]), complex)
        d, nodes = grid.dimension, self.degree + 1
        located = [grid.locate_along(axis, x) for axis, x in enumerate(axes)]
        # A cut or a close-up needs few of the bricks, and copying all of them would be its main cost.
        spans = [range(index[index != OUTSIDE].min(initial=index.max() + 1), index.max() + 1) for index, _ in located]
        values = self.values.view(float).reshape(*grid.shape, *[nodes] * d, -1)
        values = values[tuple(slice(span.start, span.stop) for span in spans)]
        if values.nbytes > LARGEST_COPY and len(spans[0]) > 1:
            return np.concatenate([self.on_lattice([half, *axes[1:]]) for half in np.array_split(axes[0], 2)])
        values = values.transpose(*(k + offset for k in range(d) for offset in (0, d)), 2 * d)
        values = values.reshape(*(len(span) * nodes for span in spans), values.shape[-1])
        for axis in np.argsort([len(x) / max(len(span), 1) for x, span in zip(axes, spans, strict=True)]):
            (index, local), shape = located[axis], values.shape
            source = values.reshape(math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :]))
            table = self.element.factor_table(local[:, None])[0]
            values = _along_bricks(source, table, np.where(index == OUTSIDE, OUTSIDE, index - spans[axis].start))
            values = values.reshape(*shape[:axis], len(index), *shape[axis + 1 :])
        return values.view(complex)


def _along_bricks(source: np.ndarray, table: np.ndarray, bricks: np.ndarray) -> np.ndarray:
    """Return values at points along the middle index of `source`, which runs through the nodes of a row of bricks.

    For each point, `bricks` has its brick or OUTSIDE, and `table` has the basis there.
    """
    result = np.zeros((len(source), len(bricks), source.shape[2]))
    nodes, inside = table.shape[1], np.flatnonzero(bricks != OUTSIDE)
    by_brick = source.reshape(len(source), source.shape[1] // nodes, nodes, source.shape[2])
    if result.size < FEWEST_PER_BRICK * by_brick.shape[1]:
        for block in blocks(len(inside), nodes * result[:, 0].size):
            rows = inside[block]
            result[:, rows] = (table[rows, None] @ by_brick[:, bricks[rows]])[:, :, 0]
        return result
    width = source.shape[2]
    for brick in np.unique(bricks[inside]):
        rows = np.flatnonzero(bricks == brick)
        own = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
        if width <= NARROW and len(source) > nodes * width:
            wide = np.kron(table[rows].T, np.eye(width))
            result[:, own] = (by_brick[:, brick].reshape(len(source), -1) @ wide).reshape(len(source), -1, width)
        else:
            result[:, own] = table[rows] @ by_brick[:, brick]
    return result

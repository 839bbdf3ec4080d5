"""A state of the infinite gas is a short series of plane waves with equally spaced wave vectors."""

import math
from dataclasses import dataclass, replace

import numpy as np

from socbec_dolfinx.bases.elements.function import ElementFunction
from socbec_dolfinx.bases.elements.grid import BoxGrid
from socbec_dolfinx.bases.elements.reference import TENSOR_CELLS, Element
from socbec_dolfinx.bases.plane_waves.function import INTERPOLATION_DEGREE

SHOWN_PERIODS = 4  # in the window that pictures and files show
PHASE_PER_HALF_CELL = 2.5  # radians of the fastest wave that matters, which elements of degree 12 resolve well
MOST_CELLS = {1: 400, 2: 60, 3: 40}  # along an axis of the window, by dimension, which bounds its memory
FAINT = 1e-7  # an amplitude that does not matter to a picture


@dataclass(frozen=True, eq=False)
class Series:
    """The state u = Σₙ cₙ exp(i(k + nG)·x) of mean density 1, with `offset` k, `step` G and n from −M to M."""

    offset: np.ndarray
    step: np.ndarray
    coefficients: np.ndarray  # (2M + 1, components)

    @property
    def is_plane_wave(self) -> bool:
        """Whether it is one plane wave."""
        return len(self.coefficients) == 1

    @property
    def numbers(self) -> np.ndarray:
        """The number n of each wave."""
        return np.arange(len(self.coefficients)) - len(self.coefficients) // 2

    @property
    def momenta(self) -> np.ndarray:
        """The wave vector k + nG of each wave; shape (2M + 1, dimension)."""
        return self.offset + self.numbers[:, None] * self.step

    @property
    def weights(self) -> np.ndarray:
        """Each wave's share of the density."""
        return (abs(self.coefficients) ** 2).sum(1)

    @property
    def fastest(self) -> np.ndarray:
        """The highest wave number along each axis, among the waves that matter to a picture."""
        return abs(self.momenta[self.weights > FAINT**2]).max(0)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the values at points of shape (n, dimension), as (n, components)."""
        return np.exp(1j * points @ self.momenta.T) @ self.coefficients

    def periodic_part(self, phases: np.ndarray) -> np.ndarray:
        """Return u without its factor exp(ik·x), at these values of G·x; shape (n, components)."""
        return np.exp(1j * np.outer(phases, self.numbers)) @ self.coefficients

    def widened(self, count: int) -> "Series":
        """Return the same state with so many more waves, all zero, on each side."""
        return replace(self, coefficients=np.pad(self.coefficients, [(count, count), (0, 0)]))

    def window(self) -> BoxGrid:
        """Return a mesh around the origin that spans a few periods, and resolves the waves that matter."""
        d = len(self.offset)
        wave_number = np.linalg.norm(self.offset if self.is_plane_wave else self.step)
        length = SHOWN_PERIODS * 2 * math.pi / (wave_number if wave_number > 1e-3 else 2 * math.pi)
        cells = np.clip(np.ceil(self.fastest * length / PHASE_PER_HALF_CELL / 2), 1, MOST_CELLS[d])
        return BoxGrid(((-length / 2, length / 2),) * d, tuple(cells.astype(int).tolist()), TENSOR_CELLS[d])

    def on_elements(self, grid: BoxGrid) -> ElementFunction:
        """Return the series' interpolant on this mesh."""
        element = Element(grid.cell, INTERPOLATION_DEGREE)
        corners = grid.points[grid.connectivity(np.arange(grid.count))[:, 0]]
        # A wave is its phase at a cell's corner times one table.
        table = np.exp(1j * (element.nodes * grid.spacing) @ self.momenta.T)
        return ElementFunction(
            grid, INTERPOLATION_DEGREE, table @ (np.exp(1j * corners @ self.momenta.T)[..., None] * self.coefficients)
        )

"""The preconditioner on boxes: the inverse of the part of H that separates, with no sparse factorisation.

Across the space's main axis it is fast diagonalisation. Along that axis each mode leaves a banded problem,
which keeps the spin: its spin-orbit coupling, Rabi coupling and detuning are inverted exactly.
"""

import ctypes
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.linalg.lapack import zpbtrf

from socbec_dolfinx.discretization.element import Element, gauss_rule, product_points
from socbec_dolfinx.discretization.space import BoxSpace
from socbec_dolfinx.errors import SolverError
from socbec_dolfinx.operators.axis_modes import Modes, axis_modes
from socbec_dolfinx.operators.compiler import library
from socbec_dolfinx.problem.terms import COMPONENTS, WIDTH, Term, spin_matrix, spin_orbit_matrices

BIN_RATIO = 1.25  # modes whose energies differ by less than this share one banded factorisation
SAMPLES = {1: 1, 2: 33, 3: 13}  # along each other axis, in the search for the potential's lowest value
SINGLE_PRECISION_NODES = 200  # above this the dense transforms are the larger cost; they need few digits


class _Axis:
    """The one-dimensional element along an axis, and the lower envelope of the local terms along it."""

    def __init__(self, space: BoxSpace, axis: int, terms: list[Term]) -> None:
        grid, self.degree = space.grid, space.degree
        self.cells, h = grid.shape[axis], grid.spacing[axis]
        rule = gauss_rule("interval", 2 * self.degree + 2)
        self.basis, derivative = Element("interval", self.degree).factor_table(rule.points, 1)
        self.weights = h * rule.weights
        self.mass = self.basis.T * self.weights @ self.basis
        self.kinetic = derivative.T * self.weights @ derivative / (2 * h**2)
        self.momentum = -1j * self.basis.T * self.weights @ derivative / h

        count = SAMPLES[grid.dimension] if any(term.constant is None for term in terms) else 1
        axes = [lo + (hi - lo) * (np.arange(count)[:, None] + 0.5) / count for lo, hi in grid.bounds]
        axes[axis] = grid.bounds[axis][0] + h * (np.arange(self.cells)[:, None] + rule.points.T).reshape(-1, 1)
        points = product_points(axes).T.reshape(-1, *map(len, axes))
        local = spin_matrix(terms, np.moveaxis(points, axis + 1, 1).reshape(len(axes), len(axes[axis]), -1))
        # The lowest diagonal and the weakest coupling: a preconditioner that is too soft costs the least.
        size = np.where(np.eye(COMPONENTS), local.real, abs(local))
        self.local = np.take_along_axis(local, size.argmin(1, keepdims=True), 1)[:, 0]

    def weighted(self, values: np.ndarray) -> np.ndarray:
        """Cell matrices (cells, i, j, ...) of a coefficient (points, ...)."""
        products = np.einsum("q,qi,qj->ijq", self.weights, self.basis, self.basis)
        return np.moveaxis(np.tensordot(products, values.reshape(self.cells, -1, *values.shape[1:]), (2, 1)), 2, 0)

    def matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """The dense Hamiltonian and mass of the spinless problem."""
        diagonal = np.einsum("qss->qs", self.local).real
        cells = self.kinetic + self.weighted((diagonal - diagonal.min(0)).min(1))
        stiffness, mass = np.zeros((2, *[self.cells * self.degree + 1] * 2))
        for cell, matrix in enumerate(cells):
            block = (slice(cell * self.degree, (cell + 1) * self.degree + 1),) * 2
            stiffness[block] += matrix
            mass[block] += self.mass
        return stiffness[1:-1, 1:-1], mass[1:-1, 1:-1]

    def banded(self, cells: np.ndarray) -> np.ndarray:
        """Hermitian cell matrices (cells, i, j, s, t) assembled in LAPACK's lower band storage."""
        size, step = COMPONENTS * (self.degree + 1), COMPONENTS * self.degree
        matrices = np.broadcast_to(cells, (self.cells, *cells.shape[1:])).transpose(0, 1, 3, 2, 4)
        matrices = matrices.reshape(self.cells, size, size)
        band = np.zeros((size, self.cells * step + COMPONENTS), complex)
        for column in range(size):
            band[: size - column, column::step][:, : self.cells] += matrices[:, column:, column].T
        return np.asfortranarray(band[:, COMPONENTS:-COMPONENTS])


class SeparablePreconditioner:
    """Approximates (H − e₀ + shift)⁻¹, where e₀ is the lowest eigenvalue of H."""

    def __init__(self, space: BoxSpace, terms: list[Term], resolution: float) -> None:
        """`resolution` is how closely e₀ has to be found."""
        self.space, comm = space, space.comm
        energies = np.zeros(1)
        self._modes: list[Modes] = []
        large = any(space.lattice_shape[axis] > SINGLE_PRECISION_NODES for axis in space.across)
        self._precision = np.float32 if large else np.float64
        self._solve = library(Path(__file__).with_name("banded.c"), COMPONENTS=COMPONENTS, SINGLE=int(large)).solve
        self._solve.argtypes, self._solve.restype = [ctypes.c_int64] * 3 + [ctypes.c_void_p] * 5, None
        for axis in space.across:
            self._modes.append(axis_modes(*_Axis(space, axis, terms).matrices(), self._precision))
            energies = np.add.outer(energies, self._modes[-1].energies).ravel()
        # Dealt out in turn, every rank gets the same mix of energies.
        order = np.argsort(energies, kind="stable")
        dealt = [order[rank :: comm.size] for rank in range(comm.size)]
        self._order, self._line_counts = np.concatenate(dealt), np.array([len(lines) for lines in dealt])
        self._restore = np.argsort(self._order)
        self._energies = energies[order]

        line, identity = _Axis(space, space.axis, terms), np.eye(COMPONENTS)
        spin_orbit = spin_orbit_matrices(terms, space.grid.dimension)[space.axis]
        uniform = np.multiply.outer(line.kinetic, identity) + np.multiply.outer(line.momentum, spin_orbit)
        self._mass = line.banded(np.multiply.outer(line.mass, identity)[None])
        self._line = line.banded(uniform + line.weighted(line.local))
        bound = np.linalg.eigvalsh(line.local).min() - np.linalg.norm(spin_orbit, 2) ** 2 / 2
        self._line -= self._lowest(bound - resolution, resolution) * self._mass

    def _lowest(self, below: float, resolution: float) -> float:
        """Just under the line's lowest eigenvalue: the last shift at which Cholesky's method succeeds."""
        step, growth = resolution, 4.0
        while step >= resolution and below + step > below:
            if zpbtrf(self._line - (below + step) * self._mass, lower=1)[1] == 0:
                below += step
                step *= growth
            else:
                step, growth = step / 2, 0.5
        return below

    def shifted(self, shift: float) -> Callable[[np.ndarray], np.ndarray]:
        comm, energies, (band, size) = self.space.comm, self._energies + shift, self._line.shape
        _, firsts = np.unique(np.floor(np.log(energies / shift) / np.log(BIN_RATIO)), return_index=True)
        edges = np.append(firsts, len(energies))
        factors = np.empty((len(firsts), size, band), complex)
        for factor, energy in zip(factors, np.sqrt(energies[edges[:-1]] * energies[edges[1:] - 1]), strict=True):
            factor.T[:], failed = zpbtrf(self._line + energy * self._mass, lower=1, overwrite_ab=1)
            if failed:
                raise SolverError("the preconditioner is not positive definite: the model's scales are too far apart")
        starts = (edges - comm.rank + comm.size - 1) // comm.size
        order = self._order if comm.size == 1 else np.arange(starts[-1])
        scratch = np.empty(8 * size)

        def apply(load: np.ndarray) -> np.ndarray:
            lines = self._to_lines(self._across(load, forward=True))
            arrays = (starts, order, factors, lines, scratch)
            self._solve(size, self.space.degree, len(factors), *(array.ctypes.data for array in arrays))
            return self._across(self._to_slab(lines), forward=False).astype(float, copy=False).ravel()

        return apply

    def _across(self, values: np.ndarray, *, forward: bool) -> np.ndarray:
        """Between nodes and modes, along each axis but the main one."""
        outer = 1
        for modes in self._modes:
            size = len(modes.energies)
            stacked = values.reshape(outer, size, values.size // (outer * size))
            values = modes.forward(stacked) if forward else modes.backward(stacked)
            outer *= size
        return values.reshape(outer, values.size // outer) if self._modes else values[None].copy()

    def _to_lines(self, slab: np.ndarray) -> np.ndarray:
        """From a piece of every line to the whole of this rank's lines."""
        comm = self.space.comm
        if comm.size == 1:
            return slab
        ordered = slab.take(self._order, 0)
        count, widths = self._line_counts[comm.rank], WIDTH * np.diff(self.space.starts)
        received = np.empty(count * widths.sum(), slab.dtype)
        comm.Alltoallv([ordered, self._line_counts * slab.shape[1]], [received, count * widths])
        pieces = np.split(received, count * np.cumsum(widths[:-1]))
        return np.concatenate([p.reshape(count, w) for p, w in zip(pieces, widths, strict=True)], 1)

    def _to_slab(self, lines: np.ndarray) -> np.ndarray:
        comm = self.space.comm
        if comm.size == 1:
            return lines
        widths = WIDTH * np.diff(self.space.starts)
        sent = np.empty(lines.size, self._precision)
        for start, width in zip(WIDTH * self.space.starts[:-1], widths, strict=True):
            piece = sent[len(lines) * start : len(lines) * (start + width)]
            piece.reshape(len(lines), width)[:] = lines[:, start : start + width]
        slab = np.empty((self.space.lines, widths[comm.rank]), self._precision)
        comm.Alltoallv([sent, len(lines) * widths], [slab, self._line_counts * widths[comm.rank]])
        return slab.take(self._restore, 0)

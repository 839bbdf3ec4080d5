"""The flows into which an evolution on plane waves splits: at the points, and along the lines of each axis."""

import ctypes
from pathlib import Path

import numpy as np

from socbec_dolfinx.discretization.plane_waves.space import WaveSpace
from socbec_dolfinx.operators.compiler import Integer, Pointer, address, library
from socbec_dolfinx.operators.node import Lanes
from socbec_dolfinx.operators.plane_waves.lines import Lines
from socbec_dolfinx.parallel import collectively
from socbec_dolfinx.problem.interactions import Interactions

KEPT_TABLES = 24


class _Flow(ctypes.Structure):
    _fields_ = (
        ("interactions", Pointer),
        ("strength", ctypes.c_double),
        ("uniform", Pointer),
        ("count", Integer),
        ("arrays", Pointer * 3),
    )


def _couples(matrices: np.ndarray) -> bool:
    return bool(np.triu(matrices, 1).any())


class PointFlow:
    """Of the interactions, a uniform matrix, and varying terms that have these `spins`."""

    def __init__(self, space: WaveSpace, spins: list[np.ndarray], *, mixing: bool) -> None:
        self._space, self._lanes = space, Lanes(space.components)
        with collectively(space.comm):
            self._compiled = library(Path(__file__).with_suffix(".c"), WIDTH=space.width, MIXING=int(mixing))
        self._matrices = np.array([self._lanes.matrix(spin) for spin in spins])
        self._coupled = mixing or any(map(_couples, spins))
        self._given: Interactions | None = None
        self._none = self._lanes.matrix(np.zeros((space.components,) * 2))

    def __call__(
        self,
        u: np.ndarray,
        time: float,
        uniform: np.ndarray | None,
        varying: list[tuple[float, np.ndarray]],
        interactions: Interactions,
        dilution: float,
    ) -> None:
        """In place. Each of the `varying` terms has a weight and a field."""
        if interactions is not self._given:
            self._given, self._packed = interactions, self._lanes.interactions(interactions)
        matrix = self._none if uniform is None else self._lanes.matrix(uniform)
        weights, fields = np.array([w for w, _ in varying], float), np.array([f.ctypes.data for _, f in varying], int)
        arrays = tuple(map(address, (self._matrices, weights, fields)))
        flow = _Flow(
            address(self._packed[0]), 1 / dilution / self._space.scale**2, address(matrix), len(fields), arrays
        )
        coupled = Integer(self._coupled or (uniform is not None and _couples(uniform)))
        self._compiled.flow(ctypes.byref(flow), Integer(self._space.owned), ctypes.c_double(time), coupled, address(u))


class LineFlow:
    """Of ½p² + Sp + L along one axis, with uniform matrices S and L. It is exact."""

    def __init__(self, space: WaveSpace, axis: int) -> None:
        self._space, self._lines, self._lanes = space, Lines(space, axis, np.float64), Lanes(space.components)
        self._traded = space.comm.size > 1 and axis == space.grid.dimension - 1
        self._kinetic = space.grid.wave_numbers(axis)[self._lines.order] ** 2 / 2
        self._momenta = space.grid.momenta(axis)[self._lines.order]
        self._symbol: np.ndarray | None = None

    def set_matrices(self, spin_orbit: np.ndarray, local: np.ndarray) -> None:
        if not np.array_equal(self._symbol, symbol := self._momenta[:, None, None] * spin_orbit + local):  # type: ignore[arg-type]
            self._symbol, self._bands = symbol, np.linalg.eigh(symbol) if symbol.any() else None
            self._tables: dict[float, np.ndarray] = {}

    def _table(self, time: float) -> np.ndarray:
        """A matrix for each wave, or a complex number if the spin plays no part."""
        if (key := float(f"{time:.13e}")) not in self._tables:
            if len(self._tables) > KEPT_TABLES:
                self._tables.clear()
            table = np.exp(-1j * key * self._kinetic) / len(self._kinetic)
            if self._bands:
                levels, states = self._bands
                phases = table[:, None] * np.exp(-1j * key * levels)
                table = self._lanes.matrix(states * phases[:, None] @ states.conj().swapaxes(1, 2))
            self._tables[key] = table
        return self._tables[key]

    def __call__(self, u: np.ndarray, time: float, shifts: np.ndarray | None) -> np.ndarray:
        """It may overwrite u. Each line is also moved along itself by its entry of `shifts`."""
        lines = self._space.to_lines(u) if self._traded else u
        self._lines.propagate(lines, self._table(time), self._momenta, shifts)
        return self._space.to_slab(lines) if self._traded else lines

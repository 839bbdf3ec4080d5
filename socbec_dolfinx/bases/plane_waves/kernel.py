"""A product on plane waves takes one pass over the points, and one over the lines of each axis.

Each term with a momentum is a sum over the axes, so no product needs a transform along all of them at once.
"""

import ctypes
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from socbec_dolfinx.bases.compiled.compiler import Integer, Pointer, address, library
from socbec_dolfinx.bases.compiled.node import SUMS, Lanes, Product, Shift
from socbec_dolfinx.bases.elements.reference import product_points
from socbec_dolfinx.bases.plane_waves.gauge import Gauge
from socbec_dolfinx.bases.plane_waves.lines import Lines
from socbec_dolfinx.bases.plane_waves.mixing import Mixing
from socbec_dolfinx.bases.plane_waves.space import PlaneWaveSpace
from socbec_dolfinx.bases.space import reals
from socbec_dolfinx.parallel import collectively
from socbec_dolfinx.terms.kinds.contact import Interactions
from socbec_dolfinx.terms.kinds.one_body import LinearTerm


class _Local(ctypes.Structure):
    """This is the struct `Local` of points.c."""

    _fields_ = (("uniform", Pointer * 3), ("count", Integer), ("varying", Pointer * 2))


@dataclass(frozen=True)
class Hamiltonian:
    """These are terms packed for points.c and, by axis, for lines.c. `arrays` keeps alive what they point into."""

    local: _Local
    symbols: dict[int, list[Pointer]]
    gauges: dict[int, Gauge]  # the symbol of a sine axis is stated in its gauge
    arrays: list[np.ndarray | None]
    mixing: Mixing | None


class PlaneWaveKernel:
    """This is the compiled `Kernel` of a space of plane waves."""

    def __init__(self, space: PlaneWaveSpace) -> None:
        self.space, self._lanes = space, Lanes(space.components)
        self._lines = [Lines(space, axis, np.float64) for axis in range(space.grid.dimension)]
        with collectively(space.comm):
            self._points = library(Path(__file__).with_name("points.c"), WIDTH=space.width)

    def sample(self, term: LinearTerm) -> np.ndarray | None:
        """Return a varying coefficient at the points, or None for a constant.

        That of a term with a momentum is constant along the momentum's axis, and is returned for each line.
        """
        if term.constant is not None:
            return None
        space, axis = self.space, term.momentum
        with collectively(space.comm):
            if axis is None:
                return term.values(space.coordinates.T)
            assert term.spinless
            across = [x[:1, None] if k == axis else x[:, None] for k, x in enumerate(space.axes)]
            across[-1] = space.axis(axis)[:1, None] if axis == len(across) - 1 else across[-1]
            values = term.values(product_points(across).T)
            return values[space.lines] if axis == len(across) - 1 else values

    def pack(
        self,
        terms: list[tuple[LinearTerm, np.ndarray | None]],
        interactions: Interactions | None = None,
        *,
        kinetic: bool = False,
    ) -> Hamiltonian:
        """Pack terms with their sampled coefficients for `apply`. Those that act in the same way are summed."""
        space, zero = self.space, np.zeros((self.space.components,) * 2)

        def uniform(momentum: int | None) -> np.ndarray:
            return sum((t.constant * t.spin for t, field in terms if t.momentum == momentum and field is None), zero)

        def spinless(momentum: int | None) -> np.ndarray | None:
            fields = [field for t, field in terms if t.momentum == momentum and field is not None and t.spinless]
            return np.sum(fields, 0) if fields else None

        varying = [(t, field) for t, field in terms if field is not None and not t.spinless]
        scaled = interactions and replace(interactions, strengths=interactions.strengths / space.scale**2)
        quartic, squares = self._lanes.interactions(scaled)
        arrays = [
            quartic,
            self._lanes.matrix(uniform(None)),
            spinless(None),
            np.array([self._lanes.matrix(term.spin) for term, _ in varying]),
            np.ascontiguousarray(np.transpose([field for _, field in varying])),
        ]
        local = _Local(tuple(map(address, arrays[:3])), len(varying), tuple(map(address, arrays[3:])))
        symbols, gauges = {}, {}
        for axis, lines in enumerate(self._lines):
            spin = uniform(axis)
            drift = spinless(axis)
            points = len(lines.order)
            if kinetic and (gauge := space.gauge(axis, spin, drift)):
                gauges[axis], spin, drift = gauge, zero, None
            if kinetic or spin.any() or drift is not None:
                symbol = [
                    lines.kinetic / points if kinetic else np.zeros(points),
                    lines.momenta / points,
                    self._lanes.matrix(spin) if spin.any() else None,
                    drift,
                ]
                symbols[axis] = [address(array) for array in symbol]
                arrays += symbol
        mixing = Mixing(space, scaled) if scaled and scaled.mixing else None
        return Hamiltonian(local, symbols, gauges, [*arrays, squares], mixing)

    def moved(
        self, hamiltonian: Hamiltonian, given: list[np.ndarray], eigenvalue: float, scale: float, step: float
    ) -> Product:
        """Return A(w)w, w and the quartic integrals for w = scale × (u + step × d), without a transform.

        `given` lists u, its residual, d and (E''(u) − eigenvalue)d. The interactions must not mix the components.
        """
        space, given = self.space, list(map(self.space.checked, given))
        results = (np.empty(space.size), np.empty(space.size), np.zeros(SUMS))
        numbers = map(ctypes.c_double, (eigenvalue, scale, step))
        pointers = (Pointer * 4)(*map(address, given))
        local = ctypes.byref(hamiltonian.local)
        self._points.move(local, Integer(space.owned), *numbers, pointers, *map(address, results))
        return Product(results[1], results[0], space.sum(results[2]))

    def apply(
        self,
        hamiltonian: Hamiltonian | None,
        u: np.ndarray,
        v: np.ndarray,
        shift: Shift = 0.0,
        *,
        hessian: bool = False,
        mass: bool = False,
        sums: bool = False,
    ) -> Product:
        """Return (A(u) − shift)v, or with `hessian` (E''(u) − shift)v, for u of unit mass."""
        space, totals = self.space, np.zeros(SUMS if sums else 0)
        u, v = space.checked(u), space.checked(v)
        if hamiltonian is None:
            return Product(totals, v, totals)
        load = np.empty(space.size)
        vectors = map(address, (u, v, load, totals if sums else None))
        self._points.apply(
            ctypes.byref(hamiltonian.local), Integer(space.owned), self._lanes.shifts(shift), Integer(hessian), *vectors
        )
        if hamiltonian.mixing:
            hamiltonian.mixing.add(u, v, load, totals if sums else None, hessian=hessian)
        for axis, symbol in hamiltonian.symbols.items():
            if gauge := hamiltonian.gauges.get(axis):
                w = gauge.into(space.shaped(v))
                gauged_load = reals(-gauge.lowering * w)
                self._differentiate(axis, symbol, reals(w), gauged_load)
                load += reals(gauge.out_of(space.shaped(gauged_load)))
            else:
                self._differentiate(axis, symbol, v, load)
        return Product(load, v if mass else totals[:0], space.sum(totals) if sums else totals)

    def _differentiate(self, axis: int, symbol: list[Pointer], v: np.ndarray, load: np.ndarray) -> None:
        """Add an axis's differential operator, applied to v, to the load in place."""
        lines = self._lines[axis]
        if self.space.comm.size == 1 or lines is not self._lines[-1]:
            lines.differentiate(symbol, v, load, add=True)
        else:
            load += self.space.through_lines(v, lambda whole: lines.differentiate(symbol, whole, whole, add=False))

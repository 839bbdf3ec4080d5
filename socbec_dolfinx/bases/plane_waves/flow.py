"""A splitting on plane waves alternates these two flows: one at the points, and one along the lines of an axis."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np

from socbec_dolfinx.bases.compiled.compiler import Integer, Pointer, address, library
from socbec_dolfinx.bases.compiled.node import Lanes
from socbec_dolfinx.bases.density_terms import DensityTerms
from socbec_dolfinx.bases.plane_waves.lines import Lines
from socbec_dolfinx.bases.plane_waves.space import PlaneWaveSpace
from socbec_dolfinx.parallel import collectively
from socbec_dolfinx.terms.kinds.contact import Interactions

# An axis keeps about so many propagators, one for each length of time. A step needs several, so a much smaller cache
# would compute them anew in each step.
KEPT_TABLES = 24
# These bound the exponent of a damped wave's factor, as precision.h does in double precision. The lower keeps clear of
# slow denormal numbers, and the upper limits the growth in the stages of a splitting that run backwards.
EXPONENTS = (-40, 2)


def decay(exponents: np.ndarray) -> np.ndarray:
    """Return exp(−exponents), with the argument clipped to the `EXPONENTS`."""
    return np.exp(np.clip(-exponents, *EXPONENTS))


class _Flow(ctypes.Structure):
    """This is the struct `Flow` of flow.h."""

    _fields_ = (
        ("interactions", Pointer),
        ("strength", ctypes.c_double),
        ("uniform", Pointer),
        ("count", Integer),
        ("arrays", Pointer * 3),
    )


class PointFlow:
    """This is the flow of the interactions and of the terms that act at a point.

    Those terms are given by their spin matrices. Some are `uniform`, and some are `varying` in space.
    """

    def __init__(
        self,
        space: PlaneWaveSpace,
        uniform: list[np.ndarray],
        varying: list[np.ndarray],
        precision: type,
        *,
        mixing: bool,
    ) -> None:
        self._space = space
        self._lanes = Lanes(space.components)
        shape = (-1, space.components, space.components)
        with collectively(space.comm):
            macros = {"WIDTH": space.width, "MIXING": int(mixing), "SINGLE": int(precision is np.float32)}
            self._compiled = self._compile(macros)
        self._mixing, self._couples = mixing, [bool(np.triu(spin, 1).any()) for spin in uniform + varying]
        self.couples_components = mixing or any(self._couples)
        parts, self._matrices = (self._lanes.matrix(np.reshape(spins, shape)) for spins in (uniform, varying))
        self._parts = parts[:, :-1]
        self._sum = np.zeros(parts.shape[1])
        self._sum.view(np.int64)[-1] = np.bitwise_or.reduce(parts.view(np.int64)[:, -1])  # the diagonals in use
        self._weights = np.zeros(len(varying))
        self._fields = np.zeros(len(varying), int)
        arrays = tuple(map(address, (self._matrices, self._weights, self._fields)))
        self._flow = _Flow(None, 0, address(self._sum), len(varying), arrays)
        self._given: Interactions | None = None  # the last that were packed

    def _compile(self, macros: dict[str, int]) -> ctypes.CDLL:
        return library(Path(__file__).with_suffix(".c"), **macros)

    def set_terms(
        self, uniform: list[float], varying: list[tuple[float, np.ndarray]], interactions: Interactions, dilution: float
    ) -> None:
        """Set the terms that act from now on.

        Each `uniform` term has a weight, and each `varying` one a weight and a field. The interactions are divided by
        the `dilution`.
        """
        if interactions is not self._given:
            self._given, self._packed = interactions, self._lanes.interactions(interactions)
            self._flow.interactions = address(self._packed[0])
        self._flow.strength = 1 / dilution / self._space.scale**2
        if uniform:
            self._sum[:-1] = np.dot(uniform, self._parts)
        self._varying = varying  # which keeps the fields alive
        for k, (weight, field) in enumerate(varying):
            self._weights[k], self._fields[k] = weight, field.ctypes.data
        weights = [*uniform, *(weight for weight, _ in varying)]
        self._coupled = Integer(self._mixing or any(compress(weights, self._couples)))

    def __call__(self, u: np.ndarray, time: float) -> None:
        """Advance u in place by a `time`."""
        size = Integer(self._space.owned)
        self._compiled.flow(ctypes.byref(self._flow), size, ctypes.c_double(time), self._coupled, address(u))

    def follow_density_terms(self, u: np.ndarray, terms: DensityTerms, time: float) -> None:
        """Advance u in place by density terms alone. They keep the densities, so that is exact."""
        u.view(complex)[:] *= np.exp(-1j * time * terms.at(u).mean_fields).ravel()

    @contextmanager
    def following(self, u: np.ndarray) -> Iterator[None]:
        """Enclose a run of steps on u. This flow needs nothing before or after them."""
        yield


class LineFlow:
    """This is the exact flow of ½p² + (S + a)p + L along one axis.

    S and L are uniform matrices, and a is a drift for each line. Along a sine axis, L must be zero unless S and a are.
    With `damping` γ the time is multiplied by 1 − iγ, and the state is right up to a factor.
    """

    def __init__(
        self, space: PlaneWaveSpace, axis: int, spin_orbit: np.ndarray, precision: type, damping: float
    ) -> None:
        self._damping = damping
        self._space, self._axis, self._spin_orbit, self._single = space, axis, spin_orbit, precision is np.float32
        self._lanes = Lanes(space.components)
        self._lines = Lines(space, axis, precision)
        self._sines = space.grid.has_sines(axis)
        self._gauge = space.gauge(axis, spin_orbit, None)
        self._within_slab = axis < space.grid.dimension - 1 or space.comm.size == 1
        self._symbol = np.zeros(0, complex)

    def set_local(self, local: np.ndarray) -> None:
        """Set the matrix L, and diagonalise the symbol anew if that has changed."""
        spin_orbit = np.zeros_like(self._spin_orbit) if self._sines else self._spin_orbit  # sines have S in the gauge
        symbol = self._lines.momenta[:, None, None] * spin_orbit + local
        if not np.array_equal(self._symbol, symbol):
            self._symbol = symbol
            self._bands = np.linalg.eigh(symbol) if symbol.any() else None
            self._tables: dict[float, np.ndarray] = {}

    @property
    def band_width(self) -> float:
        """The difference between the highest and the lowest frequency of the flow."""
        return float(np.ptp(self._lines.kinetic[:, None] + (self._bands[0] if self._bands else 0)))

    def _table(self, time: float) -> np.ndarray:
        """Return the propagator of each wave number: a matrix, or a complex number if the spin plays no part."""
        if time not in self._tables:
            if len(self._tables) > KEPT_TABLES:
                self._tables.clear()
            kinetic = self._lines.kinetic
            if self._bands:
                levels, states = self._bands
                factors = self._factors(kinetic[:, None] + levels, time) / len(kinetic)
                table = self._packed(states * factors[:, None] @ states.conj().swapaxes(1, 2))
            else:
                table = self._factors(kinetic, time) / len(kinetic)
            self._tables[time] = table
        return self._tables[time]

    def _factors(self, energies: np.ndarray, time: float) -> np.ndarray:
        """Return the factor by which a wave of each energy is multiplied. The lowest one is not damped."""
        phases = np.exp(-1j * time * energies)
        return phases * decay(self._damping * time * (energies - energies.min())) if self._damping else phases

    def _packed(self, matrices: np.ndarray) -> np.ndarray:
        """Return a matrix for each wave number in the form that `Lines.propagate` takes."""
        if not self._single:
            return self._lanes.matrix(matrices)
        by_column = matrices.swapaxes(1, 2).astype(np.complex64)
        return np.repeat(by_column[:, :, None], self._lines.group, 2)

    def __call__(self, u: np.ndarray, time: float, shifts: np.ndarray | None) -> None:
        """Advance u in place by a `time`. `shifts` are the drifts of this rank's lines, times that time."""
        space, gauge = self._space, self._gauge
        if self._sines and shifts is not None:
            gauge = space.gauge(self._axis, self._spin_orbit, shifts / time)
        if not gauge:
            return self._propagate(u, time, shifts)
        values = u.view(np.complex64 if self._single else complex).reshape(*space.shape, space.components)
        values[:] = gauge.into(values)
        self._propagate(u, time, None)
        values[:] = gauge.out_of(values * np.exp((1j + self._damping) * time * gauge.lowering))

    def _propagate(self, u: np.ndarray, time: float, shifts: np.ndarray | None) -> None:
        """Apply the propagator to u in place, without any gauge."""
        propagate = partial(self._lines.propagate, table=self._table(time), shifts=shifts, damping=self._damping)
        if self._within_slab:
            propagate(u)
        elif (found := self._space.through_lines(u, propagate)) is not u:
            u[:] = found

"""This frame expands and falls with a released gas, so that a small grid covers the gas at all times.

Along each free axis, x = X(t) + b(t)(ξ − X(0)) and u = exp(iẊ(x − X) + iḃ(x − X)²/2b) φ(ξ)/√b. Then φ feels p²/2b², a
lens of strength b b̈, and the interactions over the product of the b. That is exact for any b; the one here is that of a
cloud which keeps its shape. With the Raman beams off, φ is in the laboratory's frame: u also has exp(2ik₀xFz).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from socbec_dolfinx.bases.plane_waves.grid import PlaneWaveGrid
from socbec_dolfinx.bases.plane_waves.packed import PackedFunction
from socbec_dolfinx.bases.space import PackedState, Samples
from socbec_dolfinx.terms.spin import magnetic_numbers


@dataclass(frozen=True)
class Expansion:
    """An expansion is the frame at one time. Each array has an entry for each axis."""

    scale: np.ndarray  # b
    rate: np.ndarray  # ḃ
    focusing: np.ndarray  # b b̈
    clock: np.ndarray  # ∫ dt/b²
    origin: np.ndarray  # X(0)
    centre: np.ndarray  # X
    velocity: np.ndarray  # Ẋ
    k0: float

    def placed(self, envelope: PackedState) -> PackedFunction:
        """Return φ at its true places and with its true densities, but without the frame's phases."""
        assert isinstance(envelope, PackedFunction)
        grid = envelope.grid
        bounds = self.placed_points(grid.extent)
        placed = PlaneWaveGrid(tuple(map(tuple, bounds.tolist())), grid.shape, grid.periodic_axes)
        return replace(envelope, grid=placed, values=envelope.values / math.sqrt(self.scale.prod()))

    def placed_points(self, points: np.ndarray) -> np.ndarray:
        """Return the true places of the frame's points (dimension, n)."""
        return self.centre[:, None] + self.scale[:, None] * (points - self.origin[:, None])

    def placed_samples(self, samples: Samples) -> Samples:
        """Return samples of φ as those of the gas: at its true places, with its true densities and momenta.

        The values and their derivatives both lack the frame's phases.
        """
        root, derivatives = math.sqrt(self.scale.prod()), {}
        values = samples.values / root
        for axis, pu in samples.derivatives.items():
            flow = self.velocity[axis] + self.rate[axis] * (samples.points[axis, :, None] - self.origin[axis])
            twist = 2 * self.k0 * magnetic_numbers(values.shape[1]) * (axis == 0)
            derivatives[axis] = pu / (root * self.scale[axis]) + (flow + twist) * values
        points = self.placed_points(samples.points)
        return Samples(points, samples.weights * root**2, values, derivatives, samples.even_axes)

    def phases(self, points: np.ndarray, components: int) -> np.ndarray:
        """Return the frame's phase factors at true places (..., dimension), as (..., components)."""
        offsets = points - self.centre
        common = offsets @ self.velocity + offsets**2 @ (self.rate / self.scale / 2)
        return np.exp(1j * (common[..., None] + 2 * self.k0 * points[..., :1] * magnetic_numbers(components)))


@dataclass(frozen=True)
class ExpandingFrame:
    """This frame follows a cloud from the time `start` to `end`. The lists describe it at the start, by axis."""

    start: float
    end: float
    axes: list[int]  # the free ones
    k0: float
    centre: list[float]
    velocity: list[float]
    slope: list[float]  # of the potential
    variance: list[float]
    pressure: float  # the interactions' energy per particle

    def _accelerations(self, scale: np.ndarray) -> np.ndarray:
        """Return b̈ along each axis, from the quantum pressure and the interactions.

        It is zero unless the axis is free.
        """
        variance = np.array(self.variance)
        free = np.isin(np.arange(len(scale)), self.axes)
        forces = 1 / (4 * variance * scale**3) + self.pressure / (scale * scale.prod())
        return np.where(free, forces / variance, 0.0)

    @cached_property
    def _solution(self) -> Any:
        """The function of time that gives b, ḃ and ∫ dt/b², integrated almost to rounding."""
        from scipy.integrate import solve_ivp

        def rates(_: float, given: np.ndarray) -> np.ndarray:
            scale, rate = given.reshape(3, -1)[:2]
            return np.concatenate([rate, self._accelerations(scale), scale**-2])

        first = np.repeat([1.0, 0, 0], len(self.centre))
        return solve_ivp(rates, (self.start, self.end), first, "DOP853", dense_output=True, rtol=1e-13, atol=1e-14).sol

    @cached_property
    def at(self) -> Callable[[float], Expansion]:
        """The function from a time to its `Expansion`. It is cached, since a step asks for each moment repeatedly."""
        return lru_cache(8)(self._at)

    def _at(self, t: float) -> Expansion:
        scale, rate, clock = self._solution(t).reshape(3, -1)
        since = t - self.start
        origin, velocity, slope = map(np.array, (self.centre, self.velocity, self.slope))
        centre = origin + velocity * since - slope * since**2 / 2
        focusing = scale * self._accelerations(scale)
        return Expansion(scale, rate, focusing, clock, origin, centre, velocity - slope * since, self.k0)

"""This is the grid of a basis of plane waves, which has sines along any axis between walls."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from socbec_dolfinx.bases.plane_waves.gauge import Gauge
from socbec_dolfinx.terms.spin import spin_operators

type SineAxes = tuple[tuple[int, tuple[float, ...]], ...]  # axes, each with its spin-orbit coupling by Fx, Fy and Fz


@dataclass(frozen=True)
class PlaneWaveGrid:
    """A grid has its points at the centres of equal bricks, so that none lies on a wall.

    Functions on it are periodic. With an even number of points, the Nyquist mode is a cosine and carries no momentum.
    Along the `sine_axes`, functions are sums of sines from wall to wall instead, in the gauge of the spin-orbit
    coupling.
    """

    bounds: tuple[tuple[float, float], ...]
    shape: tuple[int, ...]
    periodic_axes: tuple[int, ...] = ()  # the axes that really are periodic; the others have walls
    sine_axes: SineAxes = ()

    @property
    def dimension(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def extent(self) -> np.ndarray:
        """The bounds of the box, as (dimension, 2)."""
        return np.array(self.bounds, float)

    @cached_property
    def lengths(self) -> np.ndarray:
        """The length of the box along each axis."""
        return np.diff(self.extent)[:, 0]

    @property
    def spacing(self) -> np.ndarray:
        """The distance between the points along each axis."""
        return self.lengths / self.shape

    def axis(self, axis: int) -> np.ndarray:
        """Return the coordinates of the points along an axis."""
        return self.bounds[axis][0] + self.spacing[axis] * (np.arange(self.shape[axis]) + 0.5)

    @property
    def points(self) -> np.ndarray:
        """All of its points, as (dimension, n)."""
        axes = np.ix_(*map(self.axis, range(self.dimension)))
        return np.reshape(np.broadcast_arrays(*axes), (self.dimension, -1))

    def wave_numbers(self, axis: int) -> np.ndarray:
        """Return the wave numbers along an axis, in the order of NumPy's transforms."""
        return 2 * np.pi * np.fft.fftfreq(self.shape[axis], self.spacing[axis])

    def momenta(self, axis: int) -> np.ndarray:
        """Return the wave numbers as a first derivative sees them, with zero for the Nyquist mode."""
        is_nyquist = 2 * np.arange(self.shape[axis]) == self.shape[axis]
        return np.where(is_nyquist, 0.0, self.wave_numbers(axis))

    def has_sines(self, axis: int) -> bool:
        """Return whether an axis is a sine axis."""
        return axis in dict(self.sine_axes)

    def unfolded(self, axis: int) -> "PlaneWaveGrid":
        """Return a grid on which functions are periodic along this axis. A sine axis is doubled for that."""
        if not self.has_sines(axis):
            return self
        bounds, shape = list(self.bounds), list(self.shape)
        bounds[axis] = (bounds[axis][0], bounds[axis][1] + self.lengths[axis])
        shape[axis] = 2 * shape[axis]
        return PlaneWaveGrid(tuple(bounds), tuple(shape))

    def gauged(self, axis: int, values: np.ndarray, place: int) -> np.ndarray:
        """Return values in the gauge of an axis, whose points run along this `place` among their indices."""
        gauge = self._gauge(axis, self.axis(axis), values, place)
        return gauge.into(values) if gauge else values

    def ungauged(self, axis: int, x: np.ndarray, values: np.ndarray, place: int) -> np.ndarray:
        """Return values out of the gauge of an axis. They may be at any coordinates x along it."""
        gauge = self._gauge(axis, x, values, place)
        return gauge.out_of(values) if gauge else values

    def _gauge(self, axis: int, x: np.ndarray, values: np.ndarray, place: int) -> Gauge | None:
        """Return the gauge of an axis at the coordinates x, or None unless it is a sine axis with a coupling."""
        if not any(coupling := dict(self.sine_axes).get(axis, ())):
            return None
        spin = np.tensordot(coupling, spin_operators(values.shape[-1]), 1)
        return Gauge(spin, x.reshape(-1, *[1] * (values.ndim - place - 2)))

    def power(self, axis: int, values: np.ndarray, place: int, *, even: bool = False) -> np.ndarray:
        """Return the power spectrum of values along an axis, which is at this `place` among their indices.

        Of an `even` function, the values are those on the positive half of the axis.
        """
        from scipy import fft

        count = self.shape[axis]
        values = self.gauged(axis, values, place)
        stacked = values.reshape(
            math.prod(values.shape[:place]), values.shape[place], math.prod(values.shape[place + 1 :])
        )
        transform = fft.dct if even else fft.dst if self.has_sines(axis) else fft.fft
        amplitudes = transform(stacked, axis=1, norm="ortho").view(float)
        power = np.einsum("okr,okr->k", amplitudes, amplitudes)
        if self.has_sines(axis):  # the sines of j − ½ and of j periods both count for j periods
            return np.bincount(np.minimum(np.arange(count) // 2 + 1, count // 2), power, count)
        return np.pad(power, (0, count - len(power)))


def tail(amounts: np.ndarray) -> np.ndarray:
    """Return, for each j, the sum of the `amounts` over the modes with j or more periods.

    The amounts are given for each wave number of an axis, in the order of NumPy's transforms.
    """
    periods = np.minimum(np.arange(len(amounts)), len(amounts) - np.arange(len(amounts)))
    return np.bincount(periods, amounts)[::-1].cumsum()[::-1]

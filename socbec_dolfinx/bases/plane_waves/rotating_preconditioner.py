"""In a fast rotation, the preconditioner inverts the kinetic energy in the rotating frame, T = ½(p − A)².

The flow A = Ω(−y, x) is far faster at the rim than any wave that matters there, so the free particle's ½p² would be
wrong by orders of magnitude. No transform makes T diagonal, but its exponential splits exactly into factors that each
act along the lines of one axis. With the components Π of p − A, and B = 2Ω, Mehler's formula is

    exp(−τT) = exp(−a Πx²/2) exp(−b Πy²/2) exp(−a Πx²/2) exp(−τ pz²/2),    a = tanh(τB/2)/B,    b = sinh(τB)/B.

A sum of two or three such exponentials is within a factor of two of the inverse.
"""

import math

import numpy as np

from socbec_dolfinx.bases.compiled.scaling import Linear, Scaled
from socbec_dolfinx.bases.plane_waves.lines import Lines
from socbec_dolfinx.bases.plane_waves.space import PlaneWaveSpace

# 1/(x + 1) is taken for the sum of exp(−x/(WIDTH·RATIOᵐ))/RATIOᵐ over m. A larger ratio saves terms, but the sum sags
# between them. With these two, its largest and its least ratio to 1/(x + 1) differ by a factor of 2.
RATIO, WIDTH = 12.0, 1.5
LEAST_EXPONENT = -20  # smaller factors would leave denormal numbers in single precision, which are slow


class RotatingPreconditioner:
    """This applies functions of T above its lowest Landau level, alike to all components and in single precision."""

    precision = np.float32

    def __init__(self, space: PlaneWaveSpace, drifts: list[np.ndarray], rotation: float) -> None:
        """The `drifts` are −Ax and −Ay for this rank's lines along x and along y, and `rotation` is Ω."""
        self.space = space
        self._cyclotron_frequency = 2 * abs(rotation)  # B
        self._lines = [Lines(space, axis, self.precision, walls=False) for axis in range(space.grid.dimension)]
        self._energies = []  # along each axis, as (group, row, line)
        for axis, lines in enumerate(self._lines):
            drift = np.broadcast_to(drifts[axis] if axis < 2 else 0.0, lines.count)[lines.grouped]
            energies = lines.kinetic[:, None] + drift * (lines.momenta[:, None] + drift / 2)
            self._energies.append(energies.astype(self.precision))
        self._highest = sum(map(space.largest, self._energies)) / 2

    def shifted(self, shift: float, heights: np.ndarray) -> Linear:
        """Return an approximation of (H − e₀ + shift)⁻¹. `heights` are the potential above its floor at each node."""
        roots = np.sqrt(shift / np.maximum(heights, shift))[:, None]
        inverse = self._sum_of_exponentials(shift, self._highest, 1.0, constant=1 / (shift + self._highest))
        return Scaled(self.space, inverse, self.precision, roots)

    def difference(self, low: float, high: float, weight: float = 1.0) -> Linear:
        """Return an approximation of (T + low)⁻¹ − (T + high)⁻¹, times a weight."""
        return self._sum_of_exponentials(low, high, weight)

    def _sum_of_exponentials(self, low: float, high: float, weight: float, constant: float = 0.0) -> Linear:
        """Return the weighted exponentials for the energies from `low` to `high`, plus a multiple of the identity."""
        count = max(round(math.log(high / low, RATIO)), 1)
        terms = [self._exponential(1 / (WIDTH * energy), weight / energy) for energy in low * RATIO ** np.arange(count)]

        def apply(slab: np.ndarray) -> np.ndarray:
            total = self.precision(constant) * slab
            for term in terms:
                total += term(slab.copy())
            return total

        return apply

    def _exponential(self, time: float, weight: float) -> Linear:
        """Return the map weight × exp(−time (T − Ω)), which overwrites its argument."""
        space, angle = self.space, time * self._cyclotron_frequency
        times = [math.tanh(angle / 2) / self._cyclotron_frequency, math.sinh(angle) / self._cyclotron_frequency, time]
        weights = [1.0, weight * math.exp(angle / 2), 1.0]
        identity, tables = np.eye(space.components, dtype=np.complex64)[:, None], []
        for axis, energies in enumerate(self._energies):
            factors = np.exp(np.maximum(-times[axis] * energies, LEAST_EXPONENT)) * (weights[axis] / space.counts[axis])
            tables.append(np.ascontiguousarray(factors[:, :, None, :, None] * identity, np.complex64))

        def along(axis: int, slab: np.ndarray) -> np.ndarray:
            lines = self._lines[axis]
            if lines is self._lines[-1]:
                return space.through_lines(slab, lambda whole: lines.filter(whole, tables[axis]))
            lines.filter(slab, tables[axis])
            return slab

        def apply(slab: np.ndarray) -> np.ndarray:
            for axis in (*range(len(tables)), 0):  # x acts first and last, as in Mehler's formula
                slab = along(axis, slab)
            return slab

        return apply

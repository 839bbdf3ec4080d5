"""This extrapolates bands to the centre of a zone, and reads off the speeds of sound and a roton."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from socbec_dolfinx.excitations.bloch_path import Line
from socbec_dolfinx.excitations.dispersion_record import Roton
from socbec_dolfinx.excitations.policy import LONG_WAVES
from socbec_dolfinx.solvers.bloch import Bands, Bloch
from socbec_dolfinx.solvers.subspace import FREQUENCY_ROUNDING

SAMPLES = np.arange(1, 6)  # the long waves, in steps from the centre of a zone
EXTRAPOLATION = np.array([4, -6, 4, -1, 0])  # the weights that give the cubic through four samples at the centre
FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1])  # the weights that give its error, from the fifth sample
# At half the step, a quadratic band that is this low relative to the model's energy would be lost in rounding.
LOWEST_FREQUENCY = 5 * FREQUENCY_ROUNDING
SMOOTH_SPIN = 1e-2  # a spin that extrapolates with a larger error, which a colour would show, is not extrapolated
ROTON_SCAN = 201  # a plane wave's bands cost little, so its roton is looked for at no fewer wave numbers than this
ROUNDING = 1e-9  # a Bloch vector's part that is this small beside the first step of the long waves is taken for zero
END_SLACK = 0.01  # a dip this share of its bracket beyond a corner is at the corner; the eigen-solver's noise moves it


@dataclass(frozen=True)
class _LongWaves:
    """These are samples of the bands on one side of a zone's centre, where the gapless ones cannot be computed."""

    step: float
    samples: list[Bands]

    @property
    def frequencies(self) -> np.ndarray:
        """The frequencies, as (sample, band)."""
        return np.array([bands.frequencies for bands in self.samples])

    @property
    def gapless(self) -> np.ndarray:
        """Whether each band tends to zero at the centre."""
        return abs(EXTRAPOLATION @ self.frequencies) < LONG_WAVES.gapless_share * abs(self.frequencies[0])

    @property
    def slopes(self) -> np.ndarray:
        """The phase velocities of the gapless bands, as (sample, band)."""
        return (self.frequencies / (self.step * SAMPLES[:, None]))[:, self.gapless]

    @property
    def gap_errors(self) -> np.ndarray:
        """The extrapolation's error in each band's frequency at the centre."""
        return np.where(self.gapless, 0.0, abs(FOURTH_DIFFERENCE @ self.frequencies))

    @property
    def errors(self) -> np.ndarray:
        """That error together with the eigen-solver's."""
        return self.gap_errors + self.samples[0].errors

    def at(self, distance: float) -> Bands:
        """Return the bands at less than a step from the centre, by interpolation."""
        t = distance / self.step
        weights = np.array([bands.weights for bands in self.samples])
        values = np.vstack([np.where(self.gapless, 0, EXTRAPOLATION @ self.frequencies), self.frequencies[:3]])
        frequencies = np.linalg.solve(np.vander(np.arange(4.0)).T, t ** np.arange(4)[::-1]) @ values if t else values[0]
        gapped = np.tensordot(EXTRAPOLATION, weights, 1) * (1 - t) + t * weights[0]
        spins = np.array([bands.spins for bands in self.samples])
        # Where bands cross among the samples their spins jump, and the nearest sample stands for the centre.
        smooth = abs(FOURTH_DIFFERENCE @ spins) < SMOOTH_SPIN
        central = np.where(smooth, np.clip(EXTRAPOLATION @ spins, -1, 1), spins[0])
        weights = np.maximum(np.where(self.gapless, t * weights[0], gapped), 0)
        return Bands(frequencies, self.errors, weights, central * (1 - t) + t * spins[0])


class Branches:
    """This gives the bands of a `Bloch` at any q, the centres of its zones too. `energy` is the model's."""

    def __init__(self, bloch: Bloch, energy: float) -> None:
        self._bloch, self._energy = bloch, energy
        self._near = cache(self._long_waves)

    def _first_step(self, direction: np.ndarray) -> float:
        """Return the widest spacing of the long waves along a unit vector."""
        reciprocal = self._bloch.lattice.reciprocal
        zones_per_length = (abs(reciprocal @ direction) / (reciprocal**2).sum(1)).max(initial=0)
        return LONG_WAVES.first_step / max(2 * zones_per_length, self._energy**-0.5)

    def _long_waves(self, centre: tuple[float, ...], direction: tuple[float, ...]) -> _LongWaves:
        """Sample the bands on one side of a centre, closer and closer to it until the extrapolation settles."""
        towards = np.array(direction)
        for step in self._first_step(towards) / 2.0 ** np.arange(LONG_WAVES.tries):
            long_waves = _LongWaves(step, [self._bloch.at(np.array(centre) + n * step * towards) for n in SAMPLES])
            gap_error = long_waves.gap_errors.max() / self._energy
            speed_error = abs(FOURTH_DIFFERENCE @ long_waves.slopes).max(initial=0) / self._energy**0.5
            settled = gap_error < LONG_WAVES.gap_tolerance and speed_error < LONG_WAVES.speed_tolerance
            if settled or abs(long_waves.frequencies).min() < LOWEST_FREQUENCY * self._energy:
                break
        return long_waves

    def at(self, line: Line, q: float) -> Bands:
        """Return the bands at q on a line. At the centre of a zone they are the limit along that line."""
        vector = line.at(q)
        centre = self._bloch.lattice.centre(vector)
        distance = float(np.linalg.norm(vector - centre))
        if distance < ROUNDING * self._first_step(line.direction):
            distance = 0.0
        direction = (vector - centre) / distance if distance else line.direction
        if distance < self._first_step(direction):
            near = self._near(tuple(centre), tuple(direction))
            if distance < near.step:
                found = self._with_narrow_gaps(near.at(distance), near, centre + distance * direction)
                # A gapless band's weight may diverge at a Bragg peak, so the nearest sample stands for it.
                weights = np.where(near.gapless & centre.any(), near.samples[0].weights, found.weights)
                return replace(found, weights=weights)
        return self._bloch.at(vector)

    def _with_narrow_gaps(self, found: Bands, near: _LongWaves, vector: np.ndarray) -> Bands:
        """Return the bands that were `found` by extrapolation, but compute those at a narrow gap directly.

        Such bands bend too early to be extrapolated, or look like a crossing. The Hessian is shifted by multiples of
        the longest sampled wave's kinetic energy: two extrapolate the shift away, and a third gives the error.
        """
        is_stable = (near.frequencies.real > 0).all() and not near.frequencies.imag.any()
        if near.gapless.all() or not is_stable:  # the shift could change the order of an unstable state's bands
            return found
        once, twice, thrice = (self._bloch.at(vector, n * near.step**2 / 2) for n in (1, 2, 3))
        computed = 2 * once.frequencies - twice.frequencies
        errors = abs(once.frequencies - 2 * twice.frequencies + thrice.frequencies) + once.errors
        differences = abs(computed - found.frequencies)
        matters = np.maximum(differences, found.errors) > LONG_WAVES.gap_tolerance * self._energy
        better = ~near.gapless & matters & (errors < np.maximum(differences, found.errors))
        return Bands(
            np.where(better, computed, found.frequencies),
            np.where(better, errors, found.errors),
            np.where(better, once.weights, found.weights),
            np.where(better, once.spins, found.spins),
        )

    def sound_speeds(self, direction: np.ndarray) -> list[float]:
        """Return the speeds of the gapless bands that oscillate, towards a unit vector, from the slowest."""
        slopes = EXTRAPOLATION @ self._near((0.0,) * len(direction), tuple(direction)).slopes
        return sorted(slopes.real[slopes.imag == 0].tolist())

    def rotons(self, line: Line, lowest: np.ndarray, *, with_ends: bool) -> list[Roton]:
        """Return the local minima, away from a centre, that the `lowest` band's samples on a line show.

        If `with_ends`, the band is followed a step beyond each end, so that a minimum at an end is found too.
        """
        from scipy.optimize import minimize_scalar

        def band(at: float) -> float:
            return self.at(line, at).frequencies[0].real

        q, order = np.unique(line.q, return_index=True)
        lowest, first, last = lowest[order], q[0], q[-1]
        if (
            self._bloch.whole
            and not (self._bloch.lattice.reciprocal @ line.direction).any()
            and 1 < len(q) < ROTON_SCAN
        ):
            q = np.linspace(first, last, ROTON_SCAN)
            lowest = np.array([band(at) for at in q])
        if with_ends:
            q = np.array([2 * first - q[1], *q, 2 * last - q[-2]])
            lowest = np.array([band(q[0]), *lowest, band(q[-1])])
        found = []
        for k in np.flatnonzero((lowest[1:-1] < lowest[:-2]) & (lowest[1:-1] <= lowest[2:])) + 1:
            if self._leads_away_from_a_centre(line, q[k - 1 : k + 2]):
                dip = minimize_scalar(band, bounds=q[[k - 1, k + 1]], options={"xatol": 1e-8 * (q[k + 1] - q[k - 1])})
                slack = END_SLACK * (q[k + 1] - q[k - 1])
                if first - slack <= dip.x <= last + slack:
                    found.append(Roton(q=float(np.clip(dip.x, first, last)), frequency=float(dip.fun)))
        return found

    def _leads_away_from_a_centre(self, line: Line, bracket: np.ndarray) -> bool:
        """Return whether the line passes through the centre of a zone of this bracket of q, but outside the bracket.

        Otherwise a dip is the phonon's cone, cut through its tip or beside it.
        """
        crossings = []
        for q in bracket:
            centre = self._bloch.lattice.centre(line.at(q))
            nearest = (centre - line.origin) @ line.direction
            if np.linalg.norm(line.at(nearest) - centre) < self._first_step(line.direction):
                crossings.append(nearest)
        return bool(crossings) and not any(bracket[0] <= q <= bracket[-1] for q in crossings)

"""What is read off bands: their values at the centre of a zone, the speeds of sound, and a roton."""

import numpy as np

from socbec_dolfinx.analysis.bloch import Bands, Bloch

SMALL_Q = 3e-3  # of the shortest scale of the bands: there the long waves are sampled
GAPLESS = 0.02  # a band that extrapolates to less than this share of its first sample has no gap
EXTRAPOLATION = np.array([3, -3, 1])  # of a parabola through q, 2q and 3q, to zero


class Branches:
    """The bands of a `Bloch` at any q. `energy` is the model's."""

    def __init__(self, bloch: Bloch, energy: float) -> None:
        self._bloch, self.step = bloch, SMALL_Q * min(bloch.zone / 2, energy**0.5)

    def _offset(self, q: float) -> float:
        """From the nearest centre of a zone."""
        return q - self._bloch.zone * round(q / self._bloch.zone) if np.isfinite(self._bloch.zone) else q

    def _near(self, centre: float, sign: float) -> tuple[list[Bands], np.ndarray, np.ndarray]:
        """Three samples on one side of a centre, the frequencies at that, and which bands have no gap."""
        samples = [self._bloch.at(centre + sign * n * self.step) for n in (1, 2, 3)]
        limit = EXTRAPOLATION @ [bands.frequencies for bands in samples]
        gapless = abs(limit) < GAPLESS * abs(samples[0].frequencies)
        return samples, limit * ~gapless, gapless

    def at(self, q: float) -> Bands:
        if abs(offset := self._offset(q)) >= self.step:
            return self._bloch.at(q)
        samples, limit, gapless = self._near(q - offset, np.sign(offset) or 1)
        t = abs(offset) / self.step
        lagrange = np.array([(1 - t) * (2 - t) / 2, t * (2 - t), t * (t - 1) / 2])
        frequencies = lagrange @ [limit, samples[0].frequencies, samples[1].frequencies]
        # A gapless band's weight may diverge at a Bragg peak, so the nearest sample stands for it.
        weights = np.where(
            gapless,
            samples[0].weights * (t if q == offset else 1),
            np.tensordot(EXTRAPOLATION, [s.weights for s in samples], 1),
        )
        return Bands(frequencies, samples[0].residuals, np.maximum(weights, 0))

    def sound_speeds(self, sign: float) -> list[float]:
        """Of the gapless bands that oscillate, towards this sign of q, from the slowest."""
        samples, _, gapless = self._near(0, sign)
        slopes = EXTRAPOLATION @ [bands.frequencies / (n * self.step) for n, bands in enumerate(samples, 1)]
        return sorted(slopes.real[gapless & (slopes.imag == 0)].tolist())

    def roton(self, q: np.ndarray, lowest: np.ndarray) -> tuple[float, float] | None:
        """The place and the gap of the deepest dip that these samples of the lowest band show, away from a centre."""
        from scipy.optimize import minimize_scalar

        q, order = np.unique(q, return_index=True)
        lowest, found = lowest[order], []
        for k in np.flatnonzero((lowest[1:-1] < lowest[:-2]) & (lowest[1:-1] <= lowest[2:])) + 1:
            centre = q[k] - self._offset(q[k])
            if not q[k - 1] <= centre <= q[k + 1]:
                dip = minimize_scalar(
                    lambda at: self.at(at).frequencies[0].real, bracket=q[k - 1 : k + 2], options={"xtol": 1e-7}
                )
                found.append((float(dip.x), float(dip.fun)))
        return min(found, key=lambda dip: dip[1], default=None)

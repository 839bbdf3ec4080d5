"""This module takes the spectra of a field along lines, and finds in them what a coarse grid would miss.

A spectrum is S(K) = Σ k |cₖ|² over the octave around K. It is constant for a jump and falls as K⁻² for a kink. It has a
peak at K = 1.4/w for a Gaussian of width w, and a spike for a lattice. While S falls, each finer grid catches a fair
share of what is missing. So a feature is hidden only where S rises again.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

BANDS_PER_OCTAVE = 4
# A rise of S by this factor within so many octaves is a feature. Towards the peak of a barrier it rises fourfold in
# each octave, while the interference between the edges of a top hat gives at most about 5.
RISE, RISE_OCTAVES = 6.0, 3
# A band is a spike if it exceeds those half an octave to both sides by this factor, which no single blob does. That
# finds a lattice too close above another for S to fall in between. Lower bands have too few modes to tell.
SPIKE, LOWEST_SPIKE = 10.0, 32
# S falls only algebraically if it falls by less than this over two octaves. A kink gives 16, and a jump in the second
# derivative 256.
ALGEBRAIC_FALL = 100.0
# A jump or a kink is judged by its amplitude at this mode, about the finest of a coarse grid.
COARSE_MODE = 32


@cache
def _edges(count: int) -> np.ndarray:
    """Return the first mode of each band of a line with `count` points, a power of two, and then the count."""
    exponents = np.arange(BANDS_PER_OCTAVE * (count.bit_length() - 1) + 1) / BANDS_PER_OCTAVE
    return np.round(2**exponents).astype(int)


@dataclass(frozen=True, eq=False)
class LineSpectra:
    """These are the cosine series of some equally long lines. Mode m has m half waves on a line.

    Attributes:
        coefficients: The amplitude of each mode, as (lines, modes).
        bands: Each band's part of S, as (lines, bands).
    """

    coefficients: np.ndarray
    bands: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "LineSpectra":
        """Return the spectra of values of shape (lines, points). A line runs straight on where they are NaN.

        The series is that of the second difference, divided by its symbol. With that difference continued to the ends,
        the kinks that the cosines would see there are gone, and no window is needed.
        """
        from scipy import fft

        count = values.shape[1]
        slopes = np.diff(values)
        bends = np.empty_like(values)
        np.subtract(slopes[:, 1:], slopes[:, :-1], out=bends[:, 1:-1])
        bends[:, [0, -1]] = 2 * bends[:, [1, -2]] - bends[:, [2, -3]]
        bends[np.isnan(bends)] = 0
        kinks = np.nan_to_num(slopes[:, [0, -1]] * [1, -1] - bends[:, [0, -1]])
        modes = np.arange(count)
        angles = np.pi * modes / (2 * count)
        scale = np.append(0, -1 / (4 * count * np.sin(angles[1:]) ** 2))
        coefficients = fft.dct(bends, overwrite_x=True)
        coefficients *= scale
        # Taking the kinks off adds a parabola, which can drown a lattice of a few periods. So each band takes the
        # smaller of two powers: that of this series, and that of the plain cosine series, which has the kinks.
        ends, cosines = np.column_stack([kinks.sum(1), kinks[:, 0] - kinks[:, 1]]), 2 * np.cos(angles) * scale
        plain = (ends[:, None] * cosines.reshape(-1, 2)).reshape(values.shape)
        plain += coefficients
        weights = modes * np.sinc(angles / np.pi) ** 2  # the sinc takes off what aliasing adds to a jump
        bands = np.minimum(_band_sums(coefficients, weights), _band_sums(plain, weights))
        return cls(coefficients, bands)

    def _modes(self, octave: int) -> np.ndarray:
        edges = _edges(self.coefficients.shape[1])
        return np.arange(edges[octave], edges[octave + BANDS_PER_OCTAVE])

    def strongest(self, octave: int) -> int:
        """Return the line with the most power in the octave that starts at this band."""
        return int(octaves(self.bands)[:, octave].argmax())

    def amplitude(self, octave: int) -> float:
        """Return the largest value of the strongest line's part in the octave that starts at this band."""
        from scipy import fft

        modes, part = self._modes(octave), np.zeros_like(self.coefficients[0])
        part[modes] = self.coefficients[self.strongest(octave), modes]
        # A peak shows well enough at four points to a half wave.
        return float(abs(fft.idct(part[: 4 * modes[-1]], norm="forward")).max() / 2)

    def mean_mode(self, octave: int) -> float:
        """Return the mean of the modes in the octave that starts at this band, weighted as in S."""
        modes = self._modes(octave)
        return float(np.average(modes, weights=modes * (abs(self.coefficients[:, modes]) ** 2).sum(0)))

    def is_rough(self, bands: np.ndarray, noise: float, negligible: float) -> bool:
        """Return whether some average of the lines' `bands` falls only algebraically at its finest, and matters.

        The last octave is left out, since it is distorted by aliasing.
        """
        spectrum = octaves(bands)
        finest = len(spectrum) - 1 - BANDS_PER_OCTAVE
        coarser = spectrum[finest - 2 * BANDS_PER_OCTAVE : finest].max()
        if coarser >= ALGEBRAIC_FALL * spectrum[finest] or (amplitude := self.amplitude(finest)) <= noise:
            return False
        order = np.clip(np.log2(coarser / spectrum[finest]) / 4, 0, 1)  # the amplitude falls as K^(−order)
        return bool(amplitude * (self._modes(finest)[0] / COARSE_MODE) ** order > negligible)


def _band_sums(coefficients: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted sum of |cₘ|² over each band. Some of the lowest bands have no mode."""
    edges = _edges(len(weights))
    power = (coefficients * coefficients.conj()).real * weights
    return np.where(np.diff(edges) > 0, np.add.reduceat(power, edges[:-1], axis=1), 0)


def octaves(bands: np.ndarray) -> np.ndarray:
    """Return S in the octave that starts at each band, along the last axis."""
    return np.lib.stride_tricks.sliding_window_view(bands, BANDS_PER_OCTAVE, axis=-1).sum(-1)


def peaks(bands: np.ndarray, floor: np.ndarray | float = 0.0) -> list[int]:
    """Return the octaves of one spectrum in which a feature is hidden, by their first bands, in rising order.

    A rise counts from the `floor` of S, where that is the higher.
    """
    spectrum, found = octaves(bands), set()
    bases = np.maximum(spectrum, floor)
    # The lowest octave has one mode, which any field that is even or odd on its line may lack.
    bases[:BANDS_PER_OCTAVE] = bases[: BANDS_PER_OCTAVE + 1].max()
    last = 0
    for octave in range(BANDS_PER_OCTAVE + 1, len(spectrum)):
        is_top = spectrum[octave] >= spectrum[octave : octave + BANDS_PER_OCTAVE + 1].max()
        first = max(last, octave - RISE_OCTAVES * BANDS_PER_OCTAVE)
        if is_top and spectrum[octave] > RISE * bases[first:octave].min():
            found.add(last := octave)
    half = BANDS_PER_OCTAVE // 2
    for band in range(BANDS_PER_OCTAVE * (LOWEST_SPIKE.bit_length() - 1), len(bands) - BANDS_PER_OCTAVE):
        if bands[band] > SPIKE * max(bands[band - half], bands[band + half]):
            found.add(band - 1)
    return sorted(found)

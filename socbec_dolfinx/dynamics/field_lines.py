"""This module samples one field along lines through a box, for its hidden features, its roughness and its parity."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from socbec_dolfinx.dynamics.line_spectra import BANDS_PER_OCTAVE, LineSpectra, octaves, peaks
from socbec_dolfinx.problem.domain import Bounds
from socbec_dolfinx.problem.scatter import even_shares, scattered
from socbec_dolfinx.problem.time_scan import finite

# These counts of lines and of points on each fit the time that a small evolution takes. Points are powers of two.
SINGLE_LINE_POINTS = {1: 65536, 2: 16384, 3: 16384}  # for a field of one coordinate, by the box's dimension
SHORT_LINES = {1: (64, 1024), 2: (96, 1024), 3: (640, 512)}  # by the number of coordinates; they find small blobs
LONG_LINE_POINTS = 16384  # such lines find thin sheets and fine lattices
POLYNOMIAL_LINES = (32, 16)  # these settle the parity of a polynomial
# The long lines lie at these shares of the half widths from the centre. No two pass close to the same vortex.
LONG_LINE_PLACES = np.array([[0.023, -0.113, 0.271], [-0.037, 0.241, 0.131], [0.031, 0.149, -0.223]])
# Long lines around a place lie at these offsets, in spacings of the short lines, by the number of axes across them. In
# 3D they form a pentagon. So most of them keep clear of any vortex.
_CORNERS = 2 * np.pi * np.arange(5) / 5
AROUND = {0: np.zeros((0, 1)), 1: np.array([[-2, 0, 2]]), 2: 2 * np.array([np.cos(_CORNERS), np.sin(_CORNERS)])}
OBLIQUE = np.array([1, 0.618])  # this direction leads away from a vortex line along any axis or diagonal
BLOCK_POINTS = 16384  # a formula is evaluated at so many points at once, so that its parts stay in the cache
MOST_CLOSE_LOOKS = 6  # so many lines that see a feature nearly alone are checked for a vortex; more hide each other
LONE_SHARE = 0.2  # a line sees a feature nearly alone if it has this share of the power of all lines
NOISE = 1e-11  # of a field's largest value: the rounding of a sine whose phase reaches 1e5
SINGLE_NOISE = 1e-6  # the same for a Python function that computes in single precision, some times its rounding
# A field is even if its two sides differ by no more than these shares of its value there and of its mean size. The
# second is for its zeros, and is smaller so that a trap's high walls do not hide a seed at its centre.
EVEN_LOCALLY, EVEN_OVERALL = 1e-12, 1e-13
# A summit is sought by halving a cell so many times, down to 1e-12 of the box. Over the last quarter of them a
# logarithm still grows by a third, and a finite peak not at all.
POLE_HALVINGS, POLE_GROWTH = 36, 1.1
BLOB_HALVINGS = 8  # these reach the top of any blob that a short line resolves


@dataclass(frozen=True, eq=False)
class ScannedField:
    """This is a function of the coordinates that is to be scanned.

    Attributes:
        key: The key that gives it, for messages.
        values: The function of points (dimension, n) and a time for each. It is NaN where it has no finite value.
        axes: The axes along which it may vary.
        negligible: The amplitude below which a feature of it does no harm.
        is_polynomial: Whether it is known to be smooth and to have no narrow feature.
        times: The times at which to look at it, with the most telling first.
    """

    key: str
    values: Callable[[np.ndarray, np.ndarray], np.ndarray]
    axes: tuple[int, ...]
    negligible: float = 0.0
    is_polynomial: bool = False
    times: np.ndarray = field(default_factory=lambda: np.zeros(1))


class Findings(NamedTuple):
    """A scan along one axis gives these. The `wave_number` is that of the field's finest hidden feature, or zero."""

    wave_number: float
    is_rough: bool
    is_even: bool


class AxisScan:
    """The scan samples a field on lines along one axis. A line's place is a point and a time, as (dimension + 1,)."""

    def __init__(self, scanned: ScannedField, bounds: Bounds, axis: int) -> None:
        self._field, self._bounds, self._axis = scanned, bounds, axis
        self._across = [other for other in scanned.axes if other != axis]
        self._centre, self._lengths = np.mean(bounds, 1), np.diff(bounds)[:, 0]
        self._is_even, self._noise = True, 0.0
        self._tallest = (0.0, np.append(self._centre, scanned.times[0]))

    def is_even(self) -> bool:
        """Return whether the field is even about the middle of the axis."""
        if self._field.is_polynomial:
            lines, count = POLYNOMIAL_LINES
            self._sample(self._scattered_places(lines), count)
        elif self._is_single_line:
            self._sample(self._long_places()[:1], SINGLE_LINE_POINTS[len(self._bounds)])
        else:
            lines, count = SHORT_LINES[len(self._field.axes)]
            self._sample(self._scattered_places(lines), count)
            self._sample(self._long_places(), LONG_LINE_POINTS)
        return self._is_even

    def findings(self) -> Findings:
        """Return all that the lines show. A field with a pole is rough, and asks for no wave number."""
        if self._field.is_polynomial:
            return Findings(0.0, is_rough=False, is_even=self.is_even())
        if self._is_single_line:
            mode, is_rough = self._on_long_lines(self._long_places()[:1], SINGLE_LINE_POINTS[len(self._bounds)], 0)
        else:
            mode, is_rough = self._on_many_lines()
        if mode and self._has_pole():
            mode, is_rough = 0.0, True
        return Findings(np.pi * mode / self._lengths[self._axis], is_rough, self._is_even)

    @property
    def _is_single_line(self) -> bool:
        return not self._across and len(self._field.times) == 1

    def _scattered_places(self, lines: int) -> np.ndarray:
        """Return at least so many places all over the box, among which each of the field's times is."""
        lines = max(lines, len(self._field.times))
        points = np.tile(self._centre, (lines, 1))
        if self._across:
            points[:, self._across] = scattered(tuple(self._bounds[k] for k in self._across), lines).T
        return np.column_stack([points, np.resize(self._field.times, lines)])

    def _long_places(self) -> np.ndarray:
        points = self._centre + self._lengths / 2 * LONG_LINE_PLACES[: len(self._centre)].T
        return np.column_stack([points, np.full(len(points), self._field.times[0])])

    def _sample(self, places: np.ndarray, count: int) -> np.ndarray:
        """Return the values on lines as (lines, count), and take note of their parity, their noise and the tallest.

        Each line is symmetric about the middle of the axis. It falls short of the ends by its own share of a spacing,
        so that the lines' points interleave.
        """
        spacings = self._lengths[self._axis] / (count + even_shares(len(places))[0])
        along = self._centre[self._axis] + np.outer(spacings, np.arange(count) - (count - 1) / 2)
        blocks, rows = [], max(BLOCK_POINTS // count, 1)
        for first in range(0, len(places), rows):
            points = np.repeat(places[first : first + rows].T, count, axis=1)
            points[self._axis] = along[first : first + rows].ravel()
            blocks.append(self._field.values(points[:-1], points[-1]).reshape(-1, count))
        values = np.concatenate(blocks)
        sizes = abs(values)
        is_missing = np.isnan(sizes)
        sizes[is_missing] = 0
        line, index = np.unravel_index(sizes.argmax(), sizes.shape)
        if (largest := sizes[line, index]) > self._tallest[0]:
            self._tallest = (largest, places[line].copy())
            self._tallest[1][self._axis] = along[line, index]
        is_single = np.array_equal(values[line].astype(np.complex64), values[line])
        self._noise = max(self._noise, largest * (SINGLE_NOISE if is_single else NOISE))
        if self._is_even:
            left, right = np.s_[:, : count // 2], np.s_[:, : count // 2 - 1 : -1]
            allowed = EVEN_LOCALLY * sizes[left] + EVEN_OVERALL * sizes.mean()
            differs = (abs(values[left] - values[right]) > allowed) | (is_missing[left] != is_missing[right])
            self._is_even = not differs.any()
        return values

    def _last_peak(self, spectra: LineSpectra, bands: np.ndarray, floor: np.ndarray | float = 0.0) -> int | None:
        """Return the finest octave in which an average of the lines' bands hides a feature that matters."""
        least = max(self._noise, self._field.negligible)
        return next((octave for octave in reversed(peaks(bands, floor)) if spectra.amplitude(octave) > least), None)

    def _on_long_lines(self, places: np.ndarray, count: int, lowest: float) -> tuple[float, bool]:
        """Return the mode of the finest feature above the `lowest` that most lines show, and whether most are rough."""
        spectra = LineSpectra.of(self._sample(places, count))
        bands = np.median(spectra.bands, 0)
        octave = self._last_peak(spectra, bands)
        mode = 0.0 if octave is None else spectra.mean_mode(octave)
        return mode if mode > lowest else 0.0, spectra.is_rough(bands, self._noise, self._field.negligible)

    def _on_many_lines(self) -> tuple[float, bool]:
        """Return the mode of the finest hidden feature, and whether the field is rough."""
        lines, count = SHORT_LINES[len(self._field.axes)]
        places = self._scattered_places(lines)
        values = self._sample(places, count)
        heights, summit = self._seek_summit(BLOB_HALVINGS)
        if heights[-1] > 2 * self._tallest[0]:  # the lines have seen only the tail of a blob
            places, values = np.vstack([places, summit]), np.vstack([values, self._sample(summit[None], count)])
        spectra = LineSpectra.of(values)
        octave = self._confirmed_peak(spectra, places)
        # Below a quarter of their modes the short lines see all, and tell a vortex from a blob as the long ones cannot.
        mode, is_rough = self._on_long_lines(self._long_places(), LONG_LINE_POINTS, count / 4)
        finest = spectra.bands.shape[1] - BANDS_PER_OCTAVE
        if not is_rough and spectra.amplitude(finest) > self._noise:  # the short lines leave something unresolved
            around = self._shifted(places[spectra.strongest(finest)], AROUND[len(self._across)] / count)
            is_rough = self._on_long_lines(around, LONG_LINE_POINTS, 0)[1]
        return max(0.0 if octave is None else spectra.mean_mode(octave), mode), is_rough

    def _shifted(self, place: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return places beside one within the box, given their offsets (axes across, n) in lengths of a line."""
        places = np.tile(place, (shares.shape[1], 1))
        for other, offsets in zip(self._across, shares * self._lengths[self._axis], strict=False):
            places[:, other] = (place[other] + offsets).clip(*self._bounds[other])
        return places

    def _confirmed_peak(self, spectra: LineSpectra, places: np.ndarray) -> int | None:
        """Return the finest octave in which the sum of the lines hides a feature, other than a vortex.

        A line at a distance b from a vortex sees a blob of width b. Lines further off see wider ones, which fill the
        spectrum below that peak. Beside a true blob they see the same width, or nothing.
        """
        bands, count = spectra.bands.sum(0), spectra.coefficients.shape[1]
        octave, floor = self._last_peak(spectra, bands), np.zeros_like(octaves(bands))
        checked: set[int] = set()
        while octave is not None and self._across and len(checked) < MOST_CLOSE_LOOKS:
            line = spectra.strongest(octave)
            if line in checked or octaves(spectra.bands[line])[octave] < LONE_SHARE * octaves(bands)[octave]:
                break
            checked.add(line)
            distances = 0.5 ** np.arange(4, count.bit_length() + 1)
            shares = np.outer(OBLIQUE, np.append(distances, -distances))
            beside = LineSpectra.of(self._sample(self._shifted(places[line], shares), count))
            filling = octaves(beside.bands).max(0)
            # Lines that pass nearer to a blob see more of it, which must not count as filling.
            seen = octaves(spectra.bands[line])[octave]
            floor = np.maximum(floor, filling * seen / max(seen, filling[octave]))
            octave = self._last_peak(spectra, bands, floor)
        return octave

    def _has_pole(self) -> bool:
        """Return whether the field grows without bound near its tallest sample."""
        heights = self._seek_summit(POLE_HALVINGS)[0]
        return heights[-1] > POLE_GROWTH * heights[3 * POLE_HALVINGS // 4]

    def _seek_summit(self, rounds: int) -> tuple[list[float], np.ndarray]:
        """Maximise |field| by a pattern search from the tallest sample. Return each round's height, and the summit."""
        (height, place), axes = self._tallest, list(self._field.axes)
        moves = np.zeros((len(place), 5 ** len(axes)))
        moves[axes] = self._lengths[axes, None] / 32 * np.transpose(list(product(range(-2, 3), repeat=len(axes))))
        low, high = np.transpose(self._bounds)[:, :, None]
        heights = []
        for halvings in range(rounds):
            trials = place[:, None] + moves / 2**halvings
            trials[:-1] = trials[:-1].clip(low, high)
            sizes = abs(finite(self._field.values(trials[:-1], trials[-1])))
            if sizes.max() > height:
                height, place = float(sizes.max()), trials[:, sizes.argmax()]
            heights.append(height)
        return heights, place

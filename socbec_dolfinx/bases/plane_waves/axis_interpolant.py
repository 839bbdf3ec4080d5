"""This module evaluates a trigonometric interpolant along one axis of a grid, in O(n log n) time and O(n) memory."""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from socbec_dolfinx.bases.elements.grid import ROUNDING
from socbec_dolfinx.bases.plane_waves.grid import PlaneWaveGrid

# A spline of degree p on a grid that is σ times finer misses the shortest wave by 2/(2σ − 1)^(p + 1), here by 5e-13.
OVERSAMPLING, SPLINE_DEGREE = 3, 17
MOST_ENTRIES = 1 << 21  # of a dense matrix, which keeps each of the few that are cached within 16 MB
# Coordinates that differ by this share of the largest one are the same. It allows for the few operations that give a
# grid's points from its bounds.
SAME_COORDINATE = 16 * np.finfo(float).eps
# These are costs in nanoseconds, measured on one core with 24 to 40,000 points and 1 to 5000 lines.
ENTRY_COST, PRODUCT_COST = 10.0, 0.07  # of making an entry of the dense matrix, and of applying it to a line
TRANSFORM_COST = 15.0  # of a Fourier transform, for each point of a line
BASIS_COST, SPLINE_COST = 700.0, 30.0  # of the B-splines at a coordinate, and of their sum for each line
CALL_COST = 2e5  # of setting a transform up


class AxisInterpolant:
    """This is the interpolant along one axis of `values`, whose indices are the grid's axes and then the component.

    It is zero beyond a wall, and along a sine axis it is a sum of sines in the axis's gauge. With a `decay` rate, what
    is left at the walls is taken off as a tail of that rate. The other indices may have any lengths.
    """

    def __init__(self, grid: PlaneWaveGrid, axis: int, values: np.ndarray, decay: float = 0.0) -> None:
        self._grid, self._axis, self._values, self._decay = grid, axis, values, decay
        self._low, self._high = grid.bounds[axis]
        unfolded = grid.unfolded(axis)
        self._period, self._modes = unfolded.lengths[axis], unfolded.shape[axis]

    def __call__(self, x: np.ndarray, calls: int = 1) -> np.ndarray:
        """Return the values with the coordinates x in place of the axis's points, by the quickest method.

        `calls` is the number of such calls that are to come, among which a spline's set-up is shared.
        """
        inside = _inside(self._grid, self._axis, x)
        if inside.all():
            return np.ascontiguousarray(self._within_walls(x, calls), complex)
        shape, leading = self._values.shape, (slice(None),) * self._axis
        result = np.zeros((*shape[: self._axis], len(x), *shape[self._axis + 1 :]), complex)
        if inside.any():
            result[*leading, _as_slice(np.flatnonzero(inside))] = self._within_walls(x[inside], calls)
        return result

    def _within_walls(self, x: np.ndarray, calls: int) -> np.ndarray:
        """Return the values at coordinates that are not beyond a wall. At the grid's own points they may be a view."""
        grid, axis, shape = self._grid, self._axis, self._values.shape
        if not self._decay and (own := self._indices(x, grid.axis(axis)[0], self._modes)) is not None:
            return self._values[*(slice(None),) * axis, _as_slice(own)]
        lines = self._interpolated(x, calls)
        return grid.ungauged(axis, x, lines.reshape(*shape[:axis], len(x), *shape[axis + 1 :]), axis)

    def _interpolated(self, x: np.ndarray, calls: int) -> np.ndarray:
        """Return the interpolant of the `_lines` at x, by the method whose estimated cost is the least."""
        lines, entries = self._lines[:, 0].size, len(x) * self._modes
        dense = len(x) * (ENTRY_COST * self._modes + PRODUCT_COST * self._lines.size)
        if entries > MOST_ENTRIES:
            dense = math.inf
        set_up = TRANSFORM_COST * lines * self._modes * (1 + OVERSAMPLING) / calls
        spline = CALL_COST + set_up + len(x) * (BASIS_COST + SPLINE_COST * lines)
        if len(x) > 1 and x[1] > x[0] and (count := round(self._period / (x[1] - x[0]))):
            transform = CALL_COST + TRANSFORM_COST * lines * (self._modes + count)
            if transform < min(dense, spline) and (indices := self._indices(x, x[0], count)) is not None:
                return self._less_tail(x, np.ascontiguousarray(self._resampled(count, x[0])[:, _as_slice(indices)]))
        return self._by_matrix(x, self._decay) if dense <= spline else self._less_tail(x, self._by_spline(x))

    def _less_tail(self, x: np.ndarray, periodic: np.ndarray) -> np.ndarray:
        """Take any tail off the periodic interpolant at x, in place, and return that."""
        if self._decay:
            periodic -= _tail(self._grid, self._axis, x, self._decay)[:, None] * self._at_walls
        return periodic

    def _indices(self, x: np.ndarray, first: float, count: int) -> np.ndarray | None:
        """Return the indices of x among `count` equally spaced points of a period, or None if any x is between two."""
        spacing = self._period / count
        steps = np.rint((x - first) / spacing)
        tolerance = SAME_COORDINATE * abs(x).max(initial=max(abs(self._low), abs(self._high)))
        if (abs(first + steps * spacing - x) <= tolerance).all():
            return steps.astype(int) % count
        return None

    @cached_property
    def _lines(self) -> np.ndarray:
        """The values in the axis's gauge, as (the indices before the axis, its points, the indices after it)."""
        axis, shape = self._axis, self._values.shape
        gauged = np.ascontiguousarray(self._grid.gauged(axis, self._values, axis), complex)
        return gauged.reshape(math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :]))

    @cached_property
    def _at_walls(self) -> np.ndarray:
        """The value of the periodic interpolant on the two walls."""
        return self._by_matrix(np.array([self._low], float), 0.0)

    def _by_matrix(self, x: np.ndarray, decay: float) -> np.ndarray:
        """Return the interpolant at x, less a tail of this rate, as the product with a dense matrix."""
        return (_cached_matrix(self._grid, self._axis, x.tobytes(), decay) @ self._lines.view(float)).view(complex)

    def _resampled(self, count: int, first: float, spline_degree: int | None = None) -> np.ndarray:
        """Return the interpolant at `count` equally spaced points of a period, of which the `first` is given.

        With a `spline_degree`, return the coefficients of the B-splines that are centred on those points instead.
        """
        from scipy import fft

        lines, modes = self._lines, self._modes
        if self._grid.has_sines(self._axis):
            lines = np.concatenate([lines, -lines[:, ::-1]], 1)
        amplitudes = fft.fft(lines, axis=1, norm="forward")
        periods = np.arange(-(modes // 2), modes // 2 + 1)
        weights = np.exp(2j * np.pi * periods * ((first - self._low) / self._period - 0.5 / modes))
        if modes % 2 == 0:  # the Nyquist mode is a cosine, which is half of each of two waves
            weights[[0, -1]] /= 2
        if spline_degree:
            weights /= np.sinc(periods / count) ** (spline_degree + 1)
        spectrum = np.zeros((len(lines), count, lines.shape[2]), complex)
        # On fewer points than modes, several waves look alike. Each run of waves is a slice of both spectra.
        starts = np.flatnonzero((periods % count == 0) | (periods == periods[0]))
        for start, stop in zip(starts, [*starts[1:], len(periods)], strict=True):
            source, target = periods[start] % modes, periods[start] % count
            waves, place = amplitudes[:, source : source + stop - start], spectrum[:, target : target + stop - start]
            if count > modes:
                np.multiply(waves, weights[start:stop, None], out=place)
            else:
                place += waves * weights[start:stop, None]
        return fft.ifft(spectrum, axis=1, norm="forward", overwrite_x=True)

    @cached_property
    def _spline(self) -> tuple[Any, int]:
        """A spline that is the interpolant over one period, and the length of that period in its unit knots."""
        from scipy import fft
        from scipy.interpolate import BSpline

        count, reach = fft.next_fast_len(OVERSAMPLING * self._modes), (SPLINE_DEGREE + 1) // 2
        coefficients = self._resampled(count, self._low, SPLINE_DEGREE).swapaxes(0, 1)
        wrapped = coefficients.take(np.arange(1 - reach, count + reach), 0, mode="wrap")
        knots = np.arange(-SPLINE_DEGREE, count + SPLINE_DEGREE + 1.0)
        return BSpline.construct_fast(knots, wrapped.view(float), SPLINE_DEGREE), count

    def _by_spline(self, x: np.ndarray) -> np.ndarray:
        """Return the interpolant at x from a spline. This is a non-uniform fast Fourier transform."""
        spline, count = self._spline
        places = (x - self._low) / self._period % 1 * count
        order = np.argsort(places, kind="stable")  # SciPy walks through the knots from each place to the next
        result = np.empty((len(self._lines), len(x), self._lines.shape[2]), complex)
        result[:, order] = spline(places[order]).view(complex).swapaxes(0, 1)
        return result


def interpolation_matrix(grid: PlaneWaveGrid, axis: int, x: np.ndarray, decay: float) -> np.ndarray:
    """Return the dense matrix that does to values in the gauge of an axis what its `AxisInterpolant` does."""
    matrix = _matrix_less_tail(grid, axis, x, decay)
    matrix[~_inside(grid, axis, x)] = 0
    return matrix


def _matrix_less_tail(grid: PlaneWaveGrid, axis: int, x: np.ndarray, decay: float) -> np.ndarray:
    """Return the `interpolation_matrix` without its zeros for the coordinates that are beyond a wall."""
    matrix = _periodic_matrix(grid, axis, x)
    if decay:
        matrix -= _tail(grid, axis, x, decay)[:, None] * _periodic_matrix(grid, axis, grid.extent[axis, :1])
    return matrix


def _periodic_matrix(grid: PlaneWaveGrid, axis: int, x: np.ndarray) -> np.ndarray:
    """Return the matrix of the barycentric formula for trigonometric interpolation, from an axis's points to x."""
    unfolded = grid.unfolded(axis)
    count, fractions = unfolded.shape[axis], (x - grid.bounds[axis][0]) / unfolded.lengths[axis] % 1
    angles = np.subtract.outer(np.pi * fractions, np.pi * (np.arange(count) + 0.5) / count)
    matrix = np.sin(angles, out=angles) if count % 2 else np.tan(angles, out=angles)
    matrix[matrix == 0] = 1e-100  # on a point, its weight outweighs all others
    np.divide(1.0 - 2 * (np.arange(count) % 2), matrix, out=matrix)
    matrix /= matrix.sum(1, keepdims=True)
    if grid.has_sines(axis):
        return matrix[:, : count // 2] - matrix[:, : count // 2 - 1 : -1]
    return matrix


@lru_cache(maxsize=6)  # the modes of a state are all interpolated between the same two grids
def _cached_matrix(grid: PlaneWaveGrid, axis: int, coordinates: bytes, decay: float) -> np.ndarray:
    """Return the `_matrix_less_tail` for coordinates that come as bytes, to be hashable."""
    return _matrix_less_tail(grid, axis, np.frombuffer(coordinates), decay)


def _inside(grid: PlaneWaveGrid, axis: int, x: np.ndarray) -> np.ndarray:
    """Return whether each coordinate is where the interpolant need not vanish."""
    low, high = grid.bounds[axis]
    if axis in grid.periodic_axes:
        return np.ones(len(x), bool)
    if grid.has_sines(axis):
        return (low < x) & (x < high)
    margin = ROUNDING * (high - low)
    return (low - margin <= x) & (x <= high + margin)


def _tail(grid: PlaneWaveGrid, axis: int, x: np.ndarray, decay: float) -> np.ndarray:
    """Return the function at x that is 1 on both walls, and falls from each at the `decay` rate."""
    (low, high), length = grid.bounds[axis], grid.lengths[axis]
    depths = np.clip([x - low, high - x], 0, length)
    return np.exp(-decay * depths).sum(0) / (1 + math.exp(-decay * length))


def _as_slice(indices: np.ndarray) -> slice | np.ndarray:
    """Return consecutive indices as a slice, which NumPy copies much faster, and any others as they are."""
    if len(indices) and (np.diff(indices) == 1).all():
        return slice(indices[0], indices[-1] + 1)
    return indices

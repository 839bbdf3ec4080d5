"""A sum over a regular grid misses what lies between its points: the place of a step, or the top of a peak."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

MOST_REFINEMENT = 1001  # a step is then placed to a thousandth of the spacing
NEAR_A_PEAK = np.linspace(-0.6, 0.6, 13)  # in grid points: the top is within half of one from the highest


def band_limited(fields: Callable[[np.ndarray], np.ndarray], axes: list[np.ndarray], most_points: float) -> np.ndarray:
    """Return the part of some fields that a regular grid can hold, as (fields, nx, ...).

    The grid's sum of that part times any function of its own is the integral of the whole field times that function.
    `fields` gives (fields, n) for points (dimension, n), and is asked for about `most_points`. An axis with a single
    coordinate is one along which they do not vary.
    """
    from scipy import fft

    varying = [k for k, x in enumerate(axes) if len(x) > 1]
    room = (most_points / math.prod(map(len, axes))) ** (1 / max(len(varying), 1))
    refinement = min(max(int(room), 1) | 1, MOST_REFINEMENT)  # it is odd, so that the grid's points are among the fine
    offsets = (np.arange(refinement) - refinement // 2) / refinement
    fine = [(x[:, None] + (x[1] - x[0]) * offsets).ravel() if len(x) > 1 else x for x in axes]
    values = fields(np.reshape(np.meshgrid(*fine, indexing="ij"), (len(axes), -1))).reshape(-1, *map(len, fine))
    for k in varying if refinement > 1 else ():
        periods = abs(fft.fftfreq(len(fine[k])) * len(fine[k])).round()
        kept = np.heaviside(len(axes[k]) / 2 - periods, 0.5)  # the last wave is a cosine, which has half of each sign
        filtered = fft.ifft(kept * fft.fft(np.moveaxis(values, k + 1, -1)))
        values = np.moveaxis(filtered[..., refinement // 2 :: refinement], -1, k + 1)
    return values


@lru_cache(8)
def _near_the_first_point(count: int) -> np.ndarray:
    """Return the matrix that interpolates so many periodic values to the places `NEAR_A_PEAK` of the first."""
    phases = 2j * np.pi * np.outer(NEAR_A_PEAK, np.fft.fftfreq(count))
    return (np.fft.fft(np.exp(phases)).real / count).astype(complex)


def rise_to_the_top(lines: np.ndarray, indices: np.ndarray) -> list[float]:
    """Return for each periodic line the factor by which |u|² rises from its highest point to the top beside that."""
    rolled = [np.concatenate([line[index:], line[:index]]) for line, index in zip(lines, indices, strict=True)]
    rises = []
    for near in (abs(rolled @ _near_the_first_point(lines.shape[1]).T) ** 2).tolist():
        best = near.index(max(near[1:-1]), 1)  # it must have a neighbour on each side
        before, top, after = near[best - 1 : best + 2]
        if top > max(before, after):
            top += (after - before) ** 2 / (8 * (2 * top - before - after))  # the top of the parabola through the three
        rises.append(top / (near[len(near) // 2] or 1))
    return rises

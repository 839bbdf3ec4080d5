"""A motion that is too fast for the samples shows at a false, low frequency. Readings between the samples expose it.

A curve that the samples resolve passes through those readings when it is interpolated. Of one that they do not, the
misfit gives the amplitude that is unresolved. The readings come in close pairs, and the misfit's change within a pair
gives its speed. Times are counted in samples here.
"""

import math
from typing import NamedTuple

import numpy as np

# A polynomial through so many samples misses a wave with four of them to a period by 0.5 %.
STENCIL = 12
PAIRS = 12  # they give an amplitude to about a third, and each reading costs a step
JUST_AFTER = 1e-3  # frequencies up to some hundred times the samples' own have hardly moved on by then
OUTLIERS = 2  # the largest misfits are left out, since a jump of the model may have caused them
AMPLITUDE_PER_MISFIT = 4.0  # on average it is 1.25, and with this 0.1 % of random waves have a taller alias
SAMPLES_PER_PERIOD = 7.5  # four are enough, and the speed is known only roughly


class Alias(NamedTuple):
    """An alias is hardly ever taller than the `amplitude`, and `refinement` times as many samples would leave none."""

    amplitude: float
    refinement: float


def check_places(samples: int) -> np.ndarray:
    """Return the rising times of the readings between so many samples. Too few for the stencil get none."""
    if samples < STENCIL:
        return np.zeros(0)
    before = np.linspace(STENCIL // 2 - 1, samples - 1 - STENCIL // 2, PAIRS).round()
    golden = np.arange(1, PAIRS + 1) * (math.sqrt(5) - 1) / 2 % 1  # no wave is in step with all of these
    return np.sort(np.add.outer(before + 0.1 + 0.8 * golden, [0, JUST_AFTER]), None)


def _misfit(curve: np.ndarray, place: float, reading: float) -> float:
    """Return how far a reading is from the polynomial through the samples around its place, or NaN near the end."""
    nodes = math.floor(place) + np.arange(STENCIL) - (STENCIL // 2 - 1)
    if nodes[-1] >= len(curve):
        return math.nan
    # These are the barycentric weights of equally spaced nodes.
    weights = (-1) ** nodes * np.array([math.comb(STENCIL - 1, k) for k in range(STENCIL)]) / (place - nodes)
    return reading - weights @ curve[nodes] / weights.sum()


def _typical(misfits: np.ndarray, outliers: int) -> float:
    """Return the root mean square of the finite misfits, without so many of the largest if there are enough others."""
    kept = np.sort(abs(misfits[np.isfinite(misfits)]))
    kept = kept[: len(kept) - outliers] if len(kept) > 2 * outliers else kept
    return math.sqrt((kept**2).mean()) if len(kept) else 0.0


def alias_of(curve: np.ndarray, places: np.ndarray, readings: np.ndarray) -> Alias:
    """Return what the samples of a curve leave unresolved, from its readings at the `check_places`."""
    misfits = np.array([_misfit(curve, place, reading) for place, reading in zip(places, readings, strict=True)])
    changes = np.diff(misfits)[np.diff(places) < 2 * JUST_AFTER]
    misfit, speed = _typical(misfits[::2], OUTLIERS), _typical(changes, 0) / JUST_AFTER
    # The misfit is the true wave less the false one, which has at most half a period between two samples.
    periods = math.sqrt(2) * speed / (2 * math.pi * misfit) + 0.5 if misfit else 0.0
    return Alias(AMPLITUDE_PER_MISFIT * misfit, SAMPLES_PER_PERIOD * periods)

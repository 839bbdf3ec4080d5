"""This module spreads points over a box evenly but with no period, and alike on every rank."""

import numpy as np

from socbec_dolfinx.problem.domain import Bounds

# The points lie this many times closer together at the centre of an axis than on average. The gas is mostly there,
# and so is what acts on it.
CROWDING = 3.0


def even_shares(count: int, dimension: int = 1) -> np.ndarray:
    """Return points of the unit cube as (dimension, count), from a Kronecker sequence.

    Its steps are the inverse powers of the root of x^(dimension + 1) = x + 1, which in 1D is the golden ratio.
    """
    root = np.roots([1, *[0] * (dimension - 1), -1, -1]).real.max()
    steps = root ** -np.arange(1.0, dimension + 1)
    return (0.5 + np.outer(steps, np.arange(1, count + 1))) % 1


def scattered(bounds: Bounds, count: int) -> np.ndarray:
    """Return points of a box as (dimension, count), which crowd towards its centre."""
    low, high = np.transpose(bounds)[:, :, None]
    offsets = 2 * even_shares(count, len(bounds)) - 1
    crowded = offsets * (1 + (CROWDING - 1) * offsets * offsets) / CROWDING
    return (low + high) / 2 + (high - low) / 2 * crowded


def thinned(values: np.ndarray, most: int) -> np.ndarray:
    """Return the values, or if there are more than `most`, so many from all parts of the array in their order."""
    if len(values) <= most:
        return values
    return values[((np.arange(most) + even_shares(most)[0]) * len(values) / most).astype(int)]

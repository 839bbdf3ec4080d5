"""The dipolar interaction has the strength d, and the Fourier symbol 3cos²θ − 1 for the angle θ to the dipoles."""

import math

import numpy as np

from socbec_dolfinx.terms.kinds.long_range import LongRangeInteraction
from socbec_dolfinx.terms.term import LongRangeTerm


def interaction(strength: float, axis: tuple[float, ...]) -> LongRangeInteraction:
    """Return the interaction of dipoles that point along an axis, whose length does not matter."""
    direction = np.divide(axis, math.hypot(*axis))
    return LongRangeInteraction("dipolar", strength * (3 * np.outer(direction, direction) - np.eye(3)))


TERM = LongRangeTerm(key="dipolar", further_keys=("dipole_axis",), interaction=interaction)

"""A grid that samples a jump at its points moves it by up to half a spacing, and a finer grid may do just the same.

So a point near a jump takes the field's mean, with the weights by which cubic interpolation spreads that point's value.
The grid then integrates the field times a smooth density to the fourth order, wherever the jump falls.
"""

from collections.abc import Callable

import numpy as np

from socbec_dolfinx.bases.blocks import blocks

REACH = 2  # in spacings, to either side: that of cubic interpolation
# The line through a point is divided into so many parts in turn, as long as the field still seems to jump on it. So a
# smooth field costs few samples, and only a true jump gets the finest division, from which the mean is taken.
PARTS = (4, 16, 64, 1024)
# It seems to jump if one part has more than this share of all its change. A parabola has at most 3/8 in one of four,
# and each edge of a barrier has a half.
JUMP_SHARE = 0.4


def _cubic_weights(offsets: np.ndarray) -> np.ndarray:
    """Return the piecewise cubic that is 1 at zero and 0 at the other whole numbers, at offsets within its reach."""
    x = abs(offsets)
    return (1 - x) * (2 - x) * np.where(x < 1, (1 + x) / 2, (3 - x) / 6)


def averaged_at_jumps(field: Callable[[np.ndarray], np.ndarray], points: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Return a field at points (dimension, n), with its mean around any point that is near a jump.

    That mean is along one axis, which is the one that changes the value most.
    """
    values = field(points)
    changes = np.zeros_like(values)
    for step in np.diag(spacing)[..., None, None]:
        suspects = np.arange(len(values))
        for parts in PARTS:
            offsets, remaining = np.linspace(-REACH, REACH, parts + 1), []
            for block in blocks(len(suspects), len(points) * parts):
                chosen = suspects[block]
                lines = field((points[:, chosen, None] + offsets * step).reshape(len(points), -1))
                lines = lines.reshape(len(chosen), -1)
                differences = abs(np.diff(lines))
                jumps = differences.max(1) > JUMP_SHARE * differences.sum(1)
                chosen = chosen[jumps]
                remaining.append(chosen)
                if parts == PARTS[-1]:
                    change = np.average(lines[jumps], 1, _cubic_weights(offsets)) - values[chosen]
                    changes[chosen] = np.where(abs(change) > abs(changes[chosen]), change, changes[chosen])
            suspects = np.concatenate([suspects[:0], *remaining])
    return values + changes

"""The unstable directions of a stationary state are its Hessian's negative gaps, whose number is the Morse index.

The eigen-solver is asked for more and more modes, until the last one is positive. Those that it has found bound the
index from below. A conjugate gradient solve beside them, which cannot overlook a lower mode, bounds it from above.
"""

import math
from dataclasses import replace

import numpy as np

from socbec_dolfinx.bases.space import State
from socbec_dolfinx.solvers.policy import EIGENSOLVERS
from socbec_dolfinx.solvers.sectors import lies_in, sectors
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.solvers.verification import EigensolverTolerance, HessianSpectrum, hessian_spectrum, joined

# A gap's sign is known once its error is below this share of it. Two spaces can then also tell whether they agree.
SIGN_SHARE = 0.25
TIGHTENING = 8.0  # the factor by which the eigen-solver's bound then falls; a smaller one would take more rounds


def counted_spectrum(
    point: Point, count: int, guesses: list[State], zero: float, eigen_tolerance: EigensolverTolerance, most: int
) -> HessianSpectrum:
    """Return the gaps of all sectors up to the first positive one, and at least `count`. Every rank calls it.

    No sector is asked for more than `most` modes. Gaps below `zero` count as zero.
    """
    counting = replace(eigen_tolerance, counting=True)
    parts: list[HessianSpectrum] = []
    gaps = np.zeros(0)
    for sector in sectors(point):
        space = sector.operator.space
        vectors = [space.transfer(guess) for guess in guesses if lies_in(space, guess)]
        ceiling = max(gaps[:count][-1], 0) if parts else math.inf  # a higher gap is not among the `count` lowest
        for wanted in range(1 if parts else count, count + 1):
            part = up_to_first_positive(sector, max(wanted, len(vectors)), vectors, zero, counting, ceiling, most)
            vectors = part.vectors
            if part.gaps[-1] >= ceiling or len(part.gaps) >= count:
                break
        if part.unstable_directions is None:
            part = replace(part, errors=np.inf + part.errors)
        parts.append(part)
        gaps = np.sort(np.concatenate([gaps, part.gaps]))
    return joined(parts, min(max(count, int(np.count_nonzero(gaps <= part.zero)) + 1), len(gaps)))


def up_to_first_positive(
    point: Point,
    count: int,
    guesses: list[np.ndarray],
    zero: float,
    eigen_tolerance: EigensolverTolerance,
    ceiling: float,
    most: float = math.inf,
) -> HessianSpectrum:
    """Return what `hessian_spectrum` does, with twice as many modes as long as the last one is not positive.

    It stops short at the `most` modes. A `counting` tolerance is tightened until the sign of each gap is known.
    """
    tightenings = 0
    while True:
        found = hessian_spectrum(point, count, guesses, zero, eigen_tolerance, ceiling)
        guesses = found.vectors
        if not np.isfinite(found.errors).all() or len(found.gaps) < count:
            return found
        if found.gaps[-1] <= found.zero:
            if count >= most:
                return found
            count = int(min(2 * count, most))
        elif not eigen_tolerance.counting or _has_clear_signs(found):
            return found
        elif (tightenings := tightenings + 1) > EIGENSOLVERS.tightenings:
            return replace(found, errors=np.inf + found.errors)
        else:
            eigen_tolerance = replace(eigen_tolerance, bound=eigen_tolerance.bound / TIGHTENING)


def _has_clear_signs(found: HessianSpectrum) -> bool:
    """Return whether each gap up to the first positive one is known to be negative, zero or positive."""
    is_clear = found.errors <= np.maximum(SIGN_SHARE * abs(found.gaps), found.zero)
    return bool(is_clear[: np.count_nonzero(found.gaps <= found.zero) + 1].all())

"""The unstable directions of a stationary state are its Hessian's negative gaps, whose number is the Morse index.

A block Davidson iteration follows all gaps up to the first positive one, which bounds the index from below. A conjugate
gradient solve beside their modes, which cannot overlook a lower one, bounds it from above. SLEPc's iteration has one
preconditioner for all modes, and stalls where some are as deep as the mean field and others are soft.
"""

import math
from dataclasses import replace

import numpy as np

from socbec_dolfinx.bases.space import State
from socbec_dolfinx.solvers.davidson import Complement, all_modes, is_tiny
from socbec_dolfinx.solvers.policy import COUNTING
from socbec_dolfinx.solvers.sectors import sectors, vectors_in
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.solvers.subspace import Subspace
from socbec_dolfinx.solvers.verification import (
    ZERO_GAP,
    HessianSpectrum,
    bound_sharpening,
    joined,
    overlooked_direction,
    weinstein_bound,
)


def counted_spectrum(
    point: Point, count: int, guesses: list[State], zero: float, bound: float, most: int
) -> HessianSpectrum:
    """Return the gaps of all sectors up to the first positive one, and at least `count`. Every rank calls it.

    The `guesses` may lie in any sector, and the other arguments are those of `counted_sector`.
    """
    parts: list[HessianSpectrum] = []
    gaps = np.zeros(0)
    for sector in sectors(point):
        vectors = vectors_in(sector.operator.space, guesses)
        ceiling = gaps[:count][-1] if parts else math.inf  # a higher gap is not among the `count` lowest
        part = counted_sector(sector, vectors, zero, count=count, bound=bound, ceiling=ceiling, most=most)
        parts.append(part)
        gaps = np.sort(np.concatenate([gaps, part.gaps]))
    to_first_positive = int(np.count_nonzero(gaps <= part.zero)) + 1
    whole = joined(parts, min(max(count, to_first_positive), len(gaps)))
    if any(part.unstable_directions is None for part in parts):
        return replace(whole, errors=np.full(len(whole.gaps), np.inf))
    return whole


def counted_sector(
    point: Point,
    guesses: list[np.ndarray],
    zero: float,
    *,
    bound: float,
    count: int = 1,
    ceiling: float = math.inf,
    most: float = math.inf,
) -> HessianSpectrum:
    """Return the gaps of a point's own sector up to the first positive one. Every rank of its space calls it.

    The `count` lowest are found too as far as they lie below the `ceiling`, and these have errors within `bound` times
    the model's energy. Gaps below `zero` count as zero. If the iteration fails, or would need more than the `most`
    modes, the errors are infinite.
    """
    unit, within = point.operator.scales.energy, Complement(point)
    zero, subspace = max(zero, ZERO_GAP * unit), Subspace(within)
    subspace.extend(guesses + within.noise(max(count + 1 - len(guesses), 1)))
    if is_tiny(within, subspace.size + COUNTING.guard_modes):
        subspace.extend(all_modes(within))
    previous = np.zeros((0, 0))  # the coordinates of the wanted Ritz vectors a step ago
    for _ in range(COUNTING.steps):
        gaps, coordinates = np.linalg.eigh(subspace.forms()[0])
        # The lowest `accurate` gaps have to meet the bound. Of the other `wanted` ones, only the sign has to be sure.
        accurate = min(count, int(np.count_nonzero(gaps < ceiling)))
        to_first_positive = int(np.count_nonzero(gaps <= zero)) + 1
        wanted = min(max(accurate, to_first_positive), len(gaps))
        followed = coordinates[:, : wanted + COUNTING.guard_modes + wanted // 4]
        errors, corrections = _errors_and_corrections(subspace, gaps[:wanted], followed[:, :wanted])
        allowed = _allowed_errors(gaps[:wanted], zero)
        allowed[:accurate] = np.minimum(allowed[:accurate], bound * unit * bound_sharpening(point))
        if wanted > most:
            break
        directions = [v for v, error, limit in zip(corrections, errors, allowed, strict=True) if error > limit]
        if not directions:  # all have converged, so it remains to show that no lower mode is missing
            found = _spectrum(subspace, gaps[:wanted], followed, errors, zero)
            if wanted == point.tangent_dimension:
                return found
            highest_reported = max(min(gaps[min(count, wanted) - 1], ceiling), 0)
            overlooked = overlooked_direction(point, found, COUNTING.overlooked_share * highest_reported - zero)
            if overlooked is None and gaps[wanted - 1] > zero:
                return found
            # The random vectors are the same at every call, so only the last of this many is sure to be new.
            directions = within.noise(subspace.size + 1)[-1:] if overlooked is None else [overlooked]
        previous = np.pad(previous, [(0, len(gaps) - len(previous)), (0, 0)])
        if subspace.size > COUNTING.vectors_per_mode * followed.shape[1]:
            followed = subspace.shrink(np.hstack([followed, previous])) @ followed
        previous = followed[:, :wanted]
        subspace.extend(directions)
    gaps, coordinates = np.linalg.eigh(subspace.forms()[0])
    return _spectrum(subspace, gaps[:wanted], coordinates[:, :wanted], np.full(wanted, np.inf), zero)


def _errors_and_corrections(
    subspace: Subspace, gaps: np.ndarray, coordinates: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return Weinstein's bound on the error of each Ritz value, and each preconditioned residual.

    A deep mode gets the plain preconditioner, since the part for the soft modes would swamp its correction with those.
    """
    point, operator = subspace.within.point, subspace.within.operator
    residuals = coordinates.T @ subspace.loads - (coordinates * gaps).T @ subspace.masses
    deep = -math.sqrt(point.preconditioner_shift * operator.preconditioner_shift)  # between the two shifts
    errors, corrections = [], []
    for gap, residual in zip(gaps, map(point.cotangent, residuals), strict=True):
        if gap < deep:
            correction, shift = point.tangent(operator.precondition(residual)), operator.preconditioner_shift
        else:
            correction, shift = point.precondition(residual), point.preconditioner_shift
        errors.append(weinstein_bound(gap, abs(operator.dot(residual, correction)), shift))
        corrections.append(correction)
    operator.poll()
    return np.array(errors), corrections


def _allowed_errors(gaps: np.ndarray, zero: float) -> np.ndarray:
    """Return the first-order errors at which each gap's sign is known, and no mode's error disturbs the last gap.

    A mode's error moves its own gap, and the last, by its square over their distance. So a zero mode may have one too.
    """
    sizes, last = np.maximum(abs(gaps), zero), max(gaps[-1], zero)
    return COUNTING.sign_share * np.sqrt(sizes * last)


def _spectrum(
    subspace: Subspace, gaps: np.ndarray, coordinates: np.ndarray, errors: np.ndarray, zero: float
) -> HessianSpectrum:
    """Return some Ritz pairs as a spectrum, with bounds of second order for the gaps that lie well below the last."""
    bounds = np.minimum(errors, errors**2 / np.maximum(gaps[-1] - gaps, zero))
    vectors = list(coordinates.T @ subspace.basis)
    return HessianSpectrum(gaps, bounds, vectors, zero, [subspace.space] * len(vectors))

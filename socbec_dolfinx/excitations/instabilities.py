"""The modes of a saddle that grow or have a negative energy are found from its unstable directions, wherever they lie.

By Krein's count, any subspace that holds those directions has Ritz pairs of these kinds that account for them all.
Jacobi–Davidson corrections converge them, and need none of the stable modes below, of which there may be hundreds.
"""

import numpy as np

from socbec_dolfinx.bases.space import times_i
from socbec_dolfinx.excitations.policy import INSTABILITIES
from socbec_dolfinx.excitations.probed import jacobi_davidson_correction, residual_norms
from socbec_dolfinx.solvers.davidson import Complement
from socbec_dolfinx.solvers.subspace import RitzPair, Subspace, real_rows, ritz_pairs
from socbec_dolfinx.solvers.symplectic import Mode, Report, complete_mode


def unstable_modes(
    within: Complement,
    unpaired: list[np.ndarray],
    negative: list[np.ndarray],
    guesses: list[np.ndarray],
    bound: float,
    report: Report,
) -> list[Mode]:
    """Return the modes that the Hessian's `negative` directions cause. Those that do not converge are left out.

    `unpaired` are the zero modes that were removed, and `bound` limits the residual norms. Every rank calls it.
    """
    subspace = Subspace(within)
    subspace.extend(_with_partners(negative))
    anchors = np.eye(subspace.size)  # the coordinates of the negative directions, which every restart must keep
    if guesses:
        subspace.extend(_with_partners(guesses))
    for rounds_left in reversed(range(INSTABILITIES.rounds)):
        pairs = subspace.modes() + _decaying(subspace)
        if not (chosen := [pair for pair in pairs if pair.sign <= 0]):
            return []
        report(subspace, chosen)
        residuals = subspace.residuals(chosen)
        norms = residual_norms(within, residuals)
        if max(norms) <= bound or not rounds_left:
            break
        corrections = [
            part
            for pair, residual, norm in zip(chosen, residuals, norms, strict=True)
            if norm > bound
            for part in jacobi_davidson_correction(subspace, pair, residual, INSTABILITIES.inner_steps)
        ]
        if subspace.size > INSTABILITIES.most_vectors + INSTABILITIES.vectors_per_mode * len(chosen):
            # The restart keeps the nearest frequencies too, since a stable neighbour may join a mode to make it grow.
            pairs.sort(key=lambda other: min(abs(other.frequency - pair.frequency) for pair in chosen))
            kept = real_rows(pair.coordinates for pair in pairs[: INSTABILITIES.kept_per_mode * len(chosen)])
            anchors = np.pad(anchors, [(0, subspace.size - len(anchors)), (0, 0)])
            turned = subspace.forms()[1].imag @ kept.T  # these are i times the kept vectors
            anchors = subspace.shrink(np.hstack([anchors, kept.T, turned])) @ anchors
        subspace.extend(_with_partners(corrections))
    converged = ((pair, norm) for pair, norm in zip(chosen, norms, strict=True) if norm <= bound)
    return [complete_mode(subspace, unpaired, pair, norm) for pair, norm in converged if pair.frequency.imag >= 0]


def _decaying(subspace: Subspace) -> list[RitzPair]:
    """Return the Ritz pair that decays, for each one that grows.

    It is the growing mode's left eigenvector. Unless both converge, the error of their frequency is of first order.
    """
    energy, norm = subspace.forms()
    backwards = ritz_pairs(energy, -norm, subspace.within.operator.scales.energy)
    growing = (pair for pair in backwards if not pair.sign and pair.frequency.real <= 0)
    return [RitzPair(-pair.frequency, pair.sign, pair.coordinates) for pair in growing]


def _with_partners(vectors: list[np.ndarray]) -> list[np.ndarray]:
    """Return copies of the vectors and i times each, without which some Ritz pairs would have infinite frequencies."""
    return [partner for vector in vectors for partner in (vector.copy(), times_i(vector))]

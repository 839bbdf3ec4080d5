"""The Jacobi–Davidson method finds the modes that a probe excites, wherever they lie in the spectrum.

A probe F kicks the state along iFu. The modes of a subspace that has grown from that kick are ranked by their
strengths, and the strongest are converged by corrections that need none of the modes below them.
"""

import math
from dataclasses import dataclass

import numpy as np

from socbec_dolfinx.bases.space import times_i
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.excitations.policy import PROBE_SEARCH
from socbec_dolfinx.solvers.davidson import Complement
from socbec_dolfinx.solvers.subspace import FREQUENCY_ROUNDING, RitzPair, Subspace, real_rows
from socbec_dolfinx.solvers.symplectic import Mode, Report, complete_mode, paired_inverse, paired_product

NO_KICK = 1e-7  # a kick that keeps less of the size of Fu is rounding: the probe only turns the phase


def probed_modes(
    within: Complement,
    unpaired: list[np.ndarray],
    probe_vectors: list[np.ndarray],
    guesses: list[np.ndarray],
    count: int,
    bound: float,
    ceiling: float,
    report: Report,
) -> list[Mode]:
    """Return up to `count` of the strongest modes for each of the vectors Fu. Those that do not converge are left out.

    `unpaired` are the zero modes that were removed, and `bound` limits the residual norms. No work is spent on
    frequencies above the `ceiling`. Every rank of the space calls it.
    """
    space, subspace = within.operator.space, Subspace(within)
    kicks = [within.project(times_i(fu)) for fu in probe_vectors]
    if any(
        space.dot(kick, kick) <= NO_KICK**2 * space.dot(fu, fu) for kick, fu in zip(kicks, probe_vectors, strict=True)
    ):
        raise InputError("a probe excites no mode: it only turns the state's phase, or moves it along a zero mode.")
    subspace.extend(kicks)
    anchors = np.eye(subspace.size)  # with the kicks in it, a subspace keeps their sum rules
    if guesses:
        subspace.extend(guesses)
    loads = np.array([within.operator.mass(v) for v in probe_vectors + kicks])
    for _ in range(PROBE_SEARCH.krylov_steps_with_guesses if guesses else PROBE_SEARCH.krylov_steps):
        subspace.extend([within.precondition(subspace.static_residual(load)) for load in loads])

    pursuit = _Pursuit(ceiling)
    # A subspace of odd dimension has one pair whose symplectic norm is rounding, and whose frequency is its inverse.
    limit = min(within.operator.scales.energy / FREQUENCY_ROUNDING, ceiling)
    for rounds_left in reversed(range(PROBE_SEARCH.rounds * count * len(kicks))):
        modes = subspace.modes()
        if not (chosen := _strongest(modes, space.sum(loads[: len(probe_vectors)] @ subspace.basis.T), count, limit)):
            return []
        report(subspace, chosen)
        residuals = subspace.residuals(chosen)
        norms = residual_norms(within, residuals)
        unconverged = [k for k, norm in enumerate(norms) if norm > bound]
        done = len(chosen) - len(unconverged)
        target = next((k for k in unconverged if pursuit.goes_on(abs(chosen[k].frequency), norms[k], done)), None)
        if target is None or not rounds_left:
            break
        corrections = jacobi_davidson_correction(subspace, chosen[target], residuals[target], PROBE_SEARCH.inner_steps)
        if subspace.size + len(corrections) > PROBE_SEARCH.most_vectors + PROBE_SEARCH.vectors_per_mode * len(chosen):
            anchors = np.pad(anchors, [(0, subspace.size - len(anchors)), (0, 0)])
            kept = real_rows(mode.coordinates for mode in chosen + modes[: PROBE_SEARCH.lowest_kept]).T
            anchors = subspace.shrink(np.hstack([anchors, kept])) @ anchors
        subspace.extend(corrections)
    found = sorted(zip(chosen, norms, strict=True), key=lambda pair: abs(pair[0].frequency))
    return [complete_mode(subspace, unpaired, mode, norm) for mode, norm in found if norm <= bound]


@dataclass
class _Pursuit:
    """This follows the corrections of one mode after another, and gives up on a line that is too broad to be one mode.

    High in the spectrum, as in the upper band, a probe's strength is spread over a continuum. A Ritz pair then stands
    for all of it, and its residual stays at the line's width.
    """

    ceiling: float  # no mode above this frequency is corrected any more
    frequency: float = 0.0
    least_norm: float = math.inf
    stalls: int = 0
    converged: int = 0  # the number of modes that had converged before this one

    def goes_on(self, frequency: float, norm: float, converged: int) -> bool:
        """Note the residual norm of a mode that is due for a correction, and return whether it is worth one."""
        if frequency > self.ceiling:
            return False
        is_far = max(frequency, self.frequency) > PROBE_SEARCH.line_width * min(frequency, self.frequency)
        if is_far or converged > self.converged:  # it is another mode
            self.least_norm, self.converged = math.inf, converged
        self.stalls = 0 if norm < self.least_norm / 2 else self.stalls + 1
        self.frequency, self.least_norm = frequency, min(norm, self.least_norm)
        if self.stalls == PROBE_SEARCH.stalled_rounds:
            self.ceiling = frequency / PROBE_SEARCH.line_width
        return frequency <= self.ceiling


def _strongest(modes: list[RitzPair], probe_vectors: np.ndarray, count: int, limit: float) -> list[RitzPair]:
    """Return the strongest modes of each probe up to a frequency, from the strongest down.

    The rows Fu are in the subspace's coordinates.
    """
    if not (modes := [mode for mode in modes if abs(mode.frequency) <= limit]):
        return []
    strengths = abs(probe_vectors @ np.transpose([mode.coordinates for mode in modes])) ** 2
    shares = strengths / strengths.sum(1, keepdims=True).clip(np.finfo(float).tiny)
    wanted: set[int] = set()
    for row in shares:
        wanted.update(int(k) for k in np.argsort(-row)[:count] if row[k] >= min(PROBE_SEARCH.least_strength, row.max()))
    return [modes[k] for k in sorted(wanted, key=lambda k: -shares[:, k].max())]


def residual_norms(within: Complement, residuals: np.ndarray) -> list[float]:
    """Return the size of each mode's residual, given as its two parts, in the preconditioner's norm."""
    dot = within.operator.dot
    return [math.sqrt(abs(sum(dot(part, within.precondition(part)) for part in parts))) for parts in residuals]


def jacobi_davidson_correction(
    subspace: Subspace, mode: RitzPair, residual: np.ndarray, steps: int
) -> list[np.ndarray]:
    """Solve the correction equation (E'' − λM + jωiM)t = residual roughly, for t orthogonal to the mode.

    It returns the two real parts of t, after at most so many `steps` of MINRES.
    """
    from socbec_dolfinx.bases.petsc import solve_linear

    within, space, omega = subspace.within, subspace.space, mode.frequency.real
    a, b = real_rows([mode.coordinates]) @ subspace.basis
    own = np.array([np.concatenate([a, b]), np.concatenate([-b, a])])
    own /= math.sqrt(space.dot(own[0], own[0]))

    def project(pair: np.ndarray) -> np.ndarray:
        return pair - space.sum(own @ pair) @ own

    def product(pair: np.ndarray) -> np.ndarray:
        return project(paired_product(within, omega, project(pair)))

    def precondition(pair: np.ndarray) -> np.ndarray:
        return project(paired_inverse(within, project(pair)))

    solved = solve_linear(
        space.paired,
        product,
        precondition,
        residual.ravel(),
        "minres",
        PROBE_SEARCH.inner_tolerance,
        steps=steps,
    )
    return np.split(solved, 2)

"""A block iteration like LOBPCG, which keeps the symplectic structure, finds the lowest Bogoliubov modes.

A mode is v = Re((a + jb) exp(−jωt)). Here j is a second imaginary unit; i acts inside the real vectors a and b.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from socbec_dolfinx.bases.space import times_i
from socbec_dolfinx.errors import SolverError
from socbec_dolfinx.solvers.davidson import Complement, negative_direction, orthonormalising
from socbec_dolfinx.solvers.policy import EIGENSOLVERS
from socbec_dolfinx.solvers.subspace import RitzPair, Subspace, real_rows

# An iteration shows each step's modes to such a function, so that a run can save them. They hold until the next step.
type Report = Callable[[Subspace, list[RitzPair]], None]


@dataclass(frozen=True, eq=False)
class Mode:
    """This is a Bogoliubov mode, with this rank's part of its vectors a and b."""

    frequency: complex  # neither its real nor its imaginary part is negative
    sign: int  # that of its energy, or 0 if it grows
    a: np.ndarray
    b: np.ndarray
    residual_norm: float

    def amplitudes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return U and V in v = U exp(−iωt) + V̄ exp(iω̄t).

        They are normalised so that ∫|U|² − |V|² is the mode's sign, or if that is 0 so that ∫|U|² + |V|² is 1.
        """
        a, b = self.a.view(complex), self.b.view(complex)
        return ((a + 1j * b) / 2).view(float), ((a - 1j * b).conj() / 2).view(float)


def real_parts(u: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
    """Return the vectors a and b of the mode that has the amplitudes U and V."""
    forward, backward = u.view(complex), v.view(complex).conj()
    return [(forward + backward).view(float), (1j * (backward - forward)).view(float)]


def paired_product(within: Complement, frequency: float, pair: np.ndarray) -> np.ndarray:
    """Return (E'' − λM + jωiM)(a + jb) within a space, where a and b are the two halves of the `pair`."""
    point = within.point
    first, second = (
        point.operator.line_products(point.u, within.project(v), point.shifts) for v in np.split(pair.copy(), 2)
    )
    loads = (first.load - frequency * times_i(second.mass), second.load + frequency * times_i(first.mass))
    point.operator.poll()
    return np.concatenate([within.coproject(load) for load in loads])


def paired_inverse(within: Complement, loads: np.ndarray) -> np.ndarray:
    """Return the preconditioner's product with both halves of a pair of loads."""
    return np.concatenate([within.precondition(load) for load in np.split(loads, 2)])


def overlooked_mode(within: Complement, modes: list[Mode], frequency: float) -> list[np.ndarray]:
    """Return a and b of a direction beside the `modes` that oscillates more slowly than this, or else nothing.

    Such a direction makes the `paired_product` negative. The Hessian must be positive, and the basis orthonormal.
    """
    space, others = within.operator.space, within
    if modes:
        turned = np.array([within.project(times_i(part)) for mode in modes for part in (mode.a, mode.b)])
        known = [direction for direction, _ in within.removed]
        others = Complement(within.point, [*known, *orthonormalising(space.sum(turned @ turned.T)).T @ turned])
    product, inverse = partial(paired_product, others, frequency), partial(paired_inverse, others)
    found = negative_direction(space, product, inverse, np.concatenate(others.random_loads(2)))
    return [] if found is None else np.split(found, 2)


def lowest_modes(
    within: Complement,
    unpaired: list[np.ndarray],
    negative: list[np.ndarray],
    starts: list[np.ndarray],
    count: int,
    bound: float,
    report: Report,
) -> list[Mode]:
    """Return the `count` lowest modes, with residual norms within `bound`. Every rank of the space calls it.

    `unpaired` are the zero modes that were removed. The Hessian's `negative` directions stay in the subspace. Without
    them it could be nearly singular there, which gives spurious low frequencies.
    """
    subspace = Subspace(within)
    for vectors in filter(None, [negative, starts]):
        subspace.extend(vectors)
    found = converged_modes(subspace, len(negative), count, bound, report)
    return [complete_mode(subspace, unpaired, pair, residual_norm) for pair, residual_norm in found]


def converged_modes(
    subspace: Subspace, anchored: int, count: int, bound: float, report: Report | None = None
) -> list[tuple[RitzPair, float]]:
    """Iterate until the subspace's first `count` modes have residual norms within `bound`, and return them with those.

    The subspace changes in place, but its first `anchored` vectors stay in it.
    """
    anchors = np.eye(subspace.size, anchored)
    previous = np.zeros((0, 0))
    active: list[int] = []
    for _ in range(EIGENSOLVERS.bogoliubov_steps):
        kept = subspace.modes()[: count + EIGENSOLVERS.guard_modes]
        wanted = list(range(min(count, len(kept))))
        if report:
            report(subspace, kept)
        # This is soft locking: modes that have converged rest until the others have, and are then checked again.
        norms, corrections = _corrections(subspace, kept, [k for k in active if k in wanted])
        if max(norms.values(), default=0) <= bound:
            locked_norms, locked_corrections = _corrections(subspace, kept, [k for k in wanted if k not in norms])
            norms, corrections = norms | locked_norms, corrections | locked_corrections
        active = [k for k, norm in norms.items() if norm > bound]
        if not active and len(kept) >= count:
            return [(kept[k], norms[k]) for k in wanted]
        directions = [part for k in active for part in corrections[k]]
        moving = real_rows(kept[k].coordinates for k in active)
        # As in LOBPCG, the next subspace spans the modes, the active ones of a step ago, and their corrections.
        columns = real_rows(mode.coordinates for mode in kept).T
        anchors, previous = (np.pad(old, [(0, len(columns) - len(old)), (0, 0)]) for old in (anchors, previous))
        to_new = subspace.shrink(np.hstack([anchors, columns, previous]))
        anchors = to_new @ anchors
        previous = to_new @ np.reshape(moving, (-1, len(columns))).T
        subspace.extend(directions or subspace.within.noise(2 * count))
    raise SolverError(f"the Bogoliubov modes did not converge: the largest residual is {max(norms.values()):.0e}")


def _corrections(
    subspace: Subspace, modes: list[RitzPair], chosen: list[int]
) -> tuple[dict[int, float], dict[int, list[np.ndarray]]]:
    """Return the residual norms and the preconditioned residuals of the chosen modes, by their index."""
    norms, corrections = {}, {}
    for k, residual in zip(chosen, subspace.residuals([modes[k] for k in chosen]) if chosen else [], strict=True):
        corrections[k] = [subspace.within.precondition(part) for part in residual]
        norms[k] = math.sqrt(abs(sum(map(subspace.space.dot, residual, corrections[k]))))
    return norms, corrections


def complete_mode(subspace: Subspace, unpaired: list[np.ndarray], pair: RitzPair, residual_norm: float) -> Mode:
    """Return a Ritz pair as a mode of the whole space, with its parts along the `unpaired` zero modes put back."""
    a, b = real_rows([pair.coordinates]) @ subspace.basis
    (residual,) = subspace.residuals([pair])
    for z in unpaired:
        amount = 1j * complex(*(subspace.space.dot(part, times_i(z)) for part in residual)) / pair.frequency
        a += amount.real * z
        b += amount.imag * z
    if not pair.sign:
        operator = subspace.within.operator
        scale = math.sqrt(2 / sum(operator.dot(part, operator.mass(part)) for part in (a, b)))
        a, b = scale * a, scale * b
    return Mode(pair.frequency, pair.sign, a, b, residual_norm)

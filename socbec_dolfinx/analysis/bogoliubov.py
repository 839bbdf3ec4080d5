"""Bogoliubov modes on one space: ∂ₜv = −i(E'' − λ)v with v = Re((a + jb) exp(−jωt)).

Here j is a second imaginary unit, for the eigenproblem alone; i acts inside the real vectors a and b.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from socbec_dolfinx.analysis.davidson import davidson, orthonormalising, smooth_noise
from socbec_dolfinx.analysis.hessian import curvature
from socbec_dolfinx.discretization.space import times_i
from socbec_dolfinx.errors import InputError, SolverError
from socbec_dolfinx.solvers.sphere import Point

SPARE_MODES = 2  # found on the first space beyond those wanted, in case the order changes on a finer one
FURTHER_MODES = 40  # at most so many more are searched for an instability that the Hessian foretells
ROUNDS = 4  # of tightening SLEPc's tolerance
REAL = 1e-6  # relative to the model's energy: a smaller growth rate is rounding
ISOTROPIC = (
    1e-3  # the symplectic product of two unit zero modes below which they are not each other's partners
)


@dataclass(frozen=True, eq=False)
class Mode:
    frequency: complex  # with no negative part
    sign: int  # of its energy; 0 if it grows
    a: np.ndarray
    b: np.ndarray
    residual: float

    def amplitudes(self) -> tuple[np.ndarray, np.ndarray]:
        """U and V in v = U exp(−iωt) + V̄ exp(iω̄t). ∫|U|² − |V|² is the sign; if that is 0, ∫|U|² + |V|² is 1."""
        a, b = self.a.view(complex), self.b.view(complex)
        return ((a + 1j * b) / 2).view(float), ((a - 1j * b).conj() / 2).view(float)


@dataclass(frozen=True)
class Excitations:
    modes: list[Mode]  # by the size of the frequency; spare ones may follow the wanted
    zero_modes: int
    negative_directions: int  # of the Hessian
    hessian_vectors: list[np.ndarray]

    @property
    def unexplained(self) -> int:
        """Negative directions that none of the modes accounts for, by Krein's count."""
        taken = (2 if mode.frequency.real else 1 for mode in self.modes if mode.sign <= 0)
        return self.negative_directions - sum(taken)


def excitations(
    point: Point,
    count: int,
    bound: float,
    zero: float,
    guesses: list[np.ndarray],
    hessian_guesses: list[np.ndarray],
) -> Excitations:
    """The `count` lowest real modes and the instabilities, with residuals below `bound`."""
    gaps, vectors, zero = _soft_directions(point, zero, hessian_guesses)
    null = [v for gap, v in zip(gaps, vectors, strict=False) if abs(gap) <= zero]
    unpaired, removed = _deflation(point, null)
    room = (point.operator.space.unknowns - 2 - len(removed)) // 2
    if count > room:
        raise InputError(
            f"the space holds {room} modes, and {count} were asked for. Ask for fewer, or refine it."
        )

    wanted = min(max(count, len(guesses) // 2 - SPARE_MODES) if guesses else count + SPARE_MODES, room)
    while True:
        modes = _converged_modes(point, unpaired, removed, guesses, wanted, bound)
        found = Excitations(modes, (len(null) + len(unpaired)) // 2, int((gaps < -zero).sum()), vectors)
        missing = count - sum(mode.sign != 0 for mode in modes)
        if (missing <= 0 and found.unexplained <= 0) or wanted >= min(room, count + FURTHER_MODES):
            return found
        guesses = [part for mode in modes for part in (mode.a, mode.b)]
        wanted = min(wanted + max(missing, wanted // 2, 2), room)


def _soft_directions(
    point: Point, zero: float, guesses: list[np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray], float]:
    """The Hessian's modes, up to the first that is clearly positive."""
    count = 1
    while True:
        found = curvature(point, count, guesses, zero)
        if not np.isfinite(found.errors).all():
            raise SolverError("the eigen-solver did not converge on the Hessian's lowest modes")
        if found.gaps[-1] > found.zero or len(found.gaps) < count:
            return found.gaps, found.vectors, found.zero
        count, guesses = 2 * count, found.vectors


def _deflation(point: Point, null: list[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The zero modes that have no partner among the others, and the directions to remove.

    Every other mode is orthogonal to iz for each zero mode z, and adding an unpaired z to it changes nothing.
    So, as with the phase mode, leaving these directions out keeps the other frequencies exactly.
    """
    if not null:
        return [], []
    operator, basis = point.operator, np.array(null)
    loads = np.array([operator.mass(z) for z in null])
    _, sizes, mixtures = np.linalg.svd(operator.space.sum(loads @ np.array([times_i(z) for z in null]).T))
    unpaired = list(mixtures[sizes < ISOTROPIC] @ basis)
    directions = np.array([*map(times_i, null), *unpaired])
    gram = operator.space.sum(directions @ np.array([operator.mass(v) for v in directions]).T)
    return unpaired, list(orthonormalising(gram).T @ directions)


def _converged_modes(
    point: Point,
    unpaired: list[np.ndarray],
    removed: list[np.ndarray],
    guesses: list[np.ndarray],
    count: int,
    bound: float,
) -> list[Mode]:
    tolerance, vectors = bound, guesses
    for _ in range(ROUNDS):
        starts = vectors + smooth_noise(point, 2 * count + 2 - len(vectors))
        found = davidson(point, removed, starts, 2 * count, tolerance, skew=True)
        modes = _rayleigh_ritz(point, found, [times_i(point.u), *unpaired])[:count] if found else []
        worst = max((mode.residual for mode in modes), default=math.inf)
        if len(found) >= 2 * count and worst <= bound:
            return modes
        vectors = found + vectors[len(found) :]
        tolerance *= min(0.5 * bound / worst, 1) if found else 1
    raise SolverError(
        f"the eigen-solver found {len(found) // 2} of {count} Bogoliubov modes, with residuals up to {worst:.0e}"
    )


def _rayleigh_ritz(point: Point, vectors: list[np.ndarray], unpaired: list[np.ndarray]) -> list[Mode]:
    """The modes within a subspace. Unlike SLEPc's own values, these keep the structure: at a minimum they
    are real, repeated ones get orthogonal amplitudes, and their errors are of the residual's square."""
    operator, space, basis = point.operator, point.operator.space, np.array(vectors)
    loads, masses = np.empty_like(basis), np.empty_like(basis)
    for k, v in enumerate(basis):
        product = operator.along(point.u, v, point.eigenvalue)
        loads[k], masses[k] = product.load, times_i(product.mass)
    gram = space.sum(np.array([masses @ times_i(v) for v in basis]))
    frame = orthonormalising(gram)
    energy, symplectic = (frame.T @ space.sum(basis @ side.T) @ frame for side in (loads, masses))
    energy, norm = (energy + energy.T) / 2, -0.5j * (symplectic - symplectic.T)
    if np.linalg.eigvalsh(energy)[0] > 0:
        inverses, mixtures = scipy.linalg.eigh(norm, energy)
    else:
        inverses, mixtures = scipy.linalg.eig(norm, energy)

    modes, real = [], REAL * operator.scales.energy
    for inverse, mixture in zip(inverses, mixtures.T, strict=True):
        frequency = complex(1 / inverse) if abs(inverse) > 0 else 0j
        frequency = complex(*(part if abs(part) > real else 0 for part in (frequency.real, frequency.imag)))
        if frequency == 0 or frequency.real < 0 or frequency.imag < 0:
            continue  # the mirror images of another mode
        size = (mixture.conj() @ (mixture if frequency.imag else norm @ mixture)).real / 2
        weights = frame @ mixture / math.sqrt(abs(size))
        x, defect = _mixed(weights, basis), _mixed(weights, loads) + _mixed(1j * frequency * weights, masses)
        for z in unpaired:  # put back the part that the deflation left out
            turned = times_i(z)
            amount = space.sum(defect @ turned)
            x, defect = x + 1j * amount / frequency * z, defect - amount * operator.mass(turned)
        a, b = np.ascontiguousarray(x.real), np.ascontiguousarray(x.imag)
        squares = sum(
            operator.dot(part, operator.precondition(part))
            for part in (defect.real.copy(), defect.imag.copy())
        )
        modes.append(
            Mode(frequency, 0 if frequency.imag else int(np.sign(size)), a, b, math.sqrt(abs(squares)))
        )
    return sorted(modes, key=lambda mode: abs(mode.frequency))


def _mixed(weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """weights @ rows, without a complex copy of the rows."""
    return weights.real @ rows + 1j * (weights.imag @ rows)

"""Bogoliubov modes within a subspace, by a Rayleigh-Ritz step that keeps their structure.

At a minimum its frequencies are real, repeated ones get orthogonal amplitudes, and their errors are of the
residual's square. SLEPc's values have none of that, and it can stall next to a soft mode; so its vectors
only start the subspace, which then grows by preconditioned defects until every mode has converged.

A mode is v = Re((a + jb) exp(−jωt)). Here j is a second imaginary unit; i acts inside the real a and b.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from socbec_dolfinx.analysis.davidson import DEPENDENT, Complement, orthonormalising
from socbec_dolfinx.discretization.space import times_i
from socbec_dolfinx.errors import SolverError

REAL = 1e-7  # relative to the model's energy: a smaller part of a frequency is rounding
STEPS = 400
GUARDS = 2  # modes kept beyond those wanted, which hastens the last of them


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


class _Subspace:
    """An orthonormal basis in rows, with (E'' − λM) and M applied to it."""

    def __init__(self, within: Complement) -> None:
        self.within, self.space = within, within.operator.space
        self.basis, self.loads, self.masses = np.zeros((3, 0, self.space.size))

    def extend(self, vectors: list[np.ndarray]) -> None:
        point, new = self.within.point, np.array([self.within.project(v) for v in vectors])
        sizes = self.space.sum(np.square(new).sum(1))
        for _ in range(2):
            new -= self.space.sum(new @ self.masses.T) @ self.basis
        new = new[self.space.sum(np.square(new).sum(1)) > DEPENDENT * sizes]
        if not len(new):
            return
        loads, masses = np.empty_like(new), np.empty_like(new)
        for k, v in enumerate(new):
            product = point.operator.along(point.u, v, point.eigenvalue)
            loads[k], masses[k] = product.load, product.mass
        frame = orthonormalising(self.space.sum(new @ masses.T)).T
        self.basis = np.concatenate([self.basis, frame @ new])
        self.loads = np.concatenate([self.loads, frame @ loads])
        self.masses = np.concatenate([self.masses, frame @ masses])

    def shrink(self, columns: np.ndarray) -> np.ndarray:
        """Keep the span of these combinations; returns the map from old coordinates to new ones."""
        frame = scipy.linalg.orth(columns / np.linalg.norm(columns, axis=0).clip(1e-300)).T
        self.basis, self.loads, self.masses = (frame @ rows for rows in (self.basis, self.loads, self.masses))
        return frame

    def modes(self) -> list[tuple[complex, int, np.ndarray]]:
        """Frequency, sign and normalised complex coordinates, by the size of the frequency."""
        energy = self.space.sum(self.basis @ self.loads.T)
        turned = self.space.sum(np.array([self.masses @ times_i(v) for v in self.basis]))
        energy, norm = (energy + energy.T) / 2, 0.5j * (turned - turned.T)
        definite = np.linalg.eigvalsh(energy)[0] > 0
        inverses, mixtures = (scipy.linalg.eigh if definite else scipy.linalg.eig)(norm, energy)
        found, rounding = [], REAL * self.within.operator.scales.energy
        for inverse, mixture in zip(inverses, mixtures.T, strict=True):
            exact = complex(1 / inverse) if abs(inverse) > 1e-100 else 0j
            frequency = complex(*(part if abs(part) > rounding else 0 for part in (exact.real, exact.imag)))
            size = (mixture.conj() @ (mixture if frequency.imag else norm @ mixture)).real / 2
            if size and frequency and frequency.real >= 0 and frequency.imag >= 0:  # the rest are mirror images
                found.append((frequency, 0 if frequency.imag else int(np.sign(size)), mixture / math.sqrt(abs(size))))
        return sorted(found, key=lambda mode: abs(mode[0]))

    def defect(self, frequency: complex, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two parts of (E'' − λM + jωiM)(a + jb)."""
        pulled = 1j * frequency * weights
        first, second = (
            part(weights) @ self.loads + times_i(part(pulled) @ self.masses) for part in (np.real, np.imag)
        )
        return first, second


def refined_modes(
    within: Complement,
    unpaired: list[np.ndarray],
    negative: list[np.ndarray],
    starts: list[list[np.ndarray]],
    count: int,
    bound: float,
) -> list[Mode]:
    """The `count` lowest modes, with residuals below `bound`. `unpaired` are the zero modes that were removed.

    The Hessian's `negative` directions stay in the subspace. Without them it could be nearly singular there,
    which gives spurious low frequencies.
    """
    subspace, dot = _Subspace(within), within.operator.dot
    for vectors in filter(None, [negative, *starts]):
        subspace.extend(vectors)
    anchors = np.eye(len(subspace.basis), len(negative))
    previous = np.zeros((0, 0))
    for _ in range(STEPS):
        kept = subspace.modes()[: count + GUARDS]
        residuals, corrections, moving = [], [], []
        for frequency, _, weights in kept[:count]:
            defect = subspace.defect(frequency, weights)
            steps = [within.precondition(part) for part in defect]
            residuals.append(math.sqrt(abs(sum(map(dot, defect, steps)))))
            if residuals[-1] > bound:
                corrections += steps
                moving += [weights.real, weights.imag]
        if not corrections and len(kept) >= count:
            return [
                _whole(subspace, unpaired, *mode, residual) for mode, residual in zip(kept, residuals, strict=False)
            ]
        # As in LOBPCG: the modes, the moving ones as they were a step ago, and their corrections.
        columns = np.transpose([part for *_, weights in kept for part in (weights.real, weights.imag)])
        anchors, previous = (np.pad(old, [(0, len(columns) - len(old)), (0, 0)]) for old in (anchors, previous))
        frame = subspace.shrink(np.hstack([anchors, columns, previous]))
        anchors, previous = frame @ anchors, frame @ np.reshape(moving, (-1, len(columns))).T
        subspace.extend(corrections or within.noise(2 * count))
    raise SolverError(f"the Bogoliubov modes did not converge: the largest residual is {max(residuals):.0e}")


def _whole(
    subspace: _Subspace, unpaired: list[np.ndarray], frequency: complex, sign: int, weights: np.ndarray, residual: float
) -> Mode:
    """With its parts along the zero modes put back, so that it solves the equations on the whole space."""
    a, b = weights.real @ subspace.basis, weights.imag @ subspace.basis
    defect = subspace.defect(frequency, weights)
    for z in unpaired:
        amount = 1j * complex(*(subspace.space.dot(part, times_i(z)) for part in defect)) / frequency
        a += amount.real * z
        b += amount.imag * z
    if not sign:
        operator = subspace.within.operator
        scale = math.sqrt(2 / sum(operator.dot(part, operator.mass(part)) for part in (a, b)))
        a, b = scale * a, scale * b
    return Mode(frequency, sign, a, b, residual)

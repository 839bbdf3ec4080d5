"""Bogoliubov modes within a subspace, by a Rayleigh-Ritz step that keeps their structure.

At a minimum its frequencies are real, repeated ones get orthogonal amplitudes, and their errors are of the
residual's square. A general eigen-solver's values have none of that, and it can stall next to a soft mode.
The subspace grows by preconditioned defects until every mode has converged.

A mode is v = Re((a + jb) exp(−jωt)). Here j is a second imaginary unit; i acts inside the real a and b.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from socbec_dolfinx.analysis.davidson import DEPENDENT, Complement, orthonormalising
from socbec_dolfinx.discretization.grid import blocks
from socbec_dolfinx.discretization.space import times_i
from socbec_dolfinx.errors import SolverError

REAL = 1e-7  # relative to the model's energy: a smaller part of a frequency is rounding
STEPS = 400
CANCELLED = 1e-4  # a vector that keeps less of its squared length is made orthogonal a second time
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
    """An orthonormal basis in rows, with (E'' − λM) and M applied to it, and the two forms in that basis.

    The rows are long, so they stay in place, and every pass over them serves all modes at once.
    """

    def __init__(self, within: Complement) -> None:
        self.within, self.space, self.size = within, within.operator.space, 0
        self._rows = [np.empty((0, self.space.size))] * (3 if self.space.degree else 2)  # M is 1 on plane waves
        self._energy, self._turned = np.zeros((2, 0, 0))

    @property
    def basis(self) -> np.ndarray:
        return self._rows[0][: self.size]

    @property
    def loads(self) -> np.ndarray:
        return self._rows[1][: self.size]

    @property
    def masses(self) -> np.ndarray:
        return self._rows[2 if self.space.degree else 0][: self.size]

    def extend(self, vectors: list[np.ndarray]) -> None:
        point, total, old = self.within.point, self.space.sum, self.size
        if (room := old + len(vectors)) > len(self._rows[0]):
            for kind, rows in enumerate(self._rows):
                self._rows[kind] = np.empty((room + len(vectors) // 2, self.space.size))
                self._rows[kind][:old] = rows[:old]
        new = self._rows[0][old:room]
        for row, v in zip(new, vectors, strict=True):
            row[:] = self.within.project(v)
        left = sizes = total(np.einsum("ij,ij->i", new, new))
        for _ in range(2):
            overlaps = total(new @ self.masses.T)
            for chunk in blocks(self.space.size, room):
                new[:, chunk] -= overlaps @ self.basis[:, chunk]
            before, left = left, total(np.einsum("ij,ij->i", new, new))
            if (left > CANCELLED * before).all():
                break
        kept = np.flatnonzero(left > DEPENDENT * sizes)
        if not len(kept):
            return
        for row, source in enumerate(old + kept, old):
            product = point.operator.along(point.u, self._rows[0][source], point.shifts)
            for rows, values in zip(self._rows, (self._rows[0][source], product.load, product.mass), strict=False):
                rows[row] = values
        self.size = old + len(kept)
        self._combine(old, orthonormalising(total(self.basis[old:] @ self.masses[old:].T)).T)
        energy, turned = total(self.basis[old:] @ self.loads.T), np.zeros((self.size - old, self.size))
        for chunk in blocks(self.space.size // 2, room):
            turned += (1j * self.basis[old:].view(complex)[:, chunk]).view(float) @ self.masses.view(complex)[
                :, chunk
            ].view(float).T
        turned = total(turned)
        self._energy = np.vstack([np.hstack([self._energy, energy[:, :old].T]), energy])
        self._turned = np.vstack([np.hstack([self._turned, -turned[:, :old].T]), turned])

    def _combine(self, first: int, frame: np.ndarray) -> None:
        """Replace the rows from the `first` on by these combinations of them."""
        for rows in self._rows:
            for chunk in blocks(self.space.size, self.size):
                rows[first : first + len(frame), chunk] = frame @ rows[first : self.size, chunk]
        self.size = first + len(frame)

    def shrink(self, columns: np.ndarray) -> np.ndarray:
        """Keep the span of these combinations; returns the map from old coordinates to new ones."""
        frame = scipy.linalg.orth(columns / np.linalg.norm(columns, axis=0).clip(1e-300)).T
        self._combine(0, frame)
        self._energy, self._turned = frame @ self._energy @ frame.T, frame @ self._turned @ frame.T
        return frame

    def modes(self) -> list[tuple[complex, int, np.ndarray]]:
        """Frequency, sign and normalised complex coordinates, by the size of the frequency."""
        energy, norm = (self._energy + self._energy.T) / 2, 0.5j * (self._turned - self._turned.T)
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

    def defects(self, modes: list[tuple[complex, int, np.ndarray]]) -> np.ndarray:
        """For each mode, the two parts of (E'' − λM + jωiM)(a + jb); shape (modes, 2, size)."""
        weights = _parts([weights for *_, weights in modes])
        pulled = _parts([1j * frequency * weights for frequency, _, weights in modes])
        result = np.empty((len(weights), self.space.size))
        for chunk in blocks(self.space.size // 2, self.size):
            loads, masses = (rows.view(complex)[:, chunk].view(float) for rows in (self.loads, self.masses))
            result.view(complex)[:, chunk] = (weights @ loads).view(complex) + 1j * (pulled @ masses).view(complex)
        return result.reshape(len(modes), 2, self.space.size)


def _parts(coordinates: list[np.ndarray]) -> np.ndarray:
    """The real and the imaginary part of each, as rows."""
    return np.array([part for weights in coordinates for part in (weights.real, weights.imag)])


def refined_modes(
    within: Complement,
    unpaired: list[np.ndarray],
    negative: list[np.ndarray],
    starts: list[np.ndarray],
    count: int,
    bound: float,
) -> list[Mode]:
    """The `count` lowest modes, with residuals below `bound`. `unpaired` are the zero modes that were removed.

    The Hessian's `negative` directions stay in the subspace. Without them it could be nearly singular there,
    which gives spurious low frequencies.
    """
    subspace = _Subspace(within)
    for vectors in filter(None, [negative, starts]):
        subspace.extend(vectors)
    anchors, previous = np.eye(subspace.size, len(negative)), np.zeros((0, 0))
    active: list[int] = []
    for _ in range(STEPS):
        kept = subspace.modes()[: count + GUARDS]
        everyone = list(range(min(count, len(kept))))
        # Modes that have converged rest until the others have, and are then looked at again.
        residuals, steps = _corrections(subspace, kept, [k for k in active if k in everyone])
        if max(residuals.values(), default=0) <= bound:
            rest = _corrections(subspace, kept, [k for k in everyone if k not in residuals])
            residuals, steps = residuals | rest[0], steps | rest[1]
        active = [k for k, residual in residuals.items() if residual > bound]
        if not active and len(kept) >= count:
            del steps
            return [_whole(subspace, unpaired, kept[k], residuals[k]) for k in everyone]
        corrections, moving = [step for k in active for step in steps[k]], _parts([kept[k][2] for k in active])
        # As in LOBPCG: the modes, the moving ones as they were a step ago, and their corrections.
        columns = _parts([weights for *_, weights in kept]).T
        anchors, previous = (np.pad(old, [(0, len(columns) - len(old)), (0, 0)]) for old in (anchors, previous))
        frame = subspace.shrink(np.hstack([anchors, columns, previous]))
        anchors, previous = frame @ anchors, frame @ np.reshape(moving, (-1, len(columns))).T
        subspace.extend(corrections or within.noise(2 * count))
    raise SolverError(f"the Bogoliubov modes did not converge: the largest residual is {max(residuals.values()):.0e}")


def _corrections(
    subspace: _Subspace, modes: list[tuple[complex, int, np.ndarray]], chosen: list[int]
) -> tuple[dict[int, float], dict[int, list[np.ndarray]]]:
    """The residuals of the chosen modes, and their preconditioned defects."""
    residuals, steps = {}, {}
    for k, defect in zip(chosen, subspace.defects([modes[k] for k in chosen]) if chosen else [], strict=True):
        steps[k] = [subspace.within.precondition(part) for part in defect]
        residuals[k] = math.sqrt(abs(sum(map(subspace.space.dot, defect, steps[k]))))
    return residuals, steps


def _whole(
    subspace: _Subspace, unpaired: list[np.ndarray], mode: tuple[complex, int, np.ndarray], residual: float
) -> Mode:
    """With its parts along the zero modes put back, so that it solves the equations on the whole space."""
    frequency, sign, weights = mode
    (a, b), (defect,) = _parts([weights]) @ subspace.basis, subspace.defects([mode])
    for z in unpaired:
        amount = 1j * complex(*(subspace.space.dot(part, times_i(z)) for part in defect)) / frequency
        a += amount.real * z
        b += amount.imag * z
    if not sign:
        operator = subspace.within.operator
        scale = math.sqrt(2 / sum(operator.dot(part, operator.mass(part)) for part in (a, b)))
        a, b = scale * a, scale * b
    return Mode(frequency, sign, a, b, residual)

"""The linear part of the Hamiltonian as data, read by the UFL forms, the kernel and the energy breakdown."""

from dataclasses import dataclass

import numpy as np

from socbec_dolfinx.problem.model import Model
from socbec_dolfinx.reading.coefficient import Coefficient, evaluate

IDENTITY = np.eye(2, dtype=complex)
SIGMA_X, SIGMA_Y, SIGMA_Z = PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
COMPONENTS = len(IDENTITY)
WIDTH = 2 * COMPONENTS  # reals at a node: Re u₁, Im u₁, Re u₂, Im u₂


@dataclass(frozen=True, eq=False)
class Term:
    """coefficient(x) × spin, times the momentum component pₖ if `momentum` is k."""

    name: str
    coefficient: Coefficient
    spin: np.ndarray
    momentum: int | None = None

    @property
    def constant(self) -> float | None:
        """The coefficient, if it does not vary in space."""
        return float(self.coefficient) if isinstance(self.coefficient, int | float) else None

    @property
    def spinless(self) -> bool:
        """Whether it acts alike on all components."""
        return np.array_equal(self.spin, np.eye(len(self.spin)))

    @property
    def real_matrix(self) -> np.ndarray:
        """What multiplies the real-split v, or its derivative ∂ₖv."""
        return real_split(self.spin if self.momentum is None else -1j * self.spin)

    def values(self, points: np.ndarray) -> np.ndarray:
        """The coefficient at points of shape (dimension, ...)."""
        flat = points.reshape(len(points), -1)
        if flat.size == 0:
            return np.zeros(points.shape[1:])
        return evaluate(self.coefficient, flat, f"model.{self.name}").reshape(points.shape[1:])


def real_split(matrix: np.ndarray) -> np.ndarray:
    """A complex matrix as it acts on real and imaginary parts in turn."""
    split = np.empty((2 * len(matrix),) * 2)
    split[::2, ::2] = split[1::2, 1::2] = matrix.real
    split[1::2, ::2], split[::2, 1::2] = matrix.imag, -matrix.imag
    return split


def terms(model: Model) -> list[Term]:
    """Every term of H but the kinetic one. Those that are zero are left out."""
    first, second = model.potential
    if first is second or first == second:
        found = [Term("potential", first, IDENTITY)]
    else:
        found = [Term("potential", v, np.diag(row)) for v, row in zip(model.potential, IDENTITY, strict=True)]
    found += [
        Term("detuning", model.detuning, SIGMA_Z / 2),
        Term("rabi", model.rabi, SIGMA_X / 2),
        Term("spin_orbit", model.k0, -SIGMA_Z, momentum=0),
        Term("spin_orbit", model.rashba, SIGMA_X, momentum=0),
        Term("spin_orbit", model.rashba, SIGMA_Y, momentum=1),
    ]
    for axis, strengths in model.spin_orbit.items():
        found += [Term("spin_orbit", c, s, "xyz".index(axis)) for c, s in zip(strengths, PAULI, strict=True)]
    if model.rotation:
        found += [
            Term("rotation", lambda x: model.rotation * x[1], IDENTITY, momentum=0),
            Term("rotation", lambda x: -model.rotation * x[0], IDENTITY, momentum=1),
        ]
    return [term for term in found if term.constant != 0]


def spin_matrix(terms: list[Term], points: np.ndarray, momentum: int | None = None) -> np.ndarray:
    """The sum of coefficient × spin over the terms with this momentum; shape (..., components, components)."""
    total = np.zeros((*points.shape[1:], COMPONENTS, COMPONENTS), complex)
    for term in terms:
        if term.momentum == momentum:
            total += term.values(points)[..., None, None] * term.spin
    return total


def spin_orbit_matrices(terms: list[Term], dimension: int) -> np.ndarray:
    """Sₖ for each axis, where the uniform spin-orbit coupling is Σ Sₖ pₖ."""
    uniform = [term for term in terms if term.constant is not None]
    return np.array([spin_matrix(uniform, np.zeros((dimension, 1)), axis)[0] for axis in range(dimension)])


def lowest_eigenvalue(matrices: np.ndarray) -> np.ndarray:
    """Of Hermitian 2 × 2 spin matrices; in closed form, as there are many."""
    first, second = matrices[..., 0, 0].real, matrices[..., 1, 1].real
    return (first + second) / 2 - np.hypot((first - second) / 2, abs(matrices[..., 0, 1]))

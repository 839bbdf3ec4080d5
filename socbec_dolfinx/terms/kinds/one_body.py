"""This module states the linear part of the Hamiltonian as data, for the forms, the kernels and the energy's parts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.parsing.coefficient import Coefficient, evaluate


@dataclass(frozen=True, eq=False)
class LinearTerm:
    """A linear term is coefficient(x) × spin matrix, times the momentum component pₖ if `momentum` is k.

    Of a complex coefficient, `part` takes the real or the imaginary part. The `name` stands in errors and in the
    breakdown of the energy.
    """

    name: str
    coefficient: Coefficient
    spin: np.ndarray
    momentum: int | None = None
    part: Callable[[np.ndarray], np.ndarray] | None = None

    def __post_init__(self) -> None:
        if self.momentum is None or self.constant is not None:
            return
        # Otherwise the term would not be Hermitian, or a time step could not take its axis exactly.
        if not self.spinless or {"r", "xyz"[self.momentum]} & set(getattr(self.coefficient, "coordinates", "r")):
            raise InputError(
                f"model.{self.name}: a field that multiplies the momentum along {'xyz'[self.momentum]} must act alike "
                "on all components, and must not vary along that axis."
            )

    @property
    def constant(self) -> float | None:
        """The coefficient if it is a plain number, and otherwise None."""
        return float(self.coefficient) if isinstance(self.coefficient, int | float) else None

    @cached_property
    def spinless(self) -> bool:
        """Whether it acts alike on all components."""
        return np.array_equal(self.spin, np.eye(len(self.spin)))

    @property
    def real_matrix(self) -> np.ndarray:
        """The real matrix that multiplies the real and imaginary parts of the state, or of its derivative ∂ₖu."""
        return real_split(self.spin if self.momentum is None else -1j * self.spin)

    def values(self, points: np.ndarray) -> np.ndarray:
        """Return the coefficient at points of shape (dimension, ...)."""
        flat = points.reshape(len(points), -1)
        if flat.size == 0:
            return np.zeros(points.shape[1:])
        values = evaluate(self.coefficient, flat, f"model.{self.name}", real=self.part is None)
        return (self.part(values) if self.part else values).reshape(points.shape[1:])


def real_split(matrix: np.ndarray) -> np.ndarray:
    """Return the real matrix that acts as this complex one does on interleaved real and imaginary parts."""
    split = np.empty((*matrix.shape[:-2], 2 * matrix.shape[-1], 2 * matrix.shape[-1]))
    split[..., ::2, ::2] = split[..., 1::2, 1::2] = matrix.real
    split[..., 1::2, ::2], split[..., ::2, 1::2] = matrix.imag, -matrix.imag
    return split


def varying_axes(field: Coefficient) -> set[int]:
    """Return the axes along which a field varies. The radius r, or a Python function, may vary along all."""
    names = getattr(field, "coordinates", {"r"} if callable(field) else set())
    return {0, 1, 2} if "r" in names else set(map("xyz".index, names))


def axes_of(term: LinearTerm) -> set[int]:
    """Return the axes along which a term acts or varies."""
    axes = set() if term.constant is not None else varying_axes(term.coefficient)
    return axes if term.momentum is None else axes | {term.momentum}


def conserves_populations(linear_terms: list[LinearTerm]) -> bool:
    """Return whether no linear term moves atoms between components. The interactions never change ⟨Fz⟩."""
    return all(np.array_equal(term.spin, np.diag(term.spin.diagonal())) for term in linear_terms)


def spin_matrix(
    terms: list[LinearTerm], components: int, points: np.ndarray, momentum: int | None = None
) -> np.ndarray:
    """Return Σ coefficient × spin over the terms with this momentum, in the shape (..., components, components)."""
    total = np.zeros((*points.shape[1:], components, components), complex)
    for term in terms:
        if term.momentum == momentum:
            total += term.values(points)[..., None, None] * term.spin
    return total


def spin_orbit_matrices(terms: list[LinearTerm], components: int, dimension: int) -> np.ndarray:
    """Return the matrix Sₖ of each axis, where the uniform spin-orbit coupling is Σ Sₖ pₖ."""
    uniform = [term for term in terms if term.constant is not None]
    origin = np.zeros((dimension, 1))
    return np.array([spin_matrix(uniform, components, origin, axis)[0] for axis in range(dimension)])


def lowest_eigenvalue(matrices: np.ndarray) -> np.ndarray:
    """Return the lowest eigenvalue of each Hermitian matrix. There are many, so a closed form is used if one exists."""
    diagonal = np.einsum("...ii->...i", matrices).real
    if diagonal.shape[-1] == 2:
        first, second = diagonal[..., 0], diagonal[..., 1]
        return (first + second) / 2 - np.hypot((first - second) / 2, abs(matrices[..., 0, 1]))
    return np.linalg.eigvalsh(matrices)[..., 0] if np.triu(matrices, 1).any() else diagonal.min(-1)

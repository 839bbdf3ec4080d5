"""On finite elements, the operator has a kernel that works cell by cell, and one of two preconditioners."""

from functools import cached_property
from typing import Protocol

import numpy as np

from socbec_dolfinx.bases.compiled.scaling import Linear
from socbec_dolfinx.bases.elements.kernel import ElementKernel
from socbec_dolfinx.bases.elements.separable_preconditioner import SeparablePreconditioner
from socbec_dolfinx.bases.elements.space import BoxSpace, ElementSpace
from socbec_dolfinx.bases.operator import Operator
from socbec_dolfinx.parallel import collectively
from socbec_dolfinx.terms.kinds.one_body import LinearTerm
from socbec_dolfinx.terms.registry import EnergyFunctional

LOWEST_EIGENVALUE_SHARE = 0.05  # of the least shift: an error this small in e₀ changes the preconditioner by as little


class Preconditioner(Protocol):
    """A preconditioner approximates the inverse of the linear Hamiltonian H, for any shift."""

    def shifted(self, shift: float) -> Linear:
        """Return an approximation of (H − e₀ + shift)⁻¹, where e₀ is the lowest eigenvalue of H."""


class ElementOperator(Operator):
    """This is an energy on a space of finite elements."""

    space: ElementSpace

    def _compile_kernel(self, functional: EnergyFunctional) -> ElementKernel:
        return ElementKernel(self.space, mixing=bool(functional.interactions.mixing))

    @property
    def _separable(self) -> BoxSpace | None:
        """The space, if it is a box whose main axis has walls, as the fast preconditioner needs."""
        space = self.space
        return space if isinstance(space, BoxSpace) and space.axis not in space.grid.periodic_axes else None

    @cached_property
    def _preconditioner(self) -> Preconditioner:
        return self._preconditioner_of(self.scales.frame.terms, self.scales.energy)

    def _shifted_inverse(self, shift: float) -> Linear:
        return self._preconditioner.shifted(shift)

    def _preconditioner_of(self, linear_terms: list[LinearTerm], least_shift: float) -> Preconditioner:
        """Return the preconditioner of these terms, for shifts of at least `least_shift`."""
        if box := self._separable:
            with collectively(self.space.comm):
                return SeparablePreconditioner(box, linear_terms, LOWEST_EIGENVALUE_SHARE * least_shift)
        from socbec_dolfinx.bases.elements.sparse_preconditioner import SparsePreconditioner  # it needs PETSc

        return SparsePreconditioner(self.space, linear_terms, self.scales)

    @property
    def _neglected_couplings(self) -> float:
        """The energy of the couplings along all axes but one, which is all that a preconditioner takes in."""
        couplings = self.scales.couplings
        others = np.delete(couplings, self._separable.axis if self._separable else couplings.argmax())
        return float((others**2).sum()) / 2

    def _free_difference(self, low: float, high: float) -> tuple[Linear, type]:
        uniform = [term for term in self.scales.frame.terms if term.momentum is not None and term.constant is not None]
        free = self._preconditioner_of([*uniform, LinearTerm("floor", 1.0, self.scales.local_matrix)], low)
        soft, stiff = free.shifted(low), free.shifted(high)

        def difference(load: np.ndarray) -> np.ndarray:
            result = soft(load)
            result -= stiff(load)
            return result

        return difference, np.float64

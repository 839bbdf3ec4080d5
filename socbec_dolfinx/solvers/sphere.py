"""The methods work on the unit sphere of a space, whose points and tangent spaces are defined here.

Where the polarization is prescribed, they work on those states of the sphere that have it.
"""

import math
from functools import cached_property

import numpy as np
from scipy.linalg.blas import zaxpy

from socbec_dolfinx.bases.compiled.node import Evaluation, Shift
from socbec_dolfinx.bases.operator import Operator
from socbec_dolfinx.bases.soft_modes import CoarseCorrection, Correction
from socbec_dolfinx.bases.space import State, times_i
from socbec_dolfinx.errors import BreakdownError
from socbec_dolfinx.solvers.polarization import PolarizationConstraint, constraint_at, polarised

ENERGY_ROUNDING = 2e-14  # about a hundred machine epsilons, relative to the size of the terms that make up the energy


def add(target: np.ndarray, factor: complex, vector: np.ndarray) -> np.ndarray:
    """Add factor × vector to the target in place, and return it. BLAS refuses the empty vectors of an idle rank."""
    if len(target):
        zaxpy(vector.view(complex), target.view(complex), a=factor)
    return target


class Point:
    """A point is a state u of unit mass, with what the methods need of it. Every rank of the space makes each call.

    `mass` is Mu, `energy` is E(u), `eigenvalue` is λ = (A(u)u, u), and `residual` is A(u)u − λMu. With a prescribed
    polarization, λ and the residual leave out the multiplier's part, `rayleigh_quotient` is still (A(u)u, u), and
    `shifts` has an entry for each component.
    """

    def __init__(self, operator: Operator, u: np.ndarray, product: Evaluation | None = None) -> None:
        """Evaluate the operator at u, unless `product` already is `operator.at(u)`. Its load is overwritten."""
        product = product or operator.at(u)
        self.operator, self.u, self.mass = operator, u, product.mass
        self.squared_norm = operator.dot(u, product.mass)  # 1 but for rounding, which must not build up over steps
        self.rayleigh_quotient = self.eigenvalue = operator.dot(u, product.load) / self.squared_norm
        self.energy = self.eigenvalue / 2 - product.excess
        if not math.isfinite(self.energy):
            raise BreakdownError("the energy is not finite: the model's numbers are too large for double precision")
        self.residual = add(product.load, -self.eigenvalue, self.mass)
        self.shifts: Shift = self.eigenvalue  # E'' less these times M is the Hessian
        self.constraint: PolarizationConstraint | None = None
        if operator.polarization is not None:
            self.constraint = constraint = constraint_at(operator, u, self.mass, self.residual)
            self.shifts = self.rayleigh_quotient + constraint.multiplier * constraint.offsets
            self.eigenvalue -= constraint.multiplier * operator.polarization
            normal_load = operator.space.weighted(self.mass, constraint.offsets)
            self.filled_part(add(self.residual, -constraint.multiplier, normal_load))

    @classmethod
    def through(cls, operator: Operator, vector: np.ndarray) -> "Point":
        """Return the point that a vector becomes when it is scaled to meet the constraints."""
        if operator.polarization is not None:
            return cls(operator, polarised(operator, vector))
        return cls(operator, vector / math.sqrt(operator.dot(vector, operator.mass(vector))))

    @classmethod
    def of_function(cls, operator: Operator, function: State) -> "Point":
        """Return the point through the interpolant of a function on any grid."""
        return cls.through(operator, operator.space.transfer(function))

    @cached_property
    def function(self) -> State:
        """The whole state. Every rank of the space asks for it at once."""
        return self.operator.space.function(self.u)

    @cached_property
    def soft_part(self) -> Correction | None:
        """The preconditioner's part for the soft modes of a nearly stationary state, or None in a dilute gas."""
        return self.operator.soft_part(self.u, self.rayleigh_quotient)

    @cached_property
    def long_waves(self) -> CoarseCorrection | None:
        """The preconditioner's part for the long waves of a stationary state, or None unless the gas is long."""
        return self.operator.long_waves(self.u, self.shifts)

    @cached_property
    def gradient(self) -> np.ndarray:
        """The preconditioned gradient."""
        return self.tangent(self.operator.precondition(self.residual))

    @cached_property
    def residual_norm(self) -> float:
        """The residual's size in the preconditioner's dual norm, which does not depend on the mesh."""
        return math.sqrt(abs(self.operator.dot(self.residual, self.gradient)))

    @property
    def polarization_multiplier(self) -> float | None:
        """The Lagrange multiplier d(2E)/dP, if the polarization is prescribed and that constraint has a normal."""
        return self.constraint.multiplier if self.constraint and self.constraint.normal else None

    @property
    def rounding(self) -> float:
        """The rounding error of the energy. Energies that differ by less cannot be told apart."""
        scales = self.operator.scales
        return ENERGY_ROUNDING * (abs(self.eigenvalue) + scales.energy + float((scales.couplings**2).sum()))

    def overlap(self, v: np.ndarray) -> complex:
        """Return ∫ ūv, whose size is 1 if v is this state with any phase."""
        return self.operator.space.complex_dot(self.mass, v)

    @property
    def symmetries(self) -> list[np.ndarray]:
        """The exact zero modes, of unit mass: the phase, and the spin's rotation about z if a conserved Fz is fixed."""
        if self.constraint and self.constraint.normal and self.operator.conserves_populations:
            return [times_i(self.u), times_i(self.constraint.normal.vector)]
        return [times_i(self.u)]

    @property
    def tangent_dimension(self) -> int:
        """The dimension of the space on which `tangent` projects."""
        space, constraint = self.operator.space, self.constraint
        if constraint and constraint.filled is not None:
            return space.unknowns // space.components - 2
        if constraint and constraint.normal:
            return space.unknowns - (4 if self.operator.conserves_populations else 3)
        return space.unknowns - 2

    def tangent(self, v: np.ndarray) -> np.ndarray:
        """Remove from v, in place, its parts along the constraints' normals and along the `symmetries`."""
        if self.constraint and (normal := self.constraint.normal):
            self._project_out(v, normal.mass, normal.vector, with_phase=self.operator.conserves_populations)
        return self.filled_part(self._project_out(v, self.mass, self.u))

    def cotangent(self, load: np.ndarray) -> np.ndarray:
        """Apply the transpose of `tangent` to a load vector, in place."""
        if self.constraint and (normal := self.constraint.normal):
            self._project_out(load, normal.vector, normal.mass, with_phase=self.operator.conserves_populations)
        return self.filled_part(self._project_out(load, self.u, self.mass))

    @property
    def short_wave_shift(self) -> float:
        """The shift of `approximate_inverse` for all but the `long_waves`."""
        return self.operator.soft_mode_shift if self.soft_part else self.operator.preconditioner_shift

    @property
    def preconditioner_shift(self) -> float:
        """The shift s of `approximate_inverse`."""
        return min(self.short_wave_shift, self.long_waves.shift if self.long_waves else math.inf)

    @property
    def favours_some_modes(self) -> bool:
        """Whether `approximate_inverse` knows some soft modes so well that an eigen-solver may overlook others.

        On plane waves, that is so for the state's envelopes and long waves.
        """
        return self.operator.space.orthonormal and bool(self.soft_part or self.long_waves)

    def approximate_inverse(self, load: np.ndarray) -> np.ndarray:
        """Apply an approximation of (E'' − λM + sM)⁻¹ that is good for the soft modes too."""
        result = self.operator.precondition(load)
        for correction in filter(None, (self.soft_part, self.long_waves)):
            correction(load, result)
        return result

    def precondition(self, load: np.ndarray) -> np.ndarray:
        """Apply `approximate_inverse` on the tangent space. The load is projected by `cotangent`, in place."""
        return self.tangent(self.approximate_inverse(self.cotangent(load)))

    def gradient_with(self, *corrections: Correction | None) -> np.ndarray:
        """Return the preconditioned gradient, with these parts added to the preconditioner."""
        if not any(corrections):
            return self.gradient
        result = self.gradient.copy()
        for correction in filter(None, corrections):
            correction(self.residual, result)
        return self.tangent(result)

    def _project_out(
        self, v: np.ndarray, measure: np.ndarray, direction: np.ndarray, *, with_phase: bool = True
    ) -> np.ndarray:
        """Subtract (measure, v) times the direction from v in place; `with_phase`, along i times it as well."""
        amount = self.operator.space.complex_dot(measure, v)
        return add(v, -amount if with_phase else -amount.real, direction)

    @property
    def filled_components(self) -> int:
        """The number of components that may have atoms: one at a prescribed polarization of ±1, and otherwise all."""
        return 1 if self.constraint and self.constraint.filled is not None else self.operator.space.components

    def filled_part(self, v: np.ndarray) -> np.ndarray:
        """Clear in v, in place, the components that must stay empty."""
        if self.constraint and self.constraint.filled is not None:
            v[:] = self.operator.space.weighted(v, self.constraint.filled)
        return v

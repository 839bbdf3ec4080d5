"""The unit sphere of a space: its points, its tangent spaces, and the energy along its great circles."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.blas import zaxpy

from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.errors import BreakdownError
from socbec_dolfinx.operators.matrix_free import Operator

ENERGY_ROUNDING = 2e-14  # relative to the size of the terms that make up the energy


class Point:
    """A state u of unit mass, with Mu, E(u), λ = (A(u)u, u) and the defect A(u)u − λMu."""

    def __init__(self, operator: Operator, u: np.ndarray) -> None:
        product = operator.at(u)
        self.operator, self.u, self.mass = operator, u, product.mass
        self.norm = operator.dot(u, product.mass)  # 1 but for rounding, which must not build up over steps
        self.eigenvalue = operator.dot(u, product.load) / self.norm
        self.energy = self.eigenvalue / 2 - float(product.sums[0]) / 4
        if not math.isfinite(self.energy):
            raise BreakdownError("the energy is not finite: the model's numbers are too large for double precision")
        self.defect = product.load
        self.defect -= self.eigenvalue * self.mass

    @classmethod
    def through(cls, operator: Operator, vector: np.ndarray) -> "Point":
        """The point in the direction of any vector."""
        return cls(operator, vector / math.sqrt(operator.dot(vector, operator.mass(vector))))

    @classmethod
    def of_field(cls, operator: Operator, field: Field) -> "Point":
        """The point through the interpolant of a field on any grid."""
        return cls.through(operator, operator.space.transfer(field))

    @cached_property
    def field(self) -> Field:
        """The whole state. Every rank of the space asks for it at once."""
        return self.operator.space.field(self.u)

    @cached_property
    def gradient(self) -> np.ndarray:
        """The preconditioned gradient."""
        return self.tangent(self.operator.precondition(self.defect))

    @cached_property
    def residual(self) -> float:
        """The defect in the preconditioner's dual norm, which does not depend on the mesh."""
        return math.sqrt(abs(self.operator.dot(self.defect, self.gradient)))

    @property
    def rounding(self) -> float:
        """Energies that differ by less cannot be told apart."""
        scales = self.operator.scales
        return ENERGY_ROUNDING * (abs(self.eigenvalue) + scales.energy + float((scales.couplings**2).sum()))

    def overlap(self, v: np.ndarray) -> complex:
        """∫ ūv, whose size is 1 if v is this state with any phase."""
        return self.operator.space.complex_dot(self.mass, v)

    def tangent(self, v: np.ndarray) -> np.ndarray:
        """Remove from v, in place, its parts along u and along the phase mode iu."""
        return self._without(v, self.mass, self.u)

    def cotangent(self, load: np.ndarray) -> np.ndarray:
        """The transpose of `tangent`, in place."""
        return self._without(load, self.u, self.mass)

    def precondition(self, load: np.ndarray) -> np.ndarray:
        """The preconditioner on the tangent space. It applies `cotangent` to the load, in place."""
        return self.tangent(self.operator.precondition(self.cotangent(load)))

    def _without(self, vector: np.ndarray, measure: np.ndarray, direction: np.ndarray) -> np.ndarray:
        amount = self.operator.space.complex_dot(measure, vector)
        if len(vector):
            zaxpy(direction.view(complex), vector.view(complex), a=-amount)
        return vector


@dataclass(frozen=True, eq=False)
class Line:
    """The states u + td, normalised, for a tangent d. With m = (d, d), E gains N(t)/(1 + mt²)², N a quartic."""

    point: Point
    direction: np.ndarray
    length: float
    numerator: tuple[float, float, float, float]  # of θ to θ⁴, where θ = t × length

    @classmethod
    def of(cls, point: Point, direction: np.ndarray) -> "Line":
        operator = point.operator
        product = operator.along(point.u, direction, point.eigenvalue)
        _, first, second, third, fourth = product.sums
        m = operator.dot(direction, product.mass)
        if m == 0:
            raise BreakdownError("the search direction is zero")
        length, curvature = math.sqrt(m), operator.dot(direction, product.load) / m
        slope = operator.dot(direction, point.defect) / length
        cubic = slope - first / length + third / length / m
        quartic = (curvature + point.eigenvalue - second / m) / 2 + fourth / m / m / 4 - point.energy
        return cls(point, direction, length, (slope, curvature / 2, cubic, quartic))

    def gain(self, t: float) -> float:
        """E at t, less E at 0, without the rounding error of either."""
        (a, b, c, d), angle = self.numerator, t * self.length
        return angle * (a + angle * (b + angle * (c + angle * d))) / (1 + angle**2) ** 2

    def minimiser(self, lower: float, upper: float) -> float:
        a, b, c, d = self.numerator
        roots = np.roots([-c, 4 * d - 2 * b, 3 * (c - a), 2 * b, a]).real / self.length
        return min([lower, upper, *(float(t) for t in roots if lower < t < upper)], key=self.gain)

    def at(self, t: float) -> Point:
        u = t * self.direction
        u += self.point.u
        u /= math.sqrt(self.point.norm + (t * self.length) ** 2)
        return Point(self.point.operator, u)

"""The unit sphere of a space: its points, its tangent spaces, and the energy along its great circles."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.blas import zaxpy
from scipy.linalg.lapack import dgeev

from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.discretization.space import State
from socbec_dolfinx.errors import BreakdownError
from socbec_dolfinx.operators.matrix_free import Operator
from socbec_dolfinx.operators.node import Product
from socbec_dolfinx.operators.scaling import Scaled

ENERGY_ROUNDING = 2e-14  # relative to the size of the terms that make up the energy


def add(target: np.ndarray, factor: complex, vector: np.ndarray) -> np.ndarray:
    """target += factor × vector, with no temporary. BLAS refuses the empty vectors of an idle rank."""
    if len(target):
        zaxpy(vector.view(complex), target.view(complex), a=factor)
    return target


class Point:
    """A state u of unit mass, with Mu, E(u), λ = (A(u)u, u) and the defect A(u)u − λMu."""

    def __init__(self, operator: Operator, u: np.ndarray, product: Product | None = None) -> None:
        """The `product` is `operator.at(u)`, if that is known."""
        product = product or operator.at(u)
        self.operator, self.u, self.mass = operator, u, product.mass
        self.norm = operator.dot(u, product.mass)  # 1 but for rounding, which must not build up over steps
        self.eigenvalue = operator.dot(u, product.load) / self.norm
        self.energy = self.eigenvalue / 2 - float(product.sums[0]) / 4
        if not math.isfinite(self.energy):
            raise BreakdownError("the energy is not finite: the model's numbers are too large for double precision")
        self.defect = add(product.load, -self.eigenvalue, self.mass)

    @classmethod
    def through(cls, operator: Operator, vector: np.ndarray) -> "Point":
        """The point in the direction of any vector."""
        return cls(operator, vector / math.sqrt(operator.dot(vector, operator.mass(vector))))

    @classmethod
    def of_field(cls, operator: Operator, field: State) -> "Point":
        """The point through the interpolant of a field on any grid."""
        return cls.through(operator, operator.space.transfer(field))

    @cached_property
    def field(self) -> State:
        """The whole state. Every rank of the space asks for it at once."""
        return self.operator.space.field(self.u)

    @property
    def element_field(self) -> Field:
        """The same, where the space is one of elements."""
        assert isinstance(self.field, Field)
        return self.field

    @cached_property
    def soft(self) -> Scaled | None:
        """What the preconditioner gains for the soft modes, if this state is about stationary."""
        return self.operator.soft_part(self.u, self.eigenvalue)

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

    @property
    def shift(self) -> float:
        """That of `inverse`."""
        return self.operator.softness if self.soft else self.operator.shift

    def inverse(self, load: np.ndarray) -> np.ndarray:
        """An approximation of (E'' − λM + shift M)⁻¹ that holds for the soft modes too."""
        plain = self.operator.precondition(load)
        return self.soft(load, plain) if self.soft else plain

    def precondition(self, load: np.ndarray) -> np.ndarray:
        """The `inverse` on the tangent space. It applies `cotangent` to the load, in place."""
        return self.tangent(self.inverse(self.cotangent(load)))

    def sharpened(self, soft: Scaled | None) -> np.ndarray:
        """The gradient with the `soft` part of a preconditioner."""
        return self.tangent(soft(self.defect, self.gradient.copy())) if soft else self.gradient

    def _without(self, vector: np.ndarray, measure: np.ndarray, direction: np.ndarray) -> np.ndarray:
        return add(vector, -self.operator.space.complex_dot(measure, vector), direction)


def _roots(coefficients: list[float]) -> np.ndarray:
    """The real parts of a quartic's roots. On a small space, the checks of `np.roots` cost as much as a product."""
    if not 1e100 * abs(coefficients[0]) > sum(map(abs, coefficients)):
        return np.roots(coefficients).real
    companion = np.eye(4, k=-1)
    companion[0] = np.divide(coefficients[1:], -coefficients[0])
    return dgeev(companion, compute_vl=0, compute_vr=0)[0]


@dataclass(frozen=True, eq=False)
class Line:
    """The states u + td, normalised, for a tangent d. With m = (d, d), E gains N(t)/(1 + mt²)², N a quartic."""

    point: Point
    direction: np.ndarray
    length: float
    numerator: tuple[float, float, float, float]  # of θ to θ⁴, where θ = t × length
    load: np.ndarray | None  # (E'' − λ)d, kept on plane waves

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
        return cls(
            point,
            direction,
            length,
            (slope, curvature / 2, cubic, quartic),
            None if operator.space.degree else product.load,
        )

    def gain(self, t: float) -> float:
        """E at t, less E at 0, without the rounding error of either."""
        (a, b, c, d), angle = self.numerator, t * self.length
        return angle * (a + angle * (b + angle * (c + angle * d))) / (1 + angle**2) ** 2

    def minimiser(self, lower: float, upper: float) -> float:
        a, b, c, d = self.numerator
        roots = _roots([-c, 4 * d - 2 * b, 3 * (c - a), 2 * b, a]) / self.length
        return min([lower, upper, *(float(t) for t in roots if lower < t < upper)], key=self.gain)

    def at(self, t: float, *, quick: bool = False) -> Point:
        """A `quick` point may take its products from the line's, and with them their rounding errors."""
        point, scale = self.point, 1 / math.sqrt(self.point.norm + (t * self.length) ** 2)
        if not quick or self.load is None:
            return Point(point.operator, add(scale * point.u, scale * t, self.direction))
        product = point.operator.moved([point.u, point.defect, self.direction, self.load], point.eigenvalue, scale, t)
        return Point(point.operator, product.mass, product)

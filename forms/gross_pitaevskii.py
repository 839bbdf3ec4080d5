"""E(u), A(u), E''(u) and J(u) of Henning and Huynh."""

from typing import NamedTuple

from ufl import as_vector, dot, grad, inner
from ufl.core.expr import Expr


class LinearTerm(NamedTuple):
    """coefficient × matrix, acting on v, or on ∂ₖv if `derivative` is k."""

    coefficient: Expr
    matrix: Expr
    derivative: int | None


class Interactions(NamedTuple):
    """¼ ∫ Σ g_ab (u†Q_a u)(u†Q_b u), by its `strengths` g and its `matrices` Q."""

    strengths: Expr
    matrices: list[Expr]

    def densities(self, v: Expr, w: Expr) -> Expr:
        """The vector of Re w†Q_a v."""
        return as_vector([inner(matrix * v, w) for matrix in self.matrices])


def h_form(terms: list[LinearTerm], v: Expr, w: Expr) -> Expr:
    """⟨Hv, w⟩."""
    couplings = (c * inner(matrix * (v if k is None else v.dx(k)), w) for c, matrix, k in terms)
    return inner(grad(v), grad(w)) / 2 + sum(couplings)


def mean_field_form(g: Interactions, u: Expr, v: Expr, w: Expr) -> Expr:
    """⟨f(u)v, w⟩ with the mean field f(u) = Σ g_ab (u†Q_b u) Q_a."""
    return dot(g.strengths * g.densities(u, u), g.densities(v, w))


def energy_density(terms: list[LinearTerm], g: Interactions, u: Expr) -> Expr:
    """E(u)."""
    return h_form(terms, u, u) / 2 + mean_field_form(g, u, u, u) / 4


def a_form(terms: list[LinearTerm], g: Interactions, u: Expr, mass: Expr, v: Expr, w: Expr) -> Expr:
    """⟨A(u)v, w⟩, which does not change when u is scaled."""
    return h_form(terms, v, w) + mean_field_form(g, u, v, w) / mass


def hessian_form(terms: list[LinearTerm], g: Interactions, u: Expr, mass: Expr, v: Expr, w: Expr) -> Expr:
    """⟨E''(u/‖u‖)v, w⟩, which is also the sparse part of J(u)."""
    return a_form(terms, g, u, mass, v, w) + 2 * dot(g.strengths * g.densities(u, v), g.densities(u, w)) / mass


def j_form(terms: list[LinearTerm], g: Interactions, u: Expr, mass: Expr, v: Expr, overlap: Expr, w: Expr) -> Expr:
    """⟨J(u)v, w⟩, the derivative of A(u)u, for a given function v with `overlap` = (u, v)."""
    return hessian_form(terms, g, u, mass, v, w) - 2 * overlap * mean_field_form(g, u, u, w) / mass**2

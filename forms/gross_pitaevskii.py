"""E(u), A(u), E''(u) and J(u) of Henning and Huynh."""

from typing import NamedTuple

from ufl import as_vector, dot, grad, inner
from ufl.core.expr import Expr


class LinearTerm(NamedTuple):
    """coefficient × matrix, acting on v, or on ∂ₖv if `derivative` is k."""

    coefficient: Expr
    matrix: Expr
    derivative: int | None


def density(v: Expr, w: Expr) -> Expr:
    """The vector of Re(vⱼ w̄ⱼ)."""
    return as_vector([v[j] * w[j] + v[j + 1] * w[j + 1] for j in range(0, len(v), 2)])


def h_form(terms: list[LinearTerm], v: Expr, w: Expr) -> Expr:
    """⟨Hv, w⟩."""
    couplings = (c * inner(matrix * (v if k is None else v.dx(k)), w) for c, matrix, k in terms)
    return inner(grad(v), grad(w)) / 2 + sum(couplings)


def mean_field_form(beta: Expr, u: Expr, v: Expr, w: Expr) -> Expr:
    """⟨(fᵢvᵢ)ᵢ, w⟩ with the mean field fᵢ = Σⱼ βᵢⱼ|uⱼ|²."""
    return dot(beta * density(u, u), density(v, w))


def energy_density(terms: list[LinearTerm], beta: Expr, u: Expr) -> Expr:
    """E(u)."""
    return h_form(terms, u, u) / 2 + mean_field_form(beta, u, u, u) / 4


def a_form(terms: list[LinearTerm], beta: Expr, u: Expr, mass: Expr, v: Expr, w: Expr) -> Expr:
    """⟨A(u)v, w⟩, which does not change when u is scaled."""
    return h_form(terms, v, w) + mean_field_form(beta, u, v, w) / mass


def hessian_form(terms: list[LinearTerm], beta: Expr, u: Expr, mass: Expr, v: Expr, w: Expr) -> Expr:
    """⟨E''(u/‖u‖)v, w⟩, which is also the sparse part of J(u)."""
    return a_form(terms, beta, u, mass, v, w) + 2 * dot(beta * density(u, v), density(u, w)) / mass


def j_form(terms: list[LinearTerm], beta: Expr, u: Expr, mass: Expr, v: Expr, overlap: Expr, w: Expr) -> Expr:
    """⟨J(u)v, w⟩, the derivative of A(u)u, for a given function v with `overlap` = (u, v)."""
    return hessian_form(terms, beta, u, mass, v, w) - 2 * overlap * mean_field_form(beta, u, u, w) / mass**2

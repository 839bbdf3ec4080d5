"""The forms, both kernels and the constraint, for each number of components."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import socbec_dolfinx as socbec
from socbec_dolfinx.bases.elements.assembled import Assembled
from socbec_dolfinx.bases.space import times_i
from socbec_dolfinx.solvers.line_search import Line
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.terms.registry import interactions_of
from support import dense, dense_forms, operator_of, point_of, random_state, slow, wave_operator

LINE = socbec.Box([(-1, 2)])


def model(components, **changes):
    beta = 4 + np.add.outer(*[np.arange(components) ** 2] * 2) / 3
    given = {"components": components, "beta": beta, "potential": [f"{j + 1}*x^2" for j in range(components)]}
    if components > 1:
        given |= {"k0": 0.7, "rabi": "(2 + x)*exp(1j*x)", "detuning": "x", "quadratic_zeeman": "1 + x^2"}
        given |= {"spin_orbit": {"x": (0.3, -0.5, 0.2)}}
    given |= {"spin_exchange": -1.3} if components > 2 else {}
    given |= {"singlet": 2.9} if components == 5 else {}
    return socbec.Model(**given | changes)


@cache
def both(components):
    operator = operator_of(socbec.Problem(model(components), LINE, socbec.Discretization(cells=3, degree=3)))
    return operator, Assembled(operator.space, operator.terms, operator.interactions)


def close(actual, expected):
    assert abs(expected).max() > 1e-3, "a comparison with zero shows nothing"
    assert_allclose(actual, expected, rtol=0, atol=1e-12 * abs(expected).max())


def test_the_data_of_the_interactions_give_their_textbook_energies():
    u = np.random.default_rng(0).normal(size=(7, 10)).view(complex)
    raised = 2 * u[:, 0].conj() * u[:, 1] + 2 * u[:, 3].conj() * u[:, 4]
    raised += 6**0.5 * (u[:, 1].conj() * u[:, 2] + u[:, 2].conj() * u[:, 3])
    spin = abs(raised) ** 2 + (abs(u) ** 2 @ [2, 1, 0, -1, -2]) ** 2
    singlet = abs(2 * u[:, 0] * u[:, 4] - 2 * u[:, 1] * u[:, 3] + u[:, 2] ** 2) ** 2 / 5
    found = interactions_of(socbec.Model(components=5, beta=3, spin_exchange=0.7, singlet=-1.9)).density(u)
    close(found, 3 * (abs(u) ** 2).sum(1) ** 2 + 0.7 * spin - 1.9 * singlet)


@pytest.mark.parametrize("components", [1, 2, 3, *slow(4, 5)])
def test_the_identities_of_a_j_and_the_hessian(components):
    operator, assembled = both(components)
    point, v = random_state(operator), random_state(operator, 1).u
    u, a, hessian = point.u, dense(assembled.a_matrix(point.u)), dense(assembled.hessian_matrix(point.u))
    close(a, a.T)
    close(hessian, hessian.T)
    close(dense(assembled.a_matrix(-3.7 * u)), a)
    close(operator.a(u, v), a @ v)
    close(operator.hessian(u, v), hessian @ v)
    close(operator.hessian(times_i(u), times_i(v)), times_i(hessian @ v))
    close(assembled.j(u, u), a @ u)
    close(assembled.j(u, times_i(u)), times_i(a @ u))
    tangent = v - (point.mass @ v) * u
    close(assembled.j(u, tangent), hessian @ tangent)
    columns, rows = assembled.j_update(u)
    close(assembled.j(u, v), (hessian + columns.T @ rows) @ v)
    errors = [np.linalg.norm(operator.a(u + h * v, u + h * v) - a @ u - h * hessian @ v) for h in (1e-3, 5e-4)]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.01)
    line = Line.of(point, tangent)
    assert line.gain(0.7) == pytest.approx(assembled.energy(line.at(0.7).u) - assembled.energy(u), rel=1e-10)


@pytest.mark.parametrize(
    ("domain", "space"),
    [
        (socbec.Disk(1.5), {"cells": 2, "degree": 2}),
        (socbec.Box([(-1, 2), (0, 1)]), {"cells": (3, 1), "degree": 2, "cell": "simplex"}),
        (socbec.Box([(-1, 2), (0, 1), (0, 2)]), {"cells": (3, 1, 1), "degree": 2}),
    ],
    ids=["five curved cells", "triangles", "three bricks"],
)
def test_a_scalar_gas_whose_cells_go_in_pairs_equals_its_forms(domain, space):
    operator = operator_of(socbec.Problem(model(1, rotation=0.4), domain, socbec.Discretization(**space)))
    assembled = Assembled(operator.space, operator.terms, operator.interactions)
    point, v = random_state(operator), random_state(operator, 1).u
    close(operator.hessian(point.u, v, 0.7), dense(assembled.hessian_matrix(point.u, 0.7)) @ v)
    assert point.energy == pytest.approx(assembled.energy(point.u), rel=1e-13)


@pytest.mark.parametrize("components", range(1, 6))
def test_plane_waves_have_the_products_of_elements(components):
    bounds, shifts, found = ((-3.4, 3.7),), np.arange(components) / 3, []
    elements = operator_of(
        socbec.Problem(model(components), socbec.Box(bounds), socbec.Discretization(cells=60, degree=3))
    )
    spinors = np.random.default_rng(0).normal(size=(3, 2, 2 * components)).view(complex)
    for operator in (wave_operator(model(components), bounds, (80,)), elements):
        u, v, w = (operator.space.interpolate(lambda x, s=s: (s[0] + s[1] * x) * np.exp(-2.2 * x**2)) for s in spinors)
        product = operator.line_products(u, v, shifts)
        found.append([w @ product.load, w @ operator.hessian(u, v, shifts), *product.sums])
    assert_allclose(*found, rtol=2e-6)


@pytest.mark.parametrize("components", [2, 3, 5])
def test_the_constrained_gradient_and_hessian_match_differences_along_the_constraint(components):
    held = model(components, polarization=0.3)
    operator = operator_of(socbec.Problem(held, LINE, socbec.Discretization(cells=3, degree=3)))
    point, levels = random_state(operator), np.linspace(1, -1, components)
    v = point.tangent(random_state(operator, 1).u)
    assert point.mass @ operator.space.weighted(point.u, levels) == pytest.approx(0.3, abs=1e-14)
    assert abs(np.array([point.mass, operator.space.weighted(point.mass, levels)]) @ v).max() < 1e-14
    # The residual is orthogonal to both normals, and they alone make up a curve's second derivative.
    slope, curvature = v @ point.residual, v @ operator.hessian(point.u, v, point.shifts)
    errors = [
        Point.through(operator, point.u + t * v).energy - point.energy - t * slope - t**2 / 2 * curvature
        for t in (2e-3, 1e-3)
    ]
    assert errors[0] / errors[1] == pytest.approx(8, rel=0.03)


@pytest.mark.parametrize("coupled", [False, True])
def test_the_constrained_hessians_eigenvalues_equal_a_dense_computation(coupled):
    held = model(3, polarization=0.3, **{} if coupled else {"rabi": 0, "spin_orbit": {}})
    problem = socbec.Problem(held, LINE, socbec.Discretization(cells=8, degree=3))
    result = socbec.solve(replace(problem, solver=socbec.Solver(hessian_eigenvalues=5)))
    point = point_of(result)
    shifted, mass, _ = dense_forms(point)
    spin = np.tile(np.repeat([1, 0, -1], 2), len(mass) // 6)
    shifted -= result.polarization_multiplier * spin[:, None] * mass
    tangent = scipy.linalg.null_space(np.array([mass @ point.u, spin * (mass @ point.u)]))
    gaps = scipy.linalg.eigvalsh(tangent.T @ shifted @ tangent, tangent.T @ mass @ tangent)
    assert result.verdict == "minimum" and np.count_nonzero(abs(gaps) < 1e-7) == 2 - coupled
    assert_allclose(np.subtract(result.hessian_eigenvalues, result.eigenvalue), gaps[:5], atol=1e-6)

"""The paper's methods, as stages."""

from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import socbec_dolfinx as socbec
from socbec_dolfinx import Stage
from socbec_dolfinx.bases.elements.assembled import Assembled
from socbec_dolfinx.solvers.methods import j_method
from socbec_dolfinx.solvers.policy import EigensolverPolicy
from socbec_dolfinx.solvers.sphere import Point
from support import REFERENCE, SQUARE, dense_forms, dense_tangent_gaps, example, paper_problem, point_of, slow, solved

ENERGY_64 = 38.21475859344


def energies(result, method):
    return np.array([step.energy for step in result.history if step.method == method])


@pytest.mark.parametrize(
    ("adaptive_steps", "gaps"), [(2, [3.2e-4, 8.6e-8]), *slow((1, [3.2e-4, 4.1e-6, 8.8e-8, 1.9e-9, 4.0e-11]))]
)
def test_the_papers_recipe_takes_the_papers_steps(adaptive_steps, gaps):
    stages = Stage("A", energy_tolerance=1e-4), Stage("J", adaptive_steps=adaptive_steps)
    result = socbec.solve(paper_problem(64, *stages))
    assert result.initial_energy == pytest.approx(74.974489912447, abs=1e-10)
    assert result.stages[0]["iterations"] == 124
    assert {step.step for step in result.history[:124]} == {2}
    above = energies(result, "J") - result.energy
    assert_allclose(above[: len(gaps)], gaps, rtol=0.04)
    assert abs(above[len(gaps)]) < 1e-11 < above[len(gaps) - 1]
    assert result.energy == pytest.approx(ENERGY_64, abs=1e-10)
    assert result.eigenvalue == pytest.approx(78.37715896991, abs=1e-7)
    assert_allclose(result.hessian_eigenvalues, [78.37715897, 78.63764229, 78.65214928], atol=1e-6, rtol=0)
    assert (result.converged, result.verdict) == (True, "minimum")
    shifts = [step.shift for step in result.history[124:]]
    assert shifts[0] == result.history[123].eigenvalue and len(set(shifts)) == adaptive_steps


@pytest.mark.parametrize("damping", ["line-search", 0.5, 1])
@pytest.mark.parametrize("potential", [125, -300, "40*x"])
def test_the_energy_falls_at_each_damped_a_step(damping, potential):
    problem = paper_problem(12, Stage("A", damping=damping, max_iterations=25))
    result = socbec.solve(replace(problem, model=replace(problem.model, potential=potential)))
    assert len(result.history) == 25
    assert np.all(np.diff([result.initial_energy, *energies(result, "A")]) < 0)


def test_the_plain_a_step_is_a_dense_inverse_iteration():
    before, after = (socbec.solve(paper_problem(5, Stage("A", damping=1, max_iterations=n))) for n in (1, 2))
    point = point_of(before)
    matrix = np.transpose([point.operator.a(point.u, v) for v in np.eye(len(point.u))])
    assert_allclose(point_of(after).u, Point.through(point.operator, np.linalg.solve(matrix, point.mass)).u, atol=1e-8)


def test_the_lift_for_a_low_potential_stays_inside_the_solver():
    problem = paper_problem(12, Stage("A", energy_tolerance=1e-5), Stage("J", linear_solver="krylov"))
    high, low = socbec.solve(problem), socbec.solve(replace(problem, model=replace(problem.model, potential=0)))
    assert low.converged and low.energy == pytest.approx(high.energy - 62.5, abs=1e-10)
    assert low.eigenvalue == pytest.approx(high.eigenvalue - 125, abs=1e-7)


def test_krylov_and_lu_give_the_same_a_iterates():
    runs = [socbec.solve(paper_problem(10, Stage("A", linear_solver=s, max_iterations=30))) for s in ("lu", "krylov")]
    assert_allclose(energies(runs[0], "A"), energies(runs[1], "A"), atol=1e-7, rtol=0)


def test_p1_hands_over_to_p2():
    stages = Stage("A", degree=1, energy_tolerance=1e-4), Stage("CG", energy_tolerance=1e-6), Stage("J")
    result = socbec.solve(paper_problem(32, *stages))
    assert [(s["method"], s["degree"], s["unknowns"]) for s in result.stages] == [
        ("A", 1, 3844),
        ("CG", 2, 15876),
        ("J", 2, 15876),
    ]
    assert result.energy == pytest.approx(38.22119010365, abs=1e-10)
    assert result.eigenvalue == pytest.approx(78.39069617544, abs=1e-7)


@pytest.mark.parametrize("linear_solver", ["lu", "krylov"])
@pytest.mark.parametrize("offset", [-1.0, -0.25, 0.15, 0.35])
def test_a_fixed_shift_converges_at_the_theorems_rate(offset, linear_solver):
    problem = example("box10", cells=(8, 3), degree=2, cell="simplex")
    exact = point_of(socbec.solve(replace(problem, solver=socbec.Solver(tolerance=1e-12))))
    operator = exact.operator
    assembled = Assembled(operator.space, operator.terms, operator.interactions)
    (shifted, mass, _), (columns, rows) = dense_forms(exact), assembled.j_update(exact.u)
    others = scipy.linalg.eigvals(shifted + columns.T @ rows, mass).real
    others = others[abs(others) > 1e-6]
    distance = offset * others.min()  # σ − λ
    predicted = abs(distance) / abs(others - distance).min()

    def error(point):  # in L², modulo the phase
        overlap = np.vdot(exact.mass.view(complex), point.u.view(complex))
        difference = (point.u.view(complex) * abs(overlap) / overlap).view(float) - exact.u
        return np.sqrt(difference @ mass @ difference)

    nearest = scipy.linalg.eigh(shifted + 1e3 * np.outer(exact.mass, exact.mass), mass)[1][:, 1]
    start = Point.through(operator, exact.u + 1e-4 * nearest)
    steps = j_method(start, exact.eigenvalue + distance, 0, assembled if linear_solver == "lu" else None)
    errors = [error(iterate.point) for iterate in islice(steps, 6)]
    assert errors[-1] / errors[-2] == pytest.approx(predicted, rel=0.02)


@pytest.mark.parametrize(("degree", "cells"), [(1, 96), (2, 40), (3, 24)])
@pytest.mark.parametrize("cell", ["simplex", "tensor"])
def test_the_energy_error_falls_as_h_to_twice_the_degree(degree, cells, cell):
    problems = (example("box10", cells=n, degree=degree, cell=cell) for n in (cells, 2 * cells))
    errors = [socbec.solve(problem, verify=False).energy - REFERENCE["box10"]["energy"] for problem in problems]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * degree, abs=0.2)


@pytest.mark.parametrize("cells", [1, 2, 6])
def test_the_hessians_eigenvalues_equal_a_dense_computation(cells):
    problem = example("box10", cells=cells, degree=2, cell="simplex")
    result = socbec.solve(replace(problem, solver=socbec.Solver(hessian_eigenvalues=6)))
    expected = result.eigenvalue + dense_tangent_gaps(point_of(result))[:6]
    assert_allclose(result.hessian_eigenvalues, expected, atol=1e-6, rtol=0)


def excited(*stages):
    """Without interactions, the first excited state of the square: λ = 5π²/8 − δ/2."""
    space, start = socbec.Discretization(cells=3, degree=7), socbec.Initial(0, "sin(pi*x)*cos(pi*y/2)")
    return socbec.Problem(socbec.Model(detuning=20), SQUARE, space, initial=start, stages=stages)


def test_stages_report_an_excited_state_as_a_saddle():
    result = socbec.solve(excited(Stage("J", linear_solver="krylov")))
    assert (result.converged, result.verdict) == (True, "saddle")
    assert result.eigenvalue == pytest.approx(5 * np.pi**2 / 8 - 10, abs=1e-8)
    assert result.hessian_eigenvalues[0] == pytest.approx(np.pi**2 / 4 - 10, abs=1e-6)


def test_the_automatic_route_leaves_that_saddle():
    result = socbec.solve(excited())
    assert result.initial_energy == pytest.approx((5 * np.pi**2 / 8 - 10) / 2, abs=1e-5)
    assert (result.verdict, result.eigenvalue) == ("minimum", pytest.approx(np.pi**2 / 4 - 10, abs=1e-8))
    assert socbec.solve(excited(), verify=False).eigenvalue == pytest.approx(5 * np.pi**2 / 8 - 10, abs=1e-8)


def test_a_stage_that_stops_far_from_the_minimum_has_not_converged():
    result = socbec.solve(paper_problem(8, Stage("A", energy_tolerance=1e-2)))
    assert (result.converged, result.verdict, result.hessian_eigenvalues) == (False, "unverified", None)


def test_the_automatic_route_never_raises_the_energy_on_a_space():
    history = solved("trap_stripes", accuracy=1e-8).history
    assert history[-1].method == "J"
    assert all(b.energy < a.energy + 1e-12 for a, b in pairwise(history) if a.stage == b.stage)


def test_an_eigen_solver_that_stops_early_gives_no_verdict(monkeypatch):
    monkeypatch.setattr("socbec_dolfinx.solvers.davidson.EIGENSOLVERS", EigensolverPolicy(davidson_steps=1))
    result = socbec.solve(example("box10", cells=(5, 2), degree=8))
    assert (result.converged, result.verdict, result.hessian_eigenvalues) == (True, "unverified", None)
    assert "eigen-solver" in result.warnings[0]

"""The search among many minima, and the soft modes of dense gases."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Discretization, Model, Problem, Solver
from socbec_dolfinx.ground_state.search.policy import SEARCH
from support import REFERENCE, dense_tangent_gaps, example, point_of, slow, solved

WELLS = Problem(Model(beta=-4, detuning=30, potential="0.02*(x - 0.7)^2 + 6*sin(1.5*x)^2"), Box([(-24, 24)]))


@pytest.mark.parametrize("seed", [0, *slow(1, 2, 3, 4)])
def test_the_lowest_of_a_lattices_close_minima_is_found(seed):
    result = socbec.solve(replace(example("lattice_line"), solver=Solver(seed=seed)), verify=seed == 0)
    assert result.energy == pytest.approx(REFERENCE["lattice_line"]["energy"], abs=1e-6) and result.warnings == []
    if seed == 0:  # another solver found these too
        others = [minimum["energy"] for minimum in result.minima[1:]]
        assert result.verdict == "minimum" and min(abs(np.add(others, 31.876608))) < 2e-6


def test_a_search_that_ends_with_a_lone_lowest_minimum_warns(monkeypatch):
    # A soliton can sit in any of many wells.
    monkeypatch.setattr("socbec_dolfinx.ground_state.search.search.SEARCH", replace(SEARCH, budget={1: 3}))
    monkeypatch.setattr(
        "socbec_dolfinx.ground_state.search.starts.named_patterns", lambda *_: {"flat": lambda x: np.ones((len(x), 2))}
    )
    result = socbec.solve(replace(WELLS, solver=Solver(seed=1)))
    assert result.verdict == "minimum" and "may be a lower minimum" in result.warnings[0]


def test_a_given_number_of_starts_is_kept():
    starts = []
    socbec.solve(replace(WELLS, solver=Solver(starts=3)), callback=starts.append, verify=False)
    assert sum((step.stage, step.iteration) == (1, 1) for step in starts) == 3


def test_a_soliton_that_only_a_coarse_space_holds_is_not_listed():
    # A narrow soliton has one place in a trap, and a coarse space offers it many.
    model = Model(beta=-30, detuning=30, potential="0.02*x^2")
    result = socbec.solve(Problem(model, Box([(-4, 4)]), Discretization(basis="elements"), solver=Solver(starts=8)))
    assert len(result.minima) == 1 and result.eigenvalue == pytest.approx(-15 - 30**2 / 8, abs=1e-3)


@pytest.mark.parametrize("basis", ["plane waves", "elements"])
@pytest.mark.parametrize("name", ["soft_line", "dense_line"])
def test_soft_modes_leave_a_verdict_and_a_spectrum(name, basis):
    result = solved(name, basis=basis)
    assert (result.basis, result.verdict, result.warnings) == (basis, "minimum", [])
    assert abs(result.energy - REFERENCE[name]["energy"]) < max(result.energy_error, 1e-9) <= 1e-6
    found = socbec.spectrum(result)
    assert found.converged and found.stable and found.zero_modes == 0
    if name == "dense_line":  # Kohn's mode, and Thomas and Fermi's √(n(n + 1)/2)
        assert abs(found.frequencies[0] - 1) < found.errors[0] < 1e-5
        assert_allclose(found.frequencies, np.sqrt([1, 3, 6, 10, 15, 21]), atol=5e-4)
    else:
        assert_allclose(found.frequencies, socbec.spectrum(solved(name, cells=40, degree=8)).frequencies, atol=1e-5)


def test_close_soft_modes_are_all_found():
    fixed = solved("soft_line", cells=24, degree=8)
    expected = dense_tangent_gaps(point_of(fixed))[:3]
    for result in (fixed, solved("soft_line", basis="plane waves")):
        assert_allclose(np.subtract(result.hessian_eigenvalues, result.eigenvalue), expected, atol=2e-5)


@pytest.mark.parametrize("domain", [Box([(-19, 19)]), socbec.Disk(13)], ids=["line", "disk"])
def test_a_dense_gas_has_a_verdict_on_elements(domain):
    space = Discretization(cells=60 if domain.dimension == 1 else 12, degree=6)
    problem = Problem(Model(detuning=10, beta=2000, potential="r^2/2"), domain, space, solver=Solver(starts=2))
    assert socbec.solve(problem).verdict == "minimum"


def test_a_spent_budget_of_work_finishes_the_best_starts_and_warns(monkeypatch):
    policy = replace(SEARCH, work_budget=1, finalists=1)
    for module in ("search", "multistart"):
        monkeypatch.setattr(f"socbec_dolfinx.ground_state.search.{module}.SEARCH", policy)
    steps = []
    result = socbec.solve(example("scalar_vortices", accuracy=1e-4), callback=steps.append)
    assert result.converged and "minimum" in result.verdict and "may be a lower minimum" in result.warnings[0]
    first_batch = 4 + SEARCH.random_starts_with_vortices  # beside three lattices and the gas at rest
    assert sum((step.stage, step.iteration) == (1, 1) for step in steps) == first_batch
    assert sum((step.stage, step.iteration) == (1, 2 * SEARCH.first_round) for step in steps) <= 1

"""Asking for an accuracy, against references and exact solutions."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, special

import socbec_dolfinx as socbec
from benchmarks.spectral import Spectral
from socbec_dolfinx import Box, Discretization, Model, Problem, Solver
from socbec_dolfinx.bases.elements.grid import BoxGrid
from socbec_dolfinx.bases.elements.indicators import _scanning_rule
from support import REFERENCE, example, operator_of, solved

QUICK = ["box10", "box50", "trap_polarised", "trap_stripes", "line", "rashba", "gradient", "scalar_trap", "box3d"]


def assert_honest(result, energy, accuracy=None):
    error = abs(result.energy - energy)
    assert error < 1e-9 or result.energy_error >= error / 3
    if accuracy:
        assert result.converged and error < accuracy and result.energy_error <= accuracy


@pytest.mark.parametrize("accuracy", [1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("name", QUICK)
def test_the_energy_is_as_accurate_as_asked(name, accuracy):
    result = solved(name, accuracy=accuracy)
    assert_honest(result, REFERENCE[name]["energy"], accuracy)
    assert result.verdict == ("degenerate minimum" if name == "rashba" else "minimum")
    assert result.warnings == []
    assert sum(result.energy_terms.values()) == pytest.approx(result.energy, abs=1e-10)
    if accuracy == 1e-8:
        assert result.eigenvalue == pytest.approx(REFERENCE[name]["eigenvalue"], abs=1e-7)
        assert_allclose(sorted(result.masses), sorted(REFERENCE[name]["masses"]), atol=1e-6)
        if gaps := REFERENCE[name].get("hessian_gaps"):
            assert_allclose(np.subtract(result.hessian_eigenvalues, result.eigenvalue), gaps[:3], atol=1e-5)


@pytest.mark.parametrize(
    ("name", "cells", "degree"),
    [
        ("box10", (8, 4), 8),
        ("box50", (28, 3), 10),
        ("trap_polarised", (16, 8), 8),
        ("trap_stripes", (28, 10), 8),
        ("line", 30, 8),
    ],
)
def test_a_fixed_space_of_high_degree_gives_the_reference(name, cells, degree):
    result = solved(name, cells=cells, degree=degree)
    assert result.energy == pytest.approx(REFERENCE[name]["energy"], abs=1e-7)
    assert (result.verdict, result.energy_error) == ("minimum", None)


@pytest.mark.parametrize(
    ("model", "box", "modes"),
    [
        (
            Model(k0=4, rabi="3 + 2*cos(x)", beta=[[30, 20], [20, 35]], potential=["x**2", "(x - 1)**2"]),
            [(-7, 8)],
            (160,),
        ),
        (Model(beta=5, detuning=9, potential="30*cos(70*x)"), [(-2, 2)], (500,)),
        (Model(spin_orbit={"y": [0, 0, 6]}, rabi=20, detuning=1, beta=8), [(0, 1), (-2, 3)], (24, 70)),
        (Model(k0=0.02, rabi=2e-4, detuning=1e-4, beta=0.05), [(0, 900)], (60,)),
    ],
    ids=["varying coupling", "fine lattice", "coupling along y", "small units"],
)
def test_other_problems_match_the_spectral_solver(model, box, modes):
    problem = Problem(model, Box(box), Discretization(accuracy=1e-7))
    energy = min(Spectral(problem, modes).ground_state_energy(seed, 1e-7) for seed in range(2))
    assert_honest(socbec.solve(problem), energy, 1e-7)


def square_well(depth, half_width):
    def matching(energy):
        k, kappa = np.sqrt(2 * energy), np.sqrt(2 * (depth - energy))
        return k * np.tan(k * half_width) - kappa / np.tanh(kappa * (3 - half_width))

    return optimize.brentq(matching, 1e-3, (np.pi / 2 / half_width) ** 2 / 2 - 1e-9, xtol=1e-14)


@pytest.mark.parametrize("accuracy", [1e-2, 1e-3, 1e-4, 1e-9])
@pytest.mark.parametrize("half_width", [0.5, 0.731, 1.0, 1.2345])
def test_the_estimate_stays_honest_at_a_jump(half_width, accuracy):
    model = Model(detuning=200, potential=f"20*(abs(x) > {half_width})")
    result = socbec.solve(
        Problem(model, Box([(-3, 3)]), Discretization(accuracy=accuracy), solver=Solver(max_unknowns=20_000))
    )
    assert_honest(result, (square_well(20, half_width) - 100) / 2, accuracy if result.converged else None)
    assert result.converged or (result.status == "accuracy not reached" and result.energy_error > accuracy)
    assert result.unknowns <= 20_000 and (result.converged or accuracy < 1e-2)


@pytest.mark.parametrize("accuracy", [1e-4, 1e-6])
@pytest.mark.parametrize("centre", [0, 0.377, 0.9])
def test_the_estimate_stays_honest_at_a_kink(centre, accuracy):
    model = Model(detuning=20, potential=f"4*abs(x - {centre})")
    result = socbec.solve(Problem(model, Box([(-7, 8)]), Discretization(accuracy=accuracy)))
    assert_honest(result, (-2 * special.ai_zeros(1)[1][0] - 10) / 2, accuracy)


def barrier_level(width):
    """The lowest level of a trap with a thin barrier, by finite differences that are good to 1e-8."""
    x, h = np.linspace(-7, 7, 100_001, retstep=True)
    diagonal = 1 / h**2 + x**2 / 2 + 50 * np.exp(-(((x - 0.3) / width) ** 2))
    return linalg.eigvalsh_tridiagonal(diagonal, np.full(len(x) - 1, -0.5 / h**2), "i", (0, 0), tol=1e-10)[0]


def test_a_barrier_between_the_quadrature_points_is_found_and_resolved():
    model = Model(detuning=20, potential=lambda x: x**2 / 2 + 50 * np.exp(-(((x - 0.3) / 0.002) ** 2)))
    result = socbec.solve(Problem(model, Box([(-7, 7)])))
    assert result.converged and result.energy == pytest.approx((barrier_level(0.002) - 10) / 2, abs=1e-6)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("cell", ["tensor", "simplex"])
def test_the_scan_integrates_a_narrow_peak_on_any_cell(cell, dimension):
    width, space = [1e-4, 1e-2, 5e-2][dimension - 1], Discretization(cells=1, degree=2, cell=cell)
    model = Model(potential=lambda x: np.exp(-((x - 0.41) ** 2).sum(0) / width**2) / (width * np.pi**0.5) ** dimension)
    operator = operator_of(Problem(model, Box([(0, 1)] * dimension), space))
    rule = _scanning_rule(operator.space)
    assert (operator.space.sample(operator.terms[0].values, rule) @ rule.weights).sum() == pytest.approx(1, abs=1e-6)


def test_a_barrier_too_thin_for_max_unknowns_is_in_the_estimate():
    model = Model(detuning=20, potential="0.5*r^2 + 50*exp(-((x - 0.3)/0.004)^2)")
    space, solver = Discretization(accuracy=1e-4), Solver(max_unknowns=10_000, starts=1)
    result = socbec.solve(Problem(model, Box([(-6, 6)] * 2), space, solver=solver), verify=False)
    assert result.status == "accuracy not reached"
    assert_honest(result, (barrier_level(0.004) + 0.5 - 10) / 2)


def test_a_round_well_ends_at_max_unknowns_with_its_error():
    def matching(energy):
        k, kappa = np.sqrt(2 * energy), np.sqrt(2 * (30 - energy))
        return k * special.j1(k) / special.j0(k) - kappa * special.k1(kappa) / special.k0(kappa)

    model, solver = Model(detuning=100, potential="30*(r > 1)"), Solver(max_unknowns=60_000)
    result = socbec.solve(Problem(model, Box([(-2.6, 2.6)] * 2), Discretization(accuracy=1e-8), solver=solver))
    assert (result.converged, result.status) == (False, "accuracy not reached") and "max_unknowns" in result.message
    assert_honest(result, (optimize.brentq(matching, 1, 2.8) - 50) / 2)


@pytest.mark.slow
def test_the_estimate_stays_honest_at_a_reentrant_corner():
    squares = BoxGrid(((-1, 1), (-1, 1)), (2, 2), "quadrilateral")
    mesh = socbec.Mesh(squares.points, squares.connectivity(np.arange(3)), "quadrilateral")
    result = socbec.solve(Problem(Model(detuning=40), mesh, Discretization(accuracy=1e-4)))
    assert_honest(result, (9.6397238440219 / 2 - 20) / 2, 1e-4)  # the L-shape's eigenvalue, after Trefethen and Betcke


@pytest.mark.parametrize("limit", [300, 1500, 4000])
def test_spaces_that_both_miss_the_stripes_do_not_pass_for_accurate(limit):
    result = socbec.solve(replace(example("box50", accuracy=1e-4), solver=Solver(max_unknowns=limit)))
    assert result.status == "accuracy not reached"
    assert_honest(result, REFERENCE["box50"]["energy"])


def test_an_accuracy_below_rounding_ends_soon():
    result = socbec.solve(example("line", accuracy=1e-18))
    assert result.status == "accuracy not reached" and result.unknowns < 20_000 and result.energy_error < 1e-10


def test_refinement_goes_along_the_stripes_axis():
    along, across = solved("box50", accuracy=1e-8).cells
    assert along > 8 * across


def test_a_trapped_cloud_at_the_wall_is_warned_of():
    result = socbec.solve(replace(example("line"), domain=Box([(-5, 5)])))
    assert result.energy - REFERENCE["line"]["energy"] > 1e-4 and "touches the wall" in result.warnings[0]


@pytest.mark.parametrize(("potential", "warned"), [("0.5*r^2", True), (0, False)])
def test_a_wall_that_alone_holds_a_rotating_gas_is_warned_of_in_a_trap(potential, warned):
    model = Model(rotation=1.1, detuning=20, beta=10, potential=potential)
    problem = Problem(model, Box([(-4, 4)] * 2), Discretization(cells=6, degree=6), solver=Solver(starts=1))
    result = socbec.solve(problem, verify=False)
    assert result.converged and any("touches the wall" in warning for warning in result.warnings) == warned


def test_a_fixed_space_too_coarse_for_the_wave_is_warned_of():
    assert "too coarse" in socbec.solve(example("box50", cells=(48, 6)), verify=False).warnings[0]


@pytest.mark.parametrize("domain", [None, socbec.Disk(1)])
def test_the_number_of_steps_does_not_grow_with_the_mesh(domain):
    def steps(cells):
        problem = example("box10", cells=cells, degree=4)
        start = socbec.Initial(0, "(1 - r**2)*exp(-10j*x)")
        problem = replace(
            problem, domain=domain or problem.domain, discretization=Discretization(cells=cells, degree=4)
        )
        return len(socbec.solve(replace(problem, initial=start, stages=[socbec.Stage("CG")]), verify=False).history)

    assert steps(40) <= 1.2 * steps(12)

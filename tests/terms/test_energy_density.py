"""A formula of the densities gives all that a built-in interaction does, and is refused where it is not smooth."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Discretization, Initial, Model, Problem, Schedule, Stage, Uniform
from socbec_dolfinx.problem.files.reader import parse_problem
from support import DATA, REFERENCE, problem_file

LINE = Box([(-9, 9)])
RAMAN = {"k0": 1, "rabi": 3, "detuning": 0.3}
BUILT_IN = {"beta": [[12, 9], [9, 11]]}
TYPED = {"energy_density": "(12*n1^2 + 18*n1*n2 + 11*n2^2)/2"}
BASES = pytest.mark.parametrize("basis", ["plane waves", "elements"])


def both(domain, space=None, model=RAMAN | {"potential": "x^2/2"}, **others):
    return [Problem(Model(**model, **interactions), domain, space, **others) for interactions in (TYPED, BUILT_IN)]


def scalar(formula, domain=LINE, **model):
    return Problem(Model(components=1, energy_density=formula, **{"potential": "r^2/2"} | model), domain)


@BASES
def test_half_beta_n_squared_is_beta_in_the_ground_state_and_the_spectrum(basis):
    typed, built_in = map(socbec.solve, both(LINE, Discretization(accuracy=1e-9, basis=basis)))
    assert typed.verdict == "minimum" and typed.energy == approx(built_in.energy, abs=2e-9) and not typed.warnings
    assert typed.hessian_eigenvalues == approx(built_in.hessian_eigenvalues, abs=1e-5)
    assert typed.energy_terms["energy_density"] == approx(built_in.energy_terms["interaction"], abs=1e-6)
    assert abs(typed.virial_residual) < 1e-6
    assert socbec.spectrum(typed, 4).frequencies == approx(socbec.spectrum(built_in, 4).frequencies, abs=1e-7)


@pytest.mark.parametrize("rabi", [0.2, 3])
def test_it_is_beta_in_the_uniform_gas_and_its_bands(rabi):
    typed, built_in = map(socbec.solve, both(Uniform(1), model={"k0": 3, "rabi": rabi}))
    assert (typed.phase, typed.verdict) == (built_in.phase, built_in.verdict)
    assert typed.energy == approx(built_in.energy, abs=1e-10)
    assert typed.energy_terms["energy_density"] == approx(built_in.energy_terms["interaction"])
    found, expected = (np.array(socbec.dispersion(state, [0.4, 1.1]).frequencies) for state in (typed, built_in))
    assert found == approx(expected, abs=1e-6)


@BASES
def test_it_is_beta_in_an_evolution(basis):
    schedule = Schedule(duration=0.5, samples=3, snapshots=0, model={"rabi": "3 + x*t"})
    typed, built_in = map(socbec.evolve, both(LINE, Discretization(basis=basis), evolution=schedule))
    assert typed.converged and np.array(typed.centres) == approx(np.array(built_in.centres), abs=1e-4)
    assert typed.energy == approx(built_in.energy, abs=1e-5)


def test_it_is_beta_step_by_step_in_the_papers_lu_stages():
    stages = [Stage("A", damping=1, max_iterations=30, linear_solver="lu"), Stage("J")]
    problems = both(LINE, Discretization(cells=40), stages=stages, initial=Initial("exp(-x^2)", "-exp(-x^2)"))
    typed, built_in = map(socbec.solve, problems)
    assert typed.verdict == "minimum"
    assert [step.energy for step in typed.history] == approx([step.energy for step in built_in.history], abs=1e-10)


def test_the_free_droplet_has_its_energy_size_and_zero_modes():
    smaller = ["solver.starts=1", "domain.box=[[-13, 13], [-13, 13], [-13, 13]]"]
    result = socbec.solve(socbec.read_problem(problem_file("free_droplet"), smaller))
    expected = REFERENCE["free_droplet"]
    assert abs(result.energy - expected["energy"]) <= result.energy_error <= 1e-6
    assert result.eigenvalue == approx(expected["eigenvalue"], abs=1e-5)
    assert result.rms_sizes[0] == approx(expected["rms_sizes"], abs=1e-3)
    assert result.verdict == "degenerate minimum" and not result.warnings


def test_a_logarithmic_gas_is_its_gausson():
    """Its mean field −b log n binds a Gaussian with n ∝ exp(−2bx²), and so E = ½b(2 − log √(2b/π))."""
    result = socbec.solve(scalar("-1.5*n*(log(n) - 1)", potential=0))
    assert result.energy == approx(0.75 * (2 - math.log(3 / math.pi) / 2), abs=1e-6) and result.converged


@pytest.mark.slow
def test_an_attraction_far_from_the_traps_centre_is_found():
    """Where the formula is βn²/2 with β = −40, a bright soliton has the energy per particle V − β²/24."""
    result = socbec.solve(scalar("(10 - 30*exp(-((x - 5)/2)^8))*n^2", Box([(-8, 8)]), potential="5*tanh(x/2)^8"))
    place = result.centres[0][0]
    assert 3 < place < 5 and 2 * result.energy == approx(5 * math.tanh(place / 2) ** 8 - 40**2 / 24, abs=0.1)


def test_a_trap_may_stand_in_the_formula():
    result = socbec.solve(scalar("x^2/2*n + 50*n^2", Box([(-12, 12)]), potential=0))
    assert socbec.spectrum(result, 3).frequencies == approx([1, 1.73534, 2.46161], abs=1e-5)


def test_the_sound_of_a_tonks_gas_is_the_fermi_velocity():
    result = socbec.solve(scalar("pi^2/6*n^3", Uniform(1), potential=0))
    assert result.eigenvalue == approx(math.pi**2 / 2)
    assert socbec.dispersion(result, 1).sound_speeds[0] == approx([math.pi])


def test_a_released_quintic_gas_on_a_line_grows_by_one_plus_t_squared():
    schedule = Schedule(duration=10, samples=5, snapshots=0, walls=False, model={"potential": 0})
    found = socbec.evolve(replace(scalar("40*n^3"), evolution=schedule))
    assert np.ravel(found.mean_square) / found.mean_square[0][0] == approx(1 + np.square(found.times), rel=1e-4)
    assert found.converged and found.energy == approx([found.energy[0]] * 5, abs=1e-4)


def test_a_formula_of_the_time_turns_the_phase_by_its_integral():
    schedule = Schedule(duration=1, start="initial", accuracy=1e-7, model={"energy_density": "3*t*n1^2"})
    found = socbec.evolve(Problem(Model(), Box([(0, 1)], True), initial=Initial(1, 1), evolution=schedule))
    assert found.spin[-1] == approx([math.cos(1.5), math.sin(1.5), 0], abs=1e-6)


def test_a_file_keeps_the_formula_with_its_constants_and_can_sweep_them(tmp_path):
    text = "constants.N = 4\nmodel = { components = 1, energy_density = 'N*n^2.5' }\ndomain.uniform = 3"
    problem = parse_problem(text, DATA / "gas.toml")
    socbec.solve(problem, output=tmp_path, plot=False)
    assert socbec.load(tmp_path).problem == problem
    assert socbec.sweep(problem, {"constants.N": [1, 2]})["eigenvalue"] == approx([2.5, 5])


@pytest.mark.parametrize(("formula", "dimension"), [("-30*n^4", 1), ("-4*n^2", 2), ("-20*n^2", 2)])
def test_an_energy_without_a_lower_bound_collapses(formula, dimension):
    result = socbec.solve(scalar(formula, Box([(-4, 4)] * dimension)))
    assert result.status == "collapse" and not result.converged


def test_a_minimum_of_an_unbounded_energy_is_called_metastable():
    result = socbec.solve(scalar("-0.1*n^4"))
    assert result.verdict == "minimum" and "metastable" in result.warnings[0]


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("sqrt(0.1 - n)", "not finite at n = "),
        ("n^2*log(x)", "not finite at n = .*, x = -"),
        ("3*abs(n - 0.2)", "not differentiable at n = 0.2"),
        ("n*(n > 0.2)", "not differentiable at n = 0.2"),
        ("1e-3/(n - 0.2)^2", "not differentiable at n = 0.2"),
        ("sqrt(n)", "not differentiable at n = 0"),
        ("floor(10*n)", "floor of a density"),
        ("1j*n^2", "must be real"),
        ("n2^2", "it has n2, and the gas has 1"),
        ("x^2", "must be a formula of the densities"),
        ("N*n^2", "no constant is called N"),
        ("n^2*y", "needs the coordinate y"),
    ],
)
def test_a_formula_that_cannot_serve_is_refused_with_its_cause(formula, cause):
    with pytest.raises(socbec.InputError, match=f"model.energy_density: .*{cause}"):
        socbec.solve(scalar(formula))


@pytest.mark.parametrize("formula", ["max(n - 0.2, 0)^3", "abs(n - 5) + n^2", "where(n > 0, n^2, 0)"])
def test_a_switch_that_is_smooth_or_out_of_the_gases_reach_is_accepted(formula):
    assert socbec.solve(scalar(formula)).verdict == "minimum"

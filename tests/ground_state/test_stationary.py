"""A stationary target finds the state next to its start, with an honest error and all its unstable directions."""

import itertools
import math
import signal
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from oscillator_basis import vortex, vortex_instabilities
from scipy import special

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Discretization, Initial, Model, Problem, Schedule, Solver, Stage
from support import DATA, assert_one_error, dense_wave_hessian, distance, result_json, run

STATIONARY = Solver(target="stationary")
SOLITON = """
[model]
components = 1
beta = 10
potential = "x^2/2"
[domain]
box = [[-8, 8]]
[initial]
u1 = "x*exp(-x^2)"
[solver]
target = "stationary"
"""
SOLITON_ENERGY, SOLITON_EIGENVALUE, SOLITON_MODE = 1.382687766, 3.86320426, 0.7921923
# E and λ at β = 100, by the winding. With 120 radial states, the dense computation has λ = 6.05136838 and 6.58883909.
VORTICES = {1: (2.18446086, 6.0513684), 2: (2.52023743, 6.5888391)}


def trapped(start, beta, dimension=1, half_width=8, potential="r^2/2", **discretization):
    model = Model(components=1, beta=beta, potential=potential)
    box = Box([(-half_width, half_width)] * dimension)
    return Problem(model, box, Discretization(**discretization), initial=Initial(start), solver=STATIONARY)


@cache
def soliton(**discretization):
    return socbec.solve(trapped("x*exp(-x^2)", 10, **discretization))


@cache
def with_vortex(winding):
    return socbec.solve(trapped(f"(x + 1j*y)^{winding}*exp(-r^2/6)", 100, 2))


def assert_found(result, energy, unstable_directions, digits=1e-9):
    assert result.converged and not result.message and not result.warnings
    assert abs(result.energy - energy) <= result.energy_error + digits and result.energy_error <= 1e-6
    assert result.unstable_directions == unstable_directions


@pytest.fixture
def soliton_file(tmp_path):
    (path := tmp_path / "soliton.toml").write_text(SOLITON)
    return path


@pytest.mark.parametrize("basis", ["plane waves", "elements"])
def test_a_dark_soliton_has_two_unstable_directions_and_one_mode_of_negative_energy(basis):
    result = soliton(basis=basis)
    assert_found(result, SOLITON_ENERGY, 2)
    assert result.eigenvalue == pytest.approx(SOLITON_EIGENVALUE, abs=1e-6)
    assert (result.basis, result.verdict, result.minima) == (basis, "saddle", [])
    found = socbec.spectrum(result, 3)
    assert [mode["kind"] for mode in found.modes] == ["negative energy", "stable", "stable"]
    assert found.frequencies[:2] == pytest.approx([SOLITON_MODE, 1], abs=1e-6)
    assert found.converged and not found.stable and not found.warnings


@pytest.mark.parametrize("winding", [1, 2])
def test_a_vortex_has_the_energy_and_the_instabilities_of_the_radial_problem(winding):
    result, (count, growing) = with_vortex(winding), vortex_instabilities(winding, 100)
    assert vortex(winding, 100)[:2] == pytest.approx(VORTICES[winding], abs=1e-7)
    assert_found(result, VORTICES[winding][0], count, digits=1e-8)
    assert result.eigenvalue == pytest.approx(VORTICES[winding][1], abs=1e-6)
    assert result.angular_momentum == pytest.approx(winding, abs=1e-5)
    found = socbec.spectrum(result, 2)
    complex_ones = [complex(mode["frequency"], mode["growth_rate"]) for mode in found.modes if mode["growth_rate"]]
    assert complex_ones == pytest.approx(growing, abs=2e-6) and found.converged and not found.warnings


def test_a_probe_finds_the_dipole_mode_of_a_soliton():
    (mode,) = socbec.spectrum(soliton(basis="plane waves"), 1, probes="x").modes
    assert (mode["frequency"], mode["strengths"]["x"]) == pytest.approx((1, 0.5), abs=1e-5)


def test_the_lower_levels_of_an_ideal_gas_are_counted_in_every_mirror_sector():
    """The state is even along all axes, and five of the eight sectors have a lower level."""
    frequencies = np.array([1, 1.3, 0.55])
    problem = trapped("(x^2 - 0.4)*exp(-r^2/2)", 0, 3, 6.5, "(x^2 + (1.3*y)^2 + (0.55*z)^2)/2", accuracy=1e-4)
    levels = np.array(list(itertools.product(range(5), repeat=3))) @ frequencies
    result = socbec.solve(problem)
    assert result.converged and result.energy == pytest.approx((2 + frequencies.sum() / 2) / 2, abs=1e-4)
    assert result.unstable_directions == 2 * np.count_nonzero(levels < 2)
    assert np.subtract(result.hessian_eigenvalues, result.eigenvalue) == pytest.approx([-2, -2, -1.45], abs=1e-3)


def test_a_soliton_in_a_coupled_gas_has_the_index_of_the_dense_hessian():
    model = Model(k0=1, rabi=5, detuning=0.3, beta=[[40, 30], [30, 35]], potential="x^2/2")
    start = Initial("tanh(2*x)*exp(-x^2/8)", "-tanh(2*x)*exp(-x^2/8)")
    result = socbec.solve(Problem(model, Box([(-9, 9)]), initial=start, solver=STATIONARY))
    gaps = dense_wave_hessian(result)
    assert result.converged and result.unstable_directions == np.count_nonzero(gaps < -1e-4) > 0
    assert np.subtract(result.hessian_eigenvalues, result.eigenvalue) == pytest.approx(gaps[:3], abs=1e-4)


@pytest.mark.parametrize("domain", [socbec.Disk(1), socbec.Mesh.read(DATA / "meshes/disk_order2.msh")])
def test_a_vortex_of_an_ideal_gas_in_a_disk_is_a_bessel_function(domain):
    """The opposite vortex has the same energy, and its two zero modes must not be counted."""
    start = Initial("(x + 1j*y)*(1 - r^2)")
    result = socbec.solve(Problem(Model(components=1), domain, initial=start, solver=STATIONARY))
    exact = special.jn_zeros(1, 1)[0] ** 2 / 4
    assert result.converged and result.energy == pytest.approx(
        exact, abs=1e-6 if isinstance(domain, socbec.Disk) else 1e-3
    )
    assert result.unstable_directions == 2 or not isinstance(domain, socbec.Disk)


def test_a_train_of_solitons_on_a_ring_is_the_elliptic_sine_wherever_it_starts():
    """Moving it is a zero mode, which a grid pins."""
    m, length = 0.99, 10
    quarter, second = special.ellipk(m), special.ellipe(m)
    k = 4 * quarter / length
    beta = k**2 * length * (1 - second / quarter)
    start = Initial("sin(2*pi*(x - 0.137)/10)")
    ring = Box([(0, length)], periodic="x")
    result = socbec.solve(Problem(Model(components=1, beta=beta), ring, initial=start, solver=STATIONARY))
    assert result.converged and result.eigenvalue == pytest.approx(k**2 * (1 + m) / 2, abs=1e-6)
    assert result.unstable_directions == 3  # the two lower bands of the phase, and the one of the modulus beside it


@pytest.mark.parametrize("accuracy", [1e-2, 1e-4])
@pytest.mark.parametrize("basis", ["plane waves", "elements"])
def test_a_coarse_space_neither_pins_a_soliton_nor_hides_its_soft_direction(basis, accuracy):
    """In a dense gas the soliton's place hardly changes the energy. It belongs in the centre, with two directions."""
    start = "tanh(8*(x - 0.21))*exp(-x^2/60)"
    result = socbec.solve(trapped(start, 1000, half_width=15, basis=basis, accuracy=accuracy))
    x = np.linspace(-1, 1, 401)
    assert result.converged and result.unstable_directions == 2
    assert abs(x[abs(result.state(x)[0]).argmin()]) < 0.02


def test_a_start_that_is_far_too_narrow_keeps_its_two_nodes():
    result = socbec.solve(trapped("(x^2 - 1)*exp(-x^2/2)", 300, half_width=12))
    (u,) = result.state(np.linspace(-7, 7, 500))
    assert result.converged and np.count_nonzero(np.diff(np.sign((u / u[0]).real))) == 2
    assert result.unstable_directions == 4


def test_a_ground_state_is_a_stationary_state_without_unstable_directions():
    problem = trapped("exp(-x^2)", 10)
    result, lowest = socbec.solve(problem), socbec.solve(replace(problem, solver=Solver()))
    assert_found(result, lowest.energy, 0, digits=lowest.energy_error)
    assert result.verdict == "minimum" and lowest.unstable_directions is None and not lowest.warnings


@pytest.mark.parametrize("space", [{"points": 96}, {"cells": 12, "degree": 8}])
def test_a_fixed_space_has_the_soliton_too(space):
    result = soliton(**space)
    assert result.converged and result.unstable_directions == 2
    assert result.energy == pytest.approx(SOLITON_ENERGY, abs=1e-6)


@pytest.mark.parametrize("basis", ["plane waves", "elements"])
def test_an_evolution_starts_from_the_soliton_which_stays_at_rest(basis):
    problem = replace(trapped("x*exp(-x^2)", 10, basis=basis), evolution=Schedule(duration=0.5, snapshots=2))
    motion, x = socbec.evolve(problem), np.linspace(-5, 5, 200)
    assert motion.converged and not motion.warnings
    assert motion.energy == pytest.approx([SOLITON_ENERGY] * len(motion.times), abs=1e-5)
    assert distance(motion.state(x), soliton(basis=basis).state(x)) < 2e-4


def test_the_command_prints_the_count_and_succeeds(soliton_file, tmp_path):
    done = run("solve", soliton_file, "-o", tmp_path / "out", "--no-plot")
    assert done.returncode == 0 and "warning" not in done.stderr
    assert ["unstable", "directions", "2"] in [line.split() for line in done.stdout.splitlines()]
    assert (
        result_json(tmp_path / "out")["unstable_directions"] == socbec.load(tmp_path / "out").unstable_directions == 2
    )
    assert run("spectrum", tmp_path / "out", "--modes", 1, "--no-plot").returncode == 0


def test_the_default_target_names_the_key_when_it_leaves_the_start():
    result = socbec.solve(replace(trapped("x*exp(-x^2)", 10), solver=Solver()))
    assert result.verdict == "minimum" and 'solver.target = "stationary"' in result.warnings[0]


def test_a_gas_without_a_stationary_state_ends_with_its_best_one(soliton_file, tmp_path):
    """Beyond β = −5.85 in 2D, the nodeless state does not exist."""
    settings = ["model.beta=-9", "model.potential=r^2/2", "domain.box=[[-6, 6], [-6, 6]]", "initial.u1=exp(-r^2)"]
    words = [word for setting in settings for word in ("--set", setting)]
    done = run("solve", soliton_file, *words, "-o", tmp_path / "out", "--no-plot", "--quiet")
    assert_one_error(done, "not converged", status=3)
    best = result_json(tmp_path / "out")
    assert not best["converged"] and best["unstable_directions"] is None and math.isfinite(best["energy"])


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"initial": None}, r"Give one in \[initial\]"),
        ({"stages": [Stage("J")], "discretization": Discretization(cells=20)}, "or the stages"),
        ({"solver": Solver(target="stationary", starts=4)}, "solver.starts"),
        ({"domain": socbec.Uniform(1), "model": Model(beta=1), "initial": None}, "periodic box"),
    ],
)
def test_senseless_combinations_are_refused(changes, phrase):
    with pytest.raises(socbec.InputError, match=phrase):
        replace(trapped("x*exp(-x^2)", 10), **changes)


@pytest.mark.parametrize("basis", ["plane waves", "elements"])
@pytest.mark.parametrize("share", [0.1, 0.8, 1])
def test_an_interrupted_search_resumes_to_the_same_state(basis, share, tmp_path):
    problem, steps = trapped("x*exp(-x^2)", 10, basis=basis), []

    def stop(step):
        steps.append(step)
        if len(steps) == int(share * (len(soliton(basis=basis).history) - 1)):
            signal.raise_signal(signal.SIGTERM)

    soliton(basis=basis)
    with pytest.raises(socbec.Interrupted):
        socbec.solve(problem, output=tmp_path, callback=stop)
    result = socbec.solve(problem, output=tmp_path, resume=True, plot=False)
    assert_found(result, SOLITON_ENERGY, 2)
    assert [step.energy for step in result.history[: len(steps)]] == [step.energy for step in steps]

"""Ordinary ways to write an evolution that are easy to misread, and runs that must not pass."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Discretization, Initial, Model, Problem, Schedule
from socbec_dolfinx.bases.plane_waves.splitting import Splitting
from support import evolved, problem_file


def pulsed(rabi, **schedule):
    """A uniform ring that starts in its second component."""
    schedule = Schedule(duration=2, start="initial", model={"rabi": rabi}, snapshots=0, **schedule)
    return socbec.evolve(Problem(Model(), Box([(0, 1)], True), initial=Initial(0, 1), evolution=schedule))


def test_a_constant_called_T_leaves_t_the_time():
    assert evolved("constant_T").masses[-1][0] == approx(math.sin(1.5) ** 2, abs=1e-5)


def test_a_constant_called_T_leaves_t_the_time_in_laboratory_units(tmp_path):
    (path := tmp_path / "ramp.toml").write_text("""
        constants = { T = "2 ms" }
        initial = { u2 = "exp(-x^2/2)" }
        evolution = { start = "initial", duration = "T", experiment = { rabi = "250 Hz * t/T" } }
        [experiment]
        species = "Rb87"
        atoms = 1
        trap_frequencies = ["50 Hz", "5 kHz", "5 kHz"]
        scattering_lengths = "0 a0"
    """)
    assert socbec.evolve(path).masses[-1][0] == approx(math.sin(math.pi / 4) ** 2, abs=1e-4)


@pytest.mark.parametrize("key", ["model.rabi", "initial.u1", "evolution.imprint"])
def test_the_time_is_refused_where_it_has_no_meaning_even_beside_a_constant_T(key):
    with pytest.raises(socbec.InputError, match="the time t belongs in"):
        socbec.read_problem(problem_file("constant_T"), [f"{key}=3*t/T"])


def test_a_forgotten_constant_T_is_not_taken_for_the_time():
    with pytest.raises(socbec.InputError, match="no constant is called T"):
        pulsed("3*t/T")


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("sin(8*(t - 1))/(t - 1)", lambda t: 8 * np.sinc(8 * (t - 1) / np.pi)),
        ("sin(3*t)/t", lambda t: 3 * np.sinc(3 * t / np.pi)),
        ("sin(t - 2)*(t - 2)^-1", lambda t: np.sinc((t - 2) / np.pi)),
        ("(1 - cos(3*t - 2))/(3*t - 2)^2", lambda t: np.sinc((3 * t - 2) / 2 / np.pi) ** 2 / 2),
        ("(1 + 0*x)*sin(t - 1)/(t - 1)", lambda t: np.sinc((t - 1) / np.pi)),
        ("(t - 1)^2*log(abs(t - 1))", lambda t: (t - 1) ** 2 * np.log(abs(t - 1) + 1e-300)),
        ("where(t < 1, sqrt(1 - t + 0*x), 0)", lambda t: max(1 - t, 0) ** 0.5),
    ],
)
def test_a_pulse_that_is_finite_turns_the_spin_by_its_area(text, function):
    found = pulsed(text, samples=4, accuracy=1e-5)
    assert found.converged and found.masses[-1][0] == approx(math.sin(quad(function, 0, 2)[0] / 2) ** 2, abs=1e-5)


@pytest.mark.parametrize("text", ["1/(t - 1)", "1/(t - 1)^2", "sin(t - 1)/(t - 1)^2", "1/(3*t - 2)^2", "1/t"])
def test_a_pole_is_still_refused(text):
    with pytest.raises(socbec.InputError, match="stops being finite"):
        pulsed(text)


def test_what_where_discards_need_not_be_finite():
    texts = ["where(t < 1, sqrt(1 - t + x^2), 0)", "(t < 1)*sqrt(abs(1 - t) + x^2)"]
    found, expected = (evolved("sinc_pulse", f"evolution.model.rabi={t}", "evolution.accuracy=1e-2") for t in texts)
    assert found.converged and found.masses[-1] == approx(expected.masses[-1], abs=1e-6)


@pytest.mark.parametrize(("changes", "law"), [({"potential": "1e18*x^2"}, "mass"), ({}, "energy")])
def test_a_huge_fixed_step_does_not_pass(changes, law):
    model = Model(components=1, beta=20, potential="x^2/2")
    schedule = Schedule(duration=20, steps=3, imprint="exp(1j*x)", model=changes)
    found = socbec.evolve(Problem(model, Box([(-10, 10)]), Discretization(points=64), evolution=schedule))
    assert not found.converged and f"the {law}" in found.message and "evolution.steps" in found.message
    assert np.sum(found.masses, 1) == approx(1)


@pytest.mark.parametrize(("factors", "law"), [([0.9, 0.9], "mass"), ([np.nan] * 2, "mass"), (None, "polarization")])
def test_a_faulty_time_step_does_not_pass(factors, law, monkeypatch):
    def faulty(self, u, *_):
        values = u.view(complex).reshape(-1, 2)
        return (values * factors if factors else values[:, ::-1].copy()).view(float).ravel()

    monkeypatch.setattr(Splitting, "advance", faulty)
    found = pulsed(0, steps=100)
    assert not found.converged and f"the {law}" in found.message


def test_a_quench_that_excites_a_frozen_axis_warns():
    (warning,) = evolved("frozen_axis_quench", "evolution.duration=0.5 ms").warnings
    assert "experiment.dimension = 3" in warning and "200 Hz" in warning
    assert not evolved("frozen_axis_quench", "evolution.experiment.scattering_lengths=4 a0").warnings


@pytest.mark.parametrize("duration", [1e9, 1e20])
def test_a_hopeless_duration_is_refused_with_the_limit(duration):
    with pytest.raises(socbec.InputError, match=r"evolution\.duration: .* the limit"):
        evolved("sinc_pulse", f"evolution.duration={duration}")


@pytest.mark.parametrize("key", ["constants.T", "evolution.duration", "evolution.model.rabi"])
def test_a_sweep_over_what_only_the_evolution_uses_points_to_evolve(key):
    with pytest.raises(socbec.InputError, match=r"only the evolution uses it.*socbec evolve"):
        socbec.sweep(problem_file("constant_T"), {"model.rabi": [1], key: [1, 2]})


def test_a_constant_that_the_model_uses_too_can_be_swept():
    problem = socbec.read_problem(problem_file("constant_T"), ["model.detuning=T"])
    assert socbec.sweep(problem, {"constants.T": [1, 2]})["eigenvalue"] == approx([0, -0.5], abs=1e-6)


@pytest.mark.parametrize("start", ["initial", "ground state"])
def test_a_large_prime_number_of_points_warns_once(start):
    given = [f"evolution.start={start}", "evolution.steps=10"]
    (warning,) = evolved("constant_T", "discretization.points=106", *given).warnings
    assert "prime factor 53" in warning and "108 points" in warning
    assert not evolved("constant_T", "discretization.points=108", *given).warnings

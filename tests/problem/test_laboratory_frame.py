"""An experiment is the gas of the laboratory's frame, where the Rabi coupling has the phase of the Raman beams."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Experiment, Initial, Model, Problem, Schedule, Solver
from support import problem_file, slow

COMPONENTS = pytest.mark.parametrize("components", [2, 3, *slow(4, 5)])
BEAMS = {"species": "Rb87", "scattering_lengths": "100 a0", "raman_wavelength": "790 nm", "raman_angle": "30 deg"}
TRAP = {"atoms": 30, "trap_frequencies": ["500 Hz", "20 kHz", "20 kHz"]}


def in_the_laboratory(experiment, rabi, quadratic_zeeman):
    """The same gas without k0, for couplings in recoil energies; and the constant that two components leave out."""
    given, recoil = experiment.model, experiment.model.k0**2 / 2
    couplings = {"rabi": f"{rabi * recoil}*exp(-2j*{given.k0}*x)", "quadratic_zeeman": quadratic_zeeman * recoil}
    return replace(given, k0=0, **couplings), recoil if given.components == 2 else 0


@COMPONENTS
def test_the_ground_state_is_that_of_the_laboratorys_frame(components):
    experiment = Experiment(components=components, rabi="6 Er", quadratic_zeeman="0.5 Er", **BEAMS, **TRAP)
    problem = Problem(experiment, solver=Solver(starts=2))
    model, left_out = in_the_laboratory(experiment, 6, 0.5)
    found = socbec.solve(problem, verify=False)
    expected = socbec.solve(Problem(model, problem.domain, solver=problem.solver), verify=False)
    assert found.energy_per_particle + left_out == approx(expected.energy_per_particle, abs=4e-6)
    assert found.masses == approx(expected.masses, abs=1e-4)


@COMPONENTS
def test_the_lowest_band_is_that_of_the_laboratorys_frame(components):
    tube = {"density": "20 um^-1", "trap_frequencies": ["0 Hz", "20 kHz", "20 kHz"]}
    experiment = Experiment(components=components, rabi="12 Er", quadratic_zeeman="0.5 Er", **BEAMS, **tube)
    model, k0 = in_the_laboratory(experiment, 12, 0.5)[0], experiment.model.k0
    length = 2 * np.pi / k0
    cell = Problem(replace(model, beta=length * np.array(model.beta)), Box([(0, length)], True))
    q = np.array([0.1, 0.3]) * k0
    found, expected = (socbec.dispersion(socbec.solve(gas), q, bands=1) for gas in (Problem(experiment), cell))
    assert np.array(found.frequencies) == approx(np.array(expected.frequencies), abs=1e-5)


@COMPONENTS
@pytest.mark.parametrize("changes", [{}, {"quadratic_zeeman": "0.5 Er"}])
def test_an_evolution_is_that_of_the_laboratorys_frame(components, changes):
    first = "3 Er" if changes else "0.5 Er"
    experiment = Experiment(components=components, rabi="3 Er", quadratic_zeeman=first, **BEAMS, **TRAP)
    model, k0 = in_the_laboratory(experiment, 3, 0.5)[0], experiment.model.k0
    schedule, box = Schedule(duration=1, start="initial", samples=3, snapshots=0), Box([(-9, 9)])
    turning = Problem(experiment, box, initial=Initial("exp(-x^2/2)"), evolution=replace(schedule, experiment=changes))
    still = Problem(model, box, initial=Initial(f"exp(-x^2/2 - {k0 * (components - 1)}j*x)"), evolution=schedule)
    assert np.array(socbec.evolve(turning).masses) == approx(np.array(socbec.evolve(still).masses), abs=2e-4)


def test_a_spin_1_gas_with_a_positive_zeeman_term_is_polar():
    result = socbec.solve(socbec.read_problem(problem_file("spin1_recoil"), ["experiment.quadratic_zeeman=3.5"]))
    assert result.masses[1] > 0.9 and result.verdict == "minimum"


def test_a_model_has_no_recoil_term():
    result = socbec.solve(Problem(Model(components=3, k0=1, beta=1), socbec.Uniform(1)))
    assert result.energy_per_particle == approx(-2 + 0.5)  # at p = 2k₀, ½p² − 2k₀p is −2k₀²

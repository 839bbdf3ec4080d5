"""Gravity, spin-orbit coupling, the recoil and densities in laboratory units, and what a run says in them."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.constants import atomic_mass, h, hbar, physical_constants, pi

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Experiment, InputError, Problem, Schedule
from socbec_dolfinx.problem.files.reader import parse_problem
from socbec_dolfinx.problem.files.writer import problem_text

MASS, BOHR = 86.909180531 * atomic_mass, physical_constants["Bohr radius"][0]
LINE = ["100 Hz", "2 kHz", "2 kHz"]


def gas(**keys):
    return Experiment(**{"species": "Rb87", "scattering_lengths": "100 a0"} | keys)


def test_the_gas_sags_along_each_part_of_gravity():
    trap, pull = ["100 Hz", "150 Hz", "3 kHz"], ["3 m/s^2", "-4 m/s^2", "-8 m/s^2"]
    result = socbec.solve(Problem(gas(atoms=100, components=1, trap_frequencies=trap, gravity=pull)), verify=False)
    sag = [3e6 / (2 * pi * 100) ** 2, -4e6 / (2 * pi * 150) ** 2]
    assert result.laboratory["centres_um"] == [approx(sag, abs=1e-3)] and result.warnings == []


def test_one_quantity_of_gravity_points_down():
    trap, point = ["100 Hz"] * 3, np.array([[1.0], [2.0], [3.0]])
    one, vector = (gas(atoms=10, trap_frequencies=trap, gravity=g) for g in ("9.8 m/s^2", [0, "0 m/s^2", "-9.8 m/s^2"]))
    assert one.model.potential[0].values(point) == approx(vector.model.potential[0].values(point))


def test_a_gas_falls_along_gravity_that_grows_in_time():
    changes = {"trap_frequencies": ["0 Hz", *LINE[1:]], "gravity": ["2 m/s^2 * t/(1 ms)", 0, 0]}
    schedule = Schedule(duration="2 ms", experiment=changes, samples=2, snapshots=0, accuracy=1e-3)
    found = socbec.evolve(Problem(gas(atoms=20, components=1, trap_frequencies=LINE), evolution=schedule), verify=False)
    assert found.centre[-1][0] * found.laboratory["length_um"] == approx(2 * 2**3 / 6, rel=1e-3)


@pytest.mark.parametrize(
    "coupling",
    [{"rashba": "2 mm/s"}, {"spin_orbit": {"x": [0, "2 um/ms", 0], "y": ["0.2 cm/s", "0 mm/s", 0]}}],
)
def test_a_gas_condenses_on_the_ring_of_radius_mass_times_velocity(coupling):
    experiment = gas(density="10 um^-2", trap_frequencies=["0 Hz", "0 Hz", "2 kHz"], **coupling)
    problem = Problem(experiment)
    lab = socbec.solve(problem, verify=False).laboratory
    interaction = np.sqrt(8 * pi * MASS * 2 * pi * 2000 / hbar) * hbar**2 * 100 * BOHR / MASS * 10e12
    assert lab["chemical_potential_hz"] == approx((interaction - MASS * 2e-3**2 / 2) / h, rel=1e-5)
    assert np.hypot(*lab["mean_wave_numbers_per_um"][0]) == approx(MASS * 2e-3 / hbar * 1e-6, rel=1e-4)
    assert parse_problem(problem_text(problem), Path("lab.toml")).model == problem.model


def test_an_axis_with_spin_orbit_coupling_is_not_frozen():
    couplings = [{"rashba": "0 um/ms"}, {"rashba": "1 mm/s"}, {"spin_orbit": {"z": [0, 0, "1 mm/s"]}}]
    assert [gas(atoms=10, trap_frequencies=LINE, **keys).units.dimension for keys in couplings] == [1, 3, 3]


def test_a_wavelength_defines_the_recoil_without_raman_beams():
    experiment = gas(atoms=10, trap_frequencies=LINE, recoil_wavelength="767 nm", rabi="2 Er")
    recoil = h / (2 * MASS * 767e-9**2)
    assert experiment.units.recoil_hz == approx(recoil) and experiment.model.k0 == 0
    assert float(experiment.model.rabi) == approx(2 * recoil / 100)


def test_a_density_fills_a_periodic_box():
    experiment = gas(density="1e14 cm^-3", components=1)
    problem = Problem(experiment, Box([(0, 1), (0, 2), (-1, 0.5)], periodic=True))
    lab = socbec.solve(problem, verify=False).laboratory
    assert lab["atoms"] == approx(300) and lab["peak_densities_per_um"] == approx([100])
    assert lab["chemical_potential_hz"] == approx(4 * pi * hbar**2 * 100 * BOHR / MASS * 1e20 / h)
    assert parse_problem(problem_text(problem), Path("lab.toml")).model == problem.model
    assert Problem(problem.experiment).units.atoms == approx(100)
    with pytest.raises(InputError, match="periodic along every axis"):
        Problem(experiment, Box([(0, 1)] * 3, periodic=["x"]))
    with pytest.raises(InputError, match="the density puts other atoms"):
        Problem(problem.model, Box([(0, 1)] * 3, periodic=True), experiment=problem.experiment)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"gravity": ["1 m/s^2"]}, "gravity: a list must have the parts along x, y and z"),
        ({"gravity": [9.81, 0, 0]}, "gravity: it must be a number with its unit"),
        ({"rashba": "2 kHz"}, "rashba: .* must be a velocity"),
        ({"rashba": "2 kHz * 1 um"}, "rashba: .* off by 2π"),
        ({"rashba": "2 mm/s", "dimension": 1}, "experiment.rashba: it needs the coordinate y"),
        ({"rashba": "2 mm/s", "components": 1}, "experiment.rashba: it needs 2 to 5 components"),
        ({"spin_orbit": {"x": ["1 mm/s"]}}, "spin_orbit: x must list the three factors"),
        ({"rabi": "1 Er"}, "recoil_wavelength"),
        ({"recoil_wavelength": "767 nm", "raman_wavelength": "790 nm", "raman_angle": "90 deg"}, "define Er already"),
    ],
)
def test_a_bad_key_is_named(keys, cause):
    with pytest.raises(InputError, match=cause):
        Problem(gas(atoms=10, trap_frequencies=LINE, **keys))


def test_a_run_speaks_in_hertz(tmp_path, capsys):
    # One atom whose spin is held at cos θ = 0.6 has the energy (ω − Ω sin θ)/2, and is free at δ = −Ω cot θ.
    experiment = gas(atoms=1, scattering_lengths="0 a0", trap_frequencies=LINE, rabi="40 Hz", polarization=0.6)
    result = socbec.solve(Problem(experiment), output=tmp_path, plot=False, progress=True)
    assert float(re.findall(r"best 2E = (\S+) Hz", capsys.readouterr().err)[-1]) == approx(34, abs=1e-3)
    last = list(csv.DictReader((tmp_path / "history.csv").read_text().splitlines()))[-1]
    assert list(last)[-3:] == ["seconds", "energy_per_particle_hz", "chemical_potential_hz"]
    assert float(last["energy_per_particle_hz"]) == approx(34, abs=1e-3)
    with pytest.raises(InputError) as refusal:
        socbec.spectrum(result)
    assert float(re.findall(r"add (\S+) Hz to the detuning", str(refusal.value))[0]) == approx(-30, abs=1e-3)


def test_an_error_gives_its_time_in_milliseconds_and_a_step_in_hertz():
    schedule = Schedule(duration="5 ms", experiment={"detuning": "1 Hz * 1 ms/(t - 2 ms)"})
    assert "t = 2 ms" in str(Problem(gas(atoms=1, trap_frequencies=LINE), evolution=schedule).timeline.fault.error)
    tilted = gas(atoms=1, trap_frequencies=["0 Hz", *LINE[1:]], potential="7 Hz/um * x")
    with pytest.raises(InputError, match="differs by up to 21 Hz"):
        Problem(tilted, Box([(0, 3)], periodic=True))


def test_a_field_that_is_not_real_is_placed_in_micrometres():
    with pytest.raises(InputError, match=r"experiment.potential: it is \S+( Hz)? at x = -\S+ µm"):
        socbec.solve(Problem(gas(atoms=1, trap_frequencies=LINE, potential="1 Hz * sqrt(x/(1 um))")))

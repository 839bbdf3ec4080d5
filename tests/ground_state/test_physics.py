"""Terms, geometries, observables and many minima, against exact and published values."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Discretization, Disk, Mesh, Model, Problem, Stage
from support import DATA, REFERENCE, SQUARE, example, solved

J01 = 2.404825557695773
TRAP = "0.5*r**2"


def solve(domain, accuracy=1e-7, **model):
    return socbec.solve(Problem(Model(**model), domain, Discretization(accuracy=accuracy)))


def scalar(box, beta, potential=TRAP, accuracy=1e-7, **model):
    result = solve(Box(box), accuracy, components=1, beta=beta, potential=potential, **model)
    assert result.converged
    return result.energy_per_particle, result.eigenvalue, result


@pytest.mark.parametrize("sides", [(2,), (2, 3), (2, 1, 1.5)])
def test_a_free_gas_in_a_box(sides):
    result = solve(Box([(0, side) for side in sides]), k0=3)
    assert result.eigenvalue == pytest.approx(sum(np.pi**2 / (2 * side**2) for side in sides) - 4.5, abs=2e-7)
    assert result.verdict == "degenerate minimum"  # any mixture of the two spins will do


@pytest.mark.parametrize("cell", ["tensor", "simplex"])
def test_a_free_gas_in_the_built_in_disk(cell):
    result = socbec.solve(Problem(Model(k0=2), Disk(1.5), Discretization(accuracy=1e-8, cell=cell)))
    assert result.eigenvalue == pytest.approx(J01**2 / 4.5 - 2, abs=2e-8)


def test_a_free_gas_in_a_disk_that_gmsh_meshed():
    result = solve(Mesh.read(DATA / "meshes/disk_order2.msh"), k0=2)
    assert result.converged and result.eigenvalue == pytest.approx(J01**2 / 2 - 2, abs=1e-6)


@pytest.mark.slow
def test_a_free_gas_in_a_ball_that_gmsh_meshed():
    result = solve(Mesh.read(DATA / "meshes/ball.msh"), 1e-3, detuning=40)
    assert result.verdict == "minimum" and result.eigenvalue == pytest.approx(np.pi**2 / 2 - 20, abs=0.02)


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_a_dolfinx_mesh_is_refined_to_the_accuracy(cell_type):
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[-1, -1], [1, 1]], [3, 2], dolfinx.mesh.CellType[cell_type])
    result = socbec.solve(replace(example("box10"), domain=mesh))
    assert result.cells[0] > 12 and result.energy == pytest.approx(REFERENCE["box10"]["energy"], abs=1e-6)


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_free_gas_in_a_trap_has_the_oscillators_observables(dimension):
    potential = lambda x: 0.5 * ((x - 0.5) ** 2).sum(0)  # noqa: E731
    result = solve(Box([(-6, 7)] * dimension), 1e-9, rabi=3, detuning=4, potential=potential)
    assert result.eigenvalue == pytest.approx(dimension / 2 - 2.5, abs=1e-8)
    assert_allclose(result.spin, [-0.6, 0, -0.8], atol=1e-7)
    assert result.polarization == pytest.approx(result.masses[0] - result.masses[1])
    assert_allclose(result.centres, 0.5, atol=1e-6)
    assert_allclose(result.rms_sizes, np.sqrt(0.5), atol=1e-6)
    assert_allclose(result.peak_densities, np.array([0.1, 0.9]) / np.pi ** (dimension / 2), rtol=1e-4)
    assert abs(result.virial_residual) < 1e-7 and result.phase is None


def test_each_spin_moves_with_its_own_momentum():
    result = solve(Box([(-7, 7)]), k0=2, beta=[[20, 5], [5, 20]], potential=TRAP)
    assert_allclose(result.mean_momenta, [[2], [-2]], atol=1e-5)


@pytest.mark.parametrize(("beta", "eigenvalue"), [(-2.5097, 0.49978), (12.5484, 2.25583), (627.42, 14.18922)])
def test_the_published_chemical_potentials_in_2d(beta, eigenvalue):  # Muruganandam and Adhikari
    assert scalar([(-8, 8)] * 2, beta)[1] == pytest.approx(eigenvalue, abs=3e-5)


@pytest.mark.parametrize(("beta", "eigenvalue"), [(18.81, 4.3611), (188.1, 8.3671)])
def test_the_published_chemical_potentials_in_3d(beta, eigenvalue):  # Muruganandam and Adhikari
    box, potential = [(-6, 6), (-6, 6), (-2.2, 2.2)], "0.5*(x**2 + y**2 + 16*z**2)"
    assert scalar(box, beta, potential, 1e-4)[1] == pytest.approx(eigenvalue, abs=1e-4)


@pytest.mark.parametrize(("dimension", "side", "energy"), [(2, 7.5, 5.462457921846), (3, 6, 3.562388156892)])
def test_the_published_energies(dimension, side, energy):  # becGPP
    per_particle, _, result = scalar([(-side, side)] * dimension, 200, accuracy=1e-5 if dimension == 3 else 1e-9)
    assert per_particle == pytest.approx(energy, abs=2e-7 if dimension == 3 else 2e-9)
    assert abs(result.virial_residual) < 1e-4


def test_a_rotating_gas_has_seven_vortices_and_turns_freely():
    result = solved("vortices", accuracy=1e-6)
    assert result.energy == pytest.approx(REFERENCE["vortices"]["energy"], abs=1e-6)
    assert result.energy_per_particle + 10 == pytest.approx(3.190371, abs=1e-6)
    assert (result.vortices, result.verdict) == (7, "degenerate minimum")
    assert result.angular_momentum == pytest.approx(-2 * result.energy_terms["rotation"] / 0.8, abs=1e-8)


def test_one_vortex_carries_one_quantum():
    _, _, result = scalar([(-7, 7)] * 2, 30, accuracy=1e-5, rotation=-0.66)
    assert (result.vortices, result.angular_momentum) == (1, pytest.approx(-1, abs=1e-5))


def test_the_distinct_minima_are_listed_with_their_counts():
    minima = solved("gradient", accuracy=1e-6).minima
    assert_allclose([m["energy"] for m in minima], REFERENCE["gradient"]["minima"], atol=2e-5)
    assert sum(m["count"] for m in minima) >= 12 and min(m["count"] for m in minima) >= 1


def test_the_three_phases_are_told_apart():
    stripes, wave = solved("trap_stripes", accuracy=1e-6), solved("trap_polarised", accuracy=1e-6)
    line = example("line")
    resting = socbec.solve(replace(line, model=replace(line.model, rabi=14, detuning=0)))
    assert [r.phase for r in (stripes, wave, resting)] == ["stripe", "plane wave", "zero momentum"]
    assert wave.stripe_contrast == 0 and wave.stripe_wave_number is None


@pytest.mark.slow
def test_stripes_have_the_contrast_and_wave_number_of_theory():
    k0, rabi, g, g12, length = 6, 8, 40, 20, 40
    result = solve(Box([(0, length)]), 1e-6, k0=k0, rabi=rabi, beta=[[g, g12], [g12, g]])
    # Li, Pitaevskii and Stringari, PRL 108, 225301, with G₁ = n(g + g₁₂)/4.
    contrast = rabi / (2 * (k0**2 + (g + g12) / length / 4))
    assert result.stripe_contrast == pytest.approx(contrast, rel=0.01)
    # The walls fix the stripes' phase at both ends, so q moves by up to a quarter period over the length.
    assert result.stripe_wave_number == pytest.approx(2 * k0 * np.sqrt(1 - contrast**2), abs=np.pi / (2 * length))


def test_couplings_that_a_spin_rotation_relates_have_one_energy():
    common = {"beta": 30, "potential": TRAP}
    box = Box([(-6.5, 6.5)] * 2)
    dresselhaus = solve(box, 1e-5, spin_orbit={"x": [0, 0, 0.8], "y": [0, -0.8, 0]}, **common)
    assert dresselhaus.energy == pytest.approx(solve(box, 1e-5, rashba=0.8, **common).energy, abs=1e-6)


@pytest.mark.parametrize("linear_solver", ["lu", "krylov"])
def test_every_method_takes_every_term(linear_solver):
    model = Model(k0=1, rashba=0.5, rotation=0.3, rabi="2 + x", detuning="3 + y", beta=[[5, 3], [3, 4]], potential=TRAP)
    problem = Problem(model, Disk(2), Discretization(cells=4, degree=2, cell="simplex"))
    stages = [Stage("A", energy_tolerance=1e-6), Stage("J", linear_solver=linear_solver)]
    result = socbec.solve(replace(problem, stages=stages))
    assert result.verdict == "minimum" and result.energy == pytest.approx(socbec.solve(problem).energy, abs=1e-11)


def test_a_bright_soliton_has_its_exact_energy():
    per_particle, eigenvalue, result = scalar([(-6, 6)], -8, potential="1e-9*x**2")
    assert (per_particle, eigenvalue) == (pytest.approx(-64 / 24, abs=1e-6), pytest.approx(-8, abs=1e-5))
    assert result.verdict == "degenerate minimum"  # it slides


@pytest.mark.parametrize(
    ("dimension", "beta", "space"),
    [
        (2, -6.2, {}),
        (2, -30, {}),
        (2, -6.0, {"cells": 10, "degree": 2}),
        (3, -12, {"accuracy": 1e-3}),
        (3, -40, {"cells": 6, "degree": 3}),
    ],
)
def test_a_collapse_is_reported_as_one(dimension, beta, space):
    problem = Problem(
        Model(beta=beta, potential=TRAP, detuning=20), Box([(-4, 4)] * dimension), Discretization(**space)
    )
    result = socbec.solve(replace(problem, solver=socbec.Solver(starts=2)))
    assert (result.converged, result.status, result.verdict) == (False, "collapse", "unverified")


def test_a_weakly_attractive_gas_in_3d_is_metastable():
    result = scalar([(-4.5, 4.5)] * 3, -4, accuracy=1e-3)[2]
    assert result.verdict == "minimum" and "metastable" in result.warnings[0]


def test_an_experiment_is_reported_in_both_systems():
    lab = {
        "species": "Rb87",
        "atoms": 100,
        "scattering_lengths": "0 a0",
        "raman_wavelength": "804.1 nm",
        "raman_angle": "90 deg",
    }
    result = socbec.solve(
        Problem(socbec.Experiment(trap_frequencies=["20 Hz", "1 kHz", "1 kHz"], detuning="100 Hz", **lab))
    )
    found = result.laboratory
    assert found["recoil_hz"] == pytest.approx(1775, abs=0.5)
    assert found["chemical_potential_hz"] == pytest.approx(10 - 50 - found["recoil_hz"], abs=1e-4)
    assert found["rms_sizes_um"][1] == [pytest.approx(1.7051, abs=1e-4)]  # √(ħ/2mω)
    assert found["mean_wave_numbers_per_um"][1] == [pytest.approx(-np.sqrt(2) * np.pi / 0.8041, abs=1e-5)]
    assert found["model"]["detuning"] == pytest.approx(5) and result.warnings == []


@pytest.mark.parametrize(("rabi", "phase"), [("3.6 Er", "plane wave"), ("4.2 Er", "zero momentum")])
def test_without_interactions_the_minima_merge_at_four_recoil_energies(rabi, phase):
    lab = {
        "species": "Rb87",
        "atoms": 1,
        "scattering_lengths": "0 a0",
        "raman_wavelength": "804.1 nm",
        "raman_angle": "90 deg",
    }
    experiment = socbec.Experiment(trap_frequencies=["3 Hz", "1 kHz", "1 kHz"], rabi=rabi, detuning="0.1 Hz", **lab)
    assert socbec.solve(Problem(experiment, None, Discretization(accuracy=1e-4))).phase == phase


def test_a_chemical_potential_too_high_for_the_reduction_is_warned_of():
    lab = {"species": "Rb87", "atoms": 20_000, "scattering_lengths": "100 a0", "detuning": "5 kHz", "dimension": 1}
    result = socbec.solve(Problem(socbec.Experiment(trap_frequencies=["20 Hz", "300 Hz", "300 Hz"], **lab)))
    assert "too high for a reduction to 1D" in result.warnings[0]


def test_the_state_is_evaluated_anywhere():
    result = solve(SQUARE, 1e-10, detuning=10)
    points = np.array([[0, 0], [0.3, -0.8], [1, 0.2], [1.5, 0]])
    assert_allclose(
        abs(result.state(points)), [[0] * 4, [1, np.cos(0.15 * np.pi) * np.cos(0.4 * np.pi), 0, 0]], atol=1e-6
    )
    with pytest.raises(socbec.InputError, match="shape"):
        result.state(np.zeros((2, 5)))

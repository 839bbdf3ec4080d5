"""Dipolar gases, against closed formulas, an independent solver and Kohn's theorem."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Discretization, Experiment, Initial, Mesh, Model, Problem, Schedule, Stage, Uniform
from socbec_dolfinx.solvers.sphere import Point
from support import DATA, REFERENCE, assert_one_error, problem_file, result_json, run, solved, wave_operator

TRAP, CUBE = "(x^2 + 1.69*y^2 + 2.56*z^2)/2", Box([(-6.5, 6.5), (-5.5, 5.5), (-5, 5)])
TILTED = Model(components=1, potential=TRAP, beta=30, dipolar=20, dipole_axis=[1, 0, 1])


def energy_of_a_gaussian(across, along):
    """The dipolar part of E for d = 1, from the r.m.s. widths across the dipoles and along them."""
    square = complex(across / along) ** 2
    f = (1 + 2 * square) / (1 - square) - 3 * square * np.arctanh(np.sqrt(1 - square)) / (1 - square) ** 1.5
    return -f.real / (32 * math.pi**1.5 * across**2 * along)


@pytest.mark.parametrize(
    ("across", "along", "axis", "reaches", "points"),
    [
        (0.5, 1.5, [0, 0, 1], (4, 4, 12), (44, 45, 44)),
        (2, 0.1, [0, 0, 1], (16, 16, 0.8), (44, 44, 44)),
        (0.1, 5, [1, 0, 0], (40, 0.8, 0.9), (45, 44, 48)),
        (0.8, 1.1, [1, -2, 2], (8, 8.5, 8.5), (54, 56, 56)),
    ],
)
def test_a_gaussian_has_its_dipolar_energy_in_a_box_of_any_shape(across, along, axis, reaches, points):
    direction, shift = np.divide(axis, np.linalg.norm(axis)), 0.02 * np.array(reaches)

    def gaussian(x):
        height = (x - shift) @ direction
        return np.exp(-(((x - shift) ** 2).sum(1) - height**2) / (4 * across**2) - height**2 / (4 * along**2))[:, None]

    model = Model(components=1, dipolar=1, dipole_axis=axis)
    operator = wave_operator(model, tuple((-reach, reach) for reach in reaches), points)
    point = Point.through(operator, operator.space.interpolate(gaussian))
    assert operator.energy_terms(point.u)["dipolar"] == approx(energy_of_a_gaussian(across, along), rel=1e-10)


def test_chromium_has_its_energy_within_the_estimate():
    result, expected = solved("chromium"), REFERENCE["chromium"]
    assert abs(result.energy - expected["energy"]) <= result.energy_error <= 1e-6
    assert result.eigenvalue == approx(expected["eigenvalue"], abs=1e-5)
    assert result.rms_sizes[0] == approx(expected["rms_sizes"], abs=1e-4)
    assert result.verdict == "minimum" and not result.warnings and abs(result.virial_residual) < 1e-4
    assert sum(result.energy_terms.values()) == approx(result.energy) and result.energy_terms["dipolar"] < 0


@pytest.mark.parametrize("discretization", [{"accuracy": 1e-3}, {"points": (16, 16, 14)}])
def test_its_estimate_covers_the_error_of_a_coarse_grid(discretization):
    result = solved("chromium", **discretization)
    assert abs(result.energy - REFERENCE["chromium"]["energy"]) <= result.energy_error < 3e-3


@pytest.mark.parametrize("axis", [[0, 0, 1], [1, 0, 1]])
def test_the_centre_of_mass_swings_at_the_traps_frequencies(axis):
    result = socbec.solve(Problem(replace(TILTED, dipole_axis=axis), CUBE, Discretization(accuracy=1e-5)))
    assert socbec.spectrum(result, 3).frequencies == approx([1, 1.3, 1.6], abs=2e-5)


def test_it_does_so_in_real_time_while_the_dipoles_turn():
    turning = {"dipole_axis": ["cos(2*t)", "sin(2*t)", 1]}
    schedule = Schedule(duration=1.5, samples=7, imprint="exp(0.4j*x)", model=turning, observable_accuracy=1e-2)
    found = socbec.evolve(Problem(TILTED, CUBE, evolution=replace(schedule, snapshots=0, walls=False)))
    assert found.converged and np.array(found.centre)[:, 0] == approx(0.4 * np.sin(found.times), abs=1e-3)
    assert np.ptp(found.energy) > 1e-3, "the turning field does work"


def test_a_flight_obeys_the_virial_law():
    """Without a trap d²⟨r²⟩/dt² is 4T + 6W for the kinetic and the interaction energy per particle, T + W = 2E."""
    schedule = Schedule(duration=0.6, samples=3, snapshots=0, walls=False, model={"potential": 0}, accuracy=1e-3)
    problem = Problem(replace(TILTED, dipole_axis=[0, 0, 1]), CUBE, evolution=replace(schedule, samples=31))
    found = socbec.evolve(replace(problem, evolution=replace(problem.evolution, probes=["px^2 + py^2 + pz^2"])))
    kinetic = np.array([next(iter(row.values())) for row in found.probes]) / 2
    curvature = np.diff(np.sum(found.mean_square, 1), 2) / 0.02**2
    assert found.converged and curvature == approx((12 * np.array(found.energy) - 2 * kinetic)[1:-1], rel=3e-3)


def test_the_noise_reaches_the_waves_that_a_ramp_of_the_dipoles_makes_unstable():
    def cutoff(strength):
        schedule = Schedule(duration=0.02, samples=2, snapshots=0, steps=2, noise=1e-9, model={"dipolar": strength})
        return socbec.evolve(Problem(replace(TILTED, dipolar=0), CUBE, evolution=schedule), verify=False).noise_cutoff

    assert cutoff("100*min(t/0.01, 1)") == cutoff(100) > 1.5 * cutoff(0)


def test_turning_the_trap_with_the_dipoles_leaves_the_energy():
    turn = Rotation.from_rotvec([0.3, 0.5, 0]).as_matrix()
    axis, box = turn[:, 2].tolist(), Box([(-6, 6)] * 3)
    along = " + ".join(f"({part!r})*{name}" for part, name in zip(axis, "xyz", strict=True))
    upright = Model(components=1, potential="r^2/2 + z^2/2", beta=20, dipolar=15)
    turned = replace(upright, potential=f"r^2/2 + ({along})^2/2", dipole_axis=axis)
    assert socbec.solve(Problem(turned, box)).energy == approx(socbec.solve(Problem(upright, box)).energy, abs=1e-6)


def test_the_dipoles_act_on_the_total_density_beside_spin_orbit_coupling():
    """Without Ω, and with equal β, a gauge transformation takes k₀ away and lowers E by k₀²/4."""
    scalar = socbec.read_problem(problem_file("chromium"), ["discretization.accuracy=1e-4", "solver.starts=2"])
    model = Model(k0=0.8, potential=scalar.model.potential[0], beta=207.16, dipolar=33.146)
    result = socbec.solve(replace(scalar, model=model), verify=False)
    assert abs(result.energy + 0.16 - REFERENCE["chromium"]["energy"]) <= result.energy_error


def test_a_sweep_of_the_strength_has_the_dipolar_energy_as_its_slope():
    problem = Problem(replace(TILTED, dipole_axis=[1, 0, 0]), CUBE)
    low, high = socbec.sweep(problem, {"model.dipolar": [19.5, 20.5]})["energy"]
    assert high - low == approx(socbec.solve(problem).energy_terms["dipolar"] / 20, rel=1e-3)


def test_a_minimum_of_dipoles_that_beat_the_repulsion_is_called_metastable():
    pancake = Model(components=1, potential="(x^2 + y^2 + 16*z^2)/2", beta=2, dipolar=6)
    result = socbec.solve(Problem(pancake, Box([(-6, 6), (-6, 6), (-3, 3)]), Discretization(accuracy=1e-4)))
    assert result.converged and "minimum" in result.verdict and "metastable" in " ".join(result.warnings)


def test_a_cigar_of_such_dipoles_collapses(tmp_path):
    done = run("solve", problem_file("chromium"), "--set", "model.beta=0", "-o", tmp_path, "--no-plot")
    assert done.returncode == 3 and result_json(tmp_path)["status"] == "collapse"


def test_a_result_is_stored_with_its_dipoles(tmp_path):
    solved("chromium").save(tmp_path, plot=False)
    assert socbec.load(tmp_path).problem.model == solved("chromium").problem.model


GAS, BOX = Model(components=1, beta=1, dipolar=1), Box([(-1, 1)] * 3)
DYSPROSIUM = {"species": "Dy164", "atoms": 1e4, "components": 1, "scattering_lengths": "100 a0"}
PANCAKE = DYSPROSIUM | {"trap_frequencies": ["20 Hz", "20 Hz", "2 kHz"], "dipolar_length": "130.8 a0"}
REFUSALS = {
    "three dimensions, and the domain is in 1D": lambda: Problem(GAS, Box([(-1, 1)])),
    "three dimensions, and the domain is in 2D": lambda: Problem(GAS, socbec.Disk(1)),
    "cannot be uniform": lambda: Problem(GAS, Uniform(3)),
    "or periodic": lambda: Problem(GAS, Box(BOX.bounds, "x")),
    "in place of the mesh": lambda: Problem(GAS, Mesh.read(DATA / "meshes/sector_hexahedra.msh")),
    "have no convolution": lambda: Problem(GAS, BOX, Discretization(cells=2)),
    "Remove any stage": lambda: Problem(GAS, BOX, Discretization(cells=2), stages=[Stage("J")], initial=Initial(1)),
    "evolution.model.dipolar: it needs three": lambda: Problem(
        Model(), Box([(-1, 1)]), evolution=Schedule(duration=1, model={"dipolar": 1})
    ),
    "has no direction": lambda: Model(dipole_axis=[0, 0, 0]),
    "must list three numbers": lambda: Model(dipole_axis=[0, 1]),
    "dipolar_length: it holds in three dimensions only": lambda: Experiment(**PANCAKE, dimension=2),
}


@pytest.mark.parametrize("phrase", REFUSALS)
def test_dipoles_are_refused_where_they_would_be_wrong(phrase):
    with pytest.raises(socbec.InputError, match=phrase):
        REFUSALS[phrase]()


def test_the_command_names_the_key_that_it_refuses(tmp_path):
    done = run("solve", problem_file("dipolar_supersolid"), "--set", "discretization.cells=4", "-o", tmp_path)
    assert_one_error(done, "experiment.dipolar_length", "plane waves")


def test_a_dipolar_pancake_stays_in_three_dimensions():
    assert Problem(Experiment(**PANCAKE)).domain.dimension == 3

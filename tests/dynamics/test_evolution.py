"""Real time, against exact solutions and an independent solver."""

import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from pytest import approx
from scipy.integrate import solve_ivp

import socbec_dolfinx as socbec
from benchmarks import fourier
from socbec_dolfinx import Box, Discretization, Disk, Initial, Model, Problem, Schedule
from support import DATA, REFERENCE, dense_forms, distance, example, operator_of, problem_file, random_state, slow

BASES = pytest.mark.parametrize("basis", ["plane waves", "elements"])
LINE, TRAP = Box([(-10, 10)]), Model(components=1, beta=20, potential="x^2/2")


def evolve(model, domain, initial=None, *, space=None, changes=(), **schedule):
    schedule = Schedule(start="initial" if initial else "ground state", model=dict(changes), **schedule)
    return socbec.evolve(Problem(model, domain, space, initial=initial, evolution=schedule))


def changed(name, space=None, **schedule):
    problem = example(name, **space or {})
    return socbec.evolve(replace(problem, evolution=replace(problem.evolution, **schedule)))


def independent(problem, points, steps):
    """The final state of the baseline, with its points."""
    solver = fourier.Fourier(problem, points)
    start = solver.start(0) if "initial" in problem else solver.ground_state(solver.start(0), 1e-11)["state"]
    places = np.reshape(np.broadcast_arrays(*solver.x), (len(points), -1)).T
    return places, solver.evolve(start, steps).reshape(solver.n, -1)


@pytest.mark.parametrize("name", ["quench", "ramp"])
def test_the_reference_evolutions(name):
    found = socbec.evolve(problem_file(name))
    assert found.converged and found.state_error < 1e-4 and len(found.times) == 101 and not found.warnings
    assert np.sum(found.masses, 1) == approx(1, abs=1e-11)
    for key, value in REFERENCE[name]["final"].items():
        assert getattr(found, key)[-1] == approx(value, abs=2e-6), key


@pytest.mark.slow
def test_the_error_is_within_the_request_and_its_estimate():
    points, expected = independent(fourier.read(problem_file("ramp")), [256], 6000)
    for accuracy in (1e-3, 1e-4, 1e-6):
        found = changed("ramp", accuracy=accuracy, samples=2, snapshots=0)
        error = distance(found.state(points), expected)
        assert found.converged and error / 3 <= found.state_error <= accuracy and error <= accuracy


@pytest.mark.parametrize(("space", "steps"), [({"points": 256}, 150), ({"cells": 24, "degree": 10}, 40)])
def test_the_error_falls_with_the_fourth_power_of_the_step(space, steps):
    x, duration = np.linspace(-8, 8, 200), 6 if "points" in space else 1
    runs = [
        changed("ramp", space, steps=steps * n, duration=duration, samples=8, imprint="exp(0.2j*x)") for n in (1, 2, 4)
    ]
    coarse, middle, fine = (run.state(x) for run in runs)
    assert runs[0].steps == steps and runs[0].state_error is None
    assert distance(coarse, middle) / distance(middle, fine) > 12


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        ({"rashba": 0.6, "rotation": 0.3, "rabi": 1}, {"rotation": "0.3 + 0.4*sin(3*t)", "detuning": "x*cos(t)"}),
        ({"k0": 1}, {"rabi": "2*exp(1j*(y - 3*t))", "beta": [["5 + 4*t", 3], [3, "5/(1 + t)"]]}),
        ({"components": 3, "spin_exchange": 3}, {"rabi": "exp(2j*t)*exp(-x**2/4)", "quadratic_zeeman": "t*y"}),
        ({"components": 5, "spin_exchange": 1, "singlet": -3, "k0": 0.3}, {"potential": "((x - sin(t))**2 + y**2)/2"}),
        ({"components": 4, "rabi": 2}, {"potential": ["r**2/2", "r**2", "r**2/2 + exp(-(x - t)**2)", "r**2"]}),
    ],
)
def test_every_term_and_number_of_components_agrees_with_the_baseline(model, changes):
    model, start = (
        {"beta": 5, "potential": "r**2/2"} | model,
        {"u1": "exp(-r**2/2)", "u2": "0.5*(x + 0.3j)*exp(-r**2/2)"},
    )
    box, count = [(-8, 8)] * 2, 48
    tables = {
        "model": model,
        "domain": {"box": box},
        "initial": start,
        "evolution": {"duration": 0.5, "model": changes},
    }
    points, expected = independent(tables, [count] * 2, 100)
    given = {"changes": changes, "duration": 0.5, "steps": 20, "samples": 2, "snapshots": 0, "accuracy": 1e-2}
    spaces = [Discretization(points=count), Discretization(cells=6, degree=9)]
    for space in spaces[: 1 + (model.get("components", 2) < 4)]:
        found = evolve(Model(**model), Box(box), Initial(**start), space=space, **given)
        assert distance(found.state(points), expected) < 2e-3


@BASES
def test_a_kicked_cloud_swings_at_the_traps_frequency(basis):
    found = evolve(TRAP, LINE, space=Discretization(basis=basis), duration=4, imprint="exp(0.7j*x)", samples=21)
    assert np.ravel(found.centre) == approx(0.7 * np.sin(found.times), abs=1e-4) and found.basis == basis
    assert found.energy == approx([found.energy[0]] * 21, abs=1e-5) and found.converged


@pytest.mark.parametrize(("walls", "duration"), [(True, 1), (False, 30)])
def test_a_released_planar_gas_grows_by_one_plus_t_squared(walls, duration):
    model, box = Model(components=1, beta=50, potential="r^2/2"), Box([(-9, 9) if walls else (-6, 6)] * 2)
    found = evolve(model, box, changes={"potential": 0}, duration=duration, walls=walls, samples=11)
    squares = np.sum(found.mean_square, 1)
    assert squares / squares[0] == approx(1 + np.square(found.times), rel=1e-4) and found.converged
    assert found.energy == approx([found.energy[0]] * 11, abs=1e-4) and max(found.points) < 130


def test_a_flight_with_raman_momentum_and_a_force_is_the_same_run_in_a_large_box():
    model = Model(k0=1.5, rabi=3, detuning=0.2, beta=[[12, 9], [9, 11]], potential="x^2/2")
    given = {
        "changes": {"potential": "x^2/2*(t < 0.4) + 0.3*x", "rabi": "3*(t < 0.4)"},
        "duration": 5,
        "accuracy": 1e-5,
    }
    flown, plain = evolve(model, LINE, walls=False, **given), evolve(model, Box([(-70, 70)]), **given)
    x = np.linspace(-40, 40, 999)
    assert distance(flown.state(x), plain.state(x)) < 2e-5 and flown.points[0] < plain.points[0] / 2
    for key in ("energy", "centre", "mean_square", "centres"):
        assert np.array(getattr(flown, key)) == approx(np.array(getattr(plain, key)), rel=1e-4, abs=1e-4), key


@BASES
def test_a_plane_wave_flops_between_the_components(basis):
    ring, w = Box([(0, 2 * math.pi)], True), math.hypot(0.7 * 2, 1.5)
    found = evolve(Model(k0=0.7, rabi=3), ring, Initial("exp(2j*x)"), space=Discretization(basis=basis), duration=2)
    assert np.array(found.spin)[:, 2] == approx(1 - 9 * np.sin(w * np.array(found.times)) ** 2 / (2 * w**2), abs=1e-4)
    assert found.centre[0] == [None]


@pytest.mark.parametrize(("duration", "mass"), [(1, 0.33081768), (3.37150071, 0.5)])
def test_spin_mixing(duration, mass):
    model = Model(components=3, spin_exchange=1, quadratic_zeeman=0.5)
    found = evolve(model, Box([(0, 1)], True), Initial(0.5, 0.5**0.5, 0.5), duration=duration, accuracy=1e-8)
    assert found.masses[-1][1] == approx(mass, abs=2e-8)


def test_a_weak_kick_rings_at_the_probes_frequencies_with_its_strengths():
    model, kick = Model(k0=1, rabi=3, detuning=0.5, beta=[[12, 9], [9, 11]], potential="x^2/2"), 1e-3
    modes = socbec.spectrum(socbec.solve(Problem(model, LINE)), 24).modes
    found = evolve(model, LINE, imprint=f"exp({kick}j*x)", duration=10, accuracy=1e-7)
    expected = sum(2 * mode["strengths"]["x"] * np.sin(mode["frequency"] * np.array(found.times)) for mode in modes)
    assert np.ravel(found.centre) / kick == approx(expected, abs=5e-3) and abs(expected).max() > 0.5


@pytest.mark.parametrize(
    ("domain", "basis"),
    [(Box([(-7, 7)] * 2), "plane waves"), *((Box([(-2, 2)] * 2), b) for b in ("auto", "elements")), (Disk(2), "auto")],
)
def test_a_ground_state_stays_put(domain, basis):
    model, space = Model(k0=1, rabi=5, beta=10, potential="r^2/2"), Discretization(basis=basis)
    found = evolve(model, domain, space=space, duration=2, samples=3, snapshots=2)
    points = np.random.default_rng(0).uniform(-1.4, 1.4, (300, 2))
    assert found.converged and distance(found.state(points), found.state(points, 0)) < 1e-4


@pytest.mark.parametrize("name", ["box10", "box50"])
def test_standing_waves_start_from_the_lowest_minimum_of_the_papers_boxes(name):
    found = socbec.evolve(replace(example(name), evolution=Schedule(duration=1e-4, samples=2, snapshots=0)))
    assert found.basis == "plane waves" and found.energy == approx([REFERENCE[name]["energy"]] * 2, abs=1e-4)


def test_switches_and_a_short_pulse_are_taken_at_their_moments():
    pulses = "40*(0.1234 < t < 0.15) + 300*exp(-((t - 0.77)/0.002)^2) + 2*abs(t - 0.4)"
    found = evolve(
        Model(), Box([(0, 1)], True), Initial(1), changes={"rabi": pulses}, duration=1, accuracy=1e-7, samples=2
    )
    area = 40 * 0.0266 + 0.6 * math.sqrt(math.pi) + 0.52
    assert found.spin[-1][2] == approx(math.cos(area), abs=2e-7) and found.steps < 1500


def test_a_shaken_trap_drives_the_centre_as_newton_says():
    found = evolve(TRAP, LINE, changes={"potential": "(1 + t/4)*(x - 0.5*sin(2*t))^2/2"}, duration=3, accuracy=1e-6)
    exact = solve_ivp(
        lambda t, y: [y[1], (1 + t / 4) * (0.5 * np.sin(2 * t) - y[0])],
        (0, 3),
        [0, 0],
        t_eval=found.times,
        rtol=1e-10,
        atol=1e-12,
    )
    assert np.ravel(found.centre) == approx(exact.y[0], abs=2e-6)


@pytest.mark.parametrize(
    ("space", "accuracy"),
    [({}, 1e-6), ({"basis": "plane waves"}, 1e-3), ({"points": 90}, 1e-4), ({"degree": 8, "cells": 16}, 1e-2)],
)
def test_a_packet_bounces_off_the_wall_of_a_given_box(space, accuracy):
    start, given = Initial("exp(-x^2/2 + 5j*x)"), {"duration": 3, "accuracy": accuracy, "samples": 2, "snapshots": 0}
    found = evolve(Model(k0=1), Box([(-8, 8)]), start, space=Discretization(**space), **given)
    x = np.linspace(-8, 8, 401)

    def free(x):
        return np.exp(-((x - 12) ** 2) / (2 + 6j) + 4j * x)

    images = free(x) - free(16 - x) + free(x + 32) - free(-16 - x)
    assert found.converged and distance(found.state(x)[0], np.exp(1j * x) * images) < accuracy
    assert found.energy == approx([3.875] * 2, abs=10 * accuracy) and len(found.warnings) == ("cells" not in space)


def test_a_faint_tail_at_a_wall_leaves_the_reference_as_it_is():
    found = changed("quench", accuracy=1e-6, samples=2, snapshots=0)
    assert found.converged and found.basis == "plane waves" and "reaches a wall" in found.warnings[0]
    for key, value in REFERENCE["quench"]["final"].items():
        assert getattr(found, key)[-1] == approx(value, abs=3e-7), key


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        ({"k0": 2, "rabi": 6, "detuning": 0.3}, {"rabi": "6 + 30*t"}),
        ({"rashba": 1, "rabi": 1}, {"detuning": 4}),
        *slow(({"components": 3, "k0": 1, "rabi": 9, "spin_exchange": -2}, {"potential": "9*x*sin(9*t)"})),
    ],
)
def test_standing_waves_agree_with_elements_within_their_estimate(model, changes):
    model, box = Model(beta=20, **model), Box([(-2, 2), (-1.5, 1.5)])
    given = {"changes": changes, "duration": 0.2, "samples": 2, "snapshots": 0}
    points = np.random.default_rng(0).uniform(*np.transpose(box.bounds), (2000, 2))
    waves = evolve(model, box, **given)
    elements = evolve(model, box, space=Discretization(cells=(4, 3), degree=9), steps=40, **given)
    error = distance(waves.state(points), elements.state(points))
    assert waves.basis == "plane waves" and waves.converged and error < min(1e-4, 3 * waves.state_error)
    assert waves.energy == approx(elements.energy, abs=1e-4)


@pytest.mark.parametrize(("initial", "duration"), [(None, 0.1), (Initial("2 - abs(x)"), 1e-8)])
def test_a_jump_between_walls_is_left_to_elements(initial, duration):
    model = Model(components=1, beta=20, potential="5*(x > 0)")
    found = evolve(model, Box([(-2, 2)]), initial, duration=duration, samples=2, snapshots=0)
    assert found.basis == "elements" and found.converged and found.energy[1] == approx(found.energy[0], abs=1e-5)


def test_a_box_that_socbec_chose_grows_with_a_kick_in_laboratory_units():
    experiment = socbec.Experiment(
        species="Rb87",
        atoms=200,
        components=1,
        trap_frequencies=["20 Hz", "2 kHz", "2 kHz"],
        scattering_lengths="100 a0",
    )
    problem = Problem(experiment, evolution=Schedule(duration="25 ms", imprint="exp(1j*x/(0.25 um))"))
    found, length = socbec.evolve(problem), problem.units.length_um
    assert found.times[-1] == approx(math.pi) and found.converged and 4 * length > problem.domain.bounds[0][1] - 3
    assert np.ravel(found.centre) == approx(4 * length * np.sin(found.times), abs=1e-3)


def test_a_laboratory_flight_falls_and_parts_the_components_by_their_recoils():
    experiment = socbec.Experiment(
        species="Rb87",
        atoms=100,
        trap_frequencies=["150 Hz"] * 3,
        scattering_lengths="0 a0",
        gravity="9.81 m/s^2",
        raman_wavelength="800 nm",
        raman_angle="20 deg",
        rabi="8 Er",
    )
    off = {"trap_frequencies": ["0 Hz"] * 3, "rabi": "0 Hz"}
    found = socbec.evolve(
        Problem(
            experiment, evolution=Schedule(duration="20 ms", experiment=off, samples=3, snapshots=0, accuracy=1e-3)
        ),
        verify=False,
    )
    lab, t = found.laboratory, found.times[-1]
    assert (found.centre[-1][2] - found.centre[0][2]) * lab["length_um"] == approx(-9.81 * 200, rel=1e-5)
    assert found.mean_square[-1][1] == approx((1 + t**2) / 2, rel=1e-3) and found.converged
    speeds = np.array(socbec.solve(Problem(experiment), verify=False).mean_kinetic_momenta)[:, 0]
    assert np.array(found.centres[-1])[:, 0] == approx(speeds * t, rel=2e-3) and np.ptp(speeds) > experiment.model.k0


def test_scattering_lengths_and_a_frozen_axis_change_the_interactions():
    experiment = socbec.Experiment(
        species="Na23",
        atoms=100,
        components=3,
        trap_frequencies=["20 Hz", "1 kHz", "1 kHz"],
        scattering_lengths={"a0": "50 a0", "a2": "55 a0"},
    )
    changes = {
        "scattering_lengths": {"a0": "50 a0", "a2": "55 a0 * (1 + t/(10 ms))"},
        "trap_frequencies": ["20 Hz", "1 kHz", "0 Hz"],
    }
    timeline = Problem(experiment, evolution=Schedule(duration="10 ms", experiment=changes)).timeline
    later, doubled = (
        timeline.model(timeline.duration),
        replace(experiment, scattering_lengths={"a0": "50 a0", "a2": "110 a0"}).model,
    )
    width = math.hypot(1, 2 * math.pi * 10)
    assert (later.beta[0][1], later.spin_exchange) == approx(
        (doubled.beta[0][1] / width, doubled.spin_exchange / width)
    )


def test_a_collapse_is_reported_when_the_variance_says():
    found = evolve(Model(components=1, beta=-20), Box([(-6, 6)] * 2), Initial("exp(-r^2/2)"), duration=2, accuracy=1e-2)
    assert found.status == "collapse" and "collapses" in found.message
    assert 0.2 < found.times[-1] < 1 / math.sqrt(10 / math.pi - 1)  # then the variance would be zero


def test_a_mesh_of_triangles_follows_the_dense_linear_flow():
    mesh, model = socbec.Mesh.read(DATA / "meshes/sector_41_binary.msh"), Model(k0=1, rabi=2, potential="x")
    problem = Problem(model, mesh, Discretization(degree=2))
    start = socbec.solve(problem)
    operator = operator_of(problem)
    shifted, mass, turn = dense_forms(random_state(operator))
    kicked = operator.space.interpolate(lambda x: start.state(x).T * [1, 1j])
    expected = scipy.linalg.expm(-0.1 * turn @ np.linalg.solve(mass, shifted)) @ kicked
    found = socbec.evolve(replace(problem, evolution=Schedule(duration=0.1, imprint=[1, "1j"], samples=2, snapshots=0)))
    assert distance(found.state(operator.space.coordinates).T, operator.space.nodal(expected)) < 2e-4


def test_a_jump_in_the_start_ends_soon_with_the_error_that_it_has():
    found = evolve(TRAP, LINE, imprint="exp(1j*pi*(x > 0))", duration=0.05, samples=2, snapshots=0)
    assert "jump" in found.message and found.accurate_until == 0 and 1e-3 < found.state_error < 0.3


def test_a_gas_with_no_ground_state_does_not_start():
    found = evolve(Model(components=1, beta=-9, potential="r^2/2"), Box([(-4, 4)] * 2), duration=1)
    assert found.status == "collapse" and found.times == [0]

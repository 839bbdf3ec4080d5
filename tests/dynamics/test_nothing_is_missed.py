"""Thin, fast and brief features, which two coarse passes would both miss, and the honesty of every error."""

import math

import numpy as np
import pytest
from pytest import approx
from random_evolutions import KINDS, Integrator, problem_of, random_tables
from scipy.integrate import solve_ivp
from scipy.linalg import eigh_tridiagonal
from scipy.special import jv

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Initial, Model, Problem, Schedule
from support import distance, evolved, slow


@pytest.mark.slow
def test_a_soliton_is_split_by_a_thin_barrier():
    found = evolved("soliton_barrier", "evolution.observable_accuracy=1e-3")
    x = np.linspace(0, 25, 4001)
    passed = np.trapezoid(abs(found.state(x)[0]) ** 2, x)
    assert found.converged and passed == approx(0.453, abs=1e-3) and found.centre[-1][0] == approx(-0.363, abs=5e-3)


@pytest.mark.parametrize(
    ("name", "energy", "within"), [*slow(("bragg", 0.14060, 1e-5)), ("short_pulse", 0.253023, 1e-6)]
)
def test_a_resonant_lattice_and_a_short_pulse_leave_their_energy(name, energy, within):
    found = evolved(name)
    assert found.converged and found.energy[-1] == approx(energy, abs=within)


def test_a_lattice_that_is_switched_on_is_in_the_first_energy_too():
    found = evolved("lattice_quench")
    assert found.converged and found.energy == approx([2.75] * 101, abs=1e-5)


def test_a_pulse_between_the_samples_of_a_flight_turns_the_spin():
    found = evolved("flight_pulse")
    assert (
        found.converged and found.masses[0] == approx([0, 1], abs=1e-6) and found.masses[-1] == approx([1, 0], abs=1e-6)
    )


def sine_series(start, potential, half_width, count):
    """The points between two walls, the start's coefficients on the sines, those at the points, and their energies."""
    x = half_width * (2 * np.arange(1, count + 1) / (count + 1) - 1)
    k = np.pi * np.arange(1, count + 1) / (2 * half_width)
    sines = np.sin(np.outer(x + half_width, k)) * math.sqrt(2 / (count + 1))
    return x, sines.T @ start(x), sines, np.diag(k**2 / 2) + sines.T @ (potential(x)[:, None] * sines)


def test_a_fast_packet_bounces_a_hundred_times_and_never_wraps_round():
    x, start, sines, hamiltonian = sine_series(lambda x: np.exp(-(x**2) / 18 + 20j * x), np.zeros_like, 40, 800)
    found = evolved("bounce")
    expected = sines @ (np.exp(-400j * hamiltonian.diagonal()) * start)
    assert found.converged and distance(found.state(x)[0], expected) < 1e-6


def test_a_faint_fast_tail_bounces_too():
    x, _, sines, hamiltonian = sine_series(np.zeros_like, lambda x: x**2 / 2, 6, 80)
    levels, states = np.linalg.eigh(hamiltonian)
    modes = sines @ states
    drive = modes.T @ (0.01 * np.exp(-4 * x**2)[:, None] * modes)

    def rate(t, c):
        phases = np.exp(1j * levels * t)
        return -1j * math.sin(30 * t) * phases * (drive @ (c / phases))

    last = solve_ivp(rate, (0, 10), np.eye(80, dtype=complex)[0], "DOP853", rtol=1e-9, atol=1e-10).y[:, -1]
    found = evolved("wall_tail")
    error = distance(found.state(x)[0], modes @ (last * np.exp(-10j * levels)))
    assert found.converged and error < min(5e-5, 3 * found.state_error) and "reaches a wall" in found.warnings[0]


def test_the_orders_of_a_kapitza_dirac_pulse_fly_apart_by_bessels_functions():
    found = evolved("kapitza_dirac", "evolution.observable_accuracy=1e-2", "evolution.samples=11")
    lab, orders = found.laboratory, np.arange(-5, 6)
    speed, half_area = 4 * math.pi * lab["length_um"] / 1.064, math.pi * 40e3 * 5e-6
    flown = jv(orders, half_area) ** 2 @ (orders * speed * found.times[-1]) ** 2
    assert found.converged and found.mean_square[-1][0] == approx(flown, rel=0.03) and found.points[0] > 6000


def test_a_fixed_grid_that_cannot_see_a_lattice_says_so():
    found = evolved("bragg", "discretization.points=16", "evolution.duration=0.01")
    assert "evolution.model.potential has features that need" in found.warnings[0]


def test_a_lattice_that_no_allowed_grid_resolves_is_reported():
    found = evolved("bragg", "solver.max_unknowns=100", "evolution.duration=0.01")
    assert found.status == "accuracy not reached" and "evolution.model.potential has features" in found.message
    assert "solver.max_unknowns" in found.message


def test_a_mismatch_at_periodic_ends_does_no_harm_where_there_is_no_gas():
    found = evolved("ring_seam", "evolution.observable_accuracy=1e-2")
    angles = np.linspace(0, 2 * np.pi, 65)
    phases = np.unwrap(np.angle(found.state(11 * np.stack([np.cos(angles), np.sin(angles)], 1))[0]))
    assert found.converged and phases[-1] - phases[0] == approx(4 * np.pi)


@pytest.mark.parametrize("changes", [{"imprint": "exp(0.3j*x)"}, {"model": {"potential": "x"}}])
@pytest.mark.parametrize("potential", [0, "cos(x)/10"])
def test_a_mismatch_at_periodic_ends_is_refused_where_there_is_gas(potential, changes):
    with pytest.raises(socbec.InputError, match="between the two ends of the periodic axis x"):
        ring = Box([(-math.pi, math.pi)], True)
        socbec.evolve(
            Problem(Model(components=1, potential=potential), ring, evolution=Schedule(duration=1, **changes))
        )


@pytest.mark.parametrize(("duration", "status"), [(1, "converged"), (3, "accuracy not reached")])
def test_a_force_in_a_periodic_box_is_good_until_the_gas_reaches_the_ends(duration, status):
    schedule = Schedule(duration=duration, start="initial", model={"potential": "3*x"}, samples=4, accuracy=1e-3)
    found = socbec.evolve(
        Problem(Model(components=1), Box([(-9, 9)], True), initial=Initial("exp(-x^2/2)"), evolution=schedule)
    )
    assert found.status == status and ("ends of a periodic axis" in found.message) == (duration == 3)
    if found.converged:
        assert abs(found.state([-1.5, 0])[0]) ** 2 == approx(np.exp([0, -2.25 / 2]) / math.sqrt(2 * np.pi), rel=1e-3)


def test_a_gas_that_is_released_from_walls_spreads_as_its_kinetic_energy_says():
    schedule = Schedule(duration=2, walls=False, observable_accuracy=1e-2, samples=5, snapshots=0)
    found = socbec.evolve(Problem(Model(components=1), Box([(-1, 1)]), evolution=schedule))
    exact = 1 / 3 - 2 / np.pi**2 + (np.pi / 2 * np.array(found.times)) ** 2
    errors = np.ravel(found.errors["mean_square"])
    assert (abs(np.array(found.energy) - np.pi**2 / 16) < 3 * np.array(found.errors["energy"])).all()
    assert (
        found.converged and (abs(np.ravel(found.mean_square) - exact) < np.minimum(3 * errors, 0.01 * exact[-1])).all()
    )


def test_a_stored_ground_state_between_walls_runs_in_a_larger_box(tmp_path):
    socbec.solve(Problem(Model(components=1), Box([(-1, 1)])), output=tmp_path, plot=False)
    schedule = Schedule(duration=0.5, start="initial", accuracy=1e-3, samples=2, snapshots=0)
    found = socbec.evolve(
        Problem(Model(components=1), Box([(-4, 4)]), initial=Initial(file=tmp_path), evolution=schedule)
    )
    x, start, sines, hamiltonian = sine_series(lambda x: np.cos(np.pi * x / 2) * (abs(x) < 1), np.zeros_like, 4, 1999)
    assert (
        found.converged and distance(found.state(x)[0], sines @ (np.exp(-0.5j * hamiltonian.diagonal()) * start)) < 1e-3
    )


def test_a_kink_that_the_user_cannot_smooth_gets_other_advice():
    schedule = Schedule(duration=1e-3, walls=False, accuracy=1e-9, samples=2, snapshots=0)
    found = socbec.evolve(Problem(Model(components=1), Box([(-1, 1)]), evolution=schedule))
    assert "where its walls stood" in found.message and "Smooth" not in found.message and found.times[-1] == 1e-3


@pytest.mark.slow
def test_a_vortex_circles_in_a_disk_with_bands():
    found = evolved("disk_vortex", "evolution.observable_accuracy=1e-2", "evolution.duration=1", "evolution.samples=5")
    fixed = ["discretization.cells=8", "discretization.degree=10", "evolution.steps=40"]
    finer = evolved("disk_vortex", "evolution.duration=1", "evolution.samples=5", *fixed)
    assert found.converged and found.basis == "elements" and found.passes >= 2
    assert (abs(np.subtract(found.centre, finer.centre)) < 3 * np.array(found.errors["centre"])).all()


@pytest.mark.parametrize("seed", [*range(len(KINDS)), *slow(*range(len(KINDS), 2 * len(KINDS)))])
def test_every_error_is_at_least_a_third_of_the_true_one(seed):
    tables, kind = random_tables(seed), KINDS[seed % len(KINDS)]
    is_fine = kind in ("barrier", "lattice")
    integrator = Integrator(tables, [1536 if is_fine else 384], [44 if is_fine else 24])
    assert_honest(tables, integrator, 100 if is_fine or kind == "pulse" else 40)


def test_so_it_is_on_a_half_axis_in_single_precision():
    tables = random_tables(5, dimension=2)
    assert_honest(tables, Integrator(tables, [96, 64], [12, 10]), 20)


def assert_honest(tables, integrator, steps):
    state, curves = integrator.solve(steps)
    for accuracy in ({"observable_accuracy": 3e-2}, {"accuracy": 1e-3}):
        found = socbec.evolve(problem_of(tables, **accuracy), verify=False)
        assert found.converged and distance(found.state(integrator.points), state) < 3 * found.state_error
        for key, expected in curves.items():
            assert (abs(getattr(found, key) - expected) < 3 * np.array(found.errors[key])).all(), key


def from_a_start(model, box, start, **schedule):
    schedule = Schedule(**{"start": "initial", "observable_accuracy": 1e-2, "snapshots": 0} | schedule)
    return socbec.evolve(Problem(model, box, initial=start, evolution=schedule))


@pytest.mark.parametrize("accuracy", [{}, {"observable_accuracy": None, "accuracy": 1e-2}], ids=["curves", "state"])
def test_the_few_atoms_of_an_atom_laser_are_followed_or_their_fall_is_in_the_errors(accuracy):
    start, model = Initial("exp(-x^2/2)", "0.001*exp(-x^2/2)"), Model(potential=["x^2/2", "5*x"])
    found = from_a_start(model, Box([(-7, 7)]), start, duration=4, walls=False, samples=5, **accuracy)
    t = np.array(found.times)
    fallen = -5 * t**2 / 2
    square = 0.5 + 1e-6 * (fallen**2 + t**2 / 2)
    centres, errors = np.array(found.centres)[:, 1, 0], np.array(found.errors["centres"])[:, 1, 0]
    assert found.converged and (abs(centres - fallen) <= 3 * errors).all()
    assert (abs(np.ravel(found.mean_square) - square) <= 3 * np.ravel(found.errors["mean_square"])).all()
    assert accuracy or centres[-1] == approx(fallen[-1], rel=0.01)


@pytest.mark.parametrize(("height", "centre", "half"), [(8, 0.3, 0.21), (5.5, -0.17, 0.33), (11, 0.02, 0.13)])
def test_a_square_barrier_keeps_its_width_on_every_grid(height, centre, half):
    model = Model(components=1, potential=f"x^2/2 + {height}*(abs(x - ({centre})) < {half})")
    found = from_a_start(model, Box([(-10, 10)]), Initial("exp(-(x + 4)^2/2)"), duration=3, walls=False, samples=31)
    # Finite differences, with the barrier's edges halfway between two points.
    h = 0.005
    x = np.arange(-11, 11, h) + h / 2
    diagonal = x**2 / 2 + height * (abs(x - centre) < half) + 1 / h**2
    levels, states = eigh_tridiagonal(diagonal, np.full(len(x) - 1, -0.5 / h**2), select="i", select_range=(0, 100))
    amplitudes = states.T @ np.exp(-((x + 4) ** 2) / 2) * (h / math.sqrt(math.pi)) ** 0.5
    exact = x @ abs(states @ (np.exp(-1j * np.outer(levels, found.times)) * amplitudes[:, None])) ** 2
    assert found.converged and (abs(np.ravel(found.centre) - exact) <= np.ravel(found.errors["centre"]) + 1e-3).all()


def test_the_faint_seed_of_faraday_waves_is_on_the_grid():
    ring, start = Box([(-np.pi, np.pi)], periodic=True), Initial("1 + 0.1*cos(x) + 1e-8*cos(20*x)")
    found = from_a_start(Model(components=1, beta=40 * np.pi), ring, start, duration=0.01, samples=2)
    assert found.points[0] > 2 * 20


def test_the_size_of_a_cloud_far_from_the_origin_is_held_to_the_accuracy():
    model = Model(components=1, potential="-10*x")
    found = from_a_start(model, Box([(-6, 6)]), Initial("exp(-x^2/2)"), duration=10, walls=False, samples=6)
    exact, errors = np.sqrt((1 + np.square(found.times)) / 2), np.ravel(found.errors["rms_size"])
    assert (abs(np.ravel(found.rms_size) - exact) <= errors).all() and errors.max() < 0.01 * exact[-1]

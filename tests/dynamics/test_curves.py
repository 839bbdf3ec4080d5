"""The curves of an evolution against exact values."""

import csv

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfc

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Discretization, Disk, Initial, InputError, Model, Problem, Schedule

TRAP = "r^2/2"


def evolved(model, domain, /, *, initial=None, discretization=None, **schedule):
    start = {"start": "initial"} if initial else {}
    schedule = Schedule(**{"snapshots": 0} | start | schedule)
    return socbec.evolve(Problem(model, domain, discretization, initial=initial, evolution=schedule), verify=False)


def within_its_error(evolution, key, exact, column=..., *, most=1e-3):
    values, errors = getattr(evolution, key), evolution.errors[key]
    if key == "probes":
        values, errors, column = [row[column] for row in values], [row[column] for row in errors], ...
    values, errors = (np.array(rows, float)[:, column] for rows in (values, errors))
    assert (abs(values - exact) <= 3 * errors + 1e-9).all() and abs(values - exact).max() < most


def test_a_boosted_gas_follows_kohns_motion_whatever_its_interactions():
    model = Model(components=1, potential="(x^2 + 4*y^2)/2", beta=30)
    probes = ["px", "x*py - y*px", "py*sin(0)"]
    run = evolved(model, Box([(-8, 8), (-5, 5)]), duration=3, boost=[0.5, -0.25], probes=probes, walls=False)
    t = np.array(run.times)
    centre = np.transpose([0.5 * np.sin(t), -0.125 * np.sin(2 * t)])
    momentum = np.transpose([0.5 * np.cos(t), -0.25 * np.cos(2 * t)])
    turning = centre[:, 0] * momentum[:, 1] - centre[:, 1] * momentum[:, 0]
    assert run.converged
    within_its_error(run, "centre", centre)
    within_its_error(run, "momentum", momentum)
    within_its_error(run, "mean_kinetic_momenta", momentum, 0)
    within_its_error(run, "angular_momentum", turning)
    within_its_error(run, "probes", momentum[:, 0], "px")
    within_its_error(run, "probes", turning, "x*py - y*px")
    assert np.ptp(run.peak_densities) < 1e-4 * run.peak_densities[0][0]  # the cloud keeps its shape
    assert run.band_populations is None


def test_ehrenfests_theorem_holds_with_spin_orbit_coupling():
    model = Model(potential="x^2/2 + 0.05*x^4", k0=1.5, rabi=3, detuning=0.4, beta=10)
    probes = ["x + 0.2*x^3", "px", "sz", "x*sz"]
    run = evolved(model, Box([(-8, 8)]), duration=2, samples=401, imprint="exp(0.7j*x)", probes=probes, accuracy=1e-6)
    mean = {text: np.array([row[text] for row in run.probes]) for text in probes}

    def rate(values):
        return np.gradient(np.ravel(values), run.times)[1:-1]

    assert rate(run.centre) == pytest.approx(np.ravel(run.momentum)[1:-1], abs=2e-4)
    assert rate(mean["px"]) == pytest.approx(-mean["x + 0.2*x^3"][1:-1], abs=2e-4)
    assert np.ravel(run.momentum) == pytest.approx(mean["px"] - 1.5 * mean["sz"], abs=1e-12)
    masses, centres = np.array(run.masses), np.array(run.centres)[..., 0]
    assert (masses * centres) @ [1, -1] == pytest.approx(mean["x*sz"], abs=1e-12)
    assert (masses * np.array(run.mean_kinetic_momenta)[..., 0]).sum(1) == pytest.approx(np.ravel(run.momentum))


@pytest.mark.parametrize("domain", [Box([(-7, 7)] * 2), Disk(5.5)], ids=["box", "disk"])
def test_a_round_trap_keeps_the_angular_momentum(domain):
    # An equal mixture of the lowest states with none and with one quantum.
    start = Initial("(1 + x + 1j*y)*exp(-r^2/2)")
    model = Model(components=1, potential=TRAP, beta=5)
    run = evolved(
        model, domain, initial=start, duration=0.5, samples=6, observable_accuracy=1e-2, probes=["x*py - y*px"]
    )
    within_its_error(run, "angular_momentum", 0.5)
    assert [row["x*py - y*px"] for row in run.probes] == pytest.approx(run.angular_momentum, abs=1e-10)


@pytest.mark.parametrize("edge", [0, 0.37])
def test_a_step_in_a_probe_is_integrated_although_it_falls_between_the_points(edge):
    probes = [f"x > {edge}", "y^2 + y", "py^2", "py", "exp(-(x/0.05)^2)"]
    model = Model(components=1, potential=TRAP, beta=0)
    run = evolved(model, Box([(-7, 7)] * 2), duration=3, samples=7, boost=[1, 0], probes=probes, walls=False)
    centre = np.sin(run.times)
    narrow = 0.05 / np.hypot(1, 0.05) * np.exp(-(centre**2) / (1 + 0.05**2))
    for text, exact in zip(probes, [erfc(edge - centre) / 2, 0.5, 0.5, 0, narrow], strict=True):
        assert [row[text] for row in run.probes] == pytest.approx(exact + 0 * centre, abs=2e-4)
    within_its_error(run, "peak_densities", 1 / np.pi, most=1e-4)


def test_the_curves_are_those_of_the_gas_and_not_of_its_expanding_frame():
    model = Model(components=1, potential=TRAP, beta=0)
    probes = ["px^2", "x*px + px*x", "x > 1"]
    run = evolved(
        model, Box([(-7, 7)]), duration=8, samples=9, boost=1, model={"potential": "-0.1*x"}, probes=probes, walls=False
    )
    t = np.array(run.times)
    centre, momentum, width = t + 0.05 * t**2, 1 + 0.1 * t, np.hypot(1, t)
    assert run.details.last.expansion is not None
    within_its_error(run, "momentum", momentum, 0)
    within_its_error(run, "peak_densities", 1 / np.sqrt(np.pi) / width, 0)
    exact = [momentum**2 + 0.5, 2 * centre * momentum + t, erfc((1 - centre) / width) / 2]
    for text, values in zip(probes, exact, strict=True):
        assert [row[text] for row in run.probes] == pytest.approx(values, abs=3e-4)


def test_the_momentum_between_walls_is_the_speed_of_the_centre():
    start = Initial("sin(pi*x) + sin(2*pi*x)")
    model = Model(components=1, beta=0)
    run = evolved(model, Box([(0, 1)]), initial=start, duration=0.4, observable_accuracy=1e-3, probes=["px^2"])
    within_its_error(run, "momentum", 8 / 3 * np.sin(1.5 * np.pi**2 * np.array(run.times)), 0, most=1e-2)
    within_its_error(run, "probes", 2.5 * np.pi**2, "px^2")


@pytest.mark.parametrize("rabi", [0.3, 0.6])
def test_a_force_takes_the_gas_through_the_gap_as_landau_and_zener_say(rabi):
    k0, force = 2.0, 0.25
    start = Initial("exp(-x^2/50 - 5j*x)", "0")
    model = Model(k0=k0, rabi=rabi, beta=0, potential=f"-{force}*x")
    run = evolved(model, Box([(-25, 25)]), initial=start, duration=10 / force, observable_accuracy=1e-2, walls=False)
    jumping = np.exp(-2 * np.pi * (rabi / 2) ** 2 / (2 * k0 * force))
    assert run.band_populations[0] == pytest.approx([0, 1], abs=1e-3)
    # The bare start has a little of the other band, whose amplitude beats with it.
    assert run.band_populations[-1] == pytest.approx([jumping, 1 - jumping], abs=rabi / (10 * k0))


@pytest.mark.parametrize(("rabi", "basis"), [(0.2, "auto"), (3, "auto"), (0.2, "elements")])
def test_the_bands_share_a_packet_as_the_integral_over_its_momenta_says(rabi, basis):
    start = Initial("exp(-x^2/2 + 0.4j*x)", "0")
    model, space = Model(k0=1, rabi=rabi, beta=0), Discretization(basis=basis)
    run = evolved(model, Box([(-8, 8)]), initial=start, discretization=space, duration=0.2, samples=3)
    lower = quad(lambda k: np.exp(-((k - 0.4) ** 2)) * (1 + k / np.hypot(k, rabi / 2)) / 2, -9, 9)[0] / np.sqrt(np.pi)
    assert np.array(run.band_populations) == pytest.approx(np.tile([lower, 1 - lower], (3, 1)), abs=2e-5)


@pytest.mark.parametrize("model", [{"k0": 2, "rabi": 6}, {"k0": 1, "rabi": 3, "components": 3, "detuning": 0.5}])
def test_a_boost_leaves_a_uniform_gas_in_its_band_and_an_imprint_does_not(model):
    model, ring = Model(beta=0, **model), Box([(0, 2 * np.pi)], periodic=["x"])
    boosted = evolved(model, ring, duration=1, boost=1, accuracy=1e-6)
    imprinted = evolved(model, ring, duration=1, imprint="exp(1j*x)")
    assert np.array(boosted.band_populations)[:, 0] == pytest.approx(1, abs=1e-9)
    assert np.ptp(boosted.masses, axis=0).max() < 1e-6 and imprinted.band_populations[0][0] < 0.99


def test_a_boost_of_a_rashba_gas_shifts_each_bands_momenta():
    model = Model(potential="r^2/8", rashba=1, detuning=4, beta=0)
    box, schedule = Box([(-9, 9)] * 2), {"duration": 0.1, "samples": 2, "probes": ["px", "py"], "walls": False}
    before, after = (evolved(model, box, boost=q, **schedule) for q in ([0, 0], [0.6, 0.8]))
    assert list(after.probes[0].values()) == pytest.approx([0.6, 0.8], abs=1e-4)
    assert after.band_populations[0] == pytest.approx(before.band_populations[0], abs=1e-4)


def test_a_gas_in_a_raman_lattice_has_no_band_populations():
    model = Model(potential=TRAP, k0=1, rabi="2*cos(x)", beta=0)
    assert evolved(model, Box([(-7, 7)]), duration=0.1, samples=2).band_populations is None
    with pytest.raises(InputError, match=r"evolution\.boost: rabi varies in space"):
        evolved(model, Box([(-7, 7)]), duration=0.1, boost=1)


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        ({"probes": ["x*px"]}, "Hermitian, as x"),
        ({"probes": ["exp(2j*x)"]}, "Hermitian, as cos"),
        ({"probes": ["sx*sy"]}, "Hermitian"),
        ({"probes": ["1j*px"]}, "Hermitian"),
        ({"probes": ["px > 0"]}, "can only be added"),
        ({"probes": ["x*px*x"]}, "may hold two momenta"),
        ({"probes": ["px^3"]}, "may hold two momenta"),
        ({"probes": ["pz"]}, "needs the coordinate z"),
        ({"probes": ["x*t"]}, "cannot read"),
        ({"probes": [3]}, "list of formulas"),
        ({"boost": 1}, "a momentum for each of its axes"),
        ({"boost": [1, 0, 1]}, "a momentum for each of its axes"),
        ({"boost": [1, "x"]}, "evolution.boost"),
    ],
)
def test_a_bad_probe_or_boost_is_refused_before_anything_runs(schedule, message):
    with pytest.raises(InputError, match=message):
        Problem(Model(potential=TRAP), Box([(-5, 5)] * 2), evolution=Schedule(duration=1, **schedule))


def test_an_experiment_states_and_gets_its_curves_in_its_own_units(tmp_path):
    (path := tmp_path / "kick.toml").write_text("""
        [experiment]
        species = "Rb87"
        atoms = 500
        trap_frequencies = ["20 Hz", "900 Hz", "900 Hz"]
        scattering_lengths = { a11 = "100 a0", a12 = "100 a0", a22 = "100 a0" }
        rabi = "100 Hz"
        [constants]
        v = "0.2 mm/s"
        [evolution]
        duration = "25 ms"
        boost = ["v", 0, 0]
        probes = ["x*sx", "x > 0 um"]
        snapshots = 0
        observable_accuracy = 1e-3
    """)
    run = socbec.evolve(path, output=tmp_path / "out", verify=False, plot=False)
    rows = list(csv.DictReader((tmp_path / "out" / "evolution.csv").read_text().splitlines()))
    t, centre, wave_number, dipole = (
        np.array([row[name] for row in rows], float)
        for name in ("time_ms", "centre_x_um", "momentum_x_per_um", "probe_x*sx_um")
    )
    omega, hbar_over_mass = 2 * np.pi * 0.020, 0.73074  # in 1/ms and µm²/ms
    assert centre == pytest.approx(0.2 / omega * np.sin(omega * t), abs=3e-3)
    assert wave_number == pytest.approx(0.2 / hbar_over_mass * np.cos(omega * t), abs=1e-3)
    assert dipole == pytest.approx(-centre, abs=1e-6)
    assert {"energy_per_particle_hz", "peak_density_1_per_um", "centre_x_um_error", "probe_x > 0 um"} <= rows[0].keys()
    loaded = socbec.load_evolution(tmp_path / "out")
    assert loaded.probes == run.probes and loaded.figure().axes[0].get_ylabel() == "⟨x*sx⟩ (µm)"
    assert socbec.read_problem(tmp_path / "out" / "problem.toml").timeline.boost == pytest.approx(
        socbec.read_problem(path).timeline.boost
    )


def test_a_probe_whose_mean_diverges_is_not_called_converged():
    schedule = Schedule(duration=0.01, samples=2, snapshots=0, observable_accuracy=1e-2, probes=["1/x^2"])
    model, solver = Model(components=1, potential=TRAP), socbec.Solver(max_unknowns=4000)
    run = socbec.evolve(Problem(model, Box([(-6, 6)]), solver=solver, evolution=schedule), verify=False)
    assert not run.converged and "These do not: probe_1/x^2" in run.message


def test_a_boost_that_does_not_fit_a_ring_is_refused_by_its_name():
    with pytest.raises(InputError, match=r"evolution\.boost: it differs"):
        evolved(Model(components=1, beta=1), Box([(0, 2 * np.pi)], periodic=True), duration=1, boost=0.5)

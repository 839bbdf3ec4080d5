"""Noise is one function for a seed, has the statistics that it is said to have, and grows as Bogoliubov predicts."""

import csv
import json
import signal
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pytest import approx

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Discretization, Initial, Model, Problem, Schedule
from socbec_dolfinx.dynamics import ensemble
from socbec_dolfinx.dynamics.averages import RunningSums
from socbec_dolfinx.dynamics.readings import RECORDED
from socbec_dolfinx.dynamics.writer import EvolutionWriter
from support import DATA, assert_one_error, distance, problem_file, run

LENGTH, EXCHANGE, ZEEMAN, STRENGTH, CUTOFF = 200, -1, 0.3, 1e-10, 2.5  # the exchange is c₁n
WAVE_NUMBERS = 2 * np.pi / LENGTH * np.arange(-79, 80)  # up to that cut-off
INSTANT = {"duration": 1e-6, "samples": 2, "snapshots": 2}


def polar_ring(**keys):
    model = Model(components=3, beta=2 * LENGTH, spin_exchange=EXCHANGE * LENGTH, quadratic_zeeman=ZEEMAN)
    keys = {"duration": 3, "samples": 4, "snapshots": 2, "noise": STRENGTH, "noise_cutoff": CUTOFF} | keys
    schedule = Schedule(start="initial", **keys)
    return Problem(model, Box([(0, LENGTH)], True), initial=Initial(0, 1, 0), evolution=schedule)


@cache
def mean_on_the_ring():
    return socbec.evolve(polar_ring(runs=24, accuracy=1e-6))


def occupations(t):
    """Of each mode of an outer component, over the strength of the noise."""
    energy = WAVE_NUMBERS**2 / 2 + ZEEMAN
    rate = np.sqrt(-energy * (energy + 2 * EXCHANGE) + 0j)
    return 1 + 2 * EXCHANGE**2 * (np.sinh(rate * t) ** 2 / rate**2).real


def test_the_outer_components_of_a_polar_gas_fill_as_bogoliubov_predicts():
    found = mean_on_the_ring()
    assert found.converged and found.runs == 24 and found.warnings == []
    for t, masses, spreads in zip(found.times, found.masses, found.spreads["masses"], strict=True):
        modes = STRENGTH * occupations(t)
        # The mass of a Gaussian mode scatters by its mean.
        standard_error = np.linalg.norm(modes) / np.sqrt(24)
        assert masses[::2] == approx([modes.sum()] * 2, abs=3 * standard_error) and standard_error < 0.03 * modes.sum()
        assert spreads[::2] == approx([standard_error] * 2, rel=0.4)


def test_each_pair_of_waves_follows_the_linearised_equation_and_none_lies_beyond_the_cutoff():
    found, x = mean_on_the_ring(), np.arange(512) * LENGTH / 512
    first, last = (
        np.fft.fft(u / u[1].mean() / LENGTH**0.5) * LENGTH**0.5 / 512 for u in map(found.state, [x, x], [0, 1])
    )
    k = 2 * np.pi * np.fft.fftfreq(512, LENGTH / 512)
    assert abs(first[:, abs(k) > CUTOFF]).max() < 1e-12 < abs(first[:, abs(k) < CUTOFF]).min()
    energy = k**2 / 2 + ZEEMAN
    rate, partners = np.sqrt(-energy * (energy + 2 * EXCHANGE) + 0j), first[2, -np.arange(512)].conj()
    change = -1j * ((energy + EXCHANGE) * first[0] + EXCHANGE * partners)
    expected = np.cosh(3 * rate) * first[0] + np.sinh(3 * rate) / rate * change
    assert np.linalg.norm(last[0] - expected) < 1e-3 * np.linalg.norm(expected)


def test_the_first_run_is_that_of_the_seed_alone_and_another_seed_gives_another():
    x = np.linspace(0, LENGTH, 300)
    same, other = (socbec.evolve(polar_ring(seed=seed, **INSTANT)).state(x, 0)[0] for seed in (0, 1))
    assert same == approx(mean_on_the_ring().state(x, 0)[0], abs=1e-12) and distance(same, other) > 1


def trapped(discretization=None, domain=None, potential="r^2/2", **keys):
    model = Model(k0=0.5, rabi=2, beta=20, potential=potential)
    keys = INSTANT | {"noise": 1e-4, "noise_cutoff": 3, "accuracy": 1e-5} | keys
    return Problem(model, domain or Box([(-8, 8)]), discretization, evolution=Schedule(**keys))


def test_a_seed_gives_one_start_on_any_grid_in_a_box_that_grows_and_on_elements():
    x = np.linspace(-8, 8, 200)
    problems = [
        trapped(Discretization(points=200)),
        trapped(Discretization(points=315)),
        trapped(Discretization(basis="elements")),
        trapped(walls=False, duration=1.5, model={"potential": "0.05*x^2"}, accuracy=1e-4),
    ]
    found = [socbec.evolve(problem) for problem in problems]
    first, *others = (one.state(x, 0) for one in found)
    assert found[2].basis == "elements" and found[3].grid(2)["x"][-1] > 9
    assert max(distance(first, other) for other in others) < 1e-4
    assert distance(first, socbec.evolve(trapped(noise=0)).state(x, 0)) > 0.02


def test_noise_fills_the_cloud_with_its_strength_and_fades_beyond_it():
    """White noise up to K has the density sK/π on a line. The second component is empty without it."""
    start, x = Initial("exp(-(x/40)^8)", 0), np.linspace(-100, 100, 2001)
    schedule = Schedule(start="initial", noise=1e-7, noise_cutoff=30, **INSTANT)
    found = socbec.evolve(Problem(Model(), Box([(-100, 100)]), initial=start, evolution=schedule))
    density = abs(found.state(x, 0)[1]) ** 2 / (1e-7 * 30 / np.pi)
    assert density[abs(x) < 35].mean() == approx(1, abs=0.12) and density[abs(x) > 55].max() < 1e-6


@pytest.mark.parametrize("domain", [Box([(-2, 2)]), socbec.Disk(2)])
def test_noise_in_a_gas_that_leans_on_its_walls_keeps_the_accuracy(domain):
    schedule = Schedule(duration=0.02, samples=2, snapshots=0, noise=1e-4, noise_cutoff=2, accuracy=3e-3)
    found = socbec.evolve(Problem(Model(components=1, beta=5), domain, evolution=schedule), verify=False)
    assert found.converged and found.passes <= 3 and abs(found.centre[0][0]) > 1e-4


def test_an_experiment_counts_atoms_and_takes_its_cutoff_with_a_unit():
    settings = ["evolution.duration=0.001 ms", "evolution.samples=2", "evolution.runs=1", "evolution.noise_cutoff=3/um"]
    found = socbec.evolve(socbec.read_problem(problem_file("spin1_quench"), settings), verify=False)
    unit = found.laboratory["length_um"]
    x = np.linspace(-1, 1, 2001) * found.rms_size[0][0]
    atoms_per_um = 1e4 * (abs(found.state(x, 0)[::2]) ** 2).mean() / unit
    assert found.noise_cutoff == approx(3 * unit) and atoms_per_um == approx(0.5 * 3 / np.pi, rel=0.25)


@pytest.mark.parametrize(
    ("changes", "fastest"),
    [
        ({}, 2),  # k² = 4|c₁n| at q = 0
        ({"quadratic_zeeman": -50}, 10),  # a pair shares the energy 2|q|
        ({"beta": "400 + 40*sin(144*t)"}, 12),  # a pair shares one quantum of the drive
    ],
)
def test_the_default_cutoff_takes_in_the_waves_that_can_grow(changes, fastest):
    problem = polar_ring(noise_cutoff=None, model=changes, duration=0.2, samples=2, snapshots=0, accuracy=0.1)
    assert fastest < socbec.evolve(problem).noise_cutoff < 2 * fastest


def test_a_mean_over_the_atoms_of_a_component_weighs_each_run_by_their_number():
    def run_with(mass, centre):
        values = {"energy": [centre], "masses": [[mass, 1 - mass]], "centre": [[0.0]], "centres": [[[centre], None]]}
        return dict.fromkeys(one.key for one in RECORDED) | values

    runs = [run_with(0.1, 1.0), run_with(0.3, 5.0), run_with(0.4, 6.0)]
    sums, last = (RunningSums.empty(runs[0]).with_run(one) for one in runs[::2])
    means, spreads = sums.with_run(runs[1]).merged(last.sums, 1).means_and_spreads()
    assert means["energy"] == approx([4]) and spreads["energy"] == approx([np.std([1, 5, 6], ddof=1) / np.sqrt(3)])
    assert means["centres"] == [[[approx(4 / 0.8)], None]]
    assert spreads["centres"] == [[[approx(np.sqrt(1.5 * (0.4**2 + 0.4**2)) / 0.8)], None]]


def test_the_error_of_a_mean_covers_its_distance_from_a_far_more_accurate_one():
    loose, tight = (
        socbec.evolve(polar_ring(runs=5, noise=1e-5, duration=5, snapshots=0, **accuracy))
        for accuracy in ({"observable_accuracy": 1e-2}, {"accuracy": 1e-5})
    )
    assert loose.converged and tight.converged and loose.masses[-1][0] > 0.1
    assert (abs(np.subtract(loose.masses, tight.masses)) <= loose.errors["masses"]).all()


def test_runs_resume_one_by_one_and_an_interrupted_folder_has_their_mean_so_far(tmp_path, monkeypatch):
    problem, made = polar_ring(runs=6, duration=1), []

    def further_run(context, writer, initial, *others, further_run=ensemble.further_run):
        made.append(initial.noise.run)
        if made == [2, 3, 4]:
            signal.raise_signal(signal.SIGTERM)
        return further_run(context, writer, initial, *others)

    whole = socbec.evolve(problem)
    monkeypatch.setattr(ensemble, "further_run", further_run)
    with pytest.raises(socbec.Interrupted):
        socbec.evolve(problem, output=tmp_path, plot=False)
    early = socbec.load_evolution(tmp_path)
    assert (early.status, early.runs) == ("unfinished", 4)
    monkeypatch.setattr(ensemble, "pilot_run", None)
    resumed = socbec.evolve(problem, output=tmp_path, plot=False, resume=True)
    assert made == [2, 3, 4, 4, 5] and resumed.converged and resumed.warnings == [] and resumed.errors == whole.errors
    assert np.array(resumed.masses) == approx(np.array(whole.masses), rel=1e-9)
    assert socbec.load_evolution(tmp_path).state([3], 1) == approx(whole.state([3]))
    assert not [*tmp_path.glob("*run*"), *tmp_path.glob("next-*"), *tmp_path.glob("start*")]


def test_a_single_noisy_run_resumes_with_the_same_noise(tmp_path, monkeypatch):
    def add(self, progress, snapshots, add=EvolutionWriter.add):
        add(self, progress, snapshots)
        signal.raise_signal(signal.SIGTERM)

    problem = polar_ring(noise=1e-6, noise_cutoff=None, duration=1)
    with monkeypatch.context() as patch, pytest.raises(socbec.Interrupted):
        patch.setattr(EvolutionWriter, "add", add)
        socbec.evolve(problem, output=tmp_path, plot=False)
    resumed = socbec.evolve(problem, output=tmp_path, plot=False, resume=True)
    assert resumed.converged and resumed.masses[-1] == approx(socbec.evolve(problem).masses[-1], rel=1e-6)


def test_the_tables_and_the_pictures_of_a_mean_have_its_spreads(tmp_path):
    settings = ["--set", "evolution.duration=2 ms", "--set", "evolution.runs=3", "--set", "experiment.atoms=2000"]
    done = run("evolve", problem_file("spin1_quench"), *settings, "--no-plot", "--group-size", 1, "-o", tmp_path)
    assert done.returncode == 0 and "run 3 of 3" in done.stderr, done.stderr
    keys = json.loads((tmp_path / "evolution.json").read_text())
    last = list(csv.DictReader((tmp_path / "evolution.csv").open()))[-1]
    spread = keys["spreads"]["centre"][-1][0]
    assert float(last["centre_x_um_spread"]) == approx(spread * keys["laboratory"]["length_um"]) and spread > 0
    figure = socbec.load_evolution(tmp_path).figure()
    assert "mean of 3 runs" in figure.get_suptitle() and figure.axes[0].containers


def test_each_point_of_a_sweep_is_the_mean_that_it_would_be_alone():
    problem = polar_ring(runs=3, duration=1)
    table = socbec.sweep_evolution(problem, {"evolution.noise": [1e-8, STRENGTH]})
    alone = socbec.evolve(problem)
    assert table["mass_1"] == approx(np.multiply([100, 1], alone.masses[-1][0]), rel=1e-3)
    assert table["mass_1_spread"][1] == approx(alone.spreads["masses"][-1][0], rel=1e-6)


def test_a_mean_ends_where_its_first_run_collapses():
    schedule = Schedule(duration=1, start="initial", noise=1e-5, runs=3, snapshots=0, observable_accuracy=0.1)
    gas, start = Model(components=1, beta=-30, potential="r^2/2"), Initial("exp(-r^2/2)")
    found = socbec.evolve(
        Problem(gas, Box([(-4, 4)] * 2, True), initial=start, evolution=replace(schedule, noise_cutoff=2))
    )
    assert found.status == "collapse" and found.message.startswith("in run ") and found.runs == 3
    assert len(found.times) == len(found.energy) == len(found.spreads["energy"]) == len(found.errors["energy"]) < 50


@pytest.mark.parametrize(
    ("name", "settings", "phrase"),
    [
        ("ramp", ["evolution.runs=5"], "evolution.runs: without noise"),
        ("ramp", ["evolution.seed=5"], "evolution.seed: it belongs to the noise"),
        ("ramp", ["evolution.noise=-1e-5"], "evolution.noise: it is a mean squared norm"),
        ("ramp", ["evolution.noise=0.5"], "Half an atom in a gas of N is 0.5/N"),
        ("ramp", ["evolution.noise=1e-9", "evolution.noise_cutoff=0"], "above zero"),
        ("ramp", ["evolution.noise=1e-9", "evolution.noise_cutoff=1e9"], "no grid that fits"),
        ("ramp", ["evolution.noise=1e-9", "evolution.noise_cutoff=30", "discretization.points=96"], "96 points ends"),
        ("spin1_quench", ["evolution.noise_cutoff=3"], "needs a unit"),
        ("quench", ["evolution.noise=1e-9", f"domain.mesh={DATA / 'meshes/sector_order1.msh'}"], "not on a mesh"),
    ],
)
def test_noise_that_cannot_be_right_is_refused(name, settings, phrase, tmp_path):
    flags = [word for setting in settings for word in ("--set", setting)]
    assert_one_error(run("evolve", problem_file(name), *flags, "--quiet", "--no-verify", "-o", tmp_path), phrase)


def test_noise_that_is_much_of_the_gas_gets_a_warning():
    (warning,) = socbec.evolve(polar_ring(noise=1 / (3 * 3 * len(WAVE_NUMBERS)), **INSTANT)).warnings
    assert float(warning.partition("makes up ")[2].split()[0]) == approx(25, abs=3)

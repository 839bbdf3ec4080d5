"""Damping and loss, against exact solutions and a general-purpose integrator."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Discretization, Disk, Experiment, Initial, Model, Problem, Schedule
from socbec_dolfinx.terms.registry import DISSIPATIVE_TERMS
from support import distance, run, slow

BASES = pytest.mark.parametrize("basis", ["plane waves", "elements"])
LINE, RING = Box([(-10, 10)]), Box([(0, 1)], periodic=["x"])
IDEAL, TRAP = (Model(components=1, beta=beta, potential="x^2/2") for beta in (0, 20))
ALL_THREE = {"damping": 0.1, "loss": ["0.3 + 0.1*x^2", 0.5], "three_body_loss": 4}


def evolve(model, domain, initial=None, *, space=None, changes=(), **schedule):
    schedule = Schedule(start="initial" if initial else "ground state", model=dict(changes), **schedule)
    return socbec.evolve(Problem(model, domain, space, initial=initial, evolution=schedule))


def holds(found, key, expected):
    """Whether a curve is within its own errors of the expected one, and those are small."""
    values, errors = (
        np.array(curve, float).reshape(np.shape(expected)) for curve in (getattr(found, key), found.errors[key])
    )
    return found.converged and (abs(values - expected) <= errors + 1e-12).all() and errors.max() < 1e-3


def test_the_dissipative_terms_are_keys_of_the_schedule():
    assert DISSIPATIVE_TERMS.keys() == ALL_THREE.keys() <= vars(Schedule(duration=1)).keys()


@BASES
def test_a_kicked_ideal_gas_swings_with_a_falling_amplitude(basis):
    found = evolve(IDEAL, LINE, space=Discretization(basis=basis), duration=6, imprint="exp(0.8j*x)", damping=0.2)
    t = np.array(found.times)
    assert holds(found, "centre", 0.8 * np.exp(-0.2 * t) * np.sin(t))
    assert np.ravel(found.masses) == approx(1, abs=1e-11) and (np.diff(found.energy) < 0).all()


@BASES
def test_a_uniform_loss_lowers_the_mass_and_the_energy_and_leaves_the_means(basis):
    found = evolve(IDEAL, LINE, space=Discretization(basis=basis), duration=3, imprint="exp(1j*x)", loss=0.7)
    t = np.array(found.times)
    assert holds(found, "masses", np.exp(-0.7 * t)) and holds(found, "energy", np.exp(-0.7 * t) / 2)
    assert holds(found, "centre", np.sin(t)) and holds(found, "momentum", np.cos(t))
    assert np.ravel(found.peak_densities) == approx(np.exp(-0.7 * t) / math.sqrt(math.pi), rel=1e-2)
    assert found.figure("observables").axes and "0.12245" in found._repr_html_(), "the summary has the mass"


@BASES
def test_three_body_loss_thins_a_uniform_gas(basis):
    space = Discretization(basis=basis)
    found = evolve(Model(components=1, beta=3), RING, Initial(1), space=space, duration=2, three_body_loss=1.5)
    masses = (1 + 3 * np.array(found.times)) ** -0.5
    assert holds(found, "masses", masses) and holds(found, "energy", 3 / 4 * masses**2)


def integrated(product, start, duration):
    """The points and the last state under ALL_THREE, by SciPy's Runge-Kutta method on a grid of its own.

    `product(x, u, pu)` is A(u)u without the kinetic term, where pu is the momentum applied to u.
    """
    x = np.linspace(-12, 12, 192, endpoint=False)
    k, u = 2 * np.pi * np.fft.fftfreq(len(x), 1 / 8), start(x).astype(complex)
    loss = np.array([0.3 + 0.1 * x**2, *[0.5 + 0 * x] * (len(u) - 1)])

    def velocity(_, flat):
        v = flat.reshape(u.shape)
        waves = np.fft.fft(v)
        av = np.fft.ifft(k**2 / 2 * waves) + product(x, v, np.fft.ifft(k * waves))
        residual = av - np.vdot(v, av).real / np.vdot(v, v).real * v
        return ((-1j - 0.1) * residual - (loss + 4 * (abs(v) ** 2).sum(0) ** 2) / 2 * v).ravel()

    first = u.ravel() / np.sqrt((abs(u) ** 2).sum() / 8)
    last = solve_ivp(velocity, (0, duration), first, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
    return x, last.reshape(u.shape)


def raman(x, u, pu):
    """It goes with RAMAN."""
    n, sign = abs(u) ** 2, np.array([[1], [-1]])
    return (x**2 / 2 + np.array([[12, 7], [7, 9]]) @ n) * u - sign * pu + 1.5 * u[::-1]


def varying(x, u, pu):
    """It goes with VARYING."""
    n = (abs(u) ** 2).sum(0)
    return (x**2 / 2 + 10 * n + 30 * n**2) * u + (1 + np.cos(x) / 2) * u[::-1]


def spin_one(x, u, pu):
    """It goes with SPIN_ONE."""
    raising = np.diag([math.sqrt(2)] * 2, 1)
    spin = np.array([(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag([1, 0, -1])])
    turned = spin @ u
    return (x**2 / 2 + 10 * (abs(u) ** 2).sum(0)) * u - 6 * ((u.conj() * turned).sum(1, keepdims=True) * turned).sum(0)


RAMAN = Model(k0=1, rabi=3, beta=[[12, 7], [7, 9]], potential="x^2/2")
VARYING = Model(rabi="2 + cos(x)", beta=10, potential="x^2/2", energy_density="10*n^3")
SPIN_ONE = Model(components=3, beta=10, spin_exchange=-6, potential="x^2/2")
PARTS = ["exp(-(x - 1)^2/2)", "0.6*exp(-x^2/2 + 1j*x)", "0.4*exp(-x^2)"]


def parts(count):
    return lambda x: np.array(
        [np.exp(-((x - 1) ** 2) / 2), 0.6 * np.exp(-(x**2) / 2 + 1j * x), 0.4 * np.exp(-(x**2))][:count]
    )


def with_all_three(model, space, **schedule):
    count = model.components
    rates = ALL_THREE | {"loss": ALL_THREE["loss"][:1] + [0.5] * (count - 1)}
    return evolve(
        model, Box([(-12, 12)]), Initial(*PARTS[:count]), space=space, duration=1, samples=3, **rates, **schedule
    )


@BASES
@pytest.mark.parametrize(("model", "product"), [(RAMAN, raman), *slow((VARYING, varying)), (SPIN_ONE, spin_one)])
def test_all_three_together_match_a_general_integrator(model, product, basis):
    x, expected = integrated(product, parts(model.components), 1)
    found = with_all_three(model, Discretization(basis=basis), accuracy=1e-5)
    mass = (abs(expected) ** 2).sum() / 8
    error = distance(found.state(x), expected) * math.sqrt(mass)
    assert found.converged and error / 3 <= found.state_error <= 1e-5
    assert sum(found.masses[-1]) == approx(mass, abs=sum(found.errors["masses"][-1]))


@pytest.mark.parametrize("model", [RAMAN, VARYING, SPIN_ONE])
def test_the_error_of_the_splitting_falls_at_least_with_the_third_power_of_the_step(model):
    """The curvature of λ(t) is left out, so the ratio tends to 8. An error of the second order would give 4."""
    x = np.linspace(-6, 6, 100)
    coarse, middle, fine = (with_all_three(model, Discretization(points=96), steps=n).state(x) for n in (16, 32, 64))
    assert distance(coarse, middle) / distance(middle, fine) > 7


def test_a_stirred_gas_settles_on_its_ground_state():
    model, box = Model(components=1, beta=30, potential="x^2/2 + 0.7*y^2", rotation=0.3), Box([(-7, 7)] * 2)
    stirring = {"potential": "x^2/2 + 0.7*y^2 + (t < 1)*3*sin(pi*t)^2*exp(-(x - cos(3*t))^2 - (y - sin(3*t))^2)"}
    found = evolve(model, box, changes=stirring, duration=25, damping=0.4, observable_accuracy=1e-3)
    ground, afterwards = socbec.solve(Problem(model, box)), np.array(found.energy[4:])
    assert found.converged and afterwards[0] > ground.energy + 0.01 and (np.diff(afterwards) < 1e-6).all()
    assert found.energy[-1] == approx(ground.energy, abs=1e-5)
    assert found.angular_momentum[-1] == approx(ground.angular_momentum, abs=1e-4)


def test_damping_between_walls_finds_the_lowest_standing_wave_of_the_band():
    start = Initial("(1 - x^2)^3*(1 + x)")
    found = evolve(Model(k0=2), Box([(-1, 1)]), start, duration=4, damping=1, observable_accuracy=1e-3)
    assert found.converged and 2 * found.energy[-1] == approx(np.pi**2 / 8 - 2, abs=1e-5)


@pytest.mark.parametrize("walls", [True, False])
def test_an_absorbing_boundary_takes_a_packet_away_and_leaves_the_box_as_it_is(walls):
    free, packet, layer = Model(components=1), Initial("exp(-x^2/4 + 4j*x)"), "max(abs(x) - 10, 0)^3/10"
    found = evolve(free, Box([(-20, 20)]), packet, duration=12, loss=layer, walls=walls, observable_accuracy=1e-3)
    x = np.linspace(-8, 8, 50)
    spread = 1 + 0.5j * 2.4
    exact = (2 * np.pi) ** -0.25 * spread**-0.5 * np.exp(-((x - 4 * 2.4) ** 2) / (4 * spread))
    assert found.converged and found.masses[-1][0] < 1e-4 and abs(found.state(x, 4)[0]) == approx(abs(exact), abs=2e-4)
    assert found.grid([3])["x"].tolist() == [-20, 0, 20]


def test_a_weak_absorbing_layer_gets_a_warning():
    packet = Initial("exp(-x^2/4 + 4j*x)")
    found = evolve(
        Model(components=1), LINE, packet, duration=3, loss="1e-5*x^4", walls=False, observable_accuracy=1e-2
    )
    assert found.converged and "gets through the loss" in found.warnings[0]


def test_losses_in_a_flight_thin_an_ideal_gas_as_its_density_says():
    schedule = {"duration": 6, "walls": False, "loss": 0.2, "three_body_loss": 1e-3, "accuracy": 1e-6}
    found = evolve(IDEAL, LINE, changes={"potential": 0}, **schedule)
    t = np.array(found.times)
    # To first order in K, with ∫n³ = 1/(π√3 (1 + t²)) for a Gaussian of unit mass.
    taken = solve_ivp(lambda s, _: np.exp(-0.4 * s) / (1 + s**2), (0, 6), [0], t_eval=t, rtol=1e-8).y[0]
    assert np.ravel(found.masses) == approx(np.exp(-0.2 * t) * (1 - 1e-3 * taken / np.pi / math.sqrt(3)), abs=1e-7)
    assert found.converged and found.points[0] < 200 and np.ravel(found.mean_square) == approx((1 + t**2) / 2, rel=1e-3)


def test_single_precision_keeps_the_account_of_the_mass():
    model = Model(components=1, beta=50, potential="r^2/2")
    found = evolve(model, Box([(-8, 8)] * 2), duration=30, imprint="exp(0.5j*x)", loss=0.01, observable_accuracy=2e-2)
    expected = np.exp(-0.01 * np.array(found.times))
    assert found.converged and np.ravel(found.masses) == approx(expected, abs=1e-4)
    assert (abs(np.ravel(found.masses) - expected) <= np.ravel(found.errors["masses"])).all()


def test_a_disk_loses_atoms_too():
    found = evolve(Model(components=1), Disk(1), duration=0.2, samples=3, loss=2, damping=0.1, accuracy=1e-3)
    assert holds(found, "masses", np.exp([0, -0.2, -0.4]))


GAS = Experiment(species="Rb87", atoms=1000, trap_frequencies=["10 Hz", "1 kHz", "1 kHz"], scattering_lengths="0 a0")


@pytest.mark.parametrize("rate", ["50/s", "50 s^-1", "1/(20 ms)", "0.05/ms"])
def test_a_rate_of_loss_counts_e_foldings(rate):
    found = socbec.evolve(Problem(GAS, evolution=Schedule(duration="20 ms", samples=2, loss=rate)))
    assert sum(found.masses[-1]) == approx(math.exp(-1), rel=1e-6)


def test_three_body_loss_of_a_cigar_has_the_density_of_its_frozen_axes():
    found = socbec.evolve(Problem(GAS, evolution=Schedule(duration="0.1 ms", three_body_loss="1e-28 cm^6/s")))
    lengths = [math.sqrt(1.054571817e-34 / (86.909181 * 1.66053907e-27 * 2 * math.pi * f)) for f in (10, 1e3, 1e3)]
    mean_square_density = 1000**2 / math.prod(math.pi * math.sqrt(3) * length**2 for length in lengths)
    assert 1 - sum(found.masses[-1]) == approx(1e-40 * mean_square_density * 1e-4, rel=1e-3)


@pytest.mark.parametrize(
    ("gas", "keys", "words"),
    [
        (TRAP, {"damping": -0.1}, "evolution.damping: it is negative"),
        (TRAP, {"loss": -1}, "evolution.loss: it is negative"),
        (TRAP, {"loss": "x"}, "evolution.loss: it is negative somewhere"),
        (TRAP, {"loss": "y^2"}, "evolution.loss: it needs the coordinate y"),
        (TRAP, {"loss": [1, 2]}, "evolution.loss: .* one for each of the 1 component"),
        (TRAP, {"three_body_loss": -1}, "evolution.three_body_loss: it is negative"),
        (TRAP, {"three_body_loss": "x^2"}, "evolution.three_body_loss: it must be one number"),
        (GAS, {"loss": 5}, "evolution.loss: 5 needs a unit"),
        (GAS, {"loss": "5 Hz"}, "evolution.loss: .* off by 2π"),
        (GAS, {"three_body_loss": "1e-14 cm^3/s"}, "evolution.three_body_loss: .* cm\\^6/s"),
    ],
)
def test_a_bad_rate_is_refused(gas, keys, words):
    with pytest.raises(socbec.InputError, match=words):
        socbec.evolve(Problem(gas, LINE if gas is TRAP else None, evolution=Schedule(duration=1, **keys)))


def test_a_problem_file_with_losses_runs_and_is_stored(tmp_path):
    text = """[constants]\nrate = "40 s^-1"\n[experiment]\nspecies = "Na23"\natoms = 500\nscattering_lengths = "52 a0"
trap_frequencies = ["20 Hz", "1 kHz", "1 kHz"]\n[evolution]\nduration = "10 ms"\ndamping = 0.02\nloss = ["rate", 0]
three_body_loss = "1e-30 cm^6/s"\nobservable_accuracy = 1e-2\nsamples = 5\n"""
    (path := tmp_path / "lossy.toml").write_text(text.replace("atoms =", 'rabi = "200 Hz"\natoms ='))
    assert run("evolve", path, "-o", tmp_path / "out", "--no-plot").returncode == 0
    assert sum(socbec.load_evolution(tmp_path / "out").masses[-1]) == approx(math.exp(-0.2), abs=2e-3)
    stored = socbec.read_problem(tmp_path / "out/problem.toml")
    assert replace(stored, name="lossy") == socbec.read_problem(path)

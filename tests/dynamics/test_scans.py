"""The scans in time and in space find what two passes could both miss, and the mirror symmetries."""

import math

import numpy as np
import pytest
from pytest import approx

from socbec_dolfinx import Box, Disk, Initial, Model, Problem, Schedule
from socbec_dolfinx.bases.plane_waves.function import PlaneWaveFunction
from socbec_dolfinx.bases.plane_waves.grid import PlaneWaveGrid
from socbec_dolfinx.dynamics.field_scan import scan_fields

POTENTIAL = "evolution.model.potential"


def problem(dimension=1, *, before=None, initial=None, domain=None, imprint=1, accuracy=1e-4, **changes):
    """A gas in a box from −10 to 10 that evolves until t = 10, by default of one component."""
    start = "initial" if initial else "ground state"
    schedule = Schedule(duration=10, model=changes, imprint=imprint, start=start, accuracy=accuracy)
    domain = domain or Box([(-10, 10)] * dimension)
    return Problem(before or Model(components=1), domain, initial=initial, evolution=schedule)


def scan(*dimension, stored=None, **keys):
    given = problem(*dimension, **keys)
    return scan_fields(given, given.domain.bounds, stored)


def limit_at(timeline, t):
    ends, longest = timeline.step_limits
    return longest[np.searchsorted(ends, t)]


def steps_of(timeline):
    ends, longest = timeline.step_limits
    assert ends[-1] == 10
    return np.sum(np.diff(ends, prepend=0) / longest)


@pytest.mark.parametrize(
    "pulse", ["(2.00001 < t < 2.00002)", "(abs(t - 2.00003) < 1e-6)", "exp(-((t - 2.00003)/1e-7)^2)"]
)
def test_a_pulse_between_two_samples_is_a_drive_and_breaks_steadiness(pulse):
    timeline = problem(potential=f"x*{pulse}").timeline
    assert [len(timeline.drives_after(t)) for t in (0, 2, 2.1)] == [1, 1, 0]
    assert [timeline.is_steady(*span) for span in ((0, 1.9), (1.9, 2.1), (2.1, 10))] == [True, False, True]


def test_each_pulse_of_a_train_between_the_samples_has_its_two_switches():
    switches = problem(potential="x*(t/0.77 - floor(t/0.77) > 1 - 1e-6)").timeline.switches
    assert switches == approx(0.77 * np.add.outer(np.arange(1, 13), [-1e-6, 0]).ravel(), abs=1e-12)


def test_a_fault_between_two_samples_is_found_and_a_tall_pulse_is_none():
    assert problem(potential="x*where(2.00001 < t < 2.00002, sqrt(-t), 0)").timeline.fault.time == approx(2.00001)
    assert problem(potential="x*(1e-9 + 1e3*(2.00001 < t < 2.00002))").timeline.fault is None


@pytest.mark.parametrize(
    ("dimension", "key", "text"),
    [
        (1, "potential", "x*exp(-{s}^2)"),
        (1, "potential", "x*tanh({s})"),
        (1, "potential", "x*(1 + 1e-3*exp(-{s}^2))*t"),
        (1, "potential", "x^2/2 + 100*exp(-x^2 - {s}^2)"),
        (1, "potential", "(x^2 + {s}^2 < 1)"),
        (1, "energy_density", "n^2*exp(-n - x^2 - {s}^2)"),
        (3, "potential", "exp(-((x - 3)^2 + y^2 + z^2)/0.3^2 - {s}^2)"),
    ],
)
@pytest.mark.parametrize("width", [1e-3, 1e-7])
def test_only_a_pulse_itself_gets_steps_shorter_than_it(dimension, key, text, width):
    timeline = problem(dimension, **{key: text.format(s=f"((t - 2.34567)/{width})")}).timeline
    assert width / 20 < limit_at(timeline, 2.34567) <= width
    assert steps_of(timeline) < 200
    assert len(timeline.step_limits.ends) <= 7


@pytest.mark.parametrize("text", ["x*sin(450*t)", "cos(30*x - 450*t)", "x*t*(1 + 1e-3*sin(450*t))"])
def test_an_oscillation_is_one_span_of_about_half_a_radian(text):
    ends, longest = problem(potential=text).timeline.step_limits
    assert list(ends) == [10]
    assert 0.45 < 450 * longest[0] < 0.75


def test_an_oscillation_at_the_period_of_the_samples_does_not_look_constant():
    assert limit_at(problem(potential="x*cos(2*pi*1e4*t)").timeline, 5) < 1e-4


def test_an_oscillation_limits_nothing_once_it_is_switched_off():
    timeline = problem(potential="x*cos(450*t)*(t < 1)").timeline
    assert (450 * limit_at(timeline, 0.5) < 1, limit_at(timeline, 2)) == (True, math.inf)


def test_a_moving_barrier_never_moves_by_its_width_in_a_step_and_a_moving_edge_costs_few():
    assert limit_at(problem(potential="exp(-((x - t + 5)/0.05)^2)").timeline, np.linspace(0, 10, 99)).max() < 0.05
    assert steps_of(problem(potential="(abs(x - t) < 1) + abs(x + t)").timeline) < 100


@pytest.mark.parametrize("seed", range(5))
def test_a_barrier_asks_for_the_peak_of_its_spectrum_and_an_edge_for_nothing(seed):
    rng = np.random.default_rng(seed)
    s = f"((x - {rng.uniform(-8, 8)})/{(width := 10 ** rng.uniform(-2.3, -1))})"
    barrier, hat, edge = (scan(potential=text) for text in (f"exp(-{s}^2)", f"abs({s}) < 0.5", f"tanh({s})"))
    assert barrier.wave_numbers[0] == approx(1.3 * math.sqrt(2) / width, rel=0.25)
    assert hat.wave_numbers[0] == approx(1.3 * math.pi / width, rel=0.25)
    assert edge.wave_numbers[0] < 3
    assert (barrier.finest, barrier.rough, hat.rough, edge.rough) == ((POTENTIAL,), "", POTENTIAL, "")


@pytest.mark.parametrize("seed", range(3))
def test_a_weak_lattice_is_found_within_a_python_function(seed):
    rng = np.random.default_rng(seed)
    kx, ky, phase = rng.uniform(5, 50), rng.uniform(100, 500), rng.uniform(0, 6)
    found = scan(2, potential=lambda x, y: (x**2 + y**2) / 2 + 1e-4 * np.cos(kx * x + ky * y + phase))
    assert found.wave_numbers == approx((1.3 * kx, 1.3 * ky), rel=0.05)
    assert (found.rough, found.even_axes) == ("", ())


@pytest.mark.parametrize("seed", range(3))
def test_a_small_blob_is_found_anywhere_in_a_plane(seed):
    a, b = np.random.default_rng(seed).uniform(-8, 8, 2)
    found = scan(2, potential=f"exp(-((x - {a})^2 + (y - {b})^2)/0.04^2)")
    assert found.wave_numbers == approx([1.3 * math.sqrt(2) / 0.04] * 2, rel=0.25)


@pytest.mark.parametrize("seed", range(6))
def test_a_vortex_is_neither_a_feature_nor_rough(seed):
    a, b = np.random.default_rng(seed).uniform(-7, 7, 2)
    found = scan(2, imprint=f"exp({seed % 3 + 1}j*atan2(y - {b}, x - {a}))")
    assert (max(found.wave_numbers) < 5, found.rough) == (True, "")


@pytest.mark.parametrize(
    ("keys", "wave_number", "key"),
    [
        ({"potential": "0.01*cos(30*x - 450*t)"}, 30, POTENTIAL),
        ({"potential": "cos(30*x - t)*(2.00001 < t < 2.00002)"}, 30, POTENTIAL),
        ({"potential": lambda x: np.cos(20 * x[0]) + 0.3 * np.cos(40 * x[0])}, 40, POTENTIAL),
        ({"before": Model(components=1, potential="x^2/2 + 10*sin(5*x)^2")}, 10, "model.potential"),
        ({"energy_density": "n^2*(2 + cos(25*x))"}, 25, "evolution.model.energy_density"),
        ({"before": Model(), "rabi": "exp(12j*x)"}, 12, "evolution.model.rabi"),
        ({"imprint": "exp(50j*x)"}, 50, "evolution.imprint"),
        ({"initial": Initial("exp(-x^2 + 20j*x)")}, 20, "initial.u1"),
        ({"initial": Initial("exp(-x^2 + 20j*x)"), "imprint": "exp(30j*x)"}, 50, "evolution.imprint"),
        ({"potential": "1e-9*cos(30*x)", "accuracy": 1e-8}, 30, POTENTIAL),
        ({"potential": "1e-9*cos(30*x)"}, 0, ""),
        ({"potential": "cos(30*x)*(2 < t < 2 + 1e-8)"}, 0, ""),
        ({"potential": "x^2/2 + x^4*sin(t)"}, 0, ""),
    ],
)
def test_a_wave_asks_for_its_wave_number_unless_it_is_negligible(keys, wave_number, key):
    found = scan(**keys)
    assert (found.wave_numbers, found.finest) == (approx((1.3 * wave_number,), rel=0.05), (key,))


@pytest.mark.parametrize(
    ("dimension", "keys", "rough"),
    [
        (1, {"potential": "abs(x - 1)"}, POTENTIAL),
        (1, {"potential": "r"}, POTENTIAL),
        (1, {"potential": "1/abs(x - 1.3)"}, POTENTIAL),
        (1, {"potential": "max(0, 25 - x^2)^2"}, ""),
        (1, {"potential": lambda x: np.cos(x[0]).astype(np.float32)}, ""),
        (1, {"imprint": "sign(x)"}, "evolution.imprint"),
        (1, {"imprint": "sign(x - 8)", "initial": Initial("exp(-x^2)")}, ""),
        (1, {"initial": Initial("max(0, 1 - x^2/9)")}, "initial.u1"),
        (2, {"potential": "hypot(x - 3, y + 4) < 1"}, POTENTIAL),
        (2, {"potential": "1e3*(r > 5)", "domain": Disk(5)}, ""),
        (2, {"potential": lambda x, y: np.sqrt(30 - x**2 - y**2), "domain": Disk(5)}, ""),
    ],
)
def test_jumps_kinks_and_poles_in_the_domain_are_rough_and_hide_nothing(dimension, keys, rough):
    found = scan(dimension, **keys)
    assert (found.rough, max(found.wave_numbers) < 5) == (rough, True)


@pytest.mark.parametrize(
    ("keys", "axes"),
    [
        ({"potential": "r^2/2"}, (0, 1)),
        ({"potential": "r^2/2 + 1e-9*y"}, (0,)),
        ({"potential": lambda x, y: x**2 + y**2 + 1e-9 * np.exp(-((x - 1) ** 2))}, (1,)),
        ({"potential": "abs(y - 1.234) < 0.001"}, (0,)),
        ({"potential": "x*y"}, ()),
        ({"potential": "exp(-(y - 2)^2) + exp(-(y + 2)^2)"}, (0, 1)),
        ({"potential": "2*t*exp(-(y - 2)^2) + exp(-(y + 2)^2)*(t + t)"}, (0, 1)),
        ({"potential": "t*exp(-(y - 2)^2) + t^2*exp(-(y + 2)^2)"}, (0,)),
        ({"potential": "exp(-(y - t)^2) + exp(-(y + t)^2)"}, (0, 1)),
        ({"potential": "exp(-(y - exp(-((t - 2.34567)/1e-6)^2))^2)"}, (0,)),
        ({"potential": "exp(-(y - (2.00001 < t < 2.00002))^2)"}, (0,)),
        ({"before": Model(potential=("exp(-(y - 2)^2)", "exp(-(y + 2)^2)"))}, (0,)),
        ({"before": Model(k0=1)}, (1,)),
        ({"before": Model(k0=1), "k0": 0}, (1,)),
        ({"before": Model(components=1, potential="(x - 1)^2"), "potential": "x^2"}, (1,)),
        ({"before": Model(components=1, potential="(x - 1)^2"), "potential": "x^2", "initial": Initial(1)}, (0, 1)),
        ({"rotation": "0.1*t"}, ()),
        ({"energy_density": "n^2*(2 + sin(x))"}, (1,)),
        ({"imprint": "exp(1j*x)"}, (1,)),
        ({"initial": Initial("y*exp(-r^2)")}, (0,)),
        ({"domain": Box([(-10, 10), (-10, 11)])}, (0,)),
    ],
)
def test_an_axis_is_even_only_if_everything_is(keys, axes):
    assert scan(2, **keys).even_axes == axes


@pytest.mark.parametrize(
    ("profile", "half_width", "rough", "axes"),
    [
        (lambda x: np.exp(-(x**2)), 6, "", (0,)),
        (lambda x: np.exp(-((x - 1e-5) ** 2)), 6, "", ()),
        (lambda x: np.cos(np.pi * x / 12), 6, "initial.file", (0,)),
        (lambda x: np.cos(np.pi * x / 20), 10, "", (0,)),
    ],
)
def test_a_stored_start_is_rough_where_the_box_reaches_beyond_its_walls(profile, half_width, rough, axes):
    grid = PlaneWaveGrid(((-half_width, half_width),), (64,))
    stored = PlaneWaveFunction(grid, profile(grid.axis(0))[:, None].astype(complex))
    found = scan(stored=stored, initial=Initial(file="state"))
    assert (found.rough, found.even_axes) == (rough, axes)

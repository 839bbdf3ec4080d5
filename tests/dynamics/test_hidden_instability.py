"""A run without noise warns if a small disturbance would grow to matter, and only then."""

import re

import pytest

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Initial, Model, Problem, Schedule
from socbec_dolfinx.dynamics import disturbance
from support import problem_file

CURVES = {"observable_accuracy": 1e-2, "samples": 11, "snapshots": 0}


def time_of_growth(found):
    """The time that the warning names, or None if there is no warning."""
    assert found.converged
    times = [re.search(r"t ≈ (\d+\.?\d*).*evolution\.noise", warning) for warning in found.warnings]
    return next((float(match[1]) for match in times if match), None)


def uniform(model, start, duration, **keys):
    schedule = Schedule(duration=duration, start="initial", **CURVES | keys)
    return socbec.evolve(Problem(model, Box([(0, 50)], True), initial=start, evolution=schedule))


def test_empty_components_that_noise_would_fill_get_a_warning():
    problem = socbec.read_problem(problem_file("spin1_quench"), ["evolution.runs=1", "evolution.noise=0"])
    found = socbec.evolve(problem, verify=False)
    assert found.masses[-1][0] < 1e-10 and 4 <= time_of_growth(found) <= 20


@pytest.mark.parametrize("keys", [{}, {"steps": 20, "observable_accuracy": None}])
def test_an_attractive_uniform_gas_is_warned_of_once_its_modulation_has_the_time_to_grow(keys):
    """Its fastest waves grow at the rate 1. Some twenty of them with half an atom in 10⁵ each reach 0.2 by t ≈ 3."""
    gas = Model(components=1, beta=-50)
    assert 2.5 <= time_of_growth(uniform(gas, Initial(1), 10, **keys)) <= 5
    assert time_of_growth(uniform(gas, Initial(1), 2, **keys)) is None


@pytest.mark.parametrize(("zeeman", "is_unstable"), [(1.5, True), (2.2, False)])
def test_a_polar_gas_is_unstable_only_below_twice_its_exchange_energy(zeeman, is_unstable):
    gas = Model(components=3, beta=100, spin_exchange=-50, quadratic_zeeman=zeeman)
    assert (time_of_growth(uniform(gas, Initial(0, 1, 0), 30)) is not None) == is_unstable


@pytest.mark.parametrize(("periods", "is_unstable"), [(2, False), (8, True)])
def test_a_counterflow_is_unstable_only_above_twice_the_speed_of_spin_waves(periods, is_unstable):
    """That speed is 0.5, and each component moves at 0.25 or at 1."""
    start = Initial(f"exp(2j*pi*{periods}*x/50)", f"exp(-2j*pi*{periods}*x/50)")
    assert (time_of_growth(uniform(Model(beta=[[100, 75], [75, 100]]), start, 40)) is not None) == is_unstable


@pytest.mark.parametrize(("width", "is_unstable"), [(4, False), (20, True)])
def test_a_dark_soliton_snakes_only_in_a_channel_that_is_wide_enough(width, is_unstable):
    """Waves along it grow if they are longer than 2π healing lengths."""
    gas, start = Model(components=1, beta=36 * width), Initial("tanh(x - 10)*tanh(x + 10)")
    schedule = Schedule(duration=25, start="initial", **CURVES)
    channel = Box([(-20, 20), (-width / 2, width / 2)], True)
    found = socbec.evolve(Problem(gas, channel, initial=start, evolution=schedule))
    assert (time_of_growth(found) is not None) == is_unstable


def test_a_soliton_in_a_wide_trap_is_warned_of_although_the_run_keeps_half_an_axis():
    gas, schedule = (
        Model(components=1, beta=150, potential="r^2/2"),
        Schedule(duration=4, imprint="tanh(2.6*x)", **CURVES),
    )
    found = socbec.evolve(Problem(gas, Box([(-7, 7)] * 2), evolution=schedule), verify=False)
    assert found.unknowns == found.points[0] * found.points[1] and time_of_growth(found)


def test_a_bright_soliton_is_stable():
    schedule = Schedule(duration=20, start="initial", **CURVES)
    problem = Problem(Model(components=1, beta=-2), Box([(-20, 20)]), initial=Initial("sech(x)"), evolution=schedule)
    assert socbec.evolve(problem).warnings == []


@pytest.mark.parametrize("name", ["quench", "ramp"])
def test_a_miscible_gas_in_a_trap_is_spared_the_test(name, monkeypatch):
    monkeypatch.setattr(disturbance, "Trajectory", None)
    found = socbec.evolve(socbec.read_problem(problem_file(name), ["evolution.observable_accuracy=1e-2"]))
    assert found.converged and time_of_growth(found) is None

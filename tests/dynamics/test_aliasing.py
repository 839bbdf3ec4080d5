"""No frequency is drawn that the samples cannot resolve."""

import numpy as np
import pytest

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Initial, Model, Problem, Schedule
from socbec_dolfinx.dynamics.aliasing import alias_of, check_places


def test_no_alias_is_taller_than_its_bound_and_the_advice_resolves_it():
    rng, times, places = np.random.default_rng(0), np.arange(101), check_places(101)
    advised = []
    for periods, phase in zip(np.exp(rng.uniform(np.log(0.55), np.log(60), 300)), rng.uniform(0, 7, 300), strict=True):
        wave = np.cos(2 * np.pi * periods * np.append(times, places) + phase) + 5 * np.sin(
            0.3 * np.append(times, places)
        )
        alias = alias_of(wave[:101], places, wave[101:])
        assert 1 < alias.amplitude < 8 and 2 * periods < alias.refinement
        advised.append(alias.refinement / periods)
    assert 4 < np.median(advised) < 12


def test_a_wave_with_four_samples_to_a_period_is_resolved():
    times, places = np.arange(101), check_places(101)
    assert alias_of(np.cos(np.pi / 2 * times), places, np.cos(np.pi / 2 * places)).amplitude < 0.02


def rabi_flopping(samples):
    """The gas sloshes at the frequency 1, and its spin flops at 35."""
    start = Initial("exp(-(x - 1)^2/2)", "0")
    schedule = Schedule(duration=20, samples=samples, snapshots=0, start="initial", observable_accuracy=1e-2)
    model = Model(potential="x^2/2", rabi=35, beta=0)
    return socbec.evolve(Problem(model, Box([(-8, 8)]), initial=start, evolution=schedule))


def tallest_lines(evolution):
    panels = {axes.get_title(): axes.lines for axes in evolution.figure("frequencies").axes}
    return {title: [line.get_xdata()[line.get_ydata().argmax()] for line in lines] for title, lines in panels.items()}


@pytest.mark.slow
def test_a_fast_flopping_is_left_out_until_there_are_as_many_samples_as_the_warning_says():
    coarse = rabi_flopping(101)
    (warning,) = coarse.warnings
    assert "share of the atoms" in warning and "centre" not in warning and str(coarse.samples_needed) in warning
    lines = tallest_lines(coarse)
    assert lines["share of the atoms"] == [] and lines["centre"] == pytest.approx([1], abs=0.05)
    fine = rabi_flopping(coarse.samples_needed)
    assert fine.warnings == [] and fine.samples_needed is None
    assert tallest_lines(fine)["share of the atoms"] == pytest.approx([35, 35], abs=0.05)

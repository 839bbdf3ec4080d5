"""Optical traps of finite depth under gravity, against what the formula of a Gaussian beam gives."""

import numpy as np
import pytest
from pytest import approx
from scipy.constants import atomic_mass, h, pi
from scipy.optimize import brentq

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Experiment, InputError, Problem, Schedule
from socbec_dolfinx.excitations.stationary import stationary
from socbec_dolfinx.problem.well import find_well

MASS = 86.909180531 * atomic_mass
WEIGHT = MASS * 9.81 / h * 1e-6  # in Hz/µm


def beam(depth, waist):
    """Return the places of a Gaussian's minimum and rim under gravity, its depth and its frequency, in µm and Hz."""

    def height(z):
        return -depth * np.exp(-2 * (z / waist) ** 2) + WEIGHT * z

    def slope(z):
        return 4 * depth * z / waist**2 * np.exp(-2 * (z / waist) ** 2) + WEIGHT

    low, rim = brentq(slope, -waist / 2, 0), brentq(slope, -5 * waist, -waist / 2)
    curvature = (slope(low + 1e-4) - slope(low - 1e-4)) / 2e-4
    return low, rim, height(rim) - height(low), np.sqrt(curvature * h * 1e12 / MASS) / (2 * pi)


def upright(depth, waist, **keys):
    """Return a gas in a vertical guide, which a beam across it holds up."""
    given = {"species": "Rb87", "atoms": 100, "components": 1, "scattering_lengths": "100 a0"}
    given |= {"trap_frequencies": ["0 Hz", "5 kHz", "5 kHz"], "gravity": ["-9.81 m/s^2", 0, 0]}
    return Experiment(**given | {"potential": f"-{depth} Hz * exp(-2*(x/({waist} um))^2)"} | keys)


def test_a_gas_in_a_beam_sags_swings_and_is_called_metastable():
    low, rim, depth, frequency = beam(150e3, 50)
    result = socbec.solve(Problem(upright(150e3, 50, atoms=5)))
    assert result.converged and result.problem.domain.bounds[0][0] > rim
    assert result.laboratory["centres_um"] == [[approx(low, abs=0.02)]]
    assert socbec.spectrum(result, 1).frequencies_hz == approx([frequency], rel=5e-3)
    assert result.problem.experiment.well.depth * result.laboratory["energy_hz"] == approx(depth, rel=1e-4)
    (warning,) = result.warnings
    assert "metastable" in warning


def test_a_focused_beam_has_its_lowest_pass_beside_the_focus():
    spread = "(1 + (x/(2657 um))^2)"  # the Rayleigh length of 30 µm at 1064 nm
    light = f"-80 kHz / {spread} * exp(-2*(y^2 + z^2)/(30 um)^2/{spread})"
    experiment = upright(0, 1, atoms=1e5, trap_frequencies=["0 Hz"] * 3, gravity="9.81 m/s^2", potential=light)
    low, rim, _, _ = beam(80e3, 30)
    # Away from the focus the beam is wider, so the barrier under it lies lower.
    spreads, z = 1 + np.linspace(0, 0.4, 200)[:, None] ** 2, np.linspace(-40, -15, 2000)
    barriers = (-80e3 / spreads * np.exp(-2 * z**2 / 900 / spreads) + WEIGHT * z).max(1)
    depth = barriers.min() - (-80e3 * np.exp(-2 * low**2 / 900) + WEIGHT * low)
    assert experiment.well.depth * experiment.units.energy_hz == approx(depth, rel=1e-2)
    bottom, top = experiment.box.bounds[2]
    assert rim - 1 < bottom < low < top


def test_the_rim_lies_above_the_minimum_of_the_band():
    # The band's minimum is at neither of the bare momenta, and lies Ω²/16Er below −Er.
    raman = {"raman_wavelength": "790 nm", "raman_angle": "180 deg", "rabi": "3 Er", "components": 2}
    plain, dressed = upright(150e3, 50), upright(150e3, 50, **raman)
    shift = (dressed.well.bottom - plain.well.bottom) * plain.units.energy_hz
    assert shift == approx(-(1 + 9 / 16) * h / (2 * MASS * 790e-9**2))


def test_too_many_atoms_spill():
    crowded = upright(95e3, 50, atoms=1e4, dimension=1)
    with pytest.raises(InputError, match=r"would spill from the well near \(-\d.*\) µm, which is .* Hz deep"):
        Problem(crowded)
    held = crowded.well.capacity * 1e4
    assert Problem(upright(95e3, 50, atoms=0.8 * held, dimension=1)).domain.bounds[0][0] > beam(95e3, 50)[1] - 0.1
    assert "would spill" in socbec.solve(Problem(crowded, Box([(-33, 0)])), verify=False).warnings[0]


def test_a_given_box_that_lets_the_gas_run_out_gets_a_warning():
    result = socbec.solve(Problem(upright(150e3, 50), Box([(-120, 0)])), verify=False)
    assert result.laboratory["centres_um"][0][0] < -100 and "lies outside the well" in result.warnings[0]


@pytest.mark.parametrize("potential", ["-80 kHz * exp(-2*(x/(50 um))^2)", "20 kHz * sin(x/(1 um))"])
def test_a_weak_beam_and_a_tilted_lattice_have_no_single_well(potential):
    with pytest.raises(InputError, match="no single well"):
        Problem(upright(0, 1, potential=potential))


def test_of_twin_wells_the_one_with_the_gas_is_named():
    twins = upright(0, 1, potential="-40 kHz * exp(-((abs(x) - 200 um)/(9 um))^2)")
    assert find_well(twins.model, 1, None) is None
    result = socbec.solve(Problem(twins), verify=False)
    assert result.laboratory["centres_um"] == [[approx(-202.3, abs=0.3)]]
    assert "metastable" in result.warnings[0] and "near (-202.3) µm" in result.warnings[0]


def test_the_start_of_an_evolution_stays_in_a_well_that_its_tail_leaks_from(monkeypatch):
    lower_ends = []

    def watched(context, operator, *arguments, **options):
        lower_ends.append(operator.space.grid.extent[0][0])
        return stationary(context, operator, *arguments, **options)

    monkeypatch.setattr("socbec_dolfinx.dynamics.initial_state.stationary", watched)
    experiment = upright(5.5e3, 2, atoms=1)
    start = socbec.solve(Problem(experiment), verify=False)
    assert "the real gas leaks out" in start.warnings[-1]
    schedule = Schedule(duration="0.05 ms", samples=2, snapshots=0, accuracy=1e-2)
    found = socbec.evolve(Problem(experiment, evolution=schedule), verify=False)
    assert found.centre[0][0] == approx(start.centres[0][0], abs=0.05)
    assert min(lower_ends) == approx(beam(5.5e3, 2)[1], abs=0.05)

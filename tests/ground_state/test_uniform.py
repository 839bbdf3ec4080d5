"""The infinite gas and its bands, against closed forms and an independent solver's values."""

import json
import math
from dataclasses import replace

import meshio
import numpy as np
import pytest
from pytest import approx

import socbec_dolfinx as socbec
from socbec_dolfinx import Model, Problem, Uniform
from support import REFERENCE, assert_one_error, problem_file, run, solved

G1, G2 = 0.3, 0.08
GAS = Model(k0=1, beta=[[0.76, 0.44], [0.44, 0.76]])


def gas(dimension=1, **changes):
    return socbec.solve(Problem(replace(GAS, **changes), Uniform(dimension)))


@pytest.mark.parametrize("name", ["uniform_stripes", "uniform_roton", "uniform_at_rest"])
def test_the_reference_states(name):
    result, expected = solved(name), REFERENCE[name]
    assert result.converged and "minimum" in result.verdict and result.phase == expected["phase"]
    assert (result.energy, result.eigenvalue) == approx((expected["energy"], expected["eigenvalue"]), abs=1e-8)
    assert result.wave_number == approx(expected["wave_number"], abs=1e-6)
    across = socbec.dispersion(result, 0.1, along="y")
    assert across.stable and across.sound_speeds == [approx(expected["sound_y"], abs=1e-4)] * 2


def test_the_bands_and_the_two_sounds_of_the_stripes():
    result, expected = solved("uniform_stripes"), REFERENCE["uniform_stripes"]
    found = socbec.dispersion(result, list(map(float, expected["bands"])))
    assert np.array(found.frequencies) == approx(np.array(list(expected["bands"].values())), abs=1e-6)
    assert found.sound_speeds == [approx(expected["sound_x"], abs=1e-4)] * 2 and found.roton is None
    x = np.linspace(0, math.pi / result.wave_number, 4001)
    density = (abs(result.state(np.column_stack([x, 0 * x]))) ** 2).sum(0)
    assert np.ptp(density) / (density.max() + density.min()) == approx(expected["contrast"], abs=1e-5)
    assert density[1:].mean() == approx(1) and result.verdict == "degenerate minimum"


def test_the_roton_lies_against_the_wave():
    result, expected = solved("uniform_roton"), REFERENCE["uniform_roton"]
    sign = int(np.sign(result.mean_momenta[0][0]))
    found = socbec.dispersion(result, np.linspace(-2, 2, 41))
    speeds = [approx([expected[key]], abs=1e-4) for key in ("sound_with_the_wave", "sound_against_it")]
    assert found.sound_speeds == speeds[::sign]
    assert found.roton["q"] == approx(-sign * expected["roton"]["q_against_the_wave"], abs=1e-6)
    assert found.roton["frequency"] == approx(expected["roton"]["frequency"], abs=1e-6)
    assert found.frequencies[20] == approx([0, expected["upper_gap"]], abs=1e-6)


@pytest.mark.parametrize("rabi", [1.35, 1.6, 1.679, 1.681, 2.4, 9])
def test_the_closed_forms_on_both_sides_of_the_second_transition(rabi):
    result, d = gas(rabi=rabi), 1 - 2 * G2
    assert result.verdict == "minimum"
    if rabi < 2 * d:
        assert result.wave_number == approx(math.sqrt(1 - rabi**2 / (4 * d**2)), abs=1e-6)
        assert result.energy_per_particle == approx(G1 + G2 - rabi**2 / (8 * d) - 0.5, abs=1e-10)
    else:
        assert (result.wave_number, result.energy_per_particle) == approx((0, G1 - rabi / 2), abs=1e-10)
        speed = math.sqrt(2 * G1 * (1 - 2 / (rabi + 4 * G2)))
        assert socbec.dispersion(result, 1).sound_speeds == [approx([speed], abs=1e-4)] * 2


def test_the_stripes_end_where_the_full_series_says():
    table = socbec.sweep(Problem(GAS, Uniform(1)), {"model.rabi": [1.34194, 1.34196]})
    assert table["phase"].tolist() == ["stripe", "plane wave"]


@pytest.mark.parametrize("dimension", [1, 3])
def test_a_scalar_gas_follows_bogoliubov_and_feynman(dimension):
    q = np.array([-3, 1e-4, 0.3, 1, 20])
    found = socbec.dispersion(socbec.solve(Problem(Model(components=1, beta=2.5), Uniform(dimension))), q)
    exact = np.sqrt(q**2 / 2 * (q**2 / 2 + 5))
    assert np.ravel(found.frequencies) == approx(exact, abs=1e-8) and found.spin_weights is None
    assert np.ravel(found.density_weights) == approx(q**2 / 2 / exact, abs=1e-6)


@pytest.mark.parametrize(("rabi", "bands"), [(1, 24), (1.5, 2), (2.4, 2)])
def test_the_density_weights_meet_the_f_sum_rule(rabi, bands):
    found = socbec.dispersion(gas(rabi=rabi), [-2.3, -0.4, 0.4, 2.3], bands=bands)
    moments = (np.array(found.frequencies) * found.density_weights).sum(1)
    assert moments + moments[::-1] == approx(np.square(found.q), abs=1e-6)


@pytest.mark.parametrize(("exchange", "speeds"), [(0.5, [0.5**0.5, 0.5**0.5, 2**0.5]), (-0.5, [1.5**0.5])])
def test_the_sounds_of_the_polar_and_the_ferromagnetic_gas(exchange, speeds):
    result = socbec.solve(Problem(Model(components=3, beta=2, spin_exchange=exchange), Uniform(2)))
    assert result.energy_per_particle == approx(1 + min(exchange, 0) / 2) and "minimum" in result.verdict
    assert [c for c in socbec.dispersion(result, 1).sound_speeds[0] if c > 1e-4] == approx(speeds, abs=1e-4)


@pytest.mark.parametrize(("beta", "phase", "mean_field"), [(1.2, "mixed", None), (0.8, "plane wave", 0.45)])
def test_a_rashba_gas_picks_its_phase_by_the_interactions(beta, phase, mean_field):
    result = socbec.solve(Problem(Model(rashba=1, beta=[[1, beta], [beta, 1]]), Uniform(2)))
    assert result.phase == phase and "minimum" in result.verdict
    assert result.energy_per_particle == approx(mean_field - 0.5) if mean_field else result.energy_per_particle < 0.05


def test_a_held_mixture_that_would_separate_is_a_saddle_whose_long_waves_grow():
    result = socbec.solve(Problem(Model(beta=[[1, 1.5], [1.5, 1]], polarization=0), Uniform(1)))
    found = socbec.dispersion(result, [0.5, 2])
    assert result.verdict == "saddle" and not found.stable and "grow" in found.warnings[0]
    assert max(found.growth_rates[0]) == approx(math.sqrt(0.125 * (0.5 - 0.125)))


def test_an_experiment_gives_a_density_and_gets_millimetres_a_second():
    from scipy.constants import atomic_mass, hbar, physical_constants

    experiment = socbec.Experiment(mass="87 u", components=1, density="2e14 cm^-3", scattering_lengths="100 a0")
    result = socbec.solve(Problem(experiment))
    mass, length = 87 * atomic_mass, 100 * physical_constants["Bohr radius"][0]
    mean_field = 4 * math.pi * hbar**2 * length / mass * 2e20
    assert result.laboratory["chemical_potential_hz"] == approx(mean_field / hbar / 2 / math.pi)
    assert socbec.dispersion(result, 1).sound_speeds_mm_per_s[0] == approx([1e3 * math.sqrt(mean_field / mass)])


def test_the_command_writes_bands_that_load_again(tmp_path):
    assert run("solve", problem_file("uniform_roton"), "-o", tmp_path).returncode == 0
    done = run("dispersion", tmp_path, "--q", "-2:2:21")
    assert done.returncode == 0 and "roton" in done.stdout, done.stderr
    stored, again = json.loads((tmp_path / "dispersion.json").read_text()), socbec.load_dispersion(tmp_path)
    assert stored["frequencies"] == again.frequencies and stored["stable"] and again.figure().axes
    assert len((tmp_path / "dispersion.csv").read_text().splitlines()) == 1 + 21 * 2
    assert_one_error(run("dispersion", tmp_path, "--q", "1", "--along", "z"), "x and y")
    assert_one_error(run("spectrum", tmp_path), "dispersion")


@pytest.mark.parametrize(("dimension", "rabi"), [(2, 1), (3, 1), (3, 2.4), (3, 9)])
def test_the_files_are_small_and_hold_the_whole_window(dimension, rabi, tmp_path):
    result = socbec.solve(Problem(replace(GAS, rabi=rabi), Uniform(dimension)), output=tmp_path, plot=False)
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 200e3
    written, series = meshio.read(tmp_path / "fields.vtu"), result.details.series
    points = written.points[:, :dimension].astype(float)
    assert written.point_data["density_1"] == approx(abs(series(points)[:, 0]) ** 2, abs=1e-5)
    assert np.ptp(points, 0) == approx(np.ptp(result.details.function.grid.extent, 1))
    # Straight cells show a wave if they have some ten points in its period.
    assert np.diff(np.unique(points[:, 0])).max() * result.wave_number < 2 * np.pi / 10
    assert np.array_equal(socbec.load(tmp_path).state(points), result.state(points))


@pytest.mark.parametrize("change", [{"potential": "x^2"}, {"rabi": "cos(y)"}, {"rotation": 0.1}])
def test_a_field_or_rotation_in_a_uniform_gas_is_refused(change):
    with pytest.raises(socbec.InputError, match="uniform gas"):
        gas(2, **change)


@pytest.mark.parametrize("polarization", [1, -1])
@pytest.mark.parametrize("domain", [socbec.Uniform(1), socbec.Box([(0, 1)], True)])
def test_a_fully_polarised_gas_has_the_band_of_its_filled_component_alone(domain, polarization):
    model = socbec.Model(beta=[[1, 0.5], [0.5, 1]], polarization=polarization)
    result, q = socbec.solve(socbec.Problem(model, domain)), np.array([0.3, 1, 2])
    bands = socbec.dispersion(result, q, bands=2)
    assert result.verdict == "minimum" and bands.stable and bands.sound_speeds[0] == approx([1])
    images = [q] if isinstance(domain, socbec.Uniform) else [q, 2 * np.pi - q]
    assert np.transpose(bands.frequencies) == approx(np.array([np.sqrt(k**2 / 2 * (k**2 / 2 + 2)) for k in images]))


def test_the_number_of_bands_has_a_limit():
    result = socbec.solve(socbec.Problem(socbec.Model(beta=1, rabi=1), socbec.Uniform(1)))
    assert len(socbec.dispersion(result, 1, bands=1000).frequencies[0]) == 2
    with pytest.raises(socbec.InputError, match="the limit is 1000"):
        socbec.dispersion(result, 1, bands=1_000_000)

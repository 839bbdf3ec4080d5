"""Bands along any direction or path, their spins and units, and the sounds and rotons of a sweep."""

import csv
import json
import math
from functools import cache
from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy.constants import atomic_mass, hbar, physical_constants
from scipy.special import mathieu_a, mathieu_b

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Discretization, Model, Problem, Uniform
from socbec_dolfinx.excitations.wave_numbers import wave_numbers
from socbec_dolfinx.storage.fingerprint import sweep_fingerprint
from support import EXAMPLES, REFERENCE, assert_one_error, example, run, solved

SQUARE = [(0, 2 * math.pi)] * 2
RECOIL = 2 * math.pi / 0.8033 * math.sin(math.radians(105 / 2))  # of the example roton, in 1/µm


def bogoliubov(k, mean_field):
    return np.sqrt(k**2 / 2 * (k**2 / 2 + 2 * mean_field))


@cache
def scalar_gas():
    return socbec.solve(Problem(Model(components=1, beta=2.5), Uniform(2)))


@cache
def tube():
    return socbec.solve(Problem(Model(components=1, beta=1), Box([(0, 2), (0, 1)], "x")))


def table_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def legends_are_beside_the_panels(figure):
    figure.draw_without_rendering()
    boxes = [panel.get_legend().get_window_extent() for panel in figure.axes if panel.get_legend()]
    covered = [box.overlaps(panel.bbox) for box, panel in product(boxes, figure.axes)]
    return boxes and not any(covered) and all(box.x1 <= figure.bbox.x1 for box in boxes)


def test_a_path_has_its_corners_its_count_and_bogoliubovs_band():
    found = socbec.dispersion(scalar_gas(), path="0,0:3,0:3,4:0,0", count=13)
    assert found.q == approx(range(13)) and np.array(found.vectors)[[3, 7, 8]] == approx(
        np.array([[3, 0], [3, 4], [2.4, 3.2]])
    )
    assert np.ravel(found.frequencies) == approx(bogoliubov(np.linalg.norm(found.vectors, axis=1), 2.5), abs=1e-6)
    assert [label.get_text() for label in found.figure().axes[0].get_xticklabels()] == ["Γ", "(3, 0)", "(3, 4)", "Γ"]
    assert found.roton is None and found.spins is None


def test_a_path_that_passes_the_phonons_cone_has_no_roton():
    assert socbec.dispersion(scalar_gas(), path=[(-1, 0.2), (1, 0.2), (0.5, 0.1), (2, 0.4)]).roton is None


@pytest.mark.parametrize("basis", ["plane waves", "elements"])
def test_an_empty_lattice_folds_bogoliubovs_band_along_any_direction(basis):
    problem = Problem(Model(components=1, beta=12), Box([(0, 2), (0, 3)], True), Discretization(basis=basis))
    found = socbec.dispersion(socbec.solve(problem), [0.7, 4], along=[3, -4], bands=3)
    images = np.array(list(product(range(-4, 5), repeat=2))) * [math.pi, 2 * math.pi / 3]
    expected = [np.sort(bogoliubov(np.linalg.norm(images + q * np.array([0.6, -0.8]), axis=1), 2))[:3] for q in found.q]
    assert np.array(found.frequencies) == approx(np.array(expected), abs=1e-5)
    assert found.sound_speeds == [approx([math.sqrt(2)], abs=1e-4)] * 2


def raman_lattice_levels(q, detuning):
    """One atom's energies and spins in V = cos 2x + cos 2y with Ω = cos x sin y + i cos y sin x, on plane waves."""
    n = np.arange(-8, 9)
    one, up = np.eye(len(n)), np.eye(len(n), k=-1)
    cos, sin, cos2 = (up + up.T) / 2, (up - up.T) / 2j, (up @ up + up.T @ up.T) / 2
    scalar = np.kron(np.diag((n + q[0]) ** 2 / 2) + cos2, one) + np.kron(one, np.diag((n + q[1]) ** 2 / 2) + cos2)
    rabi, shift = np.kron(cos, sin) + 1j * np.kron(sin, cos), detuning / 2 * np.eye(len(scalar))
    energies, states = np.linalg.eigh(np.block([[scalar + shift, rabi / 2], [rabi.conj().T / 2, scalar - shift]]))
    return energies, np.repeat([1, -1], len(scalar)) @ abs(states) ** 2


def test_an_ideal_gas_in_a_raman_lattice_has_the_bands_and_spins_of_a_dense_diagonalisation():
    model = Model(potential="cos(2*x) + cos(2*y)", rabi="cos(x)*sin(y) + 1j*cos(y)*sin(x)", detuning=0.3)
    found = socbec.dispersion(socbec.solve(Problem(model, Box(SQUARE, True))), path=["X", "M", (0.1, 0.2)], count=3)
    assert np.array(found.vectors) == approx(np.array([[0.5, 0], [0.5, 0.5], [0.1, 0.2]]))
    bottom = raman_lattice_levels((0, 0), 0.3)[0][0]
    for q, frequencies, spins in zip(found.vectors, found.frequencies, found.spins, strict=True):
        energies, expected = raman_lattice_levels(q, 0.3)
        assert frequencies == approx(energies[:4] - bottom, abs=1e-5) and spins == approx(expected[:4], abs=1e-3)


def test_bands_that_cross_keep_their_spins():
    # Without a coupling the branches q²/2 − q and q²/2 + q + 1 of an ideal gas at p = 0 cross at q = −1/2.
    model = Model(k0=1, detuning=-1, beta=0)
    result = socbec.solve(Problem(model, Box([(0, 2)], True)))
    found = socbec.dispersion(result, [-0.5, 0.5], bands=2)
    crossing = np.ptp(found.frequencies, axis=1).argmin()
    assert np.ptp(found.frequencies[crossing]) < 1e-6 and sorted(found.spins[crossing]) == approx([-1, 1])


@pytest.mark.parametrize("points", [None, 128])
def test_a_narrow_gap_at_the_centre_has_mathieus_edges(points):
    model = Model(components=1, beta=0, potential="0.6*cos(2*x)")
    problem = Problem(model, Box([(0, math.pi)], True), Discretization(points=points) if points else Discretization())
    found = socbec.dispersion(socbec.solve(problem), path="G:X", count=2, bands=5)
    edges = [mathieu_a(0, 0.6), mathieu_b(2, 0.6), mathieu_a(2, 0.6), mathieu_b(4, 0.6), mathieu_a(4, 0.6)]
    assert found.converged and found.frequencies[0] == approx((np.array(edges) - edges[0]) / 2, abs=1e-6)


def test_a_roton_is_found_at_a_corner_too():
    result, expected = solved("uniform_roton"), REFERENCE["uniform_roton"]["roton"]
    q = expected["q_against_the_wave"]
    sides = [socbec.dispersion(result, path=[(0, 0), (sign * q, 0), (sign * q, 1)]).roton for sign in (1, -1)]
    assert list(filter(None, sides)) == [approx({"q": abs(q), "frequency": expected["frequency"]}, abs=1e-5)]


@pytest.mark.parametrize(
    ("text", "per_um"),
    [
        ("2/um", 2),
        ("2 1/um", 2),
        ("2 µm^-1", 2),
        ("2e6 rad/m", 2),
        ("pi/(500 nm)", 2 * math.pi),
        ("-.5kr", -RECOIL / 2),
    ],
)
def test_a_wave_number_takes_units_and_a_bare_one_is_the_models(text, per_um):
    trap = {"trap_frequencies": ["50 Hz", "0 Hz", "5 kHz"], "atoms": 1, "scattering_lengths": "0 a0"}
    beams = {"raman_wavelength": "803.3 nm", "raman_angle": "105 deg"}
    experiment = socbec.Experiment(species="Rb87", **trap, **beams)
    length = 1e6 * math.sqrt(hbar / (86.909181 * atomic_mass * 2 * math.pi * 50))
    assert wave_numbers([0, text], experiment.units) == approx([0, per_um * length])
    assert wave_numbers("1,2", experiment.units) == approx([1, 2])


def test_the_roton_of_rubidium_in_the_laboratorys_units(tmp_path):
    solved("roton").save(tmp_path, plot=False)
    done = run("dispersion", tmp_path, "--q", "-2.5kr:2.5kr:21", "--no-plot")
    assert done.returncode == 0 and "119.1" in done.stdout and "/µm" in done.stderr, done.stderr
    found, rows = socbec.load_dispersion(tmp_path), table_of(tmp_path / "dispersion.csv")
    assert found.roton_hz == approx(119, abs=0.5) and float(rows[0]["qx_per_um"]) == approx(-2.5 * RECOIL)
    figure = found.figure()
    assert min(panel.get_ylim()[1] for panel in figure.axes if panel.lines) < 1500 and legends_are_beside_the_panels(
        figure
    )
    assert run("dispersion", tmp_path, "--path", "-1/um,0,0:0,2/um,0", "--count", 3, "--no-plot").returncode == 0
    stored = json.loads((tmp_path / "dispersion.json").read_text())
    assert stored["vectors_per_um"][1] == approx([-0.5, 1, 0]) and np.shape(stored["spins"]) == (3, 2)
    assert_one_error(run("dispersion", tmp_path, "--path", "0,0:1,0"), "3D")


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ({"path": "0:1"}, "1 component"),
        ({"path": "0,0:1,1"}, "walls along y"),
        ({"path": "G:M"}, "no point M"),
        ({"path": "0,0"}, "two corners"),
        ({"path": "G:X:X"}, "same as the one before"),
        ({"path": "G:X:G", "count": 2}, "3 corners"),
        ({"path": "0,0:nan,0"}, "finite"),
        ({"path": "G:X", "q": 1}, "not both"),
        ({"path": "G:X", "along": "x"}, "belongs to q"),
        ({"q": 1, "count": 5}, "belongs to a path"),
        ({"q": 1, "along": "0,0"}, "no direction"),
        ({"q": "1/um"}, "needs an .experiment."),
        ({"q": "1 kr"}, "no recoil"),
    ],
)
def test_wave_vectors_that_make_no_sense_are_refused(arguments, phrase):
    with pytest.raises(socbec.InputError, match=phrase):
        socbec.dispersion(tube(), **arguments)


@pytest.mark.parametrize(("q", "phrase"), [("-2:2kr:9", "-2 has no unit"), ("2 um", "a length"), ("0:1:9 kr", "COUNT")])
def test_a_doubtful_unit_is_refused(q, phrase):
    with pytest.raises(socbec.InputError, match=phrase):
        socbec.dispersion(solved("roton"), q)


def test_a_sweep_has_bogoliubovs_speed_of_sound_in_a_periodic_box():
    table = socbec.sweep(Problem(Model(components=1), Box([(0, 2)], True)), {"model.beta": [2, 8]}, q=[0.5, 1])
    assert table["sound_plus_1"] == approx([1, 2], abs=1e-4) and table["sound_minus_1"] == approx([1, 2], abs=1e-4)
    assert np.isnan(table["roton"]).all()


def test_a_sweep_finds_the_roton_on_either_side_and_resumes(tmp_path):
    command = ["sweep", EXAMPLES / "roton.toml", "--vary", "experiment.rabi=2,5", "-o", tmp_path, "--no-plot"]
    done = run(*command, "--q", "-2.5kr:0:6")
    assert done.returncode == 0 and "roton at 119.1" in done.stderr, done.stderr
    dip, none = rows = table_of(tmp_path / "sweep.csv")
    assert float(dip["roton_hz"]) == approx(119, abs=0.5) and none["roton_hz"] == ""
    assert float(dip["wave_number_per_um"]) == approx(RECOIL * math.sqrt(1 - (2 / 4) ** 2), rel=1e-3)
    # Above the transition the mass is m/(1 − 4 Er/Ω), and the interactions hardly depend on the spin.
    mass, length = 86.909181 * atomic_mass, 100.5 * physical_constants["Bohr radius"][0]
    speed = 1e3 * hbar / mass * math.sqrt(4 * math.pi * length * 7e19 * (1 - 4 / 5))
    assert float(none["sound_plus_1_mm_per_s"]) == approx(speed, rel=3e-3)
    again = run(*command, "--q", "-2.5kr:0:6", "--resume")
    assert "2 of 2 points finished" in again.stderr and table_of(tmp_path / "sweep.csv") == rows
    assert run(*command, "--q", "0:1kr:6", "--resume").returncode == run(*command, "--resume").returncode == 2


def test_a_sweep_warns_of_a_roton_beyond_its_q_and_of_a_direction_by_chance():
    assert (
        "roton lies beyond"
        in socbec.sweep(example("roton"), {"experiment.rabi": [2]}, q="0:1.5kr:7").rows[0]["message"]
    )
    rashba = Problem(Model(beta=[[1, 0.8], [0.8, 1]]), Uniform(2))
    rows = [socbec.sweep(rashba, {"model.rashba": [1]}, q=0.1, along=axis).rows[0] for axis in "xy"]
    assert any("may be chance" in row["message"] for row in rows)


def test_the_picture_of_a_sweep_has_the_roton_and_no_legend_on_its_data():
    figure = socbec.sweep(example("roton"), {"experiment.rabi": [1, 2]}, q="0:2.5kr:6").figure()
    labels = {panel.get_ylabel() for panel in figure.axes}
    assert {"roton gap (Hz)", "speed of sound (mm/s)"} <= labels and legends_are_beside_the_panels(figure)


def test_a_sweep_of_a_trapped_gas_refuses_q_before_it_starts(tmp_path):
    with pytest.raises(socbec.InputError, match="has walls"):
        socbec.sweep(example("line"), {"model.rabi": [1]}, q=1, output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_sweep_without_q_has_the_released_fingerprint():
    released = "073a0da33f4cda3f7479e3f414144eaab8cb7aaa576ab18aa059013356e2129f"
    assert sweep_fingerprint(example("line"), {"model.rabi": [1, 2]}, 2, True) == released

"""What a laboratory measures: strengths, the modes of a probe, and the camera's frame."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Discretization, Experiment, Model, Problem
from socbec_dolfinx.sweeps.mode_tracking import links
from support import assert_one_error, example, run, solved


def rubidium(**keys):
    given = {
        "species": "Rb87",
        "scattering_lengths": "100.4 a0",
        "raman_wavelength": "804.1 nm",
        "raman_angle": "90 deg",
    }
    return Problem(Experiment(atoms=200, trap_frequencies=["10 Hz", "1 kHz", "1 kHz"], **given | keys))


@pytest.mark.parametrize("basis", ["plane waves", "elements"])
def test_kohns_mode_has_its_frequency_and_all_of_the_strength(basis):
    model = Model(beta=[[50, 40], [40, 45]], rabi=3, potential="x^2/2 + 2*y^2")
    found = socbec.spectrum(socbec.solve(Problem(model, Box([(-8, 8), (-5, 5)]), Discretization(basis=basis))), 5)
    for axis, frequency in (("x", 1), ("y", 2)):
        (mode,) = [mode for mode in found.modes if mode["name"] == f"dipole {axis}"]
        assert (mode["frequency"], mode["strengths"][axis]) == pytest.approx((frequency, 0.5 / frequency), abs=1e-4)
        assert found.sum_rule_shares[axis] == pytest.approx(1, abs=1e-3)


def test_the_modes_of_a_round_scalar_gas_have_their_names():
    found = socbec.spectrum(solved("scalar_trap", accuracy=1e-6))
    assert [str(mode["name"]).split()[0] for mode in found.modes[:5]] == ["dipole"] * 2 + ["quadrupole"] * 2 + [
        "breathing"
    ]
    assert not any("sz" in probe for probe in found.sum_rule_shares)


def test_all_modes_together_meet_the_sum_rule():
    model = Model(k0=1, rabi=1.5, detuning=0.2, beta=[[10, 8], [8, 10]], potential="x^2/2")
    result = socbec.solve(Problem(model, Box([(-6.5, 6.5)]), Discretization(points=40)))
    modes = socbec.spectrum(result, 50).modes
    weights = [mode["frequency"] * mode["strengths"]["x"] for mode in modes]
    assert sum(weights) == pytest.approx(0.5, abs=1e-4) and max(weights) < 0.45


@pytest.mark.parametrize("rabi", [1, 2, 3, 5, 8])
def test_the_dipole_mode_has_the_effective_mass(rabi):
    found = socbec.spectrum(socbec.solve(rubidium(rabi=f"{rabi} Er")), probes="x")
    inverse_mass = 1 - (rabi / 4) ** 2 if rabi < 4 else 1 - 4 / rabi
    assert found.frequencies_hz == [pytest.approx(10 * np.sqrt(inverse_mass), rel=0.01)]
    assert found.sum_rule_shares["x"] == pytest.approx(inverse_mass, rel=0.02) and found.modes[0]["name"] == "dipole"


def test_a_probe_finds_what_the_whole_spectrum_has():
    result = solved("line", accuracy=1e-6)
    probed, whole = socbec.spectrum(result, 3, probes=["x^2*sz", "x*sz^2"]), socbec.spectrum(result, 16)
    for mode in probed.modes:
        same = min(whole.modes, key=lambda other: abs(other["frequency"] - mode["frequency"]))
        assert same["frequency"] == pytest.approx(mode["frequency"], abs=2e-6)
        assert same["strengths"]["r^2*sz"] == pytest.approx(mode["strengths"]["x^2*sz"], rel=2e-3, abs=1e-4)
    strongest = max(whole.modes, key=lambda mode: mode["strengths"]["x"])
    assert min(abs(np.subtract(probed.frequencies, strongest["frequency"]))) < 2e-6


def test_a_mode_high_in_a_3d_spectrum_is_found_alone():
    model = Model(components=1, beta=300, potential="(x^2 + y^2 + 25*z^2)/2")
    result = socbec.solve(Problem(model, Box([(-7.5, 7.5), (-7.5, 7.5), (-2.7, 2.7)]), Discretization(accuracy=1e-4)))
    found = socbec.spectrum(result, probes="z")
    assert found.frequencies == [pytest.approx(5, abs=1e-4)] and found.sum_rule_shares["z"] == pytest.approx(
        1, abs=1e-2
    )


def test_the_command_takes_probes_and_refuses_bad_ones(tmp_path):
    solved("line", accuracy=1e-6).save(tmp_path, plot=False)
    done = run("spectrum", tmp_path, "--probe", "cos(x) * sz", "--modes", 2)
    assert "of its sum rule" in done.stdout and (tmp_path / "response.png").exists()
    assert json.loads((tmp_path / "spectrum.json").read_text())["modes"][0]["strengths"]["cos(x) * sz"] > 0
    assert_one_error(run("spectrum", tmp_path, "--probe", "y", "--quiet"), "coordinate y")
    for probe, phrase in (
        ("exp(2j*x)", "Hermitian"),
        ("sx*sy", "Hermitian"),
        ("sin(sz)", "only be added"),
        ("3", "no mode"),
    ):
        with pytest.raises(socbec.InputError, match=phrase):
            socbec.spectrum(tmp_path, probes=probe)


@pytest.mark.parametrize("name", ["line", "trap_polarised"])
def test_the_kinetic_momenta_add_up_to_zero(name):
    result = solved(name, accuracy=1e-6)
    assert_allclose(result.masses @ np.array(result.mean_kinetic_momenta), 0, atol=1e-5)
    assert abs(result.mean_kinetic_momenta[0][0]) > 0.01


def test_the_camera_sees_the_spins_two_recoils_apart():
    result = socbec.solve(rubidium(rabi="2 Er", detuning="5 Hz"))
    expected = -np.sqrt(2) * np.pi / 0.8041 * (np.sqrt(0.75) + np.array([1, -1]))
    assert_allclose(np.ravel(result.laboratory["mean_kinetic_wave_numbers_per_um"]), expected, atol=0.02)
    peaks = [line.get_xdata()[line.get_ydata().argmax()] for line in result.figure("camera").axes[0].lines]
    assert_allclose(peaks, expected, atol=0.05)
    assert "quasi-momentum" in result.figure("momentum").axes[0].get_xlabel()
    assert "Ω = 2 Er" in (title := result.figure().get_suptitle()) and ") Hz" in title
    assert "without E_R = 1775" in result._repr_html_().split("</tr>")[0]


def test_two_waves_that_do_not_interfere_are_no_stripes():
    result = socbec.solve(Problem(Model(k0=2, beta=[[20, 5], [5, 20]], potential="x^2/2"), Box([(-7, 7)])))
    assert (result.phase, result.stripe_contrast, result.stripe_wave_number) == ("mixed", 0, None)


def test_a_sweep_joins_modes_through_a_crossing_and_marks_a_failed_point():
    # Without interactions the spin mode is at Ω, and the dipole mode at 1.
    problem = Problem(Model(potential="x^2/2"), Box([(-7, 7)]))
    table = socbec.sweep(problem, {"model.rabi": [0.8, 1.2, 1e40]}, modes=2)
    assert links([table.details.shapes[k] for k in (0, 1)], np.array([[0.8, 1], [1, 1.2]])) == [(0, 1), (1, 0)]
    panel = table.figure().axes[-1]
    assert panel.get_xlabel() == "Ω" and "failed" in [line.get_label() for line in panel.lines]
    assert socbec.sweep(rubidium(rabi="5 Er"), {"experiment.rabi": [5, 6]}).figure().axes[0].get_xlabel() == "Ω ($E_R$)"


def test_a_grid_and_a_figure_come_from_the_result():
    result = socbec.solve(example("line"))
    grid = result.grid(101)
    assert_allclose(grid["u"], result.state(grid["x"]), atol=1e-12)
    with pytest.raises(socbec.InputError, match="density, momentum"):
        result.figure("columns")

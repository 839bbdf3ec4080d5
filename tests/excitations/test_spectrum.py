"""Bogoliubov excitations."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Discretization, Model, Problem, Stage
from support import REFERENCE, contents, dense_forms, example, point_of, solved


def dense_frequencies(result):
    """Those of the linearised flow with no negative part, less the phase's Jordan block."""
    shifted, mass, times_i = dense_forms(point_of(result))
    omega = 1j * np.linalg.eigvals(-times_i @ np.linalg.solve(mass, shifted))
    omega = omega[np.argsort(abs(omega))][2:]
    return omega[(omega.real > -1e-6) & (omega.imag > -1e-6)]


@pytest.mark.parametrize("name", ["box10", "box50", "line", "scalar_trap"])
def test_the_frequencies_match_the_reference(name):
    found = socbec.spectrum(solved(name, accuracy=1e-6))
    assert_allclose(found.frequencies, REFERENCE[name]["frequencies"], atol=2e-5, rtol=0)
    assert (found.stable, found.zero_modes, found.converged) == (True, 0, True)
    assert max(found.errors) <= 1e-6 and max(found.residuals) < 1e-3
    if name == "scalar_trap":
        assert_allclose(np.take(found.frequencies, [0, 1, 4]), [1, 1, 2], atol=1e-6)
        assert_allclose([mode["density_share"] for mode in found.modes], 1, atol=1e-6)


@pytest.mark.parametrize(("cells", "count"), [(2, 17), (6, 6)])
def test_a_minimum_matches_a_dense_solve(cells, count):
    result = solved("box10", cells=cells, degree=2, cell="simplex")
    assert_allclose(socbec.spectrum(result, count).frequencies, dense_frequencies(result)[:count].real, atol=1e-6)


def stationary(beta, u1, u2, rabi=0.0):
    model = Model(beta=beta, rabi=rabi, potential="0.5*x**2")
    stages = [Stage("J", linear_solver="krylov")]
    problem = Problem(
        model, Box([(-7, 7)]), Discretization(cells=14, degree=6), initial=socbec.Initial(u1, u2), stages=stages
    )
    result = socbec.solve(problem)
    assert result.verdict == "saddle"
    return result


@pytest.mark.parametrize(
    ("beta", "u1", "u2", "rabi", "kinds"),
    [
        (3, "x*exp(-x**2/2)", "-x*exp(-x**2/2)", 6.3, {"stable", "negative energy"}),  # a dark soliton
        ([[1, 9], [9, 1]], "exp(-x**2/3)", "-exp(-x**2/3)", 0.3, {"stable", "growing"}),  # a mixture that would part
    ],
)
def test_a_saddle_matches_a_dense_solve_and_shows_its_instabilities(beta, u1, u2, rabi, kinds):
    result = stationary(beta, u1, u2, rabi)
    found, expected = socbec.spectrum(result, 5), dense_frequencies(result)
    assert not found.stable and {mode["kind"] for mode in found.modes} == kinds and found.warnings == []
    assert_allclose(found.frequencies, expected[abs(expected.imag) < 1e-6][:5].real, atol=1e-6)
    rates = [mode["growth_rate"] for mode in found.modes if mode["kind"] == "growing"]
    assert_allclose(sorted(rates), sorted(expected.imag[expected.imag > 1e-6]), atol=1e-6)


def test_without_interactions_the_frequencies_are_differences_of_levels():
    model = Model(rabi=1.2, detuning=0.9, potential="0.5*r**2")
    found = socbec.spectrum(socbec.solve(Problem(model, Box([(-6.5, 6.5)] * 2))), 8)
    assert_allclose(found.frequencies, [1, 1, 1.5, 2, 2, 2, 2.5, 2.5], atol=1e-6)
    assert_allclose([mode["spin_share"] for mode in found.modes], [0, 0, 1, 0, 0, 0, 1, 1], atol=1e-4)


def test_a_high_mode_gets_a_finer_mesh_than_the_ground_state():
    result = socbec.solve(Problem(Model(detuning=5000), Box([(0, 1)])))
    found = socbec.spectrum(result, 20)
    exact = np.pi**2 / 2 * (np.arange(2, 22) ** 2 - 1)
    assert found.unknowns > 2 * result.unknowns and np.all(abs(found.frequencies - exact) <= np.add(found.errors, 1e-9))
    assert max(found.errors) <= 1e-6


def test_on_a_fixed_space_the_error_is_estimated():
    found = socbec.spectrum(solved("line", cells=40, degree=3))
    errors = abs(np.subtract(found.frequencies, REFERENCE["line"]["frequencies"]))
    assert errors.max() > 1e-4 and np.all(found.errors >= errors / 3) and np.all(found.errors <= 10 * errors)


@pytest.mark.parametrize("beta", [[[20, 10], [10, 20]], 20], ids=["relative phase", "spin direction"])
def test_further_zero_modes_are_counted_apart(beta):
    problem = Problem(Model(beta=beta, potential="0.5*x**2"), Box([(-8, 8)]), Discretization(cells=12, degree=7))
    result = socbec.solve(problem)
    found = socbec.spectrum(result, 4)
    assert (found.zero_modes, found.stable) == (1, True)
    assert_allclose(
        found.frequencies, dense_frequencies(result)[abs(dense_frequencies(result)) > 1e-2][:4].real, atol=1e-6
    )


@pytest.mark.parametrize(
    "model",
    [
        Model(k0=1.57, beta=[[10, 9], [9, 10]], potential="0.5*r^2 + 4*exp(-r^2)"),
        Model(k0=1.83, rabi=1.83, rotation=0.03, beta=[[10, 13], [13, 10]], potential="0.5*r^2"),
    ],
)
@pytest.mark.slow
def test_no_mode_is_lost_where_the_space_that_checks_the_error_has_another_state(model):
    result = socbec.solve(Problem(model, Box([(-3.5, 3.5)] * 3), Discretization(cells=2, degree=3)))
    found, expected = socbec.spectrum(result, 2), dense_frequencies(result)
    assert found.zero_modes == (abs(expected) < 1e-3).any()
    assert_allclose(found.frequencies, expected[abs(expected) > 1e-3][:2].real, atol=1e-6)


def test_the_dipole_mode_survives_rotation_on_a_disk():
    model = Model(beta=10, detuning=20, rotation=0.25, potential="0.5*r**2")
    found = socbec.spectrum(socbec.solve(Problem(model, socbec.Disk(6), Discretization(accuracy=1e-4))), 3)
    assert (
        min(abs(np.subtract(found.frequencies, 0.75))) < 1e-4 and min(abs(np.subtract(found.frequencies, 1.25))) < 1e-4
    )


def test_the_amplitudes_are_normalised_stored_and_solve_the_equations(tmp_path):
    result = solved("line", cells=20, degree=5)
    result.save(tmp_path, plot=False)
    before = contents(tmp_path)
    socbec.spectrum(tmp_path, 3).save(tmp_path)
    assert all(contents(tmp_path)[name] == before[name] for name in ("state.h5", "result.json"))
    found, point = socbec.load_spectrum(tmp_path), point_of(result)
    shifted, mass, times_i = dense_forms(point)
    for index, omega in enumerate(found.frequencies):
        u, v = (part.T.copy() for part in found.amplitudes(index, point.operator.space.coordinates))
        u, v_bar = u.view(float).ravel(), v.conj().view(float).ravel()
        assert u @ mass @ u - v_bar @ mass @ v_bar == pytest.approx(1, abs=1e-8)
        a, b = u + v_bar, times_i @ (v_bar - u)
        assert abs(shifted @ a - omega * mass @ times_i @ b).max() < 1e-4
        assert abs(shifted @ b + omega * mass @ times_i @ a).max() < 1e-4


def test_an_experiment_has_its_frequencies_in_hertz():
    lab = {"species": "Na23", "atoms": 300, "scattering_lengths": "54 a0", "detuning": "3 kHz"}
    result = socbec.solve(Problem(socbec.Experiment(trap_frequencies=["17 Hz", "2 kHz", "2 kHz"], **lab)))
    assert socbec.spectrum(result, 1).frequencies_hz == [pytest.approx(17, abs=1e-4)]


def test_what_has_no_spectrum_is_refused(tmp_path):
    unconverged = socbec.solve(replace(example("line"), solver=socbec.Solver(max_iterations=2)))
    small = solved("box10", cells=2, degree=2, cell="simplex")
    for source, modes, phrase in [
        (tmp_path, 6, "no such file"),
        (unconverged, 6, "not converged"),
        (small, 18, "holds 17"),
        (small, 0, "from 1"),
    ]:
        with pytest.raises(socbec.InputError, match=phrase):
            socbec.spectrum(source, modes)


def test_a_soft_mode_is_not_taken_for_a_zero_mode():
    """At Ω = 4 Er the band is quartic, and the dipole mode's gap is so small that the verdict may count it as zero."""
    keys = {"species": "Rb87", "atoms": 500, "scattering_lengths": "100.4 a0", "rabi": "4 Er"}
    keys |= {"trap_frequencies": ["20 Hz", "1 kHz", "1 kHz"], "raman_wavelength": "804.1 nm", "raman_angle": "90 deg"}
    experiment = socbec.Experiment(**keys)
    dense = np.sort(dense_frequencies(socbec.solve(Problem(experiment, None, Discretization(cells=24, degree=6)))).real)
    result = socbec.solve(Problem(experiment))
    lowest, dipole = socbec.spectrum(result, 2), socbec.spectrum(result, 1, probes="x")
    assert lowest.zero_modes == 0 and lowest.converged and dipole.converged
    assert_allclose([*lowest.frequencies, *dipole.frequencies], dense[[0, 1, 0]], rtol=1e-3)

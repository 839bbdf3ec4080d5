"""Sweeps from Python."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Discretization, Model, Problem
from socbec_dolfinx.problem.files.reader import parse_problem
from socbec_dolfinx.solvers.policy import EigensolverPolicy
from socbec_dolfinx.sweeps.points import Points
from support import REFERENCE, example


def test_a_free_gas_follows_the_single_particle_polarisation():
    model = Model(k0=2, detuning=-2e-3, potential="0.5*(0.01*x)**2")
    rabi = np.linspace(0.5, 6.5, 7)
    table = socbec.sweep(Problem(model, Box([(-60, 60)])), {"model.rabi": rabi})
    assert_allclose(table["polarization"], np.sqrt(1 - (rabi / 8) ** 2), atol=5e-3)


def test_up_and_down_across_a_first_order_transition_agree_with_separate_solves():
    problem = Problem(
        Model(k0=2, beta=[[60, 50], [50, 60]], potential="0.5*x**2"), Box([(-9, 9)]), Discretization(accuracy=1e-8)
    )
    rabi = np.linspace(1, 5, 9)
    up, down = (socbec.sweep(problem, {"model.rabi": values}) for values in (rabi, rabi[::-1]))
    apart = [socbec.solve(replace(problem, model=replace(problem.model, rabi=value))) for value in rabi]
    assert (up["phase"][0], up["phase"][-1]) == ("stripe", "plane wave")
    assert any(len(result.minima) > 1 for result in apart), "with one minimum there is no hysteresis to test"
    assert_allclose(up["energy"], down["energy"][::-1], atol=1e-8, rtol=0)
    assert_allclose(up["energy"], [result.energy for result in apart], atol=1e-8, rtol=0)


def test_a_branch_found_late_is_carried_back(monkeypatch):
    # Two wells, of which the right one is the lower; only the last point has a start that finds it.
    def starts(context):
        return ["neighbour"] * len(context.neighbours) + ["given"]

    monkeypatch.setattr("socbec_dolfinx.ground_state.search.search.start_names", starts)
    text = '[model]\nbeta = -6\ndetuning = 9\npotential = "(x**2 - 9)**2/10 - 0.1*x"\n[constants]\nc = -3\n'
    text += '[domain]\nbox = [[-6, 6]]\n[initial]\nu2 = "exp(-(x - c)**2)"'
    problem = parse_problem(text, Path("wells.toml"))
    energies = socbec.sweep(problem, {"constants.c": [-3, -3.1, -3.2, 3]})["energy"]
    assert_allclose(energies, energies[-1], atol=1e-6)
    assert socbec.solve(problem).energy > energies[-1] + 0.2


def test_two_keys_a_failed_point_and_modes(tmp_path):
    vary = {"model.potential": ["0.5*x**2", "log(x)", "2*x**2"], "model.detuning": [20, 30]}
    table = socbec.sweep(Problem(Model(beta=5), Box([(-7, 7)])), vary, modes=2, output=tmp_path)
    assert table["status"].tolist() == [["converged"] * 2, ["failed"] * 2, ["converged"] * 2]
    assert_allclose(table["frequency_1"], [[1, 1], [np.nan] * 2, [2, 2]], atol=1e-5)
    assert_allclose(np.diff(table["eigenvalue"][0]), -5, atol=1e-6)
    with (tmp_path / "sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["model.detuning"] for row in rows] == ["20", "30"] * 3 and "finite" in rows[2]["message"]
    assert socbec.load(tmp_path / "point-0005.h5").energy == float(rows[5]["energy"])
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_spreadsheet_finds_no_formula_in_the_table(tmp_path):
    vary = {"model.potential": ["-0.05*x", "+x", "x", -0.5, "-2e-1", "=1+1", "@x"]}
    table = socbec.sweep(Problem(Model(rabi=9), Box([(0, 1)])), vary, output=tmp_path, plot=False)
    with (tmp_path / "sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["model.potential"] for row in rows] == ["'-0.05*x", "'+x", "x", "-0.5", "-2e-1", "'=1+1", "'@x"]
    assert table["model.potential"].tolist() == vary["model.potential"] and float(rows[3]["energy"]) < 0


def test_a_sweep_holds_the_states_of_one_row_at_most(monkeypatch):
    held, solve = [], Points._solve
    monkeypatch.setattr(Points, "_solve", lambda self, *rest: held.append(len(self._in_memory)) or solve(self, *rest))
    vary = {"model.detuning": [9, 10], "model.beta": list(range(12))}
    table = socbec.sweep(Problem(Model(), Box([(0, 1)])), vary, verify=False)
    assert max(held) == 2 and table["eigenvalue"][:, 0] == pytest.approx(np.pi**2 / 2 - np.array([4.5, 5]))


def test_a_point_whose_spectrum_fails_keeps_its_ground_state(monkeypatch, tmp_path):
    monkeypatch.setattr("socbec_dolfinx.solvers.symplectic.EIGENSOLVERS", EigensolverPolicy(bogoliubov_steps=1))
    (row,) = socbec.sweep(example("line"), {"model.rabi": [1.5]}, modes=2, output=tmp_path).rows
    assert (row["status"], row["verdict"]) == ("no spectrum", "minimum") and "did not converge" in row["message"]
    assert socbec.load(tmp_path / "point-0000.h5").energy == pytest.approx(REFERENCE["line"]["energy"], abs=1e-6)


@pytest.mark.slow
def test_a_sweep_follows_the_dipole_mode_through_the_transition_where_it_softens():
    table = socbec.sweep(example("soft_line"), {"model.rabi": [180, 195, 200, 205, 220]}, modes=2)
    assert set(table["status"]) == {"converged"} and 0 < table["frequency_1"].argmin() < 4


def test_the_dimension_may_change_from_point_to_point():
    boxes = [[[0, 1]], [[0, 1], [0, 1]], [[5, 7]]]
    table = socbec.sweep(Problem(Model(detuning=40), Box(boxes[0])), {"domain.box": boxes})
    assert_allclose(table["eigenvalue"], np.pi**2 / 2 * np.array([1, 2, 1 / 4]) - 20, atol=1e-6)
    assert table["domain.box"].tolist() == table.varied["domain.box"] == boxes


def test_python_functions_can_be_varied_stored_and_told_apart(tmp_path):
    def swept(*frequencies):
        traps = [lambda x, w=w: (w * x) ** 2 / 2 for w in frequencies]
        problem = Problem(Model(detuning=8), Box([(-7, 7)]))
        return socbec.sweep(problem, {"model.potential": traps}, output=tmp_path, resume=True, plot=False)

    first = swept(1, 2)
    assert_allclose(first["eigenvalue"], [-3.5, -3], atol=1e-6)
    assert swept(1, 2)["seconds"].tolist() == first["seconds"].tolist(), "the points were solved again"
    with pytest.raises(socbec.InputError, match="another problem"):
        swept(1, 3)


@pytest.mark.parametrize(
    "vary", [{}, {"model.omega": [1]}, {"model.rabi": []}, {"model.rabi": 3}, {"constants.depth": [1]}]
)
def test_a_sweep_with_nothing_to_vary_is_bad_input(vary):
    with pytest.raises(socbec.InputError):
        socbec.sweep(example("line"), vary)


def test_a_bare_scattering_length_keeps_its_unit():
    gas = socbec.Experiment(
        species="Rb87", density="100/um", trap_frequencies=["0 Hz", "1 kHz", "1 kHz"], scattering_lengths="100 a0"
    )
    table = socbec.sweep(Problem(gas), {"experiment.scattering_lengths": [50, 100]})
    assert table["energy"][1] == pytest.approx(2 * table["energy"][0])

"""A sweep of stationary states follows one branch, and says where that ends.

A uniform gas of two components on a short ring has only its polarization P to choose. It is stationary where
δ + ΩP/√(1 − P²) = cP, with c = β₁₂ − β₁₁. So it has a fold at δ^⅔ + Ω^⅔ = c^⅔, and for δ = 0 a pitchfork at Ω = c.
"""

import re
import signal
from dataclasses import replace

import numpy as np
import pytest
from oscillator_basis import soliton_frequency
from scipy import optimize

import socbec_dolfinx as socbec
from socbec_dolfinx.sweeps.files import SweepFolder
from support import assert_one_error, run

GAS = """
[model]
beta = [[1, 3], [3, 1]]
rabi = 1
[domain]
box = [[0, 1]]
periodic = ["x"]
[initial]
u1 = 1
u2 = -0.3
[solver]
target = "stationary"
"""
FOLD = (2 ** (2 / 3) - 1) ** 1.5


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "gas.toml").write_text(GAS)
    return path


def polarization(detuning, rabi=1):
    """That of the branch with the most atoms in the first component."""
    turning_point = np.sqrt(1 - (rabi / 2) ** (2 / 3))
    return optimize.brentq(lambda p: detuning + rabi * p / np.sqrt(1 - p**2) - 2 * p, turning_point, 1 - 1e-12)


def bracket(message):
    return [float(number) for number in re.findall(r"= ([\d.]+\d)", message)]


def test_a_metastable_branch_is_followed_to_its_fold(path):
    table = socbec.sweep(path, {"model.detuning": [-1, 0.2, 0.44, 0.7, 1]})
    assert table["polarization"][:3] == pytest.approx([polarization(d) for d in (-1, 0.2, 0.44)], abs=1e-6)
    assert list(table["status"]) == ["converged"] * 3 + ["branch ended"] * 2
    low, high = bracket(table["message"][3])
    assert low - 1e-4 <= FOLD <= high < low + 1e-3 and "fold" in table["message"][3]
    assert table["message"][4] == table["message"][3] and np.isnan(table["energy"][3:]).all()


def test_a_branch_that_merges_into_another_ends_there(path):
    table = socbec.sweep(path, {"model.rabi": [1, 1.9, 2.5]})
    assert table["polarization"][:2] == pytest.approx(np.sqrt(1 - np.array([1, 1.9]) ** 2 / 4), abs=1e-6)
    assert table["status"][2] == "branch ended" and bracket(table["message"][2]) == pytest.approx([2, 2], abs=5e-3)


def test_a_branch_that_passes_a_bifurcation_goes_on_with_a_warning(path):
    done = run("sweep", path, "--set", "initial.u2=-1", "--vary", "model.rabi=3,2.5,1.5", "--no-plot", cwd=path.parent)
    assert done.returncode == 0 and "from 0 to 1 since model.rabi = 2.5" in done.stderr
    assert "saddle" in done.stdout and "unstable_directions" in done.stdout


def test_two_keys_go_round_the_end_of_a_row(path):
    table = socbec.sweep(path, {"model.rabi": [1, 0.5], "model.detuning": [0, 0.7]})
    assert table["status"].tolist() == [["converged", "branch ended"], ["converged", "converged"]]
    assert table["polarization"][1, 1] == pytest.approx(polarization(0.7, 0.5), abs=1e-6)


def test_a_soliton_is_followed_over_a_long_step_and_past_an_invalid_point():
    """Without interactions it is the oscillator's first excited state."""
    model = socbec.Model(components=1, potential="x^2/2")
    start, solver = socbec.Initial("x*exp(-x^2)"), socbec.Solver(target="stationary")
    problem = socbec.Problem(model, socbec.Box([(-12, 12)]), initial=start, solver=solver)
    table = socbec.sweep(problem, {"model.beta": [0, "wrong", 10, 400]}, modes=1)
    assert list(table["status"]) == ["converged", "failed", "converged", "converged"]
    assert table["energy"][[0, 2]] == pytest.approx([0.75, 1.382687766], abs=1e-6)
    assert table["frequency_1"][2:] == pytest.approx([0.7921923, soliton_frequency(400)], abs=1e-5)
    assert table["unstable_directions"][[0, 2, 3]].tolist() == [2, 2, 2]
    by_start = socbec.sweep(problem, {"initial.u1": ["exp(-x^2)", "x*exp(-x^2)"]})
    assert by_start["energy"] == pytest.approx([0.25, 0.75], abs=1e-6)
    with pytest.raises(socbec.InputError, match="one target"):
        socbec.sweep(replace(problem, solver=socbec.Solver()), {"solver.target": ["ground state", "stationary"]})


def test_a_resumed_sweep_stays_on_its_branch(path, tmp_path, monkeypatch):
    """The start leads to the other branch at the last point."""

    def add(self, index, *arguments, add=SweepFolder.add):
        add(self, index, *arguments)
        if index == 1:
            signal.raise_signal(signal.SIGTERM)

    vary = {"model.detuning": [0, 0.2, 0.4, 0.7]}
    with monkeypatch.context() as patch, pytest.raises(socbec.Interrupted):
        patch.setattr(SweepFolder, "add", add)
        socbec.sweep(path, vary, output=tmp_path / "out", plot=False)
    table = socbec.sweep(path, vary, output=tmp_path / "out", resume=True)
    assert table["polarization"][2] == pytest.approx(polarization(0.4), abs=1e-6)
    assert table["status"][3] == "branch ended"


@pytest.mark.ranks
def test_two_ranks_follow_the_same_branch(path):
    done = run("sweep", path, "--vary", "model.detuning=0,0.4,0.7", "--no-plot", "--quiet", ranks=2, cwd=path.parent)
    assert_one_error(done, "1 of 3 points", "the branch ends", status=3)
    assert bracket(done.stderr) == pytest.approx([FOLD, FOLD], abs=1e-3)

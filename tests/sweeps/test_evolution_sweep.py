"""Sweeps of an evolution tabulate how each run ends."""

import csv
import signal
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import socbec_dolfinx as socbec
from socbec_dolfinx.evolution_sweeps import runs
from socbec_dolfinx.problem.files.reader import parse_problem
from support import EXAMPLES, assert_one_error, run

# All atoms begin in the second component, and a resonant pulse moves sin²(ΩT/2) of them to the first.
PULSE = """
[model]
detuning = 20
beta = 3
potential = "0.5*(w*x)**2"
[constants]
w = 1
Om = 2
unused = 1
[domain]
box = [[-6, 6]]
[evolution]
duration = 1
samples = 5
[evolution.model]
detuning = 0
rabi = "Om"
"""


def pulse(*overrides):
    return parse_problem(PULSE, Path("pulse.toml"), overrides)


def table_in(folder):
    with (folder / "sweep.csv").open() as file:
        return list(csv.DictReader(file))


def counted(monkeypatch, name):
    """Return a list that gets an entry for each call of this function by the runs."""
    calls, function = [], getattr(runs, name)
    monkeypatch.setattr(runs, name, lambda *given, **named: calls.append(1) or function(*given, **named))
    return calls


def test_tunnelling_follows_the_formula_of_landau_and_zener():
    # The bare energies part at the rate 2 k₀ F. The ends of the sweep are far from the gap, but not infinitely.
    k0, force, rabi = 6, 24, np.array([5, 10, 15])
    model = socbec.Model(k0=k0, detuning=20, potential="8*x**2")
    schedule = socbec.Schedule(duration=1, observable_accuracy=1e-2, walls=False, model={"potential": f"-{force}*x"})
    table = socbec.sweep_evolution(
        socbec.Problem(model, socbec.Box([(-3, 3)]), evolution=schedule), {"model.rabi": rabi}
    )
    assert isinstance(table, socbec.Sweep) and set(table["status"]) == {"converged"}
    assert_allclose(table["mass_2"], np.exp(-np.pi * rabi**2 / (4 * k0 * force)), atol=5e-3)


def test_the_command_tabulates_a_rabi_oscillation_and_goes_on_past_a_failed_point(tmp_path):
    (tmp_path / "pulse.toml").write_text(PULSE)
    done = run("evolve", "pulse.toml", "--vary", "evolution.duration=-1,0.5,1.5", cwd=tmp_path)
    assert done.returncode == 3 and "1 of 3 points fell short" in done.stderr and "mass_1" in done.stdout
    failed, *rows = table_in(folder := tmp_path / "results/pulse-evolution-sweep")
    columns = list(failed)
    assert (columns[0], columns[-2:]) == ("evolution.duration", ["status", "message"])
    assert (failed["status"], failed["mass_1"]) == ("failed", "") and "evolution.duration" in failed["message"]
    assert_allclose([float(row["mass_1"]) for row in rows], np.sin([0.5, 1.5]) ** 2, atol=1e-4)
    assert all(float(row["mass_1_error"]) < 1e-4 for row in rows)
    assert {path.name for path in folder.glob("[!.]*")} == {"sweep.csv", "sweep.png", "point-0001.h5", "point-0002.h5"}


def test_each_ground_state_is_found_once_and_every_run_ends_as_it_would_alone(monkeypatch):
    searches = counted(monkeypatch, "find_start")
    table = socbec.sweep_evolution(pulse(), {"constants.Om": [1, 3], "constants.w": [1, 1.5]})
    assert len(searches) == 2
    assert_allclose(table["mass_1"].T, [np.sin([0.5, 1.5]) ** 2] * 2, atol=1e-4)
    alone = socbec.evolve(pulse("constants.Om=3", "constants.w=1.5", "evolution.snapshots=0"))
    assert table["mean_square_x"][1, 1] == pytest.approx(alone.mean_square[-1][0], abs=1e-12)
    assert table["mass_1_error"][1, 1] == pytest.approx(alone.errors["masses"][-1][0], abs=1e-12)
    assert "share of the atoms: " in table.figure().axes[0].get_ylabel()


def test_the_picture_leaves_out_what_does_not_change_and_no_legend_covers_a_panel():
    figure = socbec.sweep_evolution(pulse(), {"constants.Om": [1, 3]}).figure()
    labels = [panel.get_ylabel() for panel in figure.axes]
    assert "share of the atoms" in labels and not {"centre", "r.m.s. size"} & set(labels)
    figure.draw_without_rendering()
    legends = [panel.get_legend().get_window_extent() for panel in figure.axes]
    assert not any(legend.overlaps(panel.bbox) for legend in legends for panel in figure.axes)


def test_an_interrupted_sweep_resumes_with_the_points_that_are_left(monkeypatch, tmp_path):
    vary, add = {"constants.Om": [1, 2, 3]}, runs.RunsFolder.add
    with monkeypatch.context() as patched, pytest.raises(socbec.Interrupted):
        patched.setattr(runs.RunsFolder, "add", lambda *given: add(*given) or signal.raise_signal(signal.SIGTERM))
        socbec.sweep_evolution(pulse(), vary, output=tmp_path, plot=False)
    assert len(table_in(tmp_path)) == 1
    made = counted(monkeypatch, "evolution_of")
    table = socbec.sweep_evolution(pulse(), vary, output=tmp_path, resume=True, plot=False)
    assert len(made) == 2 and len(table_in(tmp_path)) == 3
    assert_allclose(table["mass_1"], np.sin([0.5, 1, 1.5]) ** 2, atol=1e-4)
    with pytest.raises(socbec.InputError, match="another problem"):
        socbec.sweep_evolution(pulse("evolution.duration=2"), vary, output=tmp_path, resume=True)


def test_a_run_that_collapses_has_no_numbers():
    model = socbec.Model(components=1, potential="r**2/2")
    schedule = socbec.Schedule(duration=0.3, samples=5, observable_accuracy=0.05)
    problem = socbec.Problem(
        model, socbec.Box([(-5, 5)] * 2), solver=socbec.Solver(max_unknowns=20_000), evolution=schedule
    )
    table = socbec.sweep_evolution(problem, {"evolution.model.beta": [-60, 0]})
    assert table["status"].tolist() == ["collapse", "converged"]
    assert_allclose(table["mean_square_x"], [np.nan, 0.5], atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["--vary", "constants.Om=1:2:200", "--vary", "constants.w=1:2:200"], "40000 points"),
        (["--vary", "evolution.model.omega=1,2"], "omega"),
        (["--vary", "constants.unused=1,2"], "all runs would be the same"),
        (["--group-size", "2"], "--vary"),
    ],
)
def test_a_hopeless_sweep_is_refused_before_anything_runs(arguments, phrase, tmp_path):
    (tmp_path / "pulse.toml").write_text(PULSE)
    assert_one_error(run("evolve", "pulse.toml", *arguments, cwd=tmp_path), phrase)
    assert not (tmp_path / "results").exists()


def test_a_bare_duration_is_refused_where_it_would_lose_the_laboratorys_unit():
    problem = socbec.read_problem(EXAMPLES / "landau_zener.toml", ["evolution.duration=2*(1 ms)"])
    with pytest.raises(socbec.InputError, match="3 has no unit"):
        socbec.sweep_evolution(problem, {"evolution.duration": ["1 ms", 3]})


def test_a_problem_without_an_evolution_is_refused():
    with pytest.raises(socbec.InputError, match=r"Add \[evolution\]"):
        socbec.sweep_evolution(EXAMPLES / "line.toml", {"model.rabi": [1, 2]})


@pytest.mark.ranks
def test_two_groups_of_ranks_give_what_one_gives(tmp_path):
    (tmp_path / "pulse.toml").write_text(PULSE)
    done = run("evolve", tmp_path / "pulse.toml", "--vary", "constants.Om=1:3:3", "-o", tmp_path, "--no-plot", ranks=2)
    assert done.returncode == 0 and done.stdout.count("mass_1") == 1, done.stderr
    serial = socbec.sweep_evolution(pulse(), {"constants.Om": [1, 2, 3]})
    assert_allclose([float(row["mass_1"]) for row in table_in(tmp_path)], serial["mass_1"], atol=1e-12, rtol=0)

"""The folder of an evolution: what it holds, how a run resumes from it, and what is refused."""

import csv
import json
import shutil
import signal
import xml.etree.ElementTree as ET
from dataclasses import replace

import meshio
import numpy as np
import pytest
from PIL import Image
from pytest import approx

import socbec_dolfinx as socbec
from socbec_dolfinx.problem.files.writer import problem_text
from support import DATA, assert_one_error, kill, problem_file, run, started, wait_until

RAMP, X = problem_file("ramp"), np.linspace(-9, 9, 50)
FLIGHT = ["evolution.walls=false", "evolution.model.rabi=24*(t < 1)", "evolution.model.potential=x^2/2*(t < 1)"]


def flags(*settings):
    return [word for setting in settings for word in ("--set", setting)]


def written(folder):
    return json.loads((folder / "evolution.json").read_text())


def test_the_command_writes_tables_snapshots_and_pictures(tmp_path):
    done = run("evolve", RAMP, "-o", tmp_path, "--set", "evolution.snapshots=4")
    assert done.returncode == 0 and "error of the state" in done.stdout and "s left" in done.stderr, done.stderr
    keys, rows = written(tmp_path), list(csv.DictReader((tmp_path / "evolution.csv").open()))
    assert set(keys["seconds"]) == {"ground_state", "evolve", "output", "total"} and len(rows) == 101
    assert [float(row["centre_x"]) for row in rows] == np.ravel(keys["centre"]).tolist()
    series = {
        float(item.get("timestep")): item.get("file") for item in ET.parse(tmp_path / "evolution.pvd").iter("DataSet")
    }
    shown = meshio.read(tmp_path / series[6])
    assert list(series) == [0, 2, 4, 6] and np.trapezoid(shown.point_data["density"], shown.points[:, 0]) == approx(
        1, abs=1e-4
    )
    assert Image.open(tmp_path / "animation.gif").n_frames == 4 and not (tmp_path / "checkpoint.h5").exists()
    (tmp_path / "carpet.png").unlink()
    assert "carpet.png" in run("plot", tmp_path).stdout and (tmp_path / "frequencies.png").exists()
    again = socbec.load_evolution(tmp_path)
    assert run("export", tmp_path / "snapshot-0001.h5", "--grid", 9, "-o", tmp_path / "u.npz").returncode == 0
    assert np.load(tmp_path / "u.npz")["u"] == approx(again.grid(9, 1)["u"])
    assert (
        again.state(X) == approx(again.state(X, -1))
        and again.masses == keys["masses"]
        and "<table>" in again._repr_html_()
    )


@pytest.mark.parametrize("settings", [[], FLIGHT])
def test_the_final_state_starts_the_rest_of_the_run(settings, tmp_path):
    settings = [*(settings or ["evolution.model.rabi=10"]), "evolution.samples=2", "evolution.snapshots=3"]
    whole = socbec.evolve(problem := socbec.read_problem(RAMP, [*settings, "evolution.duration=2.4"]))
    socbec.evolve(replace(problem, evolution=replace(problem.evolution, duration=1.2))).save(tmp_path, plot=False)
    changes = {"rabi": 0, "potential": 0} if "walls" in settings[0] else {"rabi": 10}
    rest = replace(problem.evolution, duration=1.2, start="initial", model=changes)
    found = socbec.evolve(replace(problem, initial=socbec.Initial(file=tmp_path), evolution=rest))
    sampled = whole.grid(33)
    assert sampled["u"] == approx(whole.state(sampled["x"]), abs=1e-12)
    assert abs(found.state(X)) == approx(abs(whole.state(X)), abs=1e-4) and found.converged and not found.warnings


def test_a_stored_ground_state_starts_a_run(tmp_path):
    problem = socbec.read_problem(RAMP, ["evolution.duration=1"])
    socbec.solve(replace(problem, discretization=socbec.Discretization(accuracy=1e-12))).save(tmp_path, plot=False)
    stored = replace(
        problem, initial=socbec.Initial(file=tmp_path), evolution=replace(problem.evolution, start="initial")
    )
    assert socbec.evolve(stored).masses[-1] == approx(socbec.evolve(problem).masses[-1], abs=1e-5)


def test_an_evolution_leaves_the_folder_of_its_ground_state_alone(tmp_path):
    socbec.solve(RAMP, output=tmp_path, plot=False)
    with pytest.raises(socbec.InputError, match="--overwrite"):
        socbec.evolve(RAMP, output=tmp_path)
    assert socbec.load(tmp_path).converged


def interrupted(folder, settings, how, ranks=1):
    with started("evolve", RAMP, "-o", folder, "--no-plot", *flags(*settings), ranks=ranks) as process:
        wait_until(
            lambda: (folder / "snapshot-0003.h5").exists() and len(written(folder)["times"]) > (how is None), process
        )
        process.send_signal(how) if how else kill(process)
        return process.wait()


@pytest.mark.parametrize(
    ("settings", "how"),
    [
        (["evolution.steps=8000", "evolution.damping=0.01", "evolution.loss=0.02"], None),
        ([*FLIGHT, "evolution.accuracy=1e-7"], signal.SIGTERM),
    ],
)
def test_a_run_that_is_stopped_and_resumed_ends_at_the_same_state(settings, how, tmp_path):
    assert interrupted(tmp_path, settings, how) == (143 if how else -9)
    partial = socbec.load_evolution(tmp_path)
    assert partial.status == "unfinished" and 1 < len(partial.times) < 101
    done = run("evolve", RAMP, "-o", tmp_path, "--no-plot", "--resume", *flags(*settings))
    resumed, whole = socbec.load_evolution(tmp_path), socbec.evolve(socbec.read_problem(RAMP, settings))
    assert done.returncode == 0 and "resuming" in done.stderr and "finding" not in done.stderr
    assert resumed.state(X) == approx(whole.state(X), abs=1e-11) and resumed.energy == approx(whole.energy, abs=1e-10)


@pytest.mark.ranks
def test_a_run_resumes_on_other_ranks(tmp_path):
    settings = ["evolution.accuracy=1e-7"]
    interrupted(tmp_path, settings, signal.SIGTERM)
    assert run("evolve", RAMP, "-o", tmp_path, "--resume", *flags(*settings), ranks=2).returncode == 0
    assert socbec.load_evolution(tmp_path).state(X) == approx(
        socbec.evolve(socbec.read_problem(RAMP, settings)).state(X), abs=1e-9
    )


@pytest.mark.parametrize("formula", ["24 + sqrt(3 - t)", "24 + 0.01/(t - 3.0001)", "24 + sqrt(4 - t - exp(-x^2))"])
def test_a_field_that_stops_being_finite_keeps_what_came_before(formula, tmp_path):
    with pytest.raises(socbec.InputError, match=r"evolution.model.rabi: .*t = 3"):
        socbec.evolve(
            socbec.read_problem(RAMP, [f"evolution.model.rabi={formula}", "evolution.accuracy=1e-2"]), output=tmp_path
        )
    assert 2.6 < written(tmp_path)["times"][-1] <= 3 and (tmp_path / "snapshot-0008.h5").exists()


@pytest.mark.parametrize(
    ("setting", "phrase"),
    [
        ("evolution.duration=-1", "above zero"),
        ("model.rabi=sin(t)", "belongs in [evolution.model]"),
        ("evolution.model.components=3", "cannot change"),
        ("evolution.snapshots=1e12", "of the disk are free"),
    ],
)
def test_bad_input_exits_2(setting, phrase, tmp_path):
    assert_one_error(run("evolve", RAMP, "-o", tmp_path, "--quiet", "--set", setting), phrase)


@pytest.mark.parametrize(
    ("setting", "phrase"),
    [
        ("evolution.model.k0=t", "cannot depend on t"),
        ("evolution.model.beta=x*t", "varies in space"),
        ("evolution.model.detuning=y*t", "needs the coordinate y"),
        ("evolution.model.rotation=t", "needs the coordinate y"),
        ("evolution.model.omega=1", "unknown key"),
        ("evolution.experiment.rabi=1", r"write \[evolution.model\]"),
        ("evolution.imprint=[1, 2, 3]", "one for each"),
        ("evolution.start=initial", r"needs the table \[initial\]"),
        ("evolution.samples=1", "evolution.samples"),
    ],
)
def test_a_schedule_is_checked_when_it_is_read(setting, phrase):
    with pytest.raises(socbec.InputError, match=phrase):
        socbec.read_problem(RAMP, [setting])


def test_constants_reach_a_schedule_and_one_called_t_clashes_only_with_it(tmp_path):
    text = '[model]\nrabi = "2*t"\n[constants]\nt = 3\n[domain]\nbox = [[0, 1]]\n'
    (path := tmp_path / "problem.toml").write_text(text)
    assert socbec.read_problem(path).model.rabi == 6
    with pytest.raises(socbec.InputError, match="Rename the constant"):
        socbec.read_problem(path, ["evolution.duration=1"])
    path.write_text(
        text.replace("t = 3", "tau = 3").replace("2*t", "1") + '[evolution]\nduration = "2*tau"\nmodel.rabi = "t/tau"'
    )
    path.write_text(problem_text(socbec.read_problem(path, ["constants.tau=4"])))
    timeline = socbec.read_problem(path).timeline
    assert (timeline.duration, timeline.model(2).rabi) == (8, 0.5)


@pytest.mark.parametrize("name", ["format2/evolution", "format2/walled_evolution", "format3/evolution"])
def test_a_stored_evolution_of_each_format_opens_and_resumes(name, tmp_path):
    folder = shutil.copytree(DATA / name, tmp_path / "run")
    stored = socbec.load_evolution(folder)
    assert stored.status == "unfinished" and len(stored.times) > 1 and abs(stored.grid(9, 0)["u"]).max() > 0.1
    resumed = socbec.evolve(folder / "problem.toml", output=folder, resume=True, plot=False)
    afresh = socbec.evolve(folder / "problem.toml")
    assert resumed.converged and resumed.errors and abs(resumed.grid(9, 0)["u"]).max() > 0.1
    assert resumed.centre == [approx(row, abs=1e-3) for row in afresh.centre]
    assert abs(resumed.grid(9, -1)["u"]) == approx(abs(resumed.grid(9)["u"]))
    if name.startswith("format2"):  # its one run goes on, and a coarser pass checks it
        assert resumed.centre[: len(stored.times)] == stored.centre

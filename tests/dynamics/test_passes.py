"""The passes of an evolution: their errors, when they end, and what they leave when they are cut short."""

import csv
import json
import shutil
import signal
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Initial, Model, Problem, Schedule
from socbec_dolfinx.bases.plane_waves.splitting import Splitting
from socbec_dolfinx.dynamics import first_pass
from socbec_dolfinx.dynamics.adaptation import GridAdaptation
from socbec_dolfinx.dynamics.policy import PASSES
from socbec_dolfinx.dynamics.writer import EvolutionWriter
from socbec_dolfinx.problem.files.writer import problem_text
from socbec_dolfinx.problem.parsing.validation import flattened, leaves
from support import REFERENCE, evolved, problem_file, run

RAMP, X = problem_file("ramp"), np.linspace(-9, 9, 50)


def kicked(**schedule):
    """A cloud whose centre swings as sin t, beside an empty component."""
    model = Model(beta=20, potential="x^2/2", detuning=-3)
    return Problem(model, Box([(-10, 10)]), evolution=Schedule(duration=6, imprint="exp(1j*x)", samples=13, **schedule))


def test_every_observable_has_an_error_of_its_own_shape_in_the_files_and_the_picture(tmp_path):
    found = socbec.evolve(kicked(observable_accuracy=1e-2), output=tmp_path, plot=False)
    keys, rows = (
        json.loads((tmp_path / "evolution.json").read_text()),
        list(csv.DictReader((tmp_path / "evolution.csv").open())),
    )
    assert set(keys["errors"]) == {"energy", *found.observables} and None in keys["centres"][0]
    for key, errors in keys["errors"].items():
        assert leaves(errors, lambda entry: entry is None) == leaves(keys[key], lambda entry: entry is None), key
        assert all(error > 0 for error in flattened(errors) if error is not None)
    errors = np.ravel(found.errors["centre"])
    assert [float(row["centre_x_error"]) for row in rows] == errors.tolist() and rows[0]["centre_2_x_error"] == ""
    assert (abs(np.ravel(found.centre) - np.sin(found.times)) < errors).all()
    assert errors.max() / np.ptp(found.centre) <= found.observable_error <= 1e-2
    (panel,) = (axes for axes in socbec.load_evolution(tmp_path).figure().axes if axes.get_ylabel() == "centre")
    (band,) = panel.collections
    assert band.get_paths()[0].vertices[:, 1].max() == approx((np.ravel(found.centre) + errors).max(), abs=1e-12)


def test_the_accuracy_of_the_curves_alone_ends_the_run_sooner_and_with_the_states_both_must_hold():
    loose, both = (
        evolved("ramp", "evolution.observable_accuracy=0.03", *more) for more in ([], ["evolution.accuracy=1e-4"])
    )
    assert (
        loose.converged and loose.observable_error <= 0.03 and loose.state_error > 1e-4 and loose.points < both.points
    )
    assert both.converged and both.state_error <= 1e-4
    missed = abs(np.subtract(loose.masses[-1], REFERENCE["ramp"]["final"]["masses"]))
    assert (missed < loose.errors["masses"][-1]).all()


def test_an_accuracy_that_is_given_at_its_default_is_still_demanded_when_the_problem_is_read_again(tmp_path):
    assert Schedule(duration=1).accuracy == 1e-4 and "accuracy" not in problem_text(kicked(accuracy=1e-4))
    for given, demanded in (({}, None), ({"accuracy": 1e-4}, 1e-4)):
        (path := tmp_path / "problem.toml").write_text(problem_text(kicked(observable_accuracy=0.01, **given)))
        assert replace(socbec.read_problem(path).evolution, samples=3).state_accuracy == demanded


@pytest.mark.parametrize(
    ("schedule", "phrase"),
    [
        ({"observable_accuracy": 0.5}, "from 1e-10 to 0.1"),
        ({"observable_accuracy": 0.01, "steps": 9}, "either it or steps"),
    ],
)
def test_an_impossible_accuracy_of_the_curves_is_refused(schedule, phrase):
    with pytest.raises(socbec.InputError, match=f"evolution.observable_accuracy: .*{phrase}"):
        kicked(**schedule)


def test_fixed_steps_have_no_errors():
    found = socbec.evolve(kicked(steps=200))
    assert found.converged and (found.errors, found.observable_error, found.passes) == (None, None, 1)


def test_a_laboratory_dipole_oscillation_has_its_curves_to_one_per_cent():
    found, curves = evolved("dipole_3d"), REFERENCE["dipole_3d"]["curves"]
    assert found.converged and found.unknowns == np.prod(found.points)  # two components on a quarter of the points
    for mine, expected in (
        (np.array(found.centre)[:, 0], curves["centre_x"]),
        (np.array(found.masses), curves["masses"]),
        (np.array(found.momentum)[:, 0], curves["momentum_x"]),
    ):
        assert abs(mine - expected).max() < 0.01 * np.ptp(expected, axis=0).max()
    assert np.array(found.mean_square) == approx(np.array(curves["mean_square"]), rel=1e-3)


def during(monkeypatch, number, action):
    """Do something once the pass of this number is half way."""
    add = EvolutionWriter.add
    monkeypatch.setattr(first_pass, "PASSES", replace(PASSES, small_work=0))  # so that it begins with loose passes

    def watched(writer, progress, snapshots):
        add(writer, progress, snapshots)
        if progress.current.number == number and progress.current.time > 3:
            monkeypatch.setattr(EvolutionWriter, "add", add)
            action()

    monkeypatch.setattr(EvolutionWriter, "add", watched)


def test_ctrl_c_keeps_the_last_whole_pass_and_a_resumed_run_ends_as_one_that_was_not_stopped(tmp_path, monkeypatch):
    line = ["evolve", RAMP, "-o", tmp_path, "--set=evolution.snapshots=3"]
    during(monkeypatch, 3, lambda: signal.raise_signal(signal.SIGINT))
    done = run(*line)
    assert done.returncode == 130 and "the curves are good to" in done.stderr and "Ctrl-C keeps them" in done.stderr
    assert "will take about" in done.stderr
    kept, whole = socbec.load_evolution(tmp_path), evolved("ramp", "evolution.snapshots=3")
    assert (kept.status, kept.passes, len(kept.times)) == ("unfinished", 2, 101)
    assert (
        kept.state(X) == approx(kept.state(X, -1))
        and (abs(np.subtract(kept.centre, whole.centre)) < kept.errors["centre"]).all()
    )
    assert all((tmp_path / name).exists() for name in ("evolution.h5", "observables.png", "snapshot-0002.vtu"))
    assert run(*line, "--resume", "--no-plot").returncode == 0
    resumed = socbec.load_evolution(tmp_path)
    assert resumed.state(X, 1) == approx(whole.state(X, 1), abs=1e-10) and resumed.state_error == approx(
        whole.state_error, rel=1e-3
    )
    assert not [*tmp_path.glob("next-*"), *tmp_path.glob("checkpoint*"), *tmp_path.glob("*.png")]


@pytest.mark.parametrize("unknowns", [800, 1300])
def test_a_run_that_outgrows_its_limit_ends_with_the_last_whole_pass_and_an_honest_error(unknowns):
    found = evolved(
        "ramp",
        "evolution.accuracy=1e-9",
        f"solver.max_unknowns={unknowns}",
        "evolution.walls=false",
        "evolution.samples=2",
    )
    assert found.status == "accuracy not reached" and "solver.max_unknowns" in found.message and found.times[-1] == 6
    missed = abs(np.subtract(found.masses[-1], REFERENCE["ramp"]["final"]["masses"]))
    assert (missed < 1e-6 + np.array(found.errors["masses"][-1])).all() and 1e-9 < found.state_error < 1e-2


def test_a_disk_that_fills_up_ends_the_run_with_the_last_whole_pass(tmp_path, monkeypatch):
    during(monkeypatch, 3, lambda: monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000)))
    done = run("evolve", RAMP, "-o", tmp_path, "--no-plot")
    found = socbec.load_evolution(tmp_path)
    assert done.returncode == 3 and "pass 3 has no room" in found.message and "of the disk are free" in done.stderr
    assert found.passes == 2 and found.state(X) == approx(found.state(X, -1)) and not list(tmp_path.glob("next-*"))


def test_a_pass_that_blows_up_is_no_estimate(monkeypatch, capfd):
    def unstable(stepper, u, t, h, count, order, advance=Splitting.advance):
        """Many long steps in a row heat the gas, as a resonance does, which no single one shows."""
        values = advance(stepper, u, t, h, count, order).view(complex)
        values[::4] *= 1j if h > 0.02 and count > 2 else 1
        return u

    monkeypatch.setattr(Splitting, "advance", unstable)
    monkeypatch.setattr(GridAdaptation, "adapted", lambda *_: False)
    found = socbec.evolve(kicked(observable_accuracy=1e-2), progress=True)
    assert "has blown up" in capfd.readouterr().err
    assert found.converged and np.ravel(found.centre) == approx(np.sin(found.times), abs=0.02)


@pytest.mark.slow
def test_a_chaotic_flow_ends_by_itself_and_says_how_long_its_accuracy_holds():
    """Two uniform components that repel only themselves are a pendulum, which a shaken coupling makes chaotic."""
    schedule = Schedule(duration=30, start="initial", model={"rabi": "2 + 2*sin(3*t)"}, snapshots=0, accuracy=1e-2)
    model, ring = Model(beta=[[8, 0], [0, 8]]), Box([(0, 1)], True)
    found = socbec.evolve(Problem(model, ring, initial=Initial(1, 0.3), evolution=schedule))
    assert found.status == "accuracy not reached" and "unstable" in found.message and "holds up to" in found.message
    assert "mass_1" in found.message and 1 < found.accurate_until < 30 and len(found.times) == 101
    errors = np.array(found.errors["masses"])[:, 0]
    assert errors[3] < 1e-2 and errors[-1] > 0.3


def test_a_linear_problem_is_never_called_unstable():
    schedule = Schedule(duration=3, start="initial", snapshots=0, samples=3, accuracy=1e-3)
    ring, start = Box([(-5, 5)], True), Initial("abs(x) < 0.11")
    found = socbec.evolve(Problem(Model(components=1), ring, initial=start, evolution=schedule))
    assert not found.converged and "a jump or a kink" in found.message and "unstable" not in found.message

"""No work is lost: signals, kills, full disks, foreign files and old formats."""

import csv
import resource
import shutil
import signal
import subprocess
from dataclasses import replace

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import socbec_dolfinx as socbec
from socbec_dolfinx.bases.elements.first_basis import fixed_elements
from socbec_dolfinx.bases.machine import Machine
from support import (
    DATA,
    EXAMPLES,
    REFERENCE,
    assert_one_error,
    contents,
    example,
    paper_problem,
    result_json,
    run,
    solved,
    started,
    wait_until,
)

LINE, STRIPES = EXAMPLES / "line.toml", EXAMPLES / "trap_stripes.toml"


@pytest.mark.ranks
@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGINT, 1), (signal.SIGTERM, 1), (signal.SIGTERM, 2)])
def test_a_signal_saves_and_the_run_resumes(number, ranks, tmp_path):
    with started("solve", STRIPES, "-o", tmp_path, ranks=ranks) as process:
        assert any("start 1 of" in line for line in iter(process.stderr.readline, ""))
        process.send_signal(number)
        assert process.stderr.read().count("--resume") == 1
        assert process.wait() == 128 + number or ranks > 1
    assert (tmp_path / "checkpoint.h5").exists() and not (tmp_path / "result.json").exists()
    done = run("solve", STRIPES, "-o", tmp_path, "--resume", "--no-plot", ranks=3 - ranks)
    assert done.returncode == 0 and "afresh" not in done.stderr and not (tmp_path / "checkpoint.h5").exists()
    assert result_json(tmp_path)["energy"] == pytest.approx(solved("trap_stripes", accuracy=1e-6).energy, abs=1e-10)


@pytest.mark.ranks
@pytest.mark.slow
def test_stages_resume_after_sigkill_on_other_ranks_with_the_same_steps(tmp_path):
    from socbec_dolfinx.problem.files.writer import problem_text

    stages = socbec.Stage("A", energy_tolerance=1e-4), socbec.Stage("J", adaptive_steps=2, linear_solver="krylov")
    (tmp_path / "p.toml").write_text(problem_text(paper_problem(64, *stages)))
    with started("solve", "p.toml", "-o", "out", "--quiet", cwd=tmp_path) as process:
        wait_until((tmp_path / "out/checkpoint.h5").exists, process)
    done = run("solve", "p.toml", "-o", "out", "--resume", "--no-plot", ranks=2, cwd=tmp_path)
    result = result_json(tmp_path / "out")
    assert done.returncode == 0 and "resuming" in done.stderr.splitlines()[0]
    assert result["stages"][0]["iterations"] == 124 and result["energy"] == pytest.approx(38.21475859344, abs=1e-10)


@pytest.mark.parametrize("name", ["accuracy", "points", "elements", "fixed"])
def test_the_automatic_route_resumes_from_any_step(name, tmp_path):
    spaces = {
        "accuracy": {"accuracy": 1e-9},
        "points": {"points": 100},
        "elements": {"accuracy": 1e-9, "basis": "elements"},
        "fixed": {"cells": 400, "degree": 3},
    }
    problem = example("line", **spaces[name])
    steps = []
    expected = socbec.solve(problem, callback=steps.append)
    for stop in [1, len(steps) // 2, *range(len(steps) - 7, len(steps))]:
        interrupted(problem, tmp_path / str(stop), stop)
        result = socbec.solve(problem, output=tmp_path / str(stop), resume=True, plot=False)
        assert (result.verdict, result.warnings, result.cells) == ("minimum", [], expected.cells)
        assert result.energy == pytest.approx(expected.energy, abs=1e-10)


def interrupted(problem, folder, stop):
    count = iter(range(1, 10**6))
    with pytest.raises(socbec.Interrupted):
        socbec.solve(
            problem, callback=lambda _: next(count) == stop and signal.raise_signal(signal.SIGTERM), output=folder
        )


def test_plot_draws_an_interrupted_run_and_leaves_it_to_resume(tmp_path):
    interrupted(socbec.read_problem(LINE), tmp_path, 50)
    done = run("plot", tmp_path)
    assert done.returncode == 0 and "unfinished" in done.stderr and (tmp_path / "density.png").exists()
    done = run("solve", LINE, "-o", tmp_path, "--resume", "--no-plot")
    assert "resuming" in done.stderr.splitlines()[0] and not (tmp_path / "density.png").exists()


def test_with_no_checkpoint_resume_starts_afresh_and_says_so(tmp_path):
    done = run("solve", LINE, "-o", tmp_path, "--resume", "--no-plot", "--quiet")
    assert done.returncode == 0 and "afresh" in done.stderr


@pytest.mark.parametrize("moves", range(1, 9))
def test_a_kill_between_any_two_moves_leaves_a_folder_that_loads_and_resumes(moves, tmp_path):
    solved("line", accuracy=1e-6).save(tmp_path, plot=False)
    code = f"""
import os, signal, socbec_dolfinx as socbec
result, left, replace = socbec.load({str(tmp_path)!r}), iter(range({moves} - 1, -1, -1)), os.replace
result.seconds["total"] = 0
os.replace = lambda *paths: replace(*paths) if next(left) else os.kill(os.getpid(), signal.SIGKILL)
result.save({str(tmp_path)!r}, plot=False)"""
    assert run("-c", code, script=True).returncode == (-signal.SIGKILL if moves < 8 else 0)
    assert socbec.load(tmp_path).energy == result_json(tmp_path)["energy"]
    assert socbec.solve(example("line", accuracy=1e-6), output=tmp_path, resume=True, plot=False).converged
    assert not list(tmp_path.glob("*.bak")) and not list(tmp_path.glob(".socbec-partial*"))


@pytest.mark.ranks
def test_a_killed_sweep_resumes_on_other_ranks(tmp_path):
    arguments = ["sweep", LINE, "--vary", "model.rabi=1:4:31", "-o", tmp_path, "--no-plot"]
    with started(*arguments, "--quiet") as process:
        wait_until((tmp_path / "point-0001.h5").exists, process)
        process.terminate()
        assert (process.wait(), process.stderr.read().count("--resume")) == (143, 1)
    with started(*arguments, "--quiet", "--resume") as process:
        wait_until((tmp_path / "point-0004.h5").exists, process)
    assert 3 <= (tmp_path / "sweep.csv").read_text().count("minimum") < 31
    done = run(*arguments, "--resume", ranks=2)
    assert done.returncode == 0 and "point 2 of" not in done.stderr and "point 31 of" in done.stderr
    with (tmp_path / "sweep.csv").open() as file:
        energies = [float(row["energy"]) for row in csv.DictReader(file)]
    assert len(energies) == 31 and energies[5] == pytest.approx(REFERENCE["line"]["energy"], abs=1e-6)


def test_a_full_disk_leaves_the_earlier_result_whole(tmp_path):
    solved("line", accuracy=1e-6).save(tmp_path, plot=False)
    before = contents(tmp_path)
    other = solved("box10", cells=12, degree=8)  # its state is larger than its fields for ParaView
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(socbec.OutputError, match="cannot write"):
            other.save(tmp_path, overwrite=True, plot=False)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == before


def test_a_really_full_disk_gives_one_error(tmp_path):
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=400k", "tmpfs", tmp_path], capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root")
    try:
        solved("line", accuracy=1e-6).save(tmp_path, plot=False)
        before = contents(tmp_path)
        assert_one_error(run("solve", EXAMPLES / "box10.toml", "-o", tmp_path, "--overwrite", "--quiet"), "No space")
        assert contents(tmp_path) == before
    finally:
        subprocess.run(["umount", tmp_path], check=True)


def test_an_unwritable_folder_is_refused_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    for folder in (tmp_path / "file/below", "/proc/results"):
        done = run("solve", LINE, "-o", folder)
        assert_one_error(done, "cannot write")
        assert "residual" not in done.stderr


def test_another_problems_result_needs_overwrite_and_no_foreign_file_goes(tmp_path):
    first, second = solved("line", accuracy=1e-6), solved("line", accuracy=1e-4)
    first.save(tmp_path)
    first.save(tmp_path)
    with pytest.raises(socbec.InputError, match="another problem"):
        second.save(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "problem.toml").write_text("# edited")
    (tmp_path / "spin.png").write_text("my own picture")
    second.save(tmp_path, overwrite=True, plot=False)
    assert socbec.load(tmp_path).energy == second.energy and not (tmp_path / "density.png").exists()
    kept = [(tmp_path / name).read_text() for name in ("notes.txt", "problem.toml.1.bak", "spin.png")]
    assert kept == ["mine", "# edited", "my own picture"]


def test_a_sweep_or_a_lone_spectrum_is_not_cleared_away_unasked(tmp_path):
    socbec.sweep(LINE, {"model.rabi": [1, 2]}, output=tmp_path / "sweep", plot=False)
    point = socbec.load(tmp_path / "sweep/point-0001.h5")
    socbec.spectrum(solved("line", accuracy=1e-6), 1).save(tmp_path / "modes", plot=False)
    for folder in (tmp_path / "sweep", tmp_path / "modes"):
        before = contents(folder)
        with pytest.raises(socbec.InputError, match="another problem"):
            point.save(folder, plot=False)
        with pytest.raises(socbec.InputError, match="another problem"):
            socbec.sweep(LINE, {"model.rabi": [3]}, output=folder, plot=False)
        assert contents(folder) == before
    with pytest.raises(socbec.InputError, match="another problem"):
        socbec.spectrum(point, 1).save(tmp_path / "modes", plot=False)


def test_problems_with_other_python_functions_are_other_problems(tmp_path):
    def problem(stiffness):
        return socbec.Problem(socbec.Model(detuning=1, potential=lambda x: stiffness * x**2), socbec.Box([(-6, 6)]))

    socbec.solve(problem(1), output=tmp_path, plot=False)
    with pytest.raises(socbec.InputError, match="another problem"):
        socbec.solve(problem(2), output=tmp_path, plot=False)


@pytest.mark.parametrize("domain", [None, socbec.Disk(1.2)])
def test_a_stored_state_starts_a_run_on_another_mesh(domain, tmp_path):
    stored = solved("box10", accuracy=1e-6)
    stored.save(tmp_path, plot=False)
    problem = example("box10", cells=16, degree=4, cell="simplex")
    problem = replace(
        problem,
        domain=domain or problem.domain,
        discretization=socbec.Discretization(cells=16, degree=4, cell="simplex"),
    )
    result = socbec.solve(replace(problem, initial=socbec.Initial(file=tmp_path)))
    assert (result.start, result.verdict) == ("given", "minimum")
    # The disk cuts off the square's corners. A random start has twice this energy.
    assert result.initial_energy == pytest.approx(stored.energy, abs=0.5 if domain else 1e-4)


def spoil_a_value(path):
    with h5py.File(path, "r+") as file:
        file["state.values"][0, 1, 0] += 1e-9


def make_newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format"] = 99


@pytest.mark.parametrize(
    ("spoil", "phrase"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-500]), "damaged"),
        (lambda path: path.write_text("not HDF5"), "damaged"),
        (spoil_a_value, "damaged"),
        (lambda path: h5py.File(path, "w").close(), "not a result"),
        (make_newer, "Upgrade"),
    ],
)
def test_a_damaged_foreign_or_newer_state_is_refused_by_name(spoil, phrase, tmp_path):
    solved("line", accuracy=1e-6).save(tmp_path, plot=False)
    spoil(tmp_path / "state.h5")
    with pytest.raises(socbec.InputError, match=f"state.h5.*{phrase}"):
        socbec.solve(replace(example("line"), initial=socbec.Initial(file=tmp_path)))


def test_a_damaged_checkpoint_is_refused_by_name(tmp_path):
    (tmp_path / "checkpoint.h5").write_text("broken")
    assert_one_error(run("solve", LINE, "-o", tmp_path, "--resume"), "checkpoint.h5", "damaged")


def test_format_1_loads_for_ever(tmp_path):
    """The files in tests/data/format1 are never written again."""
    folder = shutil.copytree(DATA / "format1", tmp_path / "format1")
    result, reference = socbec.load(folder / "result"), REFERENCE["line"]
    assert result.energy == pytest.approx(reference["energy"], abs=1e-6) and result.verdict == "minimum"
    assert (result.basis, result.points) == ("elements", None)
    assert_allclose(socbec.spectrum(result, 2).frequencies, reference["frequencies"][:2], atol=2e-5)
    assert result.problem.model == example("line").model and result.history[-1].energy == result.energy
    x = np.linspace(-10, 10, 2001)
    assert_allclose(np.trapezoid(abs(result.state(x)) ** 2, x), reference["masses"], atol=1e-5)
    assert_allclose(socbec.load_spectrum(folder / "result").frequencies, reference["frequencies"][:2], atol=2e-5)
    assert socbec.load(folder / "disk").eigenvalue == pytest.approx(2.404825557695773**2 / 2 - 5, abs=1e-3)
    assert abs(socbec.load(folder / "disk").state([[0, 0]])[1, 0]) == pytest.approx(1.0868, abs=2e-3)
    resumed = socbec.solve(folder / "result/problem.toml", output=folder / "interrupted", resume=True, plot=False)
    assert resumed.warnings == [] and resumed.energy == pytest.approx(result.energy, abs=1e-6)


def test_a_mesh_and_a_sweep_of_format_1_load_for_ever(tmp_path):
    folder = shutil.copytree(DATA / "format1", tmp_path / "format1")
    assert socbec.spectrum(folder / "mesh", 1).frequencies == [pytest.approx(3 * np.pi**2 / 2, abs=1e-3)]
    with (folder / "sweep/sweep.csv").open() as file:
        (seconds,) = [float(row["seconds"]) for row in csv.DictReader(file)]
    problem = socbec.Problem(socbec.Model(), socbec.Box([(0, 1)]))
    table = socbec.sweep(problem, {"model.detuning": [40, 50.5]}, output=folder / "sweep", resume=True, plot=False)
    assert_allclose(table["eigenvalue"], np.pi**2 / 2 - table["model.detuning"] / 2, atol=1e-6)
    assert table["seconds"][0] == seconds, "the finished point was solved again"


def test_format_2_resumes_for_ever(tmp_path):
    """The files in tests/data/format2 are never written again."""
    folder = shutil.copytree(DATA / "format2", tmp_path / "format2")
    for name, overrides in (("searching", []), ("refining", ["discretization.accuracy=1e-9"])):
        result = socbec.solve(socbec.read_problem(LINE, overrides), output=folder / name, resume=True, plot=False)
        assert result.warnings == [] and result.energy == pytest.approx(REFERENCE["line"]["energy"], abs=1e-6)
    seconds = socbec.load(folder / "sweep/point-0000.h5").seconds["total"]
    table = socbec.sweep(LINE, {"model.rabi": [1, 1.5]}, output=folder / "sweep", resume=True, plot=False)
    assert table["seconds"][0] == seconds and table["energy"][1] == pytest.approx(result.energy, abs=1e-6)


def test_a_space_beyond_32_bit_indices_is_refused_whatever_the_memory():
    space = fixed_elements(example("box3d", cells=120, degree=8))
    assert "32-bit" in Machine(ranks=4096, bytes_per_rank=1e15).obstacle(space, 4)
    assert "GB" in Machine(ranks=1, bytes_per_rank=2e10).obstacle(
        fixed_elements(example("box3d", cells=40, degree=8)), 4
    )


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_state_loads_while_the_user_has_it_open(mode, tmp_path):
    solved("line", accuracy=1e-6).save(tmp_path, plot=False)
    with h5py.File(tmp_path / "state.h5", mode):
        assert socbec.load(tmp_path).energy == solved("line", accuracy=1e-6).energy

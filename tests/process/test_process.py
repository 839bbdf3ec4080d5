"""These tests watch the process around a run: its signals, environment, memory, communicators and compiler cache."""

import fcntl
import os
import pty
import resource
import signal
import subprocess
import termios

from mpi4py import MPI

import numpy as np
import pytest

import socbec_dolfinx as socbec
from socbec_dolfinx import memory
from socbec_dolfinx.bases.compiled.cache import cache_folder
from socbec_dolfinx.parallel import common_array
from socbec_dolfinx.problem.files.writer import problem_text
from support import (
    BIN,
    EXAMPLES,
    ROOT,
    assert_one_error,
    command,
    paper_problem,
    result_json,
    run,
    run_in_one_job,
    solved,
    started,
    wait_until,
)

LINE, STRIPES = EXAMPLES / "line.toml", EXAMPLES / "trap_stripes.toml"
STAGES = problem_text(paper_problem(6, socbec.Stage("CG", energy_tolerance=1e-8), socbec.Stage("J")))
# A group's memory.stat with 1000 bytes of its own, 2000 of shared memory and 3000 of cached files.
PAGE_LISTS = {"active_anon": 500, "inactive_anon": 2400, "unevictable": 100, "active_file": 1000, "inactive_file": 2000}
CGROUP_2 = {"anon": 1000, "shmem": 2000, "file": 5000} | PAGE_LISTS
CGROUP_1 = {f"total_{name}": size for name, size in ({"rss": 1000, "shmem": 2000, "cache": 5000} | PAGE_LISTS).items()}
NO_LOCKS = """import errno, fcntl, sys
def flock(*_): raise OSError(errno.ENOSYS, "no locks here")
fcntl.flock = flock
"""
MAIN = "from socbec_dolfinx.cli.main import main; sys.exit(main())"


def hang_ups(action):
    return {"preexec_fn": lambda: signal.signal(signal.SIGHUP, action)}


def wait_for_the_search(process):
    assert any("start 1 of" in line for line in iter(process.stderr.readline, ""))


def test_under_nohup_a_hang_up_changes_nothing(tmp_path):
    with started("solve", STRIPES, "-o", tmp_path, "--no-plot", **hang_ups(signal.SIG_IGN)) as process:
        wait_for_the_search(process)
        process.send_signal(signal.SIGHUP)
        assert "writing" in process.stderr.read() and process.wait() == 0


def test_a_terminal_that_closes_saves_the_run(tmp_path):
    def take_the_terminal():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        fcntl.ioctl(2, termios.TIOCSCTTY, 0)

    ours, theirs = pty.openpty()
    line = command("solve", EXAMPLES / "rubidium_3d.toml", "-o", tmp_path)
    options = {"env": os.environ | {"TERM": "xterm"}, "start_new_session": True, "preexec_fn": take_the_terminal}
    with subprocess.Popen(line, stdout=theirs, stderr=theirs, **options) as process:
        os.close(theirs)
        while b"best 2E" not in os.read(ours, 65536):
            pass
        os.close(ours)
    assert process.returncode == 128 + signal.SIGHUP and (tmp_path / "checkpoint.h5").exists()


def test_a_log_whose_reader_has_gone_does_not_end_the_run(tmp_path):
    line = command("solve", STRIPES, "-o", tmp_path, "--no-plot")
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        process.stdout.readline()
        process.stdout.close()
    assert process.returncode == 0 and result_json(tmp_path)["converged"]


def test_handlers_and_the_environment_are_left_as_they_were_found(tmp_path):
    (tmp_path / "p.toml").write_text(STAGES)
    code = """
import re, signal, subprocess
def found():
    masks = re.findall(r"Sig(?:Ign|Cgt):\\s*(\\w+)", open("/proc/self/status").read())
    return [int(mask, 16) % 2**31 for mask in masks], sorted(subprocess.check_output(["env", "-0"]).split(b"\\0"))
caught = []
signal.signal(signal.SIGTERM, lambda number, _: caught.append(number))
before = found()
import socbec_dolfinx as socbec
for output in (None, "out"):
    socbec.solve("p.toml", output=output, plot=False)
    assert found() == before
    signal.raise_signal(signal.SIGTERM)
assert len(caught) == 2"""
    environment = {name: value for name, value in os.environ.items() if name not in ("UCX_TLS", "PLAT")}
    done = run("-c", code, script=True, cwd=tmp_path, env=environment)
    assert done.returncode == 0, done.stderr


@pytest.mark.ranks
def test_the_signal_that_slurm_sends_to_the_batch_script_reaches_the_ranks_without_srun(tmp_path):
    script = ROOT / "docker/slurm.sbatch"
    assert "--signal=B:TERM" in script.read_text()
    (tmp_path / "env/bin").mkdir(parents=True)
    (tmp_path / "env/bin/activate").write_text(f'PATH="{BIN}:$PATH"')
    (srun := tmp_path / "srun").write_text('#!/bin/sh\ntouch srun-was-called\nkill "$PPID"\n')
    srun.chmod(0o755)
    job = {"JOB_ID": "1", "NODELIST": "localhost", "NNODES": "1", "NTASKS": "2", "TASKS_PER_NODE": "2"}
    slurm = {f"SLURM_{name}": value for name, value in job.items()}
    environment = os.environ | slurm | {"SOCBEC_ENV": "env", "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    options = {"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True, "cwd": tmp_path}
    with subprocess.Popen(["bash", script, EXAMPLES / "rubidium_3d.toml"], env=environment, **options) as process:
        wait_for_the_search(process)
        process.terminate()
        assert "--resume" in process.stderr.read()
    assert (tmp_path / "results/rubidium_3d/checkpoint.h5").exists() and not (tmp_path / "srun-was-called").exists()


@pytest.mark.ranks
@pytest.mark.slow
def test_a_sweep_needs_no_locks_and_no_large_pickles(tmp_path):
    # Open MPI's limit on a pickle is 2 GiB. A table's rows pass this one, and no state does.
    limit = """import pickle
from mpi4py import MPI
def dumps(*arguments):
    assert len(text := pickle.dumps(*arguments)) < 15_000, "too large a message"
    return text
MPI.pickle.__init__(dumps, pickle.loads)
"""
    sweep = ["sweep", LINE, "--vary", "model.rabi=1:4:40", "-o", tmp_path / "sweep", "--no-plot", "--quiet"]
    solve = ["solve", STRIPES, "-o", tmp_path / "one", "--quiet"]
    spectrum = ["spectrum", tmp_path / "one", "--modes", 1, "--quiet"]
    for commands in ([sweep, solve], [[*sweep, "--resume"], spectrum]):
        for done in run_in_one_job(*commands, ranks=2, prelude=limit + NO_LOCKS):
            assert done.returncode == 0, done.stderr
        assert len(list((tmp_path / "sweep").iterdir())) == 42  # with the table and one manifest


@pytest.mark.ranks
def test_runs_on_a_disk_give_their_communicators_back():
    code = """
from mpi4py import MPI
import socbec_dolfinx as socbec
def free():
    comms = []
    try:
        while len(comms) < 3000: comms.append(MPI.COMM_SELF.Dup())
    except MPI.Exception: pass
    return len([comm.Free() for comm in comms])
problem = socbec.Problem(socbec.Model(rabi=9), socbec.Disk(1), socbec.Discretization(cells=4, degree=3))
counts = []
for _ in range(3):
    socbec.sweep(problem, {"model.beta": [1, 2]}, group_size=2)
    socbec.solve(problem, comm=(own := MPI.COMM_WORLD.Dup()))
    own.Free()
    counts.append(free())
assert counts[1] == counts[2], counts"""
    done = run("-c", code, script=True, ranks=2)
    assert done.returncode == 0, done.stderr


@pytest.mark.ranks
def test_the_groups_of_a_sweep_share_their_nodes_memory():
    code = f"""
import psutil, types, socbec_dolfinx as socbec
psutil.virtual_memory = lambda: types.SimpleNamespace(available=1e9)
problem = socbec.read_problem({str(LINE)!r}, ["discretization.cells=100000000"])
print(socbec.sweep(problem, {{"model.rabi": [1, 2]}}).rows[0]["message"])"""
    assert "0.5 GB are free" in run("-c", code, script=True, ranks=2).stdout


@pytest.mark.parametrize(
    ("line", "folder", "limit", "statistics"),
    [
        ("0::/slurm/job/step", "", "memory.max", CGROUP_2),
        ("0::/slurm/job/step", "", "memory.high", CGROUP_2),
        ("4:cpu,memory:/slurm/job/step", "memory", "memory.limit_in_bytes", CGROUP_1),
    ],
)
def test_a_limit_on_a_group_above_counts_and_only_file_cache_is_free(
    line, folder, limit, statistics, tmp_path, monkeypatch
):
    job = tmp_path / folder / "slurm/job"
    (job / "step").mkdir(parents=True)
    (job / "step" / limit).write_text("max\n")
    (job / "memory.max").write_text("max\n")
    (job / limit).write_text("9000\n")
    (job / "memory.stat").write_text("".join(f"{name} {size}\n" for name, size in statistics.items()))
    (tmp_path / "cgroup").write_text(f"5:pids:/other\n{line}\n")
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    assert memory.free_bytes(2) == (9000 - 1000 - 2000) / 2


@pytest.mark.parametrize(("machine", "shares"), [("x86_64", True), ("aarch64", False), ("ppc64le", False)])
def test_ranks_share_memory_only_where_a_barrier_orders_it(machine, shares, monkeypatch):
    monkeypatch.setattr("platform.machine", lambda: machine)
    assert (common_array(8, np.dtype(float), MPI.COMM_SELF) is not None) == shares


def test_ulimit_is_heeded_by_solve_and_by_export(tmp_path):
    solved("box10", accuracy=1e-6).save(tmp_path / "stored", plot=False)
    limited = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_AS, (2 << 30,) * 2), "cwd": tmp_path}
    assert_one_error(
        run("solve", EXAMPLES / "box10.toml", "--set", "discretization.cells=700", **limited), "GB are free"
    )
    assert_one_error(run("export", "stored", "--grid", 6000, "-o", "u.npz", **limited), "GB are free")


def test_without_locks_jobs_share_an_empty_cache_and_survive_a_kill_while_compiling(tmp_path):
    (tmp_path / "p.toml").write_text(STAGES)

    def job(name):
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
        arguments = ["-c", NO_LOCKS + MAIN, "solve", "p.toml", "-o", name, "--no-plot", "--quiet"]
        return started(*arguments, script=True, cwd=tmp_path, env=environment)

    for pattern in ("kernel-*.part", "form-*.part/*.c"):
        with job("killed") as process:
            wait_until(lambda pattern=pattern: list((tmp_path / "socbec").glob(pattern)), process)
    with job("a") as first, job("b") as second:
        assert (first.wait(), second.wait()) == (0, 0), first.stderr.read() + second.stderr.read()
    assert result_json(tmp_path / "a")["energy"] == result_json(tmp_path / "b")["energy"]


def test_cc_is_obeyed_with_a_warm_cache(tmp_path):
    solved("line", accuracy=1e-6)
    done = run("solve", LINE, "-o", tmp_path, "--quiet", env=os.environ | {"CC": "no-such-compiler"})
    assert_one_error(done, "no-such-compiler", status=1)


@pytest.mark.parametrize("fault", ["noexec", "another user's", "open to all"])
def test_a_cache_that_cannot_be_trusted_or_run_gives_way_to_a_private_one(fault, tmp_path, monkeypatch):
    shared = tmp_path / "shared"
    (shared / "socbec").mkdir(parents=True)
    spoil = {
        "noexec": ["mount", "-t", "tmpfs", "-o", "noexec", "tmpfs", shared],
        "another user's": ["chown", "54321", shared / "socbec"],
        "open to all": ["chmod", "777", shared / "socbec"],
    }
    if subprocess.run(spoil[fault], capture_output=True).returncode:
        pytest.skip("this needs root")
    try:
        monkeypatch.setenv("XDG_CACHE_HOME", str(shared))
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
        assert cache_folder() == tmp_path / f"socbec-{os.geteuid()}" and cache_folder().stat().st_mode & 0o77 == 0
        if fault == "noexec":
            nowhere = os.environ | {"TMPDIR": str(shared)}
            assert_one_error(run("solve", LINE, "--quiet", cwd=tmp_path, env=nowhere), "noexec", status=1)
    finally:
        if fault == "noexec":
            subprocess.run(["umount", shared], check=True)

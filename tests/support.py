"""The tests share these examples with their reference values, small operators, and ways to run a command."""

import contextlib
import json
import os
import runpy
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest import mock

from mpi4py import MPI

import numpy as np
import psutil
import pytest
import scipy.linalg

import socbec_dolfinx as socbec
from benchmarks.harness import problem_file
from socbec_dolfinx.bases.elements.assembled import Assembled
from socbec_dolfinx.bases.elements.first_basis import fixed_elements
from socbec_dolfinx.bases.plane_waves.basis import PlaneWaveBasis
from socbec_dolfinx.bases.scales import estimate_scales
from socbec_dolfinx.bases.space import times_i
from socbec_dolfinx.cli.main import main
from socbec_dolfinx.problem.parsing.formula import Formula
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.terms.registry import functional_of

ROOT = Path(__file__).parents[1]
DATA, EXAMPLES, BIN = ROOT / "tests/data", ROOT / "socbec_dolfinx/examples", Path(sys.executable).parent
REFERENCE = json.loads((DATA / "reference.json").read_text())
PAPER_START = "(x**2 - 1)*(y**2 - 1)*exp(-0.5j*(x**2 + y**2))"
SQUARE = socbec.Box([(-1, 1), (-1, 1)])


def slow(*cases):
    """Mark cases of a parametrised test as slow, so that they run in the benchmark."""
    return [pytest.param(*(case if isinstance(case, tuple) else [case]), marks=pytest.mark.slow) for case in cases]


def example(name, **discretization):
    problem = socbec.read_problem(problem_file(name))
    return replace(problem, discretization=socbec.Discretization(**discretization))


@cache
def solved(name, **discretization):
    return socbec.solve(example(name, **discretization))


def paper_problem(cells, *stages, **solver):
    problem = example("box10", cells=cells, degree=2, cell="simplex")
    start = socbec.Initial(f"0.5*{PAPER_START}", PAPER_START)
    return replace(problem, initial=start, stages=stages, solver=socbec.Solver(**solver))


def operator_of(problem, comm=MPI.COMM_WORLD):
    scales = estimate_scales(problem.model, problem.domain)
    return fixed_elements(problem).operator(functional_of(problem.model), scales, comm)


def full_model(dimension):
    across = {"rashba": 0.7, "rotation": 0.4} if dimension > 1 else {}
    spin_orbit = dict(zip("xyz"[:dimension], [(0.3, -0.5, 0.2), (0.1, 0.6, -0.9), (0.8, 0.2, 0.4)], strict=False))
    fields = {"rabi": "2 + cos(3*x)", "detuning": "x*r", "potential": ["r**2", "sin(x)"]}
    return socbec.Model(k0=1.5, beta=[[7, 3], [3, 5]], spin_orbit=spin_orbit, **fields, **across)


def wave_operator(model, bounds, points, comm=MPI.COMM_WORLD):
    scales = estimate_scales(model, socbec.Box(bounds))
    return PlaneWaveBasis(bounds, points, model.components).operator(functional_of(model), scales, comm)


def point_of(result):
    operator = operator_of(result.problem)
    return Point.of_function(operator, result.details.function)


def random_state(operator, seed=0):
    return Point.through(operator, np.random.default_rng(seed).normal(size=operator.space.size))


def dense(matrix):
    return matrix.convert("dense").getDenseArray().copy()


def dense_forms(point):
    """E'' − λM, M and the matrix of multiplying by i, from the UFL forms."""
    operator = point.operator
    assembled = Assembled(operator.space, operator.terms, operator.interactions, operator.density_terms)
    shifted = dense(assembled.hessian_matrix(point.u, point.eigenvalue))
    mass = dense(assembled.hessian_matrix(point.u, point.eigenvalue - 1)) - shifted
    return shifted, mass, np.transpose([times_i(unit) for unit in np.eye(len(mass))])


def dense_tangent_gaps(point):
    shifted, mass, _ = dense_forms(point)
    tangent = scipy.linalg.null_space((mass @ point.u)[None])
    return scipy.linalg.eigvalsh(tangent.T @ shifted @ tangent, tangent.T @ mass @ tangent)


def command(*arguments, ranks=1, script=False):
    program = [sys.executable] if script else [sys.executable, "-m", "socbec_dolfinx"]
    return [*([str(BIN / "mpirun"), "-n", str(ranks)] if ranks > 1 else []), *program, *map(str, arguments)]


def run(*arguments, ranks=1, script=False, process=False, timeout=100, cwd=".", **options):
    """Run `socbec`, or Python if `script` is true, and return its status and output as a `CompletedProcess`.

    A new interpreter spends a second or two on imports, so the run stays in this one if it can. It gets a process of
    its own for several ranks, PETSc's options, Python's own options such as -c, any of the `options` of
    `subprocess.run`, or if `process` asks for one.
    """
    words = list(map(str, arguments))
    if process or ranks > 1 or options or "--" in words or (script and words[0].startswith("-")):
        line = command(*words, ranks=ranks, script=script)
        options |= {"cwd": cwd, "timeout": timeout, "stdin": subprocess.DEVNULL}
        return subprocess.run(line, capture_output=True, text=True, **options)
    with contextlib.chdir(cwd), captured("stdout", 1) as stdout, captured("stderr", 2) as stderr:
        status = exit_status(words, script)
    return subprocess.CompletedProcess(words, status, *stdout, *stderr)


def exit_status(words, script):
    """Run a command or a script here. An exception that would end a process with a traceback fails the test."""
    try:
        if not script:
            return main(words)
        with mock.patch.object(sys, "argv", words):
            runpy.run_path(words[0], run_name="__main__")
    except SystemExit as stop:
        return stop.code or 0
    return 0


@contextlib.contextmanager
def captured(name, descriptor):
    """Yield a list that gets, when the block ends, all that Python and the C libraries wrote to a standard stream."""
    text, original = [], os.dup(descriptor)
    with tempfile.TemporaryFile("a+", buffering=1, encoding="utf-8") as file:
        os.dup2(file.fileno(), descriptor)
        try:
            with mock.patch.object(sys, name, file):
                yield text
        finally:
            os.dup2(original, descriptor)
            os.close(original)
        file.seek(0)
        text.append(file.read())


def run_in_one_job(*commands, ranks, prelude=""):
    """Run several `socbec` commands in turn under one `mpirun`, after the Python code in `prelude`.

    Return a `CompletedProcess` for each, with the output of all ranks and the status on which they must agree.
    """
    lines = [list(map(str, arguments)) for arguments in commands]
    code = f"""{prelude}
import json, support
from mpi4py import MPI
outcomes = [MPI.COMM_WORLD.gather(vars(support.run(*line))) for line in {lines!r}]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(outcomes))"""
    job = run("-c", code, script=True, ranks=ranks, env=os.environ | {"PYTHONPATH": f"{ROOT}:{ROOT}/tests"})
    assert job.returncode == 0, job.stderr
    finished = []
    for line, by_rank in zip(lines, json.loads(job.stdout), strict=True):
        (status,) = {outcome["returncode"] for outcome in by_rank}
        stdout, stderr = ("".join(outcome[stream] for outcome in by_rank) for stream in ("stdout", "stderr"))
        finished.append(subprocess.CompletedProcess(line, status, stdout, stderr))
    return finished


@contextlib.contextmanager
def started(*arguments, ranks=1, script=False, **options):
    line = command(*arguments, ranks=ranks, script=script)
    with subprocess.Popen(
        line, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options
    ) as process:
        try:
            yield process
        finally:
            kill(process)


def kill(process):
    """It and its ranks, with no chance to tidy up."""
    if process.poll() is None:
        for victim in [*psutil.Process(process.pid).children(recursive=True), process]:
            with contextlib.suppress(psutil.NoSuchProcess):
                victim.kill()


def wait_until(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline, "the run ended before it could be stopped"
        time.sleep(0.01)


def result_json(folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return json.loads((folder / "result.json").read_text(), parse_constant=refuse)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def assert_one_error(done, *phrases, status=2):
    assert done.returncode == status, done.stderr
    assert done.stderr.count("socbec: ") == 1 and "Traceback" not in done.stderr, done.stderr
    assert all(phrase in done.stderr for phrase in phrases), done.stderr


def switched_off(term):
    """Return a linear term at zero. A field stays a field, so that its UFL form is the one already compiled."""
    field = Formula("0*y" if term.momentum == 0 else "0*x")
    return replace(term, coefficient=field if term.constant is None else 0.0)


def evolved(name, *settings):
    return socbec.evolve(socbec.read_problem(problem_file(name), settings))


def distance(u, v):
    """Of two states at the same points, each normalised, at the phase that makes it least."""
    u, v = u / np.linalg.norm(u), v / np.linalg.norm(v)
    return np.linalg.norm(u - v * np.exp(1j * np.angle(np.vdot(v, u))))


def dense_wave_hessian(result):
    """The gaps of E'' − λ on the tangent space of the result's whole grid, by LAPACK. The first is the phase mode's."""
    operator = wave_operator(result.problem.model, result.problem.domain.bounds, tuple(result.points))
    point = Point.of_function(operator, result.details.function)
    for _ in range(3):  # the elements have changed the state a little
        matrix = np.array([operator.hessian(point.u, unit, point.shifts) for unit in np.eye(operator.space.size)])
        tangent = scipy.linalg.null_space(point.u[None])
        gaps, modes = np.linalg.eigh(tangent.T @ matrix @ tangent)
        if point.residual_norm < 1e-7:
            break
        step = (tangent @ modes)[:, gaps > 1e-3]
        point = Point.through(operator, point.u - step @ (point.residual @ step / gaps[gaps > 1e-3]))
    return gaps

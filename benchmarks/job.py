"""One measurement in a process of its own, so that its peak memory is its own.

python -m benchmarks.job '{"task": "solve", "example": "box10", "settings": ["solver.starts=1"]}'
"""

import io
import json
import re
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np

import socbec_dolfinx as socbec
from benchmarks import extended, fourier, split_step
from benchmarks.harness import PROBLEMS, REFERENCE, problem_file
from benchmarks.spectral import Spectral
from socbec_dolfinx.bases.elements.first_basis import fixed_elements
from socbec_dolfinx.bases.operator import Operator
from socbec_dolfinx.bases.plane_waves.basis import PlaneWaveBasis
from socbec_dolfinx.bases.scales import estimate_scales
from socbec_dolfinx.problem.files.tabulating import with_values
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.terms.registry import functional_of

type Figures = dict[str, Any]


def timed[T](work: Callable[[], T]) -> tuple[T, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def operator_of(problem: socbec.Problem) -> Operator:
    scales = estimate_scales(problem.model, problem.domain)
    points = problem.discretization.points
    basis = PlaneWaveBasis(problem.domain.bounds, points, scales.components) if points else fixed_elements(problem)
    return basis.operator(functional_of(problem.model), scales, MPI.COMM_WORLD)


def solve(problem: socbec.Problem, verify: bool = True) -> Figures:
    return _figures(*timed(lambda: socbec.solve(problem, verify=verify)))


def _figures(result: socbec.Result, seconds: float) -> Figures:
    keys = ("energy", "energy_error", "eigenvalue", "hessian_eigenvalues", "unknowns", "points", "verdict", "converged")
    figures = {"seconds": seconds, "parts": result.seconds, "steps": len(result.history)}
    return figures | {key: getattr(result, key) for key in keys}


def recipe(problem: socbec.Problem) -> Figures:
    stages = socbec.Stage("A", energy_tolerance=1e-4), socbec.Stage("J", adaptive_steps=2)
    return solve(replace(problem, stages=stages), verify=False)


def spectral(problem: socbec.Problem, modes: list[int]) -> Figures:
    energy, seconds = timed(lambda: Spectral(problem, tuple(modes)).ground_state_energy())
    return {"seconds": seconds, "energy": energy}


def trap(problem: socbec.Problem, verify: bool = True) -> Figures:
    """As `socbec solve --no-plot`, with the result's own count of the seconds."""
    with tempfile.TemporaryDirectory() as folder:
        result = socbec.solve(problem, verify=verify, output=MPI.COMM_WORLD.bcast(folder), plot=False)
        MPI.COMM_WORLD.barrier()
    return _figures(result, result.seconds["total"])


def pictures(problem: socbec.Problem) -> Figures:
    """The seconds that saving takes with pictures, less those without."""
    result = socbec.solve(problem)
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        without, with_them = timed(lambda: result.save(first, plot=False))[1], timed(lambda: result.save(second))[1]
    return {"seconds": with_them - without, "solve": result.seconds["total"] + without}


def plane_waves(problem: socbec.Problem) -> Figures:
    return fourier.ground_state(PROBLEMS / f"{problem.name}.toml", **REFERENCE[problem.name]["baseline"])


def dipolar_baseline(problem: socbec.Problem) -> Figures:
    return extended.ground_state(**REFERENCE[problem.name]["baseline"])


def evolution(problem: socbec.Problem) -> Figures:
    found = socbec.evolve(problem)
    final = REFERENCE[problem.name].get("final", {})
    misses = [abs(np.subtract(getattr(found, key)[-1], value)).max() for key, value in final.items()]
    figures = {key: getattr(found, key) for key in ("state_error", "points", "steps", "converged")}
    return figures | {"seconds": found.seconds["evolve"], "missed": max(misses, default=None)}


def curves(problem: socbec.Problem) -> Figures:
    """As `socbec evolve --no-plot`, with the lines of its progress as pairs of their time and their text."""
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(io.StringIO()) as log:
        found = socbec.evolve(problem, output=MPI.COMM_WORLD.bcast(folder), plot=False, progress=True)
        MPI.COMM_WORLD.barrier()
    keys = ("status", "message", "passes", "points", "steps", "state_error", "observable_error", "errors")
    figures = {key: getattr(found, key) for key in (*keys, "masses", "centres", "mean_square")}
    lines = [(float(seconds), text) for seconds, text in re.findall(r"([\d.]+) s  (.*)", log.getvalue())]
    figures |= {"centre_x": [row[0] for row in found.centre], "progress": lines}
    return figures | {"seconds": found.seconds["evolve"], "parts": found.seconds}


def baseline_curves(problem: socbec.Problem) -> Figures:
    return split_step.race(PROBLEMS / f"{problem.name}.toml", **REFERENCE[problem.name]["baseline"])


def state_error(problem: socbec.Problem) -> Figures:
    """Of fixed points and steps, against half as many points again and four times the steps."""
    assert problem.evolution and problem.evolution.steps and problem.discretization.points
    points = [3 * count // 2 for count in problem.discretization.points]
    finer = with_values(problem, {"discretization.points": points, "evolution.steps": 4 * problem.evolution.steps})
    runs = map(socbec.evolve, (problem, finer))
    axes = [np.linspace(low, high, 41 if problem.domain.dimension == 3 else 201) for low, high in problem.domain.bounds]
    samples = [run.details.last.envelope.on_lattice(axes) for run in runs]
    u, v = (values / np.linalg.norm(values) for values in samples)
    return {"seconds": 0, "error": np.linalg.norm(u - v * np.exp(1j * np.angle(np.vdot(v, u))))}


def baseline_evolution(problem: socbec.Problem) -> Figures:
    return fourier.evolution(PROBLEMS / f"{problem.name}.toml", **REFERENCE[problem.name]["baseline"])


def factorisation(problem: socbec.Problem) -> Figures:
    """Of E'' − σM at the ground state, without its assembly."""
    from socbec_dolfinx.bases.elements.assembled import Assembled
    from socbec_dolfinx.solvers.woodbury import factorised

    operator = operator_of(problem)
    cheap = socbec.solve(socbec.Problem(problem.model, problem.domain), verify=False)
    point = Point.of_function(operator, cheap.details.function)
    matrix = Assembled(operator.space, operator.terms, operator.interactions).hessian_matrix(
        point.u, point.eigenvalue - 0.01
    )
    return {"seconds": timed(lambda: factorised(matrix))[1]}


def spectrum(problem: socbec.Problem, probes: Sequence[str] = ()) -> Figures:
    result = socbec.solve(problem)
    found, seconds = timed(lambda: socbec.spectrum(result, 6, probes=probes))
    return {
        "seconds": seconds,
        "ground": result.seconds["total"],
        "error": max(found.errors),
        "converged": found.converged,
        "frequencies": found.frequencies,
    }


def sweep(problem: socbec.Problem, key: str, values: list[float], apart: bool = False) -> Figures:
    if apart:
        energies, seconds = timed(lambda: [socbec.solve(with_values(problem, {key: v})).energy for v in values])
    else:
        energies, seconds = timed(lambda: socbec.sweep(problem, {key: values})["energy"].tolist())
    return {"seconds": seconds, "energies": energies}


def product(problem: socbec.Problem) -> Figures:
    operator = operator_of(problem)
    u, v = np.random.default_rng(0).random((2, operator.space.size))
    return {"seconds": min(timed(lambda: operator.hessian(u, v))[1] for _ in range(200))}


def kernel(problem: socbec.Problem) -> Figures:
    """The rate of E''(u)v and of a large matrix product. The count is of the operations that the kernel does."""
    operator = operator_of(problem)
    square = np.ones((2000, 2000))
    space, d = operator.space, problem.domain.dimension
    u, v = np.random.default_rng(0).random((2, space.size))
    n, q = space.degree + 1, 2 * space.degree + 1

    def transform(start: int, end: int) -> float:  # along one axis; the mirror symmetry halves the products
        return (end + 1) // 2 * (2 * start - 2) + start - 1 + end

    full = sum(transform(n, q) * n ** (d - 1 - k) * q**k for k in range(d))
    back = sum(transform(q, n) * n ** (d - 1 - k) * q**k for k in range(d))
    linear = 4 * d * transform(n, n) * n ** (d - 1)
    pointwise = 17 * q**d + (4 * d * d + 19) * n**d
    operations = 4 * len(space.cells) * (2 * full + back + linear + pointwise)
    seconds = min(timed(lambda: operator.hessian(u, v))[1] for _ in range(7))
    reference = 2 * 2000**3 / min(timed(lambda: square @ square)[1] for _ in range(3))
    preconditioner = min(timed(lambda: operator.precondition(v))[1] for _ in range(7))
    rates = {"rate": operations / seconds, "reference": reference}
    return rates | {"seconds": seconds, "preconditioner": preconditioner, "unknowns": space.unknowns}


def main(task: str, example: str, settings: list[str], warm: list[str] | None, repeat: int, **options: Any) -> None:
    """`warm` are further settings for an untimed run first, which loads the libraries and fills the compiler cache."""
    work = globals()[task]
    path = problem_file(example)
    if warm is not None:
        work(socbec.read_problem(path, settings + warm), **options)
    runs = [work(socbec.read_problem(path, settings), **options) for _ in range(repeat)]
    figures = sorted(runs, key=lambda run: run["seconds"])[repeat // 2]
    figures["bytes"] = MPI.COMM_WORLD.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))

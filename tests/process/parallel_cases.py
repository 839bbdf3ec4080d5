"""Solves a set of small problems on the ranks that it is started with, and prints their numbers as JSON."""

import json
import sys
from dataclasses import replace

from mpi4py import MPI

import numpy as np

import socbec_dolfinx as socbec
from socbec_dolfinx import Discretization, Mesh, Problem, Stage
from socbec_dolfinx.bases.elements.grid import BoxGrid
from socbec_dolfinx.bases.plane_waves import space as wave_space
from support import DATA, example, full_model, operator_of, paper_problem, wave_operator

UNEVEN = ("idle ranks", "plane waves", "tube", "disk")


def cases():
    line, box = BoxGrid(((-10, 10),), (20,), "interval"), example("box10")
    one_cell = Mesh([[-1, -1], [1, -1], [-1, 1], [1, 1]], [[0, 1, 2, 3]], "quadrilateral")
    stages = [Stage("A", degree=1, energy_tolerance=1e-2), Stage("CG", energy_tolerance=1e-7), Stage("J")]
    trap = socbec.Model(k0=1, rabi="3 + x", detuning=1, beta=5, potential="r**2")
    tube, ring = replace(trap, rabi=3, potential="y^2 + cos(pi*x)"), socbec.Box([(0, 2), (-5, 5)], "x")
    return {
        "accuracy": box,
        "stages": paper_problem(8, *stages),
        "idle ranks": example("box10", cells=(1, 2), degree=9),
        "idle ranks in stages": replace(
            paper_problem(8, stages[1], stages[2]),
            discretization=Discretization(cells=(1, 3), degree=2, cell="simplex"),
        ),
        "idle ranks on a mesh": Problem(box.model, one_cell, Discretization(degree=8)),
        "3D": Problem(trap, socbec.Box([(-2, 2)] * 3), Discretization(cells=(3, 2, 2), degree=3)),
        "plane waves": Problem(replace(trap, rotation=0.3, rashba=0.4), socbec.Box([(-5, 5)] * 2)),
        "plane waves in 1D": example("line"),
        "plane waves in 3D": Problem(trap, socbec.Box([(-4, 4)] * 3), Discretization(points=(16, 13, 14))),
        "plane waves in sectors": Problem(
            socbec.Model(components=1, beta=200, potential="100*(x^2 + y^2) + z^2/2"),
            socbec.Box([(-1.3, 1.3), (-1.3, 1.3), (-17, 17)]),
            Discretization(points=(10, 12, 38)),
        ),
        "plane waves in a fast rotation": Problem(
            socbec.Model(components=1, beta=3, rotation=2, potential="2*(x^2 + y^2) + 0.05*(x^4 + 2*y^4) + x + 8*z^2"),
            socbec.Box([(-6, 6), (-5, 5), (-2, 2)]),
            Discretization(points=(20, 18, 6)),
        ),
        "plane waves with dipoles": Problem(
            socbec.Model(components=1, beta=20, dipolar=12, dipole_axis=[1, 0, 2], potential="r^2"),
            socbec.Box([(-4.5, 4.5)] * 3),
            Discretization(points=(15, 16, 14)),
        ),
        "scalar": Problem(
            socbec.Model(components=1, beta=5, rotation=0.2, potential="r^2"),
            socbec.Disk(2),
            Discretization(cells=2, degree=2),
        ),
        "held spin 1": replace(
            example("spin1_magnetised"), model=replace(example("spin1_magnetised").model, rabi="exp(2j*x)")
        ),
        "tube": Problem(tube, ring),
        "tube on elements": Problem(tube, ring, Discretization(cells=(3, 4), degree=5)),
        "disk": Problem(trap, socbec.Disk(2), Discretization(cells=4, degree=3)),
        "Gmsh": Problem(trap, Mesh.read(DATA / "meshes/sector_41_binary.msh"), Discretization(degree=3)),
        "3D mesh": Problem(trap, Mesh.read(DATA / "meshes/sector_hexahedra.msh"), Discretization(degree=2)),
        "1D mesh": Problem(
            example("line").model,
            Mesh(line.points, line.connectivity(np.arange(20)), "interval"),
            Discretization(degree=5),
        ),
    }


def noisy_curves():
    """Of one run whose grid the ranks share, and of a mean over runs that they share out. Both are unstable."""
    model = socbec.Model(components=3, beta=30, spin_exchange=-10, quadratic_zeeman=20, potential="x^2/2")
    quench = {"quadratic_zeeman": 0}
    schedule = socbec.Schedule(duration=2.5, samples=3, snapshots=1, model=quench, noise=1e-5, seed=7, accuracy=1e-3)
    problem = Problem(model, socbec.Box([(-10, 10)]), evolution=schedule, solver=socbec.Solver(starts=3))
    one, mean = (socbec.evolve(replace(problem, evolution=replace(schedule, runs=runs))) for runs in (1, 5))
    assert one.converged and mean.converged and one.masses[-1][0] > 100 * one.masses[0][0]
    return [
        *one.masses[-1],
        *one.centre[-1],
        *mean.masses[-1],
        *mean.spreads["masses"][-1],
        *abs(mean.state([1])[:, 0]),
    ]


def numbers(result):
    found = {key: getattr(result, key) for key in ("energy", "verdict", "unknowns", "hessian_eigenvalues")}
    return found | {"peak": max(result.peak_densities), "size": result.rms_sizes[-1][-1]}


def preconditioned(name, cells):
    """A wrong preconditioner would only slow a solve down, and misjudge its residual."""
    operator = operator_of(example(name, cells=cells, degree=2))
    load, other = (
        operator.space.interpolate(lambda x, k=k: np.exp(1j * k * (x**2).sum(1, keepdims=True) + x[:, :1]) * [1, 2j])
        for k in (3, 4)
    )
    return operator.dot(other, operator.precondition(load))


if __name__ == "__main__":
    # Ranks that share a core wait by spinning, so three take only the cases in which an uneven share shows.
    crowded = MPI.COMM_WORLD.size > 2
    if crowded:  # as on several nodes
        wave_space.common_array = lambda *_: None
    chosen = {name: case for name, case in cases().items() if not crowded or name.startswith(UNEVEN)}
    results = {name: socbec.solve(replace(case, solver=socbec.Solver(starts=3))) for name, case in chosen.items()}
    found = {name: numbers(result) for name, result in results.items()}
    results["disk"].save(sys.argv[1], plot=False)
    found["spectrum"] = socbec.spectrum(sys.argv[1], 2).frequencies
    # One line for all ranks; single precision with idle ranks, and without; two transformed axes.
    spaces = [("line", 7), ("box10", (2, 102)), ("box10", (7, 102)), ("box3d", (5, 2, 3))]
    found["preconditioned"] = [preconditioned(*space) for space in spaces]
    found["spectrum"] += socbec.spectrum(results["plane waves"], 2).frequencies
    found["spectrum"] += socbec.spectrum(results["plane waves in sectors"], 2).frequencies
    found["spectrum"] += socbec.spectrum(results["plane waves in 1D"], 1, probes="x^2").frequencies
    found["spectrum"] += socbec.dispersion(results["tube"], [0.3, 1], bands=1).frequencies[1]
    found["spectrum"] += socbec.dispersion(socbec.solve(example("uniform_stripes")), [0.3, 0.5, 1]).frequencies[2]
    start, model = socbec.Initial("cos(pi*x/4)*cos(pi*y/4)", 0), cases()["plane waves"].model
    schedule = socbec.Schedule(duration=0.1, samples=2, steps=4, start="initial", model={"rotation": "0.3*t"})
    walled = Problem(model, socbec.Box([(-2, 2)] * 2), Discretization(points=21), initial=start, evolution=schedule)
    found["evolved"] = [(evolved := socbec.evolve(walled)).energy[-1], *evolved.centre[-1]]
    moving = {"plane waves": {"rotation": "0.3*t"}, "plane waves in 3D": {}, "plane waves with dipoles": {}}
    for name, changes in (moving | ({} if crowded else {"disk": {"rabi": "t"}})).items():
        schedule = socbec.Schedule(duration=0.1, samples=2, steps=4, imprint="exp(0.2j*x)", model=changes)
        if name in ("plane waves", "disk"):
            schedule = replace(schedule, damping=0.1, loss="0.2*x^2", three_body_loss=3)
        schedule = replace(schedule, probes=["y > 0.1", "py^2 + x*py"], accuracy=1e-5)
        stored = replace(cases()[name], evolution=replace(schedule, snapshots=1), solver=socbec.Solver(starts=1))
        evolved = socbec.evolve(stored, verify=False)
        found["evolved"] += [*evolved.mean_square[-1], *evolved.momentum[-1], *evolved.peak_densities[-1]]
        found["evolved"] += [*evolved.probes[-1].values(), *(evolved.band_populations or [[]])[-1]]
    found["noisy"] = noisy_curves()
    # Fewer points across the slabs than there may be ranks.
    thin = wave_operator(full_model(2), ((-3, 3), (-2, 2)), (5, 2))
    load = thin.space.interpolate(lambda x: np.exp(1j * x[:, :1] + x[:, 1:]) * [1, 2j])
    found["preconditioned"].append(thin.dot(thin.hessian(load, load), thin.precondition(load)))
    group_size = MPI.COMM_WORLD.size if MPI.COMM_WORLD.size == 2 else 1
    found["sweep"] = socbec.sweep(cases()["idle ranks"], {"model.rabi": [40, 50, 60, 70]}, group_size=group_size)[
        "energy"
    ].tolist()
    assert all(other == found for other in MPI.COMM_WORLD.allgather(found)), "the ranks disagree"
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))

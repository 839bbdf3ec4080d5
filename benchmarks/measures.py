"""The measures. Each times both sides of a ratio, one after the other."""

import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks.harness import REFERENCE, check, command_seconds, job, note, problem_file, space

PAPER_MESH = space(256, 2, "simplex")
# E, λ and the second and third Hessian eigenvalues as published; the tolerance on E; the factorisations allowed.
PUBLISHED = {
    "box10": (38.2143142275451, 78.3762227332673, (78.63666779, 78.65117937), 1e-10, 1),
    "box50": (639.7825263242673, 1281.5314742069918, (1281.53458849, 1281.53987599), 1e-8, 2),
}
# The cells and degree, and the baseline's modes, that were picked by hand for an error of 1e-8.
HAND_PICKED = {
    "box10": ((8, 4), 8, (36, 18)),
    "box50": ((28, 3), 10, (104, 14)),
    "trap_polarised": ((16, 8), 8, (84, 48)),
    "trap_stripes": ((28, 10), 8, (130, 52)),
    "box3d": ((7, 3, 3), 8, (36, 20, 20)),
}
ONE_START = ["solver.starts=1", "solver.tolerance=1e-5"]
SIZES = {"box10": [40, 125, 395], "box3d": [(12, 6, 6), (26, 12, 13), (55, 27, 27)]}
TRAP_3D = ["domain.box=[[-7,7],[-7,7],[-7,7]]", "model.potential=0.5*r**2", "model.beta=[[500,475],[475,500]]"]


def gigabytes(figures: dict) -> float:
    return figures["bytes"] / 1e9


def describe(figures: dict) -> str:
    parts = ", ".join(f"{name} {seconds:.1f}" for name, seconds in figures["parts"].items() if name != "total")
    size = f"{figures['points']} points" if figures["points"] else f"{figures['unknowns']:,} unknowns"
    cost = f"{figures['seconds']:.2f} s ({parts}), {gigabytes(figures):.2f} GB"
    return f"{size}: {cost}, {figures['steps']} steps, {figures['verdict']}"


def paper() -> None:
    """The verified runs on the paper's mesh, against one LU factorisation there."""
    lu = job("factorisation", "box10", PAPER_MESH, warm=None)
    note(f"one factorisation: {lu['seconds']:.1f} s; {gigabytes(lu):.1f} GB with its assembly")
    for name, (energy, eigenvalue, hessian, tolerance, allowed) in PUBLISHED.items():
        run = job("solve", name, PAPER_MESH, warm=["discretization.cells=[128,8]"])
        note(f"{name}, {describe(run)}")
        check(f"{name}, time in factorisations", run["seconds"] / lu["seconds"], at_most=allowed)
        check(f"{name}, GB", gigabytes(run), at_most=3)
        check(f"{name}, error in E", abs(run["energy"] - energy), at_most=tolerance)
        check(f"{name}, error in λ", abs(run["eigenvalue"] - eigenvalue), at_most=1e-7)
        check(
            f"{name}, error in the Hessian",
            abs(np.subtract(run["hessian_eigenvalues"][1:], hessian)).max(),
            at_most=5e-5,
        )


def baseline() -> None:
    """An error of 1e-8 against the spectral baseline: on a hand-picked space, and as the whole command."""
    bare, whole = [], []
    for name, (cells, degree, modes) in HAND_PICKED.items():
        theirs = job("spectral", name, repeat=3, modes=modes)
        ours = job("solve", name, space(cells, degree) + ONE_START, repeat=3, verify=False)
        command = command_seconds("solve", problem_file(name), "--set", "discretization.accuracy=1e-8", "-o", "FOLDER")
        bare.append(ours["seconds"] / theirs["seconds"])
        whole.append(command / theirs["seconds"])
        note(
            f"{name}: baseline {theirs['seconds']:.3f} s, hand-picked {ours['seconds']:.3f} s, command {command:.2f} s"
        )
        check(f"{name}, error", abs(ours["energy"] - REFERENCE[name]["energy"]), at_most=1e-8)
    check("hand-picked over baseline, geometric mean", geometric_mean(bare), at_most=1.5)
    check("whole command over baseline, geometric mean", geometric_mean(whole), at_most=10)


def accuracy() -> None:
    """The problems that are too slow for the tests."""
    for name in ("vortices", "box50_3d"):
        for asked in (1e-4, 1e-6, 1e-8):
            run = job("solve", name, [f"discretization.accuracy={asked}"], warm=None)
            error = abs(run["energy"] - REFERENCE[name]["energy"])
            note(f"{name} at {asked:g}, estimate {run['energy_error']:.1e}, {describe(run)}")
            check("error", error, at_most=min(asked, max(3 * run["energy_error"], 1e-9)))
            if (name, asked) == ("box50_3d", 1e-6):
                theirs = job("spectral", name, warm=None, modes=(96, 14, 14))
                check(
                    f"time over the baseline's {theirs['seconds']:.1f} s",
                    run["seconds"] / theirs["seconds"],
                    at_most=10,
                )
                check("GB", gigabytes(run), at_most=4)


def scaling() -> None:
    """Verified solves of degree 4, at about 10⁵, 10⁶ and 10⁷ unknowns."""
    for name, sizes in SIZES.items():
        before = None
        for cells, repeat in zip(sizes, (3, 3, 1), strict=True):
            run = job("solve", name, space(cells, 4), warm=space(sizes[0], 4), repeat=repeat)
            note(f"{name}, {describe(run)}")
            if before:
                tenfold = 10 * before["unknowns"] / run["unknowns"]
                check("time for ten times the unknowns", tenfold * run["seconds"] / before["seconds"], at_most=13)
                check("memory for ten times the unknowns", tenfold * run["bytes"] / before["bytes"], at_most=11)
            before = run


def ranks() -> None:
    """Two ranks against one, verified."""
    cases = [
        ("box10", PAPER_MESH, ["discretization.cells=16"], 3),
        ("trap_polarised", TRAP_3D + space((14, 8, 8), 8), space(2, 8), 1),
    ]
    for name, settings, warm, repeat in cases:
        one, two = (job("solve", name, settings, warm=warm, repeat=repeat, ranks=count) for count in (1, 2))
        for count, run in enumerate((one, two), 1):
            note(f"{name} on {count}, {describe(run)}")
        check("speed-up", one["seconds"] / two["seconds"], at_least=1.6)
        check("change in the steps", abs(two["steps"] / one["steps"] - 1), at_most=0.1)


def large() -> None:
    """A trapped 3D gas with 10⁷ unknowns, verified, on two ranks."""
    run = job("solve", "trap_polarised", TRAP_3D + space((22, 15, 15), 8), warm=None, ranks=2)
    note(f"{describe(run)}, converged: {run['converged']}")
    check("GB on both ranks together", gigabytes(run) if run["verdict"] == "minimum" else np.inf, at_most=12)


def sweep() -> None:
    """21 values of Ω, through the stripe, plane-wave and zero-momentum phases."""
    options = {"key": "model.rabi", "values": np.linspace(1, 9, 21).tolist(), "warm": space(2, 8)}
    apart = job("sweep", "trap_polarised", apart=True, **options)
    one, two = (job("sweep", "trap_polarised", ranks=count, **options) for count in (1, 2))
    note(f"apart {apart['seconds']:.1f} s, the sweep {one['seconds']:.1f} s, on two ranks {two['seconds']:.1f} s")
    check("sweep over separate solves", one["seconds"] / apart["seconds"], at_most=0.7)
    check("speed-up on two ranks", one["seconds"] / two["seconds"], at_least=1.6)
    check(
        "difference in E", abs(np.subtract([one["energies"], two["energies"]], apart["energies"])).max(), at_most=1e-6
    )


def sweep_memory() -> None:
    """A sweep of box3d with 10 points, and with 100."""
    few, many = (
        job("sweep", "box3d", key="model.rabi", values=np.linspace(40, 60, count).tolist(), warm=None)
        for count in (10, 100)
    )
    note(f"{gigabytes(few):.2f} GB in {few['seconds']:.0f} s, and {gigabytes(many):.2f} GB in {many['seconds']:.0f} s")
    check("memory for ten times the points", many["bytes"] / few["bytes"], at_most=2)


def spectrum() -> None:
    """Six modes against the verified ground state."""
    for name in ("box10", "box50", "box3d"):
        ground = job("solve", name, repeat=3)
        modes = job("spectrum", name, repeat=3)
        note(f"{name}: state {ground['seconds']:.2f} s and {gigabytes(ground):.2f} GB, modes {modes['seconds']:.2f} s")
        check("time", modes["seconds"] / ground["seconds"], at_most=5)
        check("memory", modes["bytes"] / ground["bytes"], at_most=3)


def uniform() -> None:
    """A 21 × 21 phase diagram of the uniform gas, and 101 points of four bands, as whole commands against box10's."""
    box = command_seconds("solve", problem_file("box10"), "--no-plot", "-o", "FOLDER")
    varied = ("--vary", "experiment.rabi=0.05:6:21", "--vary", "experiment.density=1e14:4e15:21")
    diagram = command_seconds("sweep", problem_file("uniform"), *varied, "-o", "FOLDER", repeat=1)
    with tempfile.TemporaryDirectory() as folder:
        command_seconds("solve", problem_file("uniform_stripes"), "--no-plot", "-o", folder, repeat=1)
        bands = command_seconds("dispersion", folder, "--q", "-2:2:101")
    note(f"box10 {box:.2f} s; with their pictures, the diagram {diagram:.1f} s and the bands {bands:.2f} s")
    check("the diagram over box10", diagram / box, at_most=60)
    check("the bands over box10", bands / box, at_most=3)


def kernel() -> None:
    """One Hessian product at degree 8, against a matrix product."""
    for name, cells in (("box10", 64), ("box3d", 8)):
        run = job("kernel", name, space(cells, 8), warm=None)
        each = 1e9 / run["unknowns"]
        note(
            f"{name}: {run['seconds'] * each:.0f} ns an unknown, preconditioner {run['preconditioner'] * each:.0f} ns; "
            f"{run['rate'] / 1e9:.1f} of {run['reference'] / 1e9:.1f} Gflop/s, or {run['rate'] / run['reference']:.0%}"
        )


def slow_tests() -> None:
    """The tests that take too long for `make test`."""
    done = subprocess.run([sys.executable, "-m", "pytest", "-q", "-m", "slow"], cwd=Path(__file__).parents[1])
    check("exit status", done.returncode, at_most=0)

"""Trapped gases against the plane-wave baseline. Our times are `seconds.total`, with files and without pictures."""

import json
import math
from statistics import geometric_mean

from benchmarks.harness import REFERENCE, check, job, note, space, speed_up
from benchmarks.measures import describe, gigabytes

EXPERIMENTS = ("rubidium_3d", "supersolid_3d", "cigar_3d")
PLANAR = ("rotating_pair", "rashba_strong", "rashba_dense", "light_vortices")
WARM = ["discretization.accuracy=0.1", "solver.starts=1"]


def ours(name: str, settings: list[str], *, within: float = 1e-6, **options: object) -> dict:
    run = job("trap", name, settings, warm=WARM, **options)
    note(f"{name}, {describe(run)}, estimate {run['energy_error']:.1e}")
    good = run["converged"] and ("minimum" in run["verdict"] or options.get("verify") is False)
    check("error", abs(run["energy"] - REFERENCE[name]["energy"]) if good else math.inf, at_most=within)
    return run


def theirs(name: str) -> float:
    seconds = job("plane_waves", name, warm=None, repeat=3 if name != "light_vortices" else 1)["seconds"]
    note(f"{name}: the baseline takes {seconds:.2f} s")
    return seconds


def as_the_baseline(name: str) -> list[str]:
    """Its grid, start and tolerance."""
    baseline = REFERENCE[name]["baseline"]
    starts = [f"initial.u{j}={json.dumps(formula)}" for j, formula in enumerate(baseline["start"], 1)]
    return [f"discretization.points={baseline['points']}", f"solver.tolerance={baseline['tolerance']}", *starts]


def experiments() -> None:
    """Three 3D experiments from their laboratory files, against the baseline's one good start, unverified."""
    whole, bare, quick = [], [], []
    for name in EXPERIMENTS:
        baseline, default = theirs(name), ours(name, [])
        whole.append(default["seconds"] / baseline)
        check("default settings over the baseline", whole[-1], at_most=8)
        check("GB", gigabytes(default), at_most=2.5)
        bare.append(ours(name, as_the_baseline(name), verify=False, repeat=3)["seconds"] / baseline)
        quick.append(ours(name, ["discretization.accuracy=1e-3"], within=1e-3)["seconds"] / default["seconds"])
        note(f"{name}: as the baseline {bare[-1]:.2f} of its time, and at 1e-3 {quick[-1]:.2f} of the default's")
    check("default settings over the baseline, geometric mean", geometric_mean(whole), at_most=4)
    check("the baseline's grid and start over the baseline, geometric mean", geometric_mean(bare), at_most=0.5)
    check("an accuracy of 1e-3 over the default, geometric mean", geometric_mean(quick), at_most=0.5)


def planar() -> None:
    """Four 2D gases with many minima, against the baseline's eight starts."""
    ratios = [1 / theirs(name) * ours(name, [])["seconds"] for name in PLANAR]
    check("default settings over the baseline, geometric mean", geometric_mean(ratios), at_most=1.5)


def components() -> None:
    """Gases of one and three components against the baseline, and a scalar product against one of two components."""
    for name, allowed in (("scalar_vortices", 1.5), ("spin1_rashba", 1.5), ("stirrer", 10)):
        check(
            "default settings over the baseline",
            1 / theirs(name) * ours(name, [], repeat=3)["seconds"],
            at_most=allowed,
        )
    for name, settings in (("plane waves", ["discretization.points=256"]), ("elements", space(32, 8))):
        one, two = (job("product", "scalar_vortices", [*settings, f"model.components={n}"])["seconds"] for n in (1, 2))
        check(f"a scalar product on {name}, over one of two components", one / two, at_most=0.65)


def experiment_modes() -> None:
    """Six modes of supersolid_3d against its ground state."""
    ground = ours("supersolid_3d", [])
    modes = job("spectrum", "supersolid_3d", warm=None)
    note(f"modes {modes['seconds']:.1f} s and {gigabytes(modes):.2f} GB, with errors up to {modes['error']:.0e}")
    check("time", modes["seconds"] / ground["seconds"] if modes["converged"] else math.inf, at_most=5)


def probe() -> None:
    """The dipole mode of rubidium_3d by its probe, against the ground state."""
    ground = ours("rubidium_3d", [])
    modes = job("spectrum", "rubidium_3d", warm=None, probes=["x"])
    note(f"{modes['seconds']:.1f} s and {gigabytes(modes):.2f} GB for {modes['frequencies']}, to {modes['error']:.0e}")
    check("time", modes["seconds"] / ground["seconds"] if modes["converged"] else math.inf, at_most=5)


def experiment_ranks() -> None:
    """rubidium_3d on two ranks against one."""
    check("speed-up", speed_up(lambda ranks: ours("rubidium_3d", [], ranks=ranks)["seconds"], 3), at_least=1.5)


def points() -> None:
    """rubidium_3d, verified, on fixed grids of a quarter of a million points and of ten times that."""
    few, many = (ours("rubidium_3d", [f"discretization.points={counts}"]) for counts in ([168, 48, 32], [360, 100, 72]))
    tenfold = 10 * math.prod(few["points"]) / math.prod(many["points"])
    check("time for ten times the points", tenfold * many["seconds"] / few["seconds"], at_most=13)
    check("memory for ten times the points", tenfold * many["bytes"] / few["bytes"], at_most=11)

"""Trapped gases against the plane-wave baseline. Our times are `seconds.total`, with files and without pictures."""

import json
import math
from statistics import geometric_mean

from benchmarks.harness import REFERENCE, check, job, note, space, speed_up
from benchmarks.measures import describe, gigabytes

EXPERIMENTS = ("rubidium_3d", "supersolid_3d", "cigar_3d")
PLANAR = ("rotating_pair", "rashba_strong", "rashba_dense", "light_vortices")
HARD = ("sodium_cigar", "spin2_3d", "cigar_lattice")
SLOW_BASELINES = ("light_vortices", "cigar_lattice", "vortex_ring")
WARM = ["discretization.accuracy=0.1", "solver.starts=1"]


def ours(name: str, settings: list[str], *, within: float = 1e-6, **options: object) -> dict:
    run = job("trap", name, settings, warm=WARM, **options)
    note(f"{name}, {describe(run)}, estimate {run['energy_error']:.1e}")
    good = run["converged"] and ("minimum" in run["verdict"] or options.get("verify") is False)
    check("error", abs(run["energy"] - REFERENCE[name]["energy"]) if good else math.inf, at_most=within)
    return run


def theirs(name: str) -> float:
    seconds = job("plane_waves", name, warm=None, repeat=1 if name in SLOW_BASELINES else 3)["seconds"]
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
        check("default settings over the baseline", whole[-1], at_most=4.5)
        check("GB", gigabytes(default), at_most=1)
        bare.append(ours(name, as_the_baseline(name), verify=False, repeat=3)["seconds"] / baseline)
        quick.append(ours(name, ["discretization.accuracy=1e-3"], within=1e-3)["seconds"] / default["seconds"])
        note(f"{name}: as the baseline {bare[-1]:.2f} of its time, and at 1e-3 {quick[-1]:.2f} of the default's")
    check("default settings over the baseline, geometric mean", geometric_mean(whole), at_most=2)
    check("the baseline's grid and start over the baseline, geometric mean", geometric_mean(bare), at_most=0.5)
    check("an accuracy of 1e-3 over the default, geometric mean", geometric_mean(quick), at_most=0.5)


def hard_experiments() -> None:
    """A dense cigar, a spin-2 gas with a flat valley and a cigar in a lattice, each against its baseline."""
    for name in HARD:
        check("default settings over the baseline", 1 / theirs(name) * ours(name, [])["seconds"], at_most=4)


def many_vortices() -> None:
    """A ring of 160 vortices, against the baseline's three starts."""
    baseline, run = theirs("vortex_ring"), job("trap", "vortex_ring", warm=None)
    note(f"vortex_ring, {describe(run)}")
    verified = run["converged"] and "minimum" in run["verdict"]
    check("energy", run["energy"] if verified else math.inf, at_most=REFERENCE["vortex_ring"]["energy_at_most"])
    check("default settings over the baseline", run["seconds"] / baseline, at_most=4)


def dipoles() -> None:
    """A supersolid of dysprosium from its laboratory file, against the baseline's one good start, unverified."""
    name = "dipolar_supersolid"
    baseline, run = job("dipolar_baseline", name, warm=None, repeat=3), job("trap", name, warm=WARM)
    note(f"the baseline takes {baseline['seconds']:.2f} s; socbec: {describe(run)}")
    # The reference's unit of energy is 100 Hz, and that of the laboratory file is the trap's 30 Hz along x.
    error = abs(run["energy"] - REFERENCE[name]["energy"] * 100 / 30)
    check("error", error if run["converged"] and run["verdict"] == "minimum" else math.inf, at_most=1e-6)
    check("default settings over the baseline", run["seconds"] / baseline["seconds"], at_most=10)
    check("GB", gigabytes(run), at_most=2)


def pictures() -> None:
    """What the pictures add to rubidium_3d, with Matplotlib's import."""
    run = job("pictures", "rubidium_3d", warm=None)
    note(f"{run['seconds']:.2f} s, after a solve of {run['solve']:.2f} s")
    check("the pictures over the solve", run["seconds"] / run["solve"], at_most=1 / 6)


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
    """Six modes of supersolid_3d, against the baseline's start."""
    baseline, modes = theirs("supersolid_3d"), job("spectrum", "supersolid_3d", warm=None)
    note(f"modes {modes['seconds']:.1f} s, with errors up to {modes['error']:.0e}")
    check("time", modes["seconds"] / baseline if modes["converged"] else math.inf, at_most=6)
    check("GB", gigabytes(modes), at_most=1.5)


def probe() -> None:
    """The dipole mode of rubidium_3d and the spin dipole mode of stripes_potassium, against their ground states."""
    for name, formula, allowed in (("rubidium_3d", "x", 5), ("stripes_potassium", "x*sz", 2)):
        modes = job("spectrum", name, warm=None, probes=[formula])
        cost = f"{modes['seconds']:.1f} s and {gigabytes(modes):.2f} GB, after {modes['ground']:.1f} s"
        note(f"{name}: {cost}, for {modes['frequencies']} to {modes['error']:.0e}")
        check("time", modes["seconds"] / modes["ground"] if modes["converged"] else math.inf, at_most=allowed)


def experiment_ranks() -> None:
    """rubidium_3d on two ranks against one."""
    check("speed-up", speed_up(lambda ranks: ours("rubidium_3d", [], ranks=ranks)["seconds"], 3), at_least=1.6)


def points() -> None:
    """rubidium_3d, verified, on fixed grids of a quarter of a million points and of ten times that."""
    few, many = (ours("rubidium_3d", [f"discretization.points={counts}"]) for counts in ([168, 48, 32], [360, 100, 72]))
    tenfold = 10 * math.prod(few["points"]) / math.prod(many["points"])
    check("time for ten times the points", tenfold * many["seconds"] / few["seconds"], at_most=13)
    check("memory for ten times the points", tenfold * many["bytes"] / few["bytes"], at_most=11)

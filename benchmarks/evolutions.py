"""Evolutions against the baselines. Our times are `seconds.evolve`, without the ground state and the files."""

import math
import re
from statistics import geometric_mean

import numpy as np

from benchmarks.harness import REFERENCE, check, job, note, speed_up
from benchmarks.measures import gigabytes

HAND_PICKED = {"quench": ([144, 144], 24), "kick_3d": ([56, 28, 28], 32)}  # points and steps
LABORATORY = ("dipole_3d", "guide_3d", "orbit_2d")
SHORT = ["evolution.duration=0.01 ms", "evolution.samples=2", "solver.starts=1"]  # for a run that only warms up
IN_THE_LABORATORY = {"damping": "0.003", "loss": "5/s", "three_body_loss": "3e-29 cm^6/s"}
IN_THE_MODEL = {"damping": "0.03", "loss": "0.002*r^2", "three_body_loss": "20"}
# A damped vortex spirals outwards, and needs far shorter steps for its curves than one that circles for ever. So
# orbit_2d gets the same grid and steps on both sides, which shows the cost of a step; docs/performance.md has the rest.
SAME_STEPS = ["discretization.points=144", "evolution.duration=10 ms", "evolution.steps=2000"]
DISSIPATION = {  # what warms each run up, what both sides are given, and the rates
    "dipole_3d": (SHORT, [], IN_THE_LABORATORY),
    "orbit_2d": ([*SHORT, "evolution.steps=2"], SAME_STEPS, IN_THE_LABORATORY),
    "quench": (["evolution.duration=0.01"], [], IN_THE_MODEL),
    "ramp": (["evolution.duration=0.01"], [], IN_THE_MODEL),
}
SHORTEST_FORECAST = 2.0  # seconds; less than that is within the rounding of the progress and the time of a checkpoint


def largest_miss(name: str, run: dict) -> float:
    """Of any curve from its reference, over its range or, if that is more, over a tenth of its natural scale."""
    expected = {key: np.array(REFERENCE[name]["curves"][key]) for key in ("masses", "centre_x", "mean_square")}
    squares = expected["mean_square"].max(0)
    natural = {"masses": 1, "centre_x": math.sqrt(squares[0]), "mean_square": squares}
    scales = {key: np.maximum(np.ptp(curve, axis=0), natural[key] / 10) for key, curve in expected.items()}
    return max((abs(run[key] - curve) / scales[key]).max() for key, curve in expected.items())


def worst_forecast(run: dict) -> float:
    """The largest factor between the time that a pass from the second on was said to need and the time that it took."""
    pattern = r"pass (\d+)\b.* about ([\d.]+) s"
    said = {text: (t, int(m[1]), float(m[2])) for t, text in run["progress"][::-1] if (m := re.search(pattern, text))}
    factors = [1.0]
    for t, number, seconds in said.values():
        end = min((later for later, other, _ in said.values() if other > number), default=run["progress"][-1][0])
        if number > 1 and min(seconds, end - t) > SHORTEST_FORECAST:
            factors.append(max(seconds / (end - t), (end - t) / seconds))
    return max(factors)


def described(name: str, run: dict) -> dict:
    note(f"{name}: {run['seconds']:.1f} s and {gigabytes(run):.2f} GB; pass {run['passes']} on {run['points']} points")
    note(f"estimates: curves {run['observable_error']:.1e}, state {run['state_error']:.1e}")
    check("forecasts of the time left, off by a factor", worst_forecast(run), at_most=2)
    return run


def laboratory_evolutions() -> None:
    """Three experiments from their laboratory files, with curves to 1 %, against a split step on a hand-picked grid."""
    ratios = []
    for name in LABORATORY:
        baseline = job("baseline_curves", name, warm=None)["seconds"]
        note(f"{name}: the baseline takes {baseline:.1f} s")
        run = described(name, job("curves", name, warm=SHORT))
        ratios.append(run["seconds"] / baseline)
        check(
            "error of the curves", largest_miss(name, run) if run["status"] == "converged" else math.inf, at_most=0.01
        )
        check("time over the baseline", ratios[-1], at_most=4)
        check("GB", gigabytes(run), at_most=1.5)
        loose = job("trap", name, ["discretization.accuracy=1e-3"], warm=SHORT)["seconds"]
        check("its ground state over a solve to 1e-3", run["parts"]["ground_state"] / loose, at_most=1)
    check("time over the baseline, geometric mean", geometric_mean(ratios), at_most=1.5)


def dissipation() -> None:
    """Damping, one-body loss and three-body loss, each against the same evolution without it."""
    for name, (warm, given, rates) in DISSIPATION.items():
        plain = job("curves", name, given, warm=warm, repeat=3)
        note(f"{name}: {plain['seconds']:.2f} s, to pass {plain['passes']} on {plain['points']} points")
        for key, rate in rates.items():
            setting = f"evolution.{key}={rate}"
            run = job("curves", name, [*given, setting], warm=warm, repeat=3)
            note(f"{setting}: {run['seconds']:.2f} s, to pass {run['passes']} on {run['points']} points")
            check(
                "time", run["seconds"] / plain["seconds"] if run["status"] == plain["status"] else math.inf, at_most=2
            )


def evolution_ranks() -> None:
    """guide_3d on two ranks against one."""
    gain = speed_up(lambda ranks: job("curves", "guide_3d", ["solver.starts=1"], warm=SHORT, ranks=ranks)["seconds"], 3)
    check("speed-up", gain, at_least=1.6)


def noisy_runs() -> None:
    """A pancake of two spin states that is made immiscible: twenty runs with noise against one, and on two ranks."""

    def mean_of(runs: int, ranks: int = 1) -> dict:
        return job("curves", "immiscible_2d", [f"evolution.runs={runs}"], warm=SHORT, ranks=ranks)

    one, twenty = mean_of(1), mean_of(20)
    note(
        f"one run takes {one['seconds']:.1f} s and {gigabytes(one):.3f} GB, to pass {one['passes']} on {one['points']}"
    )
    check("error of the curves", twenty["observable_error"], at_most=0.01)
    check("twenty runs over one with its estimate", twenty["seconds"] / one["seconds"], at_most=12)
    check("their memory over that of one, to one decimal", round(twenty["bytes"] / one["bytes"], 1), at_most=1)
    check("speed-up", speed_up(lambda ranks: mean_of(20, ranks)["seconds"], 3), at_least=1.8)


def early_curves() -> None:
    """dipole_3d to the default error of 1e-4 in the state, and when its first whole curves come."""
    baseline = job("baseline_curves", "dipole_3d", warm=None)["seconds"]
    run = described("dipole_3d", job("curves", "dipole_3d", ["evolution.accuracy=1e-4"], warm=SHORT))
    first = next(t for t, text in run["progress"] if "Ctrl-C" in text)
    note(f"the baseline takes {baseline:.1f} s, and the first curves come after {first:.1f} s, with the ground state")
    check("first curves over the baseline", first / baseline, at_most=5)
    check("error of the state", run["state_error"], at_most=1e-4)


def turbulence() -> None:
    """collision_3d, whose state never converges, with curves to 5 %."""
    run = described("collision_3d", job("curves", "collision_3d", warm=None))
    note(run["message"] or run["status"])
    check("minutes", run["parts"]["total"] / 60, at_most=10)
    masses, centres, errors = (np.array(found) for found in (run["masses"], run["centres"], run["errors"]["centres"]))
    dipole = (masses * centres[..., 0]) @ [1, -1]
    band = (masses * errors[..., 0] + np.array(run["errors"]["masses"]) * abs(centres[..., 0])).sum(1)
    quarter = len(dipole) // 4
    late, early = (abs(dipole) + band)[-quarter:].max(), (abs(dipole) - band)[:quarter].max()
    check("the spin dipole's last swings over its first, each at the far edge of its band", late / early, at_most=1)


def evolutions() -> None:
    """To an error of 1e-4 against the baseline's Runge-Kutta steps: `seconds.evolve`, without files."""
    ratios, warm = [], ["evolution.duration=0.01", "evolution.samples=2"]
    for name, (counts, steps) in HAND_PICKED.items():
        baseline = job("baseline_evolution", name, warm=None, repeat=3)["seconds"]
        picked = [
            f"discretization.points={counts}",
            f"evolution.steps={steps}",
            "evolution.samples=2",
            "evolution.snapshots=0",
        ]
        bare, whole = (job("evolution", name, settings, warm=warm, repeat=3) for settings in (picked, []))
        ratios.append(whole["seconds"] / baseline)
        note(f"{name}: baseline {baseline:.2f} s, by hand {bare['seconds']:.2f} s, default {whole['seconds']:.2f} s")
        note(f"{whole['points']} points and {whole['steps']} steps, with the estimate {whole['state_error']:.1e}")
        check("hand-picked, error of the state", job("state_error", name, picked, warm=None)["error"], at_most=1e-4)
        check("hand-picked over the baseline", bare["seconds"] / baseline, at_most=0.4)
        check(
            "nothing picked, error of the observables",
            whole["missed"] if whole["converged"] else math.inf,
            at_most=1e-5,
        )
    check("nothing picked over the baseline, geometric mean", geometric_mean(ratios), at_most=3)


def walls() -> None:
    """box10 in a gradient of the detuning, to an error of 1e-4: on standing waves, and on elements."""
    settings, warm = ["evolution.duration=0.3", "evolution.model.detuning=40*x"], ["evolution.duration=0.001"]
    for basis in ("auto", "elements"):
        run = job("evolution", "box10", [*settings, f"discretization.basis={basis}"], warm=warm)
        note(f"{basis}: {run['seconds']:.1f} s and {run['steps']} steps, with the estimate {run['state_error']:.1e}")

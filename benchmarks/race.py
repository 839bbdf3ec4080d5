"""The picture of error against time, on the paper's first problem."""

from matplotlib.figure import Figure

from benchmarks.harness import OUTPUT, REFERENCE, job, note, space

START = "(x**2 - 1)*(y**2 - 1)*exp(-0.5j*(x**2 + y**2))"


def race() -> None:
    """Each point is a whole run; its error is against the continuum."""
    runs = {
        "socbec, verified, from several starts": [
            job("solve", "box10", [f"discretization.accuracy={asked}"], repeat=3) for asked in (1e-2, 1e-6, 1e-8)
        ],
        "socbec, one start, not verified": [
            job(
                "solve", "box10", [*space(cells, 8), "solver.starts=1", "solver.tolerance=1e-5"], repeat=3, verify=False
            )
            for cells in ((3, 2), (4, 2), (6, 3), (8, 4), (12, 5))
        ],
        "spectral baseline, one start, not verified": [
            job("spectral", "box10", repeat=3, modes=modes)
            for modes in ((18, 8), (24, 12), (30, 14), (36, 18), (44, 24))
        ],
        "the paper's recipe, 16² to 128² cells": [
            job(
                "recipe",
                "box10",
                [*space(cells, 2, "simplex"), f"initial.u1=0.5*{START}", f"initial.u2={START}"],
                warm=["discretization.cells=8"],
            )
            for cells in (16, 32, 64, 128)
        ],
    }
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    for label, series in runs.items():
        errors = [max(abs(run["energy"] - REFERENCE["box10"]["energy"]), 1e-12) for run in series]
        axes.loglog([run["seconds"] for run in series], errors, "o-", label=label)
    axes.set(xlabel="seconds", ylabel="error in E", title="k₀ = 10, one rank")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", fontsize=9)
    OUTPUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUTPUT / "error-against-time.png", dpi=110)
    note(str(OUTPUT / "error-against-time.png"))

"""The set-up, tables and figures that the two experiments of Henning and Huynh share."""

from pathlib import Path

import numpy as np
from common import FIRST_RANK, say
from matplotlib.figure import Figure

import socbec_dolfinx as socbec

START = "(x**2 - 1)*(y**2 - 1)*exp(-0.5j*(x**2 + y**2))"
HAND_OVER = 1e-4


def run(k0: float, cells: int | tuple[int, int], stages: list[socbec.Stage], folder: Path) -> socbec.Result:
    problem = socbec.Problem(
        socbec.Model(k0=k0, rabi=50, beta=[[10, 9], [9, 9]], potential=25 + k0**2),
        socbec.Box([(-1, 1), (-1, 1)]),
        socbec.Discretization(cells=cells, degree=2, cell="simplex"),
        initial=socbec.Initial(f"0.5*{START}", START),
        stages=stages,
        name=folder.name,
    )
    return socbec.solve(problem, output=folder, overwrite=True)


def steps(result: socbec.Result) -> str:
    """By stage. As in the paper, J-steps count until the energy is at its final value: here, to 1e-11."""
    counts = [stage["iterations"] for stage in result.stages]
    if result.stages[-1]["method"] == "J":
        last = [step for step in result.history if step.stage == len(counts)]
        counts[-1] = next((step.iteration for step in last if abs(step.energy - result.energy) < 1e-11), 0)
    return " + ".join(map(str, counts))


def print_row(name: str, result: socbec.Result, published: tuple[str, float, float]) -> None:
    mesh = "×".join(map(str, result.cells))
    say(f"{name}  ({result.verdict}, {result.seconds['total']:.0f} s)")
    say(f"  ours, {mesh:<8} {steps(result):<16} E = {result.energy:.12f}  λ = {result.eigenvalue:.10f}")
    say(f"  paper, 256×256 {published[0]:<16} E = {published[1]:.12f}  λ = {published[2]:.10f}")


def print_hessian(result: socbec.Result, published: tuple[float, ...]) -> None:
    say("The smallest eigenvalues of the tangent Hessian")
    for name, values in (("ours", result.hessian_eigenvalues or []), ("paper", published)):
        say(f"  {name:<6}" + "".join(f"{value:16.8f}" for value in values))


def draw_gaps(results: dict[str, socbec.Result], path: Path, *, predicted: str | None = None) -> None:
    """The energy above the lowest one, over all steps and around each switch to the J-method."""
    lowest = min(result.energy for result in results.values())
    figure = Figure(figsize=(10, 4), layout="constrained")
    whole, close = figure.subplots(1, 2, sharey=True, width_ratios=[2, 1])
    for name, result in results.items():
        gaps = np.maximum([abs(step.energy - lowest) for step in result.history], 1e-14)
        switches = np.cumsum([stage["iterations"] for stage in result.stages])[:-1]
        (line,) = whole.semilogy(1 + np.arange(len(gaps)), gaps, "-o", markevery=list(switches - 1), label=name)
        if len(switches):
            close.semilogy(gaps[switches[-1] - 1 :], "-o", color=line.get_color())
        if name == predicted and result.hessian_eigenvalues:
            # J's other eigenvalues are the tangent Hessian's, and the energy's error is the square of the state's.
            shift = result.history[-1].shift
            eigenvalue, nearest, _ = result.hessian_eigenvalues
            rate = ((eigenvalue - shift) / (nearest - shift)) ** 2
            after = gaps[switches[-1] :]
            close.semilogy(
                1 + np.arange(len(after)),
                after[0] * rate ** np.arange(len(after)),
                "k--",
                label=f"predicted rate {rate:.3g}",
            )
            close.legend()
    whole.set(xlabel="step", ylabel="E − lowest E", ylim=(5e-15, None), title="dots mark the hand-overs")
    close.set(xlabel="J-step")
    close.locator_params("x", integer=True)
    whole.legend()
    if FIRST_RANK:
        figure.savefig(path, dpi=110)


def draw_from_the_side(result: socbec.Result, path: Path) -> None:
    x, y = np.meshgrid(np.linspace(-1, 1, 601), np.linspace(-1, 1, 41), indexing="ij")
    densities = abs(result.state(np.stack([x.ravel(), y.ravel()], 1)).reshape(2, *x.shape)) ** 2
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    for axes, density, name in zip(
        figure.subplots(1, 2, subplot_kw={"projection": "3d"}), densities, "₁₂", strict=True
    ):
        axes.plot_surface(x, y, density, rstride=1, cstride=1, cmap="magma", linewidth=0, antialiased=False)
        axes.set(xlabel="x", ylabel="y", title=f"|u{name}|²", xticks=[-1, 0, 1], yticks=[])
        axes.view_init(6, -89)
    if FIRST_RANK:
        figure.savefig(path, dpi=110)

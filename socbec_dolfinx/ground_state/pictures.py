"""This module draws a run's convergence."""

from itertools import groupby

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from socbec_dolfinx.plotting.figure import PANEL_INTERVALS, VisibleTicks, legend, panels
from socbec_dolfinx.solvers.history import Step

ROUNDING = 2e-16  # of the energy: a difference of zero is drawn there


def convergence(history: list[Step], energy: float, title: str) -> Figure:
    """Draw the distance from the final `energy` and the residual norm against the step, with a curve for each stage."""
    figure, axes = panels(title, 1, 2, 4.2, 3.2)
    (gaps, residuals), done = axes[0], 0
    floor = ROUNDING * max(abs(energy), 1)
    for _, group in groupby(history, lambda step: step.stage):
        steps = list(group)
        numbers = done + 1 + np.arange(len(steps))
        done += len(steps)
        style = {"marker": "o" if len(steps) < 40 else None, "markersize": 3}
        degree = f" degree {steps[0].degree}," if steps[0].degree else ""  # plane waves have none
        label = f"{steps[0].method},{degree} {steps[0].unknowns:,} unknowns"
        # Exponents on a linear axis: Matplotlib's logarithmic one spends longer on its labels than a small solve.
        gaps.plot(numbers, np.log10([max(abs(step.energy - energy), floor) for step in steps]), **style)
        residuals.plot(numbers, np.log10([max(step.residual, floor) for step in steps]), label=label, **style)
    for panel, name in ((gaps, "|E − final E|"), (residuals, "residual")):
        panel.set(xlabel="step", ylabel=name)
        panel.xaxis.set_major_locator(VisibleTicks(PANEL_INTERVALS, integer=True))
        panel.yaxis.set_major_locator(VisibleTicks(integer=True))
        panel.yaxis.set_major_formatter(FuncFormatter(lambda exponent, _: f"{10**exponent:.0e}"))
        panel.grid(alpha=0.3)
    legend(residuals)
    return figure

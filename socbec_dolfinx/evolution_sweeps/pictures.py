"""The ends of the runs' curves are drawn against the varied key with their error bars, or as maps over two keys."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from socbec_dolfinx.dynamics.panels import FLAT
from socbec_dolfinx.dynamics.picture_units import COLUMNS
from socbec_dolfinx.dynamics.pictures import LABEL_LETTERS
from socbec_dolfinx.evolution_sweeps.outcome import changes
from socbec_dolfinx.plotting.figure import legend, panels
from socbec_dolfinx.problem.files.tabulating import value_at
from socbec_dolfinx.solvers.status import CONVERGED
from socbec_dolfinx.sweeps.pictures import FAILED, draw_map, positions
from socbec_dolfinx.sweeps.record import SweepRecord

MOST_CURVES = 5  # a second key with no more values gets a curve for each, which unlike a map has error bars
LOG_RANGE = 30  # values that span such a factor, and crowd at its lower end, get a logarithmic axis

type Curves = dict[str, np.ndarray]  # by name, with an axis for each key and a last one for the value and its error


def _changes_visibly(values: np.ndarray, errors: np.ndarray) -> bool:
    """Return whether a curve changes by more than its errors, and by enough to be seen."""
    return changes(values, np.maximum(errors, FLAT / 2 * abs(values)))


def _changing_panels(sweep: SweepRecord) -> dict[str, Curves]:
    """Return the curves that change by their panel's label, or all if none does. Points that fell short have NaN."""
    shape, found = sweep["status"].shape, dict[str, Curves]()
    for index, (row, own) in enumerate(zip(sweep.rows, sweep.details.panels, strict=True)):
        for label, ends in own.items() if row["status"] == CONVERGED else ():
            for name, end in ends.items():
                curve = found.setdefault(label, {}).setdefault(name, np.full((*shape, 2), np.nan))
                curve[np.unravel_index(index, shape)] = end
    changing = {
        label: {name: curve for name, curve in curves.items() if _changes_visibly(curve[..., 0], curve[..., 1])}
        for label, curves in found.items()
    }
    return {label: curves for label, curves in changing.items() if curves} or found


def _draw_curves(sweep: SweepRecord, panel: Any, label: str, curves: Curves, axis: int, title: str | None) -> None:
    """Draw curves against the key of this `axis`, with a legend of this title beside the panel."""
    x = positions(sweep, panel.xaxis, list(sweep.varied)[axis])
    order = np.argsort(x)
    for name, curve in curves.items():
        values, errors = curve[order].T
        panel.errorbar(x[order], values, errors, fmt="o-", markersize=3, linewidth=0.8, capsize=2, label=name)
    fell_short = np.moveaxis(sweep["status"] != CONVERGED, axis, 0).reshape(len(x), -1).any(1)
    if fell_short.any():
        panel.plot(x[fell_short], [0.03] * fell_short.sum(), transform=panel.get_xaxis_transform(), **FAILED)
    if 0 < LOG_RANGE * x.min() <= x.max() and np.median(x) < x.max() / 4:
        panel.set_xscale("log")
    panel.set_ylabel(textwrap.fill(label, LABEL_LETTERS), parse_math=False)
    panel.ticklabel_format(axis="y", scilimits=(-3, 5), useOffset=False)
    panel.grid(alpha=0.3)
    legend(panel, title=title)


def outcome_picture(sweep: SweepRecord) -> Figure:
    """Draw those panels of an evolution's observables.png that end differently from point to point."""
    found, counts = _changing_panels(sweep), sweep["status"].shape
    if len(counts) == 2:  # then each curve needs a panel of its own
        found = {f"{label}: {name}": {name: curve} for label, curves in found.items() for name, curve in curves.items()}
    count = max(len(found), 1)
    rows = math.ceil(count / COLUMNS)
    base = sweep.details.base
    title = f"{base.name}:  at the end of each run"
    figure, axes = panels(title, rows, math.ceil(count / rows), 3.8, 2.8)
    for panel in axes.ravel()[count:]:
        panel.remove()
    if not found:
        _draw_curves(sweep, axes[0, 0], "no run has converged", {}, 0, None)
    for panel, (label, curves) in zip(axes.ravel(), found.items(), strict=False):
        if len(counts) == 1:
            _draw_curves(sweep, panel, label, curves, 0, None)
            continue
        (curve,) = curves.values()
        if min(counts) > MOST_CURVES:
            draw_map(sweep, panel, label, curve[..., 0])
            continue
        along = int(np.argmax(counts))
        key, values = list(sweep.varied.items())[1 - along]
        typed = [value_at(base, key, value) for value in values] if base.experiment else values
        family = {str(value): curve.take(k, axis=1 - along) for k, value in enumerate(typed)}
        _draw_curves(sweep, panel, label, family, along, key.split(".")[-1])
    return figure

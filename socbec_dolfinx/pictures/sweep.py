"""The curves of a sweep over one key, and the maps of a sweep over two."""

import math
import re
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from socbec_dolfinx.pictures.figure import colour_bar, panels
from socbec_dolfinx.results.sweep import NO_SPECTRUM, SweepRecord, column_names
from socbec_dolfinx.routes.records import CONVERGED

PHASES = {"stripe": "#d55e00", "plane wave": "#0072b2", "zero momentum": "#009e73"}
VISIBLE = 1e-3  # a smaller jump of the polarization does not show


def _quantities(sweep: SweepRecord) -> dict[str, np.ndarray]:
    """What is worth a panel. Points that did not converge are left blank."""
    good, polarization = np.isin(sweep["status"], [CONVERGED, NO_SPECTRUM]), sweep["polarization"]
    # Where mirror images tie, the sign is chance and jumps to and fro. One jump may be a transition.
    mirrored = abs(np.diff(polarization)) > 3 * abs(np.diff(abs(polarization))) + VISIBLE
    chance = polarization.ndim == 1 and mirrored.sum() > 1
    found = {"energy E": sweep["energy"]}
    if np.isfinite(polarization).any():
        found |= {"|polarization|": abs(polarization)} if chance else {"polarization": polarization}
    if "polarization_multiplier" in column_names(sweep.rows):
        found["multiplier d(2E)/dP"] = sweep["polarization_multiplier"]
    for column in ("stripe_contrast", "vortices"):
        if (sweep[column] > 0).any():
            found[column.replace("_", " ")] = sweep[column]
    return {name: np.where(good, values, np.nan) for name, values in found.items()}


def _frequencies(sweep: SweepRecord) -> tuple[list[np.ndarray], str]:
    columns = column_names(sweep.rows)
    hertz = [name for name in columns if re.fullmatch(r"frequency_\d+_hz", name)]
    chosen = hertz or [name for name in columns if re.fullmatch(r"frequency_\d+", name)]
    return [sweep[name] for name in chosen], "frequency (Hz)" if hertz else "frequency ω"


def _positions(sweep: SweepRecord, axis: Any, key: str) -> np.ndarray:
    """Where the key's values lie along a Matplotlib axis. Those that are not numbers become its labels."""
    values = sweep.varied[key]
    axis.set_label_text(key)
    if all(isinstance(value, int | float) for value in values):
        return np.array(values, float)
    axis.set_ticks(range(len(values)), [str(value) for value in values], parse_math=False)
    return np.arange(len(values), dtype=float)


def _curve(sweep: SweepRecord, panel: Any, name: str, curves: list[np.ndarray]) -> None:
    x = _positions(sweep, panel.xaxis, *sweep.varied)
    order = np.argsort(x)
    for values in curves:
        panel.plot(x[order], values[order], "-", color="0.5", linewidth=1)
        panel.plot(x, values, "o", color="0.3", markersize=3)
        for phase, colour in PHASES.items():
            if (here := sweep["phase"] == phase).any():
                label = phase if values is curves[0] else None
                panel.plot(x[here], values[here], "o", color=colour, markersize=4, label=label)
    panel.set_ylabel(name)
    panel.grid(alpha=0.3)


def _map(sweep: SweepRecord, panel: Any, name: str, values: np.ndarray, **options: Any) -> Any:
    x, y = (_positions(sweep, axis, key) for axis, key in zip((panel.xaxis, panel.yaxis), sweep.varied, strict=True))
    order = np.ix_(np.argsort(x), np.argsort(y))
    panel.set_title(name)
    return colour_bar(
        panel, panel.pcolormesh(np.sort(x), np.sort(y), values[order].T, shading="nearest", **options), ""
    )


def sweep_picture(sweep: SweepRecord, title: str) -> Figure:
    quantities, (frequencies, unit) = _quantities(sweep), _frequencies(sweep)
    labelled = any(row["phase"] for row in sweep.rows)
    count = len(quantities) + bool(frequencies) + (labelled and len(sweep.varied) == 2)
    columns = count if count <= 3 else math.ceil(count / 2)
    figure, axes = panels(title, math.ceil(count / columns), columns, 3.8, 3.0)
    free = list(axes.ravel())
    if len(sweep.varied) == 1:
        for name, values in quantities.items():
            _curve(sweep, free.pop(0), name, [values])
        if frequencies:
            _curve(sweep, free.pop(0), unit, frequencies)
        if labelled:
            axes[0, 0].legend()
    else:
        if labelled:
            codes = np.select([sweep["phase"] == phase for phase in PHASES], range(len(PHASES)), np.nan)
            colours = ListedColormap(list(PHASES.values()))
            bar = _map(sweep, free.pop(0), "phase", codes, cmap=colours, vmin=-0.5, vmax=len(PHASES) - 0.5)
            bar.set_ticks(range(len(PHASES)), labels=list(PHASES), rotation=90, va="center", fontsize=8)
        for name, values in quantities.items():
            style = {"cmap": "coolwarm", "vmin": -1, "vmax": 1} if name == "polarization" else {}
            _map(sweep, free.pop(0), name, values, **style)
        if frequencies:
            _map(sweep, free.pop(0), f"lowest {unit}", frequencies[0])
    for panel in free:
        panel.remove()
    return figure

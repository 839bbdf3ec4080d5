"""A sweep over one key is drawn as curves, and a sweep over two as maps."""

import math
import re
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from socbec_dolfinx.observables.registry import OF_SWEEPS
from socbec_dolfinx.plotting.figure import colour_bar, legend, panels
from socbec_dolfinx.problem.files.tabulating import value_at
from socbec_dolfinx.problem.parsing.quantities import RECOIL, is_quantity, split
from socbec_dolfinx.solvers.status import CONVERGED
from socbec_dolfinx.storage.source import SYMBOLS, Source
from socbec_dolfinx.sweeps.laboratory import length_unit
from socbec_dolfinx.sweeps.mode_tracking import links
from socbec_dolfinx.sweeps.record import NO_SPECTRUM, SweepRecord, column_names

PHASES = {"stripe": "#d55e00", "plane wave": "#0072b2", "zero momentum": "#009e73", "mixed": "#cc79a7"}
FAILED: dict[str, Any] = {"marker": "x", "color": "red", "linestyle": "", "label": "failed"}
UNITS = dict.fromkeys(RECOIL, "$E_R$") | {
    "um": "µm",
    "a0": "a₀",
    "cm**-1": "1/cm",
    "cm**-2": "1/cm²",
    "cm**-3": "1/cm³",
}
VISIBLE = 1e-3  # a smaller jump of the polarization does not show


def _has_ground_state(sweep: SweepRecord) -> np.ndarray:
    """Return for each point whether its ground state has converged."""
    return np.isin(sweep["status"], [CONVERGED, NO_SPECTRUM])


def _quantities(sweep: SweepRecord) -> dict[str, np.ndarray]:
    """Return the values that are worth a panel, by their label. Points that did not converge have NaN."""
    good, present = _has_ground_state(sweep), column_names(sweep.rows)
    polarization = sweep["polarization"]
    # Where mirror images tie, the sign is chance and jumps to and fro. One jump may be a transition.
    mirrored = abs(np.diff(polarization)) > 3 * abs(np.diff(abs(polarization))) + VISIBLE
    chance = polarization.ndim == 1 and mirrored.sum() > 1
    in_hertz = "energy_per_particle_hz" in present
    if in_hertz:
        found = {"energy per particle (Hz)": sweep["energy_per_particle_hz"]}
    else:
        found = {"energy per particle 2E": 2 * sweep["energy"]}
    if np.isfinite(polarization).any():
        found |= {"|polarization|": abs(polarization)} if chance else {"polarization": polarization}
    if "polarization_multiplier" in present:
        found["multiplier d(2E)/dP"] = sweep["polarization_multiplier"]
    for column in ("stripe_contrast", "vortices", "wave_number", "unstable_directions"):
        if column in present and (sweep[column] > 0).any():
            if f"{column}_per_um" in present:
                found[f"{column.replace('_', ' ')} (1/µm)"] = sweep[f"{column}_per_um"]
            else:
                found[column.replace("_", " ")] = sweep[column]
    for observable in OF_SWEEPS:
        stem = observable.column or observable.key
        columns = [name for name in present if re.fullmatch(rf"{stem}(_\d)?(_[xyz])?", name)]
        suffix, unit = length_unit(observable.length_power if in_hertz else 0)
        for name in [name for name in columns if observable.label and (abs(sweep[name]) > VISIBLE).any()]:
            label = f"{observable.label}{name.removeprefix(stem).replace('_', ' ')}"
            found[f"{label} ({unit})" if unit else label] = sweep[name + suffix]
    if "roton" in present and np.isfinite(sweep["roton"]).any():
        if in_hertz:
            found |= {"roton gap (Hz)": sweep["roton_hz"], "roton's |q| (1/µm)": abs(sweep["roton_q_per_um"])}
        else:
            found |= {"roton gap": sweep["roton"], "roton's |q|": abs(sweep["roton_q"])}
    return {name: np.where(good, values, np.nan) for name, values in found.items()}


def _frequencies(sweep: SweepRecord) -> tuple[list[np.ndarray], str]:
    """Return each mode's frequencies, in hertz if the sweep has those, and their label."""
    columns = column_names(sweep.rows)
    hertz = [name for name in columns if re.fullmatch(r"frequency_\d+_hz", name)]
    chosen = hertz or [name for name in columns if re.fullmatch(r"frequency_\d+", name)]
    return [sweep[name] for name in chosen], "frequency (Hz)" if hertz else "frequency ω"


def _sound_speeds(sweep: SweepRecord) -> tuple[list[np.ndarray], str]:
    """Return the speeds of sound in both directions from the slowest, in mm/s if the sweep has those, and their label.

    They are not told apart by direction, which is chance where mirror images tie.
    """
    columns = [name for name in column_names(sweep.rows) if name.startswith("sound_")]
    measured = [name for name in columns if name.endswith("_mm_per_s")]
    speeds = list(np.sort([sweep[name] for name in measured or columns], axis=0))
    return speeds, "speed of sound (mm/s)" if measured else "speed of sound"


def positions(sweep: SweepRecord, axis: Any, key: str) -> np.ndarray:
    """Label a Matplotlib axis, and return where the key's values lie along it.

    Values that are not numbers of one unit are spaced evenly, and become the labels of its ticks.
    """
    section, *_, name = key.lower().split(".")
    symbol = key.split(".")[-1] if section == "constants" else SYMBOLS.get(name, name.replace("_", " "))
    typed = [sweep.details.base.experiment and value_at(sweep.details.base, key, value) for value in sweep.varied[key]]
    pairs = [
        split(text, "") if is_quantity(text) else (value, "")
        for text, value in zip(typed, sweep.varied[key], strict=True)
    ]
    if len(units := {unit for _, unit in pairs}) == 1 and all(isinstance(value, int | float) for value, _ in pairs):
        unit = units.pop()
        axis.set_label_text(f"{symbol} ({UNITS.get(unit.lower(), unit)})" if unit else symbol)
        return np.array([value for value, _ in pairs], float)
    axis.set_label_text(symbol)
    axis.set_ticks(range(len(pairs)), [str(value) for value in sweep.varied[key]], parse_math=False)
    return np.arange(len(pairs), dtype=float)


def _curve(sweep: SweepRecord, panel: Any, name: str, curves: list[np.ndarray], *, modes: bool = False) -> None:
    """Draw curves over the one varied key, coloured by phase. The points of `modes` are joined by their shapes."""
    x = positions(sweep, panel.xaxis, *sweep.varied)
    pieces = []
    for left, right in pairwise(np.argsort(x)):
        shapes = [sweep.details.shapes.get(index) if modes else None for index in (left, right)]
        pieces += [
            [(x[left], curves[i][left]), (x[right], curves[j][right])]
            for i, j in links(shapes, np.transpose(curves)[[left, right]])
        ]
    panel.add_collection(LineCollection(pieces, colors="0.5", linewidths=1, zorder=1))
    for values in curves:
        panel.plot(x, values, "o", color="0.3", markersize=3)
        for phase, colour in PHASES.items():
            if (here := sweep["phase"] == phase).any():
                label = phase if values is curves[0] else None
                panel.plot(x[here], values[here], "o", color=colour, markersize=4, label=label)
    if (failed := x[sweep["status"] != CONVERGED if modes else ~_has_ground_state(sweep)]).size:
        panel.plot(failed, [0.03] * len(failed), transform=panel.get_xaxis_transform(), **FAILED)
    panel.update_datalim([(x.min(), 0), (x.max(), 0)], updatey=False)  # a curve may lack some points
    panel.autoscale_view()
    panel.set_ylabel(name)
    panel.grid(alpha=0.3)


def draw_map(sweep: SweepRecord, panel: Any, name: str, values: np.ndarray, **options: Any) -> Any:
    """Draw values over the two varied keys, and return the colour bar."""
    x, y = (positions(sweep, axis, key) for axis, key in zip((panel.xaxis, panel.yaxis), sweep.varied, strict=True))
    order = np.ix_(np.argsort(x), np.argsort(y))
    failed = np.nonzero(~_has_ground_state(sweep))
    panel.set_title(name)
    image = panel.pcolormesh(np.sort(x), np.sort(y), values[order].T, shading="nearest", **options)
    panel.plot(x[failed[0]], y[failed[1]], **FAILED)
    return colour_bar(panel, image, "")


def sweep_picture(sweep: SweepRecord) -> Figure:
    """Draw a panel for each quantity of the sweep that is worth one."""
    quantities, (frequencies, frequency_label) = _quantities(sweep), _frequencies(sweep)
    speeds, speed_label = _sound_speeds(sweep)
    # What depends on a varied constant has no one value either.
    varied = [key.lower().split(".")[1] if "constants" not in key.lower() else "" for key in sweep.varied]
    title = sweep.details.base.name if "" in varied else Source.of(sweep.details.base, "").title(without=varied)
    labelled = [phase for phase in PHASES if any(row["phase"] == phase for row in sweep.rows)]
    count = len(quantities) + bool(frequencies) + bool(speeds) + (bool(labelled) and len(sweep.varied) == 2)
    columns = count if count <= 3 else math.ceil(count / 2)
    figure, axes = panels(title, math.ceil(count / columns), columns, 3.8, 3.0)
    free = list(axes.ravel())
    if len(sweep.varied) == 1:
        for name, values in quantities.items():
            _curve(sweep, free.pop(0), name, [values])
        if speeds:
            _curve(sweep, free.pop(0), speed_label, speeds)
        if frequencies:
            _curve(sweep, free.pop(0), frequency_label, frequencies, modes=True)
        legend(axes[0, -1], others=axes.ravel())
    else:
        if labelled:
            codes = np.select([sweep["phase"] == phase for phase in labelled], range(len(labelled)), np.nan)
            colours = ListedColormap([PHASES[phase] for phase in labelled])
            bar = draw_map(sweep, free.pop(0), "phase", codes, cmap=colours, vmin=-0.5, vmax=len(labelled) - 0.5)
            bar.set_ticks(range(len(labelled)), labels=labelled, rotation=90, va="center", fontsize=8)
        for name, values in quantities.items():
            style = {"cmap": "coolwarm", "vmin": -1, "vmax": 1} if name == "polarization" else {}
            draw_map(sweep, free.pop(0), name, values, **style)
        if speeds:
            draw_map(sweep, free.pop(0), f"lowest {speed_label}", speeds[0])
        if frequencies:
            draw_map(sweep, free.pop(0), f"lowest {frequency_label}", frequencies[0])
    for panel in free:
        panel.remove()
    return figure

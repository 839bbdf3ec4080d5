"""These are the pictures of an evolution: its curves and their frequencies."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from socbec_dolfinx.dynamics.panels import Panel, own_panels
from socbec_dolfinx.dynamics.picture_units import COLUMNS, InPictureUnits
from socbec_dolfinx.dynamics.readings import ENERGY
from socbec_dolfinx.dynamics.record import EvolutionRecord
from socbec_dolfinx.plotting.figure import legend

MOST_LINES = 3  # a panel with more shows only those that move
LABEL_LETTERS = 32  # fit along a panel's side
MOST_BARS = 26  # for the standard errors of a mean: more would merge into a band, which is the mark of its error
FLAT_MARGIN = 10  # times a flat curve's noise, so that it looks flat
FAINT_LINE = 0.01  # of the tallest line of a spectrum: about the width of the pen
PADDING = 8  # times the samples' number: zeros that make a line of the spectrum a smooth curve


def observables(record: EvolutionRecord) -> Figure:
    """Draw the observables against time with their error bands, and shade the part in which the accuracy is lost.

    Means over runs have bars for their standard errors. Panels in which nothing moves only fill up the last row.
    """
    scaled, panels = InPictureUnits(record, curves=True), own_panels(record)
    wanted = [panel for panel in panels if not panel.is_flat or panel.key in record.details.probe_powers]
    spare = [panel for panel in reversed(panels) if panel.key not in {one.key for one in wanted}]
    wanted += spare[: -len(wanted) % COLUMNS if wanted else COLUMNS]
    figure, all_axes = scaled.grid(len(wanted))
    times = scaled.time * np.array(record.times)
    for axes, panel in zip(all_axes, wanted, strict=True):
        factor = panel.unit.factor
        shown = [name for name in panel.lines if len(panel.lines) <= MOST_LINES or panel.moves(name)]
        for name in shown or panel.lines:
            values = factor * panel.lines[name]
            # A line through too few samples would show a false frequency.
            is_aliased = record.samples_needed and panel.shows(name, (record.details.aliases or {}).get(panel.key, 0))
            (line,) = axes.plot(times, values, "." if is_aliased else "-", linewidth=1.2, markersize=3, label=name)
            if panel.bands:
                band = factor * panel.bands[name]
                axes.fill_between(times, values - band, values + band, color=line.get_color(), alpha=0.25, linewidth=0)
            if panel.spreads:
                bars = slice(None, None, math.ceil(len(times) / MOST_BARS))
                spreads = factor * panel.spreads[name][bars]
                axes.errorbar(times[bars], values[bars], spreads, fmt="none", color=line.get_color(), elinewidth=0.8)
        if panel.is_flat:
            values, margin = np.array(list(panel.lines.values())), FLAT_MARGIN * max(map(panel.noise, panel.lines))
            axes.set_ylim(factor * (np.nanmin(values) - margin), factor * (np.nanmax(values) + margin))
        if record.accurate_until is not None:
            axes.axvspan(scaled.time * record.accurate_until, scaled.time * record.times[-1], color="red", alpha=0.06)
        axes.set_xlabel(scaled.label("t", "ms"))
        axes.set_ylabel(textwrap.fill(panel.label, LABEL_LETTERS), parse_math=False)
        axes.ticklabel_format(axis="y", scilimits=(-3, 5))  # longer numbers would push the label out
        axes.grid(alpha=0.3)
        if len(panel.lines) > 1:
            legend(axes)
    return figure


def frequencies(record: EvolutionRecord) -> Figure:
    """Draw the amplitudes of the curves that move against frequency, under Hann's window.

    Nothing is drawn below the height at which a line could be an alias of a faster one.
    """
    scaled, count = InPictureUnits(record, curves=True), len(record.times)
    panels = [panel for panel in own_panels(record) if panel.key != ENERGY.key]
    panels = [panel for panel in panels if not panel.is_flat] or panels[:1]
    figure, all_axes = scaled.grid(max(len(panels), 1))
    window = np.hanning(count + 2)[1:-1]
    spacing = (record.times[-1] or 1) / max(count - 1, 1)
    rates = np.fft.rfftfreq(PADDING * count, spacing) * (1e3 / scaled.time if scaled.lab else 2 * np.pi)
    for axes, panel in zip(all_axes, panels, strict=False):
        spectra = {}
        for name in filter(panel.moves, panel.lines):
            if np.isfinite(values := panel.unit.factor * panel.lines[name]).all():
                moving = (values - np.average(values, weights=window)) * window
                spectra[name] = 2 * abs(np.fft.rfft(moving, PADDING * count)) / window.sum()
        aliases = record.details.aliases
        floor = math.inf if aliases is None else panel.unit.factor * aliases.get(panel.key, 0)
        _draw_spectra(axes, rates, spectra, floor)
        if not axes.lines:
            axes.set_yticks([])
            words = _why_no_lines(record, panel, bool(spectra))
            axes.text(0.5, 0.5, words, ha="center", va="center", transform=axes.transAxes)
        axes.set(xlabel="frequency (Hz)" if scaled.lab else "frequency ω", ylabel="amplitude")
        axes.set_title(panel.label, y=1, parse_math=False)
        axes.grid(alpha=0.3)
    return figure


def _draw_spectra(axes: Any, rates: np.ndarray, spectra: dict[str, np.ndarray], floor: float) -> None:
    """Draw the parts of some spectra that rise above the `floor`, up to the last line that can be seen."""
    tallest = max((amplitudes.max() for amplitudes in spectra.values()), default=0.0)
    reach = min(4 * PADDING, len(rates) - 1)
    for name, amplitudes in spectra.items():
        if amplitudes.max() > floor:
            axes.plot(rates, np.maximum(amplitudes, floor), linewidth=1.2, label=name)
            reach = max(reach, np.flatnonzero(amplitudes > max(FAINT_LINE * amplitudes.max(), floor))[-1])
    axes.set_xlim(0, min(1.2 * rates[reach], rates[-1]))
    if axes.lines:
        if floor > FAINT_LINE * tallest:
            axes.axhspan(0, floor + FAINT_LINE * tallest, color="0.85", zorder=3, label="not resolved")
        axes.set_ylim(bottom=0)
        legend(axes)


def _why_no_lines(record: EvolutionRecord, panel: Panel, has_spectra: bool) -> str:
    """Return the words that stand in a panel of frequencies without a line."""
    if not has_spectra:
        return "at rest" if panel.is_flat else "not known at all times"
    if record.details.aliases is None:
        return "nothing was read between the samples,\nso any line could be an alias"
    advice = f":\nit needs {record.samples_needed}" if record.samples_needed else ""
    return f"too fast for {len(record.times)} samples{advice}"

"""These are the pictures of an evolution: its curves and their frequencies."""

import numpy as np
from matplotlib.figure import Figure

from socbec_dolfinx.dynamics.picture_units import InPictureUnits
from socbec_dolfinx.dynamics.record import EvolutionRecord

QUIET = 1e-7  # an observable that moves by less has no frequencies worth showing
PADDING = 8  # times the samples' number: zeros that make a line of the spectrum a smooth curve


def observables(record: EvolutionRecord) -> Figure:
    """Draw the observables against time with their error bands, and shade the part in which the accuracy is lost."""
    scaled = InPictureUnits(record)
    figure, axes = scaled.grid(len(curves := scaled.curves()))
    times, bands = scaled.time * np.array(record.times), scaled.bands()
    for panel, (label, lines) in zip(axes, curves.items(), strict=True):
        for name, values in lines.items():
            (line,) = panel.plot(times, values, linewidth=1.2, label=name)
            if bands:
                band = bands[label][name]
                panel.fill_between(times, values - band, values + band, color=line.get_color(), alpha=0.25, linewidth=0)
        values = np.array(list(lines.values()))
        if np.ptp(values) < (least := 1e-3 * (abs(values).max() + 1e-2)):  # rounding and the steps' error are no motion
            half = max([10 * least, *(1.1 * band.max() for band in bands.get(label, {}).values())])
            panel.set_ylim(values.mean() - half, values.mean() + half)
        if record.accurate_until is not None:
            panel.axvspan(scaled.time * record.accurate_until, scaled.time * record.times[-1], color="red", alpha=0.06)
        panel.set(xlabel=scaled.label("t", "ms"), ylabel=label)
        panel.ticklabel_format(axis="y", scilimits=(-3, 5))  # longer numbers would push the label out
        panel.grid(alpha=0.3)
        if len(lines) > 1:
            panel.legend()
    return figure


def frequencies(record: EvolutionRecord) -> Figure:
    """Draw the amplitudes of the observables against frequency, under Hann's window."""
    scaled, count = InPictureUnits(record), len(record.times)
    curves, bands = list(scaled.curves().items()), scaled.bands()
    figure, axes = scaled.grid(max(len(curves) - 1, 1))
    window = np.hanning(count + 2)[1:-1]
    spacing = (record.times[-1] or 1) / max(count - 1, 1)
    rates = np.fft.rfftfreq(PADDING * count, spacing) * (1e3 / scaled.time if scaled.lab else 2 * np.pi)
    for panel, (label, lines) in zip(axes, curves, strict=False):
        reach = min(4 * PADDING, len(rates) - 1)
        for name, values in lines.items():
            moving = (values - np.average(values, weights=window)) * window
            amplitudes = 2 * abs(np.fft.rfft(moving, PADDING * count)) / window.sum()
            if amplitudes.max() > max(QUIET, bands[label][name].max() if bands else 0):
                panel.plot(rates, amplitudes, linewidth=1.2, label=name)
                reach = max(reach, np.flatnonzero(amplitudes > 0.01 * amplitudes.max())[-1])
        panel.set(xlabel="frequency (Hz)" if scaled.lab else "frequency ω", ylabel="amplitude")
        panel.set_xlim(0, min(1.2 * rates[reach], rates[-1]))
        panel.set_title(label, y=1)
        panel.grid(alpha=0.3)
        if panel.lines:
            panel.legend()
        else:
            panel.text(0.5, 0.5, "at rest", ha="center", transform=panel.transAxes)
    return figure

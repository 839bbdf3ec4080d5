"""This draws the pictures of a Bogoliubov spectrum."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from socbec_dolfinx.excitations.spectrum_record import SpectrumRecord
from socbec_dolfinx.observables.local_spin import fluctuations, spin_directions
from socbec_dolfinx.plotting.figure import colour_bar, legend, panels
from socbec_dolfinx.plotting.view import Plane, View, draw, panel_size

LEAST_SUM_RULE_SHARE = 0.01  # a usual probe gets no panel if the modes exhaust less of its sum rule
MOST_PANELS = 9
SMOOTH_SHARE = 0.3  # a mode that keeps less of its size when the stripes are smoothed over is their own motion
MOST_ROWS = 60  # Matplotlib's canvas ends at 65536 pixels
MARKERS = {"stable": "o", "negative energy": "v", "growing": "X"}


def _hertz(spectrum: SpectrumRecord) -> tuple[float, str]:
    """Return the factor and the unit with which frequencies are shown: hertz, if there are laboratory units."""
    laboratory = spectrum.details.laboratory
    return (laboratory["energy_hz"], " Hz") if laboratory else (1.0, "")


def levels(spectrum: SpectrumRecord) -> Figure:
    """Draw each mode's frequency, with a marker for its kind and a colour for its density share."""
    scale, unit = _hertz(spectrum)
    state = "stable" if spectrum.stable else "unstable"
    figure, axes = panels(
        f"{spectrum.details.source.title()}\n{state}, {spectrum.zero_modes} further zero mode(s)", 1, 1, 5.5, 3.6
    )
    panel = axes[0, 0]
    for kind, marker in MARKERS.items():
        chosen = [(k, mode) for k, mode in enumerate(spectrum.modes, 1) if mode["kind"] == kind]
        if chosen:
            numbers, heights, shares = np.transpose(
                [(k, m["frequency"] * scale, m["density_share"]) for k, m in chosen]
            )
            style = {"marker": marker, "edgecolors": "k", "zorder": 3, "clip_on": False}
            dots = panel.scatter(numbers, heights, 70, shares, vmin=0, vmax=1, label=kind, **style)
    for number, mode in enumerate(spectrum.modes, 1):
        low = mode["frequency"] < 0.5 * max(other["frequency"] for other in spectrum.modes)
        style = {"textcoords": "offset points", "rotation": 90, "ha": "center", "va": "bottom" if low else "top"}
        place = (number, mode["frequency"] * scale)
        panel.annotate(mode.get("name") or "", place, (0, 8 if low else -8), fontsize=8, **style)
    panel.set_xlim(0.5, len(spectrum.modes) + 0.5)
    panel.set(xlabel="mode", ylabel="frequency" + (" (Hz)" if unit else " ω"), ylim=(0, None))
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    panel.grid(alpha=0.3)
    if not spectrum.stable:
        legend(panel, above=True)
    colour_bar(panel, dots, "0: spin mode, 1: density mode")
    return figure


def response(spectrum: SpectrumRecord) -> Figure:
    """Draw the strengths of each probe that was asked for, or else of the usual ones that excite these modes."""
    scale, unit = _hertz(spectrum)
    shares = {probe: share or 0 for probe, share in spectrum.sum_rule_shares.items()}
    exciting = [probe for probe, share in shares.items() if share > LEAST_SUM_RULE_SHARE]
    probes = spectrum.probes or exciting[:MOST_PANELS] or list(shares)[:1]
    columns = min(len(probes), 3)
    figure, axes = panels(spectrum.details.source.title(), math.ceil(len(probes) / columns), columns, 3.6, 2.2)
    frequencies = scale * np.array([mode["frequency"] for mode in spectrum.modes])
    for panel, probe in zip(axes.ravel(), probes, strict=False):
        panel.stem(frequencies, [mode["strengths"][probe] for mode in spectrum.modes], basefmt=" ")
        panel.set_title(f"F = {probe}:  {shares[probe]:.0%} of the sum rule", y=1, parse_math=False)
        panel.set(xlabel="frequency" + (" (Hz)" if unit else " ω"), ylabel="strength |⟨n|F|0⟩|²")
        panel.set(xlim=(0, 1.15 * frequencies.max() or 1), ylim=(0, None))
    for panel in axes.ravel()[len(probes) :]:
        panel.remove()
    return figure


def _smoothed(plane: Plane, parts: list[np.ndarray], wave_number: float | None) -> list[np.ndarray] | None:
    """Return the parts smoothed over the stripes, or None if there are few stripes or the mode is only their motion."""
    from scipy.ndimage import gaussian_filter

    if not wave_number or wave_number * np.ptp(plane.lattice[0]) < 10 * np.pi:
        return None
    widths = [np.pi / wave_number / (x[1] - x[0]) for x in plane.lattice[: len(plane.axes)]]
    smooth = [gaussian_filter(np.nan_to_num(part), widths) + 0 * part for part in parts]
    sizes = [np.nansum(abs(np.array(some[:2])) ** 2) for some in (smooth, parts)]
    return smooth if sizes[0] > SMOOTH_SHARE**2 * sizes[1] else None


def patterns(spectrum: SpectrumRecord) -> Figure:
    """Draw each mode's δn, its δSz, and the stronger way in which it turns the spin across z, when they are largest."""
    scale, unit = _hertz(spectrum)
    modes = spectrum.modes[:MOST_ROWS]
    view = View(spectrum.details.function, spectrum.details.laboratory)
    plane = view.main_plane
    width, height = panel_size(plane)
    figure, axes = panels(
        spectrum.details.source.title(), len(modes), 3 if view.components > 1 else 1, min(width, 5), min(height, 2.4)
    )
    for index, (row, mode) in enumerate(zip(axes, modes, strict=True)):
        u, v = (
            amplitude.on_lattice(plane.lattice).reshape(plane.values.shape)
            for amplitude in spectrum.details.amplitudes[index]
        )
        density, turning = fluctuations(plane.values, u, v)
        across = int(np.nansum(abs(turning.reshape(-1, 3)[:, :2]) ** 2, 0).argmax())
        parts = [density, turning[..., 2] + spin_directions(plane.values)[..., 2] * density, turning[..., across]]
        smooth = _smoothed(plane, parts, spectrum.details.stripes)
        shown = [(part * np.exp(-0.5j * np.angle(np.nansum(part**2)))).real for part in smooth or parts]
        top = max(np.nanmax(abs(part)) for part in shown) or 1
        growth = f" + {mode['growth_rate'] * scale:.3g}i" if mode["growth_rate"] else ""
        name = f"{mode.get('name') or f'mode {index + 1}'}, {mode['frequency'] * scale:.5g}{growth}{unit}"
        spin_label = "δSz, smoothed over the stripes" if smooth else "δSz"
        labels = (f"{name}: δn", spin_label, f"turning of S{'xy'[across]}")
        for panel, part, label in zip(row, shown, labels, strict=False):
            draw(panel, plane, part / top, label, "relative change", cmap="RdBu_r", vmin=-1, vmax=1)
            if view.dimension == 1:
                panel.set_ylim(-1.05, 1.05)
    return figure

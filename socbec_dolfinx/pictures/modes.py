"""Pictures of a Bogoliubov spectrum."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from socbec_dolfinx.analysis.spin import fluctuations
from socbec_dolfinx.pictures.figure import colour_bar, panels
from socbec_dolfinx.pictures.view import View, draw, panel_size
from socbec_dolfinx.results.spectrum import SpectrumRecord

MOST_ROWS = 60  # Matplotlib's canvas ends at 65536 pixels
MARKERS = {"stable": "o", "negative energy": "v", "growing": "X"}


def _hertz(spectrum: SpectrumRecord) -> tuple[float, str]:
    laboratory = spectrum._laboratory
    return (laboratory["energy_hz"], " Hz") if laboratory else (1.0, "")


def levels(spectrum: SpectrumRecord) -> Figure:
    scale, unit = _hertz(spectrum)
    state = "stable" if spectrum.stable else "unstable"
    figure, axes = panels(
        f"{spectrum._source.name}:  {state}, {spectrum.zero_modes} further zero mode(s)", 1, 1, 5.5, 3.6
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
    panel.set(xlabel="mode", ylabel="frequency" + (" (Hz)" if unit else " ω"), ylim=(0, None))
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.grid(alpha=0.3)
    if not spectrum.stable:
        panel.legend()
    colour_bar(panel, dots, "0: spin mode, 1: density mode")
    return figure


def patterns(spectrum: SpectrumRecord) -> Figure:
    """Each mode's δn and its strongest spin component, at the moment when they are largest."""
    (scale, unit), modes = _hertz(spectrum), spectrum.modes[:MOST_ROWS]
    view = View(spectrum._field, spectrum._laboratory)
    plane = view.main_plane
    width, height = panel_size(plane)
    figure, axes = panels(
        f"{spectrum._source.name}:  Bogoliubov modes", len(modes), min(view.components, 2), width, min(height, 2.6)
    )
    for index, (row, mode) in enumerate(zip(axes, modes, strict=True)):
        u, v = (field.on_lattice(plane.lattice).reshape(plane.values.shape) for field in spectrum._amplitudes[index])
        density, spin = fluctuations(plane.values, u, v)
        strongest = int(np.nansum(abs(spin.reshape(-1, 3)) ** 2, 0).argmax())
        parts = [density, spin[..., strongest]]
        shown = [(part * np.exp(-0.5j * np.angle(np.nansum(part**2)))).real for part in parts]
        top = max(np.nanmax(abs(part)) for part in shown) or 1
        growth = f" + {mode['growth_rate'] * scale:.3g}i" if mode["growth_rate"] else ""
        name = f"mode {index + 1}, {mode['frequency'] * scale:.5g}{growth}{unit}"
        for panel, part, label in zip(row, shown, ("δn", f"δS{'xyz'[strongest]}"), strict=False):
            draw(panel, plane, part / top, f"{name}: {label}", "relative change", cmap="RdBu_r", vmin=-1, vmax=1)
            if view.dimension == 1:
                panel.set_ylim(-1.05, 1.05)
    return figure

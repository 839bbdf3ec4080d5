"""This draws the picture of a dispersion."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from socbec_dolfinx.excitations.dispersion_record import DispersionRecord
from socbec_dolfinx.plotting.figure import colour_bar, legend, panels

LARGEST_DOT = 60  # in square points
SPIN_COLOURS = LinearSegmentedColormap.from_list("spin", ["#0546c8", "#b4b4b4", "#d7191c"])  # grey shows on white
LOW_SHARE = 0.2  # what lies below this share of the highest band is hard to read, and gets a magnified row


@dataclass(frozen=True)
class _Curves:
    """These are a dispersion's numbers in the order of q, and in the units of its picture."""

    order: np.ndarray
    q: np.ndarray
    frequencies: np.ndarray
    growth: np.ndarray  # the largest rate at each q
    roton: tuple[float, float] | None

    @classmethod
    def of(cls, dispersion: DispersionRecord) -> "_Curves":
        """Return the curves of a dispersion, in hertz and 1/µm for an experiment."""
        lab, order, roton = dispersion.details.laboratory, np.argsort(dispersion.q), dispersion.roton
        hertz, length = (lab["energy_hz"], lab["length_um"]) if lab else (1.0, 1.0)
        return cls(
            order,
            np.array(dispersion.q)[order] / length,
            np.array(dispersion.frequencies)[order] * hertz,
            np.max(dispersion.growth_rates, 1)[order] * hertz,
            (roton["q"] / length, roton["frequency"] * hertz) if roton else None,
        )

    def magnified_range(self) -> tuple[float, float] | None:
        """Return the frequencies that show a low roton with its maxon, or else a low first band. None if neither is."""
        lowest = self.frequencies[:, 0]
        top = lowest.max()
        if self.roton:
            # The highest point of the band between its phonon and its roton is the maxon.
            ends = sorted([self.roton[0], self.q[abs(self.q).argmin()]])
            top = lowest[(self.q >= ends[0]) & (self.q <= ends[1])].max(initial=self.roton[1])
        feature = self.roton[1] if self.roton else top
        if top <= 0 or feature > LOW_SHARE * self.frequencies.max() or 2 * top > self.frequencies.max():
            return None
        return min(lowest.min(), 0) - 0.04 * top, 1.3 * max(top, self.growth.max())


def bands(dispersion: DispersionRecord) -> Figure:
    """Draw the bands coloured by their spin, and with dots whose areas are their shares of each structure factor.

    A second row magnifies the lowest band if the others dwarf it.
    """
    curves = _Curves.of(dispersion)
    kinds = {"density": (dispersion.density_weights, "#d55e00"), "spin": (dispersion.spin_weights, "#0072b2")}
    shown = {name: (np.array(weights)[curves.order], colour) for name, (weights, colour) in kinds.items() if weights}
    title = f"{dispersion.details.source.title()}\n{'stable' if dispersion.stable else 'unstable'}"
    magnified = curves.magnified_range()
    figure, axes = panels(title, 2 if magnified else 1, len(shown) + bool(dispersion.spins), 4.2, 3.6)
    for row in axes:
        for panel in row:
            _draw_lines(panel, dispersion, curves)
        q = np.repeat(curves.q, curves.frequencies.shape[1])
        if dispersion.spins:
            spins = np.array(dispersion.spins)[curves.order]
            dots = row[0].scatter(q, curves.frequencies, 12, spins, cmap=SPIN_COLOURS, vmin=-1, vmax=1, zorder=3)
            colour_bar(row[0], dots, "").set_ticks([-1, 0, 1])
            row[0].set_title("spin ⟨Fz⟩/f", y=1)
        for panel, (name, (weights, colour)) in zip(row[-len(shown) :], shown.items(), strict=True):
            shares = weights / np.maximum(weights.sum(1, keepdims=True), 1e-6 * weights.max() + 1e-300)
            panel.scatter(q, curves.frequencies, LARGEST_DOT * shares, colour, alpha=0.5, linewidths=0)
            panel.set_title(f"weights in the {name} structure factor", y=1)
    for panel in axes[1] if magnified else ():
        panel.set_ylim(magnified)
        panel.set_title("the same, magnified", y=1)
    legend(axes[0, -1], others=axes.ravel())
    return figure


def _draw_lines(panel: Any, dispersion: DispersionRecord, curves: _Curves) -> None:
    """Draw what all panels share: the bands as lines, their growth, the roton, and the axes."""
    lab = dispersion.details.laboratory
    panel.plot(curves.q, curves.frequencies, color="0.4", linewidth=0.8)
    if curves.growth.any():
        panel.plot(curves.q, curves.growth, "r--", label="growth rate / 2π" if lab else "growth rate")
    if curves.roton:
        panel.plot(*curves.roton, "k^", fillstyle="none", markersize=9, label="roton", zorder=4)
    unit = " (1/µm)" if lab else ""
    if corners := dispersion.corners:
        places = [corner["q"] / (lab["length_um"] if lab else 1) for corner in corners]
        labels = [corner["label"] for corner in corners]
        has_numbers = any(len(label) > 1 for label in labels)
        panel.set_xticks(places, [label.replace(", ", ",\n") if len(label) > 14 else label for label in labels])
        panel.tick_params("x", labelsize=8 if has_numbers else 12)
        panel.set(xlim=(places[0], places[-1]), xlabel=f"Bloch vector{unit if has_numbers else ''}")
    else:
        panel.set_xlabel(
            (f"q{dispersion.along}" if len(dispersion.along) == 1 else f"q along {dispersion.along}") + unit
        )
    panel.set_ylabel("frequency (Hz)" if lab else "frequency ω")
    panel.grid(alpha=0.3)

"""This module draws the density of an evolution against x and t."""

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from socbec_dolfinx.dynamics.picture_units import InPictureUnits
from socbec_dolfinx.dynamics.record import EvolutionRecord
from socbec_dolfinx.plotting.figure import colour_bar
from socbec_dolfinx.plotting.view import NOISE, VISIBLE, with_total

CARPET_PIXELS = 480  # along x, about as many as a panel has


def carpet(record: EvolutionRecord) -> Figure:
    """Draw each component's density and the total against x and t, summed over the other axes."""
    scaled, (t, low, high) = InPictureUnits(record), record.details.spans.T
    x = np.linspace(low, high, 2 * record.details.profiles.shape[1] + 1).T[:, 1::2] * scaled.length
    densities = record.details.profiles * scaled.atoms / scaled.length
    figure, axes = scaled.grid(len(scaled.density_names))
    total = densities.sum(-1)
    shown = x[total > VISIBLE * total.max(1, keepdims=True)]
    places = np.linspace(shown.min(), shown.max(), CARPET_PIXELS)
    end = scaled.time * t[-1] or 1
    half_row = end / max(len(t) - 1, 1) / 2  # each row is centred on its time
    for panel, name, part in zip(axes, scaled.density_names, np.moveaxis(with_total(densities), -1, 0), strict=True):
        rows = np.array([np.interp(places, *pair, 0, 0) for pair in zip(x, part, strict=True)])
        extent = (places[0], places[-1], -half_row, end + half_row)
        style = {"cmap": "magma", "norm": PowerNorm(0.5, 0, max(rows.max(), NOISE * total.max())), "aspect": "auto"}
        colour_bar(
            panel, panel.imshow(rows, origin="lower", extent=extent, **style), scaled.label("line density", "atoms/µm")
        )
        panel.set(xlabel=scaled.label("x", "µm"), ylabel=scaled.label("t", "ms"), ylim=(0, end))
        panel.set_title(name, y=1)
    return figure

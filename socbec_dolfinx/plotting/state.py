"""This module draws a state's density, phase and spin from its own basis, cropped to the cloud."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from socbec_dolfinx.observables.local_spin import spin_directions
from socbec_dolfinx.plotting.figure import panels
from socbec_dolfinx.plotting.view import LOWEST_INCHES, NOISE, PANEL_INCHES, View, draw, panel_size, side_by_side

FAINT = 0.02  # of the peak density; below it a phase or a spin direction fades out


def _component(view: View, j: int) -> str:
    return "u" + "₁₂₃₄₅"[j] if view.components > 1 else "u"


def _opacity(density: np.ndarray, peak: float) -> np.ndarray:
    """Return an opacity that fades out where the density is thin, or is mere noise beside the `peak`."""
    return np.clip(np.nan_to_num(density) / (FAINT * max(np.nanmax(density), NOISE * peak)), 0, 1)


def density(view: View, title: str) -> Figure:
    """Draw each component's density, and the total if there are several.

    In 3D there is a row for each of three cuts.
    """

    planes = [view.main_plane, *map(view.plane, list(combinations(range(view.dimension), 2))[1:])]
    densities, notes = zip(*map(view.densities, planes), strict=True)

    def fill(axes: Any, index: int, cut: int = 0) -> None:
        plane, parts = planes[cut], view.density * densities[cut]
        values = parts[..., index] if index < view.components else parts.sum(-1)
        top = max(np.nanmax(values), np.finfo(float).tiny)
        top = top if top > NOISE * np.nanmax(parts) else np.nanmax(parts)
        name = f"|{_component(view, index)}|²" if index < view.components else "total"
        draw(axes, plane, values, name + notes[cut], view.density_label, cmap="magma", vmin=0, vmax=top)

    count = view.components + 1 if view.components > 1 else 1
    if view.dimension < 3:
        return side_by_side(view.main_plane, title, count, fill)
    width, height = panel_size(planes[0])
    heights = [min(height, PANEL_INCHES, max(width * plane.shape, LOWEST_INCHES)) for plane in planes]
    figure, axes = panels(title, 3, count, width, heights)
    for cut, row in enumerate(axes):
        for index, panel in enumerate(row):
            fill(panel, index, cut)
    return figure


def phase(view: View, title: str) -> Figure:
    """Draw each component's phase, faded out where that component is thin."""
    plane = view.main_plane
    peak = np.nanmax(plane.densities)

    def fill(axes: Any, j: int) -> None:
        angles = np.angle(plane.values[..., j])
        alpha = _opacity(plane.densities[..., j], peak)
        draw(
            axes,
            plane,
            angles,
            f"arg {_component(view, j)}",
            "phase (rad)",
            cmap="hsv",
            vmin=-np.pi,
            vmax=np.pi,
            alpha=alpha,
        )

    return side_by_side(plane, title, view.components, fill)


def spin(view: View, title: str) -> Figure:
    """Draw the three components of the spin per particle, faded out where the gas is thin."""
    plane = view.main_plane
    total = plane.densities.sum(-1)
    directions = spin_directions(plane.values)
    alpha = _opacity(total, 0)

    def fill(axes: Any, k: int) -> None:
        name = f"σ{'xyz'[k]}" if view.components == 2 else f"F{'xyz'[k]}/f"
        label = "spin per particle"
        draw(axes, plane, directions[..., k], name, label, cmap="coolwarm", vmin=-1, vmax=1, alpha=alpha)

    return side_by_side(plane, title, 3, fill)

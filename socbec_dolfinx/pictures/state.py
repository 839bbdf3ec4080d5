"""Pictures of a state, drawn from its own polynomials and cropped to the cloud."""

import math
from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from socbec_dolfinx.analysis.spin import spin_directions
from socbec_dolfinx.pictures.figure import panels
from socbec_dolfinx.pictures.view import PANEL_INCHES, Plane, View, draw, panel_size, support

FAINT = 0.02  # of the peak density; below it a phase or a spin direction fades out
NOISE = 1e-12  # of the peak density; a component below it is empty, and its colours are not stretched


def _row(plane: Plane, title: str, count: int, fill: Callable[[Any, int], None]) -> Figure:
    """Panels side by side, three to a row, or stacked if they are wide."""
    width, height = panel_size(plane)
    columns = 1 if width > 1.6 * height else count if count <= 3 else math.ceil(count / 2)
    figure, axes = panels(title, math.ceil(count / columns), columns, width, height)
    for index, panel in enumerate(axes.ravel()):
        fill(panel, index) if index < count else panel.remove()
    return figure


def _component(view: View, j: int) -> str:
    return "u" + "₁₂₃₄₅"[j] * (view.components > 1)


def _opacity(density: np.ndarray, peak: float) -> np.ndarray:
    return np.clip(np.nan_to_num(density) / (FAINT * max(np.nanmax(density), NOISE * peak)), 0, 1)


def density(view: View, title: str) -> Figure:
    def fill(axes: Any, index: int, plane: Plane = view.main_plane) -> None:
        parts = view.density * plane.densities
        values = parts[..., index] if index < view.components else parts.sum(-1)
        top = max(np.nanmax(values), np.finfo(float).tiny)
        top = top if top > NOISE * np.nanmax(parts) else np.nanmax(parts)
        name = f"|{_component(view, index)}|²" if index < view.components else "total"
        draw(axes, plane, values, name, view.density_label, cmap="magma", vmin=0, vmax=top)

    count = view.components + (view.components > 1)
    if view.dimension < 3:
        return _row(view.main_plane, title, count, fill)
    planes = [view.main_plane, *map(view.plane, list(combinations(range(3), 2))[1:])]
    width, height = panel_size(planes[0])
    figure, axes = panels(title, 3, count, width, min(height, PANEL_INCHES))
    for row, plane in zip(axes, planes, strict=True):
        for index, panel in enumerate(row):
            fill(panel, index, plane)
    return figure


def phase(view: View, title: str) -> Figure:
    plane = view.main_plane
    peak = np.nanmax(plane.densities)

    def fill(axes: Any, j: int) -> None:
        angles, alpha = np.angle(plane.values[..., j]), _opacity(plane.densities[..., j], peak)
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

    return _row(plane, title, view.components, fill)


def spin(view: View, title: str) -> Figure:
    plane = view.main_plane
    total = plane.densities.sum(-1)
    directions, alpha = spin_directions(plane.values), _opacity(total, 0)

    def fill(axes: Any, k: int) -> None:
        name, label = f"σ{'xyz'[k]}" if view.components == 2 else f"F{'xyz'[k]}/f", "spin per particle"
        draw(axes, plane, directions[..., k], name, label, cmap="coolwarm", vmin=-1, vmax=1, alpha=alpha)

    return _row(plane, title, 3, fill)


def momentum(view: View, title: str) -> Figure:
    """What a time-of-flight image shows: in 3D it is summed along z."""
    kept = [0, 1][: view.dimension]
    wave_numbers, densities = view.sampled.momentum_density(kept, {1: 8, 2: 3, 3: 4}[view.dimension])
    reaches = [max(map(abs, support(k, np.moveaxis(densities, axis, 0)))) for axis, k in enumerate(wave_numbers)]
    shown = [abs(k) <= max(reach, max(reaches) / 3) for k, reach in zip(wave_numbers, reaches, strict=True)]
    axes = [k[inside] / view.length for k, inside in zip(wave_numbers, shown, strict=True)]
    densities = densities[np.ix_(*shown)] * view.length ** len(kept)
    plane = Plane(
        [view.label(f"k{'xy'[k]}", "1/µm") for k in kept],
        axes,
        densities,
        ", summed over kz" * (view.dimension == 3),
        [],
    )
    label = view.label("probability density", "µm" + "²" * (len(kept) - 1))

    def fill(panel: Any, j: int) -> None:
        norm = PowerNorm(0.5, 0, max(densities[..., j].max(), NOISE * densities.max()))
        draw(panel, plane, densities[..., j], f"component {j + 1}", label, cmap="magma", norm=norm)

    return _row(plane, title, view.components, fill)

"""This module draws what a camera sees of a state: column densities, and momenta after a long time of flight."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from socbec_dolfinx.bases.elements.lattice import nodes_along
from socbec_dolfinx.plotting.figure import colour_bar, legend, panels
from socbec_dolfinx.plotting.pixels import averaging_note, pixel_densities
from socbec_dolfinx.plotting.view import NOISE, Plane, View, draw, edges, panel_size, side_by_side, support, with_total
from socbec_dolfinx.terms.spin import component_names, magnetic_numbers

POINTS_ACROSS = (48, 96)  # the fewest and the most along y and z, whose integrals converge fast
SLABS = 16  # across x: one at a time fits the cache, which halves the time


def _probability_label(view: View) -> str:
    return view.label("probability density", "µm²" if view.dimension > 1 else "µm")


def momentum(view: View, k0: float, title: str) -> Figure:
    """Draw each component's momentum distribution in the frame of the model, which with k₀ is of quasi-momenta."""
    axes, densities = view.momenta
    names = ["quasi-momentum kx" if k0 else "kx", "ky"][: len(axes)]
    place = ", summed over kz" if view.dimension == 3 else ""
    plane = Plane([view.label(name, "1/µm") for name in names], axes, densities, place, [])

    def fill(panel: Any, j: int) -> None:
        norm = PowerNorm(0.5, 0, max(densities[..., j].max(), NOISE * densities.max()))
        name = f"component {j + 1}" if view.components > 1 else "momentum distribution"
        carried = 2 * view.frame_k0 * magnetic_numbers(view.components)[j] / view.length
        shifted = replace(plane, axes=[axes[0] + carried, *axes[1:]])
        draw(panel, shifted, densities[..., j], name, _probability_label(view), cmap="magma", norm=norm)

    return side_by_side(plane, title, view.components, fill)


def stern_gerlach(view: View, k0: float, title: str) -> Figure:
    """Draw the kinetic momenta on one colour scale, with the components apart along y as a gradient pulls them."""
    from scipy.ndimage import shift

    (k, *across), densities = view.momenta
    numbers = magnetic_numbers(view.components)
    step = k[1] - k[0]
    recoil = 2 * (k0 - view.frame_k0) / view.length
    margin = math.ceil(abs(recoil) * numbers[0] / step)
    wide = np.pad(densities, [(margin, margin)] + [(0, 0)] * (densities.ndim - 1))
    moves = [[-recoil * m / step] + [0] * len(across) for m in numbers]
    wide = np.stack([shift(wide[..., j], move, order=1) for j, move in enumerate(moves)], -1)
    k = k[0] + step * np.arange(-margin, len(k) + margin)
    offsets = k - view.drift[0]
    shown = abs(offsets) <= max(map(abs, support(offsets, wide)))
    k = k[shown]
    wide = wide[shown]
    names = component_names(view.components)
    height = 0.0
    if across:
        across = [across[0] - view.drift[1]]
        height = max(2 * max(map(abs, support(across[0], wide.swapaxes(0, 1)))), np.ptp(k) / (2 * view.components))
    shape = height * view.components / np.ptp(k) or 0.5
    figure, axes = panels(title, 1, 1, 6.5 / max(min(shape, 2), 1), min(6.5 * shape, 6.5))
    panel = axes[0, 0]
    panel.set(xlabel=view.label("kinetic momentum kx", "1/µm"), xlim=k[[0, -1]])
    panel.set_title("Stern–Gerlach image after a long, free flight", y=1)
    if not across:
        panel.plot(k, wide, linewidth=1, label=names)
        panel.set_ylabel(_probability_label(view))
        legend(panel)
        return figure
    rows = np.concatenate(list(np.moveaxis(wide[:, abs(across[0]) <= height / 2], -1, 0))[::-1], 1)
    height = (across[0][1] - across[0][0]) * rows.shape[1] / view.components
    extent = (*edges(k), -height * view.components / 2, height * view.components / 2)
    style = {"cmap": "magma", "norm": PowerNorm(0.5, 0, rows.max()), "aspect": "equal" if shape < 6 else "auto"}
    image = panel.imshow(rows.T, origin="lower", extent=extent, interpolation="bilinear", **style)
    panel.set_yticks(height * numbers, names)
    if abs(view.drift[1]) > across[0][1] - across[0][0]:
        panel.set_ylabel(view.label(f"each centred on ky = {view.drift[1]:.4g}", "1/µm"))
    colour_bar(panel, image, _probability_label(view))
    return figure


def _column_densities(view: View) -> list[Plane]:
    """Return each component's density and any total, integrated along z and along y."""
    counts = [len(view.window[0]), *np.clip(nodes_along(view.state)[1:], *POINTS_ACROSS)]
    if not view.on_box:  # on a mesh, each point's cell must be searched for
        counts = [POINTS_ACROSS[0]] * 3
    lattice = [np.linspace(x[0], x[-1], count) for x, count in zip(view.window, counts, strict=True)]
    axes = [x * view.length for x in lattice]
    weights = {along: view.density * np.trapezoid(np.eye(counts[along]), axes[along]) for along in (2, 1)}
    sums: dict[int, list[np.ndarray]] = {along: [] for along in weights}
    for x in np.array_split(lattice[0], SLABS if view.on_box else 1):
        densities = pixel_densities(view.state, [x, *lattice[1:]], (0,))
        for along, parts in sums.items():
            parts.append(weights[along] @ np.moveaxis(densities, along, 2))
    return [
        Plane(
            [view.label(name, "µm") for name in ("x", "xyz"[3 - along])],
            [axes[0], axes[3 - along]],
            with_total(np.concatenate(sums[along])),
            f", seen along {'xyz'[along]}{averaging_note(view.state, lattice, (0,))}",
            [],
        )
        for along in (2, 1)
    ]


def columns(view: View, title: str) -> Figure:
    """Draw each component's column densities along z and y and its line density along x, and those of the total."""
    seen = _column_densities(view)
    names = [*(f"component {j + 1}" for j in range(view.components)), "total"]
    if view.components == 1:
        names = ["column density"]
    width, height = panel_size(seen[0])
    figure, axes = panels(title, 3, len(names), max(width, 4.5), min(height, 2.6))
    for j, (name, (*images, profile)) in enumerate(zip(names, axes.T, strict=True)):
        for panel, plane in zip(images, seen, strict=True):
            summed = plane.values
            top = max(summed[..., j].max(), NOISE * summed.max())
            label = view.label("column density", "atoms/µm²")
            draw(panel, plane, summed[..., j], name, label, cmap="magma", norm=PowerNorm(1, 0, top))
        plane, summed = seen[0], seen[0].values
        line = Plane(plane.labels[:1], plane.axes[:1], summed, ", summed over y and z", [])
        draw(profile, line, np.trapezoid(summed[..., j], plane.axes[1]), name, view.label("line density", "atoms/µm"))
    return figure

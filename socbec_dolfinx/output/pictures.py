"""Pictures of a state, drawn from its own polynomials and cropped to the cloud."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm

from socbec_dolfinx.analysis.spin import spin_directions
from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.discretization.grid import BoxGrid
from socbec_dolfinx.discretization.lattice import Sampled, nodes_along
from socbec_dolfinx.output.figure import DPI, colour_bar, panels, png

VISIBLE = 1e-4  # of the peak density; pictures are cropped to what is denser
FAINT = 0.02  # of the peak density; below it a phase or a spin direction fades out
NOISE = 1e-12  # of the peak density; a component below it is empty, and its colours are not stretched
PANEL_INCHES, WIDEST_INCHES = 3.6, 9.0
PIXELS_PER_NODE = 1.5


@dataclass(frozen=True)
class Plane:
    """The state on a line or a rectangle; `values` has a last axis of components, and is NaN outside the domain."""

    labels: list[str]
    axes: list[np.ndarray]
    values: np.ndarray
    place: str
    lattice: list[np.ndarray]  # where the values were taken, along every axis and in the model's units

    @property
    def densities(self) -> np.ndarray:
        return abs(self.values) ** 2


class View:
    """Where to look at a state, and in which units. `laboratory` is that entry of result.json."""

    def __init__(self, state: Field, laboratory: dict[str, Any] | None) -> None:
        self.state, self.dimension = state, state.grid.dimension
        self.length = laboratory["length_um"] if laboratory else 1.0
        self.density = laboratory["atoms"] / self.length**self.dimension if laboratory else 1.0
        self.unit = "µm" if laboratory else ""

    def label(self, name: str, unit: str) -> str:
        return f"{name} ({unit})" if self.unit else name

    @property
    def density_label(self) -> str:
        return self.label("density", "atoms/µm" + ["", "²", "³"][self.dimension - 1])

    @cached_property
    def sampled(self) -> Sampled:
        return Sampled.of(self.state, 1, 1_000_000 if isinstance(self.state.grid, BoxGrid) else 150_000)

    @cached_property
    def window(self) -> list[np.ndarray]:
        """For each axis, the coordinates to draw."""
        total, window = self.sampled.densities.sum(-1), []
        for axis, (x, nodes) in enumerate(zip(self.sampled.axes, nodes_along(self.state), strict=True)):
            low, high = support(x, np.moveaxis(total, axis, 0))
            count = PIXELS_PER_NODE * nodes * (high - low) / (x[-1] - x[0])
            window.append(np.linspace(low, high, int(np.clip(count, PANEL_INCHES * DPI, WIDEST_INCHES * DPI))))
        return window

    def plane(self, kept: tuple[int, ...]) -> Plane:
        """The cut along these axes; in 3D it goes through the densest layer."""
        axes, place = list(self.window), ""
        for axis in set(range(self.dimension)) - set(kept):
            layers = np.moveaxis(self.sampled.densities, axis, 0).reshape(len(self.sampled.axes[axis]), -1).sum(1)
            axes[axis] = self.sampled.axes[axis][[layers.argmax()]]
            place = f", {'xyz'[axis]} = {round(axes[axis][0] * self.length, 6) + 0:.3g} {self.unit}".rstrip()
        values = self.state.on_lattice(axes).reshape(*(len(axes[k]) for k in kept), -1)
        if not isinstance(self.state.grid, BoxGrid):
            values[(values == 0).all(-1)] = np.nan
        return Plane(
            [self.label("xyz"[k], self.unit) for k in kept], [axes[k] * self.length for k in kept], values, place, axes
        )

    @cached_property
    def main_plane(self) -> Plane:
        return self.plane((0, 1)[: self.dimension])


def support(x: np.ndarray, density: np.ndarray) -> tuple[float, float]:
    """The range of x, the density's first axis, in which it is visible, with a margin."""
    profile = density.reshape(len(x), -1).max(1)
    visible = np.flatnonzero(profile >= VISIBLE * profile.max())
    margin = 1 + (visible[-1] - visible[0]) // 20
    return x[max(visible[0] - margin, 0)], x[min(visible[-1] + margin, len(x) - 1)]


def panel_size(plane: Plane) -> tuple[float, float]:
    """Inches that give each sample a pixel, and the plane its true shape unless that is very thin."""
    width = max(len(plane.axes[0]) / DPI, PANEL_INCHES)
    if len(plane.axes) == 1:
        return max(width, 6.5), 2.6
    shape = np.ptp(plane.axes[1]) / np.ptp(plane.axes[0])
    height = float(np.clip(width * shape, 1.5, max(len(plane.axes[1]) / DPI, PANEL_INCHES) * 1.5))
    return width, height


def draw(axes: Any, plane: Plane, values: np.ndarray, title: str, label: str, **options: Any) -> None:
    """A curve on a line, or an image on a rectangle. `options` are those of `imshow`."""
    axes.set_title(title + plane.place, y=1)  # a fixed place spares Matplotlib measuring every label
    axes.set(xlabel=plane.labels[0], ylabel=[*plane.labels, label][1])
    if len(plane.axes) == 1:
        axes.plot(plane.axes[0], np.where(options.get("alpha", 1) > 0.05, values, np.nan), linewidth=1)
        axes.set_xlim(plane.axes[0][[0, -1]])
        return
    stretch = np.ptp(plane.axes[1]) / np.ptp(plane.axes[0]) / (axes.bbox.height / axes.bbox.width)
    options["aspect"] = "equal" if 0.3 < stretch < 3 else "auto"  # a needle would show nothing
    if "alpha" in options:
        options["alpha"] = options["alpha"].T
    extent = [*plane.axes[0][[0, -1]], *plane.axes[1][[0, -1]]]
    smooth = "bilinear" if "norm" in options else "nearest"
    colour_bar(axes, axes.imshow(values.T, origin="lower", extent=extent, interpolation=smooth, **options), label)


def _row(plane: Plane, title: str, count: int, fill: Callable[[Any, int], None]) -> bytes:
    """Panels side by side, or stacked if they are wide."""
    width, height = panel_size(plane)
    figure, axes = panels(title, *((count, 1) if width > 1.6 * height else (1, count)), width, height)
    for index, panel in enumerate(axes.ravel()):
        fill(panel, index)
    return png(figure)


def _opacity(density: np.ndarray, peak: float) -> np.ndarray:
    return np.clip(np.nan_to_num(density) / (FAINT * max(np.nanmax(density), NOISE * peak)), 0, 1)


def density(view: View, title: str) -> bytes:
    def fill(axes: Any, index: int, plane: Plane = view.main_plane) -> None:
        parts = view.density * plane.densities
        values = parts[..., index] if index < 2 else parts.sum(-1)
        top = max(np.nanmax(values), np.finfo(float).tiny)
        top = top if top > NOISE * np.nanmax(parts) else np.nanmax(parts)
        name = ["|u₁|²", "|u₂|²", "total"][index]
        draw(axes, plane, values, name, view.density_label, cmap="magma", vmin=0, vmax=top)

    if view.dimension < 3:
        return _row(view.main_plane, title, 3, fill)
    planes = [view.main_plane, *map(view.plane, list(combinations(range(3), 2))[1:])]
    width, height = panel_size(planes[0])
    figure, axes = panels(title, 3, 3, width, min(height, PANEL_INCHES))
    for row, plane in zip(axes, planes, strict=True):
        for index, panel in enumerate(row):
            fill(panel, index, plane)
    return png(figure)


def phase(view: View, title: str) -> bytes:
    plane = view.main_plane
    peak = np.nanmax(plane.densities)

    def fill(axes: Any, j: int) -> None:
        angles, alpha = np.angle(plane.values[..., j]), _opacity(plane.densities[..., j], peak)
        draw(axes, plane, angles, f"arg u{'₁₂'[j]}", "phase (rad)", cmap="hsv", vmin=-np.pi, vmax=np.pi, alpha=alpha)

    return _row(plane, title, 2, fill)


def spin(view: View, title: str) -> bytes:
    plane = view.main_plane
    total = plane.densities.sum(-1)
    directions, alpha = spin_directions(plane.values), _opacity(total, 0)

    def fill(axes: Any, k: int) -> None:
        name, label = f"σ{'xyz'[k]}", "spin per particle"
        draw(axes, plane, directions[..., k], name, label, cmap="coolwarm", vmin=-1, vmax=1, alpha=alpha)

    return _row(plane, title, 3, fill)


def momentum(view: View, title: str) -> bytes:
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

    return _row(plane, title, 2, fill)

"""This module chooses where to look at a state, and draws a cut through it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from socbec_dolfinx.bases.elements.lattice import LatticeSamples, is_on_box, nodes_along
from socbec_dolfinx.bases.momenta import momentum_density
from socbec_dolfinx.bases.plane_waves.expanding_frame import Expansion
from socbec_dolfinx.bases.space import State
from socbec_dolfinx.plotting.colour_scale import ColourScale
from socbec_dolfinx.plotting.figure import DPI, panels
from socbec_dolfinx.plotting.pixels import averaging_note, pixel_densities
from socbec_dolfinx.storage.laboratory import Laboratory, Units

NOISE = 1e-12  # of the peak density; a component below it is empty, and its colours are not stretched
VISIBLE = 1e-4  # of the peak density; pictures are cropped to what is denser
LOWEST_INCHES, PANEL_INCHES, WIDEST_INCHES = 1.5, 3.6, 9.0
PIXELS_PER_NODE = 1.5
BOX_POINTS, MESH_POINTS = 1_000_000, 150_000  # the most points of the lattice on which the cloud is located


@dataclass(frozen=True)
class Plane:
    """A plane holds a state on a line or a rectangle, with the labels and the coordinates of the picture's axes.

    `values` has a last axis of components, and is NaN outside the domain.
    """

    labels: list[str]
    axes: list[np.ndarray]
    values: np.ndarray
    place: str  # says in a title where the cut lies, or what was summed over
    lattice: list[np.ndarray]  # where the values were taken, along every axis and in the model's units

    @cached_property
    def densities(self) -> np.ndarray:
        """The density of each component."""
        return abs(self.values) ** 2

    @property
    def shape(self) -> float:
        """A rectangle's height over its width."""
        return float(np.ptp(self.axes[1]) / np.ptp(self.axes[0]))


class View:
    """A view chooses the region of a state that its pictures show, and their units.

    Without a `laboratory`, those are the model's. `length` and `density` convert from the model's units to them.
    With an `expansion` the state is an envelope, and of all that depends on its phases only the `momenta` are true.
    """

    def __init__(
        self,
        state: State,
        laboratory: Laboratory | Units | None,
        expansion: Expansion | None = None,
        points: Sequence[int] | None = None,
    ) -> None:
        """`points` is the grid of plane waves on which a state on elements was found, if it was found on one."""
        self._points = points if state.grid.dimension == 3 else None  # only then is a finer lattice costly
        self.state, self.dimension = state, state.grid.dimension
        self.components = state.values.shape[-1]
        self.on_box = is_on_box(state)
        self.length = laboratory["length_um"] if laboratory else 1.0
        self.density = laboratory["atoms"] / self.length**self.dimension if laboratory else 1.0
        self.unit = "µm" if laboratory else ""
        self.expansion = expansion
        self.drift = expansion.velocity / self.length if expansion else np.zeros(self.dimension)
        self.frame_k0 = expansion.k0 if expansion else 0.0

    def label(self, name: str, unit: str) -> str:
        """Return the label of an axis, which has the unit only in laboratory units."""
        return f"{name} ({unit})" if self.unit else name

    @property
    def density_label(self) -> str:
        """The label of a density's axis or colour bar."""
        return self.label("density", "atoms/µm" + ["", "²", "³"][self.dimension - 1])

    @cached_property
    def sampled(self) -> LatticeSamples:
        """The state on a regular lattice, which is coarser on a mesh, where each point's cell must be searched for."""
        return LatticeSamples.of(self.state, 1, BOX_POINTS if self.on_box else MESH_POINTS, self._points)

    @cached_property
    def momenta(self) -> tuple[list[np.ndarray], np.ndarray]:
        """The wave numbers along x and y, and each component's density in them, in the picture's units.

        They lie around the frame's `drift`. Along x they lack the frame's 2k₀Fz, with the `frame_k0`.
        """
        kept, padding = [0, 1][: self.dimension], {1: 8, 2: 3, 3: 4}[self.dimension]
        wave_numbers, densities = momentum_density(self.state, self.expansion, padding, lambda: self.sampled)
        reaches = [max(map(abs, support(k, np.moveaxis(densities, axis, 0)))) for axis, k in enumerate(wave_numbers)]
        shown = [abs(k) <= max(reach, max(reaches) / 3) for k, reach in zip(wave_numbers, reaches, strict=True)]
        axes = [wave_numbers[axis][shown[axis]] / self.length + self.drift[axis] for axis in kept]
        return axes, densities[np.ix_(*shown)] * self.length ** len(kept)

    @cached_property
    def window(self) -> list[np.ndarray]:
        """The coordinates to draw along each axis, in the model's units. They cover the visible cloud."""
        total, window = self.sampled.densities.sum(-1), []
        for axis, (x, nodes) in enumerate(zip(self.sampled.axes, nodes_along(self.state), strict=True)):
            low, high = support(x, np.moveaxis(total, axis, 0))
            count = PIXELS_PER_NODE * nodes * (high - low) / (x[-1] - x[0])
            window.append(np.linspace(low, high, int(np.clip(count, PANEL_INCHES * DPI, WIDEST_INCHES * DPI))))
        return window

    def plane(self, kept: tuple[int, ...]) -> Plane:
        """Return the cut along the `kept` axes. In 3D it goes through the densest layer."""
        axes, place = list(self.window), ""
        for axis in set(range(self.dimension)) - set(kept):
            layers = np.moveaxis(self.sampled.densities, axis, 0).reshape(len(self.sampled.axes[axis]), -1).sum(1)
            axes[axis] = self.sampled.axes[axis][[layers.argmax()]]
            place = f", {'xyz'[axis]} = {round(axes[axis][0] * self.length, 6) + 0:.3g} {self.unit}".rstrip()
        values = self.state.on_lattice(axes).reshape(*(len(axes[k]) for k in kept), -1)
        if not self.on_box:
            values[(values == 0).all(-1)] = np.nan
        return Plane(
            [self.label("xyz"[k], self.unit) for k in kept], [axes[k] * self.length for k in kept], values, place, axes
        )

    def densities(self, plane: Plane) -> tuple[np.ndarray, str]:
        """Return each component's density on a cut, and a note for the title if it is averaged over the pixels."""
        across = tuple(axis for axis, x in enumerate(plane.lattice) if len(x) > 1)
        if note := averaging_note(self.state, plane.lattice, across):
            return pixel_densities(self.state, plane.lattice, across).reshape(plane.values.shape), note
        return plane.densities, ""

    @cached_property
    def main_plane(self) -> Plane:
        """The cut along x and y, or the whole line in 1D."""
        return self.plane((0, 1)[: self.dimension])


def support(x: np.ndarray, density: np.ndarray) -> tuple[float, float]:
    """Return the range of x in which a density is visible, with a margin. Its first axis is that of x."""
    profile = density.reshape(len(x), -1).max(1)
    visible = np.flatnonzero(profile >= VISIBLE * profile.max())
    margin = 1 + (visible[-1] - visible[0]) // 20
    return x[max(visible[0] - margin, 0)], x[min(visible[-1] + margin, len(x) - 1)]


def with_total(densities: np.ndarray) -> np.ndarray:
    """Return densities whose last axis is of components, with their sum as a further one if there are several."""
    if densities.shape[-1] == 1:
        return densities
    return np.concatenate([densities, densities.sum(-1, keepdims=True)], -1)


def panel_size(plane: Plane) -> tuple[float, float]:
    """Return a panel's width and height in inches.

    They give each sample a pixel, and the plane its true shape unless that is very thin.
    """
    width = max(len(plane.axes[0]) / DPI, PANEL_INCHES)
    if len(plane.axes) == 1:
        return max(width, 6.5), 2.6
    height = float(np.clip(width * plane.shape, LOWEST_INCHES, max(len(plane.axes[1]) / DPI, PANEL_INCHES) * 1.5))
    return width, height


def edges(x: np.ndarray) -> tuple[float, float]:
    """Return the two ends of an image whose pixels are centred on these equally spaced coordinates."""
    half = (x[1] - x[0]) / 2
    return x[0] - half, x[-1] + half


def draw(axes: Any, plane: Plane, values: np.ndarray, title: str, label: str, **options: Any) -> None:
    """Draw values as a curve on a line, or as an image on a rectangle. The `options` are those of `imshow`."""
    axes.set_title(title + plane.place, y=1)  # a fixed place spares Matplotlib measuring every label
    axes.set(xlabel=plane.labels[0], ylabel=[*plane.labels, label][1])
    if len(plane.axes) == 1:
        axes.plot(plane.axes[0], np.where(options.get("alpha", 1) > 0.05, values, np.nan), linewidth=1)
        axes.set_xlim(plane.axes[0][[0, -1]])
        return
    distortion = plane.shape / (axes.bbox.height / axes.bbox.width)
    options["aspect"] = "equal" if 0.3 < distortion < 3 else "auto"  # a needle would show nothing
    if "alpha" in options:
        options["alpha"] = options["alpha"].T
    extent = [*edges(plane.axes[0]), *edges(plane.axes[1])]
    options |= {"interpolation": "bilinear" if "norm" in options else "nearest", "interpolation_stage": "data"}
    axes.add_artist(ColourScale(axes.imshow(values.T, origin="lower", extent=extent, **options), label))


def side_by_side(plane: Plane, title: str, count: int, fill: Callable[[Any, int], None]) -> Figure:
    """Return a figure of `count` panels, each drawn by `fill`. They stand up to three in a row, or stacked if wide."""
    width, height = panel_size(plane)
    columns = count if count <= 3 else math.ceil(count / 2)
    if width > 1.6 * height:
        columns = 1
    figure, axes = panels(title, math.ceil(count / columns), columns, width, height)
    for index, panel in enumerate(axes.ravel()):
        if index < count:
            fill(panel, index)
        else:
            panel.remove()
    return figure

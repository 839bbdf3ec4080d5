"""This module makes the film of an evolution from its snapshots."""

import io

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg

from socbec_dolfinx.bases.elements.lattice import is_on_box, nodes_along
from socbec_dolfinx.bases.space import State
from socbec_dolfinx.dynamics.changes import evolution_title
from socbec_dolfinx.dynamics.picture_units import InPictureUnits
from socbec_dolfinx.dynamics.record import EvolutionRecord
from socbec_dolfinx.plotting.figure import panels
from socbec_dolfinx.plotting.pixels import pixel_densities
from socbec_dolfinx.plotting.view import VISIBLE, edges, with_total

MOST_FRAMES, FRAME_MILLISECONDS, FRAME_DPI = 100, 150, 80  # which keep an animation to a few megabytes
PIXELS = {1: 720, 2: 240, 3: 120}  # across a frame, by dimension: the screen's own in 2D, where a panel is 3 inches
MESH_PIXELS = 144  # across a frame of a 2D mesh, where a pixel costs much more than in a box
FEWEST_PIXELS = 48  # across a frame, which still look smooth when they are interpolated
CLOCK_INCHES = 0.42  # above the panels, in the empty last line of a title of any length
LAYERS = 32  # along the line of sight, where the integral of a smooth cloud converges fast


def _centres(state: State, axis: int, count: int) -> np.ndarray:
    """Return the centres of so many equal slices across an axis, which is where plane waves have their points."""
    low, high = state.grid.extent[axis]
    return low + (high - low) / count * (np.arange(count) + 0.5)


def _column_densities(state: State, axes: list[np.ndarray]) -> np.ndarray:
    """Return each component's density at pixels in x and y, integrated along z."""
    across = tuple(range(len(axes)))
    if state.grid.dimension < 3:
        return pixel_densities(state, axes, across)
    z = _centres(state, 2, state.points[2] if state.points else LAYERS)  # a grid's own layers give the integral
    thickness = z[1] - z[0]
    return thickness * np.einsum("xyzc->xyc", pixel_densities(state, [*axes, z], across))


def _visible_ends(state: State) -> list[np.ndarray]:
    """Return the two ends of the visible cloud along x and y."""
    if state.points:
        axes = [_centres(state, axis, count) for axis, count in enumerate(state.points[:2])]
        lines = state.values.reshape(*map(len, axes), -1)
        total = np.vecdot(lines, lines).real
    else:
        axes = [np.linspace(low, high, FEWEST_PIXELS) for low, high in state.grid.extent[:2]]
        total = _column_densities(state, axes).sum(-1)
    seen = np.nonzero(total >= VISIBLE * total.max())
    return [
        np.clip(x[[index.min(), index.max()]] + (x[1] - x[0]) * np.array([-1, 1]), *side)
        for x, index, side in zip(axes, seen, state.grid.extent, strict=False)
    ]


def _window(states: list[State]) -> list[np.ndarray]:
    """Return the coordinates of a frame that holds the cloud in all of these states."""
    ends = np.array([_visible_ends(state) for state in states])
    low, high = ends.min((0, 2)), ends.max((0, 2))
    dimension = states[0].grid.dimension
    counts = np.full(len(low), PIXELS[dimension])
    if dimension == 2 and not is_on_box(states[0]):
        counts[:] = MESH_PIXELS
    if dimension == 3:  # each pixel costs a whole column, so there are no more than the states have nodes
        nodes_per_length = np.max([nodes_along(state) / np.ptp(state.grid.extent, 1) for state in states], 0)
        counts = np.clip(nodes_per_length[:2] * (high - low), FEWEST_PIXELS, counts).astype(int)
    return list(map(np.linspace, low, high, counts))


def animation(record: EvolutionRecord) -> bytes:
    """Return a GIF of the snapshots, each on the scale of the peak of its total density."""
    from PIL import Image

    scaled = InPictureUnits(record)
    count = len(record.details.snapshots)
    chosen = np.unique(np.linspace(0, count - 1, MOST_FRAMES).round().astype(int))
    a_few = chosen[np.linspace(0, len(chosen) - 1, 5).astype(int)]
    axes = _window([record.details.snapshots[k].envelope for k in a_few])
    shown = [x * scaled.length for x in axes]
    figure, grid = panels(f"{evolution_title(record)}\n ", 1, len(scaled.density_names), 3.6, 3.0)
    figure.set_dpi(FRAME_DPI)
    canvas, artists, frames = FigureCanvasAgg(figure), [], []
    for panel, name in zip(grid[0], scaled.density_names, strict=True):
        panel.set_title(name, y=1)
        panel.set(
            xlabel=scaled.label("x", "µm"),
            ylabel=scaled.label("y", "µm") if axes[1:] else "density over the total's peak",
        )
        if axes[1:]:
            extent = [end for x in shown for end in edges(x)]
            aspect = "equal" if 0.2 < np.ptp(shown[0]) / np.ptp(shown[1]) < 5 else "auto"
            style = {"vmin": 0, "vmax": 1, "aspect": aspect, "interpolation": "bilinear", "interpolation_stage": "data"}
            artists.append(panel.imshow([[0]], "magma", origin="lower", extent=extent, **style))
        else:
            artists += panel.plot(shown[0], 0 * shown[0], linewidth=1)
            panel.set_ylim(0, 1.05)
    clock = figure.text(
        0.5, grid[0, 0].get_position(original=True).y1 + CLOCK_INCHES / figure.get_figheight(), "", ha="center"
    )
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for k in chosen:
        snapshot = record.details.snapshots[k]
        densities = with_total(_column_densities(snapshot.envelope, axes))
        canvas.restore_region(background)
        clock.set_text(f"t = {snapshot.time * scaled.time:.4g}{' ms' if scaled.lab else ''}")
        for artist, part in zip(artists, np.moveaxis(densities / (densities.max() or 1), -1, 0), strict=True):
            if axes[1:]:
                artist.set_data(part.T)
            else:
                artist.set_ydata(part)
        for artist in (*artists, clock):
            figure.draw_artist(artist)
        frames.append(
            Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]).quantize(method=Image.Quantize.FASTOCTREE)
        )
    buffer = io.BytesIO()
    frames[0].save(buffer, "GIF", save_all=True, append_images=frames[1:], duration=FRAME_MILLISECONDS, loop=0)
    return buffer.getvalue()

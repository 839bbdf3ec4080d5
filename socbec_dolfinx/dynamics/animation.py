"""This module makes the film of an evolution from its snapshots."""

import io

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg

from socbec_dolfinx.bases.snapshot import Snapshot
from socbec_dolfinx.dynamics.picture_units import InPictureUnits
from socbec_dolfinx.dynamics.record import EvolutionRecord
from socbec_dolfinx.plotting.figure import panels
from socbec_dolfinx.plotting.view import VISIBLE

MOST_FRAMES, FRAME_MILLISECONDS, FRAME_DPI = 100, 150, 80  # which keep an animation to a few megabytes
PIXELS, LAYERS = 240, 32  # across a frame, and along the line of sight


def _column_densities(snapshot: Snapshot, axes: list[np.ndarray]) -> np.ndarray:
    """Return each component's density on a lattice in x and y, integrated along z."""
    depth = [np.linspace(low, high, LAYERS) for low, high in snapshot.envelope.grid.extent[2:]]
    densities = abs(snapshot.envelope.on_lattice([*axes, *depth])) ** 2
    return np.trapezoid(densities, depth[0], axis=2) if depth else densities


def _window(snapshots: list[Snapshot]) -> list[np.ndarray]:
    """Return the coordinates of a frame that holds the cloud in all of these snapshots."""
    ends = []
    for snapshot in snapshots:
        axes = [np.linspace(low, high, PIXELS // 4) for low, high in snapshot.envelope.grid.extent[:2]]
        total = _column_densities(snapshot, axes).sum(-1)
        seen = np.nonzero(total >= VISIBLE * total.max())
        ends.append(
            [x[np.clip([index.min() - 1, index.max() + 1], 0, len(x) - 1)] for x, index in zip(axes, seen, strict=True)]
        )
    count = PIXELS * (3 if len(axes) == 1 else 1) // (2 if snapshot.envelope.grid.dimension == 3 else 1)
    return [np.linspace(low, high, count) for low, high in zip(np.min(ends, (0, 2)), np.max(ends, (0, 2)), strict=True)]


def animation(record: EvolutionRecord) -> bytes:
    """Return a GIF of the snapshots, each on the scale of its own peak."""
    from PIL import Image

    scaled = InPictureUnits(record)
    count = len(record.details.snapshots)
    chosen = np.unique(np.linspace(0, count - 1, MOST_FRAMES).round().astype(int))
    axes = _window([record.details.snapshots[k] for k in chosen[np.linspace(0, len(chosen) - 1, 5).astype(int)]])
    shown = [x * scaled.length for x in axes]
    figure, grid = panels(f"{record.details.source.title()}\n ", 1, scaled.components, 3.6, 3.0)
    figure.set_dpi(FRAME_DPI)
    canvas, artists, frames = FigureCanvasAgg(figure), [], []
    for panel, name in zip(grid[0], scaled.names, strict=True):
        panel.set_title(name, y=1)
        panel.set(
            xlabel=scaled.label("x", "µm"), ylabel=scaled.label("y", "µm") if axes[1:] else "density over its peak"
        )
        if axes[1:]:
            extent = [end for x in shown for end in x[[0, -1]]]
            aspect = "equal" if 0.2 < np.ptp(shown[0]) / np.ptp(shown[1]) < 5 else "auto"
            artists.append(panel.imshow([[0]], "magma", vmin=0, vmax=1, origin="lower", extent=extent, aspect=aspect))
        else:
            artists += panel.plot(shown[0], 0 * shown[0], linewidth=1)
            panel.set_ylim(0, 1.05)
    clock = figure.text(0.5, 1 - 0.5 / figure.get_figheight(), "", ha="center")
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for k in chosen:
        densities = _column_densities(snapshot := record.details.snapshots[k], axes)
        canvas.restore_region(background)
        clock.set_text(f"t = {snapshot.time * scaled.time:.4g}{' ms' * bool(scaled.lab)}")
        for artist, part in zip(artists, np.moveaxis(densities / (densities.max() or 1), -1, 0), strict=True):
            artist.set_data(part.T) if axes[1:] else artist.set_ydata(part)
        for artist in (*artists, clock):
            figure.draw_artist(artist)
        frames.append(
            Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]).quantize(method=Image.Quantize.FASTOCTREE)
        )
    frames[0].save(
        buffer := io.BytesIO(), "GIF", save_all=True, append_images=frames[1:], duration=FRAME_MILLISECONDS, loop=0
    )
    return buffer.getvalue()

"""This back end of Matplotlib writes the PNG files. It is Agg, without two of its costs.

A folder's pictures repeat most of their texts, and Agg renders every letter anew. Pillow tries several filters on each
row of pixels, which takes twice as long as compressing them.
"""

import math
import struct
import zlib
from functools import lru_cache
from typing import IO, Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.font_manager import FontProperties

KEPT_TEXTS = 256  # about twice as many as the pictures of a result have
INCHES_PER_METRE = 1 / 0.0254


@lru_cache(KEPT_TEXTS)
def _measured(text: str, font: FontProperties, dpi: float) -> tuple[float, float, float]:
    """Return the width, the height and the descent of a line of text, in pixels."""
    return RendererAgg(1, 1, dpi).get_text_width_height_descent(text, font, ismath=False)


@lru_cache(KEPT_TEXTS)
def _rendered(text: str, font: FontProperties, colour: Any, dpi: float) -> tuple[np.ndarray, int, int]:
    """Return a line of text as RGBA pixels from the bottom row up, and the column and row at which it is anchored."""
    width, height, descent = _measured(text, font, dpi)
    margin = math.ceil(font.get_size_in_points() * dpi / 72)  # the ink may begin up to a letter's size from the anchor
    size, baseline = (math.ceil(width) + 2 * margin, math.ceil(height) + 2 * margin), margin + math.ceil(descent)
    renderer = RendererAgg(*size, dpi)
    pen = renderer.new_gc()
    pen.set_foreground(colour)
    renderer.draw_text(pen, margin, size[1] - baseline, text, font, 0)
    return np.asarray(renderer.buffer_rgba())[::-1].copy(), margin, baseline


class _Renderer(RendererAgg):
    """This renders each plain text that is level or upright only once, and copies it to the nearest whole pixel."""

    def get_text_width_height_descent(self, s: str, prop: Any, ismath: Any) -> tuple[float, float, float]:
        if ismath:
            return super().get_text_width_height_descent(s, prop, ismath)
        return _measured(s, prop.copy(), self.dpi)

    def draw_text(
        self, gc: Any, x: float, y: float, s: str, prop: Any, angle: float, ismath: Any = False, mtext: Any = None
    ) -> None:
        if ismath or angle not in (0, 90) or gc.get_clip_rectangle() is not None:
            return super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
        pixels, column, row = _rendered(s, prop.copy(), tuple(gc.get_rgb()), self.dpi)
        if angle:
            pixels, column, row = np.rot90(pixels, -1), len(pixels) - row, column
        self.draw_image(self.new_gc(), round(x) - column, round(self.height - y) - row, np.ascontiguousarray(pixels))


def _chunk(kind: bytes, content: bytes) -> bytes:
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))


def _encoded(pixels: np.ndarray, dpi: float) -> bytes:
    """Return RGBA bytes as (rows, columns, 4) in the PNG format, with each row as its difference from the one above."""
    rows = pixels.reshape(len(pixels), -1)
    filtered = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
    filtered[:, 0] = 2  # the filter "Up"
    filtered[0, 1:] = rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    per_metre = round(dpi * INCHES_PER_METRE)
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", pixels.shape[1], len(pixels), 8, 6, 0, 0, 0),  # 8 bits, RGBA, not interlaced
        b"pHYs": struct.pack(">IIB", per_metre, per_metre, 1),
        b"IDAT": zlib.compress(filtered.data, zlib.Z_BEST_SPEED),
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(_chunk(*chunk) for chunk in chunks.items())


class FigureCanvas(FigureCanvasAgg):
    """Matplotlib looks for a back end's canvas by this name."""

    def get_renderer(self) -> RendererAgg:
        size = (*self.get_width_height(physical=True), self.figure.dpi)
        kept = getattr(self, "renderer", None)
        if kept is None or (kept.width, kept.height, kept.dpi) != size:
            kept = self.renderer = _Renderer(*size)
        return kept

    def print_png(self, filename_or_obj: IO[bytes], **_: Any) -> None:
        self.draw()
        filename_or_obj.write(_encoded(np.asarray(self.buffer_rgba()), self.figure.dpi))

"""This is a colour bar without axes of its own, which would cost as much to make and to draw as the image's."""

from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.image import AxesImage, BboxImage
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import ScalarFormatter
from matplotlib.transforms import Bbox

from socbec_dolfinx.plotting.figure import BAR_GAP, BAR_INTERVALS, BAR_WIDTH, VisibleTicks

TICK_LENGTH, LABEL_GAP, OFFSET_GAP = 3.5, 4.0, 3.0  # in points, as Matplotlib has them


class ColourScale(Artist):
    """A colour scale stands to the right of an image, and shows the colours and limits that it has when drawn."""

    def __init__(self, image: AxesImage, label: str) -> None:
        super().__init__()
        self._image, self._title = image, label
        self.set_clip_on(False)

    def _ticks(self) -> tuple[np.ndarray, list[str], str]:
        """Return the ticks' heights from 0 to 1, their labels, and any factor or offset that those leave out."""
        low, high = self._image.get_clim()
        values = VisibleTicks(BAR_INTERVALS).tick_values(low, high)
        formatter: Any = ScalarFormatter()
        formatter.create_dummy_axis()
        formatter.axis.set_view_interval(low, high)
        labels = formatter.format_ticks(values)
        return np.asarray(self._image.norm(values)), labels, formatter.get_offset()

    def _parts(self, renderer: Any) -> list[Artist]:
        """Return the bar, its outline with the ticks, and the texts, placed in pixels."""
        axes: Any = self.axes
        figure, panel, point = axes.figure, axes.bbox, axes.figure.dpi / 72
        box = Bbox.from_bounds(panel.x1 + BAR_GAP * figure.dpi, panel.y0, BAR_WIDTH * figure.dpi, panel.height)
        bar = BboxImage(box, origin="lower", interpolation="nearest")
        bar.set_data(self._image.cmap(np.linspace(0, 1, 256)[:, None], bytes=True))
        shares, labels, offset = self._ticks()
        heights, end = box.y0 + shares * box.height, box.x1 + TICK_LENGTH * point
        corners = [(box.x0, box.y0), (box.x1, box.y0), (box.x1, box.y1), (box.x0, box.y1), (box.x0, box.y0)]
        corners += [corner for y in heights for corner in ((np.nan, y), (box.x1, y), (end, y))]
        style = {"color": rcParams["axes.edgecolor"], "linewidth": rcParams["axes.linewidth"], "snap": True}
        outline = Line2D(*np.transpose(corners), solid_joinstyle="miter", **style)
        numbers = [
            Text(end + TICK_LENGTH * point, y, label, verticalalignment="center_baseline", figure=figure)
            for y, label in zip(heights, labels, strict=True)
        ]
        right = max((number.get_window_extent(renderer).x1 for number in numbers), default=end)
        title = Text(
            right + LABEL_GAP * point, box.y0 + box.height / 2, self._title, rotation=90, verticalalignment="center"
        )
        parts = [
            bar,
            outline,
            *numbers,
            title,
            Text(box.x1, box.y1 + OFFSET_GAP * point, offset, horizontalalignment="right"),
        ]
        for part in parts:
            part.set_figure(figure)
        return parts

    def get_window_extent(self, renderer: Any = None) -> Bbox:
        return Bbox.union([part.get_window_extent(renderer) for part in self._parts(renderer)])

    def draw(self, renderer: Any) -> None:
        if self.get_visible():
            for part in self._parts(renderer):
                part.draw(renderer)

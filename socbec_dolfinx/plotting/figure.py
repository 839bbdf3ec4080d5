"""All pictures share this layout. Nothing here touches pyplot, so a user's figures and back end are left alone."""

import gc
import io
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

DPI = 120
LETTERS_PER_INCH = 10.5  # of a title
LEGEND_POINTS = 8  # the size of a legend's letters, unless it would be taller than its panel
LEGEND_LETTERS = 13  # of that size fit beside a legend's handles, in the inch that is free to the right of a panel
LINE_PITCH = 1.2  # Matplotlib's distance between lines of text, in the size of their letters
BAR_GAP, BAR_WIDTH = 0.1, 0.14  # of a colour bar, in inches
BAR_INTERVALS, PANEL_INTERVALS = 4, 5  # the most between ticks, which are what Matplotlib spends its time on


class VisibleTicks(MaxNLocator):
    """These are round ticks within the limits. Matplotlib would make one more beyond each, and not draw it."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        values = np.asarray(super().tick_values(vmin, vmax))
        return values[abs(values - (vmin + vmax) / 2) <= (0.5 + 1e-10) * abs(vmax - vmin)]


class _NotebookFigure(Figure):
    """A notebook displays this figure, whatever the back end."""

    def _repr_png_(self) -> bytes:
        return png(lambda: self)


def png(drawing: Callable[[], Figure]) -> bytes:
    """Draw a figure, and return it as PNG bytes."""
    buffer, was_collecting = io.BytesIO(), gc.isenabled()
    gc.disable()  # a figure is so many objects that the collector would go through all of the program's, in vain
    try:
        drawing().savefig(buffer, format="png", dpi=DPI, backend="module://socbec_dolfinx.plotting.canvas")
    finally:
        if was_collecting:
            gc.enable()
    return buffer.getvalue()


def _wrapped(line: str, letters: int) -> list[str]:
    """Break a line of a title between its items, which two spaces part, and within one only if that is too long."""
    lines: list[str] = []
    for item in line.split("  "):
        if lines and len(joined := f"{lines[-1]}  {item}") <= letters:
            lines[-1] = joined
        else:
            lines += textwrap.wrap(item, letters) or [""]
    return lines


def panels(title: str, rows: int, columns: int, width: float, height: float | Sequence[float]) -> tuple[Figure, Any]:
    """Return a titled figure and its (rows, columns) array of axes, each of `width` × `height` inches.

    Each row may have a height of its own. The margins leave space for labels and colour bars. They are fixed,
    since Matplotlib's own layout draws everything twice.
    """
    left, right, bottom, gap_x, gap_y = 0.85, 1.25, 0.6, 1.85, 0.95
    whole_width = left + columns * (width + gap_x) - gap_x + right
    letters = int(LETTERS_PER_INCH * whole_width)
    lines = [part for line in title.splitlines() for part in _wrapped(line, letters)]
    top, heights = 0.55 + 0.21 * len(lines), np.broadcast_to(height, rows)
    size = (whole_width, bottom + (heights + gap_y).sum() - gap_y + top)
    figure = _NotebookFigure(figsize=size)
    margins = {
        "left": left / size[0],
        "right": 1 - right / size[0],
        "bottom": bottom / size[1],
        "top": 1 - top / size[1],
    }
    spaces = {"wspace": gap_x / width, "hspace": gap_y / heights.mean(), "height_ratios": heights}
    axes = figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins | spaces)
    for panel in axes.ravel():
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(VisibleTicks(PANEL_INTERVALS, steps=[1, 2, 2.5, 5, 10]))
    figure.suptitle("\n".join(lines), y=1 - 0.12 / size[1], parse_math=False)
    return figure, axes


def colour_bar(axes: Any, image: Any, label: str) -> Any:
    """Add a colour bar for the image to the right of the axes, and return it."""
    box = axes.get_position()
    inch = 1 / axes.figure.get_figwidth()
    bar = axes.figure.add_axes((box.x1 + BAR_GAP * inch, box.y0, BAR_WIDTH * inch, box.height))
    return axes.figure.colorbar(image, cax=bar, label=label, ticks=VisibleTicks(BAR_INTERVALS))


def legend(panel: Any, *, above: bool = False, title: str | None = None, others: Iterable[Any] = ()) -> None:
    """Put a panel's legend in the margin to its right, where it covers nothing. Long labels are wrapped.

    If a colour bar takes that margin, ask for one row `above` the panel, which must then have no title. The legend also
    has the entries of the `others` panels.
    """
    pairs = [zip(*one.get_legend_handles_labels(), strict=True) for one in (*others, panel)]
    entries = {label: handle for own in pairs for handle, label in own}
    if not (labels := list(entries)):
        return
    style: dict[str, Any] = {
        "frameon": False,
        "borderpad": 0,
        "handlelength": 1.2,
        "handletextpad": 0.4,
        "borderaxespad": 0.5,
    }
    if above:
        style |= {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": len(labels), "fontsize": LEGEND_POINTS}
    else:
        labels = [textwrap.fill(label, LEGEND_LETTERS) for label in labels]
        lines = sum(label.count("\n") + 1.5 for label in labels)  # half a line parts two entries
        points = 72 * panel.get_position().height * panel.figure.get_figheight()
        size = min(LEGEND_POINTS, points / (LINE_PITCH * lines))
        style |= {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": size}
    panel.legend(entries.values(), labels, title=title, title_fontsize=LEGEND_POINTS, **style)

"""A legend stands in the margin of a figure, where it covers no data."""

from typing import Any


def legend_beside(axes: Any) -> None:
    """Add one legend for a (rows, columns) array of axes to the right of the first row, if anything has a label."""
    entries: dict[str, Any] = {}
    for panel in axes.ravel():
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        style = {"fontsize": 8, "frameon": False, "handlelength": 1.2, "handletextpad": 0.4, "borderaxespad": 0.2}
        axes[0, -1].legend(entries.values(), entries.keys(), loc="upper left", bbox_to_anchor=(1, 1), **style)

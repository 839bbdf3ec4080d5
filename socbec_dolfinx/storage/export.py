"""A stored state on a regular grid, for NumPy."""

import io
import math
from pathlib import Path

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.memory import free_bytes
from socbec_dolfinx.results.result import ResultRecord
from socbec_dolfinx.storage.folder import write_atomically

BYTES_PER_POINT = 200  # the values, their copies on the way to the file, and the search for their cells


def export_grid(result: ResultRecord, counts: list[int], path: Path) -> None:
    """The grid runs from wall to wall of the bounding box. One count stands for every axis."""
    state = result._field
    d = state.grid.dimension
    if len(counts) not in (1, d) or min(counts) < 2:
        raise InputError(f"--grid: the state is in {d}D, so give {d} number(s) of points, each 2 or more.")
    counts = counts * (d // len(counts))
    if (needed := BYTES_PER_POINT * math.prod(counts)) > (free := free_bytes()):
        gigabytes = f"{min(needed, 10**300) / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB are free"
        raise InputError(f"--grid: so many points need about {gigabytes}. Give fewer.")
    axes = [np.linspace(low, high, count) for (low, high), count in zip(state.grid.extent, counts, strict=True)]
    arrays = {"u": np.moveaxis(state.on_lattice(axes), -1, 0), **dict(zip("xyz", axes, strict=False))}
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    write_atomically(path, buffer.getvalue())

"""A stored state on a regular grid, as a file for NumPy."""

import io
from pathlib import Path

import numpy as np

from socbec_dolfinx.results.result import ResultRecord
from socbec_dolfinx.storage.folder import write_atomically


def export_grid(result: ResultRecord, counts: list[int], path: Path) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **result.grid(counts))
    write_atomically(path, buffer.getvalue())

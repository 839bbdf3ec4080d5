"""The table of a sweep, and its folder: a stored result for each point, sweep.csv and sweep.png."""

import os
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from socbec_dolfinx.output.checkpoint import add_candidates, stored_candidates
from socbec_dolfinx.output.folder import Content, Folder
from socbec_dolfinx.output.result import Result, csv_bytes
from socbec_dolfinx.output.spectrum import Spectrum
from socbec_dolfinx.output.storage import Stored, read_stored
from socbec_dolfinx.routes.records import INACCURATE, Candidate

TABLE, PICTURE = "sweep.csv", "sweep.png"
FAILED, NO_SPECTRUM = "failed", "no spectrum"
RESULT_COLUMNS = (
    "energy",
    "eigenvalue",
    "polarization",
    "verdict",
    "status",
    "phase",
    "energy_error",
    "residual",
    "stripe_contrast",
    "stripe_wave_number",
    "vortices",
    "angular_momentum",
    "unknowns",
)


class Sweep:
    """`varied` has each key's values, and `rows` a dictionary for each point, with the last key varying fastest.

    `sweep[column]` is an array with an axis for each key, and with NaN where a point has no such number.
    """

    def __init__(self, varied: dict[str, list[Any]], rows: list[dict[str, Any]]) -> None:
        self.varied, self.rows = varied, rows

    def __repr__(self) -> str:
        return f"<Sweep: {len(self.rows)} points over {', '.join(self.varied)}>"

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in (columns := column_names(self.rows)):
            raise KeyError(f"a sweep has no column {column!r}. This one has {', '.join(columns)}.")
        entries = [row.get(column) for row in self.rows]
        shape = [len(values) for values in self.varied.values()]
        if all(entry is None or isinstance(entry, Real) for entry in entries):
            return np.array(entries, float).reshape(shape)
        return np.fromiter(entries, object).reshape(shape)


def column_names(rows: Iterable[dict[str, Any]]) -> list[str]:
    return [*dict.fromkeys(name for row in rows for name in row if name != "message"), "message"]


def table_bytes(rows: list[dict[str, Any]]) -> bytes:
    return csv_bytes(column_names(rows), rows)


def row_of(result: Result | None, spectrum: Spectrum | None, failure: str) -> dict[str, Any]:
    row: dict[str, Any] = {name: getattr(result, name, None) for name in RESULT_COLUMNS}
    messages = [f"the spectrum failed: {failure}" if result and failure else failure]
    if result:
        row["seconds"] = result.seconds["total"]
        messages += [result.message, *result.warnings]
    if result and result.laboratory:
        row |= {name: result.laboratory[name] for name in ("energy_per_particle_hz", "chemical_potential_hz")}
    if spectrum:
        row |= {f"frequency_{k}": value for k, value in enumerate(spectrum.frequencies, 1)}
        row |= {f"frequency_{k}_hz": value for k, value in enumerate(spectrum.frequencies_hz or [], 1)}
        row |= {"zero_modes": spectrum.zero_modes, "stable": spectrum.stable}
        messages += [spectrum.message, *spectrum.warnings]
        row["status"] = row["status"] if spectrum.converged else INACCURATE
    return row | {
        "status": (NO_SPECTRUM if result else FAILED) if failure else row["status"],
        "message": "; ".join(filter(None, messages)),
    }


class SweepFolder:
    """Groups of ranks finish points at their own pace, so each adds its row to those that the folder holds."""

    def __init__(self, path: Path, fingerprint: str, settings: list[dict[str, Any]]) -> None:
        """`settings` are each point's varied keys, which the rows that come and go here lack."""
        self._folder, self._settings = Folder(path, fingerprint), settings
        self._names = [f"point-{index:04d}.h5" for index in range(len(settings))]
        self._rows: dict[str, dict[str, Any]] = {}  # by file, as read at the time in `_written`
        self._written: dict[str, int] = {}

    def start(self, *, overwrite: bool, resume: bool) -> dict[int, tuple[dict[str, Any], list[Candidate]]]:
        """The rows and the minima of the points that need not be solved again."""
        self._folder.claim([TABLE, PICTURE, *self._names], overwrite=overwrite)
        finished = set(self._folder.own(self._names) if resume else ())
        if not finished:
            self._folder.commit({}, outdated=None)
        stored = ((index, self._read(name)) for index, name in enumerate(self._names) if name in finished)
        return {index: (point.document["row"], stored_candidates(point)) for index, point in stored}

    def add(self, index: int, result: Result | None, minima: list[Candidate], rows: dict[int, dict[str, Any]]) -> None:
        """`rows` are those that this group knows. A failed point has a row in the table, and no file."""
        files: dict[str, Content] = {}
        if result:
            result._stored.document["row"] = rows[index]
            add_candidates(result._stored, minima)
            files[self._names[index]] = result._stored.encode("result")
        unstored = {k: row for k, row in rows.items() if k == index or row["energy"] is None}

        def table() -> bytes:
            return table_bytes([self._settings[k] | row for k, row in sorted((self._stored_rows() | unstored).items())])

        self._folder.commit(files | {TABLE: table})

    def _read(self, name: str) -> Stored:
        return read_stored(self._folder.path / name, "result")

    def _stored_rows(self) -> dict[int, dict[str, Any]]:
        with os.scandir(self._folder.path) as entries:
            written = {entry.name: entry.stat().st_mtime_ns for entry in entries if entry.name.startswith("point-")}
        for name in self._folder.own(name for name in self._names if written.get(name) != self._written.get(name)):
            self._rows[name] = self._read(name).document["row"]
        self._written = written
        return {index: self._rows[name] for index, name in enumerate(self._names) if name in self._rows}

    def finish(self, sweep: Sweep, title: str, *, plot: bool) -> None:
        files = {TABLE: table_bytes(sweep.rows)}
        if plot:
            from socbec_dolfinx.output.sweep_pictures import sweep_picture

            files[PICTURE] = sweep_picture(sweep, title)
        self._folder.commit(files)

"""The table of a sweep, and its folder: a stored result for each point, sweep.csv and sweep.png."""

from collections.abc import Iterable
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.output.checkpoint import add_candidates, stored_candidates
from socbec_dolfinx.output.folder import Folder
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
    """As one `group` of ranks uses it. Each adds its own points, and the first keeps the table of all."""

    def __init__(self, path: Path, fingerprint: str, settings: list[dict[str, Any]], group: int) -> None:
        """`settings` are each point's varied keys, which the rows that come and go here lack."""
        self._whole, self._part = Folder(path, fingerprint), Folder(path, fingerprint, group)
        self._settings, self._keeps_table = settings, group == 0
        self._names = {f"point-{index:04d}.h5": index for index in range(len(settings))}
        self._others: dict[int, dict[str, Any]] = {}  # rows, as they were when their files came up

    def start(self, *, overwrite: bool, resume: bool) -> set[int]:
        """The points that need not be solved again. No group writes yet."""
        self._whole.claim([TABLE, PICTURE, *self._names], overwrite=overwrite)
        finished = self._whole.own(self._names) if resume else []
        self._whole.commit({}, outdated=() if finished else None)
        return {self._names[name] for name in finished}

    def _read(self, index: int) -> Stored:
        return read_stored(self._whole.path / f"point-{index:04d}.h5", "result")

    def point(self, index: int) -> tuple[dict[str, Any], list[Candidate]]:
        """The row and the minima of a finished point."""
        stored = self._read(index)
        return stored.document["row"], stored_candidates(stored)

    def add(self, index: int, result: Result | None, minima: list[Candidate], rows: dict[int, dict[str, Any]]) -> None:
        """`rows` are this group's. A failed point has a row in the table, and no file."""
        files = {}
        if result:
            result._stored.document["row"] = rows[index]
            add_candidates(result._stored, minima)
            files[f"point-{index:04d}.h5"] = result._stored.encode("result")
        if self._keeps_table:
            self._look_around(rows)
            files[TABLE] = table_bytes([self._settings[k] | row for k, row in sorted((self._others | rows).items())])
        self._part.commit(files)

    def _look_around(self, known: dict[int, dict[str, Any]]) -> None:
        seen = known.keys() | self._others.keys()
        with suppress(InputError, OSError):  # a group may be replacing its file; the next look will do
            there = [path.name for path in self._whole.path.iterdir() if path.name in self._names]
            for name in self._whole.own([name for name in there if self._names[name] not in seen]):
                self._others[self._names[name]] = self._read(self._names[name]).document["row"]

    def finish(self, sweep: Sweep, title: str, *, plot: bool) -> None:
        """No group writes any more."""
        files = {TABLE: table_bytes(sweep.rows)}
        if plot:
            from socbec_dolfinx.output.sweep_pictures import sweep_picture

            files[PICTURE] = sweep_picture(sweep, title)
        self._whole.commit(files)

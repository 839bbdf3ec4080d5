"""The table of a sweep, and its folder: a stored result for each point, sweep.csv and sweep.png."""

from pathlib import Path
from typing import Any

import numpy as np

from socbec_dolfinx.output.folder import Folder
from socbec_dolfinx.output.result import Result, csv_bytes
from socbec_dolfinx.output.spectrum import Spectrum
from socbec_dolfinx.output.storage import Stored, read_stored

TABLE, PICTURE, FAILED = "sweep.csv", "sweep.png", "failed"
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
    """`rows` has a dictionary for each point, with the last of `keys` varying fastest. `sweep[column]` is an
    array with an axis for each key, and with NaN where a point has no such number."""

    def __init__(self, values: dict[str, list[Any]], rows: list[dict[str, Any]]) -> None:
        self.keys, self.rows, self._values = list(values), rows, values

    def __repr__(self) -> str:
        return f"<Sweep: {len(self.rows)} points over {', '.join(self.keys)}>"

    def __getitem__(self, column: str) -> np.ndarray:
        if not any(column in row for row in self.rows):
            raise KeyError(column)
        entries = [row.get(column) for row in self.rows]
        numeric = not any(isinstance(entry, str) for entry in entries)
        return np.array(entries, float if numeric else object).reshape([len(v) for v in self._values.values()])


def row_of(result: Result | None, spectrum: Spectrum | None, failure: str) -> dict[str, Any]:
    row: dict[str, Any] = {name: getattr(result, name, None) for name in RESULT_COLUMNS}
    messages = [failure]
    if result:
        row |= {"seconds": result.seconds["total"]}
        messages += [result.message, *result.warnings]
    if result and result.laboratory:
        row |= {name: result.laboratory[name] for name in ("energy_per_particle_hz", "chemical_potential_hz")}
    if spectrum:
        row |= {f"frequency_{k}": value for k, value in enumerate(spectrum.frequencies, 1)}
        row |= {f"frequency_{k}_hz": value for k, value in enumerate(spectrum.frequencies_hz or [], 1)}
        row |= {"zero_modes": spectrum.zero_modes, "stable": spectrum.stable}
        messages += [spectrum.message, *spectrum.warnings]
        row["status"] = row["status"] if spectrum.converged else "accuracy not reached"
    return row | {"status": FAILED if failure else row["status"], "message": "; ".join(filter(None, messages))}


def point_file(index: int) -> str:
    return f"point-{index:04d}.h5"


class SweepFolder:
    """Groups of ranks finish points at their own pace, so each adds its row to those that the folder holds."""

    def __init__(self, path: Path, fingerprint: str, count: int) -> None:
        self._folder, self._count = Folder(path, fingerprint), count
        self._rows: dict[int, tuple[int, dict[str, Any]]] = {}  # by point: when its file was written, and its row

    def start(self, *, overwrite: bool, resume: bool) -> dict[int, Stored]:
        """The points that need not be solved again."""
        names = [point_file(index) for index in range(self._count)]
        self._folder.claim([TABLE, PICTURE, "result.json", *names], overwrite=overwrite)
        owned = [k for k, name in enumerate(names) if resume and self._folder.owner(name) == self._folder.fingerprint]
        if not owned:
            self._folder.commit({}, replace_all=True)
        return {index: read_stored(self._folder.path / names[index], "result") for index in owned}

    def add(self, index: int, stored: Stored | None, failed_rows: dict[int, dict[str, Any]]) -> None:
        if stored:
            self._folder.commit({point_file(index): stored.encode("result")})
        self._folder.commit({TABLE: lambda: table_bytes(self._stored_rows() | failed_rows)})

    def _stored_rows(self) -> dict[int, dict[str, Any]]:
        for index in range(self._count):
            path = self._folder.path / point_file(index)
            changed = path.exists() and self._rows.get(index, (None,))[0] != path.stat().st_mtime_ns
            if changed and self._folder.owner(path.name) == self._folder.fingerprint:
                self._rows[index] = (path.stat().st_mtime_ns, read_stored(path, "result").document["row"])
        return {index: row for index, (_, row) in self._rows.items()}

    def finish(self, sweep: Sweep, title: str, *, plot: bool) -> None:
        files = {TABLE: table_bytes(dict(enumerate(sweep.rows)))}
        if plot:
            from socbec_dolfinx.output.sweep_pictures import sweep_picture

            files[PICTURE] = sweep_picture(sweep, title)
        self._folder.commit(files)


def table_bytes(rows: dict[int, dict[str, Any]]) -> bytes:
    columns = [name for name in dict.fromkeys(name for row in rows.values() for name in row) if name != "message"]
    return csv_bytes([*columns, "message"], [rows[index] for index in sorted(rows)])

"""The folder of a sweep holds a file for each finished point, sweep.csv and sweep.png."""

from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state.candidates import Candidate
from socbec_dolfinx.ground_state.checkpoint import add_candidates, stored_candidates
from socbec_dolfinx.ground_state.files import stored_result
from socbec_dolfinx.ground_state.record import ResultRecord
from socbec_dolfinx.ground_state.result import Result, load
from socbec_dolfinx.parallel import collectively, on_root
from socbec_dolfinx.plotting.catalogue import Drawings, as_files
from socbec_dolfinx.problem.files.tabulating import with_values
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.problem.revisions import REVISION, misreading
from socbec_dolfinx.storage.folder import Folder
from socbec_dolfinx.storage.hdf5 import Stored, read_stored
from socbec_dolfinx.storage.tables import csv_bytes
from socbec_dolfinx.sweeps.groups import Group
from socbec_dolfinx.sweeps.record import SweepRecord, column_names

TABLE, PICTURE = "sweep.csv", "sweep.png"


class StoredPoint(NamedTuple):
    """What a resumed sweep needs of a finished point."""

    row: dict[str, Any]
    minima: list[Candidate]
    shapes: np.ndarray | None  # of its modes


def table_bytes(rows: list[dict[str, Any]]) -> bytes:
    """Return the content of sweep.csv."""
    return csv_bytes(column_names(rows), rows)


def require_folder(output: str | PathLike[str] | None, *, resume: bool) -> None:
    """Refuse to resume without a folder."""
    if resume and output is None:
        raise InputError("resume needs the output folder that holds the finished points.")


class PointsFolder:
    """A sweep's folder as one group of ranks uses it. Each adds its own points, and the first keeps the table."""

    KIND: ClassVar[str]  # of the points' files
    EVOLVING: ClassVar[bool]  # whether the points are evolutions

    def __init__(self, path: Path, fingerprint: str, settings: list[dict[str, Any]], group: Group) -> None:
        """Take the `settings`, which are each point's varied keys. The table has them, and the stored rows do not."""
        self._whole = Folder(path, fingerprint)
        self._part = Folder(path, fingerprint, group.number)
        self._settings, self._group = settings, group
        self._names = {f"point-{index:04d}.h5": index for index in range(len(settings))}
        self._others: dict[int, dict[str, Any]] = {}  # other groups' or runs' rows, as they were when first read

    def start(self, base: Problem, *, overwrite: bool, resume: bool) -> set[int]:
        """Return the points that need not be solved again. The ranks of all groups must call it, before any writes."""
        finished = on_root(self._group.everyone, partial(self._claim, base, overwrite=overwrite, resume=resume))
        if finished:
            self._group.announce(f"resuming with {len(finished)} of {len(self._settings)} points finished")
        return finished

    def _claim(self, base: Problem, *, overwrite: bool, resume: bool) -> set[int]:
        """Claim the folder, remove what cannot be resumed, and return the numbers of the points that stay."""
        self._whole.claim([TABLE, PICTURE, *self._names], overwrite=overwrite)
        finished = {self._names[name]: name for name in self._whole.own(self._names)} if resume else {}
        wrong = {index for index in finished if self._is_misread(base, index)}
        outdated = [TABLE, PICTURE, *(finished[k] for k in wrong)] if wrong else []
        self._whole.commit({}, outdated=outdated if finished else None)
        return finished.keys() - wrong

    def _is_misread(self, base: Problem, index: int) -> bool:
        """Return whether a stored point has another model than its problem has now, and say so if it has."""
        if (revision := self.read(index).document.get("revision", 0)) >= REVISION:
            return False
        cause = misreading(with_values(base, self._settings[index]), revision, evolving=self.EVOLVING)
        if cause and self._group.progress:
            self._group.progress.line(f"point {index + 1} is solved again: {cause}")
        return bool(cause)

    def _path(self, index: int) -> Path:
        return self._whole.path / f"point-{index:04d}.h5"

    def read(self, index: int) -> Stored:
        """Read the file of a finished point, whose document has its "row"."""
        return read_stored(self._path(index), self.KIND)

    def store(self, index: int, stored: Stored | None, rows: dict[int, dict[str, Any]]) -> None:
        """Store a point, given all of this group's `rows`. A failed point has a row in the table, and no file."""
        files = {}
        if stored:
            stored.document["row"] = rows[index]
            files[self._path(index).name] = stored.encode(self.KIND)
        if self._group.number == 0:
            self._read_other_rows(rows)
            files[TABLE] = table_bytes([self._settings[k] | row for k, row in sorted((self._others | rows).items())])
        self._part.commit(files)

    def _read_other_rows(self, known: dict[int, dict[str, Any]]) -> None:
        """Read the rows of the points that have a file, and are neither `known` nor read yet."""
        seen = known.keys() | self._others.keys()
        with suppress(InputError, OSError):  # a group may be replacing its file; the next look will do
            there = [path.name for path in self._whole.path.iterdir() if path.name in self._names]
            for name in self._whole.own([name for name in there if self._names[name] not in seen]):
                self._others[self._names[name]] = self.read(self._names[name]).document["row"]

    def finish(self, sweep: SweepRecord, drawings: Drawings) -> None:
        """Write the whole table and the drawings. The ranks of all groups must call it, once none writes any more."""

        def commit() -> None:
            pictures = {name: make() for name, make in as_files(drawings).items()} if drawings else {}
            self._whole.commit({TABLE: table_bytes(sweep.rows)} | pictures)

        self._group.announce("writing the table")
        on_root(self._group.everyone, commit)


class SweepFolder(PointsFolder):
    """The folder of a sweep of ground states, in which a point's file is its result."""

    KIND, EVOLVING = "result", False

    def point(self, index: int) -> StoredPoint:
        """Read a finished point."""
        stored = self.read(index)
        return StoredPoint(stored.document["row"], stored_candidates(stored), stored.arrays.get("shapes"))

    def result(self, index: int) -> Result:
        """Read the result of a finished point. Every rank of the group calls it."""
        with collectively(self._group.comm):
            return load(self._path(index), comm=self._group.comm)

    def add(
        self,
        index: int,
        result: ResultRecord | None,
        minima: list[Candidate],
        shapes: np.ndarray | None,
        rows: dict[int, dict[str, Any]],
    ) -> None:
        """Store a point with its minima and the shapes of its modes, given all of this group's `rows`."""
        stored = stored_result(result) if result else None
        if stored:
            add_candidates(stored, minima)
            if shapes is not None:
                stored.arrays["shapes"] = shapes
        self.store(index, stored, rows)

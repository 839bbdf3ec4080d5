"""The result of a solve: its numbers, its state and its history, in memory and in a folder."""

import csv
import io
import json
import re
import time
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.output.checkpoint import CHECKPOINT, stored_candidates
from socbec_dolfinx.output.folder import Folder
from socbec_dolfinx.output.storage import Stored, read_stored
from socbec_dolfinx.parallel import all_or_abort, collectively, on_root, unbounded
from socbec_dolfinx.problem.domain import Mesh
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.problem.reader import parse_problem
from socbec_dolfinx.problem.settings import ELEMENTS
from socbec_dolfinx.routes.records import Step

STATE = "state.h5"
HISTORY_COLUMNS = ("stage", "method", "iteration", "energy", "eigenvalue", "residual", "step", "shift", "seconds")
PICTURES = ("density.png", "convergence.png", "phase.png", "spin.png", "momentum.png")
ADDED_KEYS = {"basis": ELEMENTS, "points": None}  # since the first release, with what they were there
FORMULA = re.compile(r"(?![-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\Z)\s*[-+=@]")  # and not a number
FILES = ("result.json", STATE, "history.csv", "problem.toml", "fields.vtu", *PICTURES)


def json_bytes(document: dict[str, Any]) -> bytes:
    return (json.dumps(document, indent=2, allow_nan=False) + "\n").encode()


def csv_bytes(columns: list[str], rows: list[dict[str, Any]]) -> bytes:
    text = io.StringIO()
    lines: list[list[Any]] = [columns, *([row.get(name) for name in columns] for row in rows)]
    csv.writer(text, lineterminator="\n").writerows(map(_entry, line) for line in lines)
    return text.getvalue().encode()


def _entry(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets its mark for text."""
    if value is None or isinstance(value, Real):
        return value
    text = " ".join(str(value).splitlines())  # a bare carriage return would start a row
    return f"'{text}" if FORMULA.match(text) else text


class Record:
    """Stored content, with the keys of one of its entries as attributes.

    Its names with an underscore are for the whole package, and no part of the public interface.
    """

    _entry: str

    def __init__(self, stored: Stored, comm: MPI.Comm) -> None:
        self._stored, self._comm = stored, comm

    def __getattr__(self, key: str) -> Any:
        if key.startswith("_") or key not in self._stored.document[self._entry]:
            raise AttributeError(f"a {self._entry} has no '{key}'")
        return self._stored.document[self._entry][key]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._stored.document[self._entry]]


class Result(Record):
    """The keys of result.json are attributes, and `history` lists the steps. Every rank holds all of it."""

    _entry = "result"

    def __repr__(self) -> str:
        return f"<Result: energy={self.energy!r}, status={self.status!r}, verdict={self.verdict!r}>"

    @cached_property
    def problem(self) -> Problem:
        """The problem as it was run. One with Python functions cannot be read back from a folder."""
        document, arrays, mesh = self._stored.document, self._stored.arrays, None
        if "mesh" in document:
            mesh = Mesh(arrays["mesh.points"], arrays["mesh.cells"], **document["mesh"])
        return parse_problem(document["problem"], Path(f"{document['name']}.toml"), mesh=mesh)

    @cached_property
    def history(self) -> list[Step]:
        return [Step(**row) for row in self._stored.document["history"]]

    @cached_property
    def _field(self) -> Field:
        return self._stored.field("state")

    def state(self, points: ArrayLike) -> np.ndarray:
        """u at points of shape (n, dimension), as a complex array of shape (2, n); zero outside the domain."""
        return self._field(checked_points(points, self._field.grid.dimension)).T

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False, plot: bool = True) -> None:
        """Write the result folder. Under MPI every rank of the solve calls it."""
        target = Folder(Path(folder), self._stored.document["fingerprint"])
        with all_or_abort(self._comm):
            on_root(self._comm, lambda: target.claim(FILES, overwrite=overwrite))
            write_result(self, target, plot=plot)


def checked_points(points: ArrayLike, dimension: int) -> np.ndarray:
    try:
        array = np.asarray(points, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"points must be an array of real numbers: {error}") from error
    if array.ndim < 2 and (dimension == 1 or array.size in (0, dimension)):
        array = array.reshape(-1, dimension)
    if array.ndim == 2 and array.shape[1] == 3 and not array[:, dimension:].any():  # as DOLFINx gives them
        array = array[:, :dimension]
    if array.ndim != 2 or array.shape[1] != dimension or not np.isfinite(array).all():
        raise InputError(f"points must be finite and of shape (n, {dimension}); these have shape {array.shape}.")
    return array


def load(folder: str | PathLike[str], *, comm: MPI.Comm | None = None) -> Result:
    """The result in a folder. Each rank reads it for itself; `comm` is for `save` and `spectrum`."""
    path = Path(folder)
    stored = read_stored(path if path.is_file() else path / STATE, "result")
    for key, value in ADDED_KEYS.items():
        stored.document["result"].setdefault(key, value)
    return Result(stored, comm or MPI.COMM_WORLD)


def made_in_turn(comm: MPI.Comm, makers: Mapping[str, Callable[[], bytes]]) -> dict[str, bytes]:
    """The ranks share out the making of files. Rank 0 gets all of them."""
    with collectively(comm):
        mine = {name: make() for name, make in list(makers.items())[comm.rank :: comm.size]}
    parts = [mine] if comm.size == 1 else unbounded(comm).gather(mine) or []
    return {name: content for part in parts for name, content in part.items()}


def _pictures(result: Result) -> dict[str, Callable[[], bytes]]:
    outcome = result.verdict if result.converged else result.status
    title = f"{result._stored.document['name']}:  E = {result.energy:.10g},  {outcome}"
    return _drawings(result._field, result.laboratory, result.history, result.energy, title)


def _unfinished_pictures(checkpoint: Stored, name: str) -> dict[str, Callable[[], bytes]]:
    """Of the lowest state on the finest space that the run has reached."""
    best = min(stored_candidates(checkpoint), key=lambda candidate: (-candidate.unknowns, candidate.energy))
    state = best.state if isinstance(best.state, Field) else best.state.as_field()
    title = f"{checkpoint.document.get('name', name)}:  E = {best.energy:.10g} so far,  UNFINISHED"
    return _drawings(state, checkpoint.document.get("laboratory"), best.trail.steps, best.energy, title)


def _drawings(
    state: Field, laboratory: dict[str, Any] | None, history: list[Step], energy: float, title: str
) -> dict[str, Callable[[], bytes]]:
    from socbec_dolfinx.output import curves, pictures

    view = pictures.View(state, laboratory)
    return {
        "density.png": partial(pictures.density, view, title),
        "momentum.png": partial(pictures.momentum, view, title),
        "convergence.png": partial(curves.convergence, history, energy, title),
        "phase.png": partial(pictures.phase, view, title),
        "spin.png": partial(pictures.spin, view, title),
    }


def write_result(result: Result, folder: Folder, *, plot: bool, timed: bool = False) -> None:
    """If `timed`, the making of the files counts in the result's seconds."""
    from socbec_dolfinx.output.paraview import vtu_bytes

    document, start = result._stored.document, time.perf_counter()
    makers: dict[str, Callable[[], bytes]] = {"fields.vtu": partial(vtu_bytes, result._field, result.points)}
    files = made_in_turn(result._comm, makers | (_pictures(result) if plot else {}))
    if timed:
        spent = result._comm.bcast(time.perf_counter() - start)
        result.seconds["output"] += spent
        result.seconds["total"] += spent

    def commit() -> None:
        files["problem.toml"] = document["problem"].encode()
        files["history.csv"] = csv_bytes(list(HISTORY_COLUMNS), document["history"])
        files[STATE] = result._stored.encode("result")
        files["result.json"] = json_bytes(document["result"])  # last, so that it vouches for the others
        folder.commit(files, outdated=None)

    on_root(result._comm, commit)


def replot(path: Path, comm: MPI.Comm) -> bool:
    """Draw the folder's result, or else the checkpoint of its interrupted run. Returns whether there was a result."""
    with collectively(comm):
        if finished := (path / STATE).exists() or not (path / CHECKPOINT).exists():
            result = load(path, comm=comm)
            stored, makers = result._stored, _pictures(result)
        else:
            stored = read_stored(path / CHECKPOINT, "checkpoint")
            makers = _unfinished_pictures(stored, path.name)
    files = made_in_turn(comm, makers)
    on_root(comm, lambda: Folder(path, stored.document["fingerprint"]).commit(files))
    return finished

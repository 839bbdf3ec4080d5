"""This module writes and reads the files of an evolution."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from socbec_dolfinx.dynamics.checkpoint import add_progress
from socbec_dolfinx.dynamics.progress import EvolutionProgress
from socbec_dolfinx.dynamics.record import EvolutionDetails, EvolutionRecord
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state.checkpoint import CHECKPOINT
from socbec_dolfinx.ground_state.files import with_misreading
from socbec_dolfinx.observables.registry import OF_EVOLUTIONS
from socbec_dolfinx.problem.files.reader import parse_problem
from socbec_dolfinx.problem.revisions import REVISION, misreading
from socbec_dolfinx.storage.folder import Folder
from socbec_dolfinx.storage.hdf5 import Stored, read_stored
from socbec_dolfinx.storage.record import from_json_keys, json_keys
from socbec_dolfinx.storage.snapshots import (
    EVOLUTION,
    SERIES,
    StoredSnapshots,
    add_snapshot,
    snapshot_name,
    stored_snapshot,
)
from socbec_dolfinx.storage.source import SOURCE_KEYS
from socbec_dolfinx.storage.tables import csv_bytes, json_bytes

EVOLUTION_FILES = ("evolution.json", "evolution.csv", EVOLUTION, SERIES, "problem.toml", CHECKPOINT)


def _stored(record: EvolutionRecord) -> Stored:
    document = {
        "evolution": json_keys(record),
        "problem": record.details.problem_text,
        **SOURCE_KEYS.write(record.details.source),
    }
    add_snapshot(
        stored := Stored(document, {"profiles": record.details.profiles, "spans": record.details.spans}, record.format),
        record.details.last,
    )
    return stored


def _row(record: EvolutionRecord, k: int) -> dict[str, Any]:
    """Return the row of evolution.csv for the time of index k."""
    row: dict[str, Any] = {"time": record.times[k]}
    row |= {"time_ms": record.times[k] * record.laboratory["time_ms"]} if record.laboratory else {}
    row["energy"] = record.energy[k]
    errors = {"energy": record.errors["energy"][k]} if record.errors else {}
    components, dimension = len(record.masses[k]), len(record.centre[k])
    for observable in OF_EVOLUTIONS:
        by_time = record.observables[observable.key]
        # The one component of a scalar gas would only repeat the whole gas's centre.
        if by_time and not (observable.key == "centres" and components == 1):
            row |= observable.columns(by_time[k], components, dimension)
            if record.errors:
                errors |= observable.columns(record.errors[observable.key][k], components, dimension)
    return row | {f"{name}_error": error for name, error in errors.items()}


def record_files(record: EvolutionRecord) -> dict[str, bytes]:
    """Return the tables of an evolution and its problem, by the names of their files."""
    rows = [_row(record, k) for k in range(len(record.times))]
    return {
        "problem.toml": record.details.problem_text.encode(),
        "evolution.csv": csv_bytes(list(rows[0]), rows),
        "evolution.json": json_bytes(json_keys(record)),
    }


def last_row(record: EvolutionRecord) -> dict[str, Any]:
    """Return the last row of evolution.csv."""
    return _row(record, len(record.times) - 1)


def encode_evolution(record: EvolutionRecord) -> bytes:
    """Return the file that holds the record with its last state."""
    return _stored(record).encode("evolution")


def commit_record(record: EvolutionRecord, folder: Folder, kept: list[str]) -> None:
    """Write the files of a run that has ended, in place of all that socbec has written in the folder but the `kept`."""
    folder.commit(record_files(record) | {EVOLUTION: encode_evolution(record)}, outdated=folder.others(kept))


def encode_progress(record: EvolutionRecord, progress: EvolutionProgress) -> bytes:
    """Return the checkpoint of a run that is under way."""
    add_progress(stored := _stored(record), progress)
    return stored.encode("checkpoint")


def series_file(record: EvolutionRecord) -> bytes:
    """Return the list of the snapshots' files for ParaView."""
    sets = "".join(
        f'<DataSet timestep="{t!r}" file="{snapshot_name(k, "vtu")}"/>\n' for k, t in enumerate(record.snapshot_times)
    )
    return f'<VTKFile type="Collection" version="0.1"><Collection>\n{sets}</Collection></VTKFile>\n'.encode()


def read_evolution[E: EvolutionRecord](path: Path, kind: type[E], comm: MPI.Comm) -> E:
    """Read the evolution in a folder. Of a run that has not ended, that is as far as its checkpoint."""
    unfinished = (path / CHECKPOINT).exists() and (path / "evolution.json").exists()
    stored = read_stored(path / CHECKPOINT, "checkpoint") if unfinished else read_stored(path / EVOLUTION, "evolution")
    keys = stored.document["evolution"]
    if (revision := stored.document.get("revision", 0)) < REVISION:
        with suppress(InputError):  # a problem with Python functions, or with files that have moved
            problem = parse_problem(stored.document["problem"], path / "problem.toml")
            keys["warnings"] = with_misreading(keys["warnings"], misreading(problem, revision, evolving=True))
    details = EvolutionDetails(
        source=SOURCE_KEYS.read(stored.document),
        problem_text=stored.document["problem"],
        last=stored_snapshot(stored),
        snapshots=StoredSnapshots(path.absolute(), len(keys["snapshot_times"])),
        profiles=stored.arrays["profiles"],
        spans=stored.arrays["spans"],
        comm=comm,
    )
    return from_json_keys(kind, keys, details)

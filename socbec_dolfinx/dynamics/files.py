"""This module writes and reads the files of an evolution."""

import math
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.dynamics.checkpoint import add_progress, stored_keys
from socbec_dolfinx.dynamics.curves import Curves
from socbec_dolfinx.dynamics.panels import unit_of
from socbec_dolfinx.dynamics.progress import EvolutionProgress
from socbec_dolfinx.dynamics.readings import ENERGY, RECORDED
from socbec_dolfinx.dynamics.record import EvolutionDetails, EvolutionRecord
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state.checkpoint import CHECKPOINT
from socbec_dolfinx.ground_state.files import with_misreading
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

RECORD_FILES = ("evolution.json", "evolution.csv", EVOLUTION, SERIES, "problem.toml", CHECKPOINT)


def _stored(record: EvolutionRecord) -> Stored:
    document = {
        "evolution": json_keys(record),
        "problem": record.details.problem_text,
        "probe_powers": record.details.probe_powers,
        "aliases": record.details.aliases,
        **SOURCE_KEYS.write(record.details.source),
    }
    stored = Stored(document, {"profiles": record.details.profiles, "spans": record.details.spans}, record.format)
    add_snapshot(stored, record.details.last)
    return stored


def _columns(record: EvolutionRecord) -> dict[str, np.ndarray]:
    """Return the columns of evolution.csv: curves, errors and spreads, and all again in an experiment's units."""
    times = {"time": np.array(record.times)}
    times |= {"time_ms": times["time"] * record.laboratory["time_ms"]} if record.laboratory else {}
    shape, by_time = (len(record.masses[0]), len(record.centre[0])), record.observables | {"energy": record.energy}
    values, errors, measured = (dict[str, np.ndarray]() for _ in range(3))
    for observable in (ENERGY, *RECORDED):
        if not by_time[observable.key] or observable.repeats_the_whole_gas(shape[0]):
            continue
        curves = Curves.of_values(observable, by_time[observable.key], *shape)
        sizes = {
            ending: Curves.of_values(observable, table[observable.key], *shape).values
            for ending, table in (("_error", record.errors), ("_spread", record.spreads))
            if table
        }
        for k, (name, place) in enumerate(zip(curves.names, curves.places, strict=True)):
            values[name], unit = curves.values[:, k], unit_of(record, observable, place)
            errors |= {name + ending: size[:, k] for ending, size in sizes.items()}
            if unit.suffix:
                measured[name + unit.suffix] = unit.factor * curves.values[:, k]
                measured |= {name + unit.suffix + ending: unit.factor * size[:, k] for ending, size in sizes.items()}
    return times | values | errors | measured


def table_rows(record: EvolutionRecord) -> list[dict[str, float | None]]:
    """Return the rows of evolution.csv, with None for what the gas lacks at a time."""
    columns = _columns(record)
    table = np.transpose(list(columns.values())).tolist()
    return [{name: None if math.isnan(x) else x for name, x in zip(columns, row, strict=True)} for row in table]


def record_files(record: EvolutionRecord) -> dict[str, bytes]:
    """Return the tables of an evolution and its problem, by the names of their files."""
    rows = table_rows(record)
    return {
        "problem.toml": record.details.problem_text.encode(),
        "evolution.csv": csv_bytes(list(rows[0]), rows),
        "evolution.json": json_bytes(json_keys(record)),
    }


def encode_evolution(record: EvolutionRecord) -> bytes:
    """Return the file that holds the record with its last state."""
    return _stored(record).encode("evolution")


def commit_record(record: EvolutionRecord, folder: Folder, kept: list[str]) -> None:
    """Write the files of a run that has ended, in place of all that socbec has written in the folder but the `kept`."""
    folder.commit(record_files(record) | {EVOLUTION: encode_evolution(record)}, outdated=folder.others(kept))


def encode_progress(record: EvolutionRecord, progress: EvolutionProgress) -> bytes:
    """Return the checkpoint of a run that is under way."""
    stored = _stored(record)
    add_progress(stored, progress)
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
    return stored_evolution(stored, path, kind, comm)


def stored_evolution[E: EvolutionRecord](stored: Stored, path: Path, kind: type[E], comm: MPI.Comm) -> E:
    """Return the evolution that a file holds, whose snapshots are in the folder at this path."""
    keys = stored_keys(stored)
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
        probe_powers=stored.document.get("probe_powers", {}),
        aliases=stored.document.get("aliases"),
    )
    return from_json_keys(kind, keys, details)

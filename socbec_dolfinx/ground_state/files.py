"""A result's files are written and read here."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state.checkpoint import STEP_KEYS
from socbec_dolfinx.ground_state.record import ResultDetails, ResultRecord
from socbec_dolfinx.ground_state.uniform.series import Series
from socbec_dolfinx.observables.integrals.momenta import kinetic_momenta
from socbec_dolfinx.problem.domain import Mesh
from socbec_dolfinx.problem.revisions import REVISION, misreading
from socbec_dolfinx.storage.folder import Folder
from socbec_dolfinx.storage.hdf5 import Stored, read_stored
from socbec_dolfinx.storage.keys import StoredKeys
from socbec_dolfinx.storage.record import from_json_keys, json_keys
from socbec_dolfinx.storage.source import SOURCE_KEYS, Source
from socbec_dolfinx.storage.tables import csv_bytes, json_bytes

STATE = "state.h5"
HISTORY_COLUMNS = ("stage", "method", "iteration", "energy", "eigenvalue", "residual", "step", "shift", "seconds")
SERIES_KEYS = StoredKeys(Series, "offset", "step", "coefficients")
RESULT_FILES = ("result.json", STATE, "history.csv", "problem.toml", "fields.vtu")


def stored_result(result: ResultRecord) -> Stored:
    """Return the content of state.h5, from which the whole result can be read back."""
    document = {
        "result": json_keys(result),
        "history": [STEP_KEYS.write(step) for step in result.history],
        **SOURCE_KEYS.write(result.details.source),
    }
    stored = Stored(
        document | {"problem": result.details.problem_text, "counts": result.details.cells}, {}, result.format
    )
    stored.add_function("state", result.details.function)
    if series := result.details.series:
        stored.arrays |= {f"series.{name}": array for name, array in SERIES_KEYS.write(series).items()}
        stored.compressed = min(result.details.cells) == 1  # the values repeat themselves across the waves
    if mesh := result.details.mesh:
        stored.document["mesh"] = {"cell_type": mesh.cell_type, "degree": mesh.degree}
        stored.arrays.update({"mesh.points": mesh.points, "mesh.cells": mesh.cells})
    return stored


def read_result[R: ResultRecord](path: Path, kind: type[R], comm: MPI.Comm) -> R:
    """Read a result from its folder, or from the file of a sweep's point."""
    stored = read_stored(path if path.is_file() else path / STATE, "result")
    document, arrays = stored.document, stored.arrays
    series = {name.removeprefix("series."): array for name, array in arrays.items() if name.startswith("series.")}
    details = ResultDetails(
        source=SOURCE_KEYS.read(document),
        problem_text=document["problem"],
        mesh=Mesh(arrays["mesh.points"], arrays["mesh.cells"], **document["mesh"]) if "mesh" in document else None,
        cells=tuple(document["counts"]),
        function=stored.function("state"),
        steps=list(map(STEP_KEYS.read, document["history"])),
        comm=comm,
        series=SERIES_KEYS.read(series) if series else None,
    )
    result = from_json_keys(kind, document["result"], details)
    if "k0" not in document:  # the first release kept neither that nor what follows from it
        with suppress(InputError):  # a problem with Python functions
            result.details.source = replace(Source.of(result.problem, document["fingerprint"]), revision=0)
            kinetic = kinetic_momenta(result.mean_momenta, result.details.source.k0)
            result.observables["mean_kinetic_momenta"] = kinetic
    if result.details.source.revision < REVISION and result.laboratory and len(result.masses) > 2:
        with suppress(InputError):
            result.warnings = with_misreading(
                result.warnings, misreading(result.problem, result.details.source.revision)
            )
    return result


def with_misreading(warnings: list[str], cause: str | None) -> list[str]:
    """Return a stored record's warnings, and once among them that its model was wrong, if it was."""
    return list(dict.fromkeys([*warnings, f"{cause}. Run it again."])) if cause else warnings


def _history_table(result: ResultRecord) -> bytes:
    """Return history.csv. For an experiment its last two columns are in hertz."""
    columns, rows = list(HISTORY_COLUMNS), [STEP_KEYS.write(step) for step in result.history]
    if result.laboratory:
        hertz = result.laboratory["energy_hz"]
        columns += ["energy_per_particle_hz", "chemical_potential_hz"]
        for row in rows:
            row.update(
                energy_per_particle_hz=2 * row["energy"] * hertz, chemical_potential_hz=row["eigenvalue"] * hertz
            )
    return csv_bytes(columns, rows)


def commit_result(result: ResultRecord, folder: Folder, files: dict[str, bytes]) -> None:
    """Write the result and these further `files` to the folder, in place of all that socbec has written there."""
    own = {
        "problem.toml": result.details.problem_text.encode(),
        "history.csv": _history_table(result),
        STATE: stored_result(result).encode("result"),
        "result.json": json_bytes(json_keys(result)),  # last, so that it vouches for the others
    }
    folder.commit(files | own, outdated=None)

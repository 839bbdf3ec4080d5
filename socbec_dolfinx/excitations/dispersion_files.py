"""This writes and reads the files of a dispersion, in the folder of its state."""

import math
from pathlib import Path

from mpi4py import MPI

from socbec_dolfinx.excitations.dispersion_record import DispersionDetails, DispersionRecord
from socbec_dolfinx.ground_state.files import STATE
from socbec_dolfinx.storage.folder import Folder
from socbec_dolfinx.storage.hdf5 import Stored, read_stored
from socbec_dolfinx.storage.record import from_json_keys, json_keys
from socbec_dolfinx.storage.source import SOURCE_KEYS
from socbec_dolfinx.storage.tables import csv_bytes, json_bytes

BANDS = "dispersion.h5"
# These are the columns of dispersion.csv, each with the key of dispersion.json that fills it.
_COLUMNS = {
    "frequency": "frequencies",
    "growth_rate": "growth_rates",
    "error": "errors",
    "frequency_hz": "frequencies_hz",
    "density_weight": "density_weights",
    "spin_weight": "spin_weights",
    "spin": "spins",
}


def _rows(dispersion: DispersionRecord) -> list[dict[str, float]]:
    """Return the rows of dispersion.csv, one for each q and band."""
    tables = {column: table for column, key in _COLUMNS.items() if (table := getattr(dispersion, key))}
    lab, rows = dispersion.details.laboratory, []
    for k, q in enumerate(dispersion.q):
        vector = dict(zip(("qx", "qy", "qz"), dispersion.vectors[k], strict=False)) if dispersion.vectors else {}
        for band in range(len(dispersion.frequencies[k])):
            row = {"q": q, "band": band + 1} | {column: table[k][band] for column, table in tables.items()} | vector
            if lab:
                row |= {f"{name}_per_um": row[name] / lab["length_um"] for name in ("q", *vector)}
                # A rate of growth counts e-foldings and no cycles, so it is not given in hertz.
                row["growth_rate_per_ms"] = row["growth_rate"] * 2e-3 * math.pi * lab["energy_hz"]
                row["error_hz"] = row["error"] * lab["energy_hz"]
            rows.append(row)
    return rows


def commit_dispersion(dispersion: DispersionRecord, path: Path, pictures: dict[str, bytes]) -> None:
    """Write a dispersion's files and pictures into a folder that has no other problem's. One rank calls it."""
    folder = Folder(path, dispersion.details.source.fingerprint)
    keys = json_keys(dispersion)
    folder.require_own([STATE, BANDS])
    rows = _rows(dispersion)
    document = {
        "dispersion": keys,
        "laboratory": dispersion.details.laboratory,
        **SOURCE_KEYS.write(dispersion.details.source),
    }
    files = {
        BANDS: Stored(document, {}, dispersion.format).encode("dispersion"),
        "dispersion.csv": csv_bytes(list(rows[0]), rows),
    }
    folder.commit(pictures | files | {"dispersion.json": json_bytes(keys)}, outdated=["dispersion.png"])


def read_dispersion[D: DispersionRecord](path: Path, kind: type[D], comm: MPI.Comm) -> D:
    """Read the dispersion in a result's folder."""
    document = read_stored(path / BANDS, "dispersion").document
    details = DispersionDetails(SOURCE_KEYS.read(document), document["laboratory"], comm)
    return from_json_keys(kind, document["dispersion"], details)

"""The files of a dispersion, in the folder of its state."""

from pathlib import Path
from typing import Any

from socbec_dolfinx.results.dispersion import DispersionRecord
from socbec_dolfinx.results.source import Source
from socbec_dolfinx.storage.folder import Folder
from socbec_dolfinx.storage.hdf5 import Stored, read_stored
from socbec_dolfinx.storage.result import STATE
from socbec_dolfinx.storage.tables import csv_bytes, json_bytes

BANDS = "dispersion.h5"
_COLUMNS = {
    "frequency": "frequencies",
    "growth_rate": "growth_rates",
    "error": "errors",
    "frequency_hz": "frequencies_hz",
}
_COLUMNS |= {"density_weight": "density_weights", "spin_weight": "spin_weights"}


def commit_dispersion(dispersion: DispersionRecord, path: Path, pictures: dict[str, bytes]) -> None:
    folder = Folder(path, dispersion._source.fingerprint)
    keys = dispersion._keys()
    folder.require_own([STATE, BANDS])
    tables = {column: keys[key] for column, key in _COLUMNS.items() if keys[key]}
    rows = [
        {"q": q, "band": band + 1} | {column: table[k][band] for column, table in tables.items()}
        for k, q in enumerate(dispersion.q)
        for band in range(len(dispersion.frequencies[k]))
    ]
    document = {"dispersion": keys, "laboratory": dispersion._laboratory, **vars(dispersion._source)}
    files = {
        BANDS: Stored(document, {}, dispersion.format).encode("dispersion"),
        "dispersion.csv": csv_bytes(list(rows[0]), rows),
    }
    folder.commit(pictures | files | {"dispersion.json": json_bytes(keys)}, outdated=["dispersion.png"])


def read_dispersion[D: DispersionRecord](path: Path, kind: type[D], **others: Any) -> D:
    document = read_stored(path / BANDS, "dispersion").document
    source = Source.of_document(document)
    return kind._of_keys(document["dispersion"], _source=source, _laboratory=document["laboratory"], **others)

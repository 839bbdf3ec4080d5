"""The files of a spectrum, in the folder of its state."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from socbec_dolfinx.results.source import Source
from socbec_dolfinx.results.spectrum import SpectrumRecord
from socbec_dolfinx.storage.folder import Folder
from socbec_dolfinx.storage.hdf5 import Stored, read_stored
from socbec_dolfinx.storage.result import STATE
from socbec_dolfinx.storage.tables import json_bytes

MODES = "modes.h5"


def commit_spectrum(spectrum: SpectrumRecord, path: Path, pictures: dict[str, bytes], outdated: Iterable[str]) -> None:
    folder = Folder(path, spectrum._source.fingerprint)
    folder.require_own([STATE, MODES])
    document = {
        "spectrum": spectrum._keys(),
        "laboratory": spectrum._laboratory,
        "stripes": spectrum._stripes,
        **vars(spectrum._source),
    }
    stored = Stored(document, {}, spectrum.format)
    stored.add_field("state", spectrum._field)
    for index, (u, v) in enumerate(spectrum._amplitudes):
        stored.arrays.update({f"mode{index}.u": u.values, f"mode{index}.v": v.values})
    files = {MODES: stored.encode("spectrum"), "spectrum.json": json_bytes(spectrum._keys())}
    folder.commit(pictures | files, outdated=outdated)


def read_spectrum[S: SpectrumRecord](path: Path, kind: type[S], **others: Any) -> S:
    stored = read_stored(path / MODES, "spectrum")
    document, state = stored.document, stored.field("state")
    return kind._of_keys(
        document["spectrum"],
        _source=Source.of_document(document),
        _laboratory=document["laboratory"],
        _stripes=document.get("stripes"),
        _field=state,
        _amplitudes=[
            tuple(replace(state, values=stored.arrays[f"mode{index}.{name}"]) for name in "uv")
            for index in range(len(document["spectrum"]["modes"]))
        ],
        **others,
    )

"""This writes and reads the files of a spectrum, in the folder of its state."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from socbec_dolfinx.excitations.spectrum_checkpoint import SPECTRUM_CHECKPOINT
from socbec_dolfinx.excitations.spectrum_record import SpectrumDetails, SpectrumRecord
from socbec_dolfinx.ground_state.files import STATE
from socbec_dolfinx.storage.folder import Folder
from socbec_dolfinx.storage.hdf5 import Stored, read_stored
from socbec_dolfinx.storage.record import from_json_keys, json_keys
from socbec_dolfinx.storage.source import SOURCE_KEYS
from socbec_dolfinx.storage.tables import json_bytes

MODES = "modes.h5"


def commit_spectrum(spectrum: SpectrumRecord, path: Path, pictures: dict[str, bytes], outdated: Iterable[str]) -> None:
    """Write a spectrum's files and pictures into a folder that has no other problem's. One rank calls it.

    The `outdated` files are those of an earlier spectrum, which must not stay beside this one.
    """
    folder = Folder(path, spectrum.details.source.fingerprint)
    folder.require_own([STATE, MODES])
    document = {
        "spectrum": json_keys(spectrum),
        "laboratory": spectrum.details.laboratory,
        "stripes": spectrum.details.stripes,
        **SOURCE_KEYS.write(spectrum.details.source),
    }
    stored = Stored(document, {}, spectrum.format)
    stored.add_function("state", spectrum.details.function)
    for index, (u, v) in enumerate(spectrum.details.amplitudes):
        stored.arrays.update({f"mode{index}.u": u.values, f"mode{index}.v": v.values})
    files = {MODES: stored.encode("spectrum"), "spectrum.json": json_bytes(json_keys(spectrum))}
    folder.commit(pictures | files, outdated=[*outdated, SPECTRUM_CHECKPOINT])


def read_spectrum[S: SpectrumRecord](path: Path, kind: type[S], comm: MPI.Comm) -> S:
    """Read the spectrum in a result's folder."""
    stored = read_stored(path / MODES, "spectrum")
    document, state = stored.document, stored.function("state")
    details = SpectrumDetails(
        source=SOURCE_KEYS.read(document),
        laboratory=document["laboratory"],
        stripes=document.get("stripes"),
        function=state,
        amplitudes=[
            tuple(replace(state, values=stored.arrays[f"mode{index}.{name}"]) for name in "uv")
            for index in range(len(document["spectrum"]["modes"]))
        ],
        comm=comm,
    )
    return from_json_keys(kind, document["spectrum"], details)

"""A snapshot is stored as a state of an evolution, from which other runs may start."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from socbec_dolfinx.bases.plane_waves.expanding_frame import Expansion
from socbec_dolfinx.bases.snapshot import Snapshot
from socbec_dolfinx.storage.hdf5 import SECOND_FORMAT, Stored, read_stored
from socbec_dolfinx.storage.keys import StoredKeys
from socbec_dolfinx.storage.paraview import bounded_vtu_bytes

EVOLUTION, SERIES = "evolution.h5", "evolution.pvd"
EXPANSION_KEYS = StoredKeys(Expansion, "scale", "rate", "focusing", "clock", "origin", "centre", "velocity", "k0")
SERIES_BYTES = 28_000_000  # of all the files for ParaView: 21 snapshots then have some 30³ or 170² points each
SMALLEST_VTU_BYTES = 4096  # one block of a disk, which holds the headers and a few points of five components


def snapshot_name(index: int, kind: str) -> str:
    """Return the name of a snapshot's file, whose suffix is `kind`."""
    return f"snapshot-{index:04d}.{kind}"


def add_snapshot(stored: Stored, snapshot: Snapshot) -> None:
    """Add a snapshot to a file: its time, its state, and its expanding frame if it has one."""
    frame = None
    if snapshot.expansion:
        frame = {key: np.asarray(value).tolist() for key, value in EXPANSION_KEYS.write(snapshot.expansion).items()}
    stored.document |= {"time": snapshot.time, "frame": frame, "revision": snapshot.revision}
    stored.add_state("state", snapshot.stored)


def stored_snapshot(stored: Stored) -> Snapshot:
    """Return the snapshot that a file holds."""
    document, expansion = stored.document, None
    if frame := document["frame"]:
        expansion = EXPANSION_KEYS.read({key: np.array(value)[()] for key, value in frame.items()})
    return Snapshot(document["time"], stored.packed_state("state"), expansion, document.get("revision", 0))


def encode_snapshot(snapshot: Snapshot) -> bytes:
    """Return the bytes of a snapshot's HDF5 file."""
    add_snapshot(stored := Stored({}, {}, SECOND_FORMAT), snapshot)
    return stored.encode("snapshot")


def most_vtu_bytes(count: int) -> int:
    """Return the size that no file for ParaView exceeds in a series of `count` snapshots."""
    return max(SERIES_BYTES // max(count, 1), SMALLEST_VTU_BYTES)


def snapshot_vtu(snapshot: Snapshot, count: int) -> bytes:
    """Return the file for ParaView of one of `count` snapshots, which has at most `most_vtu_bytes(count)`."""
    return bounded_vtu_bytes(snapshot.envelope, most_vtu_bytes(count))


def read_snapshot(path: Path) -> Snapshot:
    """Return the snapshot in a file, or the last state in an evolution's folder."""
    return stored_snapshot(
        read_stored(path, "snapshot") if path.is_file() else read_stored(path / EVOLUTION, "evolution")
    )


@dataclass(frozen=True)
class StoredSnapshots(Sequence[Snapshot]):
    """This is the sequence of the snapshots in a folder, each of which is read when it is asked for."""

    folder: Path
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: Any) -> Any:
        return stored_snapshot(read_stored(self.folder / snapshot_name(range(self.length)[index], "h5"), "snapshot"))

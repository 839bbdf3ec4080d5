"""The snapshots of a pass are set aside until it is whole, so that the result always has those of one pass."""

import shutil
from collections.abc import Sequence
from functools import partial

from socbec_dolfinx.bases.snapshot import Snapshot
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.parallel import on_root
from socbec_dolfinx.storage.folder import Folder, reporting
from socbec_dolfinx.storage.snapshots import StoredSnapshots, encode_snapshot, most_vtu_bytes, snapshot_name

SMALLEST_BYTES = 10_000  # of a snapshot's file: enough to refuse a hopeless number of them before any work


class NoRoom(InputError):
    """The snapshots do not fit the disk, or the memory."""


def _staged_name(index: int) -> str:
    return f"next-{snapshot_name(index, 'h5')}"


class SnapshotStore:
    """It keeps an evolution's snapshots in its folder, or without one in memory. Every rank makes each call."""

    def __init__(self, context: Context, folder: Folder | None) -> None:
        self._context, self._folder = context, folder
        self._count = context.timeline.schedule.snapshots
        self._kept: list[Snapshot] = []
        self._staged: list[Snapshot] = []
        self._require_room(self._count, SMALLEST_BYTES)

    def _require_room(self, count: int, each: int) -> None:
        """Raise NoRoom unless `count` more snapshots of so many bytes fit, with their files for ParaView."""
        if folder := self._folder:
            needed = count * (each + most_vtu_bytes(self._count))
            free = on_root(self._context.comm, lambda: shutil.disk_usage(folder.nearest).free)
        else:
            needed, free = count * each, int(self._context.machine.bytes_per_rank)
        if needed > free:
            raise NoRoom(
                f"evolution.snapshots: {count} more need about {needed / 1e9:.3g} GB, and {free / 1e9:.3g} GB of "
                f"{'the disk' if folder else 'memory'} are free. Ask for fewer."
            )

    def add(self, snapshots: list[Snapshot], first: int, *, staged: bool) -> None:
        """Keep snapshots from the index `first` on. If they are `staged`, they wait for `publish`."""
        if not snapshots:
            return
        # Those that are staged are copied in the end, and may then be there twice.
        self._require_room(self._count - first + (self._count if staged else 0), snapshots[0].stored.values.nbytes)
        if not (folder := self._folder):
            (self._staged if staged else self._kept)[first:] = snapshots
            return
        name = _staged_name if staged else partial(snapshot_name, kind="h5")
        pairs = list(enumerate(snapshots, first))
        on_root(self._context.comm, lambda: folder.commit({name(k): encode_snapshot(one) for k, one in pairs}))

    def publish(self, count: int) -> None:
        """Put so many staged snapshots in the place of the result's. A checkpoint may still need their own files."""
        self._kept, self._staged = self._staged, []
        if folder := self._folder:
            on_root(self._context.comm, partial(_copy_staged, folder, count))

    def names(self, published: int, staged: int) -> list[str]:
        """Return the names of the files of so many snapshots of each kind."""
        return [*(snapshot_name(k, "h5") for k in range(published)), *map(_staged_name, range(staged))]

    def published(self, count: int) -> Sequence[Snapshot]:
        """Return the first so many snapshots of the result."""
        return StoredSnapshots(self._folder.path.absolute(), count) if self._folder else self._kept[:count]


def _copy_staged(folder: Folder, count: int) -> None:
    for index in range(count):
        with reporting(folder.path):
            content = (folder.path / _staged_name(index)).read_bytes()
        folder.commit({snapshot_name(index, "h5"): content})

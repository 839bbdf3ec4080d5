"""Users get an evolution as this class, which can draw and save itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import batched
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from socbec_dolfinx.bases.snapshot import Snapshot
from socbec_dolfinx.dynamics.changes import evolution_title, k0_from_the_start
from socbec_dolfinx.dynamics.files import RECORD_FILES, commit_record, read_evolution, series_file
from socbec_dolfinx.dynamics.record import EvolutionRecord
from socbec_dolfinx.dynamics.report import evolution_table
from socbec_dolfinx.parallel import all_or_abort, make_files, on_root
from socbec_dolfinx.plotting.catalogue import Drawings, as_files, chosen, state_drawings
from socbec_dolfinx.plotting.text import as_html
from socbec_dolfinx.storage.folder import Folder
from socbec_dolfinx.storage.snapshots import SERIES, encode_snapshot, snapshot_name, snapshot_vtu

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EVOLUTION_PICTURES = (
    "observables.png",
    "frequencies.png",
    "carpet.png",
    "density.png",
    "columns.png",
    "camera.png",
    "animation.gif",
)
FILES_OF_EVOLUTION = (*RECORD_FILES, *EVOLUTION_PICTURES)


@dataclass(kw_only=True, eq=False, repr=False)
class Evolution(EvolutionRecord):
    """The observables of a gas against time, and its snapshots. The keys of evolution.json are its attributes."""

    def figure(self, name: str = "observables", snapshot: int | None = None) -> "Figure":
        """Return a picture as a Matplotlib figure, by its name. One of a state shows the last, or a `snapshot`."""
        drawings = _snapshot_drawings(self, self._chosen(snapshot))
        if snapshot is None:
            return chosen(_course_drawings(self) | drawings, name)
        return chosen(drawings, name, "snapshot")

    def _repr_html_(self) -> str:
        return as_html(evolution_table(self), [self.message, *self.warnings])

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False, plot: bool = True) -> None:
        """Write the evolution's folder. Under MPI every rank of the run calls it."""
        target, comm = Folder(Path(folder), self.details.source.fingerprint), self.details.comm
        with all_or_abort(comm):
            on_root(comm, lambda: target.claim(FILES_OF_EVOLUTION, overwrite=overwrite))
            snapshots = self.details.snapshots
            names = _commit_snapshots(snapshots, "h5", encode_snapshot, target, comm)
            names += commit_views(self, target, plot=plot)
            on_root(comm, partial(commit_record, self, target, names))


def load_evolution(folder: str | PathLike[str], *, comm: MPI.Comm | None = None) -> Evolution:
    """Return the evolution in a folder, or as much of it as an interrupted run has saved."""
    return read_evolution(Path(folder), Evolution, comm or MPI.COMM_WORLD)


def _commit_snapshots(
    snapshots: Sequence[Snapshot], kind: str, make: Callable[[Snapshot], bytes], folder: Folder, comm: MPI.Comm
) -> list[str]:
    """Write one `kind` of file for each snapshot, and return their names. The ranks take one each at a time."""

    def content(index: int) -> bytes:
        return make(snapshots[index])

    for batch in batched(range(len(snapshots)), comm.size):
        files = make_files(comm, {snapshot_name(index, kind): partial(content, index) for index in batch})
        on_root(comm, partial(folder.commit, files))
    return [snapshot_name(index, kind) for index in range(len(snapshots))]


def commit_views(record: EvolutionRecord, folder: Folder, *, plot: bool) -> list[str]:
    """Write the files for ParaView, and with `plot` the pictures. Return their names. Every rank calls it."""
    comm, snapshots = record.details.comm, record.details.snapshots
    names = _commit_snapshots(snapshots, "vtu", partial(snapshot_vtu, count=len(snapshots)), folder, comm)
    makers = evolution_files(record) if plot else {}
    makers[SERIES] = partial(series_file, record)
    on_root(comm, partial(folder.commit, make_files(comm, makers)))
    return [*names, *makers]


def _course_drawings(record: EvolutionRecord) -> Drawings:
    """Return the pictures of the whole course of an evolution by name, each ready to be drawn."""
    from socbec_dolfinx.dynamics import pictures as evolution
    from socbec_dolfinx.dynamics.carpet import carpet

    return {
        "observables": partial(evolution.observables, record),
        "frequencies": partial(evolution.frequencies, record),
        "carpet": partial(carpet, record),
    }


def _snapshot_drawings(record: EvolutionRecord, snapshot: Snapshot) -> Drawings:
    """Return the pictures of one state. What a camera sees of a scalar gas is its momentum distribution."""
    lab = record.laboratory
    moment = f"{snapshot.time * lab['time_ms']:.4g} ms" if lab else f"{snapshot.time:.4g}"
    title = f"{evolution_title(record)}\nat t = {moment}"
    drawings = state_drawings(snapshot.envelope, k0_from_the_start(record), lab, title, snapshot.expansion)
    drawings.setdefault("camera", drawings["momentum"])
    return drawings


def snapshot_files(record: EvolutionRecord, index: int) -> dict[str, Callable[[], bytes]]:
    """Return, by file name, what makes each picture of one snapshot. A negative index counts from the end."""
    files = as_files(_snapshot_drawings(record, record._chosen(index)))
    return {snapshot_name(index % len(record.snapshot_times), name): make for name, make in files.items()}


def evolution_files(record: EvolutionRecord) -> dict[str, Callable[[], bytes]]:
    """Return, by file name, what makes each picture, and the animation if there are several snapshots."""
    from socbec_dolfinx.dynamics.animation import animation

    last = as_files(_snapshot_drawings(record, record.details.last))
    files = as_files(_course_drawings(record)) | {name: last[name] for name in EVOLUTION_PICTURES if name in last}
    if len(record.snapshot_times) > 1:
        files["animation.gif"] = partial(animation, record)
    return files

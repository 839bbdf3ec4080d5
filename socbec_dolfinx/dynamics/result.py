"""Users get an evolution as this class, which can draw and save itself."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from socbec_dolfinx.bases.snapshot import Snapshot
from socbec_dolfinx.dynamics.files import EVOLUTION_FILES, commit_evolution, read_evolution
from socbec_dolfinx.dynamics.record import EvolutionRecord
from socbec_dolfinx.dynamics.report import evolution_table
from socbec_dolfinx.parallel import all_or_abort, make_files, on_root
from socbec_dolfinx.plotting.catalogue import Drawings, as_files, chosen, state_drawings
from socbec_dolfinx.plotting.text import as_html
from socbec_dolfinx.storage.folder import Folder
from socbec_dolfinx.storage.snapshots import encode_snapshot, snapshot_name, snapshot_vtu

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EVOLUTION_PICTURES = ("observables.png", "frequencies.png", "carpet.png", "density.png", "columns.png", "animation.gif")
FILES_OF_EVOLUTION = (*EVOLUTION_FILES, *EVOLUTION_PICTURES)


@dataclass(kw_only=True, eq=False, repr=False)
class Evolution(EvolutionRecord):
    """The observables of a gas against time, and its snapshots. The keys of evolution.json are its attributes."""

    def figure(self, name: str = "observables") -> "Figure":
        """Return one of the folder's pictures as a Matplotlib figure, by its name."""
        return chosen(evolution_drawings(self), name)

    def _repr_html_(self) -> str:
        return as_html(evolution_table(self), [self.message, *self.warnings])

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False, plot: bool = True) -> None:
        """Write the evolution's folder. Under MPI every rank of the run calls it."""
        target, comm = Folder(Path(folder), self.details.source.fingerprint), self.details.comm
        with all_or_abort(comm):
            on_root(comm, lambda: target.claim(FILES_OF_EVOLUTION, overwrite=overwrite))
            for index, snapshot in enumerate(self.details.snapshots):
                commit_snapshot(snapshot, index, len(self.details.snapshots), target, comm)
            pictures = make_files(comm, evolution_files(self)) if plot else {}
            on_root(comm, partial(commit_evolution, self, target, pictures))


def load_evolution(folder: str | PathLike[str], *, comm: MPI.Comm | None = None) -> Evolution:
    """Return the evolution in a folder, or as much of it as an interrupted run has saved."""
    return read_evolution(Path(folder), Evolution, comm or MPI.COMM_WORLD)


def commit_snapshot(snapshot: Snapshot, index: int, count: int, folder: Folder, comm: MPI.Comm) -> None:
    """Write the two files of one of `count` snapshots. Every rank calls it, and they share the work."""
    makers: dict[str, Callable[[Snapshot], bytes]] = {"vtu": partial(snapshot_vtu, count=count), "h5": encode_snapshot}
    files = make_files(comm, {snapshot_name(index, kind): partial(make, snapshot) for kind, make in makers.items()})
    on_root(comm, partial(folder.commit, files))


def evolution_drawings(record: EvolutionRecord) -> Drawings:
    """Return the pictures of an evolution by name, each ready to be drawn."""
    from socbec_dolfinx.dynamics import pictures as evolution

    lab, last = record.laboratory, record.details.last
    moment = f"{last.time * lab['time_ms']:.4g} ms" if lab else f"{last.time:.4g}"
    title = f"{record.details.source.title()}\nat t = {moment}"
    final = state_drawings(last.envelope, 0.0, lab, title)
    drawings: Drawings = {
        "observables": partial(evolution.observables, record),
        "frequencies": partial(evolution.frequencies, record),
        "carpet": partial(evolution.carpet, record),
    }
    return drawings | {name: drawing for name, drawing in final.items() if f"{name}.png" in EVOLUTION_PICTURES}


def evolution_files(record: EvolutionRecord) -> dict[str, Callable[[], bytes]]:
    """Return, by file name, what makes each picture, and the animation if there are several snapshots."""
    from socbec_dolfinx.dynamics.animation import animation

    return as_files(evolution_drawings(record)) | (
        {"animation.gif": partial(animation, record)} if record.snapshot_times[1:] else {}
    )

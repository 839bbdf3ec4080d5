"""Users get a result as this class, which can draw and save itself. Every rank holds all of it."""

from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from socbec_dolfinx.bases.machine import Machine
from socbec_dolfinx.bases.snapshot import Snapshot
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state.checkpoint import Unfinished
from socbec_dolfinx.ground_state.files import RESULT_FILES, commit_result, read_result
from socbec_dolfinx.ground_state.record import ResultRecord
from socbec_dolfinx.ground_state.report import energy_per_particle, result_table
from socbec_dolfinx.parallel import all_or_abort, computing, make_files, on_root
from socbec_dolfinx.plotting.catalogue import Drawings, as_files, chosen, state_drawings
from socbec_dolfinx.plotting.text import as_html
from socbec_dolfinx.problem.problem import HIGHEST_DEGREE
from socbec_dolfinx.solvers.history import Step
from socbec_dolfinx.storage.folder import Folder
from socbec_dolfinx.storage.paraview import uniform_vtu_bytes, vtu_bytes
from socbec_dolfinx.storage.snapshots import EVOLUTION, read_snapshot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULT_PICTURES = (
    "density.png",
    "convergence.png",
    "phase.png",
    "spin.png",
    "momentum.png",
    "camera.png",
    "columns.png",
)
FILES_OF_RESULT = (*RESULT_FILES, *RESULT_PICTURES)


@dataclass(kw_only=True, eq=False, repr=False)
class Result(ResultRecord):
    """A stationary state. The keys of result.json are its attributes, and `history` lists the steps."""

    def function(self, degree: int | None = None) -> Any:
        """Return the state as a `dolfinx.fem.Function`, with the real and the imaginary part of each component in turn.

        By default it is the very function of the result. With a `degree` it is interpolated into that degree, on a
        mesh that is fine enough to hold it. Under MPI every rank of the solve calls it.
        """
        from socbec_dolfinx.bases.elements.dolfinx_function import dolfinx_function

        state, comm = self.details.function, self.details.comm
        highest = HIGHEST_DEGREE[state.grid.dimension]
        if degree is not None and (isinstance(degree, bool) or degree not in range(1, highest + 1)):
            raise InputError(f"degree: it must be a whole number from 1 to {highest}, not {degree!r}.")
        with computing(comm):
            return dolfinx_function(state, degree and int(degree), comm, Machine.of(comm).bytes_per_rank)

    def figure(self, name: str = "density") -> "Figure":
        """Return one of the folder's pictures, by its name."""
        return chosen(result_drawings(self), name)

    def _repr_html_(self) -> str:
        return as_html(result_table(self), [self.message, *self.warnings])

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False, plot: bool = True) -> None:
        """Write the result folder. Under MPI every rank of the solve calls it."""
        target = Folder(Path(folder), self.details.source.fingerprint)
        with all_or_abort(self.details.comm):
            on_root(self.details.comm, lambda: target.claim(FILES_OF_RESULT, overwrite=overwrite))
            on_root(self.details.comm, partial(commit_result, self, target, rendered(self, plot=plot)))


def load(folder: str | PathLike[str], *, comm: MPI.Comm | None = None) -> Result:
    """Read the result in a folder. Each rank reads it for itself; `comm` is for `save` and `spectrum`."""
    return read_result(Path(folder), Result, comm or MPI.COMM_WORLD)


def load_state(path: Path) -> Snapshot:
    """Read the state of a result or a snapshot, or the last state in an evolution's folder."""
    if path.name.startswith("snapshot-") or (path / EVOLUTION).exists():
        return read_snapshot(path)
    if (path / "evolution.json").exists():
        raise InputError(
            f"{path}: its evolution has no last state yet. Finish it with --resume, or name a snapshot's file."
        )
    result = load(path)
    return Snapshot(0, result.details.function, revision=result.details.source.revision)


def rendered(result: Result, *, plot: bool) -> dict[str, bytes]:
    """Return the files that take time to make, by name. The ranks share them out, so every rank calls it."""
    pictures = as_files(result_drawings(result)) if plot else {}
    return make_files(result.details.comm, {"fields.vtu": partial(_fields_vtu, result), **pictures})


def _fields_vtu(result: Result) -> bytes:
    """Return the result's file for ParaView."""
    if series := result.details.series:
        return uniform_vtu_bytes(result.details.function, series.fastest)
    return vtu_bytes(result.details.function, result.points)


def result_drawings(result: ResultRecord) -> Drawings:
    """Return the functions that draw a result's pictures, by name."""
    outcome = result.verdict if result.converged else result.status
    title = f"{result.details.source.title()}\nenergy per particle {energy_per_particle(result)},  {outcome}"
    points = None if result.details.series else result.points
    drawings = state_drawings(result.details.function, result.details.source.k0, result.laboratory, title, None, points)
    if result.details.series:  # a uniform gas has no steps, and no end for a column to be summed to
        return {name: drawing for name, drawing in drawings.items() if name != "columns"}
    return drawings | _convergence_drawing(result.history, result.energy, title)


def _convergence_drawing(steps: list[Step], energy: float, title: str) -> Drawings:
    from socbec_dolfinx.ground_state.pictures import convergence

    return {"convergence": partial(convergence, steps, energy, title)}


def unfinished_drawings(run: Unfinished) -> Drawings:
    """Return the functions that draw an interrupted run's best state and its convergence, by name."""
    best = run.best
    state = best.state.on_elements()
    lab = run.laboratory
    energy = f"2E = {2 * best.energy * lab['energy_hz']:.10g} Hz" if lab else f"E = {best.energy:.10g}"
    title = f"{run.source.title()}\nUNFINISHED:  {energy} so far"
    drawings = state_drawings(state, run.source.k0, run.laboratory, title)
    return drawings | _convergence_drawing(best.history.steps, best.energy, title)

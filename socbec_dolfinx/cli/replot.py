"""`socbec plot` draws again whatever a folder holds."""

from functools import partial
from pathlib import Path

from mpi4py import MPI

from socbec_dolfinx.dynamics.result import evolution_files, load_evolution, snapshot_files
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.excitations.dispersion_files import BANDS
from socbec_dolfinx.excitations.dispersion_result import dispersion_drawings, load_dispersion
from socbec_dolfinx.excitations.spectrum_files import MODES
from socbec_dolfinx.excitations.spectrum_result import load_spectrum, spectrum_drawings
from socbec_dolfinx.ground_state.checkpoint import CHECKPOINT, read_unfinished
from socbec_dolfinx.ground_state.files import STATE
from socbec_dolfinx.ground_state.result import load, result_drawings, unfinished_drawings
from socbec_dolfinx.parallel import collectively, make_files, on_root
from socbec_dolfinx.plotting.catalogue import as_files
from socbec_dolfinx.solvers.status import UNFINISHED
from socbec_dolfinx.storage.folder import Folder


def replot(path: Path, comm: MPI.Comm, snapshot: int | None = None) -> tuple[list[str], bool]:
    """Draw a folder's result, or else its checkpoint. Return the files' names, and whether the run had finished.

    With a `snapshot`, draw only that state of an evolution. All ranks must call it.
    """
    with collectively(comm):
        if (path / "evolution.json").exists():
            evolution = load_evolution(path, comm=comm)
            source = evolution.details.source
            finished = evolution.status != UNFINISHED
            makers = evolution_files(evolution) if snapshot is None else snapshot_files(evolution, snapshot)
        elif snapshot is not None:
            raise InputError(f"--snapshot: {path} holds no evolution, and so no snapshots. Leave the flag out.")
        elif finished := (path / STATE).exists() or not (path / CHECKPOINT).exists():
            result = load(path, comm=comm)
            source, drawings = result.details.source, result_drawings(result)
            if (path / MODES).exists():
                drawings |= spectrum_drawings(load_spectrum(path, comm=comm))
            if (path / BANDS).exists():
                drawings |= dispersion_drawings(load_dispersion(path, comm=comm))
            makers = as_files(drawings)
        else:
            run = read_unfinished(path)
            source = run.source
            makers = as_files(unfinished_drawings(run))
    on_root(comm, partial(Folder(path, source.fingerprint).commit, make_files(comm, makers)))
    return list(makers), finished

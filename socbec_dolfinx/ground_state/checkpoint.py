"""A checkpoint is written to checkpoint.h5 and read back here."""

from dataclasses import dataclass
from pathlib import Path

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state.candidates import Candidate, Checkpoint, SolveProgress
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.solvers.history import History, Step
from socbec_dolfinx.solvers.status import CONVERGED
from socbec_dolfinx.storage.folder import Folder
from socbec_dolfinx.storage.hdf5 import SECOND_FORMAT, Stored, frozen, read_stored
from socbec_dolfinx.storage.keys import StoredKeys
from socbec_dolfinx.storage.laboratory import Laboratory
from socbec_dolfinx.storage.source import SOURCE_KEYS, Source

CHECKPOINT = "checkpoint.h5"
STEP_KEYS = StoredKeys(
    Step,
    "stage",
    "method",
    "iteration",
    "energy",
    "eigenvalue",
    "residual",
    "step",
    "shift",
    "seconds",
    "degree",
    "unknowns",
)
HISTORY_KEYS = StoredKeys(History, "start", "initial_energy", "stages")
CANDIDATE_KEYS = StoredKeys(Candidate, "energy", "unknowns", "status", "count", listed="confirmed")
PROGRESS_KEYS = StoredKeys(
    SolveProgress,
    "searching",
    "starts",
    "points",
    "counts",
    "degree",
    "lower_energy",
    "stage",
    unsure="inconclusive",
    climbed="prolonged",
    before="previous",
    space="intermediate",
)


def add_candidates(stored: Stored, candidates: list[Candidate]) -> None:
    """Add the candidates to a file, each with its history, its state and its Hessian modes."""
    stored.document["candidates"], stored.format = [], SECOND_FORMAT
    for index, candidate in enumerate(candidates):
        history = HISTORY_KEYS.write(candidate.history) | {"steps": list(map(STEP_KEYS.write, candidate.history.steps))}
        entry = CANDIDATE_KEYS.write(candidate) | {"trail": history, "modes": len(candidate.modes)}
        stored.document["candidates"].append(entry)
        for number, state in enumerate([candidate.state, *candidate.modes]):
            stored.add_state(f"candidate{index}.{number}", state)


def stored_candidates(stored: Stored) -> list[Candidate]:
    """Return the candidates that a checkpoint or a sweep's point holds."""
    candidates = []
    for index, entry in enumerate(stored.document["candidates"]):
        state, *modes = (stored.state(f"candidate{index}.{number}") for number in range(1 + entry["modes"]))
        history = HISTORY_KEYS.read(entry["trail"], steps=list(map(STEP_KEYS.read, entry["trail"]["steps"])))
        entry = {"listed": entry["status"] == CONVERGED} | entry  # format 1 has verified all of its minima
        candidates.append(CANDIDATE_KEYS.read(entry, state=state, history=history, modes=modes))
    return candidates


def encode_checkpoint(checkpoint: Checkpoint, problem: Problem, fingerprint: str) -> bytes:
    """Return the bytes of a checkpoint's file, which also holds what a picture of it needs."""
    units = problem.units and {"length_um": problem.units.length_um, "atoms": problem.units.atoms}
    document = SOURCE_KEYS.write(Source.of(problem, fingerprint)) | {"laboratory": units}
    stored = Stored(document | {"position": PROGRESS_KEYS.write(checkpoint.progress)}, {})
    add_candidates(stored, checkpoint.candidates)
    return stored.encode("checkpoint")


def own_checkpoint(folder: Folder) -> Stored | None:
    """Return the folder's checkpoint if it has one, and refuse one of another problem."""
    if not (path := folder.path / CHECKPOINT).exists():
        return None
    stored = read_stored(path, "checkpoint")
    if stored.document["fingerprint"] != folder.fingerprint:
        raise InputError(f"{path}: it is the checkpoint of another problem. Use --overwrite without --resume.")
    return stored


def stored_checkpoint(stored: Stored) -> Checkpoint:
    """Return the checkpoint that a file holds."""
    return Checkpoint(_stored_progress(stored), stored_candidates(stored))


@dataclass(frozen=True)
class Unfinished:
    """The lowest state on the finest space that an interrupted run has reached."""

    source: Source
    best: Candidate
    laboratory: Laboratory | None  # its length and its atoms alone


def read_unfinished(folder: Path) -> Unfinished:
    """Return the best state in the checkpoint of an interrupted run's folder."""
    stored = read_stored(folder / CHECKPOINT, "checkpoint")
    best = min(stored_candidates(stored), key=lambda candidate: (-candidate.unknowns, candidate.energy))
    source = SOURCE_KEYS.read({"name": folder.name} | stored.document)
    return Unfinished(source, best, stored.document.get("laboratory"))


def _stored_progress(stored: Stored) -> SolveProgress:
    given = {key: frozen(value) for key, value in stored.document["position"].items()}
    if stored.format == 1:  # it has no position during the search, and a candidate for each start
        given |= {"searching": False} if given else {"starts": len(stored.document["candidates"])}
    return PROGRESS_KEYS.read(given)

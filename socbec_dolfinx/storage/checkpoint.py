"""Checkpoints as files."""

from dataclasses import asdict, dataclass
from pathlib import Path

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.results.laboratory import Laboratory
from socbec_dolfinx.results.source import Source
from socbec_dolfinx.routes.records import CONVERGED, Candidate, Checkpoint, Position, Step, Trail
from socbec_dolfinx.storage.folder import Folder
from socbec_dolfinx.storage.hdf5 import NEWEST_FORMAT, Stored, frozen, read_stored

CHECKPOINT = "checkpoint.h5"
_PLAIN = ("energy", "unknowns", "status", "count", "listed")


def add_candidates(stored: Stored, candidates: list[Candidate]) -> None:
    stored.document["candidates"], stored.format = [], NEWEST_FORMAT
    for index, candidate in enumerate(candidates):
        entry = {name: getattr(candidate, name) for name in _PLAIN}
        trail = vars(candidate.trail) | {"steps": [vars(step) for step in candidate.trail.steps]}
        stored.document["candidates"].append(entry | {"trail": trail, "modes": len(candidate.modes)})
        for number, field in enumerate([candidate.state, *candidate.modes]):
            stored.add_state(f"candidate{index}.{number}", field)


def stored_candidates(stored: Stored) -> list[Candidate]:
    candidates = []
    for index, entry in enumerate(stored.document["candidates"]):
        state, *modes = (stored.state(f"candidate{index}.{number}") for number in range(1 + entry["modes"]))
        trail = Trail(**entry["trail"] | {"steps": [Step(**step) for step in entry["trail"]["steps"]]})
        plain = {"listed": entry["status"] == CONVERGED} | entry  # format 1 has verified all of its minima
        candidates.append(Candidate(state, trail, modes=modes, **{name: plain[name] for name in _PLAIN}))
    return candidates


def encode_checkpoint(checkpoint: Checkpoint, problem: Problem, fingerprint: str) -> bytes:
    """With what a picture of it needs."""
    units = problem.units and {"length_um": problem.units.length_um, "atoms": problem.units.atoms}
    document = vars(Source.of(problem, fingerprint)) | {"laboratory": units}
    stored = Stored(document | {"position": asdict(checkpoint.position)}, {})
    add_candidates(stored, checkpoint.candidates)
    return stored.encode("checkpoint")


def own_checkpoint(folder: Folder) -> Stored | None:
    """That of the folder's problem, if it has one."""
    if not (path := folder.path / CHECKPOINT).exists():
        return None
    stored = read_stored(path, "checkpoint")
    if stored.document["fingerprint"] != folder.fingerprint:
        raise InputError(f"{path}: it is the checkpoint of another problem. Use --overwrite without --resume.")
    return stored


def stored_checkpoint(stored: Stored) -> Checkpoint:
    return Checkpoint(_position(stored), stored_candidates(stored))


@dataclass(frozen=True)
class Unfinished:
    """The lowest state on the finest space that an interrupted run has reached."""

    source: Source
    best: Candidate
    laboratory: Laboratory | None  # its length and its atoms alone


def read_unfinished(folder: Path) -> Unfinished:
    stored = read_stored(folder / CHECKPOINT, "checkpoint")
    best = min(stored_candidates(stored), key=lambda candidate: (-candidate.unknowns, candidate.energy))
    source = Source.of_document({"name": folder.name} | stored.document)
    return Unfinished(source, best, stored.document.get("laboratory"))


def _position(stored: Stored) -> Position:
    given = {key: frozen(value) for key, value in stored.document["position"].items()}
    if stored.format == 1:  # it has no position during the search, and a candidate for each start
        given |= {"searching": False} if given else {"starts": len(stored.document["candidates"])}
    return Position(**given)

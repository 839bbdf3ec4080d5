"""Checkpoints as files."""

from pathlib import Path

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.output.storage import Stored, read_stored
from socbec_dolfinx.routes.records import Candidate, Checkpoint, Step, Trail

CHECKPOINT = "checkpoint.h5"
_PLAIN = ("energy", "unknowns", "status", "count")


def add_candidates(stored: Stored, candidates: list[Candidate]) -> None:
    stored.document["candidates"] = []
    for index, candidate in enumerate(candidates):
        entry = {name: getattr(candidate, name) for name in _PLAIN}
        trail = vars(candidate.trail) | {"steps": [vars(step) for step in candidate.trail.steps]}
        stored.document["candidates"].append(entry | {"trail": trail, "modes": len(candidate.modes)})
        for number, field in enumerate([candidate.state, *candidate.modes]):
            stored.add_field(f"candidate{index}.{number}", field)


def stored_candidates(stored: Stored) -> list[Candidate]:
    candidates = []
    for index, entry in enumerate(stored.document["candidates"]):
        state, *modes = (stored.field(f"candidate{index}.{number}") for number in range(1 + entry["modes"]))
        trail = Trail(**entry["trail"] | {"steps": [Step(**step) for step in entry["trail"]["steps"]]})
        candidates.append(Candidate(state, trail, modes=modes, **{name: entry[name] for name in _PLAIN}))
    return candidates


def encode_checkpoint(checkpoint: Checkpoint, fingerprint: str) -> bytes:
    stored = Stored({"fingerprint": fingerprint, "position": checkpoint.position}, {})
    add_candidates(stored, checkpoint.candidates)
    return stored.encode("checkpoint")


def read_checkpoint(path: Path, fingerprint: str) -> Checkpoint:
    stored = read_stored(path, "checkpoint")
    if stored.document["fingerprint"] != fingerprint:
        raise InputError(f"{path}: it is the checkpoint of another problem. Use --overwrite without --resume.")
    return Checkpoint(stored.document["position"], stored_candidates(stored))

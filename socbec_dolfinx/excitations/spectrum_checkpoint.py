"""A spectrum's checkpoint has the levels that are finished, and the approximate modes of the one that is not.

A resumed run takes the same path through its spaces, and is handed each finished level in place of solving for it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.bases.space import State
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.excitations.levels import Amplitudes, ErrorIndicators, Level
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.solvers.symplectic import Mode
from socbec_dolfinx.storage.bases import basis_entry, stored_basis
from socbec_dolfinx.storage.folder import Folder
from socbec_dolfinx.storage.hdf5 import NEWEST_FORMAT, Stored, read_stored
from socbec_dolfinx.storage.keys import StoredKeys

SPECTRUM_CHECKPOINT, KIND = "spectrum_checkpoint.h5", "spectrum checkpoint"
LEVEL_KEYS = StoredKeys(
    Level, "count", "probed", "zero_modes", "negative_directions", "unexplained", "algebraic_factor"
)


@dataclass
class SpectrumProgress:
    """This is how far a spectrum has come. Unless it is `kept` for a checkpoint, it holds on to nothing."""

    kept: bool = False
    levels: list[Level] = field(default_factory=list)
    position: int = 0  # the number of those that this run has passed
    resumed_guesses: list[Amplitudes] = field(default_factory=list)  # for the first level that is not finished
    approximations: Callable[[], list[Amplitudes]] = list  # gives that level's present modes, on all ranks at once

    def replayed(self, basis: Basis) -> Level | None:
        """Return the next level if it is finished already. Where the path has changed, the rest is forgotten."""
        if self.position == len(self.levels):
            return None
        if basis_entry(basis) != basis_entry((level := self.levels[self.position]).basis):
            self.levels, self.resumed_guesses = self.levels[: self.position], []
            return None
        self.position += 1
        return replace(level, basis=basis)

    def finish(self, level: Level) -> None:
        """Note that one more level is finished."""
        self.resumed_guesses, self.approximations = [], list
        if self.kept:
            self.levels.append(level)
            self.position += 1

    def stored(self, request: dict[str, Any]) -> Stored:
        """Return the content of a checkpoint. The `request` says which modes of which state. Every rank calls it."""
        stored, guesses = Stored({"request": request}, {}, NEWEST_FORMAT), self.approximations()
        guesses = max(guesses, self.resumed_guesses, key=len)
        stored.document["guesses"] = _add_states(stored, "guess", [state for pair in guesses for state in pair])
        stored.document["levels"] = [_add_level(stored, f"level{k}", level) for k, level in enumerate(self.levels)]
        return stored


def resumed_progress(folder: Folder, request: dict[str, Any], problem: Problem) -> SpectrumProgress | None:
    """Return the progress in the folder's checkpoint if it has one, and refuse one of another `request`."""
    if not (path := folder.path / SPECTRUM_CHECKPOINT).exists():
        return None
    stored = read_stored(path, KIND)
    if stored.document["request"] != request:
        raise InputError(f"{path}: it is the checkpoint of other modes, or of another state. Leave out --resume.")
    levels = [_stored_level(stored, entry, problem) for entry in stored.document["levels"]]
    return SpectrumProgress(kept=True, levels=levels, resumed_guesses=_pairs(stored, stored.document["guesses"]))


def _add_states(stored: Stored, prefix: str, states: list[State]) -> list[str]:
    """Add some states to a file, and return their names."""
    names = [f"{prefix}.{number}" for number in range(len(states))]
    for name, state in zip(names, states, strict=True):
        stored.add_state(name, state)
    return names


def _pairs(stored: Stored, names: list[str]) -> list[Amplitudes]:
    return [(stored.state(u), stored.state(v)) for u, v in zip(names[::2], names[1::2], strict=True)]


def _add_level(stored: Stored, name: str, level: Level) -> dict[str, Any]:
    """Add a level's functions to a file, and return its entry."""
    stored.add_state(name, level.state)
    return LEVEL_KEYS.write(level) | {
        "basis": basis_entry(level.basis),
        "state": name,
        "modes": [[mode.frequency.real, mode.frequency.imag, mode.sign, mode.residual_norm] for mode in level.modes],
        "amplitudes": _add_states(stored, f"{name}.mode", [state for pair in level.amplitudes for state in pair]),
        "hessian_vectors": _add_states(stored, f"{name}.hessian", level.hessian_vectors),
        "axis_shares": level.indicators.axis_shares.tolist(),
        "quadrature": level.indicators.quadrature.tolist(),
    }


def _stored_level(stored: Stored, entry: dict[str, Any], problem: Problem) -> Level:
    nothing = np.zeros(0)
    return LEVEL_KEYS.read(
        entry,
        basis=stored_basis(entry["basis"], problem),
        state=stored.state(entry["state"]),
        modes=[
            Mode(complex(real, imaginary), sign, nothing, nothing, norm)
            for real, imaginary, sign, norm in entry["modes"]
        ],
        amplitudes=_pairs(stored, entry["amplitudes"]),
        hessian_vectors=list(map(stored.state, entry["hessian_vectors"])),
        indicators=ErrorIndicators(np.array(entry["axis_shares"]), np.array(entry["quadrature"])),
    )

"""The checkpoint of an evolution is its record so far, with the passes that it needs to go on."""

import math
from typing import Any

import numpy as np

from socbec_dolfinx.bases.growth import Unresolved
from socbec_dolfinx.bases.plane_waves.expanding_frame import ExpandingFrame
from socbec_dolfinx.dynamics.noise import Noise
from socbec_dolfinx.dynamics.policy import PASSES, STEPS
from socbec_dolfinx.dynamics.progress import Estimate, EvolutionProgress, InitialCondition, Pass, Steps
from socbec_dolfinx.dynamics.readings import RECORDED, Reading
from socbec_dolfinx.dynamics.time_grid import TimeGrid
from socbec_dolfinx.observables.integrals.positions import sizes_by_time
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.storage.bases import basis_entry, stored_basis
from socbec_dolfinx.storage.hdf5 import NEWEST_FORMAT, Stored
from socbec_dolfinx.storage.keys import StoredKeys

INITIAL_KEYS = StoredKeys(InitialCondition, "stationary", "saddle", "kinked", "warnings", "kinetic")
NOISE_KEYS = StoredKeys(Noise, "strength", "cutoff")
PASS_KEYS = StoredKeys(
    Pass,
    *("tolerance", "aim", "gain", "known_tail", "number", "single", "is_check"),
    *("most_at_sides", "longest_step", "retries"),
    *("time", "in_frame", "step", "stable_step", "order", "steps", "work", "seconds"),
    *("spans", "snapshots", "distances", "edges", "widenings", "missing_energy", "first_peak", "mean_field"),
    *("status", "reason", "failed_at", "limit", "warnings"),
)
READING_KEYS = StoredKeys(Reading, "energy", "observables")
UNRESOLVED_KEYS = StoredKeys(Unresolved, "norms", "orders")
ESTIMATE_KEYS = StoredKeys(
    Estimate, "aim", "state_errors", "errors", "shares", "error", "side_error", "accurate_until", "together_until"
)
FRAME_KEYS = StoredKeys(
    ExpandingFrame, "start", "end", "axes", "k0", "centre", "velocity", "slope", "variance", "pressure"
)


def stored_keys(stored: Stored) -> dict[str, Any]:
    """Return the keys of the evolution in a file. Format 2 has no sizes, but what they follow from."""
    keys = stored.document["evolution"]
    return keys if "rms_size" in keys else keys | {"rms_size": sizes_by_time(keys)}


def add_progress(stored: Stored, progress: EvolutionProgress) -> None:
    """Add an evolution's progress to its stored record."""
    finished = progress.finished
    stored.format = NEWEST_FORMAT
    stored.document["evolving"] = {
        "origin": add_start(stored, progress.initial),
        "finished": finished and add_pass(stored, "finished", finished),
        "current": None if progress.current is finished else add_pass(stored, "current", progress.current),
        "estimates": list(map(ESTIMATE_KEYS.write, progress.estimates)),
        "flight": progress.frame and FRAME_KEYS.write(progress.frame),
        "check_next": progress.check_next,
    }


def add_start(stored: Stored, initial: InitialCondition) -> dict[str, Any]:
    """Add the state of a start, and return its entry in the document."""
    if initial.state:
        stored.add_state("origin", initial.state)
    noise = {"noise": NOISE_KEYS.write(initial.noise)} if initial.noise else {}
    return INITIAL_KEYS.write(initial) | {"resolution": basis_entry(initial.basis)} | noise


def stored_start(stored: Stored, entry: dict[str, Any], problem: Problem) -> InitialCondition:
    """Return the start that has this entry in a file's document."""
    return INITIAL_KEYS.read(
        entry,
        basis=stored_basis(entry["resolution"], problem),
        state=stored.state("origin") if "origin" in stored.document else None,
        noise=NOISE_KEYS.read(entry["noise"]) if "noise" in entry else None,
    )


def add_pass(stored: Stored, name: str, run: Pass) -> dict[str, Any]:
    """Add the arrays of a pass under its name, and return its entry in the document."""
    for key, state in [("state", run.state), *enumerate(run.kept)]:
        if state:
            stored.add_state(f"{name}.{key}", state)
    stored.arrays[f"{name}.profiles"] = np.array(run.profiles)
    return PASS_KEYS.write(run) | {
        "resolutions": list(map(basis_entry, run.bases)),
        "intervals": [[steps.end, steps.length, steps.order] for steps in run.intervals],
        "readings": list(map(READING_KEYS.write, run.readings)),
        "between": [[t, READING_KEYS.write(reading)] for t, reading in run.between],
        "side_masses": [masses.tolist() for masses in run.side_masses],
        "unresolved": run.unresolved and UNRESOLVED_KEYS.write(run.unresolved),
    }


def stored_progress(stored: Stored, problem: Problem) -> EvolutionProgress:
    """Return the progress that a checkpoint holds."""
    given = stored.document["evolving"]
    initial = stored_start(stored, given["origin"], problem)
    frame = given["flight"] and FRAME_KEYS.read(given["flight"])
    if "tally" in given:
        return EvolutionProgress(initial, _pass_of_format_2(stored, problem, initial), frame=frame, check_next=True)
    finished, current = (
        given[name] and stored_pass(stored, name, given[name], problem) for name in ("finished", "current")
    )
    estimates = list(map(ESTIMATE_KEYS.read, given["estimates"]))
    return EvolutionProgress(initial, current or finished, finished, estimates, frame, given["check_next"])


def stored_pass(stored: Stored, name: str, entry: dict[str, Any], problem: Problem) -> Pass:
    """Return the pass that has this name and this entry in a file's document."""
    keys = [f"{name}.{key}" for key in ("state", *range(len(entry["distances"])))]
    state, *kept = (stored.packed_state(key) if key in stored.document else None for key in keys)
    return PASS_KEYS.read(
        entry,
        bases=[stored_basis(basis, problem) for basis in entry["resolutions"]],
        state=state,
        kept=kept,
        intervals=[Steps(*steps) for steps in entry["intervals"]],
        readings=list(map(READING_KEYS.read, entry["readings"])),
        between=[(t, READING_KEYS.read(reading)) for t, reading in entry["between"]],
        side_masses=list(map(np.array, entry["side_masses"])),
        profiles=list(stored.arrays[f"{name}.profiles"]),
        unresolved=entry["unresolved"] and UNRESOLVED_KEYS.read(entry["unresolved"]),
    )


def _pass_of_format_2(stored: Stored, problem: Problem, initial: InitialCondition) -> Pass:
    """Return the run in a checkpoint of format 2 as a first pass, which a coarser one is to check.

    That format has the basis and the step of a check that ran beside the answer, and their distance so far.
    """
    given, keys = stored.document["evolving"], stored_keys(stored)
    tally, time_grid = given["tally"], TimeGrid(problem)
    bases = [stored_basis(given["resolution"], problem)]
    bases = [initial.basis, *bases] if given["flight"] else bases
    tolerance = problem.timeline.schedule.accuracy * tally["caution"]
    passed = 1 + len(time_grid.between(time_grid.comparisons, 0, tally["time"] + 2 * time_grid.margin))
    return Pass(
        bases if problem.accuracy is None else [basis.finer() for basis in bases],
        tolerance,
        tolerance / PASSES.least_gain,
        time=tally["time"],
        in_frame=bool(given["flight"]),
        state=stored.packed_state("answer"),
        step=(tally["step"] or math.inf) / STEPS.shortening[4],
        intervals=[Steps(tally["time"], tally["time"] / tally["steps"], 4)] if tally["steps"] else [],
        steps=tally["steps"],
        readings=[
            Reading(energy, {one.key: keys[one.key][k] if keys.get(one.key) else None for one in RECORDED})
            for k, energy in enumerate(keys["energy"])
        ],
        profiles=list(stored.arrays["profiles"]),
        spans=stored.arrays["spans"].tolist(),
        snapshots=tally["snapshots"],
        kept=[None] * passed,
        distances=[tally["error"]] * passed,
        edges=[0.0] * passed,
        side_masses=[np.zeros((problem.domain.dimension, 2, problem.model.components))] * passed,
        first_peak=tally["first_peak"],
        mean_field=tally.get("mean_field", 0.0),
        warnings=tally["warnings"],
    )

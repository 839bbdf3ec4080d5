"""`sweep_evolution` follows one evolution at many values of one or two keys, and tabulates how each run ends."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.evolution_sweeps.result import EvolutionSweep, outcome_drawings
from socbec_dolfinx.evolution_sweeps.runs import Runs, RunsFolder
from socbec_dolfinx.ground_state.pipeline import as_problem
from socbec_dolfinx.parallel import computing
from socbec_dolfinx.problem.files.tabulating import value_at, with_values
from socbec_dolfinx.problem.parsing.validation import flattened
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.storage.fingerprint import evolution_fingerprint, sweep_fingerprint
from socbec_dolfinx.sweeps.files import require_folder
from socbec_dolfinx.sweeps.groups import in_groups
from socbec_dolfinx.sweeps.plan import Plan, changes_only_evolution, check_keys, checked_values, valid_problems

MOST_RUNS = 10_000  # a map of 100 × 100, which takes hours even in 1D; more are taken for a slip in a range


def sweep_evolution(
    problem: Problem | str | PathLike[str],
    vary: Mapping[str, Iterable[Any]],
    *,
    comm: MPI.Comm | None = None,
    group_size: int = 1,
    verify: bool = True,
    progress: bool = False,
    output: str | PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    plot: bool = True,
) -> EvolutionSweep:
    """Evolve at every combination of the values in `vary`, such as {"evolution.duration": [1, 2, 3]}.

    The result is a `Sweep` whose rows hold the last value of each observable, and its error. A point that fails gets
    a row that says why. The other arguments are those of `sweep`.
    """
    comm = comm or MPI.COMM_WORLD
    with computing(comm), in_groups(comm, group_size, progress=progress, saving=output is not None) as group:
        base = as_problem(problem, comm)
        if base.evolution is None:
            raise InputError("evolution: the problem has no such table. Add [evolution] with a duration, or run sweep.")
        values = checked_values(vary, MOST_RUNS)
        require_folder(output, resume=resume)
        plan = Plan(values, group.count)
        check_keys(base, plan.settings)
        for key, listed in values.items():
            _refuse_unused_constant(base, key, listed)
            _refuse_lost_unit(base, key, listed)
        runs = Runs(base, plan, group, verify)
        if output is not None:
            runs.folder = RunsFolder(Path(output), _fingerprint(base, values, verify), plan.settings, group)
            runs.finished = runs.folder.start(base, overwrite=overwrite, resume=resume)

        group.together(lambda: runs.run_all(_in_order_of_starts(base, values, plan.paths[group.number])))
        table = EvolutionSweep(values, plan.settings, list(group.merged(runs.outcomes).values()), base)
        if runs.folder:
            runs.folder.finish(table, outcome_drawings(table) if plot else {})
        return table


def _in_order_of_starts(base: Problem, values: dict[str, list[Any]], points: list[int]) -> list[int]:
    """Return the numbers of some points in an order in which those with the same ground state follow each other."""
    key, listed = list(values.items())[-1]  # this one runs fastest in the numbers
    if changes_only_evolution(base, key, listed):
        return sorted(points)
    return sorted(points, key=lambda index: (index % len(listed), index))


def _refuse_unused_constant(base: Problem, key: str, values: list[Any]) -> None:
    """Refuse a constant whose values all give the same problem, since the flat curve would look like a finding."""
    if not key.strip().lower().startswith("constants."):
        return
    name = re.escape(key.partition(".")[2].strip())
    if any(re.search(rf"\b{name}\b", text, re.IGNORECASE) for text in base.timeline.schedule.probes):
        return
    first, constants_change = None, False
    for problem in valid_problems(base, key, values):
        first = first or problem
        if replace(problem, constants={}) != replace(first, constants={}):
            return
        constants_change |= problem.constants != first.constants
    if constants_change:
        raise InputError(f"{key}: no key depends on it, so all runs would be the same. Use it in a formula.")


def _refuse_lost_unit(base: Problem, key: str, values: list[Any]) -> None:
    """Refuse bare numbers for an experiment's duration that is a formula. They would be in the model's own unit."""
    duration = base.timeline.schedule.duration
    if not (base.experiment and isinstance(duration, str) and key.replace(" ", "").lower() == "evolution.duration"):
        return
    if bare := [value for value in values if isinstance(value_at(base, key, value), int | float)]:
        raise InputError(
            f"{key}: {bare[0]} has no unit, and the problem's duration is a formula, which has none to lend it. "
            f"Vary a constant of that formula, or write units, as in '{bare[0]} ms'."
        )


def _fingerprint(base: Problem, values: dict[str, list[Any]], verify: bool) -> str:
    """Return the digest of the sweep, and of the Python functions in its evolutions, which no text shows."""
    digests = [sweep_fingerprint(base, values, 0, verify), evolution_fingerprint(base)]
    for key, listed in values.items():
        with_functions = [value for value in listed if any(map(callable, flattened(value)))]
        digests += [evolution_fingerprint(with_values(base, {key: value})) for value in with_functions]
    return hashlib.sha256(" ".join(digests).encode()).hexdigest()

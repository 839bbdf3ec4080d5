"""The plan of a sweep lists its points, and gives each to a group of ranks. Its keys are checked here too."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.files.tabulating import with_values
from socbec_dolfinx.problem.problem import Problem

MOST_POINTS = 100_000  # more are taken for a slip in a range: every rank keeps a row for each


class Plan:
    """The points, numbered with the last key fastest, and the group that solves each."""

    def __init__(self, values: dict[str, list[Any]], groups: int) -> None:
        self.settings = [dict(zip(values, chosen, strict=True)) for chosen in product(*values.values())]
        self.groups, self.width = groups, len(list(values.values())[-1])
        # To and fro along the shorter side: each point follows a neighbour, and few wait for one.
        numbers = np.arange(len(self.settings)).reshape(-1, self.width)
        rows = numbers.T if self.width > len(numbers) else numbers
        path = np.concatenate([row[::-1] if k % 2 else row for k, row in enumerate(rows)])
        # Each group gets two segments, one from each end, so that a cost that drifts evens out.
        segments = np.array_split(path, 2 * groups)
        self.paths = [[*segments[group].tolist(), *segments[-1 - group].tolist()] for group in range(groups)]
        self.owners = {index: group for group, path in enumerate(self.paths) for index in path}

    def described(self, index: int) -> str:
        """Return a point's number and values, for a line of progress."""
        values = ", ".join(f"{key} = {value}" for key, value in self.settings[index].items())
        return f"point {index + 1} of {len(self.settings)}, {values}"

    def adjacent(self, index: int) -> list[int]:
        """Return the numbers of a point's neighbours along each key."""
        column = index % self.width
        steps = [-self.width, self.width]
        if column > 0:
            steps.append(-1)
        if column < self.width - 1:
            steps.append(1)
        return [index + step for step in steps if 0 <= index + step < len(self.settings)]


def checked_values(vary: Mapping[str, Iterable[Any]], most: int = MOST_POINTS) -> dict[str, list[Any]]:
    """Return each varied key's values as a list of plain Python values, or raise an InputError."""
    if not isinstance(vary, Mapping) or len(vary) not in (1, 2):
        raise InputError('a sweep varies one or two keys, as in {"model.rabi": [1, 2, 3]}.')
    values = {}
    for key, given in vary.items():
        listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
        if not listed:
            raise InputError(f"{key}: a sweep needs a list of values, not {given!r}.")
        values[key] = [value.tolist() if isinstance(value, np.generic | np.ndarray) else value for value in listed]
    if (count := math.prod(map(len, values.values()))) > most:
        raise InputError(f"a sweep of {count} points is above the limit of {most}. Give fewer values.")
    return values


def check_keys(base: Problem, settings: list[dict[str, Any]]) -> None:
    """Raise an InputError if no point gives a valid problem, as with a wrong key. A wrong value spoils only its row."""
    errors = []
    for setting in settings:
        try:
            with_values(base, setting)
            return
        except InputError as error:
            errors.append(error)
    raise errors[0]


def valid_problems(base: Problem, key: str, values: list[Any]) -> Iterator[Problem]:
    """Yield the problem for each of a key's values that gives one. The other points get a row which says why."""
    for value in values:
        with suppress(InputError):
            yield with_values(base, {key: value})


def before_evolution(problem: Problem) -> Problem:
    """Return what decides a problem's ground state. The formulas already hold the values of their constants."""
    return replace(problem, evolution=None, constants={})


def changes_only_evolution(base: Problem, key: str, values: list[Any]) -> bool:
    """Return whether a key or a constant changes the evolution, and leaves the ground state as it is."""
    if key.strip().lower().startswith("evolution."):
        return True
    first, evolution_changes = None, False
    for problem in valid_problems(base, key, values) if base.evolution else ():
        first = first or problem
        if before_evolution(problem) != before_evolution(first):
            return False
        evolution_changes |= problem.evolution != first.evolution
    return evolution_changes

"""A sweep of stationary states follows one branch, from the state next to [initial] at its first point."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from socbec_dolfinx.errors import InputError, SocbecError, SolverError
from socbec_dolfinx.excitations.spectrum_result import Spectrum
from socbec_dolfinx.ground_state.candidates import Candidate
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.pipeline import ground_state, make_context
from socbec_dolfinx.ground_state.result import Result
from socbec_dolfinx.problem.files.tabulating import with_values
from socbec_dolfinx.problem.parsing.quantities import is_quantity, split
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.solvers.status import NOT_CONVERGED
from socbec_dolfinx.storage.fingerprint import fingerprint
from socbec_dolfinx.sweeps.continuation import BranchEnd, continued
from socbec_dolfinx.sweeps.points import Points
from socbec_dolfinx.sweeps.record import BRANCH_ENDED

type Setting = dict[str, Any]  # the values of the varied keys


@dataclass(frozen=True)
class _Link:
    """A point from which the branch goes on with its `result`, or else the words that say where it has ended."""

    index: int
    result: Result | None
    end: str = ""


@dataclass
class BranchPoints(Points):
    """The points of a sweep, each continued from the one before it along the last key, or else along the first."""

    _in_row: _Link | None = None  # the last point of the present row, along which the last key varies
    _in_column: dict[int, _Link] = field(default_factory=dict)  # the last point of each column

    def solve_all(self) -> None:
        """Solve the points in the order of their rows. Finished ones are read instead."""
        count, width = len(self.plan.settings), self.plan.width
        for index in range(count):
            if index % width == 0:
                self._in_row = None
            if self.folder and index in self.finished:
                self._read(index)
                self._link(index, self.folder.result(index))
            else:
                self._solve(index, [], index / count)

    def _link(self, index: int, result: Result | None, end: str = "") -> None:
        """Keep a point's result, or the `end` of its branch, for the next points of its row and its column."""
        if result and result.status == NOT_CONVERGED:
            result, end = None, f"the branch has no state at {_in_words(self.plan.settings[index])} to go on from."
        self._in_row, width = _Link(index, result, end), self.plan.width
        self._in_column.pop(index % width, None)
        if index + width < len(self.plan.settings):
            self._in_column[index % width] = self._in_row

    def _state(self, context: Context, index: int, neighbours: list[Candidate]) -> tuple[Result, list[Candidate]]:
        """Return the state of the branch at a point, or raise a SolverError that says where the branch has ended."""
        links = [link for link in (self._in_row, self._in_column.get(index % self.plan.width)) if link]
        links = [link for link in links if _shares_branch(self._problem(link.index), context.problem)]
        if not links:
            result, _ = ground_state(context, fingerprint(context.problem))
            self._link(index, result)
            return result, []
        source = next((link for link in links if link.result), links[0])
        end = source.end
        if source.result:
            before, here = self.plan.settings[source.index], self.plan.settings[index]
            try:
                result = self._continued(source.result, before, here, context)
            except BranchEnd as ended:
                places = (_in_words(_on_the_way(before, here, share)) for share in ended.shares)
                end = f"the branch ends between {' and '.join(places)}: {ended}."
            else:
                result.warnings += _bifurcation_warnings(source.result, result, before)
                self._link(index, result)
                return result, []
        self._link(index, None, end)
        raise _BeyondTheEnd(end)

    def _row(self, result: Result | None, modes: Spectrum | None, failure: SocbecError | None) -> dict[str, Any]:
        row = super()._row(result, modes, failure) | {"unstable_directions": result and result.unstable_directions}
        return row | {"status": BRANCH_ENDED} if isinstance(failure, _BeyondTheEnd) else row

    def _continued(self, result: Result, before: Setting, here: Setting, context: Context) -> Result:
        """Return the result for this context, continued from that of the setting `before`, or raise BranchEnd."""

        def context_at(share: float) -> Context:
            if share == 1:
                return context
            problem = with_values(self.base, _on_the_way(before, here, share))
            return make_context(problem, context.monitor, context.machine, verify=context.verify)

        try:
            with_values(self.base, _on_the_way(before, here, 0.5))
        except InputError:  # the values are words, formulas or whole numbers
            return continued(result, context_at, divisible=False)
        return continued(result, context_at, divisible=True)


class _BeyondTheEnd(SolverError):
    """A point lies beyond the end of the branch."""


def _shares_branch(first: Problem, second: Problem) -> bool:
    """Return whether one branch can join two problems.

    It cannot if they differ in their dimension or their components, or in nothing but their starts.
    """
    if (first.domain.dimension, first.model.components) != (second.domain.dimension, second.model.components):
        return False
    return first.initial == second.initial or (first.model, first.domain) != (second.model, second.domain)


def _bifurcation_warnings(before: Result, after: Result, setting: Setting) -> list[str]:
    """Return a warning if the number of unstable directions has changed since the result of this setting."""
    counts = before.unstable_directions, after.unstable_directions
    if None in counts or counts[0] == counts[1]:
        return []
    return [
        f"the unstable directions have gone from {counts[0]} to {counts[1]} since {_in_words(setting)}, "
        "so another branch meets this one or passes close by"
    ]


def _on_the_way(first: Setting, last: Setting, share: float) -> Setting:
    """Return the setting at a share of the way between two, or raise an InputError if there is none."""
    return {key: _between(first[key], last[key], share) for key in first}


def _between(first: Any, last: Any, share: float) -> Any:
    """Return the value at a share of the way between two numbers, two quantities of one unit, or two lists of those."""
    if share == 0 or first == last:
        return first
    if share == 1:
        return last
    if isinstance(first, Real) and isinstance(last, Real):
        return (1 - share) * float(first) + share * float(last)
    if isinstance(first, list) and isinstance(last, list) and len(first) == len(last):
        return [_between(one, other, share) for one, other in zip(first, last, strict=True)]
    if is_quantity(first) and is_quantity(last):
        (start, unit), (stop, other_unit) = split(first, ""), split(last, "")
        if unit == other_unit:
            return f"{_between(start, stop, share):.12g} {unit}"
    raise InputError(f"no value lies between {first!r} and {last!r}.")


def _in_words(setting: Setting) -> str:
    """Return the varied keys with their values."""
    return ", ".join(
        f"{key} = {f'{value:.6g}' if isinstance(value, float) else value}" for key, value in setting.items()
    )

"""`sweep`: one problem at many values of one or two keys."""

import math
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.errors import InputError, SocbecError
from socbec_dolfinx.excited_states import check_modes, spectrum_of
from socbec_dolfinx.ground_state import as_problem, concluded, prepared, run_route, with_stored_start
from socbec_dolfinx.output.fingerprint import fingerprint, sweep_fingerprint
from socbec_dolfinx.output.progress import Progress, progress_report
from socbec_dolfinx.output.sweep import Sweep, SweepFolder, row_of
from socbec_dolfinx.parallel import computing, on_root
from socbec_dolfinx.problem.document import with_values
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.routes.context import Context
from socbec_dolfinx.routes.monitor import Monitor
from socbec_dolfinx.routes.neighbours import challengers
from socbec_dolfinx.routes.records import CONVERGED, Candidate
from socbec_dolfinx.runtime import deferring_signals

MOST_POINTS = 100_000
PASSED_ON = 3  # of a point's minima: a branch that is not yet the lowest may be so at the next point


def sweep(
    problem: Problem | str | PathLike[str],
    vary: Mapping[str, Iterable[Any]],
    *,
    modes: int = 0,
    comm: MPI.Comm | None = None,
    group_size: int = 1,
    verify: bool = True,
    progress: bool = False,
    output: str | PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    plot: bool = True,
) -> Sweep:
    """Solve at every combination of the values in `vary`, such as {"model.rabi": [1, 2, 3]}.

    Groups of `group_size` ranks share out the points. A point that fails gets a row that says why. With
    `modes`, each row also has that many Bogoliubov frequencies. The other arguments are those of `solve`.
    """
    comm = comm or MPI.COMM_WORLD
    with computing(comm), ExitStack() as stack:
        base, values = as_problem(problem, comm), _checked(vary)
        if modes:
            check_modes(modes)
        if not isinstance(group_size, int) or group_size < 1 or comm.size % group_size:
            raise InputError(f"the group size must divide the {comm.size} rank(s), and {group_size!r} does not.")
        if resume and output is None:
            raise InputError("resume needs the output folder that holds the finished points.")
        group = comm.Split(comm.rank // group_size)
        report = stack.enter_context(progress_report(bar=comm.rank == 0)) if progress and group.rank == 0 else None
        run = _Run(base, values, group, modes, verify, report)
        if output is not None:
            identity = sweep_fingerprint(base, values, modes, verify)
            run.folder = folder = SweepFolder(Path(output), identity, run.settings)
            stack.enter_context(deferring_signals(run.interrupt))
            for index, (row, minima) in on_root(comm, lambda: folder.start(overwrite=overwrite, resume=resume)).items():
                run.rows[index], run.minima[index] = row, minima
            if report and run.rows and comm.rank == 0:
                report.event(f"resuming with {len(run.rows)} of {len(run.settings)} points finished")

        mine = _points_of(comm.rank // group_size, comm.size // group_size, len(run.settings))
        for done, index in enumerate(mine):
            if index not in run.rows:
                run.solve(index, run.nearest_minima(index), done / len(mine))
        if report and comm.rank == 0:
            report.turn_to("trying each point's neighbours")
        changed = run.exchange(comm, mine)
        while changed:
            changed = run.exchange(comm, [index for index in mine if run.reconsider(index, changed)])
        run.exchange(comm, mine)
        table = Sweep(values, [setting | run.rows[index] for index, setting in enumerate(run.settings)])
        if output is not None:
            if report and comm.rank == 0:
                report.event("writing the table")
            on_root(comm, lambda: folder.finish(table, base.name, plot=plot))
        group.Free()
        return table


def _points_of(group: int, groups: int, count: int) -> list[int]:
    """Two stretches, one from each end: neighbours stay together, and a cost that drifts evens out."""
    stretches = np.array_split(np.arange(count), 2 * groups)
    return [*stretches[group].tolist(), *stretches[-1 - group].tolist()]


def _checked(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping) or len(vary) not in (1, 2):
        raise InputError('a sweep varies one or two keys, as in {"model.rabi": [1, 2, 3]}.')
    values = {}
    for key, given in vary.items():
        listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
        if not listed:
            raise InputError(f"{key}: a sweep needs a list of values, not {given!r}.")
        values[key] = [value.tolist() if isinstance(value, np.generic | np.ndarray) else value for value in listed]
    if (count := math.prod(map(len, values.values()))) > MOST_POINTS:
        raise InputError(f"a sweep of {count} points is above the limit of {MOST_POINTS}.")
    return values


def _usable(candidates: list[Candidate], context: Context) -> list[Candidate]:
    """A varied domain or trap can change the dimension from one point to the next."""
    return [c for c in candidates if c.state.grid.dimension == context.problem.domain.dimension]


@dataclass
class _Run:
    """One group's view of the sweep: the rows, and each point's minima on its cheap space."""

    base: Problem
    values: dict[str, list[Any]]
    group: MPI.Comm
    modes: int
    verify: bool
    progress: Progress | None
    folder: SweepFolder | None = None
    rows: dict[int, dict[str, Any]] = field(default_factory=dict)
    minima: dict[int, list[Candidate]] = field(default_factory=dict)
    tried: dict[int, list[Candidate]] = field(default_factory=dict)  # the neighbours that a point started from

    def __post_init__(self) -> None:
        self.settings = [dict(zip(self.values, chosen, strict=True)) for chosen in product(*self.values.values())]
        self.places = np.array(list(np.ndindex(*map(len, self.values.values()))))
        self.monitor = Monitor(self.group)
        # A wrong key spoils every point, and is bad input. A wrong value spoils one row.
        errors = []
        for setting in self.settings:
            try:
                with_values(self.base, setting)
                return
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def interrupt(self, signal: int) -> None:
        """Stop within a step. The finished points are already in the folder."""
        self.monitor.interrupt(signal)

    def _context(self, index: int) -> Context:
        problem, monitor = with_values(self.base, self.settings[index]), Monitor(self.group)
        before, self.monitor = self.monitor, monitor
        monitor.interrupt(before.signal or monitor.signal)
        if self.progress:
            self.progress.follow(monitor, aloud=False)
        return with_stored_start(prepared(problem, monitor, verify=self.verify))

    def _good(self, index: int) -> list[Candidate]:
        return [candidate for candidate in self.minima.get(index, []) if candidate.status == CONVERGED]

    def nearest_minima(self, index: int) -> list[Candidate]:
        solved = list(self.minima)
        order = np.argsort(abs(self.places[solved] - self.places[index]).sum(1), kind="stable")
        if (nearest := next((solved[k] for k in order if self._good(solved[k])), None)) is None:
            return []
        # With the Hessian's modes of two points in its subspace, the eigen-solver extrapolates them.
        leader, *rest = self._good(nearest)[:PASSED_ON]
        earlier = [mode for before in self.tried.get(nearest, [])[:1] for mode in before.modes[: len(leader.modes)]]
        return [replace(leader, modes=leader.modes + earlier), *rest]

    def solve(self, index: int, neighbours: list[Candidate], fraction: float | None = None) -> None:
        """The `fraction` of this group's points that are done is for the progress bar."""
        result, modes, failure, minima = None, None, "", []
        values = ", ".join(f"{key} = {value}" for key, value in self.settings[index].items())
        where = f"point {index + 1} of {len(self.settings)}, {values}"
        if self.progress:
            self.progress.turn_to(where, fraction)
        try:
            context = self._context(index)
            neighbours = _usable(neighbours, context)
            context = replace(context, neighbours=tuple(neighbours), turn=(index, len(self.settings)))
            outcome = run_route(context, None)
            result, minima = concluded(context, outcome, fingerprint(context.problem), []), outcome.searched
            del outcome
            modes = spectrum_of(result, self.modes, context.monitor) if self.modes and result.converged else None
        except SocbecError as error:
            failure = str(error)
        row = self.rows[index] = row_of(result, modes, failure)
        self.minima[index], self.tried[index] = minima, neighbours
        if self.progress:
            found = [f"E = {row['energy']:.10g}, {row['verdict']}"] if result else []
            self.progress.line(f"{where}: {'; '.join(found + [row['message']] * (row['status'] != CONVERGED))}")
        if folder := self.folder:
            on_root(self.group, lambda: folder.add(index, result, minima, self.rows))

    def exchange(self, comm: MPI.Comm, solved: list[int]) -> set[int]:
        """Tell all groups of the points that this one has just solved; returns all such points."""
        news = {index: (self.rows[index], self.minima[index]) for index in solved if self.group.rank == 0}
        changed = {index: entry for part in comm.allgather(news) for index, entry in part.items()}
        for index in changed.keys() - solved:
            self.rows[index], self.minima[index] = changed[index]
        return set(changed)

    def reconsider(self, index: int, changed: set[int]) -> bool:
        """Solve a point again if a neighbour knows a state that it missed. This undoes hysteresis."""
        adjacent = np.flatnonzero(abs(self.places - self.places[index]).sum(1) == 1).tolist()
        offered = [c for other in adjacent if other in changed for c in self._good(other)[:PASSED_ON]]
        offered = [c for c in offered if not any(c.state is tried.state for tried in self.tried.get(index, []))]
        if not offered or not self.minima[index]:
            return False
        context = self._context(index)
        better = challengers(context, self.minima[index], _usable(offered, context), self.rows[index]["energy"])
        if not better:
            return False
        before = self._good(index)
        self.solve(index, before + better)
        # Only a lower leader is news, so the rounds end even where minima are countless.
        return bool(self._good(index)) and (not before or self._good(index)[0].energy < before[0].energy - 1e-9)

"""Each group of ranks makes its runs one after another, and keeps a ground state for as long as they share it."""

from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from socbec_dolfinx.dynamics.box import box_can_grow, spin_orbit_of_evolution, suits_standing_waves
from socbec_dolfinx.dynamics.evolve import evolution_of, require_feasible_duration
from socbec_dolfinx.dynamics.progress import InitialCondition, Pass
from socbec_dolfinx.dynamics.start import find_start
from socbec_dolfinx.dynamics.writer import EvolutionWriter
from socbec_dolfinx.errors import SocbecError
from socbec_dolfinx.evolution_sweeps.outcome import Outcome
from socbec_dolfinx.ground_state.candidates import Checkpoint
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.parallel import on_root
from socbec_dolfinx.problem.files.tabulating import with_values
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.problem.revisions import REVISION
from socbec_dolfinx.solvers.status import CONVERGED
from socbec_dolfinx.storage.hdf5 import NEWEST_FORMAT, Stored
from socbec_dolfinx.sweeps.files import PointsFolder
from socbec_dolfinx.sweeps.groups import Group
from socbec_dolfinx.sweeps.plan import Plan, before_evolution
from socbec_dolfinx.sweeps.record import FAILED


class RunsFolder(PointsFolder):
    """The folder of a sweep of evolutions, in which a point's file holds its outcome and no state."""

    KIND, EVOLVING = "outcome", True

    def outcome(self, index: int) -> Outcome:
        """Read a finished point."""
        document = self.read(index).document
        return Outcome(document["row"], document["panels"])

    def add(self, index: int, outcomes: dict[int, Outcome]) -> None:
        """Store a point, given all of this group's `outcomes`."""
        stored = None
        if outcomes[index].row["status"] != FAILED:
            stored = Stored({"panels": outcomes[index].panels, "revision": REVISION}, {}, NEWEST_FORMAT)
        self.store(index, stored, {k: outcome.row for k, outcome in outcomes.items()})


class SharedStart:
    """This stands in for `find_start`, and calls it only if the start differs from the last one."""

    def __init__(self) -> None:
        self._inputs: tuple[Any, ...] | None = None
        self._found: tuple[InitialCondition, Pass | None] | None = None

    def __call__(
        self, context: Context, identity: str, resumed: Checkpoint | None
    ) -> tuple[InitialCondition, Pass | None]:
        """Return a copy of the start, since a run changes it. The basis and the state are only ever replaced."""
        inputs = _inputs_of_start(context)
        if self._found is None or inputs != self._inputs:
            self._found = None  # which frees the last state for the search
            self._found, self._inputs = find_start(context, identity, resumed), inputs
        initial, _ = self._found
        not_copied = {id(part): part for part in (initial.basis, initial.state)}
        return deepcopy(self._found, memo=not_copied)


def _inputs_of_start(context: Context) -> tuple[Any, ...]:
    """Return all that `find_start` reads of a problem. Its evolution decides the search's accuracy and the basis."""
    schedule = context.timeline.schedule
    return (
        before_evolution(context.problem),
        context.problem.basis,
        schedule.start,
        None if schedule.state_accuracy else schedule.observable_accuracy,
        box_can_grow(context.problem),
        suits_standing_waves(context),
        spin_orbit_of_evolution(context).tolist(),
    )


@dataclass
class Runs:
    """The runs of one group, with their outcomes. Every rank of the group calls its methods."""

    base: Problem
    plan: Plan
    group: Group
    verify: bool
    folder: RunsFolder | None = None
    finished: set[int] = field(default_factory=set)  # by an earlier call
    outcomes: dict[int, Outcome] = field(default_factory=dict)
    _start: SharedStart = field(default_factory=SharedStart)

    def run_all(self, points: list[int]) -> None:
        """Run the points of these numbers in order, and store each. Finished ones are read instead."""
        progress = self.group.progress
        for done, index in enumerate(points):
            if self.folder and index in self.finished:
                self.outcomes[index] = on_root(self.group.comm, partial(self.folder.outcome, index))
                continue
            if progress:
                progress.turn_to(self.plan.described(index), done / len(points))
            self.outcomes[index] = self._run(index)
            if progress:
                row = self.outcomes[index].row
                verdict = CONVERGED if row["status"] == CONVERGED else row["message"]
                progress.line(f"{self.plan.described(index)}: {verdict}")
            if self.folder:
                on_root(self.group.comm, partial(self.folder.add, index, self.outcomes))

    def _run(self, index: int) -> Outcome:
        """Return the outcome of one point's evolution, which keeps no snapshots."""
        try:
            problem = with_values(self.base, self.plan.settings[index] | {"evolution.snapshots": 0})
            context = self.group.context(problem, verify=self.verify)
            require_feasible_duration(context)
            record = evolution_of(context, EvolutionWriter(context, None, plot=False), start=self._start)
        except SocbecError as error:
            return Outcome({"status": FAILED, "message": str(error)}, {})
        return Outcome.of(record, problem.timeline.schedule.samples)

"""An evolution with several `runs` shares them out among groups of ranks, and gives the means of their curves.

No run depends on which group makes it, or on the order. So neither the ranks nor a resumption change the result.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mpi4py import MPI

from socbec_dolfinx.dynamics.averages import RunningSums
from socbec_dolfinx.dynamics.ensemble_files import EnsembleFolder
from socbec_dolfinx.dynamics.ensemble_runs import Pilot, RunOutcome, further_run, pilot_run
from socbec_dolfinx.dynamics.ensemble_summary import RunStatistics, mean_record
from socbec_dolfinx.dynamics.field_scan import Scan
from socbec_dolfinx.dynamics.forecast import stage_cost, stages_of
from socbec_dolfinx.dynamics.noisy_start import of_run
from socbec_dolfinx.dynamics.policy import NOISE
from socbec_dolfinx.dynamics.progress import InitialCondition
from socbec_dolfinx.dynamics.result import Evolution
from socbec_dolfinx.dynamics.verdict import Verdict
from socbec_dolfinx.dynamics.writer import EvolutionWriter, RunWriter
from socbec_dolfinx.errors import Interrupted, SocbecError
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.parallel import collectively, on_root, stop_if_signalled, unbounded
from socbec_dolfinx.sweeps.groups import Group


class Ensemble:
    """These are the runs of one evolution from a noisy start. The ranks of all groups make each call."""

    def __init__(
        self, context: Context, group: Group, initial: InitialCondition, scan: Scan, folder: EnsembleFolder | None
    ) -> None:
        self._group, self._initial, self._scan, self._folder = group, initial, scan, folder
        self._count = context.timeline.schedule.runs
        self._of_first = replace(context, monitor=group.monitor, machine=group.machine)
        without_snapshots = replace(context.problem, evolution=replace(context.timeline.schedule, snapshots=0))
        self._of_others = replace(self._of_first, problem=without_snapshots)
        self._finished = on_root(group.everyone, folder.finished) if folder else set()
        self._first: Evolution | None = None  # the first group has it

    def run(self, writer: EvolutionWriter) -> Evolution:
        """Make the runs that are not finished, and return the record of their mean, with its files written."""
        if self._finished:
            self._group.monitor.announce(f"resuming with {len(self._finished)} of {self._count} runs finished")
        count, outcomes = min(NOISE.pilots, self._count), dict[int, RunOutcome]()
        self._share(range(count), self._pilot, outcomes.__setitem__)
        outcomes = self._group.merged(outcomes)
        pilots = [outcome.pilot for outcome in outcomes.values() if outcome.pilot]
        finest = max(pilots, key=lambda pilot: stages_of(pilot.plan) * stage_cost(pilot.plan))
        statistics = RunStatistics(RunningSums.empty(outcomes[0].curves))
        if self._group.number == 0:  # every group has the pilots' outcomes, and they must count only once
            for index, outcome in outcomes.items():
                statistics.add(index, outcome)
        try:
            self._share(range(count, self._count), partial(self._further, finest), statistics.add)
        except Interrupted:
            if self._folder:
                writer.conclude(self._mean(pilots, statistics, is_whole=False), self._folder.names)
            raise
        return writer.conclude(self._mean(pilots, statistics, is_whole=True))

    def _share(self, runs: range, make: Callable[[int], RunOutcome], take: Callable[[int, RunOutcome], None]) -> None:
        """Have each group `take` the outcomes of its share of some runs. Those that are not stored, it has to `make`.

        An error or a signal in any group is raised in all.
        """
        group, folder, failures = self._group, self._folder, list[SocbecError]()
        in_order = sorted(runs, key=lambda index: index not in self._finished)

        def work() -> None:
            try:
                for index in in_order[group.number :: group.count]:
                    if folder and index in self._finished:
                        take(index, on_root(group.comm, partial(folder.outcome, index)))
                        continue
                    stop_if_signalled(group.comm, group.monitor.signal)
                    group.monitor.announce(f"run {index + 1} of {self._count}", index / self._count)
                    outcome = make(index)
                    if folder:
                        record = None if index else self._first
                        on_root(group.comm, partial(folder.add, group.number, index, outcome, record))
                    take(index, outcome)
            except SocbecError as error:
                failures.append(error)

        group.together(work)
        with collectively(group.everyone):
            if failures:
                raise failures[0]

    def _writer(self, index: int) -> RunWriter:
        """Return the writer of a run. Only the first keeps snapshots."""
        folder = self._folder.of_group(self._group.number) if self._folder and not index else None
        return RunWriter(self._of_others if index else self._of_first, folder, f"run {index + 1} of {self._count}")

    def _pilot(self, index: int) -> RunOutcome:
        context = self._of_others if index else self._of_first
        outcome, record = pilot_run(context, self._writer(index), of_run(self._initial, index), self._scan)
        self._first = self._first if index else record
        return outcome

    def _further(self, pilot: Pilot, index: int) -> RunOutcome:
        return further_run(self._of_others, self._writer(index), of_run(self._initial, index), self._scan, pilot)

    def _mean(self, pilots: list[Pilot], own: RunStatistics, *, is_whole: bool) -> Evolution:
        """Return, on every rank, the record of the mean over the runs of all groups so far."""
        everyone = self._group.everyone
        statistics, *others = self._group.merged({self._group.number: own}).values()
        for other in others:
            statistics.merge(other)
        if self._folder:
            first = on_root(everyone, self._folder.first_record)
        else:  # a group's communicator cannot be sent
            sent = self._first and replace(self._first, details=replace(self._first.details, comm=MPI.COMM_SELF))
            first = sent if sent and everyone.size == 1 else unbounded(everyone).bcast(sent)
        first.details.comm, first.ranks = everyone, everyone.size
        return mean_record(first, pilots, statistics, statistics.verdict if is_whole else Verdict())

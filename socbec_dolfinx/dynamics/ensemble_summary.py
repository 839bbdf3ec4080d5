"""The outcomes of many runs are summed up here, into one record whose curves are their means."""

import re
from dataclasses import dataclass, field, replace

from socbec_dolfinx.dynamics.averages import RunningSums, largest_errors
from socbec_dolfinx.dynamics.ensemble_runs import Pilot, RunOutcome
from socbec_dolfinx.dynamics.result import Evolution
from socbec_dolfinx.dynamics.verdict import Verdict
from socbec_dolfinx.solvers.status import COLLAPSE, CONVERGED, INACCURATE, NOT_CONVERGED

SEVERITY = (INACCURATE, COLLAPSE, NOT_CONVERGED)  # from the least to the greatest
NUMBER = re.compile(r"[\d.]+(e[-+]?\d+)?")


@dataclass
class RunStatistics:
    """This is what is kept of some runs: the sums of their curves, and what they had to report, by their numbers."""

    sums: RunningSums
    shortfalls: dict[int, Verdict] = field(default_factory=dict)
    warnings: dict[int, list[str]] = field(default_factory=dict)

    def add(self, index: int, outcome: RunOutcome) -> None:
        """Take in a run."""
        self.sums = self.sums.with_run(outcome.curves)
        self.warnings[index] = outcome.warnings
        if outcome.verdict.status != CONVERGED:
            self.shortfalls[index] = outcome.verdict

    def merge(self, other: "RunStatistics") -> None:
        """Take in the runs of another group."""
        self.sums = self.sums.merged(other.sums.sums, other.sums.count)
        self.shortfalls |= other.shortfalls
        self.warnings |= other.warnings

    @property
    def distinct_warnings(self) -> list[str]:
        """The warnings of all runs. Of those that differ only in their numbers, the first run's stands for all."""
        found: dict[str, str] = {}
        for index in sorted(self.warnings):
            for warning in self.warnings[index]:
                found.setdefault(NUMBER.sub("", warning), warning)
        return list(found.values())

    @property
    def verdict(self) -> Verdict:
        """The verdict on the mean, which is that on its worst run. It is accurate only as long as all of them are."""
        if not self.shortfalls:
            return Verdict(CONVERGED)
        index, worst = min(
            self.shortfalls.items(), key=lambda pair: (-SEVERITY.index(pair[1].status), pair[1].accurate_until, pair[0])
        )
        until = min(verdict.accurate_until or 0.0 for verdict in self.shortfalls.values())
        return Verdict(worst.status, f"in run {index + 1}, {worst.message}", until)


def mean_record(first: Evolution, pilots: list[Pilot], statistics: RunStatistics, verdict: Verdict) -> Evolution:
    """Return the record of the `first` run with the means of all in place of its curves, and the pilots' errors."""
    means, spreads = statistics.sums.means_and_spreads()
    record = replace(
        first,
        converged=verdict.status == CONVERGED,
        status=verdict.status,
        message=verdict.message,
        accurate_until=verdict.accurate_until,
        warnings=statistics.distinct_warnings,
        times=first.times[: statistics.sums.times],
        energy=means["energy"],
        observables={key: means[key] for key in first.observables},
        runs=statistics.sums.count,
        spreads=spreads,
        errors=None,
        observable_error=None,
        state_error=None,
    )
    if all(pilot.errors for pilot in pilots):
        record.errors = largest_errors([pilot.errors or {} for pilot in pilots], means)
        record.observable_error = max(pilot.observable_error or 0.0 for pilot in pilots)
        record.state_error = max(pilot.state_error or 0.0 for pilot in pilots)
    return record

"""The time grid says where an evolution records, where its intervals end, and where its steps fall."""

import math
from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from socbec_dolfinx.dynamics.aliasing import check_places
from socbec_dolfinx.dynamics.policy import PASSES
from socbec_dolfinx.dynamics.progress import Steps
from socbec_dolfinx.problem.problem import Problem

MOST_PROFILES = 400  # rows of the carpet, which has about so many pixels
OVERHANG = 1.2  # an interval may be this much longer than wanted, where that spares a short one after it
SLACK = 1e-6  # of a step: a time that is this close to the end of one is that end


def snapshot_times(count: int, duration: float) -> np.ndarray:
    """Return so many equally spaced times with both ends. A single one is the last."""
    return np.linspace(0, duration, count) if count > 1 else np.full(count, duration)


@dataclass(frozen=True)
class Span:
    """A span of time is cut into `count` equal steps."""

    start: float
    end: float
    count: int

    @property
    def step(self) -> float:
        """The length of each step."""
        return (self.end - self.start) / self.count


def steps_at(intervals: list[Steps], t: float) -> Steps:
    """Return the steps that a pass took just after a time, or its last ones if it ended before."""
    return intervals[min(bisect_right(intervals, t, key=lambda steps: steps.end), len(intervals) - 1)]


class TimeGrid:
    """The times of one evolution. Its `end` is the duration, or the last sample before a field stops being finite.

    The states of two passes are compared at the `comparisons`, which are samples if there are enough of those.
    """

    def __init__(self, problem: Problem) -> None:
        timeline, schedule = problem.timeline, problem.timeline.schedule
        self._timeline, self._steps, self.instant = timeline, schedule.steps, timeline.instant
        self.end = duration = timeline.duration
        self.samples = np.linspace(0, duration, schedule.samples)
        self.snapshots = snapshot_times(schedule.snapshots, duration)
        self.alias_checks = check_places(schedule.samples) * self.samples[1]
        self.profile_stride = math.ceil((schedule.samples - 1) / MOST_PROFILES)
        if timeline.fault:
            self.end = float(self.samples[self.samples < timeline.fault.time - 1e-3 * duration].max(initial=0))
        count = PASSES.comparisons[problem.domain.dimension]
        self.comparisons = np.unique(np.linspace(0, self.end, count + 1))
        if self.end >= count * self.samples[1]:
            self.comparisons = self.samples[np.round(self.comparisons / self.samples[1]).astype(int)]

    def between(self, times: np.ndarray, start: float, end: float) -> np.ndarray:
        """Return those of the sorted `times` that come after the start, up to and with the end."""
        first, last = np.searchsorted(times, (start + self.instant, end + self.instant))
        return times[first:last]

    def _next(self, times: np.ndarray, start: float) -> float:
        return float(self.between(times, start, self.end)[:1].min(initial=self.end))

    def _is_among(self, times: np.ndarray, t: float) -> bool:
        return len(self.between(times, t - 4 * self.instant, t + 4 * self.instant)) > 0

    def is_switch(self, t: float) -> bool:
        """Return whether the model may jump or bend at this time, as it may at t = 0."""
        return t == 0 or self._is_among(self._timeline.switches, t)

    def window(self, start: float) -> tuple[float, float]:
        """Return the span from a time to the next switch, or to the next comparison if that comes sooner."""
        switch, comparison = self._next(self._timeline.switches, start), self._next(self.comparisons, start)
        return start, switch if comparison > switch - 4 * self.instant else comparison

    def longest_step(self, start: float) -> Steps:
        """Return the longest steps that cannot pass over a pulse, from this time to the end of their own span."""
        ends, lengths = self._timeline.step_limits
        index = min(int(np.searchsorted(ends, start + 4 * self.instant)), len(ends) - 1)
        return Steps(float(ends[index]), float(lengths[index]), 0)

    def span(self, start: float, latest: float, step: float, most: int, *, aligned: bool = True) -> Span:
        """Return the next interval, with about `most` steps at most and none longer than `step`.

        It ends no later than the `latest`, and at a sample if it can. If it is `aligned`, each sample or each step ends
        on one of the other kind, since a sample between two steps costs a step of its own.
        """
        end = self.window(start)[1]
        if latest < end - 4 * self.instant:
            end = latest
        if end - start > OVERHANG * most * step:
            end = float(self.between(self.samples, start, start + most * step).max(initial=0)) or start + most * step
        count = max(math.ceil((end - start) / step - SLACK), 1)
        gaps = len(self.between(self.samples, start + 4 * self.instant, end + 4 * self.instant))
        if aligned and gaps and self._is_among(self.samples, start) and self._is_among(self.samples, end):
            count = next((n for n in range(count, gaps) if gaps % n == 0), gaps * math.ceil(count / gaps))
        return Span(start, end, count)

    def fixed_span(self, start: float, most: int) -> Span:
        """Return the next interval of the schedule's fixed steps. A switch cuts the step in which it falls in two."""
        assert self._steps
        h, switch = self._timeline.duration / self._steps, self._next(self._timeline.switches, start)
        done, before_switch = math.floor(start / h + SLACK), math.floor(switch / h + SLACK)
        if before_switch == done:
            return Span(start, switch, 1)
        most = min(most, math.ceil(self._steps / (len(self.comparisons) - 1)))
        count = 1 if start / h - done > SLACK else min(before_switch - done, most)
        end = h * (done + count)
        return Span(start, switch if switch - end < SLACK * h else end, count)

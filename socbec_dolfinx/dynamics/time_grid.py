"""The time grid says where an evolution records, where its intervals end, and where its steps fall."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from socbec_dolfinx.dynamics.aliasing import check_places
from socbec_dolfinx.dynamics.policy import PASSES
from socbec_dolfinx.dynamics.progress import Steps
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.problem.time_scan import SCAN

MOST_PROFILES = 400  # rows of the carpet, which has about so many pixels
OVERHANG = 1.2  # an interval may be this much longer than wanted, where that spares a short one after it
BEFORE_A_FAULT = 1e-3  # of the duration: closer to where a field diverges, the steps would shrink without end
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


class StepLimit(NamedTuple):
    """Up to the time `end`, no step may be longer than the `length`."""

    end: float
    length: float


def steps_at(intervals: list[Steps], t: float) -> Steps:
    """Return the steps that a pass took just after a time, or its last ones if it ended before."""
    return intervals[min(bisect_right(intervals, t, key=lambda steps: steps.end), len(intervals) - 1)]


class TimeGrid:
    """The times of one evolution. Its `end` is the duration, or the last sample before a field stops being finite.

    The states of two passes are compared at the `comparisons`, which are samples if there are enough of those.

    A sample and a switch that are closer than the `margin` count as one time. That is half of the least distance
    between two switches, so that no time is taken for both. An interval may thus end a margin beside a sample, and
    whoever looks for that end allows two.
    """

    def __init__(self, problem: Problem) -> None:
        timeline, schedule = problem.timeline, problem.timeline.schedule
        self._timeline, self._steps, self.instant = timeline, schedule.steps, timeline.instant
        self.margin = SCAN.merged_instants / 2 * self.instant
        self.end = duration = timeline.duration
        self.samples = np.linspace(0, duration, schedule.samples)
        self.snapshots = snapshot_times(schedule.snapshots, duration)
        self.alias_checks = check_places(schedule.samples) * self.samples[1]
        self.profile_stride = math.ceil((schedule.samples - 1) / MOST_PROFILES)
        if timeline.fault:
            self.end = float(
                self.samples[self.samples < timeline.fault.time - BEFORE_A_FAULT * duration].max(initial=0)
            )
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
        return len(self.between(times, t - self.margin, t + self.margin)) > 0

    def is_switch(self, t: float) -> bool:
        """Return whether the model may jump or bend at this time, as it may at t = 0."""
        return t == 0 or self._is_among(self._timeline.switches, t)

    def window(self, start: float) -> tuple[float, float]:
        """Return the span from a time to the next switch, or to the next comparison if that comes sooner."""
        switch, comparison = self._next(self._timeline.switches, start), self._next(self.comparisons, start)
        return start, switch if comparison > switch - self.margin else comparison

    def longest_step(self, start: float) -> StepLimit:
        """Return the longest steps that cannot pass over a pulse, from this time on."""
        ends, lengths = self._timeline.step_limits
        index = min(int(np.searchsorted(ends, start + self.margin)), len(ends) - 1)
        return StepLimit(float(ends[index]), float(lengths[index]))

    def span(self, start: float, latest: float, step: float, most: int, *, aligned: bool = True) -> Span:
        """Return the next interval, with about `most` steps at most and none longer than `step`.

        It ends no later than the `latest`, and at a sample if it can. If it is `aligned`, the number of its steps is a
        multiple or a divisor of that of its samples, since a sample between two steps costs a step of its own.
        """
        end = self.window(start)[1]
        if latest < end - self.margin:
            end = latest
        if end - start > OVERHANG * most * step:
            end = float(self.between(self.samples, start, start + most * step).max(initial=0)) or start + most * step
        count = max(math.ceil((end - start) / step - SLACK), 1)
        gaps = len(self.between(self.samples, start + self.margin, end + self.margin))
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

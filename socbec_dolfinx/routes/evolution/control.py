"""From leg to leg. A leg is run again until its steps and its spaces are fine enough.

If the answer and its check still drift apart by more than the accuracy, the whole run starts over with more caution.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from socbec_dolfinx.discretization.elements.resolution import first_resolution
from socbec_dolfinx.discretization.plane_waves.resolution import WaveResolution
from socbec_dolfinx.discretization.snapshot import Snapshot
from socbec_dolfinx.errors import BreakdownError
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.routes.context import AnyResolution, Context
from socbec_dolfinx.routes.evolution.calendar import Calendar
from socbec_dolfinx.routes.evolution.legs import Leg
from socbec_dolfinx.routes.evolution.pair import Pair
from socbec_dolfinx.routes.evolution.records import Position, Tally
from socbec_dolfinx.routes.evolution.spaces import enlarged, finer, widened
from socbec_dolfinx.routes.evolution.starts import begin, taking_off
from socbec_dolfinx.routes.evolution.steps import Pace, more_caution
from socbec_dolfinx.routes.records import COLLAPSE, CONVERGED, INACCURATE

# Shares of the accuracy: for what the check's space cannot hold, and for what reaches a wall or a side that can move.
SPACE_SHARE, WALL_SHARE, SIDE_SHARE = 0.15, 0.5, 0.1
JUMP, RETRIES = 8.0, 3  # a difference that grows so much in one leg has its cause there
HOPELESS_STEPS = 1e9
BEYOND_STEPS = 4 * math.pi  # waves that turn by more in a fixed step are not worth a finer grid


def box_can_grow(problem: Problem) -> bool:
    chosen = problem.experiment is not None and problem.domain is problem.experiment.box
    return chosen or (problem.evolution is not None and not problem.evolution.walls)


class Run:
    """It keeps its `position` up to date."""

    def __init__(self, context: Context, position: Position) -> None:
        assert context.problem.evolution
        self.context, self.position, self._schedule = context, position, context.problem.evolution
        self._calendar, self._free = Calendar(self._schedule, context.problem._timeline), box_can_grow(context.problem)
        self._pair = Pair(context, position.resolution, position.flight)

    @property
    def _tally(self) -> Tally:
        return self.position.tally

    @property
    def _aim(self) -> float:
        return self._schedule.accuracy * self._tally.caution

    @property
    def _watched(self) -> bool:
        return self._free or not self._pair.resolution.degree

    def legs(self) -> Iterator[list[Snapshot]]:
        """The snapshots of each leg that stands."""
        while self._tally.status != COLLAPSE and (not self.position.states or self._tally.time < self._calendar.end):
            if leg := self._next() if self.position.states else self._first():
                position = self.position
                position.resolution, position.flight = self._pair.resolution, self._pair.flight
                position.readings += leg.readings
                position.profiles += leg.profiles
                position.spans += leg.spans
                position.tally.snapshots += len(leg.snapshots)
                yield leg.snapshots

    def _new_leg(self) -> Leg:
        return Leg(self.context, self._calendar, replace(self.position, flight=self._pair.flight), self._pair)

    def _first(self) -> Leg:
        """Of no length."""
        origin, tally = self.position.origin, self._tally
        while True:
            self._pair.enter((0, self._calendar.horizon(0) or self._calendar.samples[1]))
            mass, leg = begin(self.context, self._pair, origin, self._aim), self._new_leg()
            leg.visit(0, self._pair.answer.u, watched=self._watched)
            if not self._mended(leg, 0):
                tally.error = max(tally.error, self._pair.difference(states := self._pair.states()))
                if tally.error <= self._aim / 2 or not self._moved(widened(self._pair.resolution)):
                    break
                tally.error = 0
        if origin.state and abs(mass - 1) > self._schedule.accuracy:
            tally.warnings.append(f"this domain holds {mass:.4g} of the stored start's mass, which was scaled to 1")
        origin.resolution, self.position.states = self._pair.resolution, states
        tally.first_peak = self._pair.answer.peak(self._pair.answer.u)
        return leg

    def _next(self) -> Leg | None:
        """None if the run has ended, or starts over."""
        tally, calendar, states, retries = self._tally, self._calendar, self.position.states, 0
        start, accuracy = tally.time, self._schedule.accuracy
        self._pair.take(states)
        self._pair.enter((start, calendar.horizon(start)))
        if self._free and self.context.problem.accuracy and calendar.is_switch(start):
            self._pair = taking_off(self.context, self._pair, start, SPACE_SHARE * self._aim)
            states = self._pair.states()
        step, fresh = tally.step or calendar.end, calendar.is_switch(start)
        while True:
            self._pair.take(states)
            self._pair.enter((start, horizon := calendar.horizon(start)))
            pace = Pace(self._pair, self._aim, self.context.problem._timeline.duration)
            if fresh and not self._schedule.steps:
                step, fresh = pace.settled(start, min(step, horizon - start)), False
            if step * HOPELESS_STEPS < calendar.end:
                raise BreakdownError(f"at t = {start:.6g} the accuracy needs time steps shorter than {step:.0e}")
            lattices, leg = calendar.leg(start, step), self._new_leg()
            end, used = float(lattices[0][-1]), float(np.diff(lattices[-1]).max())
            self._pair.enter((start, end))
            if self._schedule.steps:
                pace.prepare(used)
                leg.run(lattices, watched=self._watched)
            elif (wanted := pace.after(leg, lattices, watched=self._watched)) < 0.7 * used:
                step = wanted
                continue
            else:
                step = max(wanted, step) if wanted > 2 * used else wanted
            if leg.collapse:
                self._lose(COLLAPSE, f"its density grows without bound at t ≈ {leg.collapse:.3g}")
                return None
            if self._mended(leg, used):
                continue
            difference = self._pair.difference(reached := self._pair.states())
            if difference > max(accuracy, JUMP * tally.error) and tally.status == CONVERGED and retries < RETRIES:
                self._moved(widened(self._pair.resolution))
                step, retries = 0.7 * used, retries + 1
            elif difference > accuracy and tally.status == CONVERGED and self._started_over(end, difference):
                return None
            else:
                tally.time, tally.step, tally.error = end, step, max(tally.error, difference)
                tally.steps, self.position.states = tally.steps + len(lattices[0]) - 1, reached
                return leg

    def _mended(self, leg: Leg, step: float) -> bool:
        """Whether the spaces had to change."""
        pair, tally, accuracy = self._pair, self._tally, self._schedule.accuracy
        rough, edges = pair.roughness(SPACE_SHARE * self._aim), leg.edges
        # What a coarse grid scatters reaches the sides too.
        reached = edges > max(SIDE_SHARE * self._aim if self._free else WALL_SHARE * accuracy, rough.size)
        fastest = 0 if pair.resolution.degree else float((np.pi / pair.answer.space.grid.spacing).max())  # type: ignore[union-attr]
        if reached.any():
            if self._made_room(reached):
                return True
            if edges.max() > accuracy:
                self._lose(
                    INACCURATE, f"the gas reaches the edge of the box, and {tally.limit or 'this space is fixed'}"
                )
        elif self._schedule.steps and step * fastest**2 / 2 > BEYOND_STEPS:
            pass
        elif rough.holding != pair.resolution and self._moved(rough.holding):
            return True
        if rough.size > accuracy and not any("last waves" in warning for warning in tally.warnings):
            tally.warnings.append(f"from t = {tally.time:.3g}, the last waves of the space hold more than the accuracy")
        tally.error = max(tally.error, float(edges.max()))
        return False

    def _made_room(self, reached: np.ndarray) -> bool:
        problem, resolution = self.context.problem, self._pair.resolution
        if not isinstance(resolution, WaveResolution):
            self._tally.limit = "elements cannot move its walls"
            return False
        if self._free:
            return self._moved(enlarged(resolution, reached))
        if problem.basis:
            self._tally.limit = "plane waves have no walls"
            return False
        elements = first_resolution(problem, self.context.scales)
        return self._moved(elements.scaled(np.maximum(0.2 * np.divide(resolution.counts, elements.counts), 1)))

    def _moved(self, resolution: AnyResolution) -> bool:
        if self.context.problem.accuracy is None:
            return False
        if obstacle := self.context.obstacle(finer(resolution)):
            self._tally.limit = obstacle
            return False
        self._pair = Pair(self.context, resolution, self._pair.flight)
        self.context.monitor.announce(
            f"at t = {self._tally.time:.4g}, moving to {self._pair.resolutions[0].description}"
        )
        return True

    def _started_over(self, t: float, difference: float) -> bool:
        origin, tally, accuracy = self.position.origin, self._tally, self._schedule.accuracy
        origin.setbacks.append([t, tally.caution])
        caution = (
            None if tally.limit else more_caution(origin.setbacks, difference / accuracy, self._calendar.end, accuracy)
        )
        if caution is None:
            self._lose(INACCURATE, tally.limit or "the flow is unstable, and small errors grow too fast")
            return False
        self.context.monitor.announce(f"the error passes {accuracy:g} at t = {t:.4g}: starting over, more finely")
        self.position = Position(origin, origin.resolution, Tally(caution=caution))
        self._pair = Pair(self.context, origin.resolution, None)
        return True

    def _lose(self, status: str, reason: str) -> None:
        tally = self._tally
        if tally.status == CONVERGED or status == COLLAPSE:
            tally.accurate_until = tally.time if tally.accurate_until is None else tally.accurate_until
            tally.status, tally.reason, tally.caution = status, reason, 1.0

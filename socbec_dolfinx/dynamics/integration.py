"""This module takes one pass through the duration, an interval at a time.

An interval is computed again until its steps and its basis meet the pass's tolerance.
"""

import math
import time
from collections.abc import Iterator

import numpy as np

from socbec_dolfinx.bases.snapshot import Snapshot
from socbec_dolfinx.bases.space import unpacked
from socbec_dolfinx.dynamics.adaptation import GridAdaptation
from socbec_dolfinx.dynamics.box import edge_norms, unheeded_norm
from socbec_dolfinx.dynamics.conservation import broken_law, has_wrong_mass
from socbec_dolfinx.dynamics.field_scan import Scan
from socbec_dolfinx.dynamics.forecast import stage_cost
from socbec_dolfinx.dynamics.initial_state import converge_start, expanding_frame, in_expanding_frame, take_start
from socbec_dolfinx.dynamics.interval import TimeInterval
from socbec_dolfinx.dynamics.policy import PASSES, STEPS
from socbec_dolfinx.dynamics.progress import EvolutionProgress, Steps
from socbec_dolfinx.dynamics.step_size import StepSizeController
from socbec_dolfinx.dynamics.time_grid import Span, TimeGrid
from socbec_dolfinx.dynamics.trajectory import Trajectory
from socbec_dolfinx.errors import BreakdownError, InputError
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.problem.parsing.timed import may_jump
from socbec_dolfinx.problem.units import time_in_words
from socbec_dolfinx.solvers.status import COLLAPSE, CONVERGED, NOT_CONVERGED

# The interval in which a gas collapses is not recorded, so it is shortened to this share of the duration.
LAST_INTERVAL = 0.06


class BlownUp(Exception):
    """The pass has broken a conservation law with steps of this `length`, and is to be repeated with shorter ones."""

    def __init__(self, length: float) -> None:
        self.length = length


class Integration:
    """This computes an evolution's current pass, and keeps the `progress` up to date. Every rank makes each call."""

    def __init__(self, context: Context, progress: EvolutionProgress, scan: Scan) -> None:
        self._context, self._progress, self._scan = context, progress, scan
        self._run, self._schedule = progress.current, context.timeline.schedule
        self._time_grid = TimeGrid(context.problem)
        self._adaptation = GridAdaptation(context, self._run, progress.frame if self._run.in_frame else None, scan)

    @property
    def _trajectory(self) -> Trajectory:
        return self._adaptation.trajectory

    def _when(self, t: float, form: str = ".6g") -> str:
        return time_in_words(self._context.problem.units, t, form)

    def intervals(self) -> Iterator[list[Snapshot]]:
        """Run to the end of the pass, and yield the snapshots of each interval that is accepted."""
        run = self._run
        if run.state:
            self._trajectory.take_state(run.state)
        else:
            yield self._record(self._first_interval())
        while not run.ended and run.time < self._time_grid.end:
            started = time.perf_counter()
            interval = self._next_interval()
            run.seconds += time.perf_counter() - started
            if interval:
                yield self._record(interval)

    def _new_interval(self, window: tuple[float, float]) -> TimeInterval:
        """Return an empty interval. The model is kept to the `window`, so that at a switch it is that of this side."""
        self._trajectory.driven.window = window
        return TimeInterval(self._context, self._time_grid, self._run, self._trajectory, self._adaptation.watched)

    def _controller(self) -> StepSizeController:
        finished = self._progress.finished
        earlier, drives = finished.intervals if finished else [], self._trajectory.driven.drives
        fields = [*(drive.term.coefficient for drive in drives), *self._trajectory.dissipation.loss_fields]
        has_jumps = any(map(may_jump, fields)) and bool(self._scan(self._run.bases[0]).rough)
        is_noisy = self._progress.initial.noise is not None
        return StepSizeController(self._trajectory, self._time_grid, self._run, earlier, has_jumps, is_noisy)

    def _first_interval(self) -> TimeInterval:
        """Record the observables at t = 0, refining the basis until it resolves the start."""
        run, initial = self._run, self._progress.initial
        window = (0, self._time_grid.window(0)[1] or self._time_grid.samples[1])
        while True:
            if initial.stationary:
                converge_start(self._context, initial, run)
            mass, is_resolved = self._take_start(watched=self._adaptation.watched)
            if is_resolved:
                break
            # An imprint may need several refinements, and the ground state is converged again only after the last.
            # Until then it has the ripples of its coarser grid, which must not be taken for a gas at the sides.
            while not self._take_start(watched=False)[1]:
                pass
        is_taken_as_stored = self._context.stored_start and not initial.stationary
        if is_taken_as_stored and abs(mass - 1) > max(run.tolerance, self._schedule.accuracy):
            run.warnings.append(f"this domain holds {mass:.4g} of the stored start's mass, which was scaled to 1")
        interval = self._new_interval(window)
        timeline = self._context.timeline
        if initial.kinetic is not None and all(factor == 1 for factor in timeline.imprint) and not timeline.dissipation:
            kinetic_on_grid = self._trajectory.operator(0).energy_terms(self._trajectory.u)["kinetic"]
            run.missing_energy = initial.kinetic - kinetic_on_grid
        interval.visit(0, self._trajectory.u)
        interval.take_readings()
        run.first_peak = self._trajectory.peak(self._trajectory.u, 0)
        if not run.ended and self._time_grid.end:
            self._controller().settle()
        return interval

    def _take_start(self, *, watched: bool) -> tuple[float, bool]:
        """Take the start, and adapt the basis to it. Return its mass, and whether the basis has stayed as it was."""
        mass = take_start(self._context, self._trajectory, self._progress.initial)
        edges = edge_norms(self._trajectory.space, self._trajectory.u)
        return mass, self._run.ended or not self._adaptation.adapted(edges if watched else 0 * edges, 0)

    def _next_interval(self) -> TimeInterval | None:
        """Compute the next interval until it is accepted. Return None if the pass has ended instead.

        It starts again with shorter steps if an implicit step breaks down or the step control rejects it, with an
        earlier end if the gas collapses in it, and on the new basis if that has been adapted.
        """
        run, window = self._run, self._time_grid.window(self._run.time)
        self._trajectory.driven.window = window
        is_switch = self._time_grid.is_switch(run.time)
        if is_switch and (self._entered_frame(window) or run.time):
            self._controller().settle()
        start, latest = self._trajectory.u.copy(), window[1]
        while True:
            interval, controller = self._new_interval(window), self._controller()
            passage, clear = self._passage_times()
            span, order = controller.next_span(latest, passage, clear), run.order
            self._require_few_enough_steps(span)
            self._trajectory.driven.window = (span.start, span.end)
            try:
                interval.compute(span, passage)
            except BreakdownError:
                if self._schedule.steps:
                    raise
                run.step, self._trajectory.u = span.step / 2, start.copy()
                run.longest_step = run.step if run.is_check else run.longest_step  # a check chooses no steps of its own
                continue
            is_long = span.count > 1 and span.end - span.start > LAST_INTERVAL * self._time_grid.end
            if interval.collapse and is_long and not self._schedule.steps:
                self._trajectory.u, latest = start.copy(), (span.start + interval.collapse) / 2
                continue
            if interval.collapse:
                run.fail(f"its density grows without bound at t ≈ {self._when(interval.collapse, '.3g')}", COLLAPSE)
                return None
            if not controller.accepts(span):
                self._trajectory.u = start.copy()
                continue
            mass = self._trajectory.norm(self._trajectory.u) ** 2
            # A wrong mass ends the pass just below, so the basis is not adapted to such a state.
            if has_wrong_mass(self._context, mass, []) or not self._adaptation.adapted(interval.edges, span.step):
                interval.take_readings()
                if has_wrong_mass(self._context, mass, interval.readings):
                    run.fail(f"the mass is not conserved after t = {self._when(run.time)}{self._remedy}", NOT_CONVERGED)
                    return None
                self._accept(interval, span, order)
                return interval
            assert run.state
            self._trajectory.take_state(run.state)
            start = self._trajectory.u.copy()

    def _passage_times(self) -> tuple[float, float]:
        """Return how soon a narrow packet could pass a side of the box, and how soon any could reach one."""
        space, u = self._trajectory.space, self._trajectory.u
        if not self._trajectory.basis.open_box:
            return math.inf, math.inf
        speeds = self._trajectory.stepper.speeds(self._run.time)
        faint = unheeded_norm(self._context, self._run) ** 2 / STEPS.clear_steps
        return float((space.packet_widths / speeds).min()), float((space.clearances(u, faint) / speeds).min())

    def _require_few_enough_steps(self, span: Span) -> None:
        if not self._schedule.steps and self._run.step * STEPS.hopeless_steps < self._time_grid.end:
            raise InputError(
                f"evolution.duration: at t = {self._when(span.start)} the accuracy needs time steps shorter than "
                f"{self._when(self._run.step, '.0e')}, and the limit is {STEPS.hopeless_steps:g} steps. "
                "Shorten the run, or check its fields."
            )

    def _entered_frame(self, window: tuple[float, float]) -> bool:
        """Move to the expanding frame if the gas is released now, and return whether the pass has moved.

        The first pass chooses that frame, and the later ones enter it at the same time.
        """
        context, progress, run = self._context, self._progress, self._run
        if run.in_frame or not (self._adaptation.free and context.problem.accuracy and run.basis.open_box):
            return False
        if not (progress.frame or progress.finished):
            progress.frame = expanding_frame(context, self._trajectory, run.time)
        if not progress.frame or abs(progress.frame.start - run.time) > 2 * self._time_grid.margin:
            return False
        energy = self._trajectory.reading(self._trajectory.u, run.time).energy if run.missing_energy else 0.0
        expanding = in_expanding_frame(context, self._trajectory, progress.frame)
        if len(run.bases) == 1:
            run.bases.append(expanding.basis.trimmed(expanding.space, expanding.u, run.tolerance / PASSES.margin))
        run.in_frame, run.state = True, expanding.packed(expanding.u)
        self._adaptation = GridAdaptation(context, run, progress.frame, self._scan)
        self._trajectory.take_state(run.state)
        self._trajectory.driven.window = window
        if run.missing_energy:  # the frame's grid may hold still fewer of a kink's waves
            run.missing_energy += energy - self._trajectory.reading(self._trajectory.u, run.time).energy
        return True

    def _accept(self, interval: TimeInterval, span: Span, order: int) -> None:
        """Add an interval's steps to the pass, or raise BlownUp if they have broken a conservation law."""
        run = self._run
        readings = run.readings + interval.readings
        if law := broken_law(self._context, self._time_grid.samples, readings, len(run.readings), run.tolerance):
            if not (self._schedule.steps or run.is_check) and run.retries < PASSES.retries:
                raise BlownUp(span.step)
            run.fail(law + self._remedy)
        self._trajectory.go_on_with(self._trajectory.u)
        run.time = span.end
        run.intervals.append(Steps(span.end, span.step, order))
        run.steps += span.count
        run.work += span.count * self._trajectory.stepper.stages[order] * stage_cost(run)

    def _record(self, interval: TimeInterval) -> list[Snapshot]:
        """Add what an accepted interval has recorded to the pass, and return its snapshots."""
        run, trajectory = self._run, self._trajectory
        run.readings += interval.readings
        run.between += interval.between
        run.profiles += interval.profiles
        run.spans += interval.spans
        run.snapshots += len(interval.snapshots)
        run.mean_field = max(run.mean_field, interval.mean_field)
        run.state = trajectory.packed(trajectory.u)
        index, edge = len(run.kept), max(float(interval.edges.max()), interval.at_seams)
        if interval.at_seams > unheeded_norm(self._context, run):
            run.limit = f"the gas reaches the ends of a periodic axis. {self._context.problem.field_seams[0].error}"
        # The entry of the next time of comparison is added or replaced, and holds the maximum so far.
        run.edges[index:] = [max([edge, *run.edges[-1:]])]
        run.side_masses[index:] = [np.max([interval.side_masses, *run.side_masses[-1:]], 0)]
        if self._schedule.steps:
            if edge > self._schedule.accuracy and run.limit and run.status == CONVERGED:
                run.fail(run.limit)
        elif run.time >= self._time_grid.comparisons[index] - 2 * self._time_grid.margin:
            run.kept.append(run.state)
            earlier = self._progress.finished.kept[index : index + 1] if self._progress.finished else []
            state = earlier[0] if earlier else None
            distance = trajectory.distance(trajectory.u, trajectory.space.transfer(unpacked(state))) if state else 0.0
            run.distances.append(distance)
        return interval.snapshots

    @property
    def _remedy(self) -> str:
        """The advice that follows the report of a broken conservation law."""
        return ". The steps are too long: raise evolution.steps, or leave it out" if self._schedule.steps else ""

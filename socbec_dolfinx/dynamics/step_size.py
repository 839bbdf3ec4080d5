"""This module chooses the length and the order of a pass's steps, and so its intervals."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from socbec_dolfinx.dynamics.policy import STEPS
from socbec_dolfinx.dynamics.progress import Pass, Steps
from socbec_dolfinx.dynamics.time_grid import Span, TimeGrid, steps_at
from socbec_dolfinx.dynamics.trajectory import Trajectory
from socbec_dolfinx.errors import BreakdownError


@dataclass
class StepSizeController:
    """The controller sets a pass's `step` and `order` from its tolerance, for the interval that starts at its `time`.

    The steps are also stable, short enough for any pulse, and shorter than the `earlier` pass's were at that time.
    `has_jumps` says that a field jumps in space, and `is_noisy` that the start has noise.
    """

    trajectory: Trajectory
    time_grid: TimeGrid
    run: Pass
    earlier: list[Steps]
    has_jumps: bool
    is_noisy: bool

    def __post_init__(self) -> None:
        self._duration, self._stages = self.trajectory.driven.timeline.duration, self.trajectory.stepper.stages
        self._fixed = bool(self.trajectory.driven.timeline.schedule.steps)
        self._pulses = self.time_grid.longest_step(self.run.time)
        self._before = steps_at(self.earlier, self.run.time + self.time_grid.margin) if self.earlier else None
        adapts = not (self._fixed or self.trajectory.basis.implicit_steps)
        t, growth = self.run.time, (STEPS.noisy_growth if self.is_noisy else STEPS.resonant_growth) / self._duration
        mean_field = self.trajectory.mean_field(t) if adapts else 0.0
        stable_step = partial(self.trajectory.stepper.stable_step, t)
        self._stable = {order: stable_step(order, mean_field, growth) for order in self._stages}
        for order in self._stages if adapts and self.has_jumps else ():
            # A jump feeds every wave that resonates with the steps, however weak the mean field.
            below_resonance = max(stable_step(order, STEPS.rounding, 0), self._duration / STEPS.most_for_a_jump)
            self._stable[order] = min(self._stable[order], below_resonance)
        if self._before and self.run.is_check:
            self.run.order = self._before.order
        self.run.order = self.run.order if self.run.order in self._orders else self._orders[-1]

    @property
    def _orders(self) -> list[int]:
        """The orders that the pass may use here, from the lowest. It never falls back below the earlier pass's."""
        lowest = max(self._stages) if self._fixed else self._before.order if self._before else 0
        return [order for order in sorted(self._stages) if order >= lowest]

    def _longest(self, order: int) -> float:
        """Return the longest step of this order that is allowed, however small its error."""
        run, before = self.run, self._before
        rest_of_window = self.time_grid.window(run.time)[1] - run.time
        longest = min(self._stable[order], self._pulses.length, run.longest_step, rest_of_window)
        if before:
            factor = STEPS.lengthening if order > before.order else 1 / STEPS.shortening[order]
            longest = min(longest, before.length * factor)
        return longest

    def _extrapolated_step(self, order: int) -> float:
        """Return the step that lowers the earlier pass's global error by this pass's `gain`, or 0 if that is not known.

        The error of a whole pass is measured, and is mostly far below the sum of its steps' errors. It falls with the
        order of the method only if the steps follow the fastest waves, as they do where stability limits them.
        """
        if not (self._before and self._before.order == order and self.run.gain and math.isfinite(self._stable[order])):
            return 0.0
        return min(self._before.length / self.run.gain ** (1 / order), self._longest(order))

    def _allowed_error(self, h: float, order: int) -> float:
        """Return the error that a step of this length may make."""
        share, tolerance = abs(h) / self._duration, self.run.tolerance
        if self.trajectory.basis.implicit_steps:
            allowed = tolerance * share**STEPS.stiff_power / 2
        elif order == 2 and self.run.aim >= STEPS.loose_aim:
            allowed = tolerance * STEPS.loose_cancellation * share
            if self.run.unresolved and math.isfinite(self._stable[order]):
                allowed = max(allowed, STEPS.tail_share * self.run.unresolved.norm)
        else:
            allowed = tolerance * STEPS.cancellation[order] * share
        return max(allowed, STEPS.single_rounding if self.trajectory.single else STEPS.rounding)

    def _set_solver_tolerance(self, h: float) -> None:
        """Tell an implicit stepper how much it may leave unsolved in a step of this length."""
        unsolved = STEPS.solver_share * self.run.aim * abs(h) / self._duration
        if self._fixed:  # then the solver must not hide the order of the steps
            unsolved *= STEPS.solver_share**2
        self.trajectory.stepper.tolerance = max(unsolved, STEPS.rounding)

    def _proposed_step(self, t: float, h: float, order: int) -> float:
        """Return the length that step doubling proposes, from one step of length h against two halves."""
        allowed = self._allowed_error(h, order)
        self._set_solver_tolerance(h)
        try:
            error = self.trajectory.step_error(t, h, order)
        except BreakdownError:  # its stages are too far apart for the iteration
            error = math.inf
        factor = STEPS.safety * (allowed / (error + 1e-300)) ** (1 / order)
        wanted = abs(h) * float(np.clip(np.nan_to_num(factor), STEPS.least_factor, STEPS.largest_factor))
        return max(wanted, self._extrapolated_step(order)) if math.isfinite(error) else wanted

    def _initial_step(self, order: int) -> float:
        """Return a step of this order that suits the present time, by shrinking the longest until it is accepted."""
        h = self._longest(order)
        for _ in range(STEPS.first_trials):
            if (wanted := self._proposed_step(self.run.time, h, order)) > STEPS.rejection * h:
                break
            h = wanted
        return wanted

    def settle(self) -> None:
        """Choose the step and the order afresh, as is needed wherever the model may have jumped."""
        if self._fixed or self.run.is_check:
            return
        # A step that is longer than the samples' spacing gains nothing, since each sample then takes one of its own.
        costs: dict[tuple[float, int], float] = {}  # the step, by the stages for each unit of time and by the order
        for order in self._orders:
            useful = min(self._longest(order), self.time_grid.samples[1])
            if not costs or self._stages[order] / useful < min(costs)[0]:
                step = self._initial_step(order)
                costs[self._stages[order] / min(step, useful), order] = step
        (_, order), step = min(costs.items())
        self.run.order = order
        self.run.step = min(step, self._longest(order))
        self.run.stable_step = self._stable[order]

    def next_span(self, latest: float, passage: float, clear: float) -> Span:
        """Return the next interval, which ends no later than the `latest` unless the steps are fixed.

        A narrow packet passes a side of the box in the time `passage`, and none reaches one before the time `clear`.
        """
        run, most = self.run, STEPS.most_stages // self._stages[self.run.order]
        if self._fixed:
            span = self.time_grid.fixed_span(run.time, most)
        elif run.is_check and self._before:
            longer = min(self._before.length * STEPS.shortening[run.order], self._pulses.length, run.longest_step)
            span = self.time_grid.span(run.time, min(latest, self._pulses.end), longer, most, aligned=False)
        else:
            step, latest = min(run.step, self._longest(run.order)), min(latest, self._pulses.end)
            if self._before and self._before.end > run.time + self.time_grid.margin:
                latest = min(latest, self._before.end)
            if step > passage and clear > STEPS.clear_steps * passage:
                latest = min(latest, run.time + clear)
            else:
                step = min(step, passage)
            span = self.time_grid.span(run.time, latest, step, most)
        self._set_solver_tolerance(span.step)
        run.stable_step = self._stable[run.order]
        return span

    def accepts(self, span: Span) -> bool:
        """Choose the next step from the state at the end of an interval, and return whether its own steps were good.

        That is judged by a step backwards, which stays on this side of a switch.
        """
        run, h = self.run, span.step
        if self._fixed or run.is_check:
            return True
        if run.aim < run.tolerance and self._before and self._before.order == run.order == self._orders[-1]:
            run.step = math.inf  # the pass before has met this tolerance here, and with longer steps
            return True
        wanted = self._proposed_step(span.end, -h, run.order)
        run.step = max(wanted, run.step) if wanted > 2 * h else wanted  # a short interval says little of long steps
        if run.order < (highest := self._orders[-1]):  # it takes over if it allows fewer stages for each unit of time
            as_costly = run.step * self._stages[highest] / self._stages[run.order]
            trial = min(self._longest(highest), self.time_grid.samples[1], as_costly / STEPS.rejection)
            if trial > as_costly and (longer := self._proposed_step(span.end, -trial, highest)) > as_costly:
                run.step, run.order = longer, highest
        return wanted >= STEPS.rejection * h

"""This module plans each pass from the ones before, or says why no further one is worth its cost.

A pass is made finer in two ways. It always gets the least refinement: a few more points than the last, and shorter
steps, whatever its `tolerance` would allow. That is taken to lower its error, its `aim`, by `PASSES.least_gain`, while
the tolerance stays. If the estimate says that this will not do, the pass also leaps: its tolerance falls to the new
aim, and its grid is extrapolated to that from the decay of the last one's spectrum.
"""

import math
from dataclasses import replace

import numpy as np

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.dynamics.adaptation import AT_A_WALL, MAY_BE_MISSED, NOT_SMOOTH, THROUGH_THE_LOSS
from socbec_dolfinx.dynamics.forecast import stages_of
from socbec_dolfinx.dynamics.policy import ADAPTATION, PASSES, STEPS
from socbec_dolfinx.dynamics.progress import Estimate, EvolutionProgress, Pass
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.solvers.refinement import Reason, Stop

UNSTABLE = Stop(Reason.UNSTABLE, "the flow is unstable, and small errors grow too fast")
STALLED = Stop(Reason.SLOW, "finer passes have stopped gaining digits")


def allows_single_precision(context: Context, aim: float, stages: float) -> bool:
    """Return whether a pass of so many stages can bear the rounding of single precision, and gains by it.

    On a line it gains nothing, and the terms beyond contact are evaluated in double precision.
    """
    gains = context.problem.domain.dimension > 1 and not context.timeline.is_beyond_contact
    schedule = context.timeline.schedule
    bearable = aim if schedule.state_accuracy else max(aim, PASSES.drift_share * (schedule.observable_accuracy or 0))
    return gains and bearable >= max(PASSES.single_precision, PASSES.drift_per_stage * stages)


def next_pass(context: Context, progress: EvolutionProgress, *, rough: bool) -> Pass | Stop:
    """Return the pass that is to follow the finished one, or why none should.

    `rough` says that a field or the start has a jump or a kink.
    """
    last, estimate = progress.finished, progress.estimate
    assert last
    if not estimate and progress.check_next:
        return _check_of(context, last)
    if stop := _reason_to_stop(context, progress, rough=rough):
        return stop
    for gain in dict.fromkeys((_leap(context, last, estimate), 1.0)):
        planned = _refined(context, last, gain, is_measured=estimate is not None, rough=rough)
        obstacles = [obstacle for basis in planned.bases if (obstacle := context.obstacle(basis))]
        if not obstacles:
            return _with_tighter_sides(context, planned, last, estimate)
    return Stop(Reason.TOO_LARGE, obstacles[0]) if estimate else _check_of(context, last)


def _with_tighter_sides(context: Context, planned: Pass, last: Pass, estimate: Estimate | None) -> Pass:
    """Return the planned pass, letting less pass the sides of the box if that has spoilt the last one's estimate."""
    if not (estimate and estimate.side_error > PASSES.side_error):
        return replace(planned, most_at_sides=last.most_at_sides)
    needed = math.sqrt(estimate.side_error / PASSES.side_error)  # the error goes with the mass, and this is a norm
    if needed < PASSES.least_gain or not context.timeline.schedule.observable_accuracy:
        return replace(planned, most_at_sides=last.edges[-1] / PASSES.least_gain)
    most = last.edges[-1] / min(needed, PASSES.most_gain)
    # What is at the sides matters far more than its norm, so the grid must resolve it, and not take it for its noise.
    tolerance = min(planned.tolerance, most / ADAPTATION.noise)
    aim = min(planned.aim, tolerance)
    single = planned.single and aim >= PASSES.single_precision
    return replace(planned, most_at_sides=most, tolerance=tolerance, aim=aim, known_tail=0.0, single=single)


def _leap(context: Context, last: Pass, estimate: Estimate | None) -> float:
    """Return how many times lower the next pass should aim, or 1 if the least refinement may be enough."""
    if not estimate or last.limit == NOT_SMOOTH:
        return 1.0
    if estimate.together_until is not None and last.work > PASSES.costly_work:
        return 1.0  # if the flow is turbulent, a leap would cost much and gain nothing
    has_leapt = estimate.aim > PASSES.margin * PASSES.least_gain * last.aim
    if estimate.together_until is not None and has_leapt and not context.timeline.schedule.state_accuracy:
        return 1.0  # the pass before the leap was lost, and says nothing of how good the last one is
    # The estimate is about the error of the pass before the last, so the last one's own is that much lower.
    expected = (estimate.error - estimate.side_error) * last.aim / estimate.aim
    needed = PASSES.margin * expected
    if not context.timeline.schedule.state_accuracy:  # what a state lacks enters its curves about squared
        needed = math.sqrt(max(needed, 0))
    if needed <= PASSES.least_gain:
        return 1.0
    equal_leaps = math.ceil(math.log(needed) / math.log(PASSES.most_gain))
    return needed ** (1 / equal_leaps)


def _refined(context: Context, last: Pass, gain: float, *, is_measured: bool, rough: bool) -> Pass:
    """Return a pass that is finer than the last in every respect, and aims at least `gain` times lower."""
    aim = last.aim / max(gain, PASSES.least_gain)
    tolerance = aim if gain > 1 else last.tolerance
    most = PASSES.most_growth[context.problem.domain.dimension]

    def finer(basis: Basis) -> Basis:
        if context.problem.accuracy is None:
            return basis
        found = basis.for_next_pass()
        if rough and basis.open_box:
            found = found.reaching(PASSES.rough_growth[len(basis.wave_numbers)] * basis.wave_numbers)
        if gain > 1 and last.unresolved and last.unresolved.norm > tolerance / PASSES.margin and basis is last.basis:
            factors = np.minimum(last.unresolved.factors(last.unresolved.norm / gain), most)
            found = found.reaching(factors * basis.wave_numbers)
        return found

    stages = STEPS.shortening[2] * gain ** (1 / 4) * stages_of(last)  # if the steps are of the fourth order
    return Pass(
        list(map(finer, last.bases)),
        tolerance,
        aim,
        gain=last.aim / aim if is_measured else 0.0,
        known_tail=last.unresolved.norm if last.unresolved else 0.0,
        number=last.number + 1,
        single=last.single and allows_single_precision(context, aim, stages),
        # The new pass starts with the walls and the space of the last, and so would not give these warnings again.
        warnings=[
            warning for warning in last.warnings if warning.endswith((AT_A_WALL, THROUGH_THE_LOSS, MAY_BE_MISSED))
        ],
    )


def _check_of(context: Context, last: Pass) -> Pass:
    """Return a pass that is coarser than the last in every respect, and only serves to estimate its error."""
    bases = last.bases if context.problem.accuracy is None else [basis.coarser() for basis in last.bases]
    aim = PASSES.least_gain * last.aim
    return Pass(list(bases), last.tolerance, aim, number=last.number + 1, is_check=True)


def repeated(run: Pass, step: float) -> Pass:
    """Return a pass afresh, with at most half of the `step` at which it has blown up."""
    kept = {key: getattr(run, key) for key in ("gain", "known_tail", "most_at_sides", "number", "single", "warnings")}
    if run.failed_at == 0:  # its basis lacks a feature of the fields, which shorter steps do not mend
        kept |= {key: getattr(run, key) for key in ("status", "reason", "failed_at", "limit")}
    return Pass(run.bases, run.tolerance, run.aim, longest_step=step / 2, retries=run.retries + 1, **kept)


def _reason_to_stop(context: Context, progress: EvolutionProgress, *, rough: bool) -> Stop | None:
    """Return why finer passes would not reach the accuracy at any bearable cost, or None if they may."""
    last, estimates = progress.finished, progress.estimates
    assert last
    if not estimates:
        return None
    if last.aim < PASSES.finest_tolerance:
        return Stop(Reason.ROUNDING, "the rounding error of double precision is as large")
    state_accuracy = context.timeline.schedule.state_accuracy
    if last.limit and state_accuracy and max(last.aim, last.edges[-1]) > PASSES.most_gain * state_accuracy:
        return Stop(Reason.SLOW, last.limit)
    if len(estimates) > 1 and not _is_within_reach(needed := _passes_needed(*estimates[-2:]), last.work):
        if not context.timeline.is_linear and _is_unstable(estimates, last):
            return UNSTABLE
        # At a jump or a kink the curves' error falls unevenly, so quick passes are not given up for one setback.
        is_quick = not state_accuracy and last.work < PASSES.small_work
        if (last.limit or (rough and not is_quick)) and needed > PASSES.patience:
            return Stop(Reason.SLOW, last.limit or NOT_SMOOTH)
    return STALLED if last.number >= PASSES.most_passes else None


def _passes_needed(earlier: Estimate, later: Estimate) -> float:
    """Return how many more passes would reach the accuracy, if each gains as much as the last has."""
    gain = earlier.error / later.error
    return math.log(later.error) / math.log(gain) if gain > 1 else math.inf


def _is_within_reach(passes: float, work: float) -> bool:
    """Return whether so many passes would be done in a few minutes, after one that took this `work`."""
    return max(passes, 1) * math.log(PASSES.work_ratio) < math.log(PASSES.bearable_work / max(work, 1))


def _is_unstable(estimates: list[Estimate], last: Pass) -> bool:
    """Return whether successive passes drift apart, and each digit of tolerance delays that too little."""
    earlier, later = estimates[-2:]
    has_tried = math.log10(estimates[0].aim / last.aim) >= PASSES.tried_digits or last.work > PASSES.costly_work
    if not has_tried or earlier.together_until is None or later.together_until is None:
        return False
    per_digit = (later.together_until - earlier.together_until) / math.log10(earlier.aim / later.aim)
    return last.time - later.together_until > PASSES.hopeless_digits * per_digit

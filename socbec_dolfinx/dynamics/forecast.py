"""This module predicts how long a pass will take."""

from collections.abc import Iterator

from socbec_dolfinx.bases.elements.collocation import Collocation
from socbec_dolfinx.bases.plane_waves.splitting import Splitting
from socbec_dolfinx.dynamics.policy import STEPS
from socbec_dolfinx.dynamics.progress import EvolutionProgress, Pass, Steps
from socbec_dolfinx.dynamics.time_grid import steps_at

OVERHEAD_UNKNOWNS = 6000  # a stage spends as long in Python as on so many unknowns
COST_ON_A_LINE = 3.0  # of an unknown in 1D, where a single line fills only a quarter of the transforms' registers
COST_IN_SINGLE_PRECISION = 0.65  # of an unknown: it spares about a third of the time


def stage_cost(run: Pass) -> float:
    """Return the cost of a stage of the pass on its present basis, in unknowns."""
    unknowns = run.basis.unknowns * (COST_ON_A_LINE if len(run.basis.wave_numbers) == 1 else 1)
    return OVERHEAD_UNKNOWNS + unknowns * (COST_IN_SINGLE_PRECISION if run.single else 1)


def _stage_rate(run: Pass, steps: Steps) -> float:
    """Return the stages for each unit of time."""
    return (Collocation if run.basis.implicit_steps else Splitting).stages[steps.order] / steps.length


def _spans_after(run: Pass, t: float) -> Iterator[tuple[float, Steps]]:
    """Yield how much of each of a pass's intervals lies after a time, with its steps."""
    for start, steps in zip([0.0, *(steps.end for steps in run.intervals)], run.intervals, strict=False):
        yield max(steps.end - max(start, t), 0), steps


def stages_of(run: Pass) -> float:
    """Return the number of stages that a pass has taken."""
    return sum(length * _stage_rate(run, steps) for length, steps in _spans_after(run, 0))


def seconds_left(progress: EvolutionProgress, end: float) -> float | None:
    """Return how long the current pass will take to reach the `end`, or None if nothing has been timed yet.

    A first pass is taken to keep its steps. A later one keeps their ratio to those of the pass before, as far as they
    stay stable.
    """
    run, earlier = progress.current, progress.finished
    timed = [one for one in (run, earlier) if one and one.work and one.seconds]
    if not timed:
        return None
    now = run.intervals[-1] if run.intervals else Steps(0, min(run.step, run.stable_step), run.order)
    stages = _stage_rate(run, now) * (end - run.time)
    if earlier and earlier.intervals:
        # The `ratio` is this pass's rate of stages over the earlier one's. Stability asks for the `least` rate.
        before = steps_at(earlier.intervals, run.time - now.length / 2)
        ratio = _stage_rate(run, now) / _stage_rate(earlier, before)
        least = _stage_rate(run, Steps(0, run.stable_step, now.order))
        if now.length > STEPS.rejection * run.stable_step and now.order == before.order:
            ratio = STEPS.shortening[now.order]  # stability sets this step, and says nothing of the others
        ratio = 1 / STEPS.shortening[before.order] if run.is_check else max(ratio, STEPS.shortening[now.order])
        stages = sum(
            length * max(ratio * _stage_rate(earlier, steps), least)
            for length, steps in _spans_after(earlier, run.time)
        )
    return stages * stage_cost(run) * timed[0].seconds / timed[0].work

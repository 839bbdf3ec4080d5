"""The runs of a mean are of two kinds. A pilot goes through all passes, and any other run takes a single one.

That pass is like one of a pilot's last two. The coarser is often enough, and costs a third as much as a whole pilot.
"""

import math
from dataclasses import dataclass, replace

from socbec_dolfinx.bases.plane_waves.expanding_frame import ExpandingFrame
from socbec_dolfinx.dynamics.averages import ByTime, scaled
from socbec_dolfinx.dynamics.field_scan import Scan
from socbec_dolfinx.dynamics.first_pass import first_pass
from socbec_dolfinx.dynamics.noisy_start import reaching_the_noise
from socbec_dolfinx.dynamics.passes import Passes
from socbec_dolfinx.dynamics.policy import PASSES, STEPS
from socbec_dolfinx.dynamics.progress import EvolutionProgress, InitialCondition, Pass, Steps
from socbec_dolfinx.dynamics.result import Evolution
from socbec_dolfinx.dynamics.run import followed, for_passes
from socbec_dolfinx.dynamics.summary import values_by_time, warnings_of
from socbec_dolfinx.dynamics.verdict import Verdict, verdict_of
from socbec_dolfinx.dynamics.writer import EvolutionWriter
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.solvers.refinement import Reason, Stop


@dataclass(frozen=True)
class Pilot:
    """A pilot has found these errors, unless its steps are fixed, and the `plan` of a pass that has them."""

    errors: ByTime | None
    observable_error: float | None
    state_error: float | None
    plan: Pass
    frame: ExpandingFrame | None


@dataclass(frozen=True)
class RunOutcome:
    """This is what a mean needs of each run."""

    curves: ByTime
    verdict: Verdict
    warnings: list[str]
    pilot: Pilot | None = None


def pilot_run(
    context: Context, writer: EvolutionWriter, initial: InitialCondition, scan: Scan
) -> tuple[RunOutcome, Evolution]:
    """Follow a noisy start through all passes, and return its outcome and its record."""
    assert initial.noise
    first = first_pass(context, initial, scan)
    first.bases = [reaching_the_noise(context, first.basis, initial.noise.cutoff)]
    progress = EvolutionProgress(initial, first)
    record = followed(context, writer, progress, scan)
    verdict = Verdict(record.status, record.message, record.accurate_until)
    curves = record.observables | {"energy": record.energy}
    return RunOutcome(curves, verdict, record.warnings, _pilot(progress)), record


def _pilot(progress: EvolutionProgress) -> Pilot:
    """Return the cheapest pass that is as accurate as was asked, or the coarser one if neither is.

    The coarser pass's error is their difference plus the finer one's error, which is less by the ratio of their aims.
    """
    plan, estimate, factor = progress.best.plan, progress.estimate, 1.0
    if not estimate:
        return Pilot(None, None, None, plan, progress.frame)
    if coarser := progress.coarser:
        of_coarser = 1 / (1 - min(plan.aim / coarser.aim, 1 / PASSES.least_gain))
        if of_coarser * estimate.error <= 1 or estimate.error > 1:
            plan, factor = coarser, of_coarser
    state_error = min(factor * estimate.state_errors[-1], math.sqrt(2))
    return Pilot(scaled(estimate.errors, factor), factor * estimate.observable_error, state_error, plan, progress.frame)


def further_run(
    context: Context, writer: EvolutionWriter, initial: InitialCondition, scan: Scan, pilot: Pilot
) -> RunOutcome:
    """Follow a noisy start through one pass, which is at least as fine as a pilot's plan, and return its outcome."""
    plan = pilot.plan
    # A pass shortens the steps of the one before it. So the plan stands in for that one with its steps lengthened by
    # the same factors, and a gain of 1 asks for no further shortening.
    longer = [Steps(end, length * STEPS.shortening[order], order) for end, length, order in plan.intervals]
    run = replace(plan.plan, intervals=[], gain=1.0)
    progress = EvolutionProgress(initial, run, replace(plan, intervals=longer), frame=pilot.frame)
    run = Passes(for_passes(context), progress, scan, writer).integrate(run)
    if run.limit and (run.aim > plan.aim or not plan.limit):
        run.fail(run.limit)
    verdict = verdict_of(context.problem, EvolutionProgress(initial, run), Stop(Reason.FIXED))
    curves = values_by_time(run.readings) | {"energy": [reading.energy for reading in run.readings]}
    return RunOutcome(curves, verdict, warnings_of(context.problem, run))

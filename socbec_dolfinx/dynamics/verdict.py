"""This module puts the standing of an evolution into words: why it falls short, and how far it can be trusted."""

from dataclasses import dataclass

from socbec_dolfinx.dynamics.adaptation import NOT_SMOOTH
from socbec_dolfinx.dynamics.progress import Estimate, EvolutionProgress
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.problem.units import time_in_words
from socbec_dolfinx.solvers.refinement import Reason, Stop
from socbec_dolfinx.solvers.status import COLLAPSE, CONVERGED, INACCURATE, UNFINISHED

GOOD_CURVE = 1e-2  # of its range, unless the problem says otherwise: about the width of a line in a figure
NAMED_CURVES = 8  # a message names no more in one list


@dataclass(frozen=True)
class Verdict:
    """An evolution's status, with a message and the time up to which it is accurate if it falls short."""

    status: str = UNFINISHED
    message: str = ""
    accurate_until: float | None = None


def percent(share: float) -> str:
    """Return a share in per cent, to two digits."""
    return f"{float(f'{100 * share:.2g}'):g} %"


def verdict_of(problem: Problem, progress: EvolutionProgress, stop: Stop) -> Verdict:
    """Return the verdict on an evolution whose passes have ended for this reason."""
    run, estimate = progress.best, progress.estimate
    is_accurate = stop.reason is Reason.FIXED or (estimate is not None and estimate.error <= 1)
    if run.status == CONVERGED and is_accurate:
        return Verdict(CONVERGED)
    status, cause = (INACCURATE, stop.cause) if run.status == CONVERGED else (run.status, run.reason)
    if cause == NOT_SMOOTH:
        cause = _on_roughness(problem, progress)
    sentences = [f"{'the gas collapses' if status == COLLAPSE else status}: {cause.rstrip('.')}."]
    ends = [t for t in (run.failed_at, estimate.accurate_until if estimate else None) if t is not None]
    until = min(ends, default=0.0)
    if estimate:
        when = time_in_words(problem.units, until, ".6g")
        sentences.append(f"The accuracy of {problem.timeline.schedule.tightest:g} holds up to t = {when}.")
    if estimate and run.status == CONVERGED:
        sentences.append(_on_the_curves(problem, estimate))
    return Verdict(status, " ".join(sentences), until)


def _on_roughness(problem: Problem, progress: EvolutionProgress) -> str:
    """Return why a jump or a kink keeps the accuracy out of reach, and what to do."""
    if not progress.initial.kinked:
        return f"{NOT_SMOOTH}. Smooth that"
    cause = "the start ends with a slope where its walls stood, which sends out faint waves of every speed"
    if problem.timeline.schedule.observable_accuracy:
        return cause
    return f"{cause}. The curves feel those far less, so ask for evolution.observable_accuracy"


def _on_the_curves(problem: Problem, estimate: Estimate) -> str:
    """Return what is to be said of the curves: which hold to the end, and how far off the others may be."""
    allowed = problem.timeline.schedule.observable_accuracy or GOOD_CURVE
    ranked = sorted(estimate.shares.items(), key=lambda pair: -pair[1])
    good = [name for name, share in ranked if share <= allowed]
    bad = [f"{name} ({percent(share)})" for name, share in ranked if share > allowed]
    if not bad:
        return f"All curves hold to {percent(estimate.observable_error)} of their ranges."
    if not good:
        return f"No curve holds to {percent(allowed)} of its range: {_listed(bad)}."
    return f"These curves hold to {percent(allowed)} of their ranges: {_listed(good)}. These do not: {_listed(bad)}."


def _listed(names: list[str]) -> str:
    rest = f" and {len(names) - NAMED_CURVES} more" if len(names) > NAMED_CURVES else ""
    return ", ".join(names[:NAMED_CURVES]) + rest

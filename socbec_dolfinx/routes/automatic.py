"""The default route: search on a cheap space, carry the lowest states to finer ones, verify at the end."""

from dataclasses import replace

import numpy as np

from socbec_dolfinx.analysis.hessian import PRELIMINARY, zero_gap
from socbec_dolfinx.discretization.elements.resolution import Resolution, fixed_resolution
from socbec_dolfinx.routes.context import Context
from socbec_dolfinx.routes.ladder import Ladder
from socbec_dolfinx.routes.plane_waves.limits import suits_plane_waves
from socbec_dolfinx.routes.plane_waves.route import on_plane_waves
from socbec_dolfinx.routes.records import CONVERGED, Checkpoint, Outcome, Position
from socbec_dolfinx.routes.refinement import RESTARTS, Estimate, estimate, judged, observed_rate, refined
from socbec_dolfinx.routes.spaces import search_resolution, spaces_between


def automatic_route(context: Context, resumed: Checkpoint | None) -> Outcome:
    if resumed.position.points if resumed else suits_plane_waves(context):
        ended = on_plane_waves(context, resumed)
        if isinstance(ended, Outcome):
            return ended
        context.monitor.watch(None)
        resumed, context.monitor.best = ended, np.inf
    resumed = resumed or Checkpoint(Position(), [])
    accuracy = context.problem.accuracy
    return _on_fixed_space(context, resumed) if accuracy is None else _to_accuracy(context, accuracy, resumed)


def _on_fixed_space(context: Context, resumed: Checkpoint) -> Outcome:
    target = fixed_resolution(context.problem)
    cheap = search_resolution(context)
    ladder = Ladder.from_search(context, cheap, resumed)
    between = spaces_between(cheap, target)
    for index in range(ladder.position.space, len(between)):
        ladder.position.space = index
        tolerance = context.tolerance if index else context.search_tolerance
        ladder.climb(between[index], tolerance)
        ladder.finish(tolerance, context.demand if index else PRELIMINARY, keep=True)
    ladder.position.space = len(between)
    ladder.climb(target, context.tolerance)
    point, found = ladder.finish(context.tolerance, context.demand)
    return ladder.outcome(point, target, found)


def _to_accuracy(context: Context, accuracy: float, resumed: Checkpoint) -> Outcome:
    """Refine until the estimate is met, and verify. If that leaves a saddle, the estimate has to be made anew."""
    lower = search_resolution(context)
    ladder = Ladder.from_search(context, lower, resumed)
    position = ladder.position
    if position.counts is None:
        position.counts, position.degree = lower.counts, lower.degree
        position.lower_energy = ladder.leader.energy
    elif (position.counts, position.degree) != (lower.counts, lower.degree):
        lower = replace(lower, counts=position.counts, degree=position.degree)
    for _ in range(1 + RESTARTS):
        lower, upper, found, obstacle = _refine(ladder, lower, accuracy)
        energy = ladder.leader.energy
        point, modes = ladder.finish(context.tolerance, context.demand, zero_gap(found.error, context.scales.energy))
        error = found.error + max(energy - point.energy, 0)
        if not (error > accuracy >= found.error and ladder.leader.status == CONVERGED):
            break
        position.lower_energy = None
    return judged(ladder.outcome(point, upper, modes), error, accuracy, obstacle)


def _refine(ladder: Ladder, lower: Resolution, accuracy: float) -> tuple[Resolution, Resolution, Estimate, str]:
    """Solve on pairs of spaces, two degrees apart. Gives the last pair, its estimate, and what stopped it short."""
    context, position = ladder.context, ladder.position
    while True:
        if position.lower_energy is None:
            position.lower_energy = ladder.climb(lower, context.loose_tolerance, accuracy / 10).energy
        upper = lower.raised()
        found = estimate(
            context, upper, ladder.climb(upper, context.loose_tolerance, accuracy / 10), position.lower_energy
        )
        if found.error <= accuracy or ladder.leader.status != CONVERGED:
            return lower, upper, found, ""
        finer = refined(context, lower, found, accuracy, observed_rate(position.before, found.error, lower))
        if isinstance(finer, str):
            return lower, upper, found, finer
        known = (finer.counts, finer.degree) == (upper.counts, upper.degree)
        position.before = (found.error, float(np.max(np.divide(finer.counts, lower.counts))))
        position.counts, position.degree = finer.counts, finer.degree
        position.lower_energy = ladder.leader.energy if known else None
        lower = finer

"""The default route: search on a cheap space, carry the lowest states to finer ones, verify at the end."""

import math
from dataclasses import replace

import numpy as np

from socbec_dolfinx.analysis.hessian import zero_gap
from socbec_dolfinx.discretization.resolution import FIRST_ERROR, Resolution, fixed_resolution
from socbec_dolfinx.routes.context import Context
from socbec_dolfinx.routes.ladder import Ladder
from socbec_dolfinx.routes.records import COLLAPSE, CONVERGED, INACCURATE, NOT_CONVERGED, Checkpoint, Outcome
from socbec_dolfinx.routes.refinement import estimate, observed_rate, refined
from socbec_dolfinx.routes.search import search_tolerance
from socbec_dolfinx.routes.spaces import search_resolution, spaces_between

RESTARTS = 3  # of a round, when the last descent still lowers the energy


def automatic_route(context: Context, resumed: Checkpoint | None) -> Outcome:
    accuracy = context.problem.accuracy
    return _on_fixed_space(context, resumed) if accuracy is None else _to_accuracy(context, accuracy, resumed)


def _on_fixed_space(context: Context, resumed: Checkpoint | None) -> Outcome:
    problem, target, cheap = context.problem, fixed_resolution(context.problem), search_resolution(context)
    ladder = Ladder.from_search(context, cheap, resumed)
    between = spaces_between(cheap, target)
    for index in range(ladder.position.get("space", 0), len(between)):
        ladder.position["space"], tolerance = index, problem.solver.tolerance if index else search_tolerance(context)
        ladder.climb(between[index], tolerance)
        point, found = ladder.finish(tolerance, preliminary=index == 0)
        ladder.leader.modes = [point.operator.space.field(v) for v in found.vectors] if found else []
    ladder.position["space"] = len(between)
    ladder.climb(target, problem.solver.tolerance)
    point, found = ladder.finish(problem.solver.tolerance)
    return ladder.outcome(point, target, found)


def _to_accuracy(context: Context, accuracy: float, resumed: Checkpoint | None) -> Outcome:
    """Solve on pairs of spaces, two degrees apart, until the upper one is good enough."""
    lower = search_resolution(context)
    ladder = Ladder.from_search(context, lower, resumed)
    position, unit = ladder.position, context.scales.energy
    if not position:
        position.update(counts=lower.counts, degree=lower.degree, lower_energy=ladder.leader.energy, before=None)
    # A residual r leaves an energy of r²/2 times the ratio of the shift to the softest gap.
    loose = 0.01 * math.sqrt(min(accuracy, FIRST_ERROR * unit))
    tight, restarts = min(context.problem.solver.tolerance, loose), RESTARTS
    while True:
        if (tuple(position["counts"]), position["degree"]) != (lower.counts, lower.degree):
            lower = replace(lower, counts=tuple(position["counts"]), degree=position["degree"])
        if position["lower_energy"] is None:
            position["lower_energy"] = ladder.climb(lower, loose, accuracy / 10).energy
        upper = lower.raised()
        point = ladder.climb(upper, loose, accuracy / 10)
        if ladder.leader.status == COLLAPSE:
            return ladder.outcome(point, upper, None)
        found, energy = estimate(context, upper, point, position["lower_energy"]), point.energy
        rate = observed_rate(position["before"], found.error, lower)
        finer = "" if found.error <= accuracy else refined(context, lower, found, accuracy, rate)
        if isinstance(finer, Resolution) and ladder.leader.status == CONVERGED:
            growth = float(np.max(np.divide(finer.counts, lower.counts)))
            known = energy if (finer.counts, finer.degree) == (upper.counts, upper.degree) else None
            position.update(counts=finer.counts, degree=finer.degree, lower_energy=known, before=(found.error, growth))
            lower = finer
            continue
        del point
        point, modes = ladder.finish(tight, zero_gap(found.error, unit))
        error = found.error + max(energy - point.energy, 0)
        if error > accuracy >= found.error and restarts and ladder.leader.status == CONVERGED:
            position["lower_energy"], restarts = None, restarts - 1  # it has left a saddle: compare anew
            continue
        outcome = ladder.outcome(point, upper, modes)
        if outcome.status in (NOT_CONVERGED, COLLAPSE):
            return outcome
        if error <= accuracy:
            return replace(outcome, energy_error=error)
        reason = finer or "the energy kept falling on the finest space"
        message = f"the energy's error is about {error:.1e}, not {accuracy:g}. Refinement stopped: {reason}."
        return replace(outcome, status=INACCURATE, message=message, energy_error=error)

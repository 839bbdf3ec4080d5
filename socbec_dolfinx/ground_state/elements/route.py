"""On elements, the route takes the lowest minima to a fixed space, or refines until an accuracy is met."""

from dataclasses import replace

import numpy as np

from socbec_dolfinx.bases.elements.basis import ElementBasis
from socbec_dolfinx.bases.elements.first_basis import fixed_elements
from socbec_dolfinx.ground_state.accuracy import RESTARTS, judged
from socbec_dolfinx.ground_state.candidates import Checkpoint, Outcome
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.elements.error_estimate import Estimate, estimate, observed_rate, refined
from socbec_dolfinx.ground_state.elements.first_spaces import search_elements, spaces_between
from socbec_dolfinx.ground_state.nested_iteration import NEGLIGIBLE_GAIN, NestedIteration
from socbec_dolfinx.ground_state.stationary.confirmation import Confirmation
from socbec_dolfinx.ground_state.stationary.iteration import StationaryIteration, nested_iteration
from socbec_dolfinx.solvers.refinement import Reason, Round, Stop, last_round, refine
from socbec_dolfinx.solvers.status import CONVERGED
from socbec_dolfinx.solvers.verification import PRELIMINARY, zero_gap


def on_fixed_elements(context: Context, resumed: Checkpoint) -> Outcome:
    """Search, and go by way of cheaper spaces to the one that the problem prescribes."""
    target = fixed_elements(context.problem)
    cheap = search_elements(context)
    nested = nested_iteration(context, cheap, resumed)
    between = spaces_between(cheap, target)
    for index in range(nested.progress.intermediate, len(between)):
        nested.progress.intermediate = index
        if index == 0:
            tolerance, eigen_tolerance = context.search_tolerance, PRELIMINARY
        else:
            tolerance, eigen_tolerance = context.tolerance, context.eigen_tolerance
        nested.prolong_and_solve(between[index], tolerance)
        nested.verify_leader(tolerance, eigen_tolerance, keep_modes=True)
    nested.progress.intermediate = len(between)
    nested.prolong_and_solve(target, context.tolerance)
    point, spectrum = nested.verify_leader(context.tolerance, context.eigen_tolerance)
    return nested.outcome(point, target, spectrum)


def on_refined_elements(context: Context, accuracy: float, resumed: Checkpoint) -> Outcome:
    """Search, refine until the estimate meets the accuracy, and verify. If that leaves a saddle, refine again."""
    lower = search_elements(context)
    nested = nested_iteration(context, lower, resumed)
    progress = nested.progress
    if progress.counts is None:
        progress.counts, progress.degree = lower.counts, lower.degree
        progress.lower_energy = nested.leader.energy
    elif (progress.counts, progress.degree) != (lower.counts, lower.degree):
        lower = replace(lower, counts=progress.counts, degree=progress.degree)
    if isinstance(nested, StationaryIteration):
        return _confirmed(nested, lower, accuracy)
    for _ in range(1 + RESTARTS):
        last, stop = _refine(nested, lower, accuracy)
        lower, estimated, energy = last.basis, last.estimate.error, nested.leader.energy
        zero = zero_gap(estimated, context.scales)
        point, spectrum = nested.verify_leader(context.tolerance, context.eigen_tolerance, zero)
        error = estimated + max(energy - point.energy, 0)  # if it has left a saddle, the estimate was of another state
        if not (error > accuracy >= estimated and nested.leader.status == CONVERGED):
            break
        progress.lower_energy = None
    return judged(nested.outcome(point, lower.finer(), spectrum), error, accuracy, stop, context.problem.units)


def _confirmed(nested: StationaryIteration, lower: ElementBasis, accuracy: float) -> Outcome:
    """Refine the elements of a stationary state from this `lower` space on, and confirm that on finer ones."""
    pair, stop = _refine(nested, lower, accuracy)
    last, error = Confirmation(nested, pair.basis.finer(), accuracy), pair.estimate.error
    if last.change is not None:  # the pair's estimate holds for the finer space too, but may be of a pinned state
        coarser_energy = last.point.energy + last.change
        error = min(error, estimate(nested.context, last.basis, last.point, coarser_energy).error)
    return last.judged(nested.outcome(last.point, last.basis, last.spectrum), error, stop)


def _refine(
    nested: NestedIteration, first: ElementBasis, accuracy: float
) -> tuple[Round[ElementBasis, float, Estimate], Stop]:
    """Solve on ever finer pairs of spaces, and return the last round. Its basis is the lower space of its pair.

    A round's solution is the energy on that space. The point on the upper one stays with `nested`, which frees its
    operator before it builds the next.
    """
    context, progress = nested.context, nested.progress
    tolerance, negligible = context.loose_tolerance, NEGLIGIBLE_GAIN * accuracy

    def solve_pair(lower: ElementBasis) -> float:
        if progress.lower_energy is None:
            progress.lower_energy = nested.prolong_and_solve(lower, tolerance, negligible).energy
        nested.prolong_and_solve(lower.finer(), tolerance, negligible)
        return progress.lower_energy

    def estimate_pair(lower: ElementBasis, lower_energy: float) -> Estimate:
        assert nested.point is not None
        return estimate(context, lower.finer(), nested.point, lower_energy)

    def next_pair(lower: ElementBasis, found: Estimate) -> ElementBasis | Stop:
        if nested.leader.status != CONVERGED:
            return Stop(Reason.NOT_CONVERGED)
        finer = refined(context, lower, found, accuracy, observed_rate(progress.previous, found.error, lower))
        if not isinstance(finer, Stop):
            upper = lower.finer()
            already_solved = (finer.counts, finer.degree) == (upper.counts, upper.degree)
            progress.previous = (found.error, float(np.max(np.divide(finer.counts, lower.counts))))
            progress.counts, progress.degree = finer.counts, finer.degree
            progress.lower_energy = nested.leader.energy if already_solved else None
        return finer

    return last_round(refine(first, solve_pair, estimate_pair, next_pair, accuracy))

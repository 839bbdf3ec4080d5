"""On plane waves, the route searches, refines the grid, verifies, and interpolates the answer into elements."""

from dataclasses import replace

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state.accuracy import RESTARTS, judged
from socbec_dolfinx.ground_state.candidates import Checkpoint, Outcome, SolveProgress
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.nested_iteration import NestedIteration
from socbec_dolfinx.ground_state.plane_waves.grid_refinement import refine_grid
from socbec_dolfinx.ground_state.plane_waves.handover import HandOver, check_walls, hand_over_or_stop
from socbec_dolfinx.ground_state.plane_waves.interpolation import interpolate
from socbec_dolfinx.ground_state.plane_waves.policy import GRIDS
from socbec_dolfinx.ground_state.plane_waves.search_grid import allowed_search_error, search_grid
from socbec_dolfinx.ground_state.plane_waves.truncation import Truncation, truncations
from socbec_dolfinx.ground_state.stationary.confirmation import Confirmation
from socbec_dolfinx.ground_state.stationary.iteration import StationaryIteration, nested_iteration
from socbec_dolfinx.problem.problem import DEFAULT_ACCURACY
from socbec_dolfinx.problem.settings import PLANE_WAVES
from socbec_dolfinx.problem.units import energy_error_in_words
from socbec_dolfinx.solvers.refinement import Reason, Stop
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.solvers.status import CONVERGED, INACCURATE
from socbec_dolfinx.solvers.verification import HessianSpectrum, zero_gap

UNSEEN_FEATURE = Stop(Reason.SLOW, "elements find another energy, as they do at a feature between the points")


def on_plane_waves(context: Context, resumed: Checkpoint | None) -> Outcome | Checkpoint:
    """Return the outcome on plane waves, or the checkpoint from which elements are to take up the search."""
    accuracy, afresh = context.problem.accuracy, Checkpoint(SolveProgress(), [])
    try:
        resumed = resumed or Checkpoint(SolveProgress(points=search_grid(context).counts), [])
        assert resumed.progress.points is not None
        nested = nested_iteration(context, context.plane_waves(resumed.progress.points), resumed)
        if accuracy is None:
            return _on_fixed_grid(nested)
        if isinstance(nested, StationaryIteration):
            return _confirmed(nested, accuracy)
        return _to_accuracy(nested, accuracy)
    except InputError:
        if context.problem.basis == PLANE_WAVES:
            raise
        # A field may be singular at a point of the grid, which elements can miss. Any other error comes again there.
        return afresh
    except HandOver as handover:
        context.monitor.announce(f"elements take over, since {handover}")
        has_ranked_the_minima = handover.error <= allowed_search_error(context)
        return _checkpoint_for_elements(nested) if has_ranked_the_minima else afresh


def _checkpoint_for_elements(nested: NestedIteration) -> Checkpoint:
    """Return the minima that plane waves have found, as starts of a search that has yet to judge them."""
    minima = [replace(c, unknowns=0, confirmed=False, error=None) for c in nested.candidates if c.status == CONVERGED]
    return Checkpoint(SolveProgress(starts=nested.progress.starts, inconclusive=nested.progress.inconclusive), minima)


def _to_accuracy(nested: NestedIteration, accuracy: float) -> Outcome:
    """Refine the grid until its estimate meets the accuracy, verify, and check the energy on elements.

    The total error also counts what the elements find. If that takes it above the accuracy although the grid met its
    target, the target is tightened and all three steps are repeated.
    """
    context, grid_target = nested.context, accuracy
    for _ in range(1 + RESTARTS):
        truncation, stop = refine_grid(nested, grid_target, accuracy)
        energy, zero = nested.leader.energy, zero_gap(truncation.error, context.scales)
        point, spectrum = nested.verify_leader(context.tolerance, context.eigen_tolerance, zero)
        allowed_rise = GRIDS.interpolation_share * grid_target
        outcome, total_error = _checked_on_elements(nested, point, spectrum, truncation, allowed_rise)
        elements_disagree = total_error - truncation.error > GRIDS.unexplained * accuracy
        if elements_disagree and stop.reason in (Reason.ACCURATE, Reason.NOT_CONVERGED):
            stop = hand_over_or_stop(context, UNSEEN_FEATURE, total_error)
        elif total_error > accuracy:
            grid_target = min(grid_target, truncation.error) / GRIDS.tightening
        total_error += max(energy - point.energy, 0)  # if it has left a saddle, the estimate was of another state
        finer_grid_may_help = stop.reason is Reason.ACCURATE and nested.leader.status == CONVERGED
        if total_error <= accuracy or not finer_grid_may_help:
            return judged(outcome, total_error, accuracy, stop, context.problem.units)
    stop = hand_over_or_stop(context, UNSEEN_FEATURE, total_error)
    return judged(outcome, total_error, accuracy, stop, context.problem.units)


def _confirmed(nested: StationaryIteration, accuracy: float) -> Outcome:
    """Refine the grid of a stationary state, confirm that on finer ones, and check its energy on elements."""
    context = nested.context
    _, stop = refine_grid(nested, accuracy, accuracy)
    assert nested.progress.points is not None
    last = Confirmation(nested, context.plane_waves(nested.progress.points), accuracy)
    (truncation,) = truncations(context, last.basis, [last.point], GRIDS.fine_widening)
    allowed_rise = GRIDS.interpolation_share * accuracy
    outcome, error = _checked_on_elements(nested, last.point, last.spectrum, truncation, allowed_rise)
    if error > accuracy and stop.reason is Reason.ACCURATE and outcome.status == CONVERGED:
        stop = hand_over_or_stop(context, UNSEEN_FEATURE, error)
    return last.judged(outcome, error, stop)


def _on_fixed_grid(nested: NestedIteration) -> Outcome:
    """Solve and verify on the grid that the problem prescribes, and estimate the error there."""
    context, fixed = nested.context, nested.context.problem.discretization.points
    assert fixed is not None
    grid = context.plane_waves(fixed)

    def truncation_of(point: Point) -> Truncation:
        return truncations(context, grid, [point], GRIDS.fine_widening)[0]

    truncation = truncation_of(nested.prolong_and_solve(grid, context.search_tolerance))
    energy, zero = nested.leader.energy, zero_gap(truncation.error, context.scales)
    point, spectrum = nested.verify_leader(context.tolerance, context.eigen_tolerance, zero)
    if point.energy < energy - truncation.error:  # it has left a saddle
        truncation = truncation_of(point)
    allowed_rise = max(truncation.error, GRIDS.interpolation_share * DEFAULT_ACCURACY)
    outcome, error = _checked_on_elements(nested, point, spectrum, truncation, allowed_rise)
    if outcome.status != CONVERGED:
        return outcome
    if stop := check_walls(context, point.function, DEFAULT_ACCURACY, truncation.error):
        message = f"{stop.cause}." if context.problem.is_long_range else f"{stop.cause}, and give cells."
        return replace(outcome, status=INACCURATE, message=message, energy_error=error)
    amount = energy_error_in_words(context.problem.units, error)
    coarse = f"the grid is too coarse: the energy may be off by {amount} either way. Raise discretization.points."
    warnings = [*outcome.warnings, coarse] if error > GRIDS.warning_error * context.scales.energy else outcome.warnings
    return replace(outcome, energy_error=error, warnings=warnings)


def _checked_on_elements(
    nested: NestedIteration, point: Point, spectrum: HessianSpectrum | None, truncation: Truncation, allowed_rise: float
) -> tuple[Outcome, float]:
    """Return the outcome on elements that raise the point's energy by at most `allowed_rise`, and its error.

    The error is the grid's truncation, plus the part of the two energies' difference that aliasing does not explain.
    """
    interpolant = interpolate(nested.context, point.function, max(allowed_rise, truncation.rounding))
    distance = abs(interpolant.energy - point.energy - truncation.aliasing.sum())
    error = truncation.error + distance + interpolant.rough_error
    return nested.outcome(point, interpolant.basis, spectrum, interpolant.state), float(error)

"""The grid of plane waves is refined until it resolves the leader, and every rival that may still be lower."""

from dataclasses import dataclass

import numpy as np

from socbec_dolfinx.bases.plane_waves.basis import PlaneWaveBasis
from socbec_dolfinx.bases.plane_waves.diagnostics import forward_masses
from socbec_dolfinx.bases.plane_waves.first_basis import first_plane_waves
from socbec_dolfinx.ground_state.accuracy import AT_ROUNDING, limited_by_rounding
from socbec_dolfinx.ground_state.folding import FoldedOperators
from socbec_dolfinx.ground_state.nested_iteration import NEGLIGIBLE_GAIN, NestedIteration
from socbec_dolfinx.ground_state.plane_waves.handover import COLLAPSING, ConvergenceRate, check_walls, hand_over_or_stop
from socbec_dolfinx.ground_state.plane_waves.policy import GRIDS
from socbec_dolfinx.ground_state.plane_waves.search_grid import allowed_search_error
from socbec_dolfinx.ground_state.plane_waves.truncation import Truncation, truncations
from socbec_dolfinx.solvers.refinement import Reason, Stop, last_round, refine
from socbec_dolfinx.solvers.status import COLLAPSE, CONVERGED


@dataclass(frozen=True)
class GridEstimate:
    """The errors of the candidates on one grid, and the grid that they call for."""

    leader: Truncation
    worst: Truncation  # among the leader and the rivals that may still be lower
    finer: PlaneWaveBasis
    wall: Stop | None  # if the leader leans on one

    @property
    def error(self) -> float:
        """The error that the refinement has to bring down."""
        return self.worst.error


def refine_grid(nested: NestedIteration, allowed: float, accuracy: float) -> tuple[Truncation, Stop]:
    """Refine until the grid's error is within its share of what is `allowed`, which is at most the `accuracy`.

    Return the leader's error and why the refinement has ended, or raise HandOver. Every rank calls it.
    """
    context, progress = nested.context, nested.progress
    rate, target = ConvergenceRate(context), GRIDS.grid_share * allowed

    def solve(grid: PlaneWaveBasis) -> None:
        """Leave the solution with `nested`, which frees its operator before it builds the next."""
        progress.points = grid.counts
        nested.prolong_and_solve(grid, context.loose_tolerance, NEGLIGIBLE_GAIN * accuracy)

    def estimate(grid: PlaneWaveBasis, _: None) -> GridEstimate:
        return _estimate(nested, grid, allowed, accuracy)

    def next_grid(grid: PlaneWaveBasis, found: GridEstimate) -> PlaneWaveBasis | Stop:
        if found.wall:
            return found.wall
        if nested.leader.status != CONVERGED:
            return Stop(Reason.NOT_CONVERGED)
        if limited_by_rounding(accuracy, found.error, found.worst.rounding):
            return AT_ROUNDING
        if stop := rate.check(found.worst, grid, found.finer, shared=True):
            return hand_over_or_stop(context, stop, found.error)
        return found.finer

    def first_grid(coarse: PlaneWaveBasis) -> PlaneWaveBasis:
        """Return the grid that follows the search's, or that one again if no finer can be had.

        There is always a first round, since it also confirms the rivals. Asking `next_grid` for a reason to stop
        records the search's error for the rate of convergence, and may raise HandOver.
        """
        found = estimate(coarse, None)
        wants_finer = found.error > target and nested.leader.status == CONVERGED
        stopped = found.wall or (wants_finer and isinstance(next_grid(coarse, found), Stop))
        if stopped or nested.leader.status == COLLAPSE or context.obstacle(found.finer):
            return coarse
        if nested.leader.sliding:
            _settle_stripes(nested, coarse, found.finer)
        return found.finer

    assert progress.points is not None
    grid = context.plane_waves(progress.points)
    if not progress.prolonged:
        grid = first_grid(grid)
    last, stop = last_round(refine(grid, solve, estimate, next_grid, target))
    return last.estimate.leader, last.estimate.wall or stop


def _estimate(nested: NestedIteration, grid: PlaneWaveBasis, allowed: float, accuracy: float) -> GridEstimate:
    """Estimate the candidates' errors on their grid, and note each in its candidate. This may raise HandOver."""
    context, leader, rivals = nested.context, nested.leader, nested.rivals
    if leader.status == COLLAPSE:
        hand_over_or_stop(context, COLLAPSING)
    after_search, search_error = not nested.progress.prolonged, allowed_search_error(context)
    if not after_search:  # the errors are below the search's now, and matter only among close energies
        energies = np.array([candidate.energy for candidate in [leader, *rivals]])
        rivals = [c for c in rivals if np.count_nonzero(abs(energies - c.energy) < search_error) > 1]
    points = [nested.point] if nested.point else []
    if others := [leader, *rivals][len(points) :]:
        operators = FoldedOperators(context, grid)
        points += [operators.point(candidate.state) for candidate in others]
    widening = GRIDS.coarse_widening if after_search else GRIDS.fine_widening
    of_leader, *of_rivals = truncations(context, grid, points, widening)
    leader.error, contending = of_leader.error, [of_leader]
    for rival, truncation in zip(rivals, of_rivals, strict=True):
        rival.error = truncation.error
        if rival.energy - truncation.error < leader.energy + of_leader.error - NEGLIGIBLE_GAIN * accuracy:
            contending.append(truncation)

    target = GRIDS.target_share * allowed
    # Rivals that are only to be listed need less accuracy. If that is much less, they get an intermediate grid.
    rival_target = max(target, search_error / GRIDS.middle_gain)
    listed = of_rivals[: context.listed_rivals] if after_search else []
    if listed and rival_target > GRIDS.middle_gain * target:
        target = rival_target
    counts = [one.counts(max(target, one.rounding)) for one in contending]
    counts += [one.counts(rival_target) for one in listed]
    if after_search and _has_a_striped_mode(nested):
        counts.append(np.array(first_plane_waves(context.problem, context.scales).counts))
    return GridEstimate(
        leader=of_leader,
        worst=max(contending, key=lambda one: one.error),
        finer=grid.with_counts(np.max(counts, 0)),
        wall=check_walls(context, leader.state, GRIDS.wall_share * accuracy, of_leader.error),
    )


def _has_a_striped_mode(nested: NestedIteration) -> bool:
    """Return whether a Hessian mode has the opposite momentum, so that it beats with the leader into stripes."""
    axis = int(nested.context.scales.couplings.argmax())
    return bool(np.ptp(forward_masses([nested.leader.state, *nested.leader.modes], axis)) > GRIDS.opposed_mass)


def _settle_stripes(nested: NestedIteration, grid: PlaneWaveBasis, finer: PlaneWaveBasis) -> None:
    """Converge and verify the leader on a grid that is `finer` only along its momentum, if that is much cheaper.

    Where stripes come to rest depends on the points along that axis, and they slide there slowly.
    """
    context = nested.context
    narrow = grid.with_counts(np.where(context.scales.momentum, finer.counts, 0))
    if narrow != grid and GRIDS.settling_ratio * narrow.unknowns <= finer.unknowns and not nested.rivals:
        nested.progress.points = narrow.counts
        nested.prolong_and_solve(narrow, context.tolerance)
        nested.verify_leader(context.tolerance, context.guess_tolerance, keep_modes=True)

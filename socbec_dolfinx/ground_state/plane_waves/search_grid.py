"""The search needs the coarsest grid that ranks the minima. A few steps of one pilot start on each grid find it."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.bases.plane_waves.basis import PlaneWaveBasis
from socbec_dolfinx.bases.plane_waves.first_basis import first_plane_waves, stripes_lose
from socbec_dolfinx.bases.search_error import search_error
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.descent import run_conjugate_gradients, switch_residual
from socbec_dolfinx.ground_state.folding import FoldedOperators
from socbec_dolfinx.ground_state.plane_waves.handover import COLLAPSING, ConvergenceRate, hand_over_or_stop
from socbec_dolfinx.ground_state.plane_waves.policy import GRIDS
from socbec_dolfinx.ground_state.plane_waves.truncation import Truncation, truncations
from socbec_dolfinx.ground_state.search.starts import GIVEN, pilot_start, start_names
from socbec_dolfinx.ground_state.stationary.approach import given_point, relaxed
from socbec_dolfinx.ground_state.warnings import slow_grid_warnings
from socbec_dolfinx.solvers.collapse import must_collapse
from socbec_dolfinx.solvers.history import History
from socbec_dolfinx.solvers.refinement import Reason, Stop, last_round, refine


def allowed_search_error(context: Context) -> float:
    """Return the error that the search's grid may have. A loose accuracy loosens it, as it does on elements."""
    error = GRIDS.search_error[context.problem.domain.dimension] * context.scales.energy
    return max(error, min(context.problem.accuracy or 0, search_error(context.problem, context.scales)))


def search_grid(context: Context) -> PlaneWaveBasis:
    """Return the search's grid, which along no axis is finer than a fixed one. Every rank calls it."""
    problem, scales = context.problem, context.scales
    fixed = problem.discretization.points
    # The points for the harmonic of stripes cost much only in 3D, where six traps took 1.3 times the work with them.
    # A stationary target always has them, since every gap of its Hessian counts.
    stripes = problem.domain.dimension < 3 or problem.seeks_stationary_state or not stripes_lose(problem, scales)
    grid = first_plane_waves(problem, scales, stripes=stripes)
    if fixed:
        context.require(replace(grid, counts=fixed))
        for warning in slow_grid_warnings(problem):  # while there is still time to save
            context.monitor.announce(warning)
    if context.neighbours:
        neighbour = context.neighbours[0].state
        if neighbour.points and np.array_equal(neighbour.grid.extent, grid.bounds):
            grid = grid.with_counts(GRIDS.neighbour_share * np.array(neighbour.points))
    grid = _capped(grid, fixed)
    if obstacle := context.obstacle(grid, shared=False):
        hand_over_or_stop(context, Stop(Reason.TOO_LARGE, obstacle))
        raise InputError(f"discretization: even for the search, {obstacle}. Check the model's units and the domain.")
    if fixed and start_names(context) == [GIVEN] and not problem.seeks_stationary_state:  # there is nothing to rank
        return grid
    context.monitor.announce("choosing a grid")
    return grid if grid.counts == fixed else _refined_for_pilot(context, grid, stripes=stripes)


def _capped(grid: PlaneWaveBasis, fixed: tuple[int, ...] | None) -> PlaneWaveBasis:
    """Return the grid with no more points along any axis than are `fixed`."""
    return replace(grid, counts=tuple(map(min, grid.counts, fixed))) if fixed else grid


def _refined_for_pilot(context: Context, first: PlaneWaveBasis, *, stripes: bool) -> PlaneWaveBasis:
    """Refine the grid until the pilot start has the error that the search may have, or until it is the fixed grid."""
    fixed, allowed = context.problem.discretization.points, allowed_search_error(context)
    state = pilot_start(context, FoldedOperators(context, first, MPI.COMM_SELF), stripes=stripes).function
    rate, tolerance, collapses = ConvergenceRate(context), switch_residual(context, 0), False

    def advance_pilot(grid: PlaneWaveBasis) -> Truncation:
        """Return the error and not the point, whose operator a round would keep alive beside the next."""
        nonlocal state, collapses
        operators, history, steps = FoldedOperators(context, grid), History("", 0), GRIDS.pilot_steps
        if context.problem.seeks_stationary_state:
            point = relaxed(context.unwatched, given_point(context, operators), history)
            steps = GRIDS.smoothing_steps
        else:
            point = operators.point(state)
        point = run_conjugate_gradients(context.unwatched, point, history, tolerance, steps, with_soft_modes=False)
        state, collapses = point.function, must_collapse(point)
        return truncations(context, grid, [point], GRIDS.coarse_widening)[0]

    def next_grid(grid: PlaneWaveBasis, found: Truncation) -> PlaneWaveBasis | Stop:
        if collapses:  # no grid would resolve it
            return hand_over_or_stop(context, COLLAPSING)
        finer = _capped(grid.with_counts(found.counts(GRIDS.search_target * allowed)), fixed)
        if stop := rate.check(found, grid, finer, shared=False):
            return hand_over_or_stop(context, stop)
        return Stop(Reason.FIXED) if finer.counts == fixed else finer

    last, stop = last_round(refine(first, advance_pilot, lambda _, found: found, next_grid, allowed))
    return context.plane_waves(fixed) if fixed and stop.reason is Reason.FIXED else last.basis

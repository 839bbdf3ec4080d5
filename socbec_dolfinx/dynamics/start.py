"""This module finds the start of an evolution, and a basis that holds it."""

from dataclasses import replace

import numpy as np

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.bases.elements.basis import ElementBasis
from socbec_dolfinx.bases.elements.first_basis import fixed_elements
from socbec_dolfinx.bases.elements.function import ElementFunction
from socbec_dolfinx.bases.elements.lattice import nodes_along
from socbec_dolfinx.bases.plane_waves.basis import PlaneWaveBasis
from socbec_dolfinx.bases.plane_waves.first_basis import first_plane_waves
from socbec_dolfinx.dynamics.box import box_can_grow, spin_orbit_of_evolution, suits_standing_waves
from socbec_dolfinx.dynamics.policy import PASSES
from socbec_dolfinx.dynamics.progress import InitialCondition, Pass
from socbec_dolfinx.ground_state.candidates import Checkpoint
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.pipeline import ground_state
from socbec_dolfinx.ground_state.record import elements_of
from socbec_dolfinx.ground_state.result import load_state
from socbec_dolfinx.ground_state.walls import keeps_off
from socbec_dolfinx.ground_state.warnings import slow_grid_warnings
from socbec_dolfinx.parallel import on_root
from socbec_dolfinx.problem.domain import walled_axes
from socbec_dolfinx.problem.problem import DEFAULT_ACCURACY
from socbec_dolfinx.problem.revisions import misreading
from socbec_dolfinx.problem.schedule import AS_GIVEN
from socbec_dolfinx.problem.settings import ELEMENTS
from socbec_dolfinx.solvers.status import COLLAPSE, NOT_CONVERGED, WITHOUT_A_STATE
from socbec_dolfinx.solvers.verification import SADDLE

# A state on elements is sampled on a grid with so many points for each node, since nodes crowd at the ends of a cell.
POINTS_PER_NODE = 1.5
FIRST_TAIL = 2e-4  # the L² norm that trimming that grid may drop; the passes refine it again where they need more
# The search for the ground state may leave in E this share of the curves' accuracy, in units of the model's energy.
SEARCH_SHARE = 1e-2


def find_start(context: Context, identity: str, resumed: Checkpoint | None) -> tuple[InitialCondition, Pass | None]:
    """Return the start, which means finding the ground state unless it is given.

    If there is no ground state, also return a pass that has failed for that reason.
    """
    if context.timeline.schedule.start == AS_GIVEN:
        warnings = _warnings_of_given_start(context)
        return InitialCondition(_first_basis(context), context.stored_start, warnings=warnings), None
    context.monitor.announce("finding the ground state")
    result, _ = ground_state(_for_the_start(context), identity, resumed)
    state = result.details.function
    basis = (
        context.plane_waves(result.points)
        if result.points
        else _basis_for_ground_state(context, elements_of(result), state)
    )
    if result.status in WITHOUT_A_STATE:
        failure = Pass([basis], PASSES.first_tolerance, PASSES.first_tolerance)
        failure.fail(
            f"there is no state to start from: {result.message}",
            COLLAPSE if result.status == COLLAPSE else NOT_CONVERGED,
        )
        return InitialCondition(basis, state), failure
    is_released = box_can_grow(context.problem) and basis.open_box is not None
    kinked = is_released and not keeps_off(context.wall_heights, context.scales)
    saddle = result.verdict == SADDLE or bool(context.problem.stages)
    warnings = [f"the ground state: {text}" for text in (result.message, *result.warnings) if text]
    kinetic = result.energy_terms["kinetic"] if kinked else None
    initial = InitialCondition(
        basis, state, stationary=not kinked, saddle=saddle, kinked=kinked, warnings=warnings, kinetic=kinetic
    )
    return initial, None


def _for_the_start(context: Context) -> Context:
    """Return the context of the search for the ground state, which may be loose if only curves are asked for.

    Each pass converges the state again, so the search has only to find the right minimum. The Hessian's lowest
    eigenvalue shows that it is one, and a convex energy needs not even that.
    """
    problem, schedule = context.problem, context.timeline.schedule
    if schedule.state_accuracy or not schedule.observable_accuracy or problem.accuracy != DEFAULT_ACCURACY:
        return context
    accuracy = max(
        SEARCH_SHARE * min(schedule.observable_accuracy, PASSES.first_tolerance) * context.scales.energy,
        DEFAULT_ACCURACY,
    )
    loose = replace(
        problem,
        discretization=replace(problem.discretization, accuracy=accuracy),
        solver=replace(problem.solver, hessian_eigenvalues=2),
    )
    is_surely_the_minimum = context.has_one_minimum and not problem.initial
    return replace(context, problem=loose, verify=context.verify and not is_surely_the_minimum)


def _warnings_of_given_start(context: Context) -> list[str]:
    """Return the warnings for a start that is taken as it is given."""
    problem = context.problem
    warnings = slow_grid_warnings(problem)
    if problem.initial and (path := problem.initial.file) and misreading(problem, 0):
        revision = on_root(context.comm, lambda: load_state(path).revision)
        if cause := misreading(problem, revision):
            warnings.append(f"if the start in {path} is a state of this gas, then {cause}. Compute it again.")
    return warnings


def _first_basis(context: Context) -> Basis:
    """Return the basis to begin on, for a start that brings none of its own."""
    problem = context.problem
    if problem.accuracy is None:
        return context.plane_waves(points) if (points := problem.discretization.points) else fixed_elements(problem)
    return context.cheap_elements if problem.basis == ELEMENTS else _first_grid(context)


def _first_grid(context: Context) -> PlaneWaveBasis:
    """Return the plane waves that the model calls for, in a box that holds a stored start if it may grow."""
    problem = context.problem
    waves = first_plane_waves(problem, context.scales)
    if context.stored_start and box_can_grow(problem):  # then it holds all of that state
        both = np.array([waves.bounds, context.stored_start.grid.extent])
        wide = [
            side if axis in waves.periodic_axes else (both[:, axis].min().item(), both[:, axis].max().item())
            for axis, side in enumerate(waves.bounds)
        ]
        waves = replace(waves, bounds=tuple(wide))
    return waves


def _basis_for_ground_state(context: Context, elements: ElementBasis, state: ElementFunction) -> Basis:
    """Return the basis to begin on, for a ground state that needed these elements.

    It resolves that state well, since on too coarse a grid it could slide into another minimum.
    """
    problem = context.problem
    if problem.accuracy is None:
        return _first_basis(context)
    if problem.basis == ELEMENTS:
        return elements.coarser()
    first = _first_grid(context)
    if not box_can_grow(problem):
        walled = walled_axes(problem.domain)
        if not (walled and suits_standing_waves(context)):
            return elements.coarser()
        first = first.with_walls(walled, spin_orbit_of_evolution(context))
    fine = first.with_counts(POINTS_PER_NODE * nodes_along(state))
    space = fine.space(context.comm, context.scales)
    return fine.trimmed(space, space.transfer(state), FIRST_TAIL)

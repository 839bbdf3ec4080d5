"""These rules say what the sides of an evolution's box are, and when the gas has reached one."""

import math

import numpy as np

from socbec_dolfinx.bases.growth import Unresolved
from socbec_dolfinx.bases.space import Space
from socbec_dolfinx.dynamics.policy import ADAPTATION
from socbec_dolfinx.dynamics.progress import Pass
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.problem.domain import Bounds
from socbec_dolfinx.problem.losses import absorbing_axes
from socbec_dolfinx.problem.parsing.timed import may_jump
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.terms.kinds.one_body import spin_orbit_matrices
from socbec_dolfinx.terms.registry import linear_terms_of


def growing_axes(problem: Problem) -> list[int]:
    """Return the axes whose sides are no walls, since socbec chose the box or the problem says so.

    A box that the user gave keeps those of its sides that absorb.
    """
    axes, bounds = list(range(problem.domain.dimension)), problem.domain.bounds
    if problem.has_chosen_box:
        return axes
    if problem.evolution is None or problem.evolution.walls:
        return []
    absorbing = absorbing_axes(problem.timeline.dissipation, bounds)
    return [axis for axis in axes if axis not in absorbing]


def box_can_grow(problem: Problem) -> bool:
    """Return whether any side of the box may move."""
    return bool(growing_axes(problem))


def passes_the_rim(problem: Problem, bounds: Bounds) -> bool:
    """Return whether a box may reach beyond the rim of an experiment's well, where a ground state would run out."""
    well = problem.experiment.well if problem.experiment else None
    return well is not None and not well.contains(np.array(bounds))


def edge_norms(space: Space, u: np.ndarray) -> np.ndarray:
    """Return a bound on the L² norm that has passed each side of the box, as (axis, end). Every rank calls it."""
    return np.sqrt(space.sum(space.edge_masses(u)).sum(-1))


def unheeded_norm(context: Context, run: Pass) -> float:
    """Return the L² norm that a pass lets through a side of the box before it moves that side or makes it a wall."""
    schedule = context.timeline.schedule
    if schedule.state_accuracy:
        harmless = ADAPTATION.side_share * schedule.state_accuracy
    else:
        harmless = ADAPTATION.curve_side_share * math.sqrt(schedule.observable_accuracy or 0)
    return min(max(run.tolerance, harmless), run.most_at_sides)


def reached_sides(context: Context, edges: np.ndarray, unresolved: Unresolved, run: Pass) -> np.ndarray:
    """Return which sides the gas has reached, as (axis, end), given the L² norm that may have passed each."""
    return edges > max(unheeded_norm(context, run), ADAPTATION.noise * unresolved.norm)


def suits_standing_waves(context: Context) -> bool:
    """Return whether sines suit the walls. Elements converge faster at a jump, and at a wall that rotates."""
    every = [*context.functional.linear, *(drive.term for drive in context.timeline.drives)]
    drifts = any(term.momentum is not None and term.constant is None for term in every)
    return not (drifts or any(may_jump(term.coefficient) for term in every))


def spin_orbit_of_evolution(context: Context) -> np.ndarray:
    """Return the spin-orbit matrix along each axis from t = 0 on, in whose gauge sines stand between walls."""
    model = context.timeline.typical
    return spin_orbit_matrices(linear_terms_of(model), model.components, context.problem.domain.dimension)


def seam_norm(space: Space, u: np.ndarray, axis: int) -> float:
    """Return the L² norm that the box would hold at the density of the two ends of a periodic axis."""
    x = space.coordinates[:, axis]
    at_ends = (x >= space.largest(x)) | (-x >= space.largest(-x))
    density, nodes = space.sum(np.array([(abs(space.nodal(u)[at_ends]) ** 2).sum(), at_ends.sum()]))
    return math.sqrt(density / nodes * np.ptp(space.grid.extent, axis=1).prod())

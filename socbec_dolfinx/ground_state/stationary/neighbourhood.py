"""These functions tell whether a state is still the one that a solve has set out from."""

import math

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.search.starts import given_vector
from socbec_dolfinx.ground_state.stationary.policy import STATIONARY_STATES
from socbec_dolfinx.solvers.sphere import Point


def distance(point: Point, other: Point) -> float:
    """Return the L² distance between two points of one space, at the phase that makes it least."""
    return math.sqrt(max(2 - 2 * abs(point.overlap(other.u)), 0))


def is_same_state(point: Point, other: Point) -> bool:
    """Return whether two points of one space are near enough to be approximations of one state."""
    return distance(point, other) <= STATIONARY_STATES.same_state


def departure_warnings(context: Context, point: Point) -> list[str]:
    """Return a warning if a converged state has left the neighbourhood of the given start. Every rank calls it."""
    problem = context.problem
    if problem.initial is None or problem.stages or (problem.solver.starts or 1) > 1:
        return []
    try:
        start = Point.through(point.operator, given_vector(context, point.operator.space))
    except InputError:  # it is singular at a node of this space, on which the solve did not need it
        return []
    overlap = likeness(point, start)
    unlike = f"the state is unlike its start in [initial]: their phases and spins overlap by {overlap:.0%}."
    if overlap < STATIONARY_STATES.least_likeness:
        if problem.seeks_stationary_state:
            return [f"{unlike} There may be no stationary state nearer to it, so look at the pictures."]
        return [f'{unlike} To keep a soliton, a vortex or another excited state, set solver.target = "stationary".']
    before, after, share = _masses(start), _masses(point), STATIONARY_STATES.lost_share
    lost = np.flatnonzero((before > share) & (after < share * before))
    if problem.seeks_stationary_state and len(lost):
        section = "experiment" if problem.experiment else "model"
        return [f"component {lost[0] + 1} of the start has emptied. {section}.polarization holds the populations."]
    return []


def likeness(point: Point, other: Point) -> float:
    """Return |∫ ūv| / ∫ |u||v|, which is 1 for two clouds of any shapes that have the same phase and spin."""
    space = point.operator.space
    moduli = [np.linalg.norm(space.at_quadrature(at.u), axis=1) for at in (point, other)]
    common = space.sum(float(space.quadrature[1] @ (moduli[0] * moduli[1])))
    return abs(point.overlap(other.u)) / max(common, np.finfo(float).tiny)


def _masses(point: Point) -> np.ndarray:
    """Return the mass of each component."""
    space = point.operator.space
    return space.sum((space.nodal(point.u).conj() * space.nodal(point.mass)).real.sum(0))

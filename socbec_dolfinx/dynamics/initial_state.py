"""This module gives a pass its state at t = 0, and moves it to an expanding frame when the gas is released."""

import math

import numpy as np

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.bases.operator import Operator
from socbec_dolfinx.bases.plane_waves.expanding_frame import ExpandingFrame
from socbec_dolfinx.dynamics.box import box_can_grow, edge_norms, passes_the_rim, reached_sides, seam_norm
from socbec_dolfinx.dynamics.dressed_bands import Couplings, turned_for_a_boost
from socbec_dolfinx.dynamics.policy import ADAPTATION
from socbec_dolfinx.dynamics.progress import InitialCondition, Pass
from socbec_dolfinx.dynamics.release import release
from socbec_dolfinx.dynamics.trajectory import Trajectory
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.excitations.stationary import stationary
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.search.starts import given_vector
from socbec_dolfinx.observables.integrals.momenta import momenta
from socbec_dolfinx.observables.integrals.populations import masses
from socbec_dolfinx.observables.integrals.positions import moments
from socbec_dolfinx.observables.registry import integrals_of
from socbec_dolfinx.problem.parsing.coefficient import evaluate
from socbec_dolfinx.problem.parsing.timed import may_jump
from socbec_dolfinx.terms.registry import linear_terms_of
from socbec_dolfinx.terms.spin import magnetic_numbers

RESIDUAL_SHARE = 1e-3  # of a pass's aim: a soft mode magnifies the ground state's residual by about so much
# A start is refused if the box would hold this L² norm at the density of a seam. Less may be the ripples of a coarse
# grid, and if it is not, the passes report it.
AT_A_SEAM = 0.1
SMALLEST_RESIDUAL = 1e-11  # over the root of the model's energy: rounding allows little less


def converge_start(context: Context, initial: InitialCondition, run: Pass) -> None:
    """Converge the ground state again, as finely as a pass resolves it, so that the passes' difference has its error.

    Its grid never gets coarser, since the state could slide into another minimum. Its box grows only for its own tail,
    since further out the potential may fall again, and it never passes the rim of a well.
    """
    assert initial.state
    basis, own_box = run.bases[0], initial.basis.open_box
    may_change = context.problem.accuracy is not None
    if own_box and (box := basis.open_box) and may_change:
        basis = box.in_box(own_box.bounds).reaching(initial.basis.wave_numbers)
    residual = max(RESIDUAL_SHARE * run.aim, SMALLEST_RESIDUAL) * math.sqrt(context.scales.energy)
    while True:
        operator = _as_the_steps_see_it(context.unwatched.operator(basis))
        point = stationary(context.unwatched, operator, initial.state, saddle=initial.saddle, tolerance=residual)
        initial.basis, initial.state, space = basis, point.function, operator.space
        if not (may_change and box_can_grow(context.problem) and (box := basis.open_box)):
            return
        reached = reached_sides(context, edge_norms(space, point.u), space.unresolved(point.u), run)
        if not reached.any():
            return
        basis = box.enlarged(reached, ADAPTATION.first_widening)
        if context.obstacle(basis) or ((box := basis.open_box) and passes_the_rim(context.problem, box.bounds)):
            return


def _as_the_steps_see_it(operator: Operator) -> Operator:
    """Return an operator with its fields sampled across their jumps, so that its ground state stays at rest."""
    if not any(may_jump(term.coefficient) for term in operator.terms):
        return operator
    seen = (operator.space.term_across_jumps(term) if may_jump(term.coefficient) else term for term in operator.terms)
    return operator.with_terms(list(zip(operator.terms, map(operator.sample, seen), strict=True)), operator.functional)


def take_start(context: Context, trajectory: Trajectory, initial: InitialCondition) -> float:
    """Give a trajectory the start with its boost, its imprint and its noise. Return its mass before it was scaled."""
    space, imprint, boost = trajectory.space, context.timeline.imprint, context.timeline.boost
    u = space.transfer(initial.state) if initial.state else given_vector(context, space)
    if boost.any():
        couplings = Couplings.of(linear_terms_of(context.problem.model), space.components, len(boost))
        u = turned_for_a_boost(space, u, couplings, boost) if couplings else u
    key = "evolution.imprint"
    imprint = [space.across_jumps(factor, key, real=False) if may_jump(factor) else factor for factor in imprint]
    factors = space.interpolate(lambda x: np.transpose([evaluate(f, x.T, key, real=False) for f in imprint]))
    if not trajectory.take(space.vector(space.nodal(u) * space.nodal(factors))):
        raise InputError("evolution.imprint: with it, the start is zero everywhere.")
    for seam in (*context.problem.field_seams, *context.problem.imprint_seams):
        if seam_norm(space, trajectory.u, seam.axis) > AT_A_SEAM:
            raise InputError(seam.error)
    if initial.noise:
        trajectory.take(trajectory.u + initial.noise.on_space(context.problem, space, trajectory.u))
    return trajectory.norm(u) ** 2


def expanding_frame(context: Context, trajectory: Trajectory, t: float) -> ExpandingFrame | None:
    """Return a frame that follows the gas, if that is free from now on along some axis.

    A gas that draws itself together gets none.
    """
    timeline, space = context.timeline, trajectory.space
    free = release(timeline, t, context.problem.domain)
    if not free.axes or (pressure := 2 * trajectory.operator(t).at(trajectory.u).excess) < 0:
        return None
    norm = trajectory.norm(trajectory.u) or 1
    blocks = space.samples(trajectory.u / norm, range(space.grid.dimension))
    found = integrals_of([masses, moments, momenta], blocks, space.sum)
    centre, mean_square = found[moments].sum(0)
    momentum = found[momenta].sum(0)
    momentum[0] -= 2 * free.k0 * magnetic_numbers(space.components) @ found[masses]
    velocity = momentum * np.isin(range(len(centre)), free.axes)
    return ExpandingFrame(
        start=t,
        end=timeline.duration,
        axes=free.axes,
        k0=free.k0,
        centre=centre.tolist(),
        velocity=velocity.tolist(),
        slope=free.slope,
        variance=(mean_square - centre**2).tolist(),
        pressure=pressure / norm**2,
    )


def in_expanding_frame(context: Context, fixed: Trajectory, frame: ExpandingFrame) -> Trajectory:
    """Return the trajectory in an expanding frame, on a grid that still resolves it without the frame's phases."""
    shifts = np.abs(frame.velocity)
    shifts[0] += abs(frame.k0) * (fixed.space.components - 1)
    basis: Basis = fixed.basis.reaching(fixed.basis.wave_numbers + shifts)
    expanding = Trajectory(context, basis, frame)
    space = expanding.space
    values = space.nodal(space.transfer(fixed.space.function(fixed.u)))
    expanding.go_on_with(space.vector(values / frame.at(frame.start).phases(space.coordinates, space.components)))
    return expanding

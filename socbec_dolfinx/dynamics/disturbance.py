"""This module warns of a run without noise that a small disturbance would change.

The start is followed twice on a coarse basis without symmetries, with the same steps, once with faint noise and once
without. The errors of the two cancel, and their difference solves the linearised equation.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.bases.space import unpacked
from socbec_dolfinx.dynamics.field_scan import Scan
from socbec_dolfinx.dynamics.growth_scales import GrowthScales
from socbec_dolfinx.dynamics.initial_state import take_start
from socbec_dolfinx.dynamics.noise import Noise
from socbec_dolfinx.dynamics.policy import DISTURBANCE, NOISE
from socbec_dolfinx.dynamics.progress import EvolutionProgress, Pass
from socbec_dolfinx.dynamics.step_size import StepSizeController
from socbec_dolfinx.dynamics.suspicion import fastest_growth, may_be_unstable_locally, may_be_unstable_otherwise
from socbec_dolfinx.dynamics.time_grid import TimeGrid
from socbec_dolfinx.dynamics.trajectory import Trajectory
from socbec_dolfinx.errors import BreakdownError
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.parallel import stop_if_signalled
from socbec_dolfinx.problem.domain import Mesh
from socbec_dolfinx.problem.units import time_in_words


def warnings_of_instability(context: Context, progress: EvolutionProgress, scan: Scan) -> list[str]:
    """Return a warning if half an atom in each mode would grow to matter in a finished run. Every rank calls it."""
    problem, run = context.problem, progress.best
    if context.timeline.is_linear or isinstance(problem.domain, Mesh):
        return []
    is_general = may_be_unstable_otherwise(context, run)
    if not (is_general or may_be_unstable_locally(context, run)):
        return []
    context.monitor.announce("testing whether a small disturbance would grow")
    if context.timeline.schedule.steps:  # the given steps may not suit another basis
        context = replace(context, problem=replace(problem, evolution=replace(context.timeline.schedule, steps=None)))
    plain = Trajectory(context, _coarse_basis(context, progress, scan), None)
    take_start(context, plain, progress.initial)
    scales = GrowthScales.of(context, plain)
    if not is_general:
        scales = replace(scales, mean_field=0.0, growth_rate=float(fastest_growth(context, run).max()))
    basis = plain.basis.reaching(np.full(problem.domain.dimension, NOISE.headroom * scales.wave_number))
    without_kept_states = replace(context, kept_states=0)
    if obstacle := without_kept_states.obstacle(basis):
        return [f"this flow may be unstable, and then needs evolution.noise. That was not tested, since {obstacle}"]
    atoms = problem.units.atoms if problem.units else DISTURBANCE.atoms
    noise = Noise(0.5 / atoms, scales.wave_number)
    t = _time_of_growth(context, progress, basis, noise)
    # A coarse grid can make a soliton or a vortex unstable by itself.
    finer = basis.reaching(DISTURBANCE.confirming_points * basis.wave_numbers)
    if t is not None and is_general and not without_kept_states.obstacle(finer):
        t = _time_of_growth(context, progress, finer, noise)
    if t is None:
        return []
    remedy = "0.5" if problem.units else "0.5/N for N atoms"
    of_the_gas = "" if problem.units else f" of a gas of {atoms:,.0f}"
    return [
        "this flow is unstable, but the run has no noise to set that off: half an atom in each mode"
        f"{of_the_gas} would visibly change the densities by "
        f"t ≈ {time_in_words(problem.units, t, '.2g')}. To see that, set evolution.noise = {remedy}"
    ]


def _coarse_basis(context: Context, progress: EvolutionProgress, scan: Scan) -> Basis:
    """Return the coarsest basis without symmetries that resolves the fields, and the states of the finished pass."""
    run = progress.best
    basis = run.bases[0]
    if not (box := basis.open_box):
        return basis.coarser().reaching(np.array(scan(basis).wave_numbers))
    space, times = basis.space(context.comm, context.scales), TimeGrid(context.problem).comparisons
    end = progress.frame.start if progress.frame else math.inf
    states = [state for state, t in zip(run.kept, times, strict=False) if state and t <= end]
    trimmed = [basis.trimmed(space, space.transfer(unpacked(state)), DISTURBANCE.tolerance) for state in states]
    if trimmed:
        basis = trimmed[0].reaching(np.max([*(one.wave_numbers for one in trimmed), scan(basis).wave_numbers], 0))
        box = basis.open_box or box
    return box.halved(())


def _time_of_growth(context: Context, progress: EvolutionProgress, basis: Basis, noise: Noise) -> float | None:
    """Return when this noise would have grown to matter, or None if it would not before the end or a free flight."""
    plain, disturbed = Trajectory(context, basis, None), Trajectory(context, basis, None)
    take_start(context, plain, progress.initial)
    seed = noise.on_space(context.problem, plain.space, plain.u)
    size = plain.norm(seed)
    amplification = max(DISTURBANCE.visible / size, DISTURBANCE.least_amplification)
    faint = DISTURBANCE.linear / amplification
    disturbed.take(plain.u + faint / size * seed)
    times, changes = [0.0], [faint]
    for t in _side_by_side(context, plain, disturbed, progress.frame.start if progress.frame else math.inf):
        # Phases drift apart in any gas, so only the components' densities are compared.
        moduli = [abs(one.space.nodal(one.u)) for one in (plain, disturbed)]
        times.append(t)
        changes.append(max(changes[-1], plain.norm(plain.space.vector(moduli[1] - moduli[0]))))
        at_half_time = float(np.interp(t / 2, times, changes))
        if changes[-1] > max(DISTURBANCE.linear, DISTURBANCE.beyond_drift * at_half_time):
            return t
    return None


def _side_by_side(context: Context, leader: Trajectory, follower: Trajectory, end: float) -> Iterator[float]:
    """Advance two trajectories with the steps that suit the first, and yield the time after each interval."""
    time_grid = TimeGrid(context.problem)
    run = Pass([leader.basis], DISTURBANCE.tolerance, DISTURBANCE.tolerance)
    while run.time < min(end, time_grid.end) - time_grid.margin:
        stop_if_signalled(context.comm, context.monitor.signal)
        leader.driven.window = window = time_grid.window(run.time)
        controller = StepSizeController(leader, time_grid, run, [], has_jumps=False, is_noisy=True)
        if time_grid.is_switch(run.time):
            controller.settle()
        span, order = controller.next_span(window[1], math.inf, math.inf), run.order
        follower.stepper.tolerance, before = leader.stepper.tolerance, (leader.u.copy(), follower.u.copy())
        try:
            for one in (leader, follower):
                one.driven.window = (span.start, span.end)
                one.take(one.stepper.advance(one.u, span.start, span.step, span.count, order))
            is_accepted = controller.accepts(span)
        except BreakdownError:
            run.step, is_accepted = span.step / 2, False
        if is_accepted:
            run.time = span.end
            yield run.time
        else:
            leader.u, follower.u = before

"""This module plans the first pass, on the coarsest basis that resolves the start and the fields."""

from dataclasses import replace

import numpy as np

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.bases.space import State
from socbec_dolfinx.dynamics.adaptation import MAY_BE_MISSED
from socbec_dolfinx.dynamics.box import box_can_grow
from socbec_dolfinx.dynamics.field_scan import STORED, FieldScan, Scan
from socbec_dolfinx.dynamics.planning import allows_single_precision
from socbec_dolfinx.dynamics.policy import ADAPTATION, PASSES
from socbec_dolfinx.dynamics.progress import InitialCondition, Pass
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.problem.domain import walled_axes
from socbec_dolfinx.problem.schedule import AS_GIVEN


def first_pass(context: Context, initial: InitialCondition, scan: Scan) -> Pass:
    """Return the first pass. If a stored start turns out to end with a kink, that is noted in `initial`."""
    schedule, basis = context.timeline.schedule, initial.basis
    wider = basis
    if (box := basis.open_box) and box_can_grow(context.problem) and context.problem.accuracy is not None:
        sides = np.zeros((len(box.bounds), 2), bool)
        sides[list(walled_axes(context.problem.domain))] = True
        wider = box.enlarged(sides, ADAPTATION.widening)
    if schedule.start == AS_GIVEN and context.stored_start:
        initial.kinked = scan(wider).rough == STORED
    if initial.kinked:  # then its two ends must not meet across the sides of the box
        basis = wider
    fields = scan(basis)
    if box := basis.open_box:
        basis = box.halved(_even_axes(context, basis, fields, None if schedule.start == AS_GIVEN else initial.state))
    hidden = np.array(fields.wave_numbers)
    tolerance = _first_tolerance(context, basis.reaching(hidden))
    run = Pass([basis], tolerance, tolerance)
    if context.problem.accuracy is not None:
        if initial.state and initial.stationary:
            space = basis.space(context.comm, context.scales)
            basis = basis.trimmed(space, space.transfer(initial.state), tolerance)
        # A field adds its wave numbers to the gas's own.
        finer = basis.reaching(np.where(hidden > 0, basis.wave_numbers + hidden, 0))
        run.limit = replace(context, evolving=True).obstacle(finer) or ""
        run.bases = [basis if run.limit else finer]
    _report_hidden_features(run, fields)
    is_explicit = not (schedule.steps or run.basis.implicit_steps)
    run.single = is_explicit and allows_single_precision(context, tolerance, _guessed_stages(context, run.basis))
    return run


def _first_tolerance(context: Context, basis: Basis) -> float:
    """Return the tolerance of the first pass. It is loose, unless the problem is so small that no time is saved."""
    schedule, loose = context.timeline.schedule, PASSES.first_tolerance
    if schedule.steps:
        return ADAPTATION.fixed_step_share * schedule.accuracy
    if not schedule.state_accuracy:
        loose = max(loose, PASSES.first_share * schedule.tightest)
    is_small = not basis.implicit_steps and basis.unknowns * _guessed_stages(context, basis) < PASSES.small_work
    return min(schedule.tightest, loose) if is_small else loose


def _guessed_stages(context: Context, basis: Basis) -> float:
    """Return about how many stages a pass takes, if each follows the fastest wave of the basis for a radian or so."""
    scales = context.scales
    fastest = (basis.wave_numbers**2).sum() / 2 + np.ptp(np.linalg.eigvalsh(scales.local_matrix)) + scales.energy
    return float(context.timeline.duration * fastest)


def _even_axes(context: Context, basis: Basis, fields: FieldScan, ground_state: State | None) -> list[int]:
    """Return the axes along which the fields are even, and the ground state too if the run starts from one."""
    if context.timeline.noise:
        return []
    # Halving an axis rounds the points of its half up to an even number, and a fixed grid must keep its own.
    candidates = [axis for axis in fields.even_axes if context.problem.accuracy or basis.counts[axis] % 4 == 0]
    if ground_state is None or not candidates:
        return candidates
    axes = [
        low + (np.arange(n) + 0.5) * (high - low) / n
        for n, (low, high) in zip(basis.counts, context.problem.domain.bounds, strict=True)
    ]
    values = ground_state.on_lattice(axes)
    allowed = ADAPTATION.asymmetry * np.linalg.norm(values)
    return [axis for axis in candidates if np.linalg.norm(values - np.flip(values, axis)) <= allowed]


def _report_hidden_features(run: Pass, fields: FieldScan) -> None:
    """Fail the pass, or warn on a fixed space, if a field has a feature that its basis does not resolve.

    A comparison of passes would not reveal that, since all of them may miss the feature alike.
    """
    lacking = np.array(fields.wave_numbers) / run.basis.wave_numbers
    if lacking.max() <= 1 + 1e-9:
        return
    axis = int(lacking.argmax())
    text = f"{fields.finest[axis]} has features that need {lacking[axis]:.2g} times the resolution along {'xyz'[axis]}"
    if run.limit:
        run.fail(f"{text}, and {run.limit}")
    else:
        run.warn("on this fixed space", f"{text}. {MAY_BE_MISSED}")

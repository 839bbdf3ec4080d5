"""The progress of an evolution is turned into its record here."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from socbec_dolfinx.bases.snapshot import Snapshot
from socbec_dolfinx.dynamics.interval import snapshot_of
from socbec_dolfinx.dynamics.progress import EvolutionProgress
from socbec_dolfinx.dynamics.record import EvolutionDetails
from socbec_dolfinx.dynamics.result import Evolution
from socbec_dolfinx.dynamics.time_grid import snapshot_times
from socbec_dolfinx.dynamics.verdict import Verdict
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.observables.registry import OF_EVOLUTIONS
from socbec_dolfinx.problem.files.writer import problem_text
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.solvers.status import CONVERGED
from socbec_dolfinx.storage.hdf5 import NEWEST_FORMAT
from socbec_dolfinx.storage.laboratory import Units
from socbec_dolfinx.storage.source import Source


def _units(problem: Problem) -> Units | None:
    """Return the model's units in the laboratory, if the problem is an experiment."""
    if not (units := problem.units):
        return None
    time_ms = 1e3 / units.scale.radians_per_second
    return Units(length_um=units.length_um, energy_hz=units.energy_hz, time_ms=time_ms, atoms=units.atoms)


def _frozen_axis_warnings(problem: Problem, mean_field: float) -> list[str]:
    """Return a warning if the mean field has grown too large for an experiment's reduced dimension."""
    if not (units := problem.units):
        return []
    units = replace(units, frozen_spacing=problem.timeline.frozen_spacing)
    return [f"during the evolution, {text}" for text in units.warnings(mean_field)]


def summarise(
    context: Context, progress: EvolutionProgress, verdict: Verdict, identity: str, snapshots: Sequence[Snapshot]
) -> Evolution:
    """Return the record of the best pass, still without its `seconds`. `identity` is the problem's fingerprint."""
    problem, run, estimate = context.problem, progress.best, progress.estimate
    schedule, duration = problem.timeline.schedule, problem.timeline.duration
    by_time = {one.key: [reading.observables[one.key] for reading in run.readings] for one in OF_EVOLUTIONS}
    assert run.state
    return Evolution(
        format=NEWEST_FORMAT,
        converged=verdict.status == CONVERGED,
        status=verdict.status,
        message=verdict.message,
        warnings=progress.initial.warnings + run.warnings + _frozen_axis_warnings(problem, run.mean_field),
        state_error=estimate.state_errors[-1] if estimate else None,
        observable_error=estimate.observable_error if estimate else None,
        accurate_until=verdict.accurate_until,
        times=np.linspace(0, duration, schedule.samples)[: len(run.readings)].tolist(),
        energy=[reading.energy for reading in run.readings],
        observables={key: None if values[-1] is None else values for key, values in by_time.items()},
        errors=estimate.errors if estimate else None,
        snapshot_times=snapshot_times(schedule.snapshots, duration)[: run.snapshots].tolist(),
        basis=run.basis.name,
        points=list(run.basis.points) if run.basis.points else None,
        unknowns=run.basis.unknowns,
        steps=run.steps,
        passes=run.number,
        ranks=context.comm.size,
        laboratory=_units(problem),
        seconds={},
        details=EvolutionDetails(
            source=Source.of(problem, identity),
            problem_text=problem_text(problem),
            last=snapshot_of(run.state, run.time, progress.frame if run.in_frame else None),
            snapshots=snapshots,
            profiles=np.array(run.profiles),
            spans=np.array(run.spans),
            comm=context.comm,
        ),
    )

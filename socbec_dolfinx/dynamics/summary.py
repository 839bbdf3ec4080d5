"""The progress of an evolution is turned into its record here."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from socbec_dolfinx.bases.snapshot import Snapshot
from socbec_dolfinx.dynamics.aliasing import alias_of
from socbec_dolfinx.dynamics.interval import snapshot_of
from socbec_dolfinx.dynamics.panels import own_panels, panels_of
from socbec_dolfinx.dynamics.progress import EvolutionProgress, Pass
from socbec_dolfinx.dynamics.readings import RECORDED, Reading
from socbec_dolfinx.dynamics.record import EvolutionDetails
from socbec_dolfinx.dynamics.result import Evolution
from socbec_dolfinx.dynamics.time_grid import snapshot_times
from socbec_dolfinx.dynamics.verdict import Verdict
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.problem.files.writer import problem_text
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.solvers.status import CONVERGED
from socbec_dolfinx.storage.hdf5 import NEWEST_FORMAT
from socbec_dolfinx.storage.laboratory import Units
from socbec_dolfinx.storage.source import Source

TOO_FAST = "some curves move too fast"


def _units(problem: Problem) -> Units | None:
    """Return the model's units in the laboratory, if the problem is an experiment."""
    if not (units := problem.units):
        return None
    return Units(length_um=units.length_um, energy_hz=units.energy_hz, time_ms=units.time_ms, atoms=units.atoms)


def _frozen_axis_warnings(problem: Problem, mean_field: float) -> list[str]:
    """Return a warning if the mean field has grown too large for an experiment's reduced dimension."""
    if not (units := problem.units):
        return []
    units = replace(units, frozen_spacing=problem.timeline.frozen_spacing)
    return [f"during the evolution, {text}" for text in units.warnings(mean_field)]


def warnings_of(problem: Problem, run: Pass) -> list[str]:
    """Return the warnings that a pass has earned."""
    return run.warnings + _frozen_axis_warnings(problem, run.mean_field)


def values_by_time(readings: list[Reading]) -> dict[str, Any]:
    """Return each observable's values by time, or None for one that the gas never has."""
    found = {one.key: [reading.observables[one.key] for reading in readings] for one in RECORDED}
    return {key: values if values.count(None) < len(values) else None for key, values in found.items()}


def _add_aliases(record: Evolution, between: list[tuple[float, Reading]]) -> None:
    """Note how tall a false frequency may be in each panel, and warn of the curves that the samples do not resolve."""
    places = np.array([t for t, _ in between]) / record.times[1]
    checks = {
        panel.key: panel.lines
        for panel in panels_of(record, values_by_time([r for _, r in between]) | {"energy": None}, None)
    }
    record.details.aliases, refinements = {}, dict[str, float]()
    for panel in own_panels(record):
        for name in filter(panel.moves, panel.lines.keys() & checks.get(panel.key, {}).keys()):
            alias = alias_of(panel.lines[name], places, checks[panel.key][name])
            record.details.aliases[panel.key] = max(record.details.aliases.get(panel.key, 0.0), alias.amplitude)
            if panel.shows(name, alias.amplitude):
                refinements[panel.name] = max(refinements.get(panel.name, 0.0), alias.refinement)
    if refinements:
        needed = max(refinements.values()) * len(record.times)
        second_digit = 10 ** (math.floor(math.log10(needed)) - 1)
        record.samples_needed = second_digit * math.ceil(needed / second_digit) + 1
        record.warnings.append(
            f"{TOO_FAST} for {len(record.times)} samples: {', '.join(refinements)}. Their values are right, but "
            "frequencies.png leaves them out. "
            f"To resolve them, set evolution.samples = {record.samples_needed}."
        )


def summarise(
    context: Context, progress: EvolutionProgress, verdict: Verdict, identity: str, snapshots: Sequence[Snapshot]
) -> Evolution:
    """Return the record of the best pass, still without its `seconds`. `identity` is the problem's fingerprint."""
    problem, run, estimate = context.problem, progress.best, progress.estimate
    schedule, duration = problem.timeline.schedule, problem.timeline.duration
    assert run.state
    record = Evolution(
        format=NEWEST_FORMAT,
        converged=verdict.status == CONVERGED,
        status=verdict.status,
        message=verdict.message,
        warnings=progress.initial.warnings + warnings_of(problem, run),
        state_error=estimate.state_errors[-1] if estimate else None,
        observable_error=estimate.observable_error if estimate else None,
        accurate_until=verdict.accurate_until,
        times=np.linspace(0, duration, schedule.samples)[: len(run.readings)].tolist(),
        energy=[reading.energy for reading in run.readings],
        observables=values_by_time(run.readings),
        errors=estimate.errors if estimate else None,
        noise_cutoff=progress.initial.noise.cutoff if progress.initial.noise else None,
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
            probe_powers={probe.text: probe.length_power for probe in problem.probes},
        ),
    )
    if run.between:
        _add_aliases(record, run.between)
    return record

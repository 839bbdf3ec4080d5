"""The writer keeps the snapshots and the checkpoints of an evolution, and makes the record that they add up to."""

import math
import shutil
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from socbec_dolfinx.bases.snapshot import Snapshot
from socbec_dolfinx.dynamics import files as files
from socbec_dolfinx.dynamics.interval import snapshot_of
from socbec_dolfinx.dynamics.progress import EvolutionProgress, Statistics
from socbec_dolfinx.dynamics.record import EvolutionDetails
from socbec_dolfinx.dynamics.result import FILES_OF_EVOLUTION, Evolution, commit_snapshot, evolution_files
from socbec_dolfinx.dynamics.spaces import answer_basis
from socbec_dolfinx.dynamics.time_grid import snapshot_times
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state.candidates import Checkpoint
from socbec_dolfinx.ground_state.checkpoint import CHECKPOINT, encode_checkpoint, stored_checkpoint
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.pipeline import claim_and_read_checkpoint
from socbec_dolfinx.observables.registry import OF_EVOLUTIONS
from socbec_dolfinx.parallel import make_files, on_root
from socbec_dolfinx.problem.files.writer import problem_text
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.solvers.monitor import next_save
from socbec_dolfinx.solvers.status import COLLAPSE, CONVERGED, UNFINISHED
from socbec_dolfinx.storage.fingerprint import evolution_fingerprint
from socbec_dolfinx.storage.folder import Folder
from socbec_dolfinx.storage.hdf5 import NEWEST_FORMAT
from socbec_dolfinx.storage.laboratory import Units
from socbec_dolfinx.storage.snapshots import StoredSnapshots
from socbec_dolfinx.storage.source import Source

SMALLEST_BYTES = 20_000  # of a snapshot's files: enough to refuse a hopeless number of them before any work
REPORT_SECONDS = 2.0  # between two lines of progress, which can then be read as they come


def _units(problem: Problem) -> Units | None:
    """Return the model's units in the laboratory, if the problem is an experiment."""
    if not (units := problem.units):
        return None
    time_ms = 1e3 / units.scale.radians_per_second
    return Units(length_um=units.length_um, energy_hz=units.energy_hz, time_ms=time_ms, atoms=units.atoms)


def _message(statistics: Statistics, accuracy: float | None, laboratory: Units | None) -> str:
    """Return why the run falls short, or nothing if it does not. With fixed steps there is no `accuracy`."""
    if statistics.status == CONVERGED:
        return ""
    outcome = "the gas collapses" if statistics.status == COLLAPSE else statistics.status
    message = f"{outcome}: {statistics.reason.rstrip('.')}."
    if (t := statistics.accurate_until) is None or accuracy is None:
        return message
    milliseconds = f" ({t * laboratory['time_ms']:.4g} ms)" if laboratory else ""
    return f"{message} The accuracy of {accuracy:g} holds up to t = {t:.6g}{milliseconds}."


class EvolutionWriter:
    """It writes an evolution to a folder, or without one keeps its snapshots in memory. Every rank makes each call."""

    def __init__(self, context: Context, path: Path | None) -> None:
        self._context, self._schedule = context, context.timeline.schedule
        self._comm = context.comm
        self.identity = evolution_fingerprint(context.problem)
        self._duration = context.timeline.duration
        self._folder = Folder(path, self.identity) if path else None
        self._kept: list[Snapshot] = []
        self.notes: list[str] = []
        self._whole = True  # whether every snapshot so far has been kept

    def open(self, *, overwrite: bool, resume: bool) -> EvolutionProgress | Checkpoint | None:
        """Claim the folder, and return what there is to `resume`: an evolution, or the search for its start."""
        folder, problem, monitor = self._folder, self._context.problem, self._context.monitor
        self._require_storage(self._schedule.snapshots, SMALLEST_BYTES, 0)
        stored, self.notes = claim_and_read_checkpoint(
            folder, FILES_OF_EVOLUTION, self._context, overwrite=overwrite, resume=resume
        )
        if not folder:
            return None
        if self._comm.rank == 0:
            monitor.save = lambda at: folder.commit(
                {CHECKPOINT: encode_checkpoint(at, problem, self.identity)}, outdated=["evolution.json"]
            )
        if not stored:
            return None
        monitor.announce(f"resuming from {folder.path / CHECKPOINT}")
        return files.stored_progress(stored, problem) if "evolving" in stored.document else stored_checkpoint(stored)

    def _require_storage(self, count: int, each: int, shown: int) -> None:
        """Refuse `count` more snapshots that would not fit.

        `each` is the size of a state in bytes, and `shown` that of its file for ParaView.
        """
        if folder := self._folder:
            needed = count * (each + shown)
            free = on_root(self._comm, lambda: shutil.disk_usage(folder.nearest).free)
        else:
            needed = count * each
            free = int(self._context.machine.bytes_per_rank)
        if needed > free:
            raise InputError(
                f"evolution.snapshots: {count} more need about {needed / 1e9:.3g} GB, and {free / 1e9:.3g} GB of "
                f"{'the disk' if folder else 'memory'} are free. Ask for fewer."
            )

    def start_clock(self, progress: EvolutionProgress) -> None:
        """Begin to time the evolution itself. What came before counts as finding the ground state."""
        monitor = self._context.monitor
        monitor.watch(None)
        monitor.best, self._due, self._reported = math.inf, 0.0, 0.0
        monitor.announce("setting up the evolution", progress.statistics.time / self._duration)
        self._since = (progress.statistics.time, time.perf_counter())
        monitor.seconds = {"ground_state": time.perf_counter() - monitor.started}

    def add(self, progress: EvolutionProgress, snapshots: list[Snapshot]) -> None:
        """Keep the snapshots of an accepted interval, save a checkpoint if one is due, and report the progress."""
        statistics, monitor = progress.statistics, self._context.monitor
        first = progress.statistics.snapshots - len(snapshots)
        self._whole = False
        with monitor.timing("output"):
            for index, snapshot in enumerate(snapshots, first):
                size = snapshot.envelope.values.nbytes
                self._require_storage(self._schedule.snapshots - index, size, min(8 * size, files.SHOWN_BYTES))
                if self._folder:
                    commit_snapshot(snapshot, index, self._schedule.snapshots, self._folder, self._comm)
                else:
                    self._kept[index:] = [snapshot]
        self._whole, now = True, self._comm.bcast(time.perf_counter())
        if now >= self._due or statistics.time == 0:
            self.save(progress)
        if statistics.time == 0:
            self._since = (0.0, now)
        elif now > self._reported + REPORT_SECONDS:
            left = (now - self._since[1]) * (self._duration - statistics.time) / (statistics.time - self._since[0])
            error = "" if self._schedule.steps else f", error {statistics.error:.0e}"
            text = f"evolving: t = {statistics.time:.4g} of {self._duration:.4g}{error}, about {left:.0f} s left"
            monitor.announce(text, statistics.time / self._duration)
            self._reported = now

    def save(self, progress: EvolutionProgress) -> None:
        """Write the checkpoint and the tables so far, unless a snapshot that they would list is missing."""
        if (folder := self._folder) and progress.readings and self._whole:
            started = time.perf_counter()
            with self._context.monitor.timing("output"):
                record = self._record(progress, UNFINISHED)
                on_root(self._comm, partial(files.commit_evolution, record, folder, {}, progress))
            self._due = self._comm.bcast(next_save(started))

    def close(self, progress: EvolutionProgress, *, plot: bool) -> Evolution:
        """Return the record of the finished run, and write its files."""
        record = self._record(progress, progress.statistics.status)
        monitor = self._context.monitor
        if folder := self._folder:
            monitor.announce("writing the files and pictures" if plot else "writing the files")
            with monitor.timing("output"):
                pictures = make_files(self._comm, evolution_files(record)) if plot else {}
            record.seconds = self._seconds()
            on_root(self._comm, partial(files.commit_evolution, record, folder, pictures))
        return record

    def _seconds(self) -> dict[str, float]:
        monitor = self._context.monitor
        total = time.perf_counter() - monitor.started
        start = monitor.seconds["ground_state"]
        output = monitor.seconds.get("output", 0.0)
        return self._comm.bcast(
            {"ground_state": start, "evolve": total - start - output, "output": output, "total": total}
        )

    def _frozen_axis_warnings(self, progress: EvolutionProgress) -> list[str]:
        """Return a warning if the mean field has grown too large for an experiment's reduced dimension."""
        if not (units := self._context.problem.units):
            return []
        units = replace(units, frozen_spacing=self._context.timeline.frozen_spacing)
        return [f"during the evolution, {text}" for text in units.warnings(progress.statistics.mean_field)]

    def _record(self, progress: EvolutionProgress, status: str) -> Evolution:
        problem, statistics = self._context.problem, progress.statistics
        schedule, folder = self._schedule, self._folder
        basis = answer_basis(problem, progress.basis)
        times = np.linspace(0, self._duration, schedule.samples)[: len(progress.readings)]
        count = statistics.snapshots
        by_time = {one.key: [reading.observables[one.key] for reading in progress.readings] for one in OF_EVOLUTIONS}
        laboratory = _units(problem)
        return Evolution(
            format=NEWEST_FORMAT,
            converged=status == CONVERGED,
            status=status,
            message=_message(statistics, None if schedule.steps else schedule.accuracy, laboratory),
            warnings=progress.initial.warnings + statistics.warnings + self._frozen_axis_warnings(progress),
            state_error=None if schedule.steps else statistics.error,
            accurate_until=statistics.accurate_until,
            times=times.tolist(),
            energy=[reading.energy for reading in progress.readings],
            observables={key: None if values[-1] is None else values for key, values in by_time.items()},
            snapshot_times=snapshot_times(schedule.snapshots, self._duration)[:count].tolist(),
            basis=basis.name,
            points=list(basis.points) if basis.points else None,
            unknowns=basis.unknowns,
            steps=statistics.steps,
            ranks=self._comm.size,
            laboratory=laboratory,
            seconds=self._seconds(),
            details=EvolutionDetails(
                source=Source.of(problem, self.identity),
                problem_text=problem_text(problem),
                last=snapshot_of(progress.states[0], statistics.time, progress),
                snapshots=StoredSnapshots(folder.path.absolute(), count) if folder else self._kept[:count],
                profiles=np.array(progress.profiles),
                spans=np.array(progress.spans),
                comm=self._comm,
            ),
        )

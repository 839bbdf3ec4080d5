"""The writer keeps an evolution's folder up to date, and says how far the run has come."""

import math
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from socbec_dolfinx.bases.snapshot import Snapshot
from socbec_dolfinx.dynamics.checkpoint import stored_progress
from socbec_dolfinx.dynamics.files import commit_record, encode_evolution, encode_progress, record_files
from socbec_dolfinx.dynamics.forecast import seconds_left
from socbec_dolfinx.dynamics.progress import EvolutionProgress
from socbec_dolfinx.dynamics.result import FILES_OF_EVOLUTION, Evolution, commit_views
from socbec_dolfinx.dynamics.snapshot_store import SnapshotStore
from socbec_dolfinx.dynamics.summary import summarise
from socbec_dolfinx.dynamics.verdict import Verdict, percent
from socbec_dolfinx.ground_state.candidates import Checkpoint
from socbec_dolfinx.ground_state.checkpoint import CHECKPOINT, encode_checkpoint, stored_checkpoint
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.pipeline import claim_and_read_checkpoint
from socbec_dolfinx.parallel import on_root
from socbec_dolfinx.problem.units import time_in_words
from socbec_dolfinx.solvers.monitor import next_save
from socbec_dolfinx.storage.fingerprint import evolution_fingerprint
from socbec_dolfinx.storage.folder import Folder
from socbec_dolfinx.storage.snapshots import EVOLUTION

REPORT_SECONDS = 2.0  # between two lines of progress, which can then be read as they come
# The pictures and the files for ParaView take a few seconds. Before a pass that is no longer than this, they wait.
LONG_PASS_SECONDS = 15.0


class EvolutionWriter:
    """It writes an evolution to a folder, or without one keeps its snapshots in memory. Every rank makes each call."""

    def __init__(
        self, context: Context, path: Path | None, *, plot: bool, snapshots: SnapshotStore | None = None
    ) -> None:
        self._context, self._comm, self._monitor, self._plot = context, context.comm, context.monitor, plot
        self.identity = evolution_fingerprint(context.problem)
        self._duration = context.timeline.duration
        self.path = path
        self._folder = Folder(path, self.identity) if path else None
        self._snapshots = snapshots or SnapshotStore(context, self._folder)
        self.notes: list[str] = []
        self._whole = True  # whether every snapshot so far has been kept
        self._views: list[str] = []  # the pictures and the files for ParaView that show the finished pass
        self._due = self._reported = 0.0  # when the next checkpoint is due, and when the progress was last reported

    def open(self, *, overwrite: bool, resume: bool) -> EvolutionProgress | Checkpoint | None:
        """Claim the folder, and return what there is to `resume`: an evolution, or the search for its start."""
        folder, problem, monitor = self._folder, self._context.problem, self._monitor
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
        return stored_progress(stored, problem) if "evolving" in stored.document else stored_checkpoint(stored)

    def start_clock(self) -> None:
        """Begin to time the evolution itself. What came before counts as finding the ground state."""
        monitor = self._monitor
        monitor.watch(None)
        monitor.best = math.inf
        monitor.announce("setting up the evolution", 0)
        monitor.seconds = {"ground_state": time.perf_counter() - monitor.started}

    def add(self, progress: EvolutionProgress, snapshots: list[Snapshot]) -> None:
        """Keep the snapshots of an accepted interval, save a checkpoint if one is due, and report the progress."""
        run, self._whole = progress.current, False
        with self._monitor.timing("output"):
            if not run.is_check:
                self._snapshots.add(snapshots, run.snapshots - len(snapshots), staged=progress.finished is not None)
        self._whole = True
        now, left = self._comm.bcast((time.perf_counter(), seconds_left(progress, self._duration)))
        if now >= self._due or run.time == 0:
            self.save(progress)
        if left is not None and (run.time == 0 or now > self._reported + REPORT_SECONDS):
            self._monitor.announce(self._standing(progress, left), run.time / self._duration)
            self._reported = now
        if progress.estimate and left is not None and left > LONG_PASS_SECONDS:
            self.show(progress)

    def _standing(self, progress: EvolutionProgress, seconds: float) -> str:
        """Return a line of progress, for a pass that has so many `seconds` to go."""
        run, estimate = progress.current, progress.estimate
        left = f"{seconds:.0f} s" if seconds > 10 else f"{seconds:.1f} s"
        if run.time == 0:
            text = f"pass {run.number}, on {run.basis.description}, will take about {left}"
        else:
            now, end = (time_in_words(self._context.problem.units, t) for t in (run.time, self._duration))
            text = f"pass {run.number}: t = {now} of {end}, about {left} left"
        if not estimate:
            return text
        kept = ", and Ctrl-C keeps them" if self._folder else ""
        state = f"the state to {estimate.state_errors[-1]:.0e}"
        return f"the curves are good to {percent(estimate.observable_error)} and {state}{kept}. Now {text}"

    def publish(self, progress: EvolutionProgress) -> None:
        """Make the current pass, which has ended, the result."""
        if progress.finished and progress.finished is not progress.current:
            self._whole = False  # until the snapshots are all of one pass again, the last checkpoint stays
            with self._monitor.timing("output"):
                self._snapshots.publish(progress.current.snapshots)
        progress.finished, self._whole, self._views = progress.current, True, []

    def save(self, progress: EvolutionProgress) -> None:
        """Write the checkpoint and the tables so far, unless a snapshot that they would list is missing."""
        run, best = progress.current, progress.best
        if not ((folder := self._folder) and best.readings and self._whole):
            return
        started = time.perf_counter()
        with self._monitor.timing("output"):
            record = self._record(progress, Verdict())
            staged = run.snapshots if progress.finished and not run.is_check else 0
            kept = [*self._snapshots.names(best.snapshots, staged), *self._views]

            def commit() -> None:
                files = record_files(record) | {CHECKPOINT: encode_progress(record, progress)}
                files |= {EVOLUTION: encode_evolution(record)} if progress.estimate else {}
                folder.commit(files, outdated=folder.others(kept))

            on_root(self._comm, commit)
        self._due = self._comm.bcast(next_save(started))

    def show(self, progress: EvolutionProgress) -> None:
        """Write the pictures and the files for ParaView of a run that is to go on, if it has a whole result."""
        is_whole = progress.estimate or self._context.timeline.schedule.steps
        if (folder := self._folder) and is_whole and progress.best.readings and self._whole and not self._views:
            with self._monitor.timing("output"):
                self._views = commit_views(self._record(progress, Verdict()), folder, plot=self._plot)

    def close(self, progress: EvolutionProgress, verdict: Verdict) -> Evolution:
        """Return the record of the finished run, and write its files."""
        record = self._record(progress, verdict)
        if (folder := self._folder) and progress.current is not progress.finished:
            # A pass that had no room gives back what it has taken.
            kept = [*self._snapshots.names(progress.best.snapshots, 0), *FILES_OF_EVOLUTION]
            self._whole, progress.current = True, progress.best
            with self._monitor.timing("output"):
                on_root(self._comm, lambda: folder.commit({}, outdated=folder.others(kept)))
        return self.conclude(record)

    def conclude(self, record: Evolution, further: Sequence[str] = ()) -> Evolution:
        """Write a record's files in place of all but its snapshots and the `further` ones, and return it timed."""
        kept = [*self._snapshots.names(len(record.snapshot_times), 0), *further]
        if folder := self._folder:
            self._monitor.announce("writing the files and pictures" if self._plot else "writing the files")
            with self._monitor.timing("output"):
                kept += commit_views(record, folder, plot=self._plot)
        record.seconds = self._seconds()
        if folder:
            on_root(self._comm, partial(commit_record, record, folder, kept))
        return record

    def _seconds(self) -> dict[str, float]:
        total, parts = time.perf_counter() - self._monitor.started, self._monitor.seconds
        start, output = parts.get("ground_state", 0.0), parts.get("output", 0.0)
        return self._comm.bcast(
            {"ground_state": start, "evolve": total - start - output, "output": output, "total": total}
        )

    def _record(self, progress: EvolutionProgress, verdict: Verdict) -> Evolution:
        snapshots = self._snapshots.published(progress.best.snapshots)
        record = summarise(self._context, progress, verdict, self.identity, snapshots)
        record.seconds = self._seconds()
        return record


class RunWriter(EvolutionWriter):
    """It serves one of several runs, whose `label` it reports. To a folder it writes nothing but the snapshots."""

    def __init__(self, context: Context, folder: Folder | None, label: str) -> None:
        super().__init__(context, None, plot=False, snapshots=SnapshotStore(context, folder))
        self._label = label

    def _standing(self, progress: EvolutionProgress, seconds: float) -> str:
        return f"{self._label}: {super()._standing(progress, seconds)}"

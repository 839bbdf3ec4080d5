"""Progress goes to standard error: as a bar on a terminal, and in a log as a line for each event or long silence."""

import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from mpi4py import MPI

from socbec_dolfinx.problem.units import state_energy_in_words
from socbec_dolfinx.solvers.history import Step
from socbec_dolfinx.solvers.monitor import Monitor

LONGEST_SILENCE = 5.0  # seconds without a line in a log, after which a reader may think that the run hangs


class _SafeStderr:
    """This is standard error with its write errors ignored, since a closed pipe or terminal must not end the run."""

    def __init__(self) -> None:
        self._stream = sys.stderr

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> None:
        with suppress(OSError):
            self._stream.write(text)
            self._stream.flush()

    def flush(self) -> None:
        """Do nothing, since every write is flushed."""


class Progress:
    """This reports what a run is doing, as the lines of a log."""

    def __init__(self) -> None:
        self._started = self._written = time.monotonic()
        self._stream: Any = _SafeStderr()
        self._task, self._detail = "setting up", ""
        self._fraction: float | None = None
        self._monitor: Monitor | None = None
        self._step: Step | None = None
        self._stepping = False  # whether that step belongs to the present task

    def follow(self, monitor: Monitor, *, aloud: bool = True) -> None:
        """Report a monitor's steps and events. Unless `aloud`, its events are only details of the present task."""
        self._monitor = monitor
        monitor.listeners.append(self.event if aloud else self._note)
        monitor.callbacks.append(self._record_step)

    def turn_to(self, task: str, fraction: float | None = None) -> None:
        """Set the present task, silently. With a `fraction` it is one of several, and the last step is forgotten."""
        self._task, self._detail, self._fraction, self._stepping = task, "", fraction, False
        self._step = self._step if fraction is None else None

    def event(self, task: str, fraction: float | None = None) -> None:
        """Set the present task, and report it."""
        self.turn_to(task, fraction)
        self._write_status()

    def line(self, text: str) -> None:
        """Write a line of text, after the seconds since the start."""
        self._written = time.monotonic()
        self._stream.write(f"{self._written - self._started:7.1f} s  {text}\n")  # in one piece, since ranks share it

    def _note(self, detail: str, _: float | None) -> None:
        self._detail, self._stepping = detail, False

    def _record_step(self, step: Step) -> None:
        self._step, self._stepping = step, True

    def _write_status(self) -> None:
        self.line(self._status())

    def _status(self) -> str:
        step, best = self._step, self._monitor.best if self._monitor else math.inf
        parts = [": ".join(filter(None, (self._task, self._detail)))]
        if step:
            iteration = f"{step.method} step {step.iteration}, " if self._stepping else ""
            parts.append(f"{iteration}residual {step.residual:.1e}")
        if math.isfinite(best := min(best, step.energy) if step else best):
            parts.append(f"best {state_energy_in_words(self._monitor.units if self._monitor else None, best)}")
        return "; ".join(parts)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Keep reporting during the block, from a thread, since a compiler or a large product makes no steps."""
        ended = threading.Event()

        def heartbeat() -> None:
            while not ended.wait(max(self._written + LONGEST_SILENCE - time.monotonic(), 0)):
                if time.monotonic() >= self._written + LONGEST_SILENCE:
                    self._write_status()

        thread = threading.Thread(target=heartbeat, daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()


class _Bar(Progress):
    """This shows one live line, which leaves nothing behind. The bar pulses where the length of the work is unknown."""

    def __init__(self) -> None:
        from rich.console import Console

        super().__init__()
        self._console = Console(file=self._stream, highlight=False)

    def line(self, text: str) -> None:
        self._console.print(text, markup=False, soft_wrap=True)

    def _write_status(self) -> None:
        """Do nothing, since the bar shows the status."""

    @contextmanager
    def running(self) -> Iterator[None]:
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        def drawn() -> Table:
            row, fraction = Table.grid(padding=(0, 1)), self._fraction
            bar = ProgressBar(1, fraction or 0, width=20, pulse=fraction is None)
            width = max(self._console.width - 30, 10)
            status = Text(self._status())
            status.truncate(width, overflow="ellipsis")
            row.add_row(f"{time.monotonic() - self._started:5.0f} s", bar, status)
            return row

        with Live(console=self._console, get_renderable=drawn, transient=True, redirect_stdout=False):
            yield


@contextmanager
def progress_report(*, bar: bool = True) -> Iterator[Progress]:
    """Give a running report, which is a bar if standard error is a terminal. Only one rank may ask for a `bar`."""
    progress = _Bar() if bar and sys.stderr.isatty() else Progress()
    with progress.running():
        yield progress


@contextmanager
def monitored(comm: MPI.Comm, *, progress: bool) -> Iterator[Monitor]:
    """Give the monitor of a new run, whose steps rank 0 reports if `progress` is set."""
    monitor = Monitor(comm)
    if not progress or comm.rank:
        yield monitor
        return
    with progress_report() as report:
        report.follow(monitor)
        yield monitor

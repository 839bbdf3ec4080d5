"""The monitor does for all methods what is no numerics: history, progress, checkpoints and interruption."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from socbec_dolfinx.bases.space import State
from socbec_dolfinx.errors import Interrupted
from socbec_dolfinx.parallel import collectively
from socbec_dolfinx.problem.units import Units
from socbec_dolfinx.solvers.history import History, Step
from socbec_dolfinx.solvers.methods import Iterate
from socbec_dolfinx.solvers.sphere import Point

SHORTEST_INTERVAL = 2.0  # seconds between checkpoints; to lose less work is not worth a write
INTERVAL_PER_SAVE = 40  # times the last save's duration, which keeps checkpoints under 3 % of a run


def next_save(started: float) -> float:
    """Return the `perf_counter` time at which a checkpoint is due, after one that took from `started` until now."""
    now = time.perf_counter()
    return now + max(SHORTEST_INTERVAL, INTERVAL_PER_SAVE * (now - started))


class Monitor:
    """A monitor records the steps of one run, passes them on to callbacks, and saves and stops the run when asked."""

    def __init__(self, comm: MPI.Comm) -> None:
        self.comm, self.started = comm, time.perf_counter()
        self.callbacks: list[Callable[[Step], None]] = []
        self.listeners: list[Callable[[str, float | None], None]] = []
        self.best = math.inf  # the lowest energy so far
        self.units: Units | None = None  # those in which progress is reported
        self.save: Callable[[Any], None] | None = None  # writes a checkpoint, on rank 0 only
        self.signal = 0
        self.seconds: dict[str, float] = {}
        self.snapshot: Callable[[State, Point], Any] | None = None  # makes a checkpoint; the route sets it
        self._point: Point | None = None
        self._unsaved, self._due = False, self.started + SHORTEST_INTERVAL

    def announce(self, text: str, fraction: float | None = None) -> None:
        """Say what the run turns to, and which `fraction` of that kind of work is done, if that is known."""
        for listener in self.listeners:
            listener(text, fraction)

    def interrupt(self, signal: int) -> None:
        """Have the run save and stop at its next poll."""
        self.signal = signal

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        """Count the block's seconds under `name`, less those of the blocks inside it."""
        start = time.perf_counter() - sum(self.seconds.values())
        yield
        self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - sum(self.seconds.values()) - start

    def watch(self, point: Point | None) -> None:
        """Make this the state that the next checkpoint stores. With None, polls neither save nor stop."""
        self._point, self._unsaved = point, True

    def poll(self) -> None:
        """Save if it is time, and stop if a signal came. Every rank of the watched state's space calls it."""
        if self._point is None:
            return
        space = self._point.operator.space
        due = self.save is not None and (self.signal or time.perf_counter() > self._due)
        flags = [(self.signal, due)] if space.comm.size == 1 else space.comm.allgather((self.signal, due))
        signal, due_on_root = max(number for number, _ in flags), flags[0][1]
        if (signal or due_on_root) and self._unsaved and self.snapshot:
            start = time.perf_counter()
            # Not `Point.function`, which would keep the whole state on every rank for as long as the point lives.
            checkpoint = self.snapshot(space.function(self._point.u), self._point)
            with collectively(space.comm):
                if self.save:
                    self.save(checkpoint)
            self._unsaved, self._due = False, next_save(start)
        if signal:
            raise Interrupted(signal)

    def begin_stage(self, history: History, method: str, point: Point) -> None:
        """Append an empty stage of this method, on the point's space, to the history."""
        space = point.operator.space
        history.stages.append(
            {
                "method": method,
                "degree": space.degree,
                "unknowns": space.whole_unknowns,
                "iterations": 0,
                "seconds": 0.0,
            }
        )

    def continue_stage(self, history: History, method: str, point: Point) -> None:
        """Go on with the history's last stage if it is of this method on this space, or else begin one."""
        space = point.operator.space
        last = [(s["method"], s["degree"], s["unknowns"]) for s in history.stages[-1:]]
        if last != [(method, space.degree, space.whole_unknowns)]:
            self.begin_stage(history, method, point)

    def steps(self, history: History, point: Point, iterates: Iterator[Iterate], limit: int) -> Iterator[Point]:
        """Yield the points of the next `limit` iterates after `point`, and record them in the history's last stage."""
        stage = history.stages[-1]
        clock = time.perf_counter()
        self.watch(point)
        for _ in range(limit):
            self.poll()
            iterate = next(iterates)
            point, residual_norm = iterate.point, iterate.point.residual_norm
            now = time.perf_counter()
            stage["iterations"] += 1
            stage["seconds"], clock = stage["seconds"] + now - clock, now
            step = Step(
                len(history.stages),
                stage["method"],
                stage["iterations"],
                point.energy,
                point.eigenvalue,
                residual_norm,
                iterate.step,
                iterate.shift,
                now - self.started,
                stage["degree"],
                stage["unknowns"],
            )
            history.steps.append(step)
            self.watch(point)
            for callback in self.callbacks:
                callback(step)
            yield point

"""The ranks split into groups that work on separate problems, and that stop together when a signal comes."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

from mpi4py import MPI

from socbec_dolfinx.bases.machine import Machine
from socbec_dolfinx.errors import InputError, Interrupted
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.pipeline import make_context, with_stored_start
from socbec_dolfinx.parallel import release, stop_if_signalled, unbounded
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.runtime import deferring_signals
from socbec_dolfinx.solvers.monitor import Monitor
from socbec_dolfinx.solvers.progress import Progress, progress_report


@dataclass
class Group:
    """The group that this rank belongs to."""

    everyone: MPI.Comm  # the ranks of all groups
    comm: MPI.Comm  # those of this one
    machine: Machine  # its share
    progress: Progress | None  # on its first rank only
    monitor: Monitor  # of its present problem

    @property
    def number(self) -> int:
        """Its place among the groups, from 0."""
        return self.everyone.rank // self.comm.size

    @property
    def count(self) -> int:
        """The number of groups."""
        return self.everyone.size // self.comm.size

    def announce(self, task: str) -> None:
        """Report once what all groups turn to."""
        if self.progress and self.everyone.rank == 0:
            self.progress.turn_to(task)
            self.progress.line(task)

    def interrupt(self, signal: int) -> None:
        """Have the group stop within a step."""
        self.monitor.interrupt(signal)

    def context(self, problem: Problem, *, verify: bool) -> Context:
        """Return the context of the group's next problem, with a new monitor. Raise Interrupted after a signal."""
        monitor = Monitor(self.comm)
        before, self.monitor = self.monitor, monitor
        monitor.interrupt(before.signal or monitor.signal)
        stop_if_signalled(self.comm, monitor.signal)
        if self.progress:
            self.progress.follow(monitor, aloud=False)
        return with_stored_start(make_context(problem, monitor, self.machine, verify=verify))

    def together(self, work: Callable[[], None]) -> None:
        """Do each group's work, and raise Interrupted on all ranks if a signal has stopped any of them."""
        signal = 0
        try:
            work()
        except Interrupted as stop:
            signal = stop.signal
        stop_if_signalled(self.everyone, signal)

    def merged[T](self, own: dict[int, T]) -> dict[int, T]:
        """Return the entries of all groups, in the order of their keys. The ranks of all groups must call it."""
        parts = unbounded(self.everyone).allgather({} if self.comm.rank else own)
        entries = {index: entry for part in parts for index, entry in part.items()}
        return {index: entries[index] for index in sorted(entries)}


def require_group_size(comm: MPI.Comm, size: int) -> None:
    """Refuse a size into which the ranks cannot be split."""
    if not isinstance(size, int) or size < 1 or comm.size % size:
        raise InputError(f"the group size must divide the {comm.size} rank(s), and {size!r} does not.")


@contextmanager
def in_groups(comm: MPI.Comm, size: int, *, progress: bool, saving: bool) -> Iterator[Group]:
    """Split the ranks into groups of this size, and yield this rank's.

    If the work is `saving` its results, a signal stops it at its next step, and not at once.
    """
    require_group_size(comm, size)
    with ExitStack() as stack:
        own = comm.Split(comm.rank // size)
        stack.callback(own.Free)
        report = stack.enter_context(progress_report(bar=comm.rank == 0)) if progress and own.rank == 0 else None
        group = Group(comm, own, replace(Machine.of(comm), ranks=size), report, Monitor(own))
        if saving:
            stack.enter_context(deferring_signals(group.interrupt))
        yield group
        release(own)


@contextmanager
def groups_within(context: Context, size: int, *, saving: bool) -> Iterator[Group]:
    """Split the ranks of a computation that is under way, and yield this rank's group, which reports as that does."""
    if size == context.comm.size:
        yield Group(context.comm, context.comm, context.machine, None, context.monitor)
        return
    with in_groups(context.comm, size, progress=False, saving=saving) as group:
        group.monitor.listeners, group.monitor.units = context.monitor.listeners, context.monitor.units
        group.interrupt(context.monitor.signal or group.monitor.signal)
        yield group

"""`evolve` follows a gas from its start through real time, and writes checkpoints and files as it goes."""

from contextlib import ExitStack
from functools import partial
from os import PathLike
from pathlib import Path

from mpi4py import MPI

from socbec_dolfinx.dynamics.ensemble import Ensemble
from socbec_dolfinx.dynamics.ensemble_files import EnsembleFolder
from socbec_dolfinx.dynamics.field_scan import scanner
from socbec_dolfinx.dynamics.noisy_start import require_known_walls
from socbec_dolfinx.dynamics.progress import EvolutionProgress
from socbec_dolfinx.dynamics.result import Evolution
from socbec_dolfinx.dynamics.run import StartFinder, followed, planned
from socbec_dolfinx.dynamics.start import find_start
from socbec_dolfinx.dynamics.writer import EvolutionWriter
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state.candidates import Checkpoint
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.pipeline import as_problem, make_context, with_stored_start
from socbec_dolfinx.parallel import computing, on_root
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.problem.units import time_in_words
from socbec_dolfinx.runtime import deferring_signals
from socbec_dolfinx.solvers.progress import monitored
from socbec_dolfinx.sweeps.groups import groups_within, require_group_size

# The duration times the model's energy scale. An experiment of ten seconds in a 1 kHz trap has 1e5, and each unit
# takes at least a step or so.
LONGEST_PHASE = 1e7


def evolve(
    problem: Problem | str | PathLike[str],
    *,
    comm: MPI.Comm | None = None,
    group_size: int = 1,
    verify: bool = True,
    progress: bool = False,
    output: str | PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    plot: bool = True,
) -> Evolution:
    """Follow the `evolution` of a problem or a problem file. Every rank of `comm` calls it.

    The keywords are those of `solve`, and `verify` is for the ground state. Several `runs` are shared out among groups
    of `group_size` ranks. Without an `output` folder the snapshots stay in memory. A run that loses its accuracy or
    collapses still returns: look at `converged`.
    """
    comm = comm or MPI.COMM_WORLD
    with computing(comm), monitored(comm, progress=progress) as monitor, ExitStack() as stack:
        context = with_stored_start(make_context(as_problem(problem, comm), monitor, verify=verify))
        require_feasible_duration(context)
        require_group_size(comm, group_size)
        writer = EvolutionWriter(context, None if output is None else Path(output), plot=plot)
        resumed = writer.open(overwrite=overwrite, resume=resume)
        if output is not None:
            stack.enter_context(deferring_signals(monitor.interrupt))
        return evolution_of(context, writer, resumed, resume=resume, group_size=group_size)


def evolution_of(
    context: Context,
    writer: EvolutionWriter,
    resumed: EvolutionProgress | Checkpoint | None = None,
    start: StartFinder = find_start,
    *,
    resume: bool = False,
    group_size: int | None = None,
) -> Evolution:
    """Follow the evolution of a context's problem, from where it is `resumed` or else from what `start` returns.

    Several runs go to groups of `group_size` ranks, or else all to one group. They may `resume` from their own files.
    """
    require_known_walls(context)
    scan, comm = scanner(context.problem, context.stored_start), context.comm
    if isinstance(resumed, EvolutionProgress):
        writer.start_clock()
        return followed(context, writer, resumed, scan)
    has_runs = context.timeline.schedule.runs > 1
    folder = EnsembleFolder(writer.path, writer.identity, context.problem) if has_runs and writer.path else None
    if initial := on_root(comm, folder.start) if folder and resume else None:
        writer.start_clock()
    else:
        initial, failure = start(context, writer.identity, resumed)
        initial.warnings += writer.notes
        writer.start_clock()
        reached = EvolutionProgress(initial, failure) if failure else planned(context, initial, scan)
        if failure or not has_runs:
            return followed(context, writer, reached, scan)
        if folder:
            on_root(comm, partial(folder.begin, initial))
    with groups_within(context, group_size or comm.size, saving=folder is not None) as group:
        return Ensemble(context, group, initial, scan, folder).run(writer)


def require_feasible_duration(context: Context) -> None:
    """Refuse, before any work, a run that no number of steps within reach would finish."""
    duration, longest = context.timeline.duration, LONGEST_PHASE / context.scales.energy
    if duration > longest:
        asked, limit = (time_in_words(context.problem.units, t, ".3g") for t in (duration, longest))
        raise InputError(
            f"evolution.duration: it is {asked}, and the limit for this model is {limit}, which is {LONGEST_PHASE:g} "
            "of its own units of time. Check the number."
        )

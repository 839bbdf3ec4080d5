"""`evolve` follows a gas from its start through real time, and writes checkpoints and files as it goes."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path

from mpi4py import MPI

from socbec_dolfinx.dynamics.field_scan import scanner
from socbec_dolfinx.dynamics.first_pass import first_pass
from socbec_dolfinx.dynamics.passes import Passes
from socbec_dolfinx.dynamics.policy import PASSES
from socbec_dolfinx.dynamics.progress import EvolutionProgress, InitialCondition, Pass
from socbec_dolfinx.dynamics.result import Evolution
from socbec_dolfinx.dynamics.start import find_start
from socbec_dolfinx.dynamics.verdict import verdict_of
from socbec_dolfinx.dynamics.writer import EvolutionWriter
from socbec_dolfinx.errors import InputError, Interrupted, SocbecError
from socbec_dolfinx.ground_state.candidates import Checkpoint
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.pipeline import as_problem, make_context, with_stored_start
from socbec_dolfinx.parallel import computing
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.problem.units import time_in_words
from socbec_dolfinx.runtime import deferring_signals
from socbec_dolfinx.solvers.progress import monitored

# The duration times the model's energy scale. An experiment of ten seconds in a 1 kHz trap has 1e5, and each unit
# takes at least a step or so.
LONGEST_PHASE = 1e7


def evolve(
    problem: Problem | str | PathLike[str],
    *,
    comm: MPI.Comm | None = None,
    verify: bool = True,
    progress: bool = False,
    output: str | PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    plot: bool = True,
) -> Evolution:
    """Follow the `evolution` of a problem or a problem file. Every rank of `comm` calls it.

    The keywords are those of `solve`, and `verify` is for the ground state. Without an `output` folder the snapshots
    stay in memory. A run that loses its accuracy or collapses still returns: look at `converged`.
    """
    comm = comm or MPI.COMM_WORLD
    with computing(comm), monitored(comm, progress=progress) as monitor, ExitStack() as stack:
        context = with_stored_start(make_context(as_problem(problem, comm), monitor, verify=verify))
        require_feasible_duration(context)
        writer = EvolutionWriter(context, None if output is None else Path(output), plot=plot)
        resumed = writer.open(overwrite=overwrite, resume=resume)
        if output is not None:
            stack.enter_context(deferring_signals(monitor.interrupt))
        return evolution_of(context, writer, resumed)


def evolution_of(
    context: Context,
    writer: EvolutionWriter,
    resumed: EvolutionProgress | Checkpoint | None = None,
    start: Callable[[Context, str, Checkpoint | None], tuple[InitialCondition, Pass | None]] = find_start,
) -> Evolution:
    """Follow the evolution of a context's problem, from where it is `resumed` or else from what `start` returns."""
    scan = scanner(context.problem, context.stored_start)
    if isinstance(resumed, EvolutionProgress):
        reached = resumed
        writer.start_clock()
    else:
        initial, failure = start(context, writer.identity, resumed)
        initial.warnings += writer.notes
        writer.start_clock()
        reached = EvolutionProgress(initial, failure or first_pass(context, initial, scan))
    kept_states = 0 if context.timeline.schedule.steps else 2 * PASSES.comparisons[context.problem.domain.dimension]
    evolving = replace(context, verify=False, evolving=True, kept_states=kept_states)
    if not reached.finished and context.problem.accuracy is None:
        evolving.require(reached.current.basis)
    elif not reached.finished and (obstacle := evolving.obstacle(reached.current.basis)):
        raise InputError(f"evolution: not even its first pass fits, since {obstacle}.")
    try:
        stop = Passes(evolving, reached, scan, writer).run()
        if (fault := context.timeline.fault) and not reached.best.ended:
            raise fault.error
    except (Interrupted, SocbecError):
        writer.save(reached)
        writer.show(reached)
        raise
    return writer.close(reached, verdict_of(context.problem, reached, stop))


def require_feasible_duration(context: Context) -> None:
    """Refuse, before any work, a run that no number of steps within reach would finish."""
    duration, longest = context.timeline.duration, LONGEST_PHASE / context.scales.energy
    if duration > longest:
        asked, limit = (time_in_words(context.problem.units, t, ".3g") for t in (duration, longest))
        raise InputError(
            f"evolution.duration: it is {asked}, and the limit for this model is {limit}, which is {LONGEST_PHASE:g} "
            "of its own units of time. Check the number."
        )

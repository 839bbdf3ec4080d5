"""A run follows one start through its passes. An evolution is one run, or with noise the mean of several."""

from collections.abc import Callable
from dataclasses import replace

from socbec_dolfinx.dynamics.disturbance import warnings_of_instability
from socbec_dolfinx.dynamics.field_scan import Scan
from socbec_dolfinx.dynamics.first_pass import first_pass
from socbec_dolfinx.dynamics.noisy_start import add_noise
from socbec_dolfinx.dynamics.passes import Passes
from socbec_dolfinx.dynamics.policy import PASSES
from socbec_dolfinx.dynamics.progress import EvolutionProgress, InitialCondition, Pass
from socbec_dolfinx.dynamics.result import Evolution
from socbec_dolfinx.dynamics.verdict import verdict_of
from socbec_dolfinx.dynamics.writer import EvolutionWriter
from socbec_dolfinx.errors import InputError, Interrupted, SocbecError
from socbec_dolfinx.ground_state.candidates import Checkpoint
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.solvers.status import CONVERGED

# Like `find_start`, it takes a context, its problem's fingerprint and the checkpoint of a search.
type StartFinder = Callable[[Context, str, Checkpoint | None], tuple[InitialCondition, Pass | None]]


def for_passes(context: Context) -> Context:
    """Return the context in which the passes run, whose spaces must hold time steps and the states to be compared."""
    kept_states = 0 if context.timeline.schedule.steps else 2 * PASSES.comparisons[context.problem.domain.dimension]
    return replace(context, verify=False, evolving=True, kept_states=kept_states)


def planned(context: Context, initial: InitialCondition, scan: Scan) -> EvolutionProgress:
    """Return a run that is about to begin its first pass. The start gets its noise, if the problem has any."""
    run = first_pass(context, initial, scan)
    if context.timeline.noise:
        add_noise(for_passes(context), initial, run)
    return EvolutionProgress(initial, run)


def followed(context: Context, writer: EvolutionWriter, reached: EvolutionProgress, scan: Scan) -> Evolution:
    """Take a run from what it has `reached` to the end of its last pass, and return its record."""
    evolving = for_passes(context)
    if not reached.finished and context.problem.accuracy is None:
        evolving.require(reached.current.basis)
    elif not reached.finished and (obstacle := evolving.obstacle(reached.current.basis)):
        raise InputError(f"evolution: not even its first pass fits, since {obstacle}.")
    try:
        stop = Passes(evolving, reached, scan, writer).run()
        if (fault := context.timeline.fault) and not reached.best.ended:
            raise fault.error
        verdict = verdict_of(context.problem, reached, stop)
        if verdict.status == CONVERGED and not reached.initial.noise:
            reached.best.warnings += warnings_of_instability(evolving, reached, scan)
    except (Interrupted, SocbecError):
        writer.save(reached)
        writer.show(reached)
        raise
    return writer.close(reached, verdict)

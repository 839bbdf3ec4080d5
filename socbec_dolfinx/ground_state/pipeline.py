"""Ground states, sweeps, spectra and evolutions share these steps from a problem to its context and ground state."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

from mpi4py import MPI

from socbec_dolfinx.bases.machine import Machine
from socbec_dolfinx.bases.scales import estimate_scales
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state.automatic import automatic_route
from socbec_dolfinx.ground_state.candidates import Candidate, Checkpoint
from socbec_dolfinx.ground_state.checkpoint import own_checkpoint
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.result import Result, load_state
from socbec_dolfinx.ground_state.stages import run_stages
from socbec_dolfinx.ground_state.stationary.neighbourhood import departure_warnings
from socbec_dolfinx.ground_state.summary import summarise
from socbec_dolfinx.ground_state.uniform.route import uniform_result
from socbec_dolfinx.parallel import collectively, on_root
from socbec_dolfinx.problem.domain import Uniform
from socbec_dolfinx.problem.files.reader import read_problem
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.problem.revisions import misreading
from socbec_dolfinx.problem.units import in_typed_units
from socbec_dolfinx.solvers.monitor import Monitor
from socbec_dolfinx.solvers.status import CONVERGED
from socbec_dolfinx.storage.folder import Folder
from socbec_dolfinx.storage.hdf5 import Stored


def ground_state(
    context: Context, identity: str, resumed: Checkpoint | None = None, notes: Sequence[str] = ()
) -> tuple[Result, list[Candidate]]:
    """Return the ground state, and the search's minima, from which a sweep's next point starts. Every rank calls it.

    `identity` is the problem's fingerprint, and the `notes` join the result's warnings. With a stationary target, the
    state is the one next to the start, and there are no minima.
    """
    monitor, minima = context.monitor, []
    if isinstance(context.problem.domain, Uniform):
        result = uniform_result(context, identity, list(notes))
    else:
        outcome = run_stages(context, resumed) if context.problem.stages else automatic_route(context, resumed)
        monitor.watch(None)
        monitor.announce("summing up the result")
        with monitor.timing("output"):
            departure = departure_warnings(context, outcome.point) if outcome.status == CONVERGED else []
            result = summarise(context.problem, outcome, identity, [*notes, *departure])
        minima = outcome.search_minima
    total, parts = time.perf_counter() - monitor.started, monitor.seconds
    seconds = {name: parts.get(name, 0.0) for name in ("setup", "solve", "verify", "output")}
    seconds |= {"solve": total - sum(parts.values()), "total": total}
    # The ranks' clocks differ, and their results must not.
    result.seconds, result.stages, result.details.steps = context.comm.bcast((seconds, result.stages, result.history))
    return result, minima


def as_problem(problem: Problem | str | PathLike[str], comm: MPI.Comm) -> Problem:
    """Return the problem, read from its file if it is a path. Every rank calls it."""
    with collectively(comm):
        if isinstance(problem, str | PathLike):
            problem = read_problem(Path(problem))
        elif not isinstance(problem, Problem):
            raise InputError(f"expected a Problem or the path of a problem file, not a {type(problem).__name__}.")
    return problem


def make_context(problem: Problem, monitor: Monitor, machine: Machine | None = None, *, verify: bool) -> Context:
    """Estimate the problem's scales, and return its context. A sweep gives the `machine`, which its groups share."""
    monitor.units = problem.units
    with monitor.timing("setup"):
        with collectively(monitor.comm), in_typed_units(problem.units):
            scales = estimate_scales(problem.model, problem.domain)
        return Context(problem, scales, machine or Machine.of(monitor.comm), monitor, verify)


def claim_and_read_checkpoint(
    folder: Folder | None, names: Sequence[str], context: Context, *, overwrite: bool, resume: bool
) -> tuple[Stored | None, list[str]]:
    """Claim a run's folder for these files. Return the checkpoint to `resume` from, or a warning that there is none."""
    monitor = context.monitor
    if folder is None:
        if resume:
            raise InputError("resume needs the output folder that holds the checkpoint.")
        return None, []
    stored = on_root(monitor.comm, partial(own_checkpoint, folder)) if resume else None
    on_root(monitor.comm, partial(folder.claim, names, overwrite=overwrite or bool(stored)))
    if resume and not stored:
        return None, [f"there is no checkpoint in {folder.path}, so the run started afresh"]
    if stored:
        revision, evolving = stored.document.get("revision", 0), "evolving" in stored.document
        if cause := misreading(context.problem, revision, evolving=evolving):
            return None, [f"the run started afresh, and not from the checkpoint in {folder.path}: {cause}"]
    return stored, []


def with_stored_start(context: Context) -> Context:
    """Return the context with the state of `initial.file`, if the problem names one. Every rank calls it."""
    problem = context.problem
    if problem.initial is None or problem.initial.file is None:
        return context
    with collectively(context.comm):
        state = load_state(problem.initial.file).whole()
    if state.grid.dimension != problem.domain.dimension:
        raise InputError(
            f"initial.file: {problem.initial.file} holds a state in {state.grid.dimension}D, "
            f"and this problem is in {problem.domain.dimension}D."
        )
    if (count := state.values.shape[-1]) != problem.model.components:
        raise InputError(
            f"initial.file: {problem.initial.file} holds {count} component(s), "
            f"and this gas has {problem.model.components}."
        )
    return replace(context, stored_start=state)

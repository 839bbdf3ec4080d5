"""From a problem to its ground state, as every computation goes: problem → scales → route → verdict → result."""

import time
from dataclasses import replace
from os import PathLike
from pathlib import Path

from mpi4py import MPI

from socbec_dolfinx.computations.records import Result, load
from socbec_dolfinx.computations.summary import summarise
from socbec_dolfinx.discretization.limits import Machine
from socbec_dolfinx.discretization.scales import estimate_scales
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.parallel import collectively
from socbec_dolfinx.problem.files.reader import read_problem
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.routes.automatic import automatic_route
from socbec_dolfinx.routes.context import Context
from socbec_dolfinx.routes.monitor import Monitor
from socbec_dolfinx.routes.records import Checkpoint, Outcome
from socbec_dolfinx.routes.stages import run_stages


def as_problem(problem: Problem | str | PathLike[str], comm: MPI.Comm) -> Problem:
    with collectively(comm):
        if isinstance(problem, str | PathLike):
            problem = read_problem(Path(problem))
        elif not isinstance(problem, Problem):
            raise InputError(f"expected a Problem or the path of a problem file, not a {type(problem).__name__}.")
    return problem


def prepared(problem: Problem, monitor: Monitor, machine: Machine | None = None, *, verify: bool) -> Context:
    """A sweep gives the `machine`, which its groups share."""
    with monitor.timing("setup"):
        with collectively(monitor.comm):
            scales = estimate_scales(problem.model, problem.domain)
        return Context(problem, scales, machine or Machine.of(monitor.comm), monitor, verify)


def run_route(context: Context, resumed: Checkpoint | None) -> Outcome:
    return (run_stages if context.problem.stages else automatic_route)(context, resumed)


def concluded(context: Context, outcome: Outcome, identity: str, notes: list[str]) -> Result:
    monitor = context.monitor
    monitor.watch(None)
    monitor.announce("summing up the result")
    with monitor.timing("output"):
        result = summarise(context.problem, outcome, identity, notes)
    total, parts = time.perf_counter() - monitor.started, monitor.seconds
    seconds = {name: parts.get(name, 0.0) for name in ("setup", "solve", "verify", "output")}
    seconds |= {"solve": total - sum(parts.values()), "total": total}
    # The ranks' clocks differ, and their results must not.
    result.seconds, result.stages, result._history = context.comm.bcast((seconds, result.stages, result.history))
    return result


def with_stored_start(context: Context) -> Context:
    problem = context.problem
    if problem.initial is None or problem.initial.file is None:
        return context
    with collectively(context.comm):
        state = load(problem.initial.file)._field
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

"""The search on a cheap space. The ranks share out the starts, so any number of them finds the same minima."""

import math
from collections.abc import Callable
from dataclasses import replace

from mpi4py import MPI

from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.discretization.resolution import Resolution
from socbec_dolfinx.errors import Interrupted
from socbec_dolfinx.routes.context import Context
from socbec_dolfinx.routes.descent import descend, descend_to_minimum
from socbec_dolfinx.routes.records import COLLAPSE, CONVERGED, Candidate, Checkpoint, Trail
from socbec_dolfinx.routes.starts import start, start_names
from socbec_dolfinx.solvers.sphere import Point

# Relative to the model's energy, or to its root for the residual.
SEARCH_TOLERANCE = 1e-6
SAME_ENERGY = 2e-7
UNFINISHED = "unfinished"


def distinct(candidates: list[Candidate], unit: float) -> list[Candidate]:
    """One candidate for each energy on each space, the lowest first; collapsed ones come last."""
    kept: list[Candidate] = []
    for candidate in candidates:
        for index, other in enumerate(kept):
            alike = (other.status, other.unknowns) == (candidate.status, candidate.unknowns)
            if alike and abs(other.energy - candidate.energy) < SAME_ENERGY * unit:
                # Rounding must not choose between mirror images, or the ranks would.
                lower = candidate if candidate.energy < other.energy - 1e-3 * SAME_ENERGY * unit else other
                kept[index] = replace(lower, count=other.count + candidate.count)
                break
        else:
            kept.append(candidate)
    return sorted(kept, key=lambda candidate: (candidate.status == COLLAPSE, candidate.energy))


def search(context: Context, resolution: Resolution, resumed: list[Candidate]) -> list[Candidate]:
    """The distinct minima that the starts lead to. `resumed` holds the first starts, as far as they got."""
    monitor, names = context.monitor, start_names(context)
    operator = context.operator(resolution, MPI.COMM_SELF)
    space, unit = operator.space, context.scales.energy
    tolerance = max(SEARCH_TOLERANCE * math.sqrt(unit), context.problem.solver.tolerance)
    found: list[Candidate] = []

    def candidate(state: Field, point: Point, trail: Trail, status: str) -> Candidate:
        return Candidate(state, trail, point.energy, space.unknowns, status)

    def from_start(index: int) -> Candidate:
        if index < len(resumed):
            if resumed[index].status != UNFINISHED:
                return resumed[index]
            point, trail = Point.through(operator, space.transfer(resumed[index].state)), resumed[index].trail
        else:
            point = start(context, operator, names[index], index)
            trail = Trail(names[index], point.energy)
        # Rank 0, which saves, always works on the start that follows those found.
        monitor.snapshot = lambda state, at: Checkpoint({}, [*found, candidate(state, at, trail, UNFINISHED)])
        point, status = descend(context, point, trail, tolerance)
        modes = context.neighbours[index].modes if index < len(context.neighbours) else []
        return replace(candidate(space.field(point.u), point, trail, status), modes=modes)

    def verified(old: Candidate) -> Candidate:
        if old.status != CONVERGED:
            return old
        point = Point.through(operator, space.transfer(old.state))
        trail = Trail(old.trail.start, old.trail.initial_energy, list(old.trail.stages), list(old.trail.steps))
        guesses = [space.transfer(mode) for mode in old.modes]
        point, status, modes = descend_to_minimum(
            context, point, trail, tolerance, guesses, 10 * SAME_ENERGY * unit, preliminary=True
        )
        new = candidate(space.field(point.u), point, trail, status)
        return replace(new, count=old.count, modes=[space.field(v) for v in modes.vectors] if modes else [])

    _in_rounds(context, range(len(names)), from_start, found)
    minima = distinct(found, unit)
    if context.verify:
        monitor.snapshot = lambda *_: Checkpoint({}, found)
        minima = distinct(_in_rounds(context, minima, verified, []), unit)
    monitor.watch(None)
    return minima


def _in_rounds[T](
    context: Context, jobs: range | list[T], work: Callable[..., Candidate], done: list[Candidate]
) -> list[Candidate]:
    """Each rank takes one job of a round; `done` grows alike on all of them."""
    comm, monitor = context.comm, context.monitor
    for first in range(0, len(jobs), comm.size):
        try:
            mine = [work(job) for job in jobs[first + comm.rank :][:1]]
        except Interrupted:
            mine = []
        results = comm.allgather((monitor.signal, mine))
        if signal := max(number for number, _ in results):
            monitor.signal = signal
            if comm.rank == 0:
                monitor.poll()  # saves, unless rank 0 has just done so
            raise Interrupted(signal)
        done += [candidate for _, part in results for candidate in part]
    return done

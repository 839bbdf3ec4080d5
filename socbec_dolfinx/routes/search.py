"""The search on a cheap space. The ranks share out the starts, so any number of them finds the same minima."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from mpi4py import MPI

from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.discretization.resolution import Resolution
from socbec_dolfinx.errors import Interrupted
from socbec_dolfinx.operators.matrix_free import Operator
from socbec_dolfinx.parallel import collectively
from socbec_dolfinx.routes.context import Context
from socbec_dolfinx.routes.descent import descend, descend_to_minimum
from socbec_dolfinx.routes.records import COLLAPSE, CONVERGED, Candidate, Checkpoint, Trail
from socbec_dolfinx.routes.starts import start, start_names
from socbec_dolfinx.solvers.sphere import Point

# Relative to the model's energy, or to its root for the residual.
SEARCH_TOLERANCE = 1e-6
SAME_ENERGY = 2e-7
UNFINISHED = "unfinished"
WORTH_SHARING = 10_000  # unknowns; on fewer, the ranks of an eigen-solve mostly wait for each other


def search_tolerance(context: Context) -> float:
    return max(SEARCH_TOLERANCE * math.sqrt(context.scales.energy), context.problem.solver.tolerance)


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
    comm, monitor, names = context.comm, context.monitor, start_names(context)
    operator = context.operator(resolution, MPI.COMM_SELF)
    space, unit, tolerance = operator.space, context.scales.energy, search_tolerance(context)
    found: list[Candidate] = []

    def candidate(state: Field, point: Point, trail: Trail, status: str) -> Candidate:
        return Candidate(state, trail, point.energy, space.unknowns, status)

    def from_start(index: int) -> Candidate:
        if index < len(resumed):
            if resumed[index].status != UNFINISHED:
                return resumed[index]
            point, trail = Point.of_field(operator, resumed[index].state), resumed[index].trail
        else:
            point = start(context, operator, names[index], index)
            trail = Trail(names[index], point.energy)
        # Rank 0, which saves, always works on the start that follows those found.
        monitor.snapshot = lambda state, at: Checkpoint({}, [*found, candidate(state, at, trail, UNFINISHED)])
        point, status = descend(context, point, trail, tolerance)
        modes = context.neighbours[index].modes if index < len(context.neighbours) else []
        return replace(candidate(point.field, point, trail, status), modes=modes)

    for finished in _in_rounds(context, from_start, len(names)):
        found += finished
    minima = distinct(found, unit)
    if context.verify:
        monitor.snapshot = lambda *_: Checkpoint({}, found)
        if comm.size > 1 and space.unknowns > WORTH_SHARING:
            shared = context.operator(resolution)
            verified = [_verified(context, shared, old, tolerance) for old in minima]
        else:
            rounds = _in_rounds(context, lambda k: _verified(context, operator, minima[k], tolerance), len(minima))
            verified = [new for finished in rounds for new in finished]
        minima = distinct(verified, unit)
    monitor.watch(None)
    return minima


def _in_rounds(context: Context, work: Callable[[int], Candidate], count: int) -> Iterator[list[Candidate]]:
    """In a round each rank works on a task of its own, if one is left; then all have the results, or all stop."""
    comm, monitor = context.comm, context.monitor
    for first in range(0, count, comm.size):
        mine = []
        with collectively(comm), suppress(Interrupted):
            mine = [work(first + comm.rank)] if first + comm.rank < count else []
        results = comm.allgather((monitor.signal, mine)) if comm.size > 1 else [(monitor.signal, mine)]
        if signal := max(number for number, _ in results):
            monitor.signal = signal
            if comm.rank == 0:
                monitor.poll()  # saves, unless rank 0 has just done so
            raise Interrupted(signal)
        monitor.watch(None)
        yield [candidate for _, part in results for candidate in part]


def _verified(context: Context, operator: Operator, old: Candidate, tolerance: float) -> Candidate:
    """The minimum at or below a stationary state, with its Hessian's lowest modes."""
    if old.status != CONVERGED:
        return old
    space, zero = operator.space, 10 * SAME_ENERGY * context.scales.energy
    point, guesses = Point.of_field(operator, old.state), [space.transfer(mode) for mode in old.modes]
    trail = replace(old.trail, stages=list(old.trail.stages), steps=list(old.trail.steps))
    point, status, found = descend_to_minimum(context, point, trail, tolerance, guesses, zero, preliminary=True)
    modes = [space.field(v) for v in found.vectors] if found else []
    return Candidate(point.field, trail, point.energy, space.unknowns, status, old.count, modes)

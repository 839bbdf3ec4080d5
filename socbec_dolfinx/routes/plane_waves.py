"""The automatic route on plane waves, and when it hands over to elements."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.analysis.hessian import zero_gap
from socbec_dolfinx.analysis.walls import keeps_off, leaning_energy
from socbec_dolfinx.discretization.plane_waves.resolution import WaveResolution, first_waves
from socbec_dolfinx.discretization.plane_waves.waves import Waves
from socbec_dolfinx.discretization.resolution import search_error
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.parallel import collectively
from socbec_dolfinx.problem.domain import Box
from socbec_dolfinx.problem.problem import DEFAULT_ACCURACY
from socbec_dolfinx.problem.settings import ELEMENTS, PLANE_WAVES
from socbec_dolfinx.routes.context import Context
from socbec_dolfinx.routes.descent import approach
from socbec_dolfinx.routes.holding import held, with_walls
from socbec_dolfinx.routes.ladder import Ladder
from socbec_dolfinx.routes.records import COLLAPSE, CONVERGED, INACCURATE, Checkpoint, Outcome, Position, Trail
from socbec_dolfinx.routes.refinement import RESTARTS, ROUNDING, judged
from socbec_dolfinx.routes.starts import pilot_start
from socbec_dolfinx.routes.truncation import Truncation, truncations
from socbec_dolfinx.solvers.sphere import Point

# Shares of the accuracy.
GRID_SHARE, GRID_AIM = 0.7, 0.5  # allowed to the grid, and aimed at, since a miss costs a whole round
HOLDING_SHARE = 0.2  # for the move to elements
WALL_SHARE = 0.3

# Of the model's energy. A grid pins vortices and solitons by about its error, which makes false minima that are
# slow to leave. In 3D they are rare, and each halving of the error costs the most.
SEARCH_ERROR = {1: 1e-6, 2: 1e-5, 3: 2e-4}
PILOT_STEPS = 25
MIDDLE_GAIN = 30.0  # the grid on which rivals are sorted out has an error this many times below the search's
SLOWEST_RATE, SLOW_ROUNDS = 3.0, 2  # an error that falls no faster than h³, so many times, is that of a jump or a kink
ALIASED = 1e-5  # of the model's energy: a fixed grid with a larger error is worth a warning
SLOW = "the weight of the short waves falls slowly, as it does at a jump or a kink"


def suits_plane_waves(context: Context) -> bool:
    """Whether they are asked for, or worth a try: the state decides later whether they stay."""
    problem, asked = context.problem, context.problem.discretization
    if problem.basis == PLANE_WAVES and not keeps_off(context.wall_heights, context.scales):
        raise InputError(
            f"discretization.{'points' if asked.points else 'basis'}: plane waves need a gas that keeps off the walls, "
            "and nothing holds this one back from them. Enlarge the box, or use elements."
        )
    if problem.basis is not None:
        return problem.basis != ELEMENTS
    return isinstance(problem.domain, Box) and keeps_off(context.wall_heights, context.scales)


def on_plane_waves(context: Context, resumed: Checkpoint | None) -> Outcome | Checkpoint:
    """The outcome, or where elements are to take up the search."""
    if resumed is None:
        try:
            resumed = Checkpoint(Position(points=_search_grid(context).counts), [])
        except _HandOver as reason:
            context.monitor.announce(f"elements take over, since {reason}")
            return Checkpoint(Position(), [])
    ladder = Ladder.from_search(context, _grid(context, resumed.position.points), resumed)
    try:
        accuracy = context.problem.accuracy
        return _on_fixed_grid(ladder) if accuracy is None else _to_accuracy(ladder, accuracy)
    except _HandOver as reason:
        context.monitor.announce(f"elements take over, since {reason}")
        context.monitor.watch(None)
        if reason.error > _search_error(context):  # the grid has not even ranked the minima
            return Checkpoint(Position(), [])
        minima = [replace(c, unknowns=0, listed=False, error=None) for c in ladder.candidates if c.status == CONVERGED]
        return Checkpoint(Position(starts=ladder.position.starts, unsure=ladder.position.unsure), minima)


class _HandOver(Exception):
    """Plane waves cannot reach the accuracy. `error` is how far they got."""

    def __init__(self, reason: str, error: float = np.inf) -> None:
        super().__init__(reason)
        self.error = error


def _stopped(context: Context, reason: str, error: float = np.inf) -> str:
    """Hand over to elements, unless plane waves were asked for. Then this is why they fall short."""
    if context.problem.basis != PLANE_WAVES:
        raise _HandOver(reason, error)
    return reason


def _grid(context: Context, counts: tuple[int, ...] | None) -> WaveResolution:
    assert counts is not None
    return WaveResolution(context.problem.domain.bounds, counts)


@dataclass
class _Pace:
    """Counts the refinements that gained too little. Smooth fields do too, until they are resolved at all."""

    patience: int  # unknowns; a grid with fewer is cheaper than the first space of elements
    slow: int = 0
    error: float = np.inf
    growth: float = 1.0

    def stalls(self, found: Truncation, grid: WaveResolution) -> bool:
        self.slow += grid.unknowns > self.patience and found.error > self.error / self.growth**SLOWEST_RATE
        return self.slow >= SLOW_ROUNDS

    def note(self, found: Truncation, grid: WaveResolution, finer: WaveResolution) -> None:
        worst = found.errors.argmax()
        self.error, self.growth = found.error, finer.counts[worst] / grid.counts[worst]


def _search_error(context: Context) -> float:
    """What the search's grid may get wrong: little enough to rank the minima, as far as the accuracy needs that."""
    error = SEARCH_ERROR[context.problem.domain.dimension] * context.scales.energy
    return max(error, min(context.problem.accuracy or 0, search_error(context.problem, context.scales)))


def _search_grid(context: Context) -> WaveResolution:
    """The coarsest grid that ranks minima, by a few steps of one start on each candidate. It is no finer than asked."""
    grid, fixed, pace = first_waves(context.problem, context.scales), context.problem.discretization.points, _Pace(context.cheap.unknowns)
    if fixed:
        context.require(_grid(context, fixed))
    for neighbour in context.neighbours[:1]:  # in a sweep, it has been through these rounds
        if isinstance(neighbour.state, Waves) and neighbour.state.grid.bounds == grid.bounds:
            grid = grid.with_counts(0.9 * np.array(neighbour.state.grid.shape))
    grid = _grid(context, tuple(map(min, grid.counts, fixed or grid.counts)))
    if obstacle := context.obstacle(grid, shared=False):
        raise InputError(f"discretization: every rank searches on its own, and {_stopped(context, obstacle)}.")
    context.monitor.announce("choosing a grid")
    point = None
    while grid.counts != fixed:
        try:
            with collectively(context.comm):
                operator = context.operator(grid, MPI.COMM_SELF)
                point = Point.of_field(operator, point.field) if point else pilot_start(context, operator)
                point = approach(context.unwatched, point, Trail("", point.energy), 0, PILOT_STEPS, near=False)
                (found,) = truncations(context, grid, [point])
        except InputError as error:  # elements have other points, and may not meet the one where a field is singular
            _stopped(context, str(error))
            raise
        found = context.comm.bcast(found)
        print(grid.counts,found.aliasing,found.gains,_search_error(context)) if __import__('os').environ.get('DBG') else 0
        if found.error <= _search_error(context):
            break
        finer = grid.with_counts(found.counts(0.8 * _search_error(context)))
        finer = _grid(context, tuple(map(min, finer.counts, fixed or finer.counts)))
        if reason := SLOW if pace.stalls(found, grid) or finer == grid else context.obstacle(finer, shared=False):
            _stopped(context, reason)
            break
        pace.note(found, grid, finer)
        grid = finer
    return grid


def _leaning(context: Context, point: Point, allowed: float, grid_error: float) -> str:
    """Why the walls rule plane waves out, if they do. A coarse grid leaves ripples there, of its own error's size."""
    cost = leaning_energy(with_walls(context, _waves(point)))
    if cost <= max(allowed, grid_error):
        return ""
    return _stopped(context, f"the gas leans on a wall, which plane waves do not feel, by {cost:.0e} in the energy", cost)


def _waves(point: Point) -> Waves:
    assert isinstance(point.field, Waves)
    return point.field


def _checked(ladder: Ladder, point: Point, found: Truncation, loss: float) -> tuple[Outcome, float]:
    """The outcome on elements, as yet without a verdict; and its error, from both kinds of space."""
    holder = held(ladder.context, _waves(point), loss)
    # The doubled grids foretell a part of the distance between the two energies, and have counted that.
    error = found.error + abs(holder.energy - point.energy - found.aliasing.sum()) + holder.rough
    return ladder.outcome(point, holder.resolution, None, holder.state), float(error)


def _on_fixed_grid(ladder: Ladder) -> Outcome:
    context, unit = ladder.context, ladder.context.scales.energy
    target = _grid(context, context.problem.discretization.points)
    ladder.position.points = target.counts
    (found,) = truncations(context, target, [ladder.climb(target, context.tolerance)])
    energy = ladder.leader.energy
    point, modes = ladder.finish(context.tolerance, context.demand, zero_gap(found.error, unit))
    if point.energy < energy - found.error:
        (found,) = truncations(context, target, [point])
    outcome, error = _checked(ladder, point, found, found.error / 2)
    outcome = replace(outcome, curvature=modes)
    if outcome.status != CONVERGED:
        return outcome
    if reason := _leaning(context, point, DEFAULT_ACCURACY, found.error):
        return replace(outcome, status=INACCURATE, message=f"{reason}. {_REMEDY}", energy_error=error)
    coarse = f"the grid is too coarse: the energy may be off by {error:.0e} either way. Raise discretization.points."
    return replace(outcome, energy_error=error, warnings=outcome.warnings + [coarse] * (error > ALIASED * unit))


_REMEDY = 'Enlarge the box, or set discretization.basis = "elements"'


def _to_accuracy(ladder: Ladder, accuracy: float) -> Outcome:
    """Refine until the estimate is met, verify, and ask the elements. If either disagrees, ask more of the grid."""
    context, allowed = ladder.context, accuracy
    for _ in range(1 + RESTARTS):
        found, reason = _refine(ladder, allowed, accuracy)
        energy = ladder.leader.energy
        point, modes = ladder.finish(context.tolerance, context.demand, zero_gap(found.error, context.scales.energy))
        outcome, error = _checked(ladder, point, found, max(HOLDING_SHARE * allowed, found.rounding))
        error += (fall := max(energy - point.energy, 0))
        if error <= accuracy or reason or ladder.leader.status != CONVERGED:
            break
        if error - fall > accuracy:
            allowed = min(allowed, found.error) / 4
    else:
        reason = _stopped(context, "elements find another energy, as they do at a feature between the points", error)
    return judged(replace(outcome, curvature=modes), error, accuracy, reason)


def _refine(ladder: Ladder, allowed: float, accuracy: float) -> tuple[Truncation, str]:
    """Climb until the grid suits the leader and its close rivals. Gives the leader's error, and what stopped it short."""
    context, position, pace = ladder.context, ladder.position, _Pace(ladder.context.cheap.unknowns)
    grid = _grid(context, position.points)
    if position.climbed:  # after a checkpoint or a restart
        point = ladder.climb(grid, context.loose_tolerance, accuracy / 10)
    else:
        point = Point.of_field(context.operator(grid), ladder.leader.state)
    while True:
        if ladder.leader.status == COLLAPSE:
            _stopped(context, "the gas collapses on their grid")
        rivals = ladder.rivals
        found, *others = truncations(context, grid, [point, *(Point.of_field(point.operator, c.state) for c in rivals)])
        close = [found]
        for rival, other in zip(rivals, others, strict=True):
            rival.error = other.error
            close += [other] * (rival.energy - other.error < point.energy + found.error - accuracy / 10)
        print(grid.counts,point.energy,found.aliasing,found.gains) if __import__('os').environ.get('DBG') else 0
        worst, goal = max(close, key=lambda one: one.error), GRID_AIM * allowed
        listed = [] if position.climbed else others[: context.listed]
        middle = max(goal, _search_error(context) / MIDDLE_GAIN)
        goal = middle if listed and middle > MIDDLE_GAIN * goal else goal
        wanted = [one.counts(max(goal, one.rounding)) for one in close] + [one.counts(middle) for one in listed]
        finer = grid.with_counts(np.max(wanted, 0))
        reason = _leaning(context, point, WALL_SHARE * accuracy, found.error)
        done = bool(reason) or worst.error <= GRID_SHARE * allowed or ladder.leader.status != CONVERGED
        if not done and (allowed < 2 * worst.rounding and worst.error < 10 * worst.rounding):
            done, reason = True, ROUNDING
        elif not done and (obstacle := SLOW if pace.stalls(worst, grid) or finer == grid else context.obstacle(finer)):
            done, reason = True, _stopped(context, obstacle, worst.error)
        if done and position.climbed:
            return found, reason
        if not done:
            pace.note(worst, grid, finer)
        elif context.obstacle(finer) is None and finer != grid and listed and not reason:
            done = False  # only the rivals need it, but the leader goes along
        if not done:
            grid, position.points = finer, finer.counts
        trail, energy = ladder.leader.trail, point.energy
        del point
        point = ladder.climb(grid, context.loose_tolerance, accuracy / 10)  # the first one also lists the rivals
        if done and ladder.leader.trail is trail and point.energy > energy - accuracy / 10:
            return found, reason

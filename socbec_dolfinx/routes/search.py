"""The search on a cheap space: rounds of starts, for as long as they may still turn up a lower minimum."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

from mpi4py import MPI

from socbec_dolfinx.analysis.hessian import PRELIMINARY, SIGN_ONLY, Demand
from socbec_dolfinx.routes.context import AnyResolution, Context
from socbec_dolfinx.routes.descent import descend_to_minimum
from socbec_dolfinx.routes.race import ARRIVED, SAME_ENERGY, Race, distinct, in_turn
from socbec_dolfinx.routes.records import CONVERGED, UNFINISHED, Candidate, Position, Trail
from socbec_dolfinx.routes.starts import DISTURBED, RANDOM, disturbed, start, start_names
from socbec_dolfinx.solvers.sphere import Point

# By dimension, since a start costs more in each.
BUDGET = {1: 64, 2: 32, 3: 15}  # of starts
STARTS_PER_MINIMUM = {1: 16, 2: 6, 3: 4}  # for each beyond the first: where many have come up, more are likely
ROUND = {1: 12, 2: 4, 3: 4}  # starts, after the first ones; every other one is a disturbed copy of the lowest
BLUR = {1: SAME_ENERGY, 2: 3e-6, 3: 3e-6}  # of the model's energy: how a coarse space tells turned copies apart
LOWEST = 3  # a new minimum among so many of the lowest calls for another round
SURE = 10  # a lowest minimum that has come up so often ends the search, however many others there are
SLIDING = 1e-4  # of the model's energy: along a mode with a smaller gap, the next space will move the state
WORTH_SHARING = 10_000  # unknowns; on fewer, the ranks of an eigen-solve mostly wait for each other


def search(
    context: Context, resolution: AnyResolution, position: Position, entries: list[Candidate]
) -> list[Candidate]:
    """The distinct minima that the starts lead to, the lowest first and verified.

    `entries` are what has become of the starts that `position` counts, on any space.
    """
    operator = context.operator(resolution, MPI.COMM_SELF)
    dimension = context.problem.domain.dimension
    unknowns = operator.space.unknowns
    entries = [replace(c, status=UNFINISHED) if c.unknowns != unknowns or c.status == ARRIVED else c for c in entries]
    race = Race(context, operator, position, entries)
    _run(race, start_names(context)[position.starts :])
    news = False
    while context.open_ended and race.entries[0].status == CONVERGED and _in_doubt(race, news=news):
        if position.starts >= BUDGET[dimension]:
            position.unsure = news
            break
        known = _energies(race)
        _run(race, ([DISTURBED, RANDOM] * (ROUND[dimension] // 2))[: BUDGET[dimension] - position.starts])
        news = any(min(abs(energy - old) for old in known) > _tie(context) for energy in _energies(race)[:LOWEST])
    if context.verify:
        _verify(race, resolution)
    context.monitor.watch(None)
    return race.entries


def times_found(context: Context, minima: list[Candidate], blur: float = SAME_ENERGY) -> int:
    """How many starts led to the first of the minima, or to one as good."""
    tie = _tie(context, blur)
    return sum(c.count for c in minima if c.status == CONVERGED and abs(c.energy - minima[0].energy) < tie)


def _tie(context: Context, blur: float | None = None) -> float:
    """Minima whose energies differ by less are as good as each other; by default, as far as the search can tell."""
    blur = blur or BLUR[context.problem.domain.dimension]
    return max(blur * context.scales.energy, context.problem.accuracy or 0)


def _energies(race: Race) -> list[float]:
    return [entry.energy for entry in race.entries if entry.status == CONVERGED]


def _in_doubt(race: Race, *, news: bool) -> bool:
    """Whether the lowest minimum has come up only once, new ones have, or the starts are few for so many."""
    context = race.context
    others = sum(upper - lower > _tie(context) for lower, upper in pairwise(_energies(race)))
    few = race.position.starts <= others * STARTS_PER_MINIMUM[context.problem.domain.dimension]
    found = times_found(context, race.entries, BLUR[context.problem.domain.dimension])
    return found < 2 or ((few or news) and found < SURE)


def _run(race: Race, names: list[str]) -> None:
    """Race new starts of these kinds against what is there."""
    context, operator, first = race.context, race.operator, race.position.starts
    lowest = race.entries[0] if race.entries else None

    def runner(number: int) -> Candidate:
        name, index = names[number], first + number
        if name == DISTURBED and lowest:
            point = disturbed(context, Point.of_field(operator, lowest.state), index)
        else:
            point = start(context, operator, name, index)
        modes = context.neighbours[index].modes if index < len(context.neighbours) else []
        # A disturbed copy that comes back is no second witness.
        count = int(name != DISTURBED)
        trail = Trail(name, point.energy)
        return Candidate(point.field, trail, point.energy, operator.space.unknowns, UNFINISHED, count, modes)

    waiting = [f"going on with the start '{c.trail.start}'" for c in race.entries if c.status == UNFINISHED]
    race.entries += in_turn(context, runner, len(names))
    race.position.starts = total = first + len(names)
    race.run(waiting + [f"start {index} of {total}: {name}" for index, name in enumerate(names, first + 1)])
    for entry in race.entries:
        entry.count = max(entry.count, 1)


def _verify(race: Race, resolution: AnyResolution) -> None:
    """The leader, and the rivals to be listed. Saddles are left, and the Hessian's modes kept for finer spaces."""
    context, unit = race.context, race.context.scales.energy
    together = context.comm.size > 1 and resolution.unknowns > WORTH_SHARING
    operator = context.operator(resolution) if together else race.operator

    def verified(entry: Candidate, demands: list[Demand]) -> Candidate:
        point = Point.of_field(operator, entry.state)
        guesses = [operator.space.transfer(v) for v in entry.modes]
        for demand in demands:
            point, status, found = descend_to_minimum(
                context, point, entry.trail, context.search_tolerance, demand, guesses, 10 * SAME_ENERGY * unit
            )
            guesses = found.vectors if found else []
        sliding = found is not None and found.gaps[0] < SLIDING * unit
        return replace(race.at(entry, point, status), modes=list(map(operator.space.field, guesses)), sliding=sliding)

    minima = [entry for entry in race.entries if entry.status == CONVERGED]
    if rivals := minima[1 : 1 + context.listed]:
        names = [f"verifying another minimum, at E = {rival.energy:.8g}" for rival in rivals]
        race.share(rivals, partial(verified, demands=[SIGN_ONLY]), names, together=together)
        race.entries = distinct(race.entries, unit)
    if race.entries[0].status == CONVERGED:
        # What is slow to converge in a mode is smooth, and costs the least here.
        share = max(PRELIMINARY.share, context.demand.share)
        work = partial(verified, demands=[replace(PRELIMINARY, share=share), context.demand])
        race.share(race.entries[:1], work, ["verifying the lowest minimum"], together=together)
        race.entries = distinct(race.entries, unit)

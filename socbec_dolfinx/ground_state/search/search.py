"""The search runs batches of starts on a coarse space, for as long as they may still turn up a lower minimum."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

from mpi4py import MPI

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.ground_state.candidates import Candidate, SolveProgress
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.descent import descend_to_minimum
from socbec_dolfinx.ground_state.folding import FoldedOperators
from socbec_dolfinx.ground_state.search.multistart import ARRIVED, Multistart, distinct, in_turn, moved_to
from socbec_dolfinx.ground_state.search.policy import SEARCH
from socbec_dolfinx.ground_state.search.starts import DISTURBED, RANDOM, disturbed, start, start_names
from socbec_dolfinx.problem.units import state_energy_in_words
from socbec_dolfinx.solvers.history import History
from socbec_dolfinx.solvers.status import CONVERGED, UNFINISHED
from socbec_dolfinx.solvers.verification import PRELIMINARY, SIGN_ONLY, EigensolverTolerance


def search(context: Context, basis: Basis, progress: SolveProgress, earlier: list[Candidate]) -> list[Candidate]:
    """Return the distinct minima that the starts lead to, with the lowest first and verified. Every rank calls it.

    `earlier` is what has become of the starts that `progress` counts, on any space. That count is changed in place.
    """
    operators = FoldedOperators(context, basis, MPI.COMM_SELF)
    dimension, unknowns = context.problem.domain.dimension, operators.even_along(()).space.unknowns
    budget, tie = SEARCH.budget[dimension], _tie(context, SEARCH.anisotropy[dimension])
    earlier = [replace(c, status=UNFINISHED) if c.unknowns != unknowns or c.status == ARRIVED else c for c in earlier]
    multistart = Multistart(context, operators, progress, earlier)
    _run_batch(multistart, start_names(context)[progress.starts :])
    new_minimum = False
    while context.open_ended and _in_doubt(multistart, new_minimum=new_minimum):
        if progress.starts >= budget or multistart.work > SEARCH.work_budget:
            progress.inconclusive = new_minimum
            break
        known = _energies(multistart)
        batch = [DISTURBED, RANDOM] * (SEARCH.batch[dimension] // 2)
        _run_batch(multistart, batch[: budget - progress.starts])
        lowest = _energies(multistart)[: SEARCH.watched_minima]
        new_minimum = any(min(abs(energy - old) for old in known) > tie for energy in lowest)
    # So coarse a space pins a free droplet, which would then be taken for a saddle and pushed out of its centre.
    if context.verify and not context.is_uncoupled_droplet:
        _verify(multistart, basis)
    context.monitor.watch(None)
    return multistart.candidates


def times_found(context: Context, minima: list[Candidate], resolution: float = SEARCH.same_energy) -> int:
    """Return how many starts led to the first of the minima, or to one that ties with it at this `resolution`."""
    tie = _tie(context, resolution)
    return sum(c.count for c in minima if c.status == CONVERGED and abs(c.energy - minima[0].energy) < tie)


def _tie(context: Context, resolution: float) -> float:
    """Return the difference below which two minima are equally good. The `resolution` is of the model's energy."""
    return max(resolution * context.scales.energy, context.problem.accuracy or 0)


def _energies(multistart: Multistart) -> list[float]:
    """Return the energies of the converged candidates, from the lowest up."""
    return [candidate.energy for candidate in multistart.candidates if candidate.status == CONVERGED]


def _in_doubt(multistart: Multistart, *, new_minimum: bool) -> bool:
    """Return whether the lowest minimum has come up only once, a new one has, or the starts are few for so many."""
    if multistart.candidates[0].status != CONVERGED:
        return False
    context = multistart.context
    dimension = context.problem.domain.dimension
    resolution = SEARCH.anisotropy[dimension]
    others = sum(upper - lower > _tie(context, resolution) for lower, upper in pairwise(_energies(multistart)))
    few_starts = multistart.progress.starts <= others * SEARCH.starts_per_minimum[dimension]
    found = times_found(context, multistart.candidates, resolution)
    return found < 2 or ((few_starts or new_minimum) and found < SEARCH.conclusive_count)


def _run_batch(multistart: Multistart, names: list[str]) -> None:
    """Add the starts of these names to the candidates, and run the multistart until all have ended."""
    context, operators, first = multistart.context, multistart.operators, multistart.progress.starts
    lowest = multistart.candidates[0] if multistart.candidates else None

    def new_candidate(number: int) -> Candidate:
        name, index = names[number], first + number
        if name == DISTURBED and lowest:
            point = disturbed(context, operators, lowest.state, index)
        else:
            point = start(context, operators, name, index)
        modes = context.neighbours[index].modes if index < len(context.neighbours) else []
        count = 0 if name == DISTURBED else 1  # a disturbed copy that comes back is no independent evidence
        history = History(name, point.energy)
        unknowns = point.operator.space.whole_unknowns
        return Candidate(point.function, history, point.energy, unknowns, UNFINISHED, count, modes)

    resumed = [f"going on with the start '{c.history.start}'" for c in multistart.with_status(UNFINISHED)]
    multistart.candidates += in_turn(context, new_candidate, [1.0] * len(names))
    multistart.progress.starts = total = first + len(names)
    multistart.run(resumed + [f"start {index} of {total}: {name}" for index, name in enumerate(names, first + 1)])
    for candidate in multistart.candidates:
        candidate.count = max(candidate.count, 1)


def _verify(multistart: Multistart, basis: Basis) -> None:
    """Verify the rivals that are to be listed, and the leader. Leave saddles, and keep the modes for finer spaces."""
    context, unit = multistart.context, multistart.context.scales.energy
    together = context.comm.size > 1 and basis.unknowns > SEARCH.unknowns_worth_sharing
    operators = FoldedOperators(context, basis) if together else multistart.operators
    tolerance, zero = context.search_tolerance, SEARCH.zero_gap * unit

    def verified(candidate: Candidate, eigen_tolerances: list[EigensolverTolerance]) -> Candidate:
        point, modes = operators.point(candidate.state), candidate.modes
        for eigen_tolerance in eigen_tolerances:
            point, status, spectrum = descend_to_minimum(
                context, point, candidate.history, tolerance, eigen_tolerance, modes, zero
            )
            modes = spectrum.modes if spectrum else []
        sliding = spectrum is not None and spectrum.gaps[0] < SEARCH.sliding_gap * unit
        return replace(moved_to(candidate, point, status), modes=modes, sliding=sliding)

    if rivals := multistart.with_status(CONVERGED)[1 : 1 + context.listed_rivals]:
        energies = [state_energy_in_words(context.problem.units, rival.energy, ".8g") for rival in rivals]
        announcements = [f"verifying another minimum, at {energy}" for energy in energies]
        multistart.update(rivals, partial(verified, eigen_tolerances=[SIGN_ONLY]), announcements, together=together)
        multistart.candidates = distinct(multistart.candidates, unit)
    if multistart.candidates[0].status == CONVERGED:
        # What is slow to converge in a mode is smooth, and costs the least on this space.
        preliminary = replace(PRELIMINARY, share=max(PRELIMINARY.share, context.eigen_tolerance.share))
        work = partial(verified, eigen_tolerances=[preliminary, context.guess_tolerance])
        multistart.update(multistart.candidates[:1], work, ["verifying the lowest minimum"], together=together)
        multistart.candidates = distinct(multistart.candidates, unit)

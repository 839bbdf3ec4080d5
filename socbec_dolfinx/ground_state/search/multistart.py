"""A multistart advances many starts on one space, in rounds. It merges those that meet, and drops the hopeless.

Each rank takes whole starts, and all decisions fall between rounds, so any number of ranks finds the same minima.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from socbec_dolfinx.bases.operator import Operator
from socbec_dolfinx.bases.search_error import FIRST_ERROR
from socbec_dolfinx.bases.space import State
from socbec_dolfinx.errors import Interrupted
from socbec_dolfinx.ground_state.candidates import Candidate, Checkpoint, SolveProgress
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.descent import descend, run_conjugate_gradients, switch_residual
from socbec_dolfinx.ground_state.folding import FoldedOperators
from socbec_dolfinx.ground_state.search.policy import SEARCH
from socbec_dolfinx.parallel import collectively, unbounded
from socbec_dolfinx.solvers.collapse import has_collapsed, is_metastable, must_collapse
from socbec_dolfinx.solvers.line_search import Line
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.solvers.status import COLLAPSE, NOT_CONVERGED, UNFINISHED

ARRIVED = "arrived"  # the status of a start that has reached the residual norm at which J-steps take over


def distinct(candidates: list[Candidate], unit: float) -> list[Candidate]:
    """Return one candidate for each energy on each space, the lowest first and collapsed ones last.

    Unfinished ones are all kept. The `unit` is the model's energy.
    """
    same_energy = SEARCH.same_energy * unit
    kept: list[Candidate] = []
    for candidate in candidates:
        for index, other in enumerate(kept):
            comparable = (other.status, other.unknowns) == (candidate.status, candidate.unknowns)
            if comparable and other.status != UNFINISHED and abs(other.energy - candidate.energy) < same_energy:
                kept[index] = _joined(other, candidate, same_energy)
                break
        else:
            kept.append(candidate)
    return sorted(kept, key=lambda candidate: (candidate.status == COLLAPSE, candidate.energy))


def _joined(first: Candidate, second: Candidate, same_energy: float) -> Candidate:
    """Return the lower of two candidates for one minimum, with the starts of both."""
    # Rounding must not choose between mirror images, or the answer would depend on the number of ranks.
    lower = second if second.energy < first.energy - 1e-3 * same_energy else first
    return replace(lower, count=first.count + second.count, confirmed=first.confirmed or second.confirmed)


def moved_to(candidate: Candidate, point: Point, status: str) -> Candidate:
    """Return a copy of the candidate that is at this point."""
    unknowns = point.operator.space.whole_unknowns
    return replace(candidate, state=point.function, energy=point.energy, unknowns=unknowns, status=status)


@dataclass
class Multistart:
    """The minima so far, and the starts that are still UNFINISHED. Every rank has them all, and calls the methods."""

    context: Context
    operators: FoldedOperators  # each rank's own
    progress: SolveProgress
    candidates: list[Candidate] = field(default_factory=list)
    work: float = 0.0  # the steps of all rounds so far, times the unknowns
    # The energy and the steps of each start that has arrived.
    arrivals: list[tuple[float, int]] = field(default_factory=list)

    def run(self, announcements: list[str] | None = None) -> None:
        """Run rounds until no start is unfinished, and converge the lowest. Each has an announcement as it sets out."""
        steps, unit = SEARCH.first_round, self.context.scales.energy
        while unfinished := self.with_status(UNFINISHED):
            if announcements is None:
                self.context.monitor.announce(f"descending from the {len(unfinished)} start(s) that are left")
            advanced = self.update(unfinished, partial(self._advanced, steps=steps), announcements)
            self.work += (sum(map(_steps, advanced)) - sum(map(_steps, unfinished))) * self.operator.space.unknowns
            self.arrivals += [(c.energy, _steps(c)) for c in advanced if c.status == ARRIVED]
            self.candidates = self._without_hopeless(self._merged(distinct(self.candidates, unit)))
            steps, announcements = min(steps + steps // 3, SEARCH.longest_round), None
        # Only the lowest arrivals are converged, and the others are dropped.
        self.update(self.with_status(ARRIVED)[: SEARCH.converged_arrivals], self._converged)
        self.candidates = distinct([c for c in self.candidates if c.status != ARRIVED], unit)
        self.context.monitor.best = self.candidates[0].energy

    @property
    def operator(self) -> Operator:
        """The operator on the whole space, on which any two candidates can be compared."""
        return self.operators.even_along(())

    def with_status(self, status: str) -> list[Candidate]:
        """Return the candidates that have this status, in their order."""
        return [candidate for candidate in self.candidates if candidate.status == status]

    def update(
        self,
        chosen: list[Candidate],
        work: Callable[[Candidate], Candidate],
        announcements: list[str] | None = None,
        *,
        together: bool = False,
    ) -> list[Candidate]:
        """Replace the chosen candidates by what the `work` makes of them, and return those.

        The ranks take turns, unless they work `together`.
        """
        monitor = self.context.monitor
        places = [self.candidates.index(candidate) for candidate in chosen]

        def task(number: int) -> Candidate:
            place = places[number]
            candidate = replace(self.candidates[place], history=self.candidates[place].history.copy())

            def snapshot(state: State, at: Point) -> Checkpoint:
                current = replace(candidate, state=state, energy=at.energy, status=UNFINISHED)
                return Checkpoint(self.progress, [*self.candidates[:place], current, *self.candidates[place + 1 :]])

            if announcements:
                monitor.announce(announcements[number], number / len(announcements))
            monitor.snapshot = snapshot
            self.candidates[place] = work(candidate)
            monitor.best = min(monitor.best, self.candidates[place].energy)
            return self.candidates[place]

        # Each mirror symmetry halves the grid, and so the work.
        costs = [0.5 ** len(self.operators.even_axes(candidate.state)) for candidate in chosen]
        done = list(map(task, range(len(places)))) if together else in_turn(self.context, task, costs)
        for place, candidate in zip(places, done, strict=True):
            self.candidates[place] = candidate
        return done

    def _advanced(self, candidate: Candidate, steps: int) -> Candidate:
        """Return the candidate after one round of at most so many conjugate gradient steps."""
        context, point = self.context, self.operators.point(candidate.state)
        done = sum(step.unknowns == point.operator.space.whole_unknowns for step in candidate.history.steps)
        left = context.problem.solver.max_iterations - done
        tolerance = switch_residual(context, context.search_tolerance)
        has_its_shape = done > 0 and point.residual_norm < SEARCH.shaped_residual * math.sqrt(context.scales.energy)
        point = run_conjugate_gradients(
            context, point, candidate.history, tolerance, min(steps, left), with_soft_modes=has_its_shape
        )
        if point.residual_norm <= tolerance:
            return moved_to(candidate, point, ARRIVED)
        if steps < left and not must_collapse(point):
            return moved_to(candidate, point, UNFINISHED)
        return moved_to(candidate, point, COLLAPSE if has_collapsed(point) else NOT_CONVERGED)

    def _converged(self, candidate: Candidate) -> Candidate:
        """Return the candidate after a descent to the search's tolerance."""
        point = self.operators.point(candidate.state)
        return moved_to(candidate, *descend(self.context, point, candidate.history, self.context.search_tolerance))

    def _merged(self, candidates: list[Candidate]) -> list[Candidate]:
        """Return the sorted candidates without those that are bound for a lower one, whose count they add to."""
        kept: list[Candidate] = []
        vectors: list[np.ndarray] = []
        for candidate in candidates:
            u = self.operator.space.transfer(candidate.state)
            if (index := self._destination(candidate, u, vectors)) is None:
                kept.append(candidate)
                vectors.append(u)
            else:
                kept[index] = replace(kept[index], count=kept[index].count + candidate.count)
        return kept

    def _destination(self, candidate: Candidate, u: np.ndarray, lower: list[np.ndarray]) -> int | None:
        """Return the index of the `lower` vector that a candidate, whose own is u, is bound for, if there is one."""
        if candidate.status not in (UNFINISHED, ARRIVED) or not lower:
            return None
        load = self.operator.mass(u)
        for index, vector in enumerate(lower):
            if self._is_downhill(u, load, vector) or self._unwinds_towards(u, candidate.energy, vector):
                return index
        return None

    def _unwinds_towards(self, u: np.ndarray, energy: float, lower: np.ndarray) -> bool:
        """Return whether u, of this energy, lies in the valley of a `lower` state but for a phase along the cloud.

        The energy is convex in that phase. So if the aligned state is no higher than u, neither is the way there.
        """
        space = self.operator.space
        if (phases := space.aligning(u, lower)) is None:
            return False
        aligned = space.turned(u, phases)
        load = self.operator.mass(aligned)
        is_near = space.dot(load, lower) > SEARCH.merge_overlap
        return is_near and self.operator.energy(aligned) <= energy and self._is_downhill(aligned, load, lower)

    def _is_downhill(self, u: np.ndarray, load: np.ndarray, lower: np.ndarray) -> bool:
        """Return whether the `lower` state is near u, and the energy falls all the way there. `load` is Mu."""
        overlap = self.operator.space.complex_dot(load, lower)
        if not SEARCH.merge_overlap < abs(overlap) < 1 - 1e-12:  # equal states have no line between them
            return abs(overlap) > SEARCH.merge_overlap
        line = Line.of(Point(self.operator, u), (lower.view(complex) / overlap).view(float) - u)
        # The last tenth is left out, since the line's minimum need not be at a state that has not converged.
        return bool((np.diff([line.gain(t) for t in np.linspace(0, 0.9, 20)]) < 0).all())

    def _without_hopeless(self, candidates: list[Candidate]) -> list[Candidate]:
        """Return the sorted candidates without the starts that fall too slowly to reach the lowest one.

        Once the budget of work is spent, only the lowest few go on.
        """
        functional = self.operator.functional
        is_bounded_below = functional.density_terms and not is_metastable(self.operators.point(candidates[0].state))
        if functional.may_attract and not is_bounded_below:
            return candidates  # the lowest one may be on its way to a collapse
        threshold = candidates[0].energy + FIRST_ERROR * self.context.scales.energy
        patience = self._patience(candidates[0], threshold)

        def has_hope(candidate: Candidate) -> bool:
            recent_fall = candidate.history.steps[-SEARCH.recent_steps :][0].energy - candidate.energy
            catch_up = SEARCH.lingering_catch_up if _steps(candidate) > patience else SEARCH.catch_up
            return candidate.energy - catch_up * recent_fall <= threshold

        going_on = [candidate for candidate in candidates if candidate.status == UNFINISHED and has_hope(candidate)]
        if self.work > SEARCH.work_budget:
            going_on = going_on[: SEARCH.finalists]
        return [candidate for candidate in candidates if candidate.status != UNFINISHED or candidate in going_on]

    def _patience(self, lowest: Candidate, threshold: float) -> float:
        """Return the number of steps after which a start counts as lingering, and is dropped more readily.

        It is infinite until two starts have led to the lowest minimum, that is to an energy below the `threshold`.
        """
        steps = [steps for energy, steps in self.arrivals if energy <= threshold]
        if not steps or lowest.status == UNFINISHED or max(lowest.count, len(steps)) < 2:
            return math.inf
        return max(SEARCH.patience * min(steps), 2 * SEARCH.first_round)


def _steps(candidate: Candidate) -> int:
    """Return the number of steps that a candidate has taken."""
    return len(candidate.history.steps)


def in_turn[T](context: Context, task: Callable[[int], T], costs: list[float]) -> list[T]:
    """Share tasks of these costs out over the ranks, and return all results on each. If one is interrupted, all are."""
    comm, monitor, mine = context.comm, context.monitor, {}
    loads, owners = np.zeros(comm.size), {}
    for number in np.argsort(np.negative(costs), kind="stable").tolist():
        owners[number] = loads.argmin()
        loads[owners[number]] += costs[number]
    with collectively(comm), suppress(Interrupted):
        mine = {number: task(number) for number in range(len(costs)) if owners[number] == comm.rank}
    parts = unbounded(comm).allgather((monitor.signal, mine)) if comm.size > 1 else [(monitor.signal, mine)]
    if signal := max(number for number, _ in parts):
        monitor.signal = signal
        if comm.rank == 0:
            monitor.poll()  # saves, unless rank 0 has just done so
        raise Interrupted(signal)
    monitor.watch(None)
    return [parts[owners[number]][1][number] for number in range(len(costs))]

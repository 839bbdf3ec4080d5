"""Natural continuation carries a stationary state from one point of a sweep to the next, in steps that it halves.

A step counts if the J-method converges quickly and nearby, and if the same step backwards returns to the state that it
came from. That fails at a fold, and where the branch merges into another, however short the step.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from mpi4py import MPI

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.bases.elements.basis import ElementBasis
from socbec_dolfinx.bases.space import State
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.folding import FoldedOperators
from socbec_dolfinx.ground_state.pipeline import ground_state
from socbec_dolfinx.ground_state.result import Result
from socbec_dolfinx.ground_state.stationary.approach import converge
from socbec_dolfinx.ground_state.stationary.neighbourhood import distance, is_same_state
from socbec_dolfinx.solvers.history import History
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.solvers.status import CONVERGED, NOT_CONVERGED
from socbec_dolfinx.storage.fingerprint import fingerprint

FOLD = "beyond that there is no stationary state next to it, as at a fold"
JUMP = "beyond that it jumps to another state, as at a fold or where two branches merge"


@dataclass(frozen=True)
class ContinuationPolicy:
    """The constants of a continuation. They are judgements, and distances are in L²."""

    # A step that needs more J-steps, or moves the state further, is halved. Newton's method could otherwise end on
    # another branch.
    j_steps: int = 8
    farthest_step: float = 0.25
    # The step backwards must return to within `return_share` of the distance that the state has moved, or to within
    # `least_distance`, which is the error that the residual leaves along a soft mode.
    return_share: float = 0.1
    least_distance: float = 1e-3
    # The shortest step, as a share of the way between two points. The end of a branch is known so well.
    shortest_step: float = 2**-9
    # Once the state has moved so far it is solved afresh, since the space that was made for it may no longer suit it.
    farthest_on_one_space: float = 0.4


CONTINUATION = ContinuationPolicy()


class BranchEnd(Exception):
    """A branch ends between two `shares` of the way from one point to the next."""

    def __init__(self, cause: str, shares: tuple[float, float]) -> None:
        super().__init__(cause)
        self.shares = shares


def continued(result: Result, context_at: Callable[[float], Context], *, divisible: bool) -> Result:
    """Continue a result to the next point of a sweep, or raise BranchEnd. Every rank calls it.

    `context_at` gives the problem at a share of the way there. Unless the way is `divisible`, it is taken in one step.
    The steps stay on the space of the last result. Where they end, a full solve gives the state a space of its own,
    which may lead past an end that was only the old space's.
    """
    way = _Way(context_at, CONTINUATION.shortest_step if divisible else 1.0)
    while True:
        share_before = way.share
        point, end = way.follow(result)
        if end and way.share == share_before:
            raise end
        context = replace(context_at(way.share), stored_start=point.function)
        unknowns = point.operator.space.whole_unknowns
        has_arrived = way.share == 1
        result, _ = ground_state(replace(context, verify=context.verify and has_arrived), fingerprint(context.problem))
        if result.status == NOT_CONVERGED:
            raise end or BranchEnd(FOLD, (share_before, way.share))
        if not is_same_state(point, Point.of_function(point.operator, result.details.function)):
            raise end or BranchEnd(JUMP, (share_before, way.share))
        if has_arrived:
            return result
        if end and _basis(context, result).unknowns <= unknowns:  # the space was fine enough, so the end is real
            raise end


@dataclass
class _Way:
    """The way between two points of a sweep, with the share of it that is done and the length of the next step."""

    context_at: Callable[[float], Context]
    shortest_step: float
    share: float = 0.0
    step: float = 1.0

    def follow(self, result: Result) -> tuple[Point, BranchEnd | None]:
        """Take steps on a result's space, until the way is done, the state has moved far, or the shortest step fails.

        Return the last point, and in the third case the end that lies ahead.
        """
        context, travelled = self.context_at(self.share), 0.0
        basis, state = _basis(context, result), _on_own_space(context, result)
        point, _ = _converged(context, FoldedOperators(context, basis).point(state))
        while self.share < 1 and travelled < CONTINUATION.farthest_on_one_space:
            self.step = min(self.step, 1 - self.share)
            ahead = self.context_at(self.share + self.step)
            guess = FoldedOperators(ahead, _basis(ahead, result)).point(point.function)
            reached, converged = _converged(ahead, guess)
            moved = distance(reached, guess)
            if converged and moved <= CONTINUATION.farthest_step and _leads_back(context, point, reached, moved):
                context, point, travelled = ahead, reached, travelled + moved
                self.share, self.step = self.share + self.step, 2 * self.step
            elif self.step > self.shortest_step:
                self.step /= 2
            else:
                return point, BranchEnd(JUMP if converged else FOLD, (self.share, self.share + self.step))
        return point, None


def _leads_back(context: Context, point: Point, reached: Point, moved: float) -> bool:
    """Return whether the J-method returns to a point of this context from the one that it has `reached` ahead."""
    returned, converged = _converged(context, Point.of_function(point.operator, reached.function))
    allowed = max(CONTINUATION.return_share * moved, CONTINUATION.least_distance)
    return converged and distance(returned, point) <= allowed


def _converged(context: Context, guess: Point) -> tuple[Point, bool]:
    """Return the point after a few J-steps, and whether it is stationary."""
    point, status = converge(context, guess, History("", guess.energy), context.search_tolerance, CONTINUATION.j_steps)
    return point, status == CONVERGED


def _basis(context: Context, result: Result) -> Basis:
    """Return a result's basis in the domain of another problem."""
    if result.points:
        return context.plane_waves(result.points)
    return ElementBasis(context.problem.domain, result.cell, result.details.cells, result.degree, len(result.masses))


def _on_own_space(context: Context, result: Result) -> State:
    """Return a result's state as plane waves if it was found on those, which shows its mirror symmetries."""
    if not result.points:
        return result.details.function
    space = context.plane_waves(result.points).space(MPI.COMM_SELF, context.scales)
    return space.function(space.transfer(result.details.function))

"""This is the refinement loop: solve on a basis, estimate the error, and move to a finer basis until it is small."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol


class Reason(Enum):
    """Why a refinement has ended."""

    ACCURATE = auto()  # the estimate meets the target
    FIXED = auto()  # the problem prescribes the basis, so there is no target
    TOO_LARGE = auto()  # the next basis is beyond the memory or a limit
    ROUNDING = auto()  # double precision gives no further digit
    SLOW = auto()  # the error falls too slowly on this kind of basis
    WALL = auto()  # the state reaches a wall that this basis does not have
    UNSTABLE = auto()  # errors grow so fast in time that no basis keeps them small
    NOT_CONVERGED = auto()  # the solve on the last basis has failed


@dataclass(frozen=True)
class Stop:
    """The end of a refinement, with a clause for the user if it falls short of its target."""

    reason: Reason
    cause: str = ""


class Estimate(Protocol):
    """An estimate of a solution's error. It may hold whatever else the choice of the next basis needs."""

    @property
    def error(self) -> float: ...


@dataclass(frozen=True)
class Round[B, S, E: Estimate]:
    """One solve with its estimate. Only the last round has a `stop`."""

    basis: B
    solution: S
    estimate: E
    stop: Stop | None


def refine[B, S, E: Estimate](
    basis: B,
    solve: Callable[[B], S],
    estimate: Callable[[B, S], E],
    finer: Callable[[B, E], B | Stop],
    target: float,
) -> Iterator[Round[B, S, E]]:
    """Yield a round for each basis, until the error is within the `target` or `finer` gives a Stop for a basis."""
    while True:
        solution = solve(basis)
        found = estimate(basis, solution)
        following = Stop(Reason.ACCURATE) if found.error <= target else finer(basis, found)
        if isinstance(following, Stop):
            yield Round(basis, solution, found, following)
            return
        yield Round(basis, solution, found, None)
        basis = following


def last_round[B, S, E: Estimate](rounds: Iterable[Round[B, S, E]]) -> tuple[Round[B, S, E], Stop]:
    """Run a refinement to its end, and return its last round and why that is the last."""
    (last,) = deque(rounds, maxlen=1)
    assert last.stop is not None
    return last, last.stop

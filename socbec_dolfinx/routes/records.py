"""What a run keeps of its past, and hands over at its end."""

from dataclasses import dataclass, field
from typing import TypedDict

from socbec_dolfinx.analysis.hessian import Curvature
from socbec_dolfinx.discretization.elements.resolution import Resolution
from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.discretization.space import State
from socbec_dolfinx.solvers.sphere import Point

CONVERGED, NOT_CONVERGED, INACCURATE, COLLAPSE = "converged", "not converged", "accuracy not reached", "collapse"
UNFINISHED = "unfinished"


@dataclass(frozen=True)
class Step:
    """One step of a method: a row of history.csv, and what a callback receives."""

    stage: int
    method: str
    iteration: int
    energy: float
    eigenvalue: float
    residual: float
    step: float | None
    shift: float | None
    seconds: float
    degree: int
    unknowns: int


class StageRun(TypedDict):
    method: str
    degree: int
    unknowns: int
    iterations: int
    seconds: float


class Minimum(TypedDict):
    energy: float
    count: int
    start: str
    unknowns: int


@dataclass
class Trail:
    """How a state came about."""

    start: str
    initial_energy: float
    stages: list[StageRun] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)

    def copy(self) -> "Trail":
        return Trail(self.start, self.initial_energy, [stage.copy() for stage in self.stages], list(self.steps))


@dataclass(eq=False)
class Candidate:
    """A state in the running for the ground state, on the finest space that it has reached."""

    state: State
    trail: Trail
    energy: float
    unknowns: int
    status: str
    count: int = 1  # of the starts that led here
    modes: list[State] = field(default_factory=list)  # the Hessian's lowest, to start a finer eigen-solve
    listed: bool = False  # whether it was verified on a space finer than the search's
    sliding: bool = False  # whether it has a mode so soft that each space holds it in another place
    error: float | None = None  # of its energy, where that has been estimated


@dataclass
class Position:
    """Where a route stands: with the candidates, enough to take it up again."""

    searching: bool = True
    starts: int = 0  # that the search has made
    unsure: bool = False  # whether the search ended on its budget
    climbed: bool = False  # whether the candidates have left the search's space
    points: tuple[int, ...] | None = None  # the present grid, on plane waves
    counts: tuple[int, ...] | None = None  # with `degree`, the lower space of the present pair of element spaces
    degree: int = 0
    lower_energy: float | None = None  # the leader's on that space
    before: tuple[float, float] | None = None  # the last error, and the factor by which the space then grew
    space: int = 0  # on the way to a fixed space, the number of the present one
    stage: int = 0


@dataclass(frozen=True)
class Checkpoint:
    position: Position
    candidates: list[Candidate]


@dataclass(frozen=True)
class Outcome:
    """`point` is on the last space of the solve, and `state` is the same on the elements of `resolution`."""

    point: Point
    state: Field
    resolution: Resolution
    trail: Trail
    status: str
    message: str = ""
    curvature: Curvature | None = None
    energy_error: float | None = None
    minima: list[Minimum] = field(default_factory=list)
    searched: list[Candidate] = field(default_factory=list)  # the minima on the cheap space
    warnings: list[str] = field(default_factory=list)

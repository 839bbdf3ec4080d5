"""What a run keeps of its past, and hands over at its end."""

from dataclasses import dataclass, field
from typing import Any

from socbec_dolfinx.analysis.hessian import Curvature
from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.discretization.resolution import Resolution
from socbec_dolfinx.solvers.sphere import Point

CONVERGED, NOT_CONVERGED, INACCURATE, COLLAPSE = "converged", "not converged", "accuracy not reached", "collapse"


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


@dataclass
class Trail:
    """How a state came about. Each stage is its entry of result.json."""

    start: str
    initial_energy: float
    stages: list[dict[str, Any]] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)


@dataclass
class Candidate:
    """A state in the running for the ground state, on the finest space that it has reached."""

    state: Field
    trail: Trail
    energy: float
    unknowns: int
    status: str
    count: int = 1  # of the starts that led here
    modes: list[Field] = field(default_factory=list)  # the Hessian's lowest, to start a finer eigen-solve


@dataclass(frozen=True)
class Checkpoint:
    """`position` is plain data that says where the route stood."""

    position: dict[str, Any]
    candidates: list[Candidate]


@dataclass(frozen=True)
class Outcome:
    point: Point
    resolution: Resolution
    trail: Trail
    status: str
    message: str = ""
    curvature: Curvature | None = None
    energy_error: float | None = None
    minima: list[dict[str, Any]] = field(default_factory=list)
    searched: list[Candidate] = field(default_factory=list)  # the minima on the cheap space

"""These records say how far an evolution has come, which is all that its checkpoint needs."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.bases.growth import Unresolved
from socbec_dolfinx.bases.plane_waves.expanding_frame import ExpandingFrame
from socbec_dolfinx.bases.space import PackedState, State
from socbec_dolfinx.dynamics.noise import Noise
from socbec_dolfinx.dynamics.readings import Reading
from socbec_dolfinx.solvers.status import COLLAPSE, CONVERGED, INACCURATE, NOT_CONVERGED


@dataclass
class InitialCondition:
    """The state from which each pass begins. With no `state`, that is the formula in [initial]."""

    basis: Basis  # on which the state was last converged, or else the first one
    state: State | None = None
    stationary: bool = False  # then each pass converges it again
    saddle: bool = False
    kinked: bool = False  # whether it ends with a slope at walls that are gone from t = 0 on
    warnings: list[str] = field(default_factory=list)
    kinetic: float | None = None  # the kinetic part of E, if it is kinked and has had a basis of its own
    noise: Noise | None = None


class Steps(NamedTuple):
    """A run of equal time steps, by the time at which it ends, their length and the order of their method."""

    end: float
    length: float
    order: int


@dataclass
class Pass:
    """A pass is one solution through the whole duration. This is what it was asked for, and what it has so far."""

    bases: list[Basis]  # the finest so far in the fixed frame, and then that in the expanding frame if there is one
    tolerance: float
    aim: float  # the error that is expected of it. It is below the tolerance if it was made finer than that asks
    gain: float = 0.0  # the factor by which it is to lower the error of the pass before, if that has been measured
    known_tail: float = 0.0  # the unresolved norm of the pass before; no smaller one makes this pass refine
    number: int = 1
    single: bool = False  # whether its steps are in single precision
    is_check: bool = False  # whether it is coarser than the pass before, and only serves to estimate that one's error
    most_at_sides: float = math.inf  # this is finite once what has passed a side has spoilt an estimate
    longest_step: float = math.inf  # this is finite once longer ones have blown up
    retries: int = 0

    time: float = 0.0
    in_frame: bool = False
    state: PackedState | None = None
    step: float = math.inf  # the next one
    stable_step: float = math.inf
    order: int = 4
    intervals: list[Steps] = field(default_factory=list)
    steps: int = 0
    work: float = 0.0  # its stages times their cost in unknowns
    seconds: float = 0.0

    readings: list[Reading] = field(default_factory=list)
    between: list[tuple[float, Reading]] = field(default_factory=list)  # a few more, by which aliases are found
    profiles: list[np.ndarray] = field(default_factory=list)  # densities along x, at some of the readings
    spans: list[list[float]] = field(default_factory=list)  # for each profile its time, and its two ends
    snapshots: int = 0
    kept: list[PackedState | None] = field(default_factory=list)  # at the times of comparison
    distances: list[float] = field(default_factory=list)  # at those times, from the states of the pass before

    unresolved: Unresolved | None = None  # the worst so far
    edges: list[float] = field(default_factory=list)  # by time of comparison, the L² norm that may have passed a side
    side_masses: list[np.ndarray] = field(default_factory=list)  # likewise the mass, by axis, side and component
    widenings: int = 0  # how often its box has grown
    missing_energy: float = 0.0  # what a kinked start has in waves beyond the grid, which keep it as they fly
    first_peak: float = 0.0
    mean_field: float = 0.0  # the largest so far, where an experiment has frozen axes
    status: str = CONVERGED
    reason: str = ""
    failed_at: float | None = None
    limit: str = ""  # what has kept its basis from meeting the tolerance
    warnings: list[str] = field(default_factory=list)

    @property
    def basis(self) -> Basis:
        """The basis that it is on."""
        return self.bases[self.in_frame]

    @property
    def ended(self) -> bool:
        """Whether there is no state to go on with."""
        return self.status in (COLLAPSE, NOT_CONVERGED)

    @property
    def plan(self) -> "Pass":
        """A pass that is yet to begin, with the bases and the `intervals` on which this one has settled."""
        keys = ("known_tail", "single", "most_at_sides", "longest_step", "limit")
        settled = {key: getattr(self, key) for key in keys}
        return Pass(list(self.bases), self.tolerance, self.aim, intervals=list(self.intervals), **settled)

    def warn(self, when: str, text: str) -> None:
        """Add a warning, unless the same one was given at an earlier time."""
        if not any(warning.endswith(text) for warning in self.warnings):
            self.warnings.append(f"{when}, {text}")

    def fail(self, reason: str, status: str = INACCURATE) -> None:
        """Note that the pass is wrong from the present time on, unless a status as bad is noted already."""
        if self.status == CONVERGED or status in (COLLAPSE, NOT_CONVERGED):
            self.failed_at = self.time if self.failed_at is None else self.failed_at
            self.status, self.reason = status, reason


@dataclass
class Estimate:
    """These are the errors of a pass, estimated from another one.

    Attributes:
        aim: That of the coarser pass, whose error the difference mostly is.
        state_errors: The L² error of the state up to each time of comparison.
        errors: The error of the energy and of each observable, by key and then by time, in the shape of its values.
        shares: The largest error of each curve as a share of its range, by the name of its column.
        error: The largest ratio of an error to what was asked for. The run has converged if it is at most 1.
        side_error: The same for the errors that come from what has passed the sides of the box.
        accurate_until: The time up to which that holds, or None if it holds to the end.
        together_until: The time at which the two passes lose each other, or None if they do not.
    """

    aim: float
    state_errors: list[float]
    errors: dict[str, Any]
    shares: dict[str, float]
    error: float
    side_error: float
    accurate_until: float | None
    together_until: float | None

    @property
    def observable_error(self) -> float:
        """The largest error of any curve, as a share of its range."""
        return max(self.shares.values())


@dataclass
class EvolutionProgress:
    """Everything that an evolution has at the end of an accepted interval."""

    initial: InitialCondition
    current: Pass
    finished: Pass | None = None  # the finest that has come to its end
    estimates: list[Estimate] = field(default_factory=list)  # only the last, of the finished pass, keeps `errors`
    frame: ExpandingFrame | None = None  # all passes share it, so that their states can be compared
    check_next: bool = False  # whether the first pass is fine enough already, so that a coarser one is to follow
    coarser: Pass | None = None  # the `plan` of the pass before the finished one, if the estimate is of its error too

    @property
    def best(self) -> Pass:
        """The pass that the result shows."""
        return self.finished or self.current

    @property
    def estimate(self) -> Estimate | None:
        """The errors of that pass, if they are known."""
        return self.estimates[-1] if self.estimates else None

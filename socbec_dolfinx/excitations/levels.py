"""A level is the set of Bogoliubov modes on one space of a refinement. Two levels give the frequencies' errors."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.bases.space import State
from socbec_dolfinx.ground_state.elements.error_estimate import SAFETY
from socbec_dolfinx.solvers.refinement import Reason, Stop
from socbec_dolfinx.solvers.symplectic import Mode

type Amplitudes = tuple[State, ...]  # U and V of a mode


@dataclass(frozen=True)
class ErrorIndicators:
    """These are the errors that a single space can show of its modes. By default it shows none."""

    axis_shares: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of each mode's error, as (modes, axes)
    quadrature: np.ndarray = field(default_factory=lambda: np.zeros(1))  # a frequency's error from that, by axis


@dataclass(frozen=True)
class Level:
    """These are the modes on one space, as functions that outlast the space."""

    basis: Basis
    state: State
    count: int  # the number of modes that were asked for
    probed: bool  # whether these are the modes of some probes, rather than the lowest
    modes: list[Mode]  # without their vectors
    amplitudes: list[Amplitudes]  # of each mode, and then of any spare modes of a coarser space
    hessian_vectors: list[State]
    zero_modes: int
    negative_directions: int
    unexplained: int  # the number of negative directions that no mode accounts for
    indicators: ErrorIndicators
    algebraic_factor: float  # a frequency's algebraic error, over the square of its residual norm

    @property
    def wanted(self) -> list[int]:
        """The indices of the modes to report: the `count` lowest real ones or all probed ones, and each instability."""
        real = [k for k, mode in enumerate(self.modes) if mode.sign][: None if self.probed else self.count]
        return [k for k, mode in enumerate(self.modes) if k in real or mode.sign <= 0]


@dataclass(frozen=True)
class ModeEstimate:
    """This is a level with the estimated error of each of its frequencies."""

    level: Level
    errors: np.ndarray

    @property
    def error(self) -> float:
        """The largest error among the wanted modes."""
        return float(self.errors[self.level.wanted].max())


@dataclass(frozen=True)
class RefinedModes(ModeEstimate):
    """These are the modes and errors with which a refinement has ended, and the reason why it has."""

    stop: Stop

    @property
    def converged(self) -> bool:
        """Whether the accuracy was reached, or none was asked for."""
        return self.stop.reason in (Reason.ACCURATE, Reason.FIXED)


def frequency_errors(level: Level, other: Level, share: float = 1.0) -> np.ndarray:
    """Return the error of each frequency of a level, if this `share` of its change from the other level is left.

    Modes are matched in order within their kind, so that a crossing with an instability does no harm.
    """
    errors = []
    unmatched = {sign: [mode.frequency for mode in other.modes if mode.sign == sign] for sign in (-1, 0, 1)}
    for mode in level.modes:
        candidates = unmatched[mode.sign]
        if level.probed:  # the two levels may have found different modes, so the nearest is the partner
            candidates.sort(key=partial(lambda own, other: abs(own - other), mode.frequency))
        partner = candidates.pop(0) if candidates else 0
        discretisation = SAFETY * share * abs(mode.frequency - partner)
        algebraic = level.algebraic_factor * mode.residual_norm**2
        errors.append(discretisation + algebraic + level.indicators.quadrature.sum())
    return np.array(errors)

"""A level is the set of Bogoliubov modes on one space of a refinement. Two levels give the frequencies' errors."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

import numpy as np

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.bases.operator import Operator
from socbec_dolfinx.bases.space import State
from socbec_dolfinx.errors import SolverError
from socbec_dolfinx.excitations.bogoliubov import excitations
from socbec_dolfinx.excitations.policy import MODE_SEARCH, REFINEMENT
from socbec_dolfinx.excitations.response import Response, probe_vector, responses
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.descent import descend
from socbec_dolfinx.ground_state.elements.error_estimate import SAFETY
from socbec_dolfinx.problem.probe import Probe
from socbec_dolfinx.solvers.history import History
from socbec_dolfinx.solvers.methods import j_method
from socbec_dolfinx.solvers.refinement import Reason, Stop
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.solvers.symplectic import Mode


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
    amplitudes: list[tuple[State, ...]]  # U and V of each mode, and then of any spare modes of a coarser space
    hessian_vectors: list[State]
    zero_modes: int
    negative_directions: int
    unexplained: int  # the number of negative directions that no mode accounts for
    indicators: ErrorIndicators
    algebraic_factor: float  # a frequency's algebraic error, over the square of its residual norm
    responses: dict[str, Response]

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


def stationary(context: Context, operator: Operator, state: State, *, saddle: bool, tolerance: float) -> Point:
    """Return a stationary state converged again on the operator's space, to this residual norm.

    Descent would leave a `saddle`, so that gets Newton's method alone. Every rank of the space calls it.
    """
    point = Point.of_function(operator, state)
    if not saddle:
        # The phase modes of a dense gas have tiny gaps, and their frequencies feel the state's error as much more.
        target = tolerance * (
            operator.soft_mode_shift / operator.preconditioner_shift if operator.mean_field_dominates else 1
        )
        point, _ = descend(context, point, History("given", point.energy), target)
    if point.residual_norm > tolerance:
        for iterate in islice(j_method(point, None, None), MODE_SEARCH.newton_steps):
            if (point := iterate.point).residual_norm <= tolerance:
                break
    if point.residual_norm > tolerance:
        raise SolverError(f"the state did not converge on the space of {operator.space.unknowns} unknowns")
    return point


def _algebraic_factor(point: Point) -> float:
    """Return a frequency's algebraic error over the square of its residual norm.

    It allows for the preconditioner being too stiff for the waves between its two shifts.
    """
    return 2 * math.sqrt(point.operator.preconditioner_shift / point.short_wave_shift)


def residual_bound(point: Point, accuracy: float) -> float:
    """Return the residual norm that the modes of this state may have, if their frequencies are to be so accurate."""
    return math.sqrt(MODE_SEARCH.eigensolver_share * accuracy / _algebraic_factor(point))


@dataclass(frozen=True)
class ModeProblem:
    """This says which modes of which state are sought, on whatever space."""

    context: Context
    state: State
    saddle: bool  # whether the state is not known to be a minimum
    count: int
    zero_gap: float  # a smaller gap of the Hessian is a zero mode
    probes: list[Probe]  # the probes whose modes are sought; with none, the lowest modes are
    measured: list[Probe]  # the probes whose strengths are wanted

    def fits(self, basis: Basis) -> bool:
        """Return whether a basis has enough unknowns for so many modes."""
        return basis.unknowns >= REFINEMENT.unknowns_per_mode * self.count

    def is_cheap_start(self, basis: Basis, unknowns: int) -> bool:
        """Return whether the modes on a basis are worth finding as the start for a space of so many unknowns."""
        return self.fits(basis) and basis.unknowns <= REFINEMENT.cheap_share * unknowns

    def solve(
        self,
        basis: Basis,
        accuracy: float,
        start: Level | None,
        indicate: Callable[[Point, list[Mode]], ErrorIndicators] | None = None,
    ) -> Level:
        """Converge the state on a basis, and return its modes there. Every rank calls it.

        The iteration begins with the modes of `start`, if they belong to the same state. The `accuracy` limits the
        algebraic error of the frequencies. `indicate` gives the basis's own error indicators, if it has any.
        """
        context, root_energy = self.context, math.sqrt(self.context.scales.energy)
        context.monitor.announce(f"converging the state on {basis.description}")
        operator = context.operator(basis)
        space = operator.space
        # A frequency is of first order in the state's error, and of second order in its own residual.
        tolerance = min(MODE_SEARCH.state_share * accuracy / root_energy, MODE_SEARCH.loosest_state_residual)
        tolerance = max(tolerance, MODE_SEARCH.tightest_state_residual * root_energy)
        point = stationary(context, operator, self.state, saddle=self.saddle, tolerance=tolerance)
        context.monitor.announce(f"finding {'the probed' if self.probes else self.count} mode(s) there")
        if start and abs(point.overlap(space.transfer(start.state)) - 1) > MODE_SEARCH.same_state:
            start = None
        guesses, hessian_guesses = [], []
        if start:
            hessian_guesses = [space.transfer(v) for v in start.hessian_vectors]
            for pair in start.amplitudes:
                u, v = (space.transfer(amplitude).view(complex) for amplitude in pair)
                guesses += [(u + v.conj()).view(float), (1j * (v.conj() - u)).view(float)]  # a and b
        bound = residual_bound(point, accuracy)
        probe_vectors = [probe_vector(point, probe) for probe in self.probes]
        found = excitations(point, self.count, bound, self.zero_gap, guesses, hessian_guesses, probe_vectors)
        del guesses
        amplitudes = [(space.function(u), space.function(v)) for u, v in map(Mode.amplitudes, found.modes)]
        spare = start.amplitudes[len(amplitudes) :] if start and not self.probes else []
        return Level(
            basis=basis,
            state=point.function,
            count=self.count,
            probed=bool(self.probes),
            modes=[replace(mode, a=np.zeros(0), b=np.zeros(0)) for mode in found.modes],
            amplitudes=amplitudes + spare,
            hessian_vectors=[space.function(v) for v in found.hessian_vectors],
            zero_modes=found.zero_modes,
            negative_directions=found.negative_directions,
            unexplained=0 if self.probes else found.unexplained,
            indicators=indicate(point, found.modes) if indicate else ErrorIndicators(),
            algebraic_factor=_algebraic_factor(point),
            responses=responses(point, found.modes, self.measured),
        )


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

"""On elements, Bogoliubov modes are found on pairs of spaces, whose difference gives the frequencies' errors."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from socbec_dolfinx.bases.elements.basis import ElementBasis
from socbec_dolfinx.bases.elements.indicators import axis_shares, indicators
from socbec_dolfinx.bases.elements.reference import DEGREE_STEP
from socbec_dolfinx.excitations.levels import (
    ErrorIndicators,
    Level,
    ModeEstimate,
    RefinedModes,
    frequency_errors,
)
from socbec_dolfinx.excitations.mode_problem import ModeProblem
from socbec_dolfinx.excitations.policy import REFINEMENT
from socbec_dolfinx.ground_state.elements.error_estimate import Estimate, observed_rate, refined
from socbec_dolfinx.solvers.refinement import Reason, Stop, last_round, refine
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.solvers.symplectic import Mode


class _Pair(NamedTuple):
    """These are the spaces of one round. In a refinement, the answer's has the same cells and two more degrees."""

    check: ElementBasis
    answer: ElementBasis


def modes_on_elements(sought: ModeProblem, basis: ElementBasis, accuracy: float) -> RefinedModes:
    """Return the modes on a refinement of the state's `basis`, or on that basis itself if the problem prescribes it."""
    context, cheap = sought.context, sought.context.cheap_elements
    pair = _first_pair(sought, basis)
    pairs = _PairSequence(sought, accuracy)
    if sought.is_cheap_start(cheap, min(pair.check.unknowns, pair.answer.unknowns)):
        pairs.advance(cheap, REFINEMENT.rough_accuracy * context.scales.energy)
    if not context.problem.accuracy:
        found = pairs.estimate(pair, pairs.solve(pair))
        return RefinedModes(found.level, found.errors, Stop(Reason.FIXED))
    last, stop = last_round(refine(pair, pairs.solve, pairs.estimate, pairs.finer, accuracy))
    return RefinedModes(last.solution, last.estimate.errors, stop)


def _first_pair(sought: ModeProblem, basis: ElementBasis) -> _Pair:
    """Return the first pair of a refinement, or a prescribed basis with an affordable space that checks it."""
    cheap, lower = sought.context.cheap_elements, basis.with_degree(basis.degree - DEGREE_STEP)
    if sought.context.problem.accuracy:
        check = lower if sought.fits(lower) else basis
        return _Pair(check, check.finer())
    if basis.unknowns <= REFINEMENT.small_unknowns or not sought.fits(cheap):
        return _Pair(basis.finer(), basis)
    if basis.degree >= REFINEMENT.high_degree:
        return _Pair(lower, basis)
    return _Pair(cheap.scaled(REFINEMENT.more_cells).finer(), basis)


def _error_indicators(point: Point, modes: list[Mode], *, by_axis: bool) -> ErrorIndicators:
    """Return the quadrature's error, and if asked how each mode's error is shared among the axes."""
    shares = [axis_shares(point.operator.space, mode.a + mode.b) for mode in modes] if by_axis else []
    quadrature = REFINEMENT.quadrature_sensitivity * indicators(point.operator, point.u).quadrature
    return ErrorIndicators(np.array(shares), quadrature)


@dataclass
class _PairSequence:
    """This has the steps of `refine` on elements, and keeps the last two levels between them."""

    sought: ModeProblem
    accuracy: float
    level: Level | None = None
    check: Level | None = None
    last_refinement: tuple[float, float] | None = None  # the error before it, and the factor by which the cells grew

    def advance(self, basis: ElementBasis, accuracy: float) -> Level:
        """Find the modes on a basis, starting from the last level, which becomes the check."""
        refinable = basis.degree > DEGREE_STEP and self.sought.context.problem.accuracy is not None
        self.check = self.level
        self.level = self.sought.solve(basis, accuracy, self.check, partial(_error_indicators, by_axis=refinable))
        return self.level

    def solve(self, pair: _Pair) -> Level:
        """Find the modes on both spaces, and return the answer's. The last answer may serve as the check."""
        if self.level is None or self.level.basis is not pair.check:
            self.advance(pair.check, self.accuracy)
        return self.advance(pair.answer, self.accuracy)

    def estimate(self, _: _Pair, level: Level) -> ModeEstimate:
        """Return the errors from the difference between the answer and its check."""
        assert self.check is not None
        return ModeEstimate(level, frequency_errors(level, self.check))

    def finer(self, pair: _Pair, found: ModeEstimate) -> _Pair | Stop:
        """Return the next pair, with more cells along the axes that need them or with higher degrees, if one fits."""
        context, level = self.sought.context, found.level
        quadrature = level.indicators.quadrature
        smooth = (found.errors - quadrature.sum())[:, None] * level.indicators.axis_shares
        by_axis = Estimate(smooth[level.wanted].max(0), quadrature, 0.0)
        rate = observed_rate(self.last_refinement, by_axis.error, pair.check)
        check = refined(context, pair.check, by_axis, self.accuracy, rate)
        nearly_accurate = by_axis.error < REFINEMENT.degree_gain * self.accuracy and not quadrature.any()
        if self.last_refinement is None and nearly_accurate and not context.obstacle(pair.answer.finer()):
            check = pair.answer
        if isinstance(check, Stop):
            return check
        if (check.counts, check.degree) == (pair.answer.counts, pair.answer.degree):
            check = pair.answer  # the very object, so that `solve` keeps its modes
        self.last_refinement = (by_axis.error, float(np.max(np.divide(check.counts, pair.check.counts))))
        return _Pair(check, check.finer())

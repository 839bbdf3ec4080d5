"""Nested iteration follows one stationary state through finer spaces, by the J-method and never by a descent."""

from dataclasses import dataclass

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.ground_state.candidates import Candidate, Checkpoint
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.folding import FoldedOperators
from socbec_dolfinx.ground_state.nested_iteration import NestedIteration, move
from socbec_dolfinx.ground_state.search.starts import GIVEN
from socbec_dolfinx.ground_state.stationary.approach import approach, converge, given_point
from socbec_dolfinx.ground_state.stationary.neighbourhood import is_same_state
from socbec_dolfinx.ground_state.stationary.policy import STATIONARY_STATES
from socbec_dolfinx.solvers.history import History
from socbec_dolfinx.solvers.morse_index import counted_spectrum
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.solvers.status import CONVERGED, UNFINISHED
from socbec_dolfinx.solvers.verification import EigensolverTolerance, HessianSpectrum


@dataclass
class StationaryIteration(NestedIteration):
    """The stationary state next to the given start, as the only candidate. Every rank calls its methods."""

    misfit: float = 0.0  # the last space's largest error of the density, as the present one shows it, over its peak

    @classmethod
    def from_search(cls, context: Context, coarse: Basis, resumed: Checkpoint) -> "StationaryIteration":
        """Begin with the state next to the start on the `coarse` basis, or with a checkpoint that is past that."""
        nested = cls(context, resumed.candidates, resumed.progress, [])
        if not nested.progress.searching:
            return nested
        context.monitor.announce(f"seeking the stationary state next to the start on {coarse.description}")
        operators = FoldedOperators(context, coarse)
        point = operators.point(nested.leader.state) if nested.candidates else given_point(context, operators)
        if not nested.candidates:
            history, unknowns = History(GIVEN, point.energy), point.operator.space.whole_unknowns
            nested.candidates = [Candidate(point.function, history, point.energy, unknowns, UNFINISHED)]
        nested._follow_in_checkpoints(nested.leader)
        move(nested.leader, *approach(context, point, nested.leader.history, context.search_tolerance))
        context.monitor.watch(None)
        nested.progress.searching = False
        return nested

    def verify_leader(
        self, tolerance: float, eigen_tolerance: EigensolverTolerance, zero: float = 0.0, *, keep_modes: bool = False
    ) -> tuple[Point, HessianSpectrum | None]:
        """Converge the state on the present space, and return it with all of its Hessian's negative gaps."""
        context, leader = self.context, self.leader
        point, self.point = self.point, None
        assert point is not None
        if leader.status == CONVERGED:
            point, status = converge(context, point, leader.history, tolerance)
            move(leader, point, status)
        if leader.status != CONVERGED or not context.verify:
            return point, None
        context.monitor.announce("counting the unstable directions")
        most = min(STATIONARY_STATES.most_modes, context.machine.most_eigenvectors(point.operator.space.unknowns))
        with context.monitor.timing("verify"):
            spectrum = counted_spectrum(point, context.hessian_modes, leader.modes, zero, eigen_tolerance.bound, most)
        if keep_modes:
            leader.modes = spectrum.modes
        return point, spectrum

    def _prolong(self, candidate: Candidate, operators: FoldedOperators, tolerance: float) -> Point:
        """Interpolate the state into the operators' basis and converge it there. The candidate is changed in place.

        If the last space had no such state, or one that is far from any here, the start is approached afresh.
        """
        context, history = self.context, candidate.history
        self._follow_in_checkpoints(candidate)
        guess = operators.point(candidate.state)
        self.misfit = _misfit(guess)
        if context.stored_start:  # it may come from a finer space than the last
            guess = min(guess, given_point(context, operators), key=lambda at: at.residual_norm)
        point, status = guess, candidate.status
        if status == CONVERGED:
            point, status = converge(context, guess, history, tolerance)
        if status != CONVERGED or not is_same_state(point, guess):
            context.monitor.announce("seeking the state from the start again, on this finer space")
            afresh, its_status = approach(context, given_point(context, operators), history, tolerance)
            if its_status == CONVERGED or afresh.residual_norm < point.residual_norm:
                point, status, candidate.modes = afresh, its_status, []
        move(candidate, point, status)
        return point


def nested_iteration(context: Context, coarse: Basis, resumed: Checkpoint) -> NestedIteration:
    """Begin the nested iteration that suits the problem's target, on the `coarse` basis or from a checkpoint."""
    kind = StationaryIteration if context.problem.seeks_stationary_state else NestedIteration
    return kind.from_search(context, coarse, resumed)


def _misfit(point: Point) -> float:
    """Return about the largest change of the density that a point's residual calls for, over the peak density."""
    space = point.operator.space
    moduli = abs(space.nodal(point.u))
    return space.largest(moduli * abs(space.nodal(point.gradient))) / space.largest(moduli) ** 2

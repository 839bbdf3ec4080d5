"""Nested iteration prolongs the search's minima to finer spaces, for as long as they may still be the lowest."""

from dataclasses import dataclass, replace

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.bases.elements.basis import ElementBasis
from socbec_dolfinx.bases.elements.function import ElementFunction
from socbec_dolfinx.bases.search_error import FIRST_ERROR, search_error
from socbec_dolfinx.bases.space import State
from socbec_dolfinx.ground_state.candidates import Candidate, Checkpoint, Minimum, Outcome, SolveProgress
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.descent import descend, descend_to_minimum
from socbec_dolfinx.ground_state.folding import FoldedOperators
from socbec_dolfinx.ground_state.search.multistart import distinct
from socbec_dolfinx.ground_state.search.policy import SEARCH
from socbec_dolfinx.ground_state.search.search import search, times_found
from socbec_dolfinx.problem.units import state_energy_in_words
from socbec_dolfinx.solvers.history import History
from socbec_dolfinx.solvers.sectors import lies_in, unfolded
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.solvers.status import COLLAPSE, CONVERGED
from socbec_dolfinx.solvers.verification import (
    MINIMA,
    PRELIMINARY,
    SIGN_ONLY,
    SPARE_VECTORS,
    EigensolverTolerance,
    HessianSpectrum,
)

# The first three are judgements. Smaller margins may leave the true ground state behind, and larger ones cost descents.
RIVAL_MARGIN = 4.0  # a rival's energy may move this many times as far as the leader's did
SEARCH_MARGIN = 10  # and, as it leaves the search's space, by this many times that space's target error too
UNSETTLED = 10.0  # a minimum whose energy moves by this many times the search's error may be a space's artefact
NEGLIGIBLE_GAIN = 0.1  # of the accuracy: a rival that can win by no more makes no difference to the answer


@dataclass
class NestedIteration:
    """The candidates on their way through finer spaces, with the leader first. Every rank calls its methods."""

    context: Context
    candidates: list[Candidate]
    progress: SolveProgress
    search_minima: list[Candidate]  # as they were on the search's space
    point: Point | None = None  # the leader on the present space, from its solve until its verification

    @classmethod
    def from_search(cls, context: Context, coarse: Basis, resumed: Checkpoint) -> "NestedIteration":
        """Begin with the minima of the search on the `coarse` basis, or with a checkpoint that is past the search."""
        progress = resumed.progress
        if not progress.searching:
            context.monitor.best = resumed.candidates[0].energy
            return cls(context, resumed.candidates, progress, [])
        context.monitor.announce(f"searching on {coarse.description}")
        minima = search(context, coarse, progress, resumed.candidates)
        progress.searching = False
        copies = [replace(c, history=History(c.history.start, c.history.initial_energy)) for c in minima]
        return cls(context, minima, progress, copies)

    @property
    def leader(self) -> Candidate:
        """The lowest candidate on the present space."""
        return self.candidates[0]

    @property
    def rivals(self) -> list[Candidate]:
        """The other candidates on the leader's space, unless they have collapsed."""
        return [c for c in self.candidates[1:] if c.unknowns == self.leader.unknowns and c.status != COLLAPSE]

    def prolong_and_solve(self, basis: Basis, tolerance: float, negligible: float = 0.0) -> Point:
        """Solve on this basis from the leader, and from the rivals that may beat it by more than is `negligible`.

        Rivals that the result is to list are refined too until their energy settles, and are then verified. Return the
        point of the new leader.
        """
        context, unit = self.context, self.context.scales.energy
        self.point = None  # this and the next line free the last operator
        context.monitor.watch(None)
        context.monitor.announce(f"refining: {basis.description}")
        operators = FoldedOperators(context, basis)
        old_leader, leader_before, rivals = self.leader, self.leader.energy, self.rivals
        left_behind = [c for c in self.candidates[1:] if c not in rivals]
        lowest_point = self._prolong(old_leader, operators, tolerance)
        prolonged = [old_leader]  # the lowest is kept first
        margin = RIVAL_MARGIN * abs(old_leader.energy - leader_before)
        if not self.progress.prolonged:
            margin += SEARCH_MARGIN * FIRST_ERROR * unit
        for number, rival in enumerate(rivals):
            if context.functional.may_attract:
                # A soliton can be exact at a cell's end and still be pinned there by the error on either side.
                rival.confirmed = False
            lower_bound = rival.energy - (margin if rival.error is None else rival.error)
            to_confirm = number < context.listed_rivals and rival.status == CONVERGED and not rival.confirmed
            may_win = lower_bound <= lowest_point.energy - negligible or old_leader.status == COLLAPSE
            if not (may_win or to_confirm):
                left_behind.append(rival)
                continue
            rival_before = rival.energy
            point = self._prolong(rival, operators, tolerance)
            is_new = len(distinct([*prolonged, rival], unit)) > len(distinct(prolonged, unit))
            if to_confirm and is_new:
                point = self._confirm(rival, point, rival_before)
            # `distinct` may return copies, so a candidate is known by its history.
            if distinct([prolonged[0], rival], unit)[0].history is rival.history:
                lowest_point, prolonged = point, [rival, *prolonged]
            else:
                prolonged.append(rival)
        if context.listed_rivals and prolonged[0] is not old_leader and not old_leader.confirmed:
            self._confirm(old_leader, operators.point(old_leader.state), leader_before)
        self.candidates = distinct(prolonged, unit) + left_behind
        if self.leader.history is not prolonged[0].history:  # the old leader was a saddle here, and has led lower
            lowest_point = operators.point(self.leader.state)
        self.progress.prolonged, self.point, context.monitor.best = True, lowest_point, lowest_point.energy
        return lowest_point

    def verify_leader(
        self, tolerance: float, eigen_tolerance: EigensolverTolerance, zero: float = 0.0, *, keep_modes: bool = False
    ) -> tuple[Point, HessianSpectrum | None]:
        """Converge the leader on the present space, and return it with its Hessian spectrum if it is verified.

        A gap below `zero` counts as that of a symmetry. With `keep_modes`, the eigenvectors start the next space's.
        """
        context = self.context
        point, self.point = self.point, None
        assert point is not None
        context.monitor.announce("verifying" if context.verify else "converging")
        guesses = sum(lies_in(point.operator.space, mode) for mode in self.leader.modes)
        if guesses < context.hessian_modes + SPARE_VECTORS and not eigen_tolerance.preliminary:
            # It began as a rival, of which one mode was enough. Without spare ones, one of a close pair can be missed.
            point, _ = self._verify(self.leader, point, context.search_tolerance, PRELIMINARY, zero, keep_modes=True)
        point, spectrum = self._verify(self.leader, point, tolerance, eigen_tolerance, zero, keep_modes=keep_modes)
        context.monitor.best = point.energy
        return point, spectrum

    def outcome(
        self, point: Point, basis: ElementBasis, spectrum: HessianSpectrum | None, state: ElementFunction | None = None
    ) -> Outcome:
        """Return the outcome of the leader's final point. One on plane waves needs its `state` on the `basis` too."""
        leader = self.leader
        return Outcome(
            unfolded(point),
            state or point.function.on_elements(),
            basis,
            leader.history,
            leader.status,
            hessian_spectrum=spectrum,
            minima=self._listed_minima(),
            search_minima=self.search_minima,
            warnings=self._search_warnings() if leader.status == CONVERGED else [],
        )

    def _prolong(self, candidate: Candidate, operators: FoldedOperators, tolerance: float) -> Point:
        """Interpolate a candidate into the operators' basis and descend there. The candidate is changed in place."""
        self._follow_in_checkpoints(candidate)
        point, status = descend(self.context, operators.point(candidate.state), candidate.history, tolerance)
        move(candidate, point, status)
        return point

    def _confirm(self, rival: Candidate, point: Point, coarser_energy: float) -> Point:
        """Verify a rival so that it can be listed, unless its energy has moved too far from that on the last space."""
        context = self.context
        if abs(rival.energy - coarser_energy) > UNSETTLED * search_error(context.problem, context.scales):
            return point
        energy = state_energy_in_words(context.problem.units, rival.energy, ".8g")
        context.monitor.announce(f"confirming the minimum at {energy}")
        zero = SEARCH.zero_gap * context.scales.energy
        point, spectrum = self._verify(rival, point, context.search_tolerance, SIGN_ONLY, zero)
        rival.confirmed = spectrum is not None and spectrum.verdict in MINIMA
        return point

    def _verify(
        self,
        candidate: Candidate,
        point: Point,
        tolerance: float,
        eigen_tolerance: EigensolverTolerance,
        zero: float,
        *,
        keep_modes: bool = False,
    ) -> tuple[Point, HessianSpectrum | None]:
        """Take a converged candidate from its `point` to a verified minimum. The candidate is changed in place."""
        if candidate.status != CONVERGED:
            return point, None
        self._follow_in_checkpoints(candidate)
        moved, status, spectrum = descend_to_minimum(
            self.context, point, candidate.history, tolerance, eigen_tolerance, candidate.modes, zero
        )
        if moved is not point:
            move(candidate, moved, status)
        if keep_modes:
            candidate.modes = spectrum.modes if spectrum else []
        return moved, spectrum

    def _follow_in_checkpoints(self, candidate: Candidate) -> None:
        """Have checkpoints store the current iterate in place of this candidate's state."""

        def snapshot(state: State, _: Point) -> Checkpoint:
            return Checkpoint(
                self.progress, [replace(c, state=state) if c is candidate else c for c in self.candidates]
            )

        self.context.monitor.snapshot = snapshot

    def _listed_minima(self) -> list[Minimum]:
        """Return the entries of the leader and the confirmed rivals, merging those that agree within their errors."""
        confirmed = sorted((c for c in self.candidates[1:] if c.confirmed), key=lambda c: c.energy)
        minima: list[Minimum] = []
        last_error = 0.0
        for c in [self.leader, *confirmed]:
            # A grid can pin one state in several places, with energies that differ by its error.
            if minima and c.energy - minima[-1]["energy"] < last_error + (c.error or 0):
                minima[-1]["count"] += c.count
            elif c.status == CONVERGED:
                minima.append({"energy": c.energy, "count": c.count, "start": c.history.start, "unknowns": c.unknowns})
                last_error = c.error or 0
        return minima

    def _search_warnings(self) -> list[str]:
        """Return a warning if the search may have missed a lower minimum."""
        context, starts = self.context, self.progress.starts
        found_once = times_found(context, self.candidates) < 2 and starts > 1 and not context.in_sweep
        may_have_others = context.open_ended or len(self.candidates) > 1
        if not (self.progress.inconclusive or (found_once and may_have_others)):
            return []
        cause = "the lowest came up only once" if found_once else "new minima kept appearing"
        return [f"there may be a lower minimum than this one: {cause} in {starts} starts. Raise solver.starts."]


def move(candidate: Candidate, point: Point, status: str) -> None:
    """Put a candidate at this point, where its error is not yet known."""
    candidate.state, candidate.energy, candidate.error = point.function, point.energy, None
    candidate.unknowns, candidate.status = point.operator.space.whole_unknowns, status

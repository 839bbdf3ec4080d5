"""Carrying the search's minima to finer spaces, as long as they might still be the lowest."""

from dataclasses import dataclass, replace
from typing import Any

from socbec_dolfinx.analysis.hessian import Curvature
from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.discretization.resolution import FIRST_ERROR, Resolution
from socbec_dolfinx.operators.matrix_free import Operator
from socbec_dolfinx.routes.context import Context
from socbec_dolfinx.routes.descent import descend, descend_to_minimum
from socbec_dolfinx.routes.records import COLLAPSE, CONVERGED, Candidate, Checkpoint, Outcome, Trail
from socbec_dolfinx.routes.search import distinct, search
from socbec_dolfinx.solvers.sphere import Point

CARRIED = 4  # candidates at most go on to a finer space
RIVAL_MARGIN = 4.0  # a rival's energy may move this many times as far as the leader's did


@dataclass
class Ladder:
    """The candidates, the leader first, and the leader's point on the present space."""

    context: Context
    candidates: list[Candidate]
    position: dict[str, Any]  # enough to take up the present space again from a checkpoint
    searched: list[Candidate]  # as they were on the cheap space
    point: Point | None = None

    @classmethod
    def from_search(cls, context: Context, cheap: Resolution, resumed: Checkpoint | None) -> "Ladder":
        if resumed and resumed.position:
            return cls(context, resumed.candidates, resumed.position, [])
        found = search(context, cheap, resumed.candidates if resumed else [])
        return cls(context, found, {}, [replace(c, trail=Trail(c.trail.start, c.trail.initial_energy)) for c in found])

    @property
    def leader(self) -> Candidate:
        return self.candidates[0]

    def _follow(self, candidate: Candidate) -> None:
        """Have checkpoints hold the watched state in place of this candidate's."""

        def snapshot(state: Field, _: Point) -> Checkpoint:
            return Checkpoint(
                self.position, [replace(c, state=state) if c is candidate else c for c in self.candidates]
            )

        self.context.monitor.snapshot = snapshot

    def _arrive(self, candidate: Candidate, point: Point, status: str) -> None:
        candidate.state, candidate.energy = point.field, point.energy
        candidate.unknowns, candidate.status = point.operator.space.unknowns, status

    def climb(self, resolution: Resolution, tolerance: float, negligible: float = 0.0) -> Point:
        """Take the leader to this space, and those that might beat it there by more than is `negligible`."""
        self.point = None
        self.context.monitor.watch(None)
        operator, leader, before = self.context.operator(resolution), self.leader, self.leader.energy
        rivals = [c for c in self.candidates[1:] if c.unknowns == leader.unknowns and c.status != COLLAPSE]
        left = [c for c in self.candidates[1:] if not any(c is rival for rival in rivals)]
        best = self._carry(leader, operator, tolerance)
        margin = RIVAL_MARGIN * abs(leader.energy - before)
        if not self.position.get("climbed"):
            margin += 10 * FIRST_ERROR * self.context.scales.energy
        carried = [leader]
        for rival in rivals:
            beaten = rival.energy - margin > best.energy - negligible and leader.status != COLLAPSE
            if beaten or len(carried) == CARRIED:
                left.append(rival)
                continue
            point = self._carry(rival, operator, tolerance)
            carried.append(rival)
            if distinct([carried[0], rival], self.context.scales.energy)[0].trail is rival.trail:
                best, carried = point, [rival, *carried[:-1]]
        self.candidates = distinct(carried, self.context.scales.energy) + left
        self.position["climbed"], self.point = True, best
        return best

    def _carry(self, candidate: Candidate, operator: Operator, tolerance: float) -> Point:
        self._follow(candidate)
        point = Point.of_field(operator, candidate.state)
        point, status = descend(self.context, point, candidate.trail, tolerance)
        self._arrive(candidate, point, status)
        return point

    def finish(
        self, tolerance: float, zero: float = 0.0, *, preliminary: bool = False
    ) -> tuple[Point, Curvature | None]:
        """Converge and verify the leader on the present space."""
        leader, point, self.point = self.leader, self.point, None
        assert point is not None
        if leader.status != CONVERGED:
            return point, None
        self._follow(leader)
        with self.context.monitor.timing("verify"):
            guesses = [point.operator.space.transfer(mode) for mode in leader.modes]
        moved, status, found = descend_to_minimum(
            self.context, point, leader.trail, tolerance, guesses, zero, preliminary=preliminary
        )
        if moved is not point:
            self._arrive(leader, moved, status)
        return moved, found

    def outcome(self, point: Point, resolution: Resolution, found: Curvature | None) -> Outcome:
        minima = [
            {"energy": c.energy, "count": c.count, "start": c.trail.start, "unknowns": c.unknowns}
            for c in [self.leader, *sorted(self.candidates[1:], key=lambda c: c.energy)]
            if c.status == CONVERGED
        ]
        return Outcome(
            point,
            resolution,
            self.leader.trail,
            self.leader.status,
            curvature=found,
            minima=minima,
            searched=self.searched,
        )

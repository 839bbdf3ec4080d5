"""The default route: search on a cheap space, carry the lowest states to finer ones, verify at the end."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from socbec_dolfinx.analysis.hessian import Curvature, zero_gap
from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.discretization.resolution import (
    FIRST_ERROR,
    Resolution,
    cell_type,
    first_resolution,
    fixed_resolution,
)
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.operators.matrix_free import Operator
from socbec_dolfinx.routes.context import Context
from socbec_dolfinx.routes.descent import descend, descend_to_minimum
from socbec_dolfinx.routes.records import (
    COLLAPSE,
    CONVERGED,
    INACCURATE,
    NOT_CONVERGED,
    Candidate,
    Checkpoint,
    Outcome,
    Trail,
)
from socbec_dolfinx.routes.refinement import estimate, observed_rate, refined
from socbec_dolfinx.routes.search import SEARCH_TOLERANCE, distinct, search
from socbec_dolfinx.solvers.sphere import Point

CARRIED = 4  # candidates at most go on to a finer space
RIVAL_MARGIN = 4.0  # a rival's energy may move this many times as far as the leader's did
WORTH_A_LEVEL = 3.0  # a space in between pays if the target has this many times its unknowns
LAST_STEP = 25.0  # a second one has this many times fewer; it pays if the target is accurate enough to profit
HOPELESS = 4.0  # with so many times too few unknowns for the first space, hours of work would give no digit
RESTARTS = 3  # of a round, when the last descent still lowers the energy


@dataclass
class _Ladder:
    """The candidates, the leader first, and the leader's point on the present space."""

    context: Context
    candidates: list[Candidate]
    position: dict[str, Any]  # enough to take up the present space again from a checkpoint
    searched: list[Candidate]
    point: Point | None = None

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
        space = point.operator.space
        candidate.state, candidate.energy = space.field(point.u), point.energy
        candidate.unknowns, candidate.status = space.unknowns, status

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
        point = Point.through(operator, operator.space.transfer(candidate.state))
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


def automatic_route(context: Context, resumed: Checkpoint | None) -> Outcome:
    accuracy = context.problem.accuracy
    return _on_fixed_space(context, resumed) if accuracy is None else _to_accuracy(context, accuracy, resumed)


def _ladder(context: Context, cheap: Resolution, resumed: Checkpoint | None) -> _Ladder:
    if resumed and resumed.position:
        return _Ladder(context, resumed.candidates, resumed.position, [])
    found = search(context, cheap, resumed.candidates if resumed else [])
    return _Ladder(context, found, {}, [replace(c, trail=Trail(c.trail.start, c.trail.initial_energy)) for c in found])


def search_resolution(context: Context) -> Resolution:
    """The cheap space. On the way to an accuracy it is the lower one of the first pair."""
    problem = context.problem
    if problem.accuracy is not None:
        return _first_pair(context)
    target = fixed_resolution(problem)
    context.require(target)
    cheap = min(target, first_resolution(problem, context.scales, cell_type(problem, None)), key=lambda r: r.unknowns)
    if obstacle := context.obstacle(cheap, shared=False):
        raise InputError(f"discretization: every rank searches on its own, and {obstacle}. Use fewer ranks a node.")
    return cheap


def _spaces_between(cheap: Resolution, target: Resolution) -> list[Resolution]:
    """Spaces of high degree that cost little beside the target, and leave it few steps."""
    first = cheap.raised()
    if WORTH_A_LEVEL * first.unknowns > target.unknowns:
        return []
    factor = min((target.unknowns / (LAST_STEP * first.unknowns)) ** (1 / target.domain.dimension), 3)
    return [first, first.scaled(factor)] if factor > 1.3 and target.degree > 2 else [first]


def _on_fixed_space(context: Context, resumed: Checkpoint | None) -> Outcome:
    problem, target, cheap = context.problem, fixed_resolution(context.problem), search_resolution(context)
    ladder = _ladder(context, cheap, resumed)
    loose = max(SEARCH_TOLERANCE * math.sqrt(context.scales.energy), problem.solver.tolerance)
    between = _spaces_between(cheap, target)
    for index in range(ladder.position.get("space", 0), len(between)):
        ladder.position["space"], tolerance = index, problem.solver.tolerance if index else loose
        ladder.climb(between[index], tolerance)
        point, found = ladder.finish(tolerance, preliminary=index == 0)
        ladder.leader.modes = [point.operator.space.field(v) for v in found.vectors] if found else []
    ladder.position["space"] = len(between)
    ladder.climb(target, problem.solver.tolerance)
    point, found = ladder.finish(problem.solver.tolerance)
    return ladder.outcome(point, target, found)


def _first_pair(context: Context) -> Resolution:
    """The lower space of the first pair, made coarser if it must be to fit."""
    asked = context.problem.discretization
    lower = first_resolution(context.problem, context.scales, cell_type(context.problem, asked.cell), asked.degree)
    needed, too_large = lower.unknowns, context.obstacle(lower.raised())
    while obstacle := context.obstacle(lower.raised()) or context.obstacle(lower, shared=False):
        smaller = replace(lower, counts=tuple(max(int(0.9 * n), 1) for n in lower.counts))
        if smaller.counts == lower.counts:
            if lower.degree <= 2:
                raise InputError(f"solver.max_unknowns: even the coarsest pair of spaces is too large: {obstacle}.")
            smaller = lower.with_degree(lower.degree - 1)
        lower = smaller
    if too_large and needed > HOPELESS * lower.unknowns and context.problem.solver.max_unknowns is None:
        raise InputError(
            f"model: its waves are too short for the size of the domain: {too_large}. "
            "Check the model's units and the domain, or raise solver.max_unknowns."
        )
    return lower


def _to_accuracy(context: Context, accuracy: float, resumed: Checkpoint | None) -> Outcome:
    """Solve on pairs of spaces, two degrees apart, until the upper one is good enough."""
    lower = search_resolution(context)
    ladder = _ladder(context, lower, resumed)
    position, unit = ladder.position, context.scales.energy
    if not position:
        position.update(counts=lower.counts, degree=lower.degree, lower_energy=ladder.leader.energy, before=None)
    # A residual r leaves an energy of r²/2 times the ratio of the shift to the softest gap.
    loose = 0.01 * math.sqrt(min(accuracy, FIRST_ERROR * unit))
    tight, restarts = min(context.problem.solver.tolerance, loose), RESTARTS
    while True:
        if (tuple(position["counts"]), position["degree"]) != (lower.counts, lower.degree):
            lower = replace(lower, counts=tuple(position["counts"]), degree=position["degree"])
        if position["lower_energy"] is None:
            position["lower_energy"] = ladder.climb(lower, loose, accuracy / 10).energy
        upper = lower.raised()
        point = ladder.climb(upper, loose, accuracy / 10)
        if ladder.leader.status == COLLAPSE:
            return ladder.outcome(point, upper, None)
        found, energy = estimate(context, upper, point, position["lower_energy"]), point.energy
        rate = observed_rate(position["before"], found.error, lower)
        finer = "" if found.error <= accuracy else refined(context, lower, found, accuracy, rate)
        if isinstance(finer, Resolution) and ladder.leader.status == CONVERGED:
            growth = float(np.max(np.divide(finer.counts, lower.counts)))
            known = energy if (finer.counts, finer.degree) == (upper.counts, upper.degree) else None
            position.update(counts=finer.counts, degree=finer.degree, lower_energy=known, before=(found.error, growth))
            lower = finer
            continue
        del point
        point, modes = ladder.finish(tight, zero_gap(found.error, unit))
        error = found.error + max(energy - point.energy, 0)
        if error > accuracy >= found.error and restarts and ladder.leader.status == CONVERGED:
            position["lower_energy"], restarts = None, restarts - 1  # it has left a saddle: compare anew
            continue
        outcome = ladder.outcome(point, upper, modes)
        if outcome.status in (NOT_CONVERGED, COLLAPSE):
            return outcome
        if error <= accuracy:
            return replace(outcome, energy_error=error)
        reason = finer or "the energy kept falling on the finest space"
        message = f"the energy's error is about {error:.1e}, not {accuracy:g}. Refinement stopped: {reason}."
        return replace(outcome, status=INACCURATE, message=message, energy_error=error)

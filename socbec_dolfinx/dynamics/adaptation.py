"""Grid adaptation refines the basis of a pass, enlarges its box, or gives it walls once the gas gets there."""

import math

import numpy as np

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.bases.growth import GROWTH, Unresolved
from socbec_dolfinx.bases.plane_waves.expanding_frame import ExpandingFrame
from socbec_dolfinx.dynamics.box import (
    box_can_grow,
    growing_axes,
    reached_sides,
    spin_orbit_of_evolution,
    suits_standing_waves,
)
from socbec_dolfinx.dynamics.field_scan import Scan
from socbec_dolfinx.dynamics.policy import ADAPTATION
from socbec_dolfinx.dynamics.progress import Pass
from socbec_dolfinx.dynamics.trajectory import Trajectory
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.problem.losses import absorbing_axes
from socbec_dolfinx.problem.units import time_in_words

NOT_SMOOTH = "the state has a jump or a kink, or a field gives it one"
MAY_BE_MISSED = "They may be missed altogether"
AT_A_WALL = "the gas reaches a wall. If the box was only meant to be large enough, set evolution.walls = false"
THROUGH_THE_LOSS = (
    "some gas gets through the loss, and the edge reflects it. Make the absorbing layer wider or stronger"
)


class GridAdaptation:
    """The choice of the basis on which a pass advances.

    It owns the pass's `trajectory`. When it replaces that by one on another basis, the caller gives it its state.
    `scan` gives what the fields demand of a grid in some box.
    """

    def __init__(self, context: Context, run: Pass, frame: ExpandingFrame | None, scan: Scan) -> None:
        self._context, self._run, self._scan = context, run, scan
        self.free = box_can_grow(context.problem)
        self.trajectory = Trajectory(context, run.basis, frame, single=run.single)
        self._tried: list[tuple[float, float]] = []  # in this interval: nodes along an axis, and the unresolved norm

    @property
    def watched(self) -> bool:
        """Whether the gas must keep off the sides of the box."""
        return self.free or self._run.basis.open_box is not None

    @property
    def _may_refine(self) -> bool:
        return self._context.problem.accuracy is not None and not self._run.is_check

    def _moved(self, basis: Basis) -> bool:
        """Move the pass to this basis. Return False, and note why, if it is too large."""
        run, context = self._run, self._context
        if obstacle := context.obstacle(basis):
            run.limit = obstacle
            return False
        run.bases[run.in_frame] = basis
        frame = self.trajectory.frame
        del self.trajectory  # so that both never take memory at once
        self.trajectory = Trajectory(context, basis, frame, single=run.single)
        return True

    def adapted(self, edges: np.ndarray, step: float) -> bool:
        """Adapt the basis to the state at the end of an interval, and return whether it has changed.

        `edges` is the L² norm that may have passed each side of the box, and `step` the length of the steps.
        """
        run = self._run
        transfers = self._scan(run.bases[0]).transfers if self._may_refine else ()
        unresolved = self.trajectory.space.unresolved(self.trajectory.u, transfers)
        reached = reached_sides(self._context, edges, unresolved.worst(run.unresolved), run)
        if reached.any() and not run.is_check and self._widened_or_walled(reached):
            self._tried.clear()
            return True
        if unresolved.norm > max(run.tolerance, run.known_tail):
            if self._may_refine and not self._is_beyond_fixed_steps(step):
                if self._refined(unresolved):
                    return True
            elif run.basis.open_box and unresolved.norm > self._context.timeline.schedule.tightest and not run.is_check:
                run.warn(
                    f"from t = {time_in_words(self._context.problem.units, run.time, '.3g')}",
                    "the grid's last waves hold more than the accuracy",
                )
        run.unresolved = unresolved.worst(run.unresolved)
        self._tried.clear()
        return False

    def _refined(self, unresolved: Unresolved) -> bool:
        """Refine the basis. Return False, and relax the tolerance, if no finer one fits or would help."""
        run = self._run
        self._tried.append((self._nodes, unresolved.norm))
        if self._elements_would_be_faster() and self._moved(self._context.cheap_elements):
            self._tried.clear()
            return True
        if self._is_hopeless(unresolved.norm / run.tolerance):
            run.limit = NOT_SMOOTH
        else:
            factors = np.minimum(unresolved.factors(run.tolerance / GROWTH.margin), GROWTH.usual)
            if self._moved(run.basis.enriched(factors)):
                return True
        if self._context.timeline.schedule.steps and unresolved.norm > self._context.timeline.schedule.accuracy:
            run.fail(run.limit)
        run.aim *= GROWTH.margin * unresolved.norm / run.tolerance
        run.tolerance = GROWTH.margin * unresolved.norm
        return False

    def _is_hopeless(self, excess: float) -> bool:
        """Return whether the unresolved part falls as slowly as at a jump, and would need far too large a basis."""
        if (order := self._convergence_order(1)) >= ADAPTATION.low_order:
            return False
        dimension = self._context.problem.domain.dimension
        affordable_growth = max(2, (ADAPTATION.cheap_unknowns / self._run.basis.unknowns) ** (1 / dimension))
        return excess > affordable_growth**order

    def _is_beyond_fixed_steps(self, step: float) -> bool:
        """Return whether the grid's shortest waves are already too fast for a fixed, explicit step."""
        basis = self._run.basis
        is_too_fast = step * basis.wave_numbers.max() ** 2 / 2 > ADAPTATION.fixed_step_phase
        return bool(self._context.timeline.schedule.steps and not basis.implicit_steps and is_too_fast)

    @property
    def _nodes(self) -> float:
        """The number of nodes along an axis, in the geometric mean."""
        basis = self._run.basis
        nodes = math.prod(basis.points) if basis.points else basis.unknowns / 2 / basis.components
        return nodes ** (1 / self._context.problem.domain.dimension)

    def _convergence_order(self, patience: float) -> float:
        """Return the order at which the unresolved part has fallen in the last refinements.

        It is infinite while it is too soon to tell. A `patience` of 1 waits for the policy's `judged_growth` and
        `judged_nodes`, and a smaller one for less.
        """
        dimension = self._context.problem.domain.dimension
        growth, fewest = ADAPTATION.judged_growth[dimension], ADAPTATION.judged_nodes[dimension]
        nodes, size = self._tried[-1]
        if nodes < max(growth**patience * self._tried[0][0], fewest * patience):
            return math.inf
        fewer, earlier_norm = self._tried[max(len(self._tried) - 4, 0)]  # over three refinements, since one is erratic
        return math.log(earlier_norm / size) / math.log(nodes / fewer)

    def _elements_would_be_faster(self) -> bool:
        """Return whether sines converge slowly for a reason that elements would not mind."""
        box = self._run.basis.open_box
        if self._context.problem.basis or not (box and box.has_walls):
            return False
        return (
            not suits_standing_waves(self._context)
            and self._convergence_order(ADAPTATION.patience_with_sines) < ADAPTATION.low_order
        )

    def _widened_or_walled(self, reached: np.ndarray) -> bool:
        """Move the sides that the gas has `reached`, or make walls of them. Return whether that was possible."""
        run, context = self._run, self._context
        box = run.basis.open_box
        walled = [axis for axis in np.flatnonzero(reached.any(1)).tolist() if axis not in growing_axes(context.problem)]
        if box and walled:
            absorbing = absorbing_axes(context.timeline.dissipation, context.problem.domain.bounds)
            if run.time:
                when = f"after t = {time_in_words(context.problem.units, run.time, '.3g')}"
                run.warn(when, THROUGH_THE_LOSS if set(walled) <= set(absorbing) else AT_A_WALL)
            return self._moved(box.with_walls(walled, spin_orbit_of_evolution(context)))
        if box and self._may_refine:
            share = ADAPTATION.widening if run.widenings else ADAPTATION.first_widening
            if self._moved(self._for_the_fields(box.enlarged(reached, share))):
                run.widenings += 1
                return True
            obstacle = run.limit
        else:
            obstacle = "this space is fixed" if box else "elements cannot move its walls"
        run.limit = f"the gas reaches the edge of the box, and {obstacle}"
        return False

    def _for_the_fields(self, larger: Basis) -> Basis:
        """Return a basis in a box that has grown, changed to suit the fields that the box now holds."""
        box = larger.open_box
        assert box
        if self._run.in_frame:  # then no field varies along a free axis, and the box no longer lies where the gas is
            return larger
        scan = self._scan(larger)
        larger = box.halved([axis for axis in box.even_axes if axis in scan.even_axes])
        # The gas has not yet met what is new, so it is enough that the grid's outer waves will show when it does.
        return larger.reaching(GROWTH.check_points * np.array(scan.wave_numbers))

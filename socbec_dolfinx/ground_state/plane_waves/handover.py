"""Plane waves hand over to elements at a wall, at a rough field, and where their grid grows too large."""

from dataclasses import dataclass

import numpy as np

from socbec_dolfinx.bases.plane_waves.basis import PlaneWaveBasis
from socbec_dolfinx.bases.space import State
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.plane_waves.interpolation import with_walls
from socbec_dolfinx.ground_state.plane_waves.policy import GRIDS
from socbec_dolfinx.ground_state.plane_waves.truncation import Truncation
from socbec_dolfinx.ground_state.walls import keeps_off, leaning_energy
from socbec_dolfinx.problem.settings import PLANE_WAVES
from socbec_dolfinx.problem.units import energy_error_in_words
from socbec_dolfinx.solvers.refinement import Reason, Stop

COLLAPSING = Stop(Reason.NOT_CONVERGED, "the gas collapses on their grid")


class HandOver(Exception):
    """Plane waves cannot reach the accuracy, so elements are to take over. `error` is how far they got."""

    def __init__(self, cause: str, error: float = np.inf) -> None:
        super().__init__(cause)
        self.error = error


def suits_plane_waves(context: Context) -> bool:
    """Return whether plane waves are asked for or worth a try. The state decides later whether they stay."""
    problem = context.problem
    if problem.basis is None:
        return keeps_off(context.wall_heights, context.scales)
    if problem.is_long_range:  # nothing else can be tried, and the state will show whether it leans on a wall
        return True
    if problem.basis == PLANE_WAVES and not keeps_off(context.wall_heights, context.scales):
        raise InputError(
            f"discretization.{'points' if problem.discretization.points else 'basis'}: plane waves need a gas that "
            "keeps off the walls, and this one leans on them. Enlarge the box if a trap holds it, or else use elements."
        )
    return problem.basis == PLANE_WAVES


def hand_over_or_stop(context: Context, stop: Stop, error: float = np.inf) -> Stop:
    """Raise HandOver, unless the problem asks for plane waves. In that case, return the stop with its remedy."""
    # A gas that reaches the sides of a box that was chosen for its droplet has evaporated, on any basis.
    has_left = stop.reason is Reason.WALL and context.problem.has_chosen_box and context.scales.is_free_droplet
    if context.problem.basis != PLANE_WAVES and not has_left:
        raise HandOver(stop.cause, error)
    if context.problem.is_long_range or has_left:
        return Stop(stop.reason, f"{stop.cause}. Enlarge the box") if stop.reason is Reason.WALL else stop
    return Stop(stop.reason, f'{stop.cause}. Set discretization.basis = "elements"')


def check_walls(context: Context, state: State, allowed: float, grid_error: float) -> Stop | None:
    """Hand over or stop if the walls would raise the state's energy by more than is `allowed`.

    A coarse grid leaves ripples at the walls, of about its own error, and those do not count.
    """
    cost = leaning_energy(with_walls(context, state))
    if cost <= max(allowed, grid_error):
        return None
    amount = energy_error_in_words(context.problem.units, cost)
    cause = f"the gas leans on a wall, which plane waves miss, by {amount} in the energy"
    return hand_over_or_stop(context, Stop(Reason.WALL, cause), cost)


@dataclass
class ConvergenceRate:
    """This follows how fast the error falls from grid to grid."""

    context: Context
    slow_rounds: int = 0
    expected: float = np.inf  # the error that the next grid would have at the slowest rate

    def check(self, found: Truncation, grid: PlaneWaveBasis, finer: PlaneWaveBasis, *, shared: bool) -> Stop | None:
        """Note the error `found` on a grid, and return why the `finer` one should not follow, if it should not."""
        # A smooth field gains nothing either until it is resolved at all, and elements would have to resolve it too.
        if found.error > self.expected and grid.unknowns > self.context.cheap_elements.unknowns:
            self.slow_rounds += 1
        worst = found.errors.argmax()
        self.expected = found.error * (grid.counts[worst] / finer.counts[worst]) ** GRIDS.slowest_rate
        if self.slow_rounds >= GRIDS.slow_rounds or finer == grid:
            return Stop(Reason.SLOW, "the weight of the short waves falls slowly, as it does at a jump or a kink")
        obstacle = self.context.obstacle(finer, shared=shared)
        return None if obstacle is None else Stop(Reason.TOO_LARGE, obstacle)

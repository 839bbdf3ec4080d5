"""This module estimates how fast a disturbance of the gas could grow, and how short its waves could be.

The estimates are those of a uniform gas at the peak density, in which a pair of waves ±k grows if its kinetic energy
is paid for by the interactions, by a change of the spins, or by a drive.
"""

import math
from dataclasses import dataclass

import numpy as np

from socbec_dolfinx.dynamics.time_grid import TimeGrid
from socbec_dolfinx.dynamics.trajectory import Trajectory
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.observables.integrals.populations import overlaps
from socbec_dolfinx.observables.registry import integrals_of
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.problem.scatter import thinned
from socbec_dolfinx.problem.step_limits import STEP_PHASE
from socbec_dolfinx.problem.timeline import Timeline
from socbec_dolfinx.terms.kinds.contact import Interactions
from socbec_dolfinx.terms.kinds.one_body import conserves_populations
from socbec_dolfinx.terms.registry import EnergyFunctional
from socbec_dolfinx.terms.spin import magnetic_numbers

LOOKS = 32  # what changes with time is looked at so often, which finds the extremes of a ramp or of an oscillation
PEAK_OVER_MEAN = 1.75  # the peak density of a Thomas–Fermi cloud in 3D, over the mean one that its atoms feel


def _times_to_look(problem: Problem) -> list[float]:
    """Return some times of an evolution at which to look at its interactions, or one if they do not change."""
    timeline = problem.timeline
    if not timeline.interactions_change:
        return [0.0]
    times = timeline.fine_times[timeline.fine_times < TimeGrid(problem).end]
    return [timeline.instant, *thinned(times, LOOKS)]


def interactions_over_time(problem: Problem) -> list[Interactions]:
    """Return the contact interactions of an evolution at some of its times, or once if they do not change."""
    return list(map(problem.timeline.interactions, _times_to_look(problem)))


def destabilising_strength(interactions: Interactions) -> float:
    """Return the fastest growth that attraction, immiscibility or spin exchange can give a gas of unit density."""
    exchange = [abs(strength) * np.linalg.norm(matrix, 2) ** 2 for strength, matrix in interactions.mixing]
    return float(max(0, -np.linalg.eigvalsh(interactions.beta)[0], *exchange))


def modulation_frequency(timeline: Timeline) -> float:
    """Return the angular frequency at which the model changes for most of the time, if its interactions do."""
    if not timeline.interactions_change:
        return 0.0
    ends, longest = timeline.step_limits
    return STEP_PHASE / float(np.quantile(longest, 0.5, weights=np.diff(ends, prepend=0), method="inverted_cdf"))


@dataclass(frozen=True)
class GrowthScales:
    """These are the scales of a start that decide which waves may grow.

    Attributes:
        momentum: Its r.m.s. momentum, around which those waves lie.
        mean_field: The largest one that the interactions give its densest point at any time.
        growth_rate: The highest rate at which they alone could amplify a wave there.
        free_energy: What a change of the spins or a modulation of the interactions may give to each atom of a pair.
    """

    momentum: float
    mean_field: float
    growth_rate: float
    free_energy: float

    @classmethod
    def of(cls, context: Context, start: Trajectory) -> "GrowthScales":
        """Return the scales of a trajectory that is at t = 0. Every rank calls it."""
        over_time = interactions_over_time(context.problem)
        peak = start.peak(start.u, 0)
        timeline, times = context.timeline, _times_to_look(context.problem)
        of_long_range = [peak * term.largest for t in times for term in timeline.long_range(t)]
        beyond_contact = max([PEAK_OVER_MEAN * _mean_field_with_density_terms(start, timeline, times), *of_long_range])
        return cls(
            momentum=2 * math.sqrt(abs(start.operator(0).energy_terms(start.u)["kinetic"])),
            mean_field=max(peak * max(float(abs(one.beta).max()) for one in over_time), beyond_contact),
            growth_rate=max(peak * max(map(destabilising_strength, over_time)), beyond_contact),
            free_energy=_spin_energy(context, start, over_time) + modulation_frequency(context.timeline) / 2,
        )

    @property
    def wave_number(self) -> float:
        """The largest wave number that may grow, which is at least the inverse of the healing length.

        The interactions amplify waves up to a kinetic energy of twice their highest rate.
        """
        return self.momentum + math.sqrt(2 * (max(self.mean_field, 2 * self.growth_rate) + self.free_energy))


def _mean_field_with_density_terms(start: Trajectory, timeline: Timeline, times: list[float]) -> float:
    """Return the largest of the start's average mean field and of its density terms' at these times, or 0 if none."""
    if not timeline.density_terms(0):
        return 0.0
    operator = start.operator(0)
    functionals = (EnergyFunctional([], operator.interactions, timeline.density_terms(t)) for t in times)
    return max(start.mean_field(0), *(abs(operator.further_terms(one).at(start.u).mean) for one in functionals))


def _spin_energy(context: Context, start: Trajectory, over_time: list[Interactions]) -> float:
    """Return the most that an atom could gain from the uniform terms by changing its spin, after any switch."""
    timeline, space = context.timeline, start.space
    is_coupled = not conserves_populations([drive.term for drive in timeline.drives])
    if not (is_coupled or any(one.mixing for one in over_time)):
        return 0.0
    (spin_state,) = integrals_of([overlaps], space.samples(start.u), space.sum).values()
    uniform = [drive for drive in timeline.drives if drive.term.momentum is None and drive.term.constant is not None]
    levels, gains = magnetic_numbers(space.components), []
    switches = timeline.switches[timeline.switches < TimeGrid(context.problem).end]
    for t in timeline.regular(np.append(0, thinned(switches, LOOKS)) + timeline.instant):
        matrix = sum((d.weight(t) * (d.term.constant or 0) * d.term.spin for d in uniform), 0 * spin_state)
        if not is_coupled:  # then Fz is conserved, and the linear Zeeman energy cannot be spent
            matrix -= np.diag(levels * (levels @ matrix.diagonal()) / (levels @ levels))
        gains.append((matrix * spin_state).sum().real - np.linalg.eigvalsh(matrix)[0])
    return float(max(0, *gains))

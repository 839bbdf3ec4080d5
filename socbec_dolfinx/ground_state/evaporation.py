"""A gas without a trap is a droplet if it binds itself. This module tells when it does not, or does so only barely.

An unbound gas fills any box, and a solver converges to that state as readily as to a droplet.
"""

from dataclasses import replace

import numpy as np

from socbec_dolfinx.ground_state.candidates import Outcome
from socbec_dolfinx.problem.domain import Box, walled_axes
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.problem.self_binding import droplet_of_enough_atoms
from socbec_dolfinx.problem.units import energy_error_in_words
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.solvers.status import CONVERGED, EVAPORATED, INACCURATE
from socbec_dolfinx.terms.kinds.one_body import axes_of, varying_axes
from socbec_dolfinx.terms.registry import EnergyFunctional

# A gas fills its box if its r.m.s. size is this share of a side. An ideal gas between walls has 0.18, a uniform one
# 0.29, and a droplet of 0.125 already leans on the walls.
FILLING = 0.14
EVAPORATION = (
    "the gas does not bind itself, and has evaporated until it fills the box. A droplet needs more atoms, or a "
    "stronger attraction."
)


def _free_axes(problem: Problem, functional: EnergyFunctional) -> list[int]:
    """Return the axes of a box along which only its walls confine the gas."""
    if not isinstance(problem.domain, Box):
        return []
    confined = [axes_of(term) for term in functional.linear if term.constant is None]
    confined += [varying_axes(term.formula) for term in functional.density_terms]
    return sorted(set(walled_axes(problem.domain)).difference(*confined))


def _has_evaporated(problem: Problem, point: Point, sizes: list[float | None]) -> bool:
    """Return whether a gas of these r.m.s. sizes fills its box, although enough of its atoms would make a droplet.

    A droplet that is merely too large for its box has a chemical potential well below the energy of a free atom.
    """
    functional, scales = point.operator.functional, point.operator.scales
    free, sides = _free_axes(problem, functional), np.diff(problem.domain.bounds)[:, 0]
    if not (functional.density_terms and any((sizes[axis] or 0) > FILLING * sides[axis] for axis in free)):
        return False
    longest_wave = np.pi**2 / 2 * (sides[free] ** -2.0).sum()  # its kinetic energy
    is_bound = point.eigenvalue < scales.bottom - longest_wave
    return not is_bound and droplet_of_enough_atoms(functional, scales.centre) is not None


def judged_for_binding(problem: Problem, outcome: Outcome, sizes: list[float | None]) -> Outcome:
    """Return the outcome for a gas of these r.m.s. sizes, with a warning if it has evaporated or is only metastable.

    A gas that fills its box is an answer only if the box has real walls. Otherwise its status becomes `evaporated`.
    """
    point, scales = outcome.point, outcome.point.operator.scales
    if outcome.status not in (CONVERGED, INACCURATE):
        return outcome
    if _has_evaporated(problem, point, sizes):
        stands_for_free_space = problem.is_long_range or problem.has_chosen_box
        if stands_for_free_space:
            return replace(
                outcome, status=EVAPORATED, message=EVAPORATION, energy_error=None, hessian_spectrum=None, warnings=[]
            )
        return replace(outcome, warnings=[*outcome.warnings, EVAPORATION])
    excess = point.energy - scales.bottom / 2  # over the E of free atoms, which is half their energy
    if not (scales.is_free_droplet and excess > 0 and point.eigenvalue < scales.bottom):
        return outcome
    amount = energy_error_in_words(problem.units, excess, ".2g")
    warning = f"the droplet is only metastable: its energy lies {amount} above that of its atoms far apart"
    return replace(outcome, warnings=[*outcome.warnings, warning])

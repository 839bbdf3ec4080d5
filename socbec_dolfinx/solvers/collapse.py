"""These tests tell a minimum of an attractive gas from a collapse that only the mesh has stopped."""

import numpy as np

from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.terms.kinds.contact import Interactions

TOWNES = -5.85045  # the β at which a scalar gas in two dimensions collapses: half the Townes soliton's mass
# The most attractive spinor is sought from so many random ones, by so many gradient steps. Too few could miss it.
SPINORS, DESCENTS = 200, 300
# With density terms a gas may be supported by a repulsion that sets in only at a high density, or by a narrow barrier.
# So it collapses only if its energy falls at each of these factors of shrinking. The first is nearly always decisive.
SHRINKINGS = (1000.0, 100.0, 10.0, 3.0, 1.5, 1.1, 1.02, 1.0)
VIRIAL_MARGIN = 0.05  # the share of the kinetic energy by which a mesh's error may make the virial sum negative


def has_collapsed(point: Point) -> bool:
    """Return whether the continuum energy would go on falling if the state were shrunk."""
    operator, dimension = point.operator, point.operator.space.grid.dimension
    if not operator.density_terms and (dimension == 1 or not operator.functional.may_attract):
        return False
    parts = operator.energy_terms(point.u)
    if operator.density_terms:
        return all(dilation_slope(point, parts, factor) < 0 for factor in SHRINKINGS)
    unit = Interactions.of_densities(np.ones_like(operator.interactions.beta))
    if dimension == 2 and 4 * parts["interaction"] < TOWNES * operator.quartic(point.u, unit):
        return True
    return dilation_slope(point, parts) < -VIRIAL_MARGIN * parts["kinetic"]


def must_collapse(point: Point) -> bool:
    """Return whether a descent from here can only end in a collapse, and so need not go on.

    By the virial theorem, no stationary state of a quartic energy lies much below the bottom of the band.
    """
    operator, scales = point.operator, point.operator.scales
    lowest_stationary = scales.bottom - scales.energy - scales.couplings @ scales.couplings
    return not operator.density_terms and 2 * point.energy < lowest_stationary and has_collapsed(point)


def dilation_slope(point: Point, parts: dict[str, float], factor: float = 1.0) -> float:
    """Return s dE/ds without the fields, where the state has shrunk by s = `factor` along each axis.

    At a stationary state and s = 1 this virial sum balances the inward push of the trap and the walls. `parts` are
    the terms of the state's energy.
    """
    operator, dimension = point.operator, point.operator.space.grid.dimension
    # A uniform coupling to the momentum scales as s. Rotation does not change.
    couplings = {term.name for term in operator.terms if term.momentum is not None and term.constant is not None}
    slope = 2 * factor**2 * parts["kinetic"] + factor * sum(parts[name] for name in couplings)
    quartic = parts["interaction"] + sum(parts[term.name] for term in operator.functional.long_range)
    slope += dimension * factor**dimension * quartic
    return slope + state.dilation_slope(factor) if (state := operator.density_state(point.u)) else slope


def is_metastable(point: Point) -> bool:
    """Return whether some state has an energy below any bound, so that this one is at best a local minimum.

    A collapsing gas can take the shape in which its long-range interactions attract the most.
    """
    operator, weakest = point.operator, point.operator.functional.weakest_interactions
    if operator.density_terms:
        parts = operator.energy_terms(point.u) | {term.name: 0.0 for term in operator.functional.long_range}
        parts["interaction"] = operator.quartic(point.u, weakest) / 4
        return dilation_slope(point, parts, max(SHRINKINGS)) < 0
    return _can_collapse(weakest, operator.space.grid.dimension)


def _can_collapse(interactions: Interactions, dimension: int) -> bool:
    """Return whether the contact interactions of some spinor attract enough to make the energy unbounded below."""
    if dimension == 1 or not interactions.attractive:
        return False
    spinors = np.random.default_rng(0).normal(size=(SPINORS, 2 * len(interactions.beta))).view(complex)
    step = 0.1 / (abs(interactions.beta).max() + abs(interactions.lowest_field).max())
    for _ in range(DESCENTS):
        spinors /= np.linalg.norm(spinors, axis=1, keepdims=True)
        weakest = interactions.density(spinors).min()
        spinors -= step * interactions.load(spinors)
    return bool(weakest < {2: TOWNES, 3: -1e-12 / step}[dimension])

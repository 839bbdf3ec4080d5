"""Telling a minimum of an attractive gas from a collapse that only the mesh has stopped."""

import numpy as np

from socbec_dolfinx.solvers.sphere import Point

TOWNES = -5.85045  # the β at which a scalar gas in two dimensions collapses: half the Townes soliton's mass
VIRIAL_MARGIN = 0.05  # of the kinetic energy, for the error of the mesh


def has_collapsed(point: Point) -> bool:
    """Whether the continuum energy would go on falling if the state were shrunk."""
    operator, dimension = point.operator, point.operator.space.grid.dimension
    if dimension == 1 or operator.beta.min() >= 0:
        return False
    parts = operator.energy_terms(point.u)
    if dimension == 2 and 4 * parts["interaction"] < TOWNES * operator.quartic(point.u, np.ones_like(operator.beta)):
        return True
    # At a true stationary state this sum balances the inward push of the trap and the walls.
    pressure = 2 * parts["kinetic"] + parts.get("spin_orbit", 0) + dimension * parts["interaction"]
    return pressure < -VIRIAL_MARGIN * parts["kinetic"]


def can_collapse(beta: np.ndarray, dimension: int) -> bool:
    """Whether some state has an energy below any bound, so that a minimum is at best metastable."""
    shares = np.linspace([0, 1], [1, 0], 1001)
    weakest = float(np.einsum("ni,ij,nj->n", shares, beta, shares).min())
    return weakest < {1: -np.inf, 2: TOWNES, 3: 0}[dimension]

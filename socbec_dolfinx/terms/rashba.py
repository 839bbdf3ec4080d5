"""Rashba's spin-orbit coupling is 2κ(pₓFx + p_yFy)."""

from socbec_dolfinx.problem.parsing.dimensions import VELOCITY
from socbec_dolfinx.terms.kinds.one_body import LinearTerm
from socbec_dolfinx.terms.spin import spin_operators
from socbec_dolfinx.terms.term import WITH_SPIN, OneBodyTerm


def parts(kappa: float, components: int) -> list[LinearTerm]:
    """Return the couplings along x and y, which count among the spin-orbit terms in the energy's breakdown."""
    x, y, _ = spin_operators(components)
    return [LinearTerm("spin_orbit", kappa, 2 * x, momentum=0), LinearTerm("spin_orbit", kappa, 2 * y, momentum=1)]


TERM = OneBodyTerm(key="rashba", parts=parts, unit=VELOCITY, components=WITH_SPIN, may_hold_time=False)

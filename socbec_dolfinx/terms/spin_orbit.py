"""The general spin-orbit coupling is 2Σₖ(aₖ·F)pₖ. It covers Dresselhaus's and Weyl's."""

from socbec_dolfinx.problem.parsing.dimensions import VELOCITY
from socbec_dolfinx.terms.kinds.one_body import LinearTerm
from socbec_dolfinx.terms.spin import spin_operators
from socbec_dolfinx.terms.term import WITH_SPIN, OneBodyTerm


def parts(vectors: dict[str, tuple[float, ...]], components: int) -> list[LinearTerm]:
    """Return a part for each entry of each vector aₖ. The `vectors` are by the name of their axis."""
    return [
        LinearTerm("spin_orbit", strength, 2 * spin, momentum="xyz".index(axis))
        for axis, vector in vectors.items()
        for strength, spin in zip(vector, spin_operators(components), strict=True)
    ]


TERM = OneBodyTerm(key="spin_orbit", parts=parts, unit=VELOCITY, components=WITH_SPIN, may_hold_time=False)

"""Three-body loss takes atoms away at the rate Kn², where n is the total density."""

from socbec_dolfinx.terms.kinds.dissipation import Dissipation
from socbec_dolfinx.terms.term import DissipativeTerm

TERM = DissipativeTerm(
    key="three_body_loss",
    dissipation=lambda rate, components: Dissipation(three_body=rate),
    unit=(6, -1, 0, 0),  # a volume squared, per time
)

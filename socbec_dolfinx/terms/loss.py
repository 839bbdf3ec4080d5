"""One-body loss takes atoms away at the rate Γ: one field for all components, or one for each."""

from socbec_dolfinx.problem.parsing.coefficient import Coefficient
from socbec_dolfinx.problem.parsing.dimensions import RATE
from socbec_dolfinx.terms.kinds.dissipation import Dissipation
from socbec_dolfinx.terms.term import DissipativeTerm


def dissipation(rate: Coefficient | list[Coefficient], components: int) -> Dissipation:
    """Return the loss with a rate for each component."""
    return Dissipation(loss=tuple(rate) if isinstance(rate, list) else (rate,) * components)


TERM = DissipativeTerm(key="loss", dissipation=dissipation, unit=RATE)

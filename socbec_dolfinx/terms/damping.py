"""Damping multiplies A(u) − λ by 1 − iγ, so that the gas loses energy and keeps its atoms."""

from socbec_dolfinx.terms.kinds.dissipation import Dissipation
from socbec_dolfinx.terms.term import DissipativeTerm

TERM = DissipativeTerm(key="damping", dissipation=lambda damping, components: Dissipation(damping=damping))

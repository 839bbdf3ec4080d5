"""The mathematics in UFL, on the real-split space: v = (Re v₁, Im v₁, Re v₂, Im v₂, …).

Each function returns an integrand. `mass` is (u, u), which UFL cannot integrate inside another integral.
"""

from socbec_dolfinx.forms.gross_pitaevskii import (
    Interactions,
    LinearTerm,
    a_form,
    energy_density,
    hessian_form,
    j_form,
    mean_field_form,
)

__all__ = ["Interactions", "LinearTerm", "a_form", "energy_density", "hessian_form", "j_form", "mean_field_form"]

"""The virial theorem checks a ground state in a harmonic trap: its energy does not change as the cloud is shrunk."""

import numpy as np

from socbec_dolfinx.bases.blocks import blocks
from socbec_dolfinx.bases.scales import sample_domain
from socbec_dolfinx.bases.space import Samples
from socbec_dolfinx.observables.observable import Observable
from socbec_dolfinx.problem.domain import Domain, periodic_axes
from socbec_dolfinx.solvers.collapse import dilation_slope
from socbec_dolfinx.solvers.sphere import Point

QUADRATIC = 1e-10  # the relative misfit below which a coefficient is a polynomial of degree two, but for rounding
FITTED_POINTS = 5000  # plenty for at most 13 monomials, and quick


def _monomials(x: np.ndarray) -> np.ndarray:
    """Return 1, then each xᵢ, then each xᵢxⱼ, for points of shape (dimension, n)."""
    return np.concatenate([np.ones((1, x.shape[1])), x, (x[:, None] * x).reshape(-1, x.shape[1])])


def virial_residual(point: Point, domain: Domain, energy_terms: dict[str, float]) -> Observable | None:
    """Return dE/ds, as the cloud is shrunk by a factor s, as an observable of this state.

    It is None unless the trap is harmonic and every field is a polynomial of degree two at most.
    """
    operator, d = point.operator, domain.dimension
    if periodic_axes(domain) or any(term.formula.coordinates for term in operator.density_terms):
        return None
    points = sample_domain(domain)[0]
    points = points[:, :: max(points.shape[1] // FITTED_POINTS, 1) | 1]
    monomials = _monomials(points).T
    gradients, is_trapped = [], False  # x·∇ of each field, as b·x + xᵀAx with its spin matrix
    for term in operator.terms:
        if term.momentum is None and term.constant is None:
            values = term.values(points)
            fit = np.linalg.lstsq(monomials, values)[0]
            if abs(monomials @ fit - values).max() > QUADRATIC * abs(values).max():
                return None
            linear, quadratic = fit[1 : 1 + d], fit[1 + d :].reshape(d, d)
            stiffness = np.linalg.eigvalsh(quadratic)
            if term.name == "potential" and stiffness[0] > QUADRATIC * abs(fit).max():
                is_trapped = True
            gradients.append((linear, 2 * quadratic, term.spin))
    if not is_trapped:
        return None

    def push_of_the_fields(samples: Samples) -> float:
        push = 0.0
        for block in blocks(len(samples.weights), d):
            x, u = samples.points[:, block], samples.values[block].T
            for linear, quadratic, spin in gradients:
                weights = samples.weights[block] * ((linear[:, None] + quadratic @ x) * x).sum(0)
                push += sum(spin[s, t] * np.vdot(u[s], weights * u[t]) for s, t in np.argwhere(spin)).real
        return push / 2

    pressure = dilation_slope(point, energy_terms)
    return Observable(key="virial_residual", integrate=push_of_the_fields, value=lambda push, _: pressure - float(push))

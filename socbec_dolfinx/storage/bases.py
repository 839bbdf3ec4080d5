"""A basis is stored by its numbers. The problem gives its domain and its components."""

from typing import Any

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.bases.elements.basis import ElementBasis
from socbec_dolfinx.bases.plane_waves.basis import PlaneWaveBasis
from socbec_dolfinx.problem.domain import periodic_axes
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.storage.hdf5 import frozen


def basis_entry(basis: Basis) -> dict[str, Any]:
    """Return the entry of a stored document that describes a basis."""
    if isinstance(basis, PlaneWaveBasis):
        return {"bounds": basis.bounds, "counts": basis.counts, "mirrors": basis.sine_axes, "even": basis.even_axes}
    assert isinstance(basis, ElementBasis)
    return {"cell": basis.cell, "counts": basis.counts, "degree": basis.degree}


def stored_basis(entry: dict[str, Any], problem: Problem) -> Basis:
    """Return the basis that such an entry describes."""
    counts, components = tuple(entry["counts"]), problem.model.components
    if "bounds" in entry:
        bounds, sine_axes, even_axes = (frozen(entry.get(key, [])) for key in ("bounds", "mirrors", "even"))
        return PlaneWaveBasis(bounds, counts, components, periodic_axes(problem.domain), sine_axes, even_axes)
    return ElementBasis(problem.domain, entry["cell"], counts, entry["degree"], components)

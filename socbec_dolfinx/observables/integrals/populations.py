"""These observables say how the atoms are shared among the components."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from socbec_dolfinx.bases.space import Samples
from socbec_dolfinx.observables.observable import Gas, Observable
from socbec_dolfinx.terms.spin import component_names, unit_spin


def masses(samples: Samples) -> np.ndarray:
    """Return ∫ ρₛ for each component s."""
    return np.ones(len(samples.weights)) @ samples.masses


def _overlaps(samples: Samples) -> np.ndarray:
    """Return the matrix of ∫ ūₛuₜ."""
    weighted = np.multiply(samples.values.T, samples.weights, order="C")  # NumPy is much faster along long rows
    return np.conjugate(weighted, out=weighted) @ samples.values


def _spin(overlaps: np.ndarray, gas: Gas) -> list[float | None] | None:
    """Return ⟨F⟩/f. A scalar gas has none, and without coherence only its part along z is known."""
    if len(overlaps) == 1:
        return None
    x, y, z = np.einsum("kst,st->k", unit_spin(len(overlaps)), overlaps).real.tolist()
    return [x, y, z] if gas.coherent else [None, None, z]


def _polarization(overlaps: np.ndarray, gas: Gas) -> float | None:
    """Return ⟨Fz⟩/f."""
    return spin[2] if (spin := _spin(overlaps, gas)) else None


def _shares(by_time: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return each component's mass against time, unless there is only one."""
    shares = np.transpose(by_time["masses"])
    return dict(zip(component_names(len(shares)), shares, strict=True)) if len(shares) > 1 else {}


WITHOUT_PLACES = (masses, _overlaps)  # these are the same over each mirror image of the samples

OBSERVABLES = [
    Observable(
        key="masses",
        integrate=masses,
        indices=("component",),
        natural_scale="unit",
        column="mass",
        label="share of the atoms",
        curves=_shares,
        in_sweeps=False,
    ),
    Observable(key="polarization", integrate=_overlaps, value=_polarization, in_evolutions=False),
    Observable(key="spin", integrate=_overlaps, value=_spin, indices=("axis",), natural_scale="unit", in_sweeps=False),
]

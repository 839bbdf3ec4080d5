"""These observables say how the atoms are shared among the components."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from socbec_dolfinx.bases.space import Samples
from socbec_dolfinx.observables.observable import Gas, Observable
from socbec_dolfinx.terms.spin import component_names, unit_spin

LEAST_LOSS = 1e-6  # of the mass: far above what the steps leave of rounding


def masses(samples: Samples) -> np.ndarray:
    """Return ∫ ρₛ for each component s."""
    return samples.masses.sum(0)


def overlaps(samples: Samples) -> np.ndarray:
    """Return the matrix of ∫ ūₛuₜ."""
    found, components = np.diag(masses(samples)).astype(complex), samples.values.T
    for s, t in combinations(range(len(found)), 2):
        found[s, t] = np.vdot(components[s], samples.weights * components[t])
        found[t, s] = found[s, t].conjugate()
    return found


def _spin(integrals: np.ndarray, gas: Gas) -> list[float | None] | None:
    """Return ⟨F⟩/f. A scalar gas has none, and without coherence only its part along z is known."""
    if len(integrals) == 1:
        return None
    x, y, z = np.einsum("kst,st->k", unit_spin(len(integrals)), integrals).real.tolist()
    return [x, y, z] if gas.coherent else [None, None, z]


def _polarization(integrals: np.ndarray, gas: Gas) -> float | None:
    """Return ⟨Fz⟩/f."""
    return spin[2] if (spin := _spin(integrals, gas)) else None


def _shares(by_time: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return each component's mass against time unless there is only one, and their total if atoms are lost."""
    shares = np.transpose(by_time["masses"])
    curves = dict(zip(component_names(len(shares)), shares, strict=True)) if len(shares) > 1 else {}
    if np.ptp(total := shares.sum(0)) > LEAST_LOSS:
        curves["total"] = total
    return curves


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
    Observable(key="polarization", integrate=overlaps, value=_polarization, in_evolutions=False),
    Observable(key="spin", integrate=overlaps, value=_spin, indices=("axis",), natural_scale="unit", in_sweeps=False),
]

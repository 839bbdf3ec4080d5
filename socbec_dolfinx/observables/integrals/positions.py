"""These observables say where the gas is, and how large."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from socbec_dolfinx.bases.space import Samples
from socbec_dolfinx.observables.observable import EMPTY, Gas, Observable, Rows
from socbec_dolfinx.terms.spin import magnetic_numbers


def moments(samples: Samples) -> np.ndarray:
    """Return ∫ xₖρₛ and ∫ xₖ²ρₛ, as (component, power, axis). The first is zero along an even axis."""
    first, second = samples.points @ samples.masses, samples.points**2 @ samples.masses
    first[list(samples.even_axes)] = 0
    return np.array([first, second]).transpose(2, 0, 1)


def _centres(integrals: np.ndarray, gas: Gas) -> Rows:
    """Return the centre of mass of each component."""
    return [None if own is None else gas.by_axis(own[0]) for own in gas.per_particle(integrals)]


def _sizes(integrals: np.ndarray, gas: Gas) -> Rows:
    """Return each component's r.m.s. size about its own centre."""
    return [None if own is None else gas.by_axis(_rms(*own)) for own in gas.per_particle(integrals)]


def _rms(mean: Any, mean_square: Any) -> np.ndarray:
    return np.sqrt(np.maximum(np.array(mean_square, float) - np.array(mean, float) ** 2, 0))


def _along_axes(values: np.ndarray, by_time: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return the columns of values (time, axis) by the names of those axes that are not periodic."""
    return {"xyz"[k]: values[:, k] for k, centre in enumerate(by_time["centre"][0]) if centre is not None}


def _size(integrals: np.ndarray, gas: Gas) -> list[float | None]:
    """Return the whole gas's r.m.s. size about its centre."""
    return gas.by_axis(_rms(*integrals.sum(0)))


def sizes_by_time(keys: Mapping[str, Any]) -> list[list[float | None]]:
    """Return that size by time, from the centres and the mean squares in the keys of an older evolution."""
    sizes = _rms(keys["centre"], keys["mean_square"]).tolist()
    return [[None if math.isnan(size) else size for size in row] for row in sizes]


def _spin_dipole_curves(by_time: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return ⟨2Fz x⟩, which tells more than each component's centre does when one is nearly empty."""
    if (components := len(by_time["masses"][0])) == 1:
        return {}
    nowhere = [0] * len(by_time["centre"][0])
    centres = np.array([[row or nowhere for row in rows] for rows in by_time["centres"]], float)
    shares = by_time["masses"] / np.sum(by_time["masses"], 1, keepdims=True).clip(EMPTY)
    return _along_axes(np.einsum("ts,s,tsk->tk", shares, 2 * magnetic_numbers(components), centres), by_time)


OBSERVABLES = [
    Observable(
        key="centre",
        integrate=moments,
        value=lambda integrals, gas: gas.by_axis(integrals.sum(0)[0]),
        indices=("axis",),
        length_power=1,
        natural_scale="cloud",
        label="centre",
        in_results=False,
    ),
    Observable(
        key="mean_square",
        integrate=moments,
        value=lambda integrals, gas: gas.by_axis(integrals.sum(0)[1]),
        indices=("axis",),
        length_power=2,
        in_results=False,
    ),
    Observable(
        key="rms_size",
        integrate=moments,
        value=_size,
        indices=("axis",),
        length_power=1,
        label="r.m.s. size",
        in_results=False,
    ),
    Observable(
        key="centres",
        integrate=moments,
        value=_centres,
        indices=("component", "axis"),
        length_power=1,
        natural_scale="cloud",
        per_particle=True,
        laboratory_key="centres_um",
        column="centre",
        label="spin dipole ⟨2Fz x⟩",
        curves=_spin_dipole_curves,
        curves_use=("masses",),
        in_sweeps=False,
    ),
    Observable(
        key="rms_sizes",
        integrate=moments,
        value=_sizes,
        indices=("component", "axis"),
        length_power=1,
        laboratory_key="rms_sizes_um",
        in_sweeps=False,
        in_evolutions=False,
    ),
]

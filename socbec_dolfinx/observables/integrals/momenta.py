"""These observables say how the gas moves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from socbec_dolfinx.bases.space import Samples
from socbec_dolfinx.observables.observable import FAINT_MASS, Gas, Observable, Rows
from socbec_dolfinx.terms.spin import component_names, magnetic_numbers


def momenta(samples: Samples) -> np.ndarray:
    """Return ∫ Im(ūₛ∂ₖuₛ), as (component, axis). It is zero along an even axis."""
    found = np.zeros((samples.values.shape[1], len(samples.points)))
    for axis in sorted(set(samples.derivatives).difference(samples.even_axes)):
        spectrum = samples.spectra.get(axis)
        found[:, axis] = spectrum.momentum if spectrum else samples.weights @ samples.currents[axis]
    return found


def _mean_momenta(integrals: np.ndarray, gas: Gas) -> Rows:
    """Return the momentum per particle of each component."""
    return [None if own is None else own.tolist() for own in gas.per_particle(integrals)]


def kinetic_momenta(mean_momenta: Rows, k0: float) -> Rows:
    """Return the momenta in the laboratory's frame, where component j moves with p − 2k₀(Fz)ⱼⱼ along x."""
    shifts = (2 * k0 * magnetic_numbers(len(mean_momenta))).tolist()
    return [row and [row[0] - shift, *row[1:]] for row, shift in zip(mean_momenta, shifts, strict=True)]


def _momentum(integrals: np.ndarray, gas: Gas) -> list[float]:
    """Return the kinetic momentum per particle of the whole gas."""
    along_x, *others = integrals.sum(0).tolist()
    return [along_x - float(2 * gas.k0 * magnetic_numbers(len(gas.masses)) @ gas.masses), *others]


def _momentum_curves(by_time: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return each component's kinetic momentum against time, unless there is only one."""
    dimension, names = len(by_time["centre"][0]), component_names(len(by_time["masses"][0]))
    no_rows, no_row = [None] * len(names), [None] * dimension
    table = [[row or no_row for row in rows or no_rows] for rows in by_time["mean_kinetic_momenta"]]
    # A component of a few atoms has a momentum too, which would set the panel's scale.
    found = np.where(np.array(by_time["masses"])[..., None] > FAINT_MASS, np.array(table, float), np.nan)
    places = np.ndindex(found.shape[1:]) if len(names) > 1 else ()
    return {f"{names[j]}, {'xyz'[k]}": found[:, j, k] for j, k in places}


def angular_momentum(samples: Samples) -> float:
    """Return ∫ x j_y − y jₓ. It is zero on a line, and for a state that is even in x or in y."""
    axes_with_current = set(samples.derivatives).difference(samples.even_axes)
    if not {0, 1} <= axes_with_current:
        return 0.0
    x, y = samples.points[:2] * samples.weights
    return float((x @ samples.currents[1] - y @ samples.currents[0]).sum())


def _in_an_open_plane(integral: np.ndarray, gas: Gas) -> float | None:
    """Return the integral if the gas has the axes x and y and neither is periodic, and otherwise None."""
    return float(integral) if gas.dimension > 1 and not {0, 1} & set(gas.periodic_axes) else None


OBSERVABLES = [
    Observable(
        key="mean_momenta",
        integrate=momenta,
        value=_mean_momenta,
        indices=("component", "axis"),
        length_power=-1,
        laboratory_key="mean_wave_numbers_per_um",
        in_sweeps=False,
        in_evolutions=False,
    ),
    Observable(
        key="mean_kinetic_momenta",
        integrate=momenta,
        value=lambda integrals, gas: kinetic_momenta(_mean_momenta(integrals, gas), gas.k0),
        indices=("component", "axis"),
        length_power=-1,
        natural_scale="momentum",
        per_particle=True,
        laboratory_key="mean_kinetic_wave_numbers_per_um",
        column="kinetic_momentum",
        label="momentum by component",
        curves=_momentum_curves,
        in_sweeps=False,
    ),
    Observable(
        key="momentum",
        integrate=momenta,
        value=_momentum,
        indices=("axis",),
        length_power=-1,
        natural_scale="momentum",
        label="kinetic momentum",
        in_results=False,
    ),
    Observable(
        key="angular_momentum",
        integrate=angular_momentum,
        value=_in_an_open_plane,
        natural_scale="at least 1",
        label="angular momentum",
    ),
]

"""These functions measure a state of the infinite gas."""

from functools import partial
from typing import Any

import numpy as np

from socbec_dolfinx.bases.space import Samples
from socbec_dolfinx.ground_state.uniform.series import Series
from socbec_dolfinx.observables.observable import Gas
from socbec_dolfinx.observables.registry import OF_RESULTS, measure
from socbec_dolfinx.observables.shapes import Patterns
from socbec_dolfinx.terms.registry import EnergyFunctional

PHASES = 512  # samples over one period, which integrate the density of the longest series exactly
AT_REST = 1e-4  # of the coupling: a slower plane wave stands still
VISIBLE = 1e-9  # a smaller contrast is not counted as stripes


def series_observables(series: Series, k0: float) -> dict[str, Any]:
    """Return the observables of the infinite gas, from samples over one of its periods."""
    d = len(series.offset)
    step = series.step / (series.step @ series.step or 1)
    points = np.outer(np.linspace(0, 2 * np.pi, PHASES, endpoint=False), step)
    waves = np.exp(1j * points @ series.momenta.T)
    values = waves @ series.coefficients
    derivatives = {axis: waves * k @ series.coefficients for axis, k in enumerate(series.momenta.T)}
    samples = Samples(points.T, np.full(PHASES, 1 / PHASES), values, derivatives)
    return measure(OF_RESULTS, [samples], partial(Gas, dimension=d, periodic_axes=tuple(range(d)), k0=k0))


def series_patterns(series: Series, coupling: float) -> tuple[Patterns, float]:
    """Return the phase and the stripes of a series, and the wave number of its plane wave or of its two main waves."""
    phases = np.linspace(0, 2 * np.pi, PHASES, endpoint=False)
    densities = abs(series.periodic_part(phases)) ** 2
    found = Patterns(peak_densities=densities.max(0).tolist(), vortices=0 if len(series.offset) == 2 else None)
    if series.is_plane_wave:
        wave_number = float(np.linalg.norm(series.offset))
        moving = wave_number > AT_REST * coupling
        found.phase = "plane wave" if moving else "zero momentum"
        return found, wave_number if moving else 0.0
    wave_number = float(np.linalg.norm(series.step))
    contrast = float(2 * abs(np.exp(-1j * phases) @ densities.sum(1)) / PHASES)
    found.phase = "stripe" if contrast > VISIBLE else "mixed"
    found.stripe_contrast, found.stripe_wave_number = (contrast, wave_number) if contrast > VISIBLE else (0.0, None)
    return found, wave_number / 2


def series_energy_terms(series: Series, functional: EnergyFunctional, energy: float) -> dict[str, float]:
    """Return the parts of the `energy` E by name. The contact interactions are what the others leave."""
    c = series.coefficients
    parts = {"kinetic": float(series.weights @ (series.momenta**2).sum(1) / 4)}
    for term in functional.linear:
        factors = np.ones(len(c)) if term.momentum is None else series.momenta[:, term.momentum]
        share = (term.constant or 0) * np.einsum("n,ns,st,nt->", factors, c.conj(), term.spin, c).real / 2
        parts[term.name] = parts.get(term.name, 0.0) + float(share)
    densities = abs(series.periodic_part(np.linspace(0, 2 * np.pi, PHASES, endpoint=False))) ** 2
    others = {
        density_term.name: float(density_term.sampled(np.zeros((1, PHASES))).integrand(densities).mean()) / 2
        for density_term in functional.density_terms
    }
    return parts | {"interaction": energy - sum((parts | others).values())} | others

"""This is the first grid of plane waves that a model calls for."""

import numpy as np

from socbec_dolfinx.bases.plane_waves.basis import FEWEST_POINTS, PlaneWaveBasis, fast_count
from socbec_dolfinx.bases.roton import SPACINGS, droplet_plane
from socbec_dolfinx.bases.scales import Scales, lower_spinors
from socbec_dolfinx.bases.search_error import ENVELOPE_PHASE, FIRST_ERROR
from socbec_dolfinx.problem.domain import periodic_axes
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.terms.registry import functional_of

# The cubic term turns stripes of the wave numbers ±k into ±3k.
HARMONIC = 3
# Stripes are ruled out if they cost this many times what their harmonic gains. Both are rough estimates, so the margin
# is wide: near 1, the search could miss stripes that win.
STRIPE_COST_MARGIN = 30.0
# A grid holds a row of droplets if it reaches this multiple of the row's wave number.
DROPLET_HARMONICS = 2.5
# It holds a self-bound droplet if it reaches this over the r.m.s. width. With half of that, Petrov's droplet evaporated
# although it had 2 % more atoms than it needs. With this, it holds with 0.05 % more.
DROPLET_REACH = 3.5


def first_plane_waves(problem: Problem, scales: Scales, *, stripes: bool = True) -> PlaneWaveBasis:
    """Return a grid that resolves the spin-orbit wave, a smooth cloud and any droplets that it may form.

    Edges, vortex cores and lattices are left to later refinement. Unless `stripes` are wanted, their harmonic is not
    resolved, but only kept from aliasing to the small wave numbers.
    """
    model, bounds = problem.model, problem.domain.bounds
    envelope = np.sqrt((ENVELOPE_PHASE / scales.widths) ** 2 + scales.zero_point_energy)
    several = np.count_nonzero(scales.couplings) > 1  # then the band's minima may lie in any direction
    momentum = np.minimum(scales.couplings, np.linalg.norm(scales.momentum)) if several else abs(scales.momentum)
    # A grid without the stripes' harmonic aliases it to the small wave numbers. That lowers the energy of stripes
    # at first order, so they would win where they should not, and a plane wave could look like a saddle.
    aliasing_error = scales.mean_field * (1 if several else _stripe_terms(problem, scales)[0])
    multiple = 1
    if aliasing_error > FIRST_ERROR * scales.energy:
        multiple = HARMONIC if stripes else HARMONIC - 1
    wave_numbers = momentum * multiple + envelope + scales.carrier
    wave_numbers[:2] += abs(model.rotation) * scales.widths[:2] / 4
    if plane := droplet_plane(functional_of(model), scales):  # on a coarser grid, droplets would melt and go unseen
        across = DROPLET_HARMONICS * plane.wave_number(min(SPACINGS)) * np.linalg.norm(plane.directions, axis=0)
        wave_numbers = np.maximum(wave_numbers, momentum + scales.carrier + across)
    if scales.droplet:
        wave_numbers = np.maximum(wave_numbers, momentum + scales.carrier + DROPLET_REACH / scales.droplet.widths)
    counts = np.maximum(wave_numbers * np.diff(bounds)[:, 0] / np.pi, FEWEST_POINTS)
    return PlaneWaveBasis(bounds, tuple(map(fast_count, counts)), model.components, periodic_axes(problem.domain))


def stripes_lose(problem: Problem, scales: Scales) -> bool:
    """Return whether the interactions clearly favour one plane wave of a Raman coupling over stripes of both."""
    if scales.components != 2 or np.count_nonzero(scales.couplings) != 1 or not scales.momentum.any():
        return False
    beat, cost = scales.mean_field * np.array(_stripe_terms(problem, scales))
    return bool(cost > STRIPE_COST_MARGIN * beat**2 / (scales.momentum**2).sum())


def _stripe_terms(problem: Problem, scales: Scales) -> tuple[float, float]:
    """Return the interactions' part that goes as exp(4ikx) in stripes, and the cost of mixing the waves ±k.

    Both are relative to the largest β.
    """
    beta = np.array(problem.model.beta)
    if not beta.any():
        return 0.0, 0.0
    ahead, behind = lower_spinors(scales, np.array([scales.momentum, -scales.momentum]))
    beats = ahead * behind.conj() / 2
    apart = abs(ahead) ** 2 - abs(behind) ** 2
    beta = beta / abs(beta).max()
    return float(abs(beats @ beta @ beats)), float(8 * np.vdot(beats, beta @ beats).real - apart @ beta @ apart)

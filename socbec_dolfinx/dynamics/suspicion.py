"""This module tells, at almost no cost, whether a run without noise may have stayed on an unstable path.

An instability that nothing hides is seeded by the errors of the passes, which then drift apart. It stays hidden if it
breaks a symmetry that the passes keep, or if its waves are absent from a smooth start.
"""

import numpy as np

from socbec_dolfinx.bases.space import PackedState, on_regular_grid, unpacked
from socbec_dolfinx.dynamics.growth_scales import destabilising_strength, interactions_over_time, modulation_frequency
from socbec_dolfinx.dynamics.policy import DISTURBANCE
from socbec_dolfinx.dynamics.progress import Pass
from socbec_dolfinx.dynamics.readings import PEAK_DENSITIES
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.problem.domain import periodic_axes


def fastest_growth(context: Context, run: Pass) -> np.ndarray:
    """Return, at each sample of a pass, the highest rate at which its interactions alone could amplify a wave."""
    return max(map(destabilising_strength, interactions_over_time(context.problem))) * _peaks(run)


def may_be_unstable_locally(context: Context, run: Pass) -> bool:
    """Return whether attraction, immiscibility or spin exchange have the time to amplify a disturbance."""
    return bool(fastest_growth(context, run).mean() * context.timeline.duration > DISTURBANCE.least_exponent)


def may_be_unstable_otherwise(context: Context, run: Pass) -> bool:
    """Return whether the gas is driven parametrically, or has a symmetry whose breaking could set energy free.

    Terms beyond contact are always suspect, since the sign of their curvature is not known.
    """
    timeline = context.timeline
    if timeline.is_beyond_contact or modulation_frequency(timeline) * timeline.duration > DISTURBANCE.least_phase:
        return True
    # A sound wave's frequency goes as the root of the density, and its amplitude grows at most as the root of that.
    if abs(np.diff(np.log(_peaks(run)))).sum() / 4 > DISTURBANCE.least_exponent:
        return True
    assert run.state
    periodic, dimension = periodic_axes(context.problem.domain), context.problem.domain.dimension
    if periodic and _repeats_itself(_density(run.state), periodic):
        return True
    # On a line a dark soliton is stable. Elsewhere it snakes, and several vortices may leave their pattern.
    early = [state for state in run.kept[:2] if state] or [run.state]
    return dimension > 1 and any(_has_valley(_density(state)) for state in early) and _is_mirrored(_density(run.state))


def _peaks(run: Pass) -> np.ndarray:
    """Return a bound on the peak of the total density at each sample. A pass of format 2 has only the first."""
    return np.array([np.sum(one.observables[PEAK_DENSITIES.key] or run.first_peak) for one in run.readings])


def _density(state: PackedState) -> np.ndarray:
    parts = np.ascontiguousarray(on_regular_grid(unpacked(state)).values).view(float)
    return np.einsum("...r,...r", parts, parts)


def _repeats_itself(density: np.ndarray, periodic: tuple[int, ...]) -> bool:
    """Return whether a density lacks the longest wave of some periodic axis, as a uniform gas or a lattice does."""
    for axis in periodic:
        wave = np.exp(2j * np.pi * np.arange(density.shape[axis]) / density.shape[axis])
        if abs(np.tensordot(density, wave, (axis, 0))).sum() < DISTURBANCE.asymmetry * density.sum():
            return True
    return False


def _has_valley(density: np.ndarray) -> bool:
    """Return whether a density dips deeply between two heights on some line, as at a soliton or a vortex."""
    for axis in range(density.ndim):
        lines = np.moveaxis(density, axis, 0)
        rims = np.minimum(np.maximum.accumulate(lines), np.maximum.accumulate(lines[::-1])[::-1])
        if (rims - lines).max() > DISTURBANCE.valley * density.max():
            return True
    return False


def _is_mirrored(density: np.ndarray) -> bool:
    """Return whether a density is its own image in the centre of the box, or in a plane through that."""
    allowed = DISTURBANCE.asymmetry * density.sum()
    return any(abs(density - np.flip(density, axes)).sum() < allowed for axes in (*range(density.ndim), (0, 1)))

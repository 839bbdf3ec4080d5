"""The conservation laws of the flow expose a pass that has blown up, and fixed steps that are too long."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from socbec_dolfinx.dynamics.readings import Reading
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.terms.kinds.one_body import conserves_populations
from socbec_dolfinx.terms.spin import unit_spin

MASS_DRIFT = 1e-8  # every step keeps the mass to rounding, and an interval has at most some hundred steps
# The steps keep E and ⟨Fz⟩ only as well as they keep the state. A drift above this share of their scales is far beyond
# what a usable step gives, and would show in a picture.
LEAST_DRIFT = 1e-2
DRIFT_PER_ERROR = 3.0  # a state that is off by ε has such quantities off by about 2ε


def has_wrong_mass(context: Context, mass: float, readings: Sequence[Reading]) -> bool:
    """Return whether the mass at the end of an interval, or at one of its readings, is not 1, or E is not finite.

    With a loss, the mass is wrong only if it has grown.
    """
    gains = np.array([mass, *(sum(reading.masses) for reading in readings)]) - 1
    is_right = gains <= LEAST_DRIFT if context.timeline.dissipation.loses_atoms else abs(gains) <= MASS_DRIFT
    return not (is_right.all() and np.isfinite([row.energy for row in readings]).all())


def broken_law(
    context: Context, times: np.ndarray, readings: Sequence[Reading], first_new: int, tolerance: float
) -> str | None:
    """Return which quantity has drifted, in the readings from the `first_new` on, although the model conserves it.

    The `tolerance` is that of their pass. Damping lets the energy fall, and a loss leaves no law at all.
    """
    timeline, dissipation = context.timeline, context.timeline.dissipation
    if dissipation.loses_atoms:
        return None
    allowed = max(LEAST_DRIFT, DRIFT_PER_ERROR * max(timeline.schedule.accuracy, tolerance))
    new = range(first_new, len(readings))
    if not dissipation and conserves_populations([drive.term for drive in timeline.drives]):
        levels = unit_spin(timeline.typical.components)[2].diagonal().real
        changes = (abs(np.subtract(readings[k].masses, readings[0].masses) @ levels) for k in new)
        if (drift := max(changes, default=0)) > allowed:
            return f"the polarization, which is conserved, has changed by {drift:.2g}"
    for k in new:
        # The first reading since which the model has stayed the same.
        first = bisect_left(range(k), True, key=lambda j: timeline.is_steady(*times[[j, k]]))
        before, now = readings[first].energy, readings[k].energy
        # Steps that blow up heat the gas. A move to a smaller grid may cool it, which the estimate shows.
        change = abs(now - before) if timeline.schedule.steps and not dissipation else now - before
        if change > allowed * (context.scales.energy + abs(2 * before - context.scales.bottom)) / 2:
            law = "cannot rise" if dissipation else "is conserved"
            return f"the energy, which {law}, has gone from {before:.6g} to {now:.6g}"
    return None

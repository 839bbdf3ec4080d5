"""This finds a smooth phase factor that lowers a state's energy, where additive steps would need many iterations.

Each such step turns the phase by a fraction of a radian at most. The factor exp(iθ) leaves every local term as it is,
and adds ½∫ j·∇θ + ¼∫ n|∇θ|² to the energy, where j is the current. For a θ of one coordinate, that is least when no net
current passes through any slice across that axis.
"""

import numpy as np

# This share of the densest slice's mass is added to each slice, so that the noise in the tails gets no steep phase.
FAINT = 1e-4


def unwinding_angles(
    masses: np.ndarray, slopes: np.ndarray, spacing: float, *, closed: bool
) -> tuple[np.ndarray, float]:
    """Return the phase θ of each slice that minimises the energy, and the predicted fall in the energy.

    The slices have these `masses`, and the energy has these `slopes` by their phases. Along a `closed` axis, θ has to
    come back to where it began.
    """
    # At the face between a slice and the next, the energy changes by −flux Δθ + ½ stiffness Δθ².
    stiffness = (np.sqrt(masses * np.roll(masses, -1)) + FAINT * masses.max()) / (2 * spacing**2)
    flux = slopes.cumsum()
    if closed:
        flux -= np.average(flux, weights=1 / stiffness)
    steps = flux / stiffness
    return steps.cumsum() - steps, float(flux @ steps) / 2

"""Near a stationary state, the preconditioner gets a second part for the soft modes.

There E'' − λ is about T + W on changes that leave the density alone, and T + W + 2g on those that do not. T is the
free particle's band, g the local mean field, and W = max(V + g − λ, 0) vanishes inside the cloud. The plain
preconditioner P has one shift s of about g, which is far too stiff for the first kind. So this one is

    P + S ((T + ε)⁻¹ − (T + s)⁻¹) S,

with S = (1 + (W + 2g)/ε)^(−1/2) along the real direction u(x), and (1 + W/ε)^(−1/2) across it. Plane waves add two
more parts: one for the state's fine structure in `envelope.py`, and one for a long gas in `long_waves.py`.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


@dataclass(frozen=True)
class SoftModePolicy:
    """These numbers decide when and how the second part is added. They change the speed of a solve, not its answer.

    Attributes:
        lowest_shift: The share of the zero-point energy that enters ε in (T + ε)⁻¹. It is below 1 since a dense cloud
            is wider than a dilute one, and its modes are longer. Near 0, the longest would be overweighted.
        dense_ratio: The part is added once s is this many times ε. It costs a second inverse in each iteration, and
            near 1 the two inverses cancel.
        beside_envelope: Its weight where the envelope's part is there too. It then serves the spin and the other minima
            of the band. With 1, a Raman cigar in lattices of 2 and 10 Er took 1.3 and 1.8 times the steps, and with 0
            a dense Rashba gas took 2.2 times.
        long_ratio: A gas counts as long once ε is this many times the gap of its longest phonon. At 130 the long waves
            saved a sixth of the steps, which is what they cost, and at 57,000 all but a fortieth.
        coarse_work: The long waves are left out if the cube of their number is more than this times the space's
            unknowns. Their factorisation then costs about a hundred steps.
    """

    lowest_shift: float = 0.4
    dense_ratio: float = 4.0
    beside_envelope: float = 0.25
    long_ratio: float = 150.0
    coarse_work: float = 3e5


SOFT_MODES = SoftModePolicy()


def soft_scaling(
    values: np.ndarray, mean_field: np.ndarray, stiffness: np.ndarray, heights: np.ndarray, soft_mode_shift: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return S as the weights and the direction of a `Scaled`, from the state's values at the nodes.

    `mean_field` and `stiffness` are the density times the local mean field f, and times g = n df/dn. For contact
    interactions the two are the same. `heights` are V − λ, and `soft_mode_shift` is ε.
    """
    total = (values.real**2 + values.imag**2) @ np.ones(values.shape[1]) + np.finfo(float).tiny
    outside = 1 + np.maximum(heights + np.maximum(mean_field / total, 0), 0) / soft_mode_shift
    across = 1 / np.sqrt(outside)
    along = 1 / np.sqrt(outside + 2 * np.maximum(stiffness / total, 0) / soft_mode_shift)
    return across[:, None], values * np.sqrt((across - along) / total)[:, None]


class Correction(Protocol):
    """A correction is a part that is added to the plain preconditioner."""

    def __call__(self, load: np.ndarray, total: np.ndarray) -> np.ndarray:
        """Add its product with a load to the `total`, in place, and return that."""


class CoarseCorrection(Correction, Protocol):
    """A coarse correction inverts E'' − λ + shift on a small space of soft modes."""

    shift: float

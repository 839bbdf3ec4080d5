"""A trapped gas whose long-range attraction beats its contact repulsion has a roton, and may break up into droplets.

They are long in the direction of the attraction, and stand side by side in the plane across it. Their spacing is about
the roton's wavelength, which the confinement along the droplets sets.
"""

import math
from dataclasses import dataclass

import numpy as np

from socbec_dolfinx.bases.scales import Scales
from socbec_dolfinx.terms.registry import EnergyFunctional

# The spacings that are to be expected, in oscillator lengths along the droplets. Supersolids of dysprosium and erbium
# have 4 to 6 of those, and isolated droplets stand further apart.
SPACINGS = (4.2, 5.3, 6.7)


@dataclass(frozen=True, eq=False)
class DropletPlane:
    """This is the plane in which droplets would stand."""

    directions: np.ndarray  # two rows, of which the first is that in which the cloud is longer
    widths: np.ndarray  # of the cloud along those
    length: float  # the oscillator length across the plane

    def wave_number(self, spacing: float) -> float:
        """Return the wave number of a row with this spacing, in oscillator lengths."""
        return 2 * math.pi / (spacing * self.length)


def droplet_plane(functional: EnergyFunctional, scales: Scales) -> DropletPlane | None:
    """Return the plane across the long-range attraction, in which a trapped gas may break up into droplets.

    Return None unless the attraction beats the contact repulsion, and a density term can keep the droplets from
    collapse.
    """
    attracts = functional.weakest_interactions.attractive
    if not (functional.long_range and functional.density_terms and attracts) or scales.is_free_droplet:
        return None
    axes = functional.long_range[0].principal_axes.T
    widths = 1 / np.linalg.norm(axes / scales.widths, axis=1)  # of the cloud's ellipsoid along each principal axis
    frequency = 2 * math.sqrt(2 * scales.energy) / widths[2]  # of the harmonic trap that has these turning points
    order = np.argsort(-widths[:2], kind="stable")
    return DropletPlane(axes[order], widths[order], frequency**-0.5)

"""In a lattice, or among vortices, the soft modes are smooth envelopes times the state's own fine structure.

That structure is b = u/√n̄, where n̄ is the density smoothed over it. In a lattice it is the Bloch function, with its
wave vector and its spinor. The mode θb then has about the energy of a free particle in the state θ, whereas the free
particle's own bands would charge it for each ripple of b. So the preconditioner gets the part

    b ((T + ε)⁻¹ − (T + s)⁻¹) b†,

where T = ½p² acts on the scalar θ. The real part of θ changes the density, and is weighted down by the mean field.
"""

from pathlib import Path

import numpy as np

from socbec_dolfinx.bases.compiled.compiler import Integer, address, library
from socbec_dolfinx.bases.plane_waves.preconditioner import PlaneWavePreconditioner
from socbec_dolfinx.bases.plane_waves.space import PlaneWaveSpace
from socbec_dolfinx.bases.soft_modes import Correction
from socbec_dolfinx.parallel import collectively

# The density is smoothed over waves whose energy is above so many times ε. A lattice that matters lies far above that.
SMOOTHING = 5.0
# n̄ is raised to the first share of the density, and the second share of the peak is added. Both are judgements, which
# keep b bounded where the smoothing leaves ripples.
LEAST_OF_DENSITY, LEAST_OF_PEAK = 0.1, 1e-4


class Envelopes:
    """This builds the envelope preconditioner at any state of a space. Every rank of the space makes each call."""

    def __init__(self, space: PlaneWaveSpace, low: float, high: float) -> None:
        """`low` and `high` are the shifts ε and s."""
        self._space, self._low, self._high = space, low, high
        scalar = _free_scalar(space, space.even_axes, space.odd_axes)
        self._inverse = scalar.difference(low, high)
        if space.odd_axes:  # a density is even in every sector
            scalar = _free_scalar(space, space.even_axes + space.odd_axes, ())
        self._smoothed = scalar.function(lambda levels: (1 + levels / (SMOOTHING * low)) ** -2)
        with collectively(space.comm):
            self._compiled = library(Path(__file__).with_suffix(".c"), WIDTH=space.width)

    def at(self, u: np.ndarray) -> Correction:
        """Return the map that adds b ((T + ε)⁻¹ − (T + s)⁻¹) b† times a load, for the structure b of a state."""
        space = self._space
        values = u.reshape(-1, space.width)
        density = np.einsum("nr,nr->n", values, values)
        peak = space.largest(density)
        density /= peak
        smooth = self._smoothed(density.astype(np.complex64).view(np.float32))[::2]
        smooth = np.maximum(smooth, LEAST_OF_DENSITY * density) + LEAST_OF_PEAK
        structure = (values / np.sqrt(peak * smooth)[:, None]).astype(np.float32)
        # These act on the real part of θ. The local mean field is taken for s times n̄ over the peak density.
        weights = (1 / np.sqrt(1 + 2 * self._high / self._low * smooth)).astype(np.float32)

        def add(load: np.ndarray, total: np.ndarray) -> np.ndarray:
            given = Integer(space.owned), address(structure), address(weights)
            load, envelope = space.checked(load), np.empty(2 * space.owned, np.float32)
            self._compiled.to_envelope(*given, address(load), address(envelope))
            envelope = self._inverse(envelope)
            self._compiled.add_from_envelope(*given, address(envelope), address(total))
            return total

        return add


def _free_scalar(
    space: PlaneWaveSpace, even_axes: tuple[int, ...], odd_axes: tuple[int, ...]
) -> PlaneWavePreconditioner:
    """Return the functions of ½p² for scalars on the nodes of a space."""
    scalars = PlaneWaveSpace(space.grid, space.comm, 1, even_axes, odd_axes)
    return PlaneWavePreconditioner(scalars, np.zeros((space.grid.dimension, 1, 1)), np.zeros((1, 1)))

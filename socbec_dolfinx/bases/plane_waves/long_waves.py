"""A long gas has modes far softer than its trap suggests, and a coarse space lets the preconditioner know them.

Those modes keep the state's profile across the long axis, and change only its amplitude and phase along it. So the
coarse space has one complex unknown for each component at each point of that axis. Its Galerkin matrix is the Hessian
of the gas reduced to one dimension, with its phonons, its rotons and the bands of any lattice along the axis.
"""

import math

import numpy as np
from scipy.linalg import circulant
from scipy.linalg.blas import strsv
from scipy.linalg.lapack import dpotrf

from socbec_dolfinx.bases.compiled.scaling import Linear
from socbec_dolfinx.bases.plane_waves.space import PlaneWaveSpace
from socbec_dolfinx.bases.space import reals
from socbec_dolfinx.errors import SolverError
from socbec_dolfinx.terms.kinds.one_body import real_split

# A component with a smaller share of a slice's amplitude has no profile of its own, and takes the fullest one's. The
# share is a judgement, and affects only the speed of a solve.
EMPTY = 1e-4
# The shift grows by this factor until the matrix is positive definite. It is large, as each try costs a factorisation.
SHIFT_GROWTH = 8.0


class LongWaves:
    """This is Z (ZᵀKZ + shift)⁻¹ Zᵀ, for the coarse space Z of a state along an axis and the Hessian K.

    Every rank of the space makes each call. The `shift` is the given one, or more where K is not positive.
    """

    def __init__(
        self, space: PlaneWaveSpace, axis: int, u: np.ndarray, hessian: Linear, spin_orbit: np.ndarray, shift: float
    ) -> None:
        """`spin_orbit` is the matrix that multiplies the momentum along the axis."""
        self._space, self._axis, self._u = space, axis, u
        self._own_slices = space.own_slices(axis)
        self._profiles = self._normalised_profiles(u)
        self._conjugates = self._profiles.conj()
        matrix = self._galerkin_matrix(hessian, spin_orbit)
        diagonal = matrix.diagonal().copy()
        if not np.isfinite(diagonal).all():  # no shift would make it positive
            raise SolverError("the Hessian is not finite at this state.")
        while True:
            np.fill_diagonal(matrix, diagonal + shift)
            factor, failure = dpotrf(matrix.T, clean=False)
            if not failure:
                break
            shift *= SHIFT_GROWTH
        self.shift, self._cholesky_factor = shift, factor.astype(np.float32)

    def __call__(self, load: np.ndarray, total: np.ndarray) -> np.ndarray:
        """Add the map's product with a load to the `total`, in place, and return that."""
        coarse = self._restricted(load)
        size = abs(coarse).max() or 1.0  # single precision has a narrow range
        forward = strsv(self._cholesky_factor, (coarse / size).astype(np.float32), trans=1)
        solved = strsv(self._cholesky_factor, forward)
        self._sliced(total)[:] += self._prolonged(size * solved.astype(float))
        return total

    def squared_distance(self, u: np.ndarray) -> float:
        """Return the squared L² distance of a state from the one that this was built at."""
        difference = u - self._u
        return self._space.dot(difference, difference)

    def _sliced(self, vector: np.ndarray) -> np.ndarray:
        """Return a vector's complex entries as (nodes before the axis, its points, nodes after it, components)."""
        shape, axis = self._space.shape, self._axis
        return vector.view(complex).reshape(
            math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :]), self._space.components
        )

    def _slice_sums(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the sum of a product over each slice across the axis, as (points, components)."""
        sums = np.zeros((self._space.counts[self._axis], self._space.components), complex)
        sums[self._own_slices] = np.einsum("ojns,ojns->js", first, second)
        return self._space.sum(sums)

    def _normalised_profiles(self, u: np.ndarray) -> np.ndarray:
        """Return the state with each component scaled to unit norm in each slice."""
        values = self._sliced(u)
        masses = self._slice_sums(values.conj(), values).real[self._own_slices]
        fullest = np.take_along_axis(values, masses.argmax(1)[None, :, None, None], -1)
        is_empty = masses <= EMPTY**2 * masses.sum(1, keepdims=True)
        profiles = np.where(is_empty[:, None], fullest, values) + 1e-100  # so that an empty slice has a norm
        return profiles / np.sqrt(self._slice_sums(profiles.conj(), profiles).real[self._own_slices, None])

    def _restricted(self, load: np.ndarray) -> np.ndarray:
        """Return Zᵀ times a load."""
        return self._slice_sums(self._conjugates, self._sliced(load)).view(float).ravel()

    def _prolonged(self, coarse: np.ndarray) -> np.ndarray:
        """Return Z times a coarse vector, in the shape of `_sliced`."""
        return self._profiles * coarse.view(complex).reshape(-1, 1, self._space.components)[self._own_slices]

    def _galerkin_matrix(self, hessian: Linear, spin_orbit: np.ndarray) -> np.ndarray:
        """Return ZᵀKZ.

        Only the derivatives along the axis join different slices, and their part is written down. What is left is block
        diagonal, so one product gives a column of every block. A long-range interaction joins the slices too, and is
        lumped into those blocks.
        """
        space, count, width = self._space, self._space.counts[self._axis], self._space.width
        lines = space.lines_along(reals(self._profiles), self._axis).reshape(-1, count * space.components)
        overlaps = space.sum(lines.conj().T @ lines)
        kinetic, momentum = _derivative_matrices(space, self._axis)
        blocked = overlaps.reshape(count, space.components, count, space.components)
        for s, t in np.ndindex(spin_orbit.shape):
            blocked[:, s, :, t] *= (kinetic if s == t else 0) + spin_orbit[s, t] * momentum
        matrix = real_split(overlaps)
        probes = np.tile(np.eye(width), count)
        products = [self._restricted(hessian(reals(self._prolonged(probe)))) for probe in probes]
        blocks = (np.transpose(products) - matrix @ probes.T).reshape(count, width, width)
        slices = np.arange(count)
        matrix.reshape(count, width, count, width)[slices, :, slices] += (blocks + blocks.swapaxes(1, 2)) / 2
        return matrix


def _derivative_matrices(space: PlaneWaveSpace, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrices of ½p² and of p on the points that a space keeps along an axis."""
    grid, count = space.grid, space.counts[axis]
    kinetic, momentum = (
        circulant(np.fft.ifft(symbol)) for symbol in (grid.wave_numbers(axis) ** 2 / 2, grid.momenta(axis))
    )
    if count == grid.shape[axis]:
        return kinetic, momentum
    # On half of an axis, each point also couples to the mirror images of the others. p changes the parity, so it is 0.
    image = kinetic[count:, count - 1 :: -1]
    return kinetic[count:, count:] + (-image if axis in space.odd_axes else image), np.zeros((count, count))

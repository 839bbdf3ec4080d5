"""A long-range interaction is a convolution in free space, which Fourier transforms do on a box of twice the size.

No two points of the gas are further apart along an axis than the box is long. So Coulomb's kernel may be cut off there,
and then no periodic image of the doubled box reaches the gas. The cut kernel's Fourier coefficients are known to
rounding, since 1/r is an integral over Gaussians, each of which is a product over the axes. The result is as accurate
as the grid resolves the density, in a box of any shape.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy import fft
from scipy.special import wofz

from socbec_dolfinx.bases.blocks import blocks
from socbec_dolfinx.bases.plane_waves.grid import PlaneWaveGrid
from socbec_dolfinx.bases.plane_waves.space import PlaneWaveSpace

# The integral 1/r = (2/√π) ∫ exp(−s²r²) ds is taken by the trapezoidal rule in log s. With this step h, its error
# exp(−π²/(2h)) is 4e-14.
LOG_STEP = 0.16
# s runs from WIDEST over the box's longest side to NARROWEST times its largest wave number. The two ends fall as s³ and
# 1/s², so each leaves out 1e-13. The constant part of a wide Gaussian is not felt, since the symbol has a factor k².
WIDEST, NARROWEST = 1e-5, 3e6


@lru_cache(maxsize=2)  # all sectors of a grid share it, and the search has a second grid at times
def coulomb_coefficients(lengths: tuple[float, ...], counts: tuple[int, ...]) -> np.ndarray:
    """Return the transform of 1/4πr, cut off at the `lengths`, at the wave numbers πj/length for j up to `counts`."""
    highest = math.pi * max(np.divide(counts, lengths))
    s = np.exp(np.arange(math.log(WIDEST / max(lengths)), math.log(NARROWEST * highest), LOG_STEP))
    x, y, z = (_cut_gaussians(s, length, count) for length, count in zip(lengths, counts, strict=True))
    weighted = x * LOG_STEP * s / (2 * math.pi**1.5)
    return np.array([row * y @ z.T for row in weighted])


def _cut_gaussians(s: np.ndarray, length: float, count: int) -> np.ndarray:
    """Return the transform of each exp(−s²x²) on [−length, length] at the wave numbers πj/length, as (j, s).

    It is the transform on the whole line, less that of the two tails, which Faddeeva's function gives without overflow.
    """
    j = np.arange(count + 1)[:, None]
    k, reach = math.pi * j / (2 * length * s), s * length
    tails = (-1) ** j * np.exp(-(reach**2)) * wofz(k + 1j * reach).real
    return math.sqrt(math.pi) / s * (np.exp(-(k**2)) - tails)


@dataclass(frozen=True)
class _PaddedTransform:
    """This is the transform along one axis of the doubled box, with the `numbers` j of its waves, and its inverse."""

    forward: Callable[..., np.ndarray]
    backward: Callable[..., np.ndarray]
    numbers: np.ndarray
    kept: int  # the points that the space has along it

    def inverse(self, waves: np.ndarray, axis: int) -> np.ndarray:
        """Return the values of these waves at the space's own points. It overwrites them."""
        return self.backward(waves, axis=axis, overwrite_x=True)[(slice(None),) * axis + (slice(self.kept),)]


def _padded_transform(kept: int, parity: int, *, real: bool) -> _PaddedTransform:
    """Return the transform along an axis of which `kept` points are stored. It pads them with as many zeros.

    The `parity` is 1 for even values, −1 for odd ones and 0 for any others. They are `real` unless the transform along
    an earlier axis has made them complex.
    """
    n = 2 * kept
    if parity:
        forward, backward = (fft.dct, fft.idct) if parity > 0 else (fft.dst, fft.idst)
        return _PaddedTransform(partial(forward, n=n), backward, np.arange(n) + (parity < 0), kept)
    if real:
        return _PaddedTransform(partial(fft.rfft, n=n), partial(fft.irfft, n=n), np.arange(kept + 1), kept)
    return _PaddedTransform(partial(fft.fft, n=n), fft.ifft, np.r_[:kept, -kept:0], kept)


def _quadratic_form(matrix: np.ndarray, numbers: tuple[np.ndarray, ...], grid: PlaneWaveGrid) -> np.ndarray:
    """Return kᵀMk for the waves of the doubled box that have these `numbers` j along the three axes."""
    k = [math.pi / length * j for length, j in zip(grid.lengths, numbers, strict=True)]
    diagonal = sum(matrix[a, a] * k[a] ** 2 for a in range(3))
    # The Nyquist mode of an axis has no sign, and so no part in the terms that are odd along that axis.
    signed = [np.where(abs(j) < count, own, 0) for j, own, count in zip(numbers, k, grid.shape, strict=True)]
    pairs = [(a, b) for a, b in ((0, 1), (0, 2), (1, 2)) if matrix[a, b]]
    return diagonal + sum(2 * matrix[a, b] * signed[a] * signed[b] for a, b in pairs)


class Convolution:
    """This convolves real values at a space's points with the kernel whose symbol is kᵀMk/k², for the `matrix` M.

    The values are even along the axes that the space halves, except the `odd_axes`. Every rank of the space calls it.
    """

    def __init__(self, space: PlaneWaveSpace, matrix: np.ndarray, odd_axes: tuple[int, ...]) -> None:
        self._space, grid = space, space.grid
        parities = [-1 if k in odd_axes else int(k in space.even_axes + space.odd_axes) for k in range(3)]
        self._axes = [_padded_transform(space.counts[k], parities[k], real=all(parities[:k])) for k in range(3)]
        # After the transform along x, each rank takes whole planes across it.
        self._planes = np.array_split(np.arange(len(self._axes[0].numbers)), space.comm.size)
        x, y, z = self._axes
        numbers = np.ix_(x.numbers[self._planes[space.comm.rank]], y.numbers, z.numbers)
        # A multiple of the identity is a contact term. That of the middle eigenvalue is split off, which for dipoles
        # leaves the second derivative along their direction.
        self._contact = float(np.linalg.eigvalsh(matrix)[1])
        form = _quadratic_form(matrix - self._contact * np.eye(3), numbers, grid)
        self._symbol = form * coulomb_coefficients(tuple(grid.lengths), grid.shape)[tuple(map(abs, numbers))]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return the convolution at this rank's points."""
        space, (x, y, z) = self._space, self._axes
        shaped = values.reshape(space.shape)
        waves = x.forward(shaped, axis=0) if shaped.size else np.zeros((len(x.numbers), *space.shape[1:]))
        if space.comm.size > 1:
            waves = np.concatenate(space.comm.alltoall([waves[planes] for planes in self._planes]), 2)
        for block in blocks(len(waves), math.prod(self._symbol.shape[1:])):
            spectrum = z.forward(y.forward(waves[block], axis=1), axis=2)
            spectrum *= self._symbol[block]
            waves[block] = y.inverse(z.inverse(spectrum, 2), 1)
        if space.comm.size > 1:
            waves = np.concatenate(space.comm.alltoall(np.split(waves, space.cuts[1:-1], 2)))
        return self._contact * values + (x.inverse(waves, 0).ravel() if shaped.size else 0)

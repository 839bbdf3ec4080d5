"""One Fourier transform along an axis gives a state's derivative, its momentum and the populations of its bands."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np


def masses_along(lines: np.ndarray) -> np.ndarray:
    """Return Σ|u|² by point and component, for complex values of shape (before, points, after, components)."""
    parts = lines.view(lines.real.dtype)
    if len(lines) == 1:  # dot products take 0.4 of the time, but only if they are long
        rows = parts[0].swapaxes(1, 2)
        squares = np.vecdot(rows, rows)
    else:
        squares = np.einsum("oxnr,oxnr->xr", parts, parts, dtype=float)
    return squares[:, ::2] + squares[:, 1::2]


@dataclass(frozen=True)
class LineSpectrum:
    """This is the unitary transform of a vector along this rank's whole lines of one axis.

    Attributes:
        waves: The coefficients, as (lines before the axis, wave number, lines after it, component).
        momenta: The momentum of each wave number, in the precision of the coefficients.
        at_points: Turns lines of that shape into the values at this rank's points, as (n, components).
    """

    waves: np.ndarray
    momenta: np.ndarray
    at_points: Callable[[np.ndarray], np.ndarray]

    @cached_property
    def derivative(self) -> np.ndarray:
        """The values of pu = −i∂u. Every rank must ask for them."""
        from scipy import fft

        return self.at_points(
            fft.ifft(self.waves * self.momenta[:, None, None], axis=1, norm="ortho", overwrite_x=True)
        )

    @property
    def momentum(self) -> np.ndarray:
        """These lines' part of ∫ ūₛpuₛ for each component s, by Parseval's identity."""
        return self.momenta.astype(float) @ masses_along(self.waves)


class Derivatives(Mapping[int, np.ndarray]):
    """These are the derivatives of some spectra by axis. Each is transformed back only when it is asked for."""

    def __init__(self, spectra: dict[int, LineSpectrum]) -> None:
        self._spectra = spectra

    def __getitem__(self, axis: int) -> np.ndarray:
        return self._spectra[axis].derivative

    def __iter__(self) -> Iterator[int]:
        return iter(self._spectra)

    def __len__(self) -> int:
        return len(self._spectra)

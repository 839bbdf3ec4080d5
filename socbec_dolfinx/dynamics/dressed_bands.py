"""Uniform couplings dress the spin states into bands. This module counts the atoms in each, and kicks them along it.

At the wave vector k the bands are the eigenvectors of S·k + M, for the spin-orbit matrices S and the local couplings M.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from socbec_dolfinx.bases.plane_waves.between_points import band_limited
from socbec_dolfinx.bases.plane_waves.grid import PlaneWaveGrid
from socbec_dolfinx.bases.plane_waves.line_spectrum import LineSpectrum
from socbec_dolfinx.bases.space import Space, on_regular_grid
from socbec_dolfinx.terms.kinds.one_body import LinearTerm, conserves_populations, spin_matrix, spin_orbit_matrices

# Where a gap is narrow, the bands turn within a small range of k. That range gets so many wave vectors, which
# integrate it to some 1e-8, unless there would then be more than the second number in all.
POINTS_IN_A_TURN, MOST_WAVE_VECTORS = 6, 2**16
# The bands are followed through a boost in so many steps. The error of their phases falls as the square of that.
TRANSPORT_STEPS = 64


@dataclass(frozen=True, eq=False)
class Couplings:
    """These are the matrices S, as (dimension, components, components), and M."""

    spin_orbit: np.ndarray
    local: np.ndarray

    @classmethod
    def of(cls, terms: list[LinearTerm], components: int, dimension: int) -> "Couplings | None":
        """Return the couplings among some terms, or None if they vary in space, so that there are no such bands."""
        with_spin = [term for term in terms if not term.spinless]
        if any(term.constant is None for term in with_spin):
            return None
        local = spin_matrix(with_spin, components, np.zeros((dimension, 1)))[0]
        return cls(spin_orbit_matrices(with_spin, components, dimension), local)

    @cached_property
    def axes(self) -> list[int]:
        """The axes along which the bands' spin changes with k."""
        return np.flatnonzero(self.spin_orbit.any((1, 2))).tolist()

    def matrices(self, k: np.ndarray) -> np.ndarray:
        """Return S·k + M for wave vectors (..., axes) along those axes."""
        return np.tensordot(k, self.spin_orbit[self.axes], 1) + self.local

    def projectors(self, k: np.ndarray) -> np.ndarray:
        """Return the projector on each band from the lowest up, as (n, band, components, components)."""
        states = np.linalg.eigh(self.matrices(k))[1].swapaxes(1, 2)
        return states[..., None] * states[..., None, :].conj()

    def transport(self, k: np.ndarray, boost: np.ndarray) -> np.ndarray:
        """Return the matrices that take each band's spinor at k to that at k + boost, by parallel transport."""
        first = states = np.linalg.eigh(self.matrices(k))[1]
        for share in np.linspace(0, 1, TRANSPORT_STEPS + 1)[1:]:
            following = np.linalg.eigh(self.matrices(k + share * boost))[1]
            states = following * np.exp(1j * np.angle((following.conj() * states).sum(-2, keepdims=True)))
        return states @ first.conj().swapaxes(-1, -2)


class BandCounter:
    """This gives the populations of the bands for states on one space. It keeps the projectors while they hold.

    With `single` its transforms are in single precision.
    """

    def __init__(self, space: Space, *, single: bool) -> None:
        self._space, self._precision = space, np.complex64 if single else np.complex128
        self._couplings: Couplings | None = None
        self._key: object = None
        self._projectors: tuple[list[int], np.ndarray] | None = None

    def populations(
        self, terms: list[LinearTerm], u: np.ndarray, spectra: Mapping[int, LineSpectrum]
    ) -> list[float] | None:
        """Return the share of the atoms in each band from the lowest up, or None if these terms have no bands.

        The `spectra` of u along some axes are known already.
        """
        from scipy import fft

        space, c = self._space, self._space.components
        if (key := [(term.name, term.constant) for term in terms if not term.spinless]) != self._key:
            couplings = Couplings.of(terms, c, space.grid.dimension)
            has_bands = couplings and (couplings.axes or not conserves_populations(terms))
            self._key, self._couplings, self._projectors = key, couplings if has_bands else None, None
        if not (couplings := self._couplings):
            return None
        if not (axes := couplings.axes):
            overlaps = sum((samples.values.T * samples.weights) @ samples.values.conj() for samples in space.samples(u))
            return np.einsum("nst,ts->n", couplings.projectors(np.zeros((1, 0)))[0], space.sum(overlaps)).real.tolist()
        grid, values = space.whole_lines(u, axes)
        counts, projectors = self._projectors = self._projectors or _projectors_on_a_grid(couplings, grid)
        if axes[0] in spectra and counts == [grid.shape[axes[0]]]:
            waves = spectra[axes[0]].waves.swapaxes(0, 1)
        else:
            lines = np.moveaxis(values, axes, range(len(axes))).astype(self._precision, order="C")
            waves = fft.fftn(lines, counts, range(len(axes)), "ortho", overwrite_x=True)
        waves = waves.reshape(math.prod(counts), -1, c)
        overlaps = waves.conj().swapaxes(1, 2) @ waves
        return space.sum((projectors @ overlaps.ravel()).real).tolist()


def _projectors_on_a_grid(couplings: Couplings, grid: PlaneWaveGrid) -> tuple[list[int], np.ndarray]:
    """Return the lengths of a transform, and the bands' projectors for it as (band, k × components²).

    A gas between walls has every wave vector. Where a gap is narrow, those between the grid's own count too, and a
    transform of twice the length is needed to interpolate the momentum density there.
    """
    axes, c = couplings.axes, len(couplings.local)

    def wave_numbers(padding: int) -> list[np.ndarray]:
        counts = [grid.shape[axis] * (1 if axis in grid.periodic_axes else padding) for axis in axes]
        return [
            2 * np.pi * np.fft.fftshift(np.fft.fftfreq(n, h)) for n, h in zip(counts, grid.spacing[axes], strict=True)
        ]

    gap = np.diff(np.linalg.eigvalsh(couplings.matrices(np.stack(np.meshgrid(*wave_numbers(1)), -1)))).min()
    change = np.linalg.norm(couplings.spin_orbit, 2, (1, 2)).max() * 2 * np.pi / grid.lengths[axes].min()
    refinement = POINTS_IN_A_TURN * change / (gap + 1e-9 * change)
    k = wave_numbers(2 if refinement > 1 else 1)
    vectors = math.prod(counts := list(map(len, k)))
    most = 0 if set(axes) & set(grid.periodic_axes) else min(vectors * refinement ** len(axes), MOST_WAVE_VECTORS)
    found = band_limited(lambda points: couplings.projectors(points.T).reshape(points.shape[1], -1).T, k, most)
    by_band = np.fft.ifftshift(found, range(1, found.ndim)).reshape(c, c * c, vectors)
    return counts, by_band.swapaxes(1, 2).reshape(c, -1)


def turned_for_a_boost(space: Space, u: np.ndarray, couplings: Couplings, boost: np.ndarray) -> np.ndarray:
    """Return a state with its spinors turned so that the phase exp(i boost·x) then leaves each atom in its band."""
    axes = couplings.axes
    matrices = [couplings.local, *couplings.spin_orbit]
    if not boost[axes].any() or all(np.array_equal(a @ b, b @ a) for a in matrices for b in matrices):
        return u  # the bands' spinors are the same at every wave vector, even where the bands cross
    state = on_regular_grid(space.function(u))
    along = np.meshgrid(*(state.grid.wave_numbers(a) if a in axes else [0.0] for a in range(len(boost))), indexing="ij")
    transport = couplings.transport(np.stack([along[axis] for axis in axes], -1), boost[axes])
    waves = np.einsum("...st,...t->...s", transport, np.fft.fftn(state.values, axes=axes))
    return space.transfer(replace(state, values=np.fft.ifftn(waves, axes=axes)))

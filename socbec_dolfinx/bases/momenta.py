"""This module gives a state's momentum distribution, with the phases of an expanding frame if there is one.

Along an axis those phases are exp(ivy + iay²/2), where y is the distance from the frame's centre and a = ḃ/b. The first
only shifts the momenta. The second is a chirp, which after a long flight no affordable grid resolves. Completing the
square shows that the chirped φ has the density |φ(q/a, 1/a)|²/|a| at the wave number q, where φ(y, τ) has flown freely
for a time τ. A weak chirp is resolved by a few more points, and a strong one needs only a short flight. So one of the
two ways always needs no more than twice the points of φ.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft

from socbec_dolfinx.bases.elements.lattice import LatticeSamples
from socbec_dolfinx.bases.plane_waves.expanding_frame import Expansion
from socbec_dolfinx.bases.plane_waves.function import PlaneWaveFunction
from socbec_dolfinx.bases.space import State

NEGLIGIBLE = 1e-7  # of the peak: wave numbers and layers with less are dropped, a thousand times below what is drawn
FEWEST_POINTS = 5  # so that a gas which is uniform along an axis has empty wave numbers on both sides
MOST_LAYERS = 32  # across the cloud along z, over which the integral of a smooth cloud has converged


def momentum_density(
    state: State, expansion: Expansion | None, padding: int, sampled: Callable[[], LatticeSamples]
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the wave numbers along x and y, and each component's density in them, integrated over kz.

    They are counted from those of the frame: its velocity, and 2k₀Fz along x. Along an axis that is not periodic they
    lie `padding` times closer than the state's box requires. Finite elements have no frame, and are transformed on the
    lattice that `sampled` returns.
    """
    if isinstance(state, PlaneWaveFunction):
        return _of_plane_waves(state, expansion, padding)
    return sampled().momentum_density([0, 1][: state.grid.dimension], padding)


def _of_plane_waves(
    state: PlaneWaveFunction, expansion: Expansion | None, padding: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """Transform one axis after the other, and drop its empty wave numbers before the next."""
    grid = state.grid
    kept = range(min(grid.dimension, 2))
    chirps = expansion.rate / expansion.scale if expansion else np.zeros(grid.dimension)
    centre = expansion.centre if expansion else np.zeros(grid.dimension)
    counts, is_strong_chirp = list(grid.shape), []
    for axis in kept:  # a sine axis's gauge and a weak chirp each add wave numbers, which a finer grid must hold
        gauge = np.linalg.norm(dict(grid.sine_axes).get(axis, 0)) * (state.values.shape[-1] - 1) / 2
        chirp_wave_number = abs(chirps[axis]) * abs(grid.extent[axis] - centre[axis]).max()
        is_strong_chirp.append(chirp_wave_number > np.pi / grid.spacing[axis])
        added_wave_number = gauge if is_strong_chirp[axis] else gauge + chirp_wave_number
        counts[axis] = max(counts[axis] + math.ceil(added_wave_number * grid.lengths[axis] / np.pi), FEWEST_POINTS)
    finer = replace(grid, shape=tuple(counts))
    axes, thickness = [finer.axis(axis) for axis in kept], 1.0
    if grid.dimension == 3:
        masses = np.vecdot(state.values, state.values).real.sum((0, 1))
        first, last = np.flatnonzero(masses >= NEGLIGIBLE * masses.max())[[0, -1]]
        stride = math.ceil((last + 1 - first) / MOST_LAYERS)
        axes.append(grid.axis(2)[first : last + 1 : stride])
        thickness = stride * grid.spacing[2]
    amplitudes, wave_numbers = state.on_lattice(axes).astype(np.complex64), []
    for axis in kept:
        transform = _by_free_flight if is_strong_chirp[axis] else _by_fourier_transform
        lines = np.moveaxis(amplitudes, axis, -1)
        factor = 1 if axis in grid.periodic_axes else padding
        k, lines = transform(lines, axes[axis] - centre[axis], finer.spacing[axis], chirps[axis], factor)
        masses = np.square(abs(lines)).reshape(-1, len(k)).sum(0)
        reach = abs(k[masses >= NEGLIGIBLE * masses.max()]).max()
        inside = abs(k) <= reach + 2 * np.ptp(k[:2])  # a single plane wave keeps empty neighbours
        wave_numbers.append(k[inside])
        amplitudes = np.moveaxis(lines[..., inside], -1, axis)
    densities = np.square(abs(amplitudes), dtype=float)
    return wave_numbers, thickness * densities.sum(2) if grid.dimension == 3 else densities


def _by_fourier_transform(
    lines: np.ndarray, y: np.ndarray, spacing: float, chirp: float, padding: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return rising wave numbers and the amplitudes in them along the last axis, whose points resolve the chirp."""
    count = fft.next_fast_len(padding * len(y)) if padding > 1 else len(y)
    factors = np.exp(0.5j * chirp * y**2) * spacing / math.sqrt(2 * np.pi)
    amplitudes = fft.fft(lines * factors.astype(lines.dtype), count)
    return 2 * np.pi * fft.fftshift(fft.fftfreq(count, spacing)), fft.fftshift(amplitudes, -1)


def _by_free_flight(
    lines: np.ndarray, y: np.ndarray, spacing: float, chirp: float, padding: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return rising wave numbers and the amplitudes in them for a strong chirp, up to the amplitudes' phases."""
    margin = math.ceil(np.pi / (abs(chirp) * spacing**2))  # the points that the fastest wave crosses in its flight
    count = fft.next_fast_len(len(y) + 2 * margin)
    k = 2 * np.pi * fft.fftfreq(count, spacing)
    factors = np.exp(-0.5j * k**2 / chirp - 1j * k * margin * spacing) * padding / math.sqrt(abs(chirp))
    spectrum = fft.fftshift(fft.fft(lines, count) * factors.astype(lines.dtype), -1)
    amplitudes = fft.ifft(spectrum, padding * count)
    places = y[0] + spacing * (np.arange(padding * count) / padding - margin)
    rising = slice(None, None, 1 if chirp > 0 else -1)
    return chirp * places[rising], amplitudes[..., rising]

"""This module gives a state's densities at pixels, without the false patterns of fringes that are finer than those."""

import math

import numpy as np
from scipy.sparse import csr_array

from socbec_dolfinx.bases.elements.lattice import NODES_PER_POINT, is_on_box, nodes_along
from socbec_dolfinx.bases.space import State

# The average over a pixel has Gaussian weights of this standard deviation, in pixels. That leaves a thousandth of a
# fringe whose period is one pixel, and 17 % of the finest one that pixels can show.
BLUR = 0.6
REACH = 2  # pixels, beyond which the weights are below 0.4 % of the largest


def pixel_densities(state: State, axes: list[np.ndarray], averaged: tuple[int, ...]) -> np.ndarray:
    """Return each component's density on a lattice of equally spaced pixels, as (nx, [ny, [nz,]] components).

    Along those of the `averaged` axes on which a state on a box is finer than the pixels, it is their average.
    """
    samples, weights = list(axes), {}
    for axis, spacing in _finer_spacings(state, axes, averaged).items():
        samples[axis], weights[axis] = _averaging(axes[axis], state.grid.extent[axis, 0] + spacing / 2, spacing)
    values = state.on_lattice(samples)
    densities = np.square(values.real)
    densities += np.square(values.imag)
    for axis, matrix in weights.items():
        lines = np.moveaxis(densities, axis, 0)
        densities = np.moveaxis((matrix @ lines.reshape(len(lines), -1)).reshape(-1, *lines.shape[1:]), 0, axis)
    return densities


def averaging_note(state: State, axes: list[np.ndarray], averaged: tuple[int, ...]) -> str:
    """Return what a title adds if the `pixel_densities` are averages, whose peaks may be below the true ones."""
    return ", pixel means" if _finer_spacings(state, axes, averaged) else ""


def _finer_spacings(state: State, axes: list[np.ndarray], averaged: tuple[int, ...]) -> dict[int, float]:
    """Return the spacing that resolves a state on a box, for each of the `averaged` axes whose pixels are wider."""
    if not is_on_box(state):
        return {}
    spacings = np.ptp(state.grid.extent, 1) / (state.points or nodes_along(state) / NODES_PER_POINT)
    return {axis: spacings[axis] for axis in averaged if axes[axis][1] - axes[axis][0] > spacings[axis]}


def _averaging(pixels: np.ndarray, origin: float, spacing: float) -> tuple[np.ndarray, csr_array]:
    """Return coordinates that have this `spacing` from an `origin`, and the matrix that averages them over pixels."""
    places, width = (pixels - origin) / spacing, (pixels[1] - pixels[0]) / spacing
    reach = math.ceil(REACH * width)
    near = np.rint(places).astype(int)[:, None] + np.arange(-reach, reach + 1)
    weights = np.exp(-(((near - places[:, None]) / (BLUR * width)) ** 2) / 2)
    weights /= weights.sum(1, keepdims=True)
    first, last = near[0, 0], near[-1, -1]
    matrix = csr_array((weights.ravel(), near.ravel() - first, near.shape[1] * np.arange(len(pixels) + 1)))
    return origin + spacing * np.arange(first, last + 1), matrix

"""Modes are followed from one point of a sweep to the next by their shapes, since their order changes at crossings."""

from collections.abc import Sequence

import numpy as np

from socbec_dolfinx.bases.elements.lattice import lattice_axes
from socbec_dolfinx.excitations.spectrum_record import SpectrumRecord
from socbec_dolfinx.terms.spin import unit_spin

BINS = {1: 96, 2: 16, 3: 7}  # along an axis: enough to tell low modes apart, and few enough to keep for every point
SAMPLED_POINTS = 50_000  # this bounds the cost of reading the modes, whose coarse shape is all that matters
ALIKE = 0.5  # the least likeness of two modes on one branch; with much less, a mode would be linked to a stranger


def shapes_of(spectrum: SpectrumRecord) -> np.ndarray:
    """Return each real mode's δn and δSz, summed over a few bins and normalised; shape (modes, 2, bins)."""
    axes = lattice_axes(spectrum.details.function, 1, SAMPLED_POINTS)
    state, shapes = spectrum.details.function.on_lattice(axes), []
    weights = np.array([np.ones(state.shape[-1]), unit_spin(state.shape[-1])[2].diagonal().real])
    for u, v in spectrum.details.amplitudes[: len(spectrum.frequencies)]:
        changes = (state.conj() * u.on_lattice(axes) + v.on_lattice(axes) * state) @ weights.T
        for axis, x in enumerate(axes):
            changes = np.add.reduceat(changes, len(x) * np.arange(BINS[len(axes)]) // BINS[len(axes)], axis)
        shapes.append(changes.reshape(-1, 2).T / (np.linalg.norm(changes) or 1))
    return np.array(shapes, np.complex64)


def links(shapes: Sequence[np.ndarray | None], frequencies: np.ndarray) -> list[tuple[int, int]]:
    """Return the pairs of alike modes at two points, by index. The `frequencies` have a row for each point.

    Without their shapes, the modes pair up in order.
    """
    from scipy.optimize import linear_sum_assignment

    first, second = shapes
    if first is None or second is None or first.shape[1:] != second.shape[1:]:
        return [(k, k) for k in range(frequencies.shape[1])]
    # δn and δSz apart, since the mirror image of a state has their relative sign reversed.
    overlaps = abs(np.einsum("ipb,jpb->ijp", first.conj(), second)).sum(-1)
    # A few bins cannot tell the modes of droplets apart, so a jump across much of the spectrum counts against a pair.
    before, after = frequencies[0, : len(first), None], frequencies[1, : len(second)]
    likeness = overlaps * (1 - abs(before - after) / max(before.max(initial=0), after.max(initial=0)))
    pairs = zip(*linear_sum_assignment(likeness**2, maximize=True), strict=True)
    return [(int(i), int(j)) for i, j in pairs if likeness[i, j] > ALIKE]

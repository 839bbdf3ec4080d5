"""This module gives the mean ⟨F⟩ of a probe in the states of one space."""

import numpy as np

from socbec_dolfinx.bases.plane_waves.expanding_frame import Expansion
from socbec_dolfinx.bases.space import Samples, Space, mirror_signs
from socbec_dolfinx.problem.probe import Probe


class ProbeMean:
    """A probe's fields are sampled once on a space, unless its points move with an expanding frame.

    Attributes:
        probe: The probe.
        momentum_axes: The axes along which the samples must have the state's derivatives.
        flips_spins: Whether it feels the relative phase of the components.
    """

    def __init__(self, probe: Probe, space: Space) -> None:
        self.probe, self._space = probe, space
        self._products = probe.products(space.grid.extent.mean(1)[:, None])
        self.momentum_axes = {axis for product in self._products for axis in product.left + product.right}
        self.flips_spins = any(np.triu(abs(p.spin) + abs(p.spin.T), 1).any() for p in self._products)
        self._steady: list[np.ndarray] | None = None

    def _fields(self, points: np.ndarray) -> np.ndarray:
        """Return the field of each product at the points, as the mean over their mirror images."""
        images = mirror_signs(len(points), self._space.even_axes)
        found = np.zeros((len(self._products), points.shape[1]), complex)
        for signs in images:
            for field, product in zip(found, self.probe.products(signs[:, None] * points), strict=True):
                field += signs[[*product.left, *product.right]].prod() / len(images) * product.field
        return found

    def _sampled(self, expansion: Expansion | None) -> list[np.ndarray]:
        """Return the fields for each block of the space's samples."""
        if expansion or self._steady is None:
            placed = expansion.placed_points if expansion else np.asarray
            self._steady = self._space.sampled(
                lambda x: self._fields(placed(x)), self.probe.axes, smooth=self.probe.is_smooth
            )
        return self._steady

    def __call__(self, blocks: list[Samples], expansion: Expansion | None) -> float:
        """Return ⟨F⟩ from this rank's samples of a state. Every rank calls it."""
        mean = 0j
        for samples, fields in zip(blocks, self._sampled(expansion), strict=True):
            for product, field in zip(self._products, fields, strict=True):
                left, right = (
                    samples.derivatives[axes[0]] if axes else samples.values for axes in (product.left, product.right)
                )
                mean += (product.spin * (np.multiply(left.T.conj(), field * samples.weights, order="C") @ right)).sum()
        if not np.isfinite(mean := self._space.sum(complex(mean))):
            raise self.probe.not_hermitian
        return mean.real

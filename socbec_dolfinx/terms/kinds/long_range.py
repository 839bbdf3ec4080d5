"""A long-range term is ¼ ∫ n (U ∗ n), for the total density n and a kernel U whose Fourier symbol is kᵀMk/k².

Those are the kernels that fall as 1/r³, and so are second derivatives of Coulomb's. The convolution is that of free
space, in three dimensions.
"""

from dataclasses import dataclass, replace

import numpy as np

ROUNDING = 1e-14  # an entry of M that is this much smaller than the largest is what rounding has left of a zero


@dataclass(frozen=True, eq=False)
class LongRangeInteraction:
    """This is the interaction whose symbol is kᵀMk/k², for the symmetric `matrix` M. Its key is `name`."""

    name: str
    matrix: np.ndarray

    def at_density(self, factor: float) -> "LongRangeInteraction":
        """Return the term for a gas whose density is this `factor` times that of the state."""
        return replace(self, matrix=factor * self.matrix)

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value of the symbol. The term lies between contact terms with those as β."""
        values = np.linalg.eigvalsh(self.matrix)
        return float(values[0]), float(values[-1])

    @property
    def largest(self) -> float:
        """The largest size of the symbol."""
        return max(map(abs, self.bounds))

    @property
    def mirror_axes(self) -> list[int]:
        """The axes along which the kernel is even."""
        off_diagonal = abs(self.matrix - np.diag(self.matrix.diagonal()))
        return np.flatnonzero(off_diagonal.max(1) <= ROUNDING * abs(self.matrix).max()).tolist()

    @property
    def principal_axes(self) -> np.ndarray:
        """The eigenvectors of M as columns, from the least eigenvalue up. A gas elongates along the last."""
        if len(self.mirror_axes) == 3:  # where two eigenvalues are equal, the box's axes are the ones to take
            return np.eye(3)[:, self.matrix.diagonal().argsort(kind="stable")]
        return np.linalg.eigh(self.matrix)[1]

    def effective_beta(self, widths: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """Return the β that has the same energy, in any cloud whose density is constant on similar ellipsoids.

        Those have the `widths` (..., 3) along the columns of `axes`. The mean of kₐ²/k² over such a cloud's spectrum is
        the ellipsoid's depolarisation factor, which is Carlson's elliptic integral of the second kind.
        """
        from scipy.special import elliprd

        squares = widths**2
        integrals = elliprd(np.roll(squares, 1, -1), np.roll(squares, 2, -1), squares)
        factors = widths.prod(-1, keepdims=True) / 3 * integrals
        return factors @ (axes.T @ self.matrix @ axes).diagonal()

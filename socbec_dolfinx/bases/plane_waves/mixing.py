"""This is the Python side of mixing.c, which applies the interactions of a spinor gas that mix its components."""

from pathlib import Path

import numpy as np

from socbec_dolfinx.bases.compiled.compiler import Integer, Pointer, address, library
from socbec_dolfinx.bases.plane_waves.space import PlaneWaveSpace
from socbec_dolfinx.parallel import collectively
from socbec_dolfinx.terms.kinds.contact import Interactions

ROUNDING = 1e-15  # a smaller entry of the strengths, relative to the largest, is what rounding has left of a zero


class Mixing:
    """This is the `mixing` part of some interactions, for the vectors of a space."""

    def __init__(self, space: PlaneWaveSpace, interactions: Interactions) -> None:
        self._owned = Integer(space.owned)
        with collectively(space.comm):
            self._compiled = library(Path(__file__).with_suffix(".c"), WIDTH=space.width)
        # As in mixing.c, a Hermitian matrix is a row of reals. The strengths map the density matrix to the mean field,
        # and go to the C code as compressed sparse rows.
        entries = [(g, (np.triu(matrix.real) + np.tril(matrix.imag)).ravel()) for g, matrix in interactions.mixing]
        strengths = np.sum([g * np.outer(row, row) for g, row in entries], 0)
        rows, columns = np.nonzero(abs(strengths) > ROUNDING * abs(strengths).max())
        self._arrays = (rows.searchsorted(np.arange(len(strengths) + 1)), columns.copy(), strengths[rows, columns])
        self._strengths = (Pointer * 3)(*map(address, self._arrays))

    def add(self, u: np.ndarray, v: np.ndarray, load: np.ndarray, sums: np.ndarray | None, *, hessian: bool) -> None:
        """Add its part of A(u)v or of E''(u)v to the load, and its part of this rank's quartic `sums` to those."""
        self._compiled.apply(self._strengths, self._owned, Integer(hessian), *map(address, (u, v, load, sums)))

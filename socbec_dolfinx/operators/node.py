"""The Python side of node.h: what a kernel returns, and how it wants its matrices."""

from dataclasses import dataclass

import numpy as np

SUMS = 5


@dataclass(frozen=True)
class Product:
    """What one pass of a kernel gives. What was not asked for is empty."""

    load: np.ndarray
    mass: np.ndarray  # on plane waves it is the vector itself, so nothing may change it in place
    sums: np.ndarray  # the quartic integrals listed in node.h


def diagonals(matrix: np.ndarray) -> np.ndarray:
    """A real matrix on the reals of a node, padded to a power of two and stored by its generalised diagonals."""
    lanes = np.arange(1 << (len(matrix) - 1).bit_length())
    padded = np.zeros((len(lanes), len(lanes)))
    padded[: len(matrix), : len(matrix)] = matrix
    return np.ascontiguousarray(padded[lanes, lanes ^ lanes[:, None]])

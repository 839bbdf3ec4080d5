"""What a Bogoliubov mode does to the density and to the spin."""

import numpy as np

from socbec_dolfinx.problem.terms import PAULI


def fluctuations(state: np.ndarray, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The complex amplitudes of δn, and of the part of δS that turns the local spin; the last axis is the spin's.

    The rest of δS only follows the density, as it does in a gas that has one component.
    """

    def change(matrix: np.ndarray) -> np.ndarray:
        return (state.conj() * (u @ matrix.T) + v * (state @ matrix.T)).sum(-1)

    density = change(np.eye(state.shape[-1]))
    total = np.maximum((abs(state) ** 2).sum(-1), np.finfo(float).tiny)
    directions = [(state.conj() * (state @ matrix.T)).sum(-1).real / total for matrix in PAULI]
    return density, np.stack([change(m) - n * density for m, n in zip(PAULI, directions, strict=True)], -1)


def density_share(state: np.ndarray, u: np.ndarray, v: np.ndarray) -> float:
    """From 0 for a pure spin mode to 1 for a pure density mode, given values on a regular lattice."""
    density, spin = (float((abs(part) ** 2).sum()) for part in fluctuations(state, u, v))
    return density / (density + spin)

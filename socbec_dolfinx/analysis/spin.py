"""The local spin, and what a Bogoliubov mode does to it and to the density. Values have a last axis of components."""

import numpy as np

from socbec_dolfinx.problem.terms import PAULI


def spin_density(state: np.ndarray) -> np.ndarray:
    """S = ūσu, with a last axis of x, y and z, in the state's precision."""
    products = (state.conj()[..., :, None] * state[..., None, :]).reshape(*state.shape[:-1], -1)
    return (products @ PAULI.reshape(len(PAULI), -1).T.astype(state.dtype)).real


def spin_directions(state: np.ndarray) -> np.ndarray:
    """S over the density; zero where there is no gas."""
    return spin_density(state) / np.maximum((abs(state) ** 2).sum(-1, keepdims=True), np.finfo(float).tiny)


def fluctuations(state: np.ndarray, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The complex amplitudes of δn, and of the part of δS that turns the local spin; the last axis is the spin's.

    The rest of δS only follows the density, as it does in a gas that has one component.
    """

    def change(matrix: np.ndarray) -> np.ndarray:
        return (state.conj() * (u @ matrix.T) + v * (state @ matrix.T)).sum(-1)

    density = change(np.eye(state.shape[-1]))
    return density, np.stack([change(matrix) for matrix in PAULI], -1) - spin_directions(state) * density[..., None]


def density_share(state: np.ndarray, u: np.ndarray, v: np.ndarray) -> float:
    """From 0 for a pure spin mode to 1 for a pure density mode, given values on a regular lattice."""
    density, spin = (float((abs(part) ** 2).sum()) for part in fluctuations(state, u, v))
    return density / (density + spin)

"""These functions take a state or a space that must be of plane waves, and use what only those have."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from socbec_dolfinx.bases.plane_waves.function import PlaneWaveFunction
from socbec_dolfinx.bases.plane_waves.grid import tail
from socbec_dolfinx.bases.plane_waves.space import PlaneWaveSpace
from socbec_dolfinx.bases.space import Space, State


def with_decay(state: State, rates: tuple[float, ...]) -> PlaneWaveFunction:
    """Return the state with what is left at its walls taken off, as a tail with this rate along each axis."""
    assert isinstance(state, PlaneWaveFunction)
    return replace(state, decay=rates)


def forward_masses(states: list[State], axis: int) -> list[float]:
    """Return the mass that has a positive momentum along an axis, for each of the states that is on plane waves."""
    functions = [state for state in states if isinstance(state, PlaneWaveFunction)]
    return [function.powers[axis][function.grid.momenta(axis) > 0].sum() for function in functions]


def kinetic_tail(space: Space, u: np.ndarray, axis: int) -> np.ndarray:
    """Return at j the kinetic energy along an axis of u's waves with j or more periods. Every rank calls it."""
    assert isinstance(space, PlaneWaveSpace)
    return tail(space.grid.wave_numbers(axis) ** 2 / 4 * space.power(u, axis))


def multiplied(state: State, product: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> PlaneWaveFunction:
    """Return the state times a local operator. Its `product` takes points (dimension, n) and the values there."""
    assert isinstance(state, PlaneWaveFunction)
    values = product(state.grid.points, state.values.reshape(-1, state.values.shape[-1]))
    return PlaneWaveFunction(state.grid, values.reshape(state.values.shape))

"""A reading is what an evolution records of its state at one time: the energy and the observables."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from socbec_dolfinx.bases.operator import Operator
from socbec_dolfinx.bases.plane_waves.diagnostics import kinetic_tail
from socbec_dolfinx.bases.plane_waves.expanding_frame import ExpandingFrame, Expansion
from socbec_dolfinx.bases.space import Samples, Space
from socbec_dolfinx.observables.observable import Gas
from socbec_dolfinx.observables.registry import OF_EVOLUTIONS, integrals_of, measure

PROFILE_POINTS = 400  # of the density along x: about the pixels across a panel of the carpet


@dataclass(frozen=True)
class Reading:
    """The energy E, and the `observables` of the registry by their keys."""

    energy: float
    observables: dict[str, Any]

    @property
    def masses(self) -> list[float]:
        """The mass of each component."""
        return self.observables["masses"]


def read(operator: Operator, u: np.ndarray, k0: float, frame: ExpandingFrame | None, t: float) -> Reading:
    """Return the reading of a state. In an expanding `frame`, the `operator` has the terms that the frame leaves."""
    space, energy = operator.space, operator.energy(u)
    blocks = space.samples(u, currents=any(observable.needs_currents for observable in OF_EVOLUTIONS))
    if frame:
        blocks = map(frame.at(t).placed_samples, blocks)
    gas_of = partial(
        Gas,
        dimension=space.grid.dimension,
        periodic_axes=space.grid.periodic_axes,
        k0=k0,
        coherent=not (frame and frame.k0),
    )
    observables = measure(OF_EVOLUTIONS, blocks, gas_of, space.sum)
    if frame:
        fallen = sum(slope * centre for slope, centre in zip(frame.slope, observables["centre"], strict=True) if slope)
        energy += (_frame_energy(space, u, frame.at(t)) + fallen) / 2
    return Reading(float(energy), observables)


def _frame_energy(space: Space, u: np.ndarray, expansion: Expansion) -> float:
    """Return the true kinetic energy per particle, less that of the envelope at rest."""

    def of_the_flow(samples: Samples) -> float:
        flow = expansion.velocity[:, None] + expansion.rate[:, None] * (samples.points - expansion.origin[:, None])
        currents = samples.currents.sum(-1) * samples.weights / expansion.scale[:, None]
        return float((flow * currents).sum() + (flow**2).sum(0) @ samples.masses.sum(1) / 2)

    kinetic = np.array([2 * kinetic_tail(space, u, axis)[0] for axis in range(space.grid.dimension)])
    (flowing,) = integrals_of([of_the_flow], space.samples(u, currents=True), space.sum).values()
    return float(kinetic @ (expansion.scale**-2 - 1) + flowing)

"""A reading is what an evolution records of its state at one time: the energy and the observables."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from socbec_dolfinx.bases.operator import Operator
from socbec_dolfinx.bases.plane_waves.diagnostics import kinetic_tail
from socbec_dolfinx.bases.plane_waves.expanding_frame import ExpandingFrame, Expansion
from socbec_dolfinx.bases.space import Samples, Space
from socbec_dolfinx.dynamics.dressed_bands import BandCounter
from socbec_dolfinx.dynamics.probe_means import ProbeMean
from socbec_dolfinx.observables.observable import Gas, Observable
from socbec_dolfinx.observables.registry import OBSERVABLES, OF_EVOLUTIONS, integrals_of, measure
from socbec_dolfinx.problem.problem import Problem

# For this accuracy or less, the momenta and the bands are transformed in single precision, which costs them 1e-7.
SINGLE_PRECISION = 1e-4
PROFILE_POINTS = 400  # of the density along x: about the pixels across a panel of the carpet

# These curves are no integrals of the registry. The bands are as many as the components, and are numbered like them.
ENERGY = Observable(key="energy", label="energy per particle")
BAND_POPULATIONS = Observable(
    key="band_populations", indices=("component",), natural_scale="unit", column="band", label="share in each band"
)
PEAK_DENSITIES = Observable(key="peak_densities", indices=("component",), column="peak_density", label="peak density")
PROBES = Observable(key="probes", indices=("probe",), natural_scale="at least 1", column="probe")
RECORDED = [*OF_EVOLUTIONS, BAND_POPULATIONS, PEAK_DENSITIES, PROBES]
EXTENSIVE = [OBSERVABLES["masses"], BAND_POPULATIONS, PEAK_DENSITIES]  # like the energy, they count atoms


@dataclass(frozen=True)
class Reading:
    """The energy E, and the `observables` that are `RECORDED`, by their keys."""

    energy: float
    observables: dict[str, Any]

    @property
    def masses(self) -> list[float]:
        """The mass of each component."""
        return self.observables["masses"]


class Instruments:
    """These take the readings of states on one space, which may be in an expanding `frame`."""

    def __init__(self, problem: Problem, space: Space, frame: ExpandingFrame | None) -> None:
        self._space, self._frame, grid = space, frame, space.grid
        self._loses_atoms = problem.timeline.dissipation.loses_atoms
        self._coherent = not (frame and frame.k0)
        self._gas_of = partial(
            Gas,
            dimension=grid.dimension,
            periodic_axes=grid.periodic_axes,
            k0=problem.timeline.typical.k0,
            coherent=self._coherent,
        )
        # In a frame the momenta enter the energy, which is a small difference of large terms.
        self._single = problem.timeline.schedule.tightest >= SINGLE_PRECISION and not frame
        self._bands = BandCounter(space, single=self._single)
        self._probes = [ProbeMean(probe, space) for probe in problem.probes]
        # The current along an even axis cancels between the halves, but not in the energy of a frame's flow.
        moving = set(range(grid.dimension)).difference(() if frame else space.even_axes)
        self._derivatives = sorted(moving.union(*(probe.momentum_axes for probe in self._probes)))

    def read(self, operator: Operator, u: np.ndarray, t: float) -> Reading:
        """Return the reading of a state. In an expanding frame, the `operator` has the terms that the frame leaves.

        After a loss, the means are over the atoms that are left, while the `EXTENSIVE` curves fall with their number.
        """
        mass = operator.dot(u, operator.mass(u)) if self._loses_atoms else 1.0
        of_the_frame, observables = self._measure(operator, u if mass in (0, 1) else u / math.sqrt(mass), t)
        if self._loses_atoms:
            for key in (one.key for one in EXTENSIVE if observables[one.key]):
                observables[key] = [mass * value for value in observables[key]]
        return Reading(float(operator.energy(u) + mass * of_the_frame), observables)

    def _measure(self, operator: Operator, u: np.ndarray, t: float) -> tuple[float, dict[str, Any]]:
        """Return the energy that an expanding frame has taken out of a state of unit mass, and its observables."""
        space, frame, energy = self._space, self._frame, 0.0
        blocks = list(space.samples(u, self._derivatives, single=self._single))
        spectra = blocks[0].spectra
        expansion = frame.at(t) if frame else None
        peaks = space.peak_densities(u, blocks) / (expansion.scale.prod() if expansion else 1)
        if expansion:
            energy += _frame_energy(space, u, blocks, expansion) / 2
            blocks = list(map(expansion.placed_samples, blocks))
        observables = measure(OF_EVOLUTIONS, blocks, self._gas_of, space.sum)
        if frame:
            energy += sum(slope * x for slope, x in zip(frame.slope, observables["centre"], strict=True) if slope) / 2
        means = {
            mean.probe.text: mean(blocks, expansion) if self._coherent or not mean.flips_spins else None
            for mean in self._probes
        }
        observables |= {
            BAND_POPULATIONS.key: self._bands.populations(operator.terms, u, spectra) if self._coherent else None,
            PEAK_DENSITIES.key: peaks.tolist(),
            PROBES.key: means or None,
        }
        return energy, observables


def _frame_energy(space: Space, u: np.ndarray, blocks: list[Samples], expansion: Expansion) -> float:
    """Return the true kinetic energy per particle, less that of the envelope at rest, which has these samples."""

    def of_the_flow(samples: Samples) -> float:
        flow = expansion.velocity[:, None] + expansion.rate[:, None] * (samples.points - expansion.origin[:, None])
        currents = np.array([current.sum(-1) / expansion.scale[axis] for axis, current in samples.currents.items()])
        return float((flow * currents).sum(0) @ samples.weights + (flow**2).sum(0) @ samples.masses.sum(1) / 2)

    kinetic = np.array([2 * kinetic_tail(space, u, axis)[0] for axis in range(space.grid.dimension)])
    (flowing,) = integrals_of([of_the_flow], blocks, space.sum).values()
    return float(kinetic @ (expansion.scale**-2 - 1) + flowing)

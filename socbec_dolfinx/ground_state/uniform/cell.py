"""One period of a series is an ordinary state on plane waves, whose Bloch waves verify it and give its bands."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.bases.plane_waves.basis import PlaneWaveBasis
from socbec_dolfinx.bases.scales import cell_scales, lower_band
from socbec_dolfinx.ground_state.uniform.policy import UNIFORM
from socbec_dolfinx.ground_state.uniform.relaxation import UniformGas
from socbec_dolfinx.ground_state.uniform.series import Series
from socbec_dolfinx.problem.domain import Box
from socbec_dolfinx.solvers.bloch import Bloch, Lattice
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.solvers.verification import HessianSpectrum
from socbec_dolfinx.terms.kinds.one_body import LinearTerm


class Cell:
    """A cell holds one period of a series at unit mass, on a line along G, with `oversampling` points per wave."""

    def __init__(self, gas: UniformGas, series: Series, oversampling: float = 1.0) -> None:
        self.gas, self.series, d = gas, series, len(series.offset)
        wave_number = float(np.linalg.norm(series.step)) or gas.unit**0.5
        self.direction = np.eye(d)[0] if series.is_plane_wave else series.step / wave_number
        length = 2 * np.pi / wave_number
        k, along = series.offset, self._velocity(self.direction)
        linear = [
            LinearTerm("local", 1.0, lower_band(gas.spin_orbit, gas.local, k)),
            LinearTerm("moving", 1.0, along, momentum=0),
        ]
        # The mass is 1 and not the length, which the interactions make up for.
        functional = replace(gas.functional.at_density(length), linear=linear)
        box = Box(((0, length),), True)
        count = max(2 * math.ceil(oversampling * len(series.numbers) / 2) + 1, 3)
        basis = PlaneWaveBasis(box.bounds, (count,), gas.model.components, (0,))
        operator = basis.operator(functional, cell_scales(functional, box), MPI.COMM_SELF)
        space = operator.space
        self.point = Point.through(operator, space.interpolate(lambda x: series.periodic_part(wave_number * x[:, 0])))

    def bloch(self, count: int, resolution: float = 0.0) -> Bloch:
        """Return the eigenproblem for so many Bloch waves, which count as degenerate within the `resolution`."""
        d = len(self.direction)
        lattice = Lattice(
            np.zeros((0, d)) if self.series.is_plane_wave else self.series.step[None], self.direction[None]
        )
        velocities = np.array([self._velocity(axis) for axis in np.eye(d)])
        return Bloch(self.point, lattice, velocities, count, 1e-7, resolution=resolution, whole=True)

    def _velocity(self, direction: np.ndarray) -> np.ndarray:
        """Return the spin matrix that multiplies the periodic part's momentum along a unit vector."""
        drift = direction @ self.series.offset
        return np.tensordot(direction, self.gas.spin_orbit, 1) + drift * np.eye(len(self.gas.local))

    def hessian_spectrum(self, count: int) -> HessianSpectrum:
        """Return so many of the Hessian's lowest gaps in the cell.

        If a perturbation of any other wavelength has a negative gap below those, that comes first.
        """
        axes = np.eye(len(self.direction))[self.gas.couplings > 0] if self.gas.couplings.any() else self.direction[None]
        subspace = self.bloch(1).subspace
        at_rest, basis = subspace.forms()[0].real, subspace.basis
        tangent = np.array([self.point.tangent(v.copy()) for v in basis]) @ basis.T
        kept, directions = np.linalg.eigh(tangent)  # of a projection, so each is 0 or 1
        free = directions[:, kept > 0.5]
        gaps = np.linalg.eigvalsh(free.T @ at_rest @ free)[:count]
        zero = UNIFORM.zero_gap * self.gas.unit
        drifts = np.tensordot(axes, [subspace.drift(axis)[1] for axis in range(len(self.direction))], 1)

        def lowest(q: np.ndarray) -> np.ndarray:
            return np.linalg.eigvalsh(at_rest + np.tensordot(q, drifts, 1))[..., 0] + (q**2).sum(-1) / 2

        if (least := _scan(lowest, self._reach(axes))) < min(-zero, gaps.min(initial=0)):
            gaps = np.append(least, gaps)[:count]
        gaps = gaps if len(gaps) else np.array([self.gas.unit / 2])  # a scalar plane wave has only its phase
        return HessianSpectrum(gaps, 0 * gaps, [], zero, [])

    def _reach(self, axes: np.ndarray) -> np.ndarray:
        """Return how far the scan goes along each of these axes.

        Beyond that the kinetic energy outweighs any coupling, or along stripes the next Brillouin zone begins.
        """
        reach = 2 * np.linalg.norm(self.gas.couplings) + 2 * np.linalg.norm(self.series.offset) or self.gas.unit**0.5
        along = abs(axes @ self.direction) > 1 - 1e-9
        return np.where(along & (not self.series.is_plane_wave), np.linalg.norm(self.series.step) / 2, reach)


def _scan(lowest: Callable[[np.ndarray], np.ndarray], reach: np.ndarray) -> float:
    """Return the least value of an even function within this reach, leaving out its zero at the origin."""
    from scipy.ndimage import minimum_filter

    d = len(reach)
    q = np.stack(np.meshgrid(*[np.linspace(-r, r, UNIFORM.scan_points[d]) for r in reach], indexing="ij"), -1)
    half = lowest(q.reshape(-1, d)[: q[..., 0].size // 2])
    values = np.concatenate([half, [0], half[::-1]]).reshape(q.shape[:-1])
    dips = np.flatnonzero((values == minimum_filter(values, 3, mode="nearest")).ravel()[: len(half)])
    stencil = np.array(list(product((-1, 0, 1), repeat=d))) * reach
    long_waves = np.array(UNIFORM.long_waves)[:, None, None] * stencil[: len(stencil) // 2]
    found = [half.min(), lowest(long_waves).min()]
    for centre in q.reshape(-1, d)[dips[np.argsort(half[dips])[: UNIFORM.refined_dips]]]:
        for zoom in range(UNIFORM.halvings):
            near = centre + stencil / (UNIFORM.scan_points[d] * 2**zoom)
            centre = near[(values := lowest(near)).argmin()]
        found.append(values.min())
    return float(min(found))

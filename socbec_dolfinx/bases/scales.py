"""This module estimates the energies and lengths of a model before anything is solved.

They set the first space, the starts and the preconditioner's shift. No answer depends on their being sharp.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from socbec_dolfinx.bases.elements.reference import gauss_rule, product_points
from socbec_dolfinx.bases.frame import Frame, plain_frame, simplest_frame
from socbec_dolfinx.problem.cloud import local_potential, thomas_fermi_levels
from socbec_dolfinx.problem.domain import Box, Disk, Domain, Mesh, Uniform, periodic_axes
from socbec_dolfinx.problem.model import Model
from socbec_dolfinx.problem.self_binding import Gaussian, best_droplet, stiffness
from socbec_dolfinx.terms.kinds.density import DensityFunctional
from socbec_dolfinx.terms.kinds.one_body import LinearTerm, lowest_eigenvalue, spin_matrix, spin_orbit_matrices
from socbec_dolfinx.terms.registry import EnergyFunctional, functional_of
from socbec_dolfinx.terms.spin import spin_operators

# The diameter of a droplet in r.m.s. widths. The turning points of a Gaussian in 3D are 2√6 of those apart.
DROPLET_DIAMETER = 5.0
# A field along Fx of this strength, relative to the energy scale, picks a mixture where spin states are degenerate.
# It must lie well above rounding, and well below any coupling that matters.
DEGENERACY_SPLITTING = 2e-9


@dataclass(frozen=True)
class SamplingPolicy:
    """These numbers decide how finely a model is sampled. More samples cost time, and fewer may miss a small cloud.

    Attributes:
        points: The points along an axis, by dimension. They are odd, so that the centre is among them.
        uniform_points: The points along an axis where nothing varies.
        highest_mesh_degree: The highest degree of the quadrature rule that samples a cell of a mesh.
        momenta: The momenta along each axis that has a spin-orbit coupling, by the number of such axes.
        density_iterations: The fixed-point iterations for the cloud's density under density terms. Each about halves
            the error of the density's logarithm.
    """

    points: dict[int, int] = field(default_factory=lambda: {1: 4097, 2: 129, 3: 41})
    uniform_points: int = 3
    highest_mesh_degree: int = 60
    momenta: dict[int, int] = field(default_factory=lambda: {0: 1, 1: 401, 2: 41, 3: 21})
    density_iterations: int = 8


SAMPLING = SamplingPolicy()


@dataclass(frozen=True, eq=False, kw_only=True)
class Scales:
    """These are the estimated energies, lengths and momenta of a model.

    Attributes:
        floor: The lowest value of the local potential.
        zero_point_energy: The zero-point energy of the confinement.
        mean_field: The mean field, which is the Thomas–Fermi chemical potential above the floor.
        centre: The centre of the cloud.
        widths: The full width of the cloud along each axis.
        couplings: ‖Sₖ‖ for each axis k. No single-particle minimum has a larger momentum along that axis.
        momentum: The momentum of a minimum of the lower band, at the floor.
        local_matrix: The spin matrix of the terms without momentum, at the floor.
        bottom: The lower band's energy at that minimum.
        spin_orbit: The spin-orbit matrix Sₖ of each axis.
        frame: The frame in which all of these are stated.
        droplet: The self-bound state, if there is one that is smaller than the cloud that the trap would make.
        wave_number_steps: The step between the wave numbers that fit along each periodic axis, and 0 along the others.
    """

    floor: float
    zero_point_energy: float
    mean_field: float
    centre: np.ndarray
    widths: np.ndarray
    couplings: np.ndarray
    momentum: np.ndarray
    local_matrix: np.ndarray
    bottom: float
    spin_orbit: np.ndarray
    frame: Frame
    droplet: Gaussian | None
    wave_number_steps: np.ndarray

    @property
    def components(self) -> int:
        """The number of spin components."""
        return len(self.local_matrix)

    def fitting(self, momenta: np.ndarray, rounding: Callable[[np.ndarray], np.ndarray] = np.round) -> np.ndarray:
        """Return momenta (..., dimension), rounded along each periodic axis to a wave number that fits it."""
        steps = self.wave_number_steps
        return np.where(steps, steps * rounding(momenta / np.where(steps, steps, 1)), momenta)

    @property
    def is_free_droplet(self) -> bool:
        """Whether the gas binds itself, and no field tells one place from another."""
        return self.droplet is not None and all(term.constant is not None for term in self.frame.terms)

    @property
    def carrier(self) -> np.ndarray:
        """The wave number along each axis that the phase of the Rabi coupling adds."""
        return (self.components - 1) / 2 * (abs(self.frame.twist) + self.frame.winding)

    @property
    def energy(self) -> float:
        """The unit in which the solvers' thresholds are stated."""
        return self.zero_point_energy + self.mean_field


def heights(scales: Scales, points: np.ndarray) -> np.ndarray:
    """Return how far the bottom of the local lower band lies above that at the floor, at (dimension, n) points."""
    linear_terms, spin_orbit = scales.frame.terms, scales.spin_orbit
    varying = any(term.constant is None and not term.spinless for term in linear_terms)
    # Where the spin terms vary, the band's minimum moves, and may cross to the other side.
    fractions = (1, 0, -1) if varying and scales.momentum.any() else (1,)
    couplings = [lower_band(spin_orbit, 0 * scales.local_matrix, f * scales.momentum) for f in fractions]
    return np.min([local_potential(linear_terms, points, coupling) for coupling in couplings], 0) - scales.bottom


def lower_band(spin_orbit: np.ndarray, local_matrix: np.ndarray, momenta: np.ndarray) -> np.ndarray:
    """Return the Hamiltonian matrix of a free particle for each of these momenta (..., dimension)."""
    kinetic = (momenta**2).sum(-1)[..., None, None] / 2 * np.eye(len(local_matrix))
    return kinetic + np.tensordot(momenta, spin_orbit, 1) + local_matrix


def lower_spinors(scales: Scales, momenta: np.ndarray) -> np.ndarray:
    """Return the lower band's spin states at the floor, for momenta (..., dimension)."""
    mixing = DEGENERACY_SPLITTING * scales.energy * spin_operators(scales.components)[0]
    return np.linalg.eigh(lower_band(scales.spin_orbit, scales.local_matrix + mixing, momenta))[1][..., 0]


def sample_domain(domain: Domain, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return points (dimension, n) in the domain, about `count` along an axis, and the volume that each stands for."""
    dimension, count = domain.dimension, count or SAMPLING.points[domain.dimension]
    if not isinstance(domain, Mesh):
        fractions = (np.arange(count)[:, None] + 0.5) / count
        points = product_points([(lo + hi) / 2 + (hi - lo) * (fractions - 0.5) for lo, hi in domain.bounds]).T
        if isinstance(domain, Disk):
            points = points[:, np.hypot(*points) < domain.radius]
        volume = np.prod(np.diff(domain.bounds)) / count**dimension
        return np.ascontiguousarray(points), np.full(points.shape[1], volume)
    from socbec_dolfinx.bases.elements.mesh_grid import MeshGrid

    grid = MeshGrid(domain.points, domain.cells, domain.cell_type, domain.degree)
    degree = int(2 * count / grid.count ** (1 / dimension)) + 1
    rule = gauss_rule(grid.cell, min(degree, SAMPLING.highest_mesh_degree))
    cells = np.arange(grid.count)
    points = np.concatenate([images for _, images in grid.mapped(cells, rule.points)], 1)
    return points.reshape(dimension, -1), (grid.volumes(cells, rule.points) * rule.weights).ravel()


def estimate_scales(model: Model, domain: Domain) -> Scales:
    """Return the scales of a model on a domain, in the frame where it is simplest."""
    functional = functional_of(model)
    points, volumes = sample_domain(domain, SAMPLING.uniform_points if isinstance(domain, Uniform) else None)
    scales, in_cloud = _in_frame(functional, domain, plain_frame(model, domain.dimension), points, volumes)
    frame = simplest_frame(model, points[:, in_cloud], scales.widths, periodic_axes(domain))
    return _in_frame(functional, domain, frame, points, volumes)[0] if frame else scales


def cell_scales(functional: EnergyFunctional, cell: Box) -> Scales:
    """Return the scales of an energy with constant terms, on a periodic line."""
    frame = Frame(functional.linear, np.zeros(1), np.zeros(1))
    return _in_frame(functional, cell, frame, *sample_domain(cell, SAMPLING.uniform_points))[0]


def _traps_within(functional: EnergyFunctional) -> list[LinearTerm]:
    """Return, as linear terms, the potentials that the density terms hold beside their interactions."""

    def potential(term: DensityFunctional, component: int, points: np.ndarray) -> np.ndarray:
        return term.potentials(points)[:, component]

    return [
        LinearTerm(term.name, partial(potential, term, component), np.diag(row))
        for term in functional.density_terms
        if term.formula.coordinates
        for component, row in enumerate(np.eye(term.components, dtype=complex))
    ]


def _thomas_fermi(
    functional: EnergyFunctional, points: np.ndarray, heights: np.ndarray, volumes: np.ndarray
) -> tuple[float, float]:
    """Return the zero-point energy and the mean field.

    A density term adds to β its stiffness at the cloud's own density. A long-range one adds its effective β for the
    cloud's shape, if that is repulsive.
    """
    beta = functional.mean_beta
    zero_point_energy, mean_field = thomas_fermi_levels(heights, volumes, max(beta, 0.0), len(points))
    for term in functional.long_range:
        inside = points[:, heights <= zero_point_energy + mean_field]
        widths = np.ptp(inside, 1) + np.ptp(points, 1) / SAMPLING.points[3]
        beta += max(float(term.effective_beta(widths, np.eye(3))), 0)
        zero_point_energy, mean_field = thomas_fermi_levels(heights, volumes, max(beta, 0.0), len(points))
    density = 0.0
    for _ in range(SAMPLING.density_iterations if functional.density_terms else 0):
        found = 1 / float(volumes[heights <= zero_point_energy + mean_field].sum())
        density = math.sqrt((density or found) * found)  # damped, since a steep formula would overshoot
        effective = beta + stiffness(functional, points[:, heights.argmin()], density)
        zero_point_energy, mean_field = thomas_fermi_levels(heights, volumes, max(effective, 0.0), len(points))
    return zero_point_energy, mean_field


@dataclass(frozen=True, eq=False)
class _Cloud:
    """This is the part of the `Scales` that describes the cloud. `inside` marks the sampled points that it covers."""

    zero_point_energy: float
    mean_field: float
    centre: np.ndarray
    widths: np.ndarray
    inside: np.ndarray
    droplet: Gaussian | None = None


def _trapped_cloud(
    functional: EnergyFunctional, points: np.ndarray, volumes: np.ndarray, potential: np.ndarray, sides: np.ndarray
) -> _Cloud:
    """Return the cloud that fills a sampled potential up to its zero-point energy and mean field."""
    dimension, floor = len(sides), float(potential.min())
    zero_point_energy, mean_field = _thomas_fermi(functional, points, potential - floor, volumes)
    if dimension == 1 and not functional.density_terms:
        zero_point_energy += min(functional.interactions.beta.min(), 0) ** 2 / 8  # |μ| of a bright soliton
    inside = potential <= floor + zero_point_energy + mean_field
    centre = np.average(points[:, inside], 1, volumes[inside])
    spacing = sides / SAMPLING.points[dimension]
    widths = np.ptp(points[:, inside], 1) + spacing
    return _Cloud(
        zero_point_energy=zero_point_energy, mean_field=mean_field, centre=centre, widths=widths, inside=inside
    )


def _with_self_binding(cloud: _Cloud, functional: EnergyFunctional, sides: np.ndarray) -> _Cloud:
    """Return the cloud shrunk to a droplet if the density terms bind a smaller one, and otherwise as it is."""
    droplet = best_droplet(functional, cloud.centre, sides.min()) if functional.density_terms else None
    if droplet is None or DROPLET_DIAMETER * droplet.widths.min() >= cloud.widths.max():
        return cloud
    diameter = DROPLET_DIAMETER * droplet.widths
    if functional.long_range and (diameter >= cloud.widths).any():  # a trap that squeezes it breaks it up
        return cloud
    confinement = float((droplet.widths**-2).sum() / 4)  # of the trap whose ground state has these widths
    return replace(
        cloud,
        zero_point_energy=cloud.zero_point_energy + confinement,
        mean_field=droplet.stiffness,
        widths=np.minimum(cloud.widths, diameter),
        droplet=droplet,
    )


def _spin_matrix_at_floor(frame: Frame, components: int, lowest_points: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Return the spin matrix at that one of the potential's lowest points which is nearest to the cloud's centre.

    The couplings between components are weakened by the frame's coherence.
    """
    nearest = ((lowest_points.T - centre) ** 2).sum(1).argmin()
    matrix = spin_matrix(frame.terms, components, lowest_points[:, [nearest]])[0]
    return matrix * np.where(np.eye(components), 1, frame.coherence)


def _band_minimum(spin_orbit: np.ndarray, couplings: np.ndarray, local_matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the momentum of the lower band's minimum, and its energy relative to that at zero momentum."""
    count = SAMPLING.momenta[int(np.count_nonzero(couplings))]
    momenta = product_points([np.linspace(k, -k, count if k else 1)[:, None] for k in couplings])
    band = lowest_eigenvalue(lower_band(spin_orbit, local_matrix, momenta))
    return momenta[band.argmin()], float(band.min() - lowest_eigenvalue(local_matrix))


def _in_frame(
    functional: EnergyFunctional, domain: Domain, frame: Frame, points: np.ndarray, volumes: np.ndarray
) -> tuple[Scales, np.ndarray]:
    """Return the scales in a given frame, and a mask of the sampled points that lie in the cloud."""
    frame = replace(frame, terms=frame.terms + _traps_within(functional))
    components, sides = len(functional.interactions.beta), np.diff(domain.bounds)[:, 0]
    potential = local_potential(frame.terms, points, np.zeros((components, components)))
    floor = float(potential.min())
    cloud = _with_self_binding(_trapped_cloud(functional, points, volumes, potential, sides), functional, sides)

    local_matrix = _spin_matrix_at_floor(frame, components, points[:, potential == floor], cloud.centre)
    spin_orbit = spin_orbit_matrices(frame.terms, components, domain.dimension)
    couplings = np.linalg.norm(spin_orbit, 2, (1, 2))
    momentum, band_energy = _band_minimum(spin_orbit, couplings, local_matrix)
    periodic = np.isin(np.arange(domain.dimension), periodic_axes(domain))
    scales = Scales(
        floor=floor,
        zero_point_energy=cloud.zero_point_energy,
        mean_field=cloud.mean_field,
        centre=cloud.centre,
        widths=cloud.widths,
        couplings=couplings,
        momentum=momentum,
        local_matrix=local_matrix,
        bottom=floor + band_energy,
        spin_orbit=spin_orbit,
        frame=frame,
        droplet=cloud.droplet,
        wave_number_steps=np.where(periodic, 2 * np.pi / sides, 0.0),
    )
    return scales, cloud.inside

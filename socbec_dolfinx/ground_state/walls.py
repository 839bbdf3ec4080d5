"""These functions estimate whether the walls of the domain matter to a trapped cloud, which they should not."""

from typing import NamedTuple

import numpy as np

from socbec_dolfinx.bases.elements.function import ElementFunction
from socbec_dolfinx.bases.elements.reference import product_points
from socbec_dolfinx.bases.plane_waves.function import PlaneWaveFunction
from socbec_dolfinx.bases.scales import Scales, heights, sample_domain
from socbec_dolfinx.problem.cloud import local_potential
from socbec_dolfinx.problem.domain import Box, Disk, Domain, periodic_axes, walled_axes

INSET = 1e-4  # of the domain's width: the slope at a wall is read off so far inside, where u is still linear
DISK_INSET = 20 * INSET  # of the radius: further in, since a disk's cells only approximate its circle
WALL_POINTS = {1: 1, 2: 256, 3: 48}  # along each axis of a face, which is plenty for an estimate of one digit
TRAPPING = 0.1  # a wall belongs to a trap if the potential all along it is this many zero-point energies up


class _WallSamples(NamedTuple):
    """A state just inside a disk's wall, or inside a pair of a box's opposite walls."""

    points: np.ndarray  # (n, dimension)
    values: np.ndarray  # (n, components)
    inset: float  # the points' distance from the wall
    area: float


def wall_energy(state: ElementFunction, domain: Domain, scales: Scales) -> float:
    """Return roughly how far E would fall if the walls that lie inside a trap, or around a droplet, were taken away."""
    # Too fast a rotation cancels the trap and throws the cloud against the wall, which is still not meant to hold it.
    terms, no_coupling = scales.frame.terms, 0 * scales.local_matrix
    trap = [term for term in terms if term.momentum is None]
    energy = 0.0
    bottom = local_potential(trap, sample_domain(domain)[0], no_coupling).min()
    for points, values, inset, area in _wall_samples(state, domain):
        rise = local_potential(trap, points.T, no_coupling).min() - bottom
        if scales.droplet or rise > TRAPPING * scales.zero_point_energy:
            height = local_potential(terms, points.T, no_coupling) - scales.floor
            # The wall's pressure is ¼|∂ₙu|², and it falls off over half the decay length of u.
            decay = np.sqrt(2 * _depth(height, scales))
            energy += area * float(np.mean((abs(values) ** 2).sum(1) / inset**2 / (8 * decay)))
    return energy


def _wall_samples(state: ElementFunction, domain: Domain) -> list[_WallSamples]:
    """Return samples of the state just inside all walls of a disk or a box."""
    if isinstance(domain, Disk):
        angles = np.linspace(0, 2 * np.pi, WALL_POINTS[2], endpoint=False)
        inset = DISK_INSET * domain.radius
        points = (domain.radius - inset) * np.stack([np.cos(angles), np.sin(angles)], 1)
        return [_WallSamples(points, state(points), inset, 2 * np.pi * domain.radius)]
    if not isinstance(domain, Box):
        return []  # a mesh's shape is deliberate
    widths, walls = np.diff(domain.bounds)[:, 0], []
    for axis in walled_axes(domain):
        axes = _faces(domain, axis)
        points = product_points([x[:, None] for x in axes])
        # Each face lies in one layer of cells, and the two together would span them all.
        faces = [state.on_lattice([*axes[:axis], place, *axes[axis + 1 :]]) for place in axes[axis][:, None]]
        values = np.concatenate(faces, axis).reshape(len(points), -1)
        walls.append(_WallSamples(points, values, INSET * widths[axis], 2 * widths.prod() / widths[axis]))
    return walls


def _faces(box: Domain, axis: int) -> list[np.ndarray]:
    """Return the coordinates of a lattice just inside the two walls across an axis."""
    count = WALL_POINTS[box.dimension]
    axes = [low + (high - low) * (np.arange(count) + 0.5) / count for low, high in box.bounds]
    axes[axis] = box.bounds[axis][0] + np.ptp(box.bounds[axis]) * np.array([INSET, 1 - INSET])
    return axes


def wall_heights(box: Domain, scales: Scales) -> np.ndarray:
    """Return for each axis how far the lowest potential on its walls lies above the floor, or ∞ if it is periodic."""
    faces = (product_points([x[:, None] for x in _faces(box, axis)]) for axis in range(box.dimension))
    return np.array(
        [np.inf if axis in periodic_axes(box) else heights(scales, points.T).min() for axis, points in enumerate(faces)]
    )


def keeps_off(wall_heights: np.ndarray, scales: Scales) -> bool:
    """Return whether the gas is a droplet, or all walls are beyond its turning points. Only its tail reaches them."""
    return bool(scales.droplet or wall_heights.min() > scales.energy)


def wall_decay(wall_heights: np.ndarray, scales: Scales) -> tuple[float, ...]:
    """Return for each axis the rate at which the gas's tail decays at its walls."""
    return tuple(np.sqrt(2 * _depth(wall_heights, scales) + scales.momentum**2).tolist())


def _depth(heights: np.ndarray, scales: Scales) -> np.ndarray:
    """Return how far the chemical potential lies below these heights, and at least a zero-point energy."""
    depths = heights + scales.droplet.binding if scales.droplet else heights - scales.energy
    return np.maximum(depths, scales.zero_point_energy)


def leaning_energy(waves: PlaneWaveFunction) -> float:
    """Return roughly how far E would rise if walls stood at the sides of the periodic grid.

    The function must have its rates of `decay`, as `with_walls` gives them.
    """
    assert waves.decay is not None
    grid, periodic, energy = waves.grid, PlaneWaveFunction(waves.grid, waves.values), 0.0
    for axis, rate in enumerate(waves.decay):
        if axis in grid.periodic_axes:
            continue
        axes = [np.array([grid.bounds[k][0]]) if k == axis else grid.axis(k) for k in range(grid.dimension)]
        area = grid.spacing.prod() / grid.spacing[axis]
        energy += rate / 2 * area * float((abs(periodic.on_lattice(axes)) ** 2).sum())
    return energy

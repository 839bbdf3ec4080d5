"""Whether the wall of the domain, which should not matter to a trapped cloud, does."""

import numpy as np

from socbec_dolfinx.discretization.element import product_points
from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.discretization.scales import Scales, local_potential, sample_domain
from socbec_dolfinx.problem.domain import Box, Disk, Domain
from socbec_dolfinx.problem.terms import Term

INSET = 1e-4  # of the domain's width: where the slope at the wall is read off
WALL_POINTS = {1: 1, 2: 256, 3: 48}  # along each axis of a face
TRAPPING = 0.1  # a wall belongs to a trap if the potential all along it is this many zero-point energies up


def wall_energy(state: Field, domain: Domain, terms: list[Term], scales: Scales) -> float:
    """Roughly how far E would fall if the walls that lie inside a trap were taken away."""
    # Too fast a rotation cancels the trap and throws the cloud against the wall, which is still not meant to hold it.
    trap = [term for term in terms if term.momentum is None]
    energy, bottom = 0.0, local_potential(trap, sample_domain(domain)[0]).min()
    for points, values, inset, area in _walls(state, domain):
        if local_potential(trap, points.T).min() - bottom > TRAPPING * scales.level:
            height = local_potential(terms, points.T) - scales.floor
            # The wall's pressure is ¼|∂ₙu|², and it falls off over half the decay length of u.
            decay = np.sqrt(2 * np.maximum(height - scales.energy, scales.level))
            energy += area * float(np.mean((abs(values) ** 2).sum(1) / inset**2 / (8 * decay)))
    return energy


def _walls(state: Field, domain: Domain) -> list[tuple[np.ndarray, np.ndarray, float, float]]:
    """Points just inside each pair of opposite walls, the state there, how far inside, and the walls' area."""
    if isinstance(domain, Disk):
        angles, inset = np.linspace(0, 2 * np.pi, WALL_POINTS[2], endpoint=False), 20 * INSET * domain.radius
        points = (domain.radius - inset) * np.stack([np.cos(angles), np.sin(angles)], 1)
        return [(points, state(points), inset, 2 * np.pi * domain.radius)]
    if not isinstance(domain, Box):
        return []  # a mesh's shape is deliberate
    count, widths, walls = WALL_POINTS[domain.dimension], np.diff(domain.bounds)[:, 0], []
    for axis, (low, high) in enumerate(domain.bounds):
        axes = [lo + (hi - lo) * (np.arange(count) + 0.5) / count for lo, hi in domain.bounds]
        inset = INSET * widths[axis]
        axes[axis] = np.array([low + inset, high - inset])
        points = product_points([x[:, None] for x in axes])
        walls.append((points, state.on_lattice(axes).reshape(len(points), -1), inset, 2 * widths.prod() / widths[axis]))
    return walls

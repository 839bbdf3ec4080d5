"""This module finds the axes along which a gas is free for the rest of an evolution."""

from dataclasses import dataclass

import numpy as np

from socbec_dolfinx.problem.domain import Domain, periodic_axes
from socbec_dolfinx.problem.drives import Drive
from socbec_dolfinx.problem.parsing.formula import Formula
from socbec_dolfinx.problem.timeline import Timeline
from socbec_dolfinx.terms.kinds.one_body import LinearTerm, axes_of, conserves_populations, varying_axes
from socbec_dolfinx.terms.registry import long_range_of
from socbec_dolfinx.terms.spin import spin_operators


@dataclass(frozen=True)
class Release:
    """What an expanding frame takes over along the free `axes`: the potential's `slope` and the Raman momentum `k0`.

    The `drives` are the terms that remain.
    """

    axes: list[int]
    k0: float
    slope: list[float]
    drives: list[Drive]


def _slope(drive: Drive) -> float | None:
    """Return the slope of a drive that is a steady, uniform force on all components, or None for any other."""
    shape = drive.term.coefficient
    if drive.term.momentum is not None:
        return None
    if not (drive.steady and drive.term.spinless and isinstance(shape, Formula) and shape.is_polynomial):
        return None
    x = np.arange(-5.0, 6)
    values = drive.weight(0) * shape.values(np.tile(x, (3, 1))).real
    slope = values[x == 1].item()
    is_linear = len(axes_of(drive.term)) == 1 and np.allclose(values, slope * x, rtol=1e-14, atol=0)
    return slope if is_linear else None


def release(timeline: Timeline, start: float, domain: Domain) -> Release:
    """Return how the gas is released from the `start` on. It has no axes if something holds the gas along each."""
    drives, d = timeline.drives_after(start), domain.dimension
    # If nothing flips the spins, the Raman term only shifts each component's momentum along x.
    uncoupled = conserves_populations([drive.term for drive in drives])
    raman = [drive for drive in drives if uncoupled and drive.term.name == "spin_orbit" and drive.term.momentum == 0]
    forces = {drive: slope for drive in drives if (slope := _slope(drive)) is not None}
    bound = [axes_of(drive.term) for drive in drives if drive not in raman and drive not in forces]
    for term in timeline.density_terms(start):
        bound += [varying_axes(term.formula)]
    bound += [varying_axes(rate) for rate in timeline.dissipation.loss_fields]
    # Damping acts on the motion that a frame would take out, and a long-range kernel would change with its shape.
    if timeline.dissipation.damping or long_range_of(timeline.typical):
        bound.append(set(range(d)))
    axes = sorted(set(range(d)).difference(periodic_axes(domain), *bound))
    slopes = [sum(slope for drive, slope in forces.items() if axes_of(drive.term) == {k} & set(axes)) for k in range(d)]
    kept = [drive for drive in drives if drive not in [*raman, *forces] or not axes_of(drive.term) <= set(axes)]
    k0, z = 0.0, spin_operators(timeline.typical.components)[2]
    if raman and 0 in axes:
        k0 = -float(sum((drive.term.constant or 0) * drive.term.spin[0, 0] / z[0, 0] for drive in raman).real) / 2
        kept.append(Drive(LinearTerm("spin_orbit", -2 * k0**2, z @ z)))  # what completing the square leaves
    return Release(axes, k0, list(map(float, slopes)), kept)

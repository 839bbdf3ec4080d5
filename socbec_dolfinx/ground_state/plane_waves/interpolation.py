"""A state on plane waves is interpolated into finite elements, which give the answer and check its energy."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.bases.blocks import blocks
from socbec_dolfinx.bases.elements.basis import ElementBasis
from socbec_dolfinx.bases.elements.function import ElementFunction
from socbec_dolfinx.bases.elements.indicators import indicators, may_be_rough
from socbec_dolfinx.bases.elements.operator import ElementOperator
from socbec_dolfinx.bases.elements.reference import TENSOR_CELLS
from socbec_dolfinx.bases.elements.space import ElementSpace
from socbec_dolfinx.bases.plane_waves.diagnostics import with_decay
from socbec_dolfinx.bases.plane_waves.function import INTERPOLATION_DEGREE, PlaneWaveFunction
from socbec_dolfinx.bases.space import State
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.folding import FoldedOperators
from socbec_dolfinx.ground_state.plane_waves.policy import GRIDS
from socbec_dolfinx.ground_state.walls import wall_decay
from socbec_dolfinx.parallel import collectively, share


@dataclass(frozen=True)
class Interpolant:
    """A normalised finite element function that interpolates a state on plane waves."""

    basis: ElementBasis
    state: ElementFunction
    energy: float  # an upper bound, since the walls are in place and the elements are variational
    rough_error: float  # what jumps, kinks and thin barriers may add to that


def with_walls(context: Context, waves: State) -> PlaneWaveFunction:
    """Return a state on plane waves with its tails brought to zero at the walls, at the rate that the trap sets."""
    return with_decay(waves, wall_decay(context.wall_heights, context.scales))


def _interpolating_elements(context: Context, function: PlaneWaveFunction, loss: float) -> ElementBasis:
    """Return elements on which the interpolant gains about this energy, or fewer if solver.max_unknowns says so."""
    domain, limit = context.problem.domain, context.problem.solver.max_unknowns
    basis = ElementBasis(
        domain,
        TENSOR_CELLS[domain.dimension],
        function.interpolation_cells(loss),
        INTERPOLATION_DEGREE,
        context.scales.components,
    )
    while limit and basis.unknowns > limit and basis.degree > 2:
        fewer = tuple(max(int(0.9 * count), 1) for count in basis.counts)
        basis = replace(basis, degree=basis.degree - 1) if fewer == basis.counts else replace(basis, counts=fewer)
    return basis


def interpolate(context: Context, state: State, loss: float) -> Interpolant:
    """Return the interpolant on elements that add about this `loss` to the state's energy. Every rank calls it."""
    walled = with_walls(context, state)
    basis = _interpolating_elements(context, walled, loss)
    context.monitor.announce(f"checking the energy on elements: {basis.description}")
    function = walled.on_elements(basis.counts, basis.degree)
    pieces = list(blocks(function.grid.count, function.values.shape[1]))
    with collectively(context.comm):
        mine = sum((_integrals(context, function, pieces[k]) for k in share(len(pieces), context.comm)), np.zeros(6))
    mass, quadratic, quartic, other, other_mean, rough = context.comm.allreduce(mine).tolist()
    # The interpolant's mass differs from 1 by about its error, so density terms are scaled to first order.
    energy = quadratic / mass / 2 + quartic / mass**2 / 4 + other + (1 / mass - 1) * other_mean / 2
    function.values.view(float)[:] *= mass**-0.5
    return Interpolant(basis, function, energy + _long_range_energy(context, state), rough)


def _long_range_energy(context: Context, state: State) -> float:
    """Return a state's long-range energy on a finer grid of plane waves, since elements have no convolution."""
    if not (context.functional.long_range and state.points):
        return 0.0
    finer = context.plane_waves(state.points).enriched(GRIDS.fine_widening)
    point = FoldedOperators(context, finer).point(state)
    parts = point.operator.energy_terms(point.u)
    return sum(parts[term.name] for term in context.functional.long_range)


def _integrals(context: Context, function: ElementFunction, block: slice) -> np.ndarray:
    """Return (u, u), (Hu, u), the quartic integral, the density terms' E and λ, and the rough error on some cells.

    The function is continuous, so each cell may have nodes of its own, and no vector of the whole space is needed.
    """
    values = function.values[block]
    numbers = np.arange(values[..., 0].size).reshape(values.shape[:2])
    cells = np.arange(block.start, block.stop)
    space = ElementSpace(
        function.grid, function.degree, context.scales.components, MPI.COMM_SELF, cells, numbers, numbers.size
    )
    operator = ElementOperator(space, replace(context.functional, long_range=()), context.scales)
    u = space.vector(values)
    found, rough = operator.at(u), 0.0
    state = operator.density_state(u)
    other, other_mean = (state.energy, state.mean) if state else (0.0, 0.0)
    quartic = 4 * (found.excess - other_mean / 2 + other)
    if any(map(may_be_rough, operator.terms)) or any(term.formula.coordinates for term in operator.density_terms):
        local = indicators(operator, u)
        rough = local.quadrature.sum() + local.unresolved.sum()
    return np.array([u @ found.mass, u @ found.load - quartic - other_mean, quartic, other, other_mean, rough])

"""From plane waves to the finite element function that holds the answer, and what the elements say of its energy."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.analysis.indicators import indicators, may_be_rough
from socbec_dolfinx.analysis.walls import wall_decay
from socbec_dolfinx.discretization.element import TENSOR_CELLS
from socbec_dolfinx.discretization.elements.resolution import Resolution
from socbec_dolfinx.discretization.elements.space import ElementSpace
from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.discretization.grid import blocks
from socbec_dolfinx.discretization.plane_waves.waves import HOLDING_DEGREE, Waves
from socbec_dolfinx.discretization.space import State
from socbec_dolfinx.operators.matrix_free import Operator
from socbec_dolfinx.parallel import collectively, share
from socbec_dolfinx.routes.context import Context


@dataclass(frozen=True)
class Held:
    resolution: Resolution
    state: Field
    energy: float  # with the walls in place, and by the kernel that is held to the forms: an upper bound
    rough: float  # what jumps, kinks and thin barriers may add to that


def with_walls(context: Context, waves: State) -> Waves:
    assert isinstance(waves, Waves)
    return replace(waves, decay=wall_decay(context.wall_heights, context.scales))


def holding_resolution(context: Context, waves: Waves, loss: float) -> Resolution:
    """Elements on which the interpolant gains about this energy, unless solver.max_unknowns allows fewer."""
    domain, limit = context.problem.domain, context.problem.solver.max_unknowns
    resolution = Resolution(
        domain, TENSOR_CELLS[domain.dimension], waves.holding_cells(loss), HOLDING_DEGREE, context.scales.components
    )
    while limit and resolution.unknowns > limit and resolution.degree > 2:
        fewer = tuple(max(int(0.9 * count), 1) for count in resolution.counts)
        resolution = replace(resolution, counts=fewer, degree=resolution.degree - (fewer == resolution.counts))
    return resolution


def held(context: Context, state: State, loss: float) -> Held:
    waves = with_walls(context, state)
    resolution = holding_resolution(context, waves, loss)
    context.monitor.announce(f"checking the energy on elements: {resolution.description}")
    field = waves.as_field(resolution.counts, resolution.degree)
    pieces = list(blocks(field.grid.count, field.values.shape[1]))
    with collectively(context.comm):
        mine = sum((_integrals(context, field, pieces[k]) for k in share(len(pieces), context.comm)), np.zeros(4))
    mass, linear, quartic, rough = context.comm.allreduce(mine).tolist()
    field.values.view(float)[:] *= mass**-0.5
    return Held(resolution, field, linear / mass / 2 + quartic / mass**2 / 4, rough)


def _integrals(context: Context, field: Field, block: slice) -> np.ndarray:
    """(u, u), (Hu, u), the quartic integral and the roughness on some cells.

    The field is continuous, so each cell may have nodes of its own, and no vector of the whole space is needed.
    """
    values = field.values[block]
    numbers = np.arange(values[..., 0].size).reshape(values.shape[:2])
    cells = np.arange(block.start, block.stop)
    space = ElementSpace(
        field.grid, field.degree, context.scales.components, MPI.COMM_SELF, cells, numbers, numbers.size
    )
    operator = Operator(space, context.problem.model, context.scales)
    u = space.vector(values)
    product, rough = operator.at(u), 0.0
    if any(map(may_be_rough, operator.terms)):
        local = indicators(operator, u)
        rough = local.quadrature.sum() + local.unresolved.sum()
    return np.array([u @ product.mass, u @ product.load - product.sums[0], product.sums[0], rough])

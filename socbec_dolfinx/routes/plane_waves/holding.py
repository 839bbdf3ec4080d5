"""From plane waves to the finite element function that holds the answer, and what the elements say of its energy."""

from dataclasses import dataclass, replace

from socbec_dolfinx.analysis.indicators import indicators, may_be_rough
from socbec_dolfinx.analysis.walls import wall_decay
from socbec_dolfinx.discretization.element import TENSOR_CELLS
from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.discretization.plane_waves.waves import HOLDING_DEGREE, Waves
from socbec_dolfinx.discretization.resolution import Resolution
from socbec_dolfinx.discretization.space import State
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
    resolution = Resolution(domain, TENSOR_CELLS[domain.dimension], waves.holding_cells(loss), HOLDING_DEGREE)
    while limit and resolution.unknowns > limit and resolution.degree > 2:
        fewer = tuple(max(int(0.9 * count), 1) for count in resolution.counts)
        resolution = replace(resolution, counts=fewer, degree=resolution.degree - (fewer == resolution.counts))
    return resolution


def held(context: Context, state: State, loss: float) -> Held:
    waves = with_walls(context, state)
    resolution = holding_resolution(context, waves, loss)
    context.monitor.announce(f"checking the energy on elements: {resolution.description}")
    operator = context.operator(resolution)
    space = operator.elements
    u = space.transfer(waves)
    product = operator.at(u)
    mass, quartic = operator.dot(u, product.mass), float(product.sums[0])
    energy = (operator.dot(u, product.load) - quartic) / mass / 2 + quartic / mass**2 / 4
    del product
    u /= mass**0.5
    rough = 0.0
    if any(map(may_be_rough, operator.terms)):
        local = indicators(operator, u)
        rough = float(local.quadrature.sum() + local.unresolved.sum())
    return Held(resolution, space.field(u), energy, rough)

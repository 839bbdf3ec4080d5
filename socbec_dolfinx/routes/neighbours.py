"""Whether the lowest state of one point of a sweep is a better one for the next."""

import math

from mpi4py import MPI

from socbec_dolfinx.discretization.plane_waves.resolution import WaveResolution
from socbec_dolfinx.discretization.plane_waves.waves import WaveGrid
from socbec_dolfinx.routes.context import Context
from socbec_dolfinx.routes.descent import descend
from socbec_dolfinx.routes.ladder import RIVAL_MARGIN
from socbec_dolfinx.routes.race import SAME_ENERGY
from socbec_dolfinx.routes.records import CONVERGED, Candidate, Trail
from socbec_dolfinx.routes.spaces import search_resolution
from socbec_dolfinx.solvers.sphere import Point

SAME_BRANCH = 0.95  # a state that overlaps a known minimum this much descends to it


def challengers(context: Context, known: list[Candidate], offered: list[Candidate], energy: float) -> list[Candidate]:
    """Those of the `offered` states that lead to a minimum which is not `known`, and might beat the final `energy`."""
    grid = known[0].state.grid
    resolution = WaveResolution(grid.bounds, grid.shape) if isinstance(grid, WaveGrid) else search_resolution(context)
    operator, unit = context.operator(resolution, MPI.COMM_SELF), context.scales.energy
    space, found = operator.space, []
    states = [space.transfer(candidate.state) for candidate in known]
    energies = [candidate.energy for candidate in known if candidate.status == CONVERGED]
    worth_trying = energies[0] + RIVAL_MARGIN * abs(energies[0] - energy) if energies else math.inf
    for candidate in offered:
        if not (u := space.transfer(candidate.state)).any():
            continue
        point = Point.through(operator, u)
        if any(abs(point.overlap(state)) > SAME_BRANCH for state in states):
            continue
        point, status = descend(context, point, Trail("", point.energy), context.search_tolerance)
        states.append(point.u)
        new = all(abs(point.energy - other) > SAME_ENERGY * unit for other in energies)
        if status == CONVERGED and new and point.energy < worth_trying:
            found.append(candidate)
    context.monitor.watch(None)
    return found

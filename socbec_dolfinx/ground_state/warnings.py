"""These warnings tell a user what to know of a converged state, beside its numbers."""

import numpy as np

from socbec_dolfinx.bases.elements.function import ElementFunction
from socbec_dolfinx.bases.plane_waves.basis import fast_count
from socbec_dolfinx.bases.plane_waves.lines import radices
from socbec_dolfinx.ground_state.walls import wall_energy
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.problem.units import energy_error_in_words
from socbec_dolfinx.solvers.collapse import is_metastable
from socbec_dolfinx.solvers.sphere import Point

WALL_ENERGY = 1e-6  # on a fixed space, a wall that raises E by more than the default accuracy is worth a warning
COARSE = 0.1  # of the model's energy: a space that loses more on the spin-orbit wave is worth one too
SLOW_PRIME = 40  # the transforms cost each point its prime factors, and the smooth counts nearby have sums of 15 to 30


def slow_grid_warnings(problem: Problem) -> list[str]:
    """Return a warning for each fixed number of points whose Fourier transforms are needlessly slow."""
    return [
        f"discretization.points = {count} has the prime factor {prime}, which makes the Fourier transforms slow. "
        f"{fast_count(count)} points would be faster."
        for count in sorted(set(problem.discretization.points or ()))
        if (prime := max(radices(count))) > SLOW_PRIME
    ]


def state_warnings(
    problem: Problem,
    point: Point,
    state: ElementFunction,
    peak_densities: list[float],
    centre: np.ndarray,
    wave_error: float,
) -> list[str]:
    """Return the warnings about a converged state's walls, its resolution, its stability and its units.

    `centre` is the centre of mass. `wave_error` is what the space loses on the spin-orbit wave, where no estimate of
    the error has counted that.
    """
    operator, warnings = point.operator, slow_grid_warnings(problem)
    wall = wall_energy(state, problem.domain, operator.scales)
    experiment, units = problem.experiment, problem.units
    if experiment and experiment.well:
        warnings.append(experiment.well.warning(experiment.units, point.eigenvalue, centre))
    if wall > (problem.accuracy or WALL_ENERGY):
        remedy = "Enlarge the domain, unless the wall is meant to be there."
        if experiment and experiment.well and problem.has_chosen_box:
            remedy = "The box ends at the rim of the well, so the real gas leaks out."
        amount = energy_error_in_words(units, wall)
        warnings.append(
            f"the cloud touches the wall of its domain, which raises the energy by about {amount}. {remedy}"
        )
    if wave_error > COARSE * operator.scales.energy:
        amount = energy_error_in_words(units, wave_error, ".1g")
        warnings.append(f"the space is too coarse for the spin-orbit wave: the energy is too high by about {amount}")
    if is_metastable(point):
        warnings.append("with this attraction the energy has no lower bound, so the state is at best metastable")
    if problem.units:
        warnings += problem.units.warnings(float((np.array(problem.model.beta) * peak_densities).sum(1).max()))
    return warnings

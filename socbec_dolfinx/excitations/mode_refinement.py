"""A spectrum is refined on the kind of basis that its state was found on, and elements take over where waves fail."""

from dataclasses import replace

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.excitations.bogoliubov import require_capacity
from socbec_dolfinx.excitations.element_modes import modes_on_elements
from socbec_dolfinx.excitations.levels import RefinedModes
from socbec_dolfinx.excitations.mode_problem import ModeProblem
from socbec_dolfinx.excitations.plane_wave_modes import interpolated, modes_on_plane_waves
from socbec_dolfinx.excitations.policy import MODE_SEARCH, REFINEMENT
from socbec_dolfinx.excitations.response import Response
from socbec_dolfinx.excitations.spectrum_checkpoint import SpectrumProgress
from socbec_dolfinx.excitations.stationary import state_on
from socbec_dolfinx.excitations.zero_modes import largest_zero_gap
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.record import elements_of
from socbec_dolfinx.ground_state.result import Result
from socbec_dolfinx.problem.probe import Probe
from socbec_dolfinx.problem.settings import PLANE_WAVES
from socbec_dolfinx.solvers.verification import MINIMA


def frequency_accuracy(context: Context) -> float:
    """Return the target error of a frequency. On a prescribed space it binds only the eigen-solver."""
    accuracy, unit = context.problem.accuracy, context.scales.energy
    return max(accuracy, REFINEMENT.finest_accuracy * unit) if accuracy else REFINEMENT.fixed_accuracy * unit


def spectrum_route(
    context: Context,
    result: Result,
    count: int,
    *,
    probes: list[Probe],
    measured: list[Probe],
    progress: SpectrumProgress,
) -> tuple[RefinedModes, dict[str, Response]]:
    """Return the modes of a result, with their errors and as finite element functions. Every rank calls it.

    The modes' response to the `measured` probes is returned too, and `ModeProblem` explains the rest.
    """
    problem, basis, state = context.problem, elements_of(result), result.details.function
    grid = context.plane_waves(result.points) if result.points else None
    # The subspace holds each mode, its last value and its correction.
    context = replace(context, eigenvectors=3 * (count + MODE_SEARCH.spare_modes) * max(len(probes), 1))
    require_capacity(count, (grid if grid and not problem.accuracy else basis).unknowns // 2 - 1)
    if obstacle := context.machine.obstacle(grid or basis, context.eigenvectors):
        raise InputError(f"with {count} modes, {obstacle}. Ask for fewer.")
    zero = largest_zero_gap(context, result, grid or basis)
    sought = ModeProblem(context, state, result.verdict not in MINIMA, count, zero, probes, progress)
    accuracy = frequency_accuracy(context)
    if grid:
        on_waves = replace(sought, state=state_on(context, result, grid))
        found = modes_on_plane_waves(on_waves, grid, accuracy)
        if found.converged or problem.basis == PLANE_WAVES or context.obstacle(basis):
            responses = on_waves.responses(found.level, measured)
            return replace(found, level=interpolated(found.level)), responses
        context.monitor.announce(f"elements take over, since {found.stop.cause}")
    found = modes_on_elements(sought, basis, accuracy)
    return found, sought.responses(found.level, measured)

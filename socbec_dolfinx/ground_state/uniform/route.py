"""This route finds and verifies the ground state of the infinite gas."""

from socbec_dolfinx.ground_state.candidates import Minimum
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.laboratory import in_laboratory_units
from socbec_dolfinx.ground_state.record import ResultDetails
from socbec_dolfinx.ground_state.result import Result
from socbec_dolfinx.ground_state.summary import versions
from socbec_dolfinx.ground_state.uniform.cell import Cell
from socbec_dolfinx.ground_state.uniform.minima import UniformMinimum, uniform_minima
from socbec_dolfinx.ground_state.uniform.observables import series_energy_terms, series_observables, series_patterns
from socbec_dolfinx.ground_state.uniform.policy import UNIFORM
from socbec_dolfinx.ground_state.uniform.relaxation import UniformGas
from socbec_dolfinx.problem.files.writer import problem_text
from socbec_dolfinx.problem.settings import PLANE_WAVES
from socbec_dolfinx.problem.units import energy_error_in_words
from socbec_dolfinx.solvers.status import CONVERGED, INACCURATE, NOT_CONVERGED
from socbec_dolfinx.solvers.verification import MINIMA, SADDLE, UNVERIFIED
from socbec_dolfinx.storage.hdf5 import SECOND_FORMAT
from socbec_dolfinx.storage.source import Source


def uniform_result(context: Context, identity: str, notes: list[str]) -> Result:
    """Return the result for an infinite gas. Every rank works it out for itself, in a fraction of a second."""
    problem, monitor = context.problem, context.monitor
    gas = UniformGas.of(problem.model, problem.domain.dimension)
    minima = uniform_minima(gas, problem.solver.seed, monitor.announce)
    best = minima[0]
    monitor.best = minima[0].energy / 2
    series, cell = best.series, Cell(gas, best.series)
    # The kernel, on twice the points, checks the series' own sums and shows what further waves would gain.
    point = Cell(gas, series, 2).point
    error = abs(point.energy - best.energy / 2) + point.residual_norm**2 + point.rounding
    converged = point.residual_norm <= UNIFORM.residual_tolerance * gas.unit**0.5
    accurate = error <= (problem.accuracy or 0)
    status, message = CONVERGED, ""
    if not (converged and accurate):
        status = INACCURATE if converged else NOT_CONVERGED
        size = energy_error_in_words(problem.units, error, ".1e")
        message = f"{status}: the residual is {point.residual_norm:.1e}, and the energy's error {size}."
    verdict, gaps, listed = UNVERIFIED, None, []
    if context.verify and converged:
        monitor.announce("verifying against waves of any length")
        with monitor.timing("verify"):
            spectrum = cell.hessian_spectrum(context.hessian_modes)
            rivals = minima[1 : 1 + context.listed_rivals]
            listed = [best, *(one for one in rivals if Cell(gas, one.series).hessian_spectrum(1).verdict in MINIMA)]
        verdict, zeros = spectrum.verdict, [0.0] * len(point.symmetries)
        only_its_phase = point.filled_components == 1 and series.is_plane_wave and verdict != SADDLE
        gaps = zeros if only_its_phase else sorted(zeros + spectrum.gaps.tolist())
    if verdict == SADDLE:
        message = (
            "the state is a saddle: waves of another length or direction lower its energy, and no such state is sought."
        )
    point.operator.require_smooth(point.u)
    found = series_observables(series, problem.model.k0)
    shapes, wave_number = series_patterns(series, float(gas.couplings.max()))
    window = series.window()
    function = series.on_elements(window)
    result = Result(
        format=SECOND_FORMAT,
        versions=dict(versions()),
        converged=status == CONVERGED,
        status=status,
        verdict=verdict,
        message=message,
        warnings=notes
        + (problem.units.warnings(float(point.rayleigh_quotient - 2 * point.energy) * 2) if problem.units else []),
        energy=best.energy / 2,
        energy_per_particle=best.energy,
        eigenvalue=point.eigenvalue,
        energy_terms=series_energy_terms(series, gas.functional, best.energy / 2),
        initial_energy=best.initial_energy / 2,
        energy_error=error,
        residual=point.residual_norm,
        hessian_eigenvalues=gaps and [point.eigenvalue + gap for gap in gaps[: problem.solver.hessian_eigenvalues]],
        observables=found,
        polarization_multiplier=point.polarization_multiplier,
        virial_residual=None,
        **vars(shapes),
        wave_number=wave_number,
        start=best.start,
        minima=[_entry(minimum) for minimum in listed if verdict != SADDLE],
        basis=PLANE_WAVES,
        points=[len(series.numbers)],
        unknowns=2 * function.values.size,
        cell=window.cell,
        cells=list(window.shape),
        degree=function.degree,
        ranks=context.comm.size,
        stages=[],
        laboratory=in_laboratory_units(problem, best.energy / 2, point.eigenvalue, found, shapes),
        seconds={},
        details=ResultDetails(
            source=Source.of(problem, identity),
            problem_text=problem_text(problem),
            mesh=None,
            cells=window.shape,
            function=function,
            steps=[],
            comm=context.comm,
            series=series,
        ),
    )
    result.problem = problem
    return result


def _entry(found: UniformMinimum) -> Minimum:
    unknowns = 2 * found.series.coefficients.size
    return Minimum(energy=found.energy / 2, count=found.count, start=found.start, unknowns=unknowns)

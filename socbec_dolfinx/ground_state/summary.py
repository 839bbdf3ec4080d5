"""The outcome of a route is turned into a result here."""

import sys
from functools import cache, partial
from importlib import metadata

from mpi4py import MPI

import numpy as np

from socbec_dolfinx import __version__
from socbec_dolfinx.bases.elements.first_basis import first_elements
from socbec_dolfinx.ground_state.candidates import Outcome
from socbec_dolfinx.ground_state.evaporation import judged_for_binding
from socbec_dolfinx.ground_state.laboratory import in_laboratory_units
from socbec_dolfinx.ground_state.record import ResultDetails
from socbec_dolfinx.ground_state.result import Result
from socbec_dolfinx.ground_state.virial import virial_residual
from socbec_dolfinx.ground_state.warnings import state_warnings
from socbec_dolfinx.observables.observable import Gas
from socbec_dolfinx.observables.registry import OBSERVABLES, OF_RESULTS, measure
from socbec_dolfinx.observables.shapes import patterns
from socbec_dolfinx.problem.domain import Box, Mesh, periodic_axes
from socbec_dolfinx.problem.files.writer import problem_text
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.solvers.status import COLLAPSE, CONVERGED, NOT_CONVERGED, WITHOUT_A_STATE
from socbec_dolfinx.solvers.verification import SADDLE, UNVERIFIED
from socbec_dolfinx.storage.hdf5 import FORMAT, NEWEST_FORMAT, SECOND_FORMAT
from socbec_dolfinx.storage.source import Source

DISTRIBUTIONS = {
    "dolfinx": ("fenics-dolfinx", "dolfinx-solver-real"),
    "basix": ("fenics-basix",),
    "ufl": ("fenics-ufl",),
    "ffcx": ("fenics-ffcx",),
    "numpy": ("numpy",),
    "scipy": ("scipy",),
}


@cache
def versions() -> dict[str, str]:
    """Return the versions of socbec, Python and the libraries that a result depends on."""
    found = {"socbec": __version__, "python": sys.version.split()[0]}
    for library, names in DISTRIBUTIONS.items():
        installed = (distribution for name in names for distribution in metadata.distributions(name=name))
        if distribution := next(installed, None):
            found[library] = distribution.version
    found |= {library: sys.modules[library].__version__ for library in ("petsc4py", "slepc4py")}
    return found | {"mpi": " ".join(MPI.Get_library_version().splitlines()[0].split())}


def _message(problem: Problem, outcome: Outcome, verdict: str) -> str:
    """Return the result's message, which says what is wrong with the state if anything is."""
    if outcome.status == COLLAPSE:
        return "the gas collapses: there is no ground state, and only the mesh keeps this one from shrinking."
    if outcome.status == NOT_CONVERGED and problem.seeks_stationary_state:
        return (
            f"not converged: the J-method has stopped at a residual of {outcome.point.residual_norm:.1e}. There may be "
            "no stationary state next to this start. Give a closer one, or sweep from a gas that has the state."
        )
    if outcome.status == NOT_CONVERGED:
        cause = outcome.message or (
            f"the residual is {outcome.point.residual_norm:.1e}, and the tolerance {problem.solver.tolerance:g}. "
            "Raise max_iterations, or the tolerance if the residual has stopped falling."
        )
        return f"not converged: {cause}"
    if outcome.status != CONVERGED:
        return f"{outcome.status}: {outcome.message}"
    if verdict == SADDLE and not problem.seeks_stationary_state:
        remedy = " Without stages, the automatic route leaves saddles." if problem.stages else ""
        return f"the state is a saddle, not a minimum: the Hessian has an eigenvalue below λ.{remedy}"
    return ""


def _warnings(problem: Problem, outcome: Outcome, peak_densities: list[float], centre: np.ndarray) -> list[str]:
    if outcome.status in WITHOUT_A_STATE:
        return []
    operator, spectrum = outcome.point.operator, outcome.hessian_spectrum
    undecided = spectrum and spectrum.verdict == UNVERIFIED
    wave_error = outcome.basis.wave_error(operator.scales) if outcome.energy_error is None else 0
    found = ["the eigen-solver did not converge far enough for a verdict"] if undecided else []
    if problem.seeks_stationary_state and spectrum and spectrum.unstable_directions is None and not undecided:
        least = np.count_nonzero(spectrum.gaps < -spectrum.zero)
        found.append(f"the unstable directions are not all counted: the eigen-solver stopped at about {least} of them")
    return found + state_warnings(problem, outcome.point, outcome.state, peak_densities, centre, wave_error)


def summarise(problem: Problem, outcome: Outcome, identity: str, notes: list[str]) -> Result:
    """Measure the final state and return the result, still without its `seconds`. Every rank calls it.

    `identity` is the problem's fingerprint, and the `notes` join the warnings.
    """
    point, history = outcome.point, outcome.history
    space = point.operator.space
    state, energy_terms = outcome.state, point.operator.energy_terms(point.u)
    cheap = first_elements(problem, point.operator.scales, problem.discretization.cell)
    points = space.points
    point.operator.require_smooth(point.u)
    virial = virial_residual(point, problem.domain, energy_terms)
    gas_of = partial(
        Gas, dimension=problem.domain.dimension, periodic_axes=periodic_axes(problem.domain), k0=problem.model.k0
    )
    measured = [*OF_RESULTS, OBSERVABLES["centre"], OBSERVABLES["rms_size"], *([virial] if virial else [])]
    found = measure(measured, space.samples(point.u, range(space.grid.dimension)), gas_of, space.sum)
    virial_value, centre = found.pop("virial_residual", None), np.array(found.pop("centre"), float)
    outcome = judged_for_binding(problem, outcome, found.pop("rms_size"))
    spectrum, gaps = outcome.hessian_spectrum, None
    verdict = spectrum.verdict if spectrum else UNVERIFIED
    if spectrum and verdict != UNVERIFIED:
        gaps = sorted([0.0] * len(point.symmetries) + spectrum.gaps.tolist())[: problem.solver.hessian_eigenvalues]
    shapes = patterns(state, problem.model, cheap.unknowns // space.width, points)
    plain_format = FORMAT if space.components == 2 and not periodic_axes(problem.domain) else SECOND_FORMAT
    result = Result(
        format=NEWEST_FORMAT if problem.seeks_stationary_state or problem.is_long_range else plain_format,
        versions=dict(versions()),
        converged=outcome.status == CONVERGED,
        status=outcome.status,
        verdict=verdict,
        message=_message(problem, outcome, verdict),
        warnings=notes + outcome.warnings + _warnings(problem, outcome, shapes.peak_densities, centre),
        energy=point.energy,
        energy_per_particle=2 * point.energy,
        eigenvalue=point.eigenvalue,
        energy_terms=energy_terms,
        initial_energy=history.initial_energy,
        energy_error=outcome.energy_error,
        residual=point.residual_norm,
        hessian_eigenvalues=gaps and [point.eigenvalue + gap for gap in gaps],
        unstable_directions=spectrum.unstable_directions if spectrum and problem.seeks_stationary_state else None,
        observables=found,
        polarization_multiplier=point.polarization_multiplier,
        virial_residual=virial_value,
        **vars(shapes),
        start=history.start,
        minima=outcome.minima if spectrum and verdict != SADDLE else [],
        basis=space.basis_name,
        points=list(points) if points else None,
        unknowns=outcome.unknowns,
        cell=state.grid.cell,
        cells=list(outcome.basis.counts) if isinstance(problem.domain, Box) else [state.grid.count],
        degree=state.degree,
        ranks=space.comm.size,
        stages=history.stages,
        laboratory=in_laboratory_units(problem, point.energy, point.eigenvalue, found, shapes),
        seconds={},
        details=ResultDetails(
            source=Source.of(problem, identity),
            problem_text=problem_text(problem),
            mesh=problem.domain if isinstance(problem.domain, Mesh) else None,
            cells=outcome.basis.counts,
            function=state,
            steps=history.steps,
            comm=space.comm,
        ),
    )
    result.problem = problem
    return result

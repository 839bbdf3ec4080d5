"""From the end of a route to the content of result.json."""

import math
import sys
from functools import cache
from importlib import metadata
from typing import Any

from mpi4py import MPI

from socbec_dolfinx import __version__
from socbec_dolfinx.analysis.collapse import can_collapse
from socbec_dolfinx.analysis.hessian import SADDLE, UNVERIFIED
from socbec_dolfinx.analysis.observables import observables
from socbec_dolfinx.analysis.patterns import patterns
from socbec_dolfinx.analysis.walls import wall_energy
from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.discretization.plane_waves.waves import WaveGrid
from socbec_dolfinx.discretization.resolution import first_resolution
from socbec_dolfinx.output.storage import FORMAT, Stored
from socbec_dolfinx.problem.domain import Box, Mesh
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.problem.settings import ELEMENTS, PLANE_WAVES
from socbec_dolfinx.problem.terms import WIDTH
from socbec_dolfinx.problem.writer import problem_text
from socbec_dolfinx.routes.records import COLLAPSE, CONVERGED, NOT_CONVERGED, Outcome

WALL_ENERGY = 1e-6  # on a fixed space, a wall that raises E by more is worth a warning
COARSE = 0.1  # of the model's energy: a space that loses more on the spin-orbit wave is worth one too
DISTRIBUTIONS = {
    "dolfinx": ("fenics-dolfinx", "dolfinx-solver-real"),
    "basix": ("fenics-basix",),
    "ufl": ("fenics-ufl",),
    "ffcx": ("fenics-ffcx",),
    "numpy": ("numpy",),
    "scipy": ("scipy",),
}


@cache
def _versions() -> dict[str, str]:
    found = {"socbec": __version__, "python": sys.version.split()[0]}
    for library, names in DISTRIBUTIONS.items():
        installed = (distribution for name in names for distribution in metadata.distributions(name=name))
        if distribution := next(installed, None):
            found[library] = distribution.version
    found |= {library: sys.modules[library].__version__ for library in ("petsc4py", "slepc4py")}
    return found | {"mpi": " ".join(MPI.Get_library_version().splitlines()[0].split())}


def _message(problem: Problem, outcome: Outcome, verdict: str) -> str:
    if outcome.status == COLLAPSE:
        return "the gas collapses: there is no ground state, and only the mesh keeps this one from shrinking."
    if outcome.status == NOT_CONVERGED:
        cause = outcome.message or (
            f"the residual is {outcome.point.residual:.1e}, and the tolerance {problem.solver.tolerance:g}. "
            "Raise max_iterations, or the tolerance if the residual has stopped falling."
        )
        return f"not converged: {cause}"
    if outcome.status != CONVERGED:
        return f"{outcome.status}: {outcome.message}"
    if verdict == SADDLE:
        remedy = " Without stages, the automatic route leaves saddles." if problem.stages else ""
        return f"the state is a saddle, not a minimum: the Hessian has an eigenvalue below λ.{remedy}"
    return ""


def _warnings(problem: Problem, outcome: Outcome, state: Field, result: dict[str, Any]) -> list[str]:
    operator = outcome.point.operator
    found: list[str] = []
    if outcome.status in (COLLAPSE, NOT_CONVERGED):
        return found
    if outcome.curvature and result["verdict"] == UNVERIFIED:
        found.append("the eigen-solver did not converge far enough for a verdict")
    wall = wall_energy(state, problem.domain, operator.terms, operator.scales)
    if wall > (problem.accuracy or WALL_ENERGY):
        found.append(
            f"the cloud touches the wall of its domain, which raises the energy by about {wall:.0e}. "
            "Enlarge the domain, unless the wall is meant to be there."
        )
    lost = outcome.resolution.wave_error(operator.scales)
    if outcome.energy_error is None and lost > COARSE * operator.scales.energy:
        found.append(f"the space is too coarse for the spin-orbit wave: the energy is too high by about {lost:.1g}")
    if can_collapse(operator.beta, problem.domain.dimension):
        found.append("with this attraction the energy has no lower bound, so the state is at best metastable")
    if problem.units:
        found += problem.units.warnings(float((operator.beta * result["peak_densities"]).sum(1).max()))
    return found


def _laboratory(problem: Problem, result: dict[str, Any]) -> dict[str, Any] | None:
    """The results in hertz and micrometres, and the dimensionless model that the experiment came to."""
    if (units := problem.units) is None:
        return None
    model, length, d = problem.model, units.length_um, problem.domain.dimension

    def scaled(rows: list[list[float] | None], factor: float) -> list[list[float] | None]:
        return [row and [value * factor for value in row] for row in rows]

    def plain(value: Any) -> Any:
        return getattr(value, "text", value)

    return {
        "length_um": length,
        "energy_hz": units.energy_hz,
        "recoil_hz": units.recoil_hz,
        "atoms": units.atoms,
        "energy_per_particle_hz": result["energy_per_particle"] * units.energy_hz,
        "chemical_potential_hz": result["eigenvalue"] * units.energy_hz,
        "atoms_per_component": [mass * units.atoms for mass in result["masses"]],
        "centres_um": scaled(result["centres"], length),
        "rms_sizes_um": scaled(result["rms_sizes"], length),
        "mean_wave_numbers_per_um": scaled(result["mean_momenta"], 1 / length),
        "peak_densities_per_um": [peak * units.atoms / length**d for peak in result["peak_densities"]],
        "stripe_period_um": result["stripe_wave_number"] and 2 * math.pi * length / result["stripe_wave_number"],
        "model": {
            "k0": model.k0,
            "rabi": plain(model.rabi),
            "detuning": plain(model.detuning),
            "beta": [list(row) for row in model.beta],
            "potential": [plain(value) for value in model.potential],
            "bounds": [list(side) for side in problem.domain.bounds],
        },
    }


def summarise(problem: Problem, outcome: Outcome, identity: str, notes: list[str]) -> Stored:
    """Everything that a result folder holds, but for the seconds. `notes` join the warnings."""
    point, curvature, trail = outcome.point, outcome.curvature, outcome.trail
    space, verdict = point.operator.space, curvature.verdict if curvature else UNVERIFIED
    state, energy_terms = outcome.state, point.operator.energy_terms(point.u)
    cheap = first_resolution(problem, point.operator.scales, problem.discretization.cell)
    points = space.grid.shape if isinstance(space.grid, WaveGrid) else None
    gaps = sorted([0.0, *curvature.gaps.tolist()]) if curvature and verdict != UNVERIFIED else None
    result = {
        "format": FORMAT,
        "versions": dict(_versions()),
        "converged": outcome.status == CONVERGED,
        "status": outcome.status,
        "verdict": verdict,
        "message": _message(problem, outcome, verdict),
        "warnings": notes,
        "energy": point.energy,
        "energy_per_particle": 2 * point.energy,
        "eigenvalue": point.eigenvalue,
        "energy_terms": energy_terms,
        "initial_energy": trail.initial_energy,
        "energy_error": outcome.energy_error,
        "residual": point.residual,
        "hessian_eigenvalues": gaps and [point.eigenvalue + gap for gap in gaps],
        **observables(point, problem.domain, energy_terms),
        **patterns(state, problem.model, cheap.unknowns // WIDTH, points),
        "start": trail.start,
        "minima": outcome.minima if curvature and verdict != SADDLE else [],
        "basis": ELEMENTS if space.degree else PLANE_WAVES,
        "points": points and list(points),
        "unknowns": space.unknowns if space.degree else outcome.resolution.unknowns,
        "cell": state.grid.cell,
        "cells": list(outcome.resolution.counts) if isinstance(problem.domain, Box) else [state.grid.count],
        "degree": state.degree,
        "ranks": space.comm.size,
        "stages": trail.stages,
    }
    result["warnings"] = notes + outcome.warnings + _warnings(problem, outcome, state, result)
    result["laboratory"] = _laboratory(problem, result)
    document = {
        "result": result,
        "history": [vars(step) for step in trail.steps],
        "name": problem.name,
        "problem": problem_text(problem),
        "fingerprint": identity,
        "counts": list(outcome.resolution.counts),
    }
    stored = Stored(document, {})
    stored.add_field("state", state)
    if isinstance(mesh := problem.domain, Mesh):
        document["mesh"] = {"cell_type": mesh.cell_type, "degree": mesh.degree}
        stored.arrays.update({"mesh.points": mesh.points, "mesh.cells": mesh.cells})
    return stored

"""A result is converted to hertz and micrometres here."""

import math
from typing import Any, cast

from socbec_dolfinx.observables.registry import OF_RESULTS
from socbec_dolfinx.observables.shapes import Patterns
from socbec_dolfinx.problem.domain import Uniform
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.storage.laboratory import Laboratory
from socbec_dolfinx.terms.registry import TERMS


def in_laboratory_units(
    problem: Problem, energy: float, eigenvalue: float, found: dict[str, Any], shapes: Patterns
) -> Laboratory | None:
    """Return a result's numbers in laboratory units, or None if the problem has none. `found` are its observables."""
    if (units := problem.units) is None:
        return None
    model, length, d = problem.model, units.length_um, problem.domain.dimension

    def plain(value: Any) -> Any:
        return getattr(value, "text", value)

    in_micrometres = {
        one.laboratory_key: one.in_micrometres(found[one.key], length) for one in OF_RESULTS if one.laboratory_key
    }
    entries = {
        "length_um": length,
        "energy_hz": units.energy_hz,
        "recoil_hz": units.recoil_hz,
        "atoms": units.atoms,
        "energy_per_particle_hz": 2 * energy * units.energy_hz,
        "chemical_potential_hz": eigenvalue * units.energy_hz,
        "atoms_per_component": [mass * units.atoms for mass in found["masses"]],
        "peak_densities_per_um": [peak * units.atoms / length**d for peak in shapes.peak_densities],
        "stripe_period_um": shapes.stripe_wave_number and 2 * math.pi * length / shapes.stripe_wave_number,
        "model": {
            "k0": model.k0,
            **{key: plain(getattr(model, key)) for key, term in TERMS.items() if term.unit},
            "beta": [list(row) for row in model.beta],
            "potential": [plain(value) for value in model.potential],
            **{key: getattr(model, key) for key in ("components", "spin_exchange", "singlet", "polarization")},
            **{key: plain(getattr(model, key)) for key in ("dipolar", "energy_density") if getattr(model, key)},
            "bounds": None if isinstance(problem.domain, Uniform) else [list(side) for side in problem.domain.bounds],
        },
    }
    return cast(Laboratory, entries | in_micrometres)

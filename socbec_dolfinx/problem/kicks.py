"""This module reads what is done to the start of an evolution: its imprint, its boost and its noise."""

from typing import Any

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.experiment import Experiment
from socbec_dolfinx.problem.parsing.coefficient import Coefficient, evaluate
from socbec_dolfinx.problem.parsing.dimensions import NUMBER, VELOCITY, WAVE_NUMBER
from socbec_dolfinx.problem.parsing.formula import Formula
from socbec_dolfinx.problem.parsing.measured import Measured
from socbec_dolfinx.problem.parsing.validation import complex_coefficient, is_list, number, positive, shown


def imprint_of(value: Any, components: int, experiment: Experiment | None) -> list[Coefficient]:
    """Return the imprint as one coefficient for each component, in the model's units."""

    def checked(entry: Any) -> Coefficient:
        if experiment and isinstance(entry, str) and (measured := Measured(entry)).has_units:
            entry = measured.in_units(experiment.units.scale, NUMBER, "exp(1j*x/(2 um))")
        return complex_coefficient(entry)

    if is_list(value) and len(value) != components:
        raise InputError(f"it must be one formula, or a list with one for each of the {components} component(s).")
    return [checked(entry) for entry in (value if is_list(value) else [value] * components)]


def boost_of(value: Any, dimension: int, experiment: Experiment | None) -> np.ndarray:
    """Return the boost's momentum along each axis. An experiment gives wave numbers or velocities."""

    def checked(entry: Any) -> float:
        if experiment and isinstance(entry, str) and (measured := Measured(entry)).has_units:
            time_power = measured.powers[1]
            wanted = VELOCITY if time_power else WAVE_NUMBER
            return number(measured.in_units(experiment.units.scale, wanted, "0.5/um' or '2 mm/s"))
        if (momentum := number(entry)) and experiment:
            raise InputError(f"{momentum:g} needs a unit, as in '0.5/um' or '2 mm/s'.")
        return momentum

    momenta = [checked(entry) for entry in (value if is_list(value) else [value])] or [0.0] * dimension
    if not dimension <= len(momenta) <= 3 or any(momenta[dimension:]):
        raise InputError(f"the gas moves in {dimension}D, so give a list with a momentum for each of its axes.")
    return np.array(momenta[:dimension])


def cutoff_of(value: Any, experiment: Experiment | None) -> float | None:
    """Return the largest wave number of the noise, or None if it is left to socbec."""
    if value is None:
        return None
    if experiment and isinstance(value, str) and (measured := Measured(value)).has_units:
        if (cutoff := number(measured.in_units(experiment.units.scale, WAVE_NUMBER, "2/um"))) <= 0:
            raise InputError(f"it must be above zero, not {shown(value)}.")
        return cutoff
    if experiment:
        raise InputError(f"{positive(value):g} needs a unit, as in '2/um'.")
    return positive(value)


def with_phase(factor: Coefficient, momentum: np.ndarray) -> Coefficient:
    """Return a factor of the imprint times exp(iq·x), for the momentum q."""
    if not momentum.any():
        return factor
    phase = " + ".join(f"({q!r})*{name}" for q, name in zip(momentum.tolist(), "xyz", strict=False) if q)
    if isinstance(factor, Formula):
        return Formula(f"({factor.text})*exp(1j*({phase}))", factor.constants)
    if callable(factor):
        return lambda points: evaluate(factor, points, "evolution.imprint", real=False) * np.exp(1j * momentum @ points)
    return Formula(f"({complex(factor)!r})*exp(1j*({phase}))")

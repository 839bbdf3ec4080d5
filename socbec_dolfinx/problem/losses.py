"""This module reads the damping and the losses of an evolution, and finds the boundaries that absorb."""

import math
import re
from functools import partial
from typing import Any

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.domain import Bounds
from socbec_dolfinx.problem.laboratory_model import LaboratoryModel
from socbec_dolfinx.problem.parsing.coefficient import Coefficient
from socbec_dolfinx.problem.parsing.dimensions import Powers
from socbec_dolfinx.problem.parsing.measured import Measured
from socbec_dolfinx.problem.parsing.validation import coefficient, is_list, leaves, number, shown, within
from socbec_dolfinx.problem.scatter import scattered
from socbec_dolfinx.problem.schedule import Schedule
from socbec_dolfinx.terms.kinds.dissipation import Dissipation, loss_rates
from socbec_dolfinx.terms.registry import DISSIPATIVE_TERMS, is_absent

FACE_POINTS = 256  # on each side of the box; a gap in an absorbing layer that they miss shows as gas at a wall
_PER_SECOND = re.compile(r"(?<![\w^*.])([\d.]+(?:[eE][-+]?\d+)?)\s*/\s*s\b")  # as in 50/s, but not in cm^6/s
_EXAMPLES = {"loss": "50/s' or '1/(20 ms)", "three_body_loss": "6e-30 cm^6/s"}


def dissipation_of(schedule: Schedule, components: int, gas: LaboratoryModel | None) -> Dissipation:
    """Return a schedule's dissipation in the model's units. With an experiment's `gas`, its rates have units."""
    total = Dissipation()
    for key in DISSIPATIVE_TERMS:
        if not is_absent(value := getattr(schedule, key)):
            total += within(f"evolution.{key}", _term, key, value, components, gas)
    return total


def _term(key: str, value: Any, components: int, gas: LaboratoryModel | None) -> Dissipation:
    """Return one dissipative term from the value of its key. Only the one-body loss may be a field or a list."""
    term, is_field = DISSIPATIVE_TERMS[key], key == "loss"
    if gas and term.unit:
        value = leaves(value, partial(_in_model_units, gas, term.unit, _EXAMPLES[key]))
    if is_field and is_list(value):
        if len(value) != components:
            raise InputError(f"it must be one rate, or a list with one for each of the {components} component(s).")
        rate: Any = [_not_negative(coefficient(entry)) for entry in value]
    else:
        rate = _not_negative(coefficient(value) if is_field else number(value))
    if is_absent(rate):
        return Dissipation()
    if gas and key == "three_body_loss":
        rate *= gas.units.atoms**2 * _frozen_profile(gas)
    return term.dissipation(rate, components)


def _not_negative(rate: Coefficient) -> Coefficient:
    if isinstance(rate, float) and rate < 0:
        raise InputError("it is negative, which would be a gain. Give a rate from zero up.")
    return rate


def _in_model_units(gas: LaboratoryModel, unit: Powers, example: str, text: Any) -> Any:
    """Return a rate in the model's units. It counts e-foldings, so one in Hz or in rad/s is refused."""
    if text == 0:
        return 0.0
    if not isinstance(text, str):
        raise InputError(f"{shown(text)} needs a unit, as in '{example}'.")
    measured = Measured(_PER_SECOND.sub(r"\1 s^-1", text))
    if any(measured.powers[2:]) or not np.allclose(measured.powers, unit):
        raise InputError(f"it must be written as in '{example}', not {shown(text)}. Hz could be off by 2π.")
    return measured.in_units(gas.units.scale)


def _frozen_profile(gas: LaboratoryModel) -> float:
    """Return ∫|φ|⁶ over an experiment's frozen axes. For an oscillator's ground state that is ω/(π√3) along each."""
    frequencies = gas.frozen_frequencies()
    if any(before != after for before, after in frequencies):
        raise InputError("the trap along a frozen axis changes, and the density with it. Set experiment.dimension = 3.")
    return math.prod(before / (math.pi * math.sqrt(3)) for before, _ in frequencies)


def absorbing_axes(dissipation: Dissipation, bounds: Bounds) -> list[int]:
    """Return the axes on both of whose sides every component has more loss than it has at the box's centre."""
    if not dissipation.loss_fields:
        return []
    centre, inside = np.mean(bounds, 1)[:, None], scattered(bounds, FACE_POINTS)

    def absorbs(rate: Coefficient, axis: int, end: float) -> bool:
        face = np.where(np.arange(len(bounds))[:, None] == axis, end, inside)
        return bool(loss_rates(rate, face).min() > loss_rates(rate, centre)[0])

    return [
        axis
        for axis, ends in enumerate(bounds)
        if all(absorbs(rate, axis, end) for rate in dissipation.loss for end in ends)
    ]

"""This reads the wave numbers that a user gives, bare in the model's units or with a unit of the laboratory."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.parsing.dimensions import WAVE_NUMBER
from socbec_dolfinx.problem.parsing.formula import plain_text
from socbec_dolfinx.problem.parsing.measured import Measured
from socbec_dolfinx.problem.parsing.validation import number, shown
from socbec_dolfinx.problem.units import Units

MOST_WAVE_NUMBERS = 100_000  # each takes an eigen-solve on every space, so more are taken for a mistake
LARGEST = 1e15  # beyond this, double precision cannot tell where in its zone a wave number lies
_RECOIL = re.compile(r"(?<![^\W\d])k_?(?:r|rec)\b", re.IGNORECASE)  # kr, k_r, krec or k_rec
_OVER_A_UNIT = re.compile(r"(?<=[\d.])(?:\s+1|\s*rad)?\s*/\s*([^\W\d]?m)$")  # as in 2/um, 2 1/um and 2 rad/um


def wave_numbers(q: Any, units: Units | None) -> np.ndarray:
    """Return q as a vector in the model's units, or raise an InputError.

    It is one value, a list of values, or a text of the form START:STOP:COUNT or A,B,C.
    """
    if isinstance(q, str) and ":" in q:
        *ends, count = q.split(":")
        if len(ends) != 2 or not re.fullmatch(r"\s*\d{1,6}\s*", count) or not 0 < int(count) <= MOST_WAVE_NUMBERS:
            raise InputError(
                f"q: write a range as START:STOP:COUNT with a COUNT from 1 to {MOST_WAVE_NUMBERS}, "
                f"such as -5/um:5/um:101; not {shown(q)}."
            )
        start, stop = in_model_units(ends, units, "q")
        return np.linspace(start, stop, int(count))
    values = np.atleast_1d(np.asarray(q.split(",") if isinstance(q, str) else q, object))
    if values.ndim > 1 or not 0 < len(values) <= MOST_WAVE_NUMBERS:
        raise InputError(f"q must be one finite number or a list of up to {MOST_WAVE_NUMBERS}, not {shown(q)}.")
    return in_model_units(values.tolist(), units, "q")


def in_model_units(values: Sequence[Any], units: Units | None, key: str) -> np.ndarray:
    """Return wave numbers in the model's units. If one has a unit, all but zeros must. An error names the `key`."""
    try:
        read = [_wave_number(value, units) for value in values]
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    bare = [size for size, has_unit in read if size and not has_unit]
    if bare and any(has_unit for _, has_unit in read):
        raise InputError(f"{key}: {bare[0]:g} has no unit, and other values have one. Give each its unit.")
    return np.array([size for size, _ in read])


def _wave_number(value: Any, units: Units | None) -> tuple[float, bool]:
    """Return one wave number in the model's units, and whether it was given with a unit."""
    try:
        size, has_unit = float(value), False
    except (TypeError, ValueError, OverflowError):
        size, has_unit = _from_text(value, units) if isinstance(value, str) else (math.nan, False)
    if not abs(size) < LARGEST:
        raise InputError(f"each value must be a finite number, not {shown(value)}.")
    return size, has_unit


def _from_text(typed: str, units: Units | None) -> tuple[float, bool]:
    """Return the value of a text such as "2/um", "0.5 kr" or "pi/(767 nm)", and whether it has a unit."""
    text = _OVER_A_UNIT.sub(r" \1**-1", plain_text(typed).strip())
    if _RECOIL.search(text):
        if not (units and units.recoil_hz):
            raise InputError(f"{shown(typed)} is in recoil wave numbers, and this problem defines no recoil.")
        per_um = math.sqrt(2 * units.recoil_hz / units.energy_hz) / units.length_um
        text = re.sub(r"(?<=[\d.)])\s*(?=[kK])", "*", text)  # "0.5 kr" is a product
        text = _RECOIL.sub(f"({per_um!r} um**-1)", text)
    measured = Measured(text)
    if not measured.has_units:
        return number(text), False
    if units is None:
        raise InputError(f"{shown(typed)} has a unit, which needs an [experiment]. Give a number in the model's units.")
    return number(measured.in_units(units.scale, WAVE_NUMBER, "2/um")), True

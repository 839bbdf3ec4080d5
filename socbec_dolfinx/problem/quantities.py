"""Numbers with units, read by pint. Values come out in SI units, and frequencies in rad/s."""

import math
import re
from functools import cache
from typing import Any

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.formula import PASTED, hint
from socbec_dolfinx.problem.validation import number, shown

RECOIL = ("er", "e_r", "erec", "recoil")
# Spellings of this field that pint lacks, or takes for attobytes and astronomical units.
_SPELLINGS = {"hz": "Hz", "khz": "kHz", "ab": "bohr", "a_b": "bohr", "au": "bohr"}
# The unit is a word or two: pint would evaluate anything more as an expression.
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*((?:[^\W\d]|°)\w*(?:\s*/\s*[^\W\d]+)?)\s*")


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def split(value: Any, example: str) -> tuple[float, str]:
    """The number and the name of its unit."""
    if isinstance(value, str) and (match := _QUANTITY.fullmatch(value.translate(PASTED))):
        return number(float(match[1])), match[2]
    advice = ""
    if isinstance(value, str) and "pi" in value.translate(PASTED).lower():
        advice = " Leave 2π out: Hz counts cycles, so 2π × 50 Hz is written '50 Hz'."
    elif isinstance(value, str) and re.search(r"\d,\d", value):
        advice = f" Please {hint(value)}."
    raise InputError(f"it must be a number with its unit, in quotes, such as '{example}'; not {shown(value)}.{advice}")


def _in_root_units(value: Any, example: str) -> tuple[float, dict[str, float]]:
    size, name = split(value, example)
    try:
        quantity = (
            _registry().Quantity(size, _registry().parse_units(_SPELLINGS.get(name.lower(), name))).to_root_units()
        )
    except Exception as error:  # pint has several, and lets the tokenizer's through
        raise InputError(f"'{name}' is not a known unit. Write, say, '{example}'.") from error
    return quantity.magnitude, dict(quantity.unit_items())


def _in_si(value: Any, example: str, root: str, what: str) -> float:
    size, units = _in_root_units(value, example)
    if units != {root: 1}:
        raise InputError(f"it must be {what}, such as '{example}'; not {shown(value)}.")
    return size


def length(value: Any) -> float:
    return _in_si(value, "100 a0", "meter", "a length")


def mass(value: Any) -> float:
    return _in_si(value, "86.909 u", "gram", "a mass") / 1000


def angle(value: Any) -> float:
    return _in_si(value, "90 deg", "radian", "an angle")


def angular_frequency(value: Any) -> float:
    """Hz counts cycles. To pint it is 1/s, the same as rad/s, so the radian has to be looked for."""
    size, units = _in_root_units(value, "50 Hz")
    if units == {"radian": 1, "second": -1}:
        return size
    if units == {"second": -1} and re.search("hz|hertz", value, re.IGNORECASE):
        return 2 * math.pi * size
    raise InputError(f"it must be a frequency in Hz or in rad/s, not {shown(value)}.")

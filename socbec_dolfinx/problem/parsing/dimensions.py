"""This module follows the physical dimensions of a formula through its operations."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.parsing.formula import Formula

# The powers of the metre, the second, the radian and the cycle. The last two tell rad/s and Hz from a bare 1/s.
type Powers = tuple[float, float, float, float]

NUMBER, LENGTH, TIME = (0, 0, 0, 0), (1, 0, 0, 0), (0, 1, 0, 0)
FREQUENCY, VELOCITY, ACCELERATION = (0, -1, 0, 1), (1, -1, 0, 0), (1, -2, 0, 0)
WAVE_NUMBER, RATE = (-1, 0, 0, 0), (0, -1, 0, 0)
HIGHEST_POWER = 1000  # of a quantity: far above that of any steep wall, and nested ones still stay finite
_NAMES = {
    (0, 0): "a pure number",
    (1, 0): "a length",
    (-1, 0): "a wave number",
    (0, 1): "a time",
    (0, -1): "a frequency",
    (1, -2): "an acceleration",
}
# The operands of these operations must have one dimension. An error uses the verb.
_ALIKE = {"Add": "adds", "Sub": "subtracts", "Compare": "compares", "where": "chooses between"} | dict.fromkeys(
    ("min", "max", "minimum", "maximum", "hypot", "atan2", "arctan2"), "compares"
)
_KEPT = ("UAdd", "USub", "abs", "real", "imag", "conj")  # these keep their operand's dimension
_RATIOS = ("Compare", "atan2", "arctan2", "sign")  # these make a pure number of any dimension


def is_bare_rate(powers: Powers) -> bool:
    """Return whether this is per time, and says neither that it counts radians nor that it counts cycles."""
    _, seconds, radians, cycles = powers
    return seconds < 0 and not radians and cycles <= 0


def described(powers: Powers) -> str:
    """Name a dimension in words."""
    metres, seconds, radians, _ = powers
    if powers == VELOCITY:
        return "a velocity"
    if (metres, seconds) == (0, -1) and radians:
        return "a frequency in rad/s"
    if (metres, seconds) == (0, -1) and is_bare_rate(powers):
        return "a rate in 1/s"
    parts = [
        f"{name}^{power:g}".removesuffix("^1") for name, power in (("length", metres), ("frequency", -seconds)) if power
    ]
    return _NAMES.get((round(metres, 9), round(seconds, 9)), " × ".join(parts))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Part:
    """This is what dimensional analysis knows of a part of a formula."""

    powers: Powers | None  # None for a plain zero, which goes with anything
    value: complex | None = None  # known only for a pure number that does not vary
    has_pi: bool = False  # whether π is a constant factor, as in the slip 2*pi*50 Hz
    varies: bool = False


def dimension_of(formula: Formula, names: Mapping[str, Powers]) -> Part:
    """Return the dimension of a formula, or raise an InputError if its parts do not fit together.

    `names` gives the dimensions of the names that stand for quantities. The coordinates are lengths.
    """

    def combine(label: str, operation: Any, parts: list[Part]) -> Part:
        if not parts:
            if isinstance(operation, str) or label in names:
                return Part(names.get(label, LENGTH), varies=isinstance(operation, str))
            return Part(NUMBER if operation else None, operation, label == "pi")
        varies = any(part.varies for part in parts)
        values = [part.value for part in parts]
        with np.errstate(all="ignore"):
            value = None if any(value is None for value in values) else operation(*values)
        powers = _combined(label, parts)
        scales = label in ("Mult", "Div")
        has_pi = any(part.has_pi for part in parts) and (not varies if scales else label in ("Add", "Sub", *_KEPT))
        has_pi = has_pi or (scales and any(part.has_pi and (part.powers or NUMBER)[1] < 0 for part in parts))
        has_pi = has_pi and not (varies and (powers or NUMBER)[1] >= 0)
        return Part(powers, value, has_pi, varies)

    return formula.fold(combine)


def _combined(label: str, parts: list[Part]) -> Powers | None:
    """Return the dimension of the result of one operation on these parts."""
    if label in _ALIKE:
        operands = parts[1:] if label == "where" else parts  # the condition has a dimension of its own
        alike = [part.powers for part in operands if part.powers]
        for other in alike[1:]:
            # The radian tells rad/s from Hz. In a pure number it means nothing.
            same = np.allclose(*np.array([alike[0], other])[:, : 3 if other[1] else 2])
            if not same or is_bare_rate(alike[0]) != is_bare_rate(other):
                raise InputError(f"it {_ALIKE[label]} {described(alike[0])} and {described(other)}")
        return NUMBER if label in _RATIOS else next(iter(alike), None)
    if label in _KEPT:
        return parts[0].powers
    first, last = (np.array(part.powers or NUMBER, float) for part in (parts[0], parts[-1]))
    if label in ("Mult", "Div"):
        return parts[0].powers and tuple(first + last if label == "Mult" else first - last)
    if label == "sqrt":
        return tuple(first / 2)
    if label == "Pow" and first[:2].any():
        if parts[1].value is None or not abs(parts[1].value) < HIGHEST_POWER:
            wanted = f"a plain number below {HIGHEST_POWER}"
            raise InputError(f"it raises {described(tuple(first))} to a power that is not {wanted}")
        return tuple(first * np.real(parts[1].value))
    if last[:2].any() and label not in _RATIOS:
        raise InputError(
            f"{'an exponent' if label == 'Pow' else label} needs a pure number, and has {described(tuple(last))}"
        )
    return NUMBER

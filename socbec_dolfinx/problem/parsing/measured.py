"""This module converts formulas of quantities, such as "20 Hz - 390 Hz/um * y", to plain ones in a model's units.

A number and the unit after it are one quantity. Hz counts cycles, and an energy or a temperature is E/h.
"""

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.parsing import quantities
from socbec_dolfinx.problem.parsing.dimensions import (
    FREQUENCY,
    LENGTH,
    NUMBER,
    VELOCITY,
    Part,
    Powers,
    described,
    dimension_of,
    is_bare_rate,
)
from socbec_dolfinx.problem.parsing.formula import COORDINATES, FUNCTIONS, LONGEST, NUMBERS, Formula, plain_text
from socbec_dolfinx.problem.parsing.validation import shown

PLANCK, BOLTZMANN = 6.62607015e-34, 1.380649e-23
_ALONE = ("er", "e_r", "hz", "khz", "um", "µm", "μm", "nm", "ms")  # units that need no number, as in 3*Er
_SECOND, _PER = ("s", "sec", "second"), ("m", "cm", "mm", "us")  # further units that stand after a slash, as in Hz/mm
_NAME = r"(?:[^\W\d]|°)\w*"
_POWER = r"(?:\s*\*\*\s*(\(-?\d\)|-?\d(?![\d.])))?"
_TOKEN = re.compile(rf"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?+[jJ]?+)(?:\s*({_NAME}){_POWER})?|({_NAME})")
_DIVISOR = re.compile(rf"\s*/\s*({_NAME}){_POWER}")
# These are the frequencies E/h of one kelvin and of one g m²/s², by Pint's root units.
_HERTZ_IN = {(("kelvin", 1),): BOLTZMANN / PLANCK, (("gram", 1), ("meter", 2), ("second", -2)): 1e-3 / PLANCK}


@dataclass(frozen=True)
class Scale:
    """A scale gives the model's units of length and of angular frequency in SI units."""

    metres: float
    radians_per_second: float
    recoil: float | None  # the recoil energy in the model's units, if the experiment defines one


@dataclass(frozen=True)
class _Quantity:
    """A quantity is one number with its unit inside a formula."""

    size: complex  # in SI units, times the recoil frequency to the power `recoils`
    powers: Powers
    recoils: int
    read: str  # how it was understood, for an error message

    def times(self, other: "_Quantity", power: int) -> "_Quantity":
        """Return the product of this quantity and a power of the other."""
        powers = tuple(np.add(self.powers, np.multiply(power, other.powers)).tolist())
        exponent = "" if abs(power) == 1 else f"^{abs(power)}"
        read = f"{self.read}{' ' if power > 0 else '/'}{other.read}{exponent}"
        return _Quantity(self.size * other.size**power, powers, self.recoils + power * other.recoils, read)

    def in_units(self, scale: Scale) -> complex:
        """Return the size in the model's units. A frequency in Hz still lacks its factor 2π."""
        if self.recoils and not scale.recoil:
            raise InputError(
                "a recoil energy needs raman_wavelength and a raman_angle above zero, or else recoil_wavelength."
            )
        size = self.size * ((scale.recoil or 1) / (2 * math.pi) * scale.radians_per_second) ** self.recoils
        return np.asarray(size / scale.metres ** self.powers[0] * scale.radians_per_second ** self.powers[1]).item()


def _unit(name: str) -> _Quantity:
    """Return one of the named unit as a quantity. An energy or a temperature becomes a frequency."""
    if name.lower() in quantities.RECOIL:
        return _Quantity(1, FREQUENCY, 1, "recoil")
    size, roots = quantities.in_root_units(f"1 {name}", "50 Hz")
    read = str(quantities.unit_named(name))
    if hertz := _HERTZ_IN.get(tuple(sorted(roots.items()))):  # type: ignore[arg-type]
        return _Quantity(size * hertz, FREQUENCY, 0, read)
    cycles = int("hertz" in read)  # Pint reduces Hz to 1/s
    powers = (roots.pop("meter", 0), roots.pop("second", 0), roots.pop("radian", 0), cycles)
    if roots:
        raise InputError(f"'{name}' was read as {read}, and only lengths, times, frequencies and energies can be used.")
    return _Quantity(size, powers, 0, read)


def _power(text: str | None) -> int:
    return int(text.strip("()")) if text else 1


class Measured:
    """This is a formula whose numbers may have units.

    The given `variables` are further names that it may use, with their dimensions. In the attribute `formula`, each
    quantity is a constant of value 1.
    """

    def __init__(self, text: Any, variables: Mapping[str, Powers] | None = None) -> None:
        if not isinstance(text, str):
            raise InputError(f"it must be a number with its unit, or a formula of such, in quotes; not {shown(text)}.")
        self.text, self._variables = text, dict(variables or {})
        self._quantities: dict[str, _Quantity] = {}
        self._source = self._substituted(plain_text(text).replace("₀", "0")) if len(text) <= LONGEST else text
        try:
            self.formula = Formula(self._source, dict.fromkeys(self._quantities, 1.0), self._variables)
        except InputError as error:
            cause = str(error).rpartition("': ")[2].rstrip(".")
            raise self._error(cause, "Write each number with its unit") from None

    def _is_name(self, name: str) -> bool:
        """Return whether a word has a meaning in formulas, and so is no unit."""
        return name.lower() in (*COORDINATES, *NUMBERS, *FUNCTIONS, *self._variables)

    def _substituted(self, text: str) -> str:
        """Return the text with a placeholder for each quantity, and record the quantities."""
        parts, at = [], 0
        while match := _TOKEN.search(text, at):
            digits, unit, power, alone = match.groups()
            parts.append(text[at : match.start()])
            at = match.end()
            if alone and alone.lower() in _ALONE:
                digits, unit = "1", alone
            if not unit or self._is_name(unit):
                parts.append(match[0])
                continue
            size = complex(digits)
            quantity = _Quantity(size if size.imag else size.real, NUMBER, 0, digits).times(_unit(unit), _power(power))
            while (divisor := _DIVISOR.match(text, at)) and not (alone or self._is_name(divisor[1])):
                quantity = quantity.times(_unit(divisor[1]), -_power(divisor[2]))
                at = divisor.end()
            if quantity.powers == LENGTH and not (power or size.imag or at > match.end()):
                quantities.POSITION(f"{digits} {unit}")
            parts.append(name := f"_q{len(self._quantities)}_")
            self._quantities[name] = quantity
        return "".join([*parts, text[at:]])

    def _text_with(self, shown_as: Callable[[_Quantity], str]) -> str:
        """Return the text with each placeholder replaced by what `shown_as` makes of its quantity."""
        return re.sub(
            r"_q\d+_",
            lambda name: f"({shown_as(q)})" if (q := self._quantities.get(name[0])) else name[0],
            self._source,
        )

    def _error(self, cause: str, remedy: str) -> InputError:
        read = f" was read as {shown(self._text_with(lambda quantity: quantity.read))}" if self._quantities else ""
        return InputError(f"{shown(self.text)}{read}: {cause}. {remedy}.")

    @property
    def has_units(self) -> bool:
        """Whether any number in the formula has a unit."""
        return bool(self._quantities)

    def _dimension(self) -> Part:
        try:
            return dimension_of(
                self.formula, self._variables | {name: q.powers for name, q in self._quantities.items()}
            )
        except InputError as error:
            raise self._error(str(error), "Give each number its unit, as in x/(5 um)") from None

    @property
    def powers(self) -> Powers:
        """The dimension of the formula. One whose terms do not agree raises an InputError."""
        return self._dimension().powers or NUMBER

    def checked(self, wanted: Powers, example: str) -> float:
        """Refuse any dimension but the `wanted` one. Return 2π for a frequency that counts cycles, and otherwise 1."""
        found = self._dimension()
        powers = found.powers or wanted
        allowed_radians = (0, 1) if wanted == FREQUENCY else (0,)
        if not np.allclose(powers[:2], wanted[:2]) or powers[2] not in allowed_radians:
            needed = described(wanted)
            if wanted == FREQUENCY:
                needed += " in Hz or in rad/s, or an energy"
            raise self._error(
                f"that is {described(powers)}", f"It must be {needed}: a number with its unit, such as '{example}'"
            )
        if wanted == FREQUENCY and is_bare_rate(powers):
            raise self._error(
                "that is a rate in 1/s, which could be off by 2π", "Write it in Hz, which counts cycles, or in rad/s"
            )
        if wanted == VELOCITY and powers[3]:
            raise self._error("that is a length times a frequency, which could be off by 2π", "Write it in mm/s")
        if wanted == FREQUENCY and found.has_pi and not powers[2]:
            raise self._error("it has a factor π", "Leave 2π out: Hz counts cycles, so 2π × 50 Hz is written '50 Hz'")
        return 2 * math.pi if wanted == FREQUENCY and not powers[2] else 1.0

    def in_units(self, scale: Scale, wanted: Powers | None = None, example: str = "") -> str:
        """Return the text of the formula in the model's units. Its dimension is checked if one is `wanted`."""
        text = self._text_with(lambda quantity: repr(quantity.in_units(scale)))
        factor = self.checked(wanted, example) if wanted else 1
        return text if factor == 1 else f"2*pi*({text})"


class Expanded(str):
    """This is text in which the constants are written out. The attribute `text` is what was typed."""

    text: str

    @classmethod
    def of(cls, typed: str, constants: Mapping[str, float | str], variables: Collection[str] = ()) -> str:
        """Write out the constants in a text that may also hold these `variables`.

        An exact spelling wins over one that differs in letter case. The name after a number is a unit, even if a
        constant has it too.
        """

        def value(name: str) -> str | None:
            if name in constants:
                return str(constants[name])
            if name.lower() in (*COORDINATES, *NUMBERS, *_ALONE) or name in (*variables, *FUNCTIONS):
                return None
            alike = [key for key in constants if key.lower() == name.lower()]
            return str(constants[alike[0]]) if len(alike) == 1 else None

        def replaced(match: re.Match[str]) -> str:
            name = match[4]
            is_unit = name in _SECOND or (name in _PER and name not in constants)
            divides_a_quantity = is_unit and re.search(r"\d\s*\w+\s*/\s*$", typed[: match.start()])
            return f"({found})" if name and not divides_a_quantity and (found := value(name)) else match[0]

        text = value(typed.strip()) or _TOKEN.sub(replaced, typed)
        if text == typed:
            return typed
        if len(text) > LONGEST:
            raise InputError(f"with its constants written out it has more than {LONGEST} characters.")
        expanded = cls(text)
        expanded.text = typed
        return expanded

"""This module checks the values of a problem's keys. Pydantic applies the checks, and its errors become InputErrors."""

import difflib
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from functools import cache
from numbers import Complex, Integral
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, cast

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter, ValidationError

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.parsing.coefficient import LARGEST, Coefficient
from socbec_dolfinx.problem.parsing.formula import Evaluated, Formula

# These are other names that people use for our keys, which no search for a near spelling would find.
SYNONYMS = {
    "omega": "'rabi' (Ω) or 'rotation'",
    "ω": "'rabi' (Ω) or 'rotation'",
    "delta": "'detuning'",
    "δ": "'detuning'",
    "v": "'potential'",
    "g": "'beta'",
    "β": "'beta'",
    "kappa": "'rashba'",
    "order": "'degree'",
    "radius": "'disk'",
    **dict.fromkeys(("length_unit", "mesh_unit", "scale"), "'unit'"),
    "q": "'quadratic_zeeman'",
    "c0": "'beta'",
    "c1": "'spin_exchange'",
    "c2": "'singlet'",
    "spin": "'components', which is 2f + 1",
    "magnetization": "'polarization'",
    "magnetisation": "'polarization'",
}
_LEE_HUANG_YANG = 'Set lee_huang_yang = true in [experiment], or energy_density = "0.4*g*n^2.5" in [model].'
_DIPOLES = "Give dipolar_length in [experiment], or dipolar in [model]."
# These keys of other codes get an explanation instead of a suggestion.
UNSUPPORTED = {
    "mass": "Unequal masses are not supported. The model's mass is 1, and [experiment] takes one in laboratory units.",
    "masses": "Unequal masses are not supported, and 'polarization' holds the populations.",
    **dict.fromkeys(("lhy", "gamma_lhy", "g_lhy", "lee_huang_yang"), _LEE_HUANG_YANG),
    **dict.fromkeys(("dipolar", "dipolar_length", "dipole", "gdd", "g_dd", "add", "a_dd"), _DIPOLES),
}


DEEPEST_NESTING = 3  # no key takes lists or tables that are nested more deeply, so the recursion ends there


def shown(value: Any) -> str:
    """Return a value as an error message quotes it: as it was typed, and cut short if it is long."""
    try:
        text = repr(getattr(value, "text", value))
    except ValueError:  # an integer of thousands of digits
        return "a huge number"
    return text if len(text) <= 60 else f"{text[:57]}..."


def known_keys(table: Any, names: Iterable[str], place: str) -> dict[str, Any]:
    """Return the table with its keys in lower case. Refuse a key that is not among the `names`, or comes twice."""
    names, result = list(names), {}
    if not isinstance(table, Mapping):
        raise InputError(f"{place}: it must be a table with keys such as {names[0]}, not {shown(table)}.".lstrip(": "))
    for typed, value in table.items():
        key = str(typed).strip().lower()
        where = f"{place}.{typed}".lstrip(".")
        if key in result:
            raise InputError(f"{where}: the key is given twice. Keep one.")
        if key not in names:
            near = [f"'{name}'" for name in difflib.get_close_matches(key, names, 1)]
            near = [SYNONYMS[key]] if SYNONYMS.get(key, "''").split("'")[1] in names else near
            advice = f"Did you mean {near[0]}?" if near else f"The keys here are {', '.join(names)}."
            raise InputError(f"{where}: unknown key. {UNSUPPORTED.get(key, advice)}")
        result[key] = value
    return result


def within[T](place: str, function: Callable[..., T], *arguments: Any) -> T:
    """Return `function(*arguments)`, and put the place in front of any InputError that it raises."""
    try:
        return function(*arguments)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def is_list(value: Any) -> bool:
    """Return whether a value is a list, a tuple or an array with at least one axis."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def leaves(value: Any, convert: Callable[[Any], Any], depth: int = 0) -> Any:
    """Return nested lists and tables with `convert` applied to each entry. Tuples become lists."""
    if isinstance(value, list | tuple) and depth < DEEPEST_NESTING:
        return [leaves(entry, convert, depth + 1) for entry in value]
    if isinstance(value, dict) and depth < DEEPEST_NESTING:
        return {key: leaves(entry, convert, depth + 1) for key, entry in value.items()}
    return convert(value)


def flattened(value: Any) -> list[Any]:
    """Return the entries of nested lists and tables in one list."""
    entries: list[Any] = []
    leaves(value, entries.append)
    return entries


def number(value: Any) -> float:
    """Return a finite real number, which may be given as a formula without coordinates."""
    if isinstance(value, Evaluated):
        return value
    formula = Formula(value) if isinstance(value, str) else value if isinstance(value, Formula) else None
    if formula and formula.coordinates:
        raise InputError(f"it must be one number, and {shown(formula)} varies in space.")
    plain = formula.values(np.zeros((1, 0))) if formula else value
    plain = plain[()] if isinstance(plain, np.ndarray) else plain
    if isinstance(plain, bool) or not isinstance(plain, Complex):
        raise InputError(f"it must be a number, not {shown(value)}.")
    if not abs(cast(complex, plain)) <= LARGEST:
        raise InputError(f"it must be finite (below {LARGEST:g}), and {shown(value)} is not.")
    if plain.imag:
        raise InputError(f"it must be real, and {shown(value)} is not.")
    if formula and formula.constants:
        return Evaluated(float(plain.real), formula.text, formula.constants)
    return float(plain.real)


def positive(value: Any) -> float:
    """Return a finite number above zero."""
    if (result := number(value)) <= 0:
        raise InputError(f"it must be above zero, not {shown(value)}.")
    return result


def _whole(value: Any) -> int:
    if not (result := number(value)).is_integer():
        raise InputError(f"it must be a whole number, not {shown(value)}.")
    return int(value if isinstance(value, Integral) else result)


def _boolean(value: Any) -> bool:
    if str(value).strip().lower() not in ("true", "false"):
        raise InputError(f"it must be true or false, not {shown(value)}.")
    return str(value).strip().lower() == "true"


def coefficient(value: Any) -> Coefficient:
    """Return a formula of the coordinates or a Python function as such, and anything else as a real number."""
    value = Formula(value) if isinstance(value, str) else value
    if is_list(value) or isinstance(value, Mapping | bool):
        raise InputError(f"it must be a number or a formula in quotes, not {shown(value)}.")
    return value if callable(value) or (isinstance(value, Formula) and value.coordinates) else number(value)


def complex_coefficient(value: Any) -> Coefficient:
    """Return a coefficient that may be complex.

    A number with an imaginary part becomes a formula, since TOML has no other way to hold it.
    """
    if isinstance(value, complex | np.complexfloating):
        value = f"{number(value.real)!r} + {number(value.imag)!r}*i"
    value = Formula(value) if isinstance(value, str) else value
    if isinstance(value, Formula) and not value.coordinates:
        constant = value.values(np.zeros((1, 0)))
        if constant.imag and abs(constant) <= LARGEST:
            return value
    return coefficient(value)


def file_path(value: Any) -> Path:
    """Return a value as an absolute path, or refuse it."""
    if not isinstance(value, str | PathLike) or not str(value):
        raise InputError(f"it must be a path in quotes, not {shown(value)}.")
    if min(str(value)) < " ":
        raise InputError(f"the path {shown(value)} holds a control character. Write / for \\, or use single quotes.")
    return Path(value).absolute()


def keyword(*choices: str) -> Callable[[Any], str]:
    """Return a validator that takes one of these words in any letter case, and gives its spelling here."""

    def validate(value: Any) -> str:
        for choice in choices:
            if isinstance(value, str) and re.split(r"[\s_-]", value.strip().lower()) == choice.lower().split():
                return choice
        raise InputError(f"it must be {' or '.join(map(repr, choices))}, not {shown(value)}.")

    return validate


Boolean = Annotated[bool, PlainValidator(_boolean)]
Number = Annotated[float, PlainValidator(number)]
Positive = Annotated[float, PlainValidator(positive)]
Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Field(ge=1)]


@cache
def _adapters(cls: type) -> dict[str, TypeAdapter[Any]]:
    """Return Pydantic's validator for each argument of a dataclass."""
    return {field.name: TypeAdapter(cast(Any, field.type)) for field in fields(cls) if field.init}


def validate(record: Any, section: str, keys: Mapping[str, str] | None = None) -> None:
    """Replace each field of a frozen dataclass by its checked value. `keys` renames fields for the messages."""
    for name, adapter in _adapters(record.__class__).items():
        value = getattr(record, name)
        try:
            object.__setattr__(record, name, adapter.validate_python(value))
        except ValidationError as error:
            first = error.errors()[0]
            cause = (
                first.get("ctx", {}).get("error")
                or f"{first['msg'].replace('Input', 'it')}, not {shown(first['input'])}."
            )
            raise InputError(f"{section}.{(keys or {}).get(name, name)}: {cause}") from None

"""This module reads the values of --vary and of --q."""

import math
import re
from typing import Any

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.files.reader import typed_value
from socbec_dolfinx.sweeps.plan import MOST_POINTS

FORMS = "Write the values as START:STOP:COUNT or as A,B,C."


def varied_values(arguments: list[str]) -> dict[str, list[Any]]:
    """Return the values of each key, from arguments of the form SECTION.KEY=VALUES."""
    varied: dict[str, list[Any]] = {}
    for argument in arguments:
        key, _, text = (part.strip() for part in argument.replace("−", "-").partition("="))
        if not key or not text or key in varied:
            raise InputError(f"--vary {argument}: write SECTION.KEY=VALUES, once for each key. {FORMS}")
        varied[key] = values_of(f"--vary {argument}", text)
    return varied


def values_of(argument: str, text: str) -> list[Any]:
    """Return the values that START:STOP:COUNT or A,B,C stands for. An error names the `argument`."""
    return (_range if ":" in text else _listed)(argument, text.replace("−", "-"))


def wave_numbers_of(text: str | None) -> list[Any] | str | None:
    """Return the values of --q. A text with units stays as it is, since only the problem knows what they mean."""
    if text is None or re.search(r"[^-−+\d.eE_:,\s]", text):
        return text
    return values_of(f"--q {text}", text)


def _range(argument: str, text: str) -> list[Any]:
    """Return the equally spaced values of START:STOP:COUNT, as integers if all are whole."""
    try:
        first, last, number = text.split(":")
        start, stop, count = float(first), float(last), int(number)
    except ValueError as error:
        raise InputError(f"{argument}: START and STOP must be numbers, and COUNT a whole one. {FORMS}") from error
    if not (math.isfinite(start + stop) and 1 <= count <= MOST_POINTS):
        raise InputError(f"{argument}: START and STOP must be finite, and COUNT from 1 to {MOST_POINTS}.")
    # Rounded, so that 0:1:11 gives 0.3 and not 0.30000000000000004, and the reverse range the same numbers.
    steps = max(count - 1, 1)
    values = [float(f"{(start * (steps - k) + stop * k) / steps:.14g}") for k in range(count)]
    whole = all(value.is_integer() and abs(value) < 2**53 for value in values)
    return [int(value) for value in values] if whole else values


def _listed(argument: str, text: str) -> list[Any]:
    """Return the items of A,B,C as TOML values, or else as text. Commas inside brackets do not separate."""
    items, depth = [""], 0
    for character in text:
        if character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    if not all(item.strip() for item in items):
        raise InputError(f"{argument}: a value is empty. {FORMS}")
    return [_value(item.strip()) for item in items]


def _value(text: str) -> Any:
    """Return one item's value. Numbers such as .5 and 5., which TOML refuses, are read too."""
    value = typed_value(text)
    return float(value) if isinstance(value, str) and re.fullmatch(r"[-+]?(\.\d+|\d+\.)", value) else value

"""A record keeps a little of its problem, to tell it from others and to label its pictures."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.problem.revisions import REVISION
from socbec_dolfinx.storage.keys import StoredKeys
from socbec_dolfinx.terms.registry import TERMS

SYMBOLS = {
    "k0": "k₀",
    "rabi": "Ω",
    "detuning": "δ",
    "quadratic_zeeman": "q",
    "rashba": "κ",
    "rotation": "w",
    "beta": "β",
    "spin_exchange": "c₁",
    "singlet": "c₂",
    "energy_density": "e",
    "polarization": "P",
    "atoms": "N",
    "density": "n",
    "potential": "V",
    "gravity": "g",
    "dipolar_length": "a_dd",
}
# A title names every term that is set, by its key if it has no symbol. It leaves out those that are seldom one number.
_TITLED = [key for key in dict.fromkeys([*SYMBOLS, *TERMS]) if key not in ("potential", "gravity", "spin_orbit")]
LONGEST_VALUE = 24  # characters; a longer formula is only said to vary


@dataclass(frozen=True)
class Source:
    """The source of a record is the problem that it was computed for: its name, fingerprint and main parameters."""

    name: str
    fingerprint: str
    parameters: dict[str, str] = field(default_factory=dict)  # the main ones, by key, as a title shows them
    k0: float = 0.0
    revision: int = 0  # the REVISION under which the record was computed

    @classmethod
    def of(cls, problem: Problem, fingerprint: str) -> "Source":
        """Return the source for a problem, with those of its main parameters that are set."""
        given = problem.experiment or problem.model
        parameters = {"species": problem.experiment.species or ""} if problem.experiment else {}
        for key in _TITLED:
            value = getattr(given, key, None)
            if value is None:
                continue
            text = _short(value)
            is_zero = re.match(r"0( |$)", text)
            if key == "polarization" or not is_zero:
                parameters[key] = f"{SYMBOLS.get(key, key)} = {text}"
        return cls(problem.name, fingerprint, parameters, float(problem.model.k0), REVISION)

    def title(self, without: Collection[str] = ()) -> str:
        """Return the title of a picture: the name and the parameters, except those whose keys are in `without`."""
        shown = ",  ".join(text for key, text in self.parameters.items() if text and key not in without)
        return f"{self.name}:  {shown}" if shown else self.name


SOURCE_KEYS = StoredKeys(Source, "name", "fingerprint", "parameters", "k0", "revision")


def _short(value: Any) -> str:
    """Return a parameter as a title shows it: a number, the range of a matrix, a short formula, or its kind."""
    if isinstance(value, tuple):
        low, high = np.min(value), np.max(value)
        return f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
    if isinstance(value, int | float):
        return f"{value:.6g}"
    text = value if isinstance(value, str) else getattr(value, "text", "")
    if 0 < len(text) <= LONGEST_VALUE:
        return text
    return "a formula" if getattr(value, "variables", None) else "a field"

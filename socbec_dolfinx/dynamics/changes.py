"""This module tells an evolution's pictures what changes during the run.

It reads the text of the problem, which the files of every format hold. It does not build that problem, which may have
had Python functions, or files that have since moved.
"""

import re
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

from socbec_dolfinx.dynamics.record import EvolutionRecord
from socbec_dolfinx.problem.files.building import to_problem
from socbec_dolfinx.problem.files.document import FROM_PYTHON
from socbec_dolfinx.problem.parsing.validation import flattened
from socbec_dolfinx.storage.source import LONGEST_VALUE, SYMBOLS

# These keys of [evolution] say how the gas is computed and recorded. Any other acts on the gas, and a title names it.
UNTITLED = {"duration", "samples", "snapshots", "accuracy", "observable_accuracy", "steps", "start", "walls", "probes"}
UNTITLED |= {"seed", "noise_cutoff", "runs"}
NAMES = SYMBOLS | {"trap_frequencies": "trap", "scattering_lengths": "a"}
TIME = re.compile(r"(?<![^\W\d])t\b")  # t as a name of its own, which may follow a number
ZERO = re.compile(r"-?0(\.0*)?( *[^\W\d]\S*)?")  # with or without a unit


def evolution_title(record: EvolutionRecord, *, curves: bool = False) -> str:
    """Return the title of an evolution's pictures: the problem's name, its parameters, and what is done to the gas.

    Of several runs, a picture of `curves` shows the mean, and any other the first.
    """
    document, source = tomllib.loads(record.details.problem_text), record.details.source
    section = "experiment" if "experiment" in document else "model"
    schedule, parameters = dict(document["evolution"]), dict(source.parameters)
    for key, after in schedule.pop(section, {}).items():
        before = document[section].get(key, 0)
        if not _are_alike(before, after):
            is_trap = key == ("trap_frequencies" if section == "experiment" else "potential")
            parameters[key] = "trap off" if is_trap and _is_zero(after) else _change(key, before, after, parameters)
    for key, value in schedule.items():
        if key not in UNTITLED and _entries(value):
            text = "" if key == "imprint" else _short(value)
            parameters[key] = f"{key} = {text}" if text else key
    if record.runs > 1:
        parameters["runs"] = f"{'mean' if curves else 'first'} of {record.runs} runs"
    return replace(source, parameters=parameters).title()


def k0_from_the_start(record: EvolutionRecord) -> float:
    """Return the k₀ that holds from t = 0 on."""
    document = tomllib.loads(record.details.problem_text)
    k0 = document["evolution"].get("model", {}).get("k0")
    if k0 is None:
        return record.details.source.k0
    # It may be a formula of the constants, which the smallest problem that has them evaluates.
    tables = {"model": {"k0": k0}, "constants": document.get("constants", {}), "domain": {"box": [[0, 1]]}}
    return float(to_problem(tables, "", Path()).model.k0)


def _change(key: str, before: Any, after: Any, parameters: dict[str, str]) -> str:
    """Return how a title shows a key that changes. The `parameters` have the main ones as they were before."""
    name = NAMES.get(key, key)
    old = parameters.get(key, "").partition(" = ")[2] or _short(before)
    if any(isinstance(entry, str) and TIME.search(entry) for entry in _entries(after)):
        return f"{name} = {old} → {name}(t)" if key in parameters else f"{name}(t)"
    new = _short(after)
    return f"{name} = {old} → {new}" if old and new else f"{name} changed"


def _entries(value: Any) -> list[Any]:
    """Return the numbers and texts in a value, which may be a table or nested lists."""
    return flattened(list(value.values()) if isinstance(value, dict) else value)


def _is_zero(value: Any) -> bool:
    return all(ZERO.fullmatch(str(entry).strip()) for entry in _entries(value))


def _are_alike(before: Any, after: Any) -> bool:
    """Return whether a key is only stated again. The text does not tell whether two Python functions are the same."""
    if FROM_PYTHON in _entries(after):
        return False
    return before == after or (_is_zero(before) and _is_zero(after))


def _short(value: Any) -> str:
    """Return a value as it was typed, with a unit that its entries share given once, or nothing if that is long."""
    texts = [f"{entry:.6g}" if isinstance(entry, float) else str(entry) for entry in _entries(value)]
    if FROM_PYTHON in texts or isinstance(value, dict):
        return ""
    text = texts[0]
    if len(set(texts)) > 1:
        numbers, _, units = zip(*(entry.partition(" ") for entry in texts), strict=True)
        text = (
            f"({', '.join(numbers)}) {units[0]}"
            if len(set(units)) == 1 and units[0].isalpha()
            else f"({', '.join(texts)})"
        )
    return text if len(text) <= LONGEST_VALUE else ""

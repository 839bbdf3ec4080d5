"""A document is a problem as nested tables. It is what a file holds, and what overrides and sweeps change."""

from collections.abc import Mapping
from dataclasses import fields
from numbers import Real
from typing import Any

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.experiment import Experiment
from socbec_dolfinx.problem.model import Model
from socbec_dolfinx.problem.parsing import quantities
from socbec_dolfinx.problem.parsing.validation import known_keys, shown
from socbec_dolfinx.problem.schedule import Schedule
from socbec_dolfinx.problem.settings import PARTS, Discretization, Initial, Solver, Stage

type Document = dict[str, Any]

RECORDS = {
    "model": Model,
    "experiment": Experiment,
    "discretization": Discretization,
    "initial": Initial,
    "solver": Solver,
    "stage": Stage,
    "evolution": Schedule,
}
KEYS = {name: [f.name for f in fields(record) if f.init] for name, record in RECORDS.items()} | {
    "domain": ["box", "disk", "mesh", "unit", "periodic", "uniform"]
}
SECTIONS = ("model", "experiment", "constants", "domain", "discretization", "initial", "solver", "stage", "evolution")
# Setting a key drops the keys of its table that contradict it.
CONFLICTS = {
    "accuracy": ["cells", "points"],
    "cells": ["accuracy", "points"],
    "points": ["accuracy", "cells", "degree", "cell"],
    "file": list(PARTS),
    **{part: ["file"] for part in PARTS},
    "box": ["disk", "mesh", "unit", "uniform"],
    "disk": ["box", "mesh", "unit", "uniform", "periodic"],
    "mesh": ["box", "disk", "uniform", "periodic"],
    "uniform": ["box", "disk", "mesh", "unit", "periodic"],
    "shift": ["adaptive_steps"],
    "adaptive_steps": ["shift"],
    "steps": ["observable_accuracy"],
    "observable_accuracy": ["steps"],
}
FROM_PYTHON = "<given from Python>"  # a written problem has this in place of a function, or a mesh with no file


def normalised(document: Mapping[str, Any]) -> Document:
    """Return the document with its sections and keys checked and in lower case."""
    for key in document:
        if (section := next((s for s in KEYS if key.lower() in KEYS[s]), None)) and key.lower() not in SECTIONS:
            raise InputError(f"{key}: this key belongs under the heading [{section}].")
    result = known_keys(document, SECTIONS, "")
    for name, table in result.items():
        if name == "stage":
            stages = table if isinstance(table, list) else [table]
            result[name] = [known_keys(stage, KEYS[name], f"stage.{k}") for k, stage in enumerate(stages, 1)]
        elif name != "constants":
            result[name] = known_keys(table, KEYS[name], name)
        elif not isinstance(table, Mapping):
            raise InputError(f"constants: it must be a table of names and numbers, not {shown(table)}.")
    return result


def set_value(document: Document, path: str, value: Any) -> None:
    """Set SECTION.KEY, stage.NUMBER.KEY or a key of an inner table in place, and drop the keys that contradict it."""
    head, *rest = (part.strip() for part in path.split("."))
    if not rest:
        raise InputError(f"{path}: name the section too, as in model.rabi.")
    (section,) = known_keys({head: None}, SECTIONS, "")
    table = document.setdefault(section, [] if section == "stage" else {})
    if section == "stage":
        if len(rest) != 2 or rest[0] not in map(str, range(1, len(table) + 1)):
            raise InputError(f"{path}: write stage.NUMBER.KEY, where the problem's {len(table)} stage(s) count from 1.")
        table = table[int(rest.pop(0)) - 1]
    if section == "constants":
        matches = [name for name in table if name == rest[0]] or [
            name for name in table if name.lower() == rest[0].lower()
        ]
        if len(matches) != 1 or len(rest) > 1:
            raise InputError(f"{path}: the problem has no such constant. It has: {', '.join(table) or 'none'}.")
        key = matches[0]
    else:
        (key,) = known_keys({rest[0]: None}, KEYS[section], section)
        for conflicting in CONFLICTS.get(key, []):
            table.pop(conflicting, None)
    if len(rest) > 1:
        if len(rest) > 2 or not isinstance(table.setdefault(key, {}), dict):
            raise InputError(f"{path}: {section}.{key} is not a table, so it can only be set as a whole.")
        table[key] = table = {name.lower(): entry for name, entry in table[key].items()}  # a copy, in lower case
        key = rest[1].lower()
    in_laboratory = "experiment" in document and section in ("experiment", "constants", "evolution")
    if in_laboratory and isinstance(value, Real) and key != "species" and (unit := _only_unit(table.get(key))):
        value = f"{value} {unit}"  # a bare number keeps the unit
    table[key] = value


def _only_unit(held: Any) -> str | None:
    """Return the unit of a quantity, or that of a table of quantities which all have the same, or else None."""
    entries = held.values() if isinstance(held, dict) else [held]
    units = {quantities.split(entry, "")[1] if quantities.is_quantity(entry) else None for entry in entries}
    return units.pop() if len(units) == 1 else None

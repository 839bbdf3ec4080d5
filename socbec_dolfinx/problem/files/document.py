"""A problem as nested tables, which is what a file holds and what overrides and sweeps change."""

import keyword
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields, replace
from functools import partial
from numbers import Real
from os.path import expanduser
from pathlib import Path
from typing import Any

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.domain import Box, Disk, Domain, Mesh, Uniform
from socbec_dolfinx.problem.evolution.schedule import Schedule
from socbec_dolfinx.problem.experiment import MODEL_LENGTH, Experiment
from socbec_dolfinx.problem.model import ForAll, Model
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.problem.settings import PARTS, Discretization, Initial, Solver, Stage
from socbec_dolfinx.reading import quantities
from socbec_dolfinx.reading.formula import COORDINATES, FUNCTIONS, NUMBERS, Evaluated, Formula
from socbec_dolfinx.reading.measured import Expanded, Measured
from socbec_dolfinx.reading.timed import T
from socbec_dolfinx.reading.validation import file_path, known_keys, leaves, number, shown, within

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
RIVALS = {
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
}
PURE_NUMBERS = {"atoms", "polarization", "components", "dimension"}  # of an experiment
AS_TYPED = ("periodic", "uniform", "species")  # keys that hold no formula
FROM_PYTHON = "<given from Python>"


def normalised(document: Mapping[str, Any]) -> Document:
    """With its sections and keys checked and in lower case."""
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
    """Set SECTION.KEY, stage.NUMBER.KEY or a key of an inner table. A key that it replaces is dropped."""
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
        for rival in RIVALS.get(key, []):
            table.pop(rival, None)
    if len(rest) > 1:
        if len(rest) > 2 or not isinstance(table.setdefault(key, {}), dict):
            raise InputError(f"{path}: {section}.{key} is not a table, so it can only be set as a whole.")
        table[key] = table = {name.lower(): entry for name, entry in table[key].items()}  # a copy, in lower case
        key = rest[1].lower()
    in_laboratory = "experiment" in document and section in ("experiment", "constants", "evolution")
    if in_laboratory and isinstance(value, Real) and key != "species" and quantities.is_quantity(table.get(key)):
        value = f"{value} {quantities.split(table[key], '')[1]}"  # a bare number keeps the unit
    table[key] = value


def _constants(table: Mapping[str, Any], *, with_units: bool) -> dict[str, Any]:
    """Each may use those above it. A quantity stays text."""
    constants: dict[str, Any] = {}
    for name, value in table.items():
        # Formulas read X as x, so a constant X would change "X^2 + Y^2" unnoticed.
        reserved = name in (*COORDINATES, *NUMBERS, *FUNCTIONS) or name.lower() in ("x", "y", "z", "pi")
        reserved = reserved or keyword.iskeyword(name)
        if reserved or not name.isidentifier() or unicodedata.normalize("NFKC", name) != name or "π" in name:
            raise InputError(
                f"constants.{name}: this cannot name a constant, since formulas read it otherwise. Rename it."
            )
        constants[name] = within(f"constants.{name}", _constant, value, constants, with_units)
    return constants


def _numbers(constants: dict[str, Any]) -> dict[str, float]:
    return {name: value for name, value in constants.items() if not isinstance(value, str)}


def _constant(value: Any, known: dict[str, Any], with_units: bool) -> float | str:
    if isinstance(value, str) and with_units and Measured(text := Expanded.of(value, known)).has_units:
        return text
    return number(Formula(value, _numbers(known)) if isinstance(value, str) else value)


def _record(section: str, table: Mapping[str, Any], place: str = "") -> Any:
    for field in fields(RECORDS[section]):
        if field.init and field.default is MISSING and field.default_factory is MISSING and field.name not in table:
            raise InputError(f"{place or section}: the key {field.name} is missing.")
    try:
        return RECORDS[section](**table)
    except InputError as error:
        raise InputError(str(error).replace(section, place or section, 1)) from None


def to_problem(document: Document, name: str, folder: Path) -> Problem:
    """`folder` is where relative paths start."""
    constants = _constants(document.get("constants", {}), with_units="experiment" in document)

    def formula(value: Any) -> Any:
        if isinstance(value, str) and value == FROM_PYTHON:
            raise InputError("it was given from Python, so no file can hold it. Use the Problem that was solved.")
        return Formula(value, _numbers(constants)) if isinstance(value, str) else value

    def expanded(value: Any) -> Any:
        return Expanded.of(value, constants) if isinstance(value, str) else value

    def path(value: Any) -> Any:
        if isinstance(value, Mesh):
            return value
        file_path(formula(value) if value == FROM_PYTHON else value)
        return folder / expanduser(value)  # noqa: PTH111 (Path's own raises for an unknown user)

    def converted(section: str, convert: Callable[[Any], Any]) -> dict[str, Any]:
        return {
            key: within(f"{section}.{key}", *((path, value) if key in ("mesh", "file") else (leaves, value, convert)))
            if key not in AS_TYPED
            else value
            for key, value in document.get(section, {}).items()
        }

    if ("model" in document) == ("experiment" in document):
        raise InputError("model: a problem needs either a [model] or an [experiment] table, and not both.")
    if "model" in document:
        model = _record("model", converted("model", formula))
        domain: Domain | None = _domain(converted("domain", formula))
    else:
        given = document["experiment"]
        table = converted("experiment", expanded)
        table |= {key: within(f"experiment.{key}", formula, given[key]) for key in given.keys() & PURE_NUMBERS}
        model = _record("experiment", table)
        if "mesh" in document.get("domain", {}):
            domain = _measured_mesh(converted("domain", expanded), model)
        else:
            lengths = converted("domain", lambda value: Evaluated(model.model_length(expanded(value)), value))
            domain = _domain(lengths) if lengths else None
    return Problem(
        model,
        domain,
        _record("discretization", document.get("discretization", {})),
        initial=_record("initial", converted("initial", formula)) if document.get("initial") else None,
        solver=_record("solver", document.get("solver", {})),
        stages=[_record("stage", table, f"stage.{k}") for k, table in enumerate(document.get("stage", []), 1)],
        constants=constants,
        evolution=_schedule(document["evolution"], constants, "experiment" in document)
        if "evolution" in document
        else None,
        name=name,
    )


def _schedule(table: dict[str, Any], constants: dict[str, Any], with_units: bool) -> Schedule:
    if T in constants:
        raise InputError("constants.t: in a problem with an [evolution], t is the time. Rename the constant.")

    def converted(key: str, value: Any) -> Any:
        if not isinstance(value, str) or key in ("start", "walls"):
            return value
        if with_units and key in ("duration", "imprint", "experiment"):
            return Expanded.of(value, constants)
        return Formula(value, _numbers(constants), [T] if key in ("model", "experiment") else [])

    def entry(place: str, key: str, value: Any) -> Any:
        if isinstance(value, dict) and place == f"evolution.{key}":
            return {name: entry(f"{place}.{name}", key, part) for name, part in value.items()}
        return within(place, leaves, value, partial(converted, key))

    if with_units and "model" in table:
        raise InputError("evolution.model: this problem has an [experiment], so write [evolution.experiment].")
    return _record("evolution", {key: entry(f"evolution.{key}", key, value) for key, value in table.items()})


def _measured_mesh(table: dict[str, Any], experiment: Experiment) -> Domain:
    """In the model's units. A Mesh that knows no unit, as one from Python or from a stored result, has them already."""
    unit = table.pop("unit", None)
    given = table["mesh"]
    if unit is None and not isinstance(given, Mesh):
        raise InputError('domain.mesh: a mesh file has no units. Give its length with unit = "um", say.')
    mesh = _domain(table)
    if unit is None or not isinstance(mesh, Mesh):
        return mesh
    length = within("domain.unit", experiment.model_length, unit if quantities.is_quantity(unit) else f"1 {unit}")
    factor = length / (mesh.unit or (length if isinstance(given, Mesh) else 1))
    return replace(mesh, points=mesh.points * factor, unit=Evaluated(length, getattr(unit, "text", unit)))


def _domain(table: dict[str, Any]) -> Domain:
    if "unit" in table:
        raise InputError("domain.unit: it is the length of a mesh file in an [experiment]. Remove it.")
    if (periodic := table.pop("periodic", ())) and "box" not in table:
        raise InputError("domain.periodic: it names axes of a box. Give domain.box.")
    if len(table) != 1:
        raise InputError(
            "domain: [domain] needs exactly one of box, disk, mesh and uniform, as in box = [[-1, 1], [-1, 1]]."
        )
    ((kind, value),) = table.items()
    if kind == "mesh":
        return value if isinstance(value, Mesh) else Mesh.read(value)
    return Box(value, periodic) if kind == "box" else Disk(value) if kind == "disk" else Uniform(value)


def to_document(problem: Problem) -> Document:
    """Without defaults, and with formulas as they were typed. Python functions and meshes stay objects."""
    constants: dict[str, Any] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, Expanded):
            return value.text
        if not isinstance(value, Formula | Evaluated):
            return str(value) if isinstance(value, Path) else value
        for name, constant in value.constants.items():
            constants[name] = constants.get(name, plain(constant))
        return value.text

    def table(record: Any) -> dict[str, Any]:
        given = {f.name: (getattr(record, f.name), f.default) for f in fields(record) if f.init}
        entries = {key: (leaves(value, plain), leaves(default, plain)) for key, (value, default) in given.items()}
        return {key: value for key, (value, default) in entries.items() if value not in (default, {})}

    for name, constant in problem.constants.items():
        constants[name] = plain(constant)
    document: Document = {}
    if experiment := problem.experiment:
        # Both couplings stay, even at their defaults: a sweep takes its unit from them.
        document["experiment"] = table(experiment) | {
            "rabi": plain(experiment.rabi),
            "detuning": plain(experiment.detuning),
        }
        if problem.initial and experiment.units.dimension != experiment.trap_dimension:
            document["experiment"]["dimension"] = experiment.units.dimension
    else:
        document["model"] = _shortened(table(problem.model), problem.model)

    def length(value: float) -> Any:
        if experiment and not (isinstance(value, Evaluated) and not value.constants):
            return f"{float(value)!r} {MODEL_LENGTH}"
        return plain(value) if experiment or getattr(value, "constants", None) else float(value)

    domain = problem.domain
    if isinstance(domain, Mesh):
        document["domain"] = {"mesh": domain} | ({"unit": plain(domain.unit)} if experiment and domain.unit else {})
    elif isinstance(domain, Uniform):
        document["domain"] = {} if experiment else {"uniform": domain.dimension}
    elif isinstance(domain, Disk):
        document["domain"] = {"disk": length(domain.radius)}
    elif not (experiment and domain is experiment.box):
        document["domain"] = {"box": leaves(domain.bounds, length)} | (
            {"periodic": list(domain.periodic)} if domain.periodic else {}
        )
    for section in ("discretization", "initial", "solver", "evolution"):
        document[section] = (record := getattr(problem, section)) and table(record)
    document |= {"stage": list(map(table, problem.stages)), "constants": constants}
    return {name: document[name] for name in SECTIONS if document.get(name) or (name == "model" and not experiment)}


def _shortened(table: dict[str, Any], model: Model) -> dict[str, Any]:
    """A potential that all components share is written once. Two components keep β whole, for their fingerprints."""
    if "potential" in table and all(entry == table["potential"][0] for entry in table["potential"]):
        table["potential"] = table["potential"][0]
    if model.components != 2 and isinstance(model.beta, ForAll):
        table["beta"] = table["beta"][0][0]
    return {key: value for key, value in table.items() if key not in ("beta", "potential") or value != 0}


def with_values(problem: Problem, values: Mapping[str, Any]) -> Problem:
    """The problem with other values for keys such as "model.rabi"."""
    document = to_document(problem)
    if isinstance(problem.model.beta, ForAll) and isinstance(document.get("model", {}).get("beta"), list):
        document["model"]["beta"] = document["model"]["beta"][0][0]  # so that the components can change
    for path, value in values.items():
        set_value(document, path, value)
    return to_problem(document, problem.name, Path())


def value_at(problem: Problem, path: str, value: Any) -> Any:
    """What a key holds once it is set to the value: a bare number has taken the file's unit."""
    set_value(document := to_document(problem), path, value)
    for part in path.split("."):
        table = {key.lower(): entry for key, entry in document.items()} if isinstance(document, dict) else {}
        document = table.get(part.strip().lower(), value)
    return document

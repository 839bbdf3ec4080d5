"""This module builds a problem from the tables of a file, with their constants and units worked in."""

import keyword
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields, replace
from functools import partial
from os.path import expanduser
from pathlib import Path
from typing import Any

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.domain import Box, Disk, Domain, Mesh, Uniform
from socbec_dolfinx.problem.experiment import Experiment
from socbec_dolfinx.problem.files.document import FROM_PYTHON, RECORDS, Document
from socbec_dolfinx.problem.parsing import quantities
from socbec_dolfinx.problem.parsing.formula import (
    COORDINATES,
    FUNCTIONS,
    MISPLACED_TIME,
    NUMBERS,
    TIME_NAME,
    Evaluated,
    Formula,
)
from socbec_dolfinx.problem.parsing.measured import Expanded, Measured
from socbec_dolfinx.problem.parsing.validation import file_path, leaves, number, shown, within
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.problem.schedule import Schedule
from socbec_dolfinx.terms.registry import TERMS

# These keys of an experiment have no unit.
PURE_NUMBERS = {"atoms", "polarization", "components", "dimension", "dipole_axis"}
AS_TYPED = ("periodic", "uniform", "species", "lee_huang_yang")  # keys that hold no formula


def _constants(table: Mapping[str, Any], *, with_units: bool) -> dict[str, Any]:
    """Return the values of the constants, each of which may use those above it. A quantity with a unit stays text."""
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
    """Return the constants that have no unit."""
    return {name: value for name, value in constants.items() if not isinstance(value, str)}


def _constant(value: Any, known: dict[str, Any], with_units: bool) -> float | str:
    if isinstance(value, str) and with_units and Measured(text := Expanded.of(value, known)).has_units:
        return text
    return number(Formula(value, _numbers(known)) if isinstance(value, str) else value)


def _formula(
    text: str, constants: dict[str, Any], key: str = "", *, evolving: bool, may_hold_time: bool = False
) -> Formula:
    """Read the formula of a key, with the variables that its term allows.

    In a problem that is `evolving`, t is the time, even where it has no place and a constant is called T.
    """
    variables = list(TERMS[key].variables) if key in TERMS else []
    formula = Formula(text, _numbers(constants), [*variables, TIME_NAME] if evolving else variables)
    if formula.holds_time and not may_hold_time:
        raise InputError(f"cannot read {shown(text)}: {MISPLACED_TIME}.")
    return formula


def _record(section: str, table: Mapping[str, Any], place: str = "") -> Any:
    """Return the record of a section. An error names the `place`, if one is given, and otherwise the section."""
    for field in fields(RECORDS[section]):
        if field.init and field.default is MISSING and field.default_factory is MISSING and field.name not in table:
            raise InputError(f"{place or section}: the key {field.name} is missing.")
    try:
        return RECORDS[section](**table)
    except InputError as error:
        raise InputError(str(error).replace(section, place or section, 1)) from None


def to_problem(document: Document, name: str, folder: Path) -> Problem:
    """Return the problem that a normalised document states. Relative paths start from the `folder`."""
    constants = _constants(document.get("constants", {}), with_units="experiment" in document)
    time = [TIME_NAME] if "evolution" in document else []  # then t is never another spelling of a constant T
    if time and TIME_NAME in constants:
        raise InputError("constants.t: in a problem with an [evolution], t is the time. Rename the constant.")

    def formula(value: Any, key: str = "") -> Any:
        if isinstance(value, str) and value == FROM_PYTHON:
            raise InputError("it was given from Python, so no file can hold it. Use the Problem that was solved.")
        return _formula(value, constants, key, evolving=bool(time)) if isinstance(value, str) else value

    def expanded(value: Any) -> Any:
        return Expanded.of(value, constants, time) if isinstance(value, str) else value

    def path(value: Any) -> Any:
        if isinstance(value, Mesh):
            return value
        file_path(formula(value) if value == FROM_PYTHON else value)
        return folder / expanduser(value)  # noqa: PTH111 (Path's own raises for an unknown user)

    def converted(section: str, convert: Callable[[Any], Any]) -> dict[str, Any]:
        table = dict(document.get(section, {}))
        for key, value in table.items():
            if key in ("mesh", "file"):
                table[key] = within(f"{section}.{key}", path, value)
            elif key not in AS_TYPED:
                table[key] = within(f"{section}.{key}", leaves, value, convert)
        return table

    if ("model" in document) == ("experiment" in document):
        raise InputError("model: a problem needs either a [model] or an [experiment] table, and not both.")
    if "model" in document:
        given = document["model"]
        table = {key: within(f"model.{key}", leaves, given[key], partial(formula, key=key)) for key in given}
        model = _record("model", table)
        domain: Domain | None = _domain(converted("domain", formula))
    else:
        given = document["experiment"]
        table = converted("experiment", expanded)
        table |= {key: within(f"experiment.{key}", leaves, given[key], formula) for key in given.keys() & PURE_NUMBERS}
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
        evolution=_schedule(document, constants) if "evolution" in document else None,
        name=name,
    )


def _schedule(document: Document, constants: dict[str, Any]) -> Schedule:
    """Return the schedule of the table [evolution], with the constants worked into its formulas."""
    table, with_units = document["evolution"], "experiment" in document

    def converted(key: str, inner_key: str, value: Any) -> Any:
        if not isinstance(value, str) or key in ("start", "walls", "probes"):
            return value
        if with_units and key in ("duration", "boost", "noise_cutoff", "loss", "three_body_loss"):
            return Expanded.of(value, constants)
        if with_units and key in ("imprint", "experiment"):
            return Expanded.of(value, constants, [TIME_NAME])
        is_change = key in ("model", "experiment")
        return _formula(value, constants, inner_key, evolving=is_change or key == "imprint", may_hold_time=is_change)

    def entry(key: str, value: Any, inner_key: str = "") -> Any:
        if isinstance(value, dict) and not inner_key:
            return {name: entry(key, part, name) for name, part in value.items()}
        place = f"evolution.{key}.{inner_key}".rstrip(".")
        return within(place, leaves, value, partial(converted, key, inner_key.strip().lower()))

    if with_units and "model" in table:
        raise InputError("evolution.model: this problem has an [experiment], so write [evolution.experiment].")
    return _record("evolution", {key: entry(key, value) for key, value in table.items()})


def _measured_mesh(table: dict[str, Any], experiment: Experiment) -> Domain:
    """Return an experiment's mesh in the model's units.

    A Mesh that knows no unit, such as one from Python or from a stored result, is in those already.
    """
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
    """Return the domain that the table [domain] states. The key `periodic` is removed from the table."""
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
    if kind == "box":
        return Box(value, periodic)
    return Disk(value) if kind == "disk" else Uniform(value)

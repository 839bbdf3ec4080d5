"""This module turns a problem back into its tables, and makes changed copies through them."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from socbec_dolfinx.problem.domain import Disk, Mesh, Uniform
from socbec_dolfinx.problem.experiment import MODEL_LENGTH
from socbec_dolfinx.problem.files.building import to_problem
from socbec_dolfinx.problem.files.document import SECTIONS, Document, set_value
from socbec_dolfinx.problem.model import ForAll, Model
from socbec_dolfinx.problem.parsing.formula import Evaluated, Formula
from socbec_dolfinx.problem.parsing.measured import Expanded
from socbec_dolfinx.problem.parsing.validation import leaves
from socbec_dolfinx.problem.problem import Problem


def to_document(problem: Problem) -> Document:
    """Return the problem's tables, without defaults and with formulas as they were typed.

    Python functions and meshes stay objects. Fingerprints depend on the result, down to the order of its keys.
    """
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
    elif not problem.has_chosen_box:
        document["domain"] = {"box": leaves(domain.bounds, length)} | (
            {"periodic": list(domain.periodic)} if domain.periodic else {}
        )
    for section in ("discretization", "initial", "solver", "evolution"):
        document[section] = (record := getattr(problem, section)) and table(record)
    if (schedule := problem.evolution) and schedule.observable_accuracy and schedule.state_accuracy:
        document["evolution"]["accuracy"] = schedule.state_accuracy  # even at its default, which would not be demanded
    document |= {"stage": list(map(table, problem.stages)), "constants": constants}
    return {name: document[name] for name in SECTIONS if document.get(name) or (name == "model" and not experiment)}


def _shortened(table: dict[str, Any], model: Model) -> dict[str, Any]:
    """Return the model's table with a shared potential or β written once, and left out if that is zero.

    Two components keep β as a matrix, since their stored fingerprints depend on it.
    """
    if "potential" in table and all(entry == table["potential"][0] for entry in table["potential"]):
        table["potential"] = table["potential"][0]
    if model.components != 2 and isinstance(model.beta, ForAll):
        table["beta"] = table["beta"][0][0]
    return {key: value for key, value in table.items() if key not in ("beta", "potential") or value != 0}


def with_values(problem: Problem, values: Mapping[str, Any]) -> Problem:
    """Return a copy of the problem with other values for keys such as "model.rabi"."""
    document = to_document(problem)
    if isinstance(problem.model.beta, ForAll) and isinstance(document.get("model", {}).get("beta"), list):
        document["model"]["beta"] = document["model"]["beta"][0][0]  # so that the components can change
    for path, value in values.items():
        set_value(document, path, value)
    return to_problem(document, problem.name, Path())


def value_at(problem: Problem, path: str, value: Any) -> Any:
    """Return what a key would hold if it were set to the value. A bare number then has the unit that the key had."""
    set_value(document := to_document(problem), path, value)
    for part in path.split("."):
        table = {key.lower(): entry for key, entry in document.items()} if isinstance(document, dict) else {}
        document = table.get(part.strip().lower(), value)
    return document

"""A fingerprint is a digest that tells problems apart. Stored folders hold these, so they must never change."""

import hashlib
import json
from typing import Any

import numpy as np

from socbec_dolfinx.bases.scales import sample_domain
from socbec_dolfinx.problem.domain import Mesh
from socbec_dolfinx.problem.files.tabulating import with_values
from socbec_dolfinx.problem.files.writer import problem_text
from socbec_dolfinx.problem.parsing.coefficient import evaluate
from socbec_dolfinx.problem.parsing.validation import flattened
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.terms.registry import TERMS

FIRST_KEYS = ("rabi", "detuning", "quadratic_zeeman", "potential")  # the order in which releases have sampled them


def _sampled(values: list[Any], problem: Problem) -> bytes:
    """Return the bytes of the Python functions among the values, sampled over the domain in single precision."""
    functions = list(filter(callable, values))
    points = sample_domain(problem.domain)[0] if functions else np.zeros((1, 0))
    return b"".join(
        evaluate(f, points, "a Python function", real=False).astype(np.complex64).tobytes() for f in functions
    )


def fingerprint(problem: Problem) -> str:
    """Return the digest of the problem's text, and of what that does not show: its Python functions and its mesh."""
    digest = hashlib.sha256(problem_text(problem).encode())
    model = problem.model
    starts = problem.initial.parts.values() if problem.initial else ()
    keys = dict.fromkeys([*FIRST_KEYS, *TERMS])
    digest.update(_sampled([*(entry for key in keys for entry in flattened(getattr(model, key))), *starts], problem))
    if isinstance(problem.domain, Mesh):
        digest.update(problem.domain.points.tobytes() + problem.domain.cells.tobytes())
    return digest.hexdigest()


def evolution_fingerprint(problem: Problem) -> str:
    """Return the digest of a problem's evolution.

    It differs from that of the ground state, so that neither replaces the other's files unasked.
    """
    assert problem.evolution
    digest = hashlib.sha256(f"evolution of {fingerprint(problem)}".encode())
    schedule = problem.evolution
    digest.update(_sampled(flattened([schedule.imprint, schedule.model, schedule.loss]), problem))
    return digest.hexdigest()


def sweep_fingerprint(
    base: Problem, values: dict[str, list[Any]], modes: int, verify: bool, bands: list[Any] | None = None
) -> str:
    """Return the digest of a sweep: of its base problem, its values by key, and what it computes at each point."""

    def described(key: str, value: Any) -> Any:
        try:
            return json.dumps(value)
        except TypeError:  # a function, a path or a mesh
            return fingerprint(with_values(base, {key: value}))

    varied = {key: [described(key, value) for value in listed] for key, listed in values.items()}
    parts = [fingerprint(base), varied, int(modes), bool(verify), *(bands or [])]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()

"""Formulas that hold the time t: as sums of products a(t) g(x), and the moments at which they jump or bend."""

import operator
from collections.abc import Callable, Iterator
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from socbec_dolfinx.reading.formula import Formula

type Products = list[tuple[Formula, Formula]]  # a factor with no coordinates, and a shape

T, ONE = "t", Formula("1")
MOST_PRODUCTS = 16  # from multiplying out
BISECTIONS = 60
_NOWHERE = np.zeros((1, 0))


def at_time(formula: Formula, t: float | np.ndarray) -> Any:
    """Of a formula with no coordinates."""
    return formula.values(_NOWHERE, t=np.asarray(t, float)[()])


def times(first: Formula, second: Formula) -> Formula:
    return second if first is ONE else first if second is ONE else Formula.joined("Mult", operator.mul, [first, second])


def _multiplied(first: Products, second: Products) -> Products:
    return [(times(a, b), times(g, h)) for a, g in first for b, h in second]


def _split(label: str, operation: Any, parts: list[tuple[Formula, Products]]) -> tuple[Formula, Products]:
    wholes = [whole for whole, _ in parts]
    sums = [found for _, found in parts]
    whole = Formula.joined(label, operation, wholes)
    if not whole.coordinates:
        return whole, [(whole, ONE)]
    worthwhile = whole.variables or not all(part.coordinates for part in wholes)
    power = at_time(wholes[1], 0) if label == "Pow" and not (wholes[1].coordinates or wholes[1].variables) else 0
    found = [(ONE, whole)]
    if label in ("Add", "UAdd", "Sub", "USub"):
        negated = _multiplied([(Formula("-1"), ONE)], sums[-1])
        found = [pair for some in sums[:-1] for pair in some] + (sums[-1] if "Add" in label else negated)
    elif label == "Mult" and worthwhile and min(map(len, sums)) ** 2 <= MOST_PRODUCTS:
        found = _multiplied(*sums)
    elif label == "Div" and worthwhile and len(sums[1]) == 1:
        a, g = (part if part is ONE else Formula.joined(label, operation, [ONE, part]) for part in sums[1][0])
        found = _multiplied(sums[0], [(a, g)])
    elif power in (2, 3, 4) and whole.variables and len(sums[0]) ** abs(power) <= MOST_PRODUCTS:
        found = reduce(_multiplied, [sums[0]] * int(abs(power)))
    elif label == "where" and not wholes[0].coordinates:
        zero = Formula("0")
        found = [(Formula.joined(label, operation, [wholes[0], a, zero]), g) for a, g in sums[1]]
        found += [(Formula.joined(label, operation, [wholes[0], zero, a]), g) for a, g in sums[2]]
    return whole, found if len(found) <= 4 * MOST_PRODUCTS else [(ONE, whole)]


def products(formula: Formula) -> Products:
    """Their sum is the formula. A shape holds t only where that does not factor out."""
    return formula.fold(_split)[1]


def _nodes(formula: Formula) -> list[tuple[str, Formula, list[Formula]]]:
    found = []

    def visit(label: str, operation: Any, parts: list[Formula]) -> Formula:
        found.append((label, whole := Formula.joined(label, operation, parts), parts))
        return whole

    formula.fold(visit)
    return found


def may_jump(field: Any) -> bool:
    """In space. Of a function there is no telling."""
    if not isinstance(field, Formula):
        return callable(field)
    return any(whole.coordinates and label in ("Compare", "sign", "floor", "ceil") for label, whole, _ in _nodes(field))


def signals(formula: Formula) -> list[Formula]:
    """Its largest parts that depend on t alone."""
    parts = [part for _, whole, parts in _nodes(formula) if whole.coordinates for part in parts]
    return [part for part in [*parts, formula] if part.variables and not part.coordinates]


def _branches(formula: Formula) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
    """Functions of t that are constant for as long as one operation stays smooth."""

    def order(first: Formula, second: Formula, t: np.ndarray) -> np.ndarray:
        return np.real(at_time(first, t) - at_time(second, t)) > 0

    for label, whole, parts in _nodes(formula):
        if whole.variables and not whole.coordinates:
            if label in ("Compare", "min", "max", "minimum", "maximum"):
                yield from (partial(order, *pair) for pair in pairwise(parts))
            elif label in ("abs", "sign", "Div") and parts[-1].variables:
                yield partial(order, parts[-1], Formula("0"))
            elif label in ("floor", "ceil"):
                yield partial(at_time, whole)


def switches(formula: Formula, scan: np.ndarray) -> list[float]:
    """The moments at which it jumps, bends or has a pole, if each operation has at most one between two of the scan."""
    found = []
    for branch in _branches(formula):
        values = np.nan_to_num(branch(scan))
        changes = np.flatnonzero(values[1:] != values[:-1])
        low, high = scan[changes], scan[changes + 1]
        for _ in range(BISECTIONS if len(changes) else 0):
            before = branch(middle := (low + high) / 2) == values[changes]
            low, high = np.where(before, middle, low), np.where(before, high, middle)
        found += high.tolist()
    return found

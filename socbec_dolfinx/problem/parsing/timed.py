"""This module splits formulas of the time t into products a(t) g(x), and finds where they jump or have a kink."""

import operator
from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from socbec_dolfinx.problem.parsing.formula import DENSITIES, Formula

type Products = list[tuple[Formula, Formula]]  # a factor with no coordinates, and a shape

ONE = Formula("1")
# This limits how far products and powers of sums are multiplied out, since each product is a field to keep. What is
# not multiplied out must be sampled anew at each time.
MOST_PRODUCTS = 16
BISECTIONS = 60  # more halvings than a double has bits, so that a switch is found to rounding
ISOLATED = 1e-3  # a zero is isolated if the operand there is below this share of its size on both sides
# The zeros and extrema of these operations are their own. A product, a power or a tanh has those of its operands.
WITH_LANDMARKS = ("Add", "Sub", "sin", "cos", "tan", "log", "ln", "log10")
FLAT = 1e-13  # of a formula's size: an extremum that stands out from its neighbours by less is rounding noise
_NOWHERE = np.zeros((1, 0))


def at_time(formula: Formula, t: float | np.ndarray) -> Any:
    """Return the value of a formula without coordinates at one time, or at an array of times."""
    return formula.values(_NOWHERE, t=np.asarray(t, float)[()])


def times(first: Formula, second: Formula) -> Formula:
    """Return the product of two formulas."""
    if first is ONE:
        return second
    return first if second is ONE else Formula.joined("Mult", operator.mul, [first, second])


def with_values(formula: Formula, values: Mapping[str, Any]) -> Formula:
    """Return the formula with numbers in place of some of its coordinates and variables."""

    def visit(label: str, operation: Any, parts: list[Formula]) -> Formula:
        if isinstance(operation, str) and operation in values:
            return Formula.joined("Constant", np.float64(values[operation]), [])
        return Formula.joined(label, operation, parts)

    return formula.fold(visit)


def _multiplied(first: Products, second: Products) -> Products:
    """Return the product of two sums, multiplied out."""
    return [(times(a, b), times(g, h)) for a, g in first for b, h in second]


def _split(label: str, operation: Any, parts: list[tuple[Formula, Products]]) -> tuple[Formula, Products]:
    """Return one operation of a fold both as a whole formula and as a sum of products, given its operands as both."""
    wholes = [whole for whole, _ in parts]
    sums = [found for _, found in parts]
    whole = Formula.joined(label, operation, wholes)
    if not whole.varies_in_space:
        return whole, [(whole, ONE)]
    worthwhile = whole.holds_time or not all(part.varies_in_space for part in wholes)
    power = at_time(wholes[1], 0) if label == "Pow" and not (wholes[1].varies_in_space or wholes[1].holds_time) else 0
    found = [(ONE, whole)]
    if label in ("Add", "UAdd", "Sub", "USub"):
        negated = _multiplied([(Formula("-1"), ONE)], sums[-1])
        found = [pair for some in sums[:-1] for pair in some] + (sums[-1] if "Add" in label else negated)
    elif label == "Mult" and worthwhile and min(map(len, sums)) ** 2 <= MOST_PRODUCTS:
        found = _multiplied(*sums)
    elif label == "Div" and worthwhile and len(sums[1]) == 1:
        a, g = (part if part is ONE else Formula.joined(label, operation, [ONE, part]) for part in sums[1][0])
        found = _multiplied(sums[0], [(a, g)])
    elif power in (2, 3, 4) and whole.holds_time and len(sums[0]) ** abs(power) <= MOST_PRODUCTS:
        found = reduce(_multiplied, [sums[0]] * int(abs(power)))
    elif label == "where" and not wholes[0].varies_in_space:
        zero = Formula("0")

        def on_branch(branch: int, part: Formula) -> Formula:
            return Formula.joined(label, operation, [wholes[0], *((part, zero) if branch == 1 else (zero, part))])

        # A shape that holds t keeps the condition too, since it need not be finite where that discards it.
        found = [(on_branch(k, a), on_branch(k, g) if g.holds_time else g) for k in (1, 2) for a, g in sums[k]]
    return whole, found if len(found) <= 4 * MOST_PRODUCTS else [(ONE, whole)]


def products(formula: Formula) -> Products:
    """Return pairs of a factor a(t) and a shape g(x), whose products add up to the formula.

    A shape depends on t only where that does not factor out.
    """
    return formula.fold(_split)[1]


def _nodes(formula: Formula) -> list[tuple[str, Formula, list[Formula]]]:
    """Return the label, the subformula and the operands of each node of a formula."""
    found = []

    def visit(label: str, operation: Any, parts: list[Formula]) -> Formula:
        found.append((label, whole := Formula.joined(label, operation, parts), parts))
        return whole

    formula.fold(visit)
    return found


def may_jump(field: Any) -> bool:
    """Return whether a coefficient may be discontinuous in space. A Python function always may."""
    if not isinstance(field, Formula):
        return callable(field)
    return any(
        whole.varies_in_space and label in ("Compare", "sign", "floor", "ceil") for label, whole, _ in _nodes(field)
    )


def signals(formula: Formula) -> list[Formula]:
    """Return the largest parts of a formula that depend on t alone."""
    parts = [part for _, whole, parts in _nodes(formula) if whole.varies_in_space for part in parts]
    return [part for part in [*parts, formula] if part.holds_time and not part.varies_in_space]


def fields(formula: Formula) -> list[Formula]:
    """Return the largest parts of a formula that hold coordinates and no density."""
    parts = [part for _, whole, parts in _nodes(formula) if whole.variables & set(DENSITIES) for part in parts]
    return [part for part in [*parts, formula] if part.coordinates and not part.variables & set(DENSITIES)]


def _above(first: Formula, second: Formula, t: np.ndarray) -> np.ndarray:
    """Return at which of the times the first formula exceeds the second."""
    with np.errstate(invalid="ignore"):
        return np.real(at_time(first, t) - at_time(second, t)) > 0


def _branches(formula: Formula) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
    """Yield functions of t, each of which is constant for as long as one operation of the formula stays smooth."""

    for label, whole, parts in _nodes(formula):
        if whole.holds_time and not whole.varies_in_space:
            if label in ("Compare", "min", "max", "minimum", "maximum"):
                yield from (partial(_above, *pair) for pair in pairwise(parts))
            elif label in ("abs", "sign", "Div") and parts[-1].holds_time:
                yield partial(_above, parts[-1], Formula("0"))
            elif label in ("floor", "ceil"):
                yield partial(at_time, whole)


def may_switch(formula: Formula) -> bool:
    """Return whether a formula has an operation that can make it jump, bend or diverge at some time."""
    return any(True for _ in _branches(formula))


def _changes(branch: Callable[[np.ndarray], np.ndarray], scan: np.ndarray) -> np.ndarray:
    """Return the times at which a piecewise constant function changes, by bisection between those of the scan."""
    values = np.nan_to_num(branch(scan))
    changes = np.flatnonzero(values[1:] != values[:-1])
    low, high = scan[changes], scan[changes + 1]
    for _ in range(BISECTIONS if len(changes) else 0):
        before = branch(middle := (low + high) / 2) == values[changes]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return high


def switches(formula: Formula, scan: np.ndarray) -> list[float]:
    """Return the times at which a formula jumps, has a kink or has a pole.

    All are found if each operation has at most one between two neighbours among the times of the `scan` and the
    switches of its operands.
    """
    found: list[float] = []
    for branch in _branches(formula):
        changes = _changes(branch, scan)
        found += changes.tolist()
        both_sides = np.column_stack([np.nextafter(changes, 0), changes]).ravel()
        scan = np.insert(scan, np.searchsorted(scan, both_sides), both_sides)
    return found


def _extrema(formula: Formula, scan: np.ndarray) -> np.ndarray:
    """Return the times of a formula's extrema, from parabolas through its values at the equally spaced `scan`."""
    values = np.nan_to_num(np.real(at_time(formula, scan)), posinf=0, neginf=0)
    slopes = np.diff(values)
    turns = np.flatnonzero((slopes[1:] > 0) != (slopes[:-1] > 0))
    turns = turns[abs(slopes[turns + 1] - slopes[turns]) > FLAT * abs(values).max()]
    before, after = slopes[turns], slopes[turns + 1]
    return scan[turns + 1] + (scan[1] - scan[0]) * (before + after) / (before - after) / 2


def landmarks(formula: Formula, scan: np.ndarray) -> list[np.ndarray]:
    """Return the zeros and extrema of each part of a formula that depends on t alone, on an equally spaced `scan`.

    A pulse or an edge that is narrower than the scan's spacing lies at one of them, as a Gaussian does at that of
    t − t₀.
    """
    return [
        np.union1d(_changes(partial(_above, whole, Formula("0")), scan), _extrema(whole, scan))
        for label, whole, _ in _nodes(formula)
        if label in WITH_LANDMARKS and whole.holds_time and not whole.varies_in_space
    ]


def singular_times(formula: Formula, scan: np.ndarray, distance: float) -> list[float]:
    """Return the isolated times at which a denominator or the argument of a logarithm vanishes.

    A zero counts as isolated if the operand is far larger at this `distance` on both sides.
    """
    operands = []
    for label, _, parts in _nodes(formula):
        is_reciprocal = label == "Pow" and not parts[1].varies_in_space and np.real(at_time(parts[1], 0)) < 0
        if label in ("Div", "log", "ln", "log10") or is_reciprocal:
            operands += signals(parts[0] if is_reciprocal else parts[-1])
    found = []
    for operand in operands:
        # A zero of even order, as that of (t − 1)², is a change of sign in one of the operand's parts.
        parts = [whole for _, whole, _ in _nodes(operand) if whole.holds_time]
        roots = [_changes(partial(_above, part, Formula("0")), scan) for part in parts]
        candidates = np.concatenate([scan[at_time(operand, scan) == 0], scan[[0, -1]], *roots])
        sizes = abs(at_time(operand, candidates + distance * np.array([[0], [-1], [1]])))
        found += candidates[sizes[0] < ISOLATED * np.fmin(sizes[1], sizes[2])].tolist()
    return found

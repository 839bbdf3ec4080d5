"""A drive is a linear term with a factor in time. An evolution writes every one-body term as a sum of drives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from socbec_dolfinx.problem.parsing import coefficient, timed
from socbec_dolfinx.problem.parsing.coefficient import Coefficient
from socbec_dolfinx.problem.parsing.formula import Formula
from socbec_dolfinx.problem.parsing.timed import ONE, at_time, may_jump
from socbec_dolfinx.problem.parsing.validation import is_list
from socbec_dolfinx.terms.kinds.one_body import LinearTerm
from socbec_dolfinx.terms.term import OneBodyTerm


def _shape_at(formula: Formula, t: float) -> Coefficient:
    """Return the formula as a coefficient of the coordinates alone, with its time fixed."""
    return (lambda x: formula.values(x, t=np.float64(t))) if formula.variables else formula


@dataclass(frozen=True, eq=False)
class Drive:
    """A drive is a linear `term` times the real part of a `factor` in t.

    The term's own coefficient depends on t only where that does not factor out.
    """

    term: LinearTerm
    factor: Formula = ONE

    @cached_property
    def shape_holds_time(self) -> bool:
        """Whether the term's own coefficient depends on t, so that it must be sampled anew at each time."""
        return bool(getattr(self.term.coefficient, "variables", None))

    @cached_property
    def steady(self) -> bool:
        """Whether neither the term nor its factor depends on t."""
        return not (self.shape_holds_time or self.factor.variables)

    @cached_property
    def may_jump(self) -> bool:
        """Whether the term's own coefficient may be discontinuous in space."""
        return may_jump(self.term.coefficient)

    def weight(self, t: float) -> float:
        """Return the real part of the factor at a time."""
        return float(at_time(self.factor, t).real)

    def at(self, t: float) -> LinearTerm:
        """Return the term at a time, without the factor."""
        shape = self.term.coefficient
        return replace(self.term, coefficient=_shape_at(shape, t)) if isinstance(shape, Formula) else self.term


def drives_of(term: OneBodyTerm, value: Any, components: int) -> list[Drive]:
    """Return the drives that add up to a term, whose value may hold t."""
    entries = list(value) if is_list(value) else [value]
    if all(entry == entries[0] for entry in entries):
        return _drives(lambda shape: term.parts(shape, components), entries[0], may_be_complex=term.may_be_complex)

    def parts_of_entry(index: int, shape: Any) -> list[LinearTerm]:
        return term.parts(tuple(shape if k == index else 0.0 for k in range(len(entries))), components)

    return [
        drive
        for index, entry in enumerate(entries)
        for drive in _drives(partial(parts_of_entry, index), entry, may_be_complex=term.may_be_complex)
    ]


def _drives(parts: Callable[[Any], list[LinearTerm]], value: Any, *, may_be_complex: bool) -> list[Drive]:
    """Split a value into products a(t) g(x), and return the `parts` of each g with its factor a."""
    products: list[tuple[Formula, Any]] = [(ONE, value)]
    if isinstance(value, Formula):
        split = timed.products(value)
        if may_be_complex or not any(coefficient.may_be_complex(part) for pair in split for part in pair):
            products = [(factor, 1.0 if shape is ONE else shape) for factor, shape in split]
    drives = []
    for factor, shape in products:
        drives += [Drive(part, factor) for part in parts(shape)]
        if coefficient.may_be_complex(factor):  # a g = Re a × g + Re(−ia) × ig
            times_i = timed.times(Formula("1j"), shape) if isinstance(shape, Formula) else 1j
            drives += [Drive(part, timed.times(Formula("-1j"), factor)) for part in parts(times_i)]
    return [drive for drive in drives if drive.term.constant != 0 and (drive.factor.holds_time or drive.weight(0))]

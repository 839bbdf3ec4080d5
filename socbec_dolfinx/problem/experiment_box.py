"""This module chooses the box of an experiment that states no domain."""

from typing import NamedTuple

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.cloud import BOX, enclosing_box, gaussian_box, harmonic_box
from socbec_dolfinx.problem.domain import Box
from socbec_dolfinx.problem.model import Model
from socbec_dolfinx.problem.units import Units, in_typed_units
from socbec_dolfinx.problem.well import Well, falls_for_ever, find_well
from socbec_dolfinx.terms.registry import functional_of, linear_terms_of


class ChosenBox(NamedTuple):
    """This is a box that holds the gas, with an estimate of its mean field."""

    box: Box | None  # None if nothing confines the gas
    mean_field: float
    well: Well | None  # there is one if the potential falls for ever outside it


def choose_box(model: Model, units: Units, frequencies: np.ndarray, *, only_trap: bool) -> ChosenBox:
    """Return a box for the gas: from formulas in a harmonic trap, and otherwise from samples of the potential.

    The trap's three `frequencies` are in the model's units. With `only_trap`, nothing is added to its potential.
    """
    d = units.dimension
    found = _in_harmonic_trap(model, frequencies, d)
    varying = [term for term in linear_terms_of(model) if term.constant is None]
    if found and only_trap and all(term.name == "potential" for term in varying):
        return ChosenBox(*found, well=None)
    if any(axis in "xyz"[d:] for term in varying for axis in getattr(term.coefficient, "coordinates", ())):
        raise InputError(f"experiment.dimension: its fields or its rotation need more than {d} axes. Raise it.")
    first = found[0] if found else Box(((-BOX.first_half_width, BOX.first_half_width),) * d)
    with in_typed_units(units):
        found = enclosing_box(model, first, untrapped=frequencies[:d] == 0)
    well = find_well(model, d, found[0] if found else None) if falls_for_ever(model, d) else None
    if well and well.limits is not None and not found:
        found = enclosing_box(model, Box(well.limits.tolist()), np.zeros(d, bool), well.limits)
    box, mean_field = found or (None, 0.0)
    return ChosenBox(box, mean_field, well)


def _in_harmonic_trap(model: Model, frequencies: np.ndarray, dimension: int) -> tuple[Box, float] | None:
    """Return the box and the mean field that the harmonic trap alone gives, or None if it does not hold the gas."""
    if (functional := functional_of(model)).is_beyond_contact:
        return gaussian_box(functional, frequencies)
    if frequencies[:dimension].all():
        return harmonic_box(frequencies[:dimension], max(np.max(model.beta), 0))
    return None

"""This module checks that a model suits a periodic box or a uniform gas."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.domain import Domain, Uniform, periodic_axes
from socbec_dolfinx.problem.model import Model
from socbec_dolfinx.problem.parsing.coefficient import evaluate
from socbec_dolfinx.problem.units import Units, energy_in_words
from socbec_dolfinx.terms.kinds.density import DensityFunctional
from socbec_dolfinx.terms.registry import functional_of

FACE_POINTS = 17  # the samples along each axis of a face; a mismatch that is narrower than their spacing may be missed
MATCHING = 1e-7  # the two ends may differ by this share of a field's size, which forgives a period's last digits
OFFSET = 0.618  # the samples lie this far into their intervals, away from the zeros of a symmetric field


class Seam(NamedTuple):
    """A field or an imprint differs between the two ends of a periodic `axis`, as the `error` says."""

    axis: int
    error: str


def seams_of(
    place: str, function: Callable[[np.ndarray], np.ndarray], domain: Domain, units: Units | None = None
) -> Iterator[Seam]:
    """Yield the seams of a function of points (dimension, n). With `units`, its values are energies."""
    fractions = (np.arange(FACE_POINTS) + OFFSET) / FACE_POINTS
    axes = [low + (high - low) * fractions for low, high in domain.bounds]
    for axis in periodic_axes(domain):
        inside = np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), -1))
        ends = [np.where(np.arange(len(axes))[:, None] == axis, end, inside) for end in domain.bounds[axis]]
        low, high = map(function, ends)
        if (step := abs(high - low).max()) > MATCHING * max(abs(function(inside)).max(), abs(low).max()):
            yield Seam(
                axis,
                f"{place}: it differs by up to {energy_in_words(units, step, '.3g')} between the two ends of the "
                f"periodic axis {'xyz'[axis]}. Give it a whole number of periods in the box, or give that axis walls.",
            )


def refuse_seams(seams: Iterable[Seam]) -> None:
    """Raise an InputError for the first of these seams, if there is one."""
    for seam in seams:
        raise InputError(seam.error)


def model_seams(model: Model, domain: Domain, section: str, units: Units | None) -> list[Seam]:
    """Return the seams of a model's fields. Refuse rotation without walls, and any field in a uniform gas.

    `section` is the model's table.
    """
    uniform = isinstance(domain, Uniform)
    if not (uniform or periodic_axes(domain)):
        return []
    if model.rotation:
        raise InputError(
            f"{section}.rotation: {'a uniform gas' if uniform else 'a periodic box'} cannot rotate. Remove it."
        )
    functional = functional_of(model)
    fields: list[tuple[str, Callable[[np.ndarray], np.ndarray]]] = [
        (term.name, partial(evaluate, term.coefficient, key=f"{section}.{term.name}", real=False))
        for term in functional.linear
        if term.constant is None
    ]
    fields += [
        (term.name, partial(_mean_fields, term)) for term in functional.density_terms if term.formula.coordinates
    ]
    if uniform and fields:
        raise InputError(f"{section}.{fields[0][0]}: a uniform gas has no fields. Give a constant, or a periodic box.")
    return [seam for key, function in fields for seam in seams_of(f"{section}.{key}", function, domain, units)]


def _mean_fields(term: DensityFunctional, points: np.ndarray) -> np.ndarray:
    """Return a density term's mean fields at the points, for a thin gas whose components all differ."""
    densities = np.tile(1e-3 * np.sqrt(np.arange(2.0, 2 + term.components)), (points.shape[1], 1))
    return term.sampled(points).mean_fields(densities)

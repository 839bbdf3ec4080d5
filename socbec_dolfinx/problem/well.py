"""This module finds the well of a potential that falls for ever outside it, as an optical trap does under gravity.

The sampled potential is flooded, and drained through the sides of the sampled window. What stays behind are lakes. The
largest is the well, and its surface lies at the height of the lowest pass, which is the rim.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.cloud import (
    BOX,
    OUTWARDS,
    band_bottom,
    local_potential,
    sampled_band_bottom,
    thomas_fermi_levels,
)
from socbec_dolfinx.problem.domain import Box
from socbec_dolfinx.problem.model import Model
from socbec_dolfinx.problem.units import Units
from socbec_dolfinx.terms.kinds.one_body import spin_orbit_matrices
from socbec_dolfinx.terms.registry import linear_terms_of


@dataclass(frozen=True)
class WellPolicy:
    """These judgements steer the search for a well. Lengths are in the model's units, which are about a micrometre."""

    # The potential is compared at these two distances. At a metre, gravity outweighs the depth of any trap.
    near: float = 30.0
    far: float = 1e6
    # The half widths of the windows around the origin, for waists from a millimetre to a micrometre. The widest comes
    # first, so that the wells of a lattice inside the trap are not taken for the trap.
    half_widths: tuple[float, ...] = tuple(2048 / 2**k for k in range(11))
    # Other wells are looked for so many of the well's widths beyond each of its sides. In 3D that leaves a dozen
    # samples across the well.
    surroundings: float = 2.0
    # Another well counts if it holds this share of what the largest does. The samples of a slanting beam leave puddles.
    rival_share: float = 0.3


WELL = WellPolicy()


def _within(bounds: np.ndarray, places: np.ndarray) -> bool:
    """Return whether points of shape (dimension, n) all lie within bounds of shape (dimension, 2)."""
    return bool(((bounds[:, :1] <= places) & (places <= bounds[:, 1:])).all())


def _in_hertz(units: Units, energy: float) -> str:
    """Return an estimated energy to three digits, without an exponent."""
    return f"{float(f'{energy * units.energy_hz:.3g}'):.9g} Hz"


@dataclass(frozen=True, eq=False)
class Well:
    """A well holds a metastable gas, or is too shallow for it.

    Attributes:
        centre: The position of the lowest sample.
        bottom: The least energy of an atom there.
        depth: The height of the rim above that.
        filling: The estimated height of the chemical potential above the bottom.
        capacity: The estimated number of atoms that fill the well to its rim, over the number in the gas.
        limits: The bounds, as (dimension, 2), of a box around the gas that has no point beyond the rim. It is None if
            there is no such box.
    """

    centre: np.ndarray
    bottom: float
    depth: float
    filling: float
    capacity: float
    limits: np.ndarray | None

    def contains(self, places: np.ndarray) -> bool:
        """Return whether these points, of shape (dimension, n), all lie within the `limits`."""
        return self.limits is not None and _within(self.limits, places)

    def description(self, units: Units) -> str:
        """Return the words that name the well by its place and its depth."""
        place = ", ".join(f"{round(x * units.length_um, 1) + 0:g}" for x in self.centre)
        return f"the well near ({place}) µm, which is {_in_hertz(units, self.depth)} deep"

    def refusal(self, units: Units) -> str:
        """Return why no box is chosen for the gas in this well."""
        if self.filling < self.depth:
            return (
                f"the gas comes so close to the rim of {self.description(units)}, that no box around it stays inside. "
                "Deepen the trap, or turn the axes so that the force lies along one of them."
            )
        atoms = self.capacity * units.atoms
        held = f"about {atoms:.2g} atoms" if atoms >= 1 else "not even one atom"
        return (
            f"the gas would spill from {self.description(units)} and holds {held}: its chemical potential would lie "
            f"about {_in_hertz(units, self.filling)} above the bottom. "
            "Deepen the trap, or use fewer atoms."
        )

    def warning(self, units: Units, chemical_potential: float, centre: np.ndarray) -> str:
        """Return what a user has to know of a state with this chemical potential and this centre of mass."""
        barrier, well = self.bottom + self.depth - chemical_potential, self.description(units)
        if self.limits is not None and not self.contains(centre[:, None]):
            return (
                f"the gas lies outside {well}, and only the walls hold it. Without a [domain], it is put in the well."
            )
        if barrier <= 0 or self.filling >= self.depth:
            return f"the gas would spill from {well}, and only the walls hold it. Deepen the trap, or use fewer atoms."
        return (
            f"the gas is metastable, since the potential falls for ever outside {well}. "
            f"The rim lies {_in_hertz(units, barrier)} above the chemical potential."
        )


class _Lake(NamedTuple):
    """The largest lake in a window, whose samples lie along `axes`."""

    axes: list[np.ndarray]
    heights: np.ndarray  # of all samples, above the lake's lowest
    wet: np.ndarray  # which samples lie in the lake
    depth: float
    has_rival: bool

    @property
    def shores(self) -> np.ndarray:
        """The bounds of the box whose sides are the first dry samples, as (dimension, 2)."""
        return _bounds_at(self.axes, _index_ranges(self.wet) + OUTWARDS)


def falls_for_ever(model: Model, dimension: int) -> bool:
    """Return whether the potential is far lower at a great distance than anywhere near the origin."""
    # The offset moves the points off the axes and the origin, where a formula may be singular.
    directions = np.transpose(list(product((-1.0, 0.0, 1.0), repeat=dimension))) + 1e-9
    with suppress(InputError):  # a steep wall overflows there
        near, far = (band_bottom(model, distance * directions) for distance in (WELL.near, WELL.far))
        return bool(far.min() < near.min() - np.ptp(near))
    return False


def find_well(model: Model, dimension: int, box: Box | None) -> Well | None:
    """Return the potential's well, or None if it has none, or several alike as a tilted lattice does.

    If a `box` is known to hold the gas, the well is the one in that box, and its limits include the box.
    """
    lake = _single_lake(model, dimension)
    well = _filled(model, lake) if lake else None
    if box is None:
        return well
    bounds = np.array(box.bounds)
    if well is None or not _within(bounds, well.centre[:, None]):
        if (lake := _resolved_lake(model, bounds)) is None:
            return None
        well = _filled(model, lake)
    ends = bounds if well.limits is None else np.hstack([bounds, well.limits])
    return replace(well, limits=np.column_stack([ends.min(1), ends.max(1)]))


def _single_lake(model: Model, dimension: int) -> _Lake | None:
    """Return the largest lake, unless it has a rival or is only a part of something wider."""
    windows = (np.tile(half_width * OUTWARDS, (dimension, 1)) for half_width in WELL.half_widths)
    lake = next(filter(None, (_resolved_lake(model, window) for window in windows)), None)
    if lake is None:
        return None
    widths = np.ptp(lake.shores, axis=1, keepdims=True)
    surroundings = lake.shores + WELL.surroundings * widths * OUTWARDS
    around = _largest_lake(model, surroundings)
    if around is None or around.has_rival or (abs(around.shores - lake.shores) > widths / 2).any():
        return None
    # A twin that is far away most likely lies opposite the origin.
    mirrored = _largest_lake(model, abs(surroundings).max(1, keepdims=True) * OUTWARDS)
    return None if mirrored and mirrored.has_rival else lake


def _filled(model: Model, lake: _Lake) -> Well:
    """Return the well that a lake makes, filled with the model's gas in the Thomas-Fermi approximation."""
    dimension = len(lake.axes)
    heights, volume = lake.heights[lake.wet], float(np.prod([x[1] - x[0] for x in lake.axes]))
    repulsion = max(np.max(model.beta), 0)
    zero_point, mean_field = thomas_fermi_levels(heights, np.full(len(heights), volume), repulsion, dimension)
    filling = zero_point + mean_field
    # The well is full when the repulsion equals ∫(μ − V)₊, with the chemical potential at the rim.
    most_repulsion = volume * float(np.maximum(lake.depth - zero_point - heights, 0).sum())
    lowest = np.argwhere(lake.wet)[heights.argmin()]
    centre = np.array([x[index] for x, index in zip(lake.axes, lowest, strict=True)])
    limits = _limits(lake, filling) if filling < lake.depth else None
    return Well(centre, _least_energy(model, centre), lake.depth, filling, most_repulsion / (repulsion or 1), limits)


def _resolved_lake(model: Model, window: np.ndarray) -> _Lake | None:
    """Return the window's largest lake, on a window that is moved until it fits around the lake with room to spare."""
    for _ in range(BOX.rounds):
        if abs(window).max() > WELL.far or (lake := _largest_lake(model, window)) is None:
            break
        shores = lake.shores
        widths = np.ptp(shores, axis=1, keepdims=True)
        # Where the lake reaches a side of the window, that side drains it, and no pass does.
        drained = (window - shores) * OUTWARDS < BOX.margin * widths
        if not drained.any() and (widths[:, 0] > BOX.least_filling * np.ptp(window, axis=1)).all():
            return lake
        window = shores + np.where(drained, 1, 3 * BOX.margin) * widths * OUTWARDS
    return None


def _largest_lake(model: Model, window: np.ndarray) -> _Lake | None:
    """Return the lake that holds the most, or None if the whole window drains."""
    from scipy import ndimage

    try:
        axes, heights = sampled_band_bottom(model, window)
    except InputError:  # a formula need not be finite so far from the gas
        return None
    surface = _flooded(heights)
    labels, count = ndimage.label(surface > heights)
    if not count:
        return None
    contents = np.bincount(labels.ravel(), (surface - heights).ravel())
    wet = labels == contents.argmax()
    has_rival = (contents > WELL.rival_share * contents.max()).sum() > 1
    lowest = heights[wet].min()
    return _Lake(axes, heights - lowest, wet, float(surface[wet].min() - lowest), bool(has_rival))


def _flooded(heights: np.ndarray) -> np.ndarray:
    """Return for each sample the least height that a path from it to a side of the window must climb to.

    This is Planchon and Darboux's filling of depressions (Catena 46, 159, 2002), with sweeps along the axes.
    """
    surface = heights.copy()
    surface[(slice(1, -1),) * heights.ndim] = np.inf
    while True:
        before = surface.copy()
        for axis, step in product(range(heights.ndim), (1, -1)):
            water, ground = (np.moveaxis(values, axis, 0)[::step] for values in (surface, heights))
            for k in range(1, len(water)):
                water[k] = np.maximum(ground[k], np.minimum(water[k], water[k - 1]))
        if np.array_equal(surface, before):
            return surface


def _index_ranges(mask: np.ndarray) -> np.ndarray:
    """Return the first and the last index of the marked samples along each axis, as (dimension, 2)."""
    return np.array([(indices.min(), indices.max()) for indices in np.nonzero(mask)])


def _bounds_at(axes: list[np.ndarray], ranges: np.ndarray) -> np.ndarray:
    """Return the coordinates of a first and a last index along each axis, as (dimension, 2)."""
    return np.array([x[ends] for x, ends in zip(axes, ranges, strict=True)])


def _limits(lake: _Lake, filling: float) -> np.ndarray | None:
    """Return the bounds of a box that grows from the gas, side by side, until it would pass the rim.

    A side that meets no rim stops at the window, a little beyond the lake.
    """
    beyond = ~lake.wet & (lake.heights < lake.depth)

    def is_inside(ranges: np.ndarray) -> bool:
        in_window = ranges.min() >= 0 and ranges.max() < len(beyond)
        return in_window and not beyond[tuple(slice(first, last + 1) for first, last in ranges)].any()

    ranges = _index_ranges(lake.wet & (lake.heights <= filling)) + OUTWARDS
    if not is_inside(ranges):
        return None
    for _, axis, end in product(range(len(beyond)), range(beyond.ndim), (0, 1)):
        wider = ranges.copy()
        wider[axis, end] += OUTWARDS[end]
        if is_inside(wider):
            ranges = wider
    return _bounds_at(lake.axes, ranges)


def _least_energy(model: Model, point: np.ndarray) -> float:
    """Return the minimum of an atom's lowest band at a point, over all momenta."""
    from scipy.optimize import minimize

    linear, d = linear_terms_of(model), len(point)
    couplings = spin_orbit_matrices(linear, model.components, d)

    def energy(k: np.ndarray) -> float:
        return float(local_potential(linear, point[:, None], np.tensordot(k, couplings, 1))[0] + k @ k / 2)

    if not (reach := abs(couplings).max()):
        return energy(np.zeros(d))
    return min(float(minimize(energy, k).fun) for k in reach * np.vstack([np.eye(d), -np.eye(d)]))

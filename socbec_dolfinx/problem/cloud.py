"""This module estimates where a gas lies, in the Thomas-Fermi approximation, and finds a box that contains it."""

import decimal
import math
from dataclasses import dataclass

import numpy as np

from socbec_dolfinx.problem.domain import Box
from socbec_dolfinx.problem.model import Model
from socbec_dolfinx.problem.self_binding import droplet_of_enough_atoms
from socbec_dolfinx.terms.kinds.one_body import LinearTerm, lowest_eigenvalue, spin_matrix
from socbec_dolfinx.terms.registry import EnergyFunctional, linear_terms_of, long_range_of
from socbec_dolfinx.terms.spin import magnetic_numbers, spin_operators

OUTWARDS = np.array([-1, 1])  # the direction in which the lower and the upper end of an axis move as a box grows
_ROUND_UP = decimal.Context(prec=2, rounding=decimal.ROUND_UP)  # to two digits, so that a box reads well


@dataclass(frozen=True)
class BoxPolicy:
    """These numbers steer the choice of a box. Only `decay` is derived, and the others are judgements."""

    # A box ends where the WKB tail has fallen by exp(−decay). A wall there costs about exp(−2 decay) ħω, or 3e-10 ħω.
    decay: float = 11.0
    # The samples of the potential along an axis, in 1D, 2D and 3D. Fewer miss narrow wells, and more slow the reading.
    samples: tuple[int, int, int] = (2001, 201, 61)
    # The search for a box begins with this half width, in the model's units, unless every axis has a trap.
    first_half_width: float = 30.0
    # A box that is too small at both ends more than doubles in each round, so these suffice to pass `farthest`.
    rounds: int = 24
    # A gas that reaches this far, in the model's units, counts as unconfined.
    farthest: float = 1e4
    # The gas must span this share of each sampled side. Otherwise too few samples lie in it, and the side shrinks.
    least_filling: float = 0.5
    # A search beyond the barriers that moves an end by less than this share of the width has found no further gas.
    negligible_growth: float = 0.25
    # The next box has this share of the gas's width to spare at each end, so that the tails can end inside it.
    margin: float = 0.1
    # A free droplet's tail falls only exponentially, so that each e-folding is costly. With 7 of them, droplets of
    # dysprosium leaned on their walls by just more than the default accuracy allows.
    droplet_decay: float = 9.0


BOX = BoxPolicy()


def local_potential(linear_terms: list[LinearTerm], points: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    """Return the potential of the lowest spin state, less the centrifugal one, at points of shape (dimension, ...).

    The `coupling` is a spin matrix that is added everywhere.
    """
    with_spin = [term for term in linear_terms if term.momentum is None and not term.spinless]
    varying = any(term.constant is None for term in with_spin)
    matrices = spin_matrix(with_spin, len(coupling), points if varying else np.zeros((len(points), 1)))
    potential = np.zeros(points.shape[1:]) + lowest_eigenvalue(matrices + coupling)
    for term in linear_terms:
        if term.momentum is None and term.spinless:
            potential += term.values(points)
        elif term.momentum is not None and term.constant is None:
            potential -= term.values(points) ** 2 / 2
    return potential


def thomas_fermi_levels(
    heights: np.ndarray, volumes: np.ndarray, repulsion: float, dimension: int
) -> tuple[float, float]:
    """Return the zero-point energy and the Thomas-Fermi chemical potential, both above the potential's minimum.

    The potential has these `heights` above its minimum in cells of these `volumes`. The `repulsion` is β.
    """
    order = np.argsort(heights)
    height = heights[order]
    volume = np.cumsum(volumes[order])
    # ∫(μ − V)₊ = β is piecewise linear in μ.
    filled = height * volume - np.cumsum(height * volumes[order])
    last = max(int(np.searchsorted(filled, repulsion, "right")) - 1, 0)
    mean_field = height[last] + (repulsion - filled[last]) / volume[last]
    return _zero_point_energy(height, volume, dimension), float(mean_field)


def _zero_point_energy(height: np.ndarray, volume: np.ndarray, dimension: int) -> float:
    """Return the energy below which Weyl's law counts one state, given the volume below each height."""
    kept = np.unique(np.geomspace(1, len(height), 200).astype(int)) - 1
    height = height[kept]
    volumes = np.diff(volume[kept], prepend=0)
    states = (2 * math.pi) ** (-dimension / 2) / math.gamma(dimension / 2 + 1)
    low, high = (float(states * volume[k]) ** (-2 / dimension) for k in (-1, 0))
    energies = np.geomspace(low, 2 * high, 400)
    counts = states * np.maximum(energies[:, None] - height, 0) ** (dimension / 2) @ volumes
    return float(energies[np.searchsorted(counts, 1)])


def _harmonic_mean_field(frequencies: np.ndarray, beta: float) -> float:
    """Return the Thomas-Fermi chemical potential in a harmonic trap."""
    d = len(frequencies)
    ball = math.pi ** (d / 2) / math.gamma(d / 2 + 1)
    return float((beta * (d + 2) * frequencies.prod() / (2 * ball * 2 ** (d / 2))) ** (2 / (d + 2)))


def _harmonic_reach(w: float, mean_field: float, least_radius: float = 0.0) -> float:
    """Return where a cloud's tail ends along an axis of frequency w. The tail decays as exp(−∫√(2(V − μ)) dx)."""
    wanted = BOX.decay + math.log(max(w, 1)) / 2  # the wall's cost grows with the axis's ħω
    radius = max(math.sqrt(2 * mean_field + w) / w, least_radius)
    beyond = np.linspace(0, math.sqrt(2 * wanted / w), 200)
    decay = np.cumsum(w * np.sqrt(beyond * (beyond + 2 * radius))) * beyond[1]
    return radius + beyond[np.searchsorted(decay, wanted)]


def _centred_box(reaches: list[float]) -> Box:
    rounded = (float(_ROUND_UP.create_decimal(reach)) for reach in reaches)
    return Box(tuple((-reach, reach) for reach in rounded))


def harmonic_box(frequencies: np.ndarray, beta: float) -> tuple[Box, float]:
    """Return a box for the gas in a harmonic trap with its tail, and its Thomas-Fermi chemical potential."""
    mean_field = _harmonic_mean_field(frequencies, beta)
    return _centred_box([_harmonic_reach(w, mean_field) for w in frequencies]), mean_field


def gaussian_box(functional: EnergyFunctional, frequencies: np.ndarray) -> tuple[Box, float] | None:
    """Return a box and the mean field of a gas in 3D with terms beyond contact, from its best Gaussian.

    Axes may have no trap. A gas with too few atoms to hold together along those gets the box of the smallest droplet,
    and evaporates in it. The result is None if no number of atoms would make a droplet.
    """
    beta = max(functional.interactions.beta.max(), 0)
    may_be_held = bool(functional.density_terms) or frequencies.all()
    gaussian = droplet_of_enough_atoms(functional, np.zeros(3), frequencies) if may_be_held else None
    if gaussian is None:
        return harmonic_box(frequencies, beta) if frequencies.all() else None
    mean_field = max(_harmonic_mean_field(frequencies, beta), gaussian.chemical_potential)
    radii = math.sqrt(7) * gaussian.widths  # those of an inverted parabola with the same r.m.s. widths
    reaches = []
    for w, radius in zip(frequencies, radii, strict=True):
        if w:
            reaches.append(_harmonic_reach(w, mean_field, radius))
        else:
            reaches.append(radius + BOX.droplet_decay / math.sqrt(2 * gaussian.binding))
    return _centred_box(reaches), mean_field


def enclosing_box(
    model: Model, first: Box, untrapped: np.ndarray, limits: np.ndarray | None = None
) -> tuple[Box, float] | None:
    """Return a box for the gas in any potential, and its mean field; or None if nothing confines the gas.

    The `first` guess grows and shrinks until it fits. Along the axes that the mask `untrapped` marks, the search also
    looks beyond the barriers, where a lattice goes on. The box stays within the `limits`, which are (dimension, 2).
    """

    def limited(sides: np.ndarray) -> np.ndarray:
        return sides if limits is None else np.clip(sides, limits[:, :1], limits[:, 1:])

    bounds = np.array(first.bounds)
    for _ in range(BOX.rounds):
        found, mean_field = _extent(model, bounds)
        found = limited(found)
        widths = np.ptp(found, axis=1, keepdims=True)
        if abs(found).max() > BOX.farthest:
            break
        is_inside = ((found - bounds) * OUTWARDS <= 0).all()
        if is_inside and (widths[:, 0] > BOX.least_filling * np.ptp(bounds, axis=1)).all():
            further = found
            if untrapped.any():
                further, _ = _extent(model, bounds + np.where(untrapped[:, None], widths * OUTWARDS, 0))
            if ((further - found) * OUTWARDS < BOX.negligible_growth * widths)[untrapped].all():
                unit = 10 ** np.floor(np.log10(widths / 20))  # the ends are rounded outwards by at most 5 %
                rounded = np.round(np.ceil(found * OUTWARDS / unit) * unit * OUTWARDS, 10)
                return Box(limited(rounded).tolist()), mean_field
            found = further
        bounds = limited(found + BOX.margin * np.ptp(found, axis=1, keepdims=True) * OUTWARDS)
    return None


def _extent(model: Model, bounds: np.ndarray) -> tuple[np.ndarray, float]:
    """Return where the gas within these bounds ends, as (dimension, 2), and its mean field."""
    d = len(bounds)
    axes, heights = sampled_band_bottom(model, bounds)
    steps = np.ptp(bounds, axis=1) / (len(heights) - 1)
    heights -= heights.min()
    repulsion = max(np.max(model.beta), 0) + sum(term.bounds[1] for term in long_range_of(model))
    level, mean_field = thomas_fermi_levels(heights.ravel(), np.full(heights.size, steps.prod()), repulsion, d)
    profiles = (np.moveaxis(heights, axis, 0).reshape(len(x), -1).min(1) for axis, x in enumerate(axes))
    return np.array([_tail_ends(x, v - level - mean_field) for x, v in zip(axes, profiles, strict=True)]), mean_field


def sampled_band_bottom(model: Model, bounds: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the coordinates along each axis of a lattice within these bounds, and `band_bottom` on it."""
    count = BOX.samples[len(bounds) - 1]
    axes = [np.linspace(low, high, count) for low, high in bounds]
    shortest_step = np.ptp(bounds, axis=1).min() / (count - 1)
    # The points are moved off the round numbers, at which a formula may be singular.
    return axes, band_bottom(model, np.array(np.meshgrid(*axes, indexing="ij")) + 1e-6 * shortest_step)


def band_bottom(model: Model, points: np.ndarray) -> np.ndarray:
    """Return, at each point, the least energy of an atom at rest or in the momentum well of a spin state."""
    z = spin_operators(model.components)[2]
    linear = linear_terms_of(model)
    momenta = np.unique([0, *(2 * model.k0 * magnetic_numbers(model.components))])
    return np.min([local_potential(linear, points, -2 * model.k0 * k * z) + k**2 / 2 for k in momenta], 0)


def _tail_ends(x: np.ndarray, excess: np.ndarray) -> tuple[float, float]:
    """Return where the two tails end, given V − μ along an axis.

    A tail that outlasts the samples is given half their width more.
    """
    inside = np.flatnonzero(excess <= 0)
    rates = np.sqrt(2 * np.maximum(excess, 0)) * (x[1] - x[0])
    ends = []
    for edge, step in ((inside[0], -1), (inside[-1], 1)):
        beyond = x[edge::step][1:][np.cumsum(rates[edge::step])[:-1] > BOX.decay + 1]
        ends.append(float(beyond[0] if len(beyond) else x[::step][-1] + step * np.ptp(x) / 2))
    return ends[0], ends[1]

"""This module scans an evolution's fields, imprint and start in space, for what a coarse grid would miss.

Two passes agree if both miss the same barrier or alias the same lattice, so the state alone cannot show either.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial, wraps
from typing import Any

import numpy as np

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.bases.space import State
from socbec_dolfinx.dynamics.field_lines import AxisScan, ScannedField
from socbec_dolfinx.problem.domain import Bounds, Disk, Mesh
from socbec_dolfinx.problem.drives import Drive, drives_of
from socbec_dolfinx.problem.parsing import timed
from socbec_dolfinx.problem.parsing.coefficient import LARGEST, Coefficient, evaluate
from socbec_dolfinx.problem.parsing.formula import Formula
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.problem.scatter import even_shares, scattered
from socbec_dolfinx.problem.schedule import AS_GIVEN
from socbec_dolfinx.problem.time_scan import finite
from socbec_dolfinx.terms.kinds.dissipation import LOSS_KEY
from socbec_dolfinx.terms.registry import present
from socbec_dolfinx.terms.term import DensityTerm, OneBodyTerm

HEADROOM = 1.3  # a grid must reach this many times a hidden feature's wave number, so that the feature's peak is inside
# A feature is negligible if it can change the state by less than this share of the accuracy, and by less than the
# second number too. A loose run must not miss what a coarse grid would magnify.
NEGLIGIBLE_SHARE, MOST_NEGLIGIBLE = 1e-2, 1e-6
SEED = 1e-12  # in the start of an interacting gas, any ripple above rounding may seed an instability
SIZE_POINTS = 1024  # a field's size is estimated at so many points; too small an estimate only makes the scan stricter
ROUNDING = 1e-12  # the sides of a box, or two factors in t, agree if they differ by less than this share
STORED_EVENNESS = 1e-7  # of a stored start's largest value; a solver leaves about so much of the other parity
# A stored start is sampled at so many points along an axis, and by its dimension at so many along each other one.
STORED_ALONG, STORED_ACROSS = 512, {1: 1, 2: 64, 3: 16}
STORED_RIM = 1 / 64  # of a stored start's box: its end is judged within this rim, about a spacing of a coarse grid
RIM_SHARE = 0.1  # of the accuracy: a rim with a smaller norm is the tail of a trapped gas, whose end does no harm
IMPRINT, STORED = "evolution.imprint", "initial.file"


@dataclass(frozen=True)
class FieldScan:
    """This is what the fields, the imprint and the start of an evolution ask of a grid in one box.

    Attributes:
        wave_numbers: By axis, what a grid must reach beyond the needs of the smooth gas, so that no feature stays
            hidden. It is zero if none is.
        transfers: By axis, the largest momentum transfer, which is the wave number of the finest such feature in the
            fields alone, without the start.
        finest: By axis, the key that has set the entry of `wave_numbers`, or "".
        rough: The key of something that has a jump, a kink or a pole in space, or "".
        even_axes: The axes along which everything is even about the coordinate 0. A ground state may still not be.
    """

    wave_numbers: tuple[float, ...]
    transfers: tuple[float, ...]
    finest: tuple[str, ...]
    rough: str
    even_axes: tuple[int, ...]


type Scan = Callable[[Basis], FieldScan]


def scanner(problem: Problem, stored_start: State | None) -> Scan:
    """Return a function that scans a problem's evolution in the box of a basis, and each box only once."""
    in_box = cache(partial(scan_fields, problem, stored_start=stored_start))
    return lambda basis: in_box(basis.open_box.bounds if basis.open_box else problem.domain.bounds)


def scan_fields(problem: Problem, bounds: Bounds, stored_start: State | None) -> FieldScan:
    """Scan a problem's evolution within the bounds. It needs no MPI, and gives the same on every rank."""
    fields, d = _Fields(problem, bounds), len(bounds)
    wave_numbers, transfers, finest, rough = [0.0] * d, [0.0] * d, [""] * d, ""
    uneven: list[set[ScannedField]] = [set() for _ in bounds]
    driven = {drive: fields.of_drive(drive) for drive in problem.timeline.drives if drive.term.constant is None}
    starts = fields.of_start(from_formulas=stored_start is None)
    others = [*fields.of_density_terms(), *fields.of_loss(), *starts]
    for scanned in [*driven.values(), *others]:
        for axis in scanned.axes:
            found = AxisScan(scanned, bounds, axis).findings()
            if HEADROOM * found.wave_number > wave_numbers[axis]:
                wave_numbers[axis], finest[axis] = float(HEADROOM * found.wave_number), scanned.key
            if scanned not in starts:
                transfers[axis] = max(transfers[axis], float(found.wave_number))
            if found.is_rough and not rough:
                rough = scanned.key
            if not found.is_even:
                uneven[axis].add(scanned)
    even_axes = [
        axis
        for axis in range(d)
        if fields.has_symmetric_box(axis)
        and axis in problem.timeline.long_range_mirrors
        and all(drive.term.momentum != axis for drive in problem.timeline.drives)
        and uneven[axis].isdisjoint(others)
        and fields.add_up_to_even({drive: f for drive, f in driven.items() if f in uneven[axis]}, axis)
    ]
    if problem.timeline.schedule.start != AS_GIVEN:
        even_axes = [axis for axis in even_axes if fields.was_even(axis)]
    elif stored_start is not None:
        even_axes = [axis for axis in even_axes if _is_even(stored_start, bounds, axis)]
        if not rough and _ends_abruptly(stored_start, bounds, RIM_SHARE * problem.timeline.schedule.tightest):
            rough = STORED
    return FieldScan(tuple(wave_numbers), tuple(transfers), tuple(finest), rough, tuple(even_axes))


class _Fields:
    """This gives the parts of a problem as fields to be scanned in one box."""

    def __init__(self, problem: Problem, bounds: Bounds) -> None:
        self._problem, self._timeline, self._bounds = problem, problem.timeline, bounds
        self._negligible = min(NEGLIGIBLE_SHARE * self._timeline.schedule.tightest, MOST_NEGLIGIBLE)
        self._negligible_in_start = self._negligible if self._timeline.is_linear else SEED
        self._points = scattered(bounds, SIZE_POINTS)

    def _field(self, key: str, shape: Coefficient, part: Callable[..., Any] | None = None) -> ScannedField:
        """Return a coefficient, or its real or imaginary `part`, as a field in which every feature matters."""
        domain, d = self._problem.domain, len(self._bounds)

        def values(points: np.ndarray, t: np.ndarray) -> np.ndarray:
            if isinstance(domain, Disk):
                inside = np.hypot(*points) <= domain.radius
                within = _values(shape, points[:, inside], t[inside], key)
                found = np.full(len(t), np.nan, within.dtype)
                found[inside] = within
            else:
                found = _values(shape, points, t, key)
            return np.where(np.isnan(found), np.nan, part(found)) if part else found

        names = shape.coordinates if isinstance(shape, Formula) else {"r"} if callable(shape) else set()
        axes = tuple(axis for axis in range(d) if names & {"r", "xyz"[axis]})
        # In 1D the radius is |x|, which has a kink.
        is_polynomial = isinstance(shape, Formula) and shape.is_polynomial and not (d == 1 and "r" in names)
        return ScannedField(key, values, axes, is_polynomial=is_polynomial or not axes)

    def _sizes(self, scanned: ScannedField, t: float = 0.0) -> np.ndarray:
        return abs(finite(scanned.values(self._points, np.full(SIZE_POINTS, t))))

    def _weights(self, factor: Formula) -> np.ndarray:
        """Return a factor at the timeline's fine times, or as one number if nothing depends on t."""
        if self._timeline.steady:
            return np.atleast_1d(timed.at_time(factor, 0).real)
        t = self._timeline.fine_times
        return np.broadcast_to(finite(timed.at_time(factor, t).real), t.shape)

    def _acting(self, scanned: ScannedField, factor: Formula, shape: Coefficient) -> ScannedField:
        """Return the field of a shape, with the amplitude that its factor makes negligible and the times to look at.

        A feature of amplitude a changes the state by at most a times the exposure, which is ∫ |factor| dt.
        """
        timeline = self._timeline
        if factor.holds_time and not scanned.is_polynomial:
            weights = abs(self._weights(factor))
            exposure = float((weights[1:] + weights[:-1]) @ np.diff(timeline.fine_times)) / 2
        else:
            exposure = float(abs(finite(timed.at_time(factor, timeline.instant).real))) * timeline.duration
        scanned = replace(scanned, negligible=self._negligible / exposure if exposure else np.inf)
        if not (isinstance(shape, Formula) and shape.holds_time):
            return scanned
        t = timeline.telling_times(timed.times(factor, shape))
        weights = np.broadcast_to(abs(finite(timed.at_time(factor, t).real)), t.shape)
        strengths = weights * np.array([self._sizes(scanned, moment).max() for moment in t])
        if not strengths.any():
            return replace(scanned, times=t)
        # As many looks again go to the times at which the field is strong, so that a pulse is seen on many lines.
        strong = t[np.searchsorted(np.cumsum(strengths), strengths.sum() * even_shares(len(t))[0])]
        return replace(scanned, times=np.concatenate([[t[strengths.argmax()]], strong, t[weights > 0]]))

    def of_drive(self, drive: Drive) -> ScannedField:
        """Return the shape of a drive."""
        term = drive.term
        scanned = self._field(self._timeline.source(term.name), term.coefficient, term.part)
        return self._acting(scanned, drive.factor, term.coefficient)

    def of_density_terms(self) -> list[ScannedField]:
        """Return the parts of the density terms that hold no density. They count as if the densities were 1."""
        return [
            self._acting(self._field(self._timeline.source(term.name), shape), factor, shape)
            for term in self._timeline.density_terms(0)
            for factor, product in timed.products(term.formula)
            for shape in timed.fields(product)
        ]

    def of_loss(self) -> list[ScannedField]:
        """Return the rates of the one-body loss that vary in space."""
        rates = self._timeline.dissipation.loss_fields
        return [self._acting(self._field(LOSS_KEY, rate), timed.ONE, rate) for rate in rates]

    def of_start(self, *, from_formulas: bool) -> list[ScannedField]:
        """Return the components of a start that formulas give, with and without the imprint, or else the imprint."""
        imprint, initial = self._timeline.imprint, self._problem.initial
        if not (from_formulas and initial and self._timeline.schedule.start == AS_GIVEN):
            factors = [self._field(IMPRINT, f) for k, f in enumerate(imprint) if f not in imprint[:k]]
            return [
                replace(f, negligible=self._negligible_in_start * np.median(self._sizes(f))) for f in factors if f.axes
            ]
        starts, imprinted = [], []
        for (name, part), factor in zip(initial.parts.items(), imprint, strict=False):
            if part != 0:
                starts.append(self._field(f"initial.{name}", part))
                imprinted.append(_product(self._field(IMPRINT, factor), starts[-1]))
        found = []
        for components in [starts] if all(factor == 1 for factor in imprint) else [starts, imprinted]:
            size = max((self._sizes(component).max() for component in components), default=0)
            found += [replace(component, negligible=self._negligible_in_start * size) for component in components]
        return found

    def has_symmetric_box(self, axis: int) -> bool:
        """Return whether the domain is its own mirror image. The bounding box of a mesh cannot tell."""
        low, high = self._bounds[axis]
        return not isinstance(self._problem.domain, Mesh) and abs(low + high) <= ROUNDING * high

    def add_up_to_even(self, uneven: dict[Drive, ScannedField], axis: int) -> bool:
        """Return whether some drives that are not even along an axis add up to even ones.

        Those with the same operator, and with factors in t that are multiples of each other, are summed and scanned.
        """
        waiting = {drive: self._weights(drive.factor) for drive in uneven}
        while waiting:
            first, weights = next(iter(waiting.items()))
            peak, ratios = abs(weights).argmax(), {}
            for drive, others in waiting.items():
                ratio = others[peak] / (weights[peak] or 1)
                has_same_spin = np.array_equal(drive.term.spin, first.term.spin)
                has_same_operator = has_same_spin and drive.term.momentum == first.term.momentum
                if has_same_operator and abs(others - ratio * weights).max() <= ROUNDING * abs(others).max():
                    ratios[uneven[drive]] = ratio
            if len(ratios) == 1 or not AxisScan(_combination(ratios), self._bounds, axis).is_even():
                return False
            waiting = {drive: others for drive, others in waiting.items() if uneven[drive] not in ratios}
        return True

    def was_even(self, axis: int) -> bool:
        """Return whether the terms that the evolution replaces were even before t = 0."""
        model = self._problem.model
        uneven: dict[Drive, ScannedField] = {}
        for term, value in present(model, DensityTerm):
            shapes = timed.fields(value) if self._timeline.changes(term.key) else []
            if not all(self._is_even(self._field(f"model.{term.key}", shape), axis) for shape in shapes):
                return False
        for linear, value in present(model, OneBodyTerm):
            if not self._timeline.changes(linear.key):
                continue
            if linear.may_hold_time:
                drives = drives_of(linear, value, model.components)
            else:
                drives = [Drive(part) for part in linear.parts(value, model.components) if part.constant != 0]
            if any(drive.term.momentum == axis for drive in drives):
                return False
            fields = {d: self._field(f"model.{linear.key}", d.term.coefficient, d.term.part) for d in drives}
            uneven |= {drive: scanned for drive, scanned in fields.items() if not self._is_even(scanned, axis)}
        return self.add_up_to_even(uneven, axis)

    def _is_even(self, scanned: ScannedField, axis: int) -> bool:
        return axis not in scanned.axes or AxisScan(scanned, self._bounds, axis).is_even()


def _values(shape: Coefficient, points: np.ndarray, t: np.ndarray, key: str) -> np.ndarray:
    """Return a coefficient at points (dimension, n) and their times, with NaN where it is not finite."""
    if isinstance(shape, Formula):
        values = np.broadcast_to(shape.values(points, t=t), t.shape)
        return np.where(abs(values) <= LARGEST, values, np.nan)
    if not callable(shape):
        return np.full(t.shape, shape)

    @wraps(shape)
    def bounded(*coordinates: np.ndarray) -> np.ndarray:
        """Return the function's values, with a mark that `evaluate` accepts in place of those that it would refuse."""
        values = np.asarray(shape(*coordinates))
        return np.where(abs(values) <= LARGEST, values, np.float64(LARGEST))

    values = evaluate(bounded, points, key, real=False)
    values = np.where(values == LARGEST, np.nan, values)
    return values if values.imag.any() else values.real


def _joined(parts: list[ScannedField], values: Callable[..., Any]) -> ScannedField:
    """Return the field of some `values` that are made up of these parts, under the key of the first."""
    axes = tuple(sorted({axis for part in parts for axis in part.axes}))
    times = np.unique(np.concatenate([part.times for part in parts]))
    return ScannedField(parts[0].key, values, axes, 0.0, all(part.is_polynomial for part in parts), times)


def _product(first: ScannedField, second: ScannedField) -> ScannedField:
    return _joined([first, second], lambda points, t: first.values(points, t) * second.values(points, t))


def _combination(weights: dict[ScannedField, float]) -> ScannedField:
    return _joined(list(weights), lambda points, t: sum(w * part.values(points, t) for part, w in weights.items()))


def _on_lines(state: State, axis: int, along: np.ndarray) -> np.ndarray:
    """Return a stored state on lines through its own box, with the coordinates `along` the axis first."""
    extent = state.grid.extent
    axes = [np.sort(scattered(((low, high),), STORED_ACROSS[len(extent)])[0]) for low, high in extent]
    axes[axis] = along
    return np.moveaxis(state.on_lattice(axes), axis, 0)


def _is_even(state: State, bounds: Bounds, axis: int) -> bool:
    """Return whether a stored state is even along an axis of a symmetric box."""
    reach = min(bounds[axis][1], abs(state.grid.extent[axis]).max())
    values = _on_lines(state, axis, 2 * reach / STORED_ALONG * (np.arange(STORED_ALONG) - (STORED_ALONG - 1) / 2))
    return bool(abs(values - values[::-1]).max() <= STORED_EVENNESS * abs(values).max())


def _ends_abruptly(state: State, bounds: Bounds, negligible: float) -> bool:
    """Return whether the box reaches beyond that of a stored state, whose rim there is not negligible."""
    for axis, ((low, high), (start, end)) in enumerate(zip(bounds, state.grid.extent, strict=True)):
        margin, rim = ROUNDING * (end - start), round(STORED_RIM * STORED_ALONG)
        rims = [part for part, beyond in ((np.s_[:rim], start - low), (np.s_[-rim:], high - end)) if beyond > margin]
        if rims:
            values = _on_lines(state, axis, start + (end - start) * (np.arange(STORED_ALONG) + 0.5) / STORED_ALONG)
            if any(np.linalg.norm(values[part]) > negligible * np.linalg.norm(values) for part in rims):
                return True
    return False

"""This module estimates the errors of a pass from its difference to a coarser one.

The finer pass has less than half the error of the coarser, so their difference bounds its error. To that is added what
both may share: the atoms that have passed a side of the box, the residual of the start, and rounding.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from socbec_dolfinx.bases.plane_waves.expanding_frame import ExpandingFrame
from socbec_dolfinx.dynamics.box import growing_axes
from socbec_dolfinx.dynamics.curves import Curves
from socbec_dolfinx.dynamics.escape import Escaped, escaped
from socbec_dolfinx.dynamics.initial_state import RESIDUAL_SHARE
from socbec_dolfinx.dynamics.interval import snapshot_of
from socbec_dolfinx.dynamics.policy import PASSES
from socbec_dolfinx.dynamics.progress import Estimate, Pass
from socbec_dolfinx.dynamics.readings import ENERGY, EXTENSIVE, PEAK_DENSITIES, PROBES, RECORDED
from socbec_dolfinx.dynamics.time_grid import TimeGrid
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.observables.observable import EMPTY, FAINT_MASS
from socbec_dolfinx.observables.registry import OBSERVABLES

QUIET_SHARE = 0.1  # a curve that hardly moves is measured against this share of its natural scale
# The energy's natural scale is its largest value, but at least this share of the model's, since its zero is arbitrary.
LEAST_ENERGY = 1e-2
# The mass at the sides is bounded as if their density filled the box. Random flights and traps misplace less than this.
MISPLACED_SHARE = 0.25
SIDE_ENERGY = 10.0  # times the model's energy: a trap is about so high at the sides, and may change by as much
# The errors of the grid and of the steps may cancel in one curve by chance. So each curve's error, as a share of its
# quiet scale, is at least CHANCE_SHARE times the states' distance. That floor stays below CHANCE_LIMIT times the
# accuracy, since curves may converge where the state does not. Without it, 2 of 198 random runs fell short threefold.
CHANCE_SHARE, CHANCE_LIMIT = 0.2, 0.3
EXACT = 1e-11  # of its natural scale: a curve on which two passes agree so well is fixed by a symmetry
ROUNDING = 1e-13  # of a curve's natural scale: a thousand roundings


class _CurveErrors(NamedTuple):
    """The errors of some curves, those as `shares` of their ranges, and the part of these that the sides cause."""

    errors: np.ndarray
    shares: np.ndarray
    side_shares: np.ndarray


def _envelope(differences: np.ndarray) -> np.ndarray:
    """Return the largest difference up to the next sample, since two curves that are apart still cross now and then."""
    largest = np.maximum.accumulate(np.nan_to_num(differences), 0)
    return np.concatenate([largest[1:], largest[-1:]])


def _parting_time(times: np.ndarray, distances: np.ndarray) -> float | None:
    """Return when two passes lose each other, if they do. Their distance is taken to grow exponentially."""
    if distances[-1] < PASSES.lost:
        return None
    return float(np.interp(math.log(PASSES.lost), np.log(distances + 1e-300), times[: len(distances)]))


class Comparison:
    """This compares a `fine` pass with a `coarse` one, at the times that the fine one has reached.

    `distances` are those between their states at the times of comparison. All differences are multiplied by the
    `factor`, which is above 1 where the error falls slowly from pass to pass.
    """

    def __init__(
        self,
        context: Context,
        fine: Pass,
        coarse: Pass,
        distances: list[float],
        frame: ExpandingFrame | None,
        factor: float,
    ) -> None:
        self._context, self._fine, self._coarse, self._factor = context, fine, coarse, factor
        self._momentum = math.sqrt(2 * context.scales.energy)
        time_grid, count = TimeGrid(context.problem), len(fine.readings)
        self._times, self._comparisons = time_grid.samples[:count], time_grid.comparisons
        self._coarse_readings = (coarse.readings + coarse.readings[-1:] * count)[:count]  # it may have collapsed sooner
        self._masses = np.array([reading.masses for reading in fine.readings])
        self._sizes = np.nan_to_num(Curves.of(OBSERVABLES["rms_size"], fine.readings).values).max(0)
        assert fine.state
        box = snapshot_of(fine.state, fine.time, frame if fine.in_frame else None).stored.grid.extent
        self._box, self._half_widths, self._reaches = box, np.ptp(box, axis=1) / 2, abs(box).max(1)
        # Each sample takes the bounds of the next time of comparison.
        following = np.searchsorted(self._comparisons, self._times - 2 * time_grid.margin)
        self._misplaced = MISPLACED_SHARE * np.take(fine.edges, following, mode="clip")[:, None] ** 2
        self._escaped = Escaped(*(np.take(sums, following, 0, mode="clip") for sums in self._escape(box, frame)))
        self._apart = np.maximum.accumulate(distances)
        most = CHANCE_LIMIT * (context.timeline.schedule.observable_accuracy or PASSES.first_tolerance)
        self._least_shares = np.minimum(CHANCE_SHARE * np.take(self._apart, following, mode="clip"), most)[:, None]

    def _escape(self, box: np.ndarray, frame: ExpandingFrame | None) -> Escaped:
        """Return where the atoms that have passed the sides may be, at the times of comparison.

        They fly on only if the sides are no walls, and do not themselves move with a frame.
        """
        fine, problem = self._fine, self._context.problem
        masses = np.minimum(MISPLACED_SHARE * np.array(fine.side_masses), self._masses.max(0))
        speeds = fine.basis.wave_numbers * np.isin(range(len(box)), growing_axes(problem))
        speeds[frame.axes if frame and fine.in_frame else []] = 0
        return escaped(problem.timeline, self._comparisons[: len(masses)], masses, box, speeds)

    def _error_from_escape(self, curves: Curves) -> np.ndarray | float:
        """Return by how much more the escaped atoms may change the curves than if they had stayed at the sides."""
        (mass, first, second), key = self._escaped, curves.observable.key
        if key == "centres":
            own = (mass * self._half_widths + first) / self._masses[..., None].clip(EMPTY)
            farthest = self._half_widths + second / first.clip(np.finfo(float).tiny)
            return np.minimum(own, farthest).reshape(len(own), -1)
        first, second = first.sum(1), second.sum(1)
        if curves.observable is PROBES:
            farthest = second[-1] / first[-1].clip(np.finfo(float).tiny)
            further = self._probe_sizes(self._box + np.outer(farthest, [-1, 1])) - self._probe_sizes(self._box)
            return np.outer((first / farthest.clip(np.finfo(float).tiny)).sum(1), further.clip(0))
        if key == "rms_size":
            return np.sqrt(self._sizes**2 + 2 * self._half_widths * first + second) - self._sizes
        return {"centre": first, "mean_square": 2 * self._reaches * first + second}.get(key, 0.0)

    def _probe_sizes(self, box: np.ndarray) -> np.ndarray:
        """Return about how large each probe is for an atom at the sides of a box."""
        points = np.reshape(np.meshgrid(*np.linspace(box[:, 0], box[:, 1], 3).T), (len(box), -1))
        return np.array([probe.size(points, self._momentum) for probe in self._context.problem.probes])

    def _natural_scales(self, curves: Curves) -> np.ndarray:
        """Return the natural scale of each column."""
        kind, largest = curves.observable.natural_scale, np.nan_to_num(abs(curves.values)).max(0)
        if curves.observable is ENERGY:
            return np.maximum(largest, LEAST_ENERGY * self._context.scales.energy)
        if kind == "cloud":
            return self._sizes[curves.along("axis")]
        if kind == "momentum":
            return np.full_like(largest, self._momentum)
        if kind == "at least 1":
            return np.maximum(largest, 1)
        return np.ones_like(largest) if kind == "unit" else largest

    def _error_per_misplaced_atom(self, curves: Curves) -> np.ndarray | float:
        """Return how far off an atom is in each column, once it has passed a side of the box."""
        power = curves.observable.length_power
        timeline = self._context.timeline
        if curves.observable.key == "masses" and self._masses.shape[1] == 1 and not timeline.dissipation.loses_atoms:
            return 0.0
        if curves.observable is ENERGY:
            return 0.0 if timeline.steady and not timeline.dissipation else SIDE_ENERGY * self._context.scales.energy
        if curves.observable is PROBES:
            return self._probe_sizes(self._box)
        if curves.observable.key == "rms_size":  # its variance changes by the square of that distance
            return self._half_widths**2 / (2 * np.maximum(self._sizes, ROUNDING * self._half_widths))
        if power <= 0 or "axis" not in curves.observable.indices:
            return self._natural_scales(curves)
        return (self._half_widths * self._reaches ** (power - 1))[curves.along("axis")]

    def _averaged_mass(self, curves: Curves) -> np.ndarray:
        """Return the share of the atoms over which each curve is a mean. It is the less certain, the fewer they are."""
        if curves.observable.per_particle:
            return self._masses[:, curves.along("component")]
        if curves.observable in (ENERGY, *EXTENSIVE) or not self._context.timeline.dissipation.loses_atoms:
            return np.ones(1)
        return self._masses.sum(1, keepdims=True)

    def _errors(self, curves: Curves) -> _CurveErrors:
        """Return the errors of the fine pass's curves.

        An error ε in the state moves a mean over the mass m by about ε/√m. So the differences are weighted by √m before
        their running maximum is taken, and the weight is divided out again at each time.
        """
        differences = abs(curves.values - Curves.of(curves.observable, self._coarse_readings).values)
        weights = np.sqrt(self._averaged_mass(curves).clip(np.finfo(float).tiny)) * np.ones_like(differences)
        natural = self._natural_scales(curves)
        of_sides = self._misplaced * self._error_per_misplaced_atom(curves) / weights + self._error_from_escape(curves)
        shared = (RESIDUAL_SHARE * self._coarse.aim + ROUNDING) * natural
        largest = _envelope(differences * weights)
        is_exact = largest[-1] <= EXACT * natural
        largest = np.maximum(largest, np.where(is_exact, 0, self._least_shares * QUIET_SHARE * natural))
        errors = (self._factor * largest + shared) / weights + of_sides
        ranges = np.nan_to_num(np.fmax.reduce(curves.values) - np.fmin.reduce(curves.values))
        scales = np.maximum(ranges, QUIET_SHARE * natural) / np.minimum(weights / math.sqrt(FAINT_MASS), 1)
        scales[np.isnan(curves.values) | (scales == 0)] = np.inf
        return _CurveErrors(errors, errors / scales, of_sides / scales)

    def estimate(self) -> Estimate:
        """Return the errors of the fine pass."""
        errors: dict[str, Any] = dict.fromkeys(one.key for one in (ENERGY, *RECORDED))
        shares: dict[str, float] = {}
        worst, of_sides = np.zeros(len(self._times)), 0.0
        for observable in (ENERGY, *RECORDED):
            curves = Curves.of(observable, self._fine.readings)
            if all(value is None for value in curves.by_time):
                continue
            found = self._errors(curves)
            errors[observable.key] = curves.nested(found.errors)
            # No norm of the state bounds its value at one point, so the peaks have errors but no accuracy to meet.
            if not (observable is PEAK_DENSITIES or observable.repeats_the_whole_gas(self._masses.shape[1])):
                exists = np.isfinite(curves.values).any(0)
                names = np.array(curves.names)[exists].tolist()
                shares |= dict(zip(names, found.shares.max(0)[exists].tolist(), strict=True))
                worst, of_sides = np.maximum(worst, found.shares.max(1)), max(of_sides, found.side_shares.max())
        apart, edges = self._apart, np.take(self._fine.edges, range(len(self._apart)), mode="clip")
        state_errors = np.minimum(np.maximum(self._factor * apart, edges), math.sqrt(2))  # no two states are further

        schedule = self._context.timeline.schedule
        for_curves, for_state = schedule.observable_accuracy or math.inf, schedule.state_accuracy or math.inf
        ratios = ((self._times, worst / for_curves), (self._comparisons, state_errors / for_state))
        ends = [float(times[max(int(np.argmax(ratio > 1)) - 1, 0)]) for times, ratio in ratios if (ratio > 1).any()]
        return Estimate(
            aim=self._coarse.aim,
            state_errors=state_errors.tolist(),
            errors=errors,
            shares=shares,
            error=max(float(ratio.max()) for _, ratio in ratios),
            side_error=float(max(of_sides / for_curves, edges[-1] / for_state)),
            accurate_until=min(ends, default=None),
            together_until=_parting_time(self._comparisons, apart),
        )

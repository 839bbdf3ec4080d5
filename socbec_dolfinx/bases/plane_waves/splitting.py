"""Time steps on plane waves are a splitting, of second or of fourth order. Only a loss changes the mass."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from socbec_dolfinx.bases.plane_waves.dissipative_flow import DissipativeFlow
from socbec_dolfinx.bases.plane_waves.expanding_frame import ExpandingFrame
from socbec_dolfinx.bases.plane_waves.flow import LineFlow, PointFlow
from socbec_dolfinx.bases.plane_waves.space import PlaneWaveSpace
from socbec_dolfinx.bases.time_dependent import TimeDependentOperator
from socbec_dolfinx.problem.drives import Drive

# So many of the splitting's resonances are checked. No higher one is stronger than the strongest of these.
RESONANCES = 8
# A step keeps this far below a resonance, since the mean field and the potential broaden that.
RESONANCE_MARGIN = 0.95


@dataclass(frozen=True)
class Scheme:
    """These are the shares of a step for which the flows at the points and along the lines act, in turn."""

    at_points: tuple[float, ...]
    along_lines: tuple[float, ...]

    @cached_property
    def first_halves(self) -> list[float]:
        """The first of the two parts into which each flow along the lines falls, where the axes do not commute.

        The step is then a symmetric composition of a first-order step and its adjoint, and keeps its order.
        """
        return (np.cumsum(self.at_points[:-1]) - np.cumsum((0, *self.along_lines[:-1]))).tolist()

    @cached_property
    def resonances(self) -> np.ndarray:
        """How strongly the mean field drives a pair of waves that each turn by π, 2π and so on in a step.

        The flows at the points act as a comb in time, and these are its Fourier coefficients. Such waves grow at that
        share of the mean field (Weideman and Herbst, SIAM J. Numer. Anal. 23 (1986) 485).
        """
        moments = np.cumsum((0, *self.along_lines))
        return abs(np.exp(2j * np.pi * np.outer(np.arange(1, RESONANCES + 1), moments)) @ self.at_points)


# The weights of fourth order are those of the method SRKN₆ᵇ in Blanes and Moan, J. Comput. Appl. Math. 142 (2002) 313.
_POINTS, _LINES = (0.0829844064174052, 0.396309801498368, -0.0390563049223486), (0.245298957184271, 0.60487266571108)
SCHEMES = {
    2: Scheme((0.5, 0.5), (1.0,)),  # Strang's
    4: Scheme((*_POINTS, 1 - 2 * sum(_POINTS), *_POINTS[::-1]), (*_LINES, *[0.5 - sum(_LINES)] * 2, *_LINES[::-1])),
}


class Splitting:
    """This takes explicit time steps, which alternate a flow at the points with flows along the lines.

    The uniform couplings go with the kinetic energy, so that the free bands are exact. Time passes in that part.
    """

    stages: ClassVar[dict[int, int]] = {order: len(scheme.along_lines) for order, scheme in SCHEMES.items()}
    tolerance = 0.0  # it solves no system

    def __init__(self, driven: TimeDependentOperator, frame: ExpandingFrame | None, precision: type) -> None:
        space, drives, dissipation = driven.space, driven.drives, driven.timeline.dissipation
        assert isinstance(space, PlaneWaveSpace)
        self._driven, self._frame, self._precision = driven, frame, precision
        self._zero = np.zeros((space.components,) * 2)
        self._space = space
        axes = range(len(space.axes))
        local = [drive for drive in drives if drive.term.momentum is None]
        moving = [[drive for drive in drives if drive.term.momentum == axis] for axis in axes]
        couplings = [self._matrix([d for d in some if d.term.constant is not None], 0) for some in moving]
        self._drifts = [[drive for drive in some if drive.term.constant is None] for some in moving]
        coupled = [axis for axis in axes if couplings[axis].any() or self._drifts[axis]]
        # Coupled axes need not commute, so all but the last of them act in two parts, before and after that one.
        self._axes_in_two_parts = coupled[:-1]
        self._line_flows = [LineFlow(space, axis, couplings[axis], precision, dissipation.damping) for axis in axes]
        self._coupling_speeds = np.linalg.norm(couplings, 2, (1, 2))
        self._strongest_axis = strongest = int(abs(np.array(couplings)).sum((1, 2)).argmax())

        uniform = [drive for drive in local if drive.term.constant is not None]
        # The uniform terms join the lines of the most strongly coupled axis, unless that expands or has a gauge.
        expands = frame and strongest in frame.axes
        gauged = strongest in coupled and space.grid.has_sines(strongest)
        self._uniform_on_lines = [] if expands or gauged else uniform
        # The points take the uniform terms that the lines do not, and whatever changes with time in the others.
        self._uniform_at_points = [drive for drive in uniform if not (drive.steady and self._uniform_on_lines)]
        # The steady fields without spin are summed into one potential.
        merged = [drive for drive in local if drive not in uniform and drive.steady and drive.term.spinless]
        self._fields = [drive for drive in local if drive not in uniform + merged]
        self._potential = [(1.0, np.sum([self._weighted(drive, 0) for drive in merged], 0))] if merged else []
        self._lenses = [(space.coordinates[:, k] - frame.centre[k]) ** 2 / 2 for k in frame.axes] if frame else []
        spins = [drive.term.spin for drive in self._fields]
        spins += [np.eye(space.components)] * (len(self._potential) + len(self._lenses))
        constants = [(drive.term.constant or 0) * drive.term.spin for drive in self._uniform_at_points]
        flow: Callable[..., PointFlow] = PointFlow
        if dissipation:
            flow = partial(DissipativeFlow, dissipation=dissipation, loss_rates=driven.loss_rates)
        self._at_points = flow(space, constants, spins, precision, mixing=bool(driven.operator.interactions.mixing))
        self._window: tuple[float, float] | None = None
        self._has_density_terms = driven.operator.functional.is_beyond_contact
        # Density terms, long-range ones included, turn each component by its own angle. That commutes with the rest at
        # the points unless the angles differ and atoms move between the components there, or dissipation changes the
        # densities. Then they act around the flows along the lines instead.
        alike = all(term.symbolic.names == ["n"] for term in driven.timeline.density_terms(0))
        commute = not dissipation and (alike or not self._at_points.couples_components)
        self._densities_commute = commute or not self._has_density_terms

    def _weighted(self, drive: Drive, t: float) -> np.ndarray:
        """Return a drive's sampled coefficient at a time, multiplied by its weight."""
        return self._driven.weight(drive, t) * self._sample(drive, t)

    def _sample(self, drive: Drive, t: float) -> np.ndarray:
        """Return a drive's sampled coefficient at a time, contiguous for the C code."""
        return np.ascontiguousarray(self._driven.sample(drive, t))

    def _matrix(self, uniform: list[Drive], t: float) -> np.ndarray:
        """Return the sum of the spin matrices of these uniform terms at a time."""
        return sum((self._driven.weight(d, t) * (d.term.constant or 0) * d.term.spin for d in uniform), self._zero)

    def _enter_window(self) -> None:
        """Give the lines the uniform terms at the middle of a new window. The points get what differs from those."""
        if self._window == self._driven.window:
            return
        self._window, middle = self._driven.window, sum(self._driven.window) / 2
        self._weights_on_lines = [
            self._driven.weight(drive, middle) if self._uniform_on_lines else 0.0 for drive in self._uniform_at_points
        ]
        local = self._matrix(self._uniform_on_lines, middle)
        for axis, flow in enumerate(self._line_flows):
            flow.set_local(local if axis == self._strongest_axis else np.zeros_like(local))
        self._steady = not self._frame and self._driven.timeline.is_steady(*self._driven.inner_window)
        self._set_terms_at_points(middle)

    def _set_terms_at_points(self, t: float) -> None:
        """Give the flow at the points the terms of a moment."""
        driven, dilution = self._driven, 1.0
        varying = [(driven.weight(drive, t), self._sample(drive, t)) for drive in self._fields] + self._potential
        if self._frame:
            expansion = self._frame.at(t)
            varying += zip(expansion.focusing[self._frame.axes].tolist(), self._lenses, strict=True)
            dilution = float(expansion.scale.prod())
        uniform = [
            driven.weight(drive, t) - taken
            for drive, taken in zip(self._uniform_at_points, self._weights_on_lines, strict=True)
        ]
        self._at_points.set_terms(uniform, varying, driven.interactions(t), dilution)

    def _flow_at_points(self, u: np.ndarray, t: float, time: float) -> None:
        """Advance u in place for some `time` by the terms that act at a point, as they are at the moment t."""
        if not self._steady:
            self._set_terms_at_points(t)
        self._at_points(u, time)
        if self._has_density_terms and self._densities_commute:
            self._flow_of_density_terms(u, t, time)

    def _flow_of_density_terms(self, u: np.ndarray, t: float, time: float) -> None:
        """Let the density terms of a moment act on u for some time."""
        dilution = float(self._frame.at(t).scale.prod()) if self._frame else 1.0
        terms = self._driven.operator.further_terms(self._driven.nonlinear_terms(t, dilution))
        self._at_points.follow_density_terms(u, terms, time)

    def _flow_along_lines(self, u: np.ndarray, axis: int, time: float, parts: list[tuple[float, float]]) -> None:
        """Advance u in place along the lines of an axis, for some `time`.

        Each of the `parts` of that is a moment, and the time for which the terms of that moment act.
        """
        shifts = None
        if drifts := self._drifts[axis]:
            shifts = np.sum([part * self._weighted(drive, t) for drive in drifts for t, part in parts], 0)
        if self._frame and axis in self._frame.axes:
            time = self._frame.at(parts[-1][0]).clock[axis] - self._frame.at(parts[0][0]).clock[axis]
        self._line_flows[axis](u, time, shifts)

    def _kinetic_stage(self, u: np.ndarray, t: float, time: float, first: float) -> None:
        """Advance u in place along all axes, from t for some `time`.

        The terms act as they are at t for the `first` part of that time, and as they are at its end for the rest.
        """
        before, after = (t, first), (t + time, time - first)
        if not self._densities_commute:
            self._flow_of_density_terms(u, *before)
        for axis in self._axes_in_two_parts:
            self._flow_along_lines(u, axis, first, [before])
        for axis in range(len(self._line_flows)):
            if axis not in self._axes_in_two_parts:
                self._flow_along_lines(u, axis, time, [before, after])
        for axis in reversed(self._axes_in_two_parts):
            self._flow_along_lines(u, axis, time - first, [after])
        if not self._densities_commute:
            self._flow_of_density_terms(u, *after)

    def advance(self, u: np.ndarray, t: float, h: float, count: int, order: int) -> np.ndarray:
        """Advance u in place by so many steps of length h from the time t, and return it.

        The flows at the points that end one step and begin the next are done as one.
        """
        self._enter_window()
        scheme, h = SCHEMES[order], float(f"{h:.13e}")  # so that equal steps find their propagators again
        work, left_over = self._space.staged(u.astype(self._precision, copy=False)), 0.0
        with self._at_points.following(work):
            for index in range(count):
                now = t + index * h
                for outer, inner, first in zip(scheme.at_points, scheme.along_lines, scheme.first_halves, strict=False):
                    self._flow_at_points(work, now, (left_over + outer) * h)
                    self._kinetic_stage(work, now, inner * h, first * h)
                    now, left_over = now + inner * h, 0.0
                left_over = scheme.at_points[-1]
            self._flow_at_points(work, t + count * h, left_over * h)
        if work is not u:
            u[:] = work
        return u

    def _dilations(self, t: float) -> np.ndarray:
        """Return the factor by which an expanding frame has slowed the waves along each axis."""
        return self._frame.at(t).scale ** 2 if self._frame else np.ones(len(self._line_flows))

    def stable_step(self, t: float, order: int, mean_field: float, growth: float) -> float:
        """Return the longest step that keeps the grid's waves below every resonance that outgrows `growth`."""
        self._enter_window()
        harmful = np.flatnonzero(mean_field * SCHEMES[order].resonances > growth)
        if not len(harmful):
            return math.inf
        band_widths = np.array([flow.band_width for flow in self._line_flows]) / self._dilations(t)
        highest_frequency = band_widths.sum() + 2 * mean_field
        return float(RESONANCE_MARGIN * np.pi * (harmful[0] + 1) / highest_frequency)

    def speeds(self, t: float) -> np.ndarray:
        """Return the speed of the grid's fastest wave along each axis."""
        drifts = [sum(self._space.largest(abs(self._weighted(d, t))) for d in some) for some in self._drifts]
        return (np.pi / self._space.grid.spacing + self._coupling_speeds + drifts) / self._dilations(t)

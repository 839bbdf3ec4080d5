"""A time interval is computed and recorded before it is known whether it will be accepted."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from socbec_dolfinx.bases.plane_waves.expanding_frame import ExpandingFrame
from socbec_dolfinx.bases.snapshot import Snapshot
from socbec_dolfinx.bases.space import PackedState
from socbec_dolfinx.dynamics.box import seam_norm
from socbec_dolfinx.dynamics.progress import Pass
from socbec_dolfinx.dynamics.readings import PROFILE_POINTS, Reading
from socbec_dolfinx.dynamics.time_grid import Span, TimeGrid
from socbec_dolfinx.dynamics.trajectory import Trajectory
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.parallel import stop_if_signalled
from socbec_dolfinx.solvers.collapse import has_collapsed
from socbec_dolfinx.terms.registry import EnergyFunctional

# A gas that still contracts at this multiple of its first peak density is taken to collapse. One that only breathes
# turns round sooner, and following a collapse much further would need a far finer basis.
COLLAPSE_DENSITY = 25.0
# A signal is heeded after so many unknowns times stages of explicit steps, which take some tenths of a second.
POLLED_WORK = 5e7
# Where the density matters at its peak or at a seam, it is looked at every so many steps. A look costs about a stage.
PEAK_STRIDE = 4
MOST_UNREAD = 2e6  # unknowns of the states that wait for their readings, which is 16 MB


def snapshot_of(state: PackedState, t: float, frame: ExpandingFrame | None) -> Snapshot:
    """Return a state as a snapshot, at its true places if it is in an expanding frame."""
    if not frame:
        return Snapshot(t, state)
    return Snapshot(t, (expansion := frame.at(t)).placed(state), expansion)


def _may_collapse(terms: EnergyFunctional, dimension: int) -> bool:
    """Return whether these interactions could crush the gas. On a line, contact interactions cannot."""
    return bool(terms.density_terms) or (dimension > 1 and terms.may_attract)


@dataclass
class TimeInterval:
    """One attempt at an interval of a pass, with the readings, the profiles and the snapshots that fall into it."""

    context: Context
    time_grid: TimeGrid
    run: Pass
    trajectory: Trajectory
    watched: bool  # whether the mass at the sides of the box is recorded
    readings: list[Reading] = field(default_factory=list)
    between: list[tuple[float, Reading]] = field(default_factory=list)
    profiles: list[np.ndarray] = field(default_factory=list)
    spans: list[list[float]] = field(default_factory=list)
    snapshots: list[Snapshot] = field(default_factory=list)
    collapse: float | None = None  # its time
    mean_field: float = 0.0  # the largest, where an experiment has frozen axes
    at_seams: float = 0.0  # the largest L² norm at the ends of a periodic axis, where a field does not match
    _edge_masses: list[np.ndarray] = field(default_factory=list)
    _unread: list[tuple[float, np.ndarray, bool]] = field(default_factory=list)  # and whether each is a sample
    _samples_passed: int = 0

    @property
    def side_masses(self) -> np.ndarray:
        """The mass of each component that may have passed each side of the box, as (dimension, 2, components)."""
        space = self.trajectory.space
        return space.sum(np.array(self._edge_masses or [np.zeros((space.grid.dimension, 2, space.components))])).max(0)

    @property
    def edges(self) -> np.ndarray:
        """The L² norm that may have passed each side, as (dimension, 2)."""
        return np.sqrt(self.side_masses.sum(-1))

    @property
    def _times_between(self) -> np.ndarray:
        """The times between the samples at which this pass takes a reading too, if it is likely to be the result."""
        is_provisional = self.run.is_check or (self.run.number == 1 and not self.context.timeline.schedule.steps)
        return np.zeros(0) if is_provisional else self.time_grid.alias_checks

    def visit(self, t: float, u: np.ndarray) -> None:
        """Record what is due at this time, of the state u."""
        trajectory, time_grid, space = self.trajectory, self.time_grid, self.trajectory.space
        if self.watched:
            self._edge_masses.append(space.edge_masses(u))
        for axis in {seam.axis for seam in self.context.problem.field_seams}:
            self.at_seams = max(self.at_seams, seam_norm(space, u, axis))
        snapshot = self.run.snapshots + len(self.snapshots)
        sample = len(self.run.readings) + self._samples_passed
        is_sample = bool((time_grid.samples[sample : sample + 1] <= t + time_grid.margin / 2).any())
        if is_sample or (abs(self._times_between - t) <= time_grid.margin / 2).any():
            self._samples_passed += is_sample
            is_full = (len(self._unread) + 1) * space.unknowns > MOST_UNREAD
            self._unread.append((t, u if is_full else u.copy(), is_sample))
            if is_full:
                self.take_readings()
        if (time_grid.snapshots[snapshot : snapshot + 1] <= t + time_grid.margin / 2).any():
            self.snapshots.append(
                snapshot_of(trajectory.packed(u), float(time_grid.snapshots[snapshot]), trajectory.frame)
            )

    def take_readings(self) -> None:
        """Read the states that `visit` has set aside. That waits, since an interval that is rejected needs none."""
        for t, u, is_sample in self._unread:
            reading = self.trajectory.reading(u, t)
            if not is_sample:
                self.between.append((t, reading))
                continue
            if (len(self.run.readings) + len(self.readings)) % self.time_grid.profile_stride == 0:
                self._add_profile(t, u)
            self.readings.append(replace(reading, energy=reading.energy + self.run.missing_energy))
        self._unread.clear()

    def _add_profile(self, t: float, u: np.ndarray) -> None:
        """Record the density along x, and the true places of its two ends."""
        space, frame = self.trajectory.space, self.trajectory.frame
        ends = (frame.at(t).placed_points(space.grid.extent) if frame else space.grid.extent)[0]
        self.profiles.append((space.slice_masses(u, PROFILE_POINTS) * PROFILE_POINTS / np.ptp(ends)).astype(np.float32))
        self.spans.append([float(t), *ends.tolist()])

    def compute(self, span: Span, passage: float) -> None:
        """Take the trajectory through a span, or until the gas collapses.

        The sides are looked at often enough for a packet that needs the time `passage` to pass one.
        """
        trajectory, time_grid, timeline = self.trajectory, self.time_grid, self.context.timeline
        due = (
            time_grid.between(times, span.start, span.end - time_grid.margin / 2)
            for times in (time_grid.samples, time_grid.snapshots, self._times_between)
        )
        has_frozen_axes = math.isfinite(timeline.frozen_spacing)
        # Three-body loss ends every collapse, since it grows faster with the density than the attraction does.
        may_collapse = not timeline.dissipation.three_body and any(
            _may_collapse(trajectory.driven.nonlinear_terms(t), trajectory.space.grid.dimension)
            for t in (span.start, span.end)
        )
        steps_between_signals = POLLED_WORK / trajectory.basis.unknowns / trajectory.stepper.stages[self.run.order]
        stride = min(steps_between_signals, passage / span.step)
        if trajectory.basis.implicit_steps:
            stride = 1
        elif has_frozen_axes or may_collapse or self.context.problem.field_seams:
            stride = min(stride, PEAK_STRIDE)
        stops = np.unique(np.concatenate([*due])).tolist()
        for t, u in trajectory.advance(span, self.run.order, stops, max(int(stride), 1)):
            stop_if_signalled(self.context.comm, self.context.monitor.signal)
            self.visit(t, u)
            if has_frozen_axes:
                self.mean_field = max(self.mean_field, trajectory.peak_mean_field(u, t))
            if may_collapse and self._has_collapsed(t, u):
                self.collapse = t
                return
        if timeline.density_terms(span.end):
            trajectory.operator(span.end).require_smooth(trajectory.u)

    def _has_collapsed(self, t: float, u: np.ndarray) -> bool:
        is_dense = self.trajectory.peak(u, t) > COLLAPSE_DENSITY * self.run.first_peak
        return is_dense and has_collapsed(self.trajectory.point(u, t))

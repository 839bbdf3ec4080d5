"""A trajectory is one solution of the time-dependent equation, on one basis."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.bases.operator import Operator
from socbec_dolfinx.bases.plane_waves.expanding_frame import ExpandingFrame
from socbec_dolfinx.bases.scales import estimate_scales
from socbec_dolfinx.bases.space import PackedState, unpacked
from socbec_dolfinx.bases.time_dependent import TimeDependentOperator
from socbec_dolfinx.dynamics.readings import Instruments, Reading
from socbec_dolfinx.dynamics.release import release
from socbec_dolfinx.dynamics.time_grid import SLACK, Span
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.terms.kinds.contact import Interactions
from socbec_dolfinx.terms.registry import functional_of

TINY_STEP = 1e-2  # of a step: over so short a time the lowest order errs a million times less, and costs the least


class Trajectory:
    """A state `u` with its time stepper. Its mass is 1, less what has been lost. Every rank makes each call."""

    u: np.ndarray

    def __init__(self, context: Context, basis: Basis, frame: ExpandingFrame | None, *, single: bool = False) -> None:
        problem, timeline = context.problem, context.timeline
        self.basis, self.frame = basis, frame
        self.dissipation = timeline.dissipation
        self.single = single and not basis.implicit_steps
        # Implicit steps need a preconditioner that suits the model from t = 0 on.
        scales = estimate_scales(timeline.typical, problem.domain) if basis.implicit_steps else context.scales
        # The bare operator holds the kernel and the preconditioner. `driven` gives it the terms of each moment.
        self._bare = basis.operator(replace(functional_of(timeline.typical), linear=[]), scales, context.comm)
        self.space = self._bare.space
        drives = release(timeline, frame.start, problem.domain).drives if frame else timeline.drives
        self.driven = TimeDependentOperator(self._bare, timeline, drives)
        self.stepper = basis.stepper(self.driven, frame, single=self.single)
        self._instruments = Instruments(problem, self.space, frame)
        self._steady: Operator | None = None

    def norm(self, v: np.ndarray) -> float:
        """Return the L² norm of a vector."""
        return math.sqrt(self.space.dot(v, self._bare.mass(v)))

    def take(self, v: np.ndarray) -> float:
        """Make the normalised vector the state, and return the norm that it had."""
        norm = self.norm(v)
        self.u = v / (norm or 1)
        return norm

    def go_on_with(self, v: np.ndarray) -> None:
        """Make a vector the state. It is normalised, unless a loss has lowered its mass."""
        if self.dissipation.loses_atoms:
            self.u = v
        else:
            self.take(v)

    def take_state(self, state: PackedState) -> None:
        """Go on with a state from any basis."""
        self.go_on_with(self.space.transfer_within_walls(unpacked(state)))

    def packed(self, u: np.ndarray) -> PackedState:
        """Return a vector as a state that is whole on every rank, in the precision of the steps."""
        return self.space.packed(u, single=self.single)

    def distance(self, u: np.ndarray, v: np.ndarray) -> float:
        """Return the L² distance between two states, at the relative phase that makes it least."""
        overlap = self.space.complex_dot(self._bare.mass(v), u)
        return self.norm(u - (v.view(complex) * np.exp(1j * np.angle(overlap))).view(float))

    def _stepped(self, u: np.ndarray, t: float, h: float, count: int, order: int) -> np.ndarray:
        """Return u after so many steps, which may overwrite it. The drift of the mass in single precision is undone."""
        u = self.stepper.advance(u, t, h, count, order)
        if self.single and not self.dissipation.loses_atoms:  # with a loss, the steps keep an account of their own
            u /= self.norm(u)
        return u

    def advance(
        self, span: Span, order: int, stops: Sequence[float], stride: int
    ) -> Iterator[tuple[float, np.ndarray]]:
        """Step through a span. Yield the time and the state at each stop, at the end, and every `stride` steps.

        A stop between two steps gets a step of its own, from which the trajectory does not go on.
        """
        h, done = span.step, 0
        aside: tuple[float, np.ndarray] | None = None  # the last stop that was between two steps
        for stop in [*stops, span.end]:
            last = min(math.floor((stop - span.start) / h + SLACK), span.count)
            on_a_step = stop - span.start - last * h < SLACK * h
            while done < last:
                batches_left = math.ceil((last - done) / stride)
                count = math.ceil((last - done) / batches_left)
                self.u = self._stepped(self.u, span.start + done * h, h, count, order)
                done += count
                if done < last or not on_a_step:
                    yield span.start + done * h, self.u
            t = span.start + done * h
            if on_a_step:
                yield stop, self.u
            elif aside and t < aside[0] and stop - aside[0] < TINY_STEP * h:
                yield stop, self._stepped(aside[1].copy(), aside[0], stop - aside[0], 1, min(self.stepper.stages))
            else:
                aside = (stop, self._stepped(self.u.copy(), t, stop - t, 1, order))
                yield aside

    def step_error(self, t: float, h: float, order: int) -> float:
        """Return the distance between one step from the state and two of half its length."""
        return self.distance(*(self._stepped(self.u.copy(), t, h / count, count, order) for count in (1, 2)))

    def dilution(self, t: float) -> float:
        """Return by how much an expanding frame has thinned the gas."""
        return float(self.frame.at(t).scale.prod()) if self.frame else 1.0

    def operator(self, t: float) -> Operator:
        """Return the operator at a time, with the interactions diluted in an expanding frame."""
        if self.frame or not self.driven.timeline.steady:
            return self.driven.at(t, self.dilution(t))
        self._steady = self._steady or self.driven.at(t)
        return self._steady

    def reading(self, u: np.ndarray, t: float) -> Reading:
        """Return the energy and the observables of a state at a time."""
        return self._instruments.read(self.operator(t), u, t)

    def peak(self, u: np.ndarray, t: float) -> float:
        """Return the largest total density at any node."""
        return self.space.largest((abs(self.space.nodal(u)) ** 2).sum(1)) / self.dilution(t)

    def peak_mean_field(self, u: np.ndarray, t: float) -> float:
        """Return the largest size of the mean field between the densities, at any node and in any component."""
        fields = abs(self.space.nodal(u)) ** 2 @ self.driven.interactions(t).beta
        return self.space.largest(abs(fields)) / self.dilution(t)

    def mean_field(self, t: float) -> float:
        """Return the size of the mean field that an atom feels on average. For contact terms E has a quarter of it.

        A long-range attraction may cancel that, and yet act in full on a short wave, so its largest part is added.
        """
        if self.driven.timeline.is_linear:
            return 0.0
        operator = self.operator(t)
        total = 4 * abs(operator.at(self.u).excess)
        for term in operator.functional.long_range:
            strongest = Interactions.of_densities(np.full_like(operator.interactions.beta, term.largest))
            total += operator.quartic(self.u, strongest)
        return total / (self.norm(self.u) ** 2 or 1)

    def point(self, u: np.ndarray, t: float) -> Point:
        """Return a state as a point of the unit sphere, with the interactions of the atoms that are left."""
        norm = self.norm(u)
        return Point(self.driven.at(t, self.dilution(t) / norm**2), u / norm)

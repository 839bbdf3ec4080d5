"""The answer and its check, side by side on their spaces."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from socbec_dolfinx.discretization.flight import Flight
from socbec_dolfinx.discretization.plane_waves.grid import WaveGrid
from socbec_dolfinx.discretization.plane_waves.waves import Waves
from socbec_dolfinx.discretization.scales import estimate_scales
from socbec_dolfinx.discretization.space import Space, State
from socbec_dolfinx.routes.context import AnyResolution, Context
from socbec_dolfinx.routes.evolution.spaces import Roughness, answer_space, roughness
from socbec_dolfinx.routes.evolution.track import Track


class Pair:
    """`resolution` is that of the check. A fixed space serves both, and with fixed steps nothing checks the answer."""

    def __init__(self, context: Context, resolution: AnyResolution, flight: Flight | None) -> None:
        problem = context.problem
        if resolution.degree:  # for the preconditioner
            context = replace(context, scales=estimate_scales(context.timeline.typical, problem.domain))
        self._context, self.resolution, self.flight = context, resolution, flight
        self.resolutions = [answer_space(problem, resolution)]
        self.resolutions += [] if context.timeline.schedule.steps else [resolution]
        self.tracks = [Track(context, space, flight) for space in self.resolutions]
        self.answer = self.tracks[0]
        self.check = self.tracks[-1]

    def take(self, states: Sequence[State]) -> None:
        for track, state in zip(self.tracks, states, strict=True):
            grid = track.space.grid
            if isinstance(state, Waves):  # what little has reached a wall comes off smoothly
                walled = [not isinstance(grid, WaveGrid) or grid.is_mirrored(k) for k in range(grid.dimension)]
                state = replace(state, decay=tuple(np.pi / 4 / state.grid.spacing * walled))
            track.take(track.space.transfer(state))

    def states(self) -> list[State]:
        return [track.space.field(track.u) for track in self.tracks]

    def enter(self, window: tuple[float, float]) -> None:
        for track in self.tracks:
            track.driven.window = window

    def difference(self, states: Sequence[State]) -> float:
        """Between the answer and the last of these."""
        return self.answer.distance(self.answer.u, self.answer.space.transfer(states[-1])) if states[1:] else 0.0

    @cached_property
    def _coarse(self) -> Space:
        context = self._context
        return self.check.space if self.tracks[1:] else self.resolution.space(context.comm, context.scales)

    def roughness(self, aim: float) -> Roughness:
        """A fixed grid is judged by its last waves, and a fixed space of elements not at all."""
        if self._context.problem.accuracy is not None:
            return roughness(self.answer, self._coarse if self.resolution.degree else None, self.resolution, aim)
        if self.resolution.degree:
            return Roughness(0.0, self.resolution)
        inner = replace(self.resolution, counts=tuple(count - 1 for count in self.resolution.counts))
        return Roughness(roughness(self.answer, None, inner, aim).size, self.resolution)

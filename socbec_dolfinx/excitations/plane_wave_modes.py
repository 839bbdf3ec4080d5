"""On plane waves, Bogoliubov modes are refined along the axes on which their shortest waves carry energy."""

from dataclasses import dataclass, replace

import numpy as np

from socbec_dolfinx.bases.basis import GROWTH
from socbec_dolfinx.bases.plane_waves.basis import PlaneWaveBasis
from socbec_dolfinx.bases.plane_waves.first_basis import first_plane_waves
from socbec_dolfinx.bases.plane_waves.function_sets import common_interpolation, tail_energies
from socbec_dolfinx.bases.space import State
from socbec_dolfinx.excitations.levels import Level, ModeEstimate, RefinedModes, frequency_errors
from socbec_dolfinx.excitations.mode_problem import ModeProblem
from socbec_dolfinx.excitations.policy import REFINEMENT
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.plane_waves.interpolation import with_walls
from socbec_dolfinx.ground_state.walls import leaning_energy
from socbec_dolfinx.solvers.refinement import Reason, Stop, last_round, refine


def cheap_grid(context: Context, grid: PlaneWaveBasis) -> PlaneWaveBasis:
    """Return a coarser grid for the same state. It keeps the points along a spin-orbit wave, which hold the stripes."""
    coarsest = first_plane_waves(context.problem, context.scales)
    cheap = coarsest.with_counts(np.where(context.scales.momentum, 1, REFINEMENT.cheap_points) * grid.counts)
    return replace(cheap, counts=tuple(map(min, cheap.counts, grid.counts)))


def modes_on_plane_waves(sought: ModeProblem, grid: PlaneWaveBasis, accuracy: float) -> RefinedModes:
    """Return the modes on a refinement of the state's `grid`, or on that grid itself if the problem prescribes it."""
    context, prescribed = sought.context, sought.context.problem.accuracy is None
    if not prescribed:
        grid = grid.with_counts(np.array(first_plane_waves(context.problem, context.scales).counts))
        while not sought.fits(grid):
            grid = grid.enriched(GROWTH.check_points)
    cheap = cheap_grid(context, grid)
    # What is slow to converge in a mode is smooth, so the cheap grid does most of the eigen-solver's work.
    start = sought.solve(cheap, accuracy, None) if sought.is_cheap_start(cheap, grid.unknowns) else None
    grids = _GridSequence(sought, accuracy, sought.solve(grid, accuracy, start), start)

    finer = grids.next_grid(grid)
    if isinstance(finer, Stop):
        return grids.unchecked(Stop(Reason.FIXED) if prescribed else finer)
    if prescribed:
        level, check = grids.level, grids.solve(finer)
        errors = frequency_errors(level, check) + _wall_errors(sought, check)[: len(level.modes)].max()
        return RefinedModes(level, errors, Stop(Reason.FIXED))
    last, stop = last_round(refine(finer, grids.solve, grids.estimate, grids.finer, accuracy))
    if stop.reason is Reason.TOO_LARGE:
        return grids.unchecked(stop)
    return RefinedModes(last.solution, last.estimate.errors, stop)


@dataclass(frozen=True)
class _GridEstimate(ModeEstimate):
    """These are the errors on one grid, and whether the walls, which no finer grid would see, cause most of them."""

    reaches_wall: bool


@dataclass
class _GridSequence:
    """This has the steps of `refine` on plane waves, and keeps the last two levels between them."""

    sought: ModeProblem
    accuracy: float
    level: Level
    coarser: Level | None
    rounds: int = 0

    def solve(self, grid: PlaneWaveBasis) -> Level:
        """Find the modes on a grid, starting from the last level."""
        self.coarser, self.level = self.level, self.sought.solve(grid, self.accuracy, self.level)
        self.rounds += 1
        return self.level

    def estimate(self, _: PlaneWaveBasis, level: Level) -> _GridEstimate:
        """Return the errors from the change since the coarser grid, scaled as the tails have fallen, and from walls."""
        assert self.coarser is not None
        walls = _wall_errors(self.sought, level)
        tail_ratio = _tails(level).sum() / _tails(self.coarser).sum()
        share = float(np.clip(REFINEMENT.tail_safety * tail_ratio, REFINEMENT.least_share, 1))
        errors = frequency_errors(level, self.coarser, share)
        reaches_wall = walls[level.wanted].max() > max(self.accuracy / 2, errors[level.wanted].max())
        return _GridEstimate(level, errors + walls[: len(errors)], reaches_wall)

    def finer(self, grid: PlaneWaveBasis, found: _GridEstimate) -> PlaneWaveBasis | Stop:
        """Return the next grid, or the reason why none would help."""
        if found.reaches_wall:
            return Stop(Reason.WALL, "a mode reaches a wall")
        if self.rounds == REFINEMENT.rounds:
            return Stop(Reason.SLOW, "the frequencies settle slowly on plane waves")
        return self.next_grid(grid)

    def next_grid(self, grid: PlaneWaveBasis) -> PlaneWaveBasis | Stop:
        """Return the grid with more points along each axis whose tail matters, unless that is too large."""
        tails = _tails(self.level)
        matters = tails >= min(REFINEMENT.negligible_tail * self.accuracy, tails.max())
        finer = grid.enriched(np.where(matters, GROWTH.check_points, 1))
        obstacle = self.sought.context.obstacle(finer)
        return Stop(Reason.TOO_LARGE, obstacle) if obstacle else finer

    def unchecked(self, stop: Stop) -> RefinedModes:
        """Return the last level when no finer grid fits.

        Its error is its whole last change, or else its tails, and what the walls would add.
        """
        level = self.level
        errors = frequency_errors(level, self.coarser or level) + (0 if self.coarser else _tails(level).sum())
        return RefinedModes(level, errors + _wall_errors(self.sought, level)[: len(errors)], stop)


def _tails(level: Level) -> np.ndarray:
    """Return for each axis the energy of the shortest waves in the state and its wanted modes."""
    amplitudes = [amplitude for k in level.wanted for amplitude in level.amplitudes[k]]
    return tail_energies([level.state, *amplitudes], REFINEMENT.tail)


def _wall_errors(sought: ModeProblem, level: Level) -> np.ndarray:
    """Return roughly how far the walls, which plane waves do not have, would move each frequency."""
    energies = [sum(leaning_energy(with_walls(sought.context, part)) for part in pair) for pair in level.amplitudes]
    return 2 * np.array(energies)  # E is half the energy per particle


def interpolated(level: Level) -> Level:
    """Return a level with its state and its wanted modes on one space of elements. Other modes lose their U and V."""
    wanted = level.wanted
    interpolate = common_interpolation([level.state, *(level.amplitudes[k][0] for k in wanted)])
    amplitudes: list[tuple[State, ...]] = [
        tuple(map(interpolate, level.amplitudes[k])) if k in wanted else () for k in range(len(level.modes))
    ]
    return replace(level, state=interpolate(level.state), amplitudes=amplitudes)

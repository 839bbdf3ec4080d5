"""Noise is a random function that is added to the start, and that a seed fixes whatever the basis and the ranks.

It is a sum of the box's plane waves below a cut-off, with independent complex Gaussian coefficients, times a window
that is 1 in the cloud and fades out beyond it. The window follows the start, and converges with it from pass to pass.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from socbec_dolfinx.bases.plane_waves.function import PlaneWaveFunction
from socbec_dolfinx.bases.plane_waves.grid import PlaneWaveGrid
from socbec_dolfinx.bases.scales import SAMPLING
from socbec_dolfinx.bases.space import Space, on_regular_grid
from socbec_dolfinx.dynamics.policy import NOISE
from socbec_dolfinx.problem.domain import Disk, Domain, periodic_axes, walled_axes
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.problem.schedule import AS_GIVEN

ROUNDING = 1e-9  # a wave number that exceeds the cut-off by no more than this share of it lies on it, and counts


@dataclass(frozen=True)
class Noise:
    """This is the noise of one run, which gives each wave up to the `cutoff` a mean squared norm of `strength`."""

    strength: float
    cutoff: float
    run: int = 0  # among those of the problem's seed

    def on_space(self, problem: Problem, space: Space, start: np.ndarray) -> np.ndarray:
        """Return the noise that goes with a start, as a vector of its space. Every rank calls it."""
        state, schedule = on_regular_grid(space.function(start)), problem.timeline.schedule
        axes = [state.grid.axis(axis) for axis in range(state.grid.dimension)]
        generator = np.random.default_rng([schedule.seed, self.run])
        values = _random_waves(problem.domain, self.cutoff, space.components, generator).on_lattice(axes)
        sides = np.ptp(problem.domain.bounds, axis=1)
        lengths = np.minimum(NOISE.smoothing / self.cutoff, NOISE.longest_smoothing * sides)
        window = _over_the_cloud(state, lengths) * _within_the_walls(problem.domain, axes, lengths)
        values = values * (math.sqrt(self.strength) * window[..., None])
        if schedule.start != AS_GIVEN:
            values *= _phases(state, problem.domain)
        return space.transfer(replace(state, values=values))


def _gaussians(generator: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Return independent complex Gaussian numbers whose mean square is 1."""
    return generator.normal(scale=math.sqrt(0.5), size=(*shape, 2)).view(complex)[..., 0]


def _random_waves(domain: Domain, cutoff: float, components: int, generator: np.random.Generator) -> PlaneWaveFunction:
    """Return the sum of the box's orthonormal waves up to the cut-off, with coefficients whose mean square is 1.

    They are drawn from the longest wave on, so that a higher cut-off only adds further waves.
    """
    from scipy import fft

    steps, reach = 2 * np.pi / np.ptp(domain.bounds, axis=1), cutoff * (1 + ROUNDING)
    highest = np.floor(reach / steps).astype(int)
    periods = np.indices((2 * highest + 1).tolist()).reshape(len(steps), -1).T - highest
    squares = ((periods * steps) ** 2).sum(1)
    periods = periods[np.argsort(squares, kind="stable")[: np.count_nonzero(squares <= reach**2)]]
    shape = tuple(2 * fft.next_fast_len(int(most) + 1) for most in highest)
    grid = PlaneWaveGrid(domain.bounds, shape, periodic_axes(domain))
    # The grid's first point lies half a spacing inside the box.
    at_first_point = np.exp(1j * np.pi * (periods / shape).sum(1)) / math.sqrt(grid.lengths.prod())
    spectrum = np.zeros((*shape, components), complex)
    spectrum[*periods.T] = _gaussians(generator, (len(periods), components)) * at_first_point[:, None]
    return PlaneWaveFunction(grid, fft.ifftn(spectrum, axes=range(len(shape)), norm="forward", overwrite_x=True))


def _over_the_cloud(state: PlaneWaveFunction, lengths: np.ndarray) -> np.ndarray:
    """Return a window that is 1 in the gas. The density is smoothed over the `lengths`, which fills its cores."""
    from scipy import ndimage

    grid = state.grid
    ends = ["wrap" if axis in grid.periodic_axes else "constant" for axis in range(grid.dimension)]
    density = (abs(state.values) ** 2).sum(-1)
    density = ndimage.gaussian_filter(density, lengths / grid.spacing, mode=ends, truncate=NOISE.gaussian_reach)
    typical = (density**2).sum() / density.sum()
    return -np.expm1(-density / (NOISE.faint_density * typical))


def _within_the_walls(domain: Domain, axes: list[np.ndarray], lengths: np.ndarray) -> np.ndarray:
    """Return a window on a lattice that falls to zero at the walls, as the fourth power of the distance from them."""
    x, window = np.ix_(*axes), np.ones(list(map(len, axes)))
    if isinstance(domain, Disk):
        distances = [(domain.radius**2 - x[0] ** 2 - x[1] ** 2) / (2 * domain.radius * lengths[0])]
    else:
        distances = [
            sign * (x[axis] - end) / lengths[axis]
            for axis in walled_axes(domain)
            for sign, end in zip((1, -1), domain.bounds[axis], strict=True)
        ]
    for distance in distances:
        window *= np.expm1(-(distance.clip(0) ** 2)) ** 2
    return window


def _phases(state: PlaneWaveFunction, domain: Domain) -> np.ndarray:
    """Return a phase factor for each component, which turns with it. A nearly empty one gets that of the whole gas.

    The phases of a ground state are chance, and depend on the basis and the ranks. Noise that turns with them has the
    same distribution, and always gives the same curves. They are those of a fixed, random mean of the values.
    """
    count = SAMPLING.points[domain.dimension]
    grid = PlaneWaveGrid(domain.bounds, (count,) * domain.dimension)
    values = state.on_lattice([grid.axis(axis) for axis in range(grid.dimension)]).reshape(-1, state.values.shape[-1])
    means = _gaussians(np.random.default_rng(0), (len(values),)) @ values
    masses = (abs(values) ** 2).sum(0)
    is_filled = masses > NOISE.faint_mass * masses.sum()
    return np.exp(1j * np.angle(np.where(is_filled, means, means[is_filled.argmax()])))

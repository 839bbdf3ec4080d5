"""Bogoliubov modes on a sequence of spaces: a cheap one for the start, and a pair for the error."""

import math
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from socbec_dolfinx.analysis.bogoliubov import excitations, require_room
from socbec_dolfinx.analysis.hessian import zero_gap
from socbec_dolfinx.analysis.indicators import axis_shares, indicators
from socbec_dolfinx.analysis.symplectic import Mode
from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.discretization.resolution import DEGREE_STEP, Resolution
from socbec_dolfinx.errors import InputError, SolverError
from socbec_dolfinx.operators.matrix_free import Operator
from socbec_dolfinx.routes.context import Context
from socbec_dolfinx.routes.descent import descend
from socbec_dolfinx.routes.records import CONVERGED, Trail
from socbec_dolfinx.routes.refinement import SAFETY, Estimate, observed_rate, refined
from socbec_dolfinx.solvers.methods import j_method
from socbec_dolfinx.solvers.sphere import Point

FINEST_ACCURACY = 2e-8  # of a frequency, relative to the model's energy: the state's own residual allows no more
FIXED_ACCURACY = 1e-8  # asked of the eigen-solver on a fixed space, relative to the model's energy
ROUGH_ACCURACY = 1e-5  # likewise, on a space that only gives the start
SMALL = 50_000  # unknowns; a smaller fixed space is checked against one of a higher degree
HIGH_DEGREE = 5  # from here on, a large one is checked against one of a lower degree
NODES_PER_MODE = 10  # a space with fewer is no use as a start
DEGREE_GAIN = 100.0  # two more degrees divide a smooth mode's error by about this
NEWTON_STEPS = 12
SAME_STATE = 1e-3  # of the overlap; the modes of a state that differs more would lead past some of this one's
MODE_SENSITIVITY = 4.0  # a frequency feels an error of the potential's integrals this much more than E does


@dataclass(frozen=True)
class Level:
    """The modes on one space, as fields that outlast it."""

    resolution: Resolution
    state: Field
    modes: list[Mode]  # without their vectors
    amplitudes: list[tuple[Field, Field]]
    hessian_vectors: list[Field]
    zero_modes: int
    negative_directions: int
    unexplained: int
    shares: np.ndarray  # of the error among the axes, for each mode
    quadrature: np.ndarray


def _stationary(context: Context, operator: Operator, state: Field, *, saddle: bool, tolerance: float) -> Point:
    """The same stationary state on this space. Descent would leave a saddle, and Newton's method does not."""
    point = Point.of_field(operator, state)
    if not saddle:
        point, status = descend(context, point, Trail("given", point.energy), tolerance)
        if status == CONVERGED:
            return point
    for iterate in islice(j_method(point, None, None), NEWTON_STEPS if point.residual > tolerance else 0):
        if (point := iterate.point).residual <= tolerance:
            break
    if point.residual > tolerance:
        raise SolverError(f"the state did not converge on the space of {operator.space.unknowns} unknowns")
    return point


@dataclass(frozen=True)
class _Task:
    context: Context
    state: Field
    saddle: bool
    count: int
    zero: float

    def level(self, resolution: Resolution, accuracy: float, before: Level | None) -> Level:
        context, unit = self.context, self.context.scales.energy
        operator = context.operator(resolution)
        space = operator.space
        # A frequency is of first order in the state's error, and of second order in its own residual.
        tolerance = max(min(0.02 * accuracy / math.sqrt(unit), 1e-6), 1e-10 * math.sqrt(unit))
        point = _stationary(context, operator, self.state, saddle=self.saddle, tolerance=tolerance)
        if before and abs(point.overlap(space.transfer(before.state)) - 1) > SAME_STATE:
            before = None
        guesses, hessian_guesses = [], []
        if before:
            hessian_guesses = [space.transfer(v) for v in before.hessian_vectors]
            for pair in before.amplitudes:
                u, v = (space.transfer(field).view(complex) for field in pair)
                guesses += [(u + v.conj()).view(float), (1j * (v.conj() - u)).view(float)]
        found = excitations(point, self.count, 0.2 * math.sqrt(accuracy), self.zero, guesses, hessian_guesses)
        del guesses
        refinable = resolution.degree > DEGREE_STEP and context.problem.accuracy is not None
        amplitudes = [(space.field(u), space.field(v)) for u, v in map(Mode.amplitudes, found.modes)]
        spare = before.amplitudes[len(amplitudes) :] if before else []
        return Level(
            resolution,
            point.field,
            [replace(mode, a=np.zeros(0), b=np.zeros(0)) for mode in found.modes],
            amplitudes + spare,
            [space.field(v) for v in found.hessian_vectors],
            found.zero_modes,
            found.negative_directions,
            found.unexplained,
            np.array([axis_shares(space, mode.a + mode.b) for mode in found.modes if refinable]),
            MODE_SENSITIVITY * indicators(operator, point.u).quadrature,
        )


def _errors(level: Level, other: Level) -> np.ndarray:
    """Modes are matched in order within their kind, so that a crossing with an instability does no harm."""
    errors, seen = [], {sign: [m.frequency for m in other.modes if m.sign == sign] for sign in (-1, 0, 1)}
    for mode in level.modes:
        partner = seen[mode.sign].pop(0) if seen[mode.sign] else 0
        errors.append(SAFETY * abs(mode.frequency - partner) + mode.residual**2 + level.quadrature.sum())
    return np.array(errors)


def wanted_modes(level: Level, count: int) -> list[int]:
    """The `count` lowest real modes, and every instability."""
    real = [k for k, mode in enumerate(level.modes) if mode.sign][:count]
    return [k for k, mode in enumerate(level.modes) if k in real or mode.sign <= 0]


def spectrum_route(
    context: Context, resolution: Resolution, state: Field, count: int, *, saddle: bool, energy_error: float | None
) -> tuple[Level, np.ndarray, str]:
    """The modes, the error of each frequency, and why the accuracy was not reached, if it was not."""
    problem, unit = context.problem, context.scales.energy
    require_room(count, resolution.unknowns)
    context = replace(context, eigenvectors=3 * (count + 2))
    if obstacle := context.machine.obstacle(resolution, context.eigenvectors):
        raise InputError(f"with {count} modes, {obstacle}. Ask for fewer.")
    task = _Task(context, state, saddle, count, zero_gap(energy_error or 0, unit))
    accuracy = max(problem.accuracy, FINEST_ACCURACY * unit) if problem.accuracy else FIXED_ACCURACY * unit
    cheap, lower = context.cheap, resolution.with_degree(resolution.degree - DEGREE_STEP)

    def holds_the_modes(space: Resolution) -> bool:
        return space.unknowns >= 4 * NODES_PER_MODE * count

    if problem.accuracy:
        other = lower if holds_the_modes(lower) else resolution
        resolution = other.raised()
    elif resolution.unknowns <= SMALL or not holds_the_modes(cheap):
        other = resolution.raised()
    else:
        other = lower if resolution.degree >= HIGH_DEGREE else cheap.scaled(1.5).raised()
    level = None
    if holds_the_modes(cheap) and 2 * cheap.unknowns <= min(other.unknowns, resolution.unknowns):
        level = task.level(cheap, ROUGH_ACCURACY * unit, None)
    compared = task.level(other, accuracy, level)
    before = None
    while True:
        level = task.level(resolution, accuracy, compared)
        errors = _errors(level, compared)
        worst = max(wanted_modes(level, count), key=lambda k: errors[k])
        if not problem.accuracy or errors[worst] <= accuracy:
            return level, errors, ""
        smooth = ((errors - level.quadrature.sum())[:, None] * level.shares)[wanted_modes(level, count)].max(0)
        found = Estimate(smooth, level.quadrature, 0.0)
        finer = refined(context, other, found, accuracy, observed_rate(before, found.error, other))
        near = not before and found.error < DEGREE_GAIN * accuracy and not level.quadrature.any()
        if near and not context.obstacle(resolution.raised()):
            finer = resolution  # one more solve, where smaller cells would take two
        if isinstance(finer, str):
            missed = f"a frequency's error is about {errors[worst]:.1e}, not {accuracy:.1e}"
            return level, errors, f"{missed}. Refinement stopped: {finer}."
        before = (found.error, float(np.max(np.divide(finer.counts, other.counts))))
        same = (finer.counts, finer.degree) == (resolution.counts, resolution.degree)
        compared = level if same else task.level(finer, accuracy, level)
        other, resolution = finer, finer.raised()

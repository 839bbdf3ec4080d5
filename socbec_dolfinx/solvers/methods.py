"""These are the A-method and the J-method of Henning and Huynh, and Riemannian conjugate gradients.

The first two are Sections 3 and 4 of "Nonlinear Inverse Iterations for Spin–Orbit Coupled Quantum Gases". M is the mass
matrix, which the paper calls I, and r = A(u)u − λMu is the residual. Each method yields its iterates for ever, and
every rank of the space advances it. The caller stops it, and `Monitor.steps` records it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from socbec_dolfinx.solvers.line_search import Line
from socbec_dolfinx.solvers.policy import METHODS
from socbec_dolfinx.solvers.sphere import Point

if TYPE_CHECKING:
    from socbec_dolfinx.bases.elements.assembled import Assembled

LARGEST_DAMPING = 2.0  # the paper defines the damped A-method for 0 < τ < 2


@dataclass(frozen=True)
class Iterate:
    """A point that a method has reached, with the step length τ and the shift σ that led to it, if it has those."""

    point: Point
    step: float | None = None
    shift: float | None = None


def a_method(point: Point, damping: float | None, assembled: "Assembled | None" = None) -> Iterator[Iterate]:
    """Yield the iterates of the damped A-method, an inverse iteration with A(u).

        z = A(u)⁻¹Mu,    d = z/(z, u) − u,    u ← (u + τd)/‖u + τd‖

    τ is the `damping`, and τ = 1 is the plain A-method. If it is None, a line search chooses τ at each step.
    The linear solve is by LU factorisation if `assembled` matrices are given, and otherwise by conjugate gradients.
    """
    from socbec_dolfinx.bases.petsc import solve_linear
    from socbec_dolfinx.solvers.woodbury import solve_updated

    operator, space = point.operator, point.operator.space
    correction, preconditioned_at, drift = None, math.inf, METHODS.preconditioner_drift
    while True:
        lift = max(0.0, -operator.lower_bound(point.u))  # A(u) + lift M is sure to be positive, and stands for A(u)
        # Since z = (u − A⁻¹r)/λ, it is enough to solve for the correction A⁻¹r, which loses no digits as r shrinks.
        if assembled:
            correction = solve_updated(space, assembled.a_matrix(point.u, -lift), point.residual)
        else:
            eigenvalue = point.rayleigh_quotient + lift
            if not preconditioned_at / drift <= eigenvalue <= preconditioned_at * drift:
                precondition, preconditioned_at = operator.shifted_inverse(eigenvalue), eigenvalue
            product = partial(operator.a, point.u, shift=-lift)
            correction = solve_linear(
                space, product, precondition, point.residual, "cg", METHODS.krylov_tolerance, guess=correction
            )
        overlap = operator.dot(point.mass, correction)
        direction = (overlap * point.u - correction) / (1 - overlap)  # this is d
        line = Line.of(point, point.tangent(direction) if point.constraint else direction)
        step = line.minimiser(0, LARGEST_DAMPING) if damping is None else damping
        point = line.at(step)
        yield Iterate(point, step)


def j_method(
    point: Point, shift: float | None, adaptive_steps: int | None, assembled: "Assembled | None" = None
) -> Iterator[Iterate]:
    """Yield the iterates of the shifted J-method, an inverse iteration with the Jacobian J(u).

        z = (J(u) − σM)⁻¹Mu,    u ← ±z/‖z‖, with the sign that keeps it next to u

    The shift σ is the current λ for the first `adaptive_steps`, or if that is None while the residual is large. That
    makes it Newton's method. Otherwise σ keeps its last value, which at first is `shift`, or λ if none is given.
    The linear solve is by LU factorisation if `assembled` matrices are given, and otherwise by MINRES.
    """
    for done in count():
        adaptive = point.residual_norm > METHODS.freeze_residual if adaptive_steps is None else done < adaptive_steps
        if adaptive or shift is None:
            shift = point.eigenvalue
        z = _j_step_by_lu(point, shift, assembled) if assembled else point.u + j_correction(point, shift)
        point = Point.through(point.operator, z)
        yield Iterate(point, shift=shift)


def _j_step_by_lu(point: Point, shift: float, assembled: "Assembled") -> np.ndarray:
    """Return ±z. In J = E'' + UV only the sparse E'' is factorised, and Woodbury's formula adds the low-rank UV."""
    from socbec_dolfinx.solvers.woodbury import solve_updated

    operator = point.operator
    matrix = assembled.hessian_matrix(point.u, point.shifts - point.eigenvalue + shift)
    columns, rows = assembled.j_update(point.u)
    if point.constraint and (normal := point.constraint.normal):
        # One more term of rank one penalises any change of the prescribed polarization.
        columns = np.vstack([columns, METHODS.constraint_penalty * operator.preconditioner_shift * normal.mass])
        rows = np.vstack([rows, normal.mass])
    z = solve_updated(operator.space, matrix, point.mass, (columns, rows))
    z *= math.copysign(1, operator.dot(z, point.mass))
    return z


def j_correction(
    point: Point, shift: float, tolerance: float = METHODS.krylov_tolerance, steps: int | None = None
) -> np.ndarray:
    """Return the tangent vector v that solves (E'' − σM)v = −r. Then u + v is a multiple of z up to second order.

    The matrix may be indefinite, so MINRES solves it, to a relative `tolerance` or for so many `steps` at most.
    """
    from socbec_dolfinx.bases.petsc import solve_linear

    def product(v: np.ndarray) -> np.ndarray:
        return point.cotangent(point.operator.hessian(point.u, v, point.shifts - point.eigenvalue + shift))

    def precondition(load: np.ndarray) -> np.ndarray:
        return point.precondition(load.copy())

    space, load = point.operator.space, point.cotangent(-point.residual)
    return solve_linear(space, product, precondition, load, "minres", tolerance, steps=steps)


def conjugate_gradients(point: Point, *, with_soft_modes: bool = False) -> Iterator[Iterate]:
    """Yield the iterates of preconditioned Polak–Ribière conjugate gradients on the sphere, with a line search.

    `with_soft_modes` adds the preconditioner's part for the soft modes, which suits a state near its final shape.
    Now and then, a step is followed by a factor that unwinds the state's phase.
    """
    operator, dot = point.operator, point.operator.dot
    soft_part = point.soft_part if with_soft_modes else None
    shift_ratio = operator.soft_mode_shift / operator.preconditioner_shift
    farthest = METHODS.soft_part_distance * math.sqrt(shift_ratio)
    gradient = point.gradient_with(soft_part)
    direction, squared_norm, distance = -gradient, dot(point.residual, gradient), 0.0
    due = METHODS.first_unwinding  # the step after which to look for a phase to unwind
    for done in count(1):
        line = Line.of(point, direction)
        step = line.minimiser(0, 1 / line.length)
        point = line.at(step, quick=done % METHODS.recompute_interval > 0)
        distance += step * line.length
        if done == due:
            due += METHODS.unwinding_interval
            if unwound := _unwound(point, -METHODS.unwinding_gain * line.gain(step)):
                point, phases = unwound
                distance, due = math.inf, done + METHODS.next_unwinding  # so the soft part is built again
                direction, gradient = (operator.space.turned(v, phases) for v in (direction, gradient))
        yield Iterate(point, step)
        # The soft part tells changes of the density from those of the phase, as they were at the state it was built at.
        if soft_part and distance > farthest:
            soft_part, distance = point.soft_part, 0.0
        overlap_with_previous = dot(point.residual, gradient)
        gradient = point.gradient_with(soft_part)
        previous, squared_norm = squared_norm, dot(point.residual, gradient)
        direction *= max(0.0, (squared_norm - overlap_with_previous) / previous)  # a negative β restarts the method
        direction -= gradient
        point.tangent(direction)


def _unwound(point: Point, least_gain: float) -> tuple[Point, np.ndarray] | None:
    """Return a lower point and the phase factors that lead there, if any promise to lower the energy by so much."""
    space = point.operator.space
    if (phases := space.unwinding(point.u, point.residual, max(least_gain, point.rounding))) is None:
        return None
    unwound = Point(point.operator, space.turned(point.u, phases))
    return (unwound, phases) if unwound.energy < point.energy else None

"""Gauss's collocation method of fourth order takes the time steps on elements. It keeps the mass, and is A-stable.

PETSc's Anderson iteration solves for the two stages.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from socbec_dolfinx.bases.time_dependent import TimeDependentOperator

# This is the Butcher tableau of the Gauss method with two stages. Its eigenvectors decouple the stages.
ROOT = math.sqrt(3) / 6
NODES, TABLEAU = 0.5 + np.array([-ROOT, ROOT]), np.array([[0.25, 0.25 - ROOT], [0.25 + ROOT, 0.25]])
POLES, MODES = np.linalg.eig(TABLEAU)
ENDING = np.linalg.solve(TABLEAU.T, [0.5, 0.5])  # gives the step from the stages, with no further product


@dataclass(frozen=True)
class CollocationPolicy:
    """These numbers steer the solution of the stages.

    Attributes:
        anderson_depth: The number of past iterates that are kept. With PETSc's own 30, the tests' time steps take as
            many iterations, within 7%, and need more memory.
        most_iterations: A step breaks down after so many. A higher limit spends longer on a step that is too long.
        kept_inverses: The preconditioners that a trajectory keeps: for a step, its halves, and a shorter step that
            ends at a sample.
        tolerance: The L² error that the stages may have, until the caller sets the stepper's own `tolerance`.
    """

    anderson_depth: int = 5
    most_iterations: int = 200
    kept_inverses: int = 3
    tolerance: float = 1e-10


COLLOCATION = CollocationPolicy()


class Collocation:
    """This takes implicit time steps. `tolerance` is the L² error that solving for the stages may leave."""

    stages: ClassVar[dict[int, int]] = {4: 2}

    def __init__(self, driven: TimeDependentOperator) -> None:
        self._driven, self.tolerance = driven, COLLOCATION.tolerance
        self._inverses = lru_cache(COLLOCATION.kept_inverses)(driven.operator.shifted_inverse)

    def _corrections(self, loads: np.ndarray, h: float) -> np.ndarray:
        """Approximate (M + ih TABLEAU H)⁻¹ times the loads, from the real preconditioner alone.

        With p = s(H + s)⁻¹M and c = ih s pole, a stage's inverse is p/(p + c(1 − p)). That is taken as linear in p.
        """
        operator = self._driven.operator
        shift = max(2.0 ** round(-math.log2(abs(h * POLES[0]))), operator.preconditioner_shift)
        inverse, found = self._inverses(shift), []
        for pole, load in zip(POLES, np.linalg.solve(MODES, np.eye(2)) @ loads, strict=True):
            once = shift * inverse(load.view(float))
            twice = shift * inverse(operator.mass(once))
            found.append(twice.view(complex) + (once - twice).view(complex) / (1j * h * shift * pole))
        return MODES @ found

    def stable_step(self, t: float, order: int, mean_field: float, growth: float) -> float:
        """Return infinity, since the method is A-stable."""
        return math.inf

    def speeds(self, t: float) -> np.ndarray:
        """Return zeros, since the sides are walls."""
        return np.zeros(self._driven.space.grid.dimension)

    def advance(self, u: np.ndarray, t: float, h: float, count: int, order: int) -> np.ndarray:
        """Return the state after so many steps of length h from the time t."""
        for index in range(count):
            u = self.step(u, t + index * h, h)
        return u

    def step(self, u: np.ndarray, t: float, h: float) -> np.ndarray:
        """Return the state at t + h, in the frame that turns with its own phase, where a ground state stands still."""
        from socbec_dolfinx.bases.petsc import solve_fixed_point

        operators = [self._driven.at(t + node * h) for node in NODES]
        at_start = operators[0].at(u)
        eigenvalue = operators[0].dot(u, at_start.load)

        def correction(stages: np.ndarray) -> np.ndarray:
            changes = stages.reshape(2, len(u))
            states = u + changes
            loads = np.array([operator.a(v, v, eigenvalue) for operator, v in zip(operators, states, strict=True)])
            masses = np.array([operators[0].mass(change) for change in changes])
            residuals = masses.view(complex) + 1j * h * TABLEAU @ loads.view(complex)
            return self._corrections(residuals, h).view(float).ravel()

        tolerance = self.tolerance * math.sqrt(operators[0].dot(u, u))  # the nodes' sum of squares is no mass
        stages = solve_fixed_point(
            self._driven.space.paired, correction, tolerance, COLLOCATION.most_iterations, COLLOCATION.anderson_depth
        )
        u = u + ENDING @ stages.reshape(2, len(u))
        return u / math.sqrt(operators[0].dot(u, operators[0].mass(u)))

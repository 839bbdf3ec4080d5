"""Gauss's collocation method of fourth order takes the time steps on elements. It is A-stable.

It keeps the mass unless there is a loss. PETSc's Anderson iteration solves for the two stages.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from socbec_dolfinx.bases.density_terms import overlaps
from socbec_dolfinx.bases.operator import Operator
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
        self._dissipation = driven.timeline.dissipation
        self._inverses = lru_cache(COLLOCATION.kept_inverses)(driven.operator.shifted_inverse)

    def _corrections(self, loads: np.ndarray, h: float) -> np.ndarray:
        """Approximate (M + ih(1 − iγ) TABLEAU H)⁻¹ times the loads, from the real preconditioner alone.

        With p = s(H + s)⁻¹M and c = ih s pole, a stage's inverse is p/(p + c(1 − p)). That is taken as linear in p.
        """
        operator, poles = self._driven.operator, (1 - 1j * self._dissipation.damping) * POLES
        shift = max(2.0 ** round(-math.log2(abs(h * poles[0]))), operator.preconditioner_shift)
        inverse, found = self._inverses(shift), []
        for pole, load in zip(poles, np.linalg.solve(MODES, np.eye(2)) @ loads, strict=True):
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
        mass = operators[0].dot(u, at_start.mass)
        if not mass:
            return u
        eigenvalue = operators[0].dot(u, at_start.load) / mass

        def correction(stages: np.ndarray) -> np.ndarray:
            changes = stages.reshape(2, len(u))
            masses = np.array([operators[0].mass(change) for change in changes])
            loads = [
                self._load(operator, u + change, at_start.mass + its_mass, eigenvalue)
                for operator, change, its_mass in zip(operators, changes, masses, strict=True)
            ]
            return self._corrections(masses.view(complex) + 1j * h * TABLEAU @ loads, h).view(float).ravel()

        # The iteration measures the Euclidean norm of the nodal values, so the L² tolerance is converted to that.
        tolerance = self.tolerance * math.sqrt(operators[0].dot(u, u) / mass)
        stages = solve_fixed_point(
            self._driven.space.paired, correction, tolerance, COLLOCATION.most_iterations, COLLOCATION.anderson_depth
        )
        u = u + ENDING @ stages.reshape(2, len(u))
        if self._dissipation.loses_atoms:
            return u
        return u * math.sqrt(mass / operators[0].dot(u, operators[0].mass(u)))

    def _load(self, operator: Operator, v: np.ndarray, mass_load: np.ndarray, eigenvalue: float) -> np.ndarray:
        """Return iM∂ₜv as a complex vector, in the frame that turns at the `eigenvalue`. `mass_load` is Mv."""
        space, dissipation = operator.space, self._dissipation
        load = operator.a(v, v, eigenvalue)
        total = load.view(complex)
        if dissipation.damping:
            residual = load - space.dot(v, load) / space.dot(v, mass_load) * mass_load
            total = total - 1j * dissipation.damping * residual.view(complex)
        if dissipation.loses_atoms:
            values = space.at_quadrature(v)
            rates = self._driven.loss_rates.T
            if dissipation.three_body:
                rates = rates + dissipation.three_body * overlaps(values, values).sum(1, keepdims=True) ** 2
            total = total - 0.5j * space.load(rates * values).view(complex)
        return total

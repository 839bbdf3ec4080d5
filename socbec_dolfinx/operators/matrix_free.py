"""The default back end, and the interface that the solvers see."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from socbec_dolfinx.discretization.scales import Scales, local_potential
from socbec_dolfinx.discretization.space import BoxSpace, Space
from socbec_dolfinx.operators.kernel import Kernel, Product, pack
from socbec_dolfinx.operators.separable import SeparablePreconditioner
from socbec_dolfinx.parallel import collectively
from socbec_dolfinx.problem.model import Model
from socbec_dolfinx.problem.terms import terms


class Preconditioner(Protocol):
    def shifted(self, shift: float) -> Callable[[np.ndarray], np.ndarray]:
        """An approximation of (H − e₀ + shift)⁻¹, where e₀ is the lowest eigenvalue of H."""


class Operator:
    """A model on a space. Products are load vectors, and a state u has unit mass."""

    def __init__(self, space: Space, model: Model, scales: Scales, poll: Callable[[], None] = lambda: None) -> None:
        """`poll` is called, on every rank, before each product of an inner iteration."""
        self._poll = poll
        self.space, self.scales, self.dot = space, scales, space.dot
        self.terms, self.beta = terms(model), np.array(model.beta, float)
        self._kernel = Kernel(space)
        self._sampled = [(term, self._kernel.sample(term)) for term in self.terms]
        self._hamiltonian = pack(self._sampled, self.beta, kinetic=True)

    def mass(self, v: np.ndarray) -> np.ndarray:
        return self._kernel.apply(None, v, v, mass=True).mass

    def a(self, u: np.ndarray, v: np.ndarray, shift: float = 0.0) -> np.ndarray:
        """(A(u) − shift M)v."""
        self._poll()
        return self._kernel.apply(self._hamiltonian, u, v, shift).load

    def hessian(self, u: np.ndarray, v: np.ndarray, shift: float = 0.0) -> np.ndarray:
        """(E''(u) − shift M)v."""
        self._poll()
        return self._kernel.apply(self._hamiltonian, u, v, shift, hessian=True).load

    def at(self, u: np.ndarray) -> Product:
        """A(u)u, Mu and the quartic integral, in one pass."""
        return self._kernel.apply(self._hamiltonian, u, u, mass=True, sums=True)

    def along(self, u: np.ndarray, v: np.ndarray, shift: float) -> Product:
        """(E''(u) − shift M)v, Mv and the quartic integrals of u + tv, in one pass."""
        return self._kernel.apply(self._hamiltonian, u, v, shift, hessian=True, mass=True, sums=True)

    def quartic(self, u: np.ndarray, beta: np.ndarray) -> float:
        """∫ Σ βᵢⱼρᵢρⱼ."""
        return float(self._kernel.apply(pack([], beta), u, u, sums=True).sums[0])

    def energy_terms(self, u: np.ndarray) -> dict[str, float]:
        """The parts of E(u) by name."""
        parts = {"kinetic": pack([], kinetic=True)}
        for name in dict.fromkeys(term.name for term in self.terms):
            parts[name] = pack([pair for pair in self._sampled if pair[0].name == name])
        linear = {name: self.dot(u, self._kernel.apply(part, u, u).load) / 2 for name, part in parts.items()}
        return linear | {"interaction": self.quartic(u, self.beta) / 4}

    @cached_property
    def lower_bound(self) -> float:
        """H is at least this, since ½p² + S·p ≥ −½S²."""
        potential = self.space.sample(lambda x: local_potential(self.terms, x), self.space.rule)
        lowest = min(self.space.comm.allgather(potential.min(initial=np.inf)))
        return float(lowest - (self.scales.couplings**2).sum() / 2)

    @cached_property
    def preconditioner(self) -> Preconditioner:
        if isinstance(self.space, BoxSpace):
            with collectively(self.space.comm):
                return SeparablePreconditioner(self.space, self.terms, 0.05 * self.scales.energy)
        from socbec_dolfinx.operators.scalar import ScalarPreconditioner

        return ScalarPreconditioner(self.space, self.terms, self.scales)

    @property
    def shift(self) -> float:
        """What the preconditioner leaves out: the mean field, and the weaker spin-orbit couplings."""
        weaker = np.sort(self.scales.couplings)[:-1]
        return self.scales.energy + float((weaker**2).sum()) / 2

    @cached_property
    def precondition(self) -> Callable[[np.ndarray], np.ndarray]:
        """An approximation of (E'' − λM)⁻¹ away from its lowest modes."""
        return self.preconditioner.shifted(self.shift)

"""This module applies the terms that depend on the densities nⱼ = |uⱼ|² alone, and that the compiled kernels lack.

They are evaluated at the space's quadrature points. A local term has the energy ½ ∫ e and the mean fields fⱼ = ∂e/∂nⱼ.
A long-range one has the energy ¼ ∫ nφ, and the same mean field φ = U ∗ n for all components. Either has the Hessian
v ↦ (fⱼvⱼ + δfⱼuⱼ)ⱼ, where δf is the response of the mean fields as the densities change by 2 Re(ūₖvₖ).
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from socbec_dolfinx.bases.space import Space
from socbec_dolfinx.parallel import collectively
from socbec_dolfinx.terms.kinds.long_range import LongRangeInteraction
from socbec_dolfinx.terms.kinds.smoothness import require_smooth
from socbec_dolfinx.terms.registry import EnergyFunctional

# Smoothness is not checked below this share of the peak density, which changes no reported digit of the energy.
THIN = 1e-8
# Each rank gives the check of smoothness so many points, evenly spread in the order of their densities.
CHECKED_POINTS = 64


def overlaps(v: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Return Re v̄ⱼwⱼ for complex values."""
    return v.real * w.real + v.imag * w.imag


def _total(fields: list[np.ndarray], densities: np.ndarray) -> np.ndarray:
    """Return the sum of some fields, or zeros in the shape of the densities if there are none."""
    return sum(fields[1:], fields[0]) if fields else np.zeros_like(densities)


type Convolve = Callable[[np.ndarray], np.ndarray]
# From a long-range interaction to its convolutions: of a density, and of a change of it in the space's own sector.
type Convolutions = Callable[[LongRangeInteraction], tuple[Convolve, Convolve]]


class DensityTerms:
    """These are an energy's local and long-range terms on a space. Every rank of the space makes each call.

    Methods that take `densities` give the local terms alone, since a convolution is too costly to repeat.
    """

    def __init__(self, space: Space, functional: EnergyFunctional, convolutions: Convolutions) -> None:
        self.space = space
        points, self.weights = space.quadrature
        with collectively(space.comm):
            self.sampled = [term.sampled(points) for term in functional.density_terms]
        self.convolutions = {term.name: convolutions(term) for term in functional.long_range}

    def integral(self, values: np.ndarray) -> float:
        """Return the integral of values at the points, summed over their components if they have any."""
        with np.errstate(all="ignore"):
            return self.space.sum(float((self.weights @ values).sum()))

    def energies(self, densities: np.ndarray, *, trial: bool = False) -> dict[str, float]:
        """Return the energy of each term by its name. That of a `trial` may not be finite."""
        with collectively(self.space.comm):
            integrands = {part.term.name: part.integrand(densities, trial=trial) for part in self.sampled}
        return {name: self.integral(integrand) / 2 for name, integrand in integrands.items()}

    def mean_fields(self, densities: np.ndarray, *, trial: bool = False) -> np.ndarray:
        """Return the mean field of each component at each point."""
        with collectively(self.space.comm):
            return _total([part.mean_fields(densities, trial=trial) for part in self.sampled], densities)

    def potential(self, changes: np.ndarray) -> np.ndarray | float:
        """Return the long-range mean field of a change of the densities, as (points, 1), or 0 if there is none."""
        total = changes.sum(1) if self.convolutions else changes
        return sum((of_change(total)[:, None] for _, of_change in self.convolutions.values()), 0.0)

    def at(self, u: np.ndarray) -> "DensityState":
        """Return the terms at a state."""
        return DensityState(self, u)


class DensityState:
    """These are the density terms at one state u, with the values of u that their products need."""

    def __init__(self, terms: DensityTerms, u: np.ndarray) -> None:
        self.terms, self.u = terms, u
        self.values = terms.space.at_quadrature(u)
        self.densities = overlaps(self.values, self.values)
        # The mean field of each long-range term, as (points, 1), and their sum.
        self._potentials = {
            name: of_density(self.densities.sum(1))[:, None] for name, (of_density, _) in terms.convolutions.items()
        }
        self.potential = sum(self._potentials.values(), 0.0)
        self.mean_fields = terms.mean_fields(self.densities)
        if self._potentials:
            self.mean_fields = self.mean_fields + self.potential

    @cached_property
    def local_energies(self) -> dict[str, float]:
        """The energy of each local term by its name."""
        return self.terms.energies(self.densities)

    @cached_property
    def long_range_energies(self) -> dict[str, float]:
        """The energy of each long-range term by its name."""
        return {name: self.terms.integral(field * self.densities) / 4 for name, field in self._potentials.items()}

    @property
    def energy(self) -> float:
        """The terms' part of E(u)."""
        return sum(self.local_energies.values()) + sum(self.long_range_energies.values())

    @cached_property
    def mean(self) -> float:
        """The terms' part of (A(u)u, u)."""
        return self.terms.integral(self.mean_fields * self.densities)

    @cached_property
    def _stiffnesses(self) -> list[np.ndarray]:
        with collectively(self.terms.space.comm):
            return [part.stiffness(self.densities) for part in self.terms.sampled]

    def response(self, changes: np.ndarray) -> np.ndarray:
        """Return how the local terms' mean fields follow small changes of the densities."""
        pairs = zip(self.terms.sampled, self._stiffnesses, strict=True)
        return _total([part.response(stiffness, changes) for part, stiffness in pairs], changes)

    def a(self, v: np.ndarray) -> np.ndarray:
        """Return the terms' part of A(u)v."""
        space = self.terms.space
        return space.load(self.mean_fields * (self.values if v is self.u else space.at_quadrature(v)))

    def hessian(self, v: np.ndarray) -> np.ndarray:
        """Return the terms' part of E''(u)v."""
        values = self.terms.space.at_quadrature(v)
        changes = 2 * overlaps(self.values, values)
        response = self.response(changes) + self.terms.potential(changes)
        return self.terms.space.load(self.mean_fields * values + response * self.values)

    def require_smooth(self) -> None:
        """Raise an InputError if a term has a jump, a kink or a pole at a density that this state takes."""
        if not self.terms.sampled:
            return
        space, totals = self.terms.space, self.densities.sum(1)
        thinnest = THIN * space.largest(totals)
        inside = np.flatnonzero(totals > thinnest)
        inside = inside[np.argsort(totals[inside])]
        chosen = inside[np.linspace(0, len(inside) - 1, min(len(inside), CHECKED_POINTS)).astype(int)]
        parts = space.comm.allgather((space.quadrature[0][:, chosen].T, self.densities[chosen]))
        points, densities = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(densities.sum(1))
        has_vacuum = -space.largest(-totals) < thinnest
        for part in self.terms.sampled:
            require_smooth(part.term, points[order].T, densities[order], has_vacuum=has_vacuum)

    def dilation_slope(self, factor: float) -> float:
        """Return s dE/ds for the local terms, once the state has shrunk by s = `factor` in fixed fields.

        It is not finite if the terms are not finite at such densities.
        """
        terms, dimension = self.terms, self.terms.space.grid.dimension
        densities = factor**dimension * self.densities
        with np.errstate(all="ignore"):
            mean = terms.integral(terms.mean_fields(densities, trial=True) * densities)
        energy = sum(terms.energies(densities, trial=True).values()) - self._vacuum_energy
        return dimension * (mean / 2 - energy) / factor**dimension

    @cached_property
    def _vacuum_energy(self) -> float:
        return sum(self.terms.energies(0 * self.densities, trial=True).values())

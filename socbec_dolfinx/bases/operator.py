"""An operator applies A(u), E''(u), M and their preconditioners on one space, with no matrix.

The solvers work with it and its `Space`. Only LU steps use the assembled UFL forms, which are its definition.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from socbec_dolfinx.bases.compiled.node import Evaluation, Product, Shift
from socbec_dolfinx.bases.compiled.scaling import Linear, Scaled, twisted
from socbec_dolfinx.bases.density_terms import Convolve, DensityState, DensityTerms, overlaps
from socbec_dolfinx.bases.scales import Scales, heights
from socbec_dolfinx.bases.soft_modes import SOFT_MODES, CoarseCorrection, Correction, soft_scaling
from socbec_dolfinx.bases.space import Space
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.parallel import collectively
from socbec_dolfinx.problem.cloud import local_potential
from socbec_dolfinx.terms.kinds.contact import Interactions
from socbec_dolfinx.terms.kinds.long_range import LongRangeInteraction
from socbec_dolfinx.terms.kinds.one_body import LinearTerm, conserves_populations, spin_orbit_matrices
from socbec_dolfinx.terms.registry import EnergyFunctional

type SampledTerms = list[tuple[LinearTerm, np.ndarray | None]]  # each with its coefficient as the kernel takes it


class Kernel[Packed](Protocol):
    """A kernel applies the linear terms and the contact interactions on one space, in compiled code."""

    def sample(self, term: LinearTerm) -> np.ndarray | None:
        """Return a varying coefficient in the form that `pack` takes, which is linear in it; None for a constant."""

    def pack(self, terms: SampledTerms, interactions: Interactions | None = None, *, kinetic: bool = False) -> Packed:
        """Return the sum of these terms in the form that `apply` takes."""

    def apply(
        self,
        hamiltonian: Packed | None,
        u: np.ndarray,
        v: np.ndarray,
        shift: Shift = 0.0,
        *,
        hessian: bool = False,
        mass: bool = False,
        sums: bool = False,
    ) -> Product:
        """Return (A(u) − shift M)v or (E''(u) − shift M)v, and if asked Mv and the quartic integrals of u + tv.

        The `hamiltonian` is what `pack` gave, with the contact interactions. With None, only Mv is computed.
        """


class Operator(ABC):
    """An operator is an energy on a space.

    Products are load vectors, a state u has unit mass, and every rank makes each call. A basis supplies the kernel and
    the preconditioners, by the abstract methods at the end.
    """

    def __init__(
        self, space: Space, functional: EnergyFunctional, scales: Scales, poll: Callable[[], None] = lambda: None
    ) -> None:
        """Every rank calls `poll` before each product of an inner iteration, so that a run can save or stop there."""
        self.space, self.scales, self.poll = space, scales, poll
        self.dot = space.dot
        self.conserves_populations = conserves_populations(functional.linear)
        self._kernel = self._compile_kernel(functional)
        self._set_functional(functional, [(term, self._kernel.sample(term)) for term in functional.linear])

    def _set_functional(self, functional: EnergyFunctional, sampled: SampledTerms) -> None:
        """Adopt an energy whose linear terms are already sampled, and pack it for the kernel."""
        self.functional, self._sampled = functional, sampled
        self.terms, self.interactions = functional.linear, functional.interactions
        self.density_terms, self.polarization = functional.density_terms, functional.polarization
        self._hamiltonian = self._kernel.pack(sampled, self.interactions, kinetic=True)
        self._densities = self.further_terms(functional) if functional.is_beyond_contact else None
        self._density_state: DensityState | None = None

    def further_terms(self, functional: EnergyFunctional) -> DensityTerms:
        """Return an energy's density terms and long-range terms on this space. The kernel applies all others."""
        return DensityTerms(self.space, functional, self._convolutions)

    def _convolutions(self, interaction: LongRangeInteraction) -> tuple[Convolve, Convolve]:
        """Return two convolutions with an interaction's kernel: one for a density, and one for a change of it.

        They differ in an odd sector, where the density is still even and its change is odd.
        """
        raise InputError(f"model.{interaction.name}: it needs plane waves, and this is a space of elements.")

    def sample(self, term: LinearTerm) -> np.ndarray | None:
        """Return a term's coefficient as the kernel takes it, which is linear in that; None for a constant."""
        return self._kernel.sample(term)

    def with_terms(self, sampled: SampledTerms, nonlinear: EnergyFunctional) -> Self:
        """Return the operator of these linear terms and the `nonlinear` ones, with this one's preconditioner."""
        other = copy.copy(self)
        other._set_functional(replace(nonlinear, linear=[term for term, _ in sampled]), sampled)
        return other

    def odd_sectors(self) -> Iterator[Self]:
        """Yield this energy on the functions that are odd along some of the space's even axes, and even along the rest.

        Together with its own, those make up the whole space. At an even state, the Hessian does not mix them.
        """
        return iter(())

    def unfolded(self, axes: Collection[int]) -> Self:
        """Return this energy on the space that assumes no mirror symmetry along these axes."""
        return self

    def density_state(self, u: np.ndarray, *, afresh: bool = False) -> DensityState | None:
        """Return the density terms and the long-range terms at u, or None if there are none.

        They are cached by the identity of u, so ask for them `afresh` after changing u in place.
        """
        if self._densities and (afresh or not self._density_state or self._density_state.u is not u):
            self._density_state = self._densities.at(u)
        return self._density_state

    def mass(self, v: np.ndarray) -> np.ndarray:
        """Return Mv, which must not be changed in place: on an orthonormal basis it is v."""
        return self._kernel.apply(None, v, v, mass=True).mass

    def a(self, u: np.ndarray, v: np.ndarray, shift: float = 0.0) -> np.ndarray:
        """Return (A(u) − shift M)v."""
        self.poll()
        load = self._kernel.apply(self._hamiltonian, u, v, shift).load
        return load + state.a(v) if (state := self.density_state(u)) else load

    def hessian(self, u: np.ndarray, v: np.ndarray, shift: Shift = 0.0) -> np.ndarray:
        """Return (E''(u) − shift M)v."""
        self.poll()
        load = self._kernel.apply(self._hamiltonian, u, v, shift, hessian=True).load
        return load + state.hessian(v) if (state := self.density_state(u)) else load

    def at(self, u: np.ndarray) -> Evaluation:
        """Return A(u)u, Mu and the excess of ½(A(u)u, u) over E(u), in one pass."""
        product = self._kernel.apply(self._hamiltonian, u, u, mass=True, sums=True)
        load, excess = product.load, float(product.sums[0]) / 4
        if state := self.density_state(u, afresh=True):
            load += state.a(u)
            excess += state.mean / 2 - state.energy
        return Evaluation(load, product.mass, excess)

    def energy(self, u: np.ndarray) -> float:
        """Return E(u)."""
        found = self.at(u)
        return self.dot(u, found.load) / 2 - found.excess

    def kernel_products(self, u: np.ndarray, v: np.ndarray, shift: Shift) -> Product:
        """Return what `line_products` does, without the `further_terms`."""
        return self._kernel.apply(self._hamiltonian, u, v, shift, hessian=True, mass=True, sums=True)

    def line_products(self, u: np.ndarray, v: np.ndarray, shift: Shift) -> Product:
        """Return (E''(u) − shift M)v, Mv and the contact interactions' integrals along u + tv, in one pass."""
        product = self.kernel_products(u, v, shift)
        return replace(product, load=product.load + state.hessian(v)) if (state := self.density_state(u)) else product

    @property
    def updates_products(self) -> bool:
        """Whether `after_step` is available, which costs much less than `at`."""
        return False

    def after_step(self, given: list[np.ndarray], eigenvalue: float, scale: float, step: float) -> Evaluation:
        """Return what `at` gives for the state scale × (u + step × d), from products that are already known.

        `given` lists u, its residual, the direction d, and the load of `line_products` for the shift `eigenvalue`.
        """
        raise NotImplementedError

    def linear(self, linear_terms: list[LinearTerm]) -> Linear:
        """Return the product with these terms alone."""
        packed = self._kernel.pack([(term, self._kernel.sample(term)) for term in linear_terms])
        return lambda v: self._kernel.apply(packed, v, v).load

    def quartic(self, u: np.ndarray, given: Interactions) -> float:
        """Return four times the energy of these contact interactions."""
        return float(self._kernel.apply(self._kernel.pack([], given), u, u, sums=True).sums[0])

    def energy_terms(self, u: np.ndarray) -> dict[str, float]:
        """Return the parts of E(u) by name."""
        packed = {"kinetic": self._kernel.pack([], kinetic=True)}
        for name in dict.fromkeys(term.name for term in self.terms):
            packed[name] = self._kernel.pack([pair for pair in self._sampled if pair[0].name == name])
        parts = {name: self.dot(u, self._kernel.apply(part, u, u).load) / 2 for name, part in packed.items()}
        parts["interaction"] = self.quartic(u, self.interactions) / 4
        if state := self.density_state(u, afresh=True):
            parts |= state.local_energies | state.long_range_energies
        return parts

    def require_smooth(self, u: np.ndarray) -> None:
        """Raise an InputError if the energy is not differentiable at a state. Only a density term can fail so."""
        if state := self.density_state(u, afresh=True):
            state.require_smooth()

    def lower_bound(self, u: np.ndarray) -> float:
        """Return a lower bound on the eigenvalues of A(u), from pointwise bounds on its terms."""
        bound = self._hamiltonian_lower_bound
        if (attraction := self.interactions.lowest_field).min() < 0:
            bound += min(-self.space.largest(abs(self.space.nodal(u)) ** 2 @ -attraction), 0)
        if state := self.density_state(u):
            bound += min(-self.space.largest(-state.mean_fields), 0)
        return bound

    @cached_property
    def _hamiltonian_lower_bound(self) -> float:
        """A lower bound on the eigenvalues of H. It uses ½p² + S·p ≥ −½S²."""
        with collectively(self.space.comm):
            potential = local_potential(self.terms, self.space.quadrature[0], 0 * self.scales.local_matrix)
        spin_orbit = spin_orbit_matrices(self.terms, self.space.components, self.space.grid.dimension)
        return float(-self.space.largest(-potential) - (np.linalg.norm(spin_orbit, 2, (1, 2)) ** 2).sum() / 2)

    @cached_property
    def _heights(self) -> np.ndarray:
        """How far the potential lies above its floor, at each node."""
        with collectively(self.space.comm):
            return heights(self.scales, self.space.coordinates.T)

    def _in_model_frame(self, inverse: Linear) -> Linear:
        """Return an inverse that is given in the frame of the scales, transformed to the frame of the model."""
        if not self.scales.frame.twist.any():
            return inverse
        return twisted(inverse, self.scales.frame.phases(self.space.coordinates, self.space.components).ravel())

    def shifted_inverse(self, shift: float) -> Linear:
        """Return an approximation of (H − e₀ + shift)⁻¹, where e₀ is the lowest eigenvalue of H."""
        return self._in_model_frame(self._shifted_inverse(shift))

    @property
    def preconditioner_shift(self) -> float:
        """The size of what the preconditioner leaves out: the mean field, and any couplings that it cannot invert."""
        return self.scales.energy + self._neglected_couplings

    @cached_property
    def precondition(self) -> Linear:
        """An approximation of (E'' − λM)⁻¹ away from its lowest modes."""
        return self.shifted_inverse(self.preconditioner_shift)

    @property
    def soft_mode_shift(self) -> float:
        """The shift that suits the lowest modes."""
        return self.preconditioner_shift - self.scales.energy + self.scales.zero_point_energy

    @property
    def mean_field_dominates(self) -> bool:
        """Whether the mean field dwarfs the zero-point energy, so that the lowest modes need a `soft_part`."""
        return self.preconditioner_shift > SOFT_MODES.dense_ratio * self.soft_mode_shift

    @property
    def _lowest_shift(self) -> float:
        """The shift ε of the `soft_part`."""
        return self.soft_mode_shift - (1 - SOFT_MODES.lowest_shift) * self.scales.zero_point_energy

    @cached_property
    def _soft_inverse(self) -> tuple[Linear, type]:
        """The difference of inverses in the `soft_part`, and the precision that it works in."""
        inverse, precision = self._free_difference(self._lowest_shift, self.preconditioner_shift)
        return self._in_model_frame(inverse), precision

    def long_waves(self, u: np.ndarray, shifts: Shift) -> CoarseCorrection | None:
        """Return the preconditioner's part for the long waves of a state, if the gas is long and the basis has one.

        The state's Hessian is E''(u) less the `shifts` times M.
        """
        return None

    def soft_part(self, u: np.ndarray, eigenvalue: float) -> Correction | None:
        """Return what `precondition` lacks for the lowest modes of a stationary state. A dilute gas needs nothing."""
        if not self.mean_field_dominates:
            return None
        values = self.space.nodal(u)
        above = self._heights - (eigenvalue - self.scales.frame.offset - self.scales.bottom)
        stiffness = mean_field = self.interactions.density(values)
        for term in self.density_terms:
            sampled, densities = term.sampled(self.space.coordinates.T), overlaps(values, values)
            with collectively(self.space.comm):
                above_vacuum = sampled.mean_fields(densities) - term.potentials(self.space.coordinates.T)
                mean_field = mean_field + (above_vacuum * densities).sum(1)
                stiffness = stiffness + (sampled.response(sampled.stiffness(densities), densities) * densities).sum(1)
        if self.functional.long_range and (state := self.density_state(u)):
            # Only plane waves have long-range terms, and their quadrature points are the nodes.
            mean_field = mean_field + (state.potential * state.densities).sum(1)
        scaling = soft_scaling(values, mean_field, stiffness, above, self.soft_mode_shift)
        return Scaled(self.space, *self._soft_inverse, *scaling)

    @abstractmethod
    def _compile_kernel(self, functional: EnergyFunctional) -> Kernel:
        """Return a kernel that can apply this energy."""

    @abstractmethod
    def _shifted_inverse(self, shift: float) -> Linear:
        """Return what `shifted_inverse` does, in the frame of the scales."""

    @property
    @abstractmethod
    def _neglected_couplings(self) -> float:
        """The energy ½S² of the spin-orbit couplings that the preconditioner leaves out."""

    @abstractmethod
    def _free_difference(self, low: float, high: float) -> tuple[Linear, type]:
        """Return (T + low)⁻¹ − (T + high)⁻¹ for the free particle's bands T, and the precision that it works in."""

"""A context holds what every part of a route needs: the problem, its scales, the machine and the monitor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.bases.elements.basis import ElementBasis
from socbec_dolfinx.bases.elements.first_basis import first_elements
from socbec_dolfinx.bases.machine import DENSITY_TERM_VECTORS, Machine
from socbec_dolfinx.bases.operator import Operator
from socbec_dolfinx.bases.plane_waves.basis import PlaneWaveBasis
from socbec_dolfinx.bases.scales import Scales
from socbec_dolfinx.bases.search_error import FIRST_ERROR
from socbec_dolfinx.bases.space import State
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state.candidates import Candidate
from socbec_dolfinx.ground_state.walls import wall_heights
from socbec_dolfinx.problem.domain import periodic_axes
from socbec_dolfinx.problem.problem import DEFAULT_ACCURACY, Problem
from socbec_dolfinx.problem.settings import DEFAULT_TOLERANCE
from socbec_dolfinx.problem.timeline import Timeline
from socbec_dolfinx.solvers.monitor import Monitor
from socbec_dolfinx.solvers.verification import FINAL, QUICK, SPARE_VECTORS, EigensolverTolerance
from socbec_dolfinx.terms.registry import EnergyFunctional, functional_of

# On the way to an accuracy, a problem that cannot meet it ends at these sizes, and does not fill the machine.
MAX_UNKNOWNS = {1: 400_000, 2: 4_000_000, 3: 20_000_000}  # unless solver.max_unknowns is given
LISTED_RIVALS = 3  # a result lists so many minima beside the lowest; each costs a descent and an eigen-solve
# The search's residual norm, over the root of the model's energy. The energy's error is of its square, and so
# far below the differences that tell minima apart.
SEARCH_TOLERANCE = 1e-6
LOOSE_ACCURACY = 1e-5  # of the model's energy: with a looser one, the Hessian's eigenvalues need only a few digits


@dataclass(frozen=True)
class Context:
    """One problem on one machine, with the tolerances and the limits that follow from the two."""

    problem: Problem
    scales: Scales
    machine: Machine
    monitor: Monitor
    verify: bool
    eigenvectors: int = 0  # to leave memory for, beside those of the verification
    stored_start: State | None = None  # the state of [initial] file
    neighbours: tuple[Candidate, ...] = ()  # in a sweep, the minima of nearby problems
    sweep_index: int = 0  # in a sweep, the number of this point
    sweep_size: int = 1  # and how many points there are
    evolving: bool = False  # whether its spaces have to hold time steps, and not only a stationary state
    kept_states: int = 0  # those that an evolution keeps in memory, to compare its passes

    @property
    def comm(self) -> MPI.Comm:
        """The ranks that solve this problem together."""
        return self.monitor.comm

    @property
    def timeline(self) -> Timeline:
        """The timeline of the problem's evolution, which it must have."""
        return self.problem.timeline

    @property
    def hessian_modes(self) -> int:
        """The number of the Hessian's eigenvalues that are wanted beside λ."""
        return self.problem.solver.hessian_eigenvalues - 1

    @property
    def in_sweep(self) -> bool:
        """Whether the problem is one of several points of a sweep."""
        return self.sweep_size > 1

    @property
    def listed_rivals(self) -> int:
        """The number of rivals that are verified, so that the result can list them."""
        return LISTED_RIVALS if self.verify and not self.in_sweep else 0

    @property
    def is_scalar_at_rest(self) -> bool:
        """Whether the gas has one component, and nothing that drives a current."""
        has_currents = any(term.momentum is not None and term.constant is None for term in self.functional.linear)
        has_windings = bool(self.scales.couplings.any() and self.scales.wave_number_steps.any())
        return self.scales.components == 1 and not (has_currents or has_windings)

    @property
    def has_one_minimum(self) -> bool:
        """Whether the gas is scalar, at rest and repulsive. Its energy is then convex in the density."""
        return self.is_scalar_at_rest and not self.functional.may_attract

    @property
    def is_uncoupled_droplet(self) -> bool:
        """Whether it is a free droplet of one component at rest, or of two uncoupled ones that attract each other."""
        functional = self.functional
        is_mixture = self.scales.components == 2 and not functional.linear and functional.interactions.beta[0, 1] < 0
        return self.scales.is_free_droplet and (self.is_scalar_at_rest or is_mixture)

    @property
    def needs_one_start(self) -> bool:
        """Whether one start will do. The only other minimum of an uncoupled droplet is the evaporated gas."""
        return self.has_one_minimum or self.is_uncoupled_droplet

    @property
    def open_ended(self) -> bool:
        """Whether the search decides how many starts it needs."""
        return not (self.problem.solver.starts or self.problem.initial or self.in_sweep or self.needs_one_start)

    @property
    def search_tolerance(self) -> float:
        """The residual norm to which the search converges its minima."""
        return max(SEARCH_TOLERANCE * math.sqrt(self.scales.energy), self.tolerance)

    @property
    def loose_tolerance(self) -> float:
        """The residual norm that suffices on the way to an accuracy.

        A residual norm r leaves an energy of r²/2 times the preconditioner's shift over the softest gap. So with the
        factor 0.01, that ratio may be 10⁴ before half of the accuracy is used up.
        """
        return 0.01 * math.sqrt(min(self.problem.accuracy or 0, FIRST_ERROR * self.scales.energy))

    @property
    def tolerance(self) -> float:
        """The final state's residual norm. By default it follows a loose accuracy, as far as a verdict allows."""
        tolerance, accuracy = self.problem.solver.tolerance, self.problem.accuracy
        if accuracy and tolerance is DEFAULT_TOLERANCE:  # by identity, so that a 1e-8 that the user gave is kept
            loosest = SEARCH_TOLERANCE * math.sqrt(self.scales.energy)
            tolerance = max(tolerance, min(tolerance * accuracy / DEFAULT_ACCURACY, loosest))
        return min(tolerance, self.loose_tolerance) if accuracy else tolerance

    @property
    def eigen_tolerance(self) -> EigensolverTolerance:
        """The eigen-solver's tolerances for the final verification."""
        accuracy = self.problem.accuracy or 0
        return QUICK if accuracy > max(LOOSE_ACCURACY * self.scales.energy, DEFAULT_ACCURACY) else FINAL

    @property
    def guess_tolerance(self) -> EigensolverTolerance:
        """The eigen-solver's tolerances on a coarser space. Only the final one is searched for overlooked modes."""
        return replace(self.eigen_tolerance, exhaustive=False)

    @property
    def unwatched(self) -> "Context":
        """A context for steps that belong to no candidate, which no callback or checkpoint should see."""
        return replace(self, monitor=Monitor(self.comm))

    @cached_property
    def functional(self) -> EnergyFunctional:
        """The energy of the problem's model."""
        return functional_of(self.problem.model)

    @cached_property
    def wall_heights(self) -> np.ndarray:
        """The least height of the potential on the walls across each axis of a box."""
        return wall_heights(self.problem.domain, self.scales)

    @cached_property
    def cheap_elements(self) -> ElementBasis:
        """A basis that gives about four digits, whatever the problem asks for."""
        return first_elements(self.problem, self.scales)

    def plane_waves(self, counts: Sequence[int]) -> PlaneWaveBasis:
        """Return the basis of plane waves with so many points along each axis of the problem's box."""
        return PlaneWaveBasis(
            self.problem.domain.bounds, tuple(counts), self.problem.model.components, periodic_axes(self.problem.domain)
        )

    def cheaper(self, basis: ElementBasis) -> ElementBasis:
        """Return this basis or `cheap_elements`, whichever has fewer unknowns."""
        return min(basis, self.cheap_elements, key=lambda space: space.unknowns)

    def operator(self, basis: Basis, comm: MPI.Comm | None = None) -> Operator:
        """Return the energy on a new space of this basis, shared out over `comm` or else over all ranks."""
        with self.monitor.timing("setup"):
            return basis.operator(self.functional, self.scales, comm or self.comm, self.monitor.poll)

    def obstacle(self, basis: Basis, *, lu: bool = False, shared: bool = True) -> str | None:
        """Return why the basis is too large, or None if it fits.

        With `lu` it has to be factorised. Unless it is `shared`, every rank has a whole space of its own.
        """
        limit = self.problem.solver.max_unknowns
        if limit is None and self.problem.accuracy is not None:
            limit = MAX_UNKNOWNS[self.problem.domain.dimension]
        if limit is not None and basis.unknowns > limit:
            return f"{basis.description} exceeds solver.max_unknowns = {limit}"
        eigenvectors = self.eigenvectors
        if self.verify:
            eigenvectors = max(self.hessian_modes + SPARE_VECTORS, eigenvectors)
        is_beyond_contact = self.functional.is_beyond_contact or (self.evolving and self.timeline.is_beyond_contact)
        further = DENSITY_TERM_VECTORS[self.problem.domain.dimension] if is_beyond_contact else 0
        return self.machine.obstacle(
            basis,
            eigenvectors,
            lu=lu,
            shared=shared,
            evolving=self.evolving,
            kept_states=self.kept_states,
            further_vectors=further,
        )

    def require(self, basis: Basis, *, lu: bool = False) -> None:
        """Raise an InputError if a basis that the problem prescribes is too large."""
        if obstacle := self.obstacle(basis, lu=lu):
            remedy = 'linear_solver = "krylov", ' if lu else ""
            raise InputError(f"discretization: {obstacle}. Use {remedy}{basis.coarsening}.")

"""This finds the Bogoliubov modes of Bloch vector q: v = Re((a + jb) exp(jq·x − jωt)), with periodic a and b.

The derivative becomes ∂ + jq, which adds q²/2 − jq·iv to the Hessian, where v = p + S is the velocity. So one real
basis serves every q.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from socbec_dolfinx.bases.space import times_i
from socbec_dolfinx.errors import SolverError
from socbec_dolfinx.solvers.davidson import Complement
from socbec_dolfinx.solvers.policy import EIGENSOLVERS
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.solvers.subspace import RitzPair, Subspace, real_rows, ritz_pairs
from socbec_dolfinx.solvers.symplectic import converged_modes
from socbec_dolfinx.terms.kinds.one_body import LinearTerm
from socbec_dolfinx.terms.spin import magnetic_numbers

# Two bands whose frequencies differ by more than this share are never taken for degenerate, however low they both are.
DEGENERATE = 1e-4
MOST_PARTNERS = 7  # so many bands beyond the wanted ones may be found to complete a multiplet: a cube's corner has 8


class _WholeSpace(Complement):
    """This space has all vectors, since the mass does not constrain a wave that is not periodic.

    Only at P = ±1 do the empty components stay empty.
    """

    def project(self, v: np.ndarray) -> np.ndarray:
        return self.point.filled_part(v)

    def coproject(self, result: np.ndarray) -> np.ndarray:
        return self.point.filled_part(result)


class BlochSubspace(Subspace):
    """This is a subspace for Bloch waves, whose vector `q` is set before each use. `velocity` applies v by axis.

    A `shift` is added to the Hessian's eigenvalues, which gives the gapless modes a norm at q = 0.
    """

    def __init__(self, point: Point, velocity: list[Callable[[np.ndarray], np.ndarray]]) -> None:
        super().__init__(_WholeSpace(point))
        self.q, self.shift, self._velocity = np.zeros(len(velocity)), 0.0, velocity
        self._drifts: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def extend(self, vectors: list[np.ndarray]) -> None:
        super().extend(vectors)
        self._drifts.clear()

    def shrink(self, columns: np.ndarray) -> np.ndarray:
        self._drifts.clear()
        return super().shrink(columns)

    def drift(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the products of −iv along an axis with the basis vectors, as rows, and the Hermitian form of −jiv."""
        if axis not in self._drifts:
            rows = np.array([-times_i(self._velocity[axis](v)) for v in self.basis])
            form = self.space.sum(self.basis @ rows.T)
            self._drifts[axis] = rows, 0.5j * (form - form.T)
        return self._drifts[axis]

    def forms(self) -> tuple[np.ndarray, np.ndarray]:
        energy, norm = super().forms()
        drifts = sum(q * self.drift(axis)[1] for axis, q in enumerate(self.q) if q)
        return energy + (self.q @ self.q / 2 + self.shift) * np.eye(self.size) + drifts, norm

    def modes(self) -> list[RitzPair]:
        """Return the growing modes at q, and then the bands from the lowest, whose frequency may be negative.

        Modes of negative norm are left out, since they are those at −q.
        """
        found = ritz_pairs(*self.forms(), self.within.operator.scales.energy)
        return sorted((mode for mode in found if mode.sign >= 0), key=lambda mode: (mode.sign, mode.frequency.real))

    def residuals(self, modes: list[RitzPair]) -> np.ndarray:
        added = (self.q @ self.q / 2 + self.shift) * real_rows(mode.coordinates for mode in modes) @ self.masses
        for axis in np.flatnonzero(self.q).tolist():
            added += self.q[axis] * real_rows(1j * mode.coordinates for mode in modes) @ self.drift(axis)[0]
        return super().residuals(modes) + added.reshape(len(modes), 2, -1)


@dataclass(frozen=True)
class Bands:
    """These are the lowest bands at one Bloch vector."""

    frequencies: np.ndarray  # complex where they grow
    errors: np.ndarray  # the eigen-solver's alone, without that of the space
    weights: np.ndarray  # in the structure factors of the density and of σz, with shape (2, bands)
    spins: np.ndarray  # ⟨Fz⟩/f in the density |U|² + |V|² of each band's amplitudes


@dataclass(frozen=True, eq=False)
class Lattice:
    """This is a state's periodicity in the space of the Bloch vectors, which may have more axes than its cell."""

    reciprocal: np.ndarray  # orthogonal rows; a state that is the same everywhere has none
    cell_axes: np.ndarray  # the direction of each of the cell's axes, as rows

    def centre(self, q: np.ndarray) -> np.ndarray:
        """Return the centre of the zone in which q lies."""
        return np.round(self.reciprocal @ q / (self.reciprocal**2).sum(1)) @ self.reciprocal


class Bloch:
    """This finds the lowest `count` bands of one state at any Bloch vector."""

    def __init__(
        self,
        point: Point,
        lattice: Lattice,
        spin_orbit: np.ndarray,
        count: int,
        bound: float,
        *,
        resolution: float = 0.0,
        whole: bool = False,
    ) -> None:
        """Set up the subspace. `spin_orbit` is S by axis, and `bound` limits the residual norms.

        Bands that are closer than the `resolution` count as degenerate. If `whole`, the space is its own subspace
        however large it is.
        """
        space, identity = point.operator.space, np.eye(spin_orbit.shape[-1])
        self._point, self.lattice, self._bound, self._resolution = point, lattice, bound, resolution
        self._velocity = []
        for shares, matrix in zip(lattice.cell_axes.T, spin_orbit, strict=True):
            momenta = [LinearTerm("velocity", float(share), identity, k) for k, share in enumerate(shares) if share]
            self._velocity.append(point.operator.linear([*momenta, LinearTerm("velocity", 1.0, matrix)]))
        is_uniform = not len(lattice.reciprocal)
        self.count = min(count, point.filled_components * (1 if is_uniform else space.unknowns // space.width))
        self.whole = whole or space.unknowns <= EIGENSOLVERS.dense_bloch_unknowns
        self.subspace = BlochSubspace(point, self._velocity)
        if self.whole:
            self.subspace.extend(list(np.tile(np.eye(space.width), space.owned) if is_uniform else np.eye(space.size)))
        self._last: list[np.ndarray] = []

    def at(self, q: np.ndarray, shift: float = 0.0) -> Bands:
        """Return the bands at q. The centre of a zone needs a `shift`, since the gapless modes have no norm there."""
        point, space, centre = self._point, self._point.operator.space, self.lattice.centre(q)
        if self.whole:
            self.subspace.q, self.subspace.shift = q - centre, shift
            found = [(mode, 0.0) for mode in self.subspace.modes()[: self.count + MOST_PARTNERS]]
        else:
            found = self._iterated(q - centre, shift)
        if len(found) < self.count:
            raise SolverError("a band has no frequency that double precision can tell from zero")
        coordinates = self._of_definite_spin([mode for mode, _ in found])[: self.count]
        amplitudes = coordinates @ self.subspace.basis
        phases = np.repeat(np.exp(-1j * space.coordinates @ (self.lattice.cell_axes @ centre)), space.width)
        probe_loads = (point.mass, space.weighted(point.mass, 2 * magnetic_numbers(space.components)))
        weights = abs(np.array([amplitudes @ (phases * load) for load in probe_loads])) ** 2
        spins = self._spin_form(coordinates).diagonal().real / (abs(coordinates) ** 2).sum(1)
        frequencies = np.array([mode.frequency for mode, _ in found[: self.count]])
        residual_norms = np.array([norm for _, norm in found[: self.count]])
        return Bands(frequencies, 2 * residual_norms**2, np.where(frequencies.imag == 0, weights, 0.0), spins)

    def _spin_form(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the matrix of Fz/f between the modes whose coordinates are these rows."""
        space = self._point.operator.space
        levels = magnetic_numbers(space.components) / (magnetic_numbers(space.components)[0] or 1)
        loads = np.array([space.weighted(load, levels) for load in coordinates @ self.subspace.masses])
        return (coordinates @ self.subspace.basis).conj() @ loads.T

    def _degenerate(self, first: RitzPair, second: RitzPair) -> bool:
        """Return whether two modes oscillate at frequencies that cannot be told apart."""
        tolerance = min(self._resolution, DEGENERATE * abs(first.frequency))
        return first.sign == second.sign == 1 and abs(first.frequency - second.frequency) < tolerance

    def _of_definite_spin(self, modes: list[RitzPair]) -> np.ndarray:
        """Return the modes' coordinates as rows, with those of each multiplet combined so that Fz is diagonal.

        Any combination of them is a mode too, so their spins would otherwise be chance.
        """
        coordinates = np.array([mode.coordinates for mode in modes])
        multiplet_starts = [k for k in range(1, len(modes)) if not self._degenerate(modes[k - 1], modes[k])]
        for multiplet in np.split(np.arange(len(modes)), multiplet_starts):
            if len(multiplet) > 1 and multiplet[0] < self.count:
                rows = coordinates[multiplet]
                norms = rows.conj() @ self.subspace.forms()[1] @ rows.T / 2
                coordinates[multiplet] = scipy.linalg.eigh(self._spin_form(rows), norms)[1].T @ rows
        return coordinates

    def _iterated(self, q: np.ndarray, shift: float) -> list[tuple[RitzPair, float]]:
        """Return the modes at q with their residual norms, by iteration from the modes of the last q.

        The subspace keeps u and iu, of which the longest waves are made.
        """
        point = self._point
        self.subspace = (subspace := BlochSubspace(self._point, self._velocity))
        subspace.q, subspace.shift = q, shift
        subspace.extend([point.u, times_i(point.u)])
        subspace.extend(self._last + subspace.within.noise(2 if self._last else 2 * self.count + 4))
        # At least one more than is wanted, so that a band which comes down to cross them is already there.
        for further in range(1, MOST_PARTNERS + 1):
            found = converged_modes(subspace, 2, self.count + further, self._bound)
            if not self._degenerate(found[self.count - 1][0], found[-1][0]):
                break
        self._last = list(real_rows(mode.coordinates for mode in subspace.modes()[: self.count + 3]) @ subspace.basis)
        return found

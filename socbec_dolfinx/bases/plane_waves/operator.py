"""On plane waves, the operator works by Fourier transforms along the lines of each axis."""

from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np

from socbec_dolfinx.bases.compiled.node import Evaluation, Shift
from socbec_dolfinx.bases.compiled.scaling import Linear
from socbec_dolfinx.bases.density_terms import Convolve
from socbec_dolfinx.bases.operator import Operator
from socbec_dolfinx.bases.plane_waves.envelope import Envelopes
from socbec_dolfinx.bases.plane_waves.kernel import PlaneWaveKernel
from socbec_dolfinx.bases.plane_waves.long_waves import LongWaves
from socbec_dolfinx.bases.plane_waves.preconditioner import PlaneWavePreconditioner
from socbec_dolfinx.bases.plane_waves.rotating_preconditioner import RotatingPreconditioner
from socbec_dolfinx.bases.plane_waves.space import PlaneWaveSpace
from socbec_dolfinx.bases.soft_modes import SOFT_MODES, Correction
from socbec_dolfinx.terms.kinds.long_range import LongRangeInteraction
from socbec_dolfinx.terms.kinds.one_body import LinearTerm, spin_orbit_matrices
from socbec_dolfinx.terms.registry import EnergyFunctional


class PlaneWaveOperator(Operator):
    """This is an energy on a grid of plane waves."""

    space: PlaneWaveSpace
    _kernel: PlaneWaveKernel
    _long_waves: LongWaves | None = None

    def _compile_kernel(self, functional: EnergyFunctional) -> PlaneWaveKernel:
        # Each long-range term's last matrix and its convolutions. The copies that `with_terms` makes share them.
        self._kept_convolutions: dict[str, tuple[np.ndarray, tuple[Convolve, Convolve]]] = {}
        return PlaneWaveKernel(self.space)

    def _convolutions(self, interaction: LongRangeInteraction) -> tuple[Convolve, Convolve]:
        """Reuse the convolutions until the matrix changes, since an evolution asks for them at every stage."""
        from socbec_dolfinx.bases.plane_waves.convolution import Convolution  # SciPy's transforms are slow to load

        space, matrix, kept = self.space, interaction.matrix, self._kept_convolutions
        if interaction.name not in kept or not np.array_equal(kept[interaction.name][0], matrix):
            of_density = Convolution(space, matrix, ())
            of_change = Convolution(space, matrix, space.odd_axes) if space.odd_axes else of_density
            kept[interaction.name] = matrix, (of_density, of_change)
        return kept[interaction.name][1]

    def odd_sectors(self) -> Iterator[Self]:
        axes = self.space.even_axes
        for count in range(1, len(axes) + 1):
            for odd_axes in combinations(axes, count):
                yield self._with_parities(tuple(axis for axis in axes if axis not in odd_axes), odd_axes)

    def unfolded(self, axes: Collection[int]) -> Self:
        kept = tuple(axis for axis in self.space.even_axes if axis not in axes)
        return self if kept == self.space.even_axes else self._with_parities(kept, ())

    def _with_parities(self, even_axes: tuple[int, ...], odd_axes: tuple[int, ...]) -> Self:
        """Return this energy on the same grid, for functions that are even and odd along these axes."""
        space = PlaneWaveSpace(self.space.grid, self.space.comm, self.space.components, even_axes, odd_axes)
        return type(self)(space, self.functional, self.scales, self.poll)

    @property
    def updates_products(self) -> bool:
        """Whether `after_step` is available. It spares the transforms, but knows only β among the interactions."""
        return not (self.functional.is_beyond_contact or self.interactions.mixing)

    def after_step(self, given: list[np.ndarray], eigenvalue: float, scale: float, step: float) -> Evaluation:
        product = self._kernel.moved(self._hamiltonian, given, eigenvalue, scale, step)
        return Evaluation(product.load, product.mass, float(product.sums[0]) / 4)

    def soft_part(self, u: np.ndarray, eigenvalue: float) -> Correction | None:
        if not (free := super().soft_part(u, eigenvalue)):
            return None
        envelope = self._envelopes.at(u)
        return lambda load, total: envelope(load, free(load, total))

    @cached_property
    def _envelopes(self) -> Envelopes:
        return Envelopes(self.space, self._lowest_shift, self.preconditioner_shift)

    def long_waves(self, u: np.ndarray, shifts: Shift) -> LongWaves | None:
        """Return the coarse correction along the cloud's longest axis, if it pays.

        The last one is reused until the state has moved so far that the energy of a long wave may have changed by the
        gap of the longest phonon.
        """
        space, axis, kept = self.space, int(self.scales.widths.argmax()), self._long_waves
        phonon_gap = float(np.pi / self.scales.widths[axis]) ** 2 / 2
        is_long = self.soft_mode_shift > SOFT_MODES.long_ratio * phonon_gap
        is_cheap = (space.width * space.counts[axis]) ** 3 < SOFT_MODES.coarse_work * space.unknowns
        has_drift = any(_is_drift(term, axis) for term in self.terms)
        is_odd_across = bool(set(space.odd_axes) - {axis})  # such a sector has no mode with the state's profile
        if not (is_long and is_cheap) or has_drift or space.grid.has_sines(axis) or is_odd_across:
            return None
        if not kept or kept.squared_distance(u) * self.preconditioner_shift > phonon_gap:
            spin_orbit = spin_orbit_matrices(self.terms, space.components, space.grid.dimension)[axis]
            self._long_waves = LongWaves(space, axis, u, lambda v: self.hessian(u, v, shifts), spin_orbit, phonon_gap)
        return self._long_waves

    @cached_property
    def _preconditioner(self) -> PlaneWavePreconditioner | RotatingPreconditioner:
        if not self._rotates_fast:
            return PlaneWavePreconditioner(self.space, self.scales.spin_orbit, self.scales.local_matrix)
        varying = [(term.momentum, field) for term, field in self._sampled if field is not None]
        drifts = [np.sum([field for momentum, field in varying if momentum == axis], 0) for axis in (0, 1)]
        return RotatingPreconditioner(self.space, drifts, self._rotation)

    @cached_property
    def _rotation(self) -> float:
        """The rate of rotation about z, which is half the curl of the fields that multiply the momenta."""
        if (dimension := self.space.grid.dimension) == 1:
            return 0.0
        points = np.eye(dimension, 3, 1)  # the origin, and a unit step along x and along y
        along_x, along_y = (sum((t.values(points) for t in self.terms if _is_drift(t, k)), np.zeros(3)) for k in (0, 1))
        return float(along_x[2] - along_x[0] - along_y[1] + along_y[0]) / 2

    @property
    def _rotates_fast(self) -> bool:
        """Whether the flow at the cloud's rim has more energy than the mean field and the couplings of the spin.

        A preconditioner has either that flow or those couplings, and so takes the larger.
        """
        scales = self.scales
        couplings = (scales.couplings**2).sum() / 2 + np.ptp(np.linalg.eigvalsh(scales.local_matrix))
        rim_speed = self._rotation * scales.widths[:2].max() / 2
        return rim_speed**2 / 2 > scales.energy + couplings

    def _shifted_inverse(self, shift: float) -> Linear:
        return self._preconditioner.shifted(shift, self._heights)

    @property
    def _neglected_couplings(self) -> float:
        """Zero, since the preconditioner has all uniform couplings exactly, unless a rotation dwarfs them."""
        return 0.0

    def _free_difference(self, low: float, high: float) -> tuple[Linear, type]:
        return self._preconditioner.difference(low, high, SOFT_MODES.beside_envelope), self._preconditioner.precision


def _is_drift(term: LinearTerm, axis: int) -> bool:
    """Return whether a term is a field times the momentum along an axis."""
    return term.momentum == axis and term.constant is None

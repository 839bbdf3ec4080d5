"""This basis describes a finite element space before anything is allocated."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.bases.basis import Basis, Footprint
from socbec_dolfinx.bases.elements.collocation import Collocation
from socbec_dolfinx.bases.elements.footprint import element_footprint
from socbec_dolfinx.bases.elements.grid import BoxGrid, Grid
from socbec_dolfinx.bases.elements.operator import ElementOperator
from socbec_dolfinx.bases.elements.reference import DEGREE_STEP, is_tensor, wave_loss
from socbec_dolfinx.bases.elements.space import BoxSpace, ElementSpace, free_nodes
from socbec_dolfinx.bases.growth import GROWTH
from socbec_dolfinx.bases.plane_waves.expanding_frame import ExpandingFrame
from socbec_dolfinx.bases.scales import Scales
from socbec_dolfinx.bases.time_dependent import TimeDependentOperator
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.domain import Box, Disk, Domain, Mesh, periodic_axes
from socbec_dolfinx.problem.settings import ELEMENTS
from socbec_dolfinx.terms.registry import EnergyFunctional


@dataclass(frozen=True, eq=False)
class ElementBasis(Basis):
    """This is a basis of Lagrange elements.

    `counts` are the cells along each axis of a box, across a disk, or along each edge of a given mesh's cells.
    """

    domain: Domain
    cell: str
    counts: tuple[int, ...]
    degree: int
    components: int

    name = ELEMENTS
    implicit_steps = True
    coarsening = "fewer cells or a lower degree"

    @cached_property
    def grid(self) -> Grid:
        """The grid of its cells."""
        if isinstance(self.domain, Box):
            return BoxGrid(self.domain.bounds, self.counts, self.cell, periodic_axes(self.domain))
        from socbec_dolfinx.bases.elements.mesh_grid import MeshGrid, disk_grid, subdivided

        if isinstance(self.domain, Disk):
            return disk_grid(self.domain.radius, self.counts[0], self.cell, max(self.degree, 2))
        mesh = self.domain
        assert isinstance(mesh, Mesh)
        return subdivided(MeshGrid(mesh.points, mesh.cells, mesh.cell_type, mesh.degree), self.counts[0])

    @property
    def unknowns(self) -> int:
        """The number of real unknowns. It is exact for a box, and elsewhere counts about half the boundary too."""
        if isinstance(self.domain, Box):
            return 2 * self.components * math.prod(free_nodes(self.counts, self.degree, periodic_axes(self.domain)))
        d = self.domain.dimension
        if isinstance(self.domain, Disk):
            from socbec_dolfinx.bases.elements.mesh_grid import disk_blocks

            side, layers = disk_blocks(self.counts[0])
            return 2 * self.components * side * (side + 4 * layers) * self.degree**d
        assert isinstance(self.domain, Mesh)
        nodes = len(self.domain.cells) * (self.counts[0] * self.degree) ** d
        return 2 * self.components * nodes // (1 if is_tensor(self.cell) else math.factorial(d))

    @property
    def description(self) -> str:
        return f"a space of {self.unknowns:.3g} unknowns"

    @cached_property
    def cell_widths(self) -> np.ndarray:
        """The width of a typical cell along each axis."""
        d = self.domain.dimension
        if isinstance(self.domain, Mesh):
            extents = np.ptp(self.domain.points[self.domain.cells], axis=1)
            return np.average(extents, 0, extents.prod(1)) / self.counts[0]
        expansion = math.pi / 2 if isinstance(self.domain, Disk) else 1  # at the rim
        return expansion * np.diff(self.domain.bounds).reshape(d) / np.array(self.counts, float)

    def with_degree(self, degree: int) -> Self:
        """Return the basis of another degree, with the same counts of cells."""
        other = replace(self, degree=degree)
        if isinstance(self.domain, Mesh):
            other.__dict__["grid"] = self.grid  # the same object, so that a transfer searches for no points
        return other

    def finer(self) -> Self:
        return self.with_degree(self.degree + DEGREE_STEP)

    def scaled(self, factors: np.ndarray | float) -> Self:
        """Return the basis with its counts of cells multiplied by these factors, and rounded up."""
        return replace(self, counts=tuple(math.ceil(n - 1e-9) for n in np.multiply(self.counts, factors)))

    def space(self, comm: MPI.Comm, scales: Scales) -> ElementSpace:
        if isinstance(self.grid, BoxGrid):
            # The fast preconditioner needs walls on this axis. In 3D that matters more than the coupling along it.
            walled = [k not in self.grid.periodic_axes for k in range(len(self.counts))]
            merits = [
                (wall or len(walled) < 3, scales.couplings[k], wall, self.counts[k]) for k, wall in enumerate(walled)
            ]
            axis = merits.index(max(merits))
            space: ElementSpace = BoxSpace(self.grid, self.degree, self.components, comm, axis)
        else:
            from socbec_dolfinx.bases.elements.mesh_space import mesh_space

            space = mesh_space(self.grid, self.degree, self.components, comm)
        if space.unknowns == 0:
            raise InputError("discretization: every node lies on the boundary. Raise the cells or the degree.")
        return space

    def operator(
        self, functional: EnergyFunctional, scales: Scales, comm: MPI.Comm, poll: Callable[[], None] = lambda: None
    ) -> ElementOperator:
        return ElementOperator(self.space(comm, scales), functional, scales, poll)

    def stepper(self, operator: TimeDependentOperator, frame: ExpandingFrame | None, *, single: bool) -> Collocation:
        return Collocation(operator)

    def footprint(self, *, lu: bool, evolving: bool) -> Footprint:
        return element_footprint(
            domain=self.domain,
            cell=self.cell,
            counts=self.counts,
            degree=self.degree,
            components=self.components,
            unknowns=self.unknowns,
            lu=lu,
            evolving=evolving,
        )

    def enriched(self, factors: np.ndarray | float = GROWTH.usual) -> Self:
        """Return a basis with more cells. A given mesh is raised to its working degree before its cells are cut."""
        if isinstance(self.domain, Mesh) and self.degree < working_degree(self.domain, self.cell):
            return self.finer()
        return self.scaled(factors)

    @property
    def wave_numbers(self) -> np.ndarray:
        """Elements need about π nodes for each wavelength."""
        return 2 * self.degree / self.cell_widths

    def for_next_pass(self) -> Self:
        """Raise the degree until it is past the working degree, and from then on add cells."""
        if self.degree <= working_degree(self.domain, self.cell):
            return self.finer()
        return self.scaled(GROWTH.check_points)

    def coarser(self) -> Self:
        return self.with_degree(self.degree - DEGREE_STEP) if self.degree > DEGREE_STEP else self

    def wave_error(self, scales: Scales) -> float:
        """Return the error of E that comes from the elements' dispersion of the spin-orbit wave."""
        momentum = abs(scales.momentum) + scales.carrier
        return float(wave_loss(self.degree, momentum * self.cell_widths) @ momentum**2 / 4)


def working_degree(domain: Domain, cell: str) -> int:
    """Return the degree beyond which smaller cells are the cheaper way to gain digits."""
    if isinstance(domain, Box) and is_tensor(cell) and len(domain.periodic) < domain.dimension:
        return 8
    return {1: 8, 2: 8 if is_tensor(cell) else 6, 3: 4}[domain.dimension]

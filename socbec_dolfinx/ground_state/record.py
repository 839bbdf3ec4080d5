"""The record of a result holds a solve's numbers, its state and its history."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from socbec_dolfinx.bases.elements.basis import ElementBasis
from socbec_dolfinx.bases.elements.function import ElementFunction
from socbec_dolfinx.bases.snapshot import Snapshot
from socbec_dolfinx.ground_state.candidates import Minimum
from socbec_dolfinx.ground_state.uniform.series import Series
from socbec_dolfinx.observables.registry import OF_RESULTS
from socbec_dolfinx.observables.shapes import Patterns
from socbec_dolfinx.problem.domain import Mesh
from socbec_dolfinx.problem.files.reader import parse_problem
from socbec_dolfinx.problem.problem import Problem, in_dimension
from socbec_dolfinx.problem.settings import ELEMENTS
from socbec_dolfinx.solvers.history import StageRun, Step
from socbec_dolfinx.storage.laboratory import Laboratory
from socbec_dolfinx.storage.record import ObservedRecord, checked_points, regular_grid
from socbec_dolfinx.storage.source import Source


@dataclass(kw_only=True, eq=False)
class ResultDetails:
    """What a result holds beside the keys of result.json."""

    source: Source
    problem_text: str
    mesh: Mesh | None  # the domain, if it is one
    cells: tuple[int, ...]  # the `counts` of the state's basis
    function: ElementFunction  # the state
    steps: list[Step]
    comm: MPI.Comm
    series: Series | None = None  # a uniform gas, of which the `function` is a window


@dataclass(kw_only=True, eq=False, repr=False)
class _Answer:
    """The first keys of result.json, which come before those of the patterns."""

    format: int
    versions: dict[str, str]
    converged: bool
    status: str
    verdict: str
    message: str
    warnings: list[str]
    energy: float
    energy_per_particle: float
    eigenvalue: float
    energy_terms: dict[str, float]
    initial_energy: float
    energy_error: float | None
    residual: float
    hessian_eigenvalues: list[float] | None
    unstable_directions: int | None = None
    observables: dict[str, Any]
    polarization_multiplier: float | None = None
    virial_residual: float | None


@dataclass(kw_only=True, eq=False, repr=False)
class ResultRecord(Patterns, _Answer, ObservedRecord):
    """A result without its pictures and files. Its fields are the keys of result.json, from the last base class on."""

    OBSERVABLES = OF_RESULTS

    wave_number: float | None = None  # of a uniform gas
    start: str
    minima: list[Minimum]
    basis: str = ELEMENTS
    points: list[int] | None = None
    unknowns: int
    cell: str
    cells: list[int]
    degree: int
    ranks: int
    stages: list[StageRun]
    laboratory: Laboratory | None
    seconds: dict[str, float]
    details: ResultDetails

    def __repr__(self) -> str:
        return f"<Result: energy={self.energy!r}, status={self.status!r}, verdict={self.verdict!r}>"

    @cached_property
    def problem(self) -> Problem:
        """The problem as it was run. One with Python functions cannot be read back from a folder."""
        problem = parse_problem(
            self.details.problem_text, Path(f"{self.details.source.name}.toml"), mesh=self.details.mesh
        )
        return in_dimension(problem, self.details.function.grid.dimension)

    @property
    def history(self) -> list[Step]:
        """The steps that led to the state, in order."""
        return self.details.steps

    def state(self, points: ArrayLike) -> np.ndarray:
        """Return u at points of shape (n, dimension), as complex (components, n). It is 0 outside the domain."""
        return (self.details.series or self.details.function)(
            checked_points(points, self.details.function.grid.dimension)
        ).T

    def grid(self, counts: int | Sequence[int]) -> dict[str, np.ndarray]:
        """Return `x`, `y` and `z` from wall to wall, and `u[component, ix, iy, iz]`. One count serves every axis."""
        return regular_grid(Snapshot(0, self.details.function), counts)


def elements_of(result: ResultRecord) -> ElementBasis:
    """Return the basis of elements that holds a result's state."""
    return ElementBasis(result.problem.domain, result.cell, result.details.cells, result.degree, len(result.masses))

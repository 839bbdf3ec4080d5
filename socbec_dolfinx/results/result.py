"""The result of a solve: its numbers, its state and its history."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from socbec_dolfinx.analysis.observables import Observables
from socbec_dolfinx.analysis.patterns import Patterns
from socbec_dolfinx.discretization.elements.resolution import Resolution
from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.discretization.series import Series
from socbec_dolfinx.discretization.snapshot import Snapshot
from socbec_dolfinx.problem.domain import Mesh
from socbec_dolfinx.problem.files.reader import parse_problem
from socbec_dolfinx.problem.problem import Problem, in_dimension
from socbec_dolfinx.problem.settings import ELEMENTS
from socbec_dolfinx.results.laboratory import Laboratory
from socbec_dolfinx.results.record import Record, checked_points, regular_grid
from socbec_dolfinx.results.source import Source
from socbec_dolfinx.routes.records import Minimum, StageRun, Step


@dataclass(kw_only=True, eq=False, repr=False)
class _Answer:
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


@dataclass(kw_only=True, eq=False, repr=False)
class ResultRecord(Patterns, Observables, _Answer, Record):
    """The keys of result.json, from the last base class to this one."""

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
    _source: Source
    _text: str  # of the problem
    _mesh: Mesh | None
    _counts: tuple[int, ...]  # of the state's `Resolution`
    _field: Field
    _history: list[Step]
    _series: Series | None = None  # a uniform gas, of which `_field` is a window

    def __repr__(self) -> str:
        return f"<Result: energy={self.energy!r}, status={self.status!r}, verdict={self.verdict!r}>"

    @cached_property
    def problem(self) -> Problem:
        """The problem as it was run. One with Python functions cannot be read back from a folder."""
        problem = parse_problem(self._text, Path(f"{self._source.name}.toml"), mesh=self._mesh)
        return in_dimension(problem, self._field.grid.dimension)

    @property
    def _resolution(self) -> Resolution:
        """Of the elements that hold the state."""
        return Resolution(self.problem.domain, self.cell, self._counts, self.degree, len(self.masses))

    @property
    def history(self) -> list[Step]:
        return self._history

    def state(self, points: ArrayLike) -> np.ndarray:
        """u at points of shape (n, dimension), as a complex array (components, n); zero outside the domain."""
        return (self._series or self._field)(checked_points(points, self._field.grid.dimension)).T

    def grid(self, counts: int | Sequence[int]) -> dict[str, np.ndarray]:
        """`x`, `y` and `z` from wall to wall, and `u[component, ix, iy, iz]`. One count stands for every axis."""
        return regular_grid(Snapshot(0, self._field), counts)

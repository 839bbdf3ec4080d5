"""The Bogoliubov modes of a state."""

from dataclasses import dataclass, field
from typing import NotRequired, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.results.laboratory import Laboratory
from socbec_dolfinx.results.record import Record, checked_points
from socbec_dolfinx.results.source import Source


class ModeEntry(TypedDict):
    kind: str
    frequency: float
    growth_rate: float
    error: float
    residual: float
    density_share: float
    spin_share: float
    name: NotRequired[str | None]  # files of the first release have neither
    strengths: NotRequired[dict[str, float]]


@dataclass(kw_only=True, eq=False, repr=False)
class SpectrumRecord(Record):
    """The keys of spectrum.json."""

    format: int
    converged: bool
    message: str
    warnings: list[str]
    stable: bool
    zero_modes: int
    frequencies: list[float]
    frequencies_hz: list[float] | None
    errors: list[float]
    residuals: list[float]
    modes: list[ModeEntry]
    probes: list[str] = field(default_factory=list)
    sum_rule_shares: dict[str, float | None] = field(default_factory=dict)
    unknowns: int
    seconds: float
    _source: Source
    _laboratory: Laboratory | None  # of the state
    _stripes: float | None  # their wave number
    _field: Field  # the state, on the space of the modes
    _amplitudes: list[tuple[Field, ...]]  # U and V of each of the `modes`

    def __repr__(self) -> str:
        return f"<Spectrum: frequencies={self.frequencies!r}, stable={self.stable!r}>"

    def amplitudes(self, index: int, points: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """U and V of `modes[index]` at points of shape (n, dimension), each complex and of shape (components, n)."""
        u, v = self._amplitudes[index]
        at = checked_points(points, self._field.grid.dimension)
        return u(at).T, v(at).T

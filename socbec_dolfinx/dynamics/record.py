"""The record of an evolution holds its observables against time, and the states that were kept."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from socbec_dolfinx.bases.snapshot import Snapshot
from socbec_dolfinx.dynamics.readings import RECORDED
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.storage.laboratory import Units
from socbec_dolfinx.storage.record import ObservedRecord, checked_points, regular_grid
from socbec_dolfinx.storage.source import Source


@dataclass(kw_only=True, eq=False)
class EvolutionDetails:
    """What an evolution holds beside the keys of evolution.json."""

    source: Source
    problem_text: str
    last: Snapshot
    snapshots: Sequence[Snapshot]
    profiles: np.ndarray  # the density along x, by time, place and component
    spans: np.ndarray  # for each profile its time, and its two ends
    comm: MPI.Comm
    probe_powers: dict[str, int]  # in an experiment, the power of a length that each probe is
    aliases: dict[str, float] | None = None  # by panel, the tallest that a false frequency may be, if that is known


@dataclass(kw_only=True, eq=False, repr=False)
class EvolutionRecord(ObservedRecord):
    """The keys of evolution.json, and the states behind them."""

    OBSERVABLES = RECORDED

    format: int
    converged: bool
    status: str
    message: str
    warnings: list[str]
    state_error: float | None
    observable_error: float | None = None
    accurate_until: float | None
    times: list[float]
    energy: list[float]
    observables: dict[str, Any]  # each by time; None if the gas has no such quantity
    errors: dict[str, Any] | None = None  # of the energy and of each observable, in its shape
    runs: int = 1  # over which the curves are means. The states are those of the first
    spreads: dict[str, Any] | None = None  # the standard errors of those means, in the shape of the errors
    noise_cutoff: float | None = None
    samples_needed: int | None = None  # if the curves move too fast for the samples that they have
    snapshot_times: list[float]
    basis: str
    points: list[int] | None
    unknowns: int
    steps: int
    passes: int = 1
    ranks: int
    laboratory: Units | None
    seconds: dict[str, float]
    details: EvolutionDetails

    def __repr__(self) -> str:
        return f"<Evolution: to t={self.details.last.time:g}, state_error={self.state_error!r}, status={self.status!r}>"

    def state(self, points: ArrayLike, snapshot: int | None = None) -> np.ndarray:
        """Return u at points (n, dimension) as a complex array (components, n), at the end or in a `snapshot`."""
        chosen = self._chosen(snapshot)
        return chosen(checked_points(points, chosen.stored.grid.dimension)).T

    def grid(self, counts: int | Sequence[int], snapshot: int | None = None) -> dict[str, np.ndarray]:
        """Return the arrays of `Result.grid`, across the box as it is at the end or in a `snapshot`."""
        return regular_grid(self._chosen(snapshot), counts)

    def _chosen(self, snapshot: int | None) -> Snapshot:
        count = len(self.snapshot_times)
        if snapshot is not None and not (isinstance(snapshot, Integral) and -count <= snapshot < count):
            raise InputError(f"snapshot: there are {count}, which count from 0; not {snapshot!r}.")
        return self.details.last if snapshot is None else self.details.snapshots[snapshot % count]

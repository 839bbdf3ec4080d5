"""The record of a sweep is a table with a row for each point."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from socbec_dolfinx.excitations.spectrum_record import SpectrumRecord
from socbec_dolfinx.ground_state.record import ResultRecord
from socbec_dolfinx.observables.registry import OF_SWEEPS
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.solvers.status import INACCURATE

FAILED, NO_SPECTRUM, BRANCH_ENDED = "failed", "no spectrum", "branch ended"
RESULT_COLUMNS = (
    "energy",
    "eigenvalue",
    "polarization",
    "verdict",
    "status",
    "phase",
    "energy_error",
    "residual",
    "stripe_contrast",
    "stripe_wave_number",
    "vortices",
    "angular_momentum",
    "unknowns",
)


@dataclass(frozen=True)
class SweepDetails:
    """What a sweep holds beside its table. It is no part of the public interface."""

    base: Problem  # whose keys are varied
    shapes: dict[int, np.ndarray]  # of each point's modes, as far as they are known
    panels: list[dict[str, dict[str, list[float]]]] = field(default_factory=list)  # the ends of each run's curves


class SweepRecord:
    """A sweep's table. `varied` has each key's values, and `rows` a dictionary for each point, the last key fastest.

    `sweep[column]` is an array with an axis for each key, and with NaN where a point has no such number.
    """

    def __init__(
        self, varied: dict[str, list[Any]], rows: list[dict[str, Any]], base: Problem, shapes: dict[int, np.ndarray]
    ) -> None:
        self.varied, self.rows, self.details = varied, rows, SweepDetails(base, shapes)

    def __repr__(self) -> str:
        return f"<Sweep: {len(self.rows)} points over {', '.join(self.varied)}>"

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in (columns := column_names(self.rows)):
            raise KeyError(f"a sweep has no column {column!r}. This one has {', '.join(columns)}.")
        entries = [row.get(column) for row in self.rows]
        shape = [len(values) for values in self.varied.values()]
        if all(entry is None or isinstance(entry, Real) for entry in entries):
            return np.array(entries, float).reshape(shape)
        return np.fromiter(entries, object).reshape(shape)


def column_names(rows: Iterable[dict[str, Any]]) -> list[str]:
    """Return the names that any of the rows has, in order of appearance but with the message last."""
    return [*dict.fromkeys(name for row in rows for name in row if name != "message"), "message"]


def row_of(result: ResultRecord | None, spectrum: SpectrumRecord | None, failure: str | None) -> dict[str, Any]:
    """Return a point's row. A `failure` is the message of the error that ended its solve, or else its spectrum."""
    row: dict[str, Any] = {name: getattr(result, name, None) for name in RESULT_COLUMNS}
    messages = [f"the spectrum failed: {failure}" if result and failure is not None else failure]
    if result:
        shape = len(result.masses), result.details.function.grid.dimension
        for observable in OF_SWEEPS:
            row |= observable.columns(result.observables[observable.key], *shape)
        row["seconds"] = result.seconds["total"]
        messages += [result.message, *result.warnings]
    row |= {
        key: value
        for key in ("polarization_multiplier", "wave_number")
        if (value := getattr(result, key, None)) is not None
    }
    if result and result.laboratory:
        row["energy_per_particle_hz"] = result.laboratory["energy_per_particle_hz"]
        row["chemical_potential_hz"] = result.laboratory["chemical_potential_hz"]
    if spectrum:
        row |= {f"frequency_{k}": value for k, value in enumerate(spectrum.frequencies, 1)}
        row |= {f"frequency_{k}_hz": value for k, value in enumerate(spectrum.frequencies_hz or [], 1)}
        row |= {"zero_modes": spectrum.zero_modes, "stable": spectrum.stable}
        messages += [spectrum.message, *spectrum.warnings]
        row["status"] = row["status"] if spectrum.converged else INACCURATE
    return row | {
        "status": (NO_SPECTRUM if result else FAILED) if failure is not None else row["status"],
        "message": "; ".join(filter(None, messages)),
    }

"""Users get a sweep of evolutions as this kind of `Sweep`, which shows what changes from point to point."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from socbec_dolfinx.evolution_sweeps.outcome import Outcome, changes
from socbec_dolfinx.plotting.catalogue import Drawings, chosen
from socbec_dolfinx.plotting.text import Table, as_html
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.storage.record import with_error
from socbec_dolfinx.sweeps.laboratory import length_unit
from socbec_dolfinx.sweeps.record import column_names
from socbec_dolfinx.sweeps.result import Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWN_COLUMNS = 4  # of observables in the summary, which then fits a terminal
UNCERTAINTIES = ("_error", "_spread")  # the endings of the columns that say how well another one is known

# If a column is there again in laboratory units, with one of these endings, the summary shows only that one.
LABORATORY_SUFFIXES = ("_per_particle_hz", *(length_unit(power)[0] for power in (-3, -2, -1, 1, 2, 3, 4)))


class EvolutionSweep(Sweep):
    """A sweep's table, with a row for the end of each run."""

    def __init__(
        self, varied: dict[str, list[Any]], settings: list[dict[str, Any]], outcomes: list[Outcome], base: Problem
    ) -> None:
        # The longest row comes first, so that the order of the columns does not depend on which points have failed.
        columns = column_names(sorted((outcome.row for outcome in outcomes), key=len, reverse=True))
        rows = [
            setting | {name: outcome.row.get(name) for name in columns}
            for setting, outcome in zip(settings, outcomes, strict=True)
        ]
        super().__init__(varied, rows, base, {})
        self.details.panels.extend(outcome.panels for outcome in outcomes)

    def figure(self, name: str = "sweep") -> "Figure":
        """Return the sweep's picture."""
        return chosen(outcome_drawings(self), name)

    def _repr_html_(self) -> str:
        return as_html(outcome_table(self))


def outcome_table(sweep: Sweep) -> Table:
    """Return a header and a row for each point, with the first few observables that change, and their errors."""
    names = list(sweep.rows[0])
    measured = [name for name in names if name not in sweep.varied and name not in ("status", "message")]
    measured = [name for name in measured if not name.endswith(UNCERTAINTIES) and not name.startswith("time")]
    measured = [name for name in measured if not any(name + suffix in names for suffix in LABORATORY_SUFFIXES)]
    # The user's own probes are most likely the outcome that was asked for, and the energy least.
    measured.sort(key=lambda name: (not name.startswith("probe"), name.startswith("energy")))
    changing = [
        name for name in measured if changes(sweep[name].ravel(), np.array([_error(row, name) for row in sweep.rows]))
    ]
    shown = (changing or measured)[:SHOWN_COLUMNS]
    table: Table = [[*sweep.varied, *shown, "status"]]
    for row in sweep.rows:
        numbers = [None if row[name] is None else with_error(row[name], _error(row, name)) for name in shown]
        table.append([*(row[key] for key in sweep.varied), *numbers, row["status"]])
    return table


def _error(row: dict[str, Any], name: str) -> float:
    """Return the sum of a column's error and its spread, as far as the row has those."""
    return sum(row.get(name + ending) or 0.0 for ending in UNCERTAINTIES)


def outcome_drawings(sweep: Sweep) -> Drawings:
    """Return the function that draws the sweep's picture, by its name."""
    from socbec_dolfinx.evolution_sweeps.pictures import outcome_picture

    return {"sweep": partial(outcome_picture, sweep)}

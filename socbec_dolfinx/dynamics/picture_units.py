"""The pictures of an evolution share these units and labels."""

import math
from typing import Any

from matplotlib.figure import Figure

from socbec_dolfinx.dynamics.changes import evolution_title
from socbec_dolfinx.dynamics.record import EvolutionRecord
from socbec_dolfinx.dynamics.verdict import percent
from socbec_dolfinx.plotting.figure import panels
from socbec_dolfinx.terms.spin import component_names

COLUMNS = 3  # of panels: so many can be read across a screen


class InPictureUnits:
    """A record with the labels and the units of its pictures. Those of its `curves` show means over all its runs."""

    def __init__(self, record: EvolutionRecord, *, curves: bool = False) -> None:
        self.record, self.lab = record, record.laboratory
        self.length, self.time = (self.lab["length_um"], self.lab["time_ms"]) if self.lab else (1.0, 1.0)
        self.atoms = self.lab["atoms"] if self.lab else 1.0
        self.components = len(record.masses[0])
        self.names = component_names(self.components) if record.spin else ["density"]
        self.density_names = [*self.names, "total"] if self.components > 1 else self.names
        errors = "" if record.state_error is None else f"error of the state {record.state_error:.0e},  "
        if record.observable_error is not None:
            errors = f"curves good to {percent(record.observable_error)} of their ranges,  {errors}"
        self.title = f"{evolution_title(record, curves=curves)}\n{errors}{record.status}"

    def label(self, name: str, unit: str) -> str:
        """Return the label of an axis, with its unit if the problem is an experiment."""
        return f"{name} ({unit})" if self.lab else name

    def grid(self, count: int) -> tuple[Figure, list[Any]]:
        """Return a figure with so many panels, and those."""
        columns = 2 if count == 4 else min(count, COLUMNS)
        figure, axes = panels(self.title, math.ceil(count / columns), columns, 3.8, 2.8)
        for panel in axes.ravel()[count:]:
            panel.remove()
        return figure, list(axes.ravel()[:count])

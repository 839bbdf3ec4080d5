"""The pictures of an evolution share these units, labels and curves."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from socbec_dolfinx.dynamics.record import EvolutionRecord
from socbec_dolfinx.observables.observable import Observable
from socbec_dolfinx.observables.registry import OF_EVOLUTIONS
from socbec_dolfinx.plotting.figure import panels
from socbec_dolfinx.terms.spin import component_names


class InPictureUnits:
    """A record with the labels and the units of its pictures."""

    def __init__(self, record: EvolutionRecord) -> None:
        self.record, self.lab = record, record.laboratory
        self.length, self.time = (self.lab["length_um"], self.lab["time_ms"]) if self.lab else (1.0, 1.0)
        self.atoms = self.lab["atoms"] if self.lab else 1.0
        self.components = len(record.masses[0])
        self.names = component_names(self.components) if record.spin else ["density"]
        error = "" if record.state_error is None else f"error of the state {record.state_error:.0e},  "
        self.title = f"{record.details.source.title()}\n{error}{record.status}"

    def label(self, name: str, unit: str) -> str:
        """Return the label of an axis, with its unit if the problem is an experiment."""
        return f"{name} ({unit})" if self.lab else name

    def curves(self) -> dict[str, dict[str, np.ndarray]]:
        """Return the curves against time, by their panel's label and then by their own."""
        record, found = self.record, {}
        for observable in OF_EVOLUTIONS:
            if observable.label and record.observables[observable.key]:
                power = observable.curve_length_power or observable.length_power
                unit = "µm" if power == 1 else f"µm^{power}"
                label = self.label(observable.label, unit) if power else observable.label
                found[label] = {name: self.length**power * curve for name, curve in self._curves_of(observable).items()}
        hertz = self.lab["energy_hz"] if self.lab else 1
        found[self.label("energy per particle", "Hz")] = {"2E": 2 * hertz * np.array(record.energy)}
        return {name: curves for name, curves in found.items() if curves}

    def _curves_of(self, observable: Observable) -> dict[str, np.ndarray]:
        """Return an observable's own curves, or else its columns against time, in the model's units."""
        by_time = self.record.observables
        if observable.curves:
            return observable.curves(by_time)
        rows = [
            observable.entries(value, self.components, len(by_time["centre"][0])) for value in by_time[observable.key]
        ]
        curves = {" ".join(place) or observable.key: np.array([row[place] for row in rows], float) for place in rows[0]}
        return {name: curve for name, curve in curves.items() if np.isfinite(curve).any()}

    def grid(self, count: int) -> tuple[Figure, list[Any]]:
        """Return a figure with so many panels, and those."""
        columns = count if count <= 3 else math.ceil(count / 2)
        figure, axes = panels(self.title, math.ceil(count / columns), columns, 3.8, 2.8)
        for panel in axes.ravel()[count:]:
            panel.remove()
        return figure, list(axes.ravel()[:count])

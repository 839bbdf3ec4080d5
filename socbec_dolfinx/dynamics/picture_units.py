"""The pictures of an evolution share these units, labels and curves."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from socbec_dolfinx.dynamics.changes import evolution_title
from socbec_dolfinx.dynamics.record import EvolutionRecord
from socbec_dolfinx.dynamics.verdict import percent
from socbec_dolfinx.observables.observable import Observable
from socbec_dolfinx.observables.registry import OF_EVOLUTIONS
from socbec_dolfinx.plotting.figure import panels
from socbec_dolfinx.problem.parsing.validation import flattened, leaves
from socbec_dolfinx.terms.spin import component_names

type Panels = dict[str, dict[str, np.ndarray]]  # curves by their panel's label, and then by their own


def _moved(value: Any, error: Any, column: int) -> Any:
    """Return a value of nested lists with its error added to one of its numbers, counted in the order of reading."""
    errors = (size if index == column else 0 for index, size in enumerate(flattened(error)))

    def moved(number: float | None) -> float | None:
        size = next(errors)
        return None if number is None else number + size

    return leaves(value, moved)


class InPictureUnits:
    """A record with the labels and the units of its pictures."""

    def __init__(self, record: EvolutionRecord) -> None:
        self.record, self.lab = record, record.laboratory
        self.length, self.time = (self.lab["length_um"], self.lab["time_ms"]) if self.lab else (1.0, 1.0)
        self.atoms = self.lab["atoms"] if self.lab else 1.0
        self.components = len(record.masses[0])
        self.names = component_names(self.components) if record.spin else ["density"]
        self.density_names = [*self.names, "total"] if self.components > 1 else self.names
        errors = "" if record.state_error is None else f"error of the state {record.state_error:.0e},  "
        if record.observable_error is not None:
            errors = f"curves good to {percent(record.observable_error)} of their ranges,  {errors}"
        self.title = f"{evolution_title(record)}\n{errors}{record.status}"

    def label(self, name: str, unit: str) -> str:
        """Return the label of an axis, with its unit if the problem is an experiment."""
        return f"{name} ({unit})" if self.lab else name

    def curves(self) -> Panels:
        """Return the curves against time."""
        return self._panels(self.record.observables | {"energy": self.record.energy})

    def bands(self) -> Panels:
        """Return the error of each of those curves against time, or nothing if the run has no estimate.

        A curve such as a size is made of several recorded ones. Each of them is moved by its error in turn.
        """
        record, curves = self.record, self.curves()
        if not record.errors:
            return {}
        by_time = record.observables | {"energy": record.energy}
        bands = {label: {name: np.zeros(len(record.times)) for name in lines} for label, lines in curves.items()}
        for key, errors in record.errors.items():
            for column in range(max(len(flattened(row)) for row in errors or [[]])):
                moved = [_moved(value, error, column) for value, error in zip(by_time[key], errors, strict=True)]
                for label, lines in self._panels(by_time | {key: moved}).items():
                    for name, values in lines.items():
                        bands[label][name] += abs(values - curves[label][name])
        return bands

    def _panels(self, by_time: dict[str, Any]) -> Panels:
        """Return the curves of these values of the energy and the observables."""
        found = {}
        for observable in OF_EVOLUTIONS:
            if observable.label and by_time[observable.key]:
                power = observable.curve_length_power or observable.length_power
                unit = "µm" if power == 1 else f"µm^{power}"
                label = self.label(observable.label, unit) if power else observable.label
                curves = self._curves_of(observable, by_time)
                found[label] = {name: self.length**power * curve for name, curve in curves.items()}
        hertz = self.lab["energy_hz"] if self.lab else 1
        found[self.label("energy per particle", "Hz")] = {"2E": 2 * hertz * np.array(by_time["energy"])}
        return {name: curves for name, curves in found.items() if curves}

    def _curves_of(self, observable: Observable, by_time: dict[str, Any]) -> dict[str, np.ndarray]:
        """Return an observable's own curves, or else its columns against time, in the model's units."""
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

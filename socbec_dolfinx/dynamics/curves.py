"""The curves of a pass are the columns of its observables against time, as arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from socbec_dolfinx.dynamics.readings import ENERGY, Reading
from socbec_dolfinx.observables.observable import Index, Observable


@dataclass(frozen=True)
class Curves:
    """These are an observable's `values` as (time, column), with NaN for what the gas lacks.

    `by_time` has them as they are recorded, in nested lists. Each column has a name and a place in those.
    """

    observable: Observable
    by_time: list[Any]
    names: list[str]
    places: list[tuple[str, ...]]
    values: np.ndarray

    @classmethod
    def of(cls, observable: Observable, readings: list[Reading]) -> "Curves":
        """Return the curves of an observable, or of the `ENERGY`, in some readings."""
        by_time = [one.energy if observable is ENERGY else one.observables[observable.key] for one in readings]
        return cls.of_values(observable, by_time, len(readings[0].masses), len(readings[0].observables["centre"]))

    @classmethod
    def of_values(cls, observable: Observable, by_time: list[Any], components: int, dimension: int) -> "Curves":
        """Return the curves of an observable's values by time, some of which may be None."""
        example = next((value for value in by_time if value is not None), None)
        places = list(observable.entries(example, components, dimension))
        try:
            values = np.array(by_time, float).reshape(len(by_time), len(places))
        except (TypeError, ValueError):  # they are tables of probes, or a None stands for a whole list
            rows = [observable.entries(value, components, dimension) for value in by_time]
            values = np.array([[row.get(place) for place in places] for row in rows], float)
        return cls(observable, by_time, list(observable.columns(example, components, dimension)), places, values)

    def along(self, index: Index) -> list[int]:
        """Return the component or the axis of each column."""
        labels = [place[self.observable.indices.index(index)] for place in self.places]
        return ["xyz".index(label) if index == "axis" else int(label) - 1 for label in labels]

    def nested(self, columns: np.ndarray) -> list[Any]:
        """Return an array of the values' shape in the nesting of `by_time`, with None wherever that has None."""
        return [_shaped_like(value, iter(row), 1) for value, row in zip(self.by_time, columns.tolist(), strict=True)]


def _shaped_like(value: Any, numbers: Iterator[float], width: int) -> Any:
    """Return the next numbers in the nesting of a value. A None in it stands for `width` of them."""
    if isinstance(value, dict):
        return {name: _shaped_like(entry, numbers, 1) for name, entry in value.items()}
    if isinstance(value, list):
        width = max((len(entry) for entry in value if isinstance(entry, list)), default=1)
        return [_shaped_like(entry, numbers, width) for entry in value]
    taken = [next(numbers) for _ in range(width if value is None else 1)]
    return None if value is None else taken[0]

"""This is the interface of an observable: its name, its unit, and its value from the samples of a state."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from socbec_dolfinx.bases.space import Samples

EMPTY = 1e-10  # a component with less mass is rounding, and has no centre, size or momentum
FAINT_MASS = 1e-2  # a component with less of the atoms is hardly seen, so that its own curves matter less

type Rows = list[list[Any] | None]  # a vector for each component, or None for an empty one
type Index = Literal["component", "axis", "probe"]


@dataclass(frozen=True)
class Gas:
    """This is what an observable may need to know of the gas, beside its integral."""

    masses: np.ndarray  # of the components
    dimension: int
    periodic_axes: tuple[int, ...]
    k0: float  # of the frame that turns the spin along x
    coherent: bool = True  # false in an expanding frame with k₀, whose samples lack the components' relative phase

    def by_axis(self, values: np.ndarray) -> list[float | None]:
        """Return a vector of positions or sizes, with None along a periodic axis, where those mean nothing."""
        return [None if axis in self.periodic_axes else value for axis, value in enumerate(values.tolist())]

    def per_particle(self, integrals: np.ndarray) -> list[np.ndarray | None]:
        """Return integrals (components, ...) over the mass of each component, with None for an empty one."""
        return [row / mass if mass > EMPTY else None for row, mass in zip(integrals, self.masses, strict=True)]


def as_it_is(integral: np.ndarray, gas: Gas) -> Any:
    """Return the integral as a number or as nested lists."""
    return integral.tolist()


@dataclass(frozen=True, kw_only=True)
class Observable:
    """A quantity that results, sweeps and evolutions record under its `key`.

    Attributes:
        key: Its name in the JSON files, and as an attribute of their records.
        integrate: Gives the sum over some samples, with their weights. The sums of all blocks and ranks are added.
            An evolution's samples lack the currents along an axis in which its state is even. Its few curves that are
            no such integrals have no such function.
        value: Turns that integral into a number, nested lists or None.
        indices: What the nested lists run over. They name its columns in a CSV file, such as `centre_1_x`.
        length_power: Its unit, as a power of the length.
        natural_scale: What the error of a curve that hardly moves is measured against: 1, the cloud's size along
            its axis, the momentum that goes with the model's energy, or its own largest value, perhaps at least 1.
        per_particle: Whether it is a mean over the atoms of each component, and so less certain where those are few.
        laboratory_key: Its name in the table `laboratory` of result.json, if it stands there too, in micrometres.
        column: The start of its columns' names, if that is not the key.
        label: The title of its panel in the pictures of an evolution and of a sweep. Without one it has no panel.
        curves: For an evolution's panel, gives the curves by name from the observables by time. By default those are
            its own columns. Their errors come from its own, and from those of the observables in `curves_use`.
        in_results, in_sweeps, in_evolutions: Where it is recorded. A sweep takes it from its results.
    """

    key: str
    integrate: Callable[[Samples], Any] = lambda samples: None
    value: Callable[[np.ndarray, Gas], Any] = as_it_is
    indices: tuple[Index, ...] = ()
    length_power: int = 0
    natural_scale: Literal["unit", "cloud", "momentum", "largest", "at least 1"] = "largest"
    per_particle: bool = False
    laboratory_key: str | None = None
    column: str | None = None
    label: str | None = None
    curves: Callable[[Mapping[str, Any]], dict[str, np.ndarray]] | None = None
    curves_use: tuple[str, ...] = ()
    in_results: bool = True
    in_sweeps: bool = True
    in_evolutions: bool = True

    def repeats_the_whole_gas(self, components: int) -> bool:
        """Return whether it is a mean over the only component, which another observable gives too."""
        return self.per_particle and components == 1

    def entries(self, value: Any, components: int, dimension: int) -> dict[tuple[str, ...], Any]:
        """Return the numbers of a value by their indices, such as ("1", "x"). Those that it lacks are None."""
        if self.indices == ("probe",):
            return {(text,): entry for text, entry in (value or {}).items()}
        found: dict[tuple[str, ...], Any] = {(): value}
        for index in self.indices:
            length = max((len(entry) for entry in found.values() if entry), default=0)
            names = list(map(str, range(1, components + 1))) if index == "component" else "xyz"[: length or dimension]
            found = {
                (*place, name): entry[k] if entry else None
                for place, entry in found.items()
                for k, name in enumerate(names)
            }
        return found

    def columns(self, value: Any, components: int, dimension: int) -> dict[str, Any]:
        """Return the numbers of a value by the names of their columns."""
        entries = self.entries(value, components, dimension)
        return {"_".join([self.column or self.key, *place]): entry for place, entry in entries.items()}

    def in_micrometres(self, value: Any, length_um: float) -> Any:
        """Return a value in laboratory units, given the model's unit of length."""
        if isinstance(value, list):
            return [self.in_micrometres(entry, length_um) for entry in value]
        return value and value * length_um**self.length_power

"""Records share their conversion to and from JSON, their numbers as text, and the sampling of their states."""

import math
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from socbec_dolfinx.bases.snapshot import Snapshot
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.memory import free_bytes
from socbec_dolfinx.observables.observable import Observable

# This estimates what each component takes at a point of an exported grid: its value, copies, and the search for cells.
BYTES_PER_POINT = 100


class Record:
    """A record is a dataclass whose fields are the keys of its JSON file, beside one called `details`.

    The details are what else the package needs of the record, and are no part of the public interface. A key that came
    after the first release has a default, which is what older files mean.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]


class ObservedRecord(Record):
    """This record also has `observables` by their keys. Each is an attribute and a key of its JSON file too."""

    observables: dict[str, Any]
    OBSERVABLES: ClassVar[Sequence[Observable]]

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("observables", ()):
            return self.observables[name]
        raise AttributeError(f"'{type(self).__name__}' object has no attribute '{name}'")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.observables]


def json_keys(record: Record) -> dict[str, Any]:
    """Return the content of a record's JSON file."""
    keys: dict[str, Any] = {}
    for name in record.__dataclass_fields__:
        if name == "observables":
            keys |= getattr(record, name)
        elif name != "details":
            keys[name] = getattr(record, name)
    return keys


def from_json_keys[R: Record](kind: type[R], keys: dict[str, Any], details: object) -> R:
    """Return the record that has these keys. An observable that is newer than the file is None."""
    fields = {name: value for name, value in keys.items() if name in kind.__dataclass_fields__}
    if issubclass(kind, ObservedRecord):
        fields["observables"] = {observable.key: keys.get(observable.key) for observable in kind.OBSERVABLES}
    return kind(**fields | {"details": details})


def with_error(value: float, error: float | None) -> str:
    """Return a value to the digits that its error supports, with the error in the last one, as in 1.234(5)."""
    if not error:
        return f"{value:.10g}"
    decimals = max(-math.floor(math.log10(error)), 0)
    return f"{value:.{decimals}f}({math.ceil(error * 10**decimals)})"


def regular_grid(state: Snapshot, counts: int | Sequence[int]) -> dict[str, np.ndarray]:
    """Return the state u, as (components, nx, ...), on a regular grid over its extent, with the axes x, y and z.

    `counts` gives the points along each axis, or one number for all. A grid that would not fit the memory is refused.
    """
    grid, components = state.stored.grid, state.stored.values.shape[-1]
    d = grid.dimension
    given = list(counts) if isinstance(counts, Iterable) else [counts]
    if len(given) not in (1, d) or not all(isinstance(count, Integral) and count >= 2 for count in given):
        raise InputError(f"grid: the state is in {d}D, so give {d} number(s) of points, each 2 or more.")
    given *= d // len(given)
    if (needed := BYTES_PER_POINT * max(components, 2) * math.prod(map(int, given))) > (free := free_bytes()):
        gigabytes = f"{min(needed, 10**300) / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB are free"
        raise InputError(f"grid: so many points need about {gigabytes}. Give fewer.")
    axes = [np.linspace(low, high, count) for (low, high), count in zip(grid.extent, given, strict=True)]
    return {"u": np.moveaxis(state.on_lattice(axes), -1, 0), **dict(zip("xyz", axes, strict=False))}


def checked_points(points: ArrayLike, dimension: int) -> np.ndarray:
    """Return a user's points as a finite array of shape (n, dimension), or refuse them."""
    try:
        array = np.asarray(points, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"points must be an array of real numbers: {error}") from error
    if array.ndim < 2 and (dimension == 1 or array.size in (0, dimension)):
        array = array.reshape(-1, dimension)
    if array.ndim == 2 and array.shape[1] == 3 and not array[:, dimension:].any():  # as DOLFINx gives them
        array = array[:, :dimension]
    if array.ndim != 2 or array.shape[1] != dimension or not np.isfinite(array).all():
        raise InputError(f"points must be finite and of shape (n, {dimension}); these have shape {array.shape}.")
    return array

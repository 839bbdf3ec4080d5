"""The curves of an evolution are sorted into panels here, in the laboratory's units if it is an experiment."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from socbec_dolfinx.dynamics.aliasing import AMPLITUDE_PER_MISFIT
from socbec_dolfinx.dynamics.curves import Curves
from socbec_dolfinx.dynamics.readings import BAND_POPULATIONS, ENERGY, PEAK_DENSITIES, PROBES, RECORDED
from socbec_dolfinx.dynamics.record import EvolutionRecord
from socbec_dolfinx.observables.observable import Observable
from socbec_dolfinx.sweeps.laboratory import length_unit
from socbec_dolfinx.terms.spin import component_names

# A curve that moves by less than this share of its size, or of a hundredth of the model's unit, only shows rounding and
# the error of the steps.
FLAT, SMALL = 1e-3, 1e-2
VISIBLE_ALIAS = 0.1  # of a curve's range: a smaller wiggle between the samples would hardly change its picture

type Lines = dict[str, np.ndarray]  # curves against time, by their names


class Unit(NamedTuple):
    """A unit has a `symbol` for pictures and a `suffix` for columns. The model's unit is `factor` of it."""

    factor: float = 1.0
    symbol: str = ""
    suffix: str = ""


def unit_of(record: EvolutionRecord, observable: Observable, place: tuple[str, ...] = ()) -> Unit:
    """Return the laboratory's unit of an observable's column at a `place`."""
    if not (lab := record.laboratory):
        return Unit()
    if observable is ENERGY:
        return Unit(2 * lab["energy_hz"], "Hz", "_per_particle_hz")
    power = observable.length_power
    if observable is PROBES:
        power = record.details.probe_powers[place[0]]
    if is_density := observable is PEAK_DENSITIES:
        power = -len(record.centre[0])
    suffix, symbol = length_unit(power)
    return Unit(lab["length_um"] ** power * (lab["atoms"] if is_density else 1), symbol, suffix)


@dataclass
class Panel:
    """A panel has `lines` and their error `bands` in the model's units. Its `key` is an observable's, or a probe.

    Means over several runs also have `spreads`, which are their standard errors.
    """

    key: str
    name: str
    unit: Unit
    lines: Lines
    bands: Lines = field(default_factory=dict)
    spreads: Lines = field(default_factory=dict)

    @property
    def label(self) -> str:
        """Its name with its unit."""
        return f"{self.name} ({self.unit.symbol})" if self.unit.symbol else self.name

    def uncertainty(self, line: str) -> np.ndarray:
        """Return the sum of a line's error and its spread, as far as it has those."""
        return sum((sizes[line] for sizes in (self.bands, self.spreads) if sizes), np.zeros(len(self.lines[line])))

    def noise(self, line: str) -> float:
        """Return by how much a line may seem to move, although it is at rest."""
        error = np.nan_to_num(self.bands[line]).max() if self.bands else 0.0
        return float(max(error, FLAT * (np.nanmax(abs(self.lines[line])) + SMALL)))

    def moves(self, line: str) -> bool:
        """Return whether a line moves by more than its `noise`, or by too much to be called flat whatever its error."""
        values = self.lines[line]
        size = np.nanmax(abs(values)) + SMALL
        return bool(np.nanmax(values) - np.nanmin(values) > min(self.noise(line), 10 * FLAT * size))

    def shows(self, line: str, alias: float) -> bool:
        """Return whether a false wave of this amplitude would change the picture of a line that moves."""
        values = self.lines[line]
        least = max(VISIBLE_ALIAS * (np.nanmax(values) - np.nanmin(values)), AMPLITUDE_PER_MISFIT * self.noise(line))
        return self.moves(line) and alias > least

    @property
    def is_flat(self) -> bool:
        """Whether none of its lines moves."""
        return not any(map(self.moves, self.lines))


def _curves(observable: Observable, by_time: Mapping[str, Any]) -> Curves:
    return Curves.of_values(observable, by_time[observable.key], len(by_time["masses"][0]), len(by_time["centre"][0]))


def _lines(observable: Observable, by_time: Mapping[str, Any]) -> Lines:
    """Return the curves that an observable makes of all values by time, or else its own columns."""
    if observable.curves:
        return observable.curves(by_time)
    curves = _curves(observable, by_time)
    names = [" ".join(place) or observable.key for place in curves.places]
    if observable is BAND_POPULATIONS:
        names = [f"band {name}" for name in names]
    elif observable.indices == ("component",):
        names = component_names(len(names))
    return dict(zip(names, curves.values.T, strict=True))


def _bands(observable: Observable, by_time: Mapping[str, Any], errors: Mapping[str, Any]) -> Lines:
    """Return the errors of an observable's lines. Each column that goes into them is moved by its own error in turn."""
    if not observable.curves:
        return _lines(observable, {**by_time, observable.key: errors[observable.key]})
    lines = observable.curves(by_time)
    bands = {name: np.zeros(len(values)) for name, values in lines.items()}
    for used in (one for one in RECORDED if one.key in (observable.key, *observable.curves_use)):
        curves, sizes = _curves(used, by_time), _curves(used, {**by_time, used.key: errors[used.key]}).values
        for only in np.eye(len(curves.names)):
            moved = observable.curves({**by_time, used.key: curves.nested(curves.values + only * sizes)})
            bands = {name: band + np.nan_to_num(abs(moved[name] - lines[name])) for name, band in bands.items()}
    return bands


def panels_of(record: EvolutionRecord, by_time: Mapping[str, Any], errors: Mapping[str, Any] | None) -> Iterator[Panel]:
    """Yield the panels of some of a record's values by time, such as its own `observables` with its energy."""
    for observable in (PROBES, *(one for one in RECORDED if one.label), ENERGY):
        if not by_time[observable.key]:
            continue
        lines = {name: values for name, values in _lines(observable, by_time).items() if np.isfinite(values).any()}
        bands = _bands(observable, by_time, errors) if errors else {}
        if observable is PROBES:
            for text, values in lines.items():
                unit = unit_of(record, PROBES, (text,))
                yield Panel(text, f"⟨{text}⟩", unit, {text: values}, {text: bands[text]} if bands else {})
        elif lines:
            unit = unit_of(record, observable)
            if observable is ENERGY and not unit.symbol:
                unit = Unit(2.0)  # the energy per particle is 2E
            yield Panel(observable.key, observable.label or "", unit, lines, bands)


def own_panels(record: EvolutionRecord) -> list[Panel]:
    """Return the panels of all that a record has at its samples."""
    by_time = record.observables | {"energy": record.energy}
    panels = list(panels_of(record, by_time, record.errors))
    if record.spreads:
        for panel, with_spreads in zip(panels, panels_of(record, by_time, record.spreads), strict=False):
            panel.spreads = with_spreads.bands
    return panels

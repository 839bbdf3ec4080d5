"""This module relates the units of a model to those of the laboratory."""

import cmath
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.parsing.coefficient import BadValue
from socbec_dolfinx.problem.parsing.measured import Scale

# A mean field above this share of a frozen axis's level spacing gets a warning, since it swells the cloud along that
# axis. The share is a judgement: the reduction is exact only in the limit of a small one.
MOST_MEAN_FIELD = 0.5


@dataclass(frozen=True)
class Units:
    """These are the laboratory values of the model's units of length and energy. An energy in Hz is E/h."""

    length_um: float
    energy_hz: float
    recoil_hz: float | None
    atoms: float
    dimension: int
    frozen_spacing: float  # the lowest excitation along a frozen axis, in the model's units

    @property
    def time_ms(self) -> float:
        """The model's unit of time in milliseconds."""
        return 1e3 / (2 * math.pi * self.energy_hz)

    @property
    def scale(self) -> Scale:
        """The same units in the form that converts formulas of quantities."""
        return Scale(
            self.length_um * 1e-6, 2 * math.pi * self.energy_hz, self.recoil_hz and self.recoil_hz / self.energy_hz
        )

    def warnings(self, mean_field: float) -> list[str]:
        """Return a warning if this mean field, in the model's units, is too high for the axes to stay frozen."""
        if abs(mean_field) <= MOST_MEAN_FIELD * self.frozen_spacing:
            return []
        return [
            f"the chemical potential is too high for a reduction to {self.dimension}D: the mean field is "
            f"{mean_field * self.energy_hz:.3g} Hz, and the tight trap {self.frozen_spacing * self.energy_hz:.3g} Hz. "
            "Set experiment.dimension = 3."
        ]


def time_in_words(units: Units | None, time: float, form: str = ".4g") -> str:
    """Return a time of the model as a message gives it: in ms for an experiment, and otherwise as a bare number."""
    return f"{time * units.time_ms:{form}} ms" if units else f"{time:{form}}"


def length_in_words(units: Units | None, length: float, form: str = ".4g") -> str:
    """Return a length of the model as a message gives it: in µm for an experiment, and otherwise as a bare number."""
    return f"{length * units.length_um:{form}} µm" if units else f"{length:{form}}"


def wave_number_in_words(units: Units | None, wave_number: float, form: str = ".3g") -> str:
    """Return a wave number of the model: per µm for an experiment, and otherwise as a bare number."""
    return f"{wave_number / units.length_um:{form}}/µm" if units else f"{wave_number:{form}}"


def energy_in_words(units: Units | None, energy: float, form: str = ".4g") -> str:
    """Return an energy or an angular frequency of the model: as E/h in Hz for an experiment, or as a bare number."""
    return f"{energy * units.energy_hz:{form}} Hz" if units else f"{energy:{form}}"


def state_energy_in_words(units: Units | None, energy: float, form: str = ".10g") -> str:
    """Return a state's energy E as an equation. An experiment gets the energy per particle, which is 2E."""
    return f"2E = {energy_in_words(units, 2 * energy, form)}" if units else f"E = {energy:{form}}"


def energy_error_in_words(units: Units | None, error: float, form: str = ".0e") -> str:
    """Return an error of E. An experiment gets that of the energy per particle, which is 2E."""
    return f"{energy_in_words(units, 2 * error, form)} per particle" if units else f"{error:{form}}"


@contextmanager
def in_typed_units(units: Units | None) -> Iterator[None]:
    """Word an error about a field's value in the block as one about the experiment's, at a place in µm."""
    try:
        yield
    except BadValue as error:
        if units is None:
            raise
        key, value, point, demand = error.facts
        key = re.sub(r"^model\.", "experiment.", key)
        where = ", ".join(f"{name} = {length_in_words(units, x, '.6g')}" for name, x in zip("xyz", point, strict=False))
        found = f"{value * units.energy_hz:.6g} Hz" if cmath.isfinite(value) else f"{value}"
        raise InputError(f"{key}: it is {found} at {where}, and must be {demand} in the whole domain.") from None

"""An experiment in laboratory units, and the dimensionless model that it comes to.

The unit of energy is ħωₓ, and that of length √(ħ/mωₓ).
"""

import decimal
import math
import re
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.domain import Box
from socbec_dolfinx.problem.model import Model
from socbec_dolfinx.reading import quantities
from socbec_dolfinx.reading.validation import Positive, Whole, is_list, known_keys, shown, validate

HBAR, ATOMIC_MASS = 6.62607015e-34 / (2 * math.pi), 1.66053906892e-27  # CODATA 2022
SPECIES = {  # in atomic mass units
    "Li7": 7.016003,
    "Na23": 22.989769,
    "K39": 38.963706,
    "K41": 40.961825,
    "Rb85": 84.911790,
    "Rb87": 86.909181,
    "Cs133": 132.905452,
}
TIGHT = 10.0  # an axis is frozen if its frequency is this many times those of the axes that stay
FROZEN = 0.5  # of the frozen axis's level spacing: a larger mean field swells the cloud along it
DECAY = 11.0  # the default box ends where the tail has fallen by e to this power: a wall there costs 1e-10 ħω
MODEL_LENGTH = "oscillator_length"
_ROUND_UP = decimal.Context(prec=2, rounding=decimal.ROUND_UP)


@dataclass(frozen=True)
class Units:
    """What one unit of the model is in the laboratory. An energy in Hz is E/h."""

    length_um: float
    energy_hz: float
    recoil_hz: float | None
    atoms: float
    dimension: int
    frozen_spacing: float  # the lowest excitation along a frozen axis, in the model's units

    def warnings(self, mean_field: float) -> list[str]:
        if abs(mean_field) <= FROZEN * self.frozen_spacing:
            return []
        return [
            f"the chemical potential is too high for a reduction to {self.dimension}D: the mean field is "
            f"{mean_field * self.energy_hz:.3g} Hz, and the tight trap {self.frozen_spacing * self.energy_hz:.3g} Hz. "
            "Set experiment.dimension = 3."
        ]


def _species(value: Any) -> str:
    text = str(value).translate(str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789"))
    name = "".join(re.findall("[A-Za-z]", text)).capitalize() + "".join(re.findall("[0-9]", text))
    if not isinstance(value, str) or name not in SPECIES:
        raise InputError(f"it must be one of {', '.join(SPECIES)}, not {shown(value)}. For another, give its mass.")
    return name


def _trap(value: Any) -> tuple[str, ...]:
    if not is_list(value) or len(value) != 3:
        raise InputError(
            f"it must list the frequencies along x, y and z, such as ['50 Hz', '50 Hz', '1 kHz']; not {shown(value)}."
        )
    return tuple(map(quantities.TRAP_FREQUENCY, value))


def _scattering(value: Any) -> dict[str, str]:
    names = ("a11", "a12", "a22")
    if is_list(value):  # papers disagree on the order
        raise InputError("name the three lengths, as in { a11 = '100.86 a0', a12 = '100.4 a0', a22 = '100.4 a0' }.")
    lengths = known_keys(value, names, "") if isinstance(value, dict) else dict.fromkeys(names, value)
    if len(lengths) != 3:
        raise InputError("it must be one length, or a table with all of a11, a12 and a22.")
    return {name: quantities.SCATTERING_LENGTH(lengths[name]) for name in names}


def _coupling(value: Any) -> str:
    if quantities.split(value, "2 Er")[1].lower() not in quantities.RECOIL:
        quantities.COUPLING(value)
    return value


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """Every quantity is a string with its unit. The Raman beams give their momentum along x."""

    atoms: Positive
    trap_frequencies: Annotated[tuple[str, ...], PlainValidator(_trap)]
    scattering_lengths: Annotated[dict[str, str], PlainValidator(_scattering)]
    species: Annotated[str, PlainValidator(_species)] | None = None
    mass: Annotated[str, PlainValidator(quantities.MASS)] | None = None
    raman_wavelength: Annotated[str, PlainValidator(quantities.WAVELENGTH)] | None = None
    raman_angle: Annotated[str, PlainValidator(quantities.ANGLE)] | None = None
    rabi: Annotated[str, PlainValidator(_coupling)] = "0 Hz"
    detuning: Annotated[str, PlainValidator(_coupling)] = "0 Hz"
    dimension: Annotated[Whole, Field(ge=1, le=3)] | None = None
    model: Model = field(init=False, compare=False, repr=False)
    units: Units = field(init=False, compare=False, repr=False)
    box: Box = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        validate(self, "experiment")
        if (self.species is None) == (self.mass is None):
            raise InputError("experiment.species: give either the species or the mass.")
        if (self.raman_wavelength is None) != (self.raman_angle is None):
            raise InputError("experiment.raman_angle: the Raman beams need both raman_wavelength and raman_angle.")
        if self.raman_angle and not 0 <= quantities.angle(self.raman_angle) <= math.pi + 1e-4:
            raise InputError("experiment.raman_angle: the angle between the beams lies from 0 to 180 degrees.")
        try:
            with np.errstate(all="raise", under="ignore"):
                self._derive()
        except ArithmeticError as error:
            raise InputError(
                "experiment: its quantities are too far apart for double precision. Check their units."
            ) from error

    def _derive(self) -> None:
        mass = SPECIES[self.species] * ATOMIC_MASS if self.species else quantities.mass(self.mass)
        omega = np.array([quantities.angular_frequency(value) for value in self.trap_frequencies])
        length, ratios = math.sqrt(HBAR / (mass * omega[0])), omega / omega[0]
        d = self.dimension or next((d for d in (1, 2) if ratios[d:].min() >= TIGHT * (1 - 1e-9) * ratios[:d].max()), 3)
        k0 = 0.0
        if self.raman_wavelength:
            wave_number = 2 * math.pi / quantities.length(self.raman_wavelength)
            k0 = wave_number * math.sin(quantities.angle(self.raman_angle) / 2) * length

        def energy(key: str) -> float:
            size, unit = quantities.split(getattr(self, key), "")
            if unit.lower() not in quantities.RECOIL:
                return quantities.angular_frequency(getattr(self, key)) / omega[0]
            if not k0:
                raise InputError(
                    f"experiment.{key}: a recoil energy needs raman_wavelength and a raman_angle above zero."
                )
            return size * k0**2 / 2

        # Along a frozen axis the gas is in the oscillator's ground state, whose ∫|φ|⁴ is √(ω/2π).
        factor = 4 * math.pi * self.atoms / length * np.sqrt(ratios[d:] / (2 * math.pi)).prod()
        b11, b12, b22 = (factor * quantities.length(value) for value in self.scattering_lengths.values())
        potential = " + ".join(f"{ratio**2 / 2:.16g}*{axis}**2" for ratio, axis in zip(ratios[:d], "xyz", strict=False))
        given: dict[str, Any] = {"k0": k0, "beta": [[b11, b12], [b12, b22]], "potential": potential}
        hertz = float(omega[0]) / (2 * math.pi)
        derived = {
            "model": Model(rabi=energy("rabi"), detuning=energy("detuning"), **given),
            "units": Units(
                1e6 * length, hertz, k0**2 / 2 * hertz or None, self.atoms, d, float(ratios[d:].min(initial=np.inf))
            ),
            "box": _box(ratios[:d], max(b11, b12, b22, 0)),
        }
        for name, value in derived.items():
            object.__setattr__(self, name, value)

    def model_length(self, value: Any) -> float:
        """A length with its unit, in the model's."""
        size, unit = quantities.split(value, "20 um")
        return (
            size if unit == MODEL_LENGTH else quantities.length(quantities.POSITION(value)) * 1e6 / self.units.length_um
        )


def _box(frequencies: np.ndarray, beta: float) -> Box:
    """The Thomas-Fermi cloud and its tail, whose decay is ∫√(2(V − μ)) dx beyond it."""
    d = len(frequencies)
    ball = math.pi ** (d / 2) / math.gamma(d / 2 + 1)
    thomas_fermi = (beta * (d + 2) * frequencies.prod() / (2 * ball * 2 ** (d / 2))) ** (2 / (d + 2))
    sides = []
    for w in frequencies:
        wanted = DECAY + math.log(max(w, 1)) / 2  # the wall's cost grows with the axis's ħω
        radius, beyond = math.sqrt(2 * thomas_fermi + w) / w, np.linspace(0, math.sqrt(2 * wanted / w), 200)
        decay = np.cumsum(w * np.sqrt(beyond * (beyond + 2 * radius))) * beyond[1]
        reach = float(_ROUND_UP.create_decimal(radius + beyond[np.searchsorted(decay, wanted)]))
        sides.append((-reach, reach))
    return Box(tuple(sides))

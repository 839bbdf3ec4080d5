"""The keys of an experiment become those of a dimensionless model, for its ground state and its evolution alike."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.lee_huang_yang import energy_density, require_validity
from socbec_dolfinx.problem.parsing import quantities
from socbec_dolfinx.problem.parsing.dimensions import ACCELERATION, FREQUENCY, LENGTH, NUMBER, TIME, VELOCITY, Powers
from socbec_dolfinx.problem.parsing.formula import TIME_NAME, Formula
from socbec_dolfinx.problem.parsing.measured import Measured
from socbec_dolfinx.problem.parsing.timed import at_time
from socbec_dolfinx.problem.parsing.validation import is_list, leaves, shown, within
from socbec_dolfinx.problem.scattering import interaction_formulas, named_lengths
from socbec_dolfinx.problem.units import Units
from socbec_dolfinx.terms.registry import TERMS

IN_THE_POTENTIAL = ("potential", "trap_frequencies", "gravity")  # the keys of an experiment that make up V
IN_THE_INTERACTIONS = ("scattering_lengths", "dipolar_length")
NO_FIELD, NO_VELOCITY = "0 Hz", "0 mm/s"
UNIFORM_KEYS = ("rotation", "rashba", "spin_orbit")  # the terms that cannot vary in space
_EXAMPLES: dict[Powers, str] = {
    FREQUENCY: "50 Hz * (t < 2 ms)",
    ACCELERATION: "9.81 m/s^2",
    LENGTH: "100 a0",
    VELOCITY: "2 mm/s",
}


@dataclass(frozen=True)
class LaboratoryModel:
    """An experiment in the `units` of its model.

    `keys` are its quantities as they were typed, and `changes` those that replace them from t = 0 on. `place` is the
    table that an error names.
    """

    keys: Mapping[str, Any]
    changes: Mapping[str, Any]
    units: Units
    k0: float
    place: str

    @property
    def changeable(self) -> list[str]:
        """The keys of the experiment that an evolution may change."""
        of_terms = [key for key, term in TERMS.items() if term.unit and key in self.keys]
        return list(dict.fromkeys([*of_terms, *IN_THE_POTENTIAL, *IN_THE_INTERACTIONS, "dipole_axis"]))

    def formulas(self, wanted: Collection[str]) -> dict[str, Any]:
        """Return, as formulas by their keys, the terms of the model that the `wanted` keys of the experiment enter."""
        found: dict[str, Any] = {}
        for key in wanted:
            if key in TERMS and (unit := TERMS[key].unit) and key not in IN_THE_POTENTIAL:
                found[key] = leaves(
                    self._now(key), partial(self._converted, key, unit=unit, may_vary=key not in UNIFORM_KEYS)
                )
        if "quadratic_zeeman" in found and self.k0 and self.keys["components"] > 2:
            # The laboratory's kinetic energy ½(p − 2k₀Fz)² holds the recoil term 2k₀²Fz², which is 4 Er Fz². For two
            # components that is the constant Er, which is left out.
            found["quadratic_zeeman"] = f"({found['quadratic_zeeman']}) + {2 * self.k0**2!r}"
        if set(wanted) & set(IN_THE_POTENTIAL):
            found["potential"] = self._potential()
        is_squeezed = any(before != after for before, after in self.frozen_frequencies())
        if set(wanted) & set(IN_THE_INTERACTIONS) or is_squeezed:
            found |= self._interactions()
        if "dipole_axis" in wanted:
            found["dipole_axis"] = leaves(self._now("dipole_axis"), self._part_of_the_axis)
        return found

    @property
    def frozen_spacing(self) -> float:
        """The lowest level spacing of a frozen axis after t = 0. A released axis keeps the energy that it had."""
        return min((after or before for before, after in self.frozen_frequencies()), default=math.inf)

    def _now(self, key: str) -> Any:
        """Return what a key holds after the changes."""
        return self.changes.get(key, self.keys[key])

    def _converted(self, key: str, text: Any, unit: Powers = FREQUENCY, *, may_vary: bool = False) -> str:
        """Return a quantity, or a formula of quantities, as a formula in the model's units."""
        place = f"{self.place}.{key}"
        measured = within(place, Measured, "0" if text == 0 else text, {TIME_NAME: TIME})
        if measured.formula.coordinates and not may_vary:
            raise InputError(f"{place}: it may depend on t alone, and {shown(text)} varies in space.")
        return within(place, measured.in_units, self.units.scale, unit, _EXAMPLES.get(unit, ""))

    def _trap(self, frequencies: Any) -> list[float | str]:
        """Return the trap's frequency along each axis: a number, or a formula if it holds t."""
        frequencies = [NO_FIELD] * 3 if frequencies is None else frequencies
        if not is_list(frequencies) or len(frequencies) != 3:
            place = f"{self.place}.trap_frequencies"
            raise InputError(f"{place}: it must list the frequencies along x, y and z, not {shown(frequencies)}.")
        formulas = [Formula(self._converted("trap_frequencies", text), variables=[TIME_NAME]) for text in frequencies]
        # To 15 digits, so that equal frequencies give the plain ratio 1 whatever their units.
        return [rate.text if rate.holds_time else float(f"{abs(at_time(rate, 0)):.15g}") for rate in formulas]

    @property
    def gravity(self) -> list[str]:
        """The terms of the potential of gravity, by axis. Along a frozen axis it only moves the gas, so it has none."""
        given, d = self._now("gravity"), self.units.dimension
        if not is_list(given):
            return [f"({self._converted('gravity', given, ACCELERATION)})*z"] if given and d == 3 else []
        if len(given) != 3:
            raise InputError(f"{self.place}.gravity: a list must have the parts along x, y and z, not {shown(given)}.")
        pulls = [Formula(self._converted("gravity", text, ACCELERATION), variables=[TIME_NAME]) for text in given]
        along = zip(pulls[:d], "xyz", strict=False)
        return [f"(-({pull.text}))*{axis}" for pull, axis in along if pull.holds_time or at_time(pull, 0)]

    def _potential(self) -> str | list[str]:
        """Return the harmonic trap with gravity and the further potential, which may be one for each component."""
        d = self.units.dimension
        parts = []
        for rate, axis in zip(self._trap(self._now("trap_frequencies"))[:d], "xyz", strict=False):
            if rate:
                half_square = f"({rate})**2/2" if isinstance(rate, str) else f"{rate**2 / 2:.16g}"
                parts.append(f"{half_square}*{axis}**2")
        parts += self.gravity

        def total(further: Any) -> str:
            added = [] if further == NO_FIELD else [f"({self._converted('potential', further, may_vary=True)})"]
            return " + ".join(parts + added) or "0"

        further = self._now("potential")
        return list(map(total, further)) if is_list(further) else total(further)

    def frozen_frequencies(self) -> list[tuple[float, float]]:
        """Return the frequency of each frozen axis before t = 0, and after."""
        d = self.units.dimension
        before, after = self._trap(self.keys["trap_frequencies"])[d:], self._trap(self._now("trap_frequencies"))[d:]
        if any(isinstance(rate, str) for rate in after):
            raise InputError(
                f"{self.place}.trap_frequencies: that of a frozen axis may change only at t = 0. Set dimension = 3."
            )
        return [(float(old), float(new)) for old, new in zip(before, after, strict=True)]

    def _interactions(self) -> dict[str, Any]:
        """Return the terms of the interactions, with the frozen axes integrated out."""
        components = self.keys["components"]
        frozen = self.frozen_frequencies()
        # Along a frozen axis the gas is in the oscillator's ground state, whose ∫|φ|⁴ is √(ω/2π).
        factor = 4 * math.pi * self.units.atoms * math.prod(math.sqrt(before / (2 * math.pi)) for before, _ in frozen)
        widths = "".join(f"/{_width(before, after)}" for before, after in frozen if before != after)
        lengths, dipolar_length = self._atomic_lengths()
        found = interaction_formulas({name: f"({factor!r}*{a}{widths})" for name, a in lengths.items()}, components)
        if dipolar_length:
            found["dipolar"] = f"{factor!r}*{dipolar_length}"
        elif self.keys["dipolar_length"]:  # an evolution has switched the dipoles off
            found["dipolar"] = 0.0
        if self.keys["lee_huang_yang"]:
            place = f"{self.place}.lee_huang_yang"
            found["energy_density"] = within(place, energy_density, lengths, dipolar_length, self.units.atoms)
        return found

    def require_valid_fluctuations(self, times: np.ndarray) -> None:
        """Raise an InputError if the gas has the Lee–Huang–Yang term, and its formula fails at one of these times."""
        if self.keys["lee_huang_yang"]:
            within(f"{self.place}: lee_huang_yang", require_validity, *self._atomic_lengths(), times)

    def _atomic_lengths(self) -> tuple[dict[str, str], str | None]:
        """Return the scattering lengths by pair, and the dipolar length if there is one, as formulas of t."""
        place, dipolar = f"{self.place}.scattering_lengths", self._now("dipolar_length")
        table = within(place, named_lengths, self._now("scattering_lengths"), self.keys["components"])
        lengths = {name: self._length("scattering_lengths", text) for name, text in table.items()}
        return lengths, self._length("dipolar_length", dipolar) if dipolar else None

    def _length(self, key: str, text: Any) -> str:
        """Return an atomic length in the model's units. A plain one may be far smaller than a position may."""
        if quantities.is_quantity(text) and quantities.split(text, "")[1].split("/")[-1].strip() != TIME_NAME:
            return repr(within(f"{self.place}.{key}", quantities.length, text) / self.units.scale.metres)
        return f"({self._converted(key, text, LENGTH)})"

    def _part_of_the_axis(self, entry: Any) -> Any:
        """Return an entry of the dipoles' direction, which is a pure number that may depend on t."""
        return self._converted("dipole_axis", entry, NUMBER) if isinstance(entry, str) else entry


def _width(before: float, after: float) -> str:
    """Return the width of the Gaussian along a frozen axis over its first one, after a sudden change of frequency."""
    if after == 0:
        return f"hypot(1, {before!r}*t)"
    return f"hypot(cos({after!r}*t), {before / after!r}*sin({after!r}*t))"

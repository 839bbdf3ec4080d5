"""The rows of an experiment's sweep have their numbers in laboratory units too, with the unit in the column's name."""

import re
from typing import Any

from socbec_dolfinx.observables.registry import OF_SWEEPS
from socbec_dolfinx.problem.units import Units

# The power of the length in each column that has one, by the start of its name.
_LENGTH_POWERS = {"stripe_wave_number": -1, "wave_number": -1} | {
    observable.column or observable.key: observable.length_power for observable in OF_SWEEPS if observable.length_power
}


def length_unit(power: int) -> tuple[str, str]:
    """Return a power of the micrometre as the end of a column's name, and as a picture shows it."""
    if not power:
        return "", ""
    exponent = "" if abs(power) == 1 else str(abs(power))
    raised = exponent.translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return (f"_um{exponent}", f"µm{raised}") if power > 0 else (f"_per_um{exponent}", f"1/µm{raised}")


def with_laboratory_columns(row: dict[str, Any], units: Units | None) -> dict[str, Any]:
    """Return a solved point's row with its lengths and energies in these units too, if there are any."""
    if units is None:
        return row

    def scaled(name: str, factor: float) -> float | None:
        return None if row[name] is None else row[name] * factor

    added = {"energy_per_particle_error_hz": scaled("energy_error", 2 * units.energy_hz)}
    if "polarization_multiplier" in row:
        added["polarization_multiplier_hz"] = scaled("polarization_multiplier", units.energy_hz)
    for name in row:
        stem = re.sub(r"(_\d)?(_[xyz])?$", "", name, count=1)
        if power := _LENGTH_POWERS.get(stem):
            added[name + length_unit(power)[0]] = scaled(name, units.length_um**power)
    return row | added


def lacks_laboratory_columns(row: dict[str, Any]) -> bool:
    """Return whether a stored row is an experiment's, from a release that gave only its energies in hertz."""
    return "energy_per_particle_hz" in row and "energy_per_particle_error_hz" not in row


def energy_text(row: dict[str, Any]) -> str:
    """Return a solved point's energy as a line of progress shows it."""
    if "energy_per_particle_hz" in row:
        return f"{row['energy_per_particle_hz']:.10g} Hz per particle"
    return f"E = {row['energy']:.10g}"

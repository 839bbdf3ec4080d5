"""This module checks the single keys of an experiment, each a quantity with its unit, and lists the known species."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.model import (
    checked_spin_orbit,
)
from socbec_dolfinx.problem.parsing import quantities
from socbec_dolfinx.problem.parsing.dimensions import ACCELERATION, FREQUENCY, VELOCITY, Powers
from socbec_dolfinx.problem.parsing.formula import plain_text
from socbec_dolfinx.problem.parsing.measured import Expanded, Measured, Scale
from socbec_dolfinx.problem.parsing.validation import (
    is_list,
    number,
    shown,
)

SPECIES = {  # in atomic mass units
    "Li7": 7.016003,
    "Na23": 22.989769,
    "K39": 38.963706,
    "K41": 40.961825,
    "Cr52": 51.940505,
    "Rb85": 84.911790,
    "Rb87": 86.909181,
    "Cs133": 132.905452,
    "Dy162": 161.926805,
    "Dy164": 163.929181,
    "Er166": 165.930301,
    "Er168": 167.932378,
}


def checked_species(value: Any) -> str:
    """Return the key of `SPECIES` for a name such as "87Rb" or "⁸⁷Rb"."""
    text = str(value).translate(str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789"))
    name = "".join(re.findall("[A-Za-z]", text)).capitalize() + "".join(re.findall("[0-9]", text))
    if not isinstance(value, str) or name not in SPECIES:
        raise InputError(f"it must be one of {', '.join(SPECIES)}, not {shown(value)}. For another, give its mass.")
    return name


def checked_trap(value: Any) -> tuple[str, ...]:
    """Return the trap's frequencies along x, y and z."""
    if not is_list(value) or len(value) != 3:
        raise InputError(
            f"it must list the frequencies along x, y and z, such as ['50 Hz', '50 Hz', '1 kHz']; not {shown(value)}."
        )
    return tuple(map(quantities.TRAP_FREQUENCY, value))


def quantity_validator(wanted: Powers, example: str, *, varying: bool = True) -> Callable[[Any], Any]:
    """Return a validator of a quantity of the `wanted` dimension, which may be a field if it is `varying`."""

    def check(value: Any) -> Any:
        measured = Measured(value)
        measured.checked(wanted, example)
        if measured.formula.coordinates and not varying:
            raise InputError(f"it must be one quantity, and {shown(value)} varies in space.")
        is_plain_frequency = quantities.is_quantity(value) and re.search("hz|hertz|rad", value, re.IGNORECASE)
        if is_plain_frequency and not measured.formula.coordinates:
            quantities.COUPLING(value)
        return value

    return check


def checked_potential(value: Any) -> str | tuple[str, ...]:
    """Return one potential, or one for each component."""
    check = quantity_validator(FREQUENCY, "1 kHz * exp(-(r/(5 um))^2)")
    return tuple(map(check, value)) if is_list(value) else check(value)


def checked_gravity(value: Any) -> str | tuple[Any, ...]:
    """Return one acceleration, or its parts along the axes, of which a zero needs no unit."""
    check = quantity_validator(ACCELERATION, "9.81 m/s^2", varying=False)
    return tuple(part if part == 0 else check(part) for part in value) if is_list(value) else check(value)


def checked_velocity(value: Any) -> Any:
    """Return a uniform velocity. A zero needs no unit."""
    return value if value == 0 else quantity_validator(VELOCITY, "2 mm/s", varying=False)(value)


def is_moving(velocity: Any) -> bool:
    """Return whether a velocity differs from zero. A recoil energy in it may be given any size for that."""
    return velocity != 0 and number(Measured(velocity).in_units(Scale(1, 1, 1))) != 0


def checked_velocity_table(value: Any) -> dict[str, tuple[Any, ...]]:
    """Return the table of a spin-orbit coupling, whose entries are velocities."""
    return checked_spin_orbit(value, checked_velocity)


def checked_density(value: Any) -> str:
    """Return a checked density with its unit written as a power, so that it reads as one quantity."""
    if isinstance(value, str) and not isinstance(value, Expanded):
        value = re.sub(
            r"(\d)\s*/\s*([^\W\d]?m)(?:\*\*\(?(\d)\)?)?$",
            lambda at: f"{at[1]} {at[2]}**-{at[3] or 1}",
            plain_text(value),
        )
        value = re.sub(r"\*\*\(?(-\d)\)?$", r"^\1", value)
    density_dimension(value)
    return value


def density_dimension(density: str) -> int:
    """Return the dimension that the unit of a density implies."""
    for d in (1, 2):
        with suppress(InputError):
            Measured(density).checked((-d, 0, 0, 0), "")
            return d
    Measured(density).checked((-3, 0, 0, 0), "1e14 cm^-3")
    return 3

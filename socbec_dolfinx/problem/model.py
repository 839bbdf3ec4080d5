"""The dimensionless model."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import PlainValidator

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.reading.coefficient import Coefficient
from socbec_dolfinx.reading.validation import Number, coefficient, is_list, known_keys, number, shown, validate

type Matrix = tuple[tuple[float, ...], ...]


def _beta(value: Any) -> Matrix:
    rows = value if is_list(value) else [[value] * 2] * 2
    if len(rows) != 2 or not all(is_list(row) and len(row) == 2 for row in rows):
        raise InputError(f"it must be one number or [[β11, β12], [β12, β22]], with decimal points, not {shown(value)}.")
    matrix = tuple(tuple(map(number, row)) for row in rows)
    if matrix[0][1] != matrix[1][0]:
        raise InputError(f"it must be symmetric, and β12 = {matrix[0][1]!r} differs from β21 = {matrix[1][0]!r}.")
    return matrix


def _potential(value: Any) -> tuple[Coefficient, ...]:
    if not is_list(value):
        return (coefficient(value),) * 2
    if len(value) != 2:
        raise InputError(f"it must be one number or formula, or a list of two, not a list of {len(value)}.")
    return tuple(map(coefficient, value))


def _spin_orbit(value: Any) -> dict[str, tuple[float, ...]]:
    rows = known_keys({} if value is None else value, "xyz", "")
    for axis, row in rows.items():
        if not is_list(row) or len(row) != 3:
            raise InputError(f"{axis} must list the three factors of σx, σy and σz, not {shown(row)}.")
    return {axis: tuple(map(number, rows[axis])) for axis in sorted(rows)}


@dataclass(frozen=True, kw_only=True)
class Model:
    """H = ½p² + V + (δ/2)σz + (Ω/2)σx − k₀pₓσz + κ(pₓσx + p_yσy) + Σₖ(aₖ·σ)pₖ − wL_z, and the interactions β.

    `rabi` (Ω), `detuning` (δ) and `potential` (V, or a pair) may be formulas or functions of the coordinates.
    """

    k0: Number = 0.0
    rabi: Annotated[Coefficient, PlainValidator(coefficient)] = 0.0
    detuning: Annotated[Coefficient, PlainValidator(coefficient)] = 0.0
    beta: Annotated[Matrix, PlainValidator(_beta)] = ((0.0, 0.0), (0.0, 0.0))
    potential: Annotated[tuple[Coefficient, ...], PlainValidator(_potential)] = (0.0, 0.0)
    rashba: Number = 0.0
    spin_orbit: Annotated[dict[str, tuple[float, ...]], PlainValidator(_spin_orbit)] = field(default_factory=dict)
    rotation: Number = 0.0

    def __post_init__(self) -> None:
        validate(self, "model")

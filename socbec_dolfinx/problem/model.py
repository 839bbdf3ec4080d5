"""This module defines the dimensionless model, and checks its parameters."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import Annotated, Any

from pydantic import PlainValidator

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.parsing.coefficient import Coefficient
from socbec_dolfinx.problem.parsing.formula import DENSITIES, Formula
from socbec_dolfinx.problem.parsing.validation import (
    Number,
    coefficient,
    complex_coefficient,
    is_list,
    known_keys,
    number,
    shown,
    validate,
    within,
)
from socbec_dolfinx.terms.registry import TERMS, is_absent, present
from socbec_dolfinx.terms.term import MOST_COMPONENTS, WITH_SPIN, DensityTerm

type Matrix = tuple[tuple[float, ...], ...]


class ForAll(tuple[Any, ...]):
    """This tuple marks entries that were given as one value, and so suit any number of components."""


def checked_components(value: Any) -> int:
    """Return the number of components, or refuse it."""
    if (count := number(value)) not in range(1, MOST_COMPONENTS + 1):
        raise InputError(f"it must be a whole number from 1 to {MOST_COMPONENTS}, not {shown(value)}.")
    return int(count)


def checked_polarization(value: Any) -> float:
    """Return the polarization ⟨Fz⟩/f, or refuse it."""
    if abs(polarization := number(value)) > 1:
        raise InputError(f"it is ⟨Fz⟩/f, which lies from −1 to 1; not {shown(value)}.")
    return polarization


def _strength(value: Any) -> float:
    """Return the strength of an interaction, which must not vary in space."""
    if callable(value) or getattr(Formula(value) if isinstance(value, str) else value, "coordinates", None):
        raise InputError(
            "an interaction that varies in space is not supported. Give numbers, or formulas of constants."
        )
    return number(value)


def _beta(value: Any) -> Matrix:
    """Return β as a symmetric matrix, or as a `ForAll` if it is one number."""
    if isinstance(value, ForAll) or not is_list(value):
        return value if isinstance(value, ForAll) else ForAll([(_strength(value),)])
    if not len(value) or not all(is_list(row) and len(row) == len(value) for row in value):
        raise InputError(
            "it must be one number or a square matrix with a row for each component, such as "
            f"[[β11, β12], [β12, β22]], with decimal points; not {shown(value)}."
        )
    matrix = tuple(tuple(map(_strength, row)) for row in value)
    for i, j in combinations(range(len(matrix)), 2):
        if matrix[i][j] != matrix[j][i]:
            raise InputError(
                f"it must be symmetric, and β{i + 1}{j + 1} = {matrix[i][j]!r} differs from "
                f"β{j + 1}{i + 1} = {matrix[j][i]!r}."
            )
    return matrix


def _energy_density(value: Any) -> Formula | float:
    """Return a formula of the densities, or 0.0 if the term is absent."""
    if is_absent(value):
        return 0.0
    formula = Formula(value, variables=DENSITIES) if isinstance(value, str) else value
    if isinstance(formula, Formula) and not formula.varies_in_space and not formula.variables and number(formula) == 0:
        return 0.0
    if not (isinstance(formula, Formula) and formula.variables & set(DENSITIES)):
        raise InputError(
            f'it must be a formula of the densities n or n1 to n5, such as "10*n^2.5"; not {shown(value)}.'
        )
    return formula


def checked_direction(value: Any) -> tuple[float, ...]:
    """Return a vector of three numbers that is not zero, or refuse it."""
    if not is_list(value) or len(value) != 3:
        raise InputError(f"it must list three numbers, such as [0, 0, 1]; not {shown(value)}.")
    if not any(direction := tuple(map(number, value))):
        raise InputError("it is zero, and so has no direction.")
    return direction


def _potential(value: Any) -> tuple[Coefficient, ...]:
    if isinstance(value, ForAll):
        return value
    return tuple(map(coefficient, value)) if is_list(value) else ForAll([coefficient(value)])


def checked_spin_orbit(value: Any, entry: Callable[[Any], Any]) -> dict[str, tuple[Any, ...]]:
    """Return the vector aₖ for each axis that has one, in the order of the axes. `entry` checks each factor."""
    rows = known_keys({} if value is None else value, "xyz", "")
    for axis, row in rows.items():
        if not is_list(row) or len(row) != 3:
            raise InputError(f"{axis} must list the three factors of σx, σy and σz, not {shown(row)}.")
    return {axis: tuple(map(entry, rows[axis])) for axis in sorted(rows)}


@dataclass(frozen=True, kw_only=True)
class Model:
    """A model holds the parameters of a gas's energy, in units in which ħ and the atom's mass are 1.

    The Hamiltonian of one atom is

    H = ½p² + V + δFz + qFz² + ½(ΩF₊ + Ω̄F₋) − 2k₀pₓFz + 2κ(pₓFx + p_yFy) + 2Σₖ(aₖ·F)pₖ − wL_z,

    where 2F is σ for two components. A field is a number, a formula, or a Python function of the coordinates. Every
    term is zero unless it is given.

    Attributes:
        components: The number of components, 2f + 1, from 1 to 5.
        k0: The strength k₀ of the Raman beams' spin-orbit coupling.
        rabi: The field Ω, which may be complex.
        detuning: The field δ.
        beta: The symmetric matrix of the interaction ¼ ∫ Σ βᵢⱼρᵢρⱼ, or one number for all its entries.
        potential: The field V, or one for each component.
        rashba: The strength κ of Rashba's coupling.
        spin_orbit: The vectors aₖ by the names of their axes, such as {"x": [0, 0, 1]}.
        rotation: The rate w at which the frame rotates about z.
        quadratic_zeeman: The field q.
        spin_exchange: The strength c₁ of the interaction ¼ ∫ c₁|u†Fu|², from three components on.
        singlet: The strength c₂ of the singlet-pair interaction, for five components.
        polarization: The value to which ⟨Fz⟩/f is constrained, or None to leave it free.
        energy_density: A formula e of the densities n or n1 to n5, which adds ½ ∫ e to the energy.
        dipolar: The strength d of the dipolar interaction ¼ d ∫ n (U ∗ n), where U has the symbol 3cos²θ − 1.
        dipole_axis: The direction of the dipoles.
    """

    components: Annotated[int, PlainValidator(checked_components)] = 2
    k0: Number = 0.0
    rabi: Annotated[Coefficient, PlainValidator(complex_coefficient)] = 0.0
    detuning: Annotated[Coefficient, PlainValidator(coefficient)] = 0.0
    beta: Annotated[Matrix, PlainValidator(_beta)] = ForAll([(0.0, 0.0)] * 2)  # noqa: RUF009 (it is a tuple)
    potential: Annotated[tuple[Coefficient, ...], PlainValidator(_potential)] = ForAll([0.0] * 2)
    rashba: Number = 0.0
    spin_orbit: Annotated[dict[str, tuple[float, ...]], PlainValidator(partial(checked_spin_orbit, entry=number))] = (
        field(default_factory=dict)
    )
    rotation: Number = 0.0
    quadratic_zeeman: Annotated[Coefficient, PlainValidator(coefficient)] = 0.0
    spin_exchange: Annotated[float, PlainValidator(_strength)] = 0.0
    singlet: Annotated[float, PlainValidator(_strength)] = 0.0
    polarization: Annotated[float, PlainValidator(checked_polarization)] | None = None
    energy_density: Annotated[Formula | float, PlainValidator(_energy_density)] = 0.0
    dipolar: Annotated[float, PlainValidator(_strength)] = 0.0
    dipole_axis: Annotated[tuple[float, ...], PlainValidator(checked_direction)] = (0.0, 0.0, 1.0)

    def __post_init__(self) -> None:
        validate(self, "model")
        count = self.components
        if isinstance(self.beta, ForAll):
            object.__setattr__(self, "beta", ForAll([self.beta[0][:1] * count] * count))
        if isinstance(self.potential, ForAll):
            object.__setattr__(self, "potential", ForAll(self.potential[:1] * count))
        if (rows := len(self.beta)) != count:
            remedy = f", or set components = {rows}" if rows <= MOST_COMPONENTS else ""
            raise InputError(
                f"model.beta: it is {rows} × {rows}, and the gas has {count} component(s). "
                f"Give one number or a {count} × {count} matrix{remedy}."
            )
        if len(self.potential) != count:
            raise InputError(
                f"model.potential: it must be one number or formula, or a list with one for each of the {count} "
                f"component(s); not a list of {len(self.potential)}."
            )
        for key, entry in TERMS.items():
            if not is_absent(getattr(self, key)):
                _require_components(key, entry.components, count)
        if self.polarization is not None:
            _require_components("polarization", WITH_SPIN, count)
        for term, value in present(self, DensityTerm):  # what UFL cannot take is refused here
            within(f"model.{term.key}", getattr, term.functional(value, count), "symbolic")


def _require_components(key: str, counts: range, count: int) -> None:
    """Refuse a key that has no meaning for this number of components."""
    if count not in counts:
        needed = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
        raise InputError(
            f"model.{key}: it needs {needed} components, and this gas has {count}. Remove it, or set components."
        )

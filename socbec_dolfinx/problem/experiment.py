"""This module states an experiment in laboratory units, and derives its dimensionless model.

The unit of energy is ħωₓ, and that of length √(ħ/mωₓ). With no trap along x, the length is a micrometre.
"""

import copy
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, PlainValidator

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.domain import Box, Domain, Uniform
from socbec_dolfinx.problem.experiment_box import choose_box
from socbec_dolfinx.problem.experiment_keys import (
    SPECIES,
    checked_density,
    checked_gravity,
    checked_potential,
    checked_species,
    checked_trap,
    checked_velocity,
    checked_velocity_table,
    density_dimension,
    is_moving,
    quantity_validator,
)
from socbec_dolfinx.problem.laboratory_model import NO_FIELD, NO_VELOCITY, LaboratoryModel
from socbec_dolfinx.problem.model import (
    Model,
    checked_components,
    checked_direction,
    checked_polarization,
)
from socbec_dolfinx.problem.parsing import quantities
from socbec_dolfinx.problem.parsing.dimensions import FREQUENCY, LENGTH
from socbec_dolfinx.problem.parsing.measured import Measured, Scale
from socbec_dolfinx.problem.parsing.validation import (
    Boolean,
    Positive,
    Whole,
    flattened,
    number,
    positive,
    validate,
    within,
)
from socbec_dolfinx.problem.scattering import scattering_table
from socbec_dolfinx.problem.units import Units
from socbec_dolfinx.problem.well import Well
from socbec_dolfinx.terms.registry import TERMS

HBAR, ATOMIC_MASS = 6.62607015e-34 / (2 * math.pi), 1.66053906892e-27  # CODATA 2022
MODEL_LENGTH = "oscillator_length"  # the name by which a written problem states a length in the model's own unit


@dataclass(frozen=True)
class ReductionPolicy:
    """These judgements decide the dimension of an experiment that does not state it."""

    # An axis is frozen if its trap frequency is this many times those of the axes that stay. With a much smaller
    # ratio its excitations would mix with theirs, and with a much larger one thin clouds would be solved in 3D.
    least_anisotropy: float = 10.0
    # It is not frozen if the mean field exceeds this many times its level spacing, for then the cloud is no Gaussian
    # along it. `Units.warnings` warns well before that.
    most_mean_field: float = 2.0


REDUCTION = ReductionPolicy()


Coupling = Annotated[str, PlainValidator(quantity_validator(FREQUENCY, "2 Er"))]


class _Scaling(NamedTuple):
    """The model's units, with k₀ and the trap's three frequencies in them."""

    units: Units
    k0: float
    frequencies: np.ndarray


@dataclass(frozen=True)
class Reduction:
    """An experiment reduced to one, two or three dimensions has a model, units, a box and an estimated mean field.

    The `box` is None if nothing confines the gas. There is a `well` if the potential falls for ever outside one.
    """

    model: Model
    units: Units
    box: Box | Uniform | None
    mean_field: float
    well: Well | None = None


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """An experiment describes a gas in laboratory units, and can take the place of a `Model` in a `Problem`.

    Every quantity is a string with its unit, such as "50 Hz". Hz counts cycles, and an energy is E/h. The Raman beams
    give their momentum along x.

    Attributes:
        atoms: The number of atoms. A uniform gas has a `density` instead, whose unit gives its dimension, and a gas in
            a periodic box may have either.
        trap_frequencies: The frequencies of the harmonic trap along x, y and z.
        scattering_lengths: One length for all pairs of components, or a table by pair (a11, a12 and so on), or for spin
            1 and 2 by channel (a0, a2, a4).
        species: The isotope, such as "Rb87". For another, give its `mass` instead.
        raman_wavelength, raman_angle: The wavelength of the Raman beams and the angle between them, which set k₀.
        rabi, detuning, quadratic_zeeman: The couplings, which may vary in space.
        potential: A potential that is added to the trap, or one for each component.
        rotation: The rate at which the frame rotates about z.
        gravity: The acceleration of gravity along x, y and z. One quantity points along −z.
        recoil_wavelength: The wavelength λ that defines Er = h²/2mλ² where there are no Raman beams.
        rashba, spin_orbit: The couplings of a `Model`, as velocities.
        dipolar_length, dipole_axis: The length a_dd of the dipolar interaction, and the direction of the dipoles.
        lee_huang_yang: Whether the energy of the quantum fluctuations is added. With it, a droplet needs no trap.
        dimension: How many axes are kept. By default the trap and the mean field decide.
        components, polarization: These mean the same as in a `Model`.
    """

    atoms: Positive | None = None
    trap_frequencies: Annotated[tuple[str, ...], PlainValidator(checked_trap)] | None = None
    scattering_lengths: Any
    species: Annotated[str, PlainValidator(checked_species)] | None = None
    mass: Annotated[str, PlainValidator(quantities.MASS)] | None = None
    raman_wavelength: Annotated[str, PlainValidator(quantities.WAVELENGTH)] | None = None
    raman_angle: Annotated[str, PlainValidator(quantities.ANGLE)] | None = None
    rabi: Coupling = "0 Hz"
    detuning: Coupling = "0 Hz"
    dimension: Annotated[Whole, Field(ge=1, le=3)] | None = None
    components: Annotated[int, PlainValidator(checked_components)] = 2
    potential: Annotated[str | tuple[str, ...], PlainValidator(checked_potential)] = "0 Hz"
    quadratic_zeeman: Coupling = "0 Hz"
    rotation: Annotated[str, PlainValidator(quantity_validator(FREQUENCY, "30 Hz", varying=False))] = "0 Hz"
    gravity: Annotated[str | tuple[Any, ...], PlainValidator(checked_gravity)] | None = None
    polarization: Annotated[float, PlainValidator(checked_polarization)] | None = None
    density: Annotated[str, PlainValidator(checked_density)] | None = None
    recoil_wavelength: Annotated[str, PlainValidator(quantities.WAVELENGTH)] | None = None
    rashba: Annotated[str, PlainValidator(checked_velocity)] = NO_VELOCITY
    spin_orbit: Annotated[dict[str, tuple[Any, ...]], PlainValidator(checked_velocity_table)] = field(
        default_factory=dict, hash=False
    )
    dipolar_length: Annotated[str, PlainValidator(quantities.SCATTERING_LENGTH)] | None = None
    dipole_axis: Annotated[tuple[float, ...], PlainValidator(checked_direction)] = (0.0, 0.0, 1.0)
    lee_huang_yang: Boolean = False
    _reduction: Reduction = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        validate(self, "experiment")
        table = within("experiment.scattering_lengths", scattering_table, self.scattering_lengths, self.components)
        object.__setattr__(self, "scattering_lengths", table)
        self._check_keys()
        # The lowest dimension is taken in which the mean field leaves the other axes frozen.
        for dimension in [self.dimension] if self.dimension else self._dimensions:
            reduction = self._reduced(dimension)
            if reduction.mean_field <= REDUCTION.most_mean_field * reduction.units.frozen_spacing:
                break
        object.__setattr__(self, "_reduction", reduction)

    def _check_keys(self) -> None:
        """Refuse keys that are missing, or that do not go together."""
        needed = ["atoms"] if self.lee_huang_yang else ["atoms", "trap_frequencies"]
        for key in needed if self.density is None else ():
            if getattr(self, key) is None:
                raise InputError(f"experiment: the key {key} is missing.")
        for key in ("dipolar_length", "lee_huang_yang"):
            if getattr(self, key) and (self.dimension or self._dimensions[0]) < 3:
                raise InputError(f"experiment.{key}: it holds in three dimensions only, and this gas has fewer.")
        if self.density and (self.atoms or self.dimension not in (None, density_dimension(self.density))):
            raise InputError("experiment.density: it takes the place of atoms, and its unit gives the dimension.")
        if (self.species is None) == (self.mass is None):
            raise InputError("experiment.species: give either the species or the mass.")
        if (self.raman_wavelength is None) != (self.raman_angle is None):
            raise InputError("experiment.raman_angle: the Raman beams need both raman_wavelength and raman_angle.")
        if self.raman_angle and not 0 <= quantities.angle(self.raman_angle) <= math.pi + 1e-4:  # π typed as 3.1416
            raise InputError("experiment.raman_angle: the angle between the beams lies from 0 to 180 degrees.")
        if self.recoil_wavelength and self.raman_angle and quantities.angle(self.raman_angle):
            raise InputError("experiment.recoil_wavelength: the Raman beams define Er already. Remove it.")

    @property
    def model(self) -> Model:
        """The dimensionless model of the experiment."""
        return self._reduction.model

    @property
    def units(self) -> Units:
        """The laboratory values of the model's units."""
        return self._reduction.units

    @property
    def box(self) -> Box | Uniform | None:
        """The domain that is used if none is given, or None if nothing confines the gas."""
        return self._reduction.box

    @property
    def well(self) -> Well | None:
        """The well of a potential that falls for ever outside it, or None for any other."""
        return self._reduction.well

    @property
    def _frequencies(self) -> np.ndarray:
        """The trap's three angular frequencies in rad/s."""
        return np.array([quantities.angular_frequency(value) for value in self.trap_frequencies or ["0 Hz"] * 3])

    @property
    def _dimensions(self) -> list[int]:
        """The dimensions that the trap's shape allows and that have every coordinate in use, from the lowest up."""
        if self.density:
            return [density_dimension(self.density)]
        if self.dipolar_length or self.lee_huang_yang:
            return [3]
        omega = self._frequencies
        texts = [text for key, term in TERMS.items() if term.unit for text in flattened(getattr(self, key, []))]
        used = set().union(*(Measured(text).formula.coordinates for text in texts if text != 0))
        used |= {axis for axis, row in self.spin_orbit.items() if any(map(is_moving, row))}
        if self.rotation != NO_FIELD or is_moving(self.rashba):
            used.add("y")
        anisotropy = REDUCTION.least_anisotropy * (1 - 1e-9)  # a ratio that is typed exactly must survive rounding
        tight = [d for d in (1, 2) if omega[d:].min() >= anisotropy * omega[:d].max() and omega[d:].all()]
        return [d for d in tight if not used & set("xyz"[d:])] + [3]

    @property
    def trap_dimension(self) -> int:
        """The dimension regardless of the mean field, for which a given domain or start is taken to be written."""
        return self.dimension or self._dimensions[0]

    def in_dimension(self, dimension: int) -> "Experiment":
        """Return the experiment reduced to this dimension. Its keys, and so its text, stay the same."""
        if dimension == self.units.dimension:
            return self
        return self._with_reduction(self._reduced(dimension))

    def filling(self, domain: Domain) -> "Experiment":
        """Return the experiment with as many atoms as its `density` puts into a periodic box or a unit of volume."""
        volume = math.prod(high - low for low, high in domain.bounds)
        return self._with_reduction(self._reduced(self.units.dimension, volume))

    def _with_reduction(self, reduction: Reduction) -> "Experiment":
        other = copy.copy(self)
        object.__setattr__(other, "_reduction", reduction)
        return other

    def _reduced(self, d: int, volume: float = 1.0) -> Reduction:
        """Return the model, the units and the box that result when the first d axes are kept.

        A `density` fills this `volume`.
        """
        try:
            with np.errstate(all="raise", under="ignore"):
                units, k0, ratios = self._scaling(d, volume)
                model = self._model(units, k0)
        except ArithmeticError as error:
            raise InputError(
                "experiment: its quantities are too far apart for double precision. Check their units."
            ) from error
        except InputError as error:
            message = re.sub(r"^model\.k0", "experiment.raman_wavelength", str(error))
            raise InputError(re.sub(r"^model\.", "experiment.", message)) from None
        if self.density:
            if ratios[:d].any():
                raise InputError(
                    f"experiment.trap_frequencies: a gas of a given density in {d}D has 0 Hz along its own axes."
                )
            return Reduction(model, units, Uniform(d), 0.0)
        has_gravity = bool(self._in_units(units, k0, {}, "experiment").gravity)
        box, mean_field, well = choose_box(
            model, units, ratios, only_trap=self.potential == NO_FIELD and not has_gravity
        )
        return Reduction(model, units, box, mean_field, well)

    def _scaling(self, d: int, volume: float) -> _Scaling:
        """Return the units of the model in d dimensions, with k₀ and the trap's frequencies in them."""
        mass = SPECIES[self.species] * ATOMIC_MASS if self.species else quantities.mass(self.mass)
        omega = self._frequencies
        unit = float(omega[0]) or HBAR / (mass * 1e-12)  # of angular frequency: ωₓ, or else ħ/m(1 µm)²
        length = math.sqrt(HBAR / (mass * unit))
        ratios = omega / unit
        hertz = unit / (2 * math.pi)
        k0 = 0.0
        if not ratios[d:].all():
            raise InputError(
                f"experiment.dimension: in {d}D the other axes are frozen, which needs trap_frequencies along them."
            )
        if self.raman_wavelength:
            wave_number = 2 * math.pi / quantities.length(self.raman_wavelength)
            k0 = wave_number * math.sin(quantities.angle(self.raman_angle) / 2) * length
        spacing = float(ratios[d:].min(initial=np.inf))
        atoms = self.atoms or volume * within(
            "experiment.density", positive, Measured(self.density).in_units(Scale(length, unit, None))
        )
        recoil = 2 * math.pi * length / quantities.length(self.recoil_wavelength) if self.recoil_wavelength else k0
        recoil_hz = recoil**2 / 2 * hertz or None
        return _Scaling(Units(1e6 * length, hertz, recoil_hz, atoms, d, spacing), k0, ratios)

    def _in_units(self, units: Units, k0: float, changes: Mapping[str, Any], place: str) -> LaboratoryModel:
        """Return the experiment with these `changes`, ready to be converted. Its errors name the table `place`."""
        keys = {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.init}
        return LaboratoryModel(keys, changes, units, k0, place)

    def _model(self, units: Units, k0: float) -> Model:
        gas = self._in_units(units, k0, {}, "experiment")
        return Model(components=self.components, polarization=self.polarization, k0=k0, **gas.formulas(gas.changeable))

    def changed(self, changes: Mapping[str, Any]) -> LaboratoryModel:
        """Return the gas of an evolution, in which these keys are replaced from t = 0 on."""
        return self._in_units(self.units, self.model.k0, changes, "evolution.experiment")

    def model_length(self, value: Any) -> float:
        """Convert a length with its unit to a number in the model's unit."""
        if quantities.is_quantity(value) and (parts := quantities.split(value, ""))[1] == MODEL_LENGTH:
            return parts[0]
        return number(Measured(value).in_units(self.units.scale, LENGTH, "20 um"))

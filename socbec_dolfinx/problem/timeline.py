"""This module gives the model of an evolution as a function of time."""

import math
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.domain import Bounds
from socbec_dolfinx.problem.drives import Drive, drives_of
from socbec_dolfinx.problem.experiment import Experiment
from socbec_dolfinx.problem.kicks import boost_of, cutoff_of, imprint_of, with_phase
from socbec_dolfinx.problem.losses import dissipation_of
from socbec_dolfinx.problem.model import Model
from socbec_dolfinx.problem.parsing.dimensions import TIME
from socbec_dolfinx.problem.parsing.formula import TIME_NAME, Formula
from socbec_dolfinx.problem.parsing.measured import Measured
from socbec_dolfinx.problem.parsing.timed import at_time
from socbec_dolfinx.problem.parsing.validation import (
    flattened,
    known_keys,
    leaves,
    positive,
    within,
)
from socbec_dolfinx.problem.scatter import thinned
from socbec_dolfinx.problem.schedule import Schedule
from socbec_dolfinx.problem.step_limits import StepLimits, step_limits
from socbec_dolfinx.problem.time_scan import SCAN, TimeScan
from socbec_dolfinx.problem.units import time_in_words
from socbec_dolfinx.terms.kinds.contact import Interactions
from socbec_dolfinx.terms.kinds.density import DensityFunctional
from socbec_dolfinx.terms.kinds.long_range import LongRangeInteraction
from socbec_dolfinx.terms.registry import TERM_OF_KEY, TERMS, interactions_of, is_absent, long_range_of, present
from socbec_dolfinx.terms.term import ContactTerm, DensityTerm, LongRangeTerm, OneBodyTerm, Term

FAINT = 1e-9  # this stands for a term that is switched on later, so that the kernels are compiled for it


class Fault(NamedTuple):
    """A fault is the first time at which the model is not finite, with the error that says so."""

    time: float
    error: InputError


class Timeline:
    """A timeline applies a schedule to a model, and gives the terms of the energy at any time of the evolution.

    Attributes:
        schedule: The schedule as it was given.
        place: The table of changes that an error names.
        duration: The length of the evolution, in the model's units.
        instant: The span below which two times count as the same.
        boost: The momentum of the kick along each axis.
        imprint: The field that multiplies each component of the start, with the phase of the boost.
        dissipation: The damping and the losses.
        noise: The mean squared norm of the noise in each mode, where the gas has the mass 1.
        noise_cutoff: The largest wave number of the noise, if it is given.
        frozen_spacing: The lowest level spacing along an experiment's frozen axes, or infinity if there are none.
    """

    def __init__(self, schedule: Schedule, model: Model, experiment: Experiment | None, bounds: Bounds) -> None:
        section = "experiment" if experiment else "model"
        if getattr(schedule, other := "model" if experiment else "experiment"):
            raise InputError(f"evolution.{other}: this problem has an [{section}], so write [evolution.{section}].")
        self.schedule, self._section, self._bounds = schedule, section, bounds
        self._units = experiment.units if experiment else None
        self.place = f"evolution.{section}"
        self._before = replace(model, polarization=None)
        given = experiment or model
        changes = known_keys(getattr(schedule, section), [f.name for f in fields(given) if f.init], self.place)
        self.frozen_spacing = math.inf
        gas = experiment.changed(changes) if experiment else None
        if gas:
            changes = gas.formulas(_changeable(changes, given, gas.changeable, self.place))
            self.frozen_spacing = gas.frozen_spacing
        else:
            changes = _changeable(changes, given, list(TERM_OF_KEY), self.place)
        self._changes = {
            key: within(f"{self.place}.{key}", leaves, value, partial(_with_time, TERM_OF_KEY[key]))
            for key, value in changes.items()
        }
        self.duration = within("evolution.duration", _duration, schedule.duration, experiment)
        self.boost = within("evolution.boost", boost_of, schedule.boost, len(bounds), experiment)
        imprint = within("evolution.imprint", imprint_of, schedule.imprint, model.components, experiment)
        self.imprint = [with_phase(factor, self.boost) for factor in imprint]
        self.dissipation = dissipation_of(schedule, model.components, gas)
        self.noise = (schedule.noise or 0.0) / (experiment.units.atoms if experiment else 1)
        self.noise_cutoff = within("evolution.noise_cutoff", cutoff_of, schedule.noise_cutoff, experiment)
        self._formulas = [
            (key, entry)
            for key, value in self._changes.items()
            for entry in flattened(value)
            if getattr(entry, "holds_time", False)
        ]
        for key, _ in self._formulas:
            if not TERM_OF_KEY[key].may_hold_time:
                raise InputError(f"{self.place}.{key}: it may change at t = 0, and cannot depend on t.")
        self._scan = TimeScan([formula for _, formula in self._formulas], self.duration)
        self.instant = self._scan.instant
        self._at_start = self.model(self.instant)
        if gas and self.interactions_change:
            gas.require_valid_fluctuations(self.fine_times)

    def regular[Time: (float, np.ndarray)](self, t: Time) -> Time:
        """Return the times, with those next to a singular one moved a little further off on their own side of it."""
        return self._scan.regular(t)

    def model(self, t: float, kind: type[Term] = Term) -> Model:
        """Return the model at a time, with the changes of one `kind` of term, or of all."""
        is_a_number = kind in (ContactTerm, LongRangeTerm)

        def fixed(value: Any) -> Any:
            """Return an entry of a key with the time put in."""
            if not (isinstance(value, Formula) and value.holds_time):
                return value
            if is_a_number and np.isfinite(number := at_time(value, self.regular(t))) and not number.imag:
                return float(number.real)  # every stage of a step asks for these, and has no time to read them again
            return Formula(value.text, value.constants | {TIME_NAME: self.regular(t)}, value.variables - {TIME_NAME})

        try:
            return replace(
                self._before,
                **{k: leaves(v, fixed) for k, v in self._changes.items() if isinstance(TERM_OF_KEY[k], kind)},
            )
        except InputError as error:
            raise self.error(error, t) from None

    def error(self, error: InputError, t: float) -> InputError:
        """Return an error about the model, reworded to name the table of changes and the time."""
        text = str(error).replace("model.", f"{self.place}.", 1)
        return InputError(
            text.replace(": ", f": at t = {time_in_words(self._units, t, '.6g')}, ", 1) if t > self.instant else text
        )

    @property
    def steady(self) -> bool:
        """Whether nothing changes after t = 0."""
        return not self._formulas

    @cached_property
    def is_beyond_contact(self) -> bool:
        """Whether the gas has density terms or long-range ones at any time."""
        return bool(self._density_terms or long_range_of(self.typical))

    @cached_property
    def is_linear(self) -> bool:
        """Whether the gas has no interactions at any time, and no three-body loss."""
        if self.is_beyond_contact or self.dissipation.three_body:
            return False
        return self._steady_interactions is not None and not self._steady_interactions.strengths.any()

    def _value(self, key: str) -> Any:
        """Return what a key of the model holds from t = 0 on, which may be a formula of t."""
        return self._changes.get(key, getattr(self._before, key))

    def changes(self, key: str) -> bool:
        """Return whether a key of the model holds something else from t = 0 on than before."""
        return key in self._changes and self._changes[key] != getattr(self._before, key)

    def source(self, key: str) -> str:
        """Return a key of the model with the table that gives its value from t = 0 on, for messages."""
        return f"{self.place if self.changes(key) else self._section}.{key}"

    def _timed(self, kind: type[Term]) -> list[tuple[str, Formula]]:
        """Return the formulas of t among the terms of one kind, with their keys."""
        return [(key, formula) for key, formula in self._formulas if isinstance(TERM_OF_KEY[key], kind)]

    @cached_property
    def _steady_interactions(self) -> Interactions | None:
        return None if self._timed(ContactTerm) else interactions_of(self._at_start)

    @property
    def interactions_change(self) -> bool:
        """Whether any interactions depend on t."""
        return any(map(self._timed, (ContactTerm, DensityTerm, LongRangeTerm)))

    def interactions(self, t: float) -> Interactions:
        """Return the contact interactions at a time."""
        return self._steady_interactions or interactions_of(self.model(t, ContactTerm))

    @cached_property
    def _steady_long_range(self) -> tuple[LongRangeInteraction, ...] | None:
        return None if self._timed(LongRangeTerm) else long_range_of(self._at_start)

    def long_range(self, t: float) -> tuple[LongRangeInteraction, ...]:
        """Return the long-range interactions at a time."""
        steady = self._steady_long_range
        return long_range_of(self.model(t, LongRangeTerm)) if steady is None else steady

    @cached_property
    def long_range_mirrors(self) -> set[int]:
        """The axes along which the long-range interactions are even, before t = 0 and at all times after."""
        times = {t for _, formula in self._timed(LongRangeTerm) for t in self.telling_times(formula).tolist()}
        every = [*long_range_of(self._before), *(term for t in (self.instant, *times) for term in self.long_range(t))]
        return {0, 1, 2}.intersection(*(term.mirror_axes for term in every))

    @cached_property
    def _density_terms(self) -> list[DensityFunctional]:
        pairs = present(self._at_start, DensityTerm)
        timed_values = dict(self._timed(DensityTerm))
        return [term.functional(timed_values.get(term.key, value), self._before.components) for term, value in pairs]

    def density_terms(self, t: float) -> tuple[DensityFunctional, ...]:
        """Return the density terms at a time, such as that of Lee, Huang and Yang."""
        return tuple(term.at_time(t) for term in self._density_terms)

    @cached_property
    def typical(self) -> Model:
        """The model at the start, in which every term that is still to come is already there, if only faintly."""
        coming: dict[str, Any] = {key: FAINT for key, _ in self._formulas if getattr(self._at_start, key) == 0}
        return replace(self._at_start, **coming)

    @cached_property
    def drives(self) -> list[Drive]:
        """The drives that add up to H without its kinetic part."""
        count, found = self._before.components, []
        for key, term in TERMS.items():
            if not isinstance(term, OneBodyTerm) or is_absent(self._value(key)):
                continue
            if term.may_hold_time:
                found += drives_of(term, self._value(key), count)
            else:
                found += [Drive(part) for part in term.parts(getattr(self._at_start, key), count)]
        for drive in found:
            # The splitting takes the bands of such terms once and for all.
            if drive.factor.holds_time and drive.term.momentum is not None and drive.term.constant is not None:
                raise InputError(f"{self.place}.{drive.term.name}: it may change at t = 0, and cannot depend on t.")
        return [drive for drive in found if drive.term.constant != 0]

    @property
    def switches(self) -> np.ndarray:
        """The times at which the model jumps or has a kink, strictly between zero and the duration."""
        return self._scan.switches

    @cached_property
    def fault(self) -> Fault | None:
        """The first time at which a drive's factor or an interaction stops being finite, or None if none does."""
        factors = [(drive.term.name, drive.factor) for drive in self.drives if drive.factor.variables]
        factors += self._timed(ContactTerm) + self._timed(LongRangeTerm)
        found = [(t, key) for key, factor in factors for t in self._scan.divergences(factor)]
        if not found:
            return None
        t, key = min(found)
        when = time_in_words(self._units, t, ".6g")
        return Fault(t, InputError(f"{self.place}.{key}: it stops being finite at t = {when}."))

    def is_steady(self, start: float, end: float) -> bool:
        """Return whether the model is sure to stay the same from the start to the end, so that E is conserved."""
        return self._scan.is_steady(start, end)

    @cached_property
    def step_limits(self) -> StepLimits:
        """The rising ends of some spans of time, the last being the duration, and the longest step within each.

        No step of that length can skip a pulse or alias an oscillation. Steps must also end at the `switches`.
        """
        if self.steady:
            return StepLimits(np.array([self.duration]), np.array([math.inf]))
        return step_limits(self._scan, self._bounds, self.fault.time if self.fault else self.duration)

    @property
    def fine_times(self) -> np.ndarray:
        """Some hundred thousand rising times, which resolve every factor in t."""
        return self._scan.fine_times

    def telling_times(self, field: Formula) -> np.ndarray:
        """Return a few dozen times at which to look at a field in space, so that a brief change is among them."""
        ends, longest = self.step_limits
        middles = (ends - np.diff(ends, prepend=0) / 2)[np.isfinite(longest)]
        return np.union1d(self._scan.telling_times(field), self.regular(thinned(middles, SCAN.telling_times)))

    def drives_after(self, start: float) -> list[Drive]:
        """Return the drives that are on at some time after the start. A factor that stays constant becomes a number."""
        later = self._scan.after(start)
        found = []
        for drive in self.drives:
            weights = np.atleast_1d(at_time(drive.factor, later).real)
            if weights.any():
                found.append(drive if np.ptp(weights) else Drive(drive.term, Formula(repr(float(weights[0])))))
        return found


def _changeable(table: dict[str, Any], first: Model | Experiment, allowed: list[str], place: str) -> dict[str, Any]:
    """Return the `allowed` keys of a table of changes. Any other must keep the value that it had at `first`."""
    for key in table.keys() - set(allowed):
        if table[key] != getattr(first, key) or key == "polarization":
            raise InputError(f"{place}.{key}: it cannot change in an evolution. These can: {', '.join(allowed)}.")
    return {key: value for key, value in table.items() if key in allowed}


def _with_time(term: Term, value: Any) -> Any:
    """Read text as a formula that may use t and the term's own variables."""
    return Formula(value, variables=[TIME_NAME, *term.variables]) if isinstance(value, str) else value


def _duration(value: Any, experiment: Experiment | None) -> float:
    """Return the duration in the model's units."""
    if experiment and isinstance(value, str) and (measured := Measured(value)).has_units:
        value = measured.in_units(experiment.units.scale, TIME, "20 ms")
    return positive(value)

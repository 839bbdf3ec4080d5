"""This module defines the schedule of an evolution, which is the table [evolution] of a problem file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.parsing.validation import (
    Boolean,
    Count,
    Number,
    Positive,
    Whole,
    is_list,
    keyword,
    positive,
    shown,
    validate,
)

GROUND_STATE, AS_GIVEN = "ground state", "initial"
MOST_SAMPLES = 1_000_000  # every sample's observables are kept in memory, and written to the tables
MOST_RUNS = 10_000  # they give a mean to 1 % of one run's scatter; more are taken for a slip


class _Unasked(float):
    """This is the value of a key that was not given."""


DEFAULT_STATE_ACCURACY = _Unasked(1e-4)


def _duration(value: Any) -> Any:
    """Return a positive number, or text as it is: that may have a unit, which only the problem can convert."""
    return value if isinstance(value, str) else positive(value)


def _table(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"it must be a table of the keys that change, not {shown(value)}.")
    return dict(value)


def _probes(value: Any) -> tuple[str, ...]:
    texts = value if is_list(value) else [value]
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f'it must be a list of formulas in quotes, such as ["x*sz", "x > 0"]; not {shown(value)}.')
    return tuple(dict.fromkeys(texts))


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """A schedule describes an evolution in real time: how long it lasts, what changes, and what is recorded.

    Attributes:
        duration: The time span, which may have a unit if the problem has an `Experiment`.
        samples: At how many times the observables are recorded, both ends included.
        snapshots: At how many times the state is kept. A single snapshot is the last state.
        accuracy: The L² error allowed in the state, up to its phase, at any time. Beside an `observable_accuracy` it
            counts only if it is given.
        observable_accuracy: The error allowed in every curve, as a share of its range.
        steps: A fixed number of time steps, in place of the accuracy.
        start: "ground state", or "initial" for the problem's `Initial` as it stands.
        imprint: A complex field that multiplies the start, or one for each component.
        boost: A kick that keeps the gas in its band, as the momentum along each axis.
        probes: Formulas in x, y, z, sx, sy, sz, px, py and pz, whose means are recorded as further curves.
        damping: The rate γ by which the gas loses energy and keeps its atoms. It is a pure number.
        loss: The rate Γ of one-body loss, as a field or one for each component.
        three_body_loss: The coefficient K of a loss at the rate Kn².
        noise: The mean squared norm of a random disturbance in each mode of the start. An experiment counts atoms.
        noise_cutoff: The largest wave number of those modes, which by default follows from the healing length.
        runs: The number of runs, each with noise of its own, whose curves are averaged.
        seed: The number that fixes the noise of every run.
        walls: If False, the box only contains the start, and grows with the gas.
        model, experiment: The keys that are replaced from t = 0 on, whose formulas may depend on t. Give the one that
            the problem has.
    """

    duration: Annotated[Any, PlainValidator(_duration)]
    samples: Annotated[Whole, Field(ge=2, le=MOST_SAMPLES)] = 101
    snapshots: Annotated[Whole, Field(ge=0, le=10**15)] = 21
    accuracy: Positive = DEFAULT_STATE_ACCURACY
    observable_accuracy: Positive | None = None
    steps: Annotated[Count, Field(le=10**9)] | None = None
    start: Annotated[str, PlainValidator(keyword(GROUND_STATE, AS_GIVEN))] = GROUND_STATE
    imprint: Any = 1
    walls: Boolean = True
    model: Annotated[dict[str, Any], PlainValidator(_table)] = field(default_factory=dict)
    experiment: Annotated[dict[str, Any], PlainValidator(_table)] = field(default_factory=dict)
    boost: Any = ()
    probes: Annotated[Sequence[str], PlainValidator(_probes)] = ()
    damping: Any = 0
    loss: Any = 0
    three_body_loss: Any = 0
    noise: Number | None = None
    noise_cutoff: Any = None
    runs: Annotated[Count, Field(le=MOST_RUNS)] = 1
    seed: Annotated[Whole, Field(ge=0)] = 0

    def __post_init__(self) -> None:
        given = self.accuracy
        validate(self, "evolution")
        if isinstance(given, _Unasked):
            object.__setattr__(self, "accuracy", given)
        for key in ("accuracy", "observable_accuracy"):
            if (value := getattr(self, key)) is not None and not 1e-10 <= value <= 0.1:
                raise InputError(f"evolution.{key}: it must lie from 1e-10 to 0.1, not {value:g}.")
        if self.steps and self.observable_accuracy:
            raise InputError("evolution.observable_accuracy: it chooses the steps, so give either it or steps.")
        self._check_noise()

    def _check_noise(self) -> None:
        """Refuse a negative noise, and the keys that would do nothing without any."""
        if self.noise is not None and self.noise < 0:
            raise InputError(f"evolution.noise: it is a mean squared norm, and cannot be {self.noise:g}.")
        if self.runs > 1 and not self.noise:
            raise InputError("evolution.runs: without noise all runs are the same. Give evolution.noise above zero.")
        if self.noise is None and (self.seed or self.noise_cutoff is not None):
            key = "seed" if self.seed else "noise_cutoff"
            raise InputError(f"evolution.{key}: it belongs to the noise, and there is none. Give evolution.noise too.")

    @property
    def state_accuracy(self) -> float | None:
        """The error allowed in the state, or None if only the curves are held to an accuracy."""
        return None if self.observable_accuracy and isinstance(self.accuracy, _Unasked) else float(self.accuracy)

    @property
    def tightest(self) -> float:
        """The smaller of the two accuracies that are demanded, or the only one."""
        return min(self.state_accuracy or math.inf, self.observable_accuracy or math.inf)

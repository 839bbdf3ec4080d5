"""This module gives the operator of a model that changes with time.

A field is sampled only once on a space, unless it changes its shape.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from socbec_dolfinx.bases.operator import Operator
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.parallel import collectively
from socbec_dolfinx.problem.drives import Drive
from socbec_dolfinx.problem.parsing.coefficient import evaluate
from socbec_dolfinx.problem.parsing.timed import may_jump
from socbec_dolfinx.problem.timeline import Timeline
from socbec_dolfinx.terms.kinds.contact import Interactions
from socbec_dolfinx.terms.kinds.dissipation import LOSS_KEY, loss_rates
from socbec_dolfinx.terms.kinds.one_body import LinearTerm
from socbec_dolfinx.terms.registry import EnergyFunctional


class TimeDependentOperator:
    """This is the operator of a model at any time of an evolution, on one space.

    Times are kept inside a `window`, so that at a switch the model is that of the window's side.
    """

    def __init__(self, operator: Operator, timeline: Timeline, drives: list[Drive]) -> None:
        self.operator, self.space = operator, operator.space
        self.timeline, self.drives = timeline, drives
        self.window = (0.0, timeline.duration)
        self._samples: dict[Drive, np.ndarray | None] = {}

    @property
    def inner_window(self) -> tuple[float, float]:
        """The first and the last time at which the model is evaluated."""
        return self.window[0] + self.timeline.instant, self.window[1] - self.timeline.instant

    def inside(self, t: float) -> float:
        """Return the time at which the model is evaluated for t."""
        first, last = self.inner_window
        return self.timeline.regular(min(max(t, first), last))

    def weight(self, drive: Drive, t: float) -> float:
        """Return the factor by which a drive's term is multiplied at a time."""
        return drive.weight(self.inside(t))

    def sample(self, drive: Drive, t: float) -> np.ndarray | None:
        """Return the coefficient of a drive's term at a time, as the kernel takes it; None for a constant."""
        if drive.shape_holds_time or drive not in self._samples:
            term = drive.at(self.inside(t))
            try:
                self._samples[drive] = self.operator.sample(
                    self.space.term_across_jumps(term) if drive.may_jump else term
                )
            except InputError as error:
                raise self.timeline.error(error, t) from None
        return self._samples[drive]

    @cached_property
    def loss_rates(self) -> np.ndarray:
        """The rate Γ at this rank's quadrature points, as (components, points). Every rank asks for it at once."""
        space, points = self.space, self.space.quadrature[0]
        rates = np.zeros((space.components, points.shape[1]))
        with collectively(space.comm):
            for row, rate in zip(rates, self.timeline.dissipation.loss if rates.size else (), strict=False):
                row[:] = loss_rates(rate, points)
                if may_jump(rate):  # the weighted means beside a jump undershoot a little, and so may be negative
                    row[:] = evaluate(space.across_jumps(rate, LOSS_KEY, real=True), points, LOSS_KEY)
        return rates

    def interactions(self, t: float) -> Interactions:
        """Return the contact interactions at a time."""
        return self.timeline.interactions(self.inside(t))

    def nonlinear_terms(self, t: float, dilution: float = 1.0) -> EnergyFunctional:
        """Return the terms beside H at a time, for a gas that is thinner than the state by the `dilution`."""
        t = self.inside(t)
        terms = EnergyFunctional(
            [], self.timeline.interactions(t), self.timeline.density_terms(t), None, self.timeline.long_range(t)
        )
        return terms if dilution == 1 else terms.at_density(1 / dilution)

    def at(self, t: float, dilution: float = 1.0) -> Operator:
        """Return the operator at a time, for a gas that is thinner than the state by the `dilution`."""
        sampled: list[tuple[LinearTerm, np.ndarray | None]] = []
        for drive in self.drives:
            term = drive.term
            weight = self.weight(drive, t)
            field = self.sample(drive, t)
            if field is None:
                sampled.append((replace(term, coefficient=weight * (term.constant or 0)), field))
            elif weight:
                sampled.append((term, field if weight == 1 else weight * field))
        return self.operator.with_terms(sampled, self.nonlinear_terms(t, dilution))

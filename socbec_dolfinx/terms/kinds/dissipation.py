"""Dissipation is no part of the energy. It changes the equation of motion to

i ∂ₜu = (1 − iγ)(A(u) − λ)u − (i/2)(Γ + Kn²)u.

Here n is the total density, the mean field is that of the atoms that are left, and λ = (A(u)u, u)/(u, u) keeps the
damping from changing the mass.
"""

from dataclasses import dataclass

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.parsing.coefficient import Coefficient, evaluate

LOSS_KEY = "evolution.loss"


@dataclass(frozen=True)
class Dissipation:
    """This is the `damping` γ, the `loss` rate Γ of each component if any has one, and the `three_body` rate K."""

    damping: float = 0.0
    loss: tuple[Coefficient, ...] = ()
    three_body: float = 0.0

    def __add__(self, other: "Dissipation") -> "Dissipation":
        if self.loss and other.loss:
            raise ValueError("only one term may give the one-body loss")
        return Dissipation(self.damping + other.damping, self.loss or other.loss, self.three_body + other.three_body)

    def __bool__(self) -> bool:
        return bool(self.damping or self.loses_atoms)

    @property
    def loses_atoms(self) -> bool:
        """Whether the mass falls."""
        return bool(self.loss or self.three_body)

    @property
    def loss_fields(self) -> list[Coefficient]:
        """The different rates Γ that vary in space."""
        return [rate for k, rate in enumerate(self.loss) if not isinstance(rate, float) and rate not in self.loss[:k]]


def loss_rates(rate: Coefficient, points: np.ndarray) -> np.ndarray:
    """Return a rate Γ at points of shape (dimension, n). Raise an InputError if it is negative at one of them."""
    rates = evaluate(rate, points, LOSS_KEY)
    if (rates < 0).any():
        raise InputError(f"{LOSS_KEY}: it is negative somewhere, which would be a gain. Give a rate from zero up.")
    return rates

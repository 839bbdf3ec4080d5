"""This module says how much a basis grows when it does not resolve a state."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class GrowthPolicy:
    """These numbers decide how much a basis grows when it does not resolve a state. All of them are judgements.

    Attributes:
        least: The smallest factor by which an axis grows. Much less is not worth setting up a new space.
        usual: The factor where no estimate says more. More may overshoot by far.
        most: The largest factor. It comes from a rate of decay, which a coarse basis may not show truly.
        slowest_order: A spectrum is taken to fall at least as this power. Where it falls more slowly, it mostly has a
            plateau that will soon end.
        margin: The new basis has a target error so many times lower, so that it need not grow again at once.
        check_points: The factor from a grid of plane waves to the one that checks it. The error of a smooth state
            then falls by a digit or more. Near 1, the two would agree even where both are wrong.
    """

    least: float = 1.1
    usual: float = 1.3
    most: float = 2.0
    slowest_order: float = 6.0
    margin: float = 2.0
    check_points: float = 1.2


GROWTH = GrowthPolicy()


@dataclass(frozen=True)
class Unresolved:
    """This is the part of a state that its space barely resolves, and that the next coarser space would lack.

    For each axis it has the L² norm of that part, and the power of the spacing with which that falls.
    """

    norms: list[float]
    orders: list[float]

    @property
    def norm(self) -> float:
        """The largest of the norms."""
        return max(self.norms)

    def factors(self, target: float) -> np.ndarray:
        """Return by how much each axis has to be refined, so that its norm falls below the target."""
        needed = (np.array(self.norms) / target) ** (1 / np.maximum(self.orders, GROWTH.slowest_order))
        return np.where(np.array(self.norms) > target, np.clip(needed, GROWTH.least, GROWTH.most), 1.0)

    def worst(self, other: "Unresolved | None") -> "Unresolved":
        """Return along each axis the larger of the two norms, with the order that belongs to it."""
        if other is None or len(other.norms) != len(self.norms):
            return self
        pairs = map(max, zip(self.norms, self.orders, strict=True), zip(other.norms, other.orders, strict=True))
        norms, orders = zip(*pairs, strict=True)
        return Unresolved(list(norms), list(orders))

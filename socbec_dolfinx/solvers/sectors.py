"""The mirror symmetries of a state split its tangent space into sectors, which the Hessian does not mix.

A state that is even along k axes is held on 1/2ᵏ of the grid. So is each of its 2ᵏ sectors: the even one, which holds
the state and its constraints, and those that are odd along some of the axes.
"""

from collections.abc import Collection, Iterator

import numpy as np

from socbec_dolfinx.bases.operator import Operator
from socbec_dolfinx.bases.space import Space, State, parities
from socbec_dolfinx.solvers.sphere import Point


class OddSector(Point):
    """This is an even point with the directions of one odd sector, all of which are tangent to the sphere."""

    def __init__(self, point: Point, operator: Operator) -> None:
        """Share the point's values with the sector's `operator`, whose space has the same nodes as the point's."""
        shared = ("u", "mass", "rayleigh_quotient", "eigenvalue", "energy", "shifts", "constraint")
        vars(self).update({name: getattr(point, name) for name in shared}, operator=operator)

    def overlap(self, v: np.ndarray) -> complex:
        return 0j

    @property
    def symmetries(self) -> list[np.ndarray]:
        return []

    @property
    def tangent_dimension(self) -> int:
        space = self.operator.space
        return space.unknowns // space.components * self.filled_components

    def tangent(self, v: np.ndarray) -> np.ndarray:
        return self.filled_part(v)

    def cotangent(self, load: np.ndarray) -> np.ndarray:
        return self.filled_part(load)


def sectors(point: Point) -> Iterator[Point]:
    """Yield a point with the directions of each of its sectors in turn, the even one first. Every rank calls it."""
    yield point
    for operator in point.operator.odd_sectors():
        yield OddSector(point, operator)


def lies_in(space: Space, function: State) -> bool:
    """Return whether the greater part of a function has the parities of a space."""
    return not (space.even_axes or space.odd_axes) or fits_parities(space, parities(function))


def vectors_in(space: Space, functions: list[State]) -> list[np.ndarray]:
    """Return those of the functions that have the parities of a space, as its vectors."""
    return [space.transfer(function) for function in functions if lies_in(space, function)]


def fits_parities(space: Space, overlaps: np.ndarray) -> bool:
    """Return whether a function that has these overlaps with its mirror images has mostly the parities of a space."""
    return all(overlaps[list(space.even_axes)] >= 0) and all(overlaps[list(space.odd_axes)] < 0)


def unfolded(point: Point, axes: Collection[int] = range(3)) -> Point:
    """Return the same point on a space that holds the whole of these axes. Every rank calls it."""
    operator = point.operator.unfolded(axes)
    return point if operator is point.operator else Point.of_function(operator, point.function)

"""A descent with locked phases gives a rough start the shape of a cloud, and keeps its nodes and its vortices.

A free descent would lose a soliton, which unwinds through a complex direction or drifts out of the cloud. Here only
the moduli |uⱼ| change, on which the energy of a repulsive gas has no saddle.
"""

from collections.abc import Iterator

import numpy as np

from socbec_dolfinx.solvers.line_search import Line
from socbec_dolfinx.solvers.methods import Iterate
from socbec_dolfinx.solvers.policy import DAMPING
from socbec_dolfinx.solvers.sphere import Point


def locked_phase_descent(point: Point) -> Iterator[Iterate]:
    """Yield the iterates of Polak–Ribière conjugate gradients in the moduli. Every rank of the space advances it.

    Where the start all but vanishes it has no phase to keep, and is free.
    """
    operator, start = point.operator, point.u.view(complex)
    locked = abs(start) > DAMPING.least_modulus * operator.space.largest(abs(start))
    phases = np.exp(1j * np.angle(start))

    def along_phases(vector: np.ndarray) -> np.ndarray:
        """Return the part of a vector that changes only the moduli at the locked nodes."""
        values = vector.view(complex)
        return np.where(locked, phases * (values / phases).real, values).view(float)

    direction, gradient, squared_norm = np.zeros(len(point.u)), np.zeros(len(point.u)), np.inf
    while True:
        residual = along_phases(point.residual)
        overlap_with_previous = operator.dot(residual, gradient)
        gradient = point.tangent(along_phases(operator.precondition(residual)))
        previous, squared_norm = squared_norm, operator.dot(residual, gradient)
        beta = max(0.0, (squared_norm - overlap_with_previous) / previous)
        direction = point.tangent(beta * direction - gradient)
        line = Line.of(point, direction)
        step = line.minimiser(0, 1 / line.length)
        values = (point.u + step * line.direction).view(complex)
        # A value that the step has taken through zero would turn its phase by π, so it is reflected.
        point = Point.through(operator, np.where(locked, phases * abs(values), values).view(float))
        yield Iterate(point, step)

"""Atoms that pass a side of the box come back in at the other, but in truth they may fly on, as an atom laser does.

However few they are, they can then dominate a mean square, or the centre of their component. This module follows them
as classical particles, from the side outwards.
"""

from typing import NamedTuple

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.timeline import Timeline

STEPS_IN_AN_INTERVAL = 4  # of Heun's method, which is exact to some per cent for a falling atom after a few


class Escaped(NamedTuple):
    """These are sums over the atoms that have passed a side, as (time, component, axis).

    They give their `mass`, and their first and second moment of the distance beyond that side.
    """

    mass: np.ndarray
    first: np.ndarray
    second: np.ndarray


def _potentials(timeline: Timeline, t: float, points: np.ndarray) -> np.ndarray:
    """Return each component's potential at its own points, which are (dimension, ..., components)."""
    total, t = np.zeros(points.shape[1:]), timeline.regular(max(t, timeline.instant))
    for drive in timeline.drives:
        if drive.term.constant is None and drive.term.momentum is None and (weight := drive.weight(t)):
            total += weight * drive.at(t).values(points) * drive.term.spin.diagonal().real
    return total


def _distances(
    timeline: Timeline, times: np.ndarray, box: np.ndarray, speeds: np.ndarray, components: int
) -> np.ndarray:
    """Return how far beyond a side an atom may be, as (time, time of leaving, axis, side, component).

    An atom that has left by times[k] is taken to have left at times[k − 1], with the speed of its axis. Beyond the side
    its speed follows from the conservation of energy, and it never turns back.
    """
    d, count = len(box), len(times)
    outwards = np.eye(d)[:, None, :, None, None] * np.array([[-1], [1]])
    sides = box.mean(1).reshape(d, 1, 1, 1, 1) + outwards * np.ptp(box, axis=1)[:, None, None] / 2
    beyond, found = np.zeros((count, d, 2, components)), np.zeros((count, count, d, 2, components))

    def speed(distances: np.ndarray, t: float) -> np.ndarray:
        try:
            here, there = (_potentials(timeline, t, sides + outwards * x) for x in (0 * distances, distances))
        except InputError:  # a field that is not finite out there is a wall
            return 0 * distances
        return np.sqrt(np.maximum(speeds[:, None, None] ** 2 + 2 * (here - there), 0))

    for k in range(1, count):
        has_left = (np.arange(count) <= k)[:, None, None, None]
        h = (times[k] - times[k - 1]) / STEPS_IN_AN_INTERVAL
        for t in times[k - 1] + h * (np.arange(STEPS_IN_AN_INTERVAL) + 0.5):
            first = speed(beyond, t)
            second = speed(beyond + h * first, t)
            beyond = beyond + has_left * (second > 0) * h * (first + second) / 2
        found[k] = beyond
    return found


def escaped(timeline: Timeline, times: np.ndarray, masses: np.ndarray, box: np.ndarray, speeds: np.ndarray) -> Escaped:
    """Return where the atoms may be, given the `masses` (time, axis, side, component) that have left by some times.

    Along an axis with no speed they stay at the side.
    """
    flies = (speeds > 0)[:, None, None]
    distances = flies * _distances(timeline, times, box, speeds, masses.shape[-1]) if flies.any() else 0 * masses[None]
    leaving = np.diff(masses, axis=0, prepend=0)
    moments = (
        np.einsum("lkes,tlkes->tsk", leaving, np.broadcast_to(distances, (len(times), *masses.shape)) ** n)
        for n in (1, 2)
    )
    return Escaped(masses.sum(2).swapaxes(1, 2), *moments)

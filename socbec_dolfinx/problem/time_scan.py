"""This module samples formulas of t over an evolution, to find their switches, their poles and their pulses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from socbec_dolfinx.problem.parsing import timed
from socbec_dolfinx.problem.parsing.coefficient import LARGEST
from socbec_dolfinx.problem.parsing.formula import Formula
from socbec_dolfinx.problem.parsing.timed import at_time
from socbec_dolfinx.problem.scatter import even_shares, thinned


@dataclass(frozen=True)
class ScanPolicy:
    """These judgements steer the scan. The spans of time are shares of the duration."""

    # The formulas are sampled at this many times. Further ones are added where something happens between two.
    samples: int = 100_001
    # Times that differ by less are the same instant. This is some thousands of times their rounding error.
    instant: float = 1e-12
    # Switches that are at most this many instants apart are merged, so that there is an instant on each side of one.
    merged_instants: int = 8
    # A formula is never evaluated nearer than this to a time at which it reads 0/0. Nearer still, a quotient such as
    # (1 − cos t)/t² would be lost in rounding.
    singular_distance: float = 1e-6
    # A factor counts as infinite at a switch if it is this many times its usual size next to it. A much smaller
    # ratio would refuse tall, short pulses.
    pole_ratio: float = 1e7
    # The usual size is this quantile of the samples, which leaves out those next to a pole.
    usual_quantile: float = 0.999
    # A factor diverges only if it grows by this ratio over the last two decades of its approach. That of ln t is
    # 1.5 in a duration of 1, and rounding noise about a finite limit gives nearly 1.
    pole_growth: float = 1.2
    # A second difference below this share of a signal's size is rounding noise. That of a sine is 1e-16 of its phase,
    # and the scan resolves phases up to 1e5.
    noise: float = 1e-11
    # A signal is narrow at a landmark if, close to it, it bends this many times as sharply as some spacings away.
    # One that the spacing resolves gives about 1.
    narrow_ratio: float = 4.0
    # The times around a narrow landmark start this many spacings away, where the equally spaced ones suffice, and
    # close in by so many halvings, which end at about twenty instants.
    cluster_reach: float = 16.0
    cluster_halvings: int = 23
    # At most so many narrow landmarks of a signal get such times, which then number five times the samples.
    most_clusters: int = 5000
    # Two switches that have fewer samples than this between them get so many more, unless those would outnumber the
    # samples. That resolves a few periods within a short pulse.
    between_switches: int = 32
    # A shape that holds t is looked at in space at so many times, again as many between its switches, and around so
    # many landmarks of each of its parts. Each look costs thousands of points.
    telling_times: int = 24
    telling_landmarks: int = 3


SCAN = ScanPolicy()


def finite(values: np.ndarray) -> np.ndarray:
    """Return the values, with zero in place of those that are not finite."""
    return np.where(abs(values) <= LARGEST, values, 0)


class TimeScan:
    """The scan samples some formulas of t at equally spaced `times` from zero to the duration.

    A switch is a time at which a formula jumps or has a kink. A singular time is one at which a denominator or the
    argument of a logarithm vanishes. A signal is a part of a formula that depends on t alone, and a landmark is a
    zero or an extremum of a part of a signal. All but the singular times are found only when they are asked for.
    """

    def __init__(self, formulas: list[Formula], duration: float) -> None:
        self._formulas, self.duration = formulas, duration
        self.instant = SCAN.instant * duration
        self.times = np.linspace(0, duration, SCAN.samples)
        self.spacing = self.times[1]
        self._distance = SCAN.singular_distance * duration
        singular = [t for formula in formulas for t in timed.singular_times(formula, self.times, self._distance)]
        self._singular = np.unique(singular)

    def regular[Time: (float, np.ndarray)](self, t: Time) -> Time:
        """Return the times, with those next to a singular one moved a little further off on their own side of it."""
        if not len(self._singular):
            return t
        nearest = self._singular[np.searchsorted((self._singular[1:] + self._singular[:-1]) / 2, t)]
        later = ((t >= nearest) | (nearest < self._distance)) & (nearest < self.duration - self._distance)
        moved = nearest + np.where(later, 1, -1) * self._distance
        return np.where(abs(t - nearest) < self._distance, moved, t)[()]  # type: ignore[return-value]

    @cached_property
    def _products(self) -> timed.Products:
        return [pair for formula in self._formulas for pair in timed.products(formula)]

    @cached_property
    def signals(self) -> list[Formula]:
        """The factors in t, and the signals within the shapes from which t does not factor out."""
        return [signal for pair in self._products for part in pair for signal in timed.signals(part)]

    @cached_property
    def moving_fields(self) -> list[Formula]:
        """The shapes from which t does not factor out, each times its factor."""
        return [timed.times(factor, shape) for factor, shape in self._products if shape.holds_time]

    def _landmarks(self, formula: Formula) -> np.ndarray:
        """Return the landmarks of a formula, with both ends of the evolution."""
        return np.unique(np.concatenate([self.times[[0, -1]], *timed.landmarks(formula, self.times)]))

    @cached_property
    def switches(self) -> np.ndarray:
        """The switches strictly between zero and the duration, in rising order."""
        return self.switches_of(self._formulas)

    def switches_of(self, formulas: list[Formula]) -> np.ndarray:
        """Return the switches of some formulas strictly between zero and the duration, in rising order."""
        gap, times = SCAN.merged_instants * self.instant, [0.0]
        for formula in filter(timed.may_switch, formulas):
            times += timed.switches(formula, np.union1d(self.times, self._landmarks(formula)))
        found = np.unique(times)
        found = found[1:][np.diff(found) > gap]
        return found[found < self.duration - gap]

    def _inside(self, t: np.ndarray) -> np.ndarray:
        """Return the times, moved off both ends of the evolution and off the singular ones."""
        return self.regular(t.clip(self.instant, self.duration - self.instant))

    def _offsets(self, halvings: float) -> np.ndarray:
        """Return distances from a landmark as (side, count), each nearer than the last by so many halvings."""
        distances = SCAN.cluster_reach * self.spacing * 0.5 ** np.arange(0, SCAN.cluster_halvings, halvings)
        return np.array([-distances, distances])

    def _narrow(self, signal: Formula) -> np.ndarray:
        """Return the landmarks at which a signal changes faster than the equally spaced times can follow."""
        landmarks, offsets = self._landmarks(signal), self._offsets(1)
        values = finite(at_time(signal, self._inside(landmarks[:, None, None] + offsets)))
        size = max(abs(values).max(), abs(finite(at_time(signal, self._inside(self.times)))).max())
        # These second differences are at the distances 4d, 2d and d on one side, so a switch does not show in them.
        bends = abs(values[..., :-2] - 3 * values[..., 1:-1] + 2 * values[..., 2:])
        curvatures = (np.where(bends > SCAN.noise * size, bends, 0) / offsets[:, 2:] ** 2).max(1)
        return thinned(landmarks[curvatures.max(1) > SCAN.narrow_ratio * curvatures[:, 0]], SCAN.most_clusters)

    def refined(self, signals: list[Formula], switches: np.ndarray) -> np.ndarray:
        """Return rising times that resolve the signals, with some beside each switch and between any two.

        The equally spaced ones among them are jittered, so that no oscillation is at the same phase at all of them.
        """
        jittered = self.times + self.spacing * (even_shares(SCAN.samples)[0] - 0.5) / 2
        clusters = [np.add.outer(self._narrow(signal), self._offsets(0.5)).ravel() for signal in signals]
        edges = np.concatenate([[0], switches, [self.duration]])
        short = np.flatnonzero(np.diff(edges) < SCAN.between_switches * self.spacing)
        count = int(np.clip(SCAN.samples // max(len(short), 1), 2, SCAN.between_switches))
        shares = (np.arange(count) + (1 + 2 * even_shares(count)[0]) / 4) / count
        between = edges[short, None] + np.diff(edges)[short, None] * shares
        beside = np.add.outer(edges, [-2 * self.instant, 2 * self.instant]).ravel()
        t = np.unique(self._inside(np.concatenate([beside, jittered, between.ravel(), *clusters])))
        # A second difference across two times within one instant would be lost in rounding.
        return t[np.diff(t, prepend=-np.inf) > self.instant]

    @cached_property
    def fine_times(self) -> np.ndarray:
        """The rising times that resolve all signals."""
        return self.refined(self.signals, self.switches)

    def telling_times(self, field: Formula) -> np.ndarray:
        """Return a few dozen times at which to look at a field in space, so that a brief change is among them."""
        edges = np.concatenate([[0], self.switches_of([field]), [self.duration]])
        between = thinned(edges[:-1] + np.diff(edges) * even_shares(len(edges) - 1)[0], SCAN.telling_times)
        landmarks = [thinned(found, SCAN.telling_landmarks) for found in timed.landmarks(field, self.times)]
        # A pulse that is odd about its landmark shows only beside it, at a distance that is not known.
        around = np.add.outer(np.concatenate([[0], *landmarks]), self._offsets(3)[1])
        spread = thinned(self.times, SCAN.telling_times)
        return np.unique(self._inside(np.concatenate([spread, between, around.ravel(), [self.duration]])))

    def after(self, start: float) -> np.ndarray:
        """Return the fine times after the start, and the instant after it, all moved off the singular ones."""
        first = start + self.instant
        return np.append(self.fine_times[self.fine_times > first], self.regular(first))

    def divergences(self, factor: Formula) -> list[float]:
        """Return the first time of each kind at which a factor is not finite: at a sample, a switch or a pole."""
        sizes = abs(at_time(factor, self.regular(self.times.clip(self.instant))))
        is_finite = sizes <= LARGEST
        usual = np.quantile(sizes[is_finite], SCAN.usual_quantile) if is_finite.any() else 0
        sides = np.array([[-1], [1]]) * self.instant
        beside = abs(at_time(factor, self.regular(self.switches + sides)))
        # A brief pulse is tall beside its switches too, but does not grow towards them.
        near, far = (abs(at_time(factor, self.switches + distance * sides)) for distance in (1, 100))
        is_pole = (beside > SCAN.pole_ratio * (usual or np.inf)) & ~(near <= SCAN.pole_growth * far)
        between = self.fine_times[~(abs(at_time(factor, self.fine_times)) <= LARGEST)]
        return [*self.times[~is_finite][:1], *between[:1], *self.switches[is_pole.any(0)][:1], *self._poles(factor)[:1]]

    def _poles(self, factor: Formula) -> np.ndarray:
        """Return the singular times at which a factor has no limit: towards them it grows, and ever faster."""
        poles = np.zeros(len(self._singular), bool)
        for side in (-1, 1):
            t = self._singular + side * self._distance * np.array([[1], [10], [100]])
            near, middle, far = at_time(factor, t)
            # Each tenfold step towards a limit changes the value by less than half of what the step before did.
            with np.errstate(invalid="ignore"):
                growing = (abs(near - middle) > abs(middle - far) / 2) & (abs(near) > SCAN.pole_growth * abs(far))
            poles |= growing & (t[0] > 0) & (t[0] < self.duration)
        return self._singular[poles]

    @cached_property
    def _changing(self) -> np.ndarray:
        """The switches, and the fine times that end an interval in which a signal changes."""
        differs = np.zeros(len(self.fine_times) - 1, bool)
        for signal in self.signals:
            values = at_time(signal, self.fine_times)
            differs |= values[1:] != values[:-1]
        return np.union1d(self.fine_times[1:][differs], self.switches)

    def is_steady(self, start: float, end: float) -> bool:
        """Return whether no signal changes from the start to the end, or in the sampled interval around either."""
        first, last = np.searchsorted(self._changing, (start, end + 1.5 * self.spacing))
        return bool(first == last)

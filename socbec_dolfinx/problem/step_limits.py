"""This module finds the longest time steps that can neither skip a pulse nor alias an oscillation.

The rate of a signal s is √(|s''| / max|s − s(0)|), which for an oscillation is about its angular frequency. A probe is
here the signal that a field gives at one fixed point.
"""

from typing import Any, NamedTuple

import numpy as np

from socbec_dolfinx.problem.domain import Bounds
from socbec_dolfinx.problem.parsing import timed
from socbec_dolfinx.problem.parsing.formula import DENSITIES, TIME_NAME, Formula
from socbec_dolfinx.problem.scatter import scattered, thinned
from socbec_dolfinx.problem.time_scan import SCAN, TimeScan, finite

STEP_PHASE = 0.5  # a step may span this many radians of the fastest signal; a much longer one could skip a pulse
# A part of a signal, such as a ripple on a ramp, may raise the signal's rate by this factor. So a part counts in full
# down to a millionth of the whole, and not at all where the whole is switched off.
MOST_GAIN = 1e3
# A span takes in a slower stretch of up to so many of its own steps. That covers a period of an oscillation, which
# has 13, and the tail of a Gaussian or of a tanh down to rounding, which have about 15 and 25.
BRIDGED_STEPS = 32
SEARCHED_POINTS = 2048  # a shape is searched for change at so many points; the tail of a small blob is enough
PROBES = 6  # so many of them are followed through all times, each at a cost of about ten milliseconds
WEAKEST_PROBE = 0.1  # of the strongest probe's change; far out, the tail of a moving blob changes needlessly fast
ROAMING_TIMES = 30_000  # a moving shape is also looked at so many times, each time at another point
# A density term is followed at these densities. They are of order one, and differ so that no difference vanishes.
PROBED_DENSITIES = dict(zip(DENSITIES, (1.5, 0.1, 0.2, 0.3, 0.4, 0.5), strict=True))


class StepLimits(NamedTuple):
    """The spans of an evolution have rising `ends`, and each a `longest` step, which is infinite if any will do."""

    ends: np.ndarray
    longest: np.ndarray


def step_limits(scan: TimeScan, bounds: Bounds, last: float) -> StepLimits:
    """Return the limits that the scan's formulas set in this box. Nothing is limited after the `last` time."""
    probes = [probe for field in scan.moving_fields for probe in _probes(scan, field, bounds)]
    probe_switches = [scan.switches_of([probe]) for probe in probes]
    t = scan.refined(scan.signals + probes, np.unique(np.concatenate([scan.switches, *probe_switches])))
    t = t[t < last]
    if len(t) < 3:
        return StepLimits(np.array([scan.duration]), np.array([np.inf]))
    rates = np.zeros(len(t))
    for signal in scan.signals:
        rates = np.maximum(rates, _rates(signal, t, scan.switches))
    for probe, switches in zip(probes, probe_switches, strict=True):
        rates = np.maximum(rates, _rates(probe, t, switches))
        rates = np.maximum(rates, _passage_rates(t, np.setdiff1d(switches, scan.switches)))
    for field in scan.moving_fields:
        chosen = thinned(np.arange(len(t)), ROAMING_TIMES)
        rates[chosen] = np.maximum(rates[chosen], _roaming_rates(scan, field, bounds, t[chosen]))
    edges = np.concatenate([[0], t[1:-1], [min(last, scan.duration)]])
    ends, longest = _spans(edges, np.maximum(rates[1:], rates[:-1]))
    if last < scan.duration:
        return StepLimits(np.append(ends, scan.duration), np.append(longest, np.inf))
    return StepLimits(ends, longest)


def _values(field: Formula, points: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Return a field at these points and times, with zero where it is not finite."""
    return finite(field.values(points, t=t, **PROBED_DENSITIES))


def _probes(scan: TimeScan, field: Formula, bounds: Bounds) -> list[Formula]:
    """Return a field as a formula of t alone, at each of a few points where it changes most."""
    points, t = scattered(bounds, SEARCHED_POINTS), scan.telling_times(field)
    values = np.broadcast_to(_values(field, points, t[:, None]), (len(t), SEARCHED_POINTS))
    changes = abs(values - values.mean(0))
    leaders = np.unique(changes.argmax(1))  # the points that are furthest from their mean at some time
    strengths = changes[:, leaders].max(0)
    chosen = thinned(leaders[strengths >= WEAKEST_PROBE * strengths.max()], PROBES)
    places = [dict(zip("xyz", point, strict=False), r=np.linalg.norm(point)) for point in points.T[chosen]]
    return [timed.with_values(field, place | PROBED_DENSITIES) for place in places]


def _rates(signal: Formula, t: np.ndarray, switches: np.ndarray) -> np.ndarray:
    """Return the rate of a signal and of its parts at each time. It is zero next to the signal's switches."""
    before, after = np.diff(t)[:-1], np.diff(t)[1:]
    share = before / (before + after)
    pieces = np.searchsorted(switches, t)
    # A bend is a value's distance from the chord of its neighbours. This factor turns it into |s''|.
    per_bend = np.where(pieces[2:] == pieces[:-2], 2 / (before * after), 0)

    def own_rates(values: np.ndarray) -> np.ndarray:
        bends = abs(values[:-2] + share * (values[2:] - values[:-2]) - values[1:-1])
        bends[bends <= SCAN.noise * abs(values).max()] = 0
        return np.sqrt(bends * per_bend / (abs(values - values[0]).max() or 1))

    def visit(label: str, operation: Any, operands: list[tuple[Any, Any]]) -> tuple[Any, Any]:
        """Return a node's values, and its rates or None if it is constant."""
        if not operands:
            return (t, np.zeros(len(share))) if label == TIME_NAME and isinstance(operation, str) else (operation, None)
        values = operation(*(values for values, _ in operands))
        inner = [rates for _, rates in operands if rates is not None]
        if not inner:
            return values, None
        is_scaled = label in ("Add", "Sub", "UAdd", "USub", "Mult") or (label == "Div" and operands[1][1] is None)
        if is_scaled and len(inner) == 1 and values.any():
            return values, inner[0]
        own = own_rates(finite(values))
        return values, np.clip(np.max(inner, 0), own, MOST_GAIN * own)

    with np.errstate(all="ignore"):
        return np.pad(signal.fold(visit)[1], 1)


def _passage_rates(t: np.ndarray, switches: np.ndarray) -> np.ndarray:
    """Return the rates that put two steps between any two times at which a sharp edge passes a probe."""
    gaps = np.concatenate([[np.inf], np.diff(switches), [np.inf]])
    return 2 * STEP_PHASE / gaps[np.searchsorted(switches, t)]


def _roaming_rates(scan: TimeScan, field: Formula, bounds: Bounds, t: np.ndarray) -> np.ndarray:
    """Return a field's rate at each time, each at another point. That follows a feature from one probe to the next."""
    stencil = scan.regular((t + scan.spacing * np.arange(-2, 3)[:, None]).clip(0, scan.duration))
    values = _values(field, scattered(bounds, len(t)), stencil)
    # A jump or a kink lies on one side only, so the lesser of the two second differences leaves it out.
    bends = abs(np.diff(values, 2, axis=0)[[0, 2]]).min(0)
    size = abs(values).max()
    bends[bends <= SCAN.noise * size] = 0
    return np.sqrt(bends / (size or 1)) / scan.spacing


def _spans(edges: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Merge the intervals between the edges, each with its rate, into few spans. Return their ends and their steps.

    The fastest interval that is left grows to both sides, over all that are at least half as fast and over short
    slower stretches.
    """
    # Neighbours are merged first if the steps that they would need for the whole time agree to a factor of two.
    octaves = np.frexp(np.maximum(rates * edges[-1] / STEP_PHASE, 0.5))[1]
    starts = np.flatnonzero(np.diff(octaves, prepend=-1))
    edges = np.append(edges[starts], edges[-1])
    rates = np.where(octaves[starts] > 0, np.maximum.reduceat(rates, starts), 0)
    steps = np.full(len(rates), np.inf)
    for seed in np.argsort(-rates, kind="stable")[: np.count_nonzero(rates)]:
        if steps[seed] < np.inf:
            continue
        steps[seed] = step = STEP_PHASE / rates[seed]
        for direction in (-1, 1):
            k, bridged = seed + direction, 0.0
            while 0 <= k < len(rates) and steps[k] == np.inf:
                bridged = 0.0 if 2 * rates[k] >= rates[seed] else bridged + edges[k + 1] - edges[k]
                if bridged > BRIDGED_STEPS * step:
                    break
                steps[k] = step
                k += direction
    is_last = np.append(steps[1:] != steps[:-1], True)
    return edges[1:][is_last], steps[is_last]

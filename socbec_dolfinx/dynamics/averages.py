"""The curves of many runs are averaged here, from sums that take the same room for any number of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from socbec_dolfinx.dynamics.curves import Curves
from socbec_dolfinx.dynamics.readings import ENERGY, RECORDED
from socbec_dolfinx.problem.parsing.validation import leaves

type ByTime = dict[str, Any]  # the energy and each observable by key and then by time, or None if the gas lacks it


def curves_in(by_time: ByTime, like: ByTime | None = None) -> list[Curves]:
    """Return the curves of each observable that has values. A table of errors needs the values that it is `like`."""
    like = like or by_time
    shape = len(like["masses"][0]), len(like["centre"][0])
    return [Curves.of_values(one, by_time[one.key], *shape) for one in (ENERGY, *RECORDED) if like[one.key]]


@dataclass(frozen=True)
class RunningSums:
    """These are the sums over some runs that give the mean of each curve, and its standard error.

    A mean over the atoms of a component counts with that component's mass w, so that it becomes the mean over the atoms
    of all runs. Any other value has w = 1. The sums are of w, wd, w², w²d and w²d², where d is the deviation from the
    `first` run, whose own curves need not be among them. They reach as far in time as the shortest run.
    """

    first: ByTime
    sums: dict[str, np.ndarray]  # by the observable's key, each as (5, time, column)
    count: int = 0

    @classmethod
    def empty(cls, first: ByTime) -> "RunningSums":
        """Return the sums over no runs."""
        return cls(first, {curves.observable.key: np.zeros((5, *curves.values.shape)) for curves in curves_in(first)})

    def with_run(self, run: ByTime) -> "RunningSums":
        """Return the sums with one more run."""
        terms, times = {}, min(len(run["energy"]), len(self.first["energy"]))
        for origin, curves in zip(curves_in(self.first), curves_in(run, self.first), strict=True):
            d = curves.values[:times] - np.nan_to_num(origin.values[:times])
            w = np.isfinite(d).astype(float)
            if curves.observable.per_particle:
                w *= np.array(run["masses"])[:times, curves.along("component")]
            d = np.nan_to_num(d)
            terms[curves.observable.key] = np.array([w, w * d, w**2, w**2 * d, (w * d) ** 2])
        return self.merged(terms, 1)

    def merged(self, sums: dict[str, np.ndarray], count: int) -> "RunningSums":
        """Return these sums with those over a `count` of other runs."""
        times = min(self.times, sums[ENERGY.key].shape[1])
        added = {key: own[:, :times] + sums[key][:, :times] for key, own in self.sums.items()}
        return replace(self, sums=added, count=self.count + count)

    @property
    def times(self) -> int:
        """The number of samples that all runs have."""
        return self.sums[ENERGY.key].shape[1]

    def means_and_spreads(self) -> tuple[ByTime, ByTime]:
        """Return the means over two or more runs and their standard errors, in the shape of the first run's values."""
        means, spreads = dict.fromkeys(self.first), dict.fromkeys(self.first)
        for curves in curves_in(cut(self.first, self.times)):
            w, wd, ww, wwd, wwdd = self.sums[curves.observable.key]
            w = np.where(w > 0, w, np.nan)
            shift = wd / w
            squares = np.maximum(wwdd - 2 * shift * wwd + shift**2 * ww, 0)
            means[curves.observable.key] = curves.nested(curves.values + shift)
            spreads[curves.observable.key] = curves.nested(np.sqrt(squares * self.count / (self.count - 1)) / w)
        return means, spreads


def cut(by_time: ByTime, times: int) -> ByTime:
    """Return the values at the first so many times."""
    return {key: values and values[:times] for key, values in by_time.items()}


def scaled(by_time: ByTime, factor: float) -> ByTime:
    """Return all values multiplied by a factor."""
    return {key: leaves(values, lambda value: value and factor * value) for key, values in by_time.items()}


def largest_errors(errors: list[ByTime], values: ByTime) -> ByTime:
    """Return the largest of several runs' errors of each of these values. All reach at least as far in time."""
    tables = [curves_in(cut(table, len(values["energy"])), values) for table in errors]
    largest = dict.fromkeys(values)
    for curves, *sizes in zip(curves_in(values), *tables, strict=True):
        largest[curves.observable.key] = curves.nested(np.fmax.reduce([one.values for one in sizes]))
    return largest

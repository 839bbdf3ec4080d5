"""The registry finds the observables, and measures them all in one pass over the samples of a state."""

import pkgutil
from collections.abc import Callable, Iterable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from socbec_dolfinx.bases.space import Samples
from socbec_dolfinx.observables.integrals.momenta import angular_momentum, momenta
from socbec_dolfinx.observables.integrals.populations import masses, overlaps
from socbec_dolfinx.observables.integrals.positions import moments
from socbec_dolfinx.observables.observable import Gas, Observable

_FIRST = ("populations", "positions", "momenta")  # in the order of their columns; any others follow
# These leave out what is odd along an even axis themselves, so they need no mirror images of the samples.
WITHOUT_IMAGES = (masses, overlaps, moments, momenta, angular_momentum)


def _discovered() -> dict[str, Observable]:
    """Import every module of the package `integrals`, each of which lists its `OBSERVABLES`."""
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).with_name("integrals"))])]
    modules = [import_module(f"{__package__}.integrals.{name}") for name in dict.fromkeys([*_FIRST, *names])]
    observables = [observable for module in modules for observable in module.OBSERVABLES]
    by_key = {observable.key: observable for observable in observables}
    if len(by_key) < len(observables):
        raise ImportError("two observables in observables/integrals/ have the same key")
    return by_key


OBSERVABLES = _discovered()
OF_RESULTS = [observable for observable in OBSERVABLES.values() if observable.in_results]
OF_SWEEPS = [observable for observable in OF_RESULTS if observable.in_sweeps]
OF_EVOLUTIONS = [observable for observable in OBSERVABLES.values() if observable.in_evolutions]


type Integral = Callable[[Samples], Any]


def integrals_of(
    integrals: Iterable[Integral], blocks: Iterable[Samples], over_ranks: Callable[[np.ndarray], np.ndarray]
) -> dict[Integral, np.ndarray]:
    """Return each of these integrals over the whole gas, from this rank's `blocks` of samples."""
    sums: dict[Integral, Any] = dict.fromkeys(integrals, 0)
    for samples in blocks:
        for integrate in sums:
            images = [samples] if integrate in WITHOUT_IMAGES else list(samples.images())
            sums[integrate] = sums[integrate] + sum(map(integrate, images)) / len(images)
    return {integrate: np.asarray(over_ranks(np.asarray(mine))) for integrate, mine in sums.items()}


def measure(
    observables: Sequence[Observable],
    blocks: Iterable[Samples],
    gas_of: Callable[[np.ndarray], Gas],
    over_ranks: Callable[[np.ndarray], np.ndarray] = lambda integral: integral,
) -> dict[str, Any]:
    """Return the observables' values by key.

    `blocks` are this rank's samples, and `over_ranks` adds an array up over all ranks. `gas_of` describes the gas,
    given the masses of its components.
    """
    integrals = integrals_of([masses, *(one.integrate for one in observables)], blocks, over_ranks)
    gas = gas_of(integrals[masses])
    return {one.key: one.value(integrals[one.integrate], gas) for one in observables}

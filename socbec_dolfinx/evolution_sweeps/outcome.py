"""The outcome of a run is the little that a sweep keeps of it."""

from typing import Any, NamedTuple

import numpy as np

from socbec_dolfinx.dynamics.files import last_row
from socbec_dolfinx.dynamics.record import EvolutionRecord
from socbec_dolfinx.solvers.status import CONVERGED, INACCURATE

ROUNDING = 1e-7  # a smaller change is taken for none, even in a run that has no estimate of its errors


class Outcome(NamedTuple):
    """A run's row of sweep.csv without the varied keys, and the ends of the curves of its observables.png."""

    row: dict[str, Any]
    panels: dict[str, dict[str, list[float]]]  # the last value and its error, by the panel's label and the curve's

    @classmethod
    def of(cls, record: EvolutionRecord, samples: int) -> "Outcome":
        """Return the outcome of a run that was to have so many samples.

        One that has ended early gets no numbers, since they would pass for those of the end.
        """
        from socbec_dolfinx.dynamics.picture_units import InPictureUnits

        verdict = {"status": record.status, "message": "; ".join(filter(None, [record.message, *record.warnings]))}
        if record.status not in (CONVERGED, INACCURATE) or len(record.times) < samples:
            return cls(verdict, {})
        scaled = InPictureUnits(record)
        bands = scaled.bands()
        panels = {
            label: {
                name: [float(values[-1]), float(bands[label][name][-1]) if bands else 0.0]
                for name, values in curves.items()
            }
            for label, curves in scaled.curves().items()
        }
        errors = {"observable_error": record.observable_error, "state_error": record.state_error}
        return cls(last_row(record) | errors | verdict, panels)


def changes(values: np.ndarray, errors: np.ndarray) -> bool:
    """Return whether no one number lies within the error bars of all points. Those with NaN do not count."""
    known = np.isfinite(values)
    bars = np.nan_to_num(errors) + ROUNDING * (1 + abs(values))
    return bool(known.any() and (values - bars)[known].max() > (values + bars)[known].min())

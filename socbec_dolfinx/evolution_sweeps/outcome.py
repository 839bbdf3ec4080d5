"""The outcome of a run is the little that a sweep keeps of it."""

from typing import Any, NamedTuple

import numpy as np

from socbec_dolfinx.dynamics.files import table_rows
from socbec_dolfinx.dynamics.panels import Panel, own_panels
from socbec_dolfinx.dynamics.record import EvolutionRecord
from socbec_dolfinx.dynamics.summary import TOO_FAST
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
        # Only the end of each curve counts here, so it does no harm if the samples are too few.
        warnings = [warning for warning in record.warnings if not warning.startswith(TOO_FAST)]
        verdict = {"status": record.status, "message": "; ".join(filter(None, [record.message, *warnings]))}
        if record.status not in (CONVERGED, INACCURATE) or len(record.times) < samples:
            return cls(verdict, {})
        panels = {panel.label: {name: _end(panel, name) for name in panel.lines} for panel in own_panels(record)}
        errors = {"observable_error": record.observable_error, "state_error": record.state_error}
        return cls(table_rows(record)[-1] | errors | verdict, panels)


def _end(panel: Panel, line: str) -> list[float]:
    """Return the last value of a line, and its error with its spread."""
    error = panel.uncertainty(line)[-1]
    return [float(panel.unit.factor * panel.lines[line][-1]), float(panel.unit.factor * error)]


def changes(values: np.ndarray, errors: np.ndarray) -> bool:
    """Return whether the values differ beyond their errors, so that no constant fits all. NaNs do not count."""
    known = np.isfinite(values)
    bars = np.nan_to_num(errors) + ROUNDING * (1 + abs(values))
    return bool(known.any() and (values - bars)[known].max() > (values + bars)[known].min())

"""Both kinds of basis judge by these rules whether a refinement can go on, and whether it has met the accuracy."""

from dataclasses import replace

from socbec_dolfinx.ground_state.candidates import Outcome
from socbec_dolfinx.problem.units import Units, energy_error_in_words
from socbec_dolfinx.solvers.refinement import Reason, Stop
from socbec_dolfinx.solvers.status import CONVERGED, INACCURATE

# How often a refinement is taken up again if the final verification belies its estimate. This only bounds the work.
RESTARTS = 3
AT_ROUNDING = Stop(Reason.ROUNDING, "the rounding error of double precision is as large")


def limited_by_rounding(accuracy: float, error: float, rounding: float) -> bool:
    """Return whether rounding takes over half of the accuracy, and the error is already within a digit of it."""
    return accuracy < 2 * rounding and error < 10 * rounding


def judged(outcome: Outcome, error: float, accuracy: float, stop: Stop, units: Units | None) -> Outcome:
    """Return the outcome with its energy's error. If that is too large, it is inaccurate and its message says why."""
    if outcome.status != CONVERGED:
        return outcome
    if error <= accuracy:
        return replace(outcome, energy_error=error)
    cause = "the energy kept falling on the finest space" if stop.reason is Reason.ACCURATE else stop.cause
    found, wanted = energy_error_in_words(units, error, ".1e"), energy_error_in_words(units, accuracy, "g")
    message = f"the energy's error is about {found}, not {wanted}. Refinement stopped: {cause}."
    return replace(outcome, status=INACCURATE, message=message, energy_error=error)

"""A stationary state is confirmed on finer spaces, until two of them agree on its energy and its unstable directions.

A space pins a soliton or a vortex to its points with a force of about its error. That hardly shows in the energy, but
it can hold one in a false place, and turn the sign of the soft gap that moves it.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.ground_state.accuracy import judged
from socbec_dolfinx.ground_state.candidates import Outcome
from socbec_dolfinx.ground_state.stationary.iteration import StationaryIteration
from socbec_dolfinx.ground_state.stationary.policy import STATIONARY_STATES
from socbec_dolfinx.solvers.refinement import Reason, Stop, last_round, refine
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.solvers.status import CONVERGED, INACCURATE
from socbec_dolfinx.solvers.verification import HessianSpectrum, zero_gap

UNEXPLAINED = Stop(Reason.SLOW, "two spaces agree better than the last one's own estimate allows")


@dataclass
class Confirmation[B: Basis]:
    """A stationary state on the last `basis` of a refinement that confirms it. Every rank constructs it.

    The constructor runs that refinement. The object is its own estimate for `refine`, which reads its `error`.
    """

    nested: StationaryIteration
    basis: B
    accuracy: float
    point: Point = field(init=False)
    spectrum: HessianSpectrum | None = None
    change: float | None = None  # of the energy since the space before, if there was one
    error: float = math.inf  # how far the two spaces disagree, with 1 for what is allowed
    stop: Stop = field(init=False)  # why the refinement has ended
    _spaces: int = 0  # the finer ones so far
    _failures: int = 0  # the spaces on which the state has not converged

    def __post_init__(self) -> None:
        """Verify the state on its present basis, and then on finer ones."""
        self._verify()
        _, self.stop = last_round(refine(self.basis, self._solve, lambda *_: self, self._finer, 1.0))

    def judged(self, outcome: Outcome, error: float, stop: Stop) -> Outcome:
        """Return the outcome with its energy's error, given the estimate of one space and why its refinement ended."""
        stop = next((one for one in (stop, self.stop) if one.cause), UNEXPLAINED)
        error = max(error, self.change or 0)
        outcome = judged(outcome, error, self.accuracy, stop, self.nested.context.problem.units)
        if outcome.status != CONVERGED or self.error <= 1:
            return outcome
        doubt = "the state's place and its unstable directions may be those of the space, which can pin a soliton"
        return replace(outcome, status=INACCURATE, message=f"{doubt}. Refinement stopped: {self.stop.cause}.")

    def _verify(self) -> None:
        """Converge the state on the present space, and count its unstable directions."""
        context = self.nested.context
        self.point, self.spectrum = self.nested.verify_leader(
            context.tolerance, context.eigen_tolerance, zero_gap(0, context.scales), keep_modes=True
        )

    def _solve(self, basis: B) -> None:
        """Move on to a finer basis, and compare it with the last."""
        if basis is self.basis:
            return
        energy, rounding, wave_number = self.point.energy, self.point.rounding, self.basis.wave_numbers.max()
        gaps = self.spectrum.gaps if self.spectrum else np.zeros(0)
        del self.point, self.spectrum  # which frees the last operator
        self.nested.prolong_and_solve(basis, self.nested.context.loose_tolerance)
        self._verify()
        self.basis, self._spaces = basis, self._spaces + 1
        # This is about the gap by which the last space may have pinned a soliton.
        pinning = STATIONARY_STATES.pinning * (wave_number * self.nested.misfit) ** 2
        self.change = max(abs(self.point.energy - energy) - rounding, 0)
        self.error = math.inf
        if self.nested.leader.status == CONVERGED:
            self.error = max(self.change / self.accuracy, _gap_disagreement(self.spectrum, gaps, pinning))

    def _finer(self, basis: B, _: object) -> B | Stop:
        """Return the next basis, or why there is none."""
        context, policy = self.nested.context, STATIONARY_STATES
        if self.nested.leader.status != CONVERGED:
            may_be_pinned = self.point.residual_norm < policy.pinned_residual * math.sqrt(context.scales.energy)
            self._failures += 1
            if not may_be_pinned or self._failures > policy.spaces_to_unpin:
                return Stop(Reason.NOT_CONVERGED)
        if self._spaces == policy.confirming_spaces:
            return Stop(Reason.SLOW, f"the state still changes after {self._spaces} finer spaces")
        obstacle = context.obstacle(finer := basis.for_next_pass())
        return finer if obstacle is None else Stop(Reason.TOO_LARGE, obstacle)


def _gap_disagreement(spectrum: HessianSpectrum | None, coarser: np.ndarray, pinning: float) -> float:
    """Return how far the gaps that decide the count are from the `coarser` space's, with 1 for what is allowed.

    A negative mode that both spaces pin above the first positive gap is in neither list. So the `pinning` that the
    coarser space may cause has to be below that gap too.
    """
    if spectrum is None or spectrum.unstable_directions is None:
        return 0.0  # there is no count to confirm
    gaps = spectrum.gaps[: np.count_nonzero(spectrum.gaps <= spectrum.zero) + 1]
    if len(coarser) < len(gaps):
        return math.inf
    changes = abs(gaps - coarser[: len(gaps)])
    nonzero = abs(gaps) > spectrum.zero
    relative_changes, first_positive = changes[nonzero] / abs(gaps[nonzero]), gaps[-1]
    return float(max(*(relative_changes / STATIONARY_STATES.settled_gap), pinning / first_positive))

"""An evolution is refined in whole passes, from coarse to fine, until two of them agree."""

import math
from dataclasses import dataclass, replace

import numpy as np

from socbec_dolfinx.bases.growth import GROWTH
from socbec_dolfinx.dynamics.estimate import Comparison
from socbec_dolfinx.dynamics.field_scan import Scan
from socbec_dolfinx.dynamics.integration import BlownUp, Integration
from socbec_dolfinx.dynamics.planning import next_pass, repeated
from socbec_dolfinx.dynamics.policy import PASSES
from socbec_dolfinx.dynamics.progress import Estimate, EvolutionProgress, Pass
from socbec_dolfinx.dynamics.snapshot_store import NoRoom
from socbec_dolfinx.dynamics.writer import EvolutionWriter
from socbec_dolfinx.errors import OutputError
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.solvers.refinement import Reason, Stop, last_round, refine
from socbec_dolfinx.solvers.status import COLLAPSE, CONVERGED


@dataclass(frozen=True)
class _ErrorRatio:
    """This is a pass's error divided by the accuracy that was asked for. It is infinite until that is known."""

    error: float = math.inf


@dataclass
class Passes:
    """The passes of one evolution, which keep its `progress` up to date. Every rank makes each call."""

    context: Context
    progress: EvolutionProgress
    scan: Scan
    writer: EvolutionWriter

    def run(self) -> Stop:
        """Make passes until the accuracy is met or out of reach, and return why they have ended."""
        try:
            return last_round(refine(self.progress.current, self.integrate, self._compare, self._plan, 1.0))[1]
        except (NoRoom, OutputError, MemoryError) as error:
            is_alone = self.context.comm.size > 1 and isinstance(error, MemoryError)  # the other ranks have not raised
            if not self.progress.finished or is_alone:
                raise
            cause = "the memory has run out" if isinstance(error, MemoryError) else str(error)
            return Stop(Reason.TOO_LARGE, f"pass {self.progress.current.number} has no room: {cause}")

    def integrate(self, run: Pass) -> Pass:
        """Take a pass to its end, and return it. One that blows up is repeated with shorter steps."""
        while True:
            self.progress.current = run
            try:
                for snapshots in Integration(self.context, self.progress, self.scan).intervals():
                    self.writer.add(self.progress, snapshots)
                return run
            except BlownUp as failure:
                self.context.monitor.announce(f"pass {run.number} has blown up, and starts again with shorter steps")
                run = repeated(run, failure.length)

    @property
    def _is_rough(self) -> bool:
        """Whether a jump or a kink makes the error fall slowly with the spacing. A fixed space has no such error."""
        fields = self.scan(self.progress.current.bases[0])
        return self.context.problem.accuracy is not None and bool(self.progress.initial.kinked or fields.rough)

    def _compare(self, _: Pass, run: Pass) -> _ErrorRatio:
        """Make the finer of the last two passes the result, with its errors, and return the error over the accuracy."""
        progress, earlier = self.progress, self.progress.finished
        if earlier and earlier.ended and not run.ended:
            earlier, progress.estimates = None, []  # what looked like a collapse was an error of that pass
        if earlier and earlier is not run:
            progress.estimates = [
                *(replace(old, errors={}) for old in progress.estimates),
                self._estimate(earlier, run),
            ]
        if not run.is_check:
            progress.coarser = earlier.plan if earlier and not self._is_rough else None
            self.writer.publish(progress)
        if not progress.estimate or progress.best.status != CONVERGED:
            return _ErrorRatio()
        # Where the error falls slowly it falls unevenly too, and two passes may agree by chance. So the estimate before
        # must have come within one leap of the accuracy. If it has not, the least refinement is asked for.
        errors = [math.inf, *(estimate.error for estimate in progress.estimates)]
        if self._is_rough and not run.is_check:
            return _ErrorRatio(max(errors[-1], min(errors[-2] / PASSES.most_gain, PASSES.least_gain)))
        return _ErrorRatio(errors[-1])

    def _estimate(self, earlier: Pass, run: Pass) -> Estimate:
        """Return the errors of the finer of two passes."""
        fine, coarse, distances = run, earlier, run.distances
        if run.is_check:  # a pass from an older checkpoint has its own distances, for the states that it did not keep
            fine, coarse, distances = earlier, run, list(map(max, run.distances, earlier.distances))
        factor = 1.0
        if self._is_rough:  # Richardson's estimate for an error of the first order in the spacing
            growth = np.clip((fine.basis.wave_numbers / coarse.basis.wave_numbers).max(), GROWTH.least, GROWTH.most)
            factor = min(PASSES.rough_safety / (growth - 1), PASSES.most_rough_factor)
        return Comparison(self.context, fine, coarse, distances, self.progress.frame, factor).estimate()

    def _plan(self, _: Pass, ratio: _ErrorRatio) -> Pass | Stop:
        """Return the next pass, or why there is none. A collapse is believed once two passes have shown it."""
        last = self.progress.finished
        assert last
        is_doubtful = last.status == COLLAPSE and last.time > 0 and not self.progress.estimates
        if self.context.timeline.schedule.steps:
            return Stop(Reason.FIXED)
        if last.status != CONVERGED and not is_doubtful:
            return Stop(Reason.NOT_CONVERGED, last.reason)
        return next_pass(self.context, self.progress, rough=self._is_rough)

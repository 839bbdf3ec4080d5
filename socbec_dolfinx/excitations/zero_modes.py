"""A spectrum leaves out the zero modes of broken symmetries, and must not take a soft mode for one of them.

A space lifts a zero mode by up to a multiple of its error, so the verdict counts all smaller gaps as zero. Such a lift
falls quickly as the space is refined, while the gap of a soft mode stays as it is.
"""

import numpy as np

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.excitations.plane_wave_modes import cheap_grid
from socbec_dolfinx.excitations.policy import MODE_SEARCH
from socbec_dolfinx.excitations.stationary import state_on, stationary
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.folding import FoldedOperators
from socbec_dolfinx.ground_state.result import Result
from socbec_dolfinx.solvers.verification import DEGENERATE, FINAL, ZERO_GAP, spectrum_of_all_sectors, zero_gap


def largest_zero_gap(context: Context, result: Result, basis: Basis) -> float:
    """Return the Hessian's gap up to which a mode of a result on this basis is a zero mode. Every rank calls it."""
    if context.problem.seeks_stationary_state and context.problem.accuracy:  # finer spaces have confirmed its gaps
        return zero_gap(0, context.scales)
    zero = zero_gap(result.energy_error or 0, context.scales)
    gaps = np.subtract(result.hessian_eigenvalues or [], result.eigenvalue)
    doubtful = gaps[(gaps > ZERO_GAP * context.scales.energy) & (gaps <= zero)]
    if result.verdict != DEGENERATE or not len(doubtful) or context.obstacle(finer := basis.for_next_pass()):
        return zero
    context.monitor.announce("telling soft modes from zero modes")
    count = int(np.count_nonzero(gaps <= zero))
    # A gap that has fallen to half of what it was need not be known any better.
    vanished = doubtful.min() / 2
    if result.points and result.stripe_wave_number:  # the points along the stripes lift their mode, so try those first
        narrow = cheap_grid(context, context.plane_waves(result.points)).for_next_pass()
        if _lowest_gaps(context, result, narrow, count, vanished).max() < vanished:
            return zero
    finer_gaps = _lowest_gaps(context, result, finer, count, vanished)
    # A gap that the finer space has too is that of a soft mode.
    lasting = [gap for gap in doubtful if abs(finer_gaps - gap).min() < MODE_SEARCH.lasting_gap * gap]
    return min(lasting) / 2 if lasting else zero


def _lowest_gaps(context: Context, result: Result, basis: Basis, count: int, zero: float) -> np.ndarray:
    """Return the lowest gaps of a result's state on another basis. The `count` includes those of exact symmetries."""
    operators, state = FoldedOperators(context, basis), state_on(context, result, basis)
    operator = operators.even_along(operators.even_axes(state))
    point = stationary(context, operator, state, saddle=False, tolerance=context.search_tolerance)
    return spectrum_of_all_sectors(point, max(count - len(point.symmetries), 1), [], zero, FINAL).gaps

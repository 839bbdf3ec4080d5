"""Only a stationary state has excitations, and their accuracy rests on how stationary it is."""

import math
from itertools import islice
from os import PathLike

from mpi4py import MPI

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.bases.operator import Operator
from socbec_dolfinx.bases.space import State
from socbec_dolfinx.errors import InputError, SolverError
from socbec_dolfinx.excitations.policy import MODE_SEARCH
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.descent import descend
from socbec_dolfinx.ground_state.result import Result, load
from socbec_dolfinx.ground_state.stationary.approach import converge
from socbec_dolfinx.ground_state.stationary.neighbourhood import is_same_state
from socbec_dolfinx.problem.revisions import misreading
from socbec_dolfinx.problem.units import energy_in_words
from socbec_dolfinx.solvers.history import History
from socbec_dolfinx.solvers.methods import j_method
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.terms.kinds.one_body import conserves_populations
from socbec_dolfinx.terms.registry import linear_terms_of


def stationary_result(result: Result | str | PathLike[str], comm: MPI.Comm) -> Result:
    """Return a result, loaded if a folder is given. Raise an InputError if its state is not stationary."""
    result = result if isinstance(result, Result) else load(result, comm=comm)
    if not result.converged:
        raise InputError(f"the state has no spectrum, since its run ended so: {result.message}")
    if cause := misreading(result.problem, result.details.source.revision):
        raise InputError(f"the state has no spectrum, since {cause}. Solve its problem again.")
    model = result.problem.model
    if model.polarization is not None and not conserves_populations(linear_terms_of(model)):
        h = result.polarization_multiplier
        shift = energy_in_words(result.problem.units, -2 * (h or 0) / (model.components - 1), ".9g")
        remedy = "" if h is None else f" Free it, and add {shift} to the detuning."
        raise InputError(f"the couplings change the held polarization, so this state is not stationary.{remedy}")
    return result


def state_on(context: Context, result: Result, basis: Basis) -> State:
    """Return a result's state as a function on the whole of a basis, where its mirror symmetries can be read off."""
    whole = basis.space(MPI.COMM_SELF, context.scales)
    return whole.function(whole.transfer(result.details.function))


def stationary(context: Context, operator: Operator, state: State, *, saddle: bool, tolerance: float) -> Point:
    """Return a stationary state converged again on the operator's space, to this residual norm.

    Descent would leave a `saddle`, so that gets Newton's method alone, as a stationary target does.
    Every rank of the space calls it.
    """
    point = Point.of_function(operator, state)
    if context.problem.seeks_stationary_state:
        return _converged_target(context, point, tolerance)
    if not saddle:
        point, _ = descend(context, point, History("given", point.energy), _for_soft_modes(operator, tolerance))
    if point.residual_norm > tolerance:
        for iterate in islice(j_method(point, None, None), MODE_SEARCH.newton_steps):
            if (point := iterate.point).residual_norm <= tolerance:
                break
    if point.residual_norm > tolerance:
        raise SolverError(f"the state did not converge on the space of {operator.space.unknowns} unknowns")
    return point


def _converged_target(context: Context, first: Point, tolerance: float) -> Point:
    """Return a stationary target converged again from its interpolant, or raise a SolverError if the space loses it."""
    point, _ = converge(context, first, History("given", first.energy), _for_soft_modes(first.operator, tolerance))
    if point.residual_norm > tolerance or not is_same_state(point, first):
        raise SolverError(
            f"the space of {first.operator.space.whole_unknowns} unknowns has no stationary state next to the one that "
            "was found. It may be close to the end of its branch. Find it with a smaller discretization.accuracy."
        )
    return point


def _for_soft_modes(operator: Operator, tolerance: float) -> float:
    """Return the tolerance, tightened for a dense gas, whose phase modes have tiny gaps and so magnify a residual."""
    if not operator.mean_field_dominates:
        return tolerance
    return tolerance * (operator.soft_mode_shift / operator.preconditioner_shift)


def algebraic_factor(point: Point) -> float:
    """Return a frequency's algebraic error over the square of its residual norm.

    It allows for the preconditioner being too stiff for the waves between its two shifts.
    """
    return 2 * math.sqrt(point.operator.preconditioner_shift / point.short_wave_shift)


def residual_bound(point: Point, accuracy: float) -> float:
    """Return the residual norm that the modes of this state may have, if their frequencies are to be so accurate."""
    return math.sqrt(MODE_SEARCH.eigensolver_share * accuracy / algebraic_factor(point))

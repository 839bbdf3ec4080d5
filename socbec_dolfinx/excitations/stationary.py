"""Only a stationary state has excitations."""

from os import PathLike

from mpi4py import MPI

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state.result import Result, load
from socbec_dolfinx.problem.revisions import misreading
from socbec_dolfinx.problem.units import energy_in_words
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

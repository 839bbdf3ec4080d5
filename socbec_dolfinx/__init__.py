"""socbec computes verified ground states of spin-orbit coupled Bose-Einstein condensates.

It also gives their excitations and their evolution in time. The names below are the public interface. They load on
first use, so that `socbec --help` answers at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from socbec_dolfinx import runtime
from socbec_dolfinx.errors import InputError, Interrupted, OutputError, SocbecError, SolverError

if TYPE_CHECKING:
    from socbec_dolfinx.dynamics.evolve import evolve
    from socbec_dolfinx.dynamics.result import Evolution, load_evolution
    from socbec_dolfinx.evolution_sweeps.sweep import sweep_evolution
    from socbec_dolfinx.excitations.dispersion import dispersion
    from socbec_dolfinx.excitations.dispersion_result import Dispersion, load_dispersion
    from socbec_dolfinx.excitations.spectrum import spectrum
    from socbec_dolfinx.excitations.spectrum_result import Spectrum, load_spectrum
    from socbec_dolfinx.ground_state.result import Result, load
    from socbec_dolfinx.ground_state.solve import solve
    from socbec_dolfinx.problem.domain import Box, Disk, Mesh, Uniform
    from socbec_dolfinx.problem.experiment import Experiment
    from socbec_dolfinx.problem.files.reader import read_problem
    from socbec_dolfinx.problem.model import Model
    from socbec_dolfinx.problem.problem import Problem
    from socbec_dolfinx.problem.schedule import Schedule
    from socbec_dolfinx.problem.settings import Discretization, Initial, Solver, Stage
    from socbec_dolfinx.solvers.history import Step
    from socbec_dolfinx.sweeps.result import Sweep
    from socbec_dolfinx.sweeps.sweep import sweep

__version__ = "0.1.0"
__all__ = [
    "Box",
    "Discretization",
    "Disk",
    "Dispersion",
    "Evolution",
    "Experiment",
    "Initial",
    "InputError",
    "Interrupted",
    "Mesh",
    "Model",
    "OutputError",
    "Problem",
    "Result",
    "Schedule",
    "SocbecError",
    "Solver",
    "SolverError",
    "Spectrum",
    "Stage",
    "Step",
    "Sweep",
    "Uniform",
    "dispersion",
    "evolve",
    "load",
    "load_dispersion",
    "load_evolution",
    "load_spectrum",
    "read_problem",
    "solve",
    "spectrum",
    "sweep",
    "sweep_evolution",
]

_MODULES = {
    "problem.domain": ("Box", "Disk", "Mesh", "Uniform"),
    "problem.experiment": ("Experiment",),
    "problem.files.reader": ("read_problem",),
    "problem.model": ("Model",),
    "problem.problem": ("Problem",),
    "problem.schedule": ("Schedule",),
    "problem.settings": ("Discretization", "Initial", "Solver", "Stage"),
    "solvers.history": ("Step",),
    "ground_state.solve": ("solve",),
    "ground_state.result": ("Result", "load"),
    "excitations.spectrum": ("spectrum",),
    "excitations.spectrum_result": ("Spectrum", "load_spectrum"),
    "excitations.dispersion": ("dispersion",),
    "excitations.dispersion_result": ("Dispersion", "load_dispersion"),
    "sweeps.sweep": ("sweep",),
    "sweeps.result": ("Sweep",),
    "dynamics.evolve": ("evolve",),
    "dynamics.result": ("Evolution", "load_evolution"),
    "evolution_sweeps.sweep": ("sweep_evolution",),
}


def __getattr__(name: str) -> Any:
    """Import a public name on its first use, after starting MPI unless it only states a problem."""
    for module, names in _MODULES.items():
        if name in names:
            if not module.startswith("problem."):
                runtime.start_mpi()
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__

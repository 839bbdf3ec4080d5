"""`spectrum`: the Bogoliubov modes of a result."""

import time
from numbers import Integral
from os import PathLike

from mpi4py import MPI

from socbec_dolfinx.analysis.hessian import MINIMA
from socbec_dolfinx.discretization.limits import Machine
from socbec_dolfinx.discretization.resolution import Resolution
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state import prepared
from socbec_dolfinx.output.progress import watched
from socbec_dolfinx.output.result import Result, load
from socbec_dolfinx.output.spectrum import Spectrum, summarise_spectrum
from socbec_dolfinx.parallel import collectively, computing
from socbec_dolfinx.routes.monitor import Monitor
from socbec_dolfinx.routes.spectrum import spectrum_route


def check_modes(modes: int) -> None:
    if not isinstance(modes, Integral) or isinstance(modes, bool) or modes < 1:
        raise InputError(f"modes must be a whole number from 1 up, not {modes!r}.")


def spectrum(
    result: Result | str | PathLike[str], modes: int = 6, *, comm: MPI.Comm | None = None, progress: bool = False
) -> Spectrum:
    """The lowest Bogoliubov modes of a result or a result folder. Every rank of `comm` calls it.

    By default that is the result's own communicator. Nothing is written until `Spectrum.save`.
    """
    comm = comm or (result._comm if isinstance(result, Result) else MPI.COMM_WORLD)
    with computing(comm), watched(comm, progress=progress) as monitor:
        return spectrum_of(result, modes, monitor)


def spectrum_of(
    result: Result | str | PathLike[str], modes: int, monitor: Monitor, machine: Machine | None = None
) -> Spectrum:
    comm, started = monitor.comm, time.perf_counter()
    with collectively(comm):
        check_modes(modes)
        result = result if isinstance(result, Result) else load(result, comm=comm)
        if not result.converged:
            raise InputError(f"the state has no spectrum, since its run ended so: {result.message}")
        problem = result.problem
    monitor.best, monitor.snapshot = result.energy, None
    level, errors, message = spectrum_route(
        prepared(problem, monitor, machine, verify=True),
        Resolution(problem.domain, result.cell, tuple(result._stored.document["counts"]), result.degree),
        result._field,
        int(modes),
        points=result.points,
        saddle=result.verdict not in MINIMA,
        energy_error=result.energy_error,
    )
    monitor.watch(None)
    monitor.announce("summing up the modes")
    stored = summarise_spectrum(result, level, errors, int(modes), message)
    stored.document["spectrum"]["seconds"] = comm.bcast(time.perf_counter() - started)
    return Spectrum(stored, comm)

"""The process around a run: the libraries that it needs, BLAS's threads, and signals."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from socbec_dolfinx.errors import SolverError

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
ADVICE = (
    "On Linux x86-64, install socbec with its extra [binary] into an environment of its own. "
    "Elsewhere use conda's fenics-dolfinx=0.11 and slepc4py, with petsc=*=real*."
)


def launch_rank() -> int | None:
    """This process's rank as its launcher gave it, which is known without starting MPI."""
    given = (os.environ.get(name, "") for name in ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK"))
    return next((int(text) for text in given if text.isdigit()), None)


def report(message: str) -> None:
    """Print on standard error what every rank knows, once."""
    if not launch_rank():
        print(message, file=sys.stderr, flush=True)


def prepare() -> None:
    """Call before anything imports NumPy or MPI."""
    # Without it, UCX probes every network device of a single machine, and reports those that it cannot open.
    if launch_rank() is None or os.environ.get("MPI_LOCALNRANKS", "") == os.environ.get("PMI_SIZE"):
        os.environ.setdefault("UCX_TLS", "self,sm,tcp")


def require_libraries() -> None:
    if missing := [name for name in ("mpi4py", "basix", "dolfinx", "petsc4py", "slepc4py") if not find_spec(name)]:
        raise SolverError(f"socbec needs {', '.join(missing)}. {ADVICE}")


@contextmanager
def one_thread() -> Iterator[None]:
    """Ranks are the parallelism: BLAS threads on top of them fight for the cores. A user's setting stands."""
    if any(name in os.environ for name in THREAD_VARIABLES):
        yield
        return
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield


@contextmanager
def deferring_signals(note: Callable[[int], None]) -> Iterator[None]:
    """Have Ctrl-C and SIGTERM call `note` instead of ending the process."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def handler(number: int, _: Any) -> None:
        note(number)

    before = {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous or signal.SIG_DFL)

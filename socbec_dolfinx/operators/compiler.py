"""Compiling the kernels and the forms, and calling into C."""

import ctypes
import os
import platform
import shlex
import subprocess
import sysconfig
from functools import cache, partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.errors import SolverError
from socbec_dolfinx.operators.cache import cached
from socbec_dolfinx.parallel import collectively
from socbec_dolfinx.runtime import kept_environment

FLAGS = ["-O2", "-march=native", "-ffp-contract=fast", "-shared", "-fPIC"]
if platform.machine() == "x86_64":
    # With AVX-512, GCC 12 turns a choice between two vectors into a mask of their first lane: silently wrong products.
    FLAGS.append("-mno-avx512f")
HEADER, LIBRARY = Path(__file__).with_name("node.h"), "compiled.so"
Pointer = ctypes.c_void_p
Integer = ctypes.c_int64


def address(array: np.ndarray | None) -> Pointer:
    """For a call into C. The caller keeps the array alive."""
    return Pointer(None if array is None else array.ctypes.data)


def aligned(size: int) -> np.ndarray:
    """Scratch memory of so many doubles, in which no SIMD vector straddles a cache line."""
    room = np.empty(size + 8)
    return room[-room.ctypes.data % 64 // 8 :]


@cache
def library(source: Path, **macros: int) -> ctypes.CDLL:
    """The C file compiled with these macros for this processor."""
    options = [*FLAGS, *(f"-D{name}={value}" for name, value in macros.items())]
    folder = cached(
        source.stem, (source.read_bytes(), HEADER.read_bytes(), options), partial(_compile, source, options)
    )
    try:
        return ctypes.CDLL(str(folder / LIBRARY))
    except OSError as error:
        raise SolverError(f"cannot load compiled code: {error}. Remove {folder}, or set XDG_CACHE_HOME.") from error


def _compile(source: Path, options: list[str], folder: Path) -> None:
    command = [*shlex.split(os.environ.get("CC") or "cc"), *options, str(source), "-o", str(folder / LIBRARY)]
    try:
        # Its own session keeps Ctrl-C from the compiler: the solver stops at its next step instead.
        done = subprocess.run(command, capture_output=True, text=True, start_new_session=True)
    except OSError as error:
        raise SolverError(f"cannot run the C compiler '{command[0]}'. Install gcc, or set CC.") from error
    if done.returncode:
        raise SolverError(f"the C compiler '{command[0]}' failed on {source.name}:\n{done.stderr.strip()}")


def compiled_form(form: Any, comm: MPI.Comm) -> Any:
    """`dolfinx.fem.form`. FFCx waits for a compilation that it finds under way, so it never sees another job's."""
    import dolfinx
    import ffcx

    def compiled(folder: Path) -> Any:
        try:
            with kept_environment():  # setuptools sets PLAT
                return dolfinx.fem.form(form, jit_options={"cache_dir": folder}, jit_comm=MPI.COMM_SELF)
        except Exception as error:  # FFCx, CFFI and setuptools each have types of their own
            raise SolverError(f"compiling the forms failed: {error}") from error

    versions = (ffcx.__version__, dolfinx.__version__, sysconfig.get_config_vars("SOABI", "CFLAGS"))
    with collectively(comm):
        return compiled(cached("form", (form.signature(), versions, ffcx.get_options()), compiled))

"""Compiling the kernel and the forms into a cache that survives concurrent and killed jobs."""

import ctypes
import hashlib
import os
import platform
import shlex
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.errors import SolverError
from socbec_dolfinx.parallel import collectively

FLAGS = ["-O2", "-march=native", "-ffp-contract=fast", "-shared", "-fPIC"]
if platform.machine() == "x86_64":
    # With AVX-512, GCC 12 turns a choice between two vectors into a mask of their first lane: silently wrong products.
    FLAGS.append("-mno-avx512f")
HEADER = Path(__file__).with_name("node.h")
Pointer = ctypes.c_void_p
Integer = ctypes.c_int64


def address(array: np.ndarray | None) -> Pointer:
    """For a call into C. The caller keeps the array alive."""
    return Pointer(None if array is None else array.ctypes.data)


def aligned(size: int) -> np.ndarray:
    """Scratch memory of so many doubles, in which no SIMD vector straddles a cache line."""
    room = np.empty(size + 8)
    return room[-room.ctypes.data % 64 // 8 :]


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "socbec"


@contextmanager
def _locked(name: str) -> Iterator[Path]:
    """The path of a cache entry, for this process alone. The system frees the lock if the process dies."""
    from filelock import FileLock

    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
        with FileLock(cache_folder() / f"{name}.lock"):
            yield cache_folder() / name
    except OSError as error:
        raise SolverError(
            f"cannot use the compiler cache {cache_folder()}: {error.strerror}. "
            "Set XDG_CACHE_HOME to a folder that you can write to."
        ) from error


@cache
def _processor() -> str:
    """What `-march=native` depends on. Unlike nodes of a cluster often share one cache."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return platform.machine() + next((line for line in lines if line.startswith(("flags", "Features"))), "")


@cache
def library(source: Path, **macros: int) -> ctypes.CDLL:
    """The C file compiled with these macros for this processor."""
    options = [*FLAGS, *(f"-D{name}={value}" for name, value in macros.items())]
    digest = hashlib.sha256(
        repr((source.read_bytes(), HEADER.read_bytes(), options, _processor())).encode()
    ).hexdigest()
    path = cache_folder() / f"{source.stem}-{digest[:24]}.so"
    if not os.access(path, os.R_OK):
        with _locked(path.name):
            if not path.exists():
                _compile(source, options, path)
    return ctypes.CDLL(str(path))


def _compile(source: Path, options: list[str], path: Path) -> None:
    # The compiler of a killed job may still be writing, so each job has a name of its own.
    partial = path.with_suffix(f".{platform.node()}.{os.getpid()}.part")
    command = [*shlex.split(os.environ.get("CC", "cc")), *options, str(source), "-o", str(partial)]
    try:
        # Its own session keeps Ctrl-C from the compiler: the solver stops at its next step instead.
        done = subprocess.run(command, capture_output=True, text=True, start_new_session=True)
    except OSError as error:
        raise SolverError(f"cannot run the C compiler '{command[0]}'. Install gcc, or set CC.") from error
    if done.returncode:
        raise SolverError(f"the C compiler '{command[0]}' failed on {source.name}:\n{done.stderr.strip()}")
    partial.replace(path)


def compiled_form(form: Any, comm: MPI.Comm) -> Any:
    """`dolfinx.fem.form`, with each rank in turn holding the cache."""
    import dolfinx

    with collectively(comm), _locked("forms") as folder:
        # FFCx takes a source file without its marker for a compilation under way, and waits for it.
        # Under the lock there is none, so a killed job left it.
        for source in folder.glob("*.c"):
            if not source.with_suffix(".c.cached").exists():
                source.unlink()
        try:
            return dolfinx.fem.form(form, jit_options={"cache_dir": folder}, jit_comm=MPI.COMM_SELF)
        except Exception as error:  # FFCx, CFFI and setuptools each have types of their own
            raise SolverError(f"compiling the forms failed: {error}") from error

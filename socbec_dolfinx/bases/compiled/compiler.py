"""This module compiles the kernels and the forms, and calls into C."""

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

from socbec_dolfinx.bases.compiled.cache import cached
from socbec_dolfinx.errors import SolverError
from socbec_dolfinx.parallel import collectively
from socbec_dolfinx.runtime import kept_environment, kept_floating_point_modes

# These follow whatever CC holds, and so override it. -O2 undoes -Ofast, and the last is for Intel's icx.
STRICT_FLAGS = ["-O2", "-fno-fast-math", "-fno-unsafe-math-optimizations", "-fp-model=precise"]
# With AVX-512, GCC 12 turns a choice between two vectors into a mask of their first lane: silently wrong products.
NATIVE_FLAGS = ["-march=native", "-mno-avx512f"] if platform.machine() == "x86_64" else ["-march=native"]
# A compiler gets each of these groups that it accepts. The flags of a group are given together or not at all.
FLAG_GROUPS = [*([flag] for flag in STRICT_FLAGS), ["-ffp-contract=fast"], NATIVE_FLAGS, NATIVE_FLAGS[1:]]
HEADERS = [Path(__file__).with_name(name) for name in ("arithmetic.h", "node.h", "precision.h")]
LIBRARY, ACCEPTED = "compiled.so", "flags.txt"
Pointer = ctypes.c_void_p
Integer = ctypes.c_int64


def address(array: np.ndarray | None) -> Pointer:
    """Return the array's address for a call into C. The caller keeps the array alive."""
    if array is None:
        return Pointer(None)
    try:  # this takes a third of the time of NumPy's way, which matters on a line of a few hundred points
        return Pointer(ctypes.addressof(ctypes.c_char.from_buffer(array.data)))
    except (TypeError, ValueError):  # it is read-only, strided or empty
        return Pointer(array.ctypes.data)


def aligned(size: int) -> np.ndarray:
    """Return scratch memory of so many doubles, in which no SIMD vector straddles a cache line."""
    padded = np.empty(size + 8)
    return padded[-padded.ctypes.data % 64 // 8 :]


@cache
def library(source: Path, **macros: int) -> ctypes.CDLL:
    """Load the C file, compiled with these macros for this processor, and check its arithmetic."""
    options = [*_accepted_flags(), *(f"-D{name}={value}" for name, value in macros.items())]
    texts = [path.read_bytes() for path in (source, *HEADERS, *sorted(source.parent.glob("*.h")))]
    folder = cached(source.stem, (texts, options), partial(_compile, source, options))
    try:
        with kept_floating_point_modes():
            loaded = ctypes.CDLL(str(folder / LIBRARY))
    except OSError as error:
        raise SolverError(f"cannot load compiled code: {error}. Remove {folder}, or set XDG_CACHE_HOME.") from error
    if not _rounds_as_written(loaded):
        raise SolverError(
            f"the C compiler '{shlex.join(_compiler())}' reorders floating-point sums (fast-math), which gives wrong "
            "results, and socbec cannot switch that off. Set CC to gcc or clang."
        )
    return loaded


def _rounds_as_written(loaded: ctypes.CDLL) -> bool:
    """Tell whether the probes of arithmetic.h keep the rounding errors that reassociation would cancel."""
    double, tiny = ctypes.c_double, 2.0**-80  # 1 + tiny is 1 in double precision
    loaded.probe_rounding.restype = loaded.probe_lost_digits.restype = double
    return loaded.probe_rounding(double(2.75)) == 3 and loaded.probe_lost_digits(double(1), double(tiny)) == -tiny


def _compiler() -> list[str]:
    return shlex.split(os.environ.get("CC", "")) or ["cc"]


def _accepted_flags() -> list[str]:
    """Return the flags that the compiler accepts. They are tried once, and then kept in the cache."""
    return (cached("flags", FLAG_GROUPS, _try_flags) / ACCEPTED).read_text().split()


def _try_flags(folder: Path) -> None:
    """Write the flags that the compiler accepts into a file in the folder."""
    source = folder / "trial.c"
    source.write_text("int trial(void) { return 0; }\n")
    _compile(source, [], folder)  # a compiler that does not work at all must not pass for one that accepts no flag
    accepted: list[str] = []
    for group in FLAG_GROUPS:
        if _run_compiler(source, [*accepted, *group], folder).returncode == 0:
            accepted += [flag for flag in group if flag not in accepted]
    (folder / ACCEPTED).write_text(" ".join(accepted))


def _compile(source: Path, options: list[str], folder: Path) -> None:
    done = _run_compiler(source, options, folder)
    if done.returncode:
        raise SolverError(f"the C compiler '{done.args[0]}' failed on {source.name}:\n{done.stderr.strip()}")


def _run_compiler(source: Path, options: list[str], folder: Path) -> subprocess.CompletedProcess[str]:
    """Compile a source into the folder's library, and return the finished process, even if it failed."""
    command = [*_compiler(), *options, "-shared", "-fPIC", str(source), "-o", str(folder / LIBRARY)]
    try:
        # Its own session keeps Ctrl-C from the compiler: the solver stops at its next step instead.
        done = subprocess.run(command, capture_output=True, text=True, start_new_session=True)
    except OSError as error:
        raise SolverError(f"cannot run the C compiler '{command[0]}'. Install gcc, or set CC.") from error
    if done.returncode < 0:  # this must not be remembered as a flag that it rejects
        raise SolverError(f"the C compiler '{command[0]}' was ended by signal {-done.returncode} on {source.name}.")
    return done


def compiled_form(form: Any, comm: MPI.Comm) -> Any:
    """Return `dolfinx.fem.form` of the form, compiled without fast-math. Every rank of `comm` calls it.

    FFCx waits for a compilation that it finds under way, so it gets a folder in which it never sees another job's.
    """
    import dolfinx
    import ffcx

    def compiled(flags: list[str], folder: Path) -> Any:
        options = {"cache_dir": folder, "cffi_extra_compile_args": flags}
        try:
            with kept_environment(), kept_floating_point_modes():  # setuptools sets PLAT, and links with CC's flags
                return dolfinx.fem.form(form, jit_options=options, jit_comm=MPI.COMM_SELF)
        except Exception as error:  # FFCx, CFFI and setuptools each have types of their own
            raise SolverError(f"compiling the forms failed: {error}") from error

    versions = (ffcx.__version__, dolfinx.__version__, sysconfig.get_config_vars("SOABI", "CFLAGS"))
    with collectively(comm):
        strict = [flag for flag in _accepted_flags() if flag in STRICT_FLAGS]
        flags = [*dolfinx.jit.get_options()["cffi_extra_compile_args"], *strict]
        inputs = (form.signature(), versions, ffcx.get_options(), flags)
        return compiled(flags, cached("form", inputs, partial(compiled, flags)))

"""Compilers with other defaults and other flags than GCC's give the same numbers, or are refused."""

import ctypes
import math
from pathlib import Path

from mpi4py import MPI

import pytest

from socbec_dolfinx.bases.compiled import compiler
from socbec_dolfinx.errors import SolverError

SOURCE = f"""#include "{Path(compiler.__file__).with_name("precision.h")}"
double sine_of(double x) {{ return turn((pack){{x, x, x, x}}).sine[0]; }}
double sum_of(double first, double other, int count) {{
  vec totals[SUMS] = {{{{first}}}}, lost[SUMS] = {{0}}, part[SUMS] = {{{{other}}}};
  while (count--) add_sums(totals, lost, part);
  return totals[0][0];
}}"""


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    """Give a function that loads SOURCE, with a shell script's text as the compiler and an empty cache."""

    def load(script):
        (tmp_path / "cc.sh").write_text(script)
        (tmp_path / "sample.c").write_text(SOURCE)
        monkeypatch.setenv("CC", f"sh {tmp_path / 'cc.sh'}")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
        return compiler.library(tmp_path / "sample.c", WIDTH=2)

    return load


def rejecting(flag):
    return f'case " $* " in *" {flag} "*) echo "unknown option {flag}" >&2; exit 1;; esac\n'


def keeps_subnormal_numbers():
    return (float("1e-300") * 1e-10).hex() != "0x0.0p+0"


@pytest.mark.parametrize(
    "script",
    [
        'cc -ffast-math "$@"',
        'cc -Ofast "$@"',
        'cc -funsafe-math-optimizations "$@"',
        rejecting("-march=native") + 'cc "$@"',
        rejecting("-ffp-contract=fast") + 'cc "$@"',
        rejecting("-mno-avx512f") + 'cc "$@"',
    ],
    ids=["fast-math", "Ofast", "unsafe", "no native", "no contraction", "no switch for AVX-512"],
)
def test_sines_and_compensated_sums_are_right_with_another_compiler(script, compiled):
    loaded, double = compiled(script), ctypes.c_double
    loaded.sine_of.restype = loaded.sum_of.restype = double
    for x in (0.3, 2.0, -40.0):
        assert loaded.sine_of(double(x)) == pytest.approx(math.sin(x), abs=1e-14)
    assert loaded.sum_of(double(1), double(2.0**-60), 1024) == 1 + 2.0**-50
    assert keeps_subnormal_numbers()


@pytest.mark.parametrize(
    "flags", ["-ffast-math", "-ffast-math -U__FAST_MATH__ -U__ASSOCIATIVE_MATH__ -U__FINITE_MATH_ONLY__"]
)
def test_fast_math_that_stays_on_is_refused_whether_it_is_announced_or_not(flags, compiled):
    with pytest.raises(SolverError, match=r"fast-math.*Set CC"):
        compiled(f'cc "$@" {flags}')
    assert keeps_subnormal_numbers()


@pytest.mark.skipif("-mno-avx512f" not in compiler.NATIVE_FLAGS, reason="only x86-64 has AVX-512")
def test_gcc_with_avx_512_that_stays_on_is_refused(compiled):
    with pytest.raises(SolverError, match="cannot switch off AVX-512"):
        compiled('gcc "$@" -mavx512f')


def test_a_form_that_is_linked_with_fast_math_leaves_subnormal_numbers_alone(tmp_path, monkeypatch):
    import dolfinx
    import ufl

    monkeypatch.setenv("CC", "cc -ffast-math")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    x = ufl.SpatialCoordinate(dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 2))
    assert dolfinx.fem.assemble_scalar(compiler.compiled_form(x[0] * ufl.dx, MPI.COMM_SELF)) == pytest.approx(0.5)
    assert keeps_subnormal_numbers()

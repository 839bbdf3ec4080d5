"""Several ranks give what one gives, and fail together."""

import json
import os

import pytest
from numpy.testing import assert_allclose

from support import DATA, EXAMPLES, REFERENCE, ROOT, assert_one_error, result_json, run, run_in_one_job, slow

pytestmark = pytest.mark.ranks


def numbers(ranks, folder):
    done = run(
        ROOT / "tests/process/parallel_cases.py",
        folder,
        ranks=ranks,
        script=True,
        env=os.environ | {"PYTHONPATH": f"{ROOT}:{ROOT}/tests"},
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return numbers(1, tmp_path_factory.mktemp("serial"))


@pytest.mark.parametrize("ranks", [2, *slow(3)])
def test_any_number_of_ranks_gives_the_same_answers(ranks, serial, tmp_path):
    found = numbers(ranks, tmp_path)
    assert_allclose(found.pop("sweep"), serial["sweep"], atol=1e-10, rtol=0)
    assert_allclose(found.pop("spectrum"), serial["spectrum"], atol=1e-6, rtol=0)
    assert_allclose(found.pop("preconditioned"), serial["preconditioned"], rtol=1e-5)
    assert_allclose(evolved := found.pop("evolved"), serial["evolved"][: len(evolved)], atol=1e-6, rtol=0)
    assert_allclose(found.pop("noisy"), serial["noisy"], atol=1e-6, rtol=0)
    for name, case in found.items():
        assert case["energy"] == pytest.approx(serial[name]["energy"], abs=1e-10), name
        assert (case["verdict"], case["unknowns"]) == (serial[name]["verdict"], serial[name]["unknowns"]), name
        for key in ("hessian_eigenvalues", "peak", "size"):
            assert case[key] == pytest.approx(serial[name][key], abs=1e-5), (name, key)


def test_the_command_speaks_once(tmp_path):
    done = run("solve", EXAMPLES / "box10.toml", "-o", tmp_path, ranks=2)
    assert done.returncode == 0 and done.stdout.count("verdict") == 1 and (tmp_path / "momentum.png").exists()
    assert result_json(tmp_path)["energy"] == pytest.approx(REFERENCE["box10"]["energy"], abs=1e-6)
    assert run("example", "line", ranks=2).stdout.count("[model]") == 1


def test_bad_input_gives_one_message_even_if_one_rank_alone_meets_it(tmp_path):
    def solve(*overrides):
        settings = [word for override in overrides for word in ("--set", override)]
        return ["solve", EXAMPLES / "line.toml", *settings, "-o", tmp_path / "out", "--quiet"]

    (tmp_path / "cut.msh").write_bytes((DATA / "meshes/sector_41_binary.msh").read_bytes()[:-200])
    commands = {
        "unknown key": solve("model.omega=1"),
        "truncated": solve(f"domain.mesh={tmp_path / 'cut.msh'}"),
        # Only the last rank's finest cells come so close to the wall.
        "finite": solve("model.potential=sqrt(9.999 - x)", "discretization.cells=4000"),
    }
    for phrase, done in zip(commands, run_in_one_job(*commands.values(), ranks=2), strict=True):
        assert_one_error(done, phrase)
    # Only the first rank has a minimum to verify.
    done = run(*solve(), "--", "-eps_type", "no", ranks=2)
    assert_one_error(done, "error: PETSc cannot use an option")
    assert len(done.stderr.splitlines()) == 1, done.stderr


def test_a_sweep_goes_on_when_the_search_fails_on_one_rank_of_a_group():
    code = f"""
from mpi4py import MPI
import socbec_dolfinx as socbec
from socbec_dolfinx.ground_state.search import multistart
def fail(*_, **__): raise socbec.SolverError("no step")
if MPI.COMM_WORLD.rank == 1: multistart.run_conjugate_gradients = fail
table = socbec.sweep({str(EXAMPLES / "line.toml")!r}, {{"model.rabi": [1, 2]}}, group_size=2)
assert [(row["status"], row["message"]) for row in table.rows] == [("failed", "no step")] * 2"""
    done = run("-c", code, ranks=2, script=True, timeout=60)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("rank", [0, 1])
def test_a_failure_on_one_rank_ends_the_job_with_one_message(rank):
    code = f"""
from mpi4py import MPI
import socbec_dolfinx as socbec
from socbec_dolfinx.bases.operator import Operator
def fail(*_): raise KeyError("no room")
if MPI.COMM_WORLD.rank == {rank}: Operator.energy_terms = fail
socbec.solve({str(EXAMPLES / "line.toml")!r})"""
    done = run("-c", code, ranks=2, script=True, timeout=60)
    assert (
        done.returncode != 0 and done.stderr.count("KeyError: 'no room'") == 1 and f"rank {rank} failed" in done.stderr
    )

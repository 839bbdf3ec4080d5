"""An interrupted spectrum keeps its work, and resumes."""

import shutil
import signal

import pytest
from numpy.testing import assert_allclose

import socbec_dolfinx as socbec
from socbec_dolfinx.excitations.spectrum_checkpoint import KIND, SPECTRUM_CHECKPOINT
from socbec_dolfinx.solvers.subspace import Subspace
from socbec_dolfinx.storage.hdf5 import read_stored
from support import DATA, assert_one_error, run, solved


@pytest.fixture
def steps(monkeypatch):
    """The steps of the eigen-solver so far. A signal comes at the one that its `stop` names."""

    class Steps:
        count, stop = 0, None

    def extend(self, vectors, extend=Subspace.extend):
        Steps.count += 1
        if Steps.count == Steps.stop:
            signal.raise_signal(signal.SIGTERM)
        extend(self, vectors)

    monkeypatch.setattr(Subspace, "extend", extend)
    return Steps


@pytest.mark.parametrize(("basis", "probes"), [("plane waves", []), ("elements", []), ("plane waves", ["x^2"])])
def test_a_spectrum_resumes_from_any_step_with_no_more_than_the_work_that_was_left(basis, probes, steps, tmp_path):
    result = solved("line", basis=basis)
    expected = socbec.spectrum(result, 4, probes=probes)
    total = steps.count
    for stop in (total // 3, total - 3):
        steps.count, steps.stop = 0, stop
        with pytest.raises(socbec.Interrupted):
            socbec.spectrum(result, 4, probes=probes, output=tmp_path)
        steps.count, steps.stop = 0, None
        found = socbec.spectrum(result, 4, probes=probes, output=tmp_path, resume=True, plot=False)
        assert steps.count <= total - stop + 8 and found.warnings == [] and found.converged
        assert_allclose(found.frequencies, expected.frequencies, atol=1e-6)
        assert socbec.load_spectrum(tmp_path).frequencies == found.frequencies
        assert not (tmp_path / SPECTRUM_CHECKPOINT).exists()


def test_the_command_resumes_only_the_modes_that_it_was_asked_for(steps, tmp_path):
    solved("line").save(tmp_path, plot=False)
    steps.stop = 5
    done = run("spectrum", tmp_path, "--modes", 3, "--quiet")
    assert done.returncode == 128 + signal.SIGTERM and "--resume" in done.stderr
    assert read_stored(tmp_path / SPECTRUM_CHECKPOINT, KIND).document["guesses"]
    assert_one_error(run("spectrum", tmp_path, "--modes", 2, "--resume", "--quiet"), "other modes")
    done = run("spectrum", tmp_path, "--modes", 3, "--resume", "--quiet", "--no-plot")
    assert done.returncode == 0 and done.stderr == ""
    assert "afresh" in run("spectrum", tmp_path, "--modes", 3, "--resume", "--quiet", "--no-plot").stderr


def test_a_spectrum_of_format_3_resumes_for_ever(steps, tmp_path):
    shutil.copytree(DATA / "format3/spectrum", tmp_path, dirs_exist_ok=True)
    found = socbec.spectrum(tmp_path, 2, output=tmp_path, resume=True, plot=False)
    resumed = steps.count
    assert found.warnings == [] and found.frequencies == pytest.approx([1, 1.8], abs=0.2)
    assert_allclose(found.frequencies, socbec.spectrum(tmp_path, 2).frequencies, atol=1e-6)
    assert resumed < steps.count - resumed

"""The built package, away from this folder."""

import shutil
import subprocess
import sys
import venv

import pytest

from support import REFERENCE, ROOT, result_json


def call(*line, **options):
    done = subprocess.run(list(map(str, line)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_wheel_built_from_the_source_distribution_works_in_a_clean_environment(tmp_path):
    ignored = shutil.ignore_patterns(".*", "*.h5", "*.vtu", "build", "*.egg-info", "__pycache__")
    source = shutil.copytree(ROOT, tmp_path / "source", symlinks=True, ignore=ignored)
    call(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", source)
    shutil.rmtree(source)
    venv.create(tmp_path / "env", with_pip=True)
    programs, elsewhere = tmp_path / "env/bin", tmp_path / "elsewhere"
    call(programs / "pip", "install", "--no-compile", f"{next(tmp_path.glob('dist/*.whl'))}[binary]")
    elsewhere.mkdir()
    stages = "[discretization]\ncells = 30\ndegree = 8\n"
    stages += '[[stage]]\nmethod = "CG"\nenergy_tolerance = 1e-10\n[[stage]]\nmethod = "J"'
    (elsewhere / "line.toml").write_text(call(programs / "socbec", "example", "line", cwd=elsewhere) + stages)
    call(programs / "socbec", "solve", "line.toml", cwd=elsewhere)  # the J stage needs the forms
    assert result_json(elsewhere / "results/line")["energy"] == pytest.approx(REFERENCE["line"]["energy"], abs=1e-8)
    probe = "import importlib.util as u; print(u.find_spec('forms'))"
    assert call(programs / "python", "-c", probe, cwd=elsewhere).strip() == "None"
    shutil.rmtree(tmp_path / "env")

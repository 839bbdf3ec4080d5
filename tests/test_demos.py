"""Each demo runs alone in an empty folder, with its constants set to a small problem, and draws its picture."""

import ast
import json
import re
import shutil

import pytest

from support import REFERENCE, ROOT, run

# For each demo, a picture that it draws and a phrase that it prints.
DEMOS = {
    "quick_start": ("density.png", "J-steps were taken"),
    "stripes_and_vortices": ("densities.png", "rotation: E = "),
    "paper_k0_10": ("gaps.png", "paper, 256×256 124 + 3"),
    "paper_k0_50": ("side.png", "288 + 425 + 9"),
    "rubidium": ("camera.png", "phase: plane wave; recoil energy: 1775 Hz"),
    "phase_diagram": ("sweep.png", "points: stripe"),
    "rashba": ("spin.png", ": minimum. The pictures"),
    "vortex_lattice": ("phase.png", "1 vortices"),
    "stripes_3d": ("density.png", "phase: stripe"),
    "ring": ("density.png", "minimum. The pictures"),
    "dipole_mode": ("dipole.png", "Ω = 4 Er"),
    "spin_one": ("spin.png", "minimum. The pictures"),
    "twisted_light": ("phase.png", "2 vortices"),
    "tricritical_point": ("phases.png", "stripe, zero momentum"),
    "bands": ("bands.png", "zero momentum: sound at 0.3985"),
    "spin_dipole": ("spin-dipole.png", "The spectrum predicts"),
    "time_of_flight": ("density.png", "\nconverged, with curves good to"),
    "soft_modes": ("sweep.png", "to zero momentum"),
    "dark_soliton": ("dark-soliton.png", "2 unstable directions"),
    "landau_zener": ("landau-zener.png", "Ω = 0.5 Er: 0.25"),
    "spin_domains": ("spin-domains.png", "\nconverged. The mean of 3 runs"),
}
# For each demo, the constants that make it small.
SMALL = {
    "quick_start": {"CELLS": 10},
    "stripes_and_vortices": {"GASES": {"rotation": {"components": 1, "rotation": 0.66, "beta": 30}}},
    "paper_k0_10": {"CELLS": (12, 3)},
    "paper_k0_50": {"CELLS": (96, 2)},
    "rubidium": {"ATOMS": 300, "TRAP_FREQUENCIES": ["200 Hz", "200 Hz", "4 kHz"]},
    "phase_diagram": {"COUPLINGS": [1, 11, 21], "DETUNINGS": [-2.4, 0, 2.4]},
    "rashba": {"RASHBA": 1, "ACCURACY": 1e-4},
    "vortex_lattice": {"ROTATION": 0.66, "BETA": 30},
    "stripes_3d": {"BOX": [(-3, 3), (-1, 1), (-1, 1)], "ACCURACY": 1e-2, "STARTS": 1},
    "ring": {"K0": 0.5, "RABI": 0.1, "ACCURACY": 1e-2},
    "dipole_mode": {"COUPLINGS": [1, 4, 7]},
    "spin_one": {"ACCURACY": 1e-3},
    "twisted_light": {"ACCURACY": 1e-3},
    "tricritical_point": {"COUPLINGS": [0.2, 2.2, 4.2], "DENSITIES": [1e14, 1.1e15, 2.1e15], "BISECTIONS": 2},
    "bands": {"WAVE_NUMBERS": 21},
    "spin_dipole": {"DURATION": 3},
    "time_of_flight": {"ATOMS": 500, "RAMAN_ANGLE": "30 deg", "SAMPLES": 5, "SNAPSHOTS": 2},
    "soft_modes": {"COUPLINGS": [4, 14, 24]},
    "dark_soliton": {"BETA": 10, "DURATION": 2},
    "landau_zener": {"COUPLINGS": [0.5]},
    "spin_domains": {"ATOMS": 2000, "DURATION": "8 ms", "RUNS": 3},
}


def demo(name, folder, ranks=1):
    """Copy a demo into the folder with its small constants, run it there, and return what it prints."""
    script = ast.parse((ROOT / f"demos/{name}.py").read_text())
    constants = {ast.unparse(line.targets[0]): line for line in script.body if isinstance(line, ast.Assign)}
    for constant, value in SMALL[name].items():
        constants[constant].value = ast.parse(repr(value), mode="eval").body
    folder.mkdir(exist_ok=True)
    (folder / f"{name}.py").write_text(ast.unparse(script))
    for mesh in ROOT.glob(f"demos/{name}.msh"):
        shutil.copy(mesh, folder)
    done = run(f"{name}.py", script=True, ranks=ranks, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout


def checked(name, folder):
    """Run a demo, assert that it succeeds and draws its picture, and return what it prints."""
    picture, phrase = DEMOS[name]
    printed = "\n" + demo(name, folder)
    assert phrase in printed and (folder / "results" / name / picture).stat().st_size > 10_000
    assert not re.search("not converged|not reached|not a minimum|saddle|unverified|collapse", printed)
    return printed


def test_every_demo_is_listed():
    assert {path.stem for path in ROOT.glob("demos/*.py")} == set(DEMOS) == set(SMALL)


@pytest.mark.parametrize("name", [name for name in DEMOS if name != "quick_start"])
def test_a_demo_runs(name, tmp_path):
    checked(name, tmp_path)


def test_the_quick_start_gets_one_energy_from_the_forms_and_from_the_kernels(tmp_path):
    printed = checked("quick_start", tmp_path)
    by_forms, by_kernels, continuum, reference, _ = map(float, re.findall(r"E = (\S+)", printed))
    assert by_forms == pytest.approx(by_kernels, abs=1e-10) and reference == REFERENCE["box10"]["energy"]
    assert continuum == pytest.approx(reference, abs=1e-9)
    by_users_form, by_result = map(float, re.search(r"= (\S+), and the result has (\S+)\.", printed).groups())
    assert by_users_form == pytest.approx(by_result, abs=1e-8)


def test_the_notebook_runs_shows_its_results_and_leaves_matplotlib_alone(tmp_path):
    cells = [c for c in json.loads((ROOT / "demos/notebook.ipynb").read_text())["cells"] if c["cell_type"] == "code"]
    lines = ["import matplotlib, sys; matplotlib.use('svg'); shown = []"]
    for *body, last in ("".join(cell["source"]).splitlines() for cell in cells):
        lines += [*body, f"shown.append({last})"]
    lines += [
        "assert '<table>' in shown[0]._repr_html_() and 'Hz' in shown[3]._repr_html_()",
        "assert all(shown[k]._repr_png_().startswith(b'\\x89PNG') for k in (1, 4, 5))",
        "assert matplotlib.get_backend() == 'svg' and 'matplotlib.pyplot' not in sys.modules",
    ]
    done = run("-c", "\n".join(lines), script=True, cwd=tmp_path)
    assert done.returncode == 0 and not any(cell["outputs"] for cell in cells), done.stderr


@pytest.mark.ranks
def test_a_demo_prints_the_same_energies_on_two_ranks(tmp_path):
    one, two = (re.findall(r"E = (\S+)", demo("vortex_lattice", tmp_path / str(ranks), ranks)) for ranks in (1, 2))
    assert one and list(map(float, two)) == pytest.approx(list(map(float, one)), abs=1e-9)

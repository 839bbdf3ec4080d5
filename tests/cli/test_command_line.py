"""The commands give the files, the messages and the exit statuses that the manual promises."""

import csv
import json
import os
import pty
import subprocess
import time

import meshio
import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

import socbec_dolfinx as socbec
from support import DATA, EXAMPLES, PAPER_START, REFERENCE, assert_one_error, command, contents, result_json, run, slow

LINE, BOX10 = EXAMPLES / "line.toml", EXAMPLES / "box10.toml"
KEYS = """format versions converged verdict energy energy_per_particle eigenvalue energy_terms initial_energy
energy_error residual masses hessian_eigenvalues unknowns stages seconds polarization""".split()  # noqa: SIM905
STAGES = f"""{BOX10.read_text()}
[discretization]
cells = 8
cell = "simplex"
[initial]
u1 = "0.5*{PAPER_START}"
u2 = "{PAPER_START}"
[[stage]]
method = "A"
energy_tolerance = 1e-6
[[stage]]
method = "J"
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    place = tmp_path_factory.mktemp("dossier à moi")
    (place / "my line.toml").write_bytes(run("example", "line").stdout.replace("\n", "\r\n").encode("utf-16"))
    done = run("solve", "my line.toml", cwd=place, process=True)
    assert done.returncode == 0 and "density.png" in done.stdout, done.stderr
    assert done.stdout.splitlines()[0].split() == ["verdict", "minimum"]
    assert "residual" in done.stderr and "\x1b" not in done.stderr
    return place / "results/my line"


def test_the_folder_holds_what_the_interface_promises(folder):
    result = result_json(folder)
    assert set(KEYS) <= set(result) and result["energy"] == pytest.approx(REFERENCE["line"]["energy"], abs=1e-6)
    seconds = result["seconds"]
    assert sum(seconds[part] for part in ("setup", "solve", "verify", "output")) == pytest.approx(seconds["total"])
    with (folder / "history.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert ",".join(rows[0]) == "stage,method,iteration,energy,eigenvalue,residual,step,shift,seconds"
    assert len(rows) == sum(stage["iterations"] for stage in result["stages"])
    assert float(rows[-1]["energy"]) == result["energy"] == socbec.load(folder).energy
    assert socbec.read_problem(folder / "problem.toml") == socbec.read_problem(LINE)
    for name in ("density", "convergence", "phase", "spin", "momentum"):
        assert imread(folder / f"{name}.png").std() > 0.02


@pytest.mark.parametrize(
    ("domain", "space"),
    [
        (socbec.Box([(-1, 1), (0, 1)]), {"cells": 3, "degree": 4}),
        (socbec.Box([(-1, 1), (0, 1), (0, 1)]), {"cells": 2, "degree": 3, "cell": "simplex"}),
        (socbec.Disk(1), {"cells": 3, "degree": 4}),
        *slow((socbec.Mesh.read(DATA / "meshes/ball.msh"), {"degree": 2})),
    ],
)
def test_each_geometry_is_stored_drawn_and_written_for_paraview(domain, space, tmp_path):
    result = socbec.solve(socbec.Problem(socbec.Model(k0=2, rabi=9, beta=3), domain, socbec.Discretization(**space)))
    result.save(tmp_path, plot=False)
    result.figure("density").savefig(tmp_path / "density.png")
    mesh, loaded = meshio.read(tmp_path / "fields.vtu"), socbec.load(tmp_path)
    points = mesh.points[::7, : domain.dimension]
    assert_allclose(mesh.point_data["density_2"][::7], abs(result.state(points)[1]) ** 2, atol=1e-5)
    assert np.array_equal(loaded.state(points), result.state(points)) and loaded.problem == result.problem
    assert imread(tmp_path / "density.png").std() > 0.1


@pytest.mark.parametrize(
    "name", ["line", "sector_order1", "sector_quadrilaterals", "cube_tetrahedra", "sector_hexahedra"]
)
@pytest.mark.parametrize("mirror", [1, -1])
def test_paraview_gets_cells_of_positive_volume(name, mirror, tmp_path):
    line = socbec.Mesh([[0], [1], [2]], [[0, 1], [2, 1]], "interval")
    mesh = line if name == "line" else socbec.Mesh.read(DATA / f"meshes/{name}.msh")
    mesh = socbec.Mesh(mesh.points * [mirror, 1, 1][: mesh.dimension], mesh.cells, mesh.cell_type, mesh.degree)
    problem = socbec.Problem(
        socbec.Model(rabi=9), mesh, socbec.Discretization(degree=3), solver=socbec.Solver(starts=1)
    )
    socbec.solve(problem, verify=False, output=tmp_path, plot=False)
    written = meshio.read(tmp_path / "fields.vtu")
    ((kind, cells),) = written.cells_dict.items()
    # In VTK's order, the edges from the first vertex to these are right-handed.
    ends = {"line": [1], "triangle": [1, 2], "quad": [1, 3], "tetra": [1, 2, 3], "hexahedron": [1, 3, 4]}[kind]
    corners = written.points[cells, : mesh.dimension]
    volumes = np.linalg.det(corners[:, ends] - corners[:, :1]) / {"triangle": 2, "tetra": 6}.get(kind, 1)
    assert volumes.min() > 0
    if name == "cube_tetrahedra":
        assert volumes @ written.point_data["density"][cells].mean(1) == pytest.approx(1, abs=0.01)


def test_plot_draws_again_and_export_samples_the_state(folder, tmp_path):
    before = (folder / "density.png").read_bytes()
    (folder / "density.png").unlink()
    assert run("plot", folder).returncode == 0 and (folder / "density.png").read_bytes() == before
    assert run("export", folder, "--grid", 2001, "-o", tmp_path / "u.npz").returncode == 0
    with np.load(tmp_path / "u.npz") as grid:
        assert grid["u"].shape == (2, 2001) and grid["x"][[0, -1]].tolist() == [-10, 10]
        assert_allclose(np.trapezoid(abs(grid["u"]) ** 2, grid["x"]), REFERENCE["line"]["masses"], atol=1e-5)
    assert_one_error(run("export", folder, "--grid", 5, 5, "-o", tmp_path / "v.npz"), "1D")


def test_spectrum_adds_its_files_and_changes_none(folder, tmp_path):
    socbec.load(folder).save(tmp_path, plot=False)
    before = contents(tmp_path)
    done = run("spectrum", tmp_path, "--modes", 2)
    assert done.returncode == 0 and "0.103854" in done.stdout
    after = contents(tmp_path)
    assert_allclose(json.loads(after["spectrum.json"])["frequencies"], REFERENCE["line"]["frequencies"][:2], atol=2e-5)
    assert {"modes.png", "spectrum.png"} <= set(after) and all(after[n] == before[n] for n in before if n[0] != ".")
    assert_one_error(run("spectrum", tmp_path / "nothing"), "nothing")
    assert_one_error(run("spectrum", tmp_path / "state.h5"), "Give a result folder")
    socbec.spectrum(tmp_path, 1).save(tmp_path, plot=False)
    assert not list(tmp_path.glob("*.png")), "the pictures of two modes stand beside the numbers of one"
    assert "modes.png" in run("plot", tmp_path).stdout and imread(tmp_path / "modes.png").std() > 0.02


def test_sweep_writes_its_table_and_says_what_failed(tmp_path):
    done = run("sweep", LINE, "--vary", "model.rabi=1:2:3", "--vary", "model.potential=0.5*x^2,log(x)", "-o", tmp_path)
    with (tmp_path / "sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert done.returncode == 3 and "3 of 6 points" in done.stderr
    assert (rows[2]["model.rabi"], rows[2]["verdict"], rows[3]["status"]) == ("1.5", "minimum", "failed")
    assert float(rows[2]["energy"]) == pytest.approx(REFERENCE["line"]["energy"], abs=1e-6)
    assert_one_error(run("sweep", LINE, "--vary", "model.rabi=1:2", "-o", tmp_path), "START:STOP:COUNT")


@pytest.mark.parametrize(
    ("override", "phrase"),
    [
        ("model.omega=3", "'rabi'"),
        ("model.k0=[1]", "number"),
        ("model.potential=2x", "2*x"),
        ("model.potential=1/x", "finite"),
        ("model.potential=9**9**9", "finite"),
        ("model.potential=i*x", "real"),
        ("model.beta=[[1,2],[3,4]]", "symmetric"),
        ("domain.box=[[1,1]]", "empty"),
        ("initial.u1=0*x", "zero"),
        ("discretization.cells=10000000000", "GB"),
        ("model.k0=1e9", "too short"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_the_result(folder, override, phrase):
    before = contents(folder)
    assert_one_error(run("solve", LINE, "--set", override, "-o", folder, "--overwrite"), "line.toml", phrase)
    assert contents(folder) == before


def test_a_run_that_does_not_converge_writes_its_best_state(tmp_path):
    done = run("solve", LINE, "--set", "solver.max_iterations=2", "-o", tmp_path, "--no-plot", "--quiet", process=True)
    assert_one_error(done, "not converged", status=3)
    result = result_json(tmp_path)
    assert (done.stdout, result["converged"], result["verdict"]) == ("", False, "unverified")
    assert REFERENCE["line"]["energy"] < result["energy"] < result["initial_energy"]


def test_a_saddle_of_explicit_stages_exits_3(tmp_path):
    text = "[model]\ndetuning = 20\n[domain]\nbox = [[-1, 1]]\n[discretization]\ncells = 20\n"
    (tmp_path / "p.toml").write_text(text + '[initial]\nu2 = "sin(pi*x)"\n[[stage]]\nmethod = "CG"')
    assert_one_error(run("solve", "p.toml", "--no-plot", "--quiet", cwd=tmp_path), "saddle", status=3)
    assert run("solve", "p.toml", "--no-plot", "--no-verify", cwd=tmp_path).returncode == 0
    assert result_json(tmp_path / "results/p")["hessian_eigenvalues"] is None


def test_petsc_options_reach_the_solvers_and_their_failures_show(tmp_path):
    (tmp_path / "p.toml").write_text(STAGES)

    def solve(*options):
        return run("solve", "p.toml", "--no-plot", "--quiet", "--", *options, cwd=tmp_path)

    done = solve("-ksp_view", "-pc_factor_mat_solver_type", "superlu_dist", "-pc_view", "-not_an_option")
    assert done.returncode == 0 and "type: cg" in done.stdout and "type: preonly" in done.stdout
    assert "-not_an_option" in done.stderr and "-pc_factor_mat_solver_type" not in done.stderr
    assert_one_error(solve("-ksp_type", "nonsense"), "nonsense")
    assert_one_error(solve("-pc_factor_mat_solver_type", "nonsense"), "nonsense")
    assert_one_error(solve("-ksp_max_it", "1"), "DIVERGED", status=3)


def test_a_log_has_a_line_for_each_event(tmp_path):
    lines = run("solve", LINE, "-o", tmp_path, "--no-plot").stderr.splitlines()
    events = ["start 1 of 7: random", "start 7 of 7", "refining", "verifying;", "writing"]
    places = [next(k for k, line in enumerate(lines) if event in line) for event in events]
    assert places == sorted(places) and "best E = 1.669182" in lines[-1] and len(lines) < 30
    assert "finding 2 mode(s)" in run("spectrum", tmp_path, "--modes", 2, "--no-plot").stderr


def test_a_log_is_never_silent_for_long(monkeypatch, capsys):
    monkeypatch.setattr("socbec_dolfinx.solvers.progress.LONGEST_SILENCE", 0.01)
    seen = []

    def stall(step):  # until two lines have come that no step or event has caused
        deadline = time.monotonic() + 60
        while "".join(seen).count("CG step 1,") < 2 and time.monotonic() < deadline:
            time.sleep(0.01)
            seen.append(capsys.readouterr().err)

    socbec.solve(LINE, progress=True, callback=stall)
    assert "".join(seen).count("start 1 of 7: random; CG step 1, residual") >= 2


def test_progress_is_live_on_a_terminal(tmp_path):
    ours, theirs = pty.openpty()
    line = command("solve", LINE, "-o", tmp_path, "--no-plot")
    with subprocess.Popen(
        line, stderr=theirs, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(theirs)
        shown = b""
        with pytest.raises(OSError):  # how a terminal says that its other side has closed
            while True:
                shown += os.read(ours, 4096)
    assert process.returncode == 0 and b"\x1b[2K" in shown and "━".encode() in shown and b"best E" in shown


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["solve", "--help"], ["example"]])
def test_help_and_version_load_no_heavy_library(arguments):
    done = run("-X", "importtime", "-m", "socbec_dolfinx", *arguments, script=True)
    assert done.returncode == 0 and done.stdout
    assert not any(name in done.stderr for name in ("numpy", "mpi4py", "pydantic"))


def test_without_dolfinx_it_says_what_to_install():
    code = "import sys; sys.modules['dolfinx'] = None; from socbec_dolfinx.cli.main import main; sys.exit(main())"
    assert_one_error(run("-c", code, "solve", LINE, script=True), "dolfinx", "[binary]", status=1)


def test_from_python_nothing_is_printed_and_the_callback_sees_the_steps(capfd):
    steps = []
    result = socbec.solve(LINE, callback=steps.append)
    assert capfd.readouterr() == ("", "") and steps[-1].energy == result.energy and len(steps) > len(result.history)

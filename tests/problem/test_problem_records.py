"""Problems built in Python."""

import pickle
import subprocess
import sys
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

from socbec_dolfinx import Box, Discretization, Disk, Initial, InputError, Mesh, Model, Problem, Solver, Stage
from socbec_dolfinx.problem.files.tabulating import with_values

LINE, SQUARE, CUBE = (Box([(-1, 1)] * dimension) for dimension in (1, 2, 3))
TRIANGLE = Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]], "triangle")


def test_the_model_is_normalised():
    model = Model(k0=np.int64(2), rabi="2*pi", beta=3, potential="x^2", spin_orbit={"X": np.arange(3)})
    assert (model.k0, model.rabi) == (2, 2 * np.pi) and type(model.k0) is type(model.rabi) is float
    assert model.beta == ((3, 3), (3, 3))
    assert model.potential[0] is model.potential[1] and model.potential[0].text == "x^2"
    assert model.spin_orbit == {"x": (0, 1, 2)}
    assert Model(spin_orbit=None).spin_orbit == {}


def test_arrays_stand_for_lists():
    assert Model(beta=np.array([[2, 1], [1, 3]])).beta == ((2, 1), (1, 3))
    assert Box(np.array([[0, 1], [2, 4]])).bounds == ((0, 1), (2, 4))
    assert Discretization(cells=np.array([4, 2])).cells == (4, 2)


@pytest.mark.parametrize("record", [Model, Discretization, Solver])
def test_a_number_whose_meaning_is_not_plain_needs_its_keyword(record):
    with pytest.raises(TypeError, match="positional"):
        record(64)


def test_records_are_frozen_and_replace_checks_again():
    problem = Problem(Model(rashba=1, potential="r^2"), SQUARE, name="first")
    with pytest.raises(FrozenInstanceError):
        problem.model.k0 = 1
    assert replace(problem, name="second") == problem == pickle.loads(pickle.dumps(problem))
    assert replace(problem.model, k0=3) == Model(k0=3, rashba=1, potential="r^2")
    with pytest.raises(InputError, match=r"model\.rashba"):
        replace(problem, domain=LINE)


@pytest.mark.parametrize(("domain", "cells"), [(LINE, (8,)), (CUBE, (8, 8, 8)), (Disk(1), (8,))])
def test_one_number_of_cells_serves_every_axis(domain, cells):
    assert Problem(Model(), domain, Discretization(cells=8)).discretization.cells == cells


@pytest.mark.parametrize(
    ("domain", "asked", "accuracy"),
    [
        (SQUARE, {}, 1e-6),
        (SQUARE, {"degree": 4}, 1e-6),
        (SQUARE, {"accuracy": 1e-9}, 1e-9),
        (SQUARE, {"cells": 4}, None),
        (TRIANGLE, {}, 1e-6),
        (TRIANGLE, {"degree": 4}, None),
        (TRIANGLE, {"degree": 4, "accuracy": 1e-3}, 1e-3),
    ],
)
def test_only_a_fixed_space_has_no_accuracy(domain, asked, accuracy):
    assert Problem(Model(), domain, Discretization(**asked)).accuracy == accuracy


BAD = {
    "model.beta: it must be symmetric": lambda: Model(beta=[[1, 2], [3, 1]]),
    "model.beta: it must be one number or": lambda: Model(beta=[1, 2, 3]),
    "it is 3 × 3, and the gas has 2 component(s)": lambda: Model(beta=np.eye(3)),
    "model.beta: an interaction that varies in space": lambda: Model(beta="100*exp(-x^2)"),
    "model.components: it must be a whole number from 1 to 5": lambda: Model(components=6),
    "model.rabi: it needs 2 to 5 components, and this gas has 1": lambda: Model(components=1, rabi="x"),
    "model.polarization: it needs 2 to 5": lambda: Model(components=1, polarization=0),
    "model.spin_exchange: it needs 3 to 5": lambda: Model(spin_exchange=1),
    "model.singlet: it needs 5 components": lambda: Model(components=3, singlet=1),
    "lies from −1 to 1": lambda: Model(polarization=1.5),
    "initial.u3: the gas has 2": lambda: Problem(Model(), LINE, initial=Initial(u3=1)),
    "Unequal masses are not supported": lambda: with_values(Problem(Model(), LINE), {"model.mass": 2}),
    "Set lee_huang_yang = true": lambda: with_values(Problem(Model(), LINE), {"model.lhy": 2}),
    "Give dipolar_length": lambda: with_values(Problem(Model(), LINE), {"model.gdd": 2}),
    "Did you mean 'beta'": lambda: with_values(Problem(Model(), LINE), {"model.g": 2}),
    "model.k0: it must be a number": lambda: Model(k0=True),
    "model.k0: it must be one number": lambda: Model(k0="x"),
    "model.rabi: it must be finite": lambda: Model(rabi=np.nan),
    "model.potential: it must be real": lambda: Model(potential=1j),
    "model.potential: it must be one number or formula": lambda: Model(potential=[1, 2, 3]),
    "model.spin_orbit: it must be a table": lambda: Model(spin_orbit=3),
    "model.spin_orbit: x must list the three": lambda: Model(spin_orbit={"x": [1, 0]}),
    "model.spin_orbit: it needs the coordinate y": lambda: Problem(Model(spin_orbit={"y": [1, 0, 0]}), LINE),
    "model.rotation: it needs the coordinate y": lambda: Problem(Model(rotation=1), LINE),
    "model.potential: it needs the coordinate z": lambda: Problem(Model(potential=[0, "z"]), SQUARE),
    "model: it must be a socbec Model": lambda: Problem({}, LINE),
    "domain: it must be a Box": lambda: Problem(Model(), [(0, 1)]),
    "domain.box: the side from 1 to 1 is empty": lambda: Box([(1, 1)]),
    "domain.box: it must list": lambda: Box([0, 1]),
    "domain.disk: it must be a radius above zero": lambda: Disk(-1),
    "either accuracy or cells": lambda: Discretization(accuracy=1e-3, cells=4),
    "discretization.cells: it must be a whole number": lambda: Discretization(cells=2.5),
    "discretization.cells: this domain takes 3": lambda: Problem(Model(), CUBE, Discretization(cells=[2, 2])),
    "a mesh brings its own cells": lambda: Problem(Model(), TRIANGLE, Discretization(cells=2)),
    "is 16, not 17": lambda: Problem(Model(), SQUARE, Discretization(degree=17)),
    "is 12, not 13": lambda: Problem(Model(), CUBE, Discretization(degree=13)),
    "is 10, not 11": lambda: Problem(Model(), CUBE, Discretization(degree=11, cell="simplex")),
    "initial: the start is zero": lambda: Initial("0", 0j),
    "initial.u1: it must be finite": lambda: Initial("1/0"),
    "initial.file: give either": lambda: Initial(1, file="earlier"),
    "solver.hessian_eigenvalues": lambda: Solver(hessian_eigenvalues=1),
    "solver.tolerance: it must be above zero": lambda: Solver(tolerance=0),
    "stage.method: it must be": lambda: Stage("Newton"),
    "stage.damping: it must be": lambda: Stage("A", damping=2),
    "stage.damping: it is for the method A": lambda: Stage("J", damping=1),
    "stage.linear_solver: it is for": lambda: Stage("CG", linear_solver="lu"),
    "either a shift or adaptive_steps": lambda: Stage("J", shift=1, adaptive_steps=2),
    "stages run on a fixed space": lambda: Problem(Model(), LINE, stages=[Stage("A")]),
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_argument_is_an_input_error_that_names_it(message):
    with pytest.raises(InputError) as error:
        BAD[message]()
    assert message in str(error.value)


def test_a_sweep_keeps_functions_and_meshes():
    problem = Problem(Model(potential=np.hypot), TRIANGLE, initial=Initial(1j), name="kept")
    changed = with_values(problem, {"model.rabi": np.float64(3)})
    assert changed == replace(problem, model=Model(rabi=3, potential=np.hypot)) and changed.name == "kept"


def test_reading_a_problem_loads_no_heavy_library():
    code = "import sys, socbec_dolfinx as s; s.read_problem; "
    code += "print({'dolfinx', 'meshio', 'pint', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

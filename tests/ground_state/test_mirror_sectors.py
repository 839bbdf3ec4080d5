"""An even state is computed on half of each mirror axis, and its Hessian and its modes sector by sector."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from numpy.testing import assert_allclose

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Discretization, Initial, Model, Problem, Solver
from socbec_dolfinx.bases.plane_waves.basis import PlaneWaveBasis
from socbec_dolfinx.bases.scales import estimate_scales
from socbec_dolfinx.solvers.sectors import sectors
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.terms.registry import functional_of
from support import dense_wave_hessian, wave_operator

BOX = ((-4.5, 4.5), (-4.0, 4.0), (1.0, 8.0))
TRAP = "x^2/2 + 0.6*y^2 + 0.8*(z - 4.5)^2"


def mirror_axes(model, points=(8, 8, 8)):
    return PlaneWaveBasis(BOX, points, model.components).mirror_axes(functional_of(model))


def test_an_axis_is_a_mirror_only_if_every_term_is_even_about_the_centre_of_the_box():
    assert mirror_axes(Model(potential=TRAP)) == (0, 1, 2)
    assert mirror_axes(Model(potential=TRAP), (8, 9, 8)) == (0, 2)
    assert mirror_axes(Model(potential=TRAP, k0=1)) == (1, 2)
    assert mirror_axes(Model(potential=TRAP, rotation=0.1)) == (2,)
    assert mirror_axes(Model(potential=TRAP, rabi="exp(1j*x)", detuning="1e-9*y")) == (2,)
    assert mirror_axes(Model(potential=TRAP, energy_density="(2 + y)*n^3")) == (0, 2)


@pytest.mark.parametrize("points", [(5, 6, 4), (4, 10, 14)])
def test_the_sectors_apply_the_whole_hessian_and_preconditioner_to_their_functions(points):
    model = Model(k0=1, rabi=2, beta=[[900, 700], [700, 800]], potential=TRAP, energy_density="n^2.5")
    basis = PlaneWaveBasis(BOX, points, 2).folded((1, 2))
    folded = basis.operator(functional_of(model), estimate_scales(model, Box(BOX)), MPI.COMM_SELF)
    rng = np.random.default_rng(0)
    even = Point.through(folded, rng.normal(size=folded.space.size))
    whole = Point.of_function(wave_operator(model, BOX, points), even.function)
    assert whole.energy == pytest.approx(even.energy, rel=1e-13)
    assert sum(sector.tangent_dimension for sector in sectors(even)) == whole.tangent_dimension
    for sector in sectors(even):
        space, v = sector.operator.space, rng.normal(size=sector.operator.space.size)
        w = whole.operator.space.transfer(space.function(v))
        pairs = [
            (sector.operator.hessian(sector.u, v), whole.operator.hessian(whole.u, w), 1e-12),
            (sector.approximate_inverse(v), whole.approximate_inverse(w), 1e-5),
        ]
        for found, expected, digits in pairs:
            found = whole.operator.space.transfer(space.function(found))
            assert_allclose(found, expected, atol=digits * abs(expected).max())


@pytest.mark.parametrize("polarization", [None, 1])
def test_the_lowest_gaps_of_all_sectors_are_those_of_a_dense_matrix(polarization):
    # The first three are the dipole modes, each in a sector of its own.
    model = Model(components=1 if polarization is None else 2, beta=40, potential=TRAP, polarization=polarization)
    problem = Problem(model, Box(BOX), Discretization(points=(8, 8, 6)), solver=Solver(hessian_eigenvalues=6))
    result = socbec.solve(problem)
    scalar = socbec.solve(replace(problem, model=replace(model, components=1, beta=40, polarization=None)))
    expected = dense_wave_hessian(scalar)[1:6]
    assert result.verdict == "minimum"
    assert_allclose(np.subtract(result.hessian_eigenvalues[1:], result.eigenvalue), expected, atol=1e-5)


def test_a_symmetric_saddle_is_left_for_the_minimum_that_breaks_its_symmetry():
    # An attractive gas gathers in one of two wells. The given start is even, and so is every step from it.
    model = Model(components=1, beta=-4, potential="x^2/2 + 0.5*(abs(y)^2 - 4)^2/8 + z^2/2")
    problem = Problem(model, Box([(-5, 5), (-5.5, 5.5), (-5, 5)]), Discretization(accuracy=1e-4))
    even = replace(problem, initial=Initial("exp(-r^2/2)"))
    saddle, left = socbec.solve(even, verify=False), socbec.solve(even)
    lopsided = socbec.solve(replace(problem, initial=Initial("exp(-(x^2 + (y - 2)^2 + z^2)/2)")))
    assert abs(saddle.centres[0][1]) < 1e-10 and saddle.energy > left.energy + 1e-3
    assert left.verdict == "minimum" and left.energy == pytest.approx(lopsided.energy, abs=1e-4)
    assert abs(left.centres[0][1]) == pytest.approx(lopsided.centres[0][1], abs=1e-2) and lopsided.centres[0][1] > 1


def test_the_search_finds_two_phases_side_by_side_in_a_symmetric_trap():
    model = Model(beta=[[60, 120], [120, 60]], polarization=0, potential="x^2 + y^2/4 + z^2")
    result = socbec.solve(Problem(model, Box([(-4, 4), (-7, 7), (-4, 4)]), Discretization(accuracy=1e-3)))
    (_, first, _), (_, second, _) = result.centres
    assert "minimum" in result.verdict and first == pytest.approx(-second, abs=1e-2) and abs(first) > 1


@pytest.fixture(scope="module")
def trapped():
    model = Model(components=1, beta=30, potential="x^2/2 + 1.1^2*y^2/2 + 1.3^2*z^2/2")
    return socbec.solve(Problem(model, Box([(-5.5, 5.5)] * 3), Discretization(accuracy=1e-4)))


def test_kohns_modes_come_from_three_odd_sectors(trapped):
    found = socbec.spectrum(trapped, 3)
    assert (abs(np.subtract(found.frequencies, [1, 1.1, 1.3])) < np.maximum(found.errors, 1e-6)).all()
    assert [mode["name"] for mode in found.modes] == ["dipole x", "dipole y", "dipole z"]
    assert_allclose([found.sum_rule_shares[probe] for probe in ("x", "y", "z", "x*y")], [1, 1, 1, 0], atol=1e-3)


def test_a_probe_of_mixed_parity_finds_the_modes_of_both_sectors(trapped):
    found = socbec.spectrum(trapped, probes=["x + z", "y"])
    assert_allclose(found.frequencies, [1, 1.1, 1.3], atol=1e-4)
    assert found.sum_rule_shares["x + z"] == pytest.approx(1, abs=1e-3)

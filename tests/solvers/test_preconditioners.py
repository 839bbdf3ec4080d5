"""The preconditioners on plane waves know long waves, lattices and rotation, and hide no mode from the solvers."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Discretization, Model, Problem, Solver
from socbec_dolfinx.bases.space import reals
from socbec_dolfinx.solvers.davidson import Complement
from socbec_dolfinx.solvers.methods import conjugate_gradients
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.solvers.symplectic import lowest_modes, overlooked_mode
from socbec_dolfinx.solvers.verification import FINAL, hessian_spectrum
from support import dense_wave_hessian, wave_operator

CIGAR = Model(components=1, beta=400, potential="x^2/2 + 200*y^2")


def stationary_point(model, bounds, points):
    problem = Problem(model, Box(bounds), Discretization(points=points), solver=Solver(starts=1))
    state = socbec.solve(problem, verify=False).details.function
    iterates = conjugate_gradients(Point.of_function(wave_operator(model, bounds, points), state), with_soft_modes=True)
    return next(iterate.point for iterate in iterates if iterate.point.residual_norm < 1e-7)


def columns(linear, size):
    return np.transpose([linear(unit) for unit in np.eye(size)])


def condition(point, inverse):
    """Of the preconditioned Hessian, on the tangent space."""
    size = point.operator.space.size
    tangent = scipy.linalg.null_space(np.array([point.u, *point.symmetries]))
    hessian = tangent.T @ columns(lambda v: point.operator.hessian(point.u, v, point.shifts), size) @ tangent
    preconditioner = tangent.T @ columns(inverse, size) @ tangent
    assert_allclose(preconditioner, preconditioner.T, atol=1e-4 * abs(preconditioner).max())
    root = np.linalg.cholesky(hessian)
    eigenvalues = np.linalg.eigvalsh(root.T @ preconditioner @ root)
    return eigenvalues[-1] / eigenvalues[0]


@pytest.fixture(scope="module")
def cigar():
    return stationary_point(CIGAR, ((-21, 21), (-1.4, 1.4)), (48, 10))


def test_the_long_waves_take_the_length_out_of_a_cigars_condition_number(cigar):
    without = condition(cigar, lambda load: cigar.soft_part(load, cigar.operator.precondition(load)))
    assert condition(cigar, cigar.approximate_inverse) < min(20, without / 10)


def test_the_envelopes_take_a_lattice_out_of_the_condition_number():
    model = Model(components=1, beta=150, potential="x^2/2 + 60*sin(4*x)^2")
    point = stationary_point(model, ((-9, 9),), (240,))
    plain = point.operator.precondition
    assert condition(point, lambda load: point.soft_part(load, plain(load))) < condition(point, plain) / 8


@pytest.mark.parametrize("rotation", [3, -3])
def test_the_rotating_preconditioner_inverts_the_kinetic_energy_of_the_rotating_frame(rotation):
    # The trap cancels the centrifugal force, so H is ½(p − A)², whose lowest level is |Ω|.
    model = Model(components=1, rotation=rotation, potential=f"{rotation**2}*r^2/2")
    operator = wave_operator(model, ((-4, 4), (-4, 4)), (60, 64))
    x, y = operator.space.coordinates.T
    shift = 2.0
    inverse = operator.shifted_inverse(shift)
    for centre, level in [(0, 0), (2, 0), (-2j, 1), (1 + 1j, 4)]:
        # This is a state of that Landau level, moved to the centre by a magnetic translation.
        z = x + 1j * y - centre
        phase = np.exp(1j * rotation * (np.conj(centre) * z).imag)
        v = reals((z.conj() if rotation > 0 else z) ** level * np.exp(-abs(rotation) * abs(z) ** 2 / 2) * phase)
        energy = 2 * abs(rotation) * level
        assert v @ operator.a(0 * v, v) / (v @ v) == pytest.approx(energy + abs(rotation), rel=1e-2)
        assert 0.5 < (energy + shift) * (v @ inverse(v)) / (v @ v) < 1.5


def test_a_mode_that_the_guesses_lack_is_still_found(cigar):
    lowest = hessian_spectrum(cigar, 4, [])
    # These are exact modes, so the eigen-solver has nothing left to do.
    found = hessian_spectrum(cigar, 2, [v.copy() for v in lowest.vectors[1:]], eigen_tolerance=FINAL)
    assert_allclose(found.gaps, lowest.gaps[:2], rtol=1e-3)


def test_a_bogoliubov_mode_that_is_left_out_is_noticed(cigar):
    within = Complement(cigar)
    modes = lowest_modes(within, cigar.symmetries, [], within.noise(8), 3, 1e-4, lambda *_: None)
    assert modes[0].frequency.real == pytest.approx(1, abs=2e-2)  # Kohn's mode, on a coarse grid
    between = (modes[1].frequency.real + modes[2].frequency.real) / 2
    assert not overlooked_mode(within, modes[:2], between)
    assert overlooked_mode(within, modes[1:2], between) and overlooked_mode(within, modes[:1], between)


def test_the_gaps_of_a_few_vortices_are_those_of_a_dense_matrix():
    model = Model(components=1, beta=90, rotation=0.62, potential="r^2/2")
    result = socbec.solve(Problem(model, Box([(-6, 6)] * 2), Discretization(points=24), solver=Solver(starts=2)))
    found = np.subtract(result.hessian_eigenvalues, result.eigenvalue)
    assert_allclose(found, dense_wave_hessian(result)[:3], atol=2e-5)


def test_a_phase_that_winds_along_a_cigar_is_shed_in_a_few_steps(cigar):
    space = cigar.operator.space
    wound = Point(cigar.operator, space.turned(cigar.u, np.exp(0.8j * space.coordinates[:, 0])))
    iterates = conjugate_gradients(wound)
    energies = [next(iterates).point.energy for _ in range(20)]
    # A wave number k costs k²/4. Added steps would need about a hundred to turn the ends by two whole turns each.
    assert wound.energy - cigar.energy == pytest.approx(0.8**2 / 4, rel=0.05)
    assert (np.diff(energies) <= 0).all() and energies[-1] - cigar.energy < 1e-3

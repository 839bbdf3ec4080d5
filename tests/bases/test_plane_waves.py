"""Plane waves as a space: their products against the UFL forms and against dense matrices."""

from dataclasses import replace
from functools import cache, reduce

from mpi4py import MPI

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import socbec_dolfinx as socbec
from socbec_dolfinx.bases.elements.assembled import Assembled
from socbec_dolfinx.bases.plane_waves.basis import PlaneWaveBasis
from socbec_dolfinx.bases.plane_waves.function import PlaneWaveFunction
from socbec_dolfinx.bases.plane_waves.grid import PlaneWaveGrid
from socbec_dolfinx.bases.plane_waves.kernel import PlaneWaveKernel
from socbec_dolfinx.bases.plane_waves.preconditioner import PlaneWavePreconditioner
from socbec_dolfinx.bases.plane_waves.space import PlaneWaveSpace
from socbec_dolfinx.solvers.line_search import Line
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.terms.kinds.contact import Interactions
from socbec_dolfinx.terms.kinds.one_body import LinearTerm
from socbec_dolfinx.terms.spin import spin_operators
from support import full_model, operator_of, random_state, switched_off, wave_operator

BOUNDS = ((-3.4, 3.7), (-3.6, 3.3), (-3.5, 3.5))


def smooth(seed):
    """A state that is below 1e-10 at the walls, with no symmetry."""
    rng = np.random.default_rng(seed)
    slopes, mixture = rng.uniform(-0.4, 0.4, (3, 4)).view(complex), rng.normal(size=4).view(complex)
    return lambda x: mixture * np.exp(x @ slopes[: x.shape[1]] - 2.2 * (x**2).sum(1, keepdims=True))


@cache
def both(dimension):
    """The same model on plane waves and on elements, each fine enough for eleven digits."""
    model = replace(full_model(dimension), detuning="x*r^2")
    space = socbec.Discretization(cells={1: 24, 2: 10}[dimension], degree={1: 10, 2: 10}[dimension])
    elements = operator_of(socbec.Problem(model, socbec.Box(BOUNDS[:dimension]), space))
    return wave_operator(model, BOUNDS[:dimension], (56, 54)[:dimension]), elements


@pytest.mark.parametrize("dimension", [1, 2])
def test_each_term_alone_equals_its_ufl_form(dimension):
    waves, elements = both(dimension)
    u, v, w = ([operator.space.interpolate(smooth(seed)) for operator in (waves, elements)] for seed in range(3))
    u = [
        one / np.sqrt(operator.dot(one, operator.mass(one))) for one, operator in zip(u, (waves, elements), strict=True)
    ]
    kernel, none = PlaneWaveKernel(waves.space), Interactions.of_densities(np.zeros((2, 2)))
    off = list(map(switched_off, elements.terms))

    def form(terms, beta):
        """⟨E''(u)v, w⟩, as J(u)v less its dense part. The other terms stay, at zero, so the form compiles once."""
        assembled, tangent = Assembled(elements.space, terms, beta), v[1] - elements.mass(u[1]) @ v[1] * u[1]
        return w[1] @ assembled.j(u[1], tangent), assembled.energy(u[1])

    def product(terms, beta, kinetic=False):
        packed = kernel.pack([(term, kernel.sample(term)) for term in terms], beta, kinetic=kinetic)
        at = kernel.apply(packed, u[0], u[0], sums=True)
        load = kernel.apply(packed, u[0], v[0] - u[0] @ v[0] * u[0], hessian=True).load
        return w[0] @ load, u[0] @ at.load / 2 - at.sums[0] / 4

    kinetic = np.array(form(off, none))
    assert_allclose(product([], None, kinetic=True), kinetic, rtol=1e-9)
    assert_allclose(product([], waves.interactions), form(off, waves.interactions) - kinetic, rtol=1e-9)
    for name in {term.name for term in waves.terms}:
        expected = form([t if t.name == name else o for t, o in zip(elements.terms, off, strict=True)], none) - kinetic
        assert abs(expected).min() > 1e-5, "a comparison with zero shows nothing"
        assert_allclose(product([t for t in waves.terms if t.name == name], None), expected, 1e-9, 1e-11, err_msg=name)


def test_in_3d_each_term_has_the_energy_that_the_element_kernel_gives():
    # The element kernel is held to the forms on small spaces; these are too large to assemble.
    model = replace(full_model(3), detuning="x*r^2")
    elements = operator_of(socbec.Problem(model, socbec.Box(BOUNDS), socbec.Discretization(cells=7, degree=12)))
    waves = wave_operator(model, BOUNDS, (48, 50, 54))
    found, expected = (one.energy_terms(one.space.interpolate(smooth(0))) for one in (waves, elements))
    assert found == pytest.approx(expected, rel=1e-9) and min(map(abs, expected.values())) > 1e-5


def test_standing_waves_have_the_energy_of_the_ufl_forms_where_the_gas_leans_on_the_walls():
    model, bounds = replace(full_model(2), detuning="x*r^2"), ((-1, 1), (0, 1.5))
    elements = operator_of(socbec.Problem(model, socbec.Box(bounds), socbec.Discretization(cells=2, degree=8)))

    def leaning(x):
        return np.exp(1j * x) * np.prod((x - [-1, 0]) * (x - [1, 1.5]), 1, keepdims=True)

    u = Point.through(elements, elements.space.interpolate(leaning)).u
    exact, errors = Assembled(elements.space, elements.terms, elements.interactions).energy(u), []
    for count in (48, 96):
        basis = PlaneWaveBasis(bounds, (count, count + 1), 2).with_walls([0, 1], elements.scales.spin_orbit)
        waves = basis.operator(elements.functional, elements.scales, MPI.COMM_SELF)
        space = waves.space
        errors.append(abs(Point.through(waves, space.interpolate(leaning)).energy - exact))
    assert errors[1] < min(errors[0] / 6, 1e-5 * exact)


@pytest.mark.parametrize("coupling", [(0, 0, -3), (1, 2, 2)])
def test_standing_waves_are_interpolated_exactly_in_their_gauge(coupling):
    grid = PlaneWaveGrid(((0.0, 1.0), (1.0, 3.0)), (4, 9), (0,), ((1, coupling),))
    x, y = np.array([0.1, 0.7]), np.array([0.9, 1, 1.234, 2.5, 3, 3.5])

    def function(x, y):
        gauges = scipy.linalg.expm(-1j * y[:, None, None] * np.tensordot(coupling, spin_operators(2), 1))
        sines = np.sin(np.pi * np.outer(y - 1, [4.5, 1])) * ((y >= 1) & (y <= 3))[:, None]
        return np.exp(2j * np.pi * x)[:, None, None] * np.einsum("yst,yt->ys", gauges, sines)

    waves, points = (
        PlaneWaveFunction(grid, function(grid.axis(0), grid.axis(1))),
        np.array([(a, b) for a in x for b in y]),
    )
    assert_allclose(waves.on_lattice([x, y]), function(x, y), atol=1e-13)
    assert_allclose(waves(points), function(x, y).reshape(-1, 2), atol=1e-13)
    assert_allclose(waves.on_elements()(points), waves(points), atol=1e-4)


def hermitian(rng, size):
    matrix = rng.normal(size=(size, 2 * size)).view(complex)
    return matrix + matrix.conj().T


def dense_function(grid, axis, values):
    """The matrix that multiplies each wave along an axis by its value."""
    transform = np.fft.fft(np.eye(grid.shape[axis]))
    along = np.linalg.solve(transform, values[:, None] * transform)
    return reduce(np.kron, [along if k == axis else np.eye(n) for k, n in enumerate(grid.shape)])


@pytest.mark.parametrize(
    ("components", "shape"), [(1, (6, 5)), (2, (2, 11, 4)), (2, (210,)), (2, (13, 16)), (3, (9, 7)), (5, (3, 4, 2))]
)
def test_any_number_of_components_and_of_points_matches_dense_matrices(components, shape):
    rng, grid = np.random.default_rng(1), PlaneWaveGrid(BOUNDS[: len(shape)], shape)
    space, identity = PlaneWaveSpace(grid, MPI.COMM_SELF, components), np.eye(components)
    local, varying, beta = hermitian(rng, components), hermitian(rng, components), hermitian(rng, components).real
    couplings, x = np.array([hermitian(rng, components) for _ in shape]), space.coordinates
    terms = [LinearTerm("local", 1.0, local), LinearTerm("field", lambda x: np.sin(x[0]), varying)]
    terms += [LinearTerm("coupling", 1.0, spin, axis) for axis, spin in enumerate(couplings)]
    free = np.kron(np.eye(len(x)), local)
    for axis, spin in enumerate(couplings):
        free += np.kron(dense_function(grid, axis, grid.wave_numbers(axis) ** 2 / 2), identity)
        free += np.kron(dense_function(grid, axis, grid.momenta(axis)), spin)

    kernel, (u, v) = PlaneWaveKernel(space), rng.normal(size=(2, space.size))
    packed = kernel.pack([(term, kernel.sample(term)) for term in terms], Interactions.of_densities(beta), kinetic=True)
    a, b = space.nodal(u), space.nodal(v)
    interactions = abs(a) ** 2 @ beta * b + 2 * (a * b.conj()).real @ beta * a
    expected = (free + np.kron(np.diag(np.sin(x[:, 0])), varying)) @ v.view(complex) - 0.7 * v.view(complex)
    expected = expected.view(float) + space.vector(interactions)
    assert_allclose(kernel.apply(packed, u, v, 0.7, hessian=True).load, expected, atol=1e-11 * abs(expected).max())

    inverse = PlaneWavePreconditioner(space, couplings, local).shifted(2.0, np.zeros(len(x)))
    shifted = free + (2 - np.linalg.eigvalsh(free)[0]) * np.eye(len(free))
    assert_allclose(inverse(v).view(complex), np.linalg.solve(shifted, v.view(complex)), atol=1e-5)


def test_a_quick_point_on_a_line_equals_one_made_afresh():
    operator = wave_operator(full_model(2), BOUNDS[:2], (10, 12))
    point = random_state(operator)
    line = Line.of(point, point.tangent(random_state(operator, 1).u))
    quick, fresh = line.at(0.6, quick=True), line.at(0.6)
    assert quick.energy == pytest.approx(fresh.energy, rel=1e-13) == point.energy + line.gain(0.6)
    assert_allclose(quick.residual, fresh.residual, atol=1e-12 * abs(fresh.residual).max())


@pytest.mark.parametrize("count", [14, 15])
def test_waves_are_interpolated_exactly_and_vanish_outside_the_box(count):
    grid, x = PlaneWaveGrid(((1.0, 3.0),), (count,)), np.array([0.9, 1, 1.234, 2, 2.9999, 3.5])

    def function(x):
        return np.stack([np.exp(-6j * np.pi * x), np.cos(np.pi * x) + 2j], 1)

    waves = PlaneWaveFunction(grid, function(grid.axis(0)))
    assert_allclose(waves.on_lattice([x]), function(x) * ((x >= 1) & (x <= 3))[:, None], atol=1e-13)
    assert_allclose(
        replace(waves, decay=(40.0,)).on_lattice([np.array([1, 2, 3])]), [[0, 0], [1, 1 + 2j], [0, 0]], atol=1e-13
    )


@pytest.mark.parametrize("loss", [1e-4, 1e-9])
def test_the_elements_that_hold_waves_lose_about_what_they_may(loss):
    model = socbec.Model(beta=3, potential="r^2")
    waves = wave_operator(model, BOUNDS[:2], (96, 54))
    point = Point.through(waves, waves.space.interpolate(lambda x: smooth(0)(x) * np.exp(12j * x[:, :1])))
    cells = point.function.interpolation_cells(loss)
    elements = operator_of(socbec.Problem(model, socbec.Box(BOUNDS[:2]), socbec.Discretization(cells=cells, degree=12)))
    assert (
        loss / 300
        < abs(Point.of_function(elements, point.function.on_elements(cells)).energy - point.energy)
        < 2 * loss
    )
    assert cells[0] > cells[1]

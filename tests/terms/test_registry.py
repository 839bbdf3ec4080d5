"""Every registered term is held to finite differences, to its UFL form on both bases, and to an evolution's start.

A long-range term has no form and no elements, so `test_dipoles.py` holds it to closed formulas instead.
"""

from dataclasses import fields

import numpy as np
import pytest
from pytest import approx

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Discretization, Initial, Model, Problem, Schedule
from socbec_dolfinx.bases.elements.assembled import Assembled
from socbec_dolfinx.bases.time_dependent import TimeDependentOperator
from socbec_dolfinx.problem.parsing.formula import Formula
from socbec_dolfinx.solvers.line_search import Line
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.terms.kinds.one_body import LinearTerm
from socbec_dolfinx.terms.registry import TERM_OF_KEY, TERMS
from socbec_dolfinx.terms.term import DensityTerm, LongRangeTerm, OneBodyTerm
from support import operator_of, wave_operator

BOUNDS = ((-6, 6), (-6, 6))
# A term that is not listed here is tried with a plain number.
VALUES = {
    "potential": ["r^2/2", "cos(x) + y"],
    "rabi": "(1 + 0.5j*y)*exp(-x^2/9)",
    "detuning": "x - 0.5",
    "quadratic_zeeman": "1 + 0.3*y",
    "spin_orbit": {"x": [0.3, -0.5, 0.2], "y": [0.1, 0.6, -0.9]},
    "beta": [[7, 3], [3, 5]],
    "energy_density": "30*n^2.5 + 4*(2 + sin(x))*n1*n2/(1 + 3*n)",
}
LOCAL = [key for key, term in TERMS.items() if not isinstance(term, LongRangeTerm)]
EACH_TERM, EACH_LOCAL_TERM = pytest.mark.parametrize("key", TERMS), pytest.mark.parametrize("key", LOCAL)


def bounds_of(key):
    return BOUNDS if key in LOCAL else (*BOUNDS, BOUNDS[0])


def on_plane_waves(key, model, points):
    return wave_operator(model, bounds_of(key), (points,) * len(bounds_of(key)))


def model_of(key):
    return Model(components=max(TERMS[key].components[0], 2), **{key: VALUES.get(key, 0.7)})


def cloud(components, seed=0):
    """A smooth state with no symmetry, which is below 1e-7 of its peak at the walls."""
    factors = np.random.default_rng(seed).normal(size=(4, 2 * components)).view(complex)
    return lambda x: np.exp(-(x**2).sum(1, keepdims=True) / 2) * (factors[0] + x @ factors[1 : 1 + len(x.T)] / 2)


def on_elements(model, cells=5, degree=10):
    return operator_of(Problem(model, Box(BOUNDS), Discretization(cells=cells, degree=degree)))


def point_and_tangent(operator):
    point = Point.through(operator, operator.space.interpolate(cloud(operator.space.components)))
    return point, point.tangent(operator.space.interpolate(cloud(operator.space.components, 1)))


def assembled(operator):
    return Assembled(operator.space, operator.terms, operator.interactions, operator.density_terms)


def test_the_keys_of_the_model_are_those_of_the_registry():
    assert {field.name for field in fields(Model)} == {*TERM_OF_KEY, "components", "polarization"}


@pytest.mark.parametrize(("field", "spin"), [("x", [1, 1]), ("r", [1, 1]), ("y", [1, -1])])
def test_a_field_times_a_momentum_is_refused_where_no_basis_could_take_it(field, spin):
    with pytest.raises(socbec.InputError, match=r"model\.drift: a field that multiplies the momentum along x"):
        LinearTerm("drift", Formula(field), np.diag(spin), momentum=0)


@pytest.mark.parametrize(("key", "basis"), [*((k, "elements") for k in LOCAL), *((k, "plane waves") for k in TERMS)])
def test_the_gradient_the_hessian_and_the_line_match_finite_differences(key, basis):
    model = model_of(key)
    operator = on_elements(model, 3, 6) if basis == "elements" else on_plane_waves(key, model, 20)
    (point, v), h = point_and_tangent(operator), 1e-4
    behind, ahead = (point.u + sign * h * v for sign in (-1, 1))
    slope = (operator.energy(ahead) - operator.energy(behind)) / (2 * h)
    assert v @ operator.at(point.u).load == approx(slope, abs=1e-6)
    difference = (operator.at(ahead).load - operator.at(behind).load) / (2 * h)
    assert operator.hessian(point.u, v) == approx(difference, abs=1e-5 * abs(difference).max())
    line = Line.of(point, v)
    for t in (1e-4, 0.3):
        assert line.gain(t) == approx(Point.through(operator, point.u + t * v).energy - point.energy, abs=1e-12)


@EACH_LOCAL_TERM
def test_the_products_on_elements_are_those_of_the_ufl_forms(key):
    operator = on_elements(model_of(key), 3, 2)
    (point, v), forms = point_and_tangent(operator), assembled(operator)
    assert point.energy == approx(forms.energy(point.u), rel=1e-12)
    # On the tangent space J is E''.
    assert operator.hessian(point.u, v) == approx(forms.j(point.u, v), rel=1e-10, abs=1e-12)


@EACH_LOCAL_TERM
def test_plane_waves_have_the_energy_and_the_hessian_of_elements(key):
    """The test above ties the elements to the forms, so this ties the plane waves to them."""
    found = []
    for operator in (on_elements(model_of(key)), wave_operator(model_of(key), BOUNDS, (48, 48))):
        point, v = point_and_tangent(operator)
        found.append(operator.energy_terms(point.u) | {"hessian": v @ operator.hessian(point.u, v)})
        assert sum(operator.energy_terms(point.u).values()) == approx(point.energy)
    assert found[1] == approx(found[0], rel=1e-5, abs=1e-7)
    assert sum(abs(energy) for name, energy in found[0].items() if name not in ("kinetic", "hessian")) > 1e-3


@EACH_TERM
@pytest.mark.parametrize("switched_on", [False, True])
def test_an_evolution_starts_with_the_terms_energy_and_keeps_it(key, switched_on):
    model = model_of(key)
    state = cloud(model.components)
    start = Initial(*(lambda x, j=j: state(x.T)[:, j] for j in range(model.components)))
    changes = {key: VALUES.get(key, 0.7)} if switched_on else {}
    schedule = Schedule(duration=0.1, start="initial", steps=4, samples=2, snapshots=0, accuracy=1e-2, model=changes)
    first = Model(components=model.components) if switched_on else model
    box = Box(bounds_of(key))
    found = socbec.evolve(Problem(first, box, Discretization(points=32), initial=start, evolution=schedule))
    expected = point_and_tangent(on_plane_waves(key, model, 32))[0].energy
    assert found.energy == approx([expected] * 2, abs=1e-6)


@pytest.mark.parametrize("key", [key for key, term in TERMS.items() if term.may_hold_time])
def test_a_factor_in_time_scales_the_terms_energy(key):
    model, is_formula = model_of(key), isinstance(TERMS[key], OneBodyTerm | DensityTerm)
    value = VALUES.get(key, 0.7) if is_formula else 0.7
    timed = [f"({entry})*(1 + t)" for entry in value] if isinstance(value, list) else f"({value})*(1 + t)"
    schedule = Schedule(duration=1, model={key: timed})
    at_start = Model(components=model.components, **{key: value})
    timeline = Problem(at_start, Box(bounds_of(key)), evolution=schedule).timeline
    operator = on_plane_waves(key, at_start, 20)
    u = point_and_tangent(operator)[0].u
    kinetic = operator.energy_terms(u)["kinetic"]
    later = TimeDependentOperator(operator, timeline, timeline.drives).at(0.5)
    assert later.energy(u) - kinetic == approx(1.5 * (operator.energy(u) - kinetic))

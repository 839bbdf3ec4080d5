"""Plane waves are interpolated alike on short and on very long axes."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from socbec_dolfinx.bases.plane_waves.function import PlaneWaveFunction
from socbec_dolfinx.bases.plane_waves.grid import PlaneWaveGrid

LOW, HIGH = -3.0, 5.0
LENGTH = HIGH - LOW
COUPLING = 2.5


def line(count, kind):
    """Return two components with long and with the shortest waves of a grid, and their formula."""
    periodic, sines = ((0,) if kind == "periodic" else ()), (((0, (0, 0, COUPLING)),) if kind == "sines" else ())
    grid = PlaneWaveGrid(((LOW, HIGH),), (count,), periodic, sines)

    def formula(x):
        s = (x[:, None] - LOW) / LENGTH
        if kind == "sines":
            values = np.sin(np.pi * s * [1, 4]) + 1j * np.sin(np.pi * s * [count, count - 1])
            values *= np.exp(-1j * COUPLING * x[:, None] * [0.5, -0.5])
        else:
            values = np.exp(2j * np.pi * s * [1, -3]) + np.exp(2j * np.pi * s * ((count - 1) // 2) * [-1, 1])
            if count % 2 == 0:
                values += np.sin(np.pi * s * count)
        return values if kind == "periodic" else values * ((s >= 0) & (s <= 1))

    return PlaneWaveFunction(grid, formula(grid.axis(0))), formula


@pytest.mark.parametrize("kind", ["periodic", "open", "sines"])
@pytest.mark.parametrize("count", [12, 1501, 40_000])
def test_waves_up_to_the_shortest_are_exact_anywhere(count, kind):
    function, formula = line(count, kind)
    scattered = np.random.default_rng(1).uniform(LOW - 2, HIGH + 2, 2000)
    finer, coarser = (replace(function.grid, shape=(n,)).axis(0) for n in (count * 4 // 3 + 1, count // 3))
    rounding = 1e-12 + 1e-14 * count  # a coordinate's last digit moves the shortest wave's phase
    for x in (scattered, scattered[:1], scattered[:0], finer, finer[count // 2 :] + 1.1, coarser, coarser[::-1]):
        assert_allclose(function.on_lattice([x]), formula(x), atol=rounding, rtol=0)
    assert_allclose(function(scattered[:, None]), formula(scattered), atol=rounding, rtol=0)


@pytest.mark.parametrize("kind", ["open", "sines"])
def test_a_larger_box_at_the_same_spacing_gets_the_values_and_zeros(kind):
    function, _ = line(900, kind)
    spacing = LENGTH / 900
    larger = PlaneWaveGrid(((LOW - 70 * spacing, HIGH + 130 * spacing),), (1100,))
    assert_array_equal(function.on_lattice([larger.axis(0)]), np.pad(function.values, [(70, 130), (0, 0)]))


def test_a_tail_is_taken_off_at_the_walls_of_a_long_axis():
    grid = PlaneWaveGrid(((LOW, HIGH),), (40_000,))
    function = PlaneWaveFunction(grid, np.full((40_000, 1), 2j), decay=(30.0,))
    for x in (np.linspace(LOW, HIGH, 777), grid.axis(0)):
        expected = 2j * (1 - np.exp(-30 * (x - LOW)) - np.exp(-30 * (HIGH - x)))
        assert_allclose(function.on_lattice([x])[:, 0], expected, atol=1e-11)


def test_any_axis_may_be_the_long_one():
    grid = PlaneWaveGrid(((0, 1), (0, 1), (0, 1)), (4, 8000, 6), (0, 1, 2))

    def formula(x, y, z):
        return np.exp(2j * np.pi * (x + 3000 * y - 2 * z))[..., None]

    function = PlaneWaveFunction(grid, formula(*np.ix_(*map(grid.axis, range(3)))))
    points = np.random.default_rng(2).random((400, 3))
    axes = [points[:3, 0], points[:, 1], points[:5, 2]]
    assert_allclose(function(points), formula(*points.T), atol=1e-10)
    assert_allclose(function.on_lattice(axes), formula(*np.ix_(*axes)), atol=1e-10)


def test_a_long_axis_goes_onto_elements():
    grid = PlaneWaveGrid(((LOW, HIGH),), (40_000,))

    def formula(x):
        return np.exp(-4 * (x - 1) ** 2 + 5000j * x)[:, None]

    x = np.linspace(LOW - 1, HIGH + 1, 5001)
    elements = PlaneWaveFunction(grid, formula(grid.axis(0))).on_elements()
    assert elements.grid.count < 10_000
    assert_allclose(elements.on_lattice([x]), formula(x), atol=1e-4)

"""Half axes and single precision give the flow of the whole grid in double precision, and no symmetry is assumed."""

import math

from mpi4py import MPI

import numpy as np
import pytest
from pytest import approx

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Discretization, Initial, Model, Problem, Schedule
from socbec_dolfinx.dynamics.trajectory import Trajectory
from socbec_dolfinx.ground_state.pipeline import make_context
from socbec_dolfinx.solvers.monitor import Monitor
from socbec_dolfinx.storage.hdf5 import read_stored


def halves(found):
    """The number of axes of which a run has kept half."""
    return round(math.log2(2 * len(found.masses[0]) * np.prod(found.points) / found.unknowns))


@pytest.mark.parametrize("points", [(12, 12, 20), (10, 28), (20,)])
def test_half_axes_give_the_flow_of_the_whole_grid(points, tmp_path):
    def flow(seed):
        model, d = (
            Model(k0=0.7 if len(points) > 1 else 0, rabi=3, beta=[[9, 5], [5, 7]], potential="r^2/2"),
            len(points),
        )
        start = Initial("exp(-r^2)", f"exp(-r^2/2)*(r^2 + {seed}*({' + '.join('xyz'[:d])}))")
        schedule = Schedule(
            duration=0.3, steps=10, samples=3, snapshots=2, start="initial", accuracy=0.1, model={"detuning": "t*r^2"}
        )
        return socbec.evolve(
            Problem(model, Box([(-4, 4)] * d, True), Discretization(points=points), initial=start, evolution=schedule)
        )

    half, whole = flow(0), flow(1e-9)
    assert (halves(half), halves(whole)) == (max(len(points) - 1, 1), 0)
    half.save(tmp_path, plot=False)
    stored = socbec.load_evolution(tmp_path)
    assert stored.grid(7, 1)["u"] == approx(whole.grid(7)["u"], abs=1e-8) and stored.energy == approx(
        whole.energy, abs=1e-8
    )
    assert read_stored(tmp_path / "snapshot-0001.h5", "snapshot").arrays["state.values"].size == half.unknowns / 2


def test_a_ground_state_that_breaks_the_symmetry_of_its_wells_keeps_the_whole_axis():
    wells, schedule = "(x^2 - 4)^2/4", Schedule(duration=0.1, samples=2, snapshots=0)
    attractive, repulsive = (
        socbec.evolve(Problem(Model(components=1, beta=beta, potential=wells), Box([(-6, 6)]), evolution=schedule))
        for beta in (-1, 1)
    )
    assert (halves(attractive), halves(repulsive)) == (0, 1)
    assert abs(attractive.centre[-1][0]) > 1.5 and repulsive.centre[-1] == [0]


def test_a_barrier_on_one_side_of_a_box_that_has_grown_breaks_the_symmetry():
    def flow(reach, walls):
        changes = {"potential": "9*exp(-4*(x - 12)^2)"}
        schedule = Schedule(duration=4, start="initial", walls=walls, model=changes, samples=2, accuracy=1e-3)
        return socbec.evolve(
            Problem(
                Model(components=1), Box([(-reach, reach)]), initial=Initial("exp(-x^2)*cos(3*x)"), evolution=schedule
            )
        )

    grown, large = flow(5, False), flow(50, True)
    assert grown.converged and large.centre[-1][0] < -0.3 and grown.centre[-1] == approx(large.centre[-1], abs=3e-3)


@pytest.mark.parametrize(
    ("model", "even_axes", "walls"),
    [
        ({"components": 1}, [0, 1], []),
        ({"k0": 1, "rabi": "2 + x"}, [1], [0]),
        ({"rashba": 0.5, "rotation": 0.3, "rabi": 2}, [], []),
        ({"components": 3, "spin_exchange": 3, "k0": 0.5, "rabi": 1}, [1], []),
    ],
)
def test_steps_in_single_precision_are_those_in_double_precision(model, even_axes, walls):
    model = Model(beta=5, potential="r^2/2", **model)
    problem = Problem(model, Box([(-5, 5)] * 2), evolution=Schedule(duration=1))
    context = make_context(problem, Monitor(MPI.COMM_WORLD), verify=False)
    basis, found = context.plane_waves((30, 20)).with_walls(walls, context.scales.spin_orbit).halved(even_axes), []
    for single in (False, True):
        trajectory = Trajectory(context, basis, None, single=single)
        trajectory.take(
            trajectory.space.interpolate(
                lambda x: np.exp(-(x**2).sum(1, keepdims=True) * np.arange(1, model.components + 1))
            )
        )
        first = trajectory.u.copy()
        found.append(trajectory.stepper.advance(trajectory.u, 0, 0.02, 10, 2))
    assert 0 < trajectory.distance(*found) < 1e-5 and trajectory.distance(first, found[0]) > 0.1

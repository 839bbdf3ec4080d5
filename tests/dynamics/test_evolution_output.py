"""The files for ParaView are bounded and true to the state, and pictures show no pattern that is not there."""

from dataclasses import replace

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose

from socbec_dolfinx.bases.elements.function import ElementFunction
from socbec_dolfinx.bases.elements.mesh_grid import disk_grid
from socbec_dolfinx.bases.elements.reference import Element
from socbec_dolfinx.bases.plane_waves.function import PlaneWaveFunction
from socbec_dolfinx.bases.plane_waves.grid import PlaneWaveGrid
from socbec_dolfinx.bases.snapshot import Snapshot
from socbec_dolfinx.plotting.catalogue import state_drawings
from socbec_dolfinx.storage.snapshots import snapshot_vtu


def cloud(points):
    """Return two components of a Gaussian off the centre, at points whose last index is the axis."""
    return np.exp(-((points - 1) ** 2).sum(-1, keepdims=True) / 2 + 0.3j * points[..., :1]) * [1, 0.5]


def on_plane_waves(shape, formula=cloud):
    grid = PlaneWaveGrid(((-9, 9),) * len(shape), shape)
    points = np.stack(np.meshgrid(*map(grid.axis, range(len(shape))), indexing="ij"), -1)
    return PlaneWaveFunction(grid, formula(points).astype(complex))


def on_disk(radius, cell="quadrilateral"):
    grid = disk_grid(radius, 12, cell, 4)
    images = np.concatenate([x for _, x in grid.mapped(np.arange(grid.count), Element(cell, 10).nodes)], 1)
    return ElementFunction(grid, 10, cloud(np.moveaxis(images, 0, -1).copy()))


STATES = {
    "line": lambda: on_plane_waves((20_000,)),
    "plane": lambda: on_plane_waves((200, 48)),
    "box": lambda: on_plane_waves((40, 36, 36)),
    "elements": lambda: on_plane_waves((48, 48)).on_elements(),
    "disk": lambda: on_disk(8),
}


def shown(state, count, folder):
    (path := folder / "snapshot.vtu").write_bytes(snapshot_vtu(Snapshot(0.0, state), count))
    assert count * path.stat().st_size <= 30e6
    return meshio.read(path)


@pytest.mark.parametrize("count", [100, 5000])
@pytest.mark.parametrize("name", STATES)
def test_a_series_is_bounded_and_holds_the_true_values(name, count, tmp_path):
    state = STATES[name]()
    mesh = shown(state, count, tmp_path)
    points = mesh.points[:, : state.grid.dimension].astype(float)
    density = abs(cloud(points)[:, 0]) ** 2
    assert list(mesh.point_data) == ["density", "density_1", "phase_1", "density_2", "phase_2", "spin"]
    assert_allclose(mesh.point_data["density"], 1.25 * density, atol=1e-4)
    assert_allclose(mesh.point_data["spin"], np.outer(density, [1, 0, 0.75]), atol=1e-4)
    assert_allclose(mesh.point_data["phase_1"][density > 0.01], 0.3 * points[density > 0.01, 0], atol=1e-3)
    assert (points.min(0) < -2).all() and (points.max(0) > 4).all()


@pytest.mark.parametrize("count", [100, 7000])
def test_noise_in_five_components_keeps_to_the_bound(count, tmp_path):
    noise = np.random.default_rng(0).normal(size=(16, 16, 16, 10)).view(complex)
    assert len(shown(on_plane_waves((16, 16, 16), lambda _: noise), count, tmp_path).cells[0].data) >= 1


def test_a_snapshot_spends_its_points_on_the_gas(tmp_path):
    mesh = shown(STATES["box"](), 21, tmp_path)
    axes = [np.unique(x) for x in mesh.points.T]
    assert all(len(x) > 25 and np.ptp(x) < 9 for x in axes)
    mass = mesh.point_data["density"].sum() * np.prod([x[1] - x[0] for x in axes])
    assert mass == pytest.approx(1.25 * np.pi**1.5, rel=1e-4)


@pytest.mark.parametrize("waves", [1079, 2160, 4001])
def test_fringes_below_a_pixel_are_drawn_as_their_mean(waves):
    state = on_plane_waves((20_000,), lambda x: np.cos(np.pi * waves * x / 9))
    ring = replace(state, grid=replace(state.grid, periodic_axes=(0,)))
    curve = state_drawings(ring, 0.0, None, "")["density"]().axes[0].lines[0]
    assert_allclose(curve.get_ydata(), 0.5, atol=2e-3)


@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
def test_a_lattice_that_was_located_in_one_mesh_serves_only_its_equals(cell):
    axes = [np.linspace(-7, 7, 23), np.linspace(-7, 7, 20)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), -1)
    for radius in (4, 4, 3):
        inside = np.linalg.norm(points, axis=-1, keepdims=True) < radius
        assert_allclose(on_disk(radius, cell).on_lattice(axes), cloud(points) * inside, atol=1e-6)

"""The pictures of an evolution: the camera's momenta, the total density, the titles and the legends."""

import io
import shutil

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

import socbec_dolfinx as socbec
from socbec_dolfinx.dynamics.result import evolution_files
from socbec_dolfinx.plotting.figure import legend, panels
from support import DATA, assert_one_error, run


def evolved(before, dimension=1, initial=None, **schedule):
    """Evolve an ideal gas from a round trap of unit frequency, in which its momenta have the variance ½."""
    model = socbec.Model(**{"potential": "r^2/2"} | before)
    schedule = socbec.Schedule(**{"samples": 3, "snapshots": 3, "accuracy": 1e-3} | schedule)
    return socbec.evolve(socbec.Problem(model, socbec.Box([(-7, 7)] * dimension), initial=initial, evolution=schedule))


def moments(k, density):
    """The mass, the mean and the variance of a distribution."""
    mass = np.trapezoid(density, k)
    mean = np.trapezoid(k * density, k) / mass
    return mass, mean, np.trapezoid((k - mean) ** 2 * density, k) / mass


def curves(figure):
    return np.array([moments(*line.get_data()) for panel in figure.axes for line in panel.lines])


def marginals(image):
    density, (left, right, bottom, top) = np.asarray(image.get_array()), image.get_extent()
    x = np.linspace(left, right, 2 * density.shape[1] + 1)[1::2]
    y = np.linspace(bottom, top, 2 * density.shape[0] + 1)[1::2]
    return moments(x, np.trapezoid(density, y, axis=0)), moments(y, np.trapezoid(density, x, axis=1))


@pytest.fixture(scope="module")
def pulse():
    """A short Raman pulse of area π/2 on the first component at rest, whose quasi-momentum is then k₀."""
    changes = {"k0": 4, "rabi": "500*pi", "potential": 0}
    start = socbec.Initial("exp(-x^2/2 + 4j*x)", 0)
    return evolved({}, initial=start, start="initial", duration=1e-3, model=changes)


def test_a_raman_pulse_gives_half_the_atoms_two_recoils_of_the_new_k0(pulse):
    assert curves(pulse.figure("camera")) == pytest.approx(np.array([[0.5, 0, 0.5], [0.5, 8, 0.5]]), abs=5e-3)
    quarter = curves(pulse.figure("camera", snapshot=1))
    assert quarter[1, :2] == pytest.approx([np.sin(np.pi / 8) ** 2, 8], abs=5e-3)


def test_a_kicked_scalar_gas_has_the_momentum_of_kohns_motion():
    kicked = evolved({"components": 1}, duration=np.pi, imprint="exp(2j*x)")
    for snapshot, momentum in enumerate([2, 0, -2]):
        assert curves(kicked.figure("camera", snapshot))[0] == pytest.approx([1, momentum, 0.5], abs=5e-3)
    assert kicked.figure("carpet").get_suptitle().startswith("problem:  imprint\n")


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_free_fall_shifts_the_momenta_and_keeps_their_spread(dimension):
    """The early snapshots have a weak chirp and the last a strong one, which no grid in the frame resolves."""
    slope = "3*x" if dimension == 1 else "3*x - 2*y"
    fall = evolved({"components": 1}, dimension, duration=10, snapshots=21, walls=False, model={"potential": slope})
    assert fall.details.last.expansion
    for snapshot in (0, 1, 3, 20):
        t, figure = fall.snapshot_times[snapshot], fall.figure("camera", snapshot)
        found = curves(figure) if dimension == 1 else np.array(marginals(figure.axes[0].images[0]))
        assert found == pytest.approx(np.array([[1, -3 * t, 0.5], [1, 2 * t, 0.5]])[:dimension], abs=5e-3)


@pytest.mark.parametrize("components", [1, 2])
def test_a_plane_wave_in_a_periodic_box_is_drawn_at_its_wave_number(components):
    box = socbec.Box([(0, 2 * np.pi)] * 2, periodic=["x", "y"])
    schedule = socbec.Schedule(duration=0.01, samples=2, start="initial", imprint="exp(2j*x)")
    start = socbec.Initial(*["1 + 0*x"] * components)
    wave = socbec.evolve(socbec.Problem(socbec.Model(components=components), box, initial=start, evolution=schedule))
    along_x, _ = marginals(wave.figure("camera").axes[0].images[0])
    assert along_x[1] == pytest.approx(2)


def test_in_a_flight_with_k0_the_camera_sees_kinetic_momenta():
    start = socbec.Initial("exp(-x^2/2 + 1j*x)", "exp(-x^2/2 + 1j*x)")
    flight = evolved({"k0": 3}, initial=start, start="initial", duration=2, walls=False, model={"potential": "x"})
    assert flight.details.last.expansion.k0 == 3
    assert curves(flight.figure("camera")) == pytest.approx(np.array([[0.5, -4, 0.5], [0.5, 2, 0.5]]), abs=5e-3)
    assert curves(flight.figure("momentum")) == pytest.approx(np.array([[0.5, -1, 0.5]] * 2), abs=5e-3)
    with pytest.raises(socbec.InputError, match="no figure 'phase'"):
        flight.figure("phase")


def test_a_snapshot_is_drawn_beside_the_last_state(pulse, tmp_path):
    pulse.save(tmp_path, plot=False)
    done = run("plot", tmp_path, "--snapshot", "-2")
    assert done.returncode == 0 and Image.open(tmp_path / "snapshot-0001.camera.png").width > 500
    assert not (tmp_path / "camera.png").exists() and "camera.png" in evolution_files(pulse)
    assert_one_error(run("plot", tmp_path, "--snapshot", "3"), "there are 3")
    ground_state = shutil.copytree(DATA / "format1/result", tmp_path / "result")
    assert_one_error(run("plot", ground_state, "--snapshot", "0"), "holds no evolution")
    with pytest.raises(socbec.InputError, match="This snapshot has density"):
        pulse.figure("carpet", snapshot=0)


def test_the_carpet_and_the_animation_show_the_total(pulse):
    (panel,) = (panel for panel in pulse.figure("carpet").axes if panel.get_title() == "total")
    rows = np.asarray(panel.images[0].get_array())
    x = np.linspace(*panel.images[0].get_extent()[:2], rows.shape[1])
    assert np.trapezoid(rows, x) == pytest.approx(1, abs=5e-3)
    film = Image.open(io.BytesIO(evolution_files(pulse)["animation.gif"]()))
    assert film.width > 3 * film.height


def test_the_columns_show_the_total():
    start = socbec.Initial("exp(-r^2/2)", "2*exp(-r^2/2)")
    figure = evolved({}, 3, start, start="initial", duration=0.01).figure("columns")
    assert curves(figure)[:, 0] == pytest.approx([0.2, 0.8, 1], abs=5e-3)


@pytest.mark.parametrize(
    ("changes", "title"),
    [
        ({"rabi": 2.5}, "Ω = 2 → 2.5"),
        ({"rabi": 2, "detuning": "sin(t)"}, "Ω = 2,  δ(t)"),
        ({"detuning": "sqrt(2)", "potential": 0}, "Ω = 2,  δ = 0 → sqrt(2),  trap off"),
        ({"potential": lambda x: x[0] ** 2}, "Ω = 2,  V changed"),
    ],
)
def test_a_title_says_what_changes(changes, title):
    evolution = evolved(
        {"rabi": 2}, initial=socbec.Initial("exp(-x^2/2)", 0), start="initial", duration=0.01, model=changes
    )
    assert evolution.figure("carpet").get_suptitle().splitlines()[0] == f"problem:  {title}"


def test_an_earlier_format_says_what_changes_too():
    evolution = socbec.load_evolution(DATA / "format2/evolution")
    title = " ".join(evolution.figure("camera", snapshot=0).get_suptitle().split())
    assert "Ω = 2 → Ω(t)" in title and "V(t)" in title


@pytest.mark.parametrize("count", [2, 12])
def test_a_legend_is_clear_of_every_panel_and_inside_the_figure(count):
    figure, axes = panels("title", 1, 2, 3.8, 2.8)
    for panel in axes[0]:
        for _ in range(count):
            panel.plot([0, 1], [-0.001, 0.001], label="trust region, degree 12, 1,234,567 unknowns")
        panel.set_ylabel("centre")
        legend(panel)
    FigureCanvasAgg(figure).draw()
    first, second = (panel.get_legend().get_window_extent() for panel in axes[0])
    assert axes[0, 0].bbox.x1 < first.x0 and first.x1 < axes[0, 1].yaxis.get_tightbbox().x0
    assert axes[0, 1].bbox.x1 < second.x0 and second.x1 < figure.bbox.x1 and second.y0 > 0

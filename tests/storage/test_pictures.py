"""The quick ways to draw a picture give what Matplotlib's own give."""

import gc
import io

import numpy as np
import pytest
from matplotlib.colors import Normalize, PowerNorm
from PIL import Image
from pytest import approx
from scipy import ndimage

from socbec_dolfinx.plotting.colour_scale import ColourScale
from socbec_dolfinx.plotting.figure import DPI, colour_bar, panels, png


def pixels(content):
    return np.asarray(Image.open(io.BytesIO(content)).convert("RGB"), float)


def saved(figure, **options):
    figure.savefig(buffer := io.BytesIO(), dpi=DPI, **options)
    return pixels(buffer.getvalue())


def panel_with_an_image(norm):
    figure, axes = panels("", 1, 1, 2, 2)
    return figure, axes[0, 0], axes[0, 0].imshow(np.arange(12).reshape(3, 4), cmap="magma", norm=norm)


def test_a_file_has_matplotlibs_pixels_and_its_texts_in_their_places():
    figure, panel, _ = panel_with_an_image(Normalize())
    panel.set_axis_off()
    assert np.array_equal(pixels(png(lambda: figure)), saved(figure)) and gc.isenabled()
    panel.set_visible(False)
    for angle in (0, 90, 30):
        text = figure.text(0.3, 0.3, "|u₁|², ⟨jy⟩ (µm)", rotation=angle, color="red")
        ours, theirs = (255 - found[..., 1] for found in (pixels(png(lambda: figure)), saved(figure)))
        assert ours.sum() == approx(theirs.sum(), rel=0.03)
        # We round by up to half a pixel, and Matplotlib 3.9 moves an upright text by a whole one.
        assert ndimage.center_of_mass(ours) == approx(ndimage.center_of_mass(theirs), abs=1.5)
        text.remove()


@pytest.mark.parametrize(("power", "top"), [(1, 11), (0.5, 11), (1, 3e-9)])
def test_a_colour_scale_looks_like_a_colour_bar_after_its_limits_have_changed(power, top):
    found = []
    for light in (True, False):
        figure, panel, image = panel_with_an_image(PowerNorm(power, 0, 1))
        if light:
            panel.add_artist(ColourScale(image, "density"))
        else:
            colour_bar(panel, image, "density")
        image.set_clim(0, top)
        found.append(ndimage.gaussian_filter(saved(figure), (3, 3, 0)))
        assert saved(figure, bbox_inches="tight").shape[1] > 3 * DPI - 30
    # The blur forgives a shift by a pixel, and not a number that is missing or in another place.
    assert abs(found[0] - found[1]).max() < 40

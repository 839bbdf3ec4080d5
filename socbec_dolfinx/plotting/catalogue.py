"""This module lists a state's pictures by name. Matplotlib loads only when they are asked for."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from socbec_dolfinx.bases.plane_waves.expanding_frame import Expansion
from socbec_dolfinx.bases.space import State
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.storage.laboratory import Laboratory, Units

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Drawings = dict[str, Callable[[], Figure]]


def state_drawings(
    function: State,
    k0: float,
    laboratory: Laboratory | Units | None,
    title: str,
    expansion: Expansion | None = None,
    points: Sequence[int] | None = None,
) -> Drawings:
    """Return the pictures that suit a state of this dimension and number of components.

    The envelope of an `expansion` has none of its phase or spin, which turn far faster than pixels can show.
    `points` is the grid of plane waves on which the state was found, if it was found on one.
    """
    from socbec_dolfinx.plotting import camera, state
    from socbec_dolfinx.plotting.view import View

    view = View(function, laboratory, expansion, points)
    drawings: Drawings = {
        "density": partial(state.density, view, title),
        "momentum": partial(camera.momentum, view, k0, title),
    }
    if not expansion:
        drawings["phase"] = partial(state.phase, view, title)
    if view.components > 1:
        if not expansion:
            drawings["spin"] = partial(state.spin, view, title)
        drawings["camera"] = partial(camera.stern_gerlach, view, k0, title)
    if view.dimension == 3:
        drawings["columns"] = partial(camera.columns, view, title)
    return drawings


def chosen(drawings: Drawings, name: str, owner: str = "record") -> "Figure":
    """Draw the picture of this name, which may end in .png, or raise an InputError that lists those there are."""
    if (drawing := drawings.get(str(name).removesuffix(".png"))) is None:
        raise InputError(f"there is no figure {name!r}. This {owner} has {', '.join(drawings)}.")
    return drawing()


def as_files(drawings: Drawings) -> dict[str, Callable[[], bytes]]:
    """Return, by file name, a function that draws each picture and gives its PNG bytes."""
    from socbec_dolfinx.plotting.figure import png

    return {f"{name}.png": partial(png, drawing) for name, drawing in drawings.items()}

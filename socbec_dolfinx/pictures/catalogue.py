"""The pictures that each record has, by name. Matplotlib loads only when one is drawn."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.results.laboratory import Laboratory
from socbec_dolfinx.results.result import ResultRecord
from socbec_dolfinx.results.spectrum import SpectrumRecord
from socbec_dolfinx.results.sweep import SweepRecord
from socbec_dolfinx.routes.records import Step
from socbec_dolfinx.storage.checkpoint import Unfinished

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Drawings = dict[str, Callable[[], Figure]]

RESULT_PICTURES = ("density.png", "convergence.png", "phase.png", "spin.png", "momentum.png")
SPECTRUM_PICTURES = ("modes.png", "spectrum.png")


def of_result(result: ResultRecord) -> Drawings:
    outcome = result.verdict if result.converged else result.status
    title = f"{result._source.name}:  E = {result.energy:.10g},  {outcome}"
    return _of_state(result._field, result.laboratory, result.history, result.energy, title)


def of_unfinished(run: Unfinished) -> Drawings:
    best = run.best
    state = best.state if isinstance(best.state, Field) else best.state.as_field()
    title = f"{run.source.name}:  E = {best.energy:.10g} so far,  UNFINISHED"
    return _of_state(state, run.laboratory, best.trail.steps, best.energy, title)


def _of_state(field: Field, laboratory: Laboratory | None, history: list[Step], energy: float, title: str) -> Drawings:
    from socbec_dolfinx.pictures import convergence, state
    from socbec_dolfinx.pictures.view import View

    view = View(field, laboratory)
    drawings: Drawings = {
        "density": partial(state.density, view, title),
        "momentum": partial(state.momentum, view, title),
        "convergence": partial(convergence.convergence, history, energy, title),
        "phase": partial(state.phase, view, title),
    }
    if view.components > 1:
        drawings["spin"] = partial(state.spin, view, title)
    return drawings


def of_spectrum(spectrum: SpectrumRecord) -> Drawings:
    from socbec_dolfinx.pictures import modes

    return {"modes": partial(modes.patterns, spectrum), "spectrum": partial(modes.levels, spectrum)}


def of_sweep(sweep: SweepRecord, title: str) -> Drawings:
    from socbec_dolfinx.pictures.sweep import sweep_picture

    return {"sweep": partial(sweep_picture, sweep, title)}


def as_files(drawings: Drawings) -> dict[str, Callable[[], bytes]]:
    from socbec_dolfinx.pictures.figure import png

    return {f"{name}.png": partial(png, drawing) for name, drawing in drawings.items()}

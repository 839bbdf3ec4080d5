"""The pictures that each record has, by name. Matplotlib loads only when one is drawn."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.results.descriptions import energy_per_particle
from socbec_dolfinx.results.dispersion import DispersionRecord
from socbec_dolfinx.results.evolution import EvolutionRecord, Units
from socbec_dolfinx.results.laboratory import Laboratory
from socbec_dolfinx.results.result import ResultRecord
from socbec_dolfinx.results.spectrum import SpectrumRecord
from socbec_dolfinx.results.sweep import SweepRecord
from socbec_dolfinx.routes.records import Step
from socbec_dolfinx.storage.checkpoint import Unfinished

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Drawings = dict[str, Callable[[], Figure]]

RESULT_PICTURES = (
    "density.png",
    "convergence.png",
    "phase.png",
    "spin.png",
    "momentum.png",
    "camera.png",
    "columns.png",
)
SPECTRUM_PICTURES = ("modes.png", "spectrum.png", "response.png")
EVOLUTION_PICTURES = ("observables.png", "frequencies.png", "carpet.png", "density.png", "columns.png", "animation.gif")


def of_result(result: ResultRecord) -> Drawings:
    outcome = result.verdict if result.converged else result.status
    title = f"{result._source.title()}\nenergy per particle {energy_per_particle(result)},  {outcome}"
    drawings = _of_state(result._field, result._source.k0, result.laboratory, result.history, result.energy, title)
    unsuited = ("convergence", "columns") if result._series else ()
    return {name: drawing for name, drawing in drawings.items() if name not in unsuited}


def of_unfinished(run: Unfinished) -> Drawings:
    best = run.best
    state = best.state if isinstance(best.state, Field) else best.state.as_field()
    title = f"{run.source.title()}\nUNFINISHED:  E = {best.energy:.10g} so far"
    return _of_state(state, run.source.k0, run.laboratory, best.trail.steps, best.energy, title)


def _of_state(
    field: Field, k0: float, laboratory: Laboratory | Units | None, history: list[Step], energy: float, title: str
) -> Drawings:
    from socbec_dolfinx.pictures import camera, convergence, state
    from socbec_dolfinx.pictures.view import View

    view = View(field, laboratory)
    drawings: Drawings = {
        "density": partial(state.density, view, title),
        "momentum": partial(camera.momentum, view, k0, title),
        "convergence": partial(convergence.convergence, history, energy, title),
        "phase": partial(state.phase, view, title),
    }
    if view.components > 1:
        drawings |= {"spin": partial(state.spin, view, title), "camera": partial(camera.stern_gerlach, view, k0, title)}
    if view.dimension == 3:
        drawings["columns"] = partial(camera.columns, view, title)
    return drawings


def of_spectrum(spectrum: SpectrumRecord) -> Drawings:
    from socbec_dolfinx.pictures import modes

    drawings: Drawings = {"modes": partial(modes.patterns, spectrum), "spectrum": partial(modes.levels, spectrum)}
    if spectrum.sum_rule_shares:
        drawings["response"] = partial(modes.response, spectrum)
    return drawings


def of_dispersion(dispersion: DispersionRecord) -> Drawings:
    from socbec_dolfinx.pictures.bands import bands

    return {"dispersion": partial(bands, dispersion)}


def of_evolution(record: EvolutionRecord) -> Drawings:
    from socbec_dolfinx.pictures import evolution

    lab, last = record.laboratory, record._last
    moment = f"{last.time * lab['time_ms']:.4g} ms" if lab else f"{last.time:.4g}"
    title = f"{record._source.title()}\nat t = {moment}"
    final = _of_state(last.field, 0.0, lab, [], 0.0, title)
    drawings: Drawings = {
        "observables": partial(evolution.observables, record),
        "frequencies": partial(evolution.frequencies, record),
        "carpet": partial(evolution.carpet, record),
    }
    return drawings | {name: drawing for name, drawing in final.items() if f"{name}.png" in EVOLUTION_PICTURES}


def evolution_files(record: EvolutionRecord) -> dict[str, Callable[[], bytes]]:
    from socbec_dolfinx.pictures.evolution import animation

    return as_files(of_evolution(record)) | (
        {"animation.gif": partial(animation, record)} if record.snapshot_times[1:] else {}
    )


def of_sweep(sweep: SweepRecord) -> Drawings:
    from socbec_dolfinx.pictures.sweep import sweep_picture

    return {"sweep": partial(sweep_picture, sweep)}


def chosen(drawings: Drawings, name: str) -> "Figure":
    if (drawing := drawings.get(str(name).removesuffix(".png"))) is None:
        raise InputError(f"there is no figure {name!r}. This record has {', '.join(drawings)}.")
    return drawing()


def as_files(drawings: Drawings) -> dict[str, Callable[[], bytes]]:
    from socbec_dolfinx.pictures.figure import png

    return {f"{name}.png": partial(png, drawing) for name, drawing in drawings.items()}

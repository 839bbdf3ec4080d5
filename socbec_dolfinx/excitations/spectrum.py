"""`spectrum` computes the Bogoliubov modes of a result."""

import time
from collections.abc import Iterable
from functools import partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

from socbec_dolfinx.bases.elements.function import ElementFunction
from socbec_dolfinx.bases.elements.lattice import lattice_axes
from socbec_dolfinx.bases.machine import Machine
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.excitations.levels import Level, RefinedModes
from socbec_dolfinx.excitations.mode_refinement import frequency_accuracy, spectrum_route
from socbec_dolfinx.excitations.response import Response, mode_name
from socbec_dolfinx.excitations.spectrum_checkpoint import KIND, SPECTRUM_CHECKPOINT, SpectrumProgress, resumed_progress
from socbec_dolfinx.excitations.spectrum_files import MODES
from socbec_dolfinx.excitations.spectrum_record import ModeEntry, SpectrumDetails
from socbec_dolfinx.excitations.spectrum_result import Spectrum
from socbec_dolfinx.excitations.stationary import stationary_result
from socbec_dolfinx.excitations.usual_probes import usual_probes
from socbec_dolfinx.ground_state.files import STATE
from socbec_dolfinx.ground_state.pipeline import make_context
from socbec_dolfinx.ground_state.result import Result
from socbec_dolfinx.observables.local_spin import density_share
from socbec_dolfinx.parallel import collectively, computing, on_root
from socbec_dolfinx.problem.domain import Uniform
from socbec_dolfinx.problem.probe import Probe
from socbec_dolfinx.problem.units import energy_in_words
from socbec_dolfinx.runtime import deferring_signals
from socbec_dolfinx.solvers.monitor import Monitor
from socbec_dolfinx.solvers.progress import monitored
from socbec_dolfinx.solvers.verification import MINIMA
from socbec_dolfinx.storage.folder import Folder

LATTICE_POINTS = 50_000  # a mode's density share is summed over so many points; it is shown to two digits
KINDS = {1: "stable", -1: "negative energy", 0: "growing"}  # by the Krein signature of a mode


def check_modes(modes: int, name: str = "modes") -> None:
    """Raise an InputError that speaks of `name`, unless `modes` is a positive whole number."""
    if not isinstance(modes, Integral) or isinstance(modes, bool) or modes < 1:
        raise InputError(f"{name} must be a whole number from 1 up, not {modes!r}.")


def spectrum(
    result: Result | str | PathLike[str],
    modes: int = 6,
    *,
    probes: str | Iterable[str] = (),
    comm: MPI.Comm | None = None,
    progress: bool = False,
    output: str | PathLike[str] | None = None,
    resume: bool = False,
    plot: bool = True,
) -> Spectrum:
    """Return the lowest Bogoliubov modes of a result or a result folder. Every rank of `comm` calls it.

    With `probes`, such as "x" or "x*sz", they are the strongest modes of each instead. By default `comm` is the
    result's own communicator. With an `output` folder the run saves checkpoints there, from which it can `resume`, and
    at its end the spectrum, with pictures if `plot`.
    """
    comm = comm or (result.details.comm if isinstance(result, Result) else MPI.COMM_WORLD)
    with computing(comm), monitored(comm, progress=progress) as monitor:
        if output is None:
            if resume:
                raise InputError("resume needs the output folder that holds the checkpoint.")
            return spectrum_of(result, modes, monitor, probes=probes)
        with deferring_signals(monitor.interrupt):
            found = spectrum_of(result, modes, monitor, probes=probes, output=Path(output), resume=resume)
            monitor.announce("writing the files")
            found.save(output, plot=plot)
        return found


def spectrum_of(
    result: Result | str | PathLike[str],
    modes: int,
    monitor: Monitor,
    machine: Machine | None = None,
    probes: str | Iterable[str] = (),
    *,
    output: Path | None = None,
    resume: bool = False,
) -> Spectrum:
    """Return what `spectrum` does, under the caller's monitor and without saving it. All its ranks call this."""
    comm, started = monitor.comm, time.perf_counter()
    with collectively(comm):
        check_modes(modes)
        result = stationary_result(result, comm)
        if isinstance((problem := result.problem).domain, Uniform):
            raise InputError("a uniform gas has bands, and no discrete modes. Use 'socbec dispersion'.")
        texts = probes if isinstance(probes, Iterable) and not isinstance(probes, str) else [probes]
        asked = [problem.probe(text) for text in texts]
        for probe in asked:
            probe.require_periodic()
        families = usual_probes(problem)
    monitor.best, monitor.snapshot = result.energy, None
    context = make_context(problem, monitor, machine, verify=True)
    progress, notes = SpectrumProgress(), list[str]()
    if output:
        request = {"modes": int(modes), "probes": [probe.text for probe in asked], "energy": result.energy}
        progress, notes = _checkpointed(result, request, monitor, output, resume=resume)
    refined, responses = spectrum_route(
        context,
        result,
        int(modes),
        probes=asked,
        measured=asked + [probe for family in families.values() for probe in family],
        progress=progress,
    )
    monitor.watch(None)
    monitor.announce("summing up the modes")
    found = _summarised(result, refined, responses, frequency_accuracy(context), families)
    found.warnings += notes
    found.probes = [probe.text for probe in asked]
    found.seconds = comm.bcast(time.perf_counter() - started)
    found.details.comm = comm
    return found


def _checkpointed(
    result: Result, request: dict[str, Any], monitor: Monitor, output: Path, *, resume: bool
) -> tuple[SpectrumProgress, list[str]]:
    """Have the monitor save checkpoints. Return the progress to begin with, and a warning if none is to be resumed."""
    folder = Folder(output, result.details.source.fingerprint)
    request = request | {"fingerprint": folder.fingerprint}
    on_root(monitor.comm, partial(folder.require_own, [STATE, MODES]))
    with collectively(monitor.comm):
        resumed = resumed_progress(folder, request, result.problem) if resume else None
    progress = resumed or SpectrumProgress(kept=True)
    monitor.snapshot = lambda *_: progress.stored(request)
    if monitor.comm.rank == 0:
        monitor.save = lambda stored: folder.commit({SPECTRUM_CHECKPOINT: stored.encode(KIND)})
    if resumed:
        monitor.announce(f"resuming from {output / SPECTRUM_CHECKPOINT}")
    elif resume:
        return progress, [f"there is no checkpoint in {output}, so the run started afresh"]
    return progress, []


def _sum_rule_share(modes: list[ModeEntry], probe: str, sum_rule: float) -> float | None:
    """Return the share of a probe's energy-weighted sum rule that the modes exhaust, or None if it excites nothing."""
    signs = {kind: sign for sign, kind in KINDS.items()}
    total = sum(signs[mode["kind"]] * mode["frequency"] * mode["strengths"][probe] for mode in modes)
    return total / sum_rule if sum_rule else None


def _instability_warnings(result: Result, level: Level) -> list[str]:
    """Return warnings if the level's negative directions disagree with its own modes, or with the result's count."""
    warnings = []
    if level.unexplained > 0:
        warnings.append(
            f"{level.unexplained} of the Hessian's negative directions belong to instabilities that were not found"
        )
    if result.unstable_directions not in (None, level.negative_directions):
        counts = f"{level.negative_directions} unstable directions, and {result.unstable_directions} on its own"
        warnings.append(f"on the space of these modes the state has {counts}. It may be close to a bifurcation.")
    elif result.verdict in MINIMA and level.negative_directions:
        cause = "the state is a saddle on the space of these modes, and only its own space held it in a minimum"
        warnings.append(f"{cause}. Solve it again with a smaller discretization.accuracy.")
    return warnings


def _summarised(
    result: Result,
    refined: RefinedModes,
    responses: dict[str, Response],
    accuracy: float,
    families: dict[str, list[Probe]],
) -> Spectrum:
    """Return the wanted modes as a spectrum, to which the caller adds its probes, seconds and communicator."""
    level, function = refined.level, refined.level.state.on_elements()
    axes = lattice_axes(function, 1, LATTICE_POINTS)
    state = function.on_lattice(axes)
    modes = list[ModeEntry]()
    amplitudes: list[tuple[ElementFunction, ...]] = []
    # The real modes come first, so that `modes[k]` belongs to `frequencies[k]`.
    for k in sorted(level.wanted, key=lambda k: not level.modes[k].sign):
        mode, (u, v) = level.modes[k], level.amplitudes[k]
        amplitudes.append((u.on_elements(), v.on_elements()))
        share = density_share(state, u.on_lattice(axes), v.on_lattice(axes))
        modes.append(
            ModeEntry(
                kind=KINDS[mode.sign],
                frequency=mode.frequency.real,
                growth_rate=mode.frequency.imag,
                error=float(refined.errors[k]),
                residual=mode.residual_norm,
                density_share=share,
                spin_share=1 - share,
                name=mode_name(k, responses, families),
                strengths={text: float(found.strengths[k]) for text, found in responses.items()},
            )
        )
    real = [mode for mode in modes if mode["kind"] != "growing"]
    if not level.probed:
        real = real[: level.count]
    laboratory = result.laboratory
    error, allowed = (energy_in_words(result.problem.units, size, ".1e") for size in (refined.error, accuracy))
    shortfall = f"a frequency's error is about {error}, not {allowed}"
    message = f"accuracy not reached: {shortfall}. Refinement stopped: {refined.stop.cause}."
    return Spectrum(
        format=result.format,
        converged=refined.converged,
        message="" if refined.converged else message,
        warnings=_instability_warnings(result, level),
        stable=level.negative_directions == 0,
        zero_modes=level.zero_modes,
        frequencies=[mode["frequency"] for mode in real],
        frequencies_hz=[mode["frequency"] * laboratory["energy_hz"] for mode in real] if laboratory else None,
        errors=[mode["error"] for mode in real],
        residuals=[mode["residual"] for mode in real],
        modes=modes,
        sum_rule_shares={text: _sum_rule_share(modes, text, found.sum_rule) for text, found in responses.items()},
        unknowns=level.basis.unknowns,
        seconds=0.0,
        details=SpectrumDetails(
            source=result.details.source,
            laboratory=laboratory,
            stripes=result.stripe_wave_number,
            function=function,
            amplitudes=amplitudes,
            comm=result.details.comm,
        ),
    )

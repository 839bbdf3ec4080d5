"""`spectrum` computes the Bogoliubov modes of a result."""

import time
from collections.abc import Iterable
from numbers import Integral
from os import PathLike

from mpi4py import MPI

from socbec_dolfinx.bases.elements.function import ElementFunction
from socbec_dolfinx.bases.elements.lattice import lattice_axes
from socbec_dolfinx.bases.machine import Machine
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.excitations.levels import RefinedModes
from socbec_dolfinx.excitations.mode_refinement import frequency_accuracy, spectrum_route
from socbec_dolfinx.excitations.response import mode_name
from socbec_dolfinx.excitations.spectrum_record import ModeEntry, SpectrumDetails
from socbec_dolfinx.excitations.spectrum_result import Spectrum
from socbec_dolfinx.excitations.stationary import stationary_result
from socbec_dolfinx.excitations.usual_probes import usual_probes
from socbec_dolfinx.ground_state.pipeline import make_context
from socbec_dolfinx.ground_state.record import elements_of
from socbec_dolfinx.ground_state.result import Result
from socbec_dolfinx.observables.local_spin import density_share
from socbec_dolfinx.parallel import collectively, computing
from socbec_dolfinx.problem.domain import Uniform
from socbec_dolfinx.problem.probe import Probe
from socbec_dolfinx.problem.units import energy_in_words
from socbec_dolfinx.solvers.monitor import Monitor
from socbec_dolfinx.solvers.progress import monitored
from socbec_dolfinx.solvers.verification import MINIMA

LATTICE_POINTS = 50_000  # a mode's density share is summed over so many points; it is shown to two digits
KINDS = {1: "stable", -1: "negative energy", 0: "growing"}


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
) -> Spectrum:
    """Return the lowest Bogoliubov modes of a result or a result folder. Every rank of `comm` calls it.

    With `probes`, such as "x" or "x*sz", they are the strongest modes of each instead. By default `comm` is the
    result's own communicator. Nothing is written until `Spectrum.save`.
    """
    comm = comm or (result.details.comm if isinstance(result, Result) else MPI.COMM_WORLD)
    with computing(comm), monitored(comm, progress=progress) as monitor:
        return spectrum_of(result, modes, monitor, probes=probes)


def spectrum_of(
    result: Result | str | PathLike[str],
    modes: int,
    monitor: Monitor,
    machine: Machine | None = None,
    probes: str | Iterable[str] = (),
) -> Spectrum:
    """Return what `spectrum` does, under the caller's monitor. Every rank of the monitor calls it."""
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
    refined = spectrum_route(
        context,
        elements_of(result),
        result.details.function,
        int(modes),
        points=result.points,
        saddle=result.verdict not in MINIMA,
        energy_error=result.energy_error,
        probes=asked,
        measured=asked + [probe for family in families.values() for probe in family],
    )
    monitor.watch(None)
    monitor.announce("summing up the modes")
    found = _summarised(result, refined, frequency_accuracy(context), families)
    found.probes = [probe.text for probe in asked]
    found.seconds = comm.bcast(time.perf_counter() - started)
    found.details.comm = comm
    return found


def _sum_rule_share(modes: list[ModeEntry], probe: str, sum_rule: float) -> float | None:
    """Return the share of a probe's energy-weighted sum rule that the modes exhaust, or None if it excites nothing."""
    signs = {kind: sign for sign, kind in KINDS.items()}
    total = sum(signs[mode["kind"]] * mode["frequency"] * mode["strengths"][probe] for mode in modes)
    return total / sum_rule if sum_rule else None


def _summarised(result: Result, refined: RefinedModes, accuracy: float, families: dict[str, list[Probe]]) -> Spectrum:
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
                name=mode_name(k, level.responses, families),
                strengths={text: float(found.strengths[k]) for text, found in level.responses.items()},
            )
        )
    real = [mode for mode in modes if mode["kind"] != "growing"][: None if level.probed else level.count]
    laboratory = result.laboratory
    unseen = f"{level.unexplained} of the Hessian's negative directions belong to instabilities at higher frequencies"
    error, allowed = (energy_in_words(result.problem.units, size, ".1e") for size in (refined.error, accuracy))
    shortfall = f"a frequency's error is about {error}, not {allowed}"
    message = f"accuracy not reached: {shortfall}. Refinement stopped: {refined.stop.cause}."
    return Spectrum(
        format=result.format,
        converged=refined.converged,
        message="" if refined.converged else message,
        warnings=[unseen] if level.unexplained > 0 else [],
        stable=level.negative_directions == 0,
        zero_modes=level.zero_modes,
        frequencies=[mode["frequency"] for mode in real],
        frequencies_hz=[mode["frequency"] * laboratory["energy_hz"] for mode in real] if laboratory else None,
        errors=[mode["error"] for mode in real],
        residuals=[mode["residual"] for mode in real],
        modes=modes,
        sum_rule_shares={text: _sum_rule_share(modes, text, found.sum_rule) for text, found in level.responses.items()},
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

"""`dispersion` computes the Bogoliubov bands of a uniform or periodic state."""

import time
from os import PathLike

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.excitations.band_refinement import RefinedBands, bands_of_periodic_box, bands_of_uniform_gas
from socbec_dolfinx.excitations.dispersion_record import DispersionDetails
from socbec_dolfinx.excitations.dispersion_result import Dispersion
from socbec_dolfinx.excitations.spectrum import check_modes
from socbec_dolfinx.excitations.stationary import stationary_result
from socbec_dolfinx.ground_state.pipeline import make_context
from socbec_dolfinx.ground_state.result import Result
from socbec_dolfinx.parallel import collectively, computing
from socbec_dolfinx.problem.domain import periodic_axes
from socbec_dolfinx.problem.parsing.validation import shown
from socbec_dolfinx.solvers.progress import monitored
from socbec_dolfinx.storage.hdf5 import SECOND_FORMAT

SPEED_ROUNDING = 1e-6  # a speed of sound that is negative by less is a quadratic band's zero, and no instability
MOST_WAVE_NUMBERS = 100_000  # each takes an eigen-solve on every space, so more are taken for a mistake
MOST_BANDS = 1000  # a dense eigen-solve for so many takes about a minute at each q


def dispersion(
    result: Result | str | PathLike[str],
    q: ArrayLike,
    *,
    along: str | None = None,
    bands: int = 4,
    comm: MPI.Comm | None = None,
    progress: bool = False,
) -> Dispersion:
    """Return the lowest bands of a result or a result folder at the Bloch wave numbers q.

    By default q runs along the first periodic axis. Every rank of `comm` calls it. Nothing is written until
    `Dispersion.save`.
    """
    comm = comm or (result.details.comm if isinstance(result, Result) else MPI.COMM_WORLD)
    started = time.perf_counter()
    with computing(comm), monitored(comm, progress=progress) as monitor:
        with collectively(comm):
            check_modes(bands, "bands")
            if bands > MOST_BANDS:
                raise InputError(f"bands: the limit is {MOST_BANDS}, and {shown(bands)} were asked for. Ask for fewer.")
            result = stationary_result(result, comm)
            numbers = _wave_numbers(q)
            axis = _axis(result, along)
        context = make_context(result.problem, monitor, verify=True)
        if result.details.series:
            found = bands_of_uniform_gas(context, result.details.series, axis, numbers, int(bands))
        else:
            found = bands_of_periodic_box(context, result, axis, numbers, int(bands))
        return _summarised(result, "xyz"[axis], numbers, found, comm.bcast(time.perf_counter() - started), comm)


def _wave_numbers(q: ArrayLike) -> np.ndarray:
    """Return the user's q as a vector, or raise an InputError."""
    try:
        numbers = np.atleast_1d(np.asarray(q, float))
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    if numbers.ndim > 1 or not 0 < len(numbers) <= MOST_WAVE_NUMBERS or not (abs(numbers) < 1e15).all():
        raise InputError(f"q must be one finite number or a list of up to {MOST_WAVE_NUMBERS}, not {shown(q)}.")
    return numbers


def _axis(result: Result, along: str | None) -> int:
    """Return the index of the axis that `along` names, which must be periodic. By default it is the first such."""
    domain = result.problem.domain
    allowed = ["xyz"[axis] for axis in (range(domain.dimension) if result.details.series else periodic_axes(domain))]
    if not allowed:
        raise InputError(
            "a dispersion needs a uniform gas or a periodic axis, and this state has walls. Use 'socbec spectrum'."
        )
    if (name := allowed[0] if along is None else str(along).lower()) not in allowed:
        raise InputError(f"along: this state is periodic along {' and '.join(allowed)}, not along {shown(along)}.")
    return "xyz".index(name)


def _summarised(
    result: Result, along: str, q: np.ndarray, found: RefinedBands, seconds: float, comm: MPI.Comm
) -> Dispersion:
    """Return the bands as a dispersion, with its verdict on stability and its laboratory units."""
    frequencies = np.array([bands.frequencies for bands in found.bands])
    lab = result.laboratory
    density, spin = np.array([bands.weights for bands in found.bands]).swapaxes(0, 1).tolist()
    growing = (frequencies.imag > found.errors).any(1)
    negative = (frequencies.real < -found.errors).any(1) & ~frequencies.imag.any(1)
    kinds = {
        "grow, so the state is dynamically unstable": growing,
        "have a negative energy, so the state can decay": negative,
    }
    backwards = any(not c >= -SPEED_ROUNDING for some in found.sound_speeds for c in some)
    speed = lab and 2e-3 * np.pi * lab["energy_hz"] * lab["length_um"]  # the model's unit of speed, in mm/s
    shortfall = f"a frequency's error is about {found.errors.max():.1e}, not {found.accuracy:.1e}."
    return Dispersion(
        format=SECOND_FORMAT,
        converged=found.converged,
        message="" if found.converged else f"accuracy not reached: {shortfall}",
        warnings=[
            f"waves {kind}: at q = {q[at].min():.4g} to {q[at].max():.4g}" for kind, at in kinds.items() if at.any()
        ],
        stable=not (growing | negative).any() and not backwards,
        along=along,
        q=q.tolist(),
        frequencies=frequencies.real.tolist(),
        growth_rates=frequencies.imag.tolist(),
        errors=found.errors.tolist(),
        density_weights=density,
        spin_weights=spin if len(result.masses) > 1 else None,
        sound_speeds=found.sound_speeds,
        roton=found.roton,
        q_per_um=(q / lab["length_um"]).tolist() if lab else None,
        frequencies_hz=(frequencies.real * lab["energy_hz"]).tolist() if lab else None,
        sound_speeds_mm_per_s=[[c * speed for c in some] for some in found.sound_speeds] if speed else None,
        seconds=seconds,
        details=DispersionDetails(result.details.source, lab, comm),
    )

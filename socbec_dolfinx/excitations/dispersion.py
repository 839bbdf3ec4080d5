"""`dispersion` computes the Bogoliubov bands of a uniform or periodic state."""

import time
from collections.abc import Sequence
from os import PathLike

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.excitations.band_refinement import (
    RefinedBands,
    bands_of_periodic_box,
    bands_of_uniform_gas,
    wave_number_text,
)
from socbec_dolfinx.excitations.bloch_path import BlochPath, polygon_path, straight_path
from socbec_dolfinx.excitations.dispersion_record import DispersionDetails
from socbec_dolfinx.excitations.dispersion_result import Dispersion
from socbec_dolfinx.excitations.spectrum import check_modes
from socbec_dolfinx.excitations.stationary import stationary_result
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.pipeline import make_context
from socbec_dolfinx.ground_state.result import Result
from socbec_dolfinx.parallel import collectively, computing
from socbec_dolfinx.problem.parsing.validation import shown
from socbec_dolfinx.solvers.progress import monitored
from socbec_dolfinx.storage.hdf5 import SECOND_FORMAT

SPEED_ROUNDING = 1e-6  # a speed of sound that is negative by less is a quadratic band's zero, and no instability
MOST_BANDS = 1000  # a dense eigen-solve for so many takes about a minute at each q


def dispersion(
    result: Result | str | PathLike[str],
    q: ArrayLike | None = None,
    *,
    along: str | ArrayLike | None = None,
    path: str | Sequence[str | ArrayLike] | np.ndarray | None = None,
    count: int | None = None,
    bands: int = 4,
    comm: MPI.Comm | None = None,
    progress: bool = False,
) -> Dispersion:
    """Return the lowest bands of a result or a result folder at the Bloch wave numbers q, or along a path.

    q runs `along` an axis or a vector, by default the first periodic axis. A `path` lists the corners of a polygon, as
    vectors or as names such as "X", and gets `count` Bloch vectors. A bare number is in the model's units, and for an
    experiment a text such as "2/um" or "0.5 kr" has its own. Every rank of `comm` calls it. Nothing is written until
    `Dispersion.save`.
    """
    comm = comm or (result.details.comm if isinstance(result, Result) else MPI.COMM_WORLD)
    with computing(comm), monitored(comm, progress=progress) as monitor:
        with collectively(comm):
            check_modes(bands, "bands")
            if bands > MOST_BANDS:
                raise InputError(f"bands: the limit is {MOST_BANDS}, and {shown(bands)} were asked for. Ask for fewer.")
            result = stationary_result(result, comm)
            if (q is None) == (path is None):
                raise InputError("a dispersion needs either the wave numbers q or a path, and not both.")
            if path is None and count is not None:
                raise InputError("count: it belongs to a path. Without one, q lists the wave numbers.")
            if path is not None and along is not None:
                raise InputError("along: it belongs to q. A path has its own directions.")
            problem = result.problem
            chosen = straight_path(problem, q, along) if path is None else polygon_path(problem, path, count)
        return dispersion_of(make_context(problem, monitor, verify=True), result, chosen, int(bands))


def dispersion_of(context: Context, result: Result, path: BlochPath, bands: int) -> Dispersion:
    """Return so many bands of a stationary result along a path. Every rank of the context calls it."""
    started = time.perf_counter()
    if result.details.series:
        found = bands_of_uniform_gas(context, result.details.series, path, bands)
    else:
        found = bands_of_periodic_box(context, result, path, bands)
    return _summarised(result, path, found, context.comm.bcast(time.perf_counter() - started), context.comm)


def _summarised(result: Result, path: BlochPath, found: RefinedBands, seconds: float, comm: MPI.Comm) -> Dispersion:
    """Return the bands as a dispersion, with its verdict on stability and its laboratory units."""
    q, units, roton = path.q, result.problem.units, found.roton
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
    error, target = (
        f"{value * lab['energy_hz']:.1e} Hz" if lab else f"{value:.1e}"
        for value in (found.errors.max(), found.accuracy)
    )
    return Dispersion(
        format=SECOND_FORMAT,
        converged=found.converged,
        message="" if found.converged else f"accuracy not reached: a frequency's error is about {error}, not {target}.",
        warnings=[
            f"waves {kind}: at q = {wave_number_text(q[at].min(), units)} to {wave_number_text(q[at].max(), units)}"
            for kind, at in kinds.items()
            if at.any()
        ],
        stable=not (growing | negative).any() and not backwards,
        along=path.along,
        q=q.tolist(),
        vectors=path.vectors.tolist(),
        corners=path.corners,
        frequencies=frequencies.real.tolist(),
        growth_rates=frequencies.imag.tolist(),
        errors=found.errors.tolist(),
        density_weights=density,
        spin_weights=spin if len(result.masses) > 1 else None,
        spins=[bands.spins.tolist() for bands in found.bands] if len(result.masses) > 1 else None,
        sound_speeds=found.sound_speeds,
        roton=roton,
        q_per_um=(q / lab["length_um"]).tolist() if lab else None,
        vectors_per_um=(path.vectors / lab["length_um"]).tolist() if lab else None,
        frequencies_hz=(frequencies.real * lab["energy_hz"]).tolist() if lab else None,
        sound_speeds_mm_per_s=[[c * speed for c in some] for some in found.sound_speeds] if speed else None,
        roton_hz=roton["frequency"] * lab["energy_hz"] if roton and lab else None,
        roton_q_per_um=roton["q"] / lab["length_um"] if roton and lab else None,
        seconds=seconds,
        details=DispersionDetails(result.details.source, lab, comm),
    )

"""A sweep of a uniform or periodic gas can find the speeds of sound and the roton at each point."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.excitations.bloch_path import BlochPath, straight_path
from socbec_dolfinx.excitations.dispersion import dispersion_of
from socbec_dolfinx.excitations.dispersion_record import DispersionRecord
from socbec_dolfinx.excitations.stationary import stationary_result
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.result import Result
from socbec_dolfinx.ground_state.uniform.relaxation import UniformGas
from socbec_dolfinx.ground_state.uniform.series import Series
from socbec_dolfinx.problem.domain import Uniform, periodic_axes
from socbec_dolfinx.problem.files.tabulating import with_values
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.solvers.status import CONVERGED, INACCURATE

SAME_WAVE_NUMBER = 1e-9  # two that differ by less than this share of the largest are one, but for rounding
AT_REST = 1e-4  # a gas whose wave vector is below this share of its coupling has no direction of its own
ALIGNED = 1.0  # in degrees; a smaller angle changes the bands only by its square, 3e-4


@dataclass(frozen=True)
class BandRequest:
    """These are the wave numbers and their direction as the user gave them, since each point has its own units."""

    q: Any
    along: Any

    def path(self, problem: Problem) -> BlochPath:
        """Return the wave numbers with both signs, since either of two mirror images may be the ground state."""
        path = straight_path(problem, self.q, self.along)
        both = np.sort(np.append(path.q, -path.q))
        distinct = np.append(True, np.diff(both) > SAME_WAVE_NUMBER * both[-1])
        return replace(path, lines=[replace(path.lines[0], q=both[distinct])])

    def of(self, result: Result, context: Context) -> DispersionRecord:
        """Return a point's bands. Every rank of its group calls it."""
        stationary_result(result, context.comm)
        # Each component's phase may have a sound, and so may stripes along each axis.
        count = context.problem.model.components + context.problem.domain.dimension
        path = self.path(context.problem)
        bands = dispersion_of(context, result, path, count)
        if series := result.details.series:
            gas = UniformGas.of(context.problem.model, len(series.offset))
            bands.warnings += _doubts(gas, series, path.lines[0].direction, bands)
        return bands


def _doubts(gas: UniformGas, series: Series, direction: np.ndarray, bands: DispersionRecord) -> list[str]:
    """Return warnings if a uniform gas's roton lies beyond the largest q, or if q runs askew to its wave vector."""
    doubts, lowest = [], np.array(bands.frequencies)[:, 0]
    if series.is_plane_wave and not bands.roton and len(lowest) > 2:
        at_ends, next_to_ends = lowest[[0, -1]], lowest[[1, -2]]
        if (next_to_ends > at_ends + 2 * np.max(bands.errors)).any():
            doubts.append("the lowest band still falls at the largest q, so its roton lies beyond. Give larger q")
    wave = series.offset if series.is_plane_wave else series.step
    if np.count_nonzero(gas.couplings) > 1 and np.linalg.norm(wave) > AT_REST * gas.couplings.max():
        angle = np.degrees(np.arccos(min(abs(wave @ direction) / np.linalg.norm(wave), 1)))
        if angle > ALIGNED:
            doubts.append(f"q runs at {angle:.0f}° to the gas's own wave vector, whose direction may be chance")
    return doubts


def band_request(base: Problem, settings: list[dict[str, Any]], q: Any, along: Any) -> BandRequest | None:
    """Return what a sweep asks of the bands, if anything. Raise an InputError if its first valid point cannot do so."""
    if q is None:
        if along is not None:
            raise InputError("along: it is the direction of the wave numbers q. Give those too.")
        return None
    request = BandRequest(q, along)
    for setting in settings:
        try:
            problem = with_values(base, setting)
        except InputError:
            continue  # that point gets a row which says why
        if not isinstance(problem.domain, Uniform) and not periodic_axes(problem.domain):
            raise InputError("q: it needs a uniform gas or a periodic axis, and this problem has walls. Use --modes.")
        request.path(problem)
        break
    return BandRequest(*(_plain(np.asarray(value, object).tolist()) for value in (q, along)))


def _plain(value: Any) -> Any:
    """Return checked wave numbers as texts and floats, so that 1 and 1.0 give a sweep the same fingerprint."""
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    return value if value is None or isinstance(value, str) else float(value)


def with_bands(row: dict[str, Any], bands: DispersionRecord | None) -> dict[str, Any]:
    """Return a point's row with the columns, the messages and the status that its bands add."""
    if bands is None:
        return row
    columns: dict[str, Any] = {}
    for unit, both_ways in (("", bands.sound_speeds), ("_mm_per_s", bands.sound_speeds_mm_per_s or [[], []])):
        for sign, speeds in zip(("plus", "minus"), both_ways, strict=True):
            columns |= {f"sound_{sign}_{k}{unit}": speed for k, speed in enumerate(speeds, 1)}
    columns["roton"], columns["roton_q"] = (bands.roton["frequency"], bands.roton["q"]) if bands.roton else (None, None)
    if bands.details.laboratory:
        columns |= {"roton_hz": bands.roton_hz, "roton_q_per_um": bands.roton_q_per_um}
    columns["stable"] = bands.stable and row.get("stable", True)
    if row["status"] == CONVERGED and not bands.converged:
        columns["status"] = INACCURATE
    columns["message"] = "; ".join(filter(None, [row["message"], bands.message, *bands.warnings]))
    return row | columns


def band_summary(row: dict[str, Any]) -> list[str]:
    """Return what a line of progress says of a point's roton, if it has one."""
    if row.get("roton") is None:
        return []
    return [f"roton at {row['roton_hz']:.6g} Hz" if "roton_hz" in row else f"roton at {row['roton']:.6g}"]

"""Bands are found on finer and finer spaces, the last two of which give their errors. The ranks share out the q."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.bases.elements.basis import ElementBasis
from socbec_dolfinx.bases.elements.reference import DEGREE_STEP
from socbec_dolfinx.bases.plane_waves.function import INTERPOLATION_DEGREE
from socbec_dolfinx.errors import InputError, SolverError
from socbec_dolfinx.excitations.bloch_path import BlochPath, reciprocal_vectors
from socbec_dolfinx.excitations.branches import Branches
from socbec_dolfinx.excitations.dispersion_record import Roton
from socbec_dolfinx.excitations.policy import MODE_SEARCH, REFINEMENT
from socbec_dolfinx.excitations.stationary import residual_bound, stationary
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.record import elements_of
from socbec_dolfinx.ground_state.result import Result
from socbec_dolfinx.ground_state.uniform.cell import Cell
from socbec_dolfinx.ground_state.uniform.relaxation import UniformGas
from socbec_dolfinx.ground_state.uniform.series import Series
from socbec_dolfinx.parallel import collectively, on_root, share
from socbec_dolfinx.problem.problem import DEFAULT_ACCURACY
from socbec_dolfinx.problem.units import Units, wave_number_in_words
from socbec_dolfinx.solvers.bloch import Bands, Bloch, Lattice
from socbec_dolfinx.solvers.refinement import Reason, Stop, last_round, refine
from socbec_dolfinx.solvers.verification import MINIMA
from socbec_dolfinx.terms.kinds.one_body import spin_orbit_matrices
from socbec_dolfinx.terms.registry import linear_terms_of

TOO_LARGE = "the bands need more memory than there is. Ask for fewer, or use fewer ranks a node."
PROGRESS_LINES = 5  # about so many on each space


@dataclass(frozen=True)
class RefinedBands:
    """These are the bands with which a refinement has ended, and the reason why it has."""

    bands: list[Bands]  # by q
    errors: np.ndarray  # as (q, band)
    sound_speeds: list[list[float]]  # along the path's first line, and against it
    roton: Roton | None
    accuracy: float  # the target error of a frequency
    stop: Stop

    @property
    def converged(self) -> bool:
        """Whether the accuracy was reached, or none was asked for."""
        return self.stop.reason in (Reason.ACCURATE, Reason.FIXED)


def bands_of_uniform_gas(context: Context, series: Series, path: BlochPath, count: int) -> RefinedBands:
    """Return the lowest `count` bands of a uniform gas along a path. Every rank calls it."""
    gas = UniformGas.of(context.problem.model, len(series.offset))
    accuracy = max(context.problem.accuracy or 0, REFINEMENT.finest_accuracy * gas.unit)
    if series.is_plane_wave:  # it has no more bands than components
        count = min(count, gas.model.components)
    least_oversampling = max(1, (count + 4) / len(series.numbers))  # a few more waves than bands

    def branches(refinements: int) -> Branches:
        cell = Cell(gas, series, least_oversampling * REFINEMENT.more_points**refinements)
        return Branches(cell.bloch(count, accuracy), gas.unit)

    return _refined_bands(context, path, 0, branches, lambda refinements: refinements + 1, accuracy)


def bands_of_periodic_box(context: Context, result: Result, path: BlochPath, count: int) -> RefinedBands:
    """Return the lowest `count` bands of a result in a periodic box along a path. Every rank calls it."""
    problem, unit = context.problem, context.scales.energy
    accuracy = max(problem.accuracy or DEFAULT_ACCURACY, REFINEMENT.finest_accuracy * unit)
    terms = linear_terms_of(problem.model)
    spin_orbit = spin_orbit_matrices(terms, problem.model.components, problem.domain.dimension)
    lattice = Lattice(reciprocal_vectors(problem.domain), np.eye(problem.domain.dimension))
    context = replace(context, eigenvectors=3 * (count + 3))
    state, saddle = result.details.function, result.verdict not in MINIMA
    tolerance = MODE_SEARCH.tightest_state_residual * unit**0.5

    def branches(basis: Basis) -> Branches:
        operator = context.operator(basis, MPI.COMM_SELF)
        point = stationary(context.unwatched, operator, state, saddle=saddle, tolerance=tolerance)
        bloch = Bloch(point, lattice, spin_orbit, count, residual_bound(point, accuracy), resolution=accuracy)
        return Branches(bloch, unit)

    def refined_from[B: Basis](first: B, enrich: Callable[[B], B]) -> RefinedBands:
        def finer(basis: B) -> B | Stop:
            obstacle = context.obstacle(following := enrich(basis), shared=False)
            return Stop(Reason.TOO_LARGE, obstacle) if obstacle else following

        if context.obstacle(first, shared=False):
            raise InputError(TOO_LARGE)
        return _refined_bands(context, path, first, branches, finer, accuracy, prescribed=not problem.accuracy)

    if result.points:
        crossed = np.any([line.direction for line in path.lines], axis=0)
        bands_per_axis = math.ceil(count ** (1 / crossed.sum()))
        least_points = np.where(crossed, 2 * bands_per_axis + 6, 0)  # two for each band, and some
        grid = context.plane_waves(result.points).with_counts(least_points)
        return refined_from(grid, lambda basis: basis.enriched(REFINEMENT.more_points))
    return refined_from(elements_of(result), _finer_elements)


def _finer_elements(basis: ElementBasis) -> ElementBasis:
    """Return the basis with a higher degree, or with more cells once the degree is high."""
    return basis.finer() if basis.degree + DEGREE_STEP < INTERPOLATION_DEGREE else basis.scaled(REFINEMENT.more_cells)


@dataclass(frozen=True)
class _BandEstimate:
    """These are the bands on one space by q, and their errors if the space before had as many bands."""

    bands: list[Bands]
    errors: np.ndarray | None

    @property
    def error(self) -> float:
        """The largest error, which is infinite while there is nothing to compare with."""
        return math.inf if self.errors is None else float(self.errors.max())


def _refined_bands[B](
    context: Context,
    path: BlochPath,
    first: B,
    branches: Callable[[B], Branches],
    finer: Callable[[B], B | Stop],
    accuracy: float,
    *,
    prescribed: bool = False,
) -> RefinedBands:
    """Refine from the `first` space until the bands have the accuracy. A `prescribed` one is refined just once."""
    frequencies: list[np.ndarray] = []  # on each space so far, as (q, band)

    def estimate(_: B, solution: Branches) -> _BandEstimate:
        bands = _sampled(context, solution, path, len(frequencies) + 1)
        frequencies.append(np.array([at_q.frequencies for at_q in bands]))
        if len(frequencies) < 2 or frequencies[-2].shape != frequencies[-1].shape:
            return _BandEstimate(bands, None)
        algebraic = np.array([at_q.errors for at_q in bands])
        return _BandEstimate(bands, abs(frequencies[-1] - frequencies[-2]) + algebraic)

    def following(basis: B, _: _BandEstimate) -> B | Stop:
        if prescribed and len(frequencies) == 2:
            return Stop(Reason.FIXED)
        if len(frequencies) == REFINEMENT.rounds:
            return Stop(Reason.SLOW, "the bands settle slowly")
        return finer(basis)

    last, stop = last_round(refine(first, branches, estimate, following, accuracy))
    if last.estimate.errors is None:
        raise InputError(TOO_LARGE)
    context.monitor.announce("finding the speeds of sound")
    finest, lowest = last.solution, frequencies[-1][:, 0].real
    direction = path.lines[0].direction
    speeds, roton = on_root(
        context.comm,
        lambda: ([finest.sound_speeds(direction), finest.sound_speeds(-direction)], _roton(finest, path, lowest)),
    )
    return RefinedBands(last.estimate.bands, last.estimate.errors, speeds, roton, accuracy, stop)


def _roton(branches: Branches, path: BlochPath, lowest: np.ndarray) -> Roton | None:
    """Return the deepest roton on any line of a path, given the `lowest` band at its samples."""
    found, start = [], 0
    for line in path.lines:
        found += branches.rotons(line, lowest[start : start + len(line.q)], with_ends=bool(path.corners))
        start += len(line.q) - 1
    return min(found, key=lambda roton: roton["frequency"], default=None)


def wave_number_text(q: float, units: Units | None) -> str:
    """Return a wave number as a message shows it, in 1/µm for an experiment."""
    return wave_number_in_words(units, q, ".4g")


def _sampled(context: Context, branches: Branches, path: BlochPath, space_number: int) -> list[Bands]:
    """Return the bands at every q on every rank, each of which computes its share."""
    comm, own, samples = context.comm, [], path.samples
    with collectively(comm):
        indices = share(len(samples), comm)
        for done, index in enumerate(indices):
            line, q = samples[index]
            where = f"q = {wave_number_text(q, context.problem.units)}"
            if done % max(len(indices) // PROGRESS_LINES, 1) == 0:
                context.monitor.announce(f"bands on space {space_number}, from {where}", done / len(indices))
            try:
                own.append(branches.at(line, q))
            except SolverError as error:
                raise SolverError(f"at {where}, {error}") from error
    return [bands for part in comm.allgather(own) for bands in part]

"""The modes of one level are found sector by sector, starting from those of the level before.

A level is one basis of the refinement with its modes. A sector has the functions of one parity along each mirror axis.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.bases.operator import Operator
from socbec_dolfinx.bases.plane_waves.diagnostics import multiplied
from socbec_dolfinx.bases.space import Space, State, parities
from socbec_dolfinx.excitations.bogoliubov import Linearisation, require_capacity
from socbec_dolfinx.excitations.levels import Amplitudes, ErrorIndicators, Level
from socbec_dolfinx.excitations.policy import MODE_SEARCH, PROBE_SEARCH, REFINEMENT
from socbec_dolfinx.excitations.response import Response, probe_vector, responses
from socbec_dolfinx.excitations.spectrum_checkpoint import SpectrumProgress
from socbec_dolfinx.excitations.stationary import algebraic_factor, residual_bound, stationary
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.folding import FoldedOperators, has_parity
from socbec_dolfinx.problem.probe import Probe
from socbec_dolfinx.solvers.sectors import fits_parities, lies_in, sectors
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.solvers.subspace import RitzPair, Subspace, real_rows
from socbec_dolfinx.solvers.symplectic import Mode, real_parts

type Indicate = Callable[[Point, list[Mode]], ErrorIndicators]


@dataclass(frozen=True)
class ModeProblem:
    """This says which modes of which state are sought, on whatever space. Every rank calls its methods."""

    context: Context
    state: State
    saddle: bool  # whether the state is not known to be a minimum
    count: int
    zero_gap: float  # a smaller gap of the Hessian is a zero mode
    probes: list[Probe]  # the probes whose modes are sought; with none, the lowest modes are
    progress: SpectrumProgress
    known_parities: dict[str, np.ndarray] = field(default_factory=dict)  # of the probes, by their text

    def fits(self, basis: Basis) -> bool:
        """Return whether a basis has enough unknowns for so many modes."""
        return basis.unknowns >= REFINEMENT.unknowns_per_mode * self.count

    def is_cheap_start(self, basis: Basis, unknowns: int) -> bool:
        """Return whether the modes on a basis are worth finding as the start for a space of so many unknowns.

        For a stationary target they never are, since a cheap space may pin a soliton or lose it.
        """
        if self.context.problem.seeks_stationary_state:
            return False
        return self.fits(basis) and basis.unknowns <= REFINEMENT.cheap_share * unknowns

    def solve(self, basis: Basis, accuracy: float, start: Level | None, indicate: Indicate | None = None) -> Level:
        """Converge the state on a basis, and return its modes there.

        The iteration begins with the modes of `start`, if they belong to the same state. The `accuracy` limits the
        algebraic error of the frequencies. `indicate` gives the basis's own error indicators, if it has any.
        """
        if level := self.progress.replayed(basis):
            return level
        context, root_energy = self.context, math.sqrt(self.context.scales.energy)
        context.monitor.announce(f"converging the state on {basis.description}")
        operator = self._operator(basis, self.probes)
        # A frequency is of first order in the state's error, and of second order in its own residual.
        tolerance = min(MODE_SEARCH.state_share * accuracy / root_energy, MODE_SEARCH.loosest_state_residual)
        tolerance = max(tolerance, MODE_SEARCH.tightest_state_residual * root_energy)
        point = stationary(context, operator, self._finest_state(start), saddle=self.saddle, tolerance=tolerance)
        context.monitor.announce(f"finding {'the probed' if self.probes else self.count} mode(s) there")
        if start and abs(point.overlap(operator.space.transfer(start.state)) - 1) > MODE_SEARCH.same_state:
            start = None
        search = _SectorSearch(self, start, residual_bound(point, accuracy), indicate)
        for sector in sectors(point):
            if search.is_settled(sector.operator.space):
                search.carry_over(sector.operator.space)
            else:
                search.add(sector)
        level = search.level(basis, point)
        self.progress.finish(level)
        return level

    def _finest_state(self, start: Level | None) -> State:
        """Return the start's state if it has at least as many plane waves as the given one, or else that one."""
        if start and self.state.points and math.prod(start.state.points or ()) >= math.prod(self.state.points):
            return start.state
        return self.state

    def responses(self, level: Level, probes: list[Probe]) -> dict[str, Response]:
        """Return the response of a level's modes to each of these probes, by its text."""
        found: dict[str, Response] = {}
        for sector in sectors(Point.of_function(self._operator(level.basis, probes), level.state)):
            space = sector.operator.space
            pairs = level.amplitudes[: len(level.modes)]
            modes = {k: _vectors(space, [pair]) for k, pair in enumerate(pairs) if lies_in(space, pair[0])}
            found |= responses(sector, modes, len(pairs), self.probes_of(space, probes))
        return {probe.text: found[probe.text] for probe in probes}

    def probes_of(self, space: Space, probes: list[Probe]) -> list[Probe]:
        """Return those of the probes that excite the sector of a space."""
        return [probe for probe in probes if not _is_folded(space) or fits_parities(space, self._parities(probe))]

    def _operator(self, basis: Basis, probes: list[Probe]) -> Operator:
        """Return the operator for the state, folded along the axes on which each probe keeps to one sector."""
        operators = FoldedOperators(self.context, basis)
        axes = operators.even_axes(self.state)
        return operators.even_along(
            tuple(k for k in axes if all(has_parity(abs(self._parities(f)[k])) for f in probes))
        )

    def _parities(self, probe: Probe) -> np.ndarray:
        """Return the parities of Fu, for a probe F and a state on plane waves."""
        if probe.text not in self.known_parities:
            self.known_parities[probe.text] = parities(multiplied(self.state, probe.applied))
        return self.known_parities[probe.text]


@dataclass
class _SectorSearch:
    """This collects the modes of one level. `bound` limits their residual norms."""

    sought: ModeProblem
    start: Level | None
    bound: float
    indicate: Indicate | None
    found: list[tuple[Mode, Amplitudes]] = field(default_factory=list)  # without the modes' vectors
    spare: list[Amplitudes] = field(default_factory=list)  # those of the start's modes that were not needed
    hessian_vectors: list[State] = field(default_factory=list)
    indicators: ErrorIndicators = field(default_factory=ErrorIndicators)
    zero_modes: int = 0
    negative_directions: int = 0
    unexplained: int = 0
    capacity: int = 0

    def is_settled(self, space: Space) -> bool:
        """Return whether a start of about this resolution has shown an odd sector to be stable, and of no interest."""
        start = self.start
        if not (start and space.odd_axes) or self.sought.is_cheap_start(start.basis, space.whole_unknowns):
            return False
        is_stable = sum(lies_in(space, v) for v in start.hessian_vectors) == 1  # its lowest gap was clearly positive
        if self.sought.probes:
            return is_stable and not self.sought.probes_of(space, self.sought.probes)
        return is_stable and not self._earlier_modes(space, _ceiling(start.modes, self.sought.count, cheap=False))

    def carry_over(self, space: Space) -> None:
        """Keep what the start has found of a settled sector."""
        assert self.start
        self.hessian_vectors += [v for v in self.start.hessian_vectors if lies_in(space, v)]
        self.capacity += space.unknowns // 2

    def _start_modes(self, space: Space) -> list[tuple[Mode, Amplitudes]]:
        """Return the start's modes in a sector, each with its amplitudes."""
        pairs = zip(self.start.modes, self.start.amplitudes, strict=False) if self.start else []
        return [(mode, pair) for mode, pair in pairs if lies_in(space, pair[0])]

    def _earlier_modes(self, space: Space, ceiling: float) -> list[Mode]:
        """Return the start's modes in a sector, up to a frequency."""
        return [mode for mode, _ in self._start_modes(space) if mode.frequency.real <= ceiling]

    def add(self, sector: Point) -> None:
        """Find the modes of one more sector."""
        sought, start, space = self.sought, self.start, sector.operator.space
        hessian_guesses = [space.transfer(v) for v in start.hessian_vectors if lies_in(space, v)] if start else []
        counting = sought.context.problem.seeks_stationary_state
        problem = Linearisation(sector, sought.zero_gap, hessian_guesses, self._report, counting=counting)
        earlier = [pair for pair in start.amplitudes if lies_in(space, pair[0])] if start else []
        guesses = [pair for pair in sought.progress.resumed_guesses if lies_in(space, pair[0])] or earlier
        if sought.probes:
            kicked = [probe_vector(sector, probe) for probe in sought.probes_of(space, sought.probes)]
            ceiling = PROBE_SEARCH.line_width * abs(start.modes[-1].frequency) if start else np.inf
            modes = []
            if kicked:
                modes = problem.probed(kicked, sought.count, self.bound, _vectors(space, guesses), ceiling)
        else:
            unstable = _vectors(space, [pair for mode, pair in self._start_modes(space) if mode.sign <= 0])
            modes = problem.with_instabilities(self._lowest(problem, space, guesses), self.bound, unstable)
            self.spare += earlier[len(modes) :]
            self.unexplained += max(problem.unexplained(modes), 0)
        for mode in modes:
            self.found.append((replace(mode, a=np.zeros(0), b=np.zeros(0)), _amplitudes(space, mode)))
        sought.progress.approximations = lambda: [pair for _, pair in self.found]
        self.hessian_vectors += map(space.function, problem.hessian_vectors)
        self.zero_modes += problem.zero_modes
        self.negative_directions += len(problem.negative)
        self.capacity += problem.capacity
        if self.indicate:
            self.indicators = self.indicate(sector, modes)

    def _lowest(self, problem: Linearisation, space: Space, guesses: list[Amplitudes]) -> list[Mode]:
        """Return the sector's modes that may be among the wanted ones, with any instabilities below them."""
        count, spare = self.sought.count, MODE_SEARCH.spare_modes
        if self.start:
            if _is_folded(space):
                cheap = self.sought.is_cheap_start(self.start.basis, space.whole_unknowns)
                near = self._earlier_modes(space, _ceiling(self.start.modes, count, cheap=cheap))
                count = min(count, sum(mode.sign != 0 for mode in near))
            if not (count or problem.negative):
                return []
            growing = sum(mode.sign == 0 for mode in self._earlier_modes(space, np.inf))
            further = growing if count else max(growing, 1)
            vectors = _vectors(space, guesses[: count + further + spare])
            return problem.lowest(count, further, self.bound, vectors, afresh=False)
        others, vectors = [mode for mode, _ in self.found], _vectors(space, guesses)
        if not space.odd_axes or problem.negative or np.isinf(_ceiling(others, count, cheap=True)):
            return problem.lowest(count, spare, self.bound, vectors, afresh=True)
        # A stable odd sector may have none of the lowest modes, so its own are added one by one while they are low.
        modes: list[Mode] = []
        while len(modes) < min(count, problem.capacity):
            if not (guess := problem.slower_than(_ceiling(others + modes, count, cheap=True), modes)):
                break
            modes = problem.lowest(len(modes) + 1, 0, self.bound, vectors + guess, afresh=False)
            vectors = [part for mode in modes for part in (mode.a, mode.b)]
        return modes

    def _report(self, subspace: Subspace, pairs: list[RitzPair]) -> None:
        """Offer the eigen-solver's present modes to the checkpoint, and let the monitor save it or stop the run."""

        def approximations() -> list[Amplitudes]:
            vectors = (real_rows([pair.coordinates]) @ subspace.basis for pair in pairs)
            present = [_amplitudes(subspace.space, Mode(0, 1, a, b, np.inf)) for a, b in vectors]
            return [pair for _, pair in self.found] + present

        self.sought.progress.approximations = approximations
        self.sought.context.monitor.watch(subspace.within.point)
        self.sought.context.monitor.poll()

    def level(self, basis: Basis, point: Point) -> Level:
        """Return the level of all sectors."""
        require_capacity(self.sought.count, self.capacity)
        found = sorted(self.found, key=lambda pair: abs(pair[0].frequency))
        return Level(
            basis=basis,
            state=point.function,
            count=self.sought.count,
            probed=bool(self.sought.probes),
            modes=[mode for mode, _ in found],
            amplitudes=[pair for _, pair in found] + self.spare,
            hessian_vectors=self.hessian_vectors,
            zero_modes=self.zero_modes,
            negative_directions=self.negative_directions,
            unexplained=self.unexplained,
            indicators=self.indicators,
            algebraic_factor=algebraic_factor(point),
        )


def _is_folded(space: Space) -> bool:
    """Return whether a space keeps only half of some mirror axis."""
    return space.unknowns < space.whole_unknowns


def _ceiling(modes: list[Mode], count: int, *, cheap: bool) -> float:
    """Return the frequency above which a mode is safely beyond the `count` lowest real ones of a space."""
    margin = MODE_SEARCH.cheap_margin if cheap else MODE_SEARCH.fine_margin
    frequencies = sorted(mode.frequency.real for mode in modes if mode.sign)
    return margin * frequencies[count - 1] if len(frequencies) >= count else np.inf


def _amplitudes(space: Space, mode: Mode) -> Amplitudes:
    """Return a mode's U and V as functions, which any other space can interpolate."""
    return tuple(map(space.function, mode.amplitudes()))


def _vectors(space: Space, amplitudes: list[Amplitudes]) -> list[np.ndarray]:
    """Return a and b of each of these modes, on a space."""
    return [part for pair in amplitudes for part in real_parts(*map(space.transfer, pair))]

"""This finds the Bogoliubov modes of a stationary state in one sector of a space, which solve ∂ₜv = −i(E'' − λ)v."""

from dataclasses import replace

import numpy as np

from socbec_dolfinx.bases.space import times_i
from socbec_dolfinx.errors import InputError, SolverError
from socbec_dolfinx.excitations.instabilities import unstable_modes
from socbec_dolfinx.excitations.policy import MODE_SEARCH
from socbec_dolfinx.excitations.probed import probed_modes
from socbec_dolfinx.solvers.davidson import Complement, all_modes, is_tiny, orthonormalising
from socbec_dolfinx.solvers.morse_index import counted_sector
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.solvers.symplectic import Mode, Report, lowest_modes, overlooked_mode
from socbec_dolfinx.solvers.verification import FINAL, hessian_spectrum


def require_capacity(count: int, capacity: int) -> None:
    """Refuse a `count` of modes that is more than a space has beside the phase mode."""
    if count > capacity:
        raise InputError(f"the space holds {capacity} modes, and {count} were asked for. Ask for fewer, or refine it.")


class Linearisation:
    """This is the Bogoliubov problem in a point's sector, with the Hessian's zero modes taken out.

    Every rank of the space makes each call. The `guesses` of its methods are the vectors a and b of approximate modes,
    and their `bound` limits the residual norms.

    Attributes:
        zero_modes: The number of pairs of zero modes, beside that of the phase.
        negative: The Hessian's negative directions.
        hessian_vectors: Its lowest modes, up to the first that is clearly positive.
    """

    def __init__(
        self, point: Point, zero: float, hessian_guesses: list[np.ndarray], report: Report, *, counting: bool
    ) -> None:
        """Find the Hessian's lowest modes. A gap below `zero` is that of a zero mode.

        With `counting`, the eigen-solver is the one that suits a saddle.
        """
        gaps, self.hessian_vectors, zero = _soft_directions(point, zero, hessian_guesses, counting=counting)
        null = [v for gap, v in zip(gaps, self.hessian_vectors, strict=False) if abs(gap) <= zero]
        self.negative = [v for gap, v in zip(gaps, self.hessian_vectors, strict=False) if gap < -zero]
        unpaired, removed = _deflation(point, null)
        self.zero_modes = (len(null) + len(unpaired)) // 2 + len(point.symmetries[1:])
        self._within, self._symmetries = Complement(point, removed), [*point.symmetries, *unpaired]
        self.capacity, self._report = (point.tangent_dimension - len(removed)) // 2, report

    def probed(
        self, kicked: list[np.ndarray], count: int, bound: float, guesses: list[np.ndarray], ceiling: float
    ) -> list[Mode]:
        """Return up to `count` of the strongest modes of each probe, given its vector Fu, below about the `ceiling`."""
        modes = probed_modes(self._within, self._symmetries, kicked, guesses, count, bound, ceiling, self._report)
        if not modes:
            raise SolverError("no mode stands out: the probe's weight is spread over a great many")
        return modes

    def lowest(self, count: int, further: int, bound: float, guesses: list[np.ndarray], *, afresh: bool) -> list[Mode]:
        """Return at least the `count` lowest real modes, and the instabilities below them.

        The first try has so many `further` modes. A search `afresh` has no guesses from a space that had them all.
        """
        within, wanted = self._within, min(count + further, self.capacity)
        for _ in range(MODE_SEARCH.further_modes):
            starts = guesses + within.noise(2 * wanted + 2 - len(guesses))
            starts = all_modes(within) if is_tiny(within, len(starts)) else starts
            modes = lowest_modes(within, self._symmetries, self.negative, starts, wanted, bound, self._report)
            guesses = [part for mode in modes for part in (mode.a, mode.b)]
            missing = count - sum(mode.sign != 0 for mode in modes)
            has_room = wanted < min(self.capacity, count + MODE_SEARCH.further_modes)
            if has_room and missing > 0:
                wanted = min(wanted + max(missing, wanted // 2, 2), self.capacity)
            elif overlooked := afresh and self._overlooked(modes):
                guesses += overlooked
            else:
                return modes
        raise SolverError("the Bogoliubov modes did not converge: lower ones kept appearing")

    def with_instabilities(self, modes: list[Mode], bound: float, guesses: list[np.ndarray]) -> list[Mode]:
        """Return the lowest `modes` together with those further up that grow or have a negative energy.

        Those that grow are all converged again, since they need the modes that decay beside them.
        """
        if self.unexplained(modes) <= 0 and all(mode.sign for mode in modes):
            return modes
        known = [part for mode in modes if mode.sign <= 0 for part in (mode.a, mode.b)]
        found = unstable_modes(self._within, self._symmetries, self.negative, known + guesses, bound, self._report)
        if self.unexplained(found) > self.unexplained(modes):
            return modes
        return sorted([mode for mode in modes if mode.sign > 0] + found, key=lambda mode: abs(mode.frequency))

    def unexplained(self, modes: list[Mode]) -> int:
        """Return the number of negative directions that none of the modes accounts for, by Krein's count."""
        return len(self.negative) - sum(2 if mode.frequency.real else 1 for mode in modes if mode.sign <= 0)

    def _overlooked(self, modes: list[Mode]) -> list[np.ndarray]:
        """Return a guess for a lower mode than the last, if the preconditioner has hidden one."""
        if self.negative or not self._within.point.favours_some_modes:
            return []
        return self.slower_than(MODE_SEARCH.overlooked_share * modes[-1].frequency.real, modes)

    def slower_than(self, frequency: float, modes: list[Mode]) -> list[np.ndarray]:
        """Return a guess for a further mode below a frequency, or nothing if there is none.

        That needs plane waves, and a sector without negative directions.
        """
        return overlooked_mode(self._within, modes, frequency)


def _soft_directions(
    point: Point, zero: float, guesses: list[np.ndarray], *, counting: bool
) -> tuple[np.ndarray, list[np.ndarray], float]:
    """Return the Hessian's gaps and modes up to the first clearly positive one, and the gap that counts as zero."""
    count, tolerance = max(len(guesses), 1), replace(FINAL, exhaustive=not guesses)
    while True:
        if counting:
            found = counted_sector(point, guesses, zero, bound=FINAL.bound, count=count, ceiling=zero)
        else:
            found = hessian_spectrum(point, count, guesses, zero, tolerance, np.inf if point.symmetries else zero)
        if not np.isfinite(found.errors).all():
            raise SolverError("the eigen-solver did not converge on the Hessian's lowest modes")
        if found.gaps[-1] > found.zero or len(found.gaps) < count:
            return found.gaps, found.vectors[: len(found.gaps)] if counting else found.vectors, found.zero
        count, guesses = 2 * count, found.vectors


def _deflation(point: Point, null: list[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return the zero modes that have no symplectic partner among the others, and the directions to deflate.

    Every other mode is orthogonal to iz for each zero mode z, and adding an unpaired z to it changes nothing. So, as
    with the phase mode, leaving these directions out keeps the other frequencies exactly.
    """
    if not null:
        return [], []
    operator, basis = point.operator, np.array(null)
    loads = np.array([operator.mass(z) for z in null])
    _, sizes, combinations = np.linalg.svd(operator.space.sum(loads @ np.array([times_i(z) for z in null]).T))
    unpaired = list(combinations[sizes < MODE_SEARCH.unpaired_product] @ basis)
    directions = np.array([*map(times_i, null), *unpaired])
    gram = operator.space.sum(directions @ np.array([operator.mass(v) for v in directions]).T)
    return unpaired, list(orthonormalising(gram).T @ directions)

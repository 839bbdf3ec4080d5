"""A stationary state is verified by the smallest eigenvalues of E''(u) − λ on its tangent space, called its gaps."""

import math
from dataclasses import dataclass, replace

import numpy as np

from socbec_dolfinx.bases.scales import Scales
from socbec_dolfinx.bases.space import Space, State
from socbec_dolfinx.solvers.davidson import Complement, davidson, negative_direction
from socbec_dolfinx.solvers.policy import EIGENSOLVERS
from socbec_dolfinx.solvers.sectors import sectors, vectors_in
from socbec_dolfinx.solvers.sphere import Point

MINIMUM, DEGENERATE, SADDLE, UNVERIFIED = "minimum", "degenerate minimum", "saddle", "unverified"
MINIMA = (MINIMUM, DEGENERATE)

# These say which gaps count as zero. If they were much smaller, a broken symmetry would pass for a saddle or a strict
# minimum; if much larger, a weak saddle would pass for a degenerate minimum. Gaps are relative to the model's energy.
PINNING = 100.0  # a space lifts a zero mode by up to this many times the energy's error
ZERO_GAP = 2e-7  # a smaller gap is always a zero mode; the residual of u blurs the gaps by a tenth of it
LARGEST_ZERO_GAP = 1e-5  # a larger gap never is, however coarse the space, except in a free droplet
# A droplet with no trap can be moved at no cost, but the points of a grid pin it: Petrov's by 120 times the energy's
# error. So its gaps count as zero below this many times that error, within the two bounds.
FREE_DROPLET_PINNING, FREE_DROPLET_ZERO_GAPS = 300.0, (1e-3, 1e-2)
# So many modes beyond the wanted ones are found on a coarse space, in case the order changes on the fine one. Without
# them, eleven ground states also took 1.00 to 1.11 times as many operator products times unknowns.
SPARE_VECTORS = 2


@dataclass(frozen=True)
class EigensolverTolerance:
    """This says how accurately the Hessian's eigenvalues are to be found."""

    # The bound on an eigenvalue's first-order error, over the model's energy. The true error is of its square.
    bound: float
    share: float  # the same bound over the highest gap: to a looser solve, modes that lie close look like one
    count: int | None = None  # the number of modes, in place of the problem's
    # A preliminary solve only exposes saddles and gives the guesses for a finer space. It has spare modes, need not
    # reach a verdict, and always has a random start too, which finds a mode that the guesses lack.
    preliminary: bool = False
    # Whether to search for a mode that the guesses lack. A solve that is not preliminary always does if it has none.
    exhaustive: bool = False


FINAL, QUICK = EigensolverTolerance(2e-4, 0.1, exhaustive=True), EigensolverTolerance(2e-3, 0.5, exhaustive=True)
PRELIMINARY, SIGN_ONLY = EigensolverTolerance(2e-3, 0.2, preliminary=True), EigensolverTolerance(1e-2, 1.0, count=1)


@dataclass(frozen=True)
class HessianSpectrum:
    """These are the smallest eigenvalues of E'' − λ beside the phase mode's zero. Each is at most `errors` too high."""

    gaps: np.ndarray
    errors: np.ndarray
    vectors: list[np.ndarray]  # of unit mass; there may be spare ones after those of `gaps`
    zero: float  # a gap of at most this size counts as zero
    spaces: list[Space]  # of each vector, since they may lie in different sectors

    @property
    def modes(self) -> list[State]:
        """The vectors as functions. Every rank of their spaces asks for them at once."""
        return [space.function(v) for space, v in zip(self.spaces, self.vectors, strict=True)]

    @property
    def verdict(self) -> str:
        """What the gaps and their errors prove: a minimum, a degenerate minimum, a saddle, or nothing."""
        # A Rayleigh quotient is an upper bound, so a negative one proves a saddle, converged or not.
        if self.gaps[0] < -self.zero:
            return SADDLE
        lowest = (self.gaps - self.errors).min()
        if lowest < -self.zero:
            return UNVERIFIED
        if self.gaps[0] <= self.zero:
            return DEGENERATE
        return MINIMUM if lowest > 0 else UNVERIFIED

    @property
    def unstable_directions(self) -> int | None:
        """The number of negative gaps, or None unless the gaps have converged and reach a positive one."""
        if self.gaps[-1] <= self.zero or not np.isfinite(self.errors).all():
            return None
        return int(np.count_nonzero(self.gaps < -self.zero))


def zero_gap(energy_error: float, scales: Scales) -> float:
    """Return the gap below which a mode counts as zero. A mesh breaks a continuous symmetry by about its error."""
    if scales.is_free_droplet:
        relative = FREE_DROPLET_PINNING * energy_error / scales.energy
        return float(np.clip(relative, *FREE_DROPLET_ZERO_GAPS)) * scales.energy
    return min(PINNING * energy_error, LARGEST_ZERO_GAP * scales.energy)


def spectrum_of_all_sectors(
    point: Point, count: int, guesses: list[State], zero: float, eigen_tolerance: EigensolverTolerance
) -> HessianSpectrum:
    """Return the Hessian's `count` lowest modes over all sectors, from guesses in any. Every rank calls it.

    An odd sector is asked for one mode, and for another as long as all of its modes are among the lowest.
    """
    parts: list[HessianSpectrum] = []
    for sector in sectors(point):
        vectors = vectors_in(sector.operator.space, guesses)
        if not parts:
            parts.append(hessian_spectrum(sector, count, vectors, zero, eigen_tolerance))
            continue
        others = np.sort(np.concatenate([part.gaps for part in parts]))
        for wanted in range(1, count + 1):
            ceiling = others[: count - wanted + 1][-1]  # below this, the last of so many modes is among the lowest
            part = hessian_spectrum(sector, wanted, vectors, zero, eigen_tolerance, ceiling)
            vectors = part.vectors
            next_ceiling = others[: max(count - wanted, 1)][-1]
            if part.gaps[-1] >= next_ceiling:
                break
        parts.append(part)
    return joined(parts, count)


def joined(parts: list[HessianSpectrum], count: int) -> HessianSpectrum:
    """Return the `count` lowest modes of some sectors, with all their other vectors as spare ones.

    A mode that is left out may lie lower than it seems, so the last error is widened to cover its bound.
    """
    if len(parts) == 1:
        return parts[0]
    found = [(gap, number, k) for number, part in enumerate(parts) for k, gap in enumerate(part.gaps)]
    places = [(number, k) for _, number, k in sorted(found)]
    gaps = np.array([parts[number].gaps[k] for number, k in places])
    errors = np.array([parts[number].errors[k] for number, k in places])
    errors[count - 1] = gaps[count - 1] - (gaps - errors)[count - 1 :].min()
    places += [(number, k) for number, part in enumerate(parts) for k in range(len(part.gaps), len(part.vectors))]
    vectors = [parts[number].vectors[k] for number, k in places]
    spaces = [parts[number].spaces[k] for number, k in places]
    return HessianSpectrum(gaps[:count], errors[:count], vectors, parts[0].zero, spaces)


def hessian_spectrum(
    point: Point,
    count: int,
    guesses: list[np.ndarray],
    zero: float = 0.0,
    eigen_tolerance: EigensolverTolerance = FINAL,
    ceiling: float = np.inf,
) -> HessianSpectrum:
    """Return the Hessian's `count` lowest modes in the point's own sector, with bounds on their errors.

    The `guesses` are vectors of this space, and are changed in place. Gaps below `zero` count as zero, and those above
    the `ceiling` need only be shown to lie there. If the eigen-solver does not converge, the errors are infinite,
    unless a saddle has been proved. Every rank of the space calls it.
    """
    exhaustive = eigen_tolerance.exhaustive or not (guesses or eigen_tolerance.preliminary)
    for _ in range(EIGENSOLVERS.tightenings):
        found = _converged_spectrum(point, count, guesses, zero, eigen_tolerance, ceiling)
        if not (exhaustive and point.favours_some_modes and np.isfinite(found.errors).all()):
            return found
        highest_reported = max(min(found.gaps[:count][-1], ceiling), 0)
        # A gap's true error is far below the `share` that bounds it, except where two modes lie close.
        limit = highest_reported * (1 - eigen_tolerance.share**3) - found.zero
        if found.verdict == SADDLE or (overlooked := overlooked_direction(point, found, limit)) is None:
            return found
        guesses = [overlooked, *found.vectors]
    return replace(found, errors=np.inf + found.errors)


def overlooked_direction(point: Point, found: HessianSpectrum, limit: float) -> np.ndarray | None:
    """Return a direction beside the modes that were `found` whose gap is below the `limit`, if there is one."""
    within = Complement(point, found.vectors[: len(found.gaps)])

    def product(v: np.ndarray) -> np.ndarray:
        return within.coproject(point.operator.hessian(point.u, v, point.shifts + limit))

    return negative_direction(point.operator.space, product, within.precondition, *within.random_loads(1))


def _converged_spectrum(
    point: Point,
    count: int,
    guesses: list[np.ndarray],
    zero: float,
    eigen_tolerance: EigensolverTolerance,
    ceiling: float,
) -> HessianSpectrum:
    """Run the eigen-solver for `hessian_spectrum`, and tighten its tolerance until the errors allow a verdict."""
    preliminary, bound = eigen_tolerance.preliminary, eigen_tolerance.bound
    unit, dimension = point.operator.scales.energy, point.tangent_dimension
    if preliminary and ceiling == np.inf:
        count += SPARE_VECTORS
    least_starts = len(guesses) + 1 if preliminary else len(guesses)
    count, starts = min(count, dimension), min(max(count + 1, least_starts), dimension)
    zero = max(zero, ZERO_GAP * unit)
    sharpening = bound_sharpening(point)
    bound *= sharpening
    target = (bound if ceiling == np.inf else max(bound, sharpening * PRELIMINARY.bound)) * unit
    within = Complement(point)
    spare = [] if preliminary else guesses[count:]
    vectors = guesses[:starts] + within.noise(starts - len(guesses))

    for _ in range(EIGENSOLVERS.tightenings):
        tolerance = EIGENSOLVERS.tolerance_share * target / math.sqrt(point.preconditioner_shift)
        solved = davidson(within, vectors, count, tolerance)
        vectors = solved + vectors[len(solved) :]
        converged = len(solved) == count
        gaps, errors = np.transpose([_rayleigh_quotient(point, v) for v in vectors[:count]])
        order = np.argsort(gaps)
        bounds = _temple_bounds(gaps[order], errors[order], point.preconditioner_shift)
        ordered = [vectors[k] for k in order] + spare
        found = HessianSpectrum(gaps[order], bounds, ordered, zero, [point.operator.space] * len(ordered))
        if not converged:
            return found if found.verdict == SADDLE else replace(found, errors=np.inf + errors)
        are_above_ceiling = (errors <= PRELIMINARY.share * (gaps - max(ceiling, zero))).all()
        if are_above_ceiling:
            break
        allowed = min(bound * unit, eigen_tolerance.share * gaps.max() if gaps.max() > zero else np.inf)
        if (preliminary or found.verdict != UNVERIFIED) and errors.max() <= allowed:
            break
        target = min(target / 2, allowed)
        if found.verdict == UNVERIFIED:
            target = min(target, _decisive_error(found))
    return found


def bound_sharpening(point: Point) -> float:
    """Return the factor by which the preconditioner's part for the long waves lowers Weinstein's bound.

    A tolerance on that bound is multiplied by it, so that the gaps are as accurate as without that part.
    """
    return math.sqrt(point.preconditioner_shift / point.short_wave_shift)


def _temple_bounds(gaps: np.ndarray, errors: np.ndarray, shift: float) -> np.ndarray:
    """Return the errors, reduced to Temple's bound of second order for the modes below each clear gap in the spectrum.

    Without it, eleven ground states took 1.00 to 1.12 times the work; those that gained most have stripes.
    """
    bounds = errors.copy()
    for above in range(1, len(gaps)):
        if (separation := gaps[above] - errors[above] - gaps[above - 1]) > 0:
            second_order = (errors[:above] ** 2).sum() / separation * (1 + (gaps[above] - gaps[0]) / shift)
            bounds[:above] = np.minimum(bounds[:above], second_order)
    return bounds


def _decisive_error(found: HessianSpectrum) -> float:
    """Return a first-order error that would settle the verdict."""
    margin = max(abs(found.gaps[0]), found.zero)
    return max(margin, math.sqrt(margin * np.diff(found.gaps).max(initial=0))) / 4


def _rayleigh_quotient(point: Point, v: np.ndarray) -> tuple[float, float]:
    """Project and normalise v in place. Return its Rayleigh quotient, and a bound on the distance to an eigenvalue."""
    operator = point.operator
    product = operator.line_products(point.u, point.tangent(v), point.shifts)
    mass = operator.dot(v, product.mass)
    gap = operator.dot(v, product.load) / mass
    residual = point.cotangent(product.load - gap * product.mass)
    v /= math.sqrt(mass)
    squared_norm = abs(operator.dot(residual, point.approximate_inverse(residual))) / mass
    return gap, weinstein_bound(gap, squared_norm, point.preconditioner_shift)


def weinstein_bound(gap: float, squared_norm: float, shift: float) -> float:
    """Return a bound on the distance from a Rayleigh quotient `gap` to the nearest eigenvalue.

    `squared_norm` is that of the residual, in the norm of a preconditioner for E'' − λ + `shift`. The factor 2 allows
    for how roughly that inverts it.
    """
    return 2 * math.sqrt(squared_norm * (abs(gap) + shift))

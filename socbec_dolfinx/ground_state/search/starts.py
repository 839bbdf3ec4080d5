"""The search starts from the user's state, from states that the physics suggests, and from random ones."""

import math

import numpy as np

from socbec_dolfinx.bases.operator import Operator
from socbec_dolfinx.bases.roton import droplet_plane
from socbec_dolfinx.bases.scales import Scales, heights, sample_domain
from socbec_dolfinx.bases.space import Space, State
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.folding import FoldedOperators
from socbec_dolfinx.ground_state.search.droplets import droplet_patterns, random_droplets
from socbec_dolfinx.ground_state.search.patterns import AT_REST, MIXTURE, Pattern, named_patterns, random_pattern
from socbec_dolfinx.ground_state.search.policy import SEARCH
from socbec_dolfinx.problem.parsing.coefficient import evaluate
from socbec_dolfinx.problem.self_binding import most_attractive_place
from socbec_dolfinx.solvers.sphere import Point

GIVEN, RANDOM, NEIGHBOUR, DISTURBED = "given", "random", "neighbour", "disturbed copy of the lowest"
GATHERED = "gathered where it costs least"
LEAST_ENVELOPE = 1e-8  # it keeps a start from vanishing at all nodes of a space that is too coarse for the cloud


def _patterns(context: Context) -> dict[str, Pattern]:
    """Return the patterns that the model suggests, by name. Droplets modulate a plane wave of the lowest band."""
    patterns = named_patterns(context.problem.model, context.scales)
    if plane := droplet_plane(context.functional, context.scales):
        patterns |= droplet_patterns(plane, patterns.get("plane wave, forward", patterns[AT_REST]))
    return patterns


def _random_pattern(context: Context, rng: np.random.Generator) -> Pattern:
    """Return random waves from the bottom of the band, with random droplets over them where those may form."""
    pattern = random_pattern(context.problem.model, context.scales, rng)
    if not (plane := droplet_plane(context.functional, context.scales)):
        return pattern
    if context.is_scalar_at_rest:  # its minima are real, and random phases would only trap vortices between droplets
        pattern = named_patterns(context.problem.model, context.scales)[AT_REST]
    return random_droplets(plane, pattern, rng)


def start_names(context: Context) -> list[str]:
    """Return the names of the first batch of starts, in order. A given start is alone unless more are asked for."""
    problem, asked = context.problem, context.problem.solver.starts
    patterns = list(_patterns(context))
    if any(term.formula.coordinates for term in context.functional.density_terms):
        patterns.append(GATHERED)
    if context.needs_one_start and not (problem.initial or asked):
        return [NEIGHBOUR] if context.neighbours else [MIXTURE if MIXTURE in patterns else AT_REST]
    neighbours = [NEIGHBOUR] * len(context.neighbours)
    given = [GIVEN] if problem.initial else []
    if asked:
        return neighbours + [*given, RANDOM, *patterns, *[RANDOM] * asked][:asked]
    has_vortices = any("vortex" in name for name in patterns)
    random_count = SEARCH.random_starts_with_vortices if has_vortices else SEARCH.random_starts
    fresh = given or [RANDOM, *patterns, *[RANDOM] * (random_count - 1)]
    # The points of a sweep take turns at the starts, and pass on what they find. A lone problem gets them all.
    share = math.ceil(SEARCH.tries_in_sweep * len(fresh) / context.sweep_size)
    count = min(max(share, 1 if neighbours else 2), len(fresh))
    return neighbours + [fresh[(context.sweep_index * count + k) % len(fresh)] for k in range(count)]


def start(context: Context, operators: FoldedOperators, name: str, index: int) -> Point:
    """Return the start of this name. Its `index` among all starts seeds its random numbers, or picks its neighbour.

    The noise depends on how a space is shared out, so all but the given start need operators on one rank.
    """
    operator = operators.even_along(())
    if name == GIVEN:
        return Point.through(operator, given_vector(context, operator.space))
    if name == NEIGHBOUR and (u := operator.space.transfer(context.neighbours[index].state)).any():
        return Point.through(operator, u)
    if name == GATHERED:
        return Point.through(operator, _gathered(context, operator))
    rng = _generator(context, index)
    width = operator.space.width
    # A neighbour comes here if its domain lies elsewhere.
    pattern = _random_pattern(context, rng) if name in (RANDOM, NEIGHBOUR) else _patterns(context)[name]
    noise = _cloud(operator, lambda x: rng.normal(size=(len(x), width)).view(complex), smoothings=2)
    cloud = _cloud(operator, pattern, smoothings=1 if operator.space.nodes_leave_out_walls else 0)
    function = operator.space.function
    even_axes = operators.even_axes(function(cloud)) if _keeps_mirrors(context) else ()
    return Point.of_function(operators.even_along(even_axes), function(cloud + SEARCH.noise * noise))


def _keeps_mirrors(context: Context) -> bool:
    """Return whether the noise on an even pattern may be even too, which makes its descent several times cheaper.

    The better half of any state, joined to its own mirror image, has no more of E − λN/2. So a ground state is even
    unless its halves trade atoms: at a fixed polarization, under attraction, or where two phases coexist. The random
    starts and the verification are free to find that last case. Droplets are even too, alone or in a regular pattern.
    """
    functional = context.functional
    has_droplets = context.scales.is_free_droplet or bool(functional.long_range)
    return context.verify and (has_droplets or (functional.polarization is None and not functional.may_attract))


def pilot_start(context: Context, operators: FoldedOperators, *, stripes: bool) -> Point:
    """Return the start that is likely to ask the most of a space, leaving out `stripes` unless they are allowed.

    That is the given start or a neighbour's, or else the last pattern, which has vortices or stripes if any has.
    """
    first = start_names(context)[0]
    patterns = [name for name in _patterns(context) if stripes or "stripes" not in name]
    return start(context, operators, first if first in (GIVEN, NEIGHBOUR) else patterns[-1], 0)


def disturbed(context: Context, operators: FoldedOperators, state: State, index: int) -> Point:
    """Return a state with a random amount of a random start added to it."""
    amount = _generator(context, index).uniform(*SEARCH.disturbance)
    random = start(context, operators, RANDOM, index)
    return Point.through(random.operator, Point.of_function(random.operator, state).u + amount * random.u)


def _generator(context: Context, index: int) -> np.random.Generator:
    return np.random.default_rng([context.problem.solver.seed, index, context.sweep_index])


def given_vector(context: Context, space: Space) -> np.ndarray:
    """Return the problem's [initial] state as a vector of this space, scaled so that its largest entry is 1."""
    initial = context.problem.initial
    assert initial is not None
    if context.stored_start:
        u = space.transfer(context.stored_start)
    else:
        parts = {f"initial.{key}": part for key, part in list(initial.parts.items())[: space.components]}
        u = space.interpolate(lambda x: np.transpose([evaluate(f, x.T, key, real=False) for key, f in parts.items()]))
    largest = space.largest(abs(u))
    if largest < np.finfo(float).tiny:
        raise InputError("initial: the start is zero at every node inside the domain. Give one that is not.")
    return u / largest


def _gathered(context: Context, operator: Operator) -> np.ndarray:
    """Return a small Gaussian at the place where interactions that vary in space suit it best.

    An attraction can hold the gas far from the trap's centre, where no other start would ever feel it.
    """
    domain, scales = context.problem.domain, context.scales
    points, side = sample_domain(domain)[0], float(np.diff(domain.bounds).min())
    centre, width = most_attractive_place(context.functional, points, heights(scales, points), side)
    pattern = named_patterns(context.problem.model, scales)[AT_REST]

    def values(x: np.ndarray) -> np.ndarray:
        envelope = np.exp(-((x - centre) ** 2).sum(1, keepdims=True) / (4 * width**2)) + LEAST_ENVELOPE
        return envelope * (pattern(x - centre) + SEARCH.admixture)

    return operator.space.interpolate(values)


def thomas_fermi_envelope(scales: Scales, x: np.ndarray) -> np.ndarray:
    """Return the modulus of the Thomas-Fermi cloud at points (n, dimension), as a column and not normalised."""
    # The zero-point energy rounds the edge off, and makes the profile of a dilute gas a Gaussian.
    depth = (scales.mean_field - np.maximum(heights(scales, x.T), 0)) / scales.zero_point_energy
    if scales.droplet:
        depth = depth - (((x - scales.centre) / scales.droplet.widths) ** 2).sum(1) / 2
    # The density log(1 + exp(depth)) is the depth inside the cloud. The bound keeps its tail from underflowing.
    return (np.sqrt(np.logaddexp(0, np.maximum(depth, -60))) + LEAST_ENVELOPE)[:, None]


def _cloud(operator: Operator, pattern: Pattern, smoothings: int) -> np.ndarray:
    """Return the pattern under the Thomas-Fermi profile, normalised.

    Each of the `smoothings` applies the preconditioner, which also brings the state to zero at the walls.
    """
    scales = operator.scales
    admixture = 0.0 if operator.polarization is None else SEARCH.admixture

    def values(x: np.ndarray) -> np.ndarray:
        spinors = pattern(x - scales.centre) + admixture
        if scales.frame.twist.any():
            spinors = spinors * scales.frame.phases(x, scales.components)
        return thomas_fermi_envelope(scales, x) * spinors

    u = operator.space.interpolate(values)
    for _ in range(smoothings):
        u = operator.precondition(operator.mass(u))
    return u / math.sqrt(operator.dot(u, operator.mass(u)))

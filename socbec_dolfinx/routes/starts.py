"""Where the search begins: the user's state, states that the physics suggests, and random ones."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from socbec_dolfinx.discretization.element import product_points
from socbec_dolfinx.discretization.scales import Scales, heights, lower_band, lower_spinors
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.operators.matrix_free import Operator
from socbec_dolfinx.problem.terms import COMPONENTS, lowest_eigenvalue, spin_orbit_matrices, terms
from socbec_dolfinx.reading.coefficient import evaluate
from socbec_dolfinx.routes.context import Context
from socbec_dolfinx.solvers.sphere import Point

type Pattern = Callable[[np.ndarray], np.ndarray]  # from (n, dimension) offsets from the centre to spinors

GIVEN, RANDOM, NEIGHBOUR, DISTURBED = "given", "random", "neighbour", "disturbed copy of the lowest"
NOISE = 0.01  # added to a pattern, so that its symmetry does not hold it on a saddle
RANDOM_WAVES = 8  # in a random start
DISTURBANCE = (0.4, 1.2)  # the least and the most of a random start that is added to a minimum
RANDOM_STARTS, RANDOM_STARTS_WITH_VORTICES = 2, 6
TURNS = 3  # how often each start is tried along a sweep, at least
LATTICE_CENTRES = {"a vortex": 0, "a bond": 0.5, "a triangle": 0.5 + 0.5j / math.sqrt(3)}


def start_names(context: Context) -> list[str]:
    """In order. A given start stands alone, unless more are asked for."""
    problem, patterns = context.problem, list(_patterns(context))
    given = [GIVEN] if problem.initial else []
    random = RANDOM_STARTS_WITH_VORTICES if any("vortex" in name for name in patterns) else RANDOM_STARTS
    fresh = [*given, RANDOM, *patterns, *[RANDOM] * (problem.solver.starts or random - 1)]
    chosen = fresh[: problem.solver.starts or len(given) or None]
    index, points = context.turn
    if not problem.solver.starts:
        # The points of a sweep take turns at the starts, and pass on what they find.
        count = min(max(math.ceil(TURNS * len(chosen) / points), 1 if context.neighbours else 2), len(chosen))
        chosen = [chosen[(index * count + k) % len(chosen)] for k in range(count)]
    return [NEIGHBOUR] * len(context.neighbours) + chosen


def start(context: Context, operator: Operator, name: str, index: int) -> Point:
    """Only the given start is the same on any number of ranks, so the others are made on one."""
    if name == GIVEN:
        return _given(context, operator)
    if name == NEIGHBOUR and (u := operator.space.transfer(context.neighbours[index].state)).any():
        return Point.through(operator, u)
    rng = _generator(context, index)
    # The neighbour's domain may lie elsewhere.
    pattern = _random_pattern(context, rng) if name in (RANDOM, NEIGHBOUR) else _patterns(context)[name]
    noise = _cloud(operator, lambda x: rng.normal(size=(len(x), 2 * COMPONENTS)).view(complex), 2)
    return Point.through(operator, _cloud(operator, pattern, int(operator.space.degree > 0)) + NOISE * noise)


def pilot_start(context: Context, operator: Operator, *, stripes: bool) -> Point:
    """The start that is likely to ask the most of a space: the last pattern has vortices or stripes, if any has."""
    first, patterns = start_names(context)[0], [name for name in _patterns(context) if stripes or "stripes" not in name]
    return start(context, operator, first if first in (GIVEN, NEIGHBOUR) else patterns[-1], 0)


def disturbed(context: Context, point: Point, index: int) -> Point:
    amount = _generator(context, index).uniform(*DISTURBANCE)
    return Point.through(point.operator, point.u + amount * start(context, point.operator, RANDOM, index).u)


def _generator(context: Context, index: int) -> np.random.Generator:
    return np.random.default_rng([context.problem.solver.seed, index, context.turn[0]])


def _given(context: Context, operator: Operator) -> Point:
    initial, space = context.problem.initial, operator.space
    assert initial is not None
    if context.stored_start:
        u = space.transfer(context.stored_start)
    else:
        parts = {"initial.u1": initial.u1, "initial.u2": initial.u2}
        u = space.interpolate(lambda x: np.transpose([evaluate(f, x.T, key, real=False) for key, f in parts.items()]))
    largest = max(space.comm.allgather(abs(u).max(initial=0)))
    if largest < np.finfo(float).tiny:
        raise InputError("initial: the start is zero at every node inside the domain. Give one that is not.")
    return Point.through(operator, u / largest)


def _cloud(operator: Operator, pattern: Pattern, smoothings: int) -> np.ndarray:
    """The pattern under the Thomas-Fermi profile, normalised. Smoothing brings it to zero at the walls."""
    scales = operator.scales

    def values(x: np.ndarray) -> np.ndarray:
        # The zero-point energy rounds the edge off, and makes the profile of a dilute gas a Gaussian.
        depth = (scales.interaction - np.maximum(heights(operator.terms, scales, x.T), 0)) / scales.level
        # The tail keeps the envelope from vanishing at all nodes of a space too coarse for the cloud.
        return (np.sqrt(np.logaddexp(0, np.maximum(depth, -60))) + 1e-8)[:, None] * pattern(x - scales.centre)

    u = operator.space.interpolate(values)
    for _ in range(smoothings):
        u = operator.precondition(operator.mass(u))
    return u / math.sqrt(operator.dot(u, operator.mass(u)))


def _random_pattern(context: Context, rng: np.random.Generator) -> Pattern:
    """A few waves from around the bottom of the band, with their density evened out.

    Noise would be full of holes, and a dense gas takes thousands of steps to shed the solitons that they become.
    """
    scales = context.scales
    spin_orbit, shape = spin_orbit_matrices(terms(context.problem.model), len(scales.centre)), (400, len(scales.centre))
    trials = scales.couplings * rng.uniform(-1, 1, shape)
    band = lowest_eigenvalue(lower_band(spin_orbit, scales.local_matrix, trials))
    weights = np.exp((band.min() - band) / scales.level)
    momenta = rng.choice(trials, RANDOM_WAVES, p=weights / weights.sum())
    spread = rng.uniform(1, 6) / scales.widths + abs(_vortex_density(context)) * scales.widths / 2
    momenta += spread * rng.normal(size=momenta.shape)
    spinors = lower_spinors(spin_orbit, scales, momenta) * rng.normal(size=(RANDOM_WAVES, 2)).view(complex)
    spinors += 0.3 * rng.normal(size=(RANDOM_WAVES, 2 * COMPONENTS)).view(complex)
    spinors *= rng.uniform(0.1, 1, COMPONENTS)

    def pattern(x: np.ndarray) -> np.ndarray:
        phases = (x @ momenta.T).astype(np.float32)  # whose sines NumPy takes several at a time
        values = np.cos(phases) @ spinors + np.sin(phases) @ (1j * spinors)
        density = np.square(values.view(float)) @ np.ones((2 * COMPONENTS, 1))
        return values / np.sqrt(density + 0.05 * np.square(spinors.view(float)).sum())

    return pattern


def _patterns(context: Context) -> dict[str, Pattern]:
    scales, model = context.scales, context.problem.model
    dimension, k = len(scales.centre), scales.momentum
    spin_orbit = spin_orbit_matrices(terms(model), dimension)

    spinor = partial(lower_spinors, spin_orbit, scales)

    def waves(forward: complex, backward: complex, x: np.ndarray) -> np.ndarray:
        phase, ahead, behind = np.exp(1j * x @ k)[:, None], spinor(k), spinor(-k)
        aligned = behind * np.exp(-1j * np.angle(np.vdot(ahead, behind)))
        return forward * phase * ahead + backward * aligned / phase

    patterns: dict[str, Pattern] = {"zero momentum": lambda x: np.tile(spinor(0 * k), (len(x), 1))}
    if k.any():
        patterns["plane wave, forward"] = partial(waves, 1, 0)
        patterns["plane wave, backward"] = partial(waves, 0, 1)
        patterns["stripes, crest at the centre"] = partial(waves, 1, 1)
        patterns["stripes, trough at the centre"] = partial(waves, 1, -1)
    else:
        for j, unit in enumerate(np.eye(COMPONENTS)):
            patterns[f"component {j + 1}"] = partial(lambda unit, x: np.tile(unit, (len(x), 1)), unit)
    if np.count_nonzero(scales.couplings) > 1:
        patterns["half vortex"] = lambda x: np.stack([np.ones(len(x)), _windings(np.zeros(1), x)], 1)
    if flux := _vortex_density(context):
        for name, offset in LATTICE_CENTRES.items():
            cores = _lattice(scales, abs(flux), offset)
            patterns[f"vortex lattice, centred on {name}"] = partial(
                lambda cores, x: np.outer(_windings(cores, x) ** math.copysign(1, flux), spinor(0 * k)), cores
            )
    return patterns


def _vortex_density(context: Context) -> float:
    """Vortices per area, with their sign: Feynman's rule, for the rotation and for a field made of light."""
    scales, model = context.scales, context.problem.model
    if model.rotation or len(scales.centre) == 1 or not scales.couplings.any():
        return model.rotation / math.pi
    # Where a spin term varies across the coupling, so does the band's minimum: a vector potential.
    spin_terms = [term for term in terms(model) if term.constant is None and np.ptp(np.linalg.eigvalsh(term.spin))]
    if not spin_terms:
        return 0.0
    return float(scales.couplings.max() / scales.widths[1] / math.pi)


def _lattice(scales: Scales, density: float, offset: complex) -> np.ndarray:
    """The cores of a triangular lattice inside the cloud, as complex numbers; at least one."""
    spacing = math.sqrt(2 / (math.sqrt(3) * density))
    reach = math.ceil(min(scales.widths[:2].max() / spacing, 50)) + 1
    indices = product_points([np.arange(-reach, reach + 1)[:, None]] * 2)
    cores = spacing * (indices @ [1, np.exp(1j * np.pi / 3)] - offset)
    radii = np.hypot(2 * cores.real / scales.widths[0], 2 * cores.imag / scales.widths[1])
    return cores[radii <= max(0.8, radii.min() * 1.001)]


def _windings(cores: np.ndarray, x: np.ndarray) -> np.ndarray:
    """A unit phase that winds once around each core."""
    phase = np.zeros(len(x))
    for core in cores:
        phase += np.angle(x[:, 0] + 1j * x[:, 1] - core)
    return np.exp(1j * phase)

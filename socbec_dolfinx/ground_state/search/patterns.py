"""A pattern is the shape that a start has under its envelope. The physics suggests some, and others are random.

Patterns are in the frame of the scales. Their numbers only shape a guess, which the descent then corrects.
These gains were measured, mostly on random problems. Replacing the plane waves by random starts cost one trap
9 times the work, and the vortex lattices another over 5 times. Replacing the spin states lost a local minimum in one
of 18 spinor gases. Leaving out the domain walls lost one in three of 16 mixtures, leaving out the second offset of
stripes lost three in a lattice, and leaving out the half vortex changed the verdict of rashba_dense.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from socbec_dolfinx.bases.elements.reference import product_points
from socbec_dolfinx.bases.scales import Scales, lower_band, lower_spinors
from socbec_dolfinx.problem.model import Model
from socbec_dolfinx.terms.kinds.one_body import lowest_eigenvalue, spin_matrix

type Pattern = Callable[[np.ndarray], np.ndarray]  # from (n, dimension) offsets from the centre to spinors

AT_REST, MIXTURE = "zero momentum", "the mixture that binds best"
RANDOM_WAVES = 8  # in a random pattern: enough to mix the band's minima, and few enough to leave few holes
# Where the centre of the trap lies in a triangular vortex lattice, as x + iy in units of its spacing.
LATTICE_CENTRES = {"a vortex": 0, "a bond": 0.5, "a triangle": 0.5 + 0.5j / math.sqrt(3)}
# The usual uniform phases of a spinor gas, by its number of components. They are not normalised.
SPIN_STATES: dict[int, dict[str, list[complex]]] = {
    2: {"component 1": [1, 0], "component 2": [0, 1]},
    3: {
        "ferromagnetic, up": [1, 0, 0],
        "ferromagnetic, down": [0, 0, 1],
        "polar": [0, 1, 0],
        "polar, across": [1, 0, 1],
    },
    4: {"ferromagnetic, up": [1, 0, 0, 0], "ferromagnetic, down": [0, 0, 0, 1], "nematic": [1, 0, 0, 1]},
    5: {
        "ferromagnetic, up": [1, 0, 0, 0, 0],
        "ferromagnetic, down": [0, 0, 0, 0, 1],
        "polar": [0, 0, 1, 0, 0],
        "biaxial nematic": [1, 0, 0, 0, 1],
        "cyclic": [1, 0, 2**0.5 * 1j, 0, 1],
        "cyclic, on three": [1, 0, 0, 2**0.5, 0],
    },
}


def random_pattern(model: Model, scales: Scales, rng: np.random.Generator) -> Pattern:
    """Return a sum of a few random plane waves from around the bottom of the band, with their density evened out.

    Noise would be full of holes, and a dense gas takes thousands of steps to shed the solitons that they become.
    """
    components = scales.components
    trials = scales.couplings * rng.uniform(-1, 1, (400, len(scales.centre)))
    band = lowest_eigenvalue(lower_band(scales.spin_orbit, scales.local_matrix, trials))
    weights = np.exp((band.min() - band) / scales.zero_point_energy)
    momenta = rng.choice(trials, RANDOM_WAVES, p=weights / weights.sum())
    spread = rng.uniform(1, 6) / scales.widths + abs(_vortex_density(model, scales)) * scales.widths / 2
    momenta = scales.fitting(momenta + (spread + scales.frame.winding / 2) * rng.normal(size=momenta.shape))
    spinors = lower_spinors(scales, momenta) * rng.normal(size=(RANDOM_WAVES, 2)).view(complex)
    spinors += 0.3 * rng.normal(size=(RANDOM_WAVES, 2 * components)).view(complex)
    spinors *= rng.uniform(0.1, 1, components)

    def pattern(x: np.ndarray) -> np.ndarray:
        phases = (x @ momenta.T).astype(np.float32)  # whose sines NumPy takes several at a time
        values = np.cos(phases) @ spinors + np.sin(phases) @ (1j * spinors)
        density = np.square(values.view(float)) @ np.ones((2 * components, 1))
        return values / np.sqrt(density + 0.05 * np.square(spinors.view(float)).sum())

    return pattern


def named_patterns(model: Model, scales: Scales) -> dict[str, Pattern]:
    """Return the patterns that suit the model, by name, with the simple ones first."""
    at_rest = lower_spinors(scales, 0 * scales.momentum)
    components = scales.components
    patterns: dict[str, Pattern] = {AT_REST: partial(_uniform, at_rest)}
    if not scales.momentum.any() or components > 2:
        patterns |= {name: partial(_uniform, np.array(u)) for name, u in SPIN_STATES.get(components, {}).items()}
    if scales.droplet and components == 2:
        patterns[MIXTURE] = partial(_uniform, np.sqrt(scales.droplet.shares))
    if model.polarization is not None:
        patterns |= _domains(scales)
    if scales.momentum.any():
        patterns |= _plane_waves_and_stripes(scales)
    if scales.frame.winding.any():
        for j in range(components):
            patterns[f"the light's phase on all but component {j + 1}"] = partial(_dressed, scales, j)
    if np.count_nonzero(scales.couplings) > 1 and not scales.wave_number_steps.any():
        for j in range((components + 1) // 2):
            name = "half vortex" if components == 2 else f"vortex around component {j + 1}"
            patterns[name] = partial(_vortex, np.arange(components) - j)
    if flux := _vortex_density(model, scales):
        for name, offset in LATTICE_CENTRES.items():
            cores = _lattice(scales, abs(flux), offset)
            patterns[f"vortex lattice, centred on {name}"] = partial(
                lambda cores, x: np.outer(_windings(cores, x) ** math.copysign(1, flux), at_rest), cores
            )
    return patterns


def _uniform(spinor: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.tile(spinor / np.linalg.norm(spinor), (len(x), 1))


def _plane_waves_and_stripes(scales: Scales) -> dict[str, Pattern]:
    """Return the plane waves at the band's two minima, and their sums.

    Along a periodic axis only whole windings fit, and those on either side of a minimum compete.
    """
    slow, fast = (np.sign(scales.momentum) * scales.fitting(abs(scales.momentum), how) for how in (np.floor, np.ceil))
    patterns: dict[str, Pattern] = {}
    two_windings = not np.array_equal(slow, fast)
    windings = {", winding less": slow, ", winding more": fast} if two_windings else {"": fast}
    for winding, k in windings.items():
        patterns[f"plane wave, forward{winding}"] = partial(_two_waves, scales, k, k, 1, 0)
        patterns[f"plane wave, backward{winding}"] = partial(_two_waves, scales, k, k, 0, 1)
        patterns[f"stripes, crest at the centre{winding}"] = partial(_two_waves, scales, k, k, 1, 1)
        patterns[f"stripes, trough at the centre{winding}"] = partial(_two_waves, scales, k, k, 1, -1)
    if two_windings:
        patterns["stripes of two windings"] = partial(_two_waves, scales, fast, slow, 1, 1)
    return {name: pattern for name, pattern in patterns.items() if slow.any() or "less" not in name}


def _two_waves(
    scales: Scales, k: np.ndarray, back: np.ndarray, forward: float, backward: float, x: np.ndarray
) -> np.ndarray:
    """Return the lower band's waves of momenta k and −`back` at x, with amplitudes `forward` and `backward`."""
    ahead = lower_spinors(scales, k)
    behind = lower_spinors(scales, -back)
    aligned = behind * np.exp(-1j * np.angle(np.vdot(ahead, behind)))
    return forward * np.exp(1j * x @ k)[:, None] * ahead + backward * np.exp(-1j * x @ back)[:, None] * aligned


def _domains(scales: Scales) -> dict[str, Pattern]:
    """Return patterns whose spin turns from up to down across a domain wall, as it may at a fixed polarization."""

    def parted(side: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
        angle = np.pi / 4 * (1 + np.tanh(5 * side(2 * x / scales.widths)))[:, None]
        j = np.arange(scales.components)
        return np.cos(angle) ** j[::-1] * np.sin(angle) ** j

    sides: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        f"side by side along {axis}": partial(np.take, indices=k, axis=1)
        for k, axis in enumerate("xyz"[: len(scales.widths)])
    }
    sides["spin up inside"] = lambda x: np.linalg.norm(x, axis=1) - 0.5
    sides["spin down inside"] = lambda x: 0.5 - np.linalg.norm(x, axis=1)
    return {name: partial(parted, side) for name, side in sides.items()}


def _dressed(scales: Scales, still: int, x: np.ndarray) -> np.ndarray:
    """Return the lower spin state at each point, with the coupling's phase on all components but the `still` one."""
    local = spin_matrix(scales.frame.terms, scales.components, (x + scales.centre).T)
    spinors = np.linalg.eigh(local)[1][..., 0]
    return spinors * np.exp(-1j * np.angle(spinors[:, [still]]))


def _vortex(charges: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return a vortex at the centre, around which each component winds by its charge."""
    return _windings(np.zeros(1), x)[:, None] ** charges


def _vortex_density(model: Model, scales: Scales) -> float:
    """Return the signed vortices per area by Feynman's rule, for a rotation or a synthetic magnetic field."""
    if model.rotation or len(scales.centre) == 1 or scales.wave_number_steps.any() or not scales.couplings.any():
        return model.rotation / math.pi
    # Where a spin term varies across the coupling, so does the band's minimum: a vector potential.
    spin_terms = [
        term for term in scales.frame.terms if term.constant is None and np.ptp(np.linalg.eigvalsh(term.spin))
    ]
    if not spin_terms:
        return 0.0
    return float(scales.couplings.max() / scales.widths[1] / math.pi)


def _lattice(scales: Scales, density: float, offset: complex) -> np.ndarray:
    """Return the cores of a triangular lattice inside the cloud, as x + iy. There is at least one."""
    spacing = math.sqrt(2 / (math.sqrt(3) * density))
    reach = math.ceil(min(scales.widths[:2].max() / spacing, 50)) + 1
    indices = product_points([np.arange(-reach, reach + 1)[:, None]] * 2)
    cores = spacing * (indices @ [1, np.exp(1j * np.pi / 3)] - offset)
    radii = np.hypot(2 * cores.real / scales.widths[0], 2 * cores.imag / scales.widths[1])
    return cores[radii <= max(0.8, radii.min() * 1.001)]


def _windings(cores: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return a phase factor that winds once around each core."""
    phase = np.zeros(len(x))
    for core in cores:
        phase += np.angle(x[:, 0] + 1j * x[:, 1] - core)
    return np.exp(1j * phase)

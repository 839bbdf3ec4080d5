"""What a state looks like: its peaks, stripes, vortices and phase, read off a regular lattice."""

from typing import Any

import numpy as np
from scipy import ndimage

from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.discretization.lattice import Sampled
from socbec_dolfinx.problem.model import Model
from socbec_dolfinx.problem.terms import spin_orbit_matrices, terms

LATTICE_POINTS = {1: 100_000, 2: 300_000, 3: 1_000_000}
SECOND_WELL = 0.05**2  # a momentum peak with 5 % of the main one's amplitude is a second plane wave
STRONG = 0.25  # a momentum peak this high is no side lobe
ZERO_MOMENTUM = 0.05  # of k₀
MIXED = 0.7  # two plane waves that overlap less are separate domains, or a ripple at the edge: no stripes
CLOUD = 0.03  # vortices are counted inside the contour at this share of a component's peak density
MINOR_COMPONENT = 0.01  # of the mass: too little for its vortices to be the cloud's
ZOOMS = 5  # each looks at a region a quarter as wide as the last


def patterns(state: Field, model: Model, enough: int, points: tuple[int, ...] | None = None) -> dict[str, Any]:
    """The entries of result.json that describe shapes.

    A space with `enough` nodes resolves the model, and so do the `points` of plane waves, if it was solved on some.
    """
    d = state.grid.dimension
    most = min(max(8 * enough, LATTICE_POINTS[d] // 10), LATTICE_POINTS[d])
    sampled = Sampled.of(state, 1.5 if d < 3 else 1, most, points if d == 3 else None)
    return {
        "peak_densities": [_peak_density(state, sampled, j) for j in range(state.values.shape[2])],
        "vortices": _vortices(sampled) if d == 2 else None,
        **_stripes(sampled, model),
    }


def _peak_density(state: Field, sampled: Sampled, component: int) -> float:
    """From the densest node, which on a striped state may be nearer to the top than any lattice point."""
    densities = state.values[..., component].real ** 2
    densities += state.values[..., component].imag ** 2
    cell, node = np.unravel_index(densities.argmax(), densities.shape)
    _, image = next(state.grid.mapped(np.array([cell]), state.element.nodes[[node]]))
    densest = np.unravel_index(sampled.densities[..., component].argmax(), sampled.values.shape[:-1])
    peak = 0.0
    for centre in (image[:, 0, 0], np.array([x[i] for x, i in zip(sampled.axes, densest, strict=True)])):
        for zoom in range(ZOOMS):
            axes = [c + h * np.linspace(-2, 2, 9) / 4**zoom for c, h in zip(centre, sampled.spacing, strict=True)]
            near = abs(state.on_lattice(axes)[..., component]) ** 2
            centre = np.array([x[i] for x, i in zip(axes, np.unravel_index(near.argmax(), near.shape), strict=True)])
        peak = max(peak, float(near.max()))
    return peak


def _vortices(sampled: Sampled) -> int:
    """The quanta of circulation around the holes in a component's cloud; of the component that has the most."""
    counts = [0]
    for u, density in zip(np.moveaxis(sampled.values, -1, 0), np.moveaxis(sampled.densities, -1, 0), strict=True):
        if density.sum() < MINOR_COMPONENT * sampled.densities.sum():
            continue
        along_x, along_y = np.angle(u[1:] * u[:-1].conj()), np.angle(u[:, 1:] * u[:, :-1].conj())
        windings = (along_x[:, :-1] + along_y[1:] - along_x[:, 1:] - along_y[:-1]) / (2 * np.pi)
        thin = density < CLOUD * density.max()
        holes, _ = ndimage.label(thin[1:, 1:] | thin[1:, :-1] | thin[:-1, 1:] | thin[:-1, :-1] | (abs(windings) > 0.5))
        # The hole at the lattice's corner is the outside.
        inside = np.setdiff1d(holes, [0, holes[0, 0]])
        counts.append(int(abs(np.rint(ndimage.sum_labels(windings, holes, inside))).sum()))
    return max(counts)


def _stripes(sampled: Sampled, model: Model) -> dict[str, Any]:
    """Stripes are the beat of two peaks on either side of zero in the momentum distribution."""
    d = len(sampled.axes)
    couplings = np.linalg.norm(spin_orbit_matrices(terms(model), d), 2, (1, 2))
    coupled = [int(axis) for axis in np.flatnonzero(couplings)]
    raman = bool(model.k0) and not (model.rashba or model.rotation or any(map(any, model.spin_orbit.values())))
    result: dict[str, Any] = {"stripe_contrast": 0.0, "stripe_wave_number": None, "phase": None}
    if not coupled:
        return result
    wave_numbers, density = sampled.momentum_density(coupled, {1: 8 if d < 3 else 4, 2: 3, 3: 1}[len(coupled)])
    density = density.sum(-1)
    peaks = np.argwhere((density == ndimage.maximum_filter(density, 3)) & (density > SECOND_WELL * density.max()))
    peaks = peaks[np.argsort(-density[tuple(peaks.T)])]
    momenta = np.zeros((len(peaks), d))
    momenta[:, coupled] = np.transpose([k[i] for k, i in zip(wave_numbers, peaks.T, strict=True)])
    main, size = momenta[0], float(np.linalg.norm(momenta[0]))
    moving = size > ZERO_MOMENTUM * couplings.max()
    # The envelope's own side lobes are not a second well: that lies about opposite the first, and if it
    # is weak, far enough from it to make several stripes.
    heights = density[tuple(peaks.T)] / density.max()
    opposite = [
        k
        for k, height in zip(momenta, heights, strict=True)
        if moving and np.linalg.norm(k + main) < 0.5 * size and (height > STRONG or _periods(sampled, main - k) > 2)
    ]
    striped = bool(opposite) and _overlap(sampled, main) > MIXED
    if striped:
        result["stripe_contrast"], result["stripe_wave_number"] = _modulation(sampled, main - opposite[0])
    if raman:
        result["phase"] = "stripe" if striped else "plane wave" if moving else "zero momentum"
    return result


def _periods(sampled: Sampled, wave_vector: np.ndarray) -> float:
    """How many periods of a wave fit into three r.m.s. widths of the cloud."""
    phases = sum(q * x for q, x in zip(wave_vector, np.ix_(*sampled.axes), strict=True))
    weights = sampled.densities.sum(-1) / sampled.densities.sum()
    return 3 * float(np.sqrt((weights * (phases - (weights * phases).sum()) ** 2).sum())) / (2 * np.pi)


def _overlap(sampled: Sampled, direction: np.ndarray) -> float:
    """The correlation, from 0 to 1, of the densities that move along and against `direction`."""
    from scipy import fft

    axis = int(abs(direction).argmax())
    spectrum = fft.fft(np.moveaxis(sampled.values, axis, -1).astype(np.complex64))
    forward = fft.fftfreq(spectrum.shape[-1]) > 0
    first, second = ((abs(fft.ifft(spectrum * side)) ** 2).sum(-2).ravel() for side in (forward, ~forward))
    return float(first @ second / np.linalg.norm(first) / np.linalg.norm(second))


def _modulation(sampled: Sampled, guess: np.ndarray) -> tuple[float, float]:
    """C and |q| of the total density's best fit to ρ₀(x)(1 + C cos(q·x + φ)) near the guess."""
    total = sampled.densities.sum(-1)
    total = total.sum(tuple(np.flatnonzero(guess == 0)), keepdims=True)
    reach = np.where(guess == 0, 0, 0.05 * np.linalg.norm(guess))
    for zoom in range(ZOOMS):
        trials = [q + r * np.linspace(-1, 1, 9 if r else 1) / 4**zoom for q, r in zip(guess, reach, strict=True)]
        amplitudes = total
        for q, x in zip(trials, sampled.axes, strict=True):
            amplitudes = np.tensordot(amplitudes, np.exp(-1j * np.outer(x[: len(amplitudes)], q)), (0, 0))
        best = np.unravel_index(abs(amplitudes).argmax(), amplitudes.shape)
        guess = np.array([q[i] for q, i in zip(trials, best, strict=True)])
    return float(2 * abs(amplitudes[best]) / total.sum()), float(np.linalg.norm(guess))

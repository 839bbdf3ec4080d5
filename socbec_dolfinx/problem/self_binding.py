"""Terms beyond contact enter the estimates of a model through an effective β, and through the best Gaussian."""

import math
from dataclasses import dataclass

import numpy as np

from socbec_dolfinx.terms.registry import EnergyFunctional

# These radii, in r.m.s. widths, are the nodes of a midpoint rule that integrates over a Gaussian to 1e-4.
RADII = np.linspace(0, 6, 121)[1:] - 0.025
# The widths that are tried, as shares of the domain's shortest side. A wider droplet would lean on the walls.
WIDTHS = np.geomspace(1e-4, 0.125, 100)
# A start is chosen among these widths. None is as narrow as a droplet may be, since a coarse space has to hold it.
START_WIDTHS = np.geomspace(0.004, 0.125, 11)
DENSITY_STEP = 0.01  # the relative step of the central difference for df/dn, which an estimate needs to few digits

# The logarithms of the ratios between two widths of a Gaussian and the geometric mean of all three. They reach the
# aspect ratios of a few hundred that traps have, and neighbours differ by little enough for an estimate.
ASPECTS = np.linspace(-3, 3, 49)
# A Gaussian is a poor shape for a droplet that is barely bound. Petrov's needs 5 % more atoms to hold together as one,
# and a dipolar one about a quarter more. So a gas counts as a droplet if it would be one with these times the atoms.
SURPLUSES = (1.0, 1.15, 1.35)
# A gas that is not bound at all is tried with up to 400 times its atoms, in these steps.
MORE_ATOMS = tuple(1.5**k for k in range(16))
# Where there is no box yet, a Gaussian is sought as if in boxes of these sides, which covers widths from 1e-3 to 1e3.
ANY_SIDES = (10.0, 1e4)


@dataclass(frozen=True, eq=False)
class Gaussian:
    """This is the Gaussian at which a gas's energy has its lowest local minimum."""

    widths: np.ndarray  # the r.m.s. widths of its density along the axes
    chemical_potential: float
    binding: float  # how far that lies below the energy of an atom that has left along any free axis
    stiffness: float  # n df/dn at its peak, which is the mean field of a repulsive gas that is as hard to compress
    shares: np.ndarray  # of the atoms, by component


def _shares(functional: EnergyFunctional) -> np.ndarray:
    """Return the components' shares of the atoms: equal ones, unless two components attract each other.

    In a mixture's droplet the attraction and the repulsion nearly cancel, so there the shares have to be about right.
    """
    beta = functional.interactions.beta
    if len(beta) != 2 or beta[0, 1] >= 0 or beta.diagonal().min() <= 0:
        return np.full(len(beta), 1 / len(beta))
    if functional.polarization is not None:
        return (1 + functional.polarization * np.array([1, -1])) / 2
    weights = beta.diagonal()[::-1] - beta[0, 1]  # these make the contact energy least
    return weights / weights.sum()


def _mixed_beta(functional: EnergyFunctional) -> float:
    """Return the strength of the contact interactions in a gas of those shares."""
    shares = _shares(functional)
    return float(shares @ functional.interactions.beta @ shares)


def stiffness(functional: EnergyFunctional, centre: np.ndarray, density: float) -> float:
    """Return the β that resists compression as the density terms do, at one point and one total density."""
    shares, total = _shares(functional), 0.0
    factors = (1 - DENSITY_STEP, 1 + DENSITY_STEP)
    for term in functional.density_terms:
        sampled = term.sampled(centre[:, None])
        low, high = sampled.mean_fields(np.outer(factors, density * shares), trial=True) @ shares
        total += (float(high) - float(low)) / (2 * DENSITY_STEP * density)
    return total if math.isfinite(total) else 0.0


def _local_energies(functional: EnergyFunctional, centre: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return the local interactions' energy per particle and chemical potential, as (2, widths), in round Gaussians."""
    d, beta, shares = len(centre), _mixed_beta(functional), _shares(functional)
    shape = np.exp(-(RADII**2) / 2) / (2 * np.pi) ** (d / 2)
    masses = RADII ** (d - 1) * shape / (RADII ** (d - 1) @ shape)  # of the shells
    total = np.outer(widths**-d, shape)
    densities = np.outer(total, shares)
    energies, mean_fields = beta / 2 * total, beta * total  # both are per particle, by width and radius
    for term in functional.density_terms:
        sampled, trap = term.sampled(centre[:, None]), float(term.potentials(centre[:, None]).mean())
        above_vacuum = sampled.integrand(densities, trial=True) - sampled.integrand(0 * densities[:1], trial=True)
        energies += above_vacuum.reshape(total.shape) / total - trap
        mean_fields += (sampled.mean_fields(densities, trial=True) @ shares).reshape(total.shape) - trap
    # An atom that has left is as thin as the edge of the widest cloud.
    return np.array([energies @ masses, mean_fields @ masses - mean_fields[-1, -1]])


def _shapes(functional: EnergyFunctional, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the axes of the Gaussians to try as columns, and their widths along those for a geometric mean of 1."""
    d = len(frequencies)
    if d < 3 or not (functional.long_range or frequencies.any()):
        return np.eye(d), np.ones((1, d))
    first, second = (logarithms.ravel() for logarithms in np.meshgrid(ASPECTS, ASPECTS))
    axes = functional.long_range[0].principal_axes if functional.long_range else np.eye(3)
    return axes, np.exp(np.transpose([first, second, -first - second]))


def best_gaussian(
    functional: EnergyFunctional, centre: np.ndarray, shortest_side: float, frequencies: np.ndarray
) -> Gaussian | None:
    """Return the best Gaussian in a harmonic trap, or None if none is bound. Some `frequencies` may be zero."""
    d, means = len(centre), shortest_side * WIDTHS
    axes, shapes = _shapes(functional, frequencies)
    squares = shapes**2 @ axes.T**2  # the mean squares along the box's axes, by shape
    long_range_beta = sum((term.effective_beta(shapes, axes) for term in functional.long_range), np.zeros(len(shapes)))
    # These are the kinetic and the trap's energy, and that of the long-range terms: per particle, by width and shape.
    one_body = np.outer(means**-2, (shapes**-2).sum(1) / 8) + np.outer(means**2, squares @ frequencies**2 / 2)
    pair_energy = np.outer((4 * np.pi * means**2) ** (-d / 2), long_range_beta / 2)
    rows, best_shapes = np.arange(len(means)), (one_body + pair_energy).argmin(1)
    one_body, pair_energy = one_body[rows, best_shapes], pair_energy[rows, best_shapes]
    with np.errstate(all="ignore"):
        local_energy, local_mean_field = _local_energies(functional, centre, means)
        energy = local_energy + one_body + pair_energy
        chemical_potential = local_mean_field + one_body + 2 * pair_energy
    binding = frequencies.sum() / 2 - chemical_potential
    minima = np.flatnonzero((energy[1:-1] < energy[:-2]) & (energy[1:-1] < energy[2:])) + 1
    if not (bound := [k for k in minima if binding[k] > 0 or frequencies.all()]):
        return None
    best = min(bound, key=lambda k: energy[k])
    peak = float((2 * np.pi * means[best] ** 2) ** (-d / 2))
    net_beta = _mixed_beta(functional) + long_range_beta[best_shapes[best]] + stiffness(functional, centre, peak)
    widths, resistance = means[best] * np.sqrt(squares[best_shapes[best]]), max(float(peak * net_beta), 0.0)
    return Gaussian(widths, float(chemical_potential[best]), float(binding[best]), resistance, _shares(functional))


def best_droplet(
    functional: EnergyFunctional, centre: np.ndarray, shortest_side: float, frequencies: np.ndarray | None = None
) -> Gaussian | None:
    """Estimate the droplet that a gas binds with no trap or these `frequencies`, or return None if it binds none."""
    frequencies = np.zeros(len(centre)) if frequencies is None else frequencies
    tried = (best_gaussian(functional.at_density(surplus), centre, shortest_side, frequencies) for surplus in SURPLUSES)
    return next(filter(None, tried), None)


def droplet_of_enough_atoms(
    functional: EnergyFunctional, centre: np.ndarray, frequencies: np.ndarray | None = None
) -> Gaussian | None:
    """Estimate the droplet of a gas, whatever its size. If it has too few atoms, take just enough of them."""
    gases = map(functional.at_density, MORE_ATOMS)
    return next(
        filter(None, (best_droplet(gas, centre, side, frequencies) for gas in gases for side in ANY_SIDES)), None
    )


def most_attractive_place(
    functional: EnergyFunctional, points: np.ndarray, potential: np.ndarray, shortest_side: float
) -> tuple[np.ndarray, float]:
    """Return the centre and the r.m.s. width of the small cloud of lowest energy, among points with their potential.

    A cloud counts as uniform at the mean density of a Gaussian, so this is a rough guess, fit for a start.
    """
    d, widths = len(points), shortest_side * START_WIDTHS
    sampled = [term.sampled(points) for term in functional.density_terms]
    vacuum = np.zeros((points.shape[1], len(functional.interactions.beta)))
    energies = []  # per particle, by width and point
    with np.errstate(all="ignore"):
        # The potential that a formula holds is part of the one that is given, and must not count twice.
        traps = sum(term.potentials(points).mean(1) for term in functional.density_terms)
        in_vacuum = [part.integrand(vacuum, trial=True) for part in sampled]
        for width in widths:
            density = (4 * np.pi * width**2) ** (-d / 2)
            filled = vacuum + density / vacuum.shape[1]
            pairs = zip(sampled, in_vacuum, strict=True)
            added = sum(part.integrand(filled, trial=True) - empty for part, empty in pairs)
            interactions = functional.mean_beta * density / 2 + added / density - traps
            energies.append(d / (8 * width**2) + potential + interactions)
    row, column = np.unravel_index(np.nan_to_num(energies, nan=np.inf).argmin(), np.shape(energies))
    return points[:, column], float(widths[row])

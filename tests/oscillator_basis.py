"""Stationary states of a scalar gas in V = r²/2 by dense algebra, without socbec."""

from functools import cache

import numpy as np
from scipy import linalg, special

WAVES = 60


@cache
def radial_states(winding):
    """The oscillator's states of one angular momentum in 2D, on a rule in r: their energies, values and weights."""
    r, weights = special.roots_legendre(400)
    r, weights, n, m = 8 * (r + 1), 8 * weights, np.arange(WAVES)[:, None], abs(winding)
    norms = np.exp((special.gammaln(n + 1) - special.gammaln(n + m + 1)) / 2) / np.sqrt(np.pi)
    values = norms * r**m * special.eval_genlaguerre(n, m, r**2) * np.exp(-(r**2) / 2)
    return 2 * n[:, 0] + m + 1, values, 2 * np.pi * r * weights


def radial_hamiltonian(winding, field):
    levels, values, weights = radial_states(winding)
    return np.diag(levels) + values * weights * field @ values.T


@cache
def vortex(winding, beta):
    """Return E, λ and the mean field of a vortex at the centre, by a damped self-consistent iteration."""
    _, values, weights = radial_states(winding)
    field = np.zeros(len(weights))
    for _ in range(1500):
        levels, states = linalg.eigh(radial_hamiltonian(winding, field), subset_by_index=(0, 0))
        density = (states[:, 0] @ values) ** 2
        if abs(beta * density - field).max() < 1e-11:
            return levels[0] / 2 - beta * weights @ density**2 / 4, levels[0], field
        field += 0.05 * (beta * density - field)
    raise AssertionError("the reference has not converged")


def vortex_instabilities(winding, beta):
    """Return the number of the Hessian's negative eigenvalues, and the complex frequencies that grow."""
    _, eigenvalue, field = vortex(winding, beta)
    count, growing = 0, []
    for step in range(1, 2 * winding + 2):
        pair = (winding + step, winding - step)
        upper, lower = (radial_hamiltonian(m, 2 * field - eigenvalue) for m in pair)
        (_, first, weights), (_, second, _) = map(radial_states, pair)
        coupling = first * weights * field @ second.T
        hessian = np.block([[upper, coupling], [coupling.T, lower]])
        count += 2 * np.count_nonzero(linalg.eigvalsh(hessian) < 0)
        frequencies = linalg.eigvals(np.repeat([1, -1], WAVES)[:, None] * hessian)
        growing += [complex(abs(w.real), w.imag) for w in frequencies if w.imag > 1e-6]
    return count, growing


def soliton_frequency(beta, points=500, length=24):
    """Return the lowest Bogoliubov frequency of a dark soliton in 1D, by Newton's method on a Fourier grid."""
    step = length / points
    x = (np.arange(points) - (points - 1) / 2) * step
    kinetic = linalg.circulant(np.fft.ifft((2 * np.pi * np.fft.fftfreq(points, step)) ** 2 / 2).real)
    eigenvalue = (3 * beta / 32**0.5) ** (2 / 3)
    u = np.sqrt(np.logaddexp(0, eigenvalue - x**2 / 2) / beta) * np.tanh(eigenvalue**0.5 * x)
    for _ in range(12):
        of_phase = kinetic + np.diag(x**2 / 2 + beta * u**2 - eigenvalue)
        of_modulus = of_phase + np.diag(2 * beta * u**2)
        bordered = np.block([[of_modulus, -u[:, None]], [2 * step * u, 0]])
        change = linalg.solve(bordered, -np.append(of_phase @ u, step * u @ u - 1))
        u, eigenvalue = u + change[:-1], eigenvalue + change[-1]
    return np.sqrt(np.sort(linalg.eigvals(of_phase @ of_modulus).real)[1])

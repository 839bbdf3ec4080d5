"""Newton's method relaxes a series, whose wave vectors are unknowns beside its coefficients.

No fixed space can hold that, so this works on the model's terms and interactions directly.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from socbec_dolfinx.bases.density_terms import overlaps
from socbec_dolfinx.ground_state.uniform.policy import UNIFORM
from socbec_dolfinx.ground_state.uniform.series import Series
from socbec_dolfinx.problem.model import Model
from socbec_dolfinx.problem.self_binding import stiffness
from socbec_dolfinx.solvers.polarization import FULL
from socbec_dolfinx.terms.kinds.one_body import spin_matrix, spin_orbit_matrices
from socbec_dolfinx.terms.registry import EnergyFunctional, functional_of
from socbec_dolfinx.terms.spin import unit_spin


@dataclass(frozen=True, eq=False)
class UniformGas:
    """A model with constant terms, as spin matrices: the `local` one, and that of the `spin_orbit` term by axis."""

    model: Model
    local: np.ndarray
    spin_orbit: np.ndarray
    functional: EnergyFunctional

    @classmethod
    def of(cls, model: Model, dimension: int) -> "UniformGas":
        """Return the infinite gas of a model in this dimension."""
        functional, count = functional_of(model), model.components
        local = spin_matrix(functional.linear, count, np.zeros((dimension, 1)))[0]
        return cls(model, local, spin_orbit_matrices(functional.linear, count, dimension), functional)

    def nonlinear(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean field applied to values (n, components), and their interactions' part of 2E's integrand."""
        loads = self.functional.interactions.load(values)
        energies = overlaps(values, loads).sum(1) / 2
        for term in self.functional.density_terms:
            sampled, densities = term.sampled(np.zeros((1, len(values)))), overlaps(values, values)
            loads += sampled.mean_fields(densities) * values
            energies += sampled.integrand(densities)
        return loads, energies

    @cached_property
    def couplings(self) -> np.ndarray:
        """The strength of the spin-orbit coupling along each axis."""
        return np.linalg.norm(self.spin_orbit, 2, (1, 2))

    @cached_property
    def unit(self) -> float:
        """The gas's scale of energy, from its couplings, its level splitting and its interactions."""
        interactions = self.functional.interactions
        strength = abs(interactions.beta).max() + abs(interactions.lowest_field).max()
        strength += 2 * abs(stiffness(self.functional, np.zeros(1), 1.0))
        return float((self.couplings**2).sum() + np.ptp(np.linalg.eigvalsh(self.local)) + strength / 2) or 1.0


class _Objective:
    """The energy per particle of a series, with the augmented Lagrangian's terms for a fixed polarization.

    Its unknowns are the coefficients' reals, and then k and G along the coupled axes, over the strongest coupling.
    """

    def __init__(self, gas: UniformGas, series: Series) -> None:
        self.gas, self.series = gas, series
        self.axes = np.flatnonzero(gas.couplings)
        self.scale = gas.couplings.max(initial=0) or 1.0
        self.size = 2 * series.coefficients.size
        points = 2 * len(series.numbers) - 1  # which integrate the quartic term exactly
        self.transform = np.exp(2j * np.pi * np.outer(np.arange(points), series.numbers) / points)
        self.multiplier, polarization = 0.0, gas.model.polarization
        levels = unit_spin(gas.model.components)[2].diagonal().real
        self.offsets = 0 * levels if polarization is None else levels - polarization
        self.kept = abs(self.offsets) < 1e-6 if abs(polarization or 0) > FULL else np.ones(len(levels), bool)

    def unknowns(self) -> np.ndarray:
        """Return the unknowns of the series that the objective was made for."""
        series, axes = self.series, self.axes
        coefficients = np.ascontiguousarray(series.coefficients * self.kept, complex).view(float).ravel()
        return np.concatenate(
            [
                coefficients / np.linalg.norm(coefficients),
                series.offset[axes] / self.scale,
                series.step[axes] / self.scale,
            ]
        )

    def unpacked(self, z: np.ndarray) -> Series:
        """Return the normalised series of these unknowns."""
        offset, step = np.zeros((2, len(self.series.offset)))
        offset[self.axes], step[self.axes] = self.scale * z[self.size :].reshape(2, -1)
        coefficients = z[: self.size].copy().view(complex).reshape(self.series.coefficients.shape)
        return Series(offset, step, coefficients / np.linalg.norm(coefficients))

    def violation(self, z: np.ndarray) -> float:
        """Return how far the polarization of these unknowns is from the fixed one, or 0 if none is fixed."""
        return float((abs(self.unpacked(z).coefficients) ** 2).sum(0) @ self.offsets)

    def __call__(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the value and the gradient for each row of unknowns, in the gas's unit."""
        gas = self.gas
        count = len(rows)
        spin_orbit = self.gas.spin_orbit[self.axes]
        norms = np.linalg.norm(rows[:, : self.size], axis=1)[:, None, None]
        c = rows[:, : self.size].copy().view(complex).reshape(count, -1, len(gas.local)) / norms
        offset, step = self.scale * rows[:, self.size :].reshape(count, 2, 1, len(self.axes)).swapaxes(0, 1)
        k = offset + self.series.numbers[:, None] * step
        densities = abs(c) ** 2
        flat = c.reshape(-1, len(gas.local))
        turned = [(flat @ matrix.T).reshape(c.shape) for matrix in spin_orbit]
        linear = (k**2).sum(-1, keepdims=True) / 2 * c + (flat @ gas.local.T).reshape(c.shape)
        for axis, part in enumerate(turned):
            linear += k[..., axis, None] * part
        values = np.tensordot(self.transform, c, (1, 1))
        loads, interacting = gas.nonlinear(values.reshape(-1, len(gas.local)))
        transformed = np.tensordot(self.transform.conj(), loads.reshape(values.shape), (0, 0))
        cubic = transformed.swapaxes(0, 1) / len(self.transform)
        violation = densities.sum(1) @ self.offsets
        force = gas.unit * (self.multiplier + UNIFORM.penalty * violation / 2)
        energies = (c.conj() * linear).real.sum((1, 2)) + interacting.reshape(-1, count).mean(0) + force * violation
        constraint_slope = force + gas.unit * UNIFORM.penalty * violation / 2
        load = linear + cubic + constraint_slope[:, None, None] * self.offsets * c
        load = (load - (c.conj() * load).real.sum((1, 2), keepdims=True) * c) * self.kept * 2 / norms
        currents = k * densities.sum(-1, keepdims=True)
        for axis, part in enumerate(turned):
            currents[..., axis] += np.einsum("bnr,bnr->bn", c.view(float), part.view(float))
        currents *= self.scale
        gradients = [
            np.ascontiguousarray(load).reshape(count, -1).view(float),
            currents.sum(1),
            self.series.numbers @ currents,
        ]
        return energies / gas.unit, np.hstack(gradients) / gas.unit


def energy_of(gas: UniformGas, series: Series) -> float:
    """Return the energy per particle of a series, with the penalty for missing a fixed polarization."""
    objective = _Objective(gas, series)
    return float(objective(objective.unknowns()[None])[0][0]) * gas.unit


def relaxed(gas: UniformGas, series: Series) -> tuple[Series, float]:
    """Return the minimum that a series descends to, with its energy per particle."""
    objective = _Objective(gas, series)
    z = objective.unknowns()
    for _ in range(UNIFORM.multiplier_updates):
        z = _newton(objective, z)
        if abs(violation := objective.violation(z)) < UNIFORM.constraint_tolerance:
            break
        objective.multiplier += UNIFORM.penalty * violation
    return objective.unpacked(z), float(objective(z[None])[0][0]) * gas.unit


def _newton(objective: _Objective, z: np.ndarray) -> np.ndarray:
    """Minimise from the unknowns z by Newton's method, and return the last iterate.

    Each curvature counts by its modulus, so that every step descends, and a saddle is left along its lowest mode.
    """
    step_lengths, size = 0.5 ** np.arange(14)[:, None], objective.size
    increments = UNIFORM.difference * np.eye(len(z))
    for _ in range(UNIFORM.newton_steps):
        z[:size] /= np.linalg.norm(z[:size])
        energies, gradients = objective(np.vstack([z, z + increments, z - increments]))
        hessian = (gradients[1 : 1 + len(z)] - gradients[1 + len(z) :]) / (2 * UNIFORM.difference)
        curvatures, directions = np.linalg.eigh(hessian + hessian.T)
        curvatures = curvatures / 2
        slopes = gradients[0] @ directions
        gradient_norm = np.linalg.norm(slopes)
        # Away from a stationary point, a symmetry's curvature is off zero by about the gradient.
        saddle = curvatures[0] < -1e3 * UNIFORM.zero_curvature - 10 * gradient_norm
        if gradient_norm < UNIFORM.gradient_tolerance and not saddle:
            break
        moves = -slopes / (abs(curvatures) + min(gradient_norm, 1e-2) + UNIFORM.zero_curvature)
        if saddle:
            moves[0] += np.copysign(UNIFORM.longest_step, moves[0])
        trials = z + step_lengths * min(1, UNIFORM.longest_step / np.linalg.norm(moves)) * (directions @ moves)
        reached, slopes = objective(trials)
        if reached.min() < energies[0] - 1e-14:
            z = trials[reached.argmin()]
        elif (
            np.linalg.norm(slopes[0]) < 0.8 * gradient_norm
        ):  # the energy can no longer tell, and the gradient still can
            z = trials[0]
        else:
            break
    return z

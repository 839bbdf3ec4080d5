"""The phases of the uniform gas against Ω and the density. It takes a minute.

    python demos/tricritical_point.py

Above the tricritical density the stripes give way straight to the gas at rest.
"""

import numpy as np
from common import keep, options, say

import socbec_dolfinx as socbec

chosen = options(__doc__)
experiment = socbec.Experiment(
    species="Rb87",
    density="1e15 cm^-3",
    scattering_lengths={"a11": "100 a0", "a12": "60 a0", "a22": "100 a0"},
    raman_wavelength="804.1 nm",
    raman_angle="180 deg",
    rabi="1 Er",
)
problem, count = socbec.Problem(experiment, name="the uniform gas"), 3 if chosen.small else 21
couplings, densities = np.linspace(0.2, 4.2, count), np.linspace(1e14, 2.1e15, count)
table = socbec.sweep(problem, {"experiment.rabi": couplings, "experiment.density": densities})
say(", ".join(sorted(set(table["phase"].ravel()))))

# A plane wave comes to rest at Ω = 2(k₀² − 2G₂), with G₂ = (β₁₁ − β₁₂)/4. The stripes' border meets that line.
(same, mixed), recoil = problem.model.beta[0], problem.model.k0**2 / 2


def resting(density: np.ndarray) -> np.ndarray:
    return 4 - (same - mixed) * density / 1e15 / recoil


low, high = densities[[0, -1]]
for _ in range(2 if chosen.small else 12):
    middle = (low + high) / 2
    there = socbec.sweep(problem, {"experiment.rabi": [resting(middle)], "experiment.density": [middle]})
    low, high = (low, middle) if there["phase"].item() == "stripe" else (middle, high)
say(f"The tricritical point is at Ω = {resting(middle):.3f} Er and {middle:.3g} atoms per cm³.")

figure = table.figure()
below = np.array([densities[0], middle])
figure.axes[0].plot(resting(below), below, "w--", resting(middle), middle, "w*", markersize=12)
keep(figure, chosen.output / "phases.png")

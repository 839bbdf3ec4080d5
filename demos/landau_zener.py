"""This demo scans the Landau–Zener tunnelling of ⁸⁷Rb against the Raman coupling Ω, and lays the formula over it.

The problem is that of `socbec example landau_zener`. It takes twenty seconds.

Run it with `python landau_zener.py`, or on several ranks with `mpirun -n 2 python landau_zener.py`.
"""

from importlib import resources
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import socbec_dolfinx as socbec

PROBLEM = Path(str(resources.files("socbec_dolfinx.examples") / "landau_zener.toml"))
COUPLINGS = np.linspace(0.1, 1, 10)  # Ω in recoil energies
RECOIL_HZ, WAVELENGTH_UM, FORCE_HZ_PER_UM = 3751.6, 782.26e-3, 2136.7  # those of the problem
OUTPUT = Path("results/landau_zener")


def formula(rabi: np.ndarray) -> np.ndarray:
    """Return exp(−πΩ²/2ħα), where the bare energies part at the rate α = 4 E_R F/ħk_R."""
    return np.exp(-(np.pi**2) * rabi**2 * RECOIL_HZ / (4 * FORCE_HZ_PER_UM * WAVELENGTH_UM))


table = socbec.sweep_evolution(PROBLEM, {"experiment.rabi": COUPLINGS}, output=OUTPUT, overwrite=True)
rabi, tunnelled, errors = table["experiment.rabi"], table["mass_2"], table["mass_2_error"]

figure = Figure(figsize=(6, 5), layout="constrained")
above, below = figure.subplots(2, sharex=True, height_ratios=(3, 1))
smooth = np.linspace(0, 1.05 * rabi.max(), 200)
above.plot(smooth, formula(smooth), "0.5", label="Landau–Zener, exp(−πΩ²/2ħα)")
above.errorbar(rabi, tunnelled, errors, fmt="o", label="atoms still in their bare state at 3 ms")
above.set(ylabel="probability of tunnelling", title="⁸⁷Rb pulled through the Raman gap by gravity")
above.legend(loc="upper right")
below.axhline(0, color="0.5")
below.errorbar(rabi, tunnelled - formula(rabi), errors, fmt="o", markersize=4, capsize=2)
below.set(xlabel="Ω ($E_R$)", ylabel="difference", xlim=(0, smooth[-1]))

if MPI.COMM_WORLD.rank == 0:
    for row, expected in zip(table.rows, formula(rabi), strict=True):
        print(f"Ω = {row['experiment.rabi']:g} Er: {row['mass_2']:.3f}, {row['status']}; the formula: {expected:.3f}")
    figure.savefig(OUTPUT / "landau-zener.png", dpi=110)
    print(f"The picture is {OUTPUT / 'landau-zener.png'}.")

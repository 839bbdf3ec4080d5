"""This demo quenches a ferromagnetic gas of ⁷Li, whose noise then grows into spin domains.

It draws the domains of one run beside the mean populations of many. The problem is that of
`socbec example spin1_quench`. It takes a minute.

Run it with `python spin_domains.py`, or on several ranks with `mpirun -n 2 python spin_domains.py`.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import socbec_dolfinx as socbec

ATOMS = 1e4
DURATION = "80 ms"
RUNS = 20
SNAPSHOTS = 161  # the rows of the picture of the domains
OUTPUT = Path("results/spin_domains")

experiment = socbec.Experiment(
    species="Li7",
    components=3,
    atoms=ATOMS,
    trap_frequencies=["10 Hz", "1 kHz", "1 kHz"],
    scattering_lengths={"a0": "23.9 a0", "a2": "6.8 a0"},
    quadratic_zeeman="3 kHz",
)
quench = socbec.Schedule(
    duration=DURATION,
    snapshots=SNAPSHOTS,
    observable_accuracy=1e-2,
    noise=0.5,
    runs=RUNS,
    experiment={"quadratic_zeeman": "0 Hz"},
)
found = socbec.evolve(socbec.Problem(experiment, evolution=quench, name="spin domains"))
um, ms = found.laboratory["length_um"], found.laboratory["time_ms"]

# The snapshots are those of the first run. Its spin along x is √2 Re ū₀(u₊ + u₋).
x = np.linspace(-2.5, 2.5, 700) * found.rms_size[0][0]
states = np.array([found.state(x, snapshot) for snapshot in range(SNAPSHOTS)])
spin = ATOMS / um * np.sqrt(2) * (states[:, 1].conj() * (states[:, 0] + states[:, 2])).real

figure = Figure(figsize=(10, 4), layout="constrained")
left, right = figure.subplots(1, 2)
times, limit = ms * np.array(found.times), abs(spin).max()
extent = (0, times[-1], um * x[0], um * x[-1])
image = left.imshow(spin.T, cmap="RdBu_r", vmin=-limit, vmax=limit, origin="lower", extent=extent, aspect="auto")
figure.colorbar(image, label="spin along x (ħ/µm)")
left.set(xlabel="t (ms)", ylabel="x (µm)", title="The domains of one run")
masses, spreads = np.transpose(found.masses), np.transpose(found.spreads["masses"])
for name, style, mass, spread in zip(("m = +1", "m = 0", "m = −1"), ("-", "-", "--"), masses, spreads, strict=True):
    right.plot(times, mass, style, label=name)
    right.fill_between(times, mass - spread, mass + spread, alpha=0.3)
right.set(xlabel="t (ms)", ylabel="share of the atoms", title=f"The mean of {RUNS} runs, with its standard error")
right.legend()

if MPI.COMM_WORLD.rank == 0:
    print(
        f"{found.status}. The mean of {found.runs} runs ends with {masses[1, -1]:.3f} ± {spreads[1, -1]:.3f} in m = 0."
    )
    OUTPUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUTPUT / "spin-domains.png", dpi=110)
    print(f"The picture is {OUTPUT / 'spin-domains.png'}.")

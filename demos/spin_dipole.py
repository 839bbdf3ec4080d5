"""This demo kicks the two components of a supersolid apart, and follows their oscillation in real time.

It draws the motion beside what the Bogoliubov spectrum predicts. It takes ten seconds.

Run it with `python spin_dipole.py`, or on several ranks with `mpirun -n 2 python spin_dipole.py`.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import socbec_dolfinx as socbec

K0 = 3
RABI = 5
BETA = [[120, 72], [72, 120]]
KICK = 0.005  # the momentum that each component gets, small enough for a linear response
DURATION = 60
# So small a swing is measured against a tenth of the cloud's size. A thousandth of that is about 1 % of the swing.
OBSERVABLE_ACCURACY = 1e-3
OUTPUT = Path("results/spin_dipole")

model = socbec.Model(k0=K0, rabi=RABI, beta=BETA, potential="0.5*x**2")
imprint = [f"exp({KICK}j*x)", f"exp(-{KICK}j*x)"]
schedule = socbec.Schedule(
    duration=DURATION, samples=601, snapshots=0, observable_accuracy=OBSERVABLE_ACCURACY, imprint=imprint
)
problem = socbec.Problem(model, socbec.Box([(-10, 10)]), evolution=schedule)
ground, motion = socbec.solve(problem), socbec.evolve(problem)
modes = socbec.spectrum(ground, 4, probes="x*sz").modes
strongest = max(modes, key=lambda mode: mode["strengths"]["x*sz"])

t = np.array(motion.times)
dipole = np.multiply(motion.masses, np.array(motion.centres)[..., 0]) @ [1, -1]
predicted = sum(2 * KICK * mode["strengths"]["x*sz"] * np.sin(mode["frequency"] * t) for mode in modes)
rates, window = np.linspace(0, 2, 600), np.hanning(len(t))
amplitudes = 2 * abs(np.exp(1j * np.outer(rates, t)) @ (window * (dipole - dipole[0]))) / window.sum()

figure = Figure(figsize=(10, 3.6), layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=[2, 1])
left.plot(t, dipole - dipole[0], linewidth=0.7, label="evolve")
left.plot(t, predicted, "#d55e00", label="spectrum, with the probe x σz")
left.set(xlabel="t", ylabel="spin dipole ⟨x σz⟩", ylim=1.4 * abs(predicted).max() * np.array([-0.8, 1]))
left.legend(loc="upper center", ncols=2)
right.plot(rates, amplitudes)
right.plot([mode["frequency"] for mode in modes], [2 * KICK * mode["strengths"]["x*sz"] for mode in modes], "ko")
right.set(xlabel="frequency ω", ylabel="amplitude", xlim=rates[[0, -1]])
figure.suptitle(f"A striped gas, with its components kicked apart: ω = {strongest['frequency']:.4f}")

if MPI.COMM_WORLD.rank == 0:
    print(f"{motion.status}, with curves good to {motion.observable_error:.2%}.")
    print(f"The phase is {ground.phase}. The spectrum predicts ω = {strongest['frequency']:.5f}.")
    OUTPUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUTPUT / "spin-dipole.png", dpi=110)
    print(f"The picture is {OUTPUT / 'spin-dipole.png'}.")

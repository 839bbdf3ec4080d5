"""A supersolid's spin-dipole oscillation after a weak kick, beside its spectrum. It takes twenty seconds.

python demos/spin_dipole.py
"""

import numpy as np
from common import keep, options, say
from matplotlib.figure import Figure

import socbec_dolfinx as socbec

chosen, kick = options(__doc__), 0.005
model = socbec.Model(k0=3, rabi=5, beta=[[120, 72], [72, 120]], potential="0.5*x**2")
schedule = socbec.Schedule(
    duration=3 if chosen.small else 60,
    samples=601,
    snapshots=0,
    accuracy=1e-3,
    imprint=[f"exp({kick}j*x)", f"exp(-{kick}j*x)"],
)
problem = socbec.Problem(model, socbec.Box([(-10, 10)]), evolution=schedule)
ground, motion = socbec.solve(problem), socbec.evolve(problem)
modes = socbec.spectrum(ground, 4, probes="x*sz").modes
strongest = max(modes, key=lambda mode: mode["strengths"]["x*sz"])
say(f"The phase is {ground.phase}. The spectrum predicts ω = {strongest['frequency']:.5f}.")

t = np.array(motion.times)
dipole = np.multiply(motion.masses, np.array(motion.centres)[..., 0]) @ [1, -1]
predicted = sum(2 * kick * mode["strengths"]["x*sz"] * np.sin(mode["frequency"] * t) for mode in modes)
rates, window = np.linspace(0, 2, 600), np.hanning(len(t))
amplitudes = 2 * abs(np.exp(1j * np.outer(rates, t)) @ (window * (dipole - dipole[0]))) / window.sum()

figure = Figure(figsize=(10, 3.6), layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=[2, 1])
left.plot(t, dipole - dipole[0], linewidth=0.7, label="evolve")
left.plot(t, predicted, "#d55e00", label="spectrum, with the probe x σz")
left.set(xlabel="t", ylabel="spin dipole ⟨x σz⟩", ylim=1.4 * abs(predicted).max() * np.array([-0.8, 1]))
left.legend(loc="upper center", ncols=2)
right.plot(rates, amplitudes)
right.plot([mode["frequency"] for mode in modes], [2 * kick * mode["strengths"]["x*sz"] for mode in modes], "ko")
right.set(xlabel="frequency ω", ylabel="amplitude", xlim=rates[[0, -1]])
figure.suptitle(f"A striped gas, with its components kicked apart: ω = {strongest['frequency']:.4f}")
keep(figure, chosen.output / "spin-dipole.png")

"""This demo finds a dark soliton in a trap, and draws it beside its Bogoliubov mode of negative energy.

That mode is the soliton's own swing, which an evolution then shows. It takes five seconds.

Run it with `python dark_soliton.py`, or on several ranks with `mpirun -n 2 python dark_soliton.py`.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import socbec_dolfinx as socbec

BETA = 60
DURATION = 18
KICK = 0.25  # the height of a smooth step in the phase, which sets the soliton moving
OUTPUT = Path("results/dark_soliton")

problem = socbec.Problem(
    socbec.Model(components=1, beta=BETA, potential="0.5*x**2"),
    socbec.Box([(-9, 9)]),
    initial=socbec.Initial("x*exp(-x**2)"),
    solver=socbec.Solver(target="stationary"),
    evolution=socbec.Schedule(duration=DURATION, snapshots=121, imprint=f"exp(0.5j*{KICK}*tanh(3*x))"),
)
soliton = socbec.solve(problem)
spectrum, motion = socbec.spectrum(soliton, 3), socbec.evolve(problem)
index, mode = next((k, mode) for k, mode in enumerate(spectrum.modes) if mode["kind"] == "negative energy")

x = np.linspace(-6, 6, 601)
(u,) = soliton.state(x)
(forward,), (backward,) = spectrum.amplitudes(index, x)
change = u.conj() * forward + u * backward  # of the density
change = (change / change[abs(change).argmax()]).real
densities = [abs(motion.state(x, snapshot=k)[0]) ** 2 for k in range(problem.evolution.snapshots)]

figure = Figure(figsize=(11, 3.4), layout="constrained")
left, middle, right = figure.subplots(1, 3)
left.plot(x, abs(u) ** 2)
left.set(xlabel="x", ylabel="density", title=f"The soliton, with {soliton.unstable_directions} unstable directions")
middle.plot(x, change, "#d55e00")
middle.set(
    xlabel="x", ylabel="change of the density", title=f"Its mode of negative energy, ω = {mode['frequency']:.4f}"
)
right.imshow(np.transpose(densities), origin="lower", aspect="auto", extent=(0, DURATION, x[0], x[-1]), cmap="magma")
right.axvline(2 * np.pi / mode["frequency"], color="white", linestyle=":")
right.set(xlabel="t", ylabel="x", title="After a kick; the line is at 2π/ω")

if MPI.COMM_WORLD.rank == 0:
    print(f"E = {soliton.energy:.8f}, with {soliton.unstable_directions} unstable directions.")
    print(f"The mode of negative energy has ω = {mode['frequency']:.6f}. In a dense gas that tends to 1/√2.")
    OUTPUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUTPUT / "dark-soliton.png", dpi=110)
    print(f"The picture is {OUTPUT / 'dark-soliton.png'}.")

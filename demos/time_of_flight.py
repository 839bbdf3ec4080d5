"""This demo switches off the trap and the Raman beams, and lets a cloud of ⁸⁷Rb fall.

The two spin states part by their recoils. It takes fifteen seconds.

Run it with `python time_of_flight.py`, or on several ranks with `mpirun -n 2 python time_of_flight.py`.
"""

from pathlib import Path

from mpi4py import MPI

import socbec_dolfinx as socbec

ATOMS = 20000
RAMAN_ANGLE = "90 deg"
RABI = "4.5 Er"
DURATION = "20 ms"
SAMPLES = 101  # how often the observables are recorded
SNAPSHOTS = 21  # how often the state is kept
OUTPUT = Path("results/time_of_flight")

experiment = socbec.Experiment(
    species="Rb87",
    atoms=ATOMS,
    trap_frequencies=["50 Hz", "50 Hz", "140 Hz"],
    scattering_lengths={"a11": "100.86 a0", "a12": "100.40 a0", "a22": "100.40 a0"},
    raman_wavelength="804.1 nm",
    raman_angle=RAMAN_ANGLE,
    rabi=RABI,
    gravity="9.81 m/s^2",
)
release = {"trap_frequencies": ["0 Hz", "0 Hz", "0 Hz"], "rabi": "0 Er"}
schedule = socbec.Schedule(
    duration=DURATION, samples=SAMPLES, snapshots=SNAPSHOTS, observable_accuracy=1e-2, experiment=release
)
problem = socbec.Problem(experiment, evolution=schedule, name="time of flight")
flight = socbec.evolve(problem, output=OUTPUT, overwrite=True)

if MPI.COMM_WORLD.rank == 0:
    apart = abs(flight.centres[-1][0][0] - flight.centres[-1][1][0]) * flight.laboratory["length_um"]
    print(f"{flight.status}, with curves good to {flight.observable_error:.1%}. The clouds are {apart:.0f} µm apart.")
    print(f"The image is {OUTPUT / 'columns.png'}.")

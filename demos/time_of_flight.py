"""⁸⁷Rb after 20 ms of free fall: the two spin states part by their recoils. It takes a minute.

python demos/time_of_flight.py
"""

from importlib.resources import files

from common import options, say

import socbec_dolfinx as socbec

chosen = options(__doc__)
smaller = ["experiment.atoms=500", "experiment.raman_angle=30", "evolution.samples=5", "evolution.snapshots=2"]
problem = socbec.read_problem(str(files("socbec_dolfinx.examples") / "time_of_flight.toml"), smaller * chosen.small)
flight = socbec.evolve(problem, output=chosen.output, overwrite=True)
apart = abs(flight.centres[-1][0][0] - flight.centres[-1][1][0]) * flight.laboratory["length_um"]
say(f"{flight.status}, with an error of {flight.state_error:.0e}. The clouds are {apart:.0f} µm apart.")
say(f"The image is {chosen.output / 'columns.png'}.")

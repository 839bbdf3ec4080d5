"""Where the stripes end: the phases of a trapped 1D gas against Ω and δ. It takes a minute.

python demos/phase_diagram.py
mpirun -n 2 python demos/phase_diagram.py
"""

import numpy as np
from common import options, say

import socbec_dolfinx as socbec

chosen = options(__doc__)
model = socbec.Model(k0=3, beta=[[120, 100], [100, 120]], potential="0.5*x**2")
problem = socbec.Problem(model, socbec.Box([(-10, 10)]), socbec.Discretization(accuracy=1e-5), name="phase diagram")
vary = {
    "model.rabi": np.linspace(1, 21, 3 if chosen.small else 21),
    "model.detuning": np.linspace(-2.4, 2.4, 3 if chosen.small else 13),
}
table = socbec.sweep(problem, vary, output=chosen.output, overwrite=True)
phases, counts = np.unique(table["phase"], return_counts=True)
say(", ".join(f"{count} points: {phase}" for phase, count in zip(phases, counts, strict=True)))
say(f"The diagram is {chosen.output / 'sweep.png'}.")

"""The lowest Bogoliubov modes of a trapped 1D gas soften where its phase changes with Ω. It takes twenty seconds.

python demos/soft_modes.py
"""

import numpy as np
from common import options, say

import socbec_dolfinx as socbec

chosen = options(__doc__)
model = socbec.Model(k0=3, beta=[[120, 100], [100, 120]], potential="0.5*x**2")
problem = socbec.Problem(model, socbec.Box([(-10, 10)]), socbec.Discretization(accuracy=1e-5), name="soft modes")
rabi = np.linspace(4, 24, 3 if chosen.small else 81)
table = socbec.sweep(problem, {"model.rabi": rabi}, modes=4, output=chosen.output, overwrite=True)
for before, after, where in zip(table["phase"], table["phase"][1:], rabi[1:], strict=False):
    if before != after:
        say(f"from {before} to {after} by Ω = {where:g}")
say(f"The curves are in {chosen.output / 'sweep.png'}.")

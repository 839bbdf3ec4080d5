"""A spin-1 gas with Rashba coupling: its components wind by −1, 0 and 1 around the centre. It takes five seconds.

python demos/spin_one.py
"""

from common import options, solve_into

import socbec_dolfinx as socbec

chosen = options(__doc__)
model = socbec.Model(components=3, rashba=0.25, beta=135, spin_exchange=4.2, potential="r^2/2")
space = socbec.Discretization(accuracy=1e-3 if chosen.small else 1e-6)
solve_into(socbec.Problem(model, socbec.Box([(-8, 8)] * 2), space, name="spin 1"), chosen.output)

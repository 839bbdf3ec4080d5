"""Stripes in a three-dimensional trap. It takes five seconds.

python demos/stripes_3d.py
mpirun -n 2 python demos/stripes_3d.py
"""

from common import options, say, solve_into

import socbec_dolfinx as socbec

chosen = options(__doc__)
model = socbec.Model(k0=2.5, rabi=3, beta=[[120, 70], [70, 120]], potential="0.5*(x**2 + 2*y**2 + 4*z**2)")
box = socbec.Box([(-3, 3), (-1, 1), (-1, 1)] if chosen.small else [(-5.5, 5.5), (-4.2, 4.2), (-3.3, 3.3)])
space = socbec.Discretization(accuracy=1e-2 if chosen.small else 1e-4)
solver = socbec.Solver(starts=1 if chosen.small else None)
result = solve_into(socbec.Problem(model, box, space, solver=solver, name="stripes in 3D"), chosen.output)
say(f"phase: {result.phase}, with a contrast of {result.stripe_contrast:.3f}")

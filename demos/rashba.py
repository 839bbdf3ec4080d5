"""A trapped gas with Rashba coupling. It picks a direction for its stripes, at no cost. It takes five seconds.

python demos/rashba.py
"""

from common import options, say, solve_into

import socbec_dolfinx as socbec

chosen = options(__doc__)
model = socbec.Model(rashba=1 if chosen.small else 3, beta=[[60, 90], [90, 60]], potential="0.5*r**2")
space = socbec.Discretization(accuracy=1e-4 if chosen.small else 1e-6)
result = solve_into(socbec.Problem(model, socbec.Box([(-6.5, 6.5)] * 2), space, name="rashba"), chosen.output)
say(f"Hessian eigenvalues less λ: {[round(value - result.eigenvalue, 7) for value in result.hessian_eigenvalues]}")

"""Raman beams that carry two quanta of angular momentum hand them to the gas. It takes five seconds.

python demos/twisted_light.py
"""

from common import options, say, solve_into

import socbec_dolfinx as socbec

chosen = options(__doc__)
rabi = "10*(x - i*y)^2/16*exp(-r^2/8)"
model = socbec.Model(rabi=rabi, detuning=0.3, beta=[[100, 98], [98, 100]], potential="r^2/2")
space = socbec.Discretization(accuracy=1e-3 if chosen.small else 1e-6)
result = solve_into(socbec.Problem(model, socbec.Box([(-8, 8)] * 2), space, name="twisted light"), chosen.output)
say(f"{result.vortices} vortices, and an angular momentum of {result.angular_momentum:.4f} a particle")

"""Vortices in a rotating gas. Starts end in several lattices, and the lowest is kept. It takes five seconds.

python demos/vortex_lattice.py
"""

from common import options, say, solve_into

import socbec_dolfinx as socbec

chosen = options(__doc__)
model = socbec.Model(
    rotation=0.66 if chosen.small else 0.8, components=1, beta=30 if chosen.small else 100, potential="0.5*r**2"
)
result = solve_into(socbec.Problem(model, socbec.Box([(-8, 8)] * 2), name="vortex lattice"), chosen.output)
say(f"{result.vortices} vortices, and an angular momentum of {result.angular_momentum:.4f} a particle")
for minimum in result.minima:
    say(f"E = {minimum['energy']:.5f} from {minimum['count']} start(s)")

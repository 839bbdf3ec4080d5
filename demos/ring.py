"""Stripes in a ring that Gmsh meshed from ring.geo. It takes ten seconds.

python demos/ring.py
"""

from pathlib import Path

from common import options, say, solve_into

import socbec_dolfinx as socbec

chosen = options(__doc__)
model = socbec.Model(k0=0.5 if chosen.small else 2, rabi=0.1 if chosen.small else 2, beta=[[100, 60], [60, 100]])
mesh = socbec.Mesh.read(Path(__file__).with_name("ring.msh"))
space = socbec.Discretization(accuracy=1e-2 if chosen.small else 1e-5)
result = solve_into(socbec.Problem(model, mesh, space, name="ring"), chosen.output)
say(f"phase: {result.phase}; degree {result.degree} on {result.cells[0]} cells")

"""The paper's second experiment, in the supersolid regime: A2-J2, and A1-A2-J2 with a first stage on P1.

    python demos/paper_k0_50.py [--full]

It prints the paper's tables beside ours, and draws the energy gaps and the densities from above and from the side.
On 256 × 16 cells it takes two minutes: the stripes run across x, so that is where the cells are needed. --full
uses the paper's 256² cells and 8 GB, with sixteen times the unknowns.
"""

import paper
from common import options, say

from socbec_dolfinx import Stage

chosen = options(__doc__, full=True)
cells = 256 if chosen.full else (96, 2) if chosen.small else (256, 16)
first, second = (Stage("A", degree=degree, energy_tolerance=paper.HAND_OVER) for degree in (1, 2))
finish = Stage("J", adaptive_steps=5)
recipes = {
    "A2-J2": ([second, finish], ("831 + 12", 639.7825263242685, 1281.531474207175)),
    "A1-A2-J2": ([first, second, finish], ("288 + 425 + 9", 639.7825263242671, 1281.5314742069918)),
}
results = {}
for name, (stages, published) in recipes.items():
    results[name] = paper.run(50, cells, stages, chosen.output / name)
    paper.print_row(name, results[name], published)
paper.print_hessian(results["A1-A2-J2"], (1281.53147421, 1281.53458849, 1281.53987599))
paper.draw_gaps(results, chosen.output / "gaps.png")
paper.draw_from_the_side(results["A1-A2-J2"], chosen.output / "side.png")
say(f"The figures are gaps.png, side.png and A1-A2-J2/density.png in {chosen.output}.")

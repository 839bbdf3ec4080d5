"""The paper's first experiment: the damped A-method alone, and followed by the J-method.

    python demos/paper_k0_10.py [--full]

It prints the paper's tables beside ours, and draws the energy gaps and the densities. On 64² cells it takes three
minutes. --full uses the paper's 256² cells and 8 GB: ten minutes on two ranks for the two A2-J2 recipes, which come
first. A2 alone then takes 26 minutes on one rank.
"""

import paper
from common import options, say

from socbec_dolfinx import Stage

chosen = options(__doc__, full=True)
cells = 256 if chosen.full else (12, 3) if chosen.small else 64
approach = Stage("A", energy_tolerance=paper.HAND_OVER)
recipes = {
    "A2-J2 adaptive": ([approach, Stage("J", adaptive_steps=2)], ("124 + 3", 38.214314227545884, 78.3762227332673)),
    "A2-J2 fixed": ([approach, Stage("J", adaptive_steps=1)], ("124 + 6", 38.21431422754608, 78.37622272798737)),
    "A2": ([Stage("A", energy_tolerance=1e-12)], ("1871", 38.21431422762164, 78.37622294541053)),
}
results = {}
for name, (stages, published) in recipes.items():
    results[name] = paper.run(10, cells, stages, chosen.output / name.replace(" ", "-"))
    paper.print_row(name, results[name], published)
    if name == "A2-J2 adaptive":
        paper.print_hessian(results[name], (78.37622273, 78.63666779, 78.65117937))
paper.draw_gaps(results, chosen.output / "gaps.png", predicted="A2-J2 fixed")
say(f"The figures are {chosen.output / 'gaps.png'} and {chosen.output / 'A2-J2-adaptive/density.png'}.")

"""A spectrum names its modes by the usual probes that excite them."""

from socbec_dolfinx.problem.domain import periodic_axes
from socbec_dolfinx.problem.probe import Probe
from socbec_dolfinx.problem.problem import Problem

# These are the usual probes by family, each with the least dimension that it needs.
USUAL = {
    "dipole": {"x": 1, "y": 2, "z": 3},
    "breathing": {"r^2": 1},
    "quadrupole": {"x^2 - y^2": 2, "x*y": 2, "x^2 + y^2 - 2*z^2": 3, "x*z": 3, "y*z": 3},
}


def usual_probes(problem: Problem) -> dict[str, list[Probe]]:
    """Return the usual probes that suit a problem, by the name of the modes that they excite."""
    d, families = problem.domain.dimension, {}
    # A coordinate along a periodic axis is no periodic function, and nor then is r.
    excluded = {name for axis in periodic_axes(problem.domain) for name in ("xyz"[axis], "r")}
    for name, probes in USUAL.items():
        families[name] = [text for text, needed in probes.items() if needed <= d and not excluded & set(text)]
    if problem.model.components > 1:
        families |= {
            f"spin {name}": [f"({t})*sz" if " " in t else f"{t}*sz" for t in texts] for name, texts in families.items()
        }
        families["polarization"] = ["sz"]
    return {
        name: [Probe(text, problem.domain, problem.model.components) for text in texts]
        for name, texts in families.items()
        if texts
    }

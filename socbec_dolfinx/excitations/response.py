"""This measures how strongly probes excite modes, and names each mode after the probe that it resembles."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from socbec_dolfinx.bases.space import times_i
from socbec_dolfinx.parallel import collectively
from socbec_dolfinx.problem.probe import Probe
from socbec_dolfinx.solvers.sphere import Point

# These only choose a mode's name. With more than half of a kick in one mode's plane, no orthogonal mode can match it.
NAMING_SHARE = 0.5
# A later family must do better by this margin: in a polarised gas a spin probe acts as the plain one does.
NAMING_MARGIN = 0.05
ALONG_ONE_AXIS = 0.8  # a dipole mode is named after an axis that has more than this share of it
NEGLIGIBLE = 1e-10  # a kick whose squared size is less than this times that of Fu excites nothing


@dataclass(frozen=True)
class Response:
    """This is the response of some modes to one probe F, with an entry for each mode."""

    strengths: np.ndarray  # |⟨n|F|0⟩|² per particle
    kick_shares: np.ndarray  # the share of the kick iFu that lies in each mode's plane
    sum_rule: float  # the sum of frequency × strength over all modes


def probe_vector(point: Point, probe: Probe) -> np.ndarray:
    """Return the vector Fu of a probe F at a state u. Every rank of the space calls it."""
    space = point.operator.space
    with collectively(space.comm):
        return space.vector(probe.applied(space.coordinates.T, space.nodal(point.u)))


def responses(
    point: Point, modes: dict[int, list[np.ndarray]], count: int, probes: Iterable[Probe]
) -> dict[str, Response]:
    """Return the response of `count` modes to each probe, by its text. Every rank of the space calls it.

    The probes excite the point's sector alone. The `modes` of that sector are given as a and b, by their numbers.
    """
    operator, space, found = point.operator, point.operator.space, {}
    planes = {k: np.array(vectors) for k, vectors in modes.items()}
    grams = {k: space.sum(plane @ np.transpose([operator.mass(v) for v in plane])) for k, plane in planes.items()}
    for probe in probes:
        fu = probe_vector(point, probe)
        kick = point.tangent(times_i(fu))
        product = operator.line_products(point.u, kick, point.shifts)
        load = operator.mass(fu)
        size = space.dot(kick, product.mass) + NEGLIGIBLE * space.dot(fu, load) + np.finfo(float).tiny
        strengths, kick_shares = np.zeros((2, count))
        for k, plane in planes.items():
            overlaps, along = space.sum(np.array([plane @ load, plane @ product.mass]))
            strengths[k] = overlaps @ overlaps
            kick_shares[k] = along @ np.linalg.pinv(grams[k]) @ along / size
        sum_rule = space.dot(kick, product.load)
        excites = sum_rule > NEGLIGIBLE * operator.scales.energy * space.dot(fu, load)
        found[probe.text] = Response(strengths, kick_shares, sum_rule if excites else 0.0)
    return found


def mode_name(index: int, found: dict[str, Response], families: dict[str, list[Probe]]) -> str | None:
    """Return the family of probes whose kick lies most within the mode of this index, if any does enough."""
    name, best = None, NAMING_SHARE - NAMING_MARGIN
    for family, probes in families.items():
        shares = np.array([found[probe.text].kick_shares[index] for probe in probes])
        dipole = "dipole" in family
        # Equal frequencies mix the dipole modes of the axes, so their shares add up.
        total = min(shares.sum(), 1) if dipole else shares.max()
        if total > best + NAMING_MARGIN:
            name, best = family, total
            if dipole and len(probes) > 1 and shares.max() > ALONG_ONE_AXIS * shares.sum():
                name += f" {'xyz'[shares.argmax()]}"
    return name

"""This module chooses the noise of an evolution, and refuses or doubts one that cannot be right."""

import math
from dataclasses import replace

import numpy as np

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.dynamics.growth_scales import GrowthScales
from socbec_dolfinx.dynamics.initial_state import take_start
from socbec_dolfinx.dynamics.noise import Noise
from socbec_dolfinx.dynamics.policy import NOISE
from socbec_dolfinx.dynamics.progress import InitialCondition, Pass
from socbec_dolfinx.dynamics.trajectory import Trajectory
from socbec_dolfinx.dynamics.verdict import percent
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.problem.domain import Mesh
from socbec_dolfinx.problem.units import wave_number_in_words


def require_known_walls(context: Context) -> None:
    """Refuse noise on a mesh, before any work."""
    if context.timeline.noise and isinstance(context.problem.domain, Mesh):
        raise InputError(
            "evolution.noise: it must fade out smoothly at the walls, which socbec can do in a box or a disk, but not "
            "on a mesh. Shape the gas by a potential in a box, or give it a seed with evolution.imprint."
        )


def add_noise(context: Context, initial: InitialCondition, run: Pass) -> None:
    """Give the start its noise, and its first pass a basis that holds all waves of that. Every rank calls it."""
    timeline, basis = context.timeline, run.basis
    cutoff = timeline.noise_cutoff
    if not cutoff:
        start = Trajectory(context, basis.reaching(initial.basis.wave_numbers), None)
        take_start(context, start, initial)
        cutoff = _rounded_up(GrowthScales.of(context, start).wave_number)
    in_words = wave_number_in_words(context.problem.units, cutoff)
    place = f"evolution.noise_cutoff: it is {in_words}{'' if timeline.noise_cutoff else ' by default'}"
    basis = reaching_the_noise(context, basis, cutoff)
    if (reach := basis.wave_numbers.min()) <= cutoff:
        raise InputError(
            f"{place}, and {basis.description} ends at {wave_number_in_words(context.problem.units, reach)}. "
            "Lower it, or give a finer space."
        )
    if obstacle := context.obstacle(basis):
        raise InputError(f"{place}, and no grid that fits can hold so short waves: {obstacle}. Lower it.")
    noise, start = Noise(timeline.noise, cutoff), Trajectory(context, basis, None)
    take_start(context, start, initial)
    mass = start.norm(noise.on_space(context.problem, start.space, start.u)) ** 2
    initial.warnings += _doubts(context, mass, in_words)
    run.bases, initial.noise = [basis], noise


def reaching_the_noise(context: Context, basis: Basis, cutoff: float) -> Basis:
    """Return a basis that holds noise up to the cut-off, unless the problem fixes the space."""
    if context.problem.accuracy is None:
        return basis
    return basis.reaching(np.full(len(basis.wave_numbers), NOISE.headroom * cutoff))


def of_run(initial: InitialCondition, index: int) -> InitialCondition:
    """Return a copy of a noisy start, with the noise of another run."""
    assert initial.noise
    return replace(initial, noise=replace(initial.noise, run=index), warnings=list(initial.warnings))


def _rounded_up(cutoff: float) -> float:
    """Round a cut-off up on a logarithmic scale, so that small errors of the start do not change the set of waves.

    The scale is shifted by half a rung, since an exact cut-off such as 1 or 10 could otherwise fall to either side.
    """
    rung = math.ceil(NOISE.rungs * math.log10(max(cutoff, np.finfo(float).tiny)) - 0.5) + 0.5
    return float(f"{10 ** (rung / NOISE.rungs):.3g}")


def _doubts(context: Context, mass: float, cutoff: str) -> list[str]:
    """Return a warning if the noise has much `mass` beside the gas. Raise an InputError if it has more than the gas."""
    if mass > 1:
        remedy = "Lower evolution.noise_cutoff." if context.problem.units else "Half an atom in a gas of N is 0.5/N."
        raise InputError(
            f"evolution.noise: up to the cut-off {cutoff} it has {mass:.3g} times the gas's mass. {remedy}"
        )
    if (share := mass / (1 + mass)) < NOISE.heavy_share:
        return []
    return [
        f"the noise up to the cut-off {cutoff} makes up {percent(share)} of the gas, and counts in every curve. "
        "See whether a lower evolution.noise_cutoff changes them"
    ]

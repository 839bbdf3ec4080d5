"""These checks refuse parts of a problem that do not go together. Each raises an InputError that names the key."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.domain import Box, Domain, Mesh, Uniform, periodic_axes
from socbec_dolfinx.problem.model import Model
from socbec_dolfinx.problem.parsing.coefficient import Coefficient
from socbec_dolfinx.problem.parsing.formula import Formula
from socbec_dolfinx.problem.settings import (
    PLANE_WAVES,
    Discretization,
    Initial,
    Solver,
    Stage,
)
from socbec_dolfinx.terms.kinds.density import DensityFunctional
from socbec_dolfinx.terms.registry import functional_of, present, values_of
from socbec_dolfinx.terms.term import OneBodyTerm

# A density term counts as zero in a vacuum if it is below this. It is evaluated at LEAST_DENSITY, where √n is 1e-30.
VACUUM_ENERGY = 1e-25


def check_axes(model: Model, section: str, further: list[tuple[str, Coefficient]], domain: Domain) -> None:
    """Refuse a term of the model, or one of the `further` formulas, that needs an axis which the domain lacks."""
    given = [(f"{section}.{key}", value) for key, value in values_of(model)] + further
    needs = []
    for term, value in present(model, OneBodyTerm):
        parts = [part for part in term.parts(value, model.components) if part.constant != 0]
        given += [(f"{section}.{term.key}", part.coefficient) for part in parts]
        needs += [(f"{section}.{term.key}", "xyz"[part.momentum]) for part in parts if part.momentum is not None]
    needs += [(key, axis) for key, value in given if isinstance(value, Formula) for axis in sorted(value.coordinates)]
    for key, axis in needs:
        if axis in "xyz"[(d := domain.dimension) :]:
            raise InputError(
                f"{key}: it needs the coordinate {axis}, and the domain is in {d}D. Remove it, or add that axis."
            )


def fitted_to_domain(asked: Discretization, domain: Domain) -> Discretization:
    """Return the discretization with as many counts of cells or points as the domain takes, or refuse it."""
    if isinstance(domain, Mesh):
        for key in ("cells", "cell"):
            if getattr(asked, key) is not None:
                raise InputError(f"discretization.{key}: a mesh brings its own cells. Give degree or accuracy.")
    if not isinstance(domain, Box) and (asked.points or asked.basis == PLANE_WAVES):
        raise InputError(
            f"discretization.{'points' if asked.points else 'basis'}: plane waves need a box, "
            f"and this domain is a {type(domain).__name__.lower()}. Remove the key, or give domain.box."
        )
    key = "points" if asked.points else "cells"
    wanted = domain.dimension if isinstance(domain, Box) else 1
    if (counts := getattr(asked, key)) is None:
        return asked
    if len(counts) not in (1, wanted):
        raise InputError(f"discretization.{key}: this domain takes {wanted} number(s), not {len(counts)}.")
    return replace(asked, **{key: counts * (wanted // len(counts))})


def check_boost(model: Model, boost: np.ndarray) -> None:
    """Refuse a boost along an axis of spin-orbit coupling, unless the couplings are uniform and so make bands."""
    with_spin = [term for term in functional_of(model).linear if not term.spinless]
    if not any(term.momentum is not None and boost[term.momentum] for term in with_spin):
        return
    for term in with_spin:
        if term.constant is None:
            raise InputError(
                f"evolution.boost: {term.name} varies in space and acts on the spin, so the gas has no bands of plane "
                "waves to stay in. Give the kick as evolution.imprint, or by a short force."
            )


def check_stationary_target(domain: Domain, initial: Initial | None, solver: Solver, stages: tuple[Stage, ...]) -> None:
    """Refuse what does not go with the search for the stationary state next to one start."""
    if isinstance(domain, Uniform):
        raise InputError('solver.target: a uniform gas takes no start, so "stationary" needs a periodic box.')
    if not initial:
        raise InputError('solver.target: "stationary" is the state next to a start. Give one in [initial].')
    if stages:
        raise InputError('solver.target: "stationary" chooses its own methods. Remove it, or the stages.')
    if (solver.starts or 1) > 1:
        raise InputError('solver.starts: the target "stationary" has the one start of [initial]. Remove the key.')


def check_long_range(key: str, domain: Domain, *, on_elements: bool) -> None:
    """Refuse the long-range interaction of a key anywhere but on plane waves, in a 3D box with free space around it."""
    if domain.dimension != 3:
        raise InputError(f"{key}: it needs three dimensions, and the domain is in {domain.dimension}D.")
    if isinstance(domain, Uniform) or periodic_axes(domain):
        raise InputError(f"{key}: it acts in free space, so the gas cannot be uniform or periodic. Give a box.")
    if not isinstance(domain, Box):
        raise InputError(f"{key}: it needs plane waves, and so a box in place of the mesh.")
    if on_elements:
        raise InputError(
            f"{key}: it needs plane waves, since elements and their assembled forms have no convolution. "
            "Remove any stage, and discretization's cells, cell, degree and basis."
        )


def check_vacuum(density_terms: Iterable[DensityFunctional], domain: Domain) -> None:
    """Refuse, for a box that may grow, a density term that has an energy where there is no gas."""
    for term in density_terms:
        vacuum = term.sampled(np.mean(domain.bounds, 1)[:, None]).integrand(np.zeros((1, term.components)))
        if abs(vacuum[0]) > VACUUM_ENERGY:
            raise InputError(
                f"evolution.walls: {term.name} is {vacuum[0]:.3g} where there is no gas, so a box that grows would "
                "gain energy. Subtract that value from the formula."
            )

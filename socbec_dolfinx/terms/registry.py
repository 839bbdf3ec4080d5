"""The registry finds the terms, and adds them up to the energy of a model. Every computation reads it."""

import pkgutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from socbec_dolfinx.problem.parsing.coefficient import Coefficient
from socbec_dolfinx.problem.parsing.validation import flattened
from socbec_dolfinx.terms.kinds.contact import Interactions
from socbec_dolfinx.terms.kinds.density import DensityFunctional
from socbec_dolfinx.terms.kinds.long_range import LongRangeInteraction
from socbec_dolfinx.terms.kinds.one_body import LinearTerm
from socbec_dolfinx.terms.term import ContactTerm, DensityTerm, DissipativeTerm, LongRangeTerm, OneBodyTerm, Term

_NOT_TERMS = ("kinds", "registry", "spin", "term")


def _discovered() -> dict[str, Term]:
    """Import every other module of this package, each of which defines one `TERM`."""
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    terms = [import_module(f"{__package__}.{name}").TERM for name in names if name not in _NOT_TERMS]
    by_key = {term.key: term for term in terms}
    if len(by_key) < len(terms):
        raise ImportError("two files in terms/ have the same key")
    return by_key


_EVERY_TERM = _discovered()
TERMS = {key: term for key, term in _EVERY_TERM.items() if not isinstance(term, DissipativeTerm)}  # of the energy
TERM_OF_KEY = {key: term for term in TERMS.values() for key in (term.key, *term.further_keys)}
DISSIPATIVE_TERMS = {key: term for key, term in _EVERY_TERM.items() if isinstance(term, DissipativeTerm)}


class Parameters(Protocol):
    """This is what the registry needs of a `Model`, beside an attribute for the key of each term."""

    @property
    def components(self) -> int:
        """The number of components."""

    @property
    def polarization(self) -> float | None:
        """The value to which ⟨Fz⟩/f is constrained, or None if it is free."""


@dataclass(frozen=True, eq=False)
class EnergyFunctional:
    """This is E(u) as its four kinds of term beside the kinetic energy, with the constrained polarization, if any."""

    linear: list[LinearTerm]
    interactions: Interactions
    density_terms: tuple[DensityFunctional, ...] = ()
    polarization: float | None = None
    long_range: tuple[LongRangeInteraction, ...] = ()

    @property
    def is_beyond_contact(self) -> bool:
        """Whether it has density terms or long-range ones, which the compiled kernels leave to `DensityTerms`."""
        return bool(self.density_terms or self.long_range)

    @property
    def weakest_interactions(self) -> Interactions:
        """The contact interactions, with each long-range one replaced by the contact term that bounds it from below."""
        if not self.long_range:
            return self.interactions
        least = sum(term.bounds[0] for term in self.long_range)
        return self.interactions + Interactions.of_densities(np.full_like(self.interactions.beta, least))

    @property
    def may_attract(self) -> bool:
        """Whether the interactions may be attractive. A density term counts as such, since its sign is not known."""
        return self.weakest_interactions.attractive or bool(self.density_terms)

    @property
    def mean_beta(self) -> float:
        """The strength of the contact interactions in a gas whose components are equally filled, without coherence."""
        return float(self.interactions.beta.mean())

    def fields(self, points: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the values of each coefficient that varies in space, at points of shape (dimension, n)."""
        for linear in self.linear:
            if linear.constant is None:
                yield linear.values(points)
        for term in self.density_terms:
            yield from (values for values in term.sampled(points).coefficients if np.ndim(values))

    def at_density(self, factor: float) -> "EnergyFunctional":
        """Return the energy per particle of a gas whose density is this `factor` times that of the state."""
        interactions = replace(self.interactions, strengths=factor * self.interactions.strengths)
        density_terms = tuple(term.at_density(factor) for term in self.density_terms)
        long_range = tuple(term.at_density(factor) for term in self.long_range)
        return replace(self, interactions=interactions, density_terms=density_terms, long_range=long_range)


def is_absent(value: Any) -> bool:
    """Return whether a key's value is zero in all its entries."""
    return all(entry == 0 for entry in flattened(value))


def present[T: Term](model: Parameters, kind: type[T]) -> list[tuple[T, Any]]:
    """Return the model's terms of one kind, each with its value."""
    pairs = [(term, getattr(model, key)) for key, term in TERMS.items() if isinstance(term, kind)]
    return [(term, value) for term, value in pairs if not is_absent(value)]


def linear_terms_of(model: Parameters) -> list[LinearTerm]:
    """Return every part of H but the kinetic one. Those that are zero are left out."""
    parts = [part for term, value in present(model, OneBodyTerm) for part in term.parts(value, model.components)]
    return [part for part in parts if part.constant != 0]


def interactions_of(model: Parameters) -> Interactions:
    """Return the sum of the model's contact interactions."""
    total = Interactions.of_densities(np.zeros((model.components, model.components)))
    for term, value in present(model, ContactTerm):
        total += term.interactions(value, model.components)
    return total


def long_range_of(model: Parameters) -> tuple[LongRangeInteraction, ...]:
    """Return the model's long-range interactions."""
    pairs = present(model, LongRangeTerm)
    return tuple(term.interaction(value, *(getattr(model, key) for key in term.further_keys)) for term, value in pairs)


def functional_of(model: Parameters) -> EnergyFunctional:
    """Return the whole energy of a model."""
    density_terms = tuple(term.functional(value, model.components) for term, value in present(model, DensityTerm))
    return EnergyFunctional(
        linear_terms_of(model), interactions_of(model), density_terms, model.polarization, long_range_of(model)
    )


def values_of(model: Parameters) -> list[tuple[str, Coefficient]]:
    """Return every number, formula and function of the model's terms, each with its key."""
    return [(key, entry) for key in TERMS for entry in flattened(getattr(model, key))]

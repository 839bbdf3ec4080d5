"""This is the interface of a term: what a file of this package states about its part of the equations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from socbec_dolfinx.problem.parsing.dimensions import Powers
from socbec_dolfinx.terms.kinds.contact import Interactions
from socbec_dolfinx.terms.kinds.density import DensityFunctional
from socbec_dolfinx.terms.kinds.dissipation import Dissipation
from socbec_dolfinx.terms.kinds.long_range import LongRangeInteraction
from socbec_dolfinx.terms.kinds.one_body import LinearTerm

MOST_COMPONENTS = 5  # spin 2, which is the largest that is condensed without dipoles
ANY_SPIN = range(1, MOST_COMPONENTS + 1)
WITH_SPIN = range(2, MOST_COMPONENTS + 1)


@dataclass(frozen=True, kw_only=True)
class Term:
    """A term is one of the kinds below. All but a `DissipativeTerm` are parts of the energy.

    Attributes:
        key: The field of `Model` that holds the term's value. The term is absent if that is zero or empty.
        unit: The value's dimension, if `Experiment` has a field of the same name that is converted as it stands.
        components: The numbers of components for which the term has a meaning.
        may_hold_time: Whether the value may be a formula of t in an evolution. Any value may change at t = 0.
        further_keys: Fields of `Model` that shape the term, and mean nothing if it is absent.
        variables: The names that its formula may use beside the coordinates and the constants.
    """

    key: str
    unit: Powers | None = None
    components: range = ANY_SPIN
    may_hold_time: bool = True
    further_keys: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class OneBodyTerm(Term):
    """A part of the Hamiltonian H, whose energy is ½(Hu, u).

    `parts(value, components)` returns it as a sum of coefficient × spin matrix × momentum. It must be linear in the
    value over the reals, so that an evolution can take a factor in t out of it.
    """

    parts: Callable[[Any, int], list[LinearTerm]]
    may_be_complex: bool = False


@dataclass(frozen=True, kw_only=True)
class ContactTerm(Term):
    """A contact interaction, which is quartic in the state. `interactions(value, components)` returns it."""

    interactions: Callable[[Any, int], Interactions]


@dataclass(frozen=True, kw_only=True)
class DensityTerm(Term):
    """Any other function of the components' densities. `functional(value, components)` returns it."""

    functional: Callable[[Any, int], DensityFunctional]


@dataclass(frozen=True, kw_only=True)
class LongRangeTerm(Term):
    """An interaction at a distance. `interaction(value, *further values)` returns it."""

    interaction: Callable[..., LongRangeInteraction]


@dataclass(frozen=True, kw_only=True)
class DissipativeTerm(Term):
    """A term that acts in evolutions alone, so its key is a field of `Schedule`.

    `dissipation(value, components)` returns it, from a value in the model's units.
    """

    dissipation: Callable[[Any, int], Dissipation]
    may_hold_time: bool = False

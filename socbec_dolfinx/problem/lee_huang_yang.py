"""The Lee–Huang–Yang term is the energy of a gas's quantum fluctuations. This module states it as an energy density.

For one component it is that of Lima and Pelster, Phys. Rev. A 84 (2011) 041604, with the real part of their Q₅. For two
it is that of Petrov, Phys. Rev. Lett. 115 (2015) 155302, which holds near a₁₂² = a₁₁a₂₂.
"""

import math

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.parsing.formula import TIME_NAME, Formula
from socbec_dolfinx.problem.parsing.timed import at_time

# Petrov's form is taken to hold while a₁₂²/a₁₁a₂₂ lies between these. The droplets of potassium have 1.1 to 1.4. At the
# two ends, the full expression for equal components differs from it by about a third.
NEAR_THE_COLLAPSE = (0.5, 2.0)
JUST_AFTER_ZERO = 1e-12  # a formula of the time may switch at t = 0, and its value from then on is the one that counts


def energy_density(lengths: dict[str, str], dipolar_length: str | None, atoms: float) -> str:
    """Return the term as a formula. The scattering `lengths` by pair and the dipolar one are formulas of t."""
    require_validity(lengths, dipolar_length, JUST_AFTER_ZERO)
    # The density n has the mass 1 and the energy is per atom, which leaves N^1.5 of the N^2.5.
    factor = 256 * math.sqrt(math.pi) / 15 * atoms**1.5
    if len(lengths) > 1:
        return f"{factor!r}*({lengths['a11']}*n1 + {lengths['a22']}*n2)**2.5"
    a = lengths["a11"]
    length_factor = _with_dipoles(a, dipolar_length) if dipolar_length else f"{a}**2.5"
    return f"{_evaluated_if_steady(f'{factor!r}*{length_factor}')}*n**2.5"


def require_validity(lengths: dict[str, str], dipolar_length: str | None, times: float | np.ndarray) -> None:
    """Raise an InputError unless the term's formula holds for these lengths, at all of these times."""
    if len(lengths) == 1:
        if np.any(_values(lengths["a11"], times) <= 0):
            raise InputError("it needs a positive scattering length.")
        if dipolar_length and np.any(_values(dipolar_length, times) < 0):
            raise InputError("it needs a dipolar length that is not negative.")
        return
    if list(lengths) != ["a11", "a12", "a22"] or dipolar_length:
        raise InputError(
            "it is known for one component, and for two without dipoles. Set components = 1, or remove it."
        )
    a11, a12, a22 = (_values(text, times) for text in lengths.values())
    least, most = (bound * a11 * a22 for bound in NEAR_THE_COLLAPSE)
    if np.any((a11 <= 0) | (a22 <= 0) | (a12**2 < least) | (a12**2 > most)):
        raise InputError(
            "for two components its formula holds only if a11 and a22 are positive, and a12² is near a11·a22."
        )


def _with_dipoles(a: str, dipolar_length: str) -> str:
    """Return a^2.5 Re Q₅(ε) in closed form, where Q₅(ε) = ∫₀¹ (1 − ε + 3εc²)^2.5 dc and ε is the lengths' ratio.

    The small numbers keep it finite where ε is 1 or 0, and change no digit elsewhere.
    """
    # The scattering length of a wave at the cosine c to the dipoles is across + along·c².
    across, along = (
        _evaluated_if_steady(f"({a} - {dipolar_length})"),
        _evaluated_if_steady(f"(3*{dipolar_length} + 1e-12*{a})"),
    )
    top = _evaluated_if_steady(f"sqrt({across} + {along})")
    logarithm = f"log((sqrt({along}) + {top})/sqrt(abs({across}) + 1e-100))"
    polynomial = f"(8*{along}**2 + 26*{along}*{across} + 33*{across}**2)"
    return f"({polynomial}*{top} + 15*{across}**3/sqrt({along})*{logarithm})/48"


def _values(text: str, times: float | np.ndarray) -> np.ndarray:
    """Return a formula's values at some times."""
    return np.real(at_time(Formula(text, variables=[TIME_NAME]), times))


def _evaluated_if_steady(text: str) -> str:
    """Return a formula as its number in parentheses, unless it holds t."""
    return text if Formula(text, variables=[TIME_NAME]).holds_time else f"({float(_values(text, 0))!r})"

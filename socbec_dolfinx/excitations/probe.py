"""A probe is a Hermitian operator that is given as a formula in the coordinates and the spin operators."""

import re
from typing import Any

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.domain import periodic_axes
from socbec_dolfinx.problem.parsing.dimensions import NUMBER
from socbec_dolfinx.problem.parsing.formula import Formula
from socbec_dolfinx.problem.parsing.measured import Expanded, Measured
from socbec_dolfinx.problem.parsing.validation import shown, within
from socbec_dolfinx.problem.periodicity import refuse_seams, seams_of
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.terms.spin import spin_operators

SPIN_NAMES = ("sx", "sy", "sz")  # 2F, which for two components is σ
HIGHEST_POWER = 8  # of a spin operator in a formula
# These are the usual probes by family, each with the least dimension that it needs.
USUAL = {
    "dipole": {"x": 1, "y": 2, "z": 3},
    "breathing": {"r^2": 1},
    "quadrupole": {"x^2 - y^2": 2, "x*y": 2, "x^2 + y^2 - 2*z^2": 3, "x*z": 3, "y*z": 3},
}


class _SpinMatrices:
    """This is a spin matrix at each point, of shape (n or 1, components, components), with the algebra of a formula."""

    __array_ufunc__ = None  # so that NumPy leaves products to this class, and refuses functions of it

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def _as_matrices(self, other: Any) -> np.ndarray:
        if isinstance(other, _SpinMatrices):
            return other.values
        return np.reshape(other, (-1, 1, 1)) * np.eye(self.values.shape[-1])

    def __add__(self, other: Any) -> "_SpinMatrices":
        return _SpinMatrices(self.values + self._as_matrices(other))

    def __mul__(self, other: Any) -> "_SpinMatrices":
        if isinstance(other, _SpinMatrices):
            return _SpinMatrices(self.values @ other.values)
        return _SpinMatrices(self.values * np.reshape(other, (-1, 1, 1)))

    __radd__, __rmul__ = __add__, __mul__

    def __pos__(self) -> "_SpinMatrices":
        return self

    def __neg__(self) -> "_SpinMatrices":
        return self * -1

    def __sub__(self, other: Any) -> "_SpinMatrices":
        return self + -other

    def __rsub__(self, other: Any) -> "_SpinMatrices":
        return -self + other

    def __truediv__(self, other: Any) -> "_SpinMatrices":
        return self * (1 / other)

    def __pow__(self, power: Any) -> "_SpinMatrices":
        if np.ndim(power) or power not in range(HIGHEST_POWER + 1):
            raise TypeError
        return _SpinMatrices(np.linalg.matrix_power(self.values, int(power)))


class Probe:
    """This is a probe F, read from its text and checked against a problem.

    In an experiment its lengths may have units. Without any, the coordinates are the model's.
    """

    def __init__(self, text: str, problem: Problem, *, with_constants: bool = True) -> None:
        if not isinstance(text, str):
            raise InputError(f"a probe is a formula in quotes, such as 'x*sz'; not {shown(text)}.")
        self.text, components = text, problem.model.components
        self._formula = within("probe", self._read, problem, problem.constants if with_constants else {})
        self._spin = {
            name: _SpinMatrices(2 * f[None]) for name, f in zip(SPIN_NAMES, spin_operators(components), strict=True)
        }
        if beyond := self._formula.coordinates & set("xyz"[problem.domain.dimension :]):
            raise InputError(f"probe {text}: it needs the coordinate {min(beyond)}, which the domain lacks.")
        if self._formula.variables and components == 1:
            raise InputError(f"probe {text}: a gas of one component has no spin.")
        refuse_seams(
            seams_of(
                f"probe {text}",
                lambda x: self.applied(x, np.tile(np.sqrt(np.arange(2.0, 2 + components)), (x.shape[1], 1))),
                problem.domain,
            )
        )

    def _read(self, problem: Problem, constants: dict[str, Any]) -> Formula:
        """Return the text as a formula in the model's units, with the spin operators as its variables."""
        ambiguous = set(re.findall(r"\w+", self.text)) & constants.keys() & set(SPIN_NAMES)
        if ambiguous and problem.model.components > 1:
            name = min(ambiguous)
            raise InputError(f"{name} is both a spin operator and a constant of this problem. Rename the constant.")
        if problem.units is None:
            return Formula(self.text, constants, SPIN_NAMES)
        measured = Measured(Expanded.of(self.text, constants, SPIN_NAMES), dict.fromkeys(SPIN_NAMES, NUMBER))
        return Formula(measured.in_units(problem.units.scale), variables=SPIN_NAMES)

    def applied(self, points: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return Fu for values u of shape (n, components) at points of shape (dimension, n)."""
        try:
            found = self._formula.values(points, **self._spin)
            matrices = (
                found.values if isinstance(found, _SpinMatrices) else np.reshape(found, (-1, 1, 1)).astype(complex)
            )
        except TypeError:
            raise InputError(
                f"probe {self.text}: sx, sy and sz can only be added, multiplied and raised to a power."
            ) from None
        asymmetry = abs(matrices - matrices.conj().swapaxes(1, 2)).max(initial=0)
        if not asymmetry <= 1e-12 * abs(matrices).max(initial=0) < np.inf:
            raise InputError(
                f"probe {self.text}: it must be finite and Hermitian, as cos(2*x) is and exp(2j*x) is not."
            )
        return matrices[:, 0] * u if matrices.shape[1] == 1 else (matrices * u[:, None]).sum(-1)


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
        name: [Probe(text, problem, with_constants=False) for text in texts]
        for name, texts in families.items()
        if texts
    }

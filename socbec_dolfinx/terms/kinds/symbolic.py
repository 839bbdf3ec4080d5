"""A formula of the densities becomes a UFL expression, which UFL differentiates and NumPy then evaluates.

So the fast operators and the assembled forms take their derivatives from the same place.
"""

import operator
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any

import basix.ufl
import numpy as np
import ufl
from scipy.special import erf
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_post_traversal

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.parsing.formula import DENSITIES, Formula

# Of the operations of a formula, those that UFL has or can compose, by their labels.
_IN_UFL: dict[str, Callable[..., Any]] = {
    **{"Add": operator.add, "Sub": operator.sub, "Mult": operator.mul, "Div": operator.truediv, "Pow": operator.pow},
    **{"USub": operator.neg, "UAdd": lambda a: a, "abs": abs, "log": ufl.ln, "ln": ufl.ln},
    **{
        name: getattr(ufl, name) for name in ("sqrt", "exp", "erf", "sign", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    **{prefix + name: getattr(ufl, f"a{name}") for name in ("sin", "cos", "tan") for prefix in ("a", "arc")},
    **dict.fromkeys(("min", "minimum"), ufl.min_value),
    **dict.fromkeys(("max", "maximum"), ufl.max_value),
    **dict.fromkeys(("atan2", "arctan2"), ufl.atan2),
    **dict.fromkeys(("asinh", "arcsinh"), lambda a: ufl.ln(a + ufl.sqrt(a**2 + 1))),
    **dict.fromkeys(("acosh", "arccosh"), lambda a: ufl.ln(a + ufl.sqrt(a**2 - 1))),
    **dict.fromkeys(("atanh", "arctanh"), lambda a: ufl.ln((1 + a) / (1 - a)) / 2),
    "log10": lambda a: ufl.ln(a) / float(np.log(10)),
    "sech": lambda a: 1 / ufl.cosh(a),
    "hypot": lambda a, b: ufl.sqrt(a**2 + b**2),
    "where": lambda test, a, b: ufl.conditional(ufl.ne(test, 0), a, b),
}
_COMPARISONS = {getattr(operator, name): getattr(ufl, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")}


def _power(base: Any, exponent: Any) -> Any:
    """Return a power. Those of the Lee–Huang–Yang term are taken by a square root, which is several times faster."""
    if np.ndim(exponent) == 0 and exponent in (1.5, 2.5):
        return np.sqrt(base) * base ** int(exponent)
    return np.power(base, exponent)


# The operators that these expressions and their derivatives consist of, by the names of their classes.
_IN_NUMPY: dict[str, Callable[..., Any]] = {
    **{"Sum": np.add, "Product": np.multiply, "Division": np.divide, "Power": _power, "Abs": np.abs, "Ln": np.log},
    **{
        name: getattr(np, name.lower()) for name in ("Sqrt", "Exp", "Sin", "Cos", "Tan", "Sinh", "Cosh", "Tanh", "Real")
    },
    **{"Asin": np.arcsin, "Acos": np.arccos, "Atan": np.arctan, "Atan2": np.arctan2, "Erf": erf, "Conj": np.conj},
    **{name: getattr(operator, name.lower()) for name in ("LT", "LE", "GT", "GE", "EQ", "NE")},
    **{"MinValue": np.minimum, "MaxValue": np.maximum, "Conditional": np.where, "Variable": lambda value, _: value},
}


class SymbolicFormula:
    """A formula of the densities n and n1 to n5, in which every part without a density is a coefficient.

    Attributes:
        names: The densities that it uses.
        weights: For each of those, a row that says which components it adds up.
        coefficients: Its largest parts that hold no density. They are numbers or fields, and NumPy evaluates them.
            They stay out of the UFL expression, so that a change of a parameter compiles no form again.
    """

    def __init__(self, formula: Formula, components: int) -> None:
        self.names = [name for name in DENSITIES if name in formula.variables]
        rows = dict(zip(DENSITIES, [np.ones(components), *np.eye(components)], strict=False))
        if beyond := [name for name in self.names if name not in rows]:
            raise InputError(f"it has {beyond[0]}, and the gas has {components} component(s).")
        self.weights = np.array([rows[name] for name in self.names])
        self.coefficients: list[Formula] = []
        # Placeholders are constants on an abstract mesh, since UFL has no free symbols.
        self._mesh = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
        self._densities = [ufl.Constant(self._mesh) for _ in self.names]
        self._variables = [ufl.variable(placeholder) for placeholder in self._densities]
        self._placeholders: list[Any] = []
        self._expression = formula.fold(self._translated)

    def _translated(self, label: str, operation: Any, operands: list[Any]) -> Any:
        """Return one operation in UFL, or as a Formula for as long as no density enters it."""
        if not operands and label in self.names and isinstance(operation, str):
            return self._variables[self.names.index(label)]
        if all(isinstance(operand, Formula) for operand in operands):
            return Formula.joined(label, operation, operands)
        if label == "Pow" and (exponent := _plain_number(operands[1])) is not None:
            return operands[0] ** exponent
        operands = [self._coefficient(operand) if isinstance(operand, Formula) else operand for operand in operands]
        if label == "Compare":
            tests = (
                _COMPARISONS[test](a, b) for test, (a, b) in zip(operation.args[0], pairwise(operands), strict=True)
            )
            return reduce(operator.mul, (ufl.conditional(test, 1.0, 0.0) for test in tests))
        if label not in _IN_UFL:
            raise InputError(f"{label} of a density cannot be differentiated. Use a smooth, real function.")
        return _IN_UFL[label](*operands)

    def _coefficient(self, part: Formula) -> Any:
        """Record a part without densities as a coefficient, and return its placeholder in UFL."""
        self.coefficients.append(part)
        self._placeholders.append(ufl.Constant(self._mesh))
        return self._placeholders[-1]

    def ufl(self, densities: Sequence[Any], coefficients: Sequence[Any]) -> Any:
        """Return the formula in UFL, given an expression for each component's density and for each coefficient."""
        sums = [sum(densities[j] for j in np.flatnonzero(row).tolist()) for row in self.weights]
        given = dict(zip([*self._variables, *self._placeholders], [*sums, *coefficients], strict=True))
        return ufl.replace(self._expression, given)

    @cached_property
    def _derivatives(self) -> list[list[Any]]:
        """The expression, its gradient, and the rows of its Hessian one after the other."""
        gradient = [expand_derivatives(ufl.diff(self._expression, n)) for n in self._variables]
        hessian = [expand_derivatives(ufl.diff(first, n)) for first in gradient for n in self._variables]
        return [[self._expression], gradient, hessian]

    def derivative(self, order: int, densities: np.ndarray, coefficients: Sequence[np.ndarray]) -> np.ndarray:
        """Return the derivatives of order 0, 1 or 2, for the values (points, names) of the densities.

        The result has an axis for the points, and one more of the length of `names` for each order.
        """
        values = self._evaluated(self._derivatives[order], densities, coefficients)
        return values.reshape(len(densities), *[len(self.names)] * order)

    def switches(self, densities: np.ndarray, coefficients: Sequence[np.ndarray]) -> np.ndarray:
        """Return a column for each quantity at whose zero the formula may jump, bend or have a pole."""
        quantities = []
        for node in unique_post_traversal(self._expression):
            if isinstance(node, classes.BinaryCondition | classes.MinValue | classes.MaxValue):
                quantities.append(operator.sub(*node.ufl_operands))
            elif isinstance(node, classes.Abs | classes.Sqrt | classes.Ln | classes.Power):
                quantities.append(node.ufl_operands[0])
            elif isinstance(node, classes.Division):
                quantities.append(node.ufl_operands[1])
        return self._evaluated(quantities, densities, coefficients)

    def _evaluated(self, expressions: list[Any], densities: np.ndarray, coefficients: Sequence[Any]) -> np.ndarray:
        """Return a column of values for each expression. What they have in common is evaluated once."""
        known = dict(zip([*self._densities, *self._placeholders], [*densities.T, *coefficients], strict=True))

        def value(node: Any) -> Any:
            if node not in known:
                if isinstance(node, classes.Label):
                    return None
                if isinstance(node, classes.Zero | classes.ScalarValue):
                    return float(node)
                known[node] = _IN_NUMPY[type(node).__name__](*map(value, node.ufl_operands))
            return known[node]

        columns = np.empty((len(densities), len(expressions)))
        with np.errstate(all="ignore"):
            for column, expression in zip(columns.T, expressions, strict=True):
                column[:] = value(expression)
        return columns


def _plain_number(part: Any) -> float | None:
    """Return the value of a part of a formula that is one finite, real number, or None if it is not."""
    if not isinstance(part, Formula) or part.coordinates or part.variables:
        return None
    value = complex(part.values(np.zeros((1, 0))))
    return value.real if np.isfinite(value) and not value.imag else None

"""A formula in the coordinates, the spin and the momentum is multiplied out into a sum of products."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from socbec_dolfinx.errors import InputError

HIGHEST_POWER = 8  # of an operator in a formula
MOST_PRODUCTS = 10_000  # each costs a pass over the state. The eighth power of three terms has fewer
MOMENTA_OUTSIDE = "a product may hold two momenta, with its coordinates between them, as in px^2, x*py or px*x^2*px"


@dataclass(frozen=True)
class Product:
    """This is the operator p_left × field(x) × spin × p_right. `left` and `right` list the axes of its momenta."""

    spin: np.ndarray
    field: Any = 1.0  # a number, or its values at some points
    left: tuple[int, ...] = ()
    right: tuple[int, ...] = ()

    def times(self, other: "Product") -> "Product":
        """Return the product with another one on its right. A momentum can be moved past a number, but not a field."""
        left, inner, right = self.left, self.right + other.left, other.right
        if not np.ndim(self.field):
            left += inner
        elif not np.ndim(other.field):
            right = inner + right
        elif inner:
            raise InputError(MOMENTA_OUTSIDE)
        field = self.field * other.field
        if not np.ndim(field):  # the momenta commute with a number, and are shared evenly between the sides
            momenta = left + right
            left, right = momenta[: len(momenta) // 2], momenta[len(momenta) // 2 :]
        return Product(self.spin @ other.spin, field, left, right)


class OperatorSum:
    """A sum of products has the algebra of a formula. Anything else that is done to it raises a TypeError."""

    __array_ufunc__ = None  # so that NumPy leaves products to this class, and refuses functions of it

    def __init__(self, products: list[Product]) -> None:
        if len(products) > MOST_PRODUCTS:
            raise InputError(f"multiplied out, it has more than {MOST_PRODUCTS} terms")
        self.products = products

    @classmethod
    def of(cls, value: Any, components: int) -> "OperatorSum":
        """Return a number or a field as an operator, and an operator as it is."""
        return value if isinstance(value, cls) else cls([Product(np.eye(components), value)])

    def _products_of(self, other: Any) -> list[Product]:
        return self.of(other, len(self.products[0].spin)).products

    def __add__(self, other: Any) -> "OperatorSum":
        # Uniform terms with the same momenta are merged, so that a power of a sum of spins stays one product.
        fields, uniform = [], dict[Any, Product]()
        for product in self.products + self._products_of(other):
            if np.ndim(product.field):
                fields.append(product)
            else:
                earlier = uniform.get(key := (product.left, product.right))
                spin = product.field * product.spin + (earlier.spin if earlier else 0)
                uniform[key] = replace(product, spin=spin, field=1.0)
        return OperatorSum([*fields, *uniform.values()])

    __radd__ = __add__

    def __mul__(self, other: Any) -> "OperatorSum":
        return OperatorSum([mine.times(theirs) for mine in self.products for theirs in self._products_of(other)])

    def __rmul__(self, other: Any) -> "OperatorSum":
        return OperatorSum(self._products_of(other)) * self

    def __pos__(self) -> "OperatorSum":
        return self

    def __neg__(self) -> "OperatorSum":
        return self * -1

    def __sub__(self, other: Any) -> "OperatorSum":
        return self + -other

    def __rsub__(self, other: Any) -> "OperatorSum":
        return -self + other

    def __truediv__(self, other: Any) -> "OperatorSum":
        return self * (1 / other)

    def __pow__(self, power: Any) -> "OperatorSum":
        if np.ndim(power) or power not in range(HIGHEST_POWER + 1):
            raise TypeError
        return self ** (power - 1) * self if power else OperatorSum(self._products_of(1.0))

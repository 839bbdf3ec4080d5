"""A coefficient is a number, a formula, or a Python function of the coordinates."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.parsing.formula import Formula

type Coefficient = float | Formula | Callable[..., Any]

LARGEST = 1e30  # the solver takes fourth powers, and keeps some numbers in single precision
ROUNDING = 1e-13  # an imaginary part this small, relative to the real one, is that of a real formula


def may_be_complex(value: Coefficient) -> bool:
    """Return whether a coefficient may have an imaginary part. A Python function always may."""
    if not isinstance(value, Formula):
        return callable(value)
    return bool(np.iscomplexobj(value.values(np.zeros((3, 0)), **dict.fromkeys(value.variables, np.zeros(0)))))


def _called(function: Callable[..., Any], points: np.ndarray, key: str) -> np.ndarray:
    """Return the checked values of a Python function at the points.

    A function of one argument gets the (dimension, n) array, and one of more gets x, y and z apart.
    """
    try:
        parameters = inspect.signature(function).parameters.values()
        count = sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)
    except ValueError:
        count = 1
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(function(points.copy()) if count == 1 else function(*points.copy()))
    except Exception as error:
        raise InputError(f"{key}: the function raised {error!r} for points of shape {points.shape}.") from error
    if values.dtype.kind not in "biufc" or values.shape not in ((), points.shape[1:], (1, points.shape[1])):
        raise InputError(
            f"{key}: the function must give one number for each point. "
            f"For points of shape {points.shape} it gave {values.dtype} of shape {values.shape}."
        )
    return values.reshape(-1) if values.ndim else values


class BadValue(InputError):
    """A field has a value that cannot be used. The `facts` allow the error to be worded again in other units."""

    facts: tuple[str, complex, list[float], str]  # the key, the value, its point and what was demanded of it


def evaluate(value: Coefficient, points: np.ndarray, key: str, *, real: bool = True) -> np.ndarray:
    """Return the values of a coefficient at points of shape (dimension, n).

    Values that are not finite, or not `real` if that is asked, raise an InputError that names the `key`.
    """
    if isinstance(value, Formula):
        values = value.values(points)
    else:
        values = _called(value, points, key) if callable(value) else value
    values = np.broadcast_to(values, points.shape[1:])

    def require(good: np.ndarray, cause: str) -> None:
        if not good.all():
            first = int(good.argmin())
            where = ", ".join(f"{name} = {x:.6g}" for name, x in zip("xyz", points[:, first], strict=False))
            error = BadValue(f"{key}: it is {values[first]:.6g} at {where}, and must be {cause} in the whole domain.")
            error.facts = (key, values[first], points[:, first].tolist(), cause)
            raise error

    require(abs(values) <= LARGEST, f"finite (below {LARGEST:g})")
    if real and np.iscomplexobj(values):
        require(abs(values.imag) <= ROUNDING * abs(values.real), "real")
        values = values.real
    return values.astype(float if real else complex, copy=False)

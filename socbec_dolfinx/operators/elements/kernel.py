"""The Python side of kernel.c: its tables and structures, and the call."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from socbec_dolfinx.discretization.element import is_tensor
from socbec_dolfinx.discretization.elements.space import ElementSpace
from socbec_dolfinx.operators.compiler import Integer, Pointer, aligned, library
from socbec_dolfinx.operators.node import SUMS, Product, diagonals
from socbec_dolfinx.parallel import collectively
from socbec_dolfinx.problem.terms import WIDTH, Term, real_split

_Matrix = ctypes.c_double * (WIDTH * WIDTH)


class _Term(ctypes.Structure):
    _fields_ = (("matrix", _Matrix), ("field", Pointer), ("derivative", Integer), ("diagonal", Integer))


class _Space(ctypes.Structure):
    _fields_ = (("cells", Integer), ("owned", Integer), ("arrays", Pointer * 11))


class _Hamiltonian(ctypes.Structure):
    _fields_ = (
        ("kinetic", ctypes.c_double),
        ("beta", ctypes.POINTER(_Matrix)),
        ("linear_count", Integer),
        ("full_count", Integer),
        ("linear", ctypes.POINTER(_Term)),
        ("full", ctypes.POINTER(_Term)),
    )


@dataclass(frozen=True)
class Hamiltonian:
    """Terms packed for the kernel, with the arrays that the packed form points into."""

    packed: _Hamiltonian
    fields: list[np.ndarray]


def _diagonals(matrix: np.ndarray) -> ctypes.Array:
    return _Matrix(*diagonals(matrix).ravel())


def _folded(table: np.ndarray) -> np.ndarray:
    """The upper rows of a table, as they act on the sums and on the differences of mirrored entries."""
    rows, columns = table.shape
    upper = table[: (rows + 1) // 2]
    even, odd = (upper + upper[:, ::-1]) / 2, (upper - upper[:, ::-1]) / 2
    return np.hstack([even[:, : (columns + 1) // 2], odd[:, : columns // 2]])


def _padded(table: np.ndarray) -> np.ndarray:
    return np.pad(table, [(0, -len(table) % 4), (0, 0)])


def _differentiation(x: np.ndarray) -> np.ndarray:
    """The matrix that takes a polynomial's values at `x` to its derivative's."""
    differences = x[:, None] - x + np.eye(len(x))
    products = differences.prod(1)
    matrix = products[:, None] / products / differences
    return matrix - np.diag(matrix.sum(1))


class ElementKernel:
    """The compiled kernel of one space."""

    def __init__(self, space: ElementSpace) -> None:
        self.space = space
        grid, element, tensor = space.grid, space.element, is_tensor(space.grid.cell)
        points, full_points = space.linear_rule.factor_points[0], space.rule.factor_points[0]
        linear, full = element.factor_table(points, 1), element.factor_table(full_points)[0]
        derivative = _differentiation(points[:, 0]) if tensor else np.concatenate(linear[1:])
        with collectively(space.comm):
            compiled = library(
                Path(__file__).with_suffix(".c"),
                WIDTH=WIDTH,
                DIM=grid.dimension,
                TENSOR=int(tensor),
                CURVED=int(not grid.affine),
                N=full.shape[1],
                L=len(points),
                Q=len(full_points),
            )
        self._apply = compiled.apply
        self._apply.argtypes = (Pointer, Pointer, ctypes.c_double, Integer, Pointer, Pointer)
        self._apply.restype = None

        inverse, self._determinant = grid.metric(space.cells, space.rule.points)
        flat_inverse = inverse.reshape(*self._determinant.shape, grid.dimension**2)
        geometry = np.concatenate([flat_inverse, self._determinant[..., None]], -1)
        layout: Callable[[np.ndarray], np.ndarray] = _folded if tensor else _padded
        tables = [layout(side) for table in (linear[0], full, derivative) for side in (table, table.T)]
        scratch = aligned(WIDTH * compiled.scratch_size())
        arrays = [space.nodes, geometry, space.linear_rule.weights, space.rule.weights, *tables, scratch]
        self._arrays = [np.ascontiguousarray(array) for array in arrays]
        self._packed = _Space(len(space.cells), space.owned, tuple(a.ctypes.data for a in self._arrays))

    def sample(self, term: Term) -> np.ndarray | None:
        """A varying coefficient as the kernel wants it."""
        if term.constant is not None:
            return None
        if term.momentum is not None:
            return self.space.sample(term.values, self.space.linear_rule)
        field = self.space.sample(term.values, self.space.rule)
        field *= self.space.rule.weights
        field *= self._determinant
        return field

    def apply(
        self,
        hamiltonian: Hamiltonian | None,
        u: np.ndarray,
        v: np.ndarray,
        shift: float = 0.0,
        *,
        hessian: bool = False,
        mass: bool = False,
        sums: bool = False,
    ) -> Product:
        """(A(u) − shift M)v or (E''(u) − shift M)v, for u of unit mass."""
        space, halo = self.space, self.space.halo
        same = u is v
        u, v = space.checked(u), space.checked(v)
        inputs = [v, halo.fetch(v)]
        inputs = (inputs if same else [u, halo.fetch(u)]) + inputs
        wanted = (hamiltonian is not None, mass)
        outputs = [(np.zeros(space.size * on), halo.blank()) for on in wanted]
        pointers: list[int | None] = [array.ctypes.data for array in inputs]
        for pair, on in zip(outputs, wanted, strict=True):
            pointers += [array.ctypes.data if on else None for array in pair]
        totals = np.zeros(SUMS * sums)
        self._apply(
            ctypes.addressof(self._packed),
            ctypes.addressof(hamiltonian.packed) if hamiltonian else None,
            shift,
            hessian,
            (Pointer * 8)(*pointers),
            totals.ctypes.data if sums else None,
        )
        for (owned, ghosts), on in zip(outputs, wanted, strict=True):
            if on:
                halo.add(ghosts, owned)
        return Product(outputs[0][0], outputs[1][0], space.sum(totals) if sums else totals)

    def pack(
        self, terms: list[tuple[Term, np.ndarray | None]], beta: np.ndarray | None = None, *, kinetic: bool = False
    ) -> Hamiltonian:
        """Terms with their sampled coefficients. The constant ones of each momentum become one."""
        constants: dict[int, np.ndarray] = {}
        linear: list[_Term] = []
        full: list[_Term] = []
        for term, field in terms:
            axis, matrix = -1 if term.momentum is None else term.momentum, term.real_matrix
            if field is None:
                constants[axis] = constants.get(axis, 0) + term.constant * matrix
            else:
                diagonal = not (matrix - np.diag(matrix.diagonal())).any()
                (full if axis < 0 else linear).append(_Term(_diagonals(matrix), field.ctypes.data, axis, diagonal))
        linear += [_Term(_diagonals(matrix), None, axis, False) for axis, matrix in constants.items()]
        packed = _Hamiltonian(
            0.5 * kinetic,
            ctypes.pointer(_diagonals(real_split(beta))) if beta is not None and beta.any() else None,
            len(linear),
            len(full),
            (_Term * len(linear))(*linear),
            (_Term * len(full))(*full),
        )
        return Hamiltonian(packed, [field for _, field in terms if field is not None])

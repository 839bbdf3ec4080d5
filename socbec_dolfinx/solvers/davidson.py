"""SLEPc's generalised Davidson method finds the Hessian's lowest modes, on shell matrices."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from socbec_dolfinx.bases.compiled.scaling import Linear
from socbec_dolfinx.bases.space import Space
from socbec_dolfinx.solvers.policy import EIGENSOLVERS
from socbec_dolfinx.solvers.sphere import Point, add

# A direction with a smaller relative eigenvalue in a Gram matrix is dropped, since few of its digits are not rounding.
DEPENDENT = 1e-12
UNIT_LENGTH = 1e-8  # a vector whose squared length is so near to 1 is taken for one of SLEPc's Ritz vectors


class Complement:
    """This is the space of tangent vectors at a point that are orthogonal to the orthonormal vectors `removed`."""

    def __init__(self, point: Point, removed: Sequence[np.ndarray] = ()) -> None:
        self.point, self.operator = point, point.operator
        self.removed = [(v, point.operator.mass(v)) for v in removed]

    def project(self, v: np.ndarray) -> np.ndarray:
        """Project a vector on this space, in place."""
        self.point.tangent(v)
        for direction, load in self.removed:
            add(v, -self.operator.dot(load, v), direction)
        return v

    def coproject(self, result: np.ndarray) -> np.ndarray:
        """Apply the transpose of `project` to a load vector, in place."""
        self.point.cotangent(result)
        for direction, load in self.removed:
            add(result, -self.operator.dot(direction, result), load)
        return result

    def precondition(self, load: np.ndarray) -> np.ndarray:
        """Return the point's approximate inverse, restricted to this space, applied to a load."""
        return self.project(self.point.approximate_inverse(self.coproject(load.copy())))

    def noise(self, count: int) -> list[np.ndarray]:
        """Return smooth random vectors, to start from where nothing better is known. The ranks do not change them."""
        return list(map(self.precondition, self._random_loads(count)))

    def _random_loads(self, count: int) -> Iterator[np.ndarray]:
        """Yield the loads of chirps that are far too fast for the nodes to follow."""
        space, rng = self.operator.space, np.random.default_rng(0)
        for _ in range(count):
            x = (space.coordinates - space.grid.extent[:, 0]) / np.ptp(space.grid.extent, axis=1)
            rough = np.sin((1 + x) ** 2 @ rng.uniform(1e6, 2e6, (space.grid.dimension, space.width)))
            yield self.operator.mass(rough.ravel())

    def random_load(self) -> np.ndarray:
        """Return a load of this space that has a part in every mode."""
        return self.coproject(next(self._random_loads(1)))


def negative_direction(space: Space, product: Linear, precondition: Linear, load: np.ndarray) -> np.ndarray | None:
    """Return a direction in which a symmetric matrix is negative, or None if it is positive. The load is overwritten.

    Conjugate gradients on a random `load` cannot overlook a negative eigenvalue, whatever the preconditioner favours:
    until they meet a negative curvature, its part of their residual only grows.
    """
    direction = precondition(load)
    squared_norm = space.dot(load, direction)
    target = EIGENSOLVERS.random_solve_tolerance**2 * squared_norm
    for _ in range(EIGENSOLVERS.random_solve_steps):
        image = product(direction)
        if (curvature := space.dot(direction, image)) <= 0:
            return direction
        gradient = precondition(add(load, -squared_norm / curvature, image))
        previous, squared_norm = squared_norm, space.dot(load, gradient)
        if squared_norm <= target:
            break
        direction = add(gradient, squared_norm / previous, direction)
    return None


def is_tiny(within: Complement, starts: int) -> bool:
    """Return whether an iteration from so many starting vectors would run out of directions."""
    return within.point.tangent_dimension + 2 < EIGENSOLVERS.dense_unknowns_per_start * (starts + 2)


def davidson(within: Complement, starts: list[np.ndarray], count: int, tolerance: float) -> list[np.ndarray]:
    """Return those of the `count` lowest eigenvectors of (E'' − λM)v = μMv that converge.

    The tolerance is for the residual in the preconditioner's norm. The `starts` may be projected in place.
    """
    from slepc4py import SLEPc

    from socbec_dolfinx.bases.petsc import petsc_objects, set_shell_preconditioner, shell_matrix, wrapped

    point, operator = within.point, within.operator
    space = within.operator.space
    size = len(starts)
    if is_tiny(within, size):
        return all_modes(within)[:count]
    typical_mass, typical_gap = _mesh_scales(point)
    # u and iu are no eigenvectors of E'', so SLEPc cannot deflate them. They are projected out, and given
    # an eigenvalue above all that are wanted.
    ceiling = 2 * (typical_gap + operator.preconditioner_shift)

    standard = space.orthonormal  # then the eigenvalue problem needs no mass matrix
    ratios: deque[float] = deque(maxlen=4)

    def hessian(v: np.ndarray) -> np.ndarray:
        inside = within.project(v.copy())
        result = within.coproject(operator.hessian(point.u, inside, point.shifts))
        if point.constraint:
            return add(result, ceiling, operator.mass(v - inside))
        add(result, ceiling * point.overlap(v), point.mass)
        for _, load in within.removed:
            add(result, ceiling * operator.dot(load, v), load)
        return result

    def precondition(residual: np.ndarray) -> np.ndarray:
        # SLEPc sends each Ritz vector through here too, to project its correction. The vector itself does as well.
        size = operator.dot(residual, residual)
        if standard and abs(size - 1) < UNIT_LENGTH:
            return residual
        correction = within.precondition(residual)
        # SLEPc judges a residual by its entries, which overrates the finest modes the more, the finer the mesh.
        # Each residual shows how they relate to the preconditioner's norm, so the tolerance follows. The Ritz
        # vectors are smooth, hence the largest ratio of the last steps.
        if (dual := operator.dot(residual, correction)) > 0:
            ratios.append(size / dual)
            eps.setTolerances(tolerance * math.sqrt(typical_mass * max(ratios)))
        return correction

    with petsc_objects("the eigen-solver", space.comm) as keep:
        eps = keep(SLEPc.EPS().create(space.comm))
        sides = (hessian,) if standard else (hessian, operator.mass)
        eps.setOperators(*(keep(shell_matrix(space, side)) for side in sides))
        eps.setProblemType(eps.ProblemType.HEP if standard else eps.ProblemType.GHEP)
        eps.setWhichEigenpairs(eps.Which.SMALLEST_REAL)
        # It needs a fifth of the products of SLEPc's LOBPCG. The callers bound the errors themselves.
        eps.setType("gd")
        eps.setDimensions(count, size + count + 3)
        eps.setGDBlockSize(1)
        eps.setGDRestart(size, 1)
        eps.setGDInitialSize(size)
        eps.getST().setType("precond")
        ksp = eps.getST().getKSP()
        ksp.setType("preonly")
        set_shell_preconditioner(ksp, precondition)
        eps.setInitialSpace([keep(wrapped(space, within.project(v))) for v in starts])
        eps.setConvergenceTest(eps.Conv.ABS)
        eps.setTolerances(tolerance * typical_mass, EIGENSOLVERS.davidson_steps * count)
        # A start from a coarser space may need no step at all, so the tolerance must be right from the first.
        product = operator.line_products(point.u, starts[0], point.shifts)
        gap = operator.dot(starts[0], product.load) / operator.dot(starts[0], product.mass)
        precondition(product.load - gap * product.mass)
        del product
        eps.setFromOptions()
        eps.solve()
        vectors = [np.empty(space.size) for _ in range(min(eps.getConverged(), count))]
        for number, vector in enumerate(vectors):
            eps.getEigenvector(number, keep(wrapped(space, vector)))
            within.project(vector)
    return vectors


def all_modes(within: Complement) -> list[np.ndarray]:
    """Return all eigenvectors of the Hessian from the lowest, by LAPACK, for a space of a few dozen unknowns."""
    point, operator, space = within.point, within.operator, within.operator.space
    first = space.width * space.first
    basis = np.array([within.project(unit) for unit in np.eye(space.unknowns)[:, first : first + space.size].copy()])
    products = [operator.line_products(point.u, v, point.shifts) for v in basis]
    combinations = orthonormalising(space.sum(basis @ np.array([product.mass for product in products]).T))
    energy = combinations.T @ space.sum(basis @ np.array([product.load for product in products]).T) @ combinations
    return list((combinations @ np.linalg.eigh(energy)[1]).T @ basis)


def orthonormalising(gram: np.ndarray) -> np.ndarray:
    """Return columns that combine the vectors of a Gram matrix into an orthonormal basis of their span."""
    scale = 1 / np.sqrt(np.maximum(gram.diagonal(), DEPENDENT * gram.diagonal().max()))
    sizes, directions = np.linalg.eigh(gram * np.outer(scale, scale))
    kept = sizes > DEPENDENT * sizes[-1]
    return scale[:, None] * directions[:, kept] / np.sqrt(sizes[kept])


def _mesh_scales(point: Point) -> tuple[float, float]:
    """Return the typical mass of a node, and the Rayleigh quotient of a vector as rough as the mesh."""
    operator = point.operator
    rough = np.random.default_rng(operator.space.comm.rank).normal(size=len(point.u))
    product = operator.line_products(point.u, rough, point.shifts)
    mass = operator.dot(rough, product.mass)
    return mass / operator.dot(rough, rough), abs(operator.dot(rough, product.load)) / mass

"""SLEPc's generalised Davidson method on shell matrices, for the Hessian and for the excitations."""

import math
from collections.abc import Callable

import numpy as np

from socbec_dolfinx.discretization.space import times_i
from socbec_dolfinx.problem.terms import WIDTH
from socbec_dolfinx.solvers.sphere import Point

type Linear = Callable[[np.ndarray], np.ndarray]

ITERATIONS = 400  # for each wanted eigenvalue
DEPENDENT = 1e-12  # the relative eigenvalue of a Gram matrix below which a direction is dropped
DENSE_UNKNOWNS = 12  # for each start; in a smaller space the method runs out of directions


def smooth_noise(point: Point, count: int) -> list[np.ndarray]:
    """Random tangent vectors, to start from where nothing better is known."""
    operator, rng = point.operator, np.random.default_rng(point.operator.space.comm.rank)
    noise = (rng.normal(size=len(point.u)) for _ in range(count))
    return [point.tangent(operator.precondition(operator.mass(v))) for v in noise]


def davidson(
    point: Point,
    removed: list[np.ndarray],
    starts: list[np.ndarray],
    count: int,
    tolerance: float,
    *,
    skew: bool,
) -> list[np.ndarray]:
    """Vectors that span the converged ones of the `count` lowest modes of (E'' − λM)v = μMv, or μMiv if `skew`.

    They are orthogonal to u, iu and the orthonormal `removed`. The tolerance is for the defect's L² norm.
    """
    from slepc4py import SLEPc

    from socbec_dolfinx.operators.petsc import petsc_objects, set_shell_preconditioner, shell_matrix, wrapped

    operator, space, size = point.operator, point.operator.space, len(starts)
    typical_mass, typical_gap = _typical(point)
    # u and iu are no eigenvectors of E'', so SLEPc cannot deflate them. They are projected out, and given
    # an eigenvalue above all that are wanted.
    ceiling = 2 * (typical_gap + operator.shift)
    loads = [operator.mass(v) for v in removed]

    def project(v: np.ndarray) -> np.ndarray:
        point.tangent(v)
        for direction, load in zip(removed, loads, strict=True):
            v -= operator.dot(load, v) * direction
        return v

    def coproject(result: np.ndarray) -> np.ndarray:
        point.cotangent(result)
        for direction, load in zip(removed, loads, strict=True):
            result -= operator.dot(direction, result) * load
        return result

    def hessian(v: np.ndarray) -> np.ndarray:
        result = coproject(operator.hessian(point.u, project(v.copy()), point.eigenvalue))
        normal = space.sum(complex(np.vdot(point.mass.view(complex), v.view(complex))))
        result += (ceiling * normal * point.mass.view(complex)).view(float)
        for load in loads:
            result += ceiling * operator.dot(load, v) * load
        return result

    def symplectic(v: np.ndarray) -> np.ndarray:
        return coproject(times_i(operator.mass(project(v.copy()))))

    if space.unknowns < DENSE_UNKNOWNS * (size + 2):
        return _all_modes(point, project)[: None if skew else count]
    with petsc_objects("the eigen-solver", space.comm) as keep:
        eps = keep(SLEPc.EPS().create(space.comm))
        eps.setOperators(
            *(keep(shell_matrix(space, side)) for side in (hessian, symplectic if skew else operator.mass))
        )
        eps.setProblemType(eps.ProblemType.GNHEP if skew else eps.ProblemType.GHEP)
        eps.setWhichEigenpairs(eps.Which.SMALLEST_MAGNITUDE if skew else eps.Which.SMALLEST_REAL)
        # It needs a fifth of the products of SLEPc's LOBPCG. The callers bound the errors themselves.
        eps.setType("gd")
        eps.setDimensions(count, 2 * size + 8)
        eps.setGDBlockSize(2 if skew else 1)
        eps.setGDRestart(size + (size % 2 if skew else 1), 2 if skew else 1)
        eps.setGDInitialSize(size)
        eps.getST().setType("precond")
        ksp = eps.getST().getKSP()
        ksp.setType("preonly")
        set_shell_preconditioner(ksp, lambda load: project(operator.precondition(coproject(load.copy()))))
        eps.setInitialSpace([keep(wrapped(space, project(v))) for v in starts])
        # SLEPc measures a defect by its entries, and scales a vector by its mass only if the problem is symmetric.
        eps.setConvergenceTest(eps.Conv.ABS)
        eps.setTolerances(tolerance * (typical_mass if skew else math.sqrt(typical_mass)), ITERATIONS * count)
        eps.setFromOptions()
        eps.solve()
        vectors: list[np.ndarray] = []
        while len(vectors) < min(eps.getConverged(), count):
            # A complex pair is two eigenvalues, and the real and imaginary part of one vector.
            parts = [np.empty(space.size) for _ in range(2 if eps.getEigenvalue(len(vectors)).imag else 1)]
            eps.getEigenvector(len(vectors), *(keep(wrapped(space, part)) for part in parts))
            vectors += map(project, parts)
    return vectors


def _all_modes(point: Point, project: Linear) -> list[np.ndarray]:
    """The Hessian's eigenvectors in a space of a few dozen unknowns, by LAPACK."""
    operator, space = point.operator, point.operator.space
    first = WIDTH * int(space.global_numbers[0])
    basis = np.array([project(unit) for unit in np.eye(space.unknowns)[:, first : first + space.size].copy()])
    products = [operator.along(point.u, v, point.eigenvalue) for v in basis]
    frame = orthonormalising(space.sum(basis @ np.array([product.mass for product in products]).T))
    energy = frame.T @ space.sum(basis @ np.array([product.load for product in products]).T) @ frame
    return list((frame @ np.linalg.eigh(energy)[1]).T @ basis)


def orthonormalising(gram: np.ndarray) -> np.ndarray:
    """Columns that combine the vectors of a Gram matrix into an orthonormal basis of their span."""
    scale = 1 / np.sqrt(np.maximum(gram.diagonal(), DEPENDENT * gram.diagonal().max()))
    sizes, directions = np.linalg.eigh(gram * np.outer(scale, scale))
    kept = sizes > DEPENDENT * sizes[-1]
    return scale[:, None] * directions[:, kept] / np.sqrt(sizes[kept])


def _typical(point: Point) -> tuple[float, float]:
    """The mass of a node, and the Rayleigh quotient of a vector as rough as the mesh."""
    operator = point.operator
    rough = np.random.default_rng(operator.space.comm.rank).normal(size=len(point.u))
    product = operator.along(point.u, rough, point.eigenvalue)
    mass = operator.dot(rough, product.mass)
    return mass / operator.dot(rough, rough), abs(operator.dot(rough, product.load)) / mass

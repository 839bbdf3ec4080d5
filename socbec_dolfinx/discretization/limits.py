"""Refusing, before anything is allocated, a space that cannot fit."""

import math
from dataclasses import dataclass

from mpi4py import MPI

from socbec_dolfinx.discretization.element import is_tensor
from socbec_dolfinx.discretization.elements.resolution import Resolution
from socbec_dolfinx.discretization.plane_waves.resolution import WaveResolution
from socbec_dolfinx.memory import free_bytes
from socbec_dolfinx.problem.domain import Box
from socbec_dolfinx.runtime import launched_here

LARGEST_INDEX = 2**31 - 1
SOLVER_VECTORS = 24  # at the peak of a solve, with the operator's own data
VECTORS_PER_EIGENVALUE = 12  # of the eigen-solver
SCALAR_MATRIX_BYTES = 60  # for each entry of the cell matrices, while a scalar preconditioner is set up
FULL_MATRIX_BYTES = 20  # likewise for the assembled forms, with the copy that drops the boundary
HOLDING_VECTORS = 40  # of plane waves: the elements that hold them have some five times the unknowns
WHOLE_VECTORS = 16  # of plane waves, which each rank has whole: rivals, modes, and the state on elements


def _element_bytes(space: Resolution, *, lu: bool) -> tuple[float, float, float]:
    """Beside the vectors: the bytes that the ranks share out, those that each needs, and the matrices' entries."""
    unknowns, degree, d = space.unknowns, space.degree, space.domain.dimension
    width = 2 * space.components
    tensor = is_tensor(space.cell)
    box = isinstance(space.domain, Box) and (not space.domain.periodic or len(space.domain.periodic) < d == 3)
    nodes = (degree + 1) ** d if tensor else math.comb(degree + d, d)
    cells = unknowns / width / degree**d * (1 if tensor else math.factorial(d))
    entries = 0.0 if box else cells * nodes**2
    divided = SCALAR_MATRIX_BYTES * entries
    if lu:
        entries = cells * (width * nodes) ** 2
        factors = {1: 0.0, 2: 200 * math.log2(unknowns + 1), 3: 500 * unknowns ** (1 / 3)}  # nested dissection
        divided += FULL_MATRIX_BYTES * entries + unknowns * factors[d]
    whole = 2 * 8 * width * cells * nodes  # every rank holds the state
    if box and d > 1:  # and the preconditioner's dense modes
        whole += 5 * 8 * (sorted(space.counts)[-2] * degree) ** 2
    return divided, whole, entries


@dataclass(frozen=True)
class Machine:
    """What a job has: its ranks, and the memory of the rank that has the least."""

    ranks: int
    bytes_per_rank: float

    @classmethod
    def of(cls, comm: MPI.Comm) -> "Machine":
        """The job's other communicators are likely to be at work on the same node."""
        neighbours = comm.allgather(MPI.Get_processor_name()).count(MPI.Get_processor_name())
        return cls(comm.size, min(comm.allgather(free_bytes(max(neighbours, launched_here())))))

    def obstacle(
        self, space: Resolution | WaveResolution, eigenvalues: int, *, lu: bool = False, shared: bool = True
    ) -> str | None:
        """Why the space cannot be used, if it cannot. Unless `shared`, each rank holds all of it."""
        unknowns, ranks = space.unknowns, self.ranks if shared else 1
        if isinstance(space, WaveResolution):
            divided = 8.0 * unknowns * HOLDING_VECTORS
            whole = 8.0 * unknowns * WHOLE_VECTORS
            entries = 0.0
            whole += 5 * 8.0 * max(space.counts) ** 2  # the tables that move a state to another grid
        else:
            divided, whole, entries = _element_bytes(space, lu=lu)
        needed = (divided + 8.0 * unknowns * (SOLVER_VECTORS + VECTORS_PER_EIGENVALUE * eigenvalues)) / ranks + whole
        indices = max(unknowns, entries / ranks) > LARGEST_INDEX
        causes = [f"more than the {LARGEST_INDEX:.3g} entries that 32-bit indices reach"] * indices
        if needed > self.bytes_per_rank:
            free = f"{self.bytes_per_rank / 1e9:.3g} GB are free"
            causes.insert(0, f"about {needed / 1e9:.3g} GB on each of {self.ranks} rank(s), where {free}")
        return f"{space.description} needs {', and '.join(causes)}" if causes else None

"""This module refuses a space that cannot fit, before anything is allocated."""

from dataclasses import dataclass

from mpi4py import MPI

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.memory import free_bytes
from socbec_dolfinx.runtime import launched_here

# Node numbers and matrix indices are signed 32-bit integers.
LARGEST_INDEX = 2**31 - 1
# These two are estimates. If they are too low a run is killed for want of memory, and if too high it is refused.
SOLVER_VECTORS = 24  # the vectors at the peak of a solve, with the operator's own data
VECTORS_PER_EIGENVALUE = 12  # those that the eigen-solver adds
# By dimension. Density terms keep about a dozen arrays at the quadrature points, of which elements have 2ᵈ for a node.
DENSITY_TERM_VECTORS = {1: 24, 2: 48, 3: 96}


@dataclass(frozen=True)
class Machine:
    """A job has so many ranks, and so much memory on the rank that has the least."""

    ranks: int
    bytes_per_rank: float

    @classmethod
    def of(cls, comm: MPI.Comm) -> "Machine":
        """Measure the machine, allowing for the job's other ranks on this node. Every rank of `comm` calls it."""
        neighbours = comm.allgather(MPI.Get_processor_name()).count(MPI.Get_processor_name())
        return cls(comm.size, min(comm.allgather(free_bytes(max(neighbours, launched_here())))))

    def most_eigenvectors(self, unknowns: int) -> int:
        """Return about how many eigenvectors of so many unknowns the eigen-solver can find, in half of the memory."""
        return int(self.ranks * self.bytes_per_rank / 2 / (8.0 * unknowns * VECTORS_PER_EIGENVALUE))

    def obstacle(
        self,
        basis: Basis,
        eigenvalues: int,
        *,
        lu: bool = False,
        shared: bool = True,
        evolving: bool = False,
        kept_states: int = 0,
        further_vectors: int = 0,
    ) -> str | None:
        """Return the reason why a basis does not fit this machine, or None if it fits.

        Unless the space is `shared`, each rank holds all of it. A space that is `evolving` takes time steps, and
        each rank then holds so many `kept_states` whole.
        """
        footprint = basis.footprint(lu=lu, evolving=evolving)
        vectors = max(SOLVER_VECTORS + VECTORS_PER_EIGENVALUE * eigenvalues, footprint.least_vectors) + further_vectors
        unknowns, ranks = basis.unknowns, self.ranks if shared else 1
        needed = (footprint.divided_bytes + 8.0 * unknowns * vectors) / ranks + footprint.bytes_on_each_rank
        needed += 8.0 * unknowns * kept_states
        causes = []
        if needed > self.bytes_per_rank:
            free = f"{self.bytes_per_rank / 1e9:.3g} GB are free"
            causes.append(f"about {needed / 1e9:.3g} GB on each of {self.ranks} rank(s), where {free}")
        if max(unknowns, footprint.matrix_entries / ranks) > LARGEST_INDEX:
            causes.append(f"more than the {LARGEST_INDEX:.3g} entries that 32-bit indices reach")
        return f"{basis.description} needs {', and '.join(causes)}" if causes else None

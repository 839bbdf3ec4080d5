"""Refusing, before anything is allocated, a space that cannot fit."""

import math
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import psutil

from socbec_dolfinx.discretization.element import is_tensor
from socbec_dolfinx.discretization.resolution import Resolution
from socbec_dolfinx.problem.domain import Box
from socbec_dolfinx.problem.terms import WIDTH

LARGEST_INDEX = 2**31 - 1
SOLVER_VECTORS = 24  # at the peak of a solve, with the operator's own data
VECTORS_PER_EIGENVALUE = 12  # of the eigen-solver
MATRIX_BYTES = 60  # for each entry of the cell matrices, while a scalar preconditioner is set up
CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _available_bytes() -> float:
    """What this machine has free, within a container's limit."""
    available = float(psutil.virtual_memory().available)
    for limit in map(Path, CGROUP_LIMITS):
        if limit.exists() and (text := limit.read_text().strip()).isdigit():
            available = min(available, int(text))
    return available


@dataclass(frozen=True)
class Machine:
    """What a job has: its ranks, and the memory of the rank that has the least."""

    ranks: int
    bytes_per_rank: float

    @classmethod
    def of(cls, comm: MPI.Comm) -> "Machine":
        neighbours = comm.allgather(MPI.Get_processor_name()).count(MPI.Get_processor_name())
        return cls(comm.size, min(comm.allgather(_available_bytes() / neighbours)))

    def obstacle(
        self, resolution: Resolution, eigenvalues: int, *, lu: bool = False, shared: bool = True
    ) -> str | None:
        """Why the space cannot be used, if it cannot. Unless `shared`, each rank holds all of it."""
        unknowns, degree, d = (
            float(min(resolution.unknowns, 10**100)),
            resolution.degree,
            resolution.domain.dimension,
        )
        ranks, size = self.ranks if shared else 1, f"a space of {unknowns:.3g} unknowns"
        tensor = is_tensor(resolution.cell)
        nodes = (degree + 1) ** d if tensor else math.comb(degree + d, d)
        cells = unknowns / WIDTH / degree**d * (1 if tensor else math.factorial(d))
        entries = cells * nodes**2 * (WIDTH**2 if lu else not isinstance(resolution.domain, Box))
        needed = 8 * unknowns * (SOLVER_VECTORS + VECTORS_PER_EIGENVALUE * eigenvalues) + MATRIX_BYTES * entries / (
            3 if lu else 1
        )
        if lu:  # the factors under nested dissection, fitted to MUMPS
            needed += unknowns * {1: 0.0, 2: 200 * math.log2(unknowns + 1), 3: 500 * unknowns ** (1 / 3)}[d]
        needed = needed / ranks + 2 * 8 * WIDTH * cells * nodes  # every rank holds the state whole
        if isinstance(resolution.domain, Box) and d > 1:  # the preconditioner's dense modes
            needed += 5 * 8 * (float(min(sorted(resolution.counts)[-2], 10**50)) * degree) ** 2
        if needed > self.bytes_per_rank:
            return (
                f"{size} needs about {needed / 1e9:.3g} GB of memory on each of {self.ranks} rank(s), "
                f"and {self.bytes_per_rank / 1e9:.3g} GB are free"
            ) + (", nor do 32-bit indices reach so far" if unknowns > LARGEST_INDEX else "")
        if max(unknowns, entries / ranks) > LARGEST_INDEX:
            return f"{size} is beyond 32-bit indices, which end at {LARGEST_INDEX:.3g} unknowns or matrix entries"
        return None

"""What every part of a route needs: the problem, its scales, the machine and the monitor."""

from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

from socbec_dolfinx.analysis.hessian import SPARE_VECTORS
from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.discretization.limits import Machine
from socbec_dolfinx.discretization.resolution import Resolution, first_resolution
from socbec_dolfinx.discretization.scales import Scales
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.operators.matrix_free import Operator
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.routes.monitor import Monitor
from socbec_dolfinx.routes.records import Candidate

MAX_UNKNOWNS = {1: 400_000, 2: 4_000_000, 3: 20_000_000}  # by default, on the way to an accuracy


@dataclass(frozen=True)
class Context:
    problem: Problem
    scales: Scales
    machine: Machine
    monitor: Monitor
    verify: bool
    eigenvectors: int = 0  # to leave room for, beside those of the verification
    stored_start: Field | None = None  # the state of [initial] file
    neighbours: tuple[Candidate, ...] = ()  # in a sweep, the minima of nearby problems
    turn: tuple[int, int] = (0, 1)  # in a sweep, the point's number and the count of points

    @property
    def comm(self) -> MPI.Comm:
        return self.monitor.comm

    @property
    def modes(self) -> int:
        """How many of the Hessian's eigenvalues are wanted beside λ."""
        return self.problem.solver.hessian_eigenvalues - 1

    @cached_property
    def cheap(self) -> Resolution:
        """A space that gives about four digits, whatever the problem asks for."""
        return first_resolution(self.problem, self.scales)

    def cheaper(self, resolution: Resolution) -> Resolution:
        return min(resolution, self.cheap, key=lambda space: space.unknowns)

    def operator(self, resolution: Resolution, comm: MPI.Comm | None = None) -> Operator:
        with self.monitor.timing("setup"):
            space = resolution.space(comm or self.comm, self.scales)
            return Operator(space, self.problem.model, self.scales, self.monitor.poll)

    def obstacle(self, resolution: Resolution, *, lu: bool = False, shared: bool = True) -> str | None:
        """Why the space is too large, if it is."""
        limit = self.problem.solver.max_unknowns
        if limit is None and self.problem.accuracy is not None:
            limit = MAX_UNKNOWNS[self.problem.domain.dimension]
        if limit is not None and resolution.unknowns > limit:
            return f"{resolution.description} exceeds solver.max_unknowns = {limit}"
        eigenvectors = max(self.verify * (self.modes + SPARE_VECTORS), self.eigenvectors)
        return self.machine.obstacle(resolution, eigenvectors, lu=lu, shared=shared)

    def require(self, resolution: Resolution, *, lu: bool = False) -> None:
        if obstacle := self.obstacle(resolution, lu=lu):
            remedy = 'linear_solver = "krylov", ' if lu else ""
            raise InputError(f"discretization: {obstacle}. Use {remedy}fewer cells or a lower degree.")

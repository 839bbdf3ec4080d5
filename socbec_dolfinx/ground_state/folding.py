"""A state that has the mirror symmetries of its problem is computed on half of each of those axes."""

from mpi4py import MPI

from socbec_dolfinx.bases.basis import Basis
from socbec_dolfinx.bases.operator import Operator
from socbec_dolfinx.bases.space import State, parities
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.parallel import collectively
from socbec_dolfinx.solvers.sphere import Point

# A state counts as even if its odd part has a smaller norm. That is above what the search's residual leaves of an odd
# mode. A minimum with less asymmetry is not lost: its even part is a saddle, which the verification exposes and leaves.
ASYMMETRY = 1e-4


def has_parity(overlap: float) -> bool:
    """Return whether a function that has this overlap with its mirror image counts as equal to that.

    At unit mass, the overlap is 1 less twice the squared norm of the odd part.
    """
    return 1 - overlap < 2 * ASYMMETRY**2


class FoldedOperators:
    """These are the operators of one basis, for states of any mirror symmetry. Each is built when it is first needed.

    They are shared out over `comm`, or else over all ranks, and each of those ranks makes every call.
    """

    def __init__(self, context: Context, basis: Basis, comm: MPI.Comm | None = None) -> None:
        self.context, self.basis, self.comm = context, basis, comm or context.comm
        with context.monitor.timing("setup"), collectively(self.comm):
            self.mirror_axes = basis.mirror_axes(context.functional)
        self._built: dict[tuple[int, ...], Operator] = {}

    def even_along(self, axes: tuple[int, ...]) -> Operator:
        """Return the operator for states that are even along these axes."""
        if axes not in self._built:
            self._built[axes] = self.context.operator(self.basis.folded(axes), self.comm)
        return self._built[axes]

    def even_axes(self, state: State) -> tuple[int, ...]:
        """Return the mirror axes along which a state is even."""
        return tuple(axis for axis in self.mirror_axes if has_parity(parities(state)[axis]))

    def point(self, state: State) -> Point:
        """Return the point through a state's interpolant, on the smallest space that holds it."""
        return Point.of_function(self.even_along(self.even_axes(state)), state)

"""This is a model of the memory that finite elements need, beside the vectors of the solvers."""

import math

from socbec_dolfinx.bases.basis import Footprint
from socbec_dolfinx.bases.elements.collocation import COLLOCATION
from socbec_dolfinx.bases.elements.reference import is_tensor
from socbec_dolfinx.problem.domain import Box, Domain

SCALAR_MATRIX_BYTES = 60  # for each entry of the cell matrices, while a scalar preconditioner is set up
FULL_MATRIX_BYTES = 20  # likewise for the assembled forms, with the copy that drops the boundary
# The rest is for evolutions. It is fitted to the peak memory on boxes in 1D to 3D and on disks, of degrees 2 to 8.
STEP_VECTORS = 40 + 4 * COLLOCATION.anderson_depth  # each iterate comes with its correction, and both have two stages
TRAJECTORY_VECTORS = 20  # its states, its fields and its operator's data
SPARSE_ENTRY_BYTES, CHOLESKY_BYTES = 20, 60  # for each entry of the cell matrices, and for each of n log₂ n nodes
MOST_BANDS = 40  # lines of a box share a banded factor if their energies are within 25%, and those span about 1e4


def element_footprint(
    *,
    domain: Domain,
    cell: str,
    counts: tuple[int, ...],
    degree: int,
    components: int,
    unknowns: int,
    lu: bool,
    evolving: bool,
) -> Footprint:
    """Return the memory that an `ElementBasis` with these numbers needs, as `Basis.footprint` describes it."""
    d, width, tensor = domain.dimension, 2 * components, is_tensor(cell)
    # The separable preconditioner assembles no sparse matrix. It needs walls on the main axis of a box.
    separable = isinstance(domain, Box) and (not domain.periodic or len(domain.periodic) < d == 3)
    cell_nodes = (degree + 1) ** d if tensor else math.comb(degree + d, d)
    cells = unknowns / width / degree**d * (1 if tensor else math.factorial(d))
    entries = 0.0 if separable else cells * cell_nodes**2
    divided = SCALAR_MATRIX_BYTES * entries
    if lu:
        entries = cells * (width * cell_nodes) ** 2
        factors = {1: 0.0, 2: 200 * math.log2(unknowns + 1), 3: 500 * unknowns ** (1 / 3)}  # nested dissection
        divided += FULL_MATRIX_BYTES * entries + unknowns * factors[d]
    on_each_rank = 2 * 8 * width * cells * cell_nodes  # every rank holds the state
    if separable and d > 1:  # and the preconditioner's dense modes
        on_each_rank += 5 * 8 * (sorted(counts)[-2] * degree) ** 2
    if evolving and separable:
        on_each_rank += _banded_bytes(counts, degree, components)
    elif evolving:
        nodes = unknowns / width
        inverse = SPARSE_ENTRY_BYTES * entries + CHOLESKY_BYTES * nodes * math.log2(nodes + 1)
        divided += COLLOCATION.kept_inverses * inverse
    vectors = STEP_VECTORS + TRAJECTORY_VECTORS if evolving else 0
    return Footprint(divided, on_each_rank, entries, vectors)


def _banded_bytes(counts: tuple[int, ...], degree: int, components: int) -> float:
    """Return the bytes of the banded matrices that precondition time steps in a box. Every rank holds them all."""
    length = max(counts) * degree
    lines = math.prod(counts) * degree ** len(counts) / length
    band = 16.0 * length * (degree + 1) * components**2
    inverses = COLLOCATION.kept_inverses + 1  # a new one is made before the oldest goes
    factors = inverses * min(lines, MOST_BANDS)
    return band * (factors + 4)  # with each line's stiffness and mass, and their sum

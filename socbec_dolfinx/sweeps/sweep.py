"""`sweep` solves one problem at many values of one or two keys."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

from numpy.typing import ArrayLike

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.excitations.spectrum import check_modes
from socbec_dolfinx.ground_state.pipeline import as_problem
from socbec_dolfinx.parallel import computing, unbounded
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.storage.fingerprint import sweep_fingerprint
from socbec_dolfinx.sweeps.bands import band_request
from socbec_dolfinx.sweeps.branch import BranchPoints
from socbec_dolfinx.sweeps.files import SweepFolder, require_folder
from socbec_dolfinx.sweeps.groups import Group, in_groups
from socbec_dolfinx.sweeps.plan import Plan, changes_only_evolution, check_keys, checked_values, valid_problems
from socbec_dolfinx.sweeps.points import Points
from socbec_dolfinx.sweeps.result import Sweep, sweep_drawings


def sweep(
    problem: Problem | str | PathLike[str],
    vary: Mapping[str, Iterable[Any]],
    *,
    modes: int = 0,
    q: ArrayLike | None = None,
    along: str | ArrayLike | None = None,
    comm: MPI.Comm | None = None,
    group_size: int = 1,
    verify: bool = True,
    progress: bool = False,
    output: str | PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    plot: bool = True,
) -> Sweep:
    """Solve at every combination of the values in `vary`, such as {"model.rabi": [1, 2, 3]}.

    Groups of `group_size` ranks share out the points. A point that fails gets a row that says why. With
    `modes`, each row also has that many Bogoliubov frequencies. With `q` and `along`, as in `dispersion`, it has
    the speeds of sound and the roton of a uniform or periodic gas. The other arguments are those of `solve`.

    With a stationary target it follows the branch of the first point's state, with all ranks on each point.
    """
    comm = comm or MPI.COMM_WORLD
    with computing(comm), ExitStack() as stack:
        base = as_problem(problem, comm)
        size = comm.size if base.seeks_stationary_state else group_size
        group = stack.enter_context(in_groups(comm, size, progress=progress, saving=output is not None))
        values = checked_values(vary)
        if modes:
            check_modes(modes)
        require_folder(output, resume=resume)
        plan = Plan(values, group.count)
        check_keys(base, plan.settings)
        for key, listed in values.items():
            _refuse_evolution_key(base, key, listed)
            _refuse_other_targets(base, key, listed)
        bands = band_request(base, plan.settings, q, along)
        points = (BranchPoints if base.seeks_stationary_state else Points)(base, plan, group, modes, verify, bands)
        if output is not None:
            identity = sweep_fingerprint(base, values, modes, verify, [bands.q, bands.along] if bands else None)
            points.folder = SweepFolder(Path(output), identity, plan.settings, group)
            points.finished = points.folder.start(base, overwrite=overwrite, resume=resume)

        group.together(points.solve_all)
        if group.progress and comm.rank == 0 and plan.groups > 1:
            group.progress.turn_to("trying the other groups' neighbouring points")
        _exchange_minima(group, points)
        rows = [plan.settings[index] | row for index, row in group.merged(points.rows).items()]
        shapes = {index: shape for index, shape in group.merged(points.shapes).items() if shape is not None}
        table = Sweep(values, rows, base, shapes)
        if points.folder:
            points.folder.finish(table, sweep_drawings(table) if plot else {})
        return table


def _exchange_minima(group: Group, points: Points) -> None:
    """Have the groups try the minima of each other's neighbouring points, until none finds a lower one."""
    comm, size = group.everyone, group.comm.size
    while comm.allreduce(len(points.unsent)):
        # Each rank sends to the rank that has its place in every other group.
        outgoing = [
            points.offers_for(rank // size) if rank % size == group.comm.rank else [] for rank in range(comm.size)
        ]
        group.together(partial(points.try_offers, unbounded(comm).alltoall(outgoing)))


def _refuse_other_targets(base: Problem, key: str, values: list[Any]) -> None:
    """Refuse to vary the target, which decides how the points pass their states on."""
    if key.strip().lower().startswith("solver") and any(
        problem.solver.target != base.solver.target for problem in valid_problems(base, key, values)
    ):
        raise InputError(f"{key}: a sweep has one target for all its points. Set it in [solver], and run one for each.")


def _refuse_evolution_key(base: Problem, key: str, values: list[Any]) -> None:
    """Refuse a key or a constant that changes the evolution alone, since every point would be the same ground state."""
    if changes_only_evolution(base, key, values):
        raise InputError(
            f"{key}: only the evolution uses it, and a sweep finds ground states, so all its points would be the same. "
            f"Run 'socbec evolve' with --vary {key}=VALUES, or sweep_evolution in Python."
        )

"""This route runs exactly the methods that the problem lists as its stages, in order."""

import math
from collections.abc import Iterator

from mpi4py import MPI

from socbec_dolfinx.bases.elements.basis import ElementBasis
from socbec_dolfinx.bases.elements.first_basis import fixed_elements
from socbec_dolfinx.bases.operator import Operator
from socbec_dolfinx.errors import BreakdownError
from socbec_dolfinx.ground_state.candidates import Candidate, Checkpoint, Outcome, SolveProgress
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.elements.first_spaces import WORTH_A_LEVEL
from socbec_dolfinx.ground_state.folding import FoldedOperators
from socbec_dolfinx.ground_state.search.starts import GIVEN, RANDOM, given_vector, start
from socbec_dolfinx.problem.settings import Stage
from socbec_dolfinx.solvers.collapse import has_collapsed
from socbec_dolfinx.solvers.history import History
from socbec_dolfinx.solvers.methods import Iterate, a_method, conjugate_gradients, j_method
from socbec_dolfinx.solvers.sphere import Point
from socbec_dolfinx.solvers.status import COLLAPSE, CONVERGED, NOT_CONVERGED
from socbec_dolfinx.solvers.verification import PRELIMINARY, HessianSpectrum, hessian_spectrum

# A last stage that ends on its energy_tolerance has converged if the residual norm is below this, times the root
# of the model's energy. The energy is then good to about ten digits.
SETTLED_RESIDUAL = 1e-5


def run_stages(context: Context, resumed: Checkpoint | None) -> Outcome:
    """Run the stages from one start or from a checkpoint, and verify the last state. Every rank calls it.

    A run that does not converge ends with the lowest state of its last stage.
    """
    stages, solver = context.problem.stages, context.problem.solver
    monitor = context.monitor
    target = fixed_elements(context.problem)
    bases = [target.with_degree(stage.degree or target.degree) for stage in stages]
    for stage, basis in zip(stages, bases, strict=True):
        context.require(basis, lu=stage.factorises)

    first = resumed.progress.stage if resumed else 0
    operator = context.operator(bases[first])
    if resumed:
        (saved,) = resumed.candidates
        point, history = Point.of_function(operator, saved.state), saved.history
    else:
        point, name = _start(context, operator, bases[0])
        history = History(name, point.energy)

    breakdown = None
    for index in range(first, len(stages)):
        stage, basis = stages[index], bases[index]
        if basis.degree != operator.space.degree:
            state, operator = point.function, context.operator(basis)
            point = Point.of_function(operator, state)
        if len(history.stages) == index:
            monitor.begin_stage(history, stage.method, point)
        monitor.snapshot = lambda state, at: Checkpoint(
            SolveProgress(searching=False, stage=len(history.stages) - 1),
            [Candidate(state, history, at.energy, at.operator.space.unknowns, NOT_CONVERGED)],
        )
        monitor.announce(
            f"stage {index + 1} of {len(stages)}: {stage.method} on {basis.description}", index / len(stages)
        )
        lowest = point
        try:
            for point in _rest_of_stage(context, stage, point, history):  # noqa: B020
                lowest = min(lowest, point, key=lambda at: at.energy)
                monitor.best = lowest.energy
        except BreakdownError as error:
            breakdown = f"stage {index + 1} ({stage.method}) broke down: {error}"
            break

    def unconverged(status: str, message: str = "") -> Outcome:
        return Outcome(lowest, lowest.function.on_elements(), basis, history, status, message)

    stationary_energy = _met_energy_tolerance(stage, history)
    settled = stationary_energy and point.residual_norm <= SETTLED_RESIDUAL * math.sqrt(context.scales.energy)
    if has_collapsed(lowest):
        return unconverged(COLLAPSE)
    if breakdown is not None:
        return unconverged(NOT_CONVERGED, breakdown)
    if not (point.residual_norm <= solver.tolerance or settled):
        early = f"the last stage met its energy_tolerance at a residual of {point.residual_norm:.1e}. Add a J stage."
        return unconverged(NOT_CONVERGED, early) if stationary_energy else unconverged(NOT_CONVERGED)
    monitor.watch(point)
    with monitor.timing("verify"):
        spectrum = _verify(context, point) if context.verify else None
    return Outcome(point, point.function.on_elements(), basis, history, CONVERGED, hessian_spectrum=spectrum)


def _start(context: Context, operator: Operator, basis: ElementBasis) -> tuple[Point, str]:
    """Return the given start or else a random one, with its name. It is the same on any number of ranks."""
    if context.problem.initial:
        return Point.through(operator, given_vector(context, operator.space)), GIVEN
    serial = FoldedOperators(context, context.cheaper(basis), MPI.COMM_SELF)
    state = start(context, serial, RANDOM, 0).function
    return Point.of_function(operator, state), RANDOM


def _met_energy_tolerance(stage: Stage, history: History) -> bool:
    """Return whether the last step changed the energy by less than the stage's tolerance."""
    if stage.energy_tolerance is None or not history.stages[-1]["iterations"]:
        return False
    before = history.steps[-2].energy if len(history.steps) > 1 else history.initial_energy
    return abs(history.steps[-1].energy - before) < stage.energy_tolerance


def _rest_of_stage(context: Context, stage: Stage, point: Point, history: History) -> Iterator[Point]:
    """Yield the remaining iterates of the history's last stage, until one of its stopping rules is met."""
    solver, done = context.problem.solver, history.stages[-1]["iterations"]
    limit = (stage.max_iterations or solver.max_iterations) - done
    steps = context.monitor.steps(history, point, _iterates(stage, point, history), limit)
    while point.residual_norm > solver.tolerance and not _met_energy_tolerance(stage, history):
        if (following := next(steps, None)) is None:
            return
        point = following
        yield point


def _iterates(stage: Stage, point: Point, history: History) -> Iterator[Iterate]:
    """Yield the iterates of the stage's method without end, taking up its shift where the history left it."""
    operator, assembled = point.operator, None
    done = history.stages[-1]["iterations"]
    if stage.factorises:
        from socbec_dolfinx.bases.elements.assembled import Assembled

        assembled = Assembled(operator.space, operator.terms, operator.interactions, operator.density_terms)
    if stage.method == "CG":
        yield from conjugate_gradients(point)
    elif stage.method == "A":
        yield from a_method(point, None if isinstance(stage.damping, str) else stage.damping, assembled)
    elif stage.shift is not None:
        yield from j_method(point, stage.shift, 0, assembled)
    else:
        adaptive = None if stage.adaptive_steps is None else stage.adaptive_steps - done
        yield from j_method(point, history.steps[-1].shift if done else None, adaptive, assembled)


def _verify(context: Context, point: Point) -> HessianSpectrum:
    """Return the Hessian spectrum. On a large space, the modes of the same state on a cheap one give the guesses."""
    context.monitor.announce("verifying")
    space, cheap, guesses = point.operator.space, context.cheap_elements.finer(), []
    if WORTH_A_LEVEL * cheap.unknowns <= space.unknowns:
        operator = context.operator(cheap)
        coarse = Point.of_function(operator, point.function)
        modes = hessian_spectrum(coarse, context.hessian_modes, [], eigen_tolerance=PRELIMINARY).vectors
        guesses = [space.transfer(operator.space.function(mode)) for mode in modes]
    return hessian_spectrum(point, context.hessian_modes, guesses)

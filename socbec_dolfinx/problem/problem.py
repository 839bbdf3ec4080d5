"""This module defines a whole problem, and makes sure that its parts fit together."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.compatibility import (
    check_axes,
    check_boost,
    check_long_range,
    check_stationary_target,
    check_vacuum,
    fitted_to_domain,
)
from socbec_dolfinx.problem.domain import Box, Domain, Mesh, Uniform, as_domain, periodic_axes
from socbec_dolfinx.problem.experiment import Experiment
from socbec_dolfinx.problem.model import Model
from socbec_dolfinx.problem.parsing.coefficient import evaluate
from socbec_dolfinx.problem.parsing.validation import shown, within
from socbec_dolfinx.problem.periodicity import Seam, model_seams, refuse_seams, seams_of
from socbec_dolfinx.problem.probe import Probe
from socbec_dolfinx.problem.schedule import AS_GIVEN, Schedule
from socbec_dolfinx.problem.settings import (
    AUTO,
    ELEMENTS,
    PLANE_WAVES,
    STATIONARY,
    Discretization,
    Initial,
    Solver,
    Stage,
)
from socbec_dolfinx.problem.timeline import Timeline
from socbec_dolfinx.problem.units import Units
from socbec_dolfinx.terms.kinds.dissipation import LOSS_KEY
from socbec_dolfinx.terms.kinds.one_body import axes_of
from socbec_dolfinx.terms.registry import functional_of, long_range_of

DEFAULT_ACCURACY = 1e-6  # the error allowed in the energy, unless the problem states another or fixes the space
# These limit the degree of the elements, by dimension. They are judgements: a cell's cost grows steeply with it.
HIGHEST_DEGREE = {1: 16, 2: 16, 3: 12}
HIGHEST_TETRAHEDRON_DEGREE = 10
# An evolution's fields are checked for periodicity at these shares of its duration: both ends, and no round time.
CHECKED_TIMES = (1e-9, 0.382, 1 - 1e-9)


@dataclass(frozen=True, init=False)
class Problem:
    """A problem states what is to be computed: a model on a domain, with the settings of its solution.

    Given an `Experiment` in place of a `Model`, the attribute `model` is the derived one, and the domain is optional.
    Parts that do not fit together raise an InputError.

    Attributes:
        model: The dimensionless model.
        domain: A `Box`, a `Disk`, a `Mesh` or a `Uniform`. A DOLFINx mesh may be given too, by all of its ranks.
        discretization: The accuracy that is asked for, or a fixed space.
        initial: The start, or None if socbec is to choose its own.
        solver: The tolerance and the limits of the solvers.
        stages: The methods to run in order, in place of the automatic route.
        constants: The constants as a file defined them. The formulas already contain their values.
        experiment: The experiment from which the model was derived, if any.
        evolution: The `Schedule` that `evolve` follows, if any.
        name: The name in the titles of pictures, which the command also gives to its default folder.
    """

    model: Model
    domain: Domain
    discretization: Discretization
    initial: Initial | None
    solver: Solver
    stages: tuple[Stage, ...]
    constants: dict[str, Any]
    experiment: Experiment | None
    evolution: Schedule | None
    name: str = field(compare=False)

    def __init__(
        self,
        model: Model | Experiment,
        domain: Any = None,
        discretization: Discretization | None = None,
        *,
        initial: Initial | None = None,
        solver: Solver | None = None,
        stages: Iterable[Stage] = (),
        constants: Mapping[str, Any] | None = None,
        experiment: Experiment | None = None,
        evolution: Schedule | None = None,
        name: str = "problem",
    ) -> None:
        if isinstance(model, Experiment):
            experiment, domain = _with_domain(model, domain, initial)
            model = experiment.model
        stages = tuple(stages) if isinstance(stages, Iterable) else (stages,)
        parts = [("model", model, Model), *(("stage", stage, Stage) for stage in stages)]
        optional = [
            ("discretization", discretization, Discretization),
            ("initial", initial, Initial),
            ("solver", solver, Solver),
            ("experiment", experiment, Experiment),
            ("evolution", evolution, Schedule),
        ]
        for key, value, kind in parts + [part for part in optional if part[1] is not None]:
            if not isinstance(value, kind):
                raise InputError(f"{key}: it must be a socbec {kind.__name__}, not {shown(value)}.")
        if experiment and experiment.model != model:  # `dataclasses.replace` changed one of the two
            raise InputError(
                "experiment: it comes to another model than the given one. "
                "Give the Experiment as the model, or set experiment=None."
            )
        domain = as_domain(domain)
        if experiment and experiment.density and experiment.filling(domain).model != model:
            raise InputError("domain: the density puts other atoms into it. Give the Experiment as the model.")
        values = {
            "model": model,
            "domain": domain,
            "discretization": fitted_to_domain(discretization or Discretization(), domain),
            "initial": initial,
            "solver": solver or Solver(),
            "stages": stages,
            "constants": dict(constants or {}),
            "experiment": experiment,
            "evolution": evolution,
            "name": str(name),
        }
        for key, entry in values.items():
            object.__setattr__(self, key, entry)
        section = "experiment" if experiment else "model"
        self._check_dimension(section)
        refuse_seams(model_seams(model, domain, section, self.units))
        if self.seeks_stationary_state:
            check_stationary_target(domain, initial, self.solver, stages)
        self._check_long_range(model, section)
        self._check_spaces()
        self._check_degrees()
        if evolution:
            self._check_evolution(evolution)

    @cached_property
    def timeline(self) -> Timeline:
        """The model as a function of time. A problem without an evolution raises an InputError."""
        if self.evolution is None:
            raise InputError("evolution: the problem has no such table. Add [evolution] with a duration.")
        return Timeline(self.evolution, self.model, self.experiment, self.domain.bounds)

    def probe(self, text: str, *, with_momenta: bool = False) -> Probe:
        """Return the probe that a text states for this gas. It may use the problem's constants and units."""
        scale = self.units.scale if self.units else None
        return Probe(text, self.domain, self.model.components, self.constants, scale, with_momenta=with_momenta)

    @cached_property
    def probes(self) -> list[Probe]:
        """The probes whose means the evolution records."""
        return [self.probe(text, with_momenta=True) for text in self.timeline.schedule.probes]

    @cached_property
    def field_seams(self) -> list[Seam]:
        """The seams of the evolution's fields, which do no harm as long as the gas keeps off them."""
        timeline = self.timeline
        times = np.multiply(CHECKED_TIMES, timeline.duration).tolist() if periodic_axes(self.domain) else []
        return [seam for t in times for seam in model_seams(timeline.model(t), self.domain, timeline.place, self.units)]

    @cached_property
    def imprint_seams(self) -> list[Seam]:
        """The seams of the evolution's imprint, which do no harm if the start keeps off them."""
        key = "evolution.boost" if self.timeline.boost[list(periodic_axes(self.domain))].any() else "evolution.imprint"
        functions = (partial(evaluate, factor, key=key, real=False) for factor in self.timeline.imprint)
        return [seam for function in functions for seam in seams_of(key, function, self.domain)]

    @property
    def accuracy(self) -> float | None:
        """The error allowed in the energy, or None on a fixed space."""
        asked = self.discretization
        fixed = asked.cells or asked.points or (isinstance(self.domain, Mesh) and asked.degree and not asked.accuracy)
        return None if fixed else asked.accuracy or DEFAULT_ACCURACY

    @property
    def basis(self) -> str | None:
        """The kind of basis that the problem asks for or implies, or None if the solver is free to choose."""
        asked = self.discretization
        if asked.points or asked.basis != AUTO:
            return PLANE_WAVES if asked.points else asked.basis
        if asked.cells or asked.degree or asked.cell or not isinstance(self.domain, Box):
            return ELEMENTS
        return PLANE_WAVES if self.is_long_range else None

    @property
    def has_chosen_box(self) -> bool:
        """Whether the domain is the box that socbec chose for an experiment, whose sides are no real walls."""
        return self.experiment is not None and self.domain is self.experiment.box

    @cached_property
    def is_long_range(self) -> bool:
        """Whether the gas has a long-range interaction at any time, for which only plane waves will do."""
        return bool(long_range_of(self.model) or (self.evolution and long_range_of(self.timeline.typical)))

    @property
    def units(self) -> Units | None:
        """The laboratory values of the model's units, or None without an experiment."""
        return self.experiment.units if self.experiment else None

    @property
    def seeks_stationary_state(self) -> bool:
        """Whether the target is the stationary state next to the start, and not the ground state."""
        return self.solver.target == STATIONARY

    def _check_dimension(self, section: str) -> None:
        """Refuse an experiment, a term or a start that does not fit the domain's axes or the model's components."""
        model, d = self.model, self.domain.dimension
        if self.experiment and (wanted := self.experiment.units.dimension) != d:
            raise InputError(
                f"domain: it is in {d}D and the experiment in {wanted}D. Change it, or set experiment.dimension."
            )
        given = []
        for count, (key, value) in enumerate(self.initial.parts.items() if self.initial else [], 1):
            given.append((f"initial.{key}", value))
            if count > model.components and value != 0:
                raise InputError(f"initial.{key}: the gas has {model.components} component(s). Remove it.")
        check_axes(model, section, given, self.domain)

    def _check_long_range(self, model: Model, section: str) -> None:
        """Refuse a model's long-range interactions if the domain or the discretization cannot have them."""
        for term in long_range_of(model):
            key = f"{section}.{term.name}_length" if self.experiment else f"{section}.{term.name}"
            check_long_range(key, self.domain, on_elements=bool(self.stages) or self.basis == ELEMENTS)

    def _check_spaces(self) -> None:
        """Refuse a discretization or stages that cannot be used on this domain, or with each other."""
        if isinstance(self.domain, Uniform):
            asked = replace(self.discretization, accuracy=None)
            for place, given in (
                ("stage", self.stages),
                ("initial", self.initial),
                ("discretization", asked != Discretization()),
            ):
                if given:
                    raise InputError(f"{place}: a uniform gas chooses its own starts and waves. Give only an accuracy.")
        if periodic_axes(self.domain) and any(stage.factorises for stage in self.stages):
            raise InputError('stage: the assembled forms have no periodic axes. Set linear_solver = "krylov".')
        if self.basis == PLANE_WAVES and self.stages:
            raise InputError("stage: stages run on elements, not on plane waves. Give discretization.cells.")
        if self.stages and self.accuracy is not None:
            what = "degree" if isinstance(self.domain, Mesh) else "cells"
            raise InputError(f"stage: stages run on a fixed space. Give discretization.{what}, and no accuracy.")
        if abs(self.model.polarization or 0) == 1 and any(stage.factorises for stage in self.stages):
            raise InputError('stage: at a polarization of ±1, set linear_solver = "krylov".')

    def _check_degrees(self) -> None:
        """Refuse a degree of the elements that is above the limit for their cells."""
        simplex = (
            self.domain.cell_type == "tetrahedron"
            if isinstance(self.domain, Mesh)
            else self.discretization.cell == "simplex"
        )
        d = self.domain.dimension
        highest = HIGHEST_TETRAHEDRON_DEGREE if simplex and d == 3 else HIGHEST_DEGREE[d]
        degrees = [
            ("discretization", self.discretization.degree),
            *((f"stage.{k}", s.degree) for k, s in enumerate(self.stages, 1)),
        ]
        for place, degree in degrees:
            if degree and degree > highest:
                raise InputError(
                    f"{place}.degree: the limit for these cells is {highest}, not {degree}. Use more cells instead."
                )

    def _check_evolution(self, schedule: Schedule) -> None:
        """Refuse a schedule that does not suit the domain, the start or the discretization."""
        if isinstance(self.domain, Uniform):
            raise InputError("evolution: a uniform gas has no size to evolve in. Give a periodic box.")
        if schedule.start == AS_GIVEN and not self.initial:
            raise InputError('evolution.start: "initial" needs the table [initial].')
        if not schedule.walls and (self.basis == ELEMENTS or self.discretization.points):
            raise InputError("evolution.walls: only a box of plane waves whose points are not fixed can grow.")
        timeline = self.timeline
        fields = [("evolution.imprint", factor) for factor in timeline.imprint]
        fields += [(LOSS_KEY, rate) for rate in timeline.dissipation.loss_fields]
        check_axes(timeline.typical, timeline.place, fields, self.domain)
        self._check_long_range(timeline.typical, timeline.place)
        if timeline.boost.any():
            check_boost(self.model, timeline.boost)
        for probe in within("evolution.probes", lambda: self.probes):
            within("evolution.probes", probe.require_hermitian)
        self._check_seams()
        if not schedule.walls:
            check_vacuum(timeline.density_terms(0), self.domain)

    def _check_seams(self) -> None:
        """Refuse an evolution's field that jumps across a periodic axis, if the gas is sure to lie on that jump.

        It is, unless a field along that axis, a start or an attraction may hold it elsewhere. No ground state need be
        found to see that.
        """
        functional = functional_of(self.model)
        held = set().union(*map(axes_of, functional.linear))
        seams = [seam for seam in (*self.field_seams, *self.imprint_seams) if seam.axis not in held]
        if not (self.initial or functional.may_attract):
            refuse_seams(seams)


def _with_domain(experiment: Experiment, domain: Any, initial: Initial | None) -> tuple[Experiment, Domain]:
    """Return the experiment in the dimension that is to be solved, and its domain.

    A given domain or start keeps the dimension that it was written for, whatever the mean field.
    """
    domain = None if domain is None else as_domain(domain)
    if experiment.density:
        domain = domain or Uniform(experiment.units.dimension)
        if not (isinstance(domain, Uniform) or len(periodic_axes(domain)) == domain.dimension):
            raise InputError(
                "experiment.density: it goes with a uniform gas, which needs no [domain], or with a box that is "
                "periodic along every axis. Give atoms for any other."
            )
        return experiment.filling(domain), domain
    if isinstance(domain, Uniform):
        raise InputError("experiment.density: a uniform gas needs it in place of atoms, and needs no [domain].")
    if domain is not None:
        suits = domain.dimension == experiment.trap_dimension
        return experiment.in_dimension(domain.dimension) if suits else experiment, domain
    experiment = experiment.in_dimension(experiment.trap_dimension) if initial else experiment
    if experiment.box is None and experiment.well:
        raise InputError(f"experiment: {experiment.well.refusal(experiment.units)}")
    if experiment.box is None:
        raise InputError(
            "experiment: its potential does not confine the gas along every axis: it has no single well that is "
            "deep enough, or too fast a rotation undoes it. Give a [domain], whose walls will."
        )
    return experiment, experiment.box


def in_dimension(problem: Problem, dimension: int) -> Problem:
    """Return the problem with its experiment reduced to the dimension of a stored state.

    The two can differ, since earlier releases chose the dimension by the trap alone.
    """
    if problem.domain.dimension == dimension or not problem.experiment:
        return problem
    experiment = problem.experiment.in_dimension(dimension)
    return replace(problem, model=experiment.model, domain=experiment.box or problem.domain, experiment=experiment)

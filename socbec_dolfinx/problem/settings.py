"""These settings say how a problem is solved: the space, the start, the solver's limits, and explicit stages."""

from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.parsing.coefficient import Coefficient
from socbec_dolfinx.problem.parsing.validation import (
    Count,
    Number,
    Positive,
    Whole,
    complex_coefficient,
    file_path,
    is_list,
    keyword,
    number,
    shown,
    validate,
)

LINE_SEARCH = "line-search"
PARTS = ("u1", "u2", "u3", "u4", "u5")
AUTO, ELEMENTS, PLANE_WAVES = "auto", "elements", "plane waves"
GROUND_STATE, STATIONARY = "ground state", "stationary"
DEFAULT_TOLERANCE = 1e-8  # this very object stands for "not given", and follows a loose accuracy

Counts = Annotated[tuple[Count, ...], BeforeValidator(lambda n: tuple(n) if is_list(n) else (n,))]


def _damping(value: Any) -> float | str:
    """Return LINE_SEARCH, or a fixed step length between 0 and 2."""
    if isinstance(value, str) and value.strip().lower().replace("_", "-").replace(" ", "-") == LINE_SEARCH:
        return LINE_SEARCH
    try:
        if 0 < (damping := number(value)) < 2:
            return damping
    except InputError:
        pass
    raise InputError(f"it must be '{LINE_SEARCH}' or a number between 0 and 2, not {shown(value)}.")


@dataclass(frozen=True, kw_only=True)
class Discretization:
    """A discretization asks for an accuracy, or fixes the space in which the state is sought.

    Attributes:
        accuracy: The error allowed in the energy. It is 1e-6 unless it is given or the space is fixed.
        cells: The number of cells along each axis, or one number for all. It fixes a space of finite elements.
        degree: The degree of the elements. With an accuracy, it is the degree to start from.
        cell: "tensor" for quadrilaterals and hexahedra, or "simplex" for triangles and tetrahedra.
        basis: "auto", "elements" or "plane waves".
        points: The number of grid points along each axis, or one number for all. It fixes a space of plane waves.
    """

    accuracy: Positive | None = None
    cells: Counts | None = None
    degree: Count | None = None
    cell: Annotated[str, PlainValidator(keyword("tensor", "simplex"))] | None = None
    basis: Annotated[str, PlainValidator(keyword(AUTO, ELEMENTS, PLANE_WAVES))] = AUTO
    points: Counts | None = None

    def __post_init__(self) -> None:
        validate(self, "discretization")
        for key in ("cells", "points"):
            if self.accuracy is not None and getattr(self, key) is not None:
                raise InputError(f"discretization.accuracy: it chooses the {key}, so give either accuracy or {key}.")
        if self.points and self.basis == ELEMENTS:
            raise InputError("discretization.points: they are those of plane waves. For elements, give cells.")
        if self.points and min(self.points) < 2:
            raise InputError("discretization.points: each axis needs at least 2.")
        for key in ("cells", "degree", "cell"):
            if (self.points or self.basis == PLANE_WAVES) and getattr(self, key) is not None:
                raise InputError(f"discretization.{key}: it is for elements, and plane waves take points or accuracy.")


@dataclass(frozen=True)
class Initial:
    """An initial state is the start of a solve or an evolution, given by its components or by a stored state.

    Attributes:
        u1, u2, u3, u4, u5: The components, as numbers, formulas or functions of the coordinates. They may be complex,
            and need not be normalised.
        file: In their place, the file or the folder of a stored state.
    """

    u1: Annotated[Coefficient, PlainValidator(complex_coefficient)] = 0.0
    u2: Annotated[Coefficient, PlainValidator(complex_coefficient)] = 0.0
    u3: Annotated[Coefficient, PlainValidator(complex_coefficient)] = 0.0
    u4: Annotated[Coefficient, PlainValidator(complex_coefficient)] = 0.0
    u5: Annotated[Coefficient, PlainValidator(complex_coefficient)] = 0.0
    _: KW_ONLY
    file: Annotated[Path, PlainValidator(file_path)] | None = None

    def __post_init__(self) -> None:
        validate(self, "initial")
        zero = all(value == 0 for value in self.parts.values())
        if self.file is None and zero:
            raise InputError("initial: the start is zero. Give u1, u2 or file, or leave [initial] out.")
        if self.file is not None and not zero:
            raise InputError("initial.file: give either a file or u1, u2 and so on.")

    @property
    def parts(self) -> dict[str, Coefficient]:
        """The five components by their keys."""
        return {key: getattr(self, key) for key in PARTS}


@dataclass(frozen=True, kw_only=True)
class Solver:
    """The solver's settings say which state is sought and when it has converged, and limit the work of finding it.

    Attributes:
        target: "ground state", or "stationary" for the stationary state next to the `Initial`, minimum or not.
        tolerance: The residual norm at which a state has converged. The default grows with a looser accuracy.
        starts: How many starts the search compares. By default the model decides.
        seed: The seed of the random starts.
        max_iterations: The steps allowed to a stage, or to a descent on one space.
        max_unknowns: The size of the largest space allowed. By default the dimension decides.
        hessian_eigenvalues: How many of the Hessian's lowest eigenvalues the verification computes.
    """

    target: Annotated[str, PlainValidator(keyword(GROUND_STATE, STATIONARY))] = GROUND_STATE
    tolerance: Positive = DEFAULT_TOLERANCE
    starts: Annotated[Count, Field(le=10_000)] | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    max_iterations: Count = 5000
    max_unknowns: Count | None = None
    hessian_eigenvalues: Annotated[Whole, Field(ge=2, le=50)] = 3

    def __post_init__(self) -> None:
        given = self.tolerance is not DEFAULT_TOLERANCE
        validate(self, "solver")
        if not given:
            object.__setattr__(self, "tolerance", DEFAULT_TOLERANCE)


@dataclass(frozen=True)
class Stage:
    """A stage runs one method on a fixed space, and then hands its state to the next stage.

    Attributes:
        method: "A" for the A-method, "J" for the J-method, or "CG" for conjugate gradients.
        degree: The degree of the elements, if it is not that of the discretization.
        damping: The A-method's step length between 0 and 2, or "line-search".
        energy_tolerance: The stage ends when a step changes E by less. By default it runs to the solver's tolerance.
        max_iterations: The steps allowed, if they are not those of the solver.
        adaptive_steps: For how many steps the J-method's shift follows the eigenvalue.
        shift: A fixed shift for the J-method, in place of `adaptive_steps`.
        linear_solver: "lu", which is the default for J, or "krylov", which is the default for A.
    """

    method: Annotated[str, PlainValidator(keyword("A", "J", "CG"))]
    _: KW_ONLY
    degree: Count | None = None
    damping: Annotated[float | str, PlainValidator(_damping)] = LINE_SEARCH
    energy_tolerance: Positive | None = None
    max_iterations: Count | None = None
    adaptive_steps: Count | None = None
    shift: Number | None = None
    linear_solver: Annotated[str, PlainValidator(keyword("lu", "krylov"))] | None = None

    def __post_init__(self) -> None:
        validate(self, "stage")
        given = {
            "damping": (self.damping != LINE_SEARCH, ["A"]),
            "adaptive_steps": (self.adaptive_steps is not None, ["J"]),
            "shift": (self.shift is not None, ["J"]),
            "linear_solver": (self.linear_solver is not None, ["A", "J"]),
        }
        for key, (present, methods) in given.items():
            if present and self.method not in methods:
                raise InputError(
                    f"stage.{key}: it is for the method {' or '.join(methods)}, not {self.method}. Remove it."
                )
        if self.shift is not None and self.adaptive_steps is not None:
            raise InputError("stage.shift: give either a shift or adaptive_steps.")

    @property
    def factorises(self) -> bool:
        """Whether the stage assembles a matrix and solves by its LU factorisation."""
        return self.linear_solver == "lu" or (self.method == "J" and self.linear_solver is None)

"""The Bloch vectors of a dispersion lie on a line through the origin, or on a polygon."""

from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.excitations.dispersion_record import Corner
from socbec_dolfinx.excitations.wave_numbers import MOST_WAVE_NUMBERS, in_model_units, wave_numbers
from socbec_dolfinx.problem.domain import Domain, Uniform, periodic_axes
from socbec_dolfinx.problem.parsing.validation import shown
from socbec_dolfinx.problem.problem import Problem

DEFAULT_COUNT = 60  # of a path's vectors: twenty on each side of a triangle draw smooth bands
# The points of symmetry of a rectangular zone, each with the axes along which it lies on the zone's edge.
SYMMETRY_POINTS = {"Γ": "", "X": "x", "Y": "y", "Z": "z", "M": "xy", "U": "xz", "T": "yz", "R": "xyz"}
SAME_POINT = 1e-3  # a corner this near to such a point, over half the zone, gets its name; four typed digits do


@dataclass(frozen=True, eq=False)
class Line:
    """A line has the Bloch vectors origin + q × direction, of which those at its wave numbers `q` are sampled."""

    origin: np.ndarray
    direction: np.ndarray  # of unit length
    q: np.ndarray

    def at(self, q: float) -> np.ndarray:
        """Return the Bloch vector at q."""
        return self.origin + q * self.direction


@dataclass(frozen=True, eq=False)
class BlochPath:
    """A path is one line, or the sides of a polygon with its `corners`. On a polygon q is the distance travelled."""

    lines: list[Line]  # each side has both its ends
    along: str
    corners: list[Corner] | None = None

    @property
    def samples(self) -> list[tuple[Line, float]]:
        """Each sampled q with its line. A corner between two sides comes once."""
        first, *others = self.lines
        return [(first, q) for q in first.q] + [(line, q) for line in others for q in line.q[1:]]

    @property
    def q(self) -> np.ndarray:
        """The sampled wave numbers."""
        return np.array([q for _, q in self.samples])

    @property
    def vectors(self) -> np.ndarray:
        """The sampled Bloch vectors, as rows."""
        return np.array([line.at(q) for line, q in self.samples])


def free_axes(domain: Domain) -> tuple[int, ...]:
    """Return the axes along which a Bloch wave can run. Raise an InputError if there is none."""
    axes = tuple(range(domain.dimension)) if isinstance(domain, Uniform) else periodic_axes(domain)
    if not axes:
        raise InputError(
            "a dispersion needs a uniform gas or a periodic axis, and this state has walls. Use 'socbec spectrum'."
        )
    return axes


def reciprocal_vectors(domain: Domain) -> np.ndarray:
    """Return the reciprocal lattice vector of each periodic axis of a box, as rows."""
    unit_vectors = np.eye(domain.dimension)
    rows = [2 * np.pi / np.ptp(domain.bounds[axis]) * unit_vectors[axis] for axis in periodic_axes(domain)]
    return np.reshape(rows, (-1, domain.dimension))


def direction_name(direction: np.ndarray) -> str:
    """Return the name of the axis along which a vector points, or else its components in brackets."""
    if np.count_nonzero(direction) == 1 and direction.sum() > 0:
        return "xyz"[int(direction.argmax())]
    return _bracketed(direction / abs(direction).max())


def _bracketed(vector: np.ndarray) -> str:
    """Return a vector as text, such as (1, 0.5). Adding zero turns −0 into 0."""
    return f"({', '.join(f'{component + 0.0:.4g}' for component in vector)})"


def straight_path(problem: Problem, q: Any, along: Any) -> BlochPath:
    """Return the path of the wave numbers q along an axis or a vector, by default the first periodic axis."""
    domain = problem.domain
    names = ["xyz"[axis] for axis in free_axes(domain)]
    numbers = wave_numbers(q, problem.units)
    if along is None or (isinstance(along, str) and along.strip().isalpha()):
        if (name := names[0] if along is None else along.strip().lower()) not in names:
            raise InputError(f"along: this state is periodic along {' and '.join(names)}, not along {shown(along)}.")
        vector = np.eye(domain.dimension)["xyz".index(name)]
    else:
        vector = in_model_units(_components(along, domain, "along"), problem.units, "along")
        _refuse_walls(vector, domain, "along")
        if not np.linalg.norm(vector):
            raise InputError(f"along: {shown(along)} has no direction. Give a vector that is not zero.")
    return BlochPath([Line(0 * vector, vector / np.linalg.norm(vector), numbers)], direction_name(vector))


def polygon_path(problem: Problem, path: Any, count: int | None) -> BlochPath:
    """Return `count` Bloch vectors along a polygon, which include its corners and are otherwise spaced about evenly."""
    corners = _corners(problem, path)
    count = max(DEFAULT_COUNT, len(corners)) if count is None else count
    if not isinstance(count, Integral) or not len(corners) <= count <= MOST_WAVE_NUMBERS:
        raise InputError(
            f"count: it must be a whole number from the path's {len(corners)} corners up to {MOST_WAVE_NUMBERS}, "
            f"not {shown(count)}."
        )
    lengths = np.linalg.norm(np.diff(corners, axis=0), axis=1)
    if not lengths.all():
        raise InputError(f"path: corner {lengths.argmin() + 2} is the same as the one before it. Leave one out.")
    steps = np.ones(len(lengths), int)  # by side; each further one goes to the side whose steps are longest
    for _ in range(count - len(corners)):
        steps[(lengths / steps).argmax()] += 1
    distances = np.append(0, lengths.cumsum())
    lines = []
    for side, (start, stop) in enumerate(pairwise(distances)):
        direction = (corners[side + 1] - corners[side]) / lengths[side]
        lines.append(Line(corners[side] - start * direction, direction, np.linspace(start, stop, steps[side] + 1)))
    labelled = [Corner(q=float(q), label=_label(corner, problem)) for q, corner in zip(distances, corners, strict=True)]
    return BlochPath(lines, "path", labelled)


def _corners(problem: Problem, path: Any) -> np.ndarray:
    """Return the corners of a user's path as rows, in the model's units."""
    domain = problem.domain
    free_axes(domain)  # this refuses a state that has only walls
    given = path.split(":") if isinstance(path, str) else list(path) if np.iterable(path) else []
    if len(given) < 2:
        raise InputError(f"path: it needs two corners or more, as in 0,0:1,0:1,1 or G:X:M; not {shown(path)}.")
    named = {k: point for k, corner in enumerate(given) if (point := _named_point(corner, domain)) is not None}
    typed = [k for k in range(len(given)) if k not in named]
    components = [value for k in typed for value in _components(given[k], domain, "path")]
    corners = np.zeros((len(given), domain.dimension))
    corners[typed] = in_model_units(components, problem.units, "path").reshape(-1, domain.dimension)
    for k, point in named.items():
        corners[k] = point
    _refuse_walls(corners, domain, "path")
    return corners


def _components(vector: Any, domain: Domain, key: str) -> list[Any]:
    """Return the components of a user's vector, of which there must be one for each axis."""
    components = vector.split(",") if isinstance(vector, str) else list(vector) if np.iterable(vector) else [vector]
    if len(components) != domain.dimension:
        raise InputError(
            f"{key}: {shown(vector)} has {len(components)} component(s), and the state is in {domain.dimension}D. "
            f"Give each vector as {','.join('q' + axis for axis in 'xyz'[: domain.dimension])}."
        )
    return components


def _refuse_walls(vectors: np.ndarray, domain: Domain, key: str) -> None:
    """Raise an InputError if one of the vectors has a component along an axis with walls."""
    for axis in range(domain.dimension):
        if axis not in free_axes(domain) and vectors[..., axis].any():
            raise InputError(f"{key}: this state has walls along {'xyz'[axis]}, so that component must be 0.")


def _symmetry_points(domain: Domain) -> dict[str, np.ndarray]:
    """Return the points of symmetry that the domain's zone has, by name. A uniform gas has only Γ."""
    edges = {"xyz"[axis]: row / 2 for axis, row in zip(periodic_axes(domain), reciprocal_vectors(domain), strict=True)}
    return {
        name: sum((edges[axis] for axis in axes), np.zeros(domain.dimension))
        for name, axes in SYMMETRY_POINTS.items()
        if set(axes) <= edges.keys()
    }


def _named_point(corner: Any, domain: Domain) -> np.ndarray | None:
    """Return the point of symmetry that a corner names, or None if it is no name. G stands for Γ."""
    name = corner.strip().upper() if isinstance(corner, str) else ""
    name = "Γ" if name in ("G", "GAMMA") else name
    if name not in SYMMETRY_POINTS:
        return None
    if name not in (points := _symmetry_points(domain)):
        raise InputError(f"path: this state has no point {name}, only {', '.join(points)}. Give the corner as numbers.")
    return points[name]


def _label(corner: np.ndarray, problem: Problem) -> str:
    """Return a corner's name if it is a point of symmetry, or else its components, in 1/µm for an experiment."""
    tolerances = SAME_POINT * reciprocal_vectors(problem.domain).sum(0) / 2
    for name, point in _symmetry_points(problem.domain).items():
        if (abs(abs(corner) - point) <= tolerances).all():
            return name
    return _bracketed(corner / (problem.units.length_um if problem.units else 1))

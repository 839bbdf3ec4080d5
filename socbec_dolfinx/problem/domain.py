"""A domain is the region in which the gas lives. The state is zero on its walls."""

from dataclasses import KW_ONLY, dataclass
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.parsing.validation import Whole, file_path, is_list, number, shown, validate

type Bounds = tuple[tuple[float, float], ...]

# These limit the length of a side. Beyond them the kinetic energy leaves the range of single precision.
SMALLEST, LARGEST = 1e-9, 1e9
RESOLVED = 1e-9  # an extent must be at least this share of its coordinates, or rounding distorts the cells


def _check_extent(low: float, high: float) -> None:
    """Refuse a side that is empty, too short or too long."""
    if not (max(SMALLEST, RESOLVED * abs(low)) <= high - low <= LARGEST):
        cause = (
            "is empty: the lower end comes first"
            if high <= low
            else f"must be from {SMALLEST:g} to {LARGEST:g} long: change the units"
        )
        first, last = (getattr(end, "text", None) or f"{end:g}" for end in (low, high))  # as typed, with any unit
        raise InputError(f"the side from {first} to {last} {cause}.")


def _bounds(value: Any) -> Bounds:
    """Return the checked (low, high) of each axis of a box."""
    if not (is_list(value) and 1 <= len(value) <= 3 and all(is_list(side) and len(side) == 2 for side in value)):
        raise InputError(
            "it must list [low, high] for one, two or three axes, with decimal points, "
            f"as in [[-1.5, 1.5]]; not {shown(value)}."
        )
    bounds = tuple((number(low), number(high)) for low, high in value)
    for side in bounds:
        _check_extent(*side)
    return bounds


def _radius(value: Any) -> float:
    if (radius := number(value)) <= 0:
        raise InputError(f"it must be a radius above zero, not {shown(value)}.")
    _check_extent(-radius, radius)
    return radius


def _periodic(value: Any) -> bool | tuple[str, ...]:
    """Return the sorted names of the periodic axes, or the boolean that stands for all or none."""
    if isinstance(value, bool):
        return value
    names = [str(name).strip().lower() for name in (value if is_list(value) else [value])]
    if not set(names) <= set("xyz"):
        raise InputError(f'it must list axes, as in ["x", "z"], or be true for all; not {shown(value)}.')
    return tuple(sorted(set(names)))


@dataclass(frozen=True)
class Box:
    """A box is an interval, a rectangle or a cuboid, with a wall at both ends of each axis that is not periodic.

    Attributes:
        bounds: The pair (low, high) for each of one, two or three axes, in the model's units.
        periodic: The names of the periodic axes, such as ["x"], or True for all.
    """

    bounds: Annotated[Bounds, PlainValidator(_bounds)]
    periodic: Annotated[Any, PlainValidator(_periodic)] = ()

    def __post_init__(self) -> None:
        validate(self, "domain", {"bounds": "box"})
        axes = tuple("xyz"[: self.dimension])
        if isinstance(self.periodic, bool):
            object.__setattr__(self, "periodic", axes if self.periodic else ())
        if beyond := set(self.periodic) - set(axes):
            raise InputError(f"domain.periodic: the box has no axis {min(beyond)}.")

    @property
    def dimension(self) -> int:
        """The number of axes."""
        return len(self.bounds)


@dataclass(frozen=True)
class Uniform:
    """A uniform gas fills all of space, in one, two or three dimensions, at a mean density of 1."""

    dimension: Annotated[Whole, Field(ge=1, le=3)]

    def __post_init__(self) -> None:
        validate(self, "domain", {"dimension": "uniform"})

    @property
    def bounds(self) -> Bounds:
        """The bounds of a box of unit volume."""
        return ((0.0, 1.0),) * self.dimension


@dataclass(frozen=True)
class Disk:
    """A disk of this `radius` lies around the origin of the plane, and has a wall along its edge."""

    radius: Annotated[float, PlainValidator(_radius)]

    def __post_init__(self) -> None:
        validate(self, "domain", {"radius": "disk"})

    @property
    def dimension(self) -> int:
        """The number of axes."""
        return 2

    @property
    def bounds(self) -> Bounds:
        """The bounds of the square around the disk."""
        return ((-self.radius, self.radius),) * 2


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """A mesh is a domain made of cells of one type, whose whole boundary is a wall. `Mesh.read` reads one from a file.

    Attributes:
        points: The coordinates of the nodes, of shape (n, dimension).
        cells: The nodes of each cell, in DOLFINx's order.
        cell_type: DOLFINx's name for the cells, such as "triangle".
        degree: The degree of the Lagrange geometry.
        path: The file that it was read from, if any.
        unit: The length by which the coordinates in that file were multiplied, if any.
    """

    points: np.ndarray
    cells: np.ndarray
    cell_type: str
    degree: int = 1
    _: KW_ONLY
    path: Path | None = None
    unit: float | None = None

    def __post_init__(self) -> None:
        from socbec_dolfinx.problem.parsing.meshes.checks import checked

        points, cells = checked(self.points, self.cells, self.cell_type, self.degree)
        object.__setattr__(self, "points", points)
        object.__setattr__(self, "cells", cells)
        for side in self.bounds:
            _check_extent(*side)

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "Mesh":
        """Return the mesh in a Gmsh or an XDMF file."""
        from socbec_dolfinx.problem.parsing.meshes.files import read_mesh_file

        try:
            return cls(*read_mesh_file(file_path(path)), path=Path(path).resolve())
        except InputError as error:
            raise InputError(f"domain.mesh: {path}: {error}") from error

    def __eq__(self, other: object) -> bool:
        alike = isinstance(other, Mesh) and self.cell_type == other.cell_type
        return alike and all(np.array_equal(getattr(self, name), getattr(other, name)) for name in ("points", "cells"))

    def __repr__(self) -> str:
        return f"<Mesh: {len(self.cells)} {self.cell_type} cells of degree {self.degree}>"

    @property
    def dimension(self) -> int:
        """The number of axes."""
        return int(self.points.shape[1])

    @property
    def bounds(self) -> Bounds:
        """The bounds of the smallest box that contains the nodes."""
        return tuple(zip(self.points.min(0).tolist(), self.points.max(0).tolist(), strict=True))


type Domain = Box | Disk | Mesh | Uniform


def walled_axes(domain: Domain) -> list[int]:
    """Return the numbers of the axes that are not periodic."""
    return [axis for axis in range(domain.dimension) if axis not in periodic_axes(domain)]


def periodic_axes(domain: Domain) -> tuple[int, ...]:
    """Return the numbers of the periodic axes."""
    return tuple(map("xyz".index, domain.periodic)) if isinstance(domain, Box) else ()


def as_domain(value: Any) -> Domain:
    """Return the value as a domain, or refuse it.

    A DOLFINx mesh becomes a Mesh that is whole on each of its ranks, all of which must make this call.
    """
    if isinstance(value, Box | Disk | Mesh | Uniform):
        return value
    if not all(hasattr(value, name) for name in ("topology", "geometry", "comm")):
        raise InputError(f"domain: it must be a Box, a Disk, a Mesh, a Uniform or a DOLFINx mesh, not {shown(value)}.")
    from mpi4py.util import pkl5

    import basix

    geometry, topology = value.geometry, value.topology
    owned = topology.index_map(topology.dim).size_local
    degree = geometry.cmaps[0].degree
    if degree > 2 and geometry.cmaps[0].variant != int(basix.LagrangeVariant.equispaced):
        raise InputError("domain: a DOLFINx mesh of degree three or more must have equispaced nodes.")
    numbers = np.asarray(geometry.input_global_indices)
    try:
        order = np.asarray(topology.original_cell_index)[:owned]
    except RuntimeError:  # a submesh has none
        order = None
    mine = (numbers, geometry.x, numbers[geometry.dofmaps[0][:owned]], order)
    *parts, orders = zip(*pkl5.Intracomm(value.comm).allgather(mine), strict=True)
    numbers, x, cells = (np.concatenate(part) for part in parts)
    points = np.zeros((numbers.max() + 1, 3))
    points[numbers] = x
    keys = np.sort(cells, 1).T if any(part is None for part in orders) else [np.concatenate(orders)]
    return Mesh(points, cells[np.lexsort(keys)], topology.cell_name(), degree)

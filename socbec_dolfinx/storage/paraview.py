"""This module writes a state for ParaView, on straight cells that are as fine as its nodes or its file allow."""

import base64
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from socbec_dolfinx.bases.elements.function import ElementFunction
from socbec_dolfinx.bases.elements.grid import BoxGrid
from socbec_dolfinx.bases.elements.lattice import FEWEST_POINTS, lattice_axes, nodes_along
from socbec_dolfinx.bases.elements.reference import TENSOR_CELLS, is_tensor, lattice_points
from socbec_dolfinx.bases.plane_waves.grid import PlaneWaveGrid
from socbec_dolfinx.bases.space import State
from socbec_dolfinx.observables.local_spin import spin_density

MOST_POINTS = {1: 100_000, 2: 300_000, 3: 200_000}  # some 25 MB; `socbec export` samples as finely as asked
# A compressed file has about so many bytes for each number of a field, and by dimension for a point and its cell. They
# allow for numbers that hardly compress, and only spare a second attempt.
NUMBER_BYTES, POINT_BYTES = 4.7, {1: 13, 2: 12, 3: 17}
SHRINKING = 0.95  # a further attempt aims at this share of the bytes allowed, so that it is mostly the last
LEFT_OUT = 1e-6  # the share of the mass that cropping may leave out on each side
FEWEST_ACROSS = 20  # points that a cigar's or a pancake's short axis keeps if it can, which show a round profile
PHASE_PER_CELL = 0.125  # radians of a uniform gas's fastest wave, which straight cells then miss by 0.2 %
STORED, FASTEST = 0, 1  # levels of zlib
VTK_NUMBERS = {"<f4": "Float32", "<i4": "Int32", "|u1": "UInt8"}
# VTK's number for each cell, and the order in which it wants Basix's vertices.
VTK_CELLS = {
    "interval": (3, [0, 1]),
    "triangle": (5, [0, 1, 2]),
    "quadrilateral": (9, [0, 1, 3, 2]),
    "tetrahedron": (10, [0, 1, 2, 3]),
    "hexahedron": (12, [0, 1, 3, 2, 4, 5, 7, 6]),
}


class _LinearMesh(NamedTuple):
    """This is a mesh of straight cells, with the state's values at its points."""

    points: np.ndarray
    cells: np.ndarray
    cell_type: str
    values: np.ndarray


def _on_lattice(state: State, axes: list[np.ndarray]) -> _LinearMesh:
    """Sample a state at all combinations of equally spaced coordinates."""
    fine = BoxGrid(tuple((x[0], x[-1]) for x in axes), tuple(len(x) - 1 for x in axes), TENSOR_CELLS[len(axes)])
    return _LinearMesh(fine.points, fine.connectivity(np.arange(fine.count)), fine.cell, state.on_lattice(axes))


def _occupied_box(state: State) -> np.ndarray:
    """Return the part of a state's box that holds all but a trace of the gas, as (dimension, 2).

    For a mesh, that is its whole bounding box.
    """
    extent = state.grid.extent
    if not isinstance(state.grid, PlaneWaveGrid | BoxGrid):
        return extent
    shape = state.grid.shape
    by_brick = state.values.reshape(*shape, -1)
    masses = np.vecdot(by_brick, by_brick).real
    for axis, count in enumerate(shape):
        below = np.moveaxis(masses, axis, 0).reshape(count, -1).sum(1).cumsum()
        first, last = np.searchsorted(below, below[-1] * np.array([LEFT_OUT, 1 - LEFT_OUT]))
        low, high = extent[axis]
        extent[axis] = np.linspace(low, high, count + 1)[[first, min(last + 1, count)]]
    return extent


def _cropped_axes(state: State, most: int) -> list[np.ndarray]:
    """Return the coordinates of a lattice that covers the gas, with at most `most` points or else two on each axis."""
    box, dimension = _occupied_box(state), state.grid.dimension
    shares = np.diff(box)[:, 0] / np.diff(state.grid.extent)[:, 0]
    wanted = np.maximum(shares * nodes_along(state), FEWEST_POINTS[dimension])
    return _axes_within(box, wanted, most, min(FEWEST_ACROSS, most ** (1 / dimension)))


def _axes_within(box: np.ndarray, wanted: np.ndarray, most: int, fewest: float) -> list[np.ndarray]:
    """Return a lattice on a box, with the `wanted` points along each axis unless they would be more than `most`.

    Every axis gets at least the `fewest`.
    """
    dimension = len(box)
    counts, order, left = np.zeros(dimension, int), np.argsort(wanted), float(most)
    for done, axis in enumerate(order):  # what a short axis takes beyond its share, the longer ones give up
        scale = min(1, (left / wanted[order[done:]].prod()) ** (1 / (dimension - done)))
        counts[axis] = max(scale * wanted[axis], fewest, 2)
        left /= counts[axis]
    return [np.linspace(low, high, count) for (low, high), count in zip(box, counts, strict=True)]


def _within(state: State, most: int) -> _LinearMesh:
    """Sample a state at no more than `most` points. A mesh keeps its own cells unless their corners are too many."""
    if isinstance(state, ElementFunction) and not isinstance(state.grid, BoxGrid):
        corners = state.grid.count * len(lattice_points(state.grid.cell, 1))
        if corners <= most:
            return _on_mesh(state, most)
    return _on_lattice(state, _cropped_axes(state, most))


def _on_mesh(function: ElementFunction, most: int) -> _LinearMesh:
    """Cut each cell up along its own nodes, or along those of a lower degree if there would be more than `most`."""
    from socbec_dolfinx.bases.elements.mesh_grid import children

    grid, element, values = function.grid, function.element, function.values
    while element.degree > 1 and grid.count * len(element.nodes) > most:
        element = replace(element, degree=element.degree - 1)
    if element != function.element:
        values = function.element.at(values, [element.factor_nodes] * element.factors)
    images = np.concatenate([x for _, x in grid.mapped(np.arange(grid.count), element.nodes)], 1)
    local = children(element, 1)
    cells = np.arange(grid.count)[:, None, None] * len(element.nodes) + local
    points = images.reshape(grid.dimension, -1).T
    return _LinearMesh(points, _right_handed(points, cells.reshape(-1, local.shape[1]), grid.cell), grid.cell, values)


def _right_handed(points: np.ndarray, cells: np.ndarray, cell: str) -> np.ndarray:
    """Return the cells with each left-handed one mirrored, since VTK integrates with signed volumes."""
    vertices = np.arange(cells.shape[1])
    corners = lattice_points(cell, 1)
    # These are the shape functions' gradients at the cell's centre, up to a factor, and give the Jacobian there.
    if is_tensor(cell):
        slopes = (corners - corners.mean(0)).T
    else:
        slopes = np.linalg.inv(np.c_[corners, np.ones(len(corners))])[:-1]
    # A tensor cell is reflected along its first axis, and a simplex has its first two vertices swapped.
    mirrored = np.where(is_tensor(cell) | (vertices < 2), vertices ^ 1, vertices)
    return np.where(np.linalg.det(slopes @ points[cells])[:, None] < 0, cells[:, mirrored], cells)


def vtu_bytes(function: ElementFunction, plane_waves: Sequence[int] | None) -> bytes:
    """Return a VTU file of a state's densities, phases and spin on its whole domain.

    `plane_waves` is the grid on which the state was found, if it was found on one.
    """
    dimension = function.grid.dimension
    if not isinstance(function.grid, BoxGrid):
        return _encoded(_on_mesh(function, MOST_POINTS[dimension]), STORED)
    axes = lattice_axes(function, 1, MOST_POINTS[dimension], plane_waves if dimension == 3 else None)
    return _encoded(_on_lattice(function, axes), STORED)


def uniform_vtu_bytes(function: ElementFunction, wave_numbers: np.ndarray) -> bytes:
    """Return a compressed VTU file of a uniform gas, on a lattice that suits its highest wave number along each axis.

    It is one cell thick along an axis on which the gas does not vary.
    """
    box = function.grid.extent
    wanted = np.maximum(np.ceil(wave_numbers * np.ptp(box, 1) / PHASE_PER_CELL) + 1, 2)
    return _encoded(_on_lattice(function, _axes_within(box, wanted, MOST_POINTS[len(box)], 2)), FASTEST)


def bounded_vtu_bytes(state: State, most_bytes: int) -> bytes:
    """Return a compressed VTU file of a state, cropped to the gas and on as many points as fit into `most_bytes`.

    It has one cell at least, whatever that takes.
    """
    dimension = state.grid.dimension
    numbers = sum(field.size for field in _fields(np.zeros((1, state.values.shape[-1]))).values())
    most = min(int(most_bytes / (NUMBER_BYTES * numbers + POINT_BYTES[dimension])), MOST_POINTS[dimension])
    while True:
        mesh = _within(state, max(most, 2**dimension))
        content = _encoded(mesh, FASTEST)
        if len(content) <= most_bytes or most <= 2**dimension:
            return content
        most = int(SHRINKING * min(most, len(mesh.points)) * most_bytes / len(content))


def _fields(values: np.ndarray) -> dict[str, np.ndarray]:
    """Return by name the fields that ParaView shows of values as (points, components), in single precision."""
    u = values.astype(np.complex64)
    densities = abs(np.ascontiguousarray(u.T)) ** 2
    fields = {"density": densities.sum(0)}
    for j, (component, density) in enumerate(zip(u.T, densities, strict=True), 1):
        fields |= {f"density_{j}": density, f"phase_{j}": np.angle(component)}
    if u.shape[1] > 1:
        fields["spin"] = spin_density(u)
    return fields


def _encoded(mesh: _LinearMesh, level: int) -> bytes:
    """Return a mesh and its fields as VTK's XML file of an unstructured grid, at this `level` of compression.

    meshio's writer has only the slow default level.
    """
    number, order = VTK_CELLS[mesh.cell_type]
    points, cells = len(mesh.points), len(mesh.cells)
    fields = _fields(mesh.values.reshape(points, -1))
    sections = {
        "Points": {"Points": np.pad(mesh.points, [(0, 0), (0, 3 - mesh.points.shape[1])]).astype("<f4")},
        "Cells": {
            "connectivity": mesh.cells.astype("<i4").take(order, 1).ravel(),
            "offsets": (len(order) * np.arange(1, cells + 1)).astype("<i4"),
            "types": np.full(cells, number, "u1"),
        },
        "PointData": {name: field.astype("<f4", copy=False) for name, field in fields.items()},
    }
    head = (
        '<?xml version="1.0"?>\n'
        '<VTKFile type="UnstructuredGrid" version="0.1" byte_order="LittleEndian" compressor="vtkZLibDataCompressor">\n'
        f'<UnstructuredGrid><Piece NumberOfPoints="{points}" NumberOfCells="{cells}">\n'
    )
    pieces = [head.encode()]  # they are joined only once, since copying them is much of the cost
    for section, arrays in sections.items():
        pieces.append(f"<{section}>\n".encode())
        for name, array in arrays.items():
            pieces += _data_array(name, array, level)
        pieces.append(f"</{section}>\n".encode())
    return b"".join([*pieces, b"</Piece></UnstructuredGrid></VTKFile>\n"])


def _data_array(name: str, array: np.ndarray, level: int) -> list[bytes]:
    """Return the pieces of the XML element of an array, whose rows may be vectors, as one compressed block."""
    block = zlib.compress(np.ascontiguousarray(array).data, level)
    # The header has the number of blocks, the size of each and of the last, and each one's compressed size.
    header = np.array([1, array.nbytes, array.nbytes, len(block)], "<u4")
    vectors = f' NumberOfComponents="{array.shape[1]}"' if array.ndim > 1 else ""
    tag = f'<DataArray type="{VTK_NUMBERS[array.dtype.str]}" Name="{name}"{vectors} format="binary">'
    return [tag.encode(), base64.b64encode(header.tobytes()), base64.b64encode(block), b"</DataArray>\n"]

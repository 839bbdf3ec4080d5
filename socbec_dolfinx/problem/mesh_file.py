"""Reading Gmsh and XDMF files with meshio. Each rank reads for itself, so a bad file stops all alike."""

import contextlib
import io
import re
import tempfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import basix
import numpy as np

from socbec_dolfinx.errors import InputError

_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CUBE = [(*corner, z) for z in (0, 1) for corner in _SQUARE]
_RING = [(0, 1), (1, 2), (2, 3), (3, 0)]
_CUBE_EDGES = [*_RING, *((a + 4, b + 4) for a, b in _RING), *((a, a + 4) for a in range(4))]
# For each cell: meshio's names for the first and second order, its vertices, and the pairs of vertices
# halfway between which the further nodes lie. meshio keeps VTK's order.
_LAYOUTS: dict[str, tuple[tuple[str, str], list[Any], list[tuple[int, int]]]] = {
    "interval": (("line", "line3"), [(0,), (1,)], [(0, 1)]),
    "triangle": (("triangle", "triangle6"), [(0, 0), (1, 0), (0, 1)], [(0, 1), (1, 2), (2, 0)]),
    "quadrilateral": (("quad", "quad9"), _SQUARE, [*_RING, (0, 2)]),
    "tetrahedron": (
        ("tetra", "tetra10"),
        [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
        [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)],
    ),
    "hexahedron": (
        ("hexahedron", "hexahedron27"),
        _CUBE,
        [*_CUBE_EDGES, (0, 7), (1, 6), (0, 5), (3, 6), (0, 2), (4, 6), (0, 6)],
    ),
}


def read_mesh_file(path: Path) -> tuple[np.ndarray, np.ndarray, str, int]:
    """Points, cells in Basix's order, the cell type and the degree. Cells of a lower dimension are ignored."""
    mesh = _read(path)
    blocks = [block for block in mesh.cells if len(block.data) and block.dim > 0]
    if not blocks:
        raise InputError("it holds no cells. Mesh the geometry before you save it.")
    top = [block for block in blocks if block.dim == max(other.dim for other in blocks)]
    if len(names := sorted({block.type for block in top})) > 1:
        raise InputError(f"it mixes the cell types {' and '.join(names)}. Mesh it with one type.")
    for cell_type, (orders, vertices, pairs) in _LAYOUTS.items():
        if names[0] in orders:
            degree = orders.index(names[0]) + 1
            theirs = np.array([*vertices, *(np.add(vertices[a], vertices[b]) / 2 for a, b in pairs)])
            ours = basix.create_element(basix.ElementFamily.P, basix.CellType[cell_type], degree).points
            cells = np.concatenate([block.data for block in top])
            # Format 2.2 repeats a cell for each of its physical groups.
            cells = cells[np.sort(np.unique(np.sort(cells, 1), axis=0, return_index=True)[1])]
            return mesh.points, cells[:, [abs(theirs - node).sum(1).argmin() for node in ours]], cell_type, degree
    raise InputError(
        f"its cells are of the type {names[0]}. Use triangles, quadrilaterals, tetrahedra or hexahedra of the first "
        "or the complete second order (in Gmsh, Mesh.SecondOrderIncomplete = 0)."
    )


def _read(path: Path) -> Any:
    if not path.is_file():
        raise InputError("there is no such file.")
    if (suffix := path.suffix.lower()) not in (".msh", ".xdmf", ".xmf"):
        raise InputError("it must be a Gmsh file (.msh) or an XDMF file (.xdmf).")
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            return _read_gmsh(path) if suffix == ".msh" else _read_xdmf(path)
    except (Exception, SystemExit) as error:  # meshio lets through whatever a broken file causes
        raise InputError(
            f"it is truncated, damaged or in another format ({str(error) or type(error).__name__})."
        ) from error


def _read_gmsh(path: Path) -> Any:
    import meshio

    content = path.read_bytes()
    if b"$EndElements" not in content:  # meshio would go on with the part that is there
        raise ValueError("its list of elements does not end")
    # meshio fails on a file in which only some cells belong to a physical group, so it is shown no groups.
    content = re.sub(rb"(?ms)^\$(PhysicalNames|Entities)\b.*?^\$End\1\r?\n", b"", content, count=2)
    with tempfile.TemporaryFile() as file:  # it reads with np.fromfile, which needs a real file
        file.write(content)
        file.seek(0)
        return meshio.gmsh.main.read_buffer(file)


def _read_xdmf(path: Path) -> Any:
    """The first grid alone: DOLFINx adds others for tags and functions, and meshio refuses those."""
    import meshio

    root = ElementTree.parse(path).getroot()
    for domain in root:
        for grid in domain.findall("Grid")[1:]:
            domain.remove(grid)
    reader = meshio.xdmf.main.XdmfReader(path)
    return reader.read_xdmf2(root) if root.get("Version", "3").startswith("2") else reader.read_xdmf3(root)

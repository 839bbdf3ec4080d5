"""The nodes and cells of a Gmsh file. meshio refuses parametric nodes, ghost cells and gaps in the numbers."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.reading.meshes.cell_names import Cells, node_count

REMEDY = "Save it in the format 4.1 or 2.2."
_TO_VTK = {
    "tetra10": [*range(8), 9, 8],
    "hexahedron27": [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26],
}


class _Numbers:
    """The numbers of one section in turn. `types` are those of int, size and double in a binary file."""

    def __init__(self, content: bytes, types: dict[str, np.dtype] | None) -> None:
        self._types, self._at = types, 0
        self._data = np.frombuffer(content, np.uint8) if types else np.array(content.split(), float)

    def take(self, kind: str, count: int | None = None) -> np.ndarray:
        """By default, all that are left."""
        width = self._types[kind].itemsize if self._types else 1
        count = (len(self._data) - self._at) // width if count is None else count
        part = self._data[self._at : self._at + count * width]
        self._at += count * width
        if len(part) != count * width:
            raise ValueError("a section is shorter than it says")
        return (part.view(self._types[kind]) if self._types else part).astype(float if kind == "double" else int)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])


def read_gmsh(path: Path) -> tuple[np.ndarray, Cells]:
    content = path.read_bytes()
    if content.startswith(b"$NOD"):
        raise InputError(f"it has Gmsh's format 1. {REMEDY}")
    if not (header := re.search(rb"\$MeshFormat\s+(\S+) +([01]) +([48])[ \r]*\n(.{4})", content, re.DOTALL)):
        raise ValueError("it has no $MeshFormat")
    version, types = float(header[1]), None
    if not (2 <= version < 3 or version == 4.1 or (version, header[2]) == (4, b"0")):
        raise InputError(f"it has Gmsh's format {version:g}. {REMEDY}")
    if header[2] == b"1":
        order = "<" if header[4][0] == 1 else ">"
        codes = {"int": "i4", "size": f"u{header[3].decode()}", "double": "f8"}
        types = {kind: np.dtype(order + code) for kind, code in codes.items()}

    nodes: list[tuple[np.ndarray, np.ndarray]] = []
    elements: defaultdict[str, list[np.ndarray]] = defaultdict(list)
    for name, section in _sections(content):
        # Format 2 gives its count as text, even in a binary file.
        count, _, rest = section.partition(b"\n") if version < 3 else (b"0", b"", section)
        numbers = _Numbers(rest, types)
        if name != "Elements":
            nodes += _nodes_2(numbers, int(count), name != "Nodes") if version < 3 else _nodes_4(numbers, version)
            continue
        for cell, tags in (
            _elements_2(numbers, int(count), bool(types)) if version < 3 else _elements_4(numbers, version)
        ):
            elements[cell].append(tags)
    if not nodes:
        return np.zeros((0, 3)), {}
    tags, points = map(np.concatenate, zip(*nodes, strict=True))
    return points, {
        cell: _rows(tags, np.concatenate(parts))[:, _TO_VTK.get(cell, ...)] for cell, parts in elements.items()
    }


def _sections(content: bytes) -> Iterator[tuple[str, bytes]]:
    starts = list(re.finditer(rb"\n\$(Nodes|ParametricNodes|Elements)[ \r]*\n", content))
    if not any(start[1] == b"Elements" for start in starts) and not re.search(rb"\$EndEntities\s*\Z", content):
        raise ValueError("it has no list of elements")
    for start in starts:
        if (end := content.find(b"$End" + start[1], start.end())) < 0:
            raise ValueError(f"its section ${start[1].decode()} does not end")
        yield start[1].decode(), content[start.end() : end]


def _rows(tags: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where the wanted tags stand among all."""
    order = np.argsort(tags)
    rows = order[np.searchsorted(tags, wanted, sorter=order).clip(max=len(tags) - 1)]
    if (tags[rows] != wanted).any():
        raise ValueError("its cells name nodes that it does not have")
    return rows


def _cell_name(code: int) -> str:
    from meshio.gmsh import gmsh_to_meshio_type

    if code not in gmsh_to_meshio_type:
        raise InputError(f"it has cells of Gmsh's type {code}. Use complete cells of the first or second order.")
    return gmsh_to_meshio_type[code]


def _nodes_2(numbers: _Numbers, count: int, parametric: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for _ in range(count):
        yield numbers.take("int", 1), numbers.take("double", 3)[None]
        if parametric:
            dimension, _ = numbers.take("int", 2)
            numbers.take("double", dimension % 3)  # only curves and surfaces have parameters


def _elements_2(numbers: _Numbers, count: int, binary: bool) -> Iterator[tuple[str, np.ndarray]]:
    """In text each has a number, a type and a count of labels. In binary a header gives the last two for several."""
    values, at, left = numbers.take("int").tolist(), 0, 0
    rows: defaultdict[int, list[list[int]]] = defaultdict(list)
    sizes: dict[int, int] = {}
    for _ in range(count):
        if not left:
            code, left, labels = values[at : at + 3] if binary else (values[at + 1], 1, values[at + 2])
            at += 3 if binary else 2
        size = sizes.get(code) or sizes.setdefault(code, node_count(_cell_name(code)))
        at, left = at + 1 + labels + size, left - 1
        rows[code].append(values[at - size : at])
    return ((_cell_name(code), np.array(cells).reshape(len(cells), sizes[code])) for code, cells in rows.items())


def _nodes_4(numbers: _Numbers, version: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for _ in range(numbers.take("size", 2 if version == 4 else 4)[0]):
        first, second, parametric = numbers.take("int", 3)
        count = numbers.one("size")
        if version == 4:  # it has each tag beside its coordinates
            rows = numbers.take("double", count * (width := 4 + parametric * second)).reshape(count, width)
            yield rows[:, 0].astype(int), rows[:, 1:4]
        else:
            tags = numbers.take("size", count)
            width = 3 + parametric * first
            yield tags, numbers.take("double", count * width).reshape(count, width)[:, :3]


def _elements_4(numbers: _Numbers, version: float) -> Iterator[tuple[str, np.ndarray]]:
    for _ in range(numbers.take("size", 2 if version == 4 else 4)[0]):
        name = _cell_name(numbers.take("int", 3)[2])
        count = numbers.one("size")
        yield name, numbers.take("size", count * (width := 1 + node_count(name))).reshape(count, width)[:, 1:]

"""Cells as meshio names them, such as "triangle6", with their nodes in VTK's order."""

from string import digits

import numpy as np

type Cells = dict[str, np.ndarray]

_SHAPES = {  # the dimension and the vertices
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}


def dimension_of(name: str) -> int:
    return _SHAPES[name.rstrip(digits)][0]


def node_count(name: str) -> int:
    shape = name.rstrip(digits)
    return int(name.removeprefix(shape) or _SHAPES[shape][1])

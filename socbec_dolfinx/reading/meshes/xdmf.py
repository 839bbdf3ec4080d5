"""The nodes and cells of the first grid in an XDMF file. meshio refuses much of what DOLFINx, and it itself, write."""

from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.reading.meshes.cell_names import Cells, node_count

COUNTED = ("vertex", "line")  # in a mixed topology, these give their number of nodes too


def read_xdmf(path: Path) -> tuple[np.ndarray, Cells]:
    from meshio.xdmf.common import xdmf_to_meshio_type

    root = ElementTree.parse(path).getroot()
    topology, geometry = root.find(".//Topology"), root.find(".//Geometry")
    if topology is None or geometry is None:
        raise InputError("it holds no mesh. Write the mesh to it, as well as any functions.")
    kind = topology.get("TopologyType") or topology.get("Type") or "grid of no type"
    layout = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
    names = {name.lower(): cell for name, cell in xdmf_to_meshio_type.items()}
    if kind.lower() not in (*names, "mixed") or layout not in ("X", "XY", "XYZ", "X_Y", "X_Y_Z"):
        raise InputError(f"its grid is a {kind} with {layout} coordinates. Write an unstructured one of one cell type.")
    parts = [_data(item, root, path) for item in geometry.findall("DataItem")]
    points = np.stack([part.ravel() for part in parts], 1) if "_" in layout else parts[0]
    points = points.reshape(-1, points.shape[1] if points.ndim == 2 else len(layout))
    nodes = _data(topology.findall("DataItem")[0], root, path).astype(int)
    if kind.lower() == "mixed":
        return points, _mixed(nodes.ravel().tolist())
    name = names[kind.lower()]
    return points, {name: nodes.reshape(-1, node_count(name))}


def _mixed(values: list[int]) -> Cells:
    from meshio.xdmf.common import xdmf_idx_to_meshio_type

    rows: defaultdict[str, list[list[int]]] = defaultdict(list)
    at = 0
    while at < len(values):
        if (name := xdmf_idx_to_meshio_type.get(values[at])) is None:
            raise InputError(f"it has cells of XDMF's type {values[at]}. Use cells of the first or second order.")
        first, size = (at + 2, values[at + 1]) if name in COUNTED else (at + 1, node_count(name))
        at = first + size
        rows[name] += [values[first:at]] * (size == node_count(name))
    return {name: np.array(cells, int).reshape(len(cells), node_count(name)) for name, cells in rows.items()}


def _data(item: ElementTree.Element, root: ElementTree.Element, path: Path) -> np.ndarray:
    text = (item.text or "").strip()
    if reference := item.get("Reference"):
        steps = (text if reference == "XML" else reference).split("/")[2:]
        return _data(root.findall("./" + "/".join(steps))[0], root, path)
    shape = [int(size) for size in item.attrib["Dimensions"].split()]
    form = item.get("Format", "XML").upper()
    if form == "XML":  # in double precision, whatever it says: DOLFINx says nothing, which means single
        return np.array(text.split(), float).reshape(shape)
    # Either name may hold a colon.
    name, _, dataset = (
        (text, "", "") if form == "BINARY" else text.partition(":/") if ":/" in text else text.rpartition(":")
    )
    if not (source := path.resolve().parent / name).is_file():
        raise InputError(f"its numbers are in {source}, and there is no such file. Keep the two together.")
    with source.open("rb") as file:
        if form == "BINARY":
            kind = (item.get("DataType") or item.get("NumberType") or "Float")[0].lower()
            order = ">" if item.get("Endian") == "Big" else "<"
            dtype = f"{order}{kind}{item.get('Precision', 4)}"
            offset = int(item.get("Seek", 0))
            return np.fromfile(file, dtype, int(np.prod(shape)), offset=offset).reshape(shape)
        import h5py

        with h5py.File(file) as content:
            return content[dataset][()]

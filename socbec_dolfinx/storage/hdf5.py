"""States, checkpoints and modes are stored in HDF5 files, each with one JSON document and plain arrays."""

import hashlib
import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from socbec_dolfinx.bases.elements.function import ElementFunction
from socbec_dolfinx.bases.elements.grid import BoxGrid, Grid
from socbec_dolfinx.bases.plane_waves.grid import PlaneWaveGrid
from socbec_dolfinx.bases.plane_waves.packed import PackedFunction
from socbec_dolfinx.bases.space import PackedState, State, unpacked
from socbec_dolfinx.errors import InputError

# A file has the lowest format that can hold it, so that older releases read all that they can.
FORMAT = 1
SECOND_FORMAT = 2  # for checkpoints, a sweep's points, and any gas but one of two components between walls
NEWEST_FORMAT = 3  # for an evolution and its checkpoint, a packed state, a stationary target and dipoles
FEWEST_COMPRESSED_BYTES = 2**14  # a smaller array would save a few blocks of the disk at most


def frozen(value: Any) -> Any:
    """Return a value with tuples in place of the lists that JSON gives back."""
    return tuple(map(frozen, value)) if isinstance(value, list) else value


@dataclass
class Stored:
    """This is the content of a stored file: its JSON document, its arrays by name, and the number of its format.

    Arrays are `compressed` only where they repeat themselves. The digits of any other state take long, and gain little.
    """

    document: dict[str, Any]
    arrays: dict[str, np.ndarray]
    format: int = FORMAT
    compressed: bool = False

    def add_state(self, name: str, state: PackedState) -> None:
        """Add a finite element or plane-wave function under this name.

        The stored keys "rings" and "mirrors" list its periodic axes and its sine axes, and "even" those of which a
        packed function keeps half.
        """
        if isinstance(state, ElementFunction):
            return self.add_function(name, state)
        grid = state.grid
        self.document[name] = {"plane_waves": grid.bounds, "rings": grid.periodic_axes, "mirrors": grid.sine_axes}
        self.arrays[f"{name}.values"] = state.values
        if isinstance(state, PackedFunction) and (state.even_axes or state.values.dtype != complex):
            self.document[name]["even"], self.format = state.even_axes, NEWEST_FORMAT

    def packed_state(self, name: str) -> PackedState:
        """Return the finite element or plane-wave function of this name, as it is stored."""
        if "plane_waves" not in (entry := self.document[name]):
            return self.function(name)
        keys = ("plane_waves", "rings", "mirrors", "even")
        bounds, periodic_axes, sine_axes, even_axes = (frozen(entry.get(key, [])) for key in keys)
        values = self.arrays[f"{name}.values"]
        shape = tuple(2 * count if axis in even_axes else count for axis, count in enumerate(values.shape[:-1]))
        return PackedFunction(PlaneWaveGrid(bounds, shape, periodic_axes, sine_axes), values, even_axes)

    def state(self, name: str) -> State:
        """Return the finite element or plane-wave function of this name."""
        return unpacked(self.packed_state(name))

    def add_function(self, name: str, function: ElementFunction) -> None:
        """Add a finite element function under this name, with its box or its mesh."""
        grid = function.grid
        self.document[name] = {"cell": grid.cell, "degree": function.degree}
        self.arrays[f"{name}.values"] = function.values
        if isinstance(grid, BoxGrid):
            self.document[name]["box"] = {
                "bounds": grid.bounds,
                "shape": grid.shape,
                "cell": grid.cell,
                "rings": grid.periodic_axes,
            }
        else:
            self.document[name]["geometry_degree"] = grid.geometry_degree
            self.arrays[f"{name}.points"] = grid.points
            self.arrays[f"{name}.cells"] = grid.connectivity(np.arange(grid.count))

    def function(self, name: str) -> ElementFunction:
        """Return the finite element function of this name."""
        entry = self.document[name]
        if box := entry.get("box"):
            grid: Grid = BoxGrid(
                frozen(box["bounds"]), frozen(box["shape"]), entry["cell"], frozen(box.get("rings", []))
            )
        else:
            from socbec_dolfinx.bases.elements.mesh_grid import MeshGrid

            points = self.arrays[f"{name}.points"]
            cells = self.arrays[f"{name}.cells"]
            grid = MeshGrid(points, cells, entry["cell"], entry["geometry_degree"])
        return ElementFunction(grid, entry["degree"], self.arrays[f"{name}.values"])

    def encode(self, kind: str) -> bytes:
        """Return the bytes of a file that is marked as of this `kind`.

        It is built in memory, since HDF5 does not survive a full disk cleanly.
        """
        import h5py

        arrays = {"document": np.frombuffer(json.dumps(self.document).encode(), np.uint8), **self.arrays}
        buffer = io.BytesIO()
        with h5py.File(buffer, "w", libver=("v110", "v110")) as file:  # this version checksums its headers
            # Strings of fixed length live in those headers; others would go to a heap with no checksum.
            file.attrs.update(socbec=np.bytes_(kind), format=self.format, sha256=np.bytes_(_digest(arrays)))
            for name, array in arrays.items():
                if self.compressed and array.nbytes > FEWEST_COMPRESSED_BYTES:
                    file.create_dataset(name, data=array, chunks=array.shape, compression="gzip", compression_opts=1)
                else:
                    file[name] = array
        return buffer.getvalue()


def _digest(arrays: dict[str, np.ndarray]) -> str:
    """Return the SHA-256 checksum of the arrays' contents, in the order of their names."""
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(np.ascontiguousarray(arrays[name]).data)
    return digest.hexdigest()


def read_stored(path: Path, kind: str) -> Stored:
    """Return the content of a file of this `kind`. One that is missing, damaged or too new raises an InputError."""
    import h5py

    if not path.is_file():
        raise InputError(f"{path}: there is no such file, so {path.parent} holds no {kind}.")
    try:
        # Given a file object, HDF5 takes no lock, and does not mind how this process has opened the file elsewhere.
        with path.open("rb") as raw, h5py.File(raw, "r", locking=False) as file:
            if not np.array_equal(file.attrs.get("socbec"), np.bytes_(kind)):
                raise InputError(f"{path}: this HDF5 file is not a {kind} that socbec wrote.")
            if (found := int(file.attrs["format"])) > NEWEST_FORMAT:
                raise InputError(
                    f"{path}: it has format {found}, and this socbec reads up to {NEWEST_FORMAT}. Upgrade socbec."
                )
            arrays = {name: file[name][()] for name in file}
            digest = file.attrs["sha256"].decode()
        if digest != _digest(arrays):
            raise ValueError("its checksum is wrong")
        return Stored(json.loads(arrays.pop("document").tobytes()), arrays, found)
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}.") from error
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"{path}: the file is damaged, or socbec did not write it ({error}).") from error

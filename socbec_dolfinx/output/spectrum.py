"""A Bogoliubov spectrum, in memory and in the folder of its state."""

from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from socbec_dolfinx.analysis.spin import density_share
from socbec_dolfinx.discretization.field import Field
from socbec_dolfinx.discretization.lattice import lattice_axes
from socbec_dolfinx.errors import InputError
from socbec_dolfinx.output.folder import Folder
from socbec_dolfinx.output.result import STATE, Record, Result, checked_points, json_bytes, made_in_turn
from socbec_dolfinx.output.storage import FORMAT, Stored, read_stored
from socbec_dolfinx.parallel import all_or_abort, on_root
from socbec_dolfinx.routes.levels import Level, wanted_modes

MODES, PICTURES = "modes.h5", ("modes.png", "spectrum.png")
LATTICE_POINTS = 50_000  # on which a mode's density share is summed


class Spectrum(Record):
    """The keys of spectrum.json are attributes. Every rank holds all of it."""

    _entry = "spectrum"

    def __repr__(self) -> str:
        return f"<Spectrum: frequencies={self.frequencies!r}, stable={self.stable!r}>"

    def amplitudes(self, index: int, points: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """U and V of `modes[index]` at points of shape (n, dimension), each complex and of shape (2, n)."""
        u, v = self._amplitudes(range(len(self.modes))[index])
        at = checked_points(points, u.grid.dimension)
        return u(at).T, v(at).T

    def _amplitudes(self, index: int) -> tuple[Field, Field]:
        state = self._stored.field("state")
        u, v = (Field(state.grid, state.degree, self._stored.arrays[f"mode{index}.{name}"]) for name in "uv")
        return u, v

    def save(self, folder: str | PathLike[str], *, plot: bool = True) -> None:
        """Add the spectrum's files to a folder, which must not hold another problem. Every rank calls it."""
        target, makers = Folder(Path(folder), self._stored.document["fingerprint"]), {}
        if plot:
            from socbec_dolfinx.output import mode_pictures

            drawings = mode_pictures.patterns, mode_pictures.levels
            makers = {name: partial(draw, self) for name, draw in zip(PICTURES, drawings, strict=True)}

        def commit() -> None:
            for name, owner in target.owners([STATE, MODES]).items():
                if owner != target.fingerprint:
                    raise InputError(f"{target.path / name} belongs to another problem. Choose another folder.")
            files[MODES] = self._stored.encode("spectrum")
            target.commit(files | {"spectrum.json": json_bytes(self._stored.document["spectrum"])}, outdated=PICTURES)

        with all_or_abort(self._comm):
            files = made_in_turn(self._comm, makers)
            on_root(self._comm, commit)


def load_spectrum(folder: str | PathLike[str], *, comm: MPI.Comm | None = None) -> Spectrum:
    """The spectrum that was saved in a folder."""
    return Spectrum(read_stored(Path(folder) / MODES, "spectrum"), comm or MPI.COMM_WORLD)


def summarise_spectrum(result: Result, level: Level, errors: np.ndarray, count: int, message: str) -> Stored:
    assert isinstance(level.state, Field)
    axes = lattice_axes(level.state, 1, LATTICE_POINTS)
    state, stored = level.state.on_lattice(axes), Stored({}, {})
    modes: list[dict[str, Any]] = []
    hertz = result.laboratory and result.laboratory["energy_hz"]
    # The real modes come first, so that `modes[k]` belongs to `frequencies[k]`.
    for k in sorted(wanted_modes(level, count), key=lambda k: not level.modes[k].sign):
        mode, (u, v) = level.modes[k], level.amplitudes[k]
        stored.arrays.update({f"mode{len(modes)}.u": u.values, f"mode{len(modes)}.v": v.values})
        share = density_share(state, u.on_lattice(axes), v.on_lattice(axes))
        modes.append(
            {
                "kind": {1: "stable", -1: "negative energy", 0: "growing"}[mode.sign],
                "frequency": mode.frequency.real,
                "growth_rate": mode.frequency.imag,
                "error": float(errors[k]),
                "residual": mode.residual,
                "density_share": share,
                "spin_share": 1 - share,
            }
        )
    real = [mode for mode in modes if mode["kind"] != "growing"][:count]
    warnings = []
    if level.unexplained > 0:
        warnings.append(
            f"{level.unexplained} of the Hessian's negative directions belong to instabilities at higher frequencies"
        )
    stored.document = {
        "name": result._stored.document["name"],
        "fingerprint": result._stored.document["fingerprint"],
        "laboratory": result.laboratory,
        "spectrum": {
            "format": FORMAT,
            "converged": not message,
            "message": message and f"accuracy not reached: {message}",
            "warnings": warnings,
            "stable": level.negative_directions == 0,
            "zero_modes": level.zero_modes,
            "frequencies": [mode["frequency"] for mode in real],
            "frequencies_hz": hertz and [mode["frequency"] * hertz for mode in real],
            "errors": [mode["error"] for mode in real],
            "residuals": [mode["residual"] for mode in real],
            "modes": modes,
            "unknowns": level.resolution.unknowns,
        },
    }
    stored.add_field("state", level.state)
    return stored

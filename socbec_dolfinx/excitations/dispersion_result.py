"""Users get a dispersion as this class, which can draw and save itself."""

from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np

from socbec_dolfinx.excitations.bloch_path import direction_name
from socbec_dolfinx.excitations.dispersion_files import commit_dispersion, read_dispersion
from socbec_dolfinx.excitations.dispersion_record import DispersionRecord
from socbec_dolfinx.parallel import all_or_abort, make_files, on_root
from socbec_dolfinx.plotting.catalogue import Drawings, as_files, chosen
from socbec_dolfinx.plotting.text import Table, as_html, listed_numbers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(kw_only=True, eq=False, repr=False)
class Dispersion(DispersionRecord):
    """These are the Bogoliubov bands of a state. The keys of dispersion.json are its attributes."""

    def figure(self, name: str = "dispersion") -> "Figure":
        """Return the picture of the bands as a Matplotlib figure."""
        return chosen(dispersion_drawings(self), name)

    def _repr_html_(self) -> str:
        return as_html(dispersion_table(self), [self.message, *self.warnings])

    def save(self, folder: str | PathLike[str], *, plot: bool = True) -> None:
        """Add its files to a folder, which must not hold another problem. Every rank calls it."""
        with all_or_abort(self.details.comm):
            files = make_files(self.details.comm, as_files(dispersion_drawings(self)) if plot else {})
            on_root(self.details.comm, partial(commit_dispersion, self, Path(folder), files))


def load_dispersion(folder: str | PathLike[str], *, comm: MPI.Comm | None = None) -> Dispersion:
    """Return the dispersion that was saved in a folder."""
    return read_dispersion(Path(folder), Dispersion, comm or MPI.COMM_WORLD)


def dispersion_table(dispersion: DispersionRecord) -> Table:
    """Return the rows that sum up a dispersion, in laboratory units if it has them."""
    speeds, lab = dispersion.sound_speeds_mm_per_s or dispersion.sound_speeds, dispersion.details.laboratory
    hertz, length = (lab["energy_hz"], lab["length_um"]) if lab else (1.0, 1.0)
    speed_unit, frequency_unit, q_unit = (" mm/s", " Hz", "/µm") if lab else ("", "", "")
    along = towards = dispersion.along
    if dispersion.corners and dispersion.vectors:
        along = " – ".join(corner["label"] for corner in dispersion.corners)
        towards = direction_name(np.subtract(dispersion.vectors[1], dispersion.vectors[0]))
    dip = None
    if roton := dispersion.roton:
        dip = (
            f"{roton['frequency'] * hertz:.{6 if lab else 8}g}{frequency_unit} at q = {roton['q'] / length:.7g}{q_unit}"
        )
        dip += " along the path" if dispersion.corners else ""
    rows: Table = [
        ["bands", f"{len(dispersion.frequencies[0])} at {len(dispersion.q)} wave number(s) along {along}"],
        ["largest error", f"{max(map(max, dispersion.errors)) * hertz:.0e}{frequency_unit}"],
        *(
            [f"sound towards {sign}{towards}", listed_numbers(some, 6) + speed_unit]
            for sign, some in zip("+−", speeds, strict=True)
            if some
        ),
        ["roton", dip],
        ["stable", "yes" if dispersion.stable else "no"],
    ]
    return [row for row in rows if row[1] is not None]


def dispersion_drawings(dispersion: DispersionRecord) -> Drawings:
    """Return the functions that draw a dispersion's pictures, by name."""
    from socbec_dolfinx.excitations.dispersion_pictures import bands

    return {"dispersion": partial(bands, dispersion)}

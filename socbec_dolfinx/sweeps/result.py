"""Users get a sweep as this class, which can draw itself."""

import re
from functools import partial
from typing import TYPE_CHECKING

from socbec_dolfinx.plotting.catalogue import Drawings, chosen
from socbec_dolfinx.plotting.text import Table, as_html
from socbec_dolfinx.sweeps.record import SweepRecord, column_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Sweep(SweepRecord):
    """A sweep's table. `varied` has each key's values, `rows` a dictionary for each point, `sweep[column]` an array."""

    def figure(self, name: str = "sweep") -> "Figure":
        """Return the sweep's picture."""
        return chosen(sweep_drawings(self), name)

    def _repr_html_(self) -> str:
        return as_html(sweep_table(self))


def sweep_table(sweep: SweepRecord) -> Table:
    """Return a header and a row for each point, with the main columns that are not empty."""
    present = column_names(sweep.rows)
    if "energy_per_particle_hz" in present:
        energy, pattern = "energy_per_particle_hz", r"sound_\w+_mm_per_s|roton_hz"
    else:
        energy, pattern = "energy", r"sound_\w+|roton"
    bands = [name for name in present if re.fullmatch(pattern, name)]
    columns = [*sweep.varied, energy, "polarization", *bands, "phase", "verdict", "unstable_directions", "status"]
    columns = [name for name in columns if any(row.get(name) is not None for row in sweep.rows)]
    return [columns, *([row.get(name) for name in columns] for row in sweep.rows)]


def sweep_drawings(sweep: SweepRecord) -> Drawings:
    """Return the function that draws the sweep's picture, by its name."""
    from socbec_dolfinx.sweeps.pictures import sweep_picture

    return {"sweep": partial(sweep_picture, sweep)}

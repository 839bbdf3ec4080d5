"""Users get a spectrum as this class, which can draw and save itself."""

import math
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from socbec_dolfinx.excitations.spectrum_files import commit_spectrum, read_spectrum
from socbec_dolfinx.excitations.spectrum_record import SpectrumRecord
from socbec_dolfinx.parallel import all_or_abort, make_files, on_root
from socbec_dolfinx.plotting.catalogue import Drawings, as_files, chosen
from socbec_dolfinx.plotting.text import Table, as_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure


SPECTRUM_PICTURES = ("modes.png", "spectrum.png", "response.png")


@dataclass(kw_only=True, eq=False, repr=False)
class Spectrum(SpectrumRecord):
    """These are the Bogoliubov modes of a state. The keys of spectrum.json are its attributes."""

    def figure(self, name: str = "spectrum") -> "Figure":
        """Return one of the pictures "spectrum", "modes" and "response" as a Matplotlib figure."""
        return chosen(spectrum_drawings(self), name)

    def _repr_html_(self) -> str:
        return as_html(spectrum_table(self), [self.message, *self.warnings])

    def save(self, folder: str | PathLike[str], *, plot: bool = True) -> None:
        """Add the spectrum's files to a folder, which must not hold another problem. Every rank calls it."""
        with all_or_abort(self.details.comm):
            files = make_files(self.details.comm, as_files(spectrum_drawings(self)) if plot else {})
            on_root(self.details.comm, partial(commit_spectrum, self, Path(folder), files, SPECTRUM_PICTURES))


def load_spectrum(folder: str | PathLike[str], *, comm: MPI.Comm | None = None) -> Spectrum:
    """Return the spectrum that was saved in a folder."""
    return read_spectrum(Path(folder), Spectrum, comm or MPI.COMM_WORLD)


def spectrum_table(spectrum: SpectrumRecord) -> Table:
    """Return a table with a heading and a row for each mode."""
    hertz = spectrum.details.laboratory and spectrum.details.laboratory["energy_hz"]
    rows: Table = [
        ["mode", *(["in Hz", "error in Hz"] if hertz else []), "frequency", "error", "density share", "kind", "name"]
    ]
    for number, mode in enumerate(spectrum.modes, 1):
        kind, rate = mode["kind"], mode["growth_rate"]
        if rate:
            kind += f" at the rate {2e-3 * math.pi * hertz * rate:.6g} per ms" if hertz else f" at the rate {rate:.6g}"
        in_hertz = [f"{mode['frequency'] * hertz:.7g}", f"{mode['error'] * hertz:.0e}"] if hertz else []
        frequency = mode["frequency"]
        error = mode["error"]
        share = mode["density_share"]
        rows.append([number, *in_hertz, f"{frequency:.9g}", f"{error:.0e}", f"{share:.2f}", kind, mode.get("name")])
    return rows


def facts_of_spectrum(spectrum: SpectrumRecord) -> Table:
    """Return the rows that describe a spectrum as a whole: its probes' sum rules, its stability and its zero modes."""
    shares = [(probe, spectrum.sum_rule_shares[probe]) for probe in spectrum.probes]
    return [
        *([f"probe {probe}", f"these modes hold {share:.1%} of its sum rule"] for probe, share in shares if share),
        ["stable", "yes" if spectrum.stable else "no"],
        ["further zero modes", spectrum.zero_modes],
    ]


def spectrum_drawings(spectrum: SpectrumRecord) -> Drawings:
    """Return the functions that draw a spectrum's pictures, by name."""
    from socbec_dolfinx.excitations import spectrum_pictures as modes

    drawings: Drawings = {"modes": partial(modes.patterns, spectrum), "spectrum": partial(modes.levels, spectrum)}
    if spectrum.sum_rule_shares:
        drawings["response"] = partial(modes.response, spectrum)
    return drawings

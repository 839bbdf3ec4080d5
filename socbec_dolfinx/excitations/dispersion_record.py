"""A dispersion's record has the Bogoliubov bands against the wave number."""

from dataclasses import dataclass
from typing import TypedDict

from mpi4py import MPI

from socbec_dolfinx.storage.laboratory import Laboratory
from socbec_dolfinx.storage.record import Record
from socbec_dolfinx.storage.source import Source

type ByBand = list[list[float]]  # by q, and then by band


class Roton(TypedDict):
    """A roton is a local minimum of the lowest band, away from the centre of a zone."""

    q: float
    frequency: float


class Corner(TypedDict):
    """A corner of a path lies at the distance `q` along it."""

    q: float
    label: str


@dataclass(eq=False)
class DispersionDetails:
    """This is what a dispersion has beside the keys of dispersion.json."""

    source: Source
    laboratory: Laboratory | None  # of the state
    comm: MPI.Comm


@dataclass(kw_only=True, eq=False, repr=False)
class DispersionRecord(Record):
    """These are the keys of dispersion.json."""

    format: int
    converged: bool
    message: str
    warnings: list[str]
    stable: bool
    along: str
    q: list[float]
    vectors: list[list[float]] | None = None
    corners: list[Corner] | None = None
    frequencies: ByBand
    growth_rates: ByBand
    errors: ByBand
    density_weights: ByBand
    spin_weights: ByBand | None
    spins: ByBand | None = None
    sound_speeds: list[list[float]]
    roton: Roton | None
    q_per_um: list[float] | None
    vectors_per_um: list[list[float]] | None = None
    frequencies_hz: ByBand | None
    sound_speeds_mm_per_s: list[list[float]] | None
    roton_hz: float | None = None
    roton_q_per_um: float | None = None
    seconds: float
    details: DispersionDetails

    def __repr__(self) -> str:
        return f"<Dispersion: {len(self.frequencies[0])} bands at {len(self.q)} wave numbers, stable={self.stable!r}>"

"""Each group of ranks solves its points of a sweep in order, and passes their states on from one to the next.

A point's states are kept only until its neighbours have tried them, so memory follows a row and not the whole sweep.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from socbec_dolfinx.bases.space import State
from socbec_dolfinx.errors import SocbecError
from socbec_dolfinx.excitations.spectrum import spectrum_of
from socbec_dolfinx.excitations.spectrum_result import Spectrum
from socbec_dolfinx.ground_state.candidates import Candidate
from socbec_dolfinx.ground_state.context import Context
from socbec_dolfinx.ground_state.pipeline import ground_state
from socbec_dolfinx.ground_state.result import Result
from socbec_dolfinx.parallel import on_root
from socbec_dolfinx.problem.files.tabulating import with_values
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.solvers.status import CONVERGED
from socbec_dolfinx.storage.fingerprint import fingerprint
from socbec_dolfinx.sweeps.bands import BandRequest, band_summary, with_bands
from socbec_dolfinx.sweeps.files import SweepFolder
from socbec_dolfinx.sweeps.groups import Group
from socbec_dolfinx.sweeps.laboratory import energy_text, lacks_laboratory_columns, with_laboratory_columns
from socbec_dolfinx.sweeps.mode_tracking import shapes_of
from socbec_dolfinx.sweeps.neighbours import KnownMinima, challengers, passed_on, usable
from socbec_dolfinx.sweeps.plan import Plan
from socbec_dolfinx.sweeps.record import row_of

# A point offers its minima anew only if its lowest has fallen by more, so the exchange ends even if minima abound.
LEAST_GAIN = 1e-9

type Offers = list[tuple[int, list[Candidate]]]  # the numbers of some points, each with its minima


@dataclass
class Points:
    """The points of one group, with what it has found of them. Every rank of the group calls its methods."""

    base: Problem
    plan: Plan
    group: Group
    modes: int
    verify: bool
    bands: BandRequest | None = None
    folder: SweepFolder | None = None
    finished: set[int] = field(default_factory=set)  # by an earlier run
    rows: dict[int, dict[str, Any]] = field(default_factory=dict)
    shapes: dict[int, np.ndarray | None] = field(default_factory=dict)  # of the modes
    unsent: set[int] = field(default_factory=set)  # points whose minima another group has yet to try
    _known: dict[int, KnownMinima] = field(default_factory=dict)
    _in_memory: dict[int, list[Candidate]] = field(default_factory=dict)  # the minima still to be passed on
    _hessian_modes: list[State] = field(default_factory=list)  # of the last leader

    def solve_all(self) -> None:
        """Solve the group's points along its path, each from the minima of the last. Finished ones are read instead."""
        path = self.plan.paths[self.group.number]
        last: list[Candidate] = []
        for done, index in enumerate(path):
            started: list[Candidate] = []
            if self.folder and index in self.finished:
                self._read(index)
            else:
                started = last
                self._solve(index, self._with_hessian_modes(last), done / len(path))
            offers = [c for other in self.plan.adjacent(index) for c in self._in_memory.get(other, [])]
            self._reconsider(index, [c for c in offers if not any(c is tried for tried in started)])
            last = self._in_memory.get(index) or last
            self._spread([(index, self._in_memory.get(index, []))])

    def offers_for(self, group: int) -> Offers:
        """Return the unsent minima of the points that are next to another group's."""
        owners = self.plan.owners
        wanted = (index for index in sorted(self.unsent) if any(owners[k] == group for k in self.plan.adjacent(index)))
        return [(index, self._in_memory[index]) for index in wanted if group != self.group.number]

    def try_offers(self, received: list[Offers]) -> None:
        """Try the minima that the other groups have sent. This group's own count as sent from now on."""
        self.unsent.clear()
        self._spread([entry for offers in received for entry in offers])

    def _read(self, index: int) -> None:
        """Take a finished point from the folder."""
        assert self.folder
        self.rows[index], minima, self.shapes[index] = on_root(self.group.comm, partial(self.folder.point, index))
        if lacks_laboratory_columns(row := self.rows[index]):
            self.rows[index] = with_laboratory_columns(row, self._problem(index).units)
        self._keep(index, minima)

    def _spread(self, offers: Offers) -> None:
        """Offer minima to the neighbours, and have each that gains offer its own in turn. This undoes hysteresis."""
        while offers:
            source, minima = offers.pop()
            for index in self.plan.adjacent(source):
                if self._reconsider(index, minima):
                    offers.append((index, self._in_memory[index]))
            self._free_states()

    def _free_states(self) -> None:
        """Drop the states that no other group waits for, and whose neighbours in this group are all solved."""
        for index in self._in_memory.keys() - self.unsent:
            if all(k in self.rows or self.plan.owners[k] != self.group.number for k in self.plan.adjacent(index)):
                del self._in_memory[index]

    def _with_hessian_modes(self, minima: list[Candidate]) -> list[Candidate]:
        """Return the minima with the last leader's Hessian modes on the lowest, as the eigen-solver's guesses."""
        return [replace(c, modes=self._hessian_modes) for c in minima[:1]] + minima[1:]

    def _keep(self, index: int, minima: list[Candidate]) -> None:
        """Note a point's minima, for its neighbours to try."""
        if not minima:
            return
        self._known[index] = KnownMinima.of(minima)
        self._in_memory[index] = passed_on(minima)
        if self._in_memory[index]:
            self._hessian_modes = minima[0].modes
        if any(self.plan.owners[other] != self.group.number for other in self.plan.adjacent(index)):
            self.unsent.add(index)

    def _problem(self, index: int) -> Problem:
        return with_values(self.base, self.plan.settings[index])

    def _context(self, index: int) -> Context:
        """Return a point's context, with a new monitor. Raise Interrupted if a signal has come."""
        return self.group.context(self._problem(index), verify=self.verify)

    def _state(self, context: Context, index: int, neighbours: list[Candidate]) -> tuple[Result, list[Candidate]]:
        """Return a point's ground state and its minima, with those of its `neighbours` among the starts."""
        starts, count = tuple(usable(context, neighbours)), len(self.plan.settings)
        context = replace(context, neighbours=starts, sweep_index=index, sweep_size=count)
        return ground_state(context, fingerprint(context.problem))

    def _row(self, result: Result | None, modes: Spectrum | None, failure: SocbecError | None) -> dict[str, Any]:
        """Return the row of a point's result and modes, as far as a `failure` has left them."""
        return row_of(result, modes, None if failure is None else str(failure))

    def _solve(self, index: int, neighbours: list[Candidate], fraction: float | None = None) -> None:
        """Solve a point and store its row. If it was solved before, the lower answer is kept.

        The `fraction` of the work that is done is for the progress bar.
        """
        result, modes, failure = None, None, None
        minima: list[Candidate] = []
        bands, where = None, self.plan.described(index)
        before = self.rows.get(index)
        if self.group.progress:
            self.group.progress.turn_to(where, fraction)
        try:
            context = self._context(index)
            result, minima = self._state(context, index, neighbours)
            if before and before["status"] == CONVERGED and not (result.converged and result.energy < before["energy"]):
                return
            if self.modes and result.converged:
                modes = spectrum_of(result, self.modes, context.monitor, context.machine)
            if self.bands and result.converged:
                bands = self.bands.of(result, context)
        except SocbecError as error:
            failure = error.with_traceback(None)  # whose frames would keep the spaces alive
        if before and not result:
            doubt = f"a neighbour's state may be lower, and failed here: {failure}"
            self.rows[index] = before | {"message": "; ".join(filter(None, (before["message"], doubt)))}
            return
        row = with_bands(self._row(result, modes, failure), bands)
        row = self.rows[index] = with_laboratory_columns(row, result.problem.units if result else None)
        self._keep(index, minima)
        self.shapes[index] = shapes_of(modes) if modes else None
        if self.group.progress:
            found = [f"{energy_text(row)}, {row['verdict']}", *band_summary(row)] if result else []
            if row["status"] != CONVERGED:
                found.append(row["message"])
            self.group.progress.line(f"{where}: {'; '.join(found)}")
        if folder := self.folder:
            on_root(self.group.comm, lambda: folder.add(index, result, minima, self.shapes[index], self.rows))

    def _reconsider(self, index: int, offered: list[Candidate]) -> bool:
        """Solve a point again if an offered state leads to a minimum that it missed. Return whether that is lower."""
        if not offered or index not in self._known:
            return False
        before = self._known[index]
        own = self._in_memory.get(index, [])
        if better := challengers(self._context(index).unwatched, before, own, offered, self.rows[index]["energy"]):
            self._solve(index, own + better)
        after = self._known[index].energies
        return bool(after) and (not before.energies or after[0] < before.energies[0] - LEAST_GAIN)

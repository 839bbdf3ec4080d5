"""While the runs of a mean go on, its folder holds their common start and a file for each that has ended."""

from pathlib import Path

from mpi4py import MPI

from socbec_dolfinx.dynamics.checkpoint import FRAME_KEYS, add_pass, add_start, stored_pass, stored_start
from socbec_dolfinx.dynamics.ensemble_runs import Pilot, RunOutcome
from socbec_dolfinx.dynamics.files import encode_evolution, stored_evolution
from socbec_dolfinx.dynamics.progress import InitialCondition
from socbec_dolfinx.dynamics.result import Evolution
from socbec_dolfinx.dynamics.verdict import Verdict
from socbec_dolfinx.problem.problem import Problem
from socbec_dolfinx.storage.folder import Folder
from socbec_dolfinx.storage.hdf5 import NEWEST_FORMAT, Stored, read_stored
from socbec_dolfinx.storage.keys import StoredKeys

START, FIRST_RECORD = "start.h5", "first-run.h5"
VERDICT_KEYS = StoredKeys(Verdict, "status", "message", "accurate_until")
OUTCOME_KEYS = StoredKeys(RunOutcome, "curves", "warnings")
PILOT_KEYS = StoredKeys(Pilot, "errors", "observable_error", "state_error")


def _name(index: int) -> str:
    return f"run-{index:04d}.h5"


class EnsembleFolder:
    """This is the folder of a mean over runs. Only one rank of each group calls its methods."""

    def __init__(self, path: Path, fingerprint: str, problem: Problem) -> None:
        self._whole, self._problem = Folder(path, fingerprint), problem
        self._runs = range(problem.timeline.schedule.runs)

    @property
    def names(self) -> list[str]:
        """The names of all files that a resumed evolution may need, beside the first run's snapshots."""
        return [START, FIRST_RECORD, *map(_name, self._runs)]

    def of_group(self, group: int) -> Folder:
        """Return the folder as a group of ranks writes to it, while others do."""
        return Folder(self._whole.path, self._whole.fingerprint, group)

    def begin(self, initial: InitialCondition) -> None:
        """Store the start, in place of all that socbec has written in the folder."""
        stored = Stored({}, {}, NEWEST_FORMAT)
        stored.document["start"] = add_start(stored, initial)
        self._whole.commit({START: stored.encode("start")}, outdated=None)

    def start(self) -> InitialCondition | None:
        """Return the stored start, if there is one."""
        if not self._whole.own([START]):
            return None
        stored = read_stored(self._whole.path / START, "start")
        return stored_start(stored, stored.document["start"], self._problem)

    def finished(self) -> set[int]:
        """Return the numbers of the runs that are stored."""
        own = set(self._whole.own(self.names))
        return {index for index in self._runs if _name(index) in own and (index or FIRST_RECORD in own)}

    def add(self, group: int, index: int, outcome: RunOutcome, record: Evolution | None) -> None:
        """Store the outcome of a run, and of the first also its `record`."""
        stored = Stored(OUTCOME_KEYS.write(outcome) | VERDICT_KEYS.write(outcome.verdict), {}, NEWEST_FORMAT)
        if pilot := outcome.pilot:
            stored.document["pilot"] = PILOT_KEYS.write(pilot) | {
                "plan": add_pass(stored, "plan", pilot.plan),
                "flight": pilot.frame and FRAME_KEYS.write(pilot.frame),
            }
        files = {FIRST_RECORD: encode_evolution(record)} if record else {}
        self.of_group(group).commit(files | {_name(index): stored.encode("run")})

    def outcome(self, index: int) -> RunOutcome:
        """Read the outcome of a finished run."""
        stored, pilot = read_stored(self._whole.path / _name(index), "run"), None
        if entry := stored.document.get("pilot"):
            plan = stored_pass(stored, "plan", entry["plan"], self._problem)
            pilot = PILOT_KEYS.read(entry, plan=plan, frame=entry["flight"] and FRAME_KEYS.read(entry["flight"]))
        return OUTCOME_KEYS.read(stored.document, verdict=VERDICT_KEYS.read(stored.document), pilot=pilot)

    def first_record(self) -> Evolution:
        """Read the record of the first run."""
        path = self._whole.path
        return stored_evolution(read_stored(path / FIRST_RECORD, "evolution"), path, Evolution, MPI.COMM_SELF)

"""A result folder: files are replaced atomically, and only files that socbec wrote are ever removed.

A manifest lists the checksums of what socbec wrote, and the problem that each file belongs to.
"""

import contextlib
import fcntl
import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import count
from pathlib import Path

from socbec_dolfinx.errors import InputError, OutputError

MANIFEST, STAGING = ".socbec.json", ".socbec-partial"

type Content = bytes | Callable[[], bytes]


def _write(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


@contextlib.contextmanager
def reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise OutputError(f"{path}: cannot write there: {cause}. Make room, or choose another place.") from error


def write_atomically(path: Path, content: bytes) -> None:
    """For a file that the user named, outside any result folder."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    with reporting(path):
        try:
            _write(partial, content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


class Folder:
    """The folder as one problem, known by its `fingerprint`, may use it. For one rank only."""

    def __init__(self, path: Path, fingerprint: str) -> None:
        self.path, self.fingerprint = path, fingerprint

    def _manifest(self) -> dict[str, dict[str, str]]:
        """For each name, the checksums that socbec's file may have, each with its problem's fingerprint."""
        try:
            entries = json.loads((self.path / MANIFEST).read_text())["files"]
            return {name: dict(owners) for name, owners in entries.items() if name == Path(name).name}
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return {}  # then no file counts as ours, which is the safe side

    def _checksum(self, name: str) -> str | None:
        if not (self.path / name).is_file():
            return None
        with (self.path / name).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def owners(self, names: Iterable[str] | None = None) -> dict[str, str]:
        """Of these files, or of all, those that socbec wrote, each with the fingerprint of its problem."""
        manifest = self._manifest()
        listed = manifest if names is None else [name for name in names if name in manifest]
        return {name: owner for name in listed if (owner := manifest[name].get(self._checksum(name) or ""))}

    def own(self, names: Iterable[str]) -> list[str]:
        """Those that socbec wrote for this problem."""
        return [name for name, owner in self.owners(names).items() if owner == self.fingerprint]

    def claim(self, names: Iterable[str], *, overwrite: bool) -> None:
        """Check, before any long work, that these files can be written and can replace all of socbec's others."""
        with reporting(self.path):
            owners = {} if overwrite else self.owners()
            for name in () if overwrite else [*names, *owners]:
                if owners.get(name) != self.fingerprint and os.path.lexists(self.path / name):
                    cause = "belongs to another problem" if name in owners else "is not as socbec wrote it"
                    raise InputError(f"{self.path / name} {cause}. Choose another folder, or use --overwrite.")
            existing = next(folder for folder in (self.path, *self.path.absolute().parents) if folder.exists())
            probe = existing / f".socbec-probe-{os.getpid()}"
            try:
                _write(probe, b"socbec")
            finally:
                with contextlib.suppress(OSError):
                    probe.unlink()

    def commit(self, makers: Mapping[str, Content], *, outdated: Iterable[str] | None = ()) -> None:
        """Put the files in place once all are on the disk. Those of socbec's that are `outdated` go; None is all.

        Content that is given as a function is made while no other process can change the folder.
        """
        with reporting(self.path), self._staging() as staging:
            files = {name: content() if callable(content) else content for name, content in makers.items()}
            for name, content in files.items():
                _write(staging / name, content)
            before = self._manifest()
            gone = before.keys() if outdated is None else set(outdated)
            ours = self.owners(gone | files.keys()).keys()
            new = {name: {hashlib.sha256(content).hexdigest(): self.fingerprint} for name, content in files.items()}
            # While files are being moved, the manifest knows both the old and the new ones.
            during = before | {name: before.get(name, {}) | entry for name, entry in new.items()}
            after = {name: entry for name, entry in before.items() if name not in gone} | new
            for name, manifest in (("during", during), ("after", after)):
                _write(staging / name, json.dumps({"format": 1, "files": manifest}).encode())
            (staging / "during").replace(self.path / MANIFEST)
            for name in files:
                if name not in ours and os.path.lexists(self.path / name):
                    backups = (self.path / f"{name}.{number}.bak" for number in count(1))
                    (self.path / name).rename(next(path for path in backups if not os.path.lexists(path)))
                (staging / name).replace(self.path / name)
            for name in ours - files.keys():
                (self.path / name).unlink()
            (staging / "after").replace(self.path / MANIFEST)

    @contextlib.contextmanager
    def _staging(self) -> Iterator[Path]:
        self.path.mkdir(parents=True, exist_ok=True)
        descriptor, staging = os.open(self.path, os.O_RDONLY), self.path / STAGING
        try:
            with contextlib.suppress(OSError):  # some cluster file systems have no locks
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            staging.mkdir(exist_ok=True)  # a killed run may have left it
            yield staging
        finally:
            shutil.rmtree(staging, ignore_errors=True)
            os.close(descriptor)

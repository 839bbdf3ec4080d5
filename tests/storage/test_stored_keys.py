"""A checkpoint written today has every key that the released ones have, whatever the fields are called by now."""

import re
import signal

import pytest

import socbec_dolfinx as socbec
from socbec_dolfinx.dynamics.writer import EvolutionWriter
from socbec_dolfinx.storage.hdf5 import read_stored
from support import DATA, problem_file

ADDED = {"revision"}  # since format 2 was released; it has a default
OF_NOISE = {"evolution.runs", "evolution.spreads", "evolution.noise_cutoff"}  # likewise, since the fixture of format 3


def paths(value, prefix=""):
    """The dotted keys of a document. Of a list, the first entry stands for all."""
    if isinstance(value, list):
        return paths(value[0], prefix) if value else set()
    if not isinstance(value, dict) or prefix == "parameters.":
        return set()
    return {path for key, entry in value.items() for path in (prefix + key, *paths(entry, f"{prefix}{key}."))}


def keys(folder):
    return paths(read_stored(folder / "checkpoint.h5", "checkpoint").document)


def test_the_checkpoint_of_a_search(tmp_path):
    def stop(step):
        signal.raise_signal(signal.SIGTERM)

    with pytest.raises(socbec.Interrupted):
        socbec.solve(problem_file("line"), output=tmp_path, callback=stop)
    folders = (tmp_path, DATA / "format2/searching")
    found, released = ({key for key in keys(folder) if not re.match(r"candidate\d", key)} for folder in folders)
    assert found - ADDED - {"parameters", "k0"} == released  # that fixture is older than those two


def test_the_checkpoint_of_an_evolution(tmp_path, monkeypatch):
    def add(self, progress, snapshots, add=EvolutionWriter.add):
        add(self, progress, snapshots)
        if progress.estimate and progress.current.time >= 0.6:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(EvolutionWriter, "add", add)
    with pytest.raises(socbec.Interrupted):
        socbec.evolve(DATA / "format3/evolution/problem.toml", output=tmp_path, plot=False)
    assert keys(tmp_path) - OF_NOISE == keys(DATA / "format3/evolution")

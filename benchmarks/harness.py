"""Starting jobs, and printing their figures against the targets."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median
from typing import Any

ROOT = Path(__file__).parents[1]
EXAMPLES, OUTPUT = ROOT / "socbec_dolfinx/examples", ROOT / "results/bench"
PROBLEMS = ROOT / "tests/data/problems"
REFERENCE = json.loads((ROOT / "tests/data/reference.json").read_text())
ONE_THREAD = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
missed: list[str] = []


def problem_file(name: str) -> Path:
    """An example if there is one, which for an experiment is in laboratory units."""
    return path if (path := EXAMPLES / f"{name}.toml").exists() else PROBLEMS / path.name


def space(cells: int | Sequence[int], degree: int, cell: str = "tensor") -> list[str]:
    return [
        f"discretization.cells={json.dumps(cells)}",
        f"discretization.degree={degree}",
        f"discretization.cell={cell}",
    ]


def job(
    task: str,
    example: str,
    settings: Sequence[str] = (),
    *,
    warm: Sequence[str] | None = (),
    repeat: int = 1,
    ranks: int = 1,
    **options: Any,
) -> dict[str, Any]:
    """The median of `repeat` runs; see job.py."""
    request = {"task": task, "example": example, "settings": settings, "warm": warm, "repeat": repeat} | options
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] if ranks > 1 else []
    line = [*launcher, sys.executable, "-m", "benchmarks.job", json.dumps(request)]
    return json.loads(subprocess.run(line, stdout=subprocess.PIPE, check=True, cwd=ROOT, env=ONE_THREAD).stdout)


def command_seconds(*arguments: object, repeat: int = 3) -> float:
    """The median time of a whole command, from the interpreter's start to the last file. FOLDER is a new folder."""
    times = []
    for _ in range(repeat):
        with tempfile.TemporaryDirectory() as folder:
            line = ["-m", "socbec_dolfinx", *(folder if word == "FOLDER" else str(word) for word in arguments)]
            start = time.perf_counter()
            subprocess.run([sys.executable, *line, "--quiet"], check=True, env=ONE_THREAD)
            times.append(time.perf_counter() - start)
    return sorted(times)[repeat // 2]


def speed_up(seconds: Callable[[int], float], pairs: int) -> float:
    """Of two ranks over one: the median of pairs that run in turn, since the machine's pace drifts."""
    times = [(seconds(1), seconds(2)) for _ in range(pairs)]
    note("one rank and two: " + ", ".join(f"{one:.2f} / {two:.2f} s" for one, two in times))
    return median(one / two for one, two in times)


def check(name: str, value: float, *, at_most: float = float("inf"), at_least: float = -float("inf")) -> None:
    met = at_least <= value <= at_most
    target = f"at most {at_most:g}" if at_most < float("inf") else f"at least {at_least:g}"
    print(f"  {'ok    ' if met else 'MISSED'} {name}: {value:.3g} ({target})", flush=True)
    if not met:
        missed.append(name)


def note(text: str) -> None:
    print(f"         {text}", flush=True)

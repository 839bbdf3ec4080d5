"""What the demos share: their options, and printing from one rank."""

import argparse
import sys
from pathlib import Path

from mpi4py import MPI

from matplotlib.figure import Figure

import socbec_dolfinx as socbec

FIRST_RANK = MPI.COMM_WORLD.rank == 0


def options(description: str | None, *, full: bool = False) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    default = Path("results", Path(sys.argv[0]).stem)
    parser.add_argument("-o", "--output", type=Path, default=default, help=f"the folder to write (default: {default})")
    sizes = parser.add_mutually_exclusive_group()
    sizes.add_argument("--small", action="store_true", help="a smaller problem, which takes seconds")
    if full:
        sizes.add_argument("--full", action="store_true", help="the paper's mesh")
    return parser.parse_args()


def say(text: str) -> None:
    if FIRST_RANK:
        print(text, flush=True)


def keep(figure: Figure, path: Path) -> None:
    if FIRST_RANK:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=110)
    say(f"The picture is {path}.")


def solve_into(problem: socbec.Problem, folder: Path) -> socbec.Result:
    result = socbec.solve(problem, output=folder, overwrite=True)
    say(f"E = {result.energy:.9f} ± {result.energy_error:.0e}: {result.verdict}. The pictures are in {folder}.")
    for remark in filter(None, [result.message, *result.warnings]):
        say(remark)
    return result

"""This module defines the command line. It imports nothing heavy, so that --help and --version answer at once."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from socbec_dolfinx import __version__
from socbec_dolfinx.errors import InputError

EPILOG = """exit status: 0 converged, and no saddle unless one was sought; 2 bad input, or a folder that cannot be
written; 3 not converged, accuracy not reached, collapse, evaporation or an unwanted saddle; 1 another failure;
129, 130 or 143 interrupted"""


class _Parser(argparse.ArgumentParser):
    """This parser takes no abbreviations, and raises an InputError where argparse would exit."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def _add_run_arguments(command: argparse.ArgumentParser, default: str) -> None:
    """Add the arguments that solve, evolve and sweep share. The help names the `default` folder."""
    command.add_argument("problem", type=Path, metavar="PROBLEM.toml")
    command.add_argument("-o", "--output", type=Path, metavar="DIR", help=f"the folder to write (default: {default})")
    command.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="SECTION.KEY=VALUE",
        help="override a key of the file; the value is TOML, or else a formula",
    )
    command.add_argument("--no-verify", action="store_true", help="skip the Hessian: the verdict is 'unverified'")
    command.add_argument("--no-plot", action="store_true", help="draw no pictures")
    command.add_argument("--resume", action="store_true", help="go on from what an interrupted run saved in DIR")
    command.add_argument("--overwrite", action="store_true", help="replace the result of another problem")
    command.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def parser() -> argparse.ArgumentParser:
    """Return the parser of the `socbec` command and its subcommands."""
    main = _Parser(
        prog="socbec", description="Verified ground states of spin-orbit coupled condensates.", epilog=EPILOG
    )
    main.add_argument("--version", action="version", version=f"socbec {__version__}")
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, epilog=epilog)

    solve = command(
        "solve", "find and verify the ground state of a problem file", f"What follows -- goes to PETSc. {EPILOG}"
    )
    _add_run_arguments(solve, "results/<problem name>")

    evolve = command("evolve", "follow the [evolution] of a problem file in real time", EPILOG)
    _add_run_arguments(evolve, "results/<problem name>-evolution, or -evolution-sweep with --vary")
    evolve.add_argument(
        "--vary",
        action="append",
        metavar="SECTION.KEY=VALUES",
        help="run at each of START:STOP:COUNT or A,B,C, and tabulate the last values",
    )
    evolve.add_argument(
        "--group-size", type=int, metavar="RANKS", help="with --vary or evolution.runs, ranks for each run (default: 1)"
    )

    example = command("example", "list the shipped problems, or print one to start from")
    example.add_argument("name", nargs="?", metavar="NAME")

    plot = command("plot", "draw a stored result again")
    plot.add_argument("folder", type=Path, metavar="DIR")
    plot.add_argument("--snapshot", type=int, metavar="K", help="draw this state of an evolution, counted from 0")

    export = command("export", "sample a stored state on a regular grid")
    export.add_argument("folder", type=Path, metavar="DIR")
    export.add_argument("--grid", type=int, nargs="+", required=True, metavar="N", help="points along x [y [z]]")
    export.add_argument("-o", "--output", type=Path, required=True, metavar="FILE.npz")

    sweep = command("sweep", "solve a problem at many values of one or two keys", EPILOG)
    _add_run_arguments(sweep, "results/<problem name>-sweep")
    sweep.add_argument(
        "--vary", action="append", required=True, metavar="SECTION.KEY=VALUES", help="START:STOP:COUNT, or A,B,C"
    )
    sweep.add_argument("--modes", type=int, default=0, metavar="N", help="also follow N Bogoliubov frequencies")
    sweep.add_argument(
        "--q",
        metavar="VALUES",
        help="also find the speeds of sound, and a roton among these wave numbers of either sign",
    )
    sweep.add_argument("--along", metavar="AXIS", help="the direction of --q, as for dispersion")
    sweep.add_argument("--group-size", type=int, default=1, metavar="RANKS", help="ranks for each point (default: 1)")

    spectrum = command("spectrum", "compute the Bogoliubov excitations of a stored state", EPILOG)
    spectrum.add_argument("folder", type=Path, metavar="DIR")
    spectrum.add_argument("--resume", action="store_true", help="go on from what an interrupted run saved in DIR")
    spectrum.add_argument("--modes", type=int, default=6, metavar="N", help="how many (default: 6)")
    spectrum.add_argument(
        "--probe",
        action="append",
        default=[],
        metavar="FORMULA",
        help="find the modes that this excites, such as x or x*sz, in place of the lowest",
    )

    dispersion = command("dispersion", "compute the Bogoliubov bands of a uniform or periodic state", EPILOG)
    dispersion.add_argument("folder", type=Path, metavar="DIR")
    where = dispersion.add_mutually_exclusive_group(required=True)
    where.add_argument(
        "--q", metavar="VALUES", help="START:STOP:COUNT, or A,B,C, or one number; with units as in -2kr:2kr:101 or 5/um"
    )
    where.add_argument("--path", metavar="CORNERS", help="a polygon of Bloch vectors, such as 0,0:1,0:1,1 or G:X:M:G")
    dispersion.add_argument("--count", type=int, metavar="N", help="how many vectors on the path (default: 60)")
    dispersion.add_argument(
        "--along", metavar="AXIS", help="x, y, z, or a vector such as 1,1 (default: the first periodic axis)"
    )
    dispersion.add_argument("--bands", type=int, default=4, metavar="N", help="how many (default: 4)")

    for excitations in (spectrum, dispersion):
        excitations.add_argument("--no-plot", action="store_true", help="draw no pictures")
        excitations.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    return main


def joined(arguments: list[str]) -> list[str]:
    """Return the arguments with --q, --path, --along and --probe joined to their values by =.

    Otherwise argparse would take a value that starts with a minus for a flag.
    """
    words, result, flags = iter(arguments), [], ("--q", "--path", "--along", "--probe")
    for word in words:
        result.append(f"{word}={value}" if word in flags and (value := next(words, None)) else word)
    return result

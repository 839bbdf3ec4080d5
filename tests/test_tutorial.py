"""The tutorial's files and commands, taken from the page itself, give the output that the page shows."""

import json
import math
import re
import shlex
from decimal import Decimal

import pytest

from support import ROOT, run

PAGE = (ROOT / "docs/tutorial.md").read_text()
FILES = {"toml": "cigar.toml", "python": "fit.py"}
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?")
SOLVE_TOLERANCE = 1e-6  # the default accuracy of a ground state, below which the digits depend on the processor
EVOLVE_TOLERANCE = 1e-3  # likewise about the error of the state that the page shows for its quench
ESTIMATE_FACTOR = 3  # an estimate of an error, which the page shows with a negative exponent, is only a magnitude


def same_number(quoted, printed, tolerance):
    if "e-" in quoted:
        return 1 / ESTIMATE_FACTOR <= float(printed) / float(quoted) <= ESTIMATE_FACTOR
    if "." not in quoted:
        return float(printed) == float(quoted)
    last_digit = 10.0 ** Decimal(quoted).as_tuple().exponent
    return float(printed) == pytest.approx(float(quoted), rel=tolerance, abs=max(1.5 * last_digit, tolerance))


def same_line(quoted, printed, tolerance):
    """Say whether the words are the same and the numbers agree, apart from a timing."""
    # The error in -2046.483183(3) is an estimate too, and so is that of the curves, in per cent.
    quoted, printed = (re.sub(r"(?<=\d)\((\d+)\)", r" ± \1e-0", line) for line in (quoted, printed))
    quoted, printed = (line.replace(" % of their ranges", "e-2 of their ranges") for line in (quoted, printed))
    if NUMBER.sub("#", quoted).split() != NUMBER.sub("#", printed).split():
        return False
    pairs = zip(NUMBER.findall(quoted), NUMBER.findall(printed), strict=True)
    return quoted.startswith("time ") or all(same_number(*pair, tolerance) for pair in pairs)


def assert_shown(command, quoted, done):
    """Assert that the quoted lines are all of the output but the progress, unless three dots skip some."""
    printed = done.stdout.splitlines() + [line for line in done.stderr.splitlines() if line.startswith("socbec:")]
    tolerance = EVOLVE_TOLERANCE if " evolve " in command else SOLVE_TOLERANCE
    if "..." in quoted:
        gap = quoted.index("...")
        printed[gap : len(printed) - len(quoted[gap + 1 :])] = ["..."]
    assert len(quoted) == len(printed), (command, printed)
    for expected, found in zip(quoted, printed, strict=True):
        assert same_line(expected, found, tolerance), (command, expected, found)


def follow(session, folder):
    """Run the commands of one block of the page. The block shows its exit status, or else that is 0."""
    for entry in re.split(r"^\$ ", session, flags=re.MULTILINE)[1:]:
        command, *quoted = entry.splitlines()
        program, *arguments = shlex.split(command)
        if program != "echo":
            done = run(*arguments, script={"socbec": False, "python": True}[program], cwd=folder)
            status = re.search(r"^\$ echo \$\?\n(\d+)$", session, flags=re.MULTILINE)
            assert done.returncode == (int(status[1]) if status else 0), (command, done.stderr)
            assert_shown(command, quoted, done)


def test_the_tutorial_runs_as_it_is_written_and_its_physics_holds(tmp_path):
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", PAGE, flags=re.MULTILINE | re.DOTALL):
        if language == "console":
            follow(text, tmp_path)
        else:
            with (tmp_path / FILES[language]).open("a") as file:
                file.write(text)

    dipole, breathing = json.loads((tmp_path / "results/cigar/spectrum.json").read_text())["frequencies_hz"]
    by_effective_mass = 20 * math.sqrt(1 - (2 / 4) ** 2)
    assert f"= {by_effective_mass:.2f} Hz" in PAGE and dipole == pytest.approx(by_effective_mass, rel=2e-3)
    assert breathing == pytest.approx(math.sqrt(3) * dipole, rel=2e-3)
    swing, predicted = map(float, NUMBER.findall(run("fit.py", script=True, cwd=tmp_path).stdout))
    assert swing == pytest.approx(predicted, rel=0.01)


@pytest.mark.parametrize(
    "printed", ["E -51.1631 ± 7e-08", "E -51.1621 ± 7e-06", "E 51.1621 ± 7e-08", "λ -51.1621 ± 7e-08"]
)
def test_a_changed_number_or_word_would_be_noticed(printed):
    assert not same_line("E -51.1621 ± 7e-08", printed, SOLVE_TOLERANCE)


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/gallery.md", "docs/paper.md"])
def test_the_pictures_and_files_that_a_page_links_to_exist(page):
    targets = re.findall(r"\]\(([^)#:]+)[#)]", (ROOT / page).read_text())
    assert targets and [target for target in targets if not ((ROOT / page).parent / target).exists()] == []

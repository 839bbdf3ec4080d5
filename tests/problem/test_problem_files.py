"""Problem files: as they should be, as people type them, overridden, and written again."""

from importlib.resources import files
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from socbec_dolfinx import Box, Discretization, Disk, Initial, InputError, Model, Problem, Solver, Stage, read_problem
from socbec_dolfinx.problem.files.document import KEYS
from socbec_dolfinx.problem.files.reader import parse_problem
from socbec_dolfinx.problem.files.tabulating import with_values
from socbec_dolfinx.problem.files.writer import problem_text

QUICK = settings(max_examples=100, derandomize=True, database=None, deadline=None)
EXAMPLES = {path.name: path for path in files("socbec_dolfinx.examples").iterdir() if path.name.endswith(".toml")}
CLEAN = """\
# A trap, après Henning and Huynh
[model]
k0 = 10
detuning = -0.5
beta = [[10, 9], [9, 9]]
potential = "x**2 - y"

[domain]
box = [[-1, 1], [-2, 2]]

[discretization]
cells = [8, 4]
cell = "simplex"

[[stage]]
method = "A"
damping = "line-search"

[[stage]]
method = "J"
adaptive_steps = 2
"""
EXPECTED = Problem(
    Model(k0=10, detuning=-0.5, beta=[[10, 9], [9, 9]], potential="x**2 - y"),
    Box([(-1, 1), (-2, 2)]),
    Discretization(cells=(8, 4), cell="simplex"),
    stages=[Stage("A"), Stage("J", adaptive_steps=2)],
)
WITH_CONSTANTS = """\
[constants]
g = 4
side = "g/2"

[model]
k0 = "g + 1"
beta = [["g", 1], [1, "2*g"]]
potential = "g*x^2"

[domain]
box = [["-side", "side"]]
"""


def parsed(text, *overrides):
    return parse_problem(text, Path("trap.toml"), overrides)


SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Latin-1 comment": CLEAN.encode("latin-1"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "upper case": CLEAN.upper().replace("X**2 - Y", "x**2 - y").encode(),
    "lower case": CLEAN.lower().encode(),
    "quoted numbers": CLEAN.replace("= 10", '= "10"').replace("[8, 4]", '["8", "4"]').encode(),
    "Unicode minus": CLEAN.replace("-0.5", "−0.5").replace("[-", "[−").encode(),
    "curly quotes": CLEAN.replace('"simplex"', "“simplex”").replace('"A"', "‘A’").encode(),
    "no-break spaces": CLEAN.replace(" = ", "\u00a0=\u00a0").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_gives_the_clean_problem(form, tmp_path):
    path = tmp_path / "mon piège.toml"
    path.write_bytes(SAVED[form])
    problem = read_problem(path)
    assert problem == EXPECTED and problem.name == "mon piège"


@pytest.mark.parametrize(
    ("line", "typed", "cause"),
    [
        (3, "k0 = 0,5", "decimals with a point"),
        (3, "k0 = .5", "digit on both sides"),
        (3, "k0 = 1d-3", "exponent with e"),
        (3, "k0 = true", "must be a number"),
        (3, "k0 = inf", "must be finite"),
        (3, 'k0 = "9**9**9"', "must be finite"),
        (3, 'k0 = "sqrt(-1)"', "must be finite"),
        (3, "omega = 50", "Did you mean 'rabi'"),
        (3, "Ω = 50", "Latin letters"),
        (4, "detunning = 1", "Did you mean 'detuning'"),
        (4, "k0 = 2", "given twice"),
        (4, "K0 = 2", "given twice"),
        (5, "beta = [[10, 9,5], [9,5, 9]]", "decimal points"),
        (5, "beta = [[10, 9], [8, 9]]", "symmetric"),
        (6, "potential = x^2", "in quotes"),
        (6, 'potential = "2x"', "product with *"),
        (6, 'potential = "z^2"', "coordinate z"),
        (8, "[domian]", "Did you mean 'domain'"),
        (9, "box = [[1, -1], [-2, 2]]", "is empty"),
        (9, 'mesh = "meshes\\trap.msh"', "Write / for \\"),
        (9, 'mesh = "absent.msh"', "no such file"),
        (21, "damping = 1", "stage.2.damping"),
    ],
)
def test_a_slip_is_reported_with_its_file_line_and_cause(line, typed, cause):
    lines = CLEAN.split("\n")
    lines[line - 1] = typed
    with pytest.raises(InputError) as error:
        parsed("\n".join(lines))
    message = str(error.value)
    assert message.startswith(f"trap.toml, line {line}: ") and cause in message and message.endswith(typed)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", r"either a \[model\] or an \[experiment\]"),
        (b"[model]", "exactly one of box, disk, mesh and uniform"),
        (b"k0 = 1", r"belongs under the heading \[model\]"),
        ('[initial]\nfile = "été"'.encode("latin-1"), "line 2: this is not UTF-8"),
        (b"# a comment\n" * 100_000, "limit of 1000000 bytes"),
        (b"a = " + b"1" * 30_000, "limit is 20000"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
    ],
    ids=range(7),
)
def test_a_file_that_holds_no_problem_is_refused_by_name(content, cause, tmp_path):
    (tmp_path / "trap.toml").write_bytes(content)
    with pytest.raises(InputError, match=rf"trap\.toml.*{cause}"):
        read_problem(tmp_path / "trap.toml")


def test_a_missing_file_and_a_folder_are_refused_by_name(tmp_path):
    for path in (tmp_path / "absent.toml", tmp_path):
        with pytest.raises(InputError, match=f"{path.name}: cannot read it"):
            read_problem(path)


@pytest.mark.parametrize("name", ["x", "X", "r", "pi", "Pi", "i", "e", "sin", "lambda", "trap-depth"])
def test_a_constant_cannot_take_a_name_that_formulas_read_otherwise(name):
    with pytest.raises(InputError, match=rf"constants\.{name}: .*Rename it"):
        parsed(f"{CLEAN}[constants]\n{name} = 2")


@pytest.mark.parametrize("start", ["earlier", "~no-such-user"])
def test_a_path_is_relative_to_the_file_and_in_an_override_to_the_working_folder(start, tmp_path):
    path = tmp_path / "trap.toml"
    path.write_text(f'{CLEAN}[initial]\nfile = "{start}"', encoding="utf-8")
    assert read_problem(path).initial.file == tmp_path / start
    assert read_problem(path, ["initial.file=other"]).initial.file == Path.cwd() / "other"


def test_an_override_is_toml_or_else_a_formula():
    problem = parsed(CLEAN, "model.beta=[[1, 2], [2, 3]]", "Model.Rabi = 2*x", "stage.1.damping=1", "solver.seed=7")
    assert problem.model.beta == ((1, 2), (2, 3)) and problem.model.rabi.text == "2*x"
    assert (problem.stages[0].damping, problem.solver.seed) == (1, 7)


def test_an_override_drops_the_key_that_it_replaces():
    text = "[model]\n[domain]\nbox = [[0, 1]]\n[discretization]\n"
    assert parsed(text + "accuracy = 1e-3", "discretization.cells=4").accuracy is None
    assert parsed(text + "cells = 4", "discretization.accuracy=1e-3").accuracy == 1e-3
    assert parsed(text, "domain.disk=2").domain == Disk(2)


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("model.rabi", "SECTION.KEY=VALUE"),
        ("rabi=1", "name the section"),
        ("model.raby=1", "Did you mean 'rabi'"),
        ("model.rabi=0,5", "decimals with a point"),
        ("stage.3.damping=1", "count from 1"),
        ("constants.depth=1", "no such constant"),
    ],
)
def test_a_bad_override_is_quoted_in_the_message(override, cause):
    with pytest.raises(InputError) as error:
        parsed(CLEAN, override)
    assert f"--set {override}: " in str(error.value) and cause in str(error.value)


def test_a_changed_constant_reaches_every_number_made_from_it():
    problem = parsed(WITH_CONSTANTS)
    changed = with_values(problem, {"constants.g": 6})
    assert (problem.model.k0, changed.model.k0) == (5, 7)
    assert changed.model.beta == ((6, 1), (1, 12)) and changed.domain.bounds == ((-3, 3),)
    assert changed == parsed(WITH_CONSTANTS, "constants.g=6")


def test_constants_and_formulas_are_written_as_typed():
    text = problem_text(parsed(WITH_CONSTANTS))
    assert {'side = "g/2"', 'k0 = "g + 1"', 'potential = "g*x^2"', 'box = [["-side", "side"]]'} < set(text.split("\n"))


def test_a_written_python_function_is_refused_on_reading():
    with pytest.raises(InputError, match=r"model\.rabi: it was given from Python"):
        parsed(problem_text(Problem(Model(rabi=lambda x: x[0]), Disk(1))))


@pytest.mark.parametrize("name", sorted(EXAMPLES))
def test_each_example_reads_back_as_itself(name):
    problem = read_problem(EXAMPLES[name])
    assert parsed(problem_text(problem)) == problem


NUMBERS = st.floats(-1e6, 1e6)
FIELDS = NUMBERS | st.sampled_from(["x^2", "−y", "where(r < 1, 0, 1e3)", "pi/3"])
PROBLEMS = st.builds(
    Problem,
    st.builds(
        Model,
        k0=NUMBERS,
        rabi=FIELDS,
        beta=st.builds(lambda a, b, c: [[a, b], [b, c]], NUMBERS, NUMBERS, NUMBERS),
        potential=FIELDS | st.tuples(FIELDS, FIELDS),
        spin_orbit=st.dictionaries(st.sampled_from("xy"), st.tuples(NUMBERS, NUMBERS, NUMBERS)),
    ),
    st.builds(Disk, st.floats(0.1, 9)) | st.builds(lambda a: Box([(a, a + 1), (0, 1)]), NUMBERS),
    st.builds(Discretization, cells=st.integers(1, 99), degree=st.none() | st.integers(1, 16)),
    initial=st.sampled_from([None, Initial(1e-7 - 2j, "i*x"), Initial(file='the "last" résultat')]),
    solver=st.builds(Solver, tolerance=st.floats(1e-12, 1), seed=st.integers(0, 2**63 - 1)),
    stages=st.lists(st.sampled_from([Stage("A", damping=0.5), Stage("J", shift=0), Stage("CG")]), max_size=2),
)


@QUICK
@given(PROBLEMS)
def test_writing_then_reading_is_the_identity(problem):
    assert parsed(problem_text(problem)) == problem


SCALARS = st.sampled_from(["0", "-1", "2", "0.5", "nan", "true", "2020-01-01", '""', '"x"', '"2 Hz"', '"1/0"', '"J"'])
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3).map(lambda v: f"[{', '.join(v)}]") | inner.map("{{ x = {} }}".format),
    max_leaves=5,
)
PATHS = [f"{section}.{key}".replace("stage.", "stage.1.") for section, keys in KEYS.items() for key in keys]


@settings(QUICK, max_examples=400)
@given(st.sampled_from(PATHS), VALUES)
def test_any_value_for_any_key_gives_a_problem_or_an_input_error(path, value):
    rubidium = EXAMPLES["rubidium.toml"].read_text(encoding="utf-8")
    try:
        problem = parsed(rubidium if path.startswith("experiment") else CLEAN, f"{path}={value}")
    except InputError:
        return
    assert parsed(problem_text(problem)) == problem


@settings(QUICK, max_examples=300)
@given(st.integers(0, len(CLEAN)), st.integers(0, 8), st.text(max_size=4) | st.text("[]{}=.,\"'#\n-1e", max_size=4))
def test_any_edit_gives_a_problem_or_an_error_that_names_the_file(start, length, typed):
    try:
        parsed(CLEAN[:start] + typed + CLEAN[start + length :])
    except InputError as error:
        assert str(error).startswith("trap.toml")

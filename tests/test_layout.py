"""Imports point one way."""

import ast
import re
import tomllib
from graphlib import TopologicalSorter

from support import ROOT

# Each may import only from those before it.
LAYERS = """errors runtime memory parallel forms problem.parsing terms problem bases solvers observables storage
plotting ground_state excitations sweeps dynamics evolution_sweeps cli __main__""".split()  # noqa: SIM905
PACKAGE = ROOT / "socbec_dolfinx"
MODULES = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}


def imported(module):
    """Also inside functions. The package's own names load on first use, and do not count."""
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("socbec_dolfinx"):
            names = [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
            yield from {name.removeprefix("socbec_dolfinx.") for name in names} & MODULES.keys()


def layer(module):
    return next(k for k, name in enumerate(LAYERS) if f"{module}.".startswith(f"{name}."))


def test_no_layer_imports_from_one_above_it():
    pairs = [(module, other) for module in MODULES.keys() - {"__init__"} for other in imported(module)]
    upward = [pair for pair in pairs if layer(pair[0]) < layer(pair[1])]
    assert len(pairs) > 300 and upward == []


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: set(imported(module)) for module in MODULES}
    assert set(TopologicalSorter(graph).static_order()) == set(MODULES)


def trees(*without):
    return [(module, ast.parse(path.read_text())) for module, path in MODULES.items() if not module.startswith(without)]


def test_no_module_reads_anothers_underscored_attributes():
    foreign = []
    for module, tree in trees():
        own = {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef | ast.ClassDef)}
        attributes = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
        own |= {node.attr for node in attributes if getattr(node.value, "id", "") in ("self", "cls")}
        imports = [alias.name for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) for alias in node.names]
        names = {node.attr for node in attributes} - own | set(imports)
        foreign += [(module, name) for name in names if re.match("_[^_]", name)]
    assert foreign == []


def test_only_the_bases_and_the_file_codecs_ask_which_basis_they_have():
    kinds = re.compile(r"(Element|PlaneWave)(Basis|Space|Function|Operator|Grid)|BoxSpace|Collocation|Splitting")
    questions = [
        (module, ast.unparse(node))
        for module, tree in trees("bases.", "storage.")
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance" and kinds.search(ast.unparse(node))
    ]
    assert questions == []


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {".".join(path.parent.relative_to(ROOT).parts) for path in MODULES.values()}
    assert found <= set(listed)

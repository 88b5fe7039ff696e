"""Each package imports only from those before it, and little loads with `import colloc`."""

import ast
import functools
import graphlib
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import colloc
import colloc.core

SOURCE = Path(colloc.__file__).parent
FOUNDATIONS = ["errors", "support", "basis", "shocks", "graph", "search", "linear", "model"]
SOLVER = [
    "tables",
    "problems",
    "maximise",
    "stages",
    "cuts",
    "solution",
    "methods",
    "check",
    "solving",
]
LATER = [
    "population",
    "accuracy",
    "plots",
    "storage",
    "derivatives",
    "observed",
    "estimation",
    "economy",
]
LAYERS = [*FOUNDATIONS, *SOLVER, "core", *LATER]


@functools.cache
def nodes_of(path):
    return [*ast.walk(ast.parse(path.read_text(encoding="utf-8")))]


def imports(path):
    """Return the dotted names that a file imports, inside functions too."""
    for node in nodes_of(path):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def layer_of(path):
    return path.relative_to(SOURCE).with_suffix("").parts[0]


def own_imports(layer):
    files = [*(SOURCE / layer).rglob("*.py"), *SOURCE.glob(f"{layer}.py")]
    assert files
    return {name for path in files for name in imports(path) if name.split(".")[0] == "colloc"}


def test_every_part_of_the_package_has_a_layer():
    parts = {layer_of(path) for path in SOURCE.rglob("*.py")}
    assert parts == {*LAYERS, "gallery", "__init__"}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_nothing_from_a_later_one(layer):
    allowed = tuple(f"colloc.{name}." for name in LAYERS[: LAYERS.index(layer) + 1])
    assert [name for name in own_imports(layer) if not name.startswith(allowed)] == []


@pytest.mark.parametrize("layer", LATER)
def test_a_later_layer_knows_the_solver_through_one_narrow_interface(layer):
    assert [name for name in own_imports(layer) if name.split(".")[1] in SOLVER] == []
    through = {name.split(".")[2] for name in own_imports(layer) if name.startswith("colloc.core")}
    assert through <= set(colloc.core.__all__)
    nodes = (node for path in (SOURCE / layer).rglob("*.py") for node in nodes_of(path))
    read = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    assert not read & {"operator", "maximise"}


def test_the_interface_offers_no_chain_and_nothing_that_nobody_uses():
    used = {name.split(".")[-1] for layer in LATER for name in own_imports(layer)}
    assert set(colloc.core.__all__) <= used - {"Period", "Maximise", "Search", "Nodes"}
    assert len(colloc.core.__all__) <= 40


def test_the_solvers_files_import_each_other_in_no_circle():
    files = [path for path in SOURCE.rglob("*.py") if layer_of(path) in ["graph", "model", *SOLVER]]
    modules = {".".join(p.relative_to(SOURCE.parent).with_suffix("").parts): p for p in files}
    graph = {
        module: {n if n in modules else n.rpartition(".")[0] for n in imports(path)}
        for module, path in modules.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) > modules.keys()


def private_names(path):
    """Yield each name that a file defines, and each attribute of another object that it reads."""
    for node in nodes_of(path):
        if isinstance(node, ast.FunctionDef):
            yield "defines", node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield "defines", node.id
        elif isinstance(node, ast.Attribute):
            own = getattr(node.value, "id", None) in ("self", "cls")
            yield "defines" if own else "reads", node.attr


def names_in(layer, role):
    found = (pair for path in (SOURCE / layer).rglob("*.py") for pair in private_names(path))
    return {name for kind, name in found if kind == role and re.match("_[a-z]", name)}


@pytest.mark.parametrize("layer", [*LAYERS, "gallery"])
def test_a_layer_reads_no_private_name_of_another(layer):
    shared = {"_replace", "_asdict"}  # Python's own, on named tuples.
    assert names_in(layer, "reads") - names_in(layer, "defines") - shared == set()
    assert [name for name in own_imports(layer) if "._" in name] == []


def test_no_package_holds_over_a_fifth_of_the_source():
    lines = Counter()
    for path in SOURCE.rglob("*.py"):
        lines[path.relative_to(SOURCE).parts[0]] += len(path.read_bytes().splitlines())
    assert max(lines.values()) < lines.total() / 5


def test_the_gallery_uses_the_public_interface_alone():
    assert {n for n in own_imports("gallery") if not n.startswith("colloc.gallery.")} == {"colloc"}


def test_optional_libraries_load_on_first_use():
    code = "import sys, colloc; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = {name.split(".")[0] for name in run.stdout.split()}
    assert "numba" in loaded
    assert not loaded & {"narwhals", "polars", "pyarrow"}
    assert not loaded & {"matplotlib", "pandas", "quantecon", "interpolation", "tqdm", "dask"}

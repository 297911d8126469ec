"""Imports point one way: each layer of the package knows only those below it."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import networkx as nx
import pytest

import fgfilter

PACKAGE = Path(fgfilter.__file__).parent
LAYERS = [
    "version",
    "errors",
    "pickling",
    "runtime",
    "tying",
    "data",
    "chains",
    "graphs",
    "compiler",
    "gain",
    "emissions",
    "transport",
    "methods",
    "migrations",
    "learning",
    "forecasting",
    "diagnosis",
    "distributed",
    "api",
    "io",
    "plot",
    "theory",
    "cli",
]
PEERS = ["dynamax", "hmmlearn", "jax", "pyagrum", "pyAgrum", "threadpoolctl", "torch"]


def imported(source, package):
    """Yield the full name of everything that some source imports, inside functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def imports_of(layer):
    """Yield (file, name) for each import of a layer."""
    for path in [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]:
        file = path.relative_to(PACKAGE.parent)
        for name in imported(path.read_text(encoding="utf-8"), ".".join(file.parent.parts)):
            yield file.as_posix(), name


def within(name, modules):
    return any(f"{name}.".startswith(f"{module}.") for module in modules)


def test_relative_imports_and_those_inside_functions_are_seen():
    source = "import torch\ndef f():\n    from .. import cli\n    from .plan import Plan"
    found = list(imported(source, "fgfilter.compiler"))
    assert found == ["torch", "fgfilter.cli", "fgfilter.compiler.plan.Plan"]


def circles(sources):
    """Return the groups of modules that import each other, given each file's source."""
    module_of = {path: ".".join(path.with_suffix("").parts) for path in sources}
    module_of = {path: name.removesuffix(".__init__") for path, name in module_of.items()}
    graph = nx.DiGraph()
    graph.add_nodes_from(module_of.values())
    for path, source in sources.items():
        for name in imported(source, ".".join(path.parent.parts)):
            # A name is that of a module, or of something in one.
            module = name if name in graph else name.rpartition(".")[0]
            if module in graph:
                graph.add_edge(module_of[path], module)
    return [sorted(group) for group in nx.strongly_connected_components(graph) if len(group) > 1]


def test_a_circle_through_a_function_and_a_type_check_is_seen():
    sources = {
        Path("p/a.py"): "from .b import B",
        Path("p/b.py"): "def f():\n    from . import c",
        Path("p/c/__init__.py"): "if TYPE_CHECKING:\n    import p.a",
        Path("p/d.py"): "from .a import A",
    }
    assert circles(sources) == [["p.a", "p.b", "p.c"]]


def test_no_modules_import_each_other_in_a_circle():
    sources = {
        path.relative_to(PACKAGE.parent): path.read_text(encoding="utf-8")
        for path in PACKAGE.rglob("*.py")
    }
    assert circles(sources) == []


def test_every_module_belongs_to_a_layer():
    found = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {name.removesuffix(".py") for name in found} == {*LAYERS, "__init__", "__main__"}


# The package's front holds every layer, so only the top one may import it.
@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_layer_imports_only_those_below_it(layer):
    allowed = [f"fgfilter.{name}" for name in LAYERS[: LAYERS.index(layer) + 1]]
    own = [(file, name) for file, name in imports_of(layer) if within(name, ["fgfilter"])]
    assert [(file, name) for file, name in own if not within(name, allowed)] == []


@pytest.mark.parametrize("layer", ["runtime", "compiler"])
def test_tensors_and_their_compiler_see_only_shapes_and_arrays(layer):
    labelled = ["data", "graphs.model", "chains"]
    barred = ["networkx", "pandas", *(f"fgfilter.{name}" for name in labelled)]
    assert [(file, name) for file, name in imports_of(layer) if within(name, barred)] == []


def test_no_peer_of_the_benchmarks_is_imported():
    assert [(file, name) for file, name in imports_of("*") if within(name, PEERS)] == []

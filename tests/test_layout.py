"""What import-linter cannot check of the package's shape."""

import ast
import graphlib
import sys

from helpers import EXAMPLES, ROOT, command

HEAVY = {
    "sympy",
    "lark",
    "jinja2",
    "matplotlib",
    "netCDF4",
    "pyarrow",
    "PIL",
    "pygments",
    "rich",
    "mpi4py",
    "cffi",
    "_cffi_backend",
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_text())
    for path in (ROOT / "neurodsl").rglob("*.py")
}


def imported(tree):
    """Also inside functions, and for type checking."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            members = (f"{node.module}.{alias.name}" for alias in node.names)
            names |= {member if member in MODULES else node.module for member in members}
    return {name if name in MODULES else name.partition(".")[0] for name in names}


GRAPH = {name: imported(tree) for name, tree in MODULES.items()}


def test_there_is_no_import_cycle():
    assert set(graphlib.TopologicalSorter(GRAPH).static_order()) >= set(MODULES)


def test_an_import_inside_a_function_keeps_a_heavy_library_out():
    heavy = set(HEAVY)
    for name in graphlib.TopologicalSorter(GRAPH).static_order():
        if heavy & GRAPH.get(name, set()):
            heavy.add(name)
    for name, tree in MODULES.items():
        for function in (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)):
            assert not imported(function) or imported(function) & heavy, f"{name}.{function.name}"


def test_a_warm_start_loads_no_heavy_library_and_none_of_the_compiler():
    script = f"import sys, neurodsl; neurodsl.run({str(EXAMPLES / 'lif.nd')!r}); print(*sys.modules)"
    cold, warm = (set(command(sys.executable, "-c", script).stdout.split()) for _ in range(2))
    assert "neurodsl.driver" in cold & warm
    assert not warm & (HEAVY - {"_cffi_backend"} | {f"neurodsl.{p}" for p in ("frontend", "lowering", "backends")})

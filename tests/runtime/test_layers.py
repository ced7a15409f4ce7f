"""The C runtime's structure: its calls and includes go one way, and one folder knows how synapses are stored."""

import graphlib
import re
import shutil
from pathlib import PurePosixPath

import pytest
from helpers import EXAMPLES, ROOT, command

import neurodsl as nd
from neurodsl.backends.plain.library import included_by
from neurodsl.ir.options import Precision
from neurodsl.toolchain import targets
from neurodsl.toolchain.compilers import mpi_programs

# The root holds nd_api.h, which has only declarations.
ORDER = [*targets.FOLDERS, "program"]
ORDER.insert(ORDER.index("model"), "")
ORDER.insert(ORDER.index("engine"), "cuda")
MPICC = next(iter(mpi_programs("mpicc")), "mpicc")
LINKED_WITH = {"c": "cc", "mpi": MPICC, "cuda": "cc"}


def level(name):
    return ORDER.index(PurePosixPath(name).parent.name)


def runtime_of(target):
    files = nd.load(EXAMPLES / "lif.nd").source(target)
    return {name.removeprefix("runtime/"): text for name, text in files.items() if name.startswith("runtime/")}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


@pytest.fixture(scope="module")
def symbols(tmp_path_factory):
    """Gives the symbols that a C file defines, and those that it needs. Without optimisation, no call is lost."""
    known = {}

    def of(folder, name, compiler):
        if name not in known:
            compiled = tmp_path_factory.mktemp("object") / "file.o"
            done = command(compiler, "-std=gnu11", "-O0", "-fopenmp", "-c", name, "-o", compiled, cwd=folder)
            assert done.returncode == 0, done.output
            rows = [line.split()[:2] for line in command("nm", "-gP", compiled).stdout.splitlines()]
            known[name] = {s for s, kind in rows if kind != "U"}, {s for s, kind in rows if kind == "U"}
        return known[name]

    return of


def test_every_folder_has_its_place_and_its_header():
    assert {path.name for path in (ROOT / "templates/runtime").iterdir() if path.is_dir()} == set(targets.FOLDERS)
    assert all(f"{folder}/nd_{folder}.h" in targets.runtime_files(Precision.DOUBLE) for folder in targets.FOLDERS)


def test_includes_go_one_way():
    files = runtime_of("c") | runtime_of("mpi") | runtime_of("cuda")
    includes = {name: included_by(name, text) for name, text in files.items()}
    for name, included in includes.items():
        for other in included:
            assert other in files and level(other) <= level(name), f"{name} includes {other}"
    graphlib.TopologicalSorter(includes).prepare()


@pytest.mark.parametrize("target", LINKED_WITH)
def test_calls_go_one_way_and_form_no_cycle(here, symbols, target):
    if not all(map(shutil.which, ("nm", LINKED_WITH[target]))):
        pytest.skip(f"there is no nm or {LINKED_WITH[target]}")
    files = runtime_of(target)
    write(here, files)
    found = {name: symbols(here, name, LINKED_WITH[target]) for name in files if name.endswith(".c")}
    definer = {symbol: name for name, (defined, _) in found.items() for symbol in defined}
    calls = {name: {definer[s] for s in needed if s in definer} for name, (_, needed) in found.items()}
    assert "engine/schedule.c" in calls["engine/run.c"]
    for name, called in calls.items():
        for other in called:
            assert level(other) <= level(name), f"{name} calls {other}"
        if level(name) < ORDER.index("model"):
            assert "nd_model" not in found[name][1], f"{name} reads the model's tables"
    graphlib.TopologicalSorter(calls).prepare()


def test_the_files_can_be_joined_in_any_grouping(here):
    """The build compiles several as one unit, so no two may give a private name to different things."""
    files = runtime_of("c")
    sources = [name for name in files if name.endswith(".c") and not name.startswith("program/")]
    write(here, files | {"all.c": "".join(f'#include "{name}"\n' for name in sources)})
    assert not command("cc", "-std=gnu11", "-Wall", "-Wextra", "-fsyntax-only", "all.c").output


def test_only_connectivity_knows_how_synapses_are_stored():
    """The storage is one member of nd_synapses, and C cannot reach a member without naming it."""
    private = re.compile(r"\b(csr|nd_sparse_rows|nd_segment)\b")
    paths = [path for path in (ROOT / "templates").rglob("*") if path.is_file()] + list(ROOT.glob("neurodsl/**/*.py"))
    knowing = {path.parent for path in paths if private.search(path.read_text(encoding="utf-8"))}
    assert knowing == {ROOT / "templates/runtime/connectivity"}


@pytest.mark.parametrize("target", ["c", "mpi"])
def test_a_folder_compiles_without_a_warning_under_clang(here, target):
    if not shutil.which("clang") or (target == "mpi" and not shutil.which(MPICC)):
        pytest.skip("clang or mpicc is not installed")
    for name, text in nd.load(EXAMPLES / "stdp.nd").source(target).items():
        (here / name).parent.mkdir(parents=True, exist_ok=True)
        (here / name).write_text(text)
    only = ["runtime/parallel/ranks_mpi.o"] if target == "mpi" else []
    wrapped = {"MPICH_CC": "clang", "OMPI_CC": "clang"}
    done = command("make", "-j2", "CC=clang", "OPENMP=", f"MPICC={MPICC}", "CFLAGS=-O0 -Werror", *only, env=wrapped)
    assert done.returncode == 0 and "warning" not in done.stderr, done.output

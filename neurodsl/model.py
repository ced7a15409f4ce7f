"""Models: loading one, and building it into a simulation."""

import abc
import dataclasses
import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from neurodsl import driver
from neurodsl.errors import BuildError, ModelError, with_hint
from neurodsl.importers.given import DATA_FILE, read_data_file
from neurodsl.importers.text import read_source, unify_line_ends
from neurodsl.ir import manifest
from neurodsl.ir.manifest import Flag, Manifest
from neurodsl.ir.options import MOST_SEED, MOST_THREADS, Precision, Target, check_choice, chosen, whole_option
from neurodsl.results.result import Result
from neurodsl.simulation.building import (
    BuildOptions,
    Compiled,
    build_simulation,
    params_built_in,
    prepare_core,
    read_settings,
)
from neurodsl.simulation.inputs import as_mapping
from neurodsl.simulation.parameters import Parameter, Parameters, parameter_from, parameters_of
from neurodsl.simulation.ranks import Communicator, join, mpi_vendor
from neurodsl.simulation.simulation import Simulation
from neurodsl.simulation.tables import with_unexpected_delays
from neurodsl.support import cache, limits, progress, warning
from neurodsl.support.diagnostics import Report
from neurodsl.support.files import as_path
from neurodsl.support.source import Choices, Source
from neurodsl.support.spelling import canonical_name, plain
from neurodsl.toolchain.build import LIBRARY
from neurodsl.toolchain.targets import find_toolchain

if TYPE_CHECKING:
    from neurodsl.teaching.explain import Explanation

_PARAMS_EXAMPLE = '{"cells.tau": "10 ms"}'
_XML_SUFFIXES = (".xml", ".nml", ".lems")


def read_choices(record: object, method: object) -> Choices:
    lines = [record] if isinstance(record, str) else list(record) if isinstance(record, Iterable) else [record]
    if record is not None and not all(isinstance(line, str) and "\n" not in line for line in lines):
        raise BuildError(f'record is a list of texts, such as ["cells.spikes", "cells[:5].v"], not {record!r}')
    methods: dict[Any, Any] = dict(method) if isinstance(method, Mapping) else {} if method is None else {"": method}
    if not all(isinstance(text, str) and text.isprintable() for pair in methods.items() for text in pair):
        raise BuildError(f'method is a name such as "rk4", or {{"cells": "rk4"}} for some blocks, not {method!r}')
    listed = None if record is None else tuple(str(line).strip().removeprefix("record ") for line in lines)
    return Choices(listed, tuple(methods.items()))


def _imported_texts(loaded: driver.Driver) -> list[str]:
    may_import = "import" in plain(loaded.source.text)  # otherwise a cached model need not be parsed
    return [source.text for source in loaded.checked.sources[1:]] if may_import else []


def _fingerprint_of(texts: dict[str, str]) -> str | None:
    """What this release makes of the texts in a checkpoint. None if they are wrong, or there is no front end."""
    try:
        from neurodsl.frontend import parser, syntax
        from neurodsl.lowering.fingerprint import fingerprint
    except ImportError:
        return None
    # A checkpoint knows its imports by their file names alone, so they are laid side by side.
    places = {name: f"{number}.nd" for number, name in enumerate(texts)}

    def with_local_imports(source: Source) -> str:
        text = source.text
        for line in reversed(parser.parse(source, Report()).lines):
            if isinstance(line, syntax.Import):
                text = f'{text[: line.span.start]}import "{places[Path(line.path).name]}"{text[line.span.end :]}'
        return text

    try:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            for file, text in texts.items():
                (folder / places[file]).write_text(with_local_imports(Source(file, text, folder)), encoding="utf-8")
            with limits.room_for_deep_expressions():
                return fingerprint(driver.check(read_source(folder / next(iter(places.values())))))
    except (ModelError, KeyError, OSError):
        return None


class Model(abc.ABC):
    """A model that has been read and checked. `load` and `parse` make one.

    A model holds no state, so you can build many simulations from it. It can be pickled.
    """

    def build(
        self,
        target: str | None = None,
        *,
        threads: int | None = None,
        seed: int | None = None,
        precision: str | None = None,
        params: Mapping[str, Any] | None = None,
        edges: Mapping[str, Any] | None = None,
        comm: Any = None,
        arch: str | None = None,
        record: Iterable[str] | None = None,
        method: str | Mapping[str, str] | None = None,
    ) -> Simulation:
        """Compiles the model, unless the cache already has it, and makes its neurons and synapses.

        Args:
            target: `"c"`, `"openmp"`, `"mpi"` or `"cuda"`. The default is OpenMP if the compiler has it, or MPI if
                you pass `comm`.
            threads: The exact number of threads in each process. By default, threads are used where they help.
            seed: The seed of all random numbers, from 0 to 2⁶⁴ − 1. The default is the file's `seed`, or else 0.
            precision: `"double"`, the default, or `"single"`.
            params: Values that replace the file's, as in `{"N": 2000, "cells.tau": "15 ms"}`. Plain numbers are in
                ms, mV, pA, nS and so on.
            edges: The synapses of each projection with `connect: edges()`, as in `{"exc": {"pre": …, "post": …}}`.
                A SciPy sparse matrix with a row for each source can replace the inner dict.
            comm: The mpi4py communicator whose ranks share the network. By default, the target `"mpi"` uses all.
            arch: The GPU architecture to compile for, such as `"sm_86"`. The default is that of this machine's GPU.
            record: Recordings that replace all the file's `record` lines, as in `["cells.spikes", "cells[:5].v"]`.
            method: An integration method that replaces the file's. `"rk4"` applies to every population and
                projection, and `{"cells": "rk4"}` to one.

        Returns:
            A simulation at time 0.

        Raises:
            BuildError: An option is wrong, the compiler is missing or fails, or there is too little memory.
            ModelError: The model is wrong with this `record` or `method`, or one of its data files is wrong.
            SimulationError: A name or a value in `params` or `edges` is wrong.
        """
        goal = chosen(Target, target) or self._own_target() or (Target.MPI if comm is not None else None)
        accuracy = chosen(Precision, precision)
        if comm is not None and goal is not Target.MPI:
            raise BuildError(f"comm is for the target mpi, not {goal}")
        if arch is not None and goal is not Target.CUDA:
            raise BuildError("arch is for the target cuda")
        options = BuildOptions(
            join(comm) if goal is Target.MPI else Communicator(),
            whole_option("threads", threads, 1, MOST_THREADS),
            whole_option("the seed", seed, 0, MOST_SEED),
            as_mapping(edges, "edges", '{"exc": {"pre": …, "post": …}}'),
        )
        values = as_mapping(params, "params", _PARAMS_EXAMPLE)
        choices = read_choices(record, method)

        def compile_model() -> Compiled:
            return self._with(choices)._compile(goal, accuracy, arch, values, options)

        with progress.waiting("Compiling"):
            compiled = options.ranks.on_root(compile_model)  # the other ranks then find it in the cache
            compiled = options.ranks.together(lambda: compiled or compile_model())
        with progress.waiting("Building the network"):
            return build_simulation(compiled, options, _fingerprint_of)

    @property
    @abc.abstractmethod
    def parameters(self) -> Mapping[str, Parameter]:
        """The model's parameters and tables by name, such as `"cells.tau"`.

        Each has the `.value` that the file gives it, and a `.unit`. To change one, pass `params` to `build`.
        """

    @abc.abstractmethod
    def _with(self, choices: Choices) -> "Model": ...

    @abc.abstractmethod
    def source(self, target: str = "openmp") -> dict[str, str]:
        """Generates the model's C project, without compiling it.

        Args:
            target: `"c"`, `"openmp"`, `"mpi"` or `"cuda"`. A compiled folder has only the target it was made for.

        Returns:
            The text of each file, by the file's name.

        Raises:
            BuildError: The target is unknown, or is not that of the compiled folder.
        """

    @abc.abstractmethod
    def explain(
        self, target: str | None = None, *, plain: bool = False, params: Mapping[str, Any] | None = None
    ) -> "Explanation":
        """Shows step by step how the equations become code.

        Args:
            target: Also show the code that this target adds, such as `"openmp"`.
            plain: Show plain C, which is written to be read, in place of the fast C.
            params: Values that replace the file's, as in `build`.

        Returns:
            The explanation as a string. Its method `html()` gives it as a web page.

        Raises:
            BuildError: The model is a compiled folder. Load its `.nd` file instead.
        """

    @abc.abstractmethod
    def _compile(
        self,
        target: Target | None,
        precision: Precision | None,
        arch: str | None,
        params: Mapping[str, Any],
        options: BuildOptions,
    ) -> Compiled: ...

    @abc.abstractmethod
    def _knows(self, path: str) -> bool: ...

    def _own_target(self) -> Target | None:
        return None


class WrittenModel(Model):
    """A model from its text."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._loaded: driver.Driver | None = driver.Driver(source)
        self._imports: list[str] | None = None  # in a copy: the texts that the original imported
        self._variants: dict[Choices, WrittenModel] = {}

    def __getstate__(self) -> dict[str, Any]:
        imports = _imported_texts(self._loaded) if self._loaded else self._imports
        return {"_source": self._source, "_loaded": None, "_imports": imports, "_variants": {}}

    @property
    def _driver(self) -> driver.Driver:
        """A copy is checked when it is first used, since an error in unpickling would hang a multiprocessing.Pool."""
        if self._loaded is None:
            with warning.quiet():  # the original gave them
                loaded = driver.Driver(self._source)
            if _imported_texts(loaded) != self._imports:
                message = f"a file that {self._source.name} imports has changed since the model was loaded"
                raise ModelError(with_hint(message, "load the model again"))
            self._loaded = loaded
        return self._loaded

    def __repr__(self) -> str:
        blocks = ", ".join(block.name for block in self._driver.checked.blocks)
        return f"<model {self._driver.source.name}: {blocks}>"

    def _repr_html_(self) -> str:
        from neurodsl.teaching.page import coloured_model

        return coloured_model(self._driver.source)

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        checked, found = self._driver.checked, {}
        for variable in (each for each in checked.variables if each.public and each is not checked.seed):
            if variable.table:
                numbers = np.reshape(variable.table.numbers, variable.table.shape)
                found[variable.path] = parameter_from(numbers, variable.dimension)
            elif (own := variable.base or variable) in checked.parameters and not own.is_geometry:
                found[variable.path] = parameter_from(checked.values[own], variable.dimension)
        return Parameters(found)

    def _with(self, choices: Choices) -> "WrittenModel":
        if choices and choices not in self._variants:
            self._variants[choices] = WrittenModel(dataclasses.replace(self._driver.source, choices=choices))
        return self._variants.get(choices, self)

    def source(self, target: str = "openmp") -> dict[str, str]:
        from neurodsl.folders import project_files

        check_choice("target", target, Target)
        return project_files(driver.generate(self._driver.checked, target=Target(target)), Target(target))

    def explain(
        self, target: str | None = None, *, plain: bool = False, params: Mapping[str, Any] | None = None
    ) -> "Explanation":
        from neurodsl.teaching.explain import explain

        return explain(self._driver, chosen(Target, target), plain, as_mapping(params, "params", _PARAMS_EXAMPLE))

    def _knows(self, path: str) -> bool:
        checked = self._driver.checked
        return any(v.path == path for v in (*checked.parameters, *(v for v in checked.variables if v.table)))

    def _compile(
        self,
        target: Target | None,
        precision: Precision | None,
        arch: str | None,
        params: Mapping[str, Any],
        options: BuildOptions,
    ) -> Compiled:
        toolchain = find_toolchain(target, options.threads, mpi_vendor() if target is Target.MPI else None, arch)
        return self._driver.compile(toolchain, precision or Precision.DOUBLE, params, options.edges)


class CompiledModel(Model):
    """A model from a folder that `neurodsl compile` wrote."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()
        try:
            self._manifest = Manifest.from_json((folder / manifest.FILE_NAME).read_text(encoding="utf-8"))
        except (OSError, ValueError, TypeError, KeyError):
            raise ModelError(
                with_hint(f"{folder} is a folder, but holds no compiled model", "`neurodsl compile` makes one")
            ) from None

    def __repr__(self) -> str:
        return f"<model {self._manifest.name}, compiled for {self._manifest.target}>"

    def explain(
        self, target: str | None = None, *, plain: bool = False, params: Mapping[str, Any] | None = None
    ) -> "Explanation":
        raise BuildError(with_hint(f"{self._folder} is a compiled folder", "load its .nd file to have it explained"))

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        compiled = self._compile(None, None, None, {}, BuildOptions())
        return parameters_of(prepare_core(compiled, BuildOptions()))

    def _with(self, choices: Choices) -> "CompiledModel":
        if choices.record is not None or choices.method not in ("", self._manifest.method):
            hint = "compile it again with --record or --method, or load its .nd file"
            raise BuildError(with_hint(f"what {self._folder} records, and its methods, are compiled in", hint))
        return self

    def _own_target(self) -> Target:
        return self._manifest.target

    def _knows(self, path: str) -> bool:
        return any(entry.path == path for entry in self._manifest.variables)

    def _require(self, what: str, asked: object, has: str) -> None:
        if asked not in (None, has):
            raise BuildError(
                with_hint(f"{self._folder} was compiled for the {what} {has}, not {asked}", "compile it again")
            )

    def source(self, target: str = "") -> dict[str, str]:
        self._require("target", target or None, self._manifest.target)
        paths = [
            path
            for pattern in ("*.[ch]", "*.cu", "Makefile", "runtime/**/*.[ch]", "runtime/**/*.cu*")
            for path in self._folder.glob(pattern)
            if path.suffix != ".o"
        ]
        return {path.relative_to(self._folder).as_posix(): path.read_text(encoding="utf-8") for path in paths}

    def _compile(
        self,
        target: Target | None,
        precision: Precision | None,
        arch: str | None,
        params: Mapping[str, Any],
        options: BuildOptions,
    ) -> Compiled:
        described, library = self._manifest, self._folder / LIBRARY
        self._require("target", target, described.target)
        self._require("precision", precision, described.precision)
        if (options.threads or 1) > 1 and not described.target.has_threads:
            self._require("target", Target.OPENMP, described.target)
        if arch is not None:
            raise BuildError(with_hint(f"{self._folder} is already compiled", "compile it again with --arch"))
        for name in params_built_in(described, params):
            raise BuildError(
                with_hint(
                    f"{name} went into a unit or a table when the folder was compiled",
                    f"compile it again with --set {name}=…",
                )
            )
        for name in with_unexpected_delays(described, options.edges):
            message = f"the sums of {name} were compiled without delays, but its edges have some"
            raise BuildError(with_hint(message, f"give {name} a line `delay: 0 ms`, and compile it again"))
        if not library.is_file():
            raise BuildError(with_hint(f"{self._folder} has not been built", "run make in it"))

        # The loader knows a library by its path, and would not notice that the folder was compiled again.
        def copy(entry: Path) -> None:
            shutil.copy(library, entry / LIBRARY)

        library = cache.entry(f"loaded-{cache.digest(library.read_bytes())}", copy) / LIBRARY
        replaced = set(map(canonical_name, options.edges))
        tables = read_data_file(self._folder / DATA_FILE)
        columns = (e for e in described.variables if e.block in replaced and Flag.CONSTANT_TABLE not in e.flags)
        for column in columns:
            tables.pop(column.number, None)
        return Compiled(library, described, tables, read_settings(described, params))


def load(path: str | os.PathLike[str]) -> Model:
    """Reads a model from a file, and checks it.

    Args:
        path: A `.nd` file, a NeuroML or LEMS file (`.nml`, `.xml` or `.lems`), or a folder that `neurodsl compile`
            wrote.

    Returns:
        The model, ready for `Model.build`.

    Raises:
        ModelError: The file cannot be read, or the model has a mistake.
    """
    path = as_path(path)
    if os.path.isdir(path):  # noqa: PTH112  (Path.is_dir raises for a name that is too long)
        return CompiledModel(path)
    with progress.waiting(f"Reading {path.name}"):
        return _load_neuroml(path) if path.suffix.lower() in _XML_SUFFIXES else WrittenModel(read_source(path))


def _load_neuroml(path: Path) -> Model:
    source = _imported(path)
    try:
        return WrittenModel(source)
    except ModelError as error:
        raise ModelError(f"{error}\n{source.name} is the text that `neurodsl import {path}` writes") from None


def _imported(path: Path) -> Source:
    """Its data files go into the cache."""
    from neurodsl.neuroml.importing import import_file

    text, files = import_file(path)

    def write(folder: Path) -> None:
        for name, content in files.items():
            (folder / name).write_text(content, encoding="utf-8")

    folder = (
        cache.entry(f"imported-{cache.digest(*files, *files.values())}", write) if files else path.absolute().parent
    )
    return Source(str(path.with_suffix(".nd")), text, folder)


def parse(text: str) -> Model:
    """Reads a model from a string, and checks it.

    Args:
        text: What a `.nd` file would hold. The files that it names are relative to the working folder.

    Returns:
        The model, ready for `Model.build`.

    Raises:
        ModelError: The model has a mistake.
    """
    if not isinstance(text, str):
        raise ModelError(with_hint(f"parse takes the text of a model, not {type(text).__name__}", "load takes a file"))
    if len(text) > limits.FILE_BYTES:
        raise ModelError(f"the model is larger than the limit of {limits.FILE_BYTES // 10**6} MB", 1, 1)
    return WrittenModel(Source("<model>", unify_line_ends(text).encode(errors="replace").decode(), Path.cwd()))


def run(
    path: str | os.PathLike[str],
    duration: object = None,
    *,
    inputs: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: object = None,
    **options: Any,
) -> Result:
    """Loads a model, builds it and runs it once.

    This is short for `load(path).build(**options).run(duration, …)`, and raises the errors of those three calls.

    Args:
        path: The model's file or compiled folder.
        duration: How long to simulate, as in `"1 s"`. A plain number is in ms. The default is the file's `duration`.
        inputs: The data for each `input()` of the model, by name.
        out: A file or folder to write the result to.
        checkpoint: A file to save the state to, when the run ends or is interrupted.
        checkpoint_every: Also save the checkpoint at each multiple of this model time.
        **options: The options of `Model.build`, such as `seed` and `params`.

    Returns:
        What was recorded.
    """
    sim = load(path).build(**options)
    return sim.run(duration, inputs=inputs, out=out, checkpoint=checkpoint, checkpoint_every=checkpoint_every)

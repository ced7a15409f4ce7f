"""Models: loading one, and building it into a simulation."""

import abc
import functools
import numbers
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neurodsl.errors import BuildError, ModelError, with_hint
from neurodsl.importers.given import DATA_FILE, read_data_file
from neurodsl.importers.text import unify_line_ends
from neurodsl.ir import manifest
from neurodsl.ir.manifest import Manifest
from neurodsl.results.recordings import Result
from neurodsl.simulation import ranks as team
from neurodsl.simulation.building import Compiled, Request, Settings, build_simulation, read_settings
from neurodsl.simulation.inputs import as_mapping
from neurodsl.simulation.simulation import Simulation
from neurodsl.support import cache
from neurodsl.support.files import as_path
from neurodsl.support.spelling import canonical_name
from neurodsl.toolchain.build import LIBRARY
from neurodsl.toolchain.targets import PRECISIONS, TARGETS, check_choice, find_toolchain

if TYPE_CHECKING:
    from neurodsl.ir.model import CheckedModel
    from neurodsl.support.diagnostics import Source
    from neurodsl.teaching.explain import Explanation

_MOST_THREADS = 4096


def _whole(name: str, value: object, low: int, high: int) -> int | None:
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high
    ):
        raise BuildError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return None if value is None else int(value)


class Model(abc.ABC):
    """A checked model, from `load` or `parse`."""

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
    ) -> Simulation:
        """Compiles the model unless it is cached, and makes its network.

        Args:
            target: "c", "openmp", "mpi" or "cuda". With none, threads are used where they help.
            threads: Exactly this many, in each rank.
            precision: "double", the default, or "single".
            params: Values by name, in place of the file's.
            edges: For each projection with `edges()`, columns by name or a SciPy sparse matrix.
            comm: An mpi4py communicator, in place of all ranks.
            arch: The GPU architecture, such as "sm_86", in place of that of the GPU here.
        """
        target = target or self._own_target() or ("mpi" if comm is not None else None)
        check_choice("target", target or "c", TARGETS)
        check_choice("precision", precision or "double", PRECISIONS)
        if comm is not None and target != "mpi":
            raise BuildError(f"comm is for the target mpi, not {target}")
        if arch is not None and target != "cuda":
            raise BuildError("arch is for the target cuda")
        request = Request(
            team.join(comm) if target == "mpi" else team.Team(),
            _whole("threads", threads, 1, _MOST_THREADS),
            _whole("the seed", seed, 0, 2**64 - 1),
            as_mapping(edges, "edges", '{"exc": {"pre": …, "post": …}}'),
            arch,
        )
        params = as_mapping(params, "params", '{"cells.tau": "10 ms"}')

        def compile_model() -> Compiled:
            return self._compile(target, precision, params, request)

        compiled = request.team.on_first(compile_model)  # the other ranks then find it in the cache
        return build_simulation(*request.team.together(lambda: compiled or compile_model()), request)

    @abc.abstractmethod
    def source(self, target: str = "openmp") -> dict[str, str]:
        """The C project, as {file name: text}."""

    @abc.abstractmethod
    def explain(
        self, target: str | None = None, *, plain: bool = False, params: Mapping[str, Any] | None = None
    ) -> "Explanation":
        """How the equations become code: a text, with `.html()` for a page.

        Args:
            target: Also show what this target adds.
            plain: Show the short scalar C, in place of the fast one.
            params: As for `build`.
        """

    @abc.abstractmethod
    def _compile(
        self, target: str | None, precision: str | None, params: Mapping[str, Any], request: Request
    ) -> Compiled: ...

    @abc.abstractmethod
    def _knows(self, path: str) -> bool: ...

    def _own_target(self) -> str | None:
        return None


class WrittenModel(Model):
    """A model from its text."""

    def __init__(self, source: "Source") -> None:
        from neurodsl import driver as compilation

        team.show_shared_errors_once()
        self.text_source = source
        self._libraries: dict[object, tuple[Path, Manifest]] = {}
        self._is_known = compilation.recall(source) is not None
        if not self._is_known:
            self._checked  # noqa: B018  (a wrong model raises here)

    @functools.cached_property
    def _checked(self) -> "CheckedModel":
        from neurodsl.frontend.checker import check

        return check(self.text_source)

    def __repr__(self) -> str:
        blocks = ", ".join(block.name for block in self._checked.blocks)
        return f"<model {self.text_source.name}: {blocks}>"

    def source(self, target: str = "openmp") -> dict[str, str]:
        from neurodsl import driver as compilation
        from neurodsl import folders

        check_choice("target", target, TARGETS)
        return folders.project_files(compilation.generate(self._checked, "double", target=target), target)

    def _repr_html_(self) -> str:
        from neurodsl.teaching.page import coloured_model

        return coloured_model(self.text_source)

    def explain(
        self, target: str | None = None, *, plain: bool = False, params: Mapping[str, Any] | None = None
    ) -> "Explanation":
        from neurodsl.teaching.explain import explain
        from neurodsl.teaching.stages import run_stages

        check_choice("target", target or "c", TARGETS)
        given = as_mapping(params, "params", '{"cells.tau": "10 ms"}')
        compile_model = functools.partial(self._compile, "c", None, given, Request(team.Team(), 1, None, {}))
        return explain(run_stages(self._checked, given), compile_model, target, plain)

    def _knows(self, path: str) -> bool:
        return any(variable.path == path for variable in self._checked.parameters)

    def _with_settings(self, described: Manifest, settings: Settings) -> "CheckedModel":
        """A parameter that went into a unit or a table takes effect only by checking the model again."""
        from neurodsl.frontend.checker import check

        entries = [described.variables[number] for number in settings.parameters]
        overrides = {entry.path: settings.parameters[entry.number] for entry in entries if "ND_BUILT_IN" in entry.flags}
        return check(self.text_source, overrides) if overrides else self._checked

    def _compile(
        self, target: str | None, precision: str | None, params: Mapping[str, Any], request: Request
    ) -> Compiled:
        from neurodsl import driver as compilation

        precision = precision or "double"
        vendor = team.mpi_vendor() if target == "mpi" else None
        toolchain = find_toolchain(target, request.threads, vendor, request.arch)

        def generate(checked: "CheckedModel | None" = None) -> compilation.Generated:
            known = None if checked else compilation.recall(self.text_source, precision, toolchain.target)
            return known or compilation.generate(checked or self._checked, precision, target=toolchain.target)

        key = (toolchain, precision, cache.root())
        if key not in self._libraries or not cache.is_intact(self._libraries[key][0].parent):
            self._libraries[key] = compilation.compile_library(generate, toolchain, precision)
        library, described = self._libraries[key]
        built_in = _parameters_built_in(described, params)
        if self._is_known and not built_in:
            return library, described, {}, read_settings(described, params)
        from neurodsl.importers.model_data import gather_inputs

        checked = self._with_settings(described, read_settings(described, built_in))
        if checked is not self._checked:
            library, described = compilation.compile_library(lambda: generate(checked), toolchain, precision)
        tables = gather_inputs(checked, described, set(map(canonical_name, request.edges)))
        return library, described, tables, read_settings(described, params)

    def check_data(self) -> None:
        """For `neurodsl check`: reads the files that the model names."""
        from neurodsl import driver as compilation
        from neurodsl.importers.model_data import gather_inputs

        if self._checked.has_data:
            gather_inputs(self._checked, compilation.generate(self._checked, "double").manifest, set())

    def write_folder(
        self,
        folder: Path,
        target: str | None,
        precision: str,
        params: Mapping[str, Any],
        emit_only: bool,
        arch: str | None,
    ) -> str:
        """For `neurodsl compile`. Returns the target."""
        from neurodsl import driver as compilation
        from neurodsl import folders
        from neurodsl.importers.model_data import gather_inputs
        from neurodsl.simulation.building import initial_tables

        toolchain = None if emit_only else find_toolchain(target, arch=arch)
        described = compilation.generate(self._checked, precision).manifest
        settings = read_settings(described, params)
        checked = self._with_settings(described, settings)
        generated = compilation.generate(checked, precision, settings.parameters, target or "c")
        tables = gather_inputs(checked, generated.manifest, set()) | initial_tables(described, settings)[0]
        target = toolchain.target if toolchain else target or "openmp"
        folders.write_folder(folder, generated, tables, target, toolchain, arch)
        return target


def _parameters_built_in(described: Manifest, params: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in params.items() if "ND_BUILT_IN" in described.settable(name).flags}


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

    def _own_target(self) -> str:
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
        self, target: str | None, precision: str | None, params: Mapping[str, Any], request: Request
    ) -> Compiled:
        described, library = self._manifest, self._folder / LIBRARY
        self._require("target", target, described.target)
        self._require("precision", precision, described.precision)
        self._require(
            "target",
            "openmp" if described.target in ("c", "cuda") and (request.threads or 1) > 1 else None,
            described.target,
        )
        if request.arch is not None:
            raise BuildError(with_hint(f"{self._folder} is already compiled", "compile it again with --arch"))
        for name in _parameters_built_in(described, params):
            raise BuildError(
                with_hint(
                    f"{name} went into a unit or a table when the folder was compiled",
                    f"compile it again with --set {name}=…",
                )
            )
        if not library.is_file():
            raise BuildError(with_hint(f"{self._folder} has not been built", "run make in it"))

        # The loader knows a library by its path, and would not notice that the folder was compiled again.
        def copy(entry: Path) -> None:
            shutil.copy(library, entry / LIBRARY)

        library = cache.entry(f"loaded-{cache.digest(library.read_bytes())}", copy) / LIBRARY
        replaced = set(map(canonical_name, request.edges))
        tables = read_data_file(self._folder / DATA_FILE)
        tables = {
            number: table for number, table in tables.items() if described.variables[number].block not in replaced
        }
        return library, described, tables, read_settings(described, params)


def load(path: str | os.PathLike[str]) -> Model:
    """Reads and checks a .nd file, or opens a compiled folder."""
    path = as_path(path)
    if os.path.isdir(path):  # noqa: PTH112  (Path.is_dir raises for a name that is too long)
        return CompiledModel(path)
    from neurodsl.frontend.lines import read_source

    return WrittenModel(read_source(path))


def parse(text: str) -> Model:
    """Checks a model given as text. The files that it names are relative to the working folder."""
    from neurodsl.support import limits
    from neurodsl.support.diagnostics import Source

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
    **options: Any,
) -> Result:
    """Loads, builds and runs. `options` are those of `Model.build`."""
    return load(path).build(**options).run(duration, inputs=inputs, out=out)


def read(path: str | os.PathLike[str]) -> Result:
    """Opens a result file. Its arrays are read when they are first used."""
    from neurodsl.results.netcdf import read_result

    return read_result(as_path(path))

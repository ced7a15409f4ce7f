"""The stages from a model's text to a compiled model, in order.

    stage            takes          gives                       package
    check            Source         CheckedModel, and warnings  frontend
    lower            CheckedModel   NumberedPlan                lowering, with methods and algebra
    emit             NumberedPlan   Generated: C or CUDA        backends
    compile_library  Generated      a shared library            toolchain
    read_data        CheckedModel   the numbers from its files  importers

simulation/building.py makes a `Simulation` of the last two. Each stage imports its package when it first runs, so a
model that is in the cache loads neither lark, SymPy nor Jinja.
"""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neurodsl.importers.given import Given
from neurodsl.ir.manifest import Flag, Manifest
from neurodsl.ir.options import Precision, Target
from neurodsl.simulation.building import Compiled, Settings, params_built_in, read_settings
from neurodsl.simulation.ranks import launcher_rank
from neurodsl.simulation.tables import with_unexpected_delays
from neurodsl.support import cache, garbage, limits, warning
from neurodsl.support.source import Source
from neurodsl.support.spelling import canonical_name
from neurodsl.toolchain import build, generated
from neurodsl.toolchain.generated import Generated, project_name
from neurodsl.toolchain.targets import Toolchain

if TYPE_CHECKING:
    from neurodsl.backends.plain.program import PlainProgram
    from neurodsl.ir.model import CheckedModel
    from neurodsl.ir.plan import NumberedPlan
    from neurodsl.ir.variables import Overrides
Parameters = Mapping[int, float]  # values in place of the text's, by number and in internal units


@garbage.collector_paused()
def check(source: Source, overrides: "Overrides | None" = None, delay_columns: Collection[str] = ()) -> "CheckedModel":
    """Raises ModelError with all of the text's mistakes. `overrides` replace parameters and tables, by path.
    The edges of the projections in `delay_columns` come with delays."""
    from neurodsl.frontend.checker import check_source

    return check_source(source, overrides or {}, delay_columns)


@limits.room_for_deep_expressions()
def lower(model: "CheckedModel", precision: Precision = Precision.DOUBLE, as_written: bool = False) -> "NumberedPlan":
    from neurodsl.lowering.numbering import number_variables
    from neurodsl.lowering.schedule import make_plan

    return number_variables(make_plan(model, precision, as_written), project_name(model.main.name), precision)


@limits.room_for_deep_expressions()
def emit(numbered: "NumberedPlan", target: Target = Target.C, parameters: Parameters | None = None) -> Generated:
    """The C is the same for all targets, and cuda adds its kernels."""
    from neurodsl.backends.c.program import write_c
    from neurodsl.backends.cuda.program import DeviceProgram

    sources, manifest = write_c(numbered, parameters or {}), numbered.manifest
    if target is Target.CUDA:
        device = DeviceProgram(numbered, parameters or {})
        sources |= device.files
        manifest = dataclasses.replace(manifest, launches=len(device.stages), in_registers=device.in_registers)
    return Generated(sources, manifest, numbered.plan.model.warnings)


def generate(
    model: "CheckedModel",
    precision: Precision = Precision.DOUBLE,
    target: Target = Target.C,
    parameters: Parameters | None = None,
) -> Generated:
    """`lower` and `emit`, unless the cache has their result."""
    built_in = sorted(f"{v.path} {model.values[v]!r}" for v in model.built_in if v in model.values)
    for variable in model.variables:  # a table's unit and shape may come from a file
        if table := variable.table:
            numbers = table.numbers if variable in model.built_in else ()
            built_in.append(f"{variable.path} {variable.dimension.to_text()} {table.shape} {numbers}")
    built_in += [f"{p.name} {cache.digest(repr(p.names.names))}" for p in model.populations if p.names]
    return generated.remember(
        model.sources,
        precision,
        target,
        changes=(parameters, model.variant, built_in),
        is_self_contained=not model.has_data,
        generate=lambda: emit(lower(model, precision), target, parameters),
    )


def compile_library(make: Callable[[], Generated], toolchain: Toolchain, precision: Precision) -> tuple[Path, Manifest]:
    """The runtime compiles while `make` generates the model."""
    build.runtime_digest(precision)  # both threads need it, and would each read the whole runtime
    with ThreadPoolExecutor(1) as background:
        runtime = background.submit(build.runtime_objects, toolchain, precision)
        made = make()
        library = build.link(toolchain, [*build.model_objects(toolchain, made), *runtime.result()])
    return library, dataclasses.replace(made.manifest, target=toolchain.target)


def read_data(
    model: "CheckedModel", manifest: Manifest, replaced: Collection[str] = (), parameters: Parameters | None = None
) -> dict[int, Given]:
    """By variable. The tables of the blocks in `replaced` come from Python instead."""
    from neurodsl.importers.model_data import read_model_data

    return read_model_data(model, manifest, replaced, parameters or {})


@dataclass(frozen=True)
class Stages:
    """The results of the stages before `emit`, for those who show them to a reader."""

    numbered: "NumberedPlan"
    parameters: Parameters
    tables: dict[int, Given]

    @limits.room_for_deep_expressions()
    def emit_plain(self, target: Target = Target.C, steps: int | None = None) -> "PlainProgram":
        from neurodsl.backends.plain.program import write_plain

        return write_plain(self.numbered, self.parameters, self.tables, target, steps)


class Driver:
    """Takes one text through the stages, and repeats none that it or the cache has been through."""

    def __init__(self, source: Source) -> None:
        """Raises ModelError for a wrong model, and issues the warnings of a doubtful one."""
        self.source = source
        self._libraries: dict[tuple[Toolchain, Precision, Path], tuple[Path, Manifest]] = {}
        self._recalled = generated.recall(source, Precision.DOUBLE, Target.C)
        self._checked = None if self._recalled else check(source)
        if notices := (self._recalled or self.checked).warnings:
            # Under mpiexec the first rank shows them. If they are errors, every rank must still raise them.
            with warnings.catch_warnings(record=True) if launcher_rank() else contextlib.nullcontext():
                for notice in notices:
                    warning.warn(notice.render(source.name))

    @property
    def checked(self) -> "CheckedModel":
        if self._checked is None:
            self._checked = check(self.source)
        return self._checked

    def _generate(self, precision: Precision, target: Target) -> Generated:
        if self._recalled and precision is Precision.DOUBLE and target is not Target.CUDA:
            return self._recalled
        return generated.recall(self.source, precision, target) or generate(self.checked, precision, target)

    def _specialised(
        self,
        manifest: Manifest,
        params: Mapping[str, Any],
        edges: Mapping[str, Any],
        manifest_of: Callable[["CheckedModel", Precision], Manifest] = lambda model, p: generate(model, p).manifest,
        checks_all: bool = False,
    ) -> tuple["CheckedModel", dict[int, Given]]:
        """The model as it is with these `params` and with its edges, and its data. `manifest` is that of the text.

        It is checked again only for those `params` that are built into its code, unless `checks_all`.
        """
        from neurodsl.importers.model_data import with_delay_columns

        overrides = _as_overrides(
            manifest, read_settings(manifest, params if checks_all else params_built_in(manifest, params))
        )
        model, replaced = check(self.source, overrides) if overrides else self.checked, set(map(canonical_name, edges))
        manifest = manifest_of(model, manifest.precision) if overrides else manifest
        if delayed := with_delay_columns(model, manifest, replaced) + with_unexpected_delays(manifest, edges):
            model = check(self.source, overrides, delayed)
            manifest = manifest_of(model, manifest.precision)
        return model, read_data(
            model, manifest, replaced, read_settings(manifest, params).parameters if model.has_data else {}
        )

    def compile(
        self, toolchain: Toolchain, precision: Precision, params: Mapping[str, Any], edges: Mapping[str, Any]
    ) -> Compiled:
        """All stages. `edges` come from Python, in place of the model's."""
        key = (toolchain, precision, cache.root())
        if key not in self._libraries or not cache.is_intact(self._libraries[key][0].parent):
            self._libraries[key] = compile_library(
                lambda: self._generate(precision, toolchain.target), toolchain, precision
            )
        library, manifest = self._libraries[key]
        if self._recalled and not params_built_in(manifest, params):
            return Compiled(library, manifest, {}, read_settings(manifest, params))
        model, tables = self._specialised(manifest, params, edges)
        if model is not self.checked:
            library, manifest = compile_library(
                lambda: generate(model, precision, toolchain.target), toolchain, precision
            )
        return Compiled(library, manifest, tables, read_settings(manifest, params))

    def project(
        self, precision: Precision, target: Target, params: Mapping[str, Any]
    ) -> tuple[Generated, dict[int, Given]]:
        """The sources and the data of a compiled folder, with `params` written into them."""
        manifest = generate(self.checked, precision).manifest
        model, tables = self._specialised(manifest, params, {})
        manifest = generate(model, precision).manifest
        settings = read_settings(manifest, params)
        return generate(model, precision, target, settings.parameters), tables | settings.initial_tables(manifest)

    def stages(self, params: Mapping[str, Any], as_written: bool = False) -> Stages:
        """With `params` the model is checked again, so that its `values` are those that a run would have.

        Plain C needs them `as_written`.
        """
        numbered = lower(self.checked, as_written=as_written)

        def lowered_again(model: "CheckedModel", precision: Precision) -> Manifest:
            nonlocal numbered
            numbered = lower(model, precision, as_written)
            return numbered.manifest

        _, tables = self._specialised(numbered.manifest, params, {}, lowered_again, checks_all=True)
        settings = read_settings(numbered.manifest, params)
        return Stages(numbered, settings.parameters, tables | settings.initial_tables(numbered.manifest))

    def check_data(self) -> None:
        """Reads the files that the model names, for their errors."""
        if self.checked.has_data:
            self._specialised(generate(self.checked).manifest, {}, {})


def _as_overrides(manifest: Manifest, settings: Settings) -> "Overrides":
    tables = {e.path: table for e, table in settings.values if Flag.CONSTANT_TABLE in e.flags}
    return {**{manifest.variables[number].path: value for number, value in settings.parameters.items()}, **tables}

"""Loads a compiled model through cffi."""

import functools
import os
import re
from pathlib import Path
from typing import Any

from neurodsl.errors import BuildError, with_hint
from neurodsl.support import cache
from neurodsl.support.resources import RUNTIME


@functools.cache
def interface() -> Any:
    """cffi's view of nd_api.h. It is compiled once into a small module, so that a warm start parses no C."""
    import _cffi_backend

    headers = ((RUNTIME / name).read_text(encoding="utf-8") for name in ("support/nd_types.h", "nd_api.h"))
    declarations = re.sub(r"(?m)^#.*", "", "".join(headers))

    def parse() -> Any:
        import cffi

        builder = cffi.FFI()
        builder.cdef(declarations)
        return builder

    def compile_module(folder: Path) -> None:
        builder = parse()
        builder.set_source("binding", None)
        builder.compile(tmpdir=str(folder))

    try:
        folder = cache.entry(f"binding-{cache.digest(declarations, _cffi_backend.__version__)}", compile_module)
    except BuildError:
        return parse()
    import runpy

    return runpy.run_path(str(folder / "binding.py"))["ffi"]


@functools.cache
def open_library(path: Path) -> Any:
    """A library is never unloaded: OpenMP's idle threads would be left running in unmapped code."""
    try:
        library = interface().dlopen(str(path), os.RTLD_NOW | os.RTLD_LOCAL | os.RTLD_NODELETE)
        runs_here = library.nd_runs_here()
    except (OSError, AttributeError) as error:
        raise BuildError(f"cannot load the compiled model: {error}") from None
    if not runs_here:
        raise BuildError(with_hint("this model was compiled for a newer processor", "compile it again on this machine"))
    return library

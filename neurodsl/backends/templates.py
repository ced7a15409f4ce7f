"""Jinja, with filters that keep a user's text from becoming code."""

import contextlib
import enum
import functools
import sys
from pathlib import Path

import jinja2
from jinja2.bccache import Bucket

from neurodsl.backends.text import c_bool, c_event, c_owner, c_string, comment
from neurodsl.errors import BuildError
from neurodsl.support import cache
from neurodsl.support.resources import TEMPLATES


def _c_name(member: enum.Enum) -> str:
    """The runtime's enums have the names of ours."""
    return f"ND_{member.name}"


class _CompiledTemplates(jinja2.BytecodeCache):
    """Compiling the templates takes longer than filling them in."""

    def _entry(self, bucket: Bucket) -> str:
        settings = Path(__file__).read_bytes()
        return f"template-{cache.digest(bucket.key, bucket.checksum, settings, jinja2.__version__, sys.version)}"

    def load_bytecode(self, bucket: Bucket) -> None:
        folder = cache.root() / self._entry(bucket)
        if cache.is_intact(folder):
            bucket.bytecode_from_string((folder / "code").read_bytes())

    def dump_bytecode(self, bucket: Bucket) -> None:
        def save(folder: Path) -> None:
            (folder / "code").write_bytes(bucket.bytecode_to_string())

        with contextlib.suppress(BuildError):
            cache.entry(self._entry(bucket), save)


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        bytecode_cache=_CompiledTemplates(),
        autoescape=jinja2.select_autoescape(["html.j2"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        comment=comment, c_string=c_string, c_bool=c_bool, c_event=c_event, c_name=_c_name, c_owner=c_owner
    )
    return environment


def call_macro(template: str, macro: str, *arguments: object) -> str:
    return str(getattr(_environment().get_template(template).module, macro)(*arguments))


def render(template: str, **context: object) -> str:
    return _environment().get_template(template).render(context)

"""Jinja, with filters that keep a user's text from becoming code."""

import enum
import functools

import jinja2

from neurodsl.backends.text import c_bool, c_event, c_string, comment
from neurodsl.support.resources import TEMPLATES


def _c_name(member: enum.Enum) -> str:
    """The runtime's enums have the names of ours."""
    return f"ND_{member.name}"


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=jinja2.select_autoescape(["html.j2"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(comment=comment, c_string=c_string, c_bool=c_bool, c_event=c_event, c_name=_c_name)
    return environment


def call_macro(template: str, macro: str, *arguments: object) -> str:
    return str(getattr(_environment().get_template(template).module, macro)(*arguments))


def render(template: str, **context: object) -> str:
    return _environment().get_template(template).render(context)

"""Jinja, with filters that keep a user's text from becoming code."""

import functools
import re
import string

import jinja2

from neurodsl.support.resources import TEMPLATES

_LONGEST_COMMENT = 400
_SAFE_IN_STRINGS = (string.ascii_letters + string.digits + " _.*/^+-").encode()


def comment(text: str) -> str:
    text = "".join(c if c.isprintable() else " " for c in " ".join(text.split()))[:_LONGEST_COMMENT]
    return f"/* {re.sub(r'[*](?=/)|/(?=[*])|[?](?=[?])', lambda match: match[0] + ' ', text)} */"


def c_string(text: str) -> str:
    return '"' + "".join(chr(b) if b in _SAFE_IN_STRINGS else f"\\{b:03o}" for b in text.encode(errors="replace")) + '"'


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
    environment.filters.update(comment=comment, c_string=c_string, c_bool=lambda value: "true" if value else "false")
    return environment


def call_macro(template: str, macro: str, *arguments: object) -> str:
    return str(getattr(_environment().get_template(template).module, macro)(*arguments))


def render(template: str, **context: object) -> str:
    return _environment().get_template(template).render(context)

"""Sphinx's settings for `make docs`, which builds the repository's Markdown into a site.

The pages hold no directives, so that they read well in the repository. What only the site needs is added here.
"""

import inspect
import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import neurodsl

project = "neurodsl"
release = neurodsl.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "CHANGELOG.md", "docs/**.md"]
exclude_patterns = [".*", "benchmarks", "build"]
myst_heading_anchors = 3

default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say in words what an argument takes
autodoc_class_signature = "separated"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "neurodsl"
html_show_copyright = html_show_sphinx = html_copy_source = False
html_static_path = ["site"]
html_css_files = ["manual.css"]

_CLASS_OPTIONS = ["   :members:", "   :special-members: __getitem__, __setitem__", "   :exclude-members: __init__"]
_PAGE_LINK = re.compile(r"\]\(([\w/-]+\.md)\)")


def _toctree(links_in: str, caption: str = "") -> str:
    pages = dict.fromkeys(_PAGE_LINK.findall(links_in))
    return "\n".join(["\n```{toctree}", ":hidden:", *[f":caption: {caption}"] * bool(caption), "", *pages, "```\n"])


def _with_contents(page: str, text: str) -> str:
    """The sidebar follows the README's tables of pages, and the course's own list."""
    if page == "README":
        parts = re.findall(r"(?ms)^### (.*?)\n(.*?)(?=^#|\Z)", text.partition("## Manual")[2])
        return text + "".join(_toctree(table, caption) for caption, table in parts)
    return text + _toctree(text) if page == "docs/course/README" else text


def _with_sources(text: str) -> str:
    """Unfolds the gallery's links to the examples."""

    def unfolded(link: re.Match[str]) -> str:
        name, path = link.groups()
        language = "python" if name.endswith(".py") else "nd"
        listing = f"```{{literalinclude}} {path}\n:language: {language}\n```"
        return f"<details><summary>Source of {name}</summary>\n\n{listing}\n\n</details>"

    return re.sub(r"(?m)^Source: \[([\w.]+)\]\(([\w./]+)\)$", unfolded, text)


def _with_docstrings(text: str) -> str:
    """Each name in a row of the API page's tables gets its docstring, below that table."""

    def described(table: re.Match[str]) -> str:
        directives = []
        for name in re.findall(r"(?m)^\| `nd\.(\w+)`", table[0]):
            is_class = inspect.isclass(getattr(neurodsl, name))
            options = _CLASS_OPTIONS * is_class
            directives += [f".. auto{'class' if is_class else 'function'}:: neurodsl.{name}", *options, ""]
        return "\n".join([table[0], "```{eval-rst}", *directives, "```\n"])

    return re.sub(r"(?m)(?:^\|.*\n)+", described, text)


def _prepare(app: Sphinx, page: str, source: list[str]) -> None:
    text = _with_docstrings(source[0]) if page == "docs/api" else source[0]
    text = f"---\nno-search: true\n---\n{text}" if page == "CHANGELOG" else text
    source[0] = _with_sources(_with_contents(page, text))


def _add_index(app: Sphinx, failure: Exception | None) -> None:
    if not failure:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    for name in neurodsl.Model.__abstractmethods__:  # users meet only its subclasses, so "abstract" would mislead
        member = vars(neurodsl.Model)[name]
        getattr(member, "fget", member).__isabstractmethod__ = False
    app.connect("source-read", _prepare)
    app.connect("build-finished", _add_index)

"""The listings of the README, the manual, the course and its notebook work."""

import ast
import json
import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from helpers import EXAMPLES, ROOT, command

import neurodsl as nd

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def listings_of(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text())


def save_model(code):
    """A model whose first line is a comment with a file's name is saved under that name."""
    name = re.match(r"# (\w+\.nd)\n", code)
    path = Path(name[1] if name else "listing.nd")
    path.write_text(code)
    return path


def is_excerpt(code, whole):
    """Whether its lines stand in the whole in that order, however they are indented."""
    wanted, lines = ([" ".join(line.split()) for line in text.splitlines()] for text in (code, whole))
    rest = iter(lines)
    return all(line in rest for line in wanted if line != "...")


@pytest.mark.filterwarnings("error::neurodsl.ModelWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_listings_and_links(here, page):
    """C, and a difference of C, must be from what the page's commands have printed or written."""
    names, outputs = {}, []
    for name in ("cuba.nd", "lif.nd"):
        shutil.copy(EXAMPLES / name, here)
    for lesson in page.parent.glob("?-*.md") if page.name == "answers.md" else ():
        save_model(next((code for language, code in listings_of(lesson) if language == "nd"), ""))
    for language, code in listings_of(page):
        if language == "nd":
            sim = nd.load(save_model(code)).build()
            assert sim.run(100 * sim["dt"]).stop > 0
        elif language == "python":
            exec(code, names)
        elif language == "sh":
            done = command("sh", "-ec", code, env={"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"})
            assert done.returncode == 0, done.output
            outputs.append(done.stdout)
        elif language in ("c", "diff"):
            wholes = [*outputs, *(path.read_text() for path in here.rglob("*.c"))]
            assert any(is_excerpt(code, whole) for whole in wholes), code
    for link in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / link).exists(), link


def test_the_notebook(here, capsys):
    cells = json.loads((ROOT / "docs" / "course" / "course.ipynb").read_text())["cells"]
    names, shown = {}, []
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        *statements, last = ast.parse("".join(cell["source"])).body
        if not isinstance(last, ast.Expr):
            statements.append(last)
        exec(compile(ast.Module(statements, []), "cell", "exec"), names)
        if isinstance(last, ast.Expr):
            shown.append(eval(ast.unparse(last), names)._repr_html_())
    printed = capsys.readouterr().out
    assert len(shown) == 5 and all(part in printed for part in ("0.5: 2.5 behind", "12 mV: 28 Hz", "spikes: True"))

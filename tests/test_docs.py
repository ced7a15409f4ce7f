"""The listings of the README and the manual work."""

import re
import shlex
import shutil

import pytest
from support import EXAMPLES, ROOT, command, neurodsl

import neurodsl as nd

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_listings_and_links(here, page):
    text = page.read_text()
    shutil.copy(EXAMPLES / "cuba.nd", here)
    for language, code in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text):
        if language == "nd":
            sim = nd.parse(code).build()
            assert sim.run(100 * sim["dt"]).stop > 0
        elif language == "python":
            exec(code, {})
        elif language == "sh":
            for program, *words in map(shlex.split, code.splitlines()):
                done = neurodsl(*words) if program == "neurodsl" else command(program, *words)
                assert done.returncode == 0, done.output
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link

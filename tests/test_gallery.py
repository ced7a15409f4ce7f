"""The gallery shows every example, and the tutorial and the guides quote what their listings print."""

import re
import runpy
from pathlib import Path

import pytest
from helpers import EXAMPLES, NEURODSL, ROOT, command

DOCS = ROOT / "docs"
SOURCES = sorted(path for path in EXAMPLES.iterdir() if path.suffix in (".nd", ".py"))
MOST_FIGURE_BYTES = 40_000


def listings(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (DOCS / page).read_text())


def gallery_sections():
    return re.findall(r"(?ms)^### .*?(?=^##|\Z)", (DOCS / "gallery.md").read_text())


def is_error_message(output):
    return ": error: " in output


def without_machine_details(output):
    """The target, the number of threads and the times differ between machines."""
    return re.sub(r"target \w+, \d+ threads?|Built in .*", "…", output)


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.name)
def test_an_example_has_a_section_with_its_figure_and_its_source(source):
    line = f"Source: [{source.name}](../examples/{source.name})"
    (section,) = (section for section in gallery_sections() if line in section.splitlines())
    assert re.search(rf"(?m)^!\[.+\]\(gallery/{source.stem}\.png\)$", section)
    assert (DOCS / "gallery" / f"{source.stem}.png").stat().st_size < MOST_FIGURE_BYTES


def test_there_is_one_section_one_figure_and_one_drawing_for_each_example():
    names = {source.stem for source in SOURCES}
    assert len(gallery_sections()) == len(names)
    assert {figure.stem for figure in (DOCS / "gallery").glob("*.png")} == names
    assert set(runpy.run_path(str(DOCS / "gallery" / "figures.py"))["DRAWINGS"]) == names


@pytest.mark.parametrize("page", ["tutorial.md", "stimuli.md", "networks.md", "plasticity.md"])
def test_a_page_quotes_what_its_listings_print(here, page):
    printed = runpy.run_path(str(DOCS / "figures.py"))["follow"](page)
    quoted = [output for output in listings(page, "text") if not is_error_message(output)]
    assert list(map(without_machine_details, printed)) == list(map(without_machine_details, quoted))


def test_the_tutorials_mistake_gives_the_quoted_error(here):
    Path("neuron.nd").write_text(listings("tutorial.md", "nd")[0].replace("I = 200 pA", "I = 20 mV"))
    (quoted,) = filter(is_error_message, listings("tutorial.md", "text"))
    assert command(*NEURODSL, "run", "neuron.nd").output == quoted

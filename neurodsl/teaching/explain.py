"""Shows how a model's equations become code, from the compiler's own stages."""

import functools
from collections.abc import Mapping
from typing import Any

from neurodsl.backends.c.program import Program
from neurodsl.backends.cuda.program import DeviceProgram
from neurodsl.driver import Driver
from neurodsl.errors import Error
from neurodsl.ir.options import Precision, Target
from neurodsl.support import limits
from neurodsl.teaching import listings
from neurodsl.teaching.blocks import BlockChapter
from neurodsl.teaching.document import Document, as_text
from neurodsl.teaching.parallel import parallel_chapter
from neurodsl.teaching.worked import first_steps
from neurodsl.toolchain.targets import find_toolchain


class Explanation(str):
    """The derivation as text. Jupyter shows it as a page."""

    _document: Document

    def html(self) -> str:
        """One page that needs no network."""
        from neurodsl.teaching.page import as_page

        return as_page(self._document)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        from neurodsl.teaching.page import in_frame

        return in_frame(self.html())


@limits.room_for_deep_expressions()
def explain(driver: Driver, target: Target | None, plain: bool, params: Mapping[str, Any]) -> Explanation:
    stages = driver.stages(params)
    model = stages.numbered.plan.model
    worked, excuse = {}, ""
    try:
        worked = first_steps(stages.numbered, driver.compile(find_toolchain(Target.C), Precision.DOUBLE, params, {}))
    except Error as error:
        excuse = f"The numbers need a run, which failed: {str(error).splitlines()[0]}"
    as_written = functools.cache(lambda: driver.stages(params, as_written=True))
    program, chapters = Program(stages.numbered, stages.parameters), []
    for block in model.blocks:
        code = [] if plain else listings.block_code(program, block)
        chapter = BlockChapter(stages, block)
        chapters.append(chapter.write(worked.get(block.name, excuse), code, as_written() if plain else None))
    if plain:
        chapters.append(listings.plain_chapter(as_written()))
    if target is Target.CUDA:
        chapters.append(listings.device_chapter(DeviceProgram(stages.numbered, stages.parameters)))
    elif target:
        chapters.append(parallel_chapter(as_written(), target) if target.has_threads else listings.serial_chapter())
    unit = model.dt.dimension.symbol
    introduction = f"Time advances in steps of dt = {model.values[model.dt]:g} {unit}".rstrip() + "."
    introduction += " Numbers in formulas are in ms, mV, pA, nS, pF and µm." * bool(unit)
    title = f"How {model.main.file_name} becomes code"
    document = Document(title, introduction, model.main, chapters)
    explanation = Explanation(as_text(document))
    explanation._document = document
    return explanation

"""Shows how a model's equations become code, from the compiler's own stages."""

from collections.abc import Callable

from neurodsl.backends.c.program import Program
from neurodsl.backends.cuda.program import DeviceProgram
from neurodsl.backends.plain.program import plain_files
from neurodsl.errors import Error
from neurodsl.frontend.checker import room_for_deep_expressions
from neurodsl.simulation.building import Compiled
from neurodsl.teaching import listings
from neurodsl.teaching.blocks import BlockChapter
from neurodsl.teaching.document import Chapter, Document, Prose, as_text
from neurodsl.teaching.stages import Stages
from neurodsl.teaching.worked import first_steps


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


@room_for_deep_expressions()
def explain(stages: Stages, compile_model: Callable[[], Compiled], target: str | None, plain: bool) -> Explanation:
    plan, model = stages.plan, stages.plan.model
    worked, excuse = {}, ""
    try:
        worked = first_steps(plan, compile_model())
    except Error as error:
        excuse = f"The numbers need a run, which failed: {str(error).splitlines()[0]}"
    program = Program(plan, stages.numbering, stages.settings)
    chapters = [
        BlockChapter(stages, block).write(
            worked.get(block.name, excuse), [] if plain else listings.block_code(program, block)
        )
        for block in model.blocks
    ]
    if plain:
        file, text = next(iter(plain_files(stages).items()))
        chapters.append(Chapter("The whole model as plain C"))
        remark = Prose("One number at a time, and no runtime. `neurodsl compile --plain` writes it.")
        chapters[-1].add(file, remark, listings.plain_code(file, text, model.sources[0]))
    if target:
        device = DeviceProgram(plan, stages.numbering, stages.settings) if target == "cuda" else None
        chapters.append(listings.target_chapter(target, device))
    unit = model.dt.dimension.symbol
    introduction = f"Time advances in steps of dt = {model.values[model.dt.at()]:g} {unit}".rstrip() + "."
    introduction += " Numbers in formulas are in ms, mV, pA, nS, pF and µm." * bool(unit)
    title = f"How {model.sources[0].name.rpartition('/')[2]} becomes code"
    document = Document(title, introduction, model.sources[0], chapters)
    explanation = Explanation(as_text(document))
    explanation._document = document
    return explanation

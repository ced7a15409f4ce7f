"""Moves an error from a line of the standard library to the user's line that brought it about."""

import re
from typing import TypeVar

from neurodsl.frontend import syntax
from neurodsl.frontend.hints.wording import write
from neurodsl.frontend.imports import UsedLibrary
from neurodsl.support.diagnostics import Mistake
from neurodsl.support.spelling import canonical_name

T = TypeVar("T", syntax.Definition, syntax.Use)


def at_the_users_line(mistake: Mistake, file: syntax.File) -> Mistake:
    source = mistake.span.source
    if not isinstance(source, UsedLibrary):
        return mistake
    use, model = source.use, source.use.name.text
    start = source.line_starts[mistake.span.line - 1]
    line = source.text[start:].partition("\n")[0].strip()
    if missing := re.fullmatch(r"(\S+) is not defined", mistake.message):
        name = missing[1]
        hint = f"define {name} in this block, or say what stands for it, as in `use {model}({name} = …)`"
        if name == "target":
            hint = f"say what a spike adds to, as in `use {model}(target = post.g)`"
        return Mistake(use.span, f"{model} needs {name}, which is not defined here", hint)
    if place := re.search(r"(?:belongs in|into) a (population|projection)", f"{mistake.message} {mistake.hint}"):
        return Mistake(use.span, f"{model} is a model for a {place[1]}", f"indent this line under a {place[1]}")
    if mistake.message.startswith(("a population has no `per", "a projection has no `per")):
        other = "projection" if "population" in mistake.message else "population"
        return Mistake(use.span, f"{model} is a model for a {other}", f"indent this line under a {other}")

    step = next((line for line in file.lines if isinstance(line, syntax.Definition) and line.name.text == "dt"), None)
    if step and isinstance(step.value, syntax.Numeral) and not step.value.unit:
        message = f"{model} has units, so dt must be a time, not a plain number"
        return Mistake(step.value.span, message, write(step.value.span, f"{step.value.digits} ms"))

    named = {canonical_name(word) for word in re.findall(r"[^\W\d]\w*", mistake.span.text)}
    own = [
        other for other in (*use.overrides, *_lines_beside(use, file, syntax.Definition)) if other.name.text in named
    ]
    culprit = next((other for other in own if other.name.text != "target"), None)
    hint = ""
    is_no_state = "a statement cannot change it" in mistake.message or "only a state can be held" in mistake.message
    target = next((other for other in own if other.name.text == "target"), None)
    if target and is_no_state:
        message = (
            f"a spike adds to the target of {model}, so that must be a state, and {target.value.span.short} is none"
        )
        return Mistake(target.value.span, message, "name a state of the neuron, such as its conductance or post.v")
    if culprit and is_no_state and culprit.span.start > use.span.end:
        name = culprit.name.span.text
        hint = f"{name} is a state of {model}; for its initial value, write `{name}(0) = {culprit.value.span.short}`"
    elif mistake.label or mistake.others or "must be" in mistake.message:
        weight = next((name for name in ("w_max", "w") if re.search(rf"\b{name} =", _model_text(mistake))), "")
        if weight and re.search(r"\b(?:w|target)\b", line):
            hint, culprit = f"give {weight} the unit of the target, as an argument of `use {model}(…)`", None
        elif not culprit and (others := _lines_beside(use, file, syntax.Use)):
            other = others[0].name.text
            hint = f"{model} and {other} differ in their units, so copy the lines of one and give them the other's"
    return Mistake(culprit.span if culprit else use.span, f"{mistake.message}, where {model} has `{line}`", hint)


def _model_text(mistake: Mistake) -> str:
    text, position = mistake.span.source.text, mistake.span.start
    return text[text.rfind("\nmodel ", 0, position) + 1 :].partition("\n\n")[0]


def _lines_beside(use: syntax.Use, file: syntax.File, kind: type[T]) -> list[T]:
    bodies = [file.lines, *(line.lines for line in file.lines if isinstance(line, syntax.Block))]
    lines = next((lines for lines in bodies if any(line.span == use.span for line in lines)), [])
    return [line for line in lines if isinstance(line, kind) and line.span != use.span]

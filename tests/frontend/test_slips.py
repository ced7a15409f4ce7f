"""A line of an example is broken as a person might break it. That gives an error, a warning, or no idle line.

A line is idle if the model means the same without it. That is found by removing the line, and owes nothing to the
code that warns.
"""

import dataclasses
import itertools
import random
import re

import pytest
from helpers import EXAMPLES

import neurodsl as nd
from neurodsl import driver
from neurodsl.frontend import checker
from neurodsl.ir.expressions import Expr, Named
from neurodsl.ir.model import Block
from neurodsl.ir.updates import Method
from neurodsl.ir.variables import Kind, Variable
from neurodsl.support.source import Source, Span

NAME = r"[^\W\d]\w*"
UNIT = r"(?<=[\d.]) ?(?:[pnuµmkMG]?(?:s|V|A|S|F|Hz|ohm|M|m))(?:[*/^]\w+)*\b"
CHARACTERS = 10_000  # of broken text for each example, so that the long ones get fewer slips
# What a slip changes, and into what.
SLIPS = {
    "= for :": (r"(?<=\w):(?= )", lambda _: " ="),
    ": for =": (r" =(?= )", lambda _: ":"),
    "= for +=": (r"\+=", lambda _: "="),
    "a letter's case": (r"[^\W\d_]", str.swapcase),
    "the case of what is defined": (r"(?:^|(?<=^    ))\w+(?=(?:\(0\))? =)", str.swapcase),
    "a dropped letter": (r"(?<=\w)[^\W\d]", lambda _: ""),
    "a dropped line": (r".+", lambda _: ""),
    "a dropped unit": (UNIT, lambda _: ""),
    "a dropped indentation": (r"^ +", lambda _: ""),
    "v0 for v(0)": (r"\(0\)(?= =)", lambda _: "0"),
}


def loaded(path, lines):
    try:
        return driver.check(Source(path.name, "\n".join(lines), path.parent))
    except nd.ModelError as error:
        assert error.line and not str(error).startswith("library/"), error
        return None


def meaning(model):
    """A hash of all that a run depends on: settings, recordings, and each block's changes with all that they read."""
    known = {}

    def of(part):
        if isinstance(part, Variable | Expr | Block):
            if part not in known:
                known[part] = getattr(part, "name", "")  # what a cycle finds
                known[part] = hash(parts_of(part))
            return known[part]
        return parts_of(part)

    def parts_of(part):
        match part:
            case Span():
                return None
            case Method():
                return part.name
            case Variable(kind=Kind.PARAMETER) if part in model.values:
                return part.path, model.values[part]
            case Named():
                return of(part.value)
            case Expr():
                return type(part), of([getattr(part, field) for field in part.__match_args__])
            case Block():
                left_out = ("variables", "streams", "method_reason")
                return of([part.integrated, *(value for name, value in vars(part).items() if name not in left_out)])
            case list() | tuple():
                return tuple(map(of, part))
            case dict():
                return of(list(part.items()))
            case _ if dataclasses.is_dataclass(part):
                return of([getattr(part, field.name) for field in dataclasses.fields(part)])
        return part

    return of([model.dt, model.seed, model.duration, model.blocks, model.recorders])


def is_for_python(model, row):
    """Whether the line defines a named expression, or a constant that is derived from others."""
    defined = (
        v for v in model.variables if v.equation and v.equation.source is model.main and v.equation.line == row + 1
    )
    names = {variable.name for variable in model.parameters}
    return any(
        v.kind is Kind.EXPRESSION or names & set(re.findall(NAME, v.equation.text.partition("=")[2])) for v in defined
    )


def is_idle(path, lines, model, row):
    without = loaded(path, [*lines[:row], "", *lines[row + 1 :]])
    return without is not None and meaning(without) == meaning(model)


def slips_of(lines, seed, count):
    """Each is a row and its new text. The kinds take turns."""
    draw, kinds = random.Random(seed), []
    for pattern, change in SLIPS.values():
        places = [(row, found) for row, line in enumerate(lines) for found in re.finditer(pattern, line)]
        slips = [(row, lines[row][: at.start()] + change(at[0]) + lines[row][at.end() :]) for row, at in places]
        kinds.append(draw.sample(slips, len(slips)))
    draw.shuffle(kinds)
    return [slip for turn in itertools.zip_longest(*kinds) for slip in turn if slip][:count]


def code_of(path):
    return [line.partition("#")[0].rstrip() for line in path.read_text().splitlines()]


def silent_idle_lines(path, seed, count):
    """A slip can leave idle only its own line, or the definition of a name in it."""
    lines = code_of(path)
    original = loaded(path, lines)
    for row, typed in slips_of(lines, seed, count):
        broken = [*lines[:row], typed, *lines[row + 1 :]]
        model = loaded(path, broken)
        if model is None or model.warnings:
            continue
        words = set(re.findall(NAME, f"{lines[row]} {typed}"))
        for other, line in enumerate(broken):
            defined = re.match(rf"\s*({NAME})(?:\(.*?\))? =", line)
            is_near = line and (other == row or (defined and defined[1] in words))
            if not is_near or is_for_python(model, other):
                continue
            # A line that repeats a default is idle in the example too.
            if is_idle(path, broken, model, other) and not is_idle(path, lines, original, other):
                yield f"`{typed}` for `{lines[row]}` leaves `{line}` idle"


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.nd")), ids=lambda path: path.stem)
def test_no_slip_leaves_an_idle_line_in_silence(path):
    count = min(20, max(2, CHARACTERS // len("".join(code_of(path)))))
    assert not list(silent_idle_lines(path, path.stem, count))


def test_the_judge_tells_idle_lines_from_the_others():
    path = EXAMPLES / "lif.nd"
    lines = ["use LIF", "tau_M = 50 ms", "I_e = 1 nA", "v(0) = -60 mV", "v0 = 1", "method: euler", "seed = 2"]
    assert [row for row in range(len(lines)) if is_idle(path, lines, loaded(path, lines), row)] == [1, 4]


def test_the_search_finds_idle_lines_if_nothing_warns(monkeypatch):
    monkeypatch.setattr(checker, "find_warnings", lambda subject: ())
    assert list(silent_idle_lines(EXAMPLES / "cuba.nd", seed=0, count=30))

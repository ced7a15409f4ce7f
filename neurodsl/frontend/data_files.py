"""The arguments of the calls that name a table: `names(…)`, `edges(…)`, `file(…)` and `input(…)`."""

from pathlib import Path

from neurodsl.errors import ModelError, suggestion
from neurodsl.frontend import syntax
from neurodsl.frontend.scopes import Namespace, Scope
from neurodsl.importers.neuron_columns import read_names
from neurodsl.ir.expressions import Relation
from neurodsl.ir.model import NameList, RowChoice
from neurodsl.ir.variables import Column
from neurodsl.support.diagnostics import AlreadyReported, Mistake

_INTERPOLATIONS = {"hold": False, "linear": True}


def path_argument(node: syntax.Node, example: str) -> Path:
    if not isinstance(node, syntax.String):
        raise Mistake(node.span, "the file is text in quotes", f"write {example}")
    return node.span.source.folder / node.text


def column_argument(node: syntax.Node, example: str) -> Column:
    if isinstance(node, syntax.Numeral) and node.digits.isdecimal() and not node.unit and len(node.digits) < 10:
        return int(node.digits)
    if not isinstance(node, syntax.String):
        raise Mistake(node.span, "the column is text in quotes, or its number from 0", f"write {example}")
    return node.text


def rows_argument(node: syntax.Node) -> RowChoice:
    example = 'rows = "Type" == "chemical", or rows = "Type" != ["GABA", "GLUT"]'
    if isinstance(node, syntax.Comparison) and list(node.relations) in ([Relation.EQUAL], [Relation.UNEQUAL]):
        column, listed = node.children
        words = listed.children if isinstance(listed, syntax.ListOf) else (listed,)
        if all(isinstance(word, syntax.String) for word in words):
            is_wanted = node.relations[0] is Relation.EQUAL
            return RowChoice(column_argument(column, example), tuple(map(syntax.text_of, words)), is_wanted)
    raise Mistake(node.span, "`rows` compares a column with text in quotes", f"write {example}")


def is_linear_argument(node: syntax.Node | None) -> bool:
    word = syntax.text_of(node) if node else "hold"
    if node and word not in _INTERPOLATIONS:
        hint = suggestion(word, _INTERPOLATIONS) or "write linear or hold"
        raise Mistake(node.span, f"there is no interpolation called {node.span.short}", hint)
    return _INTERPOLATIONS[word]


def is_list_of_names(node: syntax.Node, population: Namespace) -> bool:
    return isinstance(node, syntax.Call) and node.text == "names" and Scope(population).find("names") is None


def names_of(population: Namespace) -> NameList | None:
    """The file is read once, and its error is reported once."""
    shape = population.header.shape if population.header else ()
    calls = [node for node in shape if is_list_of_names(node, population)]
    if not calls or population.names is not None:
        if population.names is not None and not population.names.names:
            raise AlreadyReported
        return population.names
    population.names, call, example = NameList(()), calls[0], 'names("neurons.csv", "id")'
    if len(shape) > 1 or not call.children:
        raise Mistake(call.span, "a grid has no names" if shape[1:] else "names needs a file", f"write [{example}]")
    file, *others = (
        node.value if isinstance(node, syntax.NamedArgument) and node.text == ("column" if k else "file") else node
        for k, node in enumerate(call.children)
    )
    columns = [column_argument(node, example) for node in others]
    try:
        population.names = NameList(read_names(path_argument(file, example), columns), next(iter(columns), None))
    except ModelError as error:
        raise Mistake.at(file.span, str(error)) from None
    return population.names

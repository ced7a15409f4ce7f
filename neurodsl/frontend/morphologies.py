"""Checks a population's `morphology`, and declares the names that come with it."""

from neurodsl.errors import suggestion
from neurodsl.frontend import syntax
from neurodsl.frontend.definitions import Definitions
from neurodsl.frontend.inference import PLAIN, Form
from neurodsl.frontend.resolver import bind_arguments
from neurodsl.frontend.scopes import Namespace, Scope, Scoped
from neurodsl.ir.expressions import Expr
from neurodsl.ir.model import Morphology, Population
from neurodsl.support import units
from neurodsl.support.diagnostics import Mistake

_LENGTH = Form(units.LENGTH)
# Each kind's arguments with their units, and how many of them are required.
_KINDS: dict[str, tuple[dict[str, Form], int]] = {
    "cable": ({"length": _LENGTH, "diameter": _LENGTH, "compartments": PLAIN}, 3),
    "tree": ({"parent": PLAIN, "length": _LENGTH, "diameter": _LENGTH, "region": PLAIN}, 3),
    "swc": ({"file": PLAIN, "max_length": _LENGTH}, 1),
}


def check_morphology(clause: Scoped[syntax.Clause], namespace: Namespace, known: Definitions) -> Morphology:
    node = clause.line.value
    if node.op != "call" or node.text not in _KINDS:
        hint = suggestion(node.text, _KINDS) or 'write cable(…), tree(…) or swc("file.swc")'
        raise Mistake(node.span, f"there is no morphology called {node.text or node.span.short}", hint)
    forms, required = _KINDS[node.text]
    given = bind_arguments(node, tuple(forms), required)
    file = given.pop("file", None)
    if file is not None and file.op != "string":
        raise Mistake(file.span, "the file is text in quotes")
    arguments = {}
    for name, value in given.items():
        items = value.args if value.op == "list" and node.text == "tree" else (value,)
        arguments[name] = [known.constant(item, clause.scope, forms[name], f"the {name}") for item in items]
    path = file.span.source.folder / file.text if file else None
    return Morphology(node.span, node.text, arguments, namespace.geometry, path)


def require_morphology(population: Population, node: syntax.Node, known: Definitions) -> None:
    if population.morphology is None and not known.report.mistakes:
        raise Mistake(node.span, f"{population.name} has no compartments", "`at` needs a `morphology`")


def compartment_list(node: syntax.Node, population: Population, scope: Scope, known: Definitions) -> list[Expr]:
    require_morphology(population, node, known)
    if node.op == "list" and not node.args:
        raise Mistake(node.span, "the list of compartments is empty")
    return [
        known.constant(item, scope, PLAIN, "a compartment") for item in (node.args if node.op == "list" else [node])
    ]

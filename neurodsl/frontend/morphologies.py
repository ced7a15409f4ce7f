"""Checks a population's `morphology`, and declares the names that come with it."""

from neurodsl.errors import suggestion
from neurodsl.frontend import syntax
from neurodsl.frontend.arguments import bind_arguments
from neurodsl.frontend.definitions import Definitions
from neurodsl.frontend.inference import PLAIN, Form
from neurodsl.frontend.scopes import Namespace, Scope, Scoped
from neurodsl.ir.expressions import Expr
from neurodsl.ir.model import Morphology, Population, Shape, SomaConvention
from neurodsl.support import units
from neurodsl.support.diagnostics import Mistake

_LENGTH = Form(units.LENGTH)
# Each shape's arguments with their units, and how many of them are required.
_SHAPES: dict[Shape, tuple[dict[str, Form], int]] = {
    Shape.CABLE: ({"length": _LENGTH, "diameter": _LENGTH, "compartments": PLAIN}, 3),
    Shape.TREE: ({"parent": PLAIN, "length": _LENGTH, "diameter": _LENGTH, "region": PLAIN, "compartments": PLAIN}, 3),
    Shape.SWC: ({"file": PLAIN, "max_length": _LENGTH, "unit": _LENGTH, "min_radius": _LENGTH, "convention": PLAIN}, 1),
    Shape.LISTED: ({"file": PLAIN}, 1),
}


def check_morphology(clause: Scoped[syntax.Clause], namespace: Namespace, known: Definitions) -> Morphology:
    node = clause.line.value
    if not isinstance(node, syntax.Call) or node.text not in _SHAPES:
        name = syntax.text_of(node)
        hint = suggestion(name, _SHAPES) or 'write cable(…), tree(…) or swc("file.swc")'
        raise Mistake(node.span, f"there is no morphology called {name or node.span.short}", hint)
    shape = Shape(node.text)
    forms, required = _SHAPES[shape]
    given = bind_arguments(node, tuple(forms), required)
    file = given.pop("file", None)
    if file is not None and not isinstance(file, syntax.String):
        raise Mistake(file.span, "the file is text in quotes")
    word = given.pop("convention", None)
    if word is not None and syntax.text_of(word).lower() not in list(SomaConvention):
        raise Mistake(word.span, f"there is no convention called {word.span.short}", "write neuron or points")
    convention = SomaConvention(syntax.text_of(word).lower()) if word else None
    arguments = {}
    for name, value in given.items():
        items = value.children if isinstance(value, syntax.ListOf) and shape is Shape.TREE else (value,)
        arguments[name] = [known.constant(item, clause.scope, forms[name], f"the {name}") for item in items]
    path = file.span.source.folder / file.text if file else None
    return Morphology(node.span, shape, arguments, namespace.geometry, path, convention)


def require_morphology(population: Population, node: syntax.Node, known: Definitions) -> None:
    if population.morphology is None and not known.report.mistakes:
        raise Mistake(node.span, f"{population.name} has no compartments", "`at` needs a `morphology`")


def compartment_list(node: syntax.Node, population: Population, scope: Scope, known: Definitions) -> list[Expr]:
    require_morphology(population, node, known)
    items = node.children if isinstance(node, syntax.ListOf) else (node,)
    if not items:
        raise Mistake(node.span, "the list of compartments is empty")
    return [known.constant(item, scope, PLAIN, "a compartment") for item in items]

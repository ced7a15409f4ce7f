"""Terms to expressions: places are dropped, named expressions go in, and distributions become basic draws."""

import math

from neurodsl.frontend.clock import on_the_grid
from neurodsl.frontend.resolver import Term, check_size
from neurodsl.ir.expressions import NEXT_TIME, TIME, Expr, builtin, named, number, rewrite
from neurodsl.ir.model import Kind, Variable


def lower(root: Term, dt: Variable) -> Expr:
    def convert(term: Term) -> Expr:
        args = [convert(arg) for arg in term.args if arg.op != "absent"]
        match term.op:
            case "number":
                return number(term.data[0])
            case "builtin":
                return builtin(*term.data)
            case "variable":
                return read(*term.data)
            case "named":
                return args[0] if args[0].op in ("variable", "builtin", "named") else named(term.data, args[0])
            case "draw":
                return _draw(term, args)
            case "neg":
                return -args[0]
            case "*":
                return args[0] * args[1]
            case "/":
                return args[0] / args[1]
            case "clip":
                return Expr("min", Expr("max", args[0], args[1]), args[2])
        return on_the_grid(Expr(term.op, *args), dt.at())

    expr = convert(root)
    check_size(expr.size, expr.depth, root.span)
    return expr


def read(variable: Variable, side: str = "") -> Expr:
    """The expression that gives a variable's value."""
    if variable.kind != Kind.EXPRESSION:
        return variable.at(side)
    return named(variable.name, on_side(variable.value, side) if side else variable.value, variable.equation)


def on_side(expr: Expr, side: str) -> Expr:
    """A population's expression as a synapse reads it, or back again if `side` is ""."""

    def move(node: Expr) -> Expr:
        if node.op == "variable":
            variable: Variable = node.data[0]
            return variable.at(side)
        return builtin(node.data[0], side) if node.op == "builtin" and node not in (TIME, NEXT_TIME) else node

    return rewrite(expr, move)


def _draw(term: Term, args: list[Expr]) -> Expr:
    distribution, site = term.data
    match distribution:
        case "uniform":
            draw = Expr("uniform", data=site)
            return args[0] + (args[1] - args[0]) * draw if args else draw
        case "exponential":
            return -args[0] * Expr("log", Expr("uniform", data=site))
        case "lognormal":
            return Expr("exp", args[0] + args[1] * Expr("normal", data=site))
        case "normal" if not args[2:]:
            return args[0] + args[1] * Expr("normal", data=site)
        case "normal":
            low = number(-math.inf) if term.args[2].op == "absent" else args[2]
            high = number(math.inf) if term.args[3].op == "absent" else args[-1]
            return Expr("bounded_normal", args[0], args[1], low, high, data=site)
    return Expr(distribution, *args, data=site)

"""The compiler's stages on a model's text, for the tests of single passes. None of them needs a C compiler."""

import textwrap
from pathlib import Path

from neurodsl import driver
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import unnamed
from neurodsl.support.source import Source

# Correct beginnings, to which a test adds its own line.
LEAK = "τ = 10 ms\nτ dv/dt = -v + 20 mV\n"
FIRING = LEAK + "threshold: v > 15 mV\nreset: v = 0 mV\n"
CELLS = "population a[10]:\n    use LIF_exp(I_e = 400 pA)\n"
SYNAPSES = CELLS + "projection p from a to a:\n    connect: all\n"


def source(text):
    return Source("model.nd", textwrap.dedent(text), Path.cwd())


def checked(text):
    return driver.check(source(text))


def planned(text):
    return driver.lower(checked(text)).plan


def emitted(text, *options):
    return driver.emit(driver.lower(checked(text)), *options).sources


def variable(model, name):
    return next(found for found in model.variables if name in (found.name, found.path) and found.public)


def formula(text, names="x y", parameters=""):
    """An expression in some states, and a function that evaluates any expression at given values of them."""
    model = checked(f"dt = 1\n{parameters}\nf = {text}\n" + "".join(f"d{name}/dt = 0\n" for name in names.split()))
    states = [variable(model, name) for name in names.split()]

    def at(expr, *values):
        return evaluate(expr, model.values | dict(zip(states, values, strict=False)))

    return unnamed(variable(model, "f").value), [state.at() for state in states], at

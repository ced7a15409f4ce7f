"""The back ends' own decisions. Other tests compile and run what they write."""

import pytest
from stages import emitted, formula, planned

from neurodsl.backends.c.printer import Printer
from neurodsl.backends.cuda.delivery import Deliveries
from neurodsl.backends.cuda.loops import DeviceLoop, device_loop
from neurodsl.backends.plain.code import braced, declaration, defining, in_own_scope, statement
from neurodsl.backends.text import c_string, comment
from neurodsl.ir.builtins import NEXT_TIME, Index, Side
from neurodsl.ir.expressions import number
from neurodsl.ir.graph import substitute
from neurodsl.ir.kernels import Load, Local, LocalKind, Loop
from neurodsl.ir.options import Precision, Target


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("x - (y - x) * -(x + y)", "x - (y - x) * -(x + y)"),
        ("(x * y) / (x * y) + (x + y)", "x * y / (x * y) + (x + y)"),
        ("x if x > y and not y else (x < y) * 2", "x > y && !(y != 0) ? x : (real)(x < y) * 2.0"),
        ("abs(x) % y", "nd_mod(fabs(x), y)"),
    ],
)
def test_brackets_keep_the_order_of_operations(text, code):
    expr, states, _ = formula(text)
    expr = substitute(expr, {state: Local(state.variable.name, LocalKind.VALUE) for state in states})
    assert Printer({}, Precision.DOUBLE, Loop.FIRED).value(expr) == code


def test_numbers_in_single_precision():
    printer = Printer({}, Precision.SINGLE, Loop.FIRED)
    assert [printer.value(number(x)) for x in (0.1, 1e-60, -1e60)] == ["0.1f", "0.0f", "-INFINITY"]


def test_the_printer_records_the_loops_names_that_it_used():
    printer = Printer({}, Precision.DOUBLE, Loop.ARRIVALS)
    printer.value(Local("held", LocalKind.VALUE))
    assert not printer.used
    printer.value(Load("pre_x", Side.PRE, 0, Side.OWN) * NEXT_TIME + Index(Side.POST))
    assert printer.used == {"source", "self", "step", "neuron"}


def test_blocks_of_one_form_share_their_functions():
    text = "".join(f"population {name}[3]:\n use LIF(I_e = {drive} pA)\n" for name, drive in (("a", 1), ("b", 2)))
    sources = emitted(text, Target.CUDA)
    assert all("a_update" in sources[file] and "b_update" not in sources[file] for file in ("model.c", "model.cu"))


@pytest.mark.parametrize(
    ("handler", "loop"),
    [
        ("post.g += 2", DeviceLoop.ARRIVALS),
        ("post.g += 2; w += post.g", DeviceLoop.ARRIVALS_IN_ORDER),
        ("post.g += w", DeviceLoop.SENDERS),
        ("w *= 2; post.g -= w", DeviceLoop.SENDERS),
        ("post.g *= 2", DeviceLoop.ARRIVALS_IN_ORDER),
        ("w += post.g", DeviceLoop.ARRIVALS),
    ],
)
def test_a_gpu_keeps_the_order_of_arrivals_where_it_could_matter(handler, loop):
    assert loops_of_delivery("uniform()", handler) == [loop]


def test_a_value_that_a_sources_synapses_share_changes_after_they_have_read_it():
    assert loops_of_delivery("1", "w *= 2; post.g -= w") == [DeviceLoop.SENDERS, DeviceLoop.ARRIVALS]


def loops_of_delivery(weight, handler):
    text = "population p[2]:\n g(0) = 0\n threshold: g > 1\nprojection q from p to p:\n connect: all\n"
    deliveries = Deliveries(planned(f"{text} w = {weight} per synapse\n on pre: {handler}"))
    return [device_loop(delivery.kernel, delivery) for delivery in deliveries.of.values()]


def test_plain_code_defines_only_the_loop_variables_that_it_reads():
    body = braced("if (fired[i])", statement("/* source */ g[0] += 1;"), "i")
    assert defining("source", "7", body) == body
    defined = defining("i", "neuron * 3", body, "neuron")
    assert defined.lines[0] == "const int i = neuron * 3;" and defined.uses == {"neuron"}
    assert in_own_scope(body) == body and in_own_scope(declaration("int n;")).lines == ("{", "    int n;", "}")


def test_an_equations_comment_stands_above_the_terms_that_it_shares():
    text = "population a[3]:\n dg/dt = -g / ms\nprojection p from a to a:\n connect: all\n w = uniform() per synapse\n"
    sources = emitted(text + " de/dt = (w * post.g - e * e * (w * post.g)) / ms\n method: euler", Target.C)
    lines = "\n".join(sources.values()).splitlines()
    product = next(n for n, line in enumerate(lines) if line.endswith("all_w[k] * post_g[i];"))
    assert "/* line 6: de/dt" in lines[product - 1]


def test_a_line_that_returns_to_an_earlier_equation_says_so():
    sources = emitted("dt = 1\ndx/dt = y * y\ndy/dt = x * x\nmethod: euler", Target.C)
    lines = [line.strip() for line in "\n".join(sources.values()).splitlines()]
    for state, place in (("x", 2), ("y", 3)):
        step = next(n for n, line in enumerate(lines) if line.startswith(f"const vec {state}_next"))
        assert next(line for line in reversed(lines[:step]) if line.startswith("/*")).startswith(f"/* line {place}")


def test_text_stays_text_in_comments_and_strings():
    assert comment("a */ b /* c ??/\n#include") == "/* a * / b / * c ? ?/ #include */"
    assert c_string('"\\%τ') == r'"\042\134\045\317\204"'

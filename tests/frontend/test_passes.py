"""Each pass of the front end on its own: lines, syntax, names, units, events and the choice of a method."""

import pytest
from stages import checked, source, variable

from neurodsl.frontend import syntax
from neurodsl.frontend.inference import PLAIN, Form, Inference, unknown
from neurodsl.frontend.lines import logical_lines
from neurodsl.frontend.parser import parse
from neurodsl.ir.builtins import Side
from neurodsl.ir.draws import Draw
from neurodsl.ir.expressions import Relation
from neurodsl.ir.graph import find
from neurodsl.ir.variables import Kind, Reference, variables_in
from neurodsl.support import units
from neurodsl.support.diagnostics import Report


def test_logical_lines_join_brackets_and_keep_their_places():
    first, second = logical_lines(source('a = f(1,  # one\n      2)\n\n\tb = "#" − c²'), Report())
    assert (first.text.split(), first.indent) == (["a", "=", "f(1,", "2)"], 0)
    assert (second.text, second.indent) == ('b = "#" - c^2', 4)
    place = second.span(second.text.index("c"))
    assert (place.line, place.column, place.text) == (4, 12, "c²")


def test_the_syntax_tree():
    report = Report()
    equation, threshold = parse(source("τ dv/dt = -v^2\nthreshold at 3: 0 < v <= 2 mV"), report).lines
    assert (equation.name.text, equation.coefficient.text) == ("v", "tau")
    assert equation.value.operator is syntax.Operator.NEGATE
    assert equation.value.children[0].operator is syntax.Operator.POWER
    assert threshold.keyword is syntax.Keyword.THRESHOLD and threshold.at.digits == "3"
    assert threshold.value.relations == (Relation.LESS, Relation.AT_MOST) and threshold.value.children[2].unit == "mV"
    assert not report.mistakes


def test_a_line_that_cannot_be_read_leaves_the_others_and_its_names_in_doubt():
    report = Report()
    assert [line.name.text for line in parse(source("a = 1\nb = 2 +\nc = 3"), report).lines] == ["a", "c"]
    assert len(report.mistakes) == 1 and report.may_be_defined("b") and not report.may_be_defined("c")


def test_units_are_solved_for_in_any_order():
    inference, g, v = Inference(checked("x = 1").dt, lambda term: 0), unknown(), unknown()
    assert inference.agree(g * v, Form(units.CURRENT)) and inference.agree(v**2, Form(units.VOLTAGE**2))
    assert inference.settle(g) == units.CONDUCTANCE and not inference.agree(g, PLAIN)


def test_each_line_gives_its_kind_of_variable():
    model = checked(
        "a = 2\nb = a * 3\nc = v * a\nd = uniform() per neuron\ne = uniform() per step\ndv/dt = (c + d + e) / ms"
    )
    kinds = [variable(model, name).kind for name in "abcdev"]
    assert kinds == [Kind.PARAMETER, Kind.PARAMETER, Kind.EXPRESSION, Kind.STORED, Kind.PER_STEP, Kind.STATE]
    assert model.values[variable(model, "b")] == 6
    assert {v.name for v in variables_in(variable(model, "v").rate)} == {"v", "a", "d", "e"}


def test_each_call_of_a_draw_has_its_own_stream_but_a_chain_draws_once():
    (cell,) = checked("f() = uniform()\nx(0) = f() + f() + (0.2 < uniform() < 0.4)").populations
    assert [draw.stream for draw in find(Draw, cell.variables[0].value)] == [0, 1, 2] and cell.streams == 3


def test_handlers_and_recorders_refer_to_the_spike_as_an_event():
    model = checked("""
        population a[2]:
            spikes: [1 ms]
        population b[2]:
            use LIF_delta
            on step: v += 1 mV
        projection p from a to b:
            connect: all
            w = 1 mV per synapse
            on pre: post.v += w
            on post: w += post.v
    """)
    (a, b), (p,) = model.populations, model.projections
    assert a.events == [a.spike] and a.spike.given and b.spike.condition
    assert {(h.event, h.side, h.keyword) for h in b.handlers} == {
        (b.spike, Side.OWN, "reset"),
        (None, Side.OWN, "on step"),
    }
    assert [(h.event, h.side) for h in p.handlers] == [(a.spike, Side.PRE), (b.spike, Side.POST)]
    assert {(r.variable.name, r.side) for r in find(Reference, p.statements[1].value)} == {
        ("w", Side.OWN),
        ("v", Side.POST),
    }
    assert [recorder.subject for recorder in model.recorders] == [a.spike, b.spike]


@pytest.mark.parametrize(
    ("lines", "method"),
    [
        ("dx/dt = -x + y\n dy/dt = -y", "exact"),
        ("dx/dt = -x^2", "rk4"),
        ("dx/dt = -x + sin(t)", "rk4"),
        ("g = uniform() per step\n dx/dt = -g * x", "rk4"),
        ("dx/dt = -x + noise()", "euler"),
        ("morphology: cable(1 mm, 1 um, 3)\n dx/dt = -x", "crank_nicolson"),
    ],
)
def test_the_default_method(lines, method):
    assert checked(f"dt = 1\npopulation p[1]:\n {lines}").populations[0].method.name == method


def test_which_synaptic_states_are_event_driven():
    (projection,) = checked("""
        dt = 1
        population p[2]:
            I = 0
            dv/dt = I - v
        projection q from p to p:
            connect: all
            dalone/dt = -alone
            dnonlinear/dt = -nonlinear^2
            ddriven/dt = pre.v - driven
            dsummed/dt = -summed
            post.I += summed
    """).projections
    assert [state.name for state in projection.event_driven] == ["alone"]

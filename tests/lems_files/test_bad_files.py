"""What cannot be imported is an error that names the element, its file and its line."""

from pathlib import Path

import pytest
from helpers import neurodsl
from nml import cell, lems, segment

import neurodsl as nd

pytest.importorskip("pyneuroml")
pytestmark = pytest.mark.usefixtures("here")

ONE = '<population id="pop" component="c" size="1"/>'
TAU = '<iafTauCell id="c" leakReversal="-50mV" thresh="-55mV" reset="-70mV" tau="30ms"/>'
SOMA = segment(0, (0, 0), (10, 0), 10)


def own(dynamics, more=""):
    inside = f'{more}<Dynamics><StateVariable name="v" dimension="none"/>{dynamics}</Dynamics>'
    return f'<ComponentType name="own" extends="baseCell">{inside}</ComponentType><own id="c"/>'


def rate(value):
    return f'<TimeDerivative variable="v" value="{value}"/>'


@pytest.mark.parametrize(
    ("definitions", "network", "line", "message"),
    [
        (TAU.replace("30ms", "30mV"), ONE, 3, "tau must be a time"),
        (TAU.replace("30ms", "30msec"), ONE, 3, "no unit called msec"),
        (TAU.replace(' tau="30ms"', ""), ONE, 3, "needs the attribute tau"),
        (TAU.replace("iafTau", "iafTaw"), ONE, 3, "no ComponentType called iafTawCell"),
        (TAU + TAU.replace("30ms", "3ms"), ONE, 3, "also defined in"),
        (TAU, ONE + "<lesion/>", 4, "<lesion>: it is not supported inside <network>"),
        (TAU, ONE + '<explicitInput target="pop[1]" input="c"/>', 4, "pop has no neuron 1"),
        (TAU, ONE.replace('"1"', '"1e12"'), 4, "size must be a whole number"),
        (own(rate("1 +")), ONE, 3, "cannot read"),
        (own(rate("w")), ONE, 3, "own has no w"),
        (own(rate("system(1)")), ONE, 3, "no function called system"),
        (own('<DerivedVariable name="a" value="a"/>' + rate("a")), ONE, 3, "a is defined by itself"),
        (own("<OnFailure/>"), ONE, 3, "<OnFailure>: it is not supported"),
        (own("", "<Structure><Tunnel/></Structure>"), ONE, 3, "<Tunnel>: it is not supported"),
        (own(rate("x"), '<Requirement name="x" dimension="none"/>'), ONE, 3, "it needs x"),
        ('<ComponentType name="a" extends="a"/><a id="c"/>', ONE, 3, "extends itself"),
        (cell(SOMA + segment(1, (0, 0), (1, 1), 1, parent=1), ""), ONE, 3, "do not lead to the root"),
        (cell(segment(0, (0, 0), (1, 0), 0), ""), ONE, 3, "diameter must be positive"),
        (cell(SOMA, '<specificCapacitance value="1uF_per_cm2" segmentGroup="x"/>'), ONE, 4, "no segmentGroup called x"),
        ('<Include file="missing.xml"/>', ONE, 3, "there is no file missing.xml"),
        ('<Include file="sim.xml"/>', ONE, 3, "includes itself"),
        ('<Include file="https://example.invalid/a.xml"/>', ONE, 3, "only local files are read"),
        ("<a></b>", ONE, 3, "this is no XML"),
    ],
)
def test_an_error_names_its_place(definitions, network, line, message):
    with pytest.raises(nd.ModelError) as caught:
        nd.load(lems(definitions, network, ["pop[0]/v"]))
    assert str(caught.value).startswith(f"sim.xml:{line}:") and message in str(caught.value)


def test_entities_are_not_expanded():
    Path("sim.xml").write_text('<!DOCTYPE Lems [<!ENTITY a SYSTEM "secret.txt">]><Lems>&a;</Lems>')
    with pytest.raises(nd.ModelError, match="DOCTYPE"):
        nd.load("sim.xml")


def test_an_attribute_without_effect_gets_a_warning():
    with pytest.warns(nd.ModelWarning, match="sim.xml:3:.*has no refract"):
        nd.load(lems(TAU.replace("tau=", 'refract="2ms" tau='), ONE, ["pop[0]/v"]))


@pytest.mark.parametrize("formula", ["2^v^2", "v * -v^2", "1 + (2^(v)^2)"])
def test_a_formula_that_jneuroml_groups_otherwise_gets_a_warning(formula):
    with pytest.warns(nd.ModelWarning, match="add brackets"):
        nd.load(lems(own(rate(formula)), ONE, ["pop[0]/v"]))


def test_a_path_outside_the_population_of_its_list_gets_a_warning():
    pulse = '<pulseGenerator id="pulse" delay="0ms" duration="1s" amplitude="1pA"/>'
    inputs = '<inputList id="l" component="pulse" population="other"><input target="../pop[0]"/></inputList>'
    with pytest.warns(nd.ModelWarning, match="it is not in other"):
        nd.load(lems(cell(SOMA, "") + pulse, ONE + inputs, ["pop[0]/v"]))


def test_names_that_our_language_keeps_are_changed():
    dynamics = '<StateVariable name="dt" dimension="none"/><DerivedVariable name="if" value="1 + 2 + dt + v"/>'
    assert nd.run(lems(own(dynamics), ONE, ["pop[0]/if"], "1ms"))["pop[0]/if"].values[0, 0] == 3


def test_import_replaces_no_file_that_differs():
    lems(TAU, ONE, ["pop[0]/v"])
    Path("sim.nd").write_text("# mine")
    assert "exists" in neurodsl("import", "sim.xml").stderr and Path("sim.nd").read_text() == "# mine"

"""Each construct of LEMS and NeuroML, in a small file, against a closed form or SciPy."""

import numpy as np
import pytest
from helpers import neurodsl
from nml import cell, lems, rises, run, section, segment
from scipy.integrate import solve_ivp

import neurodsl as nd

pytest.importorskip("pyneuroml")
pytestmark = pytest.mark.usefixtures("here")

PASSIVE = '<iafCell id="p" C="100pF" leakConductance="10nS" leakReversal="-70mV" thresh="1V" reset="-70mV"/>'
LEAK = '<ionChannelPassive id="leak" conductance="1pS"/>'
SOMA = segment(0, (0, 0), (10, 0), 10)
ONE = '<population id="pop" component="c" size="1"/>'


def test_types_with_inheritance_children_selections_and_cases():
    types = """
    <ComponentType name="term"><Parameter name="size" dimension="voltage"/><Text name="sort"/>
        <Requirement name="gain" dimension="none"/><Exposure name="out" dimension="voltage"/>
        <Dynamics><DerivedVariable name="own" exposure="out" value="gain * size"/></Dynamics></ComponentType>
    <ComponentType name="unitTerm" extends="term"><Fixed parameter="size" value="1mV"/></ComponentType>
    <ComponentType name="base" extends="baseCell"><Parameter name="gain" dimension="none"/>
        <Parameter name="tau" dimension="time"/><DerivedParameter name="rate" dimension="per_time" value="1/tau"/>
        <Children name="terms" type="term"/></ComponentType>
    <ComponentType name="summing" extends="base"><Dynamics><StateVariable name="x" dimension="voltage"/>
        <DerivedVariable name="all" dimension="voltage" select="terms[*]/out" reduce="add"/>
        <DerivedVariable name="some" dimension="voltage" select="terms[sort='a']/out" reduce="add"/>
        <ConditionalDerivedVariable name="goal" dimension="voltage">
            <Case value="some"/><Case condition="t .lt. 0.02" value="all"/></ConditionalDerivedVariable>
        <TimeDerivative variable="x" value="(goal - x) * rate"/></Dynamics></ComponentType>
    <summing id="first" gain="1" tau="5ms"><term size="0.003V" sort="a"/><unitTerm sort="b"/></summing>
    <Component id="c" extends="first" gain="2"/>"""
    t, x = run(types, ONE, ["pop[0]/x"], step="0.001ms")
    at_20 = 8 * (1 - np.exp(-4))
    assert x == pytest.approx(np.where(t < 20, 8 * (1 - np.exp(-t / 5)), 6 + (at_20 - 6) * np.exp(4 - t / 5)), abs=2e-3)


def test_regimes_and_a_second_port():
    types = """
    <ComponentType name="cycle" extends="baseSpikingCell"><EventPort name="back" direction="out"/>
    <Constant name="MS" dimension="time" value="1ms"/><Dynamics><StateVariable name="x" dimension="none"/>
        <Regime name="down"><TimeDerivative variable="x" value="-1/MS"/>
            <OnCondition test="x .lt. 0"><EventOut port="back"/><Transition regime="up"/></OnCondition></Regime>
        <Regime name="up" initial="true"><TimeDerivative variable="x" value="0.5/MS"/>
            <OnCondition test="x .gt. 2"><EventOut port="spike"/><Transition regime="down"/></OnCondition></Regime>
    </Dynamics></ComponentType><cycle id="c"/>"""
    chosen = "".join(f'<EventSelection id="{p}" select="pop[0]" eventPort="{p}"/>' for p in ("spike", "back"))
    result = nd.run(
        lems(types, ONE, [], "20ms", "0.001ms", events=f'<EventOutputFile id="e">{chosen}</EventOutputFile>')
    )
    assert result["pop.spikes"].t == pytest.approx([4, 10, 16], abs=0.02)
    assert result["pop.back_event"].t == pytest.approx([6, 12, 18], abs=0.02)


def test_a_handler_reads_derived_values_as_they_were():
    types = """<ComponentType name="swap" extends="baseCell"><Dynamics>
        <StateVariable name="a" dimension="none"/><StateVariable name="b" dimension="none"/>
        <DerivedVariable name="twice" dimension="none" value="2 * a"/>
        <OnStart><StateAssignment variable="a" value="1"/></OnStart>
        <OnCondition test="b .eq. 0"><StateAssignment variable="a" value="5"/>
            <StateAssignment variable="b" value="twice + a"/></OnCondition></Dynamics></ComponentType><swap id="c"/>"""
    assert run(types, ONE, ["pop[0]/b"], "1ms")[1][-1] == 7


@pytest.mark.parametrize(("order", "spikes", "count"), [("srn", 4, 0), ("nsr", 4, 4), ("rsn", 0, 0), ("snr", 4, 4)])
def test_conditions_take_turns_in_the_order_of_the_file(order, spikes, count):
    actions = {
        "s": '<EventOut port="spike"/>',
        "r": '<StateAssignment variable="x" value="0"/>',
        "n": '<StateAssignment variable="n" value="n + 1"/>',
    }
    conditions = "".join(f'<OnCondition test="x .gt. 1">{actions[key]}</OnCondition>' for key in order)
    types = f"""<ComponentType name="ramp" extends="baseSpikingCell">
        <Dynamics><StateVariable name="x" dimension="none"/>
        <StateVariable name="n" dimension="none"/><TimeDerivative variable="x" value="90"/>{conditions}
        </Dynamics></ComponentType><ramp id="c"/>"""
    events = '<EventOutputFile id="e"><EventSelection id="0" select="pop[0]" eventPort="spike"/></EventOutputFile>'
    result = nd.run(lems(types, ONE, ["pop[0]/n"], events=events))
    assert (len(result["pop.spikes"]), result["pop[0]/n"].values[-1, 0]) == (spikes, count)


def test_spikes_of_one_step_all_arrive_at_a_synapse_whose_handler_reads_the_voltage():
    definitions = f"""{PASSIVE}<spikeArray id="s"><spike time="1ms"/><spike time="1ms"/><spike time="1.005ms"/>
        </spikeArray>
        <ComponentType name="step" extends="baseVoltageDepSynapse">
        <Parameter name="g" dimension="conductance"/>
        <Dynamics><StateVariable name="i" exposure="i" dimension="current"/>
        <OnEvent port="in"><StateAssignment variable="i" value="i - g * v"/></OnEvent></Dynamics></ComponentType>
        <step id="syn" g="0.1nS"/>"""
    network = """<population id="in" component="s" size="1"/><population id="pop" component="p" size="1"/>
        <synapticConnection from="in[0]" to="pop[0]" synapse="syn" weight="5"/>"""
    with pytest.warns(nd.ModelWarning, match="synapticConnection has no weight"):
        assert run(definitions, network, ["pop[0]/iSyn"], "2ms")[1][-1] == pytest.approx(21, abs=0.01)


@pytest.mark.parametrize("is_recorded", [False, True], ids=["shared states", "states of their own"])
def test_synapses_with_weights_and_delays(is_recorded):
    definitions = f"""{PASSIVE}<spikeArray id="s"><spike id="0" time="5ms"/><spike id="1" time="20ms"/></spikeArray>
        <alphaCurrentSynapse id="syn" tau="2ms" ibase="10pA"/>"""
    links = [(0, 1, 1), (1, 0.5, 3), (1, 2, 7)]
    connections = "".join(
        f'<connectionWD preCellId="../in[0]" postCellId="../pop[{k}]" weight="{w}" delay="{d}ms"/>' for k, w, d in links
    )
    network = f"""<population id="in" component="s" size="1"/><population id="pop" component="p" size="2"/>
        <projection id="q" presynapticPopulation="in" postsynapticPopulation="pop"
        synapse="syn">{connections}</projection>"""
    t, total, *own = run(definitions, network, ["pop[1]/iSyn", *["pop[1]/synapses:syn:1/i"] * is_recorded])

    def alpha(weight, delay):
        since = np.maximum(t[:, None] - delay - np.array([5, 20]), 0) / 2
        return 10 * weight * (since * np.exp(1 - since)).sum(axis=1)

    assert total == pytest.approx(alpha(0.5, 3) + alpha(2, 7), abs=0.1)
    assert not own or own[0] == pytest.approx(alpha(2, 7), abs=1e-6)


def test_a_plastic_synapse_depresses():
    definitions = f"""{PASSIVE}<spikeGenerator id="s" period="10ms"/>
        <blockingPlasticSynapse id="syn" gbase="1nS" erev="0mV" tauRise="0.1ms" tauDecay="0.5ms">
        <plasticityMechanism type="tsodyksMarkramDepMechanism" initReleaseProb="0.5" tauRec="20ms"/>
        </blockingPlasticSynapse>"""
    network = """<population id="in" component="s" size="1"/><population id="pop" component="p" size="1"/>
        <synapticConnection from="in[0]" to="pop[0]" synapse="syn" destination="synapses"/>"""
    _, g = run(definitions, network, ["pop[0]/synapses:syn:0/g"], "30ms")
    assert g.reshape(3, -1).max(axis=1) == pytest.approx([0, 0.5, 0.5 * (1 - 0.5 * np.exp(-0.5))], abs=1e-3)


def test_gap_junctions_graded_synapses_and_inputs():
    definitions = f"""{PASSIVE}<gapJunction id="gap" conductance="5nS"/><silentSynapse id="none"/>
        <linearGradedSynapse id="graded" conductance="2nS"/>
        <pulseGenerator id="pulse" delay="0ms" duration="1s" amplitude="0.1nA"/>"""
    ends = 'presynapticPopulation="pop" postsynapticPopulation="pop"'
    network = f"""<population id="pop" component="p" size="3"/>
        <electricalProjection id="e" {ends}><electricalConnectionInstanceW preCell="../pop/0/p" postCell="../pop/1/p"
            synapse="gap" weight="2"/></electricalProjection>
        <continuousProjection id="g" {ends}><continuousConnection preCell="1" postCell="2" preComponent="none"
            postComponent="graded"/></continuousProjection>
        <inputList id="l" component="pulse" population="pop"><inputW target="../pop[0]" weight="3"/></inputList>"""
    _, *v = run(definitions, network, [f"pop[{k}]/v" for k in range(3)], "200ms", "0.1ms")
    steady = np.linalg.solve([[20, -10, 0], [-10, 20, 0], [0, -2, 12]], [300, 0, 0])
    assert [each[-1] + 70 for each in v] == pytest.approx(steady, abs=1e-4)


def test_a_pulse_for_each_neuron_becomes_one_table(here):
    pulses = (f'<pulseGenerator id="g{k}" delay="{k}ms" duration="1s" amplitude="{k / 100}nA"/>' for k in range(12))
    inputs = "".join(f'<explicitInput target="pop[{11 - k}]" input="g{k}"/>' for k in range(12))
    network = '<population id="pop" component="p" size="12"/>' + inputs
    t, v, i = run(PASSIVE + "".join(pulses), network, ["pop[2]/v", "pop[8]/g3/i"])
    assert v + 70 == pytest.approx(9 * (1 - np.exp(-np.maximum(t - 9, 0) / 10)), abs=0.02)
    assert i[[250, 350]].tolist() == [0, 30]
    assert neurodsl("import", "sim.xml").returncode == 0 and (here / "sim.nd").read_text().count("\n") < 50


def test_many_random_inputs_are_independent():
    definitions = f"""{PASSIVE}<expOneSynapse id="syn" gbase="1nS" erev="0mV" tauDecay="2ms"/>
        <poissonFiringSynapse id="noise" averageRate="500Hz" synapse="syn" spikeTarget="./syn"/>"""
    network = '<population id="pop" component="p" size="1"/>' + '<explicitInput target="pop[0]" input="noise"/>' * 5
    _, first, second = run(definitions, network, [f"pop[0]/synapses:noise:{k}/syn/g" for k in (0, 4)], "4s", "0.05ms")
    assert [first.mean(), second.mean()] == pytest.approx([1, 1], abs=0.1)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.1


def test_gates_with_q10_a_kinetic_scheme_nernst_and_a_pool():
    rates = 'rate="0.2per_ms" midpoint="-60mV" scale="20mV"', 'rate="0.1per_ms" midpoint="-60mV" scale="-30mV"'
    definitions = f"""{LEAK}<ionChannelHH id="calcium" conductance="1pS"><gateHHrates id="m" instances="2">
        <q10Settings type="q10ExpTemp" q10Factor="3" experimentalTemp="20degC"/>
        <forwardRate type="HHExpLinearRate" {rates[0]}/><reverseRate type="HHExpRate" {rates[1]}/>
        </gateHHrates></ionChannelHH>
        <ionChannelKS id="scheme" conductance="1pS"><gateKS id="n" instances="1"><closedState id="shut"/>
        <openState id="o"/>
        <forwardTransition from="shut" to="o"><rate type="HHSigmoidRate" {rates[0]}/></forwardTransition>
        <reverseTransition from="shut" to="o"><rate type="HHExpRate" {rates[1]}/></reverseTransition></gateKS>
        </ionChannelKS>
        <fixedFactorConcentrationModel id="pool" ion="ca" restingConc="1e-4mM" decayConstant="10ms"
        rho="1mol_per_m_per_A_per_s"/>"""
    membrane = """<channelDensity id="l" ionChannel="leak" condDensity="0.3mS_per_cm2" erev="-50mV" ion="non_specific"/>
        <channelDensityNernst id="a" ionChannel="calcium" condDensity="0.1mS_per_cm2" ion="ca"/>
        <channelDensity id="k" ionChannel="scheme" condDensity="0.5mS_per_cm2" erev="-80mV" ion="k"/>"""
    species = """<species id="ca" ion="ca" concentrationModel="pool"
        initialConcentration="1e-4mM" initialExtConcentration="2mM"/>"""
    warm = 'type="networkWithTemperature" temperature="30degC"'
    t, v, ca = run(
        definitions + cell(SOMA, membrane, species), ONE, ["pop[0]/v", "pop[0]/caConc"], step="0.002ms", attributes=warm
    )

    def kinetics(v):
        x = (v + 60) / 20
        return 0.2 * x / (1 - np.exp(-x)), 0.2 / (1 + np.exp(-x)), 0.1 * np.exp(-(v + 60) / 30)

    def slopes(_, state):
        (v, m, o, ca), (opening, entering, closing) = state, kinetics(state[0])
        inward = 0.1 * m**2 * (8.3144621 * 303.15 / (2 * 96.4853) * np.log(2 / ca) - v)
        dv = 0.3 * (-50 - v) + inward + 0.5 * o * (-80 - v)
        return (
            dv,
            3 * (opening * (1 - m) - closing * m),
            entering * (1 - o) - closing * o,
            inward * 1e-5 - (ca - 1e-4) / 10,
        )

    a, b, closing = kinetics(-70)
    expected = solve_ivp(
        slopes, (0, 50), [-70, a / (a + closing), b / (b + closing), 1e-4], t_eval=t, rtol=1e-9, atol=1e-12
    ).y
    assert v == pytest.approx(expected[0], abs=0.03) and ca == pytest.approx(expected[3], rel=2e-3)


def test_a_branched_cell_with_groups_and_a_density_that_varies():
    """Two branches start at the centre of the soma, and one at its end."""
    morphology = SOMA + segment(1, (5, 0), (5, 300), 1, 0, 0.5) + segment(2, (5, 0), (5, -100), 2, 0, 0.5)
    morphology += segment(3, (10, 0), (60, 0), 1, 0) + section("long", [1], 3)
    morphology += """<segmentGroup id="dendrite"><include segmentGroup="long"/>
        <inhomogeneousParameter id="along" variable="p" metric="Path Length from root"><proximal translationStart="0"/>
        </inhomogeneousParameter></segmentGroup><segmentGroup id="rest"><member segment="0"/><member segment="2"/>
        <subTree><from segment="3"/></subTree></segmentGroup>"""
    membrane = """<channelDensity id="l" ionChannel="leak" condDensity="1mS_per_cm2" erev="-70mV" segmentGroup="rest"/>
        <channelDensityNonUniform id="n" ionChannel="leak" erev="-70mV"><variableParameter parameter="condDensity"
        segmentGroup="dendrite"><inhomogeneousValue inhomogeneousParameter="along" value="1 + p/10"/>
        </variableParameter></channelDensityNonUniform>"""
    pulse = '<pulseGenerator id="pulse" delay="0ms" duration="1s" amplitude="10pA"/>'
    network = (
        ONE + '<inputList id="i" component="pulse">'
        '<input target="../pop/0/c" segmentId="1" fractionAlong="0.9"/></inputList>'
    )
    _, *v = run(
        LEAK + pulse + cell(morphology, membrane), network, [f"pop/0/c/{k}/v" for k in range(4)], "60ms", "0.1ms"
    )
    length, diameter = np.array([10, 100, 100, 100, 100, 50]), np.array([10, 1, 1, 1, 2, 1])
    half = 1e-3 * length / 2 / (np.pi * diameter**2 / 4)  # GΩ
    half[5] += half[0]
    currents = np.zeros((6, 6))
    for a, b, resistance in [
        (0, 1, half[1]),
        (1, 2, 2 * half[1]),
        (2, 3, 2 * half[1]),
        (0, 4, half[4]),
        (0, 5, half[5]),
    ]:
        currents[np.ix_([a, b], [a, b])] += np.array([[1, -1], [-1, 1]]) / resistance
    leaks = np.pi * length * diameter * np.array([10, 6, 16, 26, 10, 10]) * 1e-3  # nS
    expected = np.linalg.solve(currents + np.diag(leaks), [0, 0, 0, 10, 0, 0])
    assert [each[-1] + 70 for each in v] == pytest.approx(expected[[0, 2, 4, 5]], rel=1e-6)


OWN_NETWORK = """
    <ComponentType name="clock"><Parameter name="period" dimension="time"/><EventPort name="tick" direction="out"/>
        <Dynamics><StateVariable name="last" dimension="time"/><OnCondition test="t - last .geq. period">
        <StateAssignment variable="last" value="t"/><EventOut port="tick"/></OnCondition></Dynamics></ComponentType>
    <ComponentType name="counter"><Property name="step" dimension="none" defaultValue="1"/>
        <EventPort name="in" direction="in"/><Attachments name="parts" type="counter"/>
        <Dynamics><StateVariable name="n" dimension="none"/>
        <DerivedVariable name="total" dimension="none" select="parts[*]/n" reduce="add"/>
        <OnEvent port="in"><StateAssignment variable="n" value="n + step"/></OnEvent></Dynamics></ComponentType>
    <ComponentType name="group"><ComponentReference name="of" type="Component"/>
        <Parameter name="count" dimension="none"/>
        <Structure><MultiInstantiate number="count" component="of"/></Structure></ComponentType>
    <ComponentType name="wiring"/>
    <ComponentType name="allToAll" extends="wiring"><Link name="from" type="group"/><Link name="to" type="group"/>
        <Structure><ForEach instances="from" as="a"><ForEach instances="to" as="b"><EventConnection from="a" to="b"/>
        </ForEach></ForEach></Structure></ComponentType>
    <ComponentType name="pair" extends="wiring"><Path name="from"/><Path name="to"/>
        <Parameter name="by" dimension="none"/><ComponentReference name="through" type="counter"/>
        <Structure><With instance="from" as="a"/><With instance="to" as="b"/>
        <EventConnection from="a" to="b" receiver="through"><Assign property="step" value="by"/></EventConnection>
        </Structure></ComponentType>
    <ComponentType name="circuit"><Children name="groups" type="group"/><Children name="wires" type="wiring"/>
    </ComponentType><clock id="k" period="4ms"/><counter id="c"/>
    <circuit id="own"><group id="clocks" of="k" count="3"/><group id="counters" of="c" count="2"/>
        <allToAll from="clocks" to="counters"/><pair from="clocks[0]" to="counters[1]" through="c" by="10"/>
        <pair from="clocks[2]" to="counters[1]" through="c" by="100"/></circuit>"""


def test_a_network_that_types_of_the_files_own_build():
    path = lems(OWN_NETWORK, "", names := ["counters[0]/n", "counters[0]/total", "counters[1]/total"], "10ms")
    path.write_text(path.read_text().replace('target="net"', 'target="own"'))
    result = nd.run(path)
    assert [result[name].values[-1, 0] for name in names] == [6, 0, 220]


def test_a_network_inside_a_tissue_whose_temperature_changes():
    types = (
        """<ComponentType name="tissue"><Child name="network" type="network"/>
        <Constant name="RISE" dimension="temperature" value="300K"/><Constant name="MS" dimension="time" value="1ms"/>
        <Dynamics><StateVariable name="temperature" dimension="temperature"/>
        <TimeDerivative variable="temperature" value="RISE / MS"/></Dynamics></ComponentType>
    <ComponentType name="probe" extends="baseCell"><Requirement name="temperature" dimension="temperature"/>
        <Dynamics><DerivedVariable name="felt" dimension="temperature" value="temperature"/></Dynamics></ComponentType>
    <probe id="c"/><tissue id="slice"><network id="inner">"""
        + f"{ONE}</network></tissue>"
    )
    path = lems(types, "", ["inner/pop[0]/felt"], "1ms")
    path.write_text(path.read_text().replace('target="net"', 'target="slice"'))
    trace = nd.run(path)["inner/pop[0]/felt"]
    assert trace.values.ravel() == pytest.approx(300 * trace.t)


def test_a_cell_without_biophysics_gets_neurons_defaults_and_a_warning():
    bare = f'<cell id="c"><morphology id="m">{SOMA}</morphology></cell>'
    pulse = '<pulseGenerator id="pulse" delay="0ms" duration="1s" amplitude="1pA"/>'
    with pytest.warns(nd.ModelWarning, match="get NEURON's"):
        t, v = run(bare + pulse, ONE + '<explicitInput target="pop[0]" input="pulse"/>', ["pop[0]/v"])
    assert v == pytest.approx(-65 + t / np.pi)


@pytest.mark.parametrize(("dendrite", "density"), [("", 3), (segment(1, (10, 0), (20, 0), 10, 0), 2)])
def test_a_second_density_of_a_channel_adds_up_in_one_compartment_and_replaces_in_several(dendrite, density):
    membrane = "".join(f'<channelDensity ionChannel="leak" condDensity="{g}mS_per_cm2" erev="0mV"/>' for g in (1, 2))
    with pytest.warns(nd.ModelWarning, match="leak already has a density"):
        t, v = run(LEAK + cell(SOMA + dendrite, membrane), ONE, ["pop[0]/v"], "1ms", "0.0001ms")
    assert v == pytest.approx(-70 * np.exp(-density * t), abs=0.01)


def test_ghk_against_its_formula():
    membrane = '<channelDensityGHK id="g" ionChannel="leak" permeability="1e-7m_per_s" ion="ca"/>'
    pool = """<decayingPoolConcentrationModel id="pool" ion="ca" restingConc="1e-4mM"
        decayConstant="9ms" shellThickness="1um"/>"""
    species = """<species id="ca" ion="ca" concentrationModel="pool"
        initialConcentration="1e-4mM" initialExtConcentration="2mM"/>"""
    path = lems(
        LEAK + pool + cell(SOMA, membrane, species),
        ONE,
        [key := "pop[0]/b/membraneProperties/g/iDensity"],
        "1ms",
        attributes='type="networkWithTemperature" temperature="300K"',
    )
    x, trace = 2 * 96485.3 * -0.07 / (8.3144621 * 300), nd.run(path)[key]
    assert trace.unit == "pA/um^2"
    assert trace.values[0, 0] == pytest.approx(-1e-7 * 2 * 96485.3 * x * (1e-4 - 2 * np.exp(-x)) / (1 - np.exp(-x)))


def test_import_gives_a_model_that_needs_no_source_and_keeps_the_quantities(here):
    regular = """<iafRefCell id="c" C="100pF" leakConductance="10nS" leakReversal="-40mV" thresh="-50mV"
        reset="-70mV" refract="5ms"/>"""
    lems(regular, ONE, ["pop[0]/v"])
    assert neurodsl("import", "sim.xml", "--out", "out").returncode == 0
    (here / "sim.xml").unlink()
    assert neurodsl("run", "out/sim.nd", "--out", "result.nc").returncode == 0
    result = nd.read("result.nc")
    trace = result["pop[0]/v"]
    assert np.diff(rises(trace.t, -trace.values[:, 0], 69)) == pytest.approx(5 + 10 * np.log(3), abs=0.05)
    result.save("text")
    assert trace.unit == "mV" and (here / "text" / "pop[0].v.dat").read_text().startswith("# pop[0]/v [mV]")


def test_an_include_is_also_found_from_the_folder_of_an_earlier_one(here):
    (here / "cells").mkdir()
    (here / "parts.nml").write_text(f"<neuroml>{PASSIVE}</neuroml>")
    (here / "cells" / "c.nml").write_text('<neuroml><include href="../parts.nml"/></neuroml>')
    includes = '<Include file="cells/c.nml"/><Include file="../parts.nml"/>'
    assert run(includes, ONE.replace('"c"', '"p"'), ["pop[0]/v"], "1ms")[1][-1] == -70


def test_a_file_of_channels_becomes_models_to_use(here):
    (here / "k.nml").write_text("""<neuroml><ionChannelHH id="k" conductance="1pS"><notes>A gate.\nrecord x # "</notes>
        <gateHHInstantaneous id="n" instances="2"><steadyState type="HHSigmoidVariable" rate="1"
        midpoint="0mV" scale="5mV"/>
        </gateHHInstantaneous></ionChannelHH></neuroml>""")
    assert neurodsl("import", "k.nml").returncode == 0
    assert nd.parse('import "k.nd"\nv(0) = 0 mV\nuse k\nrecord fopen').build()["fopen"] == 0.25

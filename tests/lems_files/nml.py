"""Writes small LEMS simulations."""

from pathlib import Path

import numpy as np

import neurodsl as nd


def lems(definitions, network, quantities, length="50ms", step="0.01ms", attributes="", name="sim.xml", events=""):
    columns = "".join(f'<OutputColumn id="c{k}" quantity="{quantity}"/>' for k, quantity in enumerate(quantities))
    Path(name).write_text(f"""<Lems>
<Target component="sim"/><Include file="Cells.xml"/><Include file="Networks.xml"/><Include file="Simulation.xml"/>
{definitions}
<network id="net" {attributes}>{network}</network>
<Simulation id="sim" length="{length}" step="{step}" target="net">
<OutputFile id="out" fileName="out.dat">{columns}</OutputFile>{events}
</Simulation></Lems>""")
    return Path(name)


def run(*arguments, **options):
    """The times, and each quantity's values."""
    result = nd.run(lems(*arguments, **options))
    return result[arguments[2][0]].t, *(result[quantity].values.ravel() for quantity in arguments[2])


def rises(t, values, level):
    above = np.asarray(values) > level
    return t[1:][above[1:] & ~above[:-1]]


def segment(number, start, end, diameter, parent=None, along=1):
    joint = "" if parent is None else f'<parent segment="{parent}" fractionAlong="{along}"/>'
    points = zip(("proximal", "distal"), (start, end), strict=True)
    ends = "".join(f'<{tag} x="{x}" y="{y}" z="0" diameter="{diameter}"/>' for tag, (x, y) in points)
    return f'<segment id="{number}">{joint}{ends}</segment>'


def section(name, members, divisions=1):
    listed = "".join(f'<member segment="{member}"/>' for member in members)
    count = f'<property tag="numberInternalDivisions" value="{divisions}"/>'
    return f'<segmentGroup id="{name}" neuroLexId="sao864921383">{count}{listed}</segmentGroup>'


def cell(morphology, membrane, inside=""):
    return f"""<cell id="c"><morphology id="m">{morphology}</morphology><biophysicalProperties id="b">
<membraneProperties>{membrane}<spikeThresh value="0mV"/><specificCapacitance value="1uF_per_cm2"/>
<initMembPotential value="-70mV"/></membraneProperties>
<intracellularProperties>{inside}<resistivity value="100ohm_cm"/></intracellularProperties>
</biophysicalProperties></cell>"""

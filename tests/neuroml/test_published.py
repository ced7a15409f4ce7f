"""Published models, against the spike times that their authors expect."""

import json

import numpy as np
import pytest
from helpers import ROOT, neurodsl

import neurodsl as nd
from neurodsl.support.units import parse_unit

pytest.importorskip("pyneuroml")

FOLDER = ROOT.parent / "shared" / "neuroml"
QUICK = ("hh_tutorial", "ex7_stp", "ex25_multicomp", "golgi_kahp")
NAMES = sorted(path.parent.name for path in FOLDER.glob("*/reference.json"))
SI_DECADES = (3, 3, 12, 6, 0, 0)

pytestmark = pytest.mark.skipif(not NAMES, reason=f"there are no models in {FOLDER}")


def in_si(trace):
    unit = parse_unit(trace.unit)
    return trace.values.ravel() * float(unit.size) / 10.0 ** float(np.dot(SI_DECADES, unit.dimension.powers))


@pytest.mark.parametrize("name", [pytest.param(n, marks=[] if n in QUICK else pytest.mark.slow) for n in NAMES])
def test_spike_times(name):
    reference = json.loads((FOLDER / name / "reference.json").read_text())
    result = nd.run(FOLDER / name / reference["lems"])
    for check in reference["checks"]:
        trace, expected, tolerance = result[check["quantity"]], np.array(check["spike_times_ms"]), check["tolerance"]
        above = in_si(trace) > check["threshold_SI"]
        found = trace.t[1:][above[1:] & ~above[:-1]]
        assert len(found) == len(expected), (check["quantity"], found, expected)
        worst = np.max(abs(found - expected) / (tolerance["abs_ms"] + tolerance["rel"] * expected), initial=0)
        assert worst <= 1, (check["quantity"], found - expected)


def test_the_tutorial_is_short_and_can_be_explained(here):
    lems = FOLDER / "hh_tutorial" / "LEMS_HHTutorial.xml"
    assert neurodsl("import", lems, "--out", "out").returncode == 0
    text = (here / "out" / "LEMS_HHTutorial.nd").read_text()
    assert text.count("\n") <= 80 and "dm/dt = m_alpha * (1 - m) - m_beta * m" in text
    assert neurodsl("check", "--strict", "out/LEMS_HHTutorial.nd").returncode == 0
    assert "The method applied" in nd.load(lems).explain()

"""Published models, against the spike times that their authors expect."""

import json
import re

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


def require_spike_times(result, check):
    trace, expected, tolerance = result[check["quantity"]], np.array(check["spike_times_ms"]), check["tolerance"]
    above = in_si(trace) > check["threshold_SI"]
    found = trace.t[1:][above[1:] & ~above[:-1]]
    assert len(found) == len(expected), (check["quantity"], found, expected)
    worst = np.max(abs(found - expected) / (tolerance["abs_ms"] + tolerance["rel"] * expected), initial=0)
    assert worst <= 1, (check["quantity"], found - expected)


def model_and_checks(name):
    reference = json.loads((FOLDER / name / "reference.json").read_text())
    return FOLDER / name / reference["lems"], reference["checks"]


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[] if n in QUICK else pytest.mark.slow) for n in NAMES if n != "pyloric"]
)
def test_spike_times(name):
    lems, checks = model_and_checks(name)
    result = nd.run(lems)
    for check in checks:
        require_spike_times(result, check)


@pytest.mark.slow
def test_the_pyloric_pacemaker_has_the_spikes_to_which_jneuroml_converges():
    """Its reference is jNeuroML's run at 25 µs, with 17 spikes. These are those of jNeuroML 0.14.0 at 1 µs."""
    lems, (check,) = model_and_checks("pyloric")
    times = [54.001, 68.967, 82.996, 97.965, 114.306, 132.218, 151.798, 173.066, 195.956, 220.319, 245.95, 272.653]
    times += [300.323, 328.989, 358.813, 390.092, 423.337, 459.624, 503.899]
    require_spike_times(nd.run(lems), check | {"spike_times_ms": times})


@pytest.mark.slow
def test_the_pyloric_pacemaker_has_its_references_spikes_with_jneuromls_steps(here):
    """Those are Euler's, and a gate sees the voltage of two steps ago."""
    lems, (check,) = model_and_checks("pyloric")
    assert neurodsl("import", lems).returncode == 0
    imported = here / f"{lems.stem}.nd"
    lines = imported.read_text().replace("backward_euler", "euler").splitlines()
    lagging = (re.sub(r"\bv\b", "delayed(v, 2 * dt)", x) if re.match(r" +[mhn]_", x) else x for x in lines)
    imported.write_text("\n".join(lagging))
    require_spike_times(nd.run(imported), check)


def test_the_tutorial_is_short_and_can_be_explained(here):
    lems = FOLDER / "hh_tutorial" / "LEMS_HHTutorial.xml"
    assert neurodsl("import", lems, "--out", "out").returncode == 0
    text = (here / "out" / "LEMS_HHTutorial.nd").read_text()
    assert text.count("\n") <= 80 and "dm/dt = m_alpha * (1 - m) - m_beta * m" in text
    assert neurodsl("check", "--strict", "out/LEMS_HHTutorial.nd").returncode == 0
    assert "The method applied" in nd.load(lems).explain()

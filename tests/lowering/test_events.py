"""The spike is one event among others, from the checked model down to every back end.

The tests add a second event to a checked model, and count what happens with plain NumPy.
"""

import dataclasses

import numpy as np
import pytest
from helpers import command, outcome

import neurodsl as nd
from neurodsl import driver
from neurodsl.cli.main import main
from neurodsl.ir.builtins import Side
from neurodsl.ir.model import Event, Formula, Handler, Recorder

# The last statement of each handler, and `is_full`, go to the event `burst`.
TEXT = """
dt = 1
duration = 60
population a[150]:
    dx/dt = 1
    dy/dt = 1
    is_full = y > 2.5 + i % 4
    threshold: x > 4.5 + i % 3
    reset: x = 0
    refractory: 4
    on step: y = 0
    spikes_in(0) = 0
    bursts_in(0) = 0
projection p from a to a:
    connect: one_to_one
    delay: 1 + pre.i % 5
    own_spikes(0) = 0
    own_bursts(0) = 0
    on pre: post.spikes_in += 1; post.bursts_in += 1
    on post: own_spikes += 1; own_bursts += 1
record a.spikes, a.bursts_in
"""
CELL = """
population cell[3]:
    morphology: cable(length = 40 um, diameter = 1 um, compartments = 4)
    dy/dt = 1/ms
    where = 2
    is_full = y > 1.5 + comp
    threshold: y > 100
    on step: y = 0
dt = 1 ms
"""


@pytest.fixture(autouse=True)
def second_event(monkeypatch):
    check = driver.check

    def with_bursts(*arguments):
        model = check(*arguments)
        (population,) = model.populations
        named = {variable.name: variable for variable in population.variables}
        condition = Formula(named["is_full"].value, population.span)
        burst = Event("burst", population.name, 1, condition=condition, compartment=named.get("where"))
        population.events.append(burst)
        next(handler for handler in population.handlers if handler.event is None).event = burst
        for projection in model.projections:
            projection.handlers += [Handler(burst, h.side, [h.statements.pop()]) for h in projection.handlers]
            assert projection.handles(burst, Side.PRE) and projection.handles(burst, Side.POST)
        model.recorders.append(Recorder(population.span, population, burst))
        return dataclasses.replace(model, variant="with bursts")

    monkeypatch.setattr(driver, "check", with_bursts)


i = np.arange(150)
SPIKE_PERIOD, BURST_PERIOD, DELAY = 5 + i % 3, 3 + i % 4, 1 + i % 5
BURSTS = [(t, n) for t in range(1, 61) for n in i[t % BURST_PERIOD == 0]]


@pytest.mark.conformance
def test_each_event_has_its_own_handlers_queue_and_recording():
    sim = nd.parse(TEXT).build()
    bursts = sim.run(60)["a.burst"]
    assert list(zip(bursts.t, bursts.i, strict=True)) == BURSTS
    for name, period in (("spikes", SPIKE_PERIOD), ("bursts", BURST_PERIOD)):
        assert np.array_equal(sim[f"{name}_in"], (60 - DELAY) // period)
        assert np.array_equal(sim[f"own_{name}"], 60 // period)


@pytest.mark.conformance
def test_an_event_is_tested_and_handled_in_its_own_compartment():
    sim = nd.parse(CELL).build()
    assert sim.run(10)["cell.burst"].t.tolist() == [4, 4, 4, 8, 8, 8]
    assert sim["y"].tolist() == [[10, 10, 2, 10]] * 3


def test_events_in_flight_survive_a_checkpoint_onto_other_threads(here):
    first, second = nd.parse(TEXT).build("c"), nd.parse(TEXT).build("openmp", threads=2)
    first.run(31)
    first.save("state.nc")
    second.restore("state.nc")
    assert outcome(second, 29) == outcome(first, 29)


def test_plain_c_and_explain_have_the_event_too(here):
    (here / "m.nd").write_text(TEXT)
    assert main(["compile", "m.nd", "--plain", "--out", "plain"]) == 0
    assert command("./m", cwd="plain").returncode == 0
    assert list(map(tuple, np.loadtxt("plain/a.burst.dat"))) == BURSTS
    assert "On pre.burst:" in nd.load("m.nd").explain()

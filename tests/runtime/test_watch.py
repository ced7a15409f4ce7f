"""A failed run names the first thing that went wrong, whichever worker computed it and whichever found it."""

import pytest
from helpers import build, run_and_listen
from mpi_jobs import FOUND_BY_SEVERAL, PASSED_ON, failure_of

import neurodsl as nd

# What reads the NaN, which is born in the last neuron of a. And the state that it reaches, with the time.
READERS = {
    "a synapse": ("", "dw/dt = w * pre.f\n method: euler", "p.w", 4),
    "a source's factor": ("", "g = uniform() per synapse\n dw/dt = g * sqrt(3.5 - pre.r)\n method: euler", "p.w", 5),
    "a handler": ("", "on pre: w += pre.f", "p.w", 3),  # handlers run at the end of a step
    "a sum": ("", "post.I += w * pre.f", "b.u", 4),
    "a delayed sum": ("", "post.I += w * pre.f\n delay: 4", "b.u", 8),
    "a delayed value": ("", "dw/dt = delayed(pre.f, 4)", "p.w", 8),
    "a mean": ("+ mean(a.f)", "post.I += w", "b.u", 4),
}


@pytest.mark.parametrize("reader", READERS)
def test_a_nan_from_another_worker_ends_a_short_run_as_on_one_thread(reader):
    term, lines, state, time = READERS[reader]
    text = PASSED_ON.format(term=term, lines=lines)
    alone = failure_of(build(text, threads=1), 12)
    assert f"{state} became NaN" in alone and alone.endswith(f"at t = {time}")
    assert [failure_of(build(text, threads=threads), 12) for threads in (2, 3)] == [alone, alone]


def test_a_nan_in_a_saved_delay_line_is_reported_when_it_arrives(here):
    text = PASSED_ON.format(term="", lines="dw/dt = delayed(pre.f, 4)")
    sim, restored = build(text), build(text)
    sim.run(5)
    sim.save("state.nc")
    restored.restore("state.nc")
    with pytest.raises(nd.SimulationError, match=r"p.w became NaN .* t = 8\b"):
        restored.run(4)


def test_a_nan_that_no_synapse_uses_is_no_failure():
    sim = build(PASSED_ON.format(term="", lines="dw/dt = pre.f if w < 0 else 1"), threads=3)
    sim.run(12)
    assert (sim["p.w"] == 13).all()


@pytest.mark.parametrize("words", FOUND_BY_SEVERAL)
def test_of_the_failures_of_several_workers_the_first_is_reported(words):
    found = {failure_of(build(FOUND_BY_SEVERAL[words], threads=threads), 30) for threads in (1, 2, 5)}
    assert len(found) == 1 and words in found.pop()


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("e(0) = 1e200\n de/dt = -w * e * e\n on step: w += e", r"(?s)p\.e became infinite.*euler may be unstable"),
        ("de/dt = -e\n on step: w /= e", r"(?s)p\.w became infinite.*hint: look for .* in what is assigned to it$"),
    ],
)
@pytest.mark.filterwarnings("ignore:euler is unstable")
def test_the_method_is_blamed_only_for_a_state_that_it_integrates(lines, words):
    sim = build(PASSED_ON.format(term="", lines=f"{lines}\n method: euler"))
    with pytest.raises(nd.SimulationError, match=words):
        sim.run(2)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_nan_that_is_soon_overwritten_is_found_among_false_alarms(threads):
    text = """
        dt = 1
        population a[200]:
            dz/dt = -z / 10 + (sqrt(z - 2) if z > 2 else 0)
            g(0) = 0
            on step: g = log(z - 1) if t == 321 and i == 150 else 0
        """
    assert failure_of(build(text, threads=threads), 600) == "a.g became NaN in neuron 150 at t = 321"


RECORDED = """
dt = 1
population a[200]:
    I = sqrt(4.5 - t) if i == 150 else 1
    u = convolve(I, 1, ξ = -1..1)
    since = t - last_spike
    late = sqrt(4.5 - i)
    threshold: t == 3
projection p from a to a:
    connect: one_to_one
    dx/dt = 100 * x
    on pre: x += 1
"""


@pytest.mark.parametrize(
    ("record", "words"),
    [
        ("a[100:].u every 2", "a.u is NaN in neuron 149 at t = 6"),
        ("p[7:].x", "p.x is infinite in synapse 7 at t = 11"),
        ("a.since, mean(a.since)", None),
        ("a.late on spike", "a.late is NaN in neuron 5 at t = 3"),
    ],
)
@pytest.mark.filterwarnings("ignore::neurodsl.ModelWarning")
def test_a_recording_that_holds_no_number_gets_one_warning(record, words):
    sim = build(f"{RECORDED}record {record}", threads=2)
    said = [text.splitlines()[0] for duration in (3, 20, 5) for text in run_and_listen(sim, duration)[1]]
    assert said == [f"the recording of {words}"] * bool(words)

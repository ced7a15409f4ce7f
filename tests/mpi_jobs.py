"""What test_mpi.py runs under mpiexec. The first argument names the job."""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from helpers import DATA, EVERYTHING, EXAMPLES, outcome, state

import neurodsl as nd
from neurodsl.simulation.ranks import Communicator

SMALL = {"N": 400}
SIZES = {
    **dict.fromkeys(("random_network", "cuba", "coba", "cobahh", "brunel", "power_law", "sheet"), SMALL),
    "granular_layer": {"N": 2000},
    "visual_cascade": {"H": 20, "W": 30},
    "rate_network": {"N": 200},
    "microcircuit": {"scale": 0.002},
}
WEIGHTED = """
population s[200]:
    spikes: input()
    refractory: 1 ms
population c[300]:
    dv/dt = -v / 10 ms
projection p from s to c:
    connect: indegree(3)
    w = 1 per synapse
    twice = 2 * w per synapse
    delay: w * uniform(0.5 ms, 1 ms)
    on pre: post.v += twice; w += 1
"""
# The last worker computes f, which is NaN in one step, and the first worker has the synapses that read it.
PASSED_ON = """
dt = 1
population a[300]:
    r(0) = 0
    on step: r += i == 299
    f = sqrt(abs(r - 3) - 0.5)
    threshold: r > 0
population b[300]:
    I = 0
    du/dt = I {term}
    method: euler
projection p from a to b:
    connect: all where post.i < 3
    w(0) = 1
    {lines}
"""


# Several workers find something wrong, and the first worker's finding is not the first. With the message's words.
_FAILING = """
dt = 1
T = [1, 2]
population a[300]:
    dr/dt = 1
    threshold: r > 0
population b[330]:
    du/dt = 1
    {neurons}
projection p from a to b:
    connect: all
    delay: 20 + (330 - post.i) % 3
    w = 1 per synapse
    method: euler
    {synapses}
"""
FOUND_BY_SEVERAL = {
    words: _FAILING.format(neurons=neurons, synapses=synapses)
    for words, neurons, synapses in [
        (
            "no entry 9: that index is a whole number from 0 to 1 (in the step from t = 3)",
            "dx/dt = T[9 if u > 6 - i / 100 else 0]",
            "",
        ),
        ("no entry -1:", "dx/dt = T[i - 330 if u > 2 else 0]", ""),
        (
            "no entry 331:",
            "",
            "de/dt = w * T[2 + 1000 * pre.i + post.i if post.u >= 4 and pre.i + post.i >= 329 else 0]",
        ),
        ("no entry 7:", "", "on pre: w = T[334 - post.i]"),
        ("b.x became NaN in neuron 329 at t = 1", "dx/dt = T[2 * (u > 4)] + sqrt(329.5 - i - u)", ""),
        ("period of b[301] is -1 at t = 3", "threshold: u > 6 - i / 100\n    refractory: -u / u", ""),
        (
            "p.e became NaN in the synapse from neuron 0 to neuron 200 at t = 2",
            "",
            "de/dt = w * sqrt(200.5 - post.u * (pre.i + post.i + 1))",
        ),
    ]
}


def failure_of(sim, duration):
    try:
        sim.run(duration)
    except nd.Error as error:
        return str(error).splitlines()[0]
    return "no failure"


def every_example(target, threads=None):
    outcomes = {}
    for path in [
        *sorted(EXAMPLES.glob("*.nd")),
        EVERYTHING,
        *(DATA / f"{name}.nd" for name in ("cells", "fields", "stiff", "constructs")),
    ]:
        sim = nd.load(path).build(target, threads=threads, params=SIZES.get(path.stem))
        outcomes[path.stem] = outcome(sim, 47 * sim["dt"], 153 * sim["dt"])
    return outcomes


def report(outcomes):
    from mpi4py import MPI

    Path(f"rank{MPI.COMM_WORLD.rank}.json").write_text(json.dumps(outcomes))


def examples():
    report([every_example("mpi", threads) for threads in (1, 2)])


def own_messages():
    """A message of the script's own is pending while a wide recording is gathered."""
    from mpi4py import MPI

    comm, note = MPI.COMM_WORLD, np.full(4, -999.0)
    sim = nd.parse("dt = 1\npopulation a[8192]:\n dx/dt = 1\n x(0) = i\nrecord a[:4160].x").build("mpi")
    sent = [comm.Isend(note, 0, tag) for tag in range(8)] if comm.rank else []
    is_right = np.array_equal(sim.run(3)["a.x"].values, np.arange(4160) + np.arange(3)[:, None])
    for tag in range(8):
        sent[tag].Wait() if comm.rank else comm.Recv(note, 1, tag)
    report(is_right)


def restore():
    sim = nd.load(sys.argv[2]).build("mpi")
    sim.restore("state.nc")
    sim.save("again.nc")
    report(outcome(sim, 10))


def wide():
    """Rows this wide are gathered piece by piece."""
    report(outcome(nd.load(EXAMPLES / "optical_flow.nd").build("mpi", params={"N": 4200}), 11))


def split():
    from mpi4py import MPI

    colour = MPI.COMM_WORLD.rank % 2
    report(outcome(nd.load(EVERYTHING).build(comm=MPI.COMM_WORLD.Split(colour), seed=colour), 10))


def with_synaptic_arrays(target, threads=None):
    """What a network does with arrays in `params` and with given spikes, and the warnings."""
    model = nd.parse(WEIGHTED)
    weights = np.random.default_rng(1).uniform(0.5, 3, 900)
    with warnings.catch_warnings(record=True, action="always") as caught:
        sim = model.build(target, threads=threads, params={"p.w": weights})
        sim.run(1, inputs={"s.spikes": {"t": [0.5, 0.6, 0.5, 0.7, 2], "i": [3, 3, 190, 190, 190]}})
        sim.save("pending.nc")
        sim = model.build(target, threads=threads, params={"p.w": weights})
        sim.restore("pending.nc")
        found = outcome(sim, 9)
        sim.reset()
    assert np.array_equal(sim["p.w"], weights) and np.array_equal(sim["p.twice"], 2 * weights)
    return [found, [str(warning.message) for warning in caught]]


def synaptic_arrays():
    report(with_synaptic_arrays("mpi", 2))


def blow_up():
    nd.parse("dt = 1\npopulation a[256]:\n dx/dt = x^2\n x(0) = i == 255").build("mpi").run(1000)


def passed_on_nans(target):
    readers = ("dw/dt = w * pre.f\n method: euler", "dw/dt = delayed(pre.f, 4)")
    return [failure_of(nd.parse(PASSED_ON.format(term="", lines=lines)).build(target), 12) for lines in readers]


def nan_from_another_rank():
    report(passed_on_nans("mpi"))


def first_failures(target):
    return [failure_of(nd.parse(text).build(target), 30) for text in FOUND_BY_SEVERAL.values()]


def failures_on_several_ranks():
    report(first_failures("mpi"))


def crash():
    from mpi4py import MPI

    sim = nd.load(EVERYTHING).build("mpi")
    if MPI.COMM_WORLD.rank == 1:
        raise ValueError("only here")
    sim.run()


def leave():
    from mpi4py import MPI

    sim = nd.load(EVERYTHING).build("mpi")
    if MPI.COMM_WORLD.rank == 1:
        sys.exit(int(sys.argv[2]))
    sim.run() if int(sys.argv[2]) else state(sim)


def leave_before_build():
    from mpi4py import MPI

    if MPI.COMM_WORLD.rank == 1:
        sys.exit(3)
    nd.load(EVERYTHING).build("mpi")


def disagree():
    """Each slip is an error on every rank, after which they can go on."""
    from mpi4py import MPI

    rank, model, errors = MPI.COMM_WORLD.rank, nd.parse("k = 1\npopulation a[200]:\n dx/dt = k / ms"), []
    sims = [model.build("mpi") for _ in range(2)]
    slips = [
        lambda: sims[0].run(1, out="r.nc" if rank else None),
        lambda: sims[0].run(1, checkpoint="s.nc", checkpoint_every=1 + rank),
        lambda: sims[0].run(1) if rank else sims[0]["x"],
        lambda: sims[rank].run(1),
        lambda: (sims[0].__setitem__("k", rank), sims[0].run(1)),
    ]
    for slip in slips:
        try:
            slip()
        except nd.SimulationError as error:
            errors.append(str(error).partition("\n")[0].rpartition(" ")[2])
    report([errors, sims[1].run(1).stop])


def give_different_arrays():
    from mpi4py import MPI

    own = np.full(200, MPI.COMM_WORLD.rank)
    model = nd.parse(
        "population a[200]:\n I = input()\n dx/dt = I / ms\n"
        "projection p from a to a:\n connect: edges()\n on step: post.x += 1"
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sim = model.build("mpi", edges={"p": {"pre": own, "post": np.arange(200)}})
        sim["x"] = own
        sim["x"] = 1
        sim.run(1, inputs={"I": own[:10]})
    report([str(each.message).split(" for ")[1].partition(",")[0] for each in caught])


def crash_before_build():
    from mpi4py import MPI

    model = nd.load(EVERYTHING)
    if MPI.COMM_WORLD.rank == 0:
        raise ValueError("only here")
    model.build("mpi")


def free_communicators():
    """More than MPI has room for at once."""
    from mpi4py import MPI

    for _ in range(1100):
        comm = MPI.COMM_WORLD.Dup()
        Communicator(comm).meet()
        comm.Free()
    nd.load(EVERYTHING).build("mpi").run(1)
    MPI.Finalize()


def swept_and_selected(comm=None):
    model, options = nd.load(EXAMPLES / "cuba.nd"), {"params": SMALL, "comm": comm}
    found = nd.sweep(model, {"tau": [15, 20, 25]}, seeds=[1, 2], duration=50, **options)
    sim = model.build(**options)
    sim.reset(seed=5)
    sim["cells[::7].v"] = -50.5
    return [result["spikes"].t.tolist() for result in (*found.values.flat, sim.run(50))]


def experiments():
    from mpi4py import MPI

    report(swept_and_selected(MPI.COMM_WORLD))


if __name__ == "__main__":
    globals()[sys.argv[1]]()

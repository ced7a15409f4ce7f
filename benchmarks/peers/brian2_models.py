"""The models of benchmarks/models, and some examples, for brian2_networks.py."""

from typing import Any

import brian2 as b
import numpy as np
from brian2 import Hz, ms, mV, nS, pA

Built = tuple[Any, list[Any]]  # the recorded group or a monitor of traces, and the other objects


FIRST_COUNTED = {"decision": 1600}  # the neuron from which on the rate is taken


def connected(source: Any, target: Any, model: str = "", *, p: float = 1, where: str | None = None, **more: Any) -> Any:
    synapses = b.Synapses(source, target, model, **more)
    synapses.connect(where, p=p)
    return synapses


def integrate_and_fire(n: int, equations: str, method: str, refractory: Any = 5.1 * ms) -> Any:
    cells = b.NeuronGroup(
        n, equations, threshold="v > -50*mV", reset="v = -60*mV", refractory=refractory, method=method
    )
    cells.v = "-60*mV + 10*mV*rand()"
    return cells


def song() -> Built:
    inputs = b.PoissonGroup(1000, 15 * Hz)
    equations = "dv/dt = (-ge*v - 74*mV - v) / (10*ms) : volt\ndge/dt = -ge / (5*ms) : 1"
    cells = b.NeuronGroup(100, equations, threshold="v > -54*mV", reset="v = -60*mV", method="euler")
    cells.v = -60 * mV
    synapses = connected(
        inputs,
        cells,
        "w : 1\ndup/dt = -up / (20*ms) : 1 (event-driven)\nddown/dt = -down / (20*ms) : 1 (event-driven)",
        on_pre="ge += w\nup += 0.0001\nw = clip(w - down, 0, 0.01)",
        on_post="down += 0.000105\nw = clip(w + up, 0, 0.01)",
    )
    synapses.w = "0.01*rand()"
    return cells, [inputs, synapses]


song_poisson = song


def song_delays() -> Built:
    cells, others = song()
    others[-1].delay = "1*ms + 4*ms*rand()"
    return cells, others


def vogels() -> Built:
    equations = """dv/dt = (10*nS*(-60*mV - v) - ge*v + gi*(-80*mV - v) + 200*pA) / (200*pF) : volt (unless refractory)
                   dge/dt = -ge / (5*ms) : siemens
                   dgi/dt = -gi / (10*ms) : siemens"""
    cells = integrate_and_fire(10000, equations, "euler")
    plastic = connected(
        cells[8000:],
        cells[:8000],
        "w : 1\ndup/dt = -up / (20*ms) : 1 (event-driven)\nddown/dt = -down / (20*ms) : 1 (event-driven)",
        p=0.02,
        on_pre="up += 1\nw = clip(w + 0.01*(down - 0.12), 0, 100)\ngi += w*nS",
        on_post="down += 1\nw = clip(w + 0.01*up, 0, 100)",
    )
    plastic.w = 2
    fixed = [(cells[:8000], cells, "ge += 0.3*nS"), (cells[8000:], cells[8000:], "gi += 3*nS")]
    return cells, [*(connected(source, target, p=0.02, on_pre=jump) for source, target, jump in fixed), plastic]


def vogels_delays() -> Built:
    cells, others = vogels()
    others[-1].delay = "0.5*ms + 2.5*ms*rand()"
    return cells, others


def tsodyks() -> Built:
    b.defaultclock.dt = 0.5 * ms
    equations = "dv/dt = (-v + I + I_b) / (30*ms) : volt (unless refractory)\nI : volt\nI_b : volt (constant)"
    cells = b.NeuronGroup(
        500, equations, threshold="v > 15*mV", reset="v = 13.5*mV", refractory=3.5 * ms, method="exact"
    )
    cells.v, cells.I_b = "15*mV*rand()", "(14.5 + rand())*mV"
    model = """A : volt (constant)
               U : 1 (constant)
               tau : second (constant)
               dx/dt = (1 - x - y) / tau : 1 (clock-driven)
               dy/dt = -y / (3*ms) : 1 (clock-driven)
               I_post = A*y : volt (summed)"""
    synapses = connected(cells, cells, model, p=0.1, on_pre="y += U*x\nx -= U*x", method="exact")
    synapses.A, synapses.U = "(1.8 - 7.2*int(i >= 400))*mV*(0.5 + rand())", "0.25 + 0.5*rand()"
    synapses.tau, synapses.x = "(400 + 800*rand())*ms", 1
    return cells, [synapses]


def adex() -> Built:
    equations = """
        I = 10*nS*(-65*mV - v) + 20*pA*exp((v + 50*mV)/(2*mV)) - w - ge*v + gi*(-80*mV - v) : amp
        dv/dt = I / (200*pF) : volt (unless refractory)
        dw/dt = (4*nS*(v + 65*mV) - w) / (500*ms) : amp
        dge/dt = -ge / (5*ms) : siemens
        dgi/dt = -gi / (5*ms) : siemens"""
    reset = "v = -65*mV\nw += 20*pA"
    cells = b.NeuronGroup(5000, equations, threshold="v > -40*mV", reset=reset, refractory=5.1 * ms, method="euler")
    cells.v = -65 * mV
    jumps = [(cells[:4000], "ge += 1*nS"), (cells[4000:], "gi += 5*nS")]
    drive = b.PoissonInput(cells, "ge", 400, 4 * Hz, 1 * nS)
    return cells, [drive, *(connected(source, cells, p=0.05, on_pre=jump) for source, jump in jumps)]


def noisy() -> Built:
    equations = """dv/dt = (bias + x - v) / (10*ms) : volt
                   dx/dt = -x / (5*ms) + 4*mV*sqrt(2 / (5*ms))*xi : volt
                   bias : volt (constant)"""
    cells = b.NeuronGroup(5000, equations, threshold="v > 20*mV", reset="v = 0*mV", method="euler")
    cells.bias = "(10 + 10*rand())*mV"
    return cells, []


def kuramoto() -> Built:
    cells = b.NeuronGroup(500, "dphase/dt = w + pull*0.001/ms : 1\nw : Hz (constant)\npull : 1", method="euler")
    cells.w, cells.phase = "(0.2 + 0.02*randn())/ms", "2*pi*rand()"
    links = connected(cells, cells, "pull_post = sin(phase_pre - phase_post) : 1 (summed)", p=0.2)
    return b.StateMonitor(cells, "phase", range(100), dt=1 * ms), [cells, links]


def nmda() -> Built:
    equations = "dv/dt = (-49*mV - v - g*v / (1 + exp(-0.062*v/mV)/3.57)) / (10*ms) : volt\ng : 1"
    cells = integrate_and_fire(500, equations, "euler", False)
    model = """w : 1 (constant)
               dx/dt = -x / (2*ms) : 1 (clock-driven)
               ds/dt = -s / (100*ms) + 0.5/ms*x*(1 - s) : 1 (clock-driven)
               g_post = w*s : 1 (summed)"""
    synapses = connected(cells, cells, model, p=0.2, on_pre="x += 1", method="euler")
    synapses.w = "0.01*rand()"
    return cells, [synapses]


def plastic_cuba(model: str, values: dict[str, Any], **more: Any) -> Built:
    equations = """dv/dt = (ge + gi - (v + 49*mV)) / (20*ms) : volt (unless refractory)
                   dge/dt = -ge / (5*ms) : volt
                   dgi/dt = -gi / (10*ms) : volt"""
    cells = integrate_and_fire(4000, equations, "exact")
    exc = connected(cells[:3200], cells, model, p=0.02, **more)
    exc.set_states(values)
    return cells, [exc, connected(cells[3200:], cells, p=0.02, on_pre="gi -= 9*mV")]


def traces(**times: float) -> str:
    return "".join(f"\nd{name}/dt = -{name} / ({time}*ms) : 1 (event-driven)" for name, time in times.items())


def facilitation() -> Built:
    model = f"w : volt\ndx/dt = (1 - x) / (200*ms) : 1 (event-driven){traces(u=600)}"
    return plastic_cuba(model, {"w": 6 * mV, "x": 1}, on_pre="u += 0.2*(1 - u)\nge += w*u*x\nx -= u*x")


def triplet() -> Built:
    return plastic_cuba(
        f"w : volt{traces(r1=16.8, r2=101, o1=33.7, o2=125)}",
        {"w": 1.62 * mV},
        on_pre="w = clip(w - 3.24*mV*o1*(7e-3 + 2.3e-4*r2), 0*mV, 3.24*mV)\nge += w\nr1 += 1\nr2 += 1",
        on_post="w = clip(w + 3.24*mV*r1*(5e-10 + 6.2e-3*o2), 0*mV, 3.24*mV)\no1 += 1\no2 += 1",
    )


def power_law_stdp() -> Built:
    return plastic_cuba(
        f"w : 1{traces(up=20, down=20)}",
        {"w": 1},
        on_pre="ge += 1.62*mV*w\nw -= 0.01*w*down\nup += 1",
        on_post="w += 0.01 * w**0.4 * up\ndown += 1",
    )


def dopamine() -> Built:
    model = f"""dc/dt = -c / second : volt (clock-driven)
                dw/dt = c * (1 + sin(t / (100*ms)))*Hz : volt (clock-driven){traces(up=20, down=20)}"""
    handlers = {"on_pre": "ge += w\nc -= 0.0486*mV*down\nup += 1", "on_post": "c += 0.0324*mV*up\ndown += 1"}
    cells, others = plastic_cuba(model, {"w": 1.62 * mV}, method="rk4", **handlers)
    others[0].run_regularly("w = clip(w, 0*mV, 3.24*mV)")
    return cells, others


def alpha_traces() -> Built:
    """Brian2 takes no coupled event-driven equations, so each handler begins with their solution."""
    advance = """fast = exp((last - t) / (10*ms))
                 slow = exp((last - t) / (20*ms))
                 y = y*slow + x*(slow - fast)
                 x *= fast
                 last = t
                 """
    handlers = {"on_pre": f"{advance}ge += w\nx += 1", "on_post": f"{advance}w += 0.01*mV*(y - 0.05)\nx *= 0.5"}
    return plastic_cuba("w : volt\nx : 1\ny : 1\nlast : second", {"w": 1.62 * mV}, **handlers)


def polychronisation() -> Built:
    b.defaultclock.dt = 1 * ms
    equations = "v : 1\nu : 1\nI : 1\na : 1 (constant)\nd : 1 (constant)\nlast : second\nchosen : 1 (shared)"
    cells = b.NeuronGroup(1000, equations, threshold="v >= 30", reset="v = -65\nu += d\nlast = t")
    cells.set_states(
        {"a": "0.02 + 0.08*int(i >= 800)", "d": "8 - 6*int(i >= 800)", "v": -65, "u": -13, "last": -1e6 * ms}
    )
    half_step = "v += 0.5*(0.04*v**2 + 5*v + 140 - u + I)\n"
    cells.run_regularly(
        f"chosen = floor(1000*rand())\nI += 20*int(i == chosen)\n{2 * half_step}u += a*(0.2*v - u)\nI = 0"
    )
    on_pre = "I += w\nslope -= 0.12*exp((last_post - t) / (20*ms))\nup = 0.1"
    plastic = b.Synapses(cells[:800], cells, f"w : 1\nslope : 1{traces(up=20)}", on_pre=on_pre, on_post="slope += up")
    plastic.connect(j="k for k in sample(1000, size=100) if k != i")
    plastic.w, plastic.delay = 6, "floor(20*rand())*ms"
    plastic.run_regularly("w = clip(w + 0.01 + slope, 0, 10)\nslope *= 0.9", dt=1000 * ms)
    inhibition = b.Synapses(cells[800:], cells[:800], on_pre="I -= 5")
    inhibition.connect(j="k for k in sample(800, size=100)")
    return cells, [plastic, inhibition]


def gap_junctions() -> Built:
    b.defaultclock.dt = 0.02 * ms
    equations = """
        I_ion = 12*uS*m**3*h*(50*mV - v) + 3.6*uS*n**4*(-77*mV - v) + 30*nS*(-54.387*mV - v) : amp
        dv/dt = (I_ion + I + I_gap) / (100*pF) : volt
        u = v/mV + 65 : 1
        dm/dt = ((1 - m)/exprel((25 - u)/10) - 4*exp(-u/18)*m) / ms : 1
        dh/dt = (0.07*exp(-u/20)*(1 - h) - h/(1 + exp((30 - u)/10))) / ms : 1
        dn/dt = (0.1*(1 - n)/exprel((10 - u)/10) - 0.125*exp(-u/80)*n) / ms : 1
        I : amp (constant)
        I_gap : amp"""
    cells = b.NeuronGroup(20, equations, threshold="v > 0*mV", refractory="v > 0*mV", method="exponential_euler")
    cells.set_states({"v": -65 * mV, "m": 0.053, "h": 0.596, "n": 0.318, "I": np.linspace(900, 1300, 20) * pA})
    gaps = connected(cells, cells, "I_gap_post = 5*nS*(v_pre - v_post) : amp (summed)", where="i != j")
    return cells, [gaps, b.StateMonitor(cells, "v", range(3), dt=0.1 * ms)]


def rate_network() -> Built:
    units = b.NeuronGroup(
        500, "dx/dt = (I - x) / (10*ms) : 1\nI : 1\nr = tanh(x) : 1 (constant over dt)", method="exact"
    )
    units.x = "randn()"
    links = connected(units, units, "J : 1 (constant)\nI_post = J*r_pre : 1 (summed)", p=0.2)
    links.J = "0.18*randn()"
    return b.StateMonitor(units, "r", range(6), dt=1 * ms), [units, links]


def oja() -> Built:
    rate = "\nr = tanh(x) : 1 (constant over dt)"
    inputs = b.NeuronGroup(400, "dx/dt = (sin(f*t) - x) / (10*ms) : 1\nf : Hz (constant)" + rate, method="euler")
    outputs = b.NeuronGroup(200, "dx/dt = (I - x) / (10*ms) : 1\nI : 1" + rate, method="euler")
    inputs.f = "(0.1 + 0.02*randn())/ms"
    model = """dw/dt = r_post*(r_pre - r_post*w) / (2*second) : 1 (clock-driven)
               I_post = w*r_pre : 1 (summed)"""
    synapses = connected(inputs, outputs, model, method="euler")
    synapses.w = "0.05*randn()"
    return b.StateMonitor(outputs, "x", True, dt=1 * ms), [inputs, outputs, synapses]


def ring_attractor() -> Built:
    means = b.NeuronGroup(1, "level : 1\neven : 1\nodd : 1")
    equations = """
        dm/dt = (clip(0.1*(112*(c*even + s*odd) - 86*level + stimulus - 1), 0, 1) - m) / (10*ms) : 1
        c : 1 (constant)
        s : 1 (constant)
        stimulus : 1 (constant)
        level : 1 (linked)
        even : 1 (linked)
        odd : 1 (linked)"""
    ring, angles = b.NeuronGroup(512, equations, method="euler"), np.pi * (np.arange(512) / 512 - 0.5)
    ring.c, ring.s, ring.stimulus = np.cos(2 * angles), np.sin(2 * angles), 1.98 + 0.02 * np.cos(2 * (angles - 0.3))
    ring.level, ring.even, ring.odd = (b.linked_var(means, name) for name in ("level", "even", "odd"))
    terms = {"level": "1", "even": "c_pre", "odd": "s_pre"}
    sums = connected(ring, means, "\n".join(f"{name}_post = m_pre*{x}/512 : 1 (summed)" for name, x in terms.items()))
    return b.StateMonitor(ring, "m", True, dt=5 * ms), [ring, means, sums]


def power_law() -> Built:
    equations = "dv/dt = (22*mV - v + I) / (20*ms) : volt (unless refractory)\ndI/dt = -I / (5*ms) : volt"
    cells = b.NeuronGroup(
        40000, equations, threshold="v > 20*mV", reset="v = 0*mV", refractory=2.1 * ms, method="exact"
    )
    cells.v = "20*mV*rand()"
    inh = b.Synapses(cells, cells, "w : volt", on_pre="I += w", delay=1.5 * ms)
    targets = np.repeat(np.arange(40000), np.round(60 * (40000 / np.arange(1, 40001)) ** 0.6).astype(int))
    sources = np.random.default_rng(1).integers(0, 40000, len(targets))
    order = np.argsort(sources, kind="stable")
    inh.connect(i=sources[order], j=targets[order])
    inh.w = "-20*mV / N_incoming"
    return cells, [inh]


def bursting() -> Built:
    equations = """dv/dt = (I_rec + I_ext - v) / (50*ms) : 1 (unless refractory)
                   I0 = 4 + int(t >= 1*second and t <= 3*second) : 1 (shared)
                   I_ext = I0*(1 + I0*rand()) : 1 (constant over dt)
                   I_rec : 1"""
    cells = b.NeuronGroup(100, equations, threshold="v > 10", reset="v = 0", refractory=2.1 * ms, method="rk4")
    links = connected(cells, cells, "w : 1\nI_rec_post = w*int(t - lastspike_pre < 2.05*ms) : 1 (summed)", p=0.5)
    links.w = "10*rand()"
    return cells, [links]


def decision() -> Built:
    """Pools A and B, the other excitatory cells and the inhibitory ones. The sums arrive without their latency."""
    pools = b.NeuronGroup(4, "ampa : 1\nnmda : 1\ngaba : 1\nout_ampa : 1\nout_nmda : 1\nout_gaba : 1\nextra : Hz")
    pools.run_regularly(
        "extra = int(i < 2 and t >= 0.5*second and t < 2*second)*(45.12 - 10.24*i + 4*randn())*Hz", dt=50 * ms
    )
    equations = """
        dv/dt = (g_L*(-70*mV - v) - (g_ext*ext + g_ampa*ampa + g_nmda*nmda / (1 + exp(-0.062*v/mV)/3.57))*v
                 + g_gaba*gaba*(-70*mV - v)) / C : volt (unless refractory)
        dext/dt = -ext / (2*ms) : 1
        dfast/dt = -fast / tau : 1
        dslow/dt = -slow / (100*ms) + 0.5/ms*fast*(1 - slow) : 1
        ampa : 1 (linked)
        nmda : 1 (linked)
        gaba : 1 (linked)
        extra : Hz (linked)
        pool : integer (constant)"""
    values = {"C": ("farad", 500, 200, b.pF), "tau": ("second", 2, 5, ms), "pause": ("second", 2.1, 1.1, ms)}
    conductances = {"L": (25, 20), "ext": (2.1, 1.62), "ampa": (0.05, 0.04), "nmda": (0.165, 0.13), "gaba": (1.3, 1)}
    values |= {f"g_{name}": ("siemens", *pair, nS) for name, pair in conductances.items()}
    equations += "".join(f"\n{name} : {unit} (constant)" for name, (unit, *_) in values.items())
    reset = "v = -55*mV\nfast += 1"
    cells = b.NeuronGroup(2000, equations, threshold="v > -50*mV", reset=reset, refractory="pause", method="rk2")
    cells.set_states({name: np.repeat([e, i], [1600, 400]) * unit for name, (_, e, i, unit) in values.items()})
    cells.pool, cells.v = np.repeat(range(4), [240, 240, 1120, 400]), "-60*mV + 10*mV*rand()"
    for name in ("ampa", "nmda", "gaba", "extra"):
        setattr(cells, name, b.linked_var(pools, name, index="pool"))
    cells.run_regularly("ext += poisson((2400*Hz + extra)*dt)")
    outputs = b.Synapses(cells, pools, "out_ampa_post = fast_pre : 1 (summed)\nout_nmda_post = slow_pre : 1 (summed)")
    outputs.connect(j="pool_pre")
    terms = {"ampa": "w*out_ampa_pre", "nmda": "w*out_nmda_pre", "gaba": "int(i == 3)*out_ampa_pre"}
    mixing = connected(
        pools, pools, "w : 1" + "".join(f"\n{name}_post = {x} : 1 (summed)" for name, x in terms.items())
    )
    mixing.w = "int(i < 3)*(1 + int(j < 2)*(0.7*int(i == j) - 0.7*0.15/0.85*int(i != j)))"
    return cells, [pools, outputs, mixing]

"""Random small networks against a plain NumPy reading of the time step, which shares no code with the compiler.

Each expression is written once, in the syntax that Python and the model language have in common.
"""

import random

import numpy as np
import pytest
from helpers import build

DT, STEPS = 0.25, 160


def random_network(generator):
    def number(low, high):
        return f"{generator.uniform(low, high):.3f}"

    def term(names):
        a, b = generator.choice(names), generator.choice(names)
        forms = [
            a,
            f"tanh({a} - {b})",
            f"sin({a}*{b})",
            f"exp(-abs({a}))",
            f"({a} > {number(0, 1)})",
            f"{a}/(2 + {b}**2)",
        ]
        return f"{number(-0.2, 0.2)}*{generator.choice(forms)}"

    n = generator.choice([3, 9, 70])
    pairs = [(generator.randrange(n), generator.randrange(n)) for _ in range(3 * n)]
    delays = (
        [generator.choice([0, 1, 4])] * len(pairs)
        if generator.random() < 0.4
        else [generator.randrange(7) for _ in pairs]
    )
    return {
        "n": n,
        "method": generator.choice(["euler", "midpoint", "heun", "rk4"]),
        "dv": f"(drive - v)/4 + g + I + {term(['v', 'g', 't', 'refractory'])}",
        "dg": f"-g/{number(1, 5)} + {term(['v', 'g', 'i'])}",
        "drive": [generator.uniform(1.5, 3) for _ in range(n)],
        "on_step": f"{term(['v', 't', 'refractory'])}/4",
        "refractory": generator.randrange(6),
        "hold": generator.random() < 0.6,
        "reset": generator.choice(["0.1*g", "v - 1"]),
        "edges": sorted(zip(*zip(*pairs, strict=True), delays, strict=True)),
        "target": generator.choice(["v", "g"]),
        "jump": f"w*(0.2 + {term(['pre.v', 'pre.g', 'trace', 't'])})",
        "sum": f"w*{term(['pre.v', 'post.v', 'pre.refractory'])}",
        "learn": generator.choice(["0.1*trace", "0.05*post.v"]),
    }


def model_text(m):
    return f"""
        dt = {DT}
        population cells[{m["n"]}]:
            drive = 0 per neuron
            I = 0
            dv/dt = {m["dv"]}
            dg/dt = {m["dg"]}
            on step: v += {m["on_step"]}
            threshold: v > 1
            reset: v = {m["reset"]}; g -= 0.1*v
            refractory: {m["refractory"] * DT}{", hold v" if m["hold"] else ""}
            method: {m["method"]}
        projection links from cells to cells:
            connect: edges()
            w = 0.5 per synapse
            dtrace/dt = -trace/3
            on pre: post.{m["target"]} += {m["jump"]}; trace += 1
            on post: w = min(w + {m["learn"]}, 1)
            post.I += {m["sum"]}
        record cells.spikes, cells.v, cells.g, links.w
    """


def value(expression, **names):
    functions = {"tanh": np.tanh, "sin": np.sin, "exp": np.exp, "abs": np.abs}
    return eval(expression.replace("pre.", "pre_").replace("post.", "post_"), functions, names)


def integrate(method, slope, x, t):
    k1 = slope(x, t)
    if method == "euler":
        return x + DT * k1
    if method == "heun":
        return x + DT / 2 * (k1 + slope(x + DT * k1, t + DT))
    k2 = slope(x + DT / 2 * k1, t + DT / 2)
    if method == "midpoint":
        return x + DT * k2
    k3 = slope(x + DT / 2 * k2, t + DT / 2)
    return x + DT / 6 * (k1 + 2 * k2 + 2 * k3 + slope(x + DT * k3, t + DT))


def simulate(m):
    n, (pre, post, delay) = m["n"], map(np.array, zip(*m["edges"], strict=True))
    v, g, w, trace = np.zeros(n), np.zeros(n), np.full(len(pre), 0.5), np.zeros(len(pre))
    free_at, fired, samples = np.zeros(n), {}, []
    for step in range(STEPS):
        t, refractory = step * DT, 1.0 * (step < free_at)
        terms = value(m["sum"], w=w, pre_v=v[pre], post_v=v[post], pre_refractory=refractory[pre])
        fixed = {
            "I": np.bincount(post, terms, n),
            "drive": np.array(m["drive"]),
            "i": np.arange(n),
            "refractory": refractory,
        }
        samples.append(np.concatenate([v, g, w]))
        moving = 1 - refractory * m["hold"]

        def slope(x, time, fixed=fixed, moving=moving):
            return np.array(
                [
                    moving * value(m["dv"], v=x[0], g=x[1], t=time, **fixed),
                    value(m["dg"], v=x[0], g=x[1], t=time, **fixed),
                ]
            )

        v, g = integrate(m["method"], slope, np.array([v, g]), t)
        trace *= np.exp(-DT / 3)
        v += moving * value(m["on_step"], v=v, t=t + DT, refractory=1.0 * (step + 1 < free_at))
        spiking = fired[step + 1] = (v > 1) & (step + 1 >= free_at)
        free_at[spiking] = step + 1 + m["refractory"]
        sources = {"v": v.copy(), "g": g.copy()}
        for k in range(len(pre)):
            if step + 1 - delay[k] in fired and fired[step + 1 - delay[k]][pre[k]]:
                jump = value(
                    m["jump"], w=w[k], trace=trace[k], pre_v=sources["v"][pre[k]], pre_g=sources["g"][pre[k]], t=t + DT
                )
                if m["target"] == "g":
                    g[post[k]] += jump
                elif not (m["hold"] and (refractory[post[k]] or spiking[post[k]])):
                    v[post[k]] += jump
                trace[k] += 1
        w = np.where(spiking[post], np.minimum(w + value(m["learn"], trace=trace, post_v=v[post]), 1), w)
        v = np.where(spiking, value(m["reset"], v=v, g=g), v)
        g = np.where(spiking, g - 0.1 * v, g)
    return np.array(samples), [(step * DT, i) for step, spiking in fired.items() for i in np.flatnonzero(spiking)]


@pytest.mark.parametrize("seed", range(12))
def test_the_compiled_step_is_the_documented_one(seed):
    m = random_network(random.Random(seed))
    pre, post, delay = map(np.array, zip(*m["edges"], strict=True))
    edges = {"links": {"pre": pre, "post": post, "delay": delay * DT}}
    result = build(model_text(m), edges=edges, params={"drive": m["drive"]}, threads=1 + seed % 2).run(STEPS * DT)
    samples, spikes = simulate(m)
    assert spikes and list(zip(result["spikes"].t, result["spikes"].i, strict=True)) == spikes
    np.testing.assert_allclose(np.hstack([result[name].values for name in ("v", "g", "w")]), samples, atol=1e-8)

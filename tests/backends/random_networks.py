"""Networks that mix every way in which a GPU orders its work. With only + - * /, all targets have the same bits."""

import random

NEURONS = [
    "threshold: v > 1\nreset: v = 0",
    "threshold: v > 1\nreset: v = 0; a = a / 2\nrefractory: 2, hold v",
    "threshold: v > 1\nreset: v -= 0.9\nrefractory: 1 + 2 * uniform()\nevery 3: b += 0.01",
    "threshold: v crosses 1\nreset: v = 0.2 * b\nrefractory: while a > 0.4 and t - last_spike < 3",
]
CELL = """morphology: tree(parent = [-1, 0], length = [9 um, 9 um], diameter = [1 um, 1 um], compartments = [1, 3])
threshold: v > 1
reset: v = 0"""
RULES = ["probability(0.1)", "indegree(7)", "all", "outdegree(20)", "total(900)"]
DELAYS = ["0", "0.5", "2", "uniform(0, 2)", "uniform(0.5, 20)"]
HANDLERS = [
    "on pre: post.{x} += 0.003",
    "on pre: post.{x} -= 0.002",
    "on pre: post.{x} += w",
    "on pre: post.{x} += w",
    "on pre: post.{x} -= w * uniform(); post.{y} += 0.001",
    "on pre: post.a += w; post.b -= w / 2; w *= 0.99",
    "on pre: w += 0.001 * post.{x} / (1 + post.{x} * post.{x})",
    "on pre: post.{x} = post.{x} * 0.99 + w + 1e-5 * pre.i",
    "on pre: if post.{x} < 0.5: post.{y} += w",
    "on pre: post.{x} += w * pre.b / (1 + pre.b * pre.b)",
    "on pre after 1.5: post.{x} += w",
    "on pre.half: post.{x} += w",
    "on post: w *= 0.95",
    "on post: post.{x} -= w / 8",
    "on post after 1: w += 1e-4; post.{x} += w / 8",
    "on post.half: w += 1e-6 * pre.i",
    "on step: w += 1e-5 * (post.v > 0.5)",
    "every 2: post.{x} += w / 50",
]
TERMS = ["w * pre.v / (1 + pre.v * pre.v)", "w * (post.v < 0.5)", "w * (delayed(pre.v, 1) > 0.5)"]


def _block(heading, lines):
    return "\n    ".join([heading, *"\n".join(lines).splitlines()]) + "\n"


def random_network(seed):
    draw, names, text = random.Random(seed), ["p", "q", "r"], "dt = 0.5\n"
    cells = draw.choice([None, "r"])
    for name in names:
        total = f"mean({draw.choice(names[:2])}.a) / 100" if draw.random() < 0.2 else "0"
        lines = [f"dv/dt = 0.1 + 0.1 * uniform_drive - v / 20 + (a + b + input) / 8 + {total}", "input = 0"]
        lines += ["da/dt = -a / 3", "db/dt = -b / 5", "v(0) = uniform()", "uniform_drive = uniform() per neuron"]
        lines += ["event half: v crosses 0.5", "method: euler", CELL if name == cells else draw.choice(NEURONS)]
        text += _block(f"population {name}[{draw.choice([1, 33, 70, 150, 300])}]:", lines)
        text += f"record {name}.spikes, {name}.half, {name}[::9].{draw.choice('va')}\nrecord {name}.b on spike\n"
    for number in range(draw.randint(2, 7)):
        lines = [f"connect: {draw.choice(RULES)}", "w = uniform(0, 0.004) per synapse"]
        if draw.random() < 0.15:
            lines.append(f"post.input += {draw.choice(TERMS)}")
        else:
            handlers = {each.split(":")[0]: each for each in draw.sample(HANDLERS, draw.randint(1, 3))}.values()
            lines += [handler.format(x=draw.choice("vab"), y=draw.choice("ab")) for handler in handlers]
            lines += [f"delay: {draw.choice(DELAYS)}"] * any(h.startswith(("on pre:", "on pre.")) for h in handlers)
        text += _block(f"projection s{number} from {draw.choice(names)} to {draw.choice(names)}:", lines)
        text += f"record s{number}.w every 10\n" * (draw.random() < 0.3)
    return text

"""On one thread: Rallpack 3 beside Arbor and NEURON, how its time grows with the compartments, and a pyramidal cell."""

import argparse
import functools

from common import EXAMPLES, HERE, PEERS, REPEATS, best_of, ours, peer_python, print_table, report_of, require_agreement

import neurodsl as nd

MODEL = EXAMPLES / "rallpack3.nd"


HAY, HAY_SHAPE = HERE / "models" / "hay.nd", HERE.parents[1] / "shared" / "reference" / "hay" / "cell1.swc"


def own_spikes() -> int:
    """Upward crossings of 0 mV at the stimulated end, as the peers count them."""
    v = nd.run(MODEL, "250 ms")["axon.v"].values[:, 0, 0]
    return int(((v[:-1] < 0) & (v[1:] >= 0)).sum())


def rallpack(repeats: int) -> None:
    python, script = peer_python("arbor", "neuron"), HERE / "peers" / "rallpack3.py"
    rows: list[list[object]] = []
    spikes = [own_spikes()]
    for axons, compartments, peers in ((1, 1000, ("arbor", "neuron")), (16, 1000, ("arbor",)), (1, 10000, ())):
        params = {"N": axons, "compartments": compartments}
        contenders = {peer: functools.partial(report_of, python, script, peer, axons) for peer in peers}
        best = best_of(
            repeats, {"ours": functools.partial(ours, MODEL, "250 ms", threads=1, params=params)} | contenders
        )
        own = best["ours"]["seconds"]
        spikes += [best[peer]["spikes"] for peer in peers]
        others = [
            f"{m['seconds']:.2f} s, {m['seconds'] / own:.1f}×, {m['spikes']} spikes" if (m := best.get(peer)) else ""
            for peer in ("arbor", "neuron")
        ]
        rows.append([f"{axons} × {compartments}", f"{own:.2f} s", *others])
    print_table(["Axons × compartments", "neurodsl", "Arbor", "NEURON"], rows)
    print(f"neurodsl fires {spikes[0]} spikes.\n")
    require_agreement({"Rallpack 3": spikes}, 0.1)


def pyramidal_cell(repeats: int) -> None:
    if not HAY_SHAPE.exists():
        print(f"Skipping the pyramidal cell, since there is no {HAY_SHAPE}.")
        return
    peer = functools.partial(report_of, peer_python("neuron"), HERE / "peers" / "hay.py", HAY_SHAPE, PEERS / "hay")
    best = best_of(repeats, {"ours": functools.partial(ours, HAY, "600 ms", threads=1), "NEURON": peer})
    own, other = best["ours"]["seconds"], best["NEURON"]["seconds"]
    spikes = [round(0.6 * best["ours"]["rates"]["cell"]), len(best["NEURON"]["spikes"])]
    row: list[object] = [
        "Hay et al. (2011), 600 ms",
        f"{own:.2f} s",
        f"{other / own:.1f}×",
        f"{spikes[0]}, {spikes[1]}",
    ]
    print_table(["Cell", "neurodsl", "NEURON", "Spikes"], [row])
    require_agreement({"the pyramidal cell": spikes}, 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["rallpack", "hay"], help="rallpack, hay or both")
    parser.add_argument("--repeats", type=int, default=REPEATS)
    arguments = parser.parse_args()
    if "rallpack" in arguments.parts:
        rallpack(arguments.repeats)
    if "hay" in arguments.parts:
        pyramidal_cell(arguments.repeats)

"""Rallpack 3 beside Arbor and NEURON, on one thread, and how its time grows with the compartments."""

import argparse
import functools

from common import EXAMPLES, HERE, REPEATS, best_of, ours, peer_python, print_table, report_of, require_agreement

import neurodsl as nd

MODEL = EXAMPLES / "rallpack3.nd"


def own_spikes() -> int:
    """Upward crossings of 0 mV at the stimulated end, as the peers count them."""
    v = nd.run(MODEL, "250 ms")["axon.v"].values[:, 0, 0]
    return int(((v[:-1] < 0) & (v[1:] >= 0)).sum())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=REPEATS)
    repeats = parser.parse_args().repeats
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

"""What is run for the stored files, alike by the script that wrote them and by the tests."""

import hashlib
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import neurodsl as nd

DATA = Path(__file__).parent / "data"


def names_in(blocks):
    return [f"{block}.{name}" for block, names in blocks.items() for name in names.split()]


def values_of(sim, names, moment):
    return {f"{moment} {name}": sim[name] for name in names}


def recorded(result):
    return {
        f"recorded {name} {column}": getattr(recording, column)
        for name, recording in result.items()
        for column in ("t", "i" if isinstance(recording, nd.Spikes) else "values")
    }


def expected(name):
    with np.load(DATA / f"{name}.npz") as arrays:
        return dict(arrays)


def assert_close(found, wanted, tolerance):
    """Integers and times exactly, and reals within `tolerance` of their array's largest value."""
    assert found, "there is nothing to compare"
    for key, values in found.items():
        values, released = np.asarray(values), wanted[key]
        assert (values.shape, values.dtype) == (released.shape, released.dtype), key
        if released.dtype.kind != "f" or key.endswith(" t"):
            np.testing.assert_array_equal(values, released, err_msg=key)
        else:
            margin = tolerance * np.abs(released).max(initial=0)
            np.testing.assert_allclose(values, released, rtol=0, atol=margin, equal_nan=False, err_msg=key)


@dataclass(frozen=True)
class Case:
    """A model runs for `before`, is saved, and runs on for `after`, which gives the stored result."""

    model: str
    before: float
    after: float
    values: dict[str, str]
    units: dict[str, str | range]  # of each trace; for spikes, the recorded neurons
    precision: str = "double"
    changed: dict[str, float] = field(default_factory=dict)  # parameters that were set before the run

    @property
    def names(self):
        return [*names_in(self.values), *self.changed]


PLASTIC = {
    "model": "plastic",
    "before": 30,
    "after": 15,
    "values": {"cells": "v g", "plastic": "pre post delay w potentiation depression", "depressing": "pre post w x u"},
    "units": {"cells.spikes": range(1, 8), "plastic.w": "mV"},
    "changed": {"drive": 20, "plastic.tau_plus": 15},
}
CASES = {
    "plastic": Case(**PLASTIC),
    "plastic-single": Case(**PLASTIC, precision="single"),
    "branched": Case("branched", 4, 2, {"cells": "v n g bias"}, {"cells.v": "mV"}),
    "convolution": Case("convolution", 11, 9, {"V1": "v sigma"}, {"V1.u": ""}, precision="single"),
    "language": Case(
        "language",
        5,
        5,
        {
            "cells": "v x_ex x_in I_ex I_in slow.w bias",
            "formulas": "y",
            "draws": "y fixed count",
            "by_midpoint": "y",
            "by_rk4": "y",
            "by_exponential_euler": "v m h n",
            "by_backward_euler": "v",
            "by_crank_nicolson": "v",
            "rates": "r",
            "listed": "pre post delay w trace",
            "clocked": "s",
        },
        {"cells.spikes": range(3), "cells.v": "mV"},
    ),
}

PROJECTIONS = re.findall(r"(?m)^projection (\w+)", (DATA / "seeds.nd").read_text(encoding="utf-8"))
SYNAPSES = [*names_in(dict.fromkeys(PROJECTIONS, "pre post")), "sited.at"]
DRAWN_AT_FIRST = {
    "cells": "place ranged gaussian bounded narrow upper_tail lower_tail skewed waiting few many initial",
    "trees": "whole own",
    "handlers": "delay w",
    "answers": "w",
    "sited": "delay",
    "listed": "w",
}
DRAWN_IN_A_RUN = {
    "cells": "received",
    "running": "sum_flat sum_gaussian sum_others walk few some many varied at_reset",
    "trees": "walk stepped",
    "handlers": "w",
    "answers": "w",
}
COUNTS = names_in({"cells": "few many received", "running": "few some many varied"})


def draws(model, **options):
    sim = model.build(seed=1, **options)
    found = values_of(sim, SYNAPSES, "synapses") | values_of(sim, names_in(DRAWN_AT_FIRST), "initial")
    found |= recorded(sim.run("1 ms"))
    return found | values_of(sim, names_in(DRAWN_IN_A_RUN), "final")


def digests_of_a_large_network(model, **options):
    """The largest seed, and more neurons than 16 bits can number."""
    sim = model.build(seed=2**64 - 1, params={"N": 70_000}, **options)
    return {name: hashlib.sha256(sim[name].astype("<i8").tobytes()).hexdigest()[:16] for name in SYNAPSES}


LIF = "C_m tau_m E_L V_th V_reset t_ref I_e I_syn v"
RATES = " ".join(f"{g}_{r} {g}_{r}_FORM {g}_{r}_A {g}_{r}_B {g}_{r}_V0" for g in "XY" for r in ("alpha", "beta"))
SYNCHAN = "gmax Ek tau1 tau2 unblocked t_peak peak X Y Gk Ik"
LIBRARY = {
    "lif": LIF,
    "lif_delta": LIF,
    "lif_exp": f"{LIF} tau_ex tau_in I_ex I_in",
    "lif_alpha": f"{LIF} tau_ex tau_in I_ex I_in x_ex x_in",
    "izhikevich": "a b c d V_peak I_e I_syn v u",
    "adex": "C_m g_L E_L V_T Delta_T tau_w a b V_reset V_peak I_e I_syn v w",
    "squid": "C_m g_Na g_K g_L E_Na E_K E_L V_th t_ref I_e I_syn v m h n alpha_m beta_m alpha_h beta_h alpha_n beta_n",
    "squid.fast": "tau E g",
    "squid.slow": "tau E g x",
    "poisson": "rate",
    "random": "rate abs_refract",
    "genesis": "Cm Rm Ra Em initVm inject I_channels Vm thresh abs_refract",
    "genesis.Na": f"Gbar Ek Xpower Ypower X Y Gk Ik {RATES}",
    "genesis.ampa": SYNCHAN,
    "genesis.nmda": f"{SYNCHAN} CMg KMg_A KMg_B",
    "stdp": "tau_plus tau_minus w_min w_max A_plus A_minus w potentiation depression",
    "tsodyks": "U tau_rec tau_fac w x u",
    "sink": "plastic dynamic",
}


def library_values():
    sim, names = nd.load(DATA / "library.nd").build(), names_in(LIBRARY)
    found = values_of(sim, names, "initial") | recorded(sim.run("6 ms"))
    return found | values_of(sim, names, "final")

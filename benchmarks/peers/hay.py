"""Runs models/hay.nd's cell in NEURON: `hay.py SWC FOLDER`. The mechanisms are written and compiled in FOLDER."""

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

SOMA, AXON, BASAL, APICAL = "soma", "axon", "dend", "apic"
QT = 2.3**1.3
NA_M = "a = 0.182*6*lin(-(v + 38)/6)  b = 0.124*6*lin((v + 38)/6)"
FROM_RATES = "inf = a/(a + b)  tau = 1/(a + b)"

# Each channel's ion, and for each gate its power and the statements that give `inf` and `tau`.
CHANNELS: dict[str, tuple[str, list[tuple[int, str]]]] = {
    "NaT": (
        "na",
        [
            (3, f"{NA_M}  {FROM_RATES}/{QT}"),
            (1, f"a = 0.09*lin((v + 66)/6)  b = 0.09*lin(-(v + 66)/6)  {FROM_RATES}/{QT}"),
        ],
    ),
    "NaP": (
        "na",
        [
            (3, f"{NA_M}  inf = 1/(1 + exp(-(v + 52.6)/4.6))  tau = 6/(a + b)/{QT}"),
            (
                1,
                "a = 2.88e-6*4.63*lin((v + 17)/4.63)  b = 6.94e-6*2.63*lin(-(v + 64.4)/2.63)"
                f"  inf = 1/(1 + exp((v + 48.8)/10))  tau = 1/(a + b)/{QT}",
            ),
        ],
    ),
    "KP": (
        "k",
        [
            (
                2,
                "inf = 1/(1 + exp(-(v + 11)/12))  if (v < -60) { a = 175.03*exp(0.026*(v + 10)) }"
                f" else {{ a = 13*exp(-0.026*(v + 10)) }}  tau = (1.25 + a)/{QT}",
            ),
            (1, f"inf = 1/(1 + exp((v + 64)/11))  tau = (360 + (1010 + 24*(v + 65))*exp(-((v + 85)/48)^2))/{QT}"),
        ],
    ),
    "KT": (
        "k",
        [
            (4, f"inf = 1/(1 + exp(-(v + 10)/19))  tau = (0.34 + 0.92*exp(-((v + 81)/59)^2))/{QT}"),
            (1, f"inf = 1/(1 + exp((v + 76)/10))  tau = (8 + 49*exp(-((v + 83)/23)^2))/{QT}"),
        ],
    ),
    "Kv3": ("k", [(1, "inf = 1/(1 + exp(-(v - 18.7)/9.7))  tau = 4/(1 + exp(-(v + 46.56)/44.14))")]),
    "Im": ("k", [(1, f"a = 3.3e-3*exp(0.1*(v + 35))  b = 3.3e-3*exp(-0.1*(v + 35))  {FROM_RATES}/{QT}")]),
    "SK": ("k", [(1, "inf = 1/(1 + (0.00043/cai)^4.8)  tau = 1")]),
    "Ih": ("", [(1, f"a = 0.00643*11.9*lin((v + 154.9)/11.9)  b = 0.193*exp(v/33.1)  {FROM_RATES}")]),
    "HVA": (
        "ca",
        [
            (2, f"a = 0.055*3.8*lin((-27 - v)/3.8)  b = 0.94*exp((-75 - v)/17)  {FROM_RATES}"),
            (1, f"a = 0.000457*exp((-13 - v)/50)  b = 0.0065/(exp((-v - 15)/28) + 1)  {FROM_RATES}"),
        ],
    ),
    "LVA": (
        "ca",
        [
            (2, f"inf = 1/(1 + exp(-(v + 40)/6))  tau = (5 + 20/(1 + exp((v + 35)/5)))/{QT}"),
            (1, f"inf = 1/(1 + exp((v + 90)/6.4))  tau = (20 + 50/(1 + exp((v + 50)/7)))/{QT}"),
        ],
    ),
}
POOL = """NEURON { SUFFIX pool  USEION ca READ ica WRITE cai  RANGE share, decay }
PARAMETER { share = 0  decay = 80 }
ASSIGNED { ica }
STATE { cai }
BREAKPOINT { SOLVE states METHOD cnexp }
DERIVATIVE states { cai' = -1e4*ica*share/(2*96485.33212*0.1) - (cai - 1e-4)/decay }
"""
EPSP = """NEURON { POINT_PROCESS epsp  ELECTRODE_CURRENT i }
ASSIGNED { i }
BREAKPOINT { if (t > 300) { i = 0.5*(exp((300 - t)/5) - exp((300 - t)/0.5))/0.69684 } else { i = 0 } }
"""


def mechanism(name: str, ion: str, gates: list[tuple[int, str]]) -> str:
    states = ["m", "h"][: len(gates)]
    uses = f"USEION {ion} READ e{ion} WRITE i{ion}" if ion else "NONSPECIFIC_CURRENT i"
    opening = "*".join(state for state, (power, _) in zip(states, gates, strict=True) for _ in range(power))
    rates = "\n".join(f"{text}  {x}inf = inf  {x}tau = tau" for x, (_, text) in zip(states, gates, strict=True))
    return f"""NEURON {{ SUFFIX {name}  {uses}  {"USEION ca READ cai" * (name == "SK")}
  RANGE gbar, minf, mtau, hinf, htau }}
PARAMETER {{ gbar = 0 }}
ASSIGNED {{ v  i{ion}  {f"e{ion}" * bool(ion)}  {"cai" * (name == "SK")}  minf  mtau  hinf  htau }}
STATE {{ {" ".join(states)} }}
BREAKPOINT {{ SOLVE states METHOD cnexp  i{ion} = gbar*{opening}*(v {f"- e{ion}" if ion else "+ 45"}) }}
INITIAL {{ rates()  {"  ".join(f"{x} = {x}inf" for x in states)} }}
DERIVATIVE states {{ rates()  {"  ".join(f"{x}' = ({x}inf - {x})/{x}tau" for x in states)} }}
PROCEDURE rates() {{ LOCAL a, b, inf, tau
{rates} }}
FUNCTION lin(x) {{ if (fabs(x) < 1e-6) {{ lin = 1 - x/2 }} else {{ lin = x/(exp(x) - 1) }} }}
"""


def compile_mechanisms(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    texts = {name: mechanism(name, *channel) for name, channel in CHANNELS.items()} | {"pool": POOL, "epsp": EPSP}
    for name, text in texts.items():
        (folder / f"{name}.mod").write_text(text)
    subprocess.run([Path(sys.executable).with_name("nrnivmodl")], cwd=folder, check=True, capture_output=True)


def densities(region: str, distance: float) -> dict[str, float]:
    if region == SOMA:
        sodium, calcium = {"NaT": 2.04, "NaP": 0.00172}, {"HVA": 0.000992, "LVA": 0.00343}
        return sodium | calcium | {"KP": 0.00223, "KT": 0.0812, "Kv3": 0.693, "SK": 0.0441, "Ih": 0.0002}
    if region != APICAL:
        return {"Ih": 0.0002} if region == BASAL else {}
    is_hot = 685 < distance < 885
    calcium = {"HVA": 0.000555 * (1 if is_hot else 0.1), "LVA": 0.0187 * (1 if is_hot else 0.01)}
    ih = 0.0002 * (-0.8696 + 2.087 * np.exp(3.6161 * distance / 1300.53))
    return calcium | {"NaT": 0.0213, "Kv3": 0.000261, "SK": 0.0012, "Im": 0.0000675, "Ih": ih}


def furnish(h: Any, section: Any) -> None:
    region = section.name()[:4]
    section.nseg, section.Ra, section.cm = 1 + 2 * int(section.L / 40), 100, 2 if region in (BASAL, APICAL) else 1
    section.insert("pas")
    section.g_pas, section.e_pas = {SOMA: 3.38e-5, AXON: 3.25e-5, BASAL: 4.67e-5, APICAL: 5.89e-5}[region], -90
    for segment in section:
        for name, density in densities(region, h.distance(h.soma[0](0.5), segment)).items():
            section.insert(name)
            setattr(segment, f"gbar_{name}", density)
    if region in (SOMA, APICAL):
        section.insert("pool")
        section.share_pool, section.decay_pool = (0.000501, 460) if region == SOMA else (0.000509, 122)
        section.ena, section.ek = 50, -85


def main(swc: str, folder: Path) -> None:
    if not list(folder.glob("*/libnrnmech.*")):
        compile_mechanisms(folder)
    import neuron
    from neuron import h

    neuron.load_mechanisms(str(folder))
    h.load_file("import3d.hoc")
    reader = h.Import3d_SWC_read()
    reader.input(swc)
    h.Import3d_GUI(reader, False).instantiate(None)
    for section in h.allsec():
        furnish(h, section)
    at_620 = (
        segment for section in h.apic for segment in section if abs(h.distance(h.soma[0](0.5), segment) - 620) < 20
    )
    site, soma = max(at_620, key=lambda segment: segment.diam), h.soma[0](0.5)
    kept = [h.IClamp(soma), h.epsp(site), h.Vector().record(site._ref_v), h.Vector().record(soma._ref_v)]
    kept[0].delay, kept[0].dur, kept[0].amp = 295, 5, 1.9
    h.dt, h.secondorder = 0.025, 2
    context = h.ParallelContext()
    context.set_maxstep(10)
    h.finitialize(-80)
    started = time.perf_counter()
    context.psolve(600)
    seconds, v = time.perf_counter() - started, np.array(kept[-1])
    spikes = (np.flatnonzero((v[:-1] < -10) & (v[1:] >= -10)) + 1) * h.dt
    print(json.dumps({"seconds": seconds, "spikes": spikes.tolist(), "compartments": sum(s.nseg for s in h.allsec())}))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))

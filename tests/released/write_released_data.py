"""Writes the stored files in data/. Run it with the release on PYTHONPATH; README.md has the commands."""

import json
import os

import netCDF4
import numpy as np
from released_cases import CASES, DATA, digests_of_a_large_network, draws, library_values, recorded, values_of

import neurodsl as nd


def write_case(name, case):
    sim = nd.load(f"{case.model}.nd").build(precision=case.precision)
    for parameter, value in case.changed.items():
        sim[parameter] = value
    sim.run(case.before)
    sim.save(f"{name}.checkpoint.nc")
    arrays = values_of(sim, case.names, "saved")
    result = sim.run(case.after)
    result.save(f"{name}.result.nc")
    result.save(f"{name}.text")
    np.savez_compressed(name, **arrays, **recorded(result), **values_of(sim, case.names, "final"))
    assert all(len(recording.t) for recording in result.values()), f"{name} has an empty recording"


def check_that_the_moment_is_busy(name):
    with netCDF4.Dataset(f"{name}.checkpoint.nc") as saved:
        assert len(saved["inputs:in_flight_i"]) and len(saved["cells:in_flight_i"]), "no spike is in flight"
        assert (saved["cells:refractory_until"][:] > saved.step).any(), "no neuron is refractory"


def main():
    if nd.__file__.startswith(str(DATA.resolve().parents[2] / "neurodsl")):
        raise SystemExit("This is the working tree's neurodsl. Put the release on PYTHONPATH.")
    os.chdir(DATA)  # a file holds the path by which its model was loaded
    for name, case in CASES.items():
        write_case(name, case)
    for name in ("plastic", "plastic-single"):
        check_that_the_moment_is_busy(name)
    seeds = nd.load("seeds.nd")
    for precision in ("double", "single"):
        np.savez_compressed(f"seeds-{precision}", **draws(seeds, precision=precision, threads=1))
    (DATA / "seeds-large.json").write_text(json.dumps(digests_of_a_large_network(seeds, threads=1), indent=1) + "\n")
    np.savez_compressed("library", **library_values())


if __name__ == "__main__":
    main()

"""Checks that the working tree computes the same bits as another version.

    python benchmarks/same_bits.py ca6832d             # every model
    python benchmarks/same_bits.py ca6832d cuba stdp   # only these

Both versions run the other version's examples and test models, as its users have them, and the models of
tests/released. They do so in double and in single precision, and for two stretches. The recordings, states and synapses
must be the same after each. The working tree must also give the second stretch from the other version's checkpoint.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import netCDF4
import numpy as np

ROOT = Path(__file__).resolve().parents[1]
CACHES = ROOT / "build" / "same_bits"
PRECISIONS = ("double", "single")
STEPS = 1000  # in each stretch
FEWER_STEPS = {"language": 50, "seeds": 20, "visual_cascade": 100}
SMALLER = {
    "brunel": {"N": 500},
    "coba": {"N": 1000},
    "cobahh": {"N": 500},
    "cuba": {"N": 1000},
    "granular_layer": {"N": 1000},
    "microcircuit": {"scale": 0.005},
    "optical_flow": {"N": 200},
    "power_law": {"N": 1000},
    "random_network": {"N": 1000},
    "visual_cascade": {"H": 24, "W": 32},
}

Arrays = dict[str, np.ndarray]


def readable_names(sim, checkpoint: Path) -> list[str]:
    """The states, stored values and synapses. Nothing else in the manual lists them, so the checkpoint is asked."""
    import neurodsl as nd

    with netCDF4.Dataset(checkpoint) as dataset:
        blocks = json.loads(dataset.network)
        candidates = [*dataset.variables, *(f"{b}.{part}" for b in blocks for part in ("pre", "post", "delay", "at"))]
    names = []
    for name in candidates:
        try:
            sim[name]
        except nd.SimulationError:  # such as the spikes in flight, which show in the second stretch
            continue
        names.append(name)
    return names


def arrays_of(result, sim, names: list[str]) -> Arrays:
    arrays = {f"the final {name}": sim[name] for name in names}
    for name, recording in result.items():
        for column in ("t", "values" if hasattr(recording, "values") else "i"):
            arrays[f"the recorded {name} ({column})"] = getattr(recording, column)
    return arrays


def run_here(role: str, code: Path, path: Path, folder: Path) -> None:
    """Runs in a process of its own, with one version on its path, and leaves its arrays in `folder`."""
    import neurodsl as nd

    if Path(nd.__file__).resolve().parents[1] != code:
        sys.exit(f"neurodsl was imported from {nd.__file__}, not from {code}")
    # A checkpoint of the very same text would restore without a look at its fingerprint.
    model = nd.parse(f"{path.read_text(encoding='utf-8')}\n# {role}\n")
    for precision in PRECISIONS:
        options = {"precision": precision, "params": SMALLER.get(path.stem)}
        checkpoint, listed = folder / f"{precision}.nc", folder / f"{precision}.json"
        sim = model.build(**options)
        duration = FEWER_STEPS.get(path.stem, STEPS) * sim["dt"]
        first = sim.run(duration)
        if role == "old":
            sim.save(checkpoint)
            listed.write_text(json.dumps(readable_names(sim, checkpoint)))
        names = json.loads(listed.read_text())
        np.savez(folder / f"{role}-{precision}-first", **arrays_of(first, sim, names))
        np.savez(folder / f"{role}-{precision}-second", **arrays_of(sim.run(duration), sim, names))
        if role == "new":
            sim = model.build(**options)
            sim.restore(checkpoint)
            np.savez(folder / f"new-{precision}-restored", **arrays_of(sim.run(duration), sim, names))


def difference(old: Arrays, new: Arrays) -> str | None:
    if old.keys() != new.keys():
        return f"only one version has {', '.join(sorted(old.keys() ^ new.keys()))}"
    for name, before in old.items():
        after = new[name]
        if (before.shape, before.dtype) != (after.shape, after.dtype):
            return f"{name} was {before.dtype}{list(before.shape)}, and is {after.dtype}{list(after.shape)}"
        if before.tobytes() != after.tobytes():
            return f"{name}, by up to {np.abs(after - before).max():.3g}"
    return None


def compare(path: Path, other: Path) -> tuple[bool, str]:
    """Whether the model gives the same bits, and the line to print."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for role, code in (("old", other), ("new", ROOT)):
            environment = os.environ | {"PYTHONPATH": str(code), "NEURODSL_CACHE": str(CACHES / role)}
            words = [sys.executable, Path(__file__).resolve(), "--run-here", role, code, path, folder]
            done = subprocess.run(words, cwd=path.parent, env=environment, capture_output=True, text=True)
            if done.returncode:
                reason = " ".join(line.strip() for line in done.stderr.splitlines()[-2:])
                return False, f"FAILS in the {role} version, with status {done.returncode}: {reason}"
        count = 0
        for precision in PRECISIONS:
            for before, after in (("first", "first"), ("second", "second"), ("second", "restored")):
                old = dict(np.load(folder / f"old-{precision}-{before}.npz"))
                if found := difference(old, dict(np.load(folder / f"new-{precision}-{after}.npz"))):
                    return False, f"DIFFERS in {precision} precision, in the {after} stretch: {found}"
                count += sum(array.size for array in old.values())
    return count > 0, f"same bits in {count:,} numbers" if count else "FAILS: it gives nothing to compare"


def export(version: str, folder: Path) -> Path:
    if Path(version, "neurodsl").is_dir():
        return Path(version).resolve()
    archive = subprocess.run(["git", "archive", version, "--"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise LookupError(f"{version} is neither a commit nor a folder with neurodsl in it")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder.resolve()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("version", metavar="COMMIT", help="a commit, or a folder that holds a checkout")
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: every model")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        try:
            other = export(options.version, Path(temporary))
        except LookupError as error:
            parser.error(str(error))
        folders = (other / "examples", other / "tests" / "data", ROOT / "tests" / "released" / "data")
        paths = [path for folder in folders for path in sorted(folder.glob("*.nd"))]
        if unknown := set(options.names) - {path.stem for path in paths}:
            parser.error(f"no model is called {min(unknown)}; there are {', '.join(path.stem for path in paths)}")
        status = 0
        for path in paths:
            if not options.names or path.stem in options.names:
                is_same, line = compare(path, other)
                print(f"{path.stem:18} {line}", flush=True)
                status |= not is_same
    return status


if __name__ == "__main__":
    if sys.argv[1:2] == ["--run-here"]:
        run_here(sys.argv[2], *map(Path, sys.argv[3:]))
    else:
        sys.exit(main())

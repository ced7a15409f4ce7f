"""A result as text, for gnuplot and NumPy. program/output.c writes the same text."""

import contextlib
import csv
import re
import warnings
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from neurodsl.errors import SimulationError
from neurodsl.results.descriptions import R, beside, description_of, read_about, reading, result_from, write_about
from neurodsl.results.recordings import Columns, Recordings, Spikes, Trace, ValuesAtEvents
from neurodsl.support.files import check_writable, replacing
from neurodsl.support.spelling import stored_key
from neurodsl.support.warning import warn

_HEADING = re.compile(r"# (\S+)(?: \[(.*)\])?\n# t(?: \[(\w+)\])?( i value| i|, then a column for each .*)\n")


def save_text(result: Recordings, path: Path) -> None:
    check_writable(path, is_folder=True)
    path.mkdir(exist_ok=True)
    time_unit = bracketed(result._provenance.time_unit)
    names = result._provenance.names
    paths = [
        *(path / f"{stored_key(name)}.dat" for name in result),
        *(path / f"{population}.names.csv" for population in names),
    ]
    with replacing(*paths) as drafts:
        for listed, draft in zip(names.values(), drafts[len(result) :], strict=True):
            with draft.open("w", encoding="utf-8", newline="") as table:
                csv.writer(table, lineterminator="\n").writerows([("i", "name"), *enumerate(listed)])
        for (name, recording), draft in zip(result.items(), drafts, strict=False):
            with draft.open("w", encoding="utf-8", newline="\n") as file:
                if isinstance(recording, ValuesAtEvents):
                    file.write(f"# {name}{bracketed(recording.unit)}\n# t{time_unit} i value\n")
                elif isinstance(recording, Spikes):
                    file.write(f"# {name}\n# t{time_unit} i\n")
                else:
                    file.write(f"# {name}{bracketed(recording.unit)}\n# t{time_unit}, then a column for each ")
                    member = "synapse" if recording._axes.kind is Columns.SYNAPSE else "neuron"
                    file.write(f"site of each {member}\n" if recording._axes.sites else f"{member}\n")
                if isinstance(recording, Spikes):
                    write_events(file, recording, " ")
                else:
                    write_traces(file, [recording], " ")
    if path.name not in ("", ".."):
        sizes = {name: {"bytes": file.stat().st_size} for name, file in zip(result, paths, strict=False)}
        with contextlib.suppress(SimulationError), replacing(beside(path)) as (draft,):  # it can be read without
            write_about(draft, recordings={n: sizes[n] | description_of(each, result) for n, each in result.items()})
    if others := [each.name for each in _files_in(path) if each not in paths and _is_ours(each)]:
        warn(f"{path} also holds {', '.join(others[:5])}, from an earlier run", "remove those, or choose a new folder")


def _files_in(folder: Path) -> list[Path]:
    return sorted(each for each in folder.glob("*.dat") if not each.match("*.partial.dat"))


def _is_ours(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open(encoding="utf-8", errors="replace") as file:
        return bool(_HEADING.match(file.read(2000)))
    return False


def bracketed(unit: str) -> str:
    return f" [{unit}]" if unit else ""


def _exact(time: float) -> str:
    """As short as still reads back exactly."""
    short = f"{time:.15g}"
    return short if float(short) == time else f"{time:.17g}"


def write_events(file: TextIO, spikes: Spikes, gap: str) -> None:
    if isinstance(spikes, ValuesAtEvents):
        rows = zip(spikes.t.tolist(), spikes.i.tolist(), spikes.values.tolist(), strict=True)
        file.writelines(f"{_exact(t)}{gap}{neuron}{gap}{value:.17g}\n" for t, neuron, value in rows)
        return
    times, starts = np.unique(spikes.t, return_index=True)
    for time, neurons in zip(times.tolist(), np.split(spikes.i, starts[1:]), strict=False):
        stamp = _exact(time) + gap
        file.write("".join(f"{stamp}{neuron}\n" for neuron in neurons.tolist()))


def write_traces(file: TextIO, traces: list[Trace], gap: str) -> None:
    """Side by side. They have the same times."""
    widest = max(traces, key=lambda trace: np.prod(trace._axes.shape))
    for rows in widest._pieces():
        times = widest.t[rows]
        values = np.hstack([np.asarray(trace._source[rows]).reshape(len(times), -1) for trace in traces])
        form = "%s" + f"{gap}%.17g" * values.shape[1] + "\n"
        file.writelines(form % (_exact(t), *row) for t, row in zip(times.tolist(), values.tolist(), strict=True))


def read_numbers(file: TextIO, width: int, delimiter: str | None = None) -> np.ndarray:
    """`width` is that of a table without rows."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        table = np.loadtxt(file, delimiter=delimiter, ndmin=2)
    return table if table.size else np.empty((0, width))


def _read_one(path: Path, descriptions: dict[str, dict[str, Any]]) -> tuple[str, dict[str, Any], np.ndarray] | None:
    """None if it is some other file."""
    with reading(path), path.open(encoding="utf-8-sig", errors="replace") as file:
        if not (heading := _HEADING.fullmatch(file.readline(1000) + file.readline(1000))):
            return None
        name, unit, time_unit, rest = heading.groups("")
        table = read_numbers(file, {" i": 2, " i value": 3}.get(rest, 1))
        described = descriptions.get(name, {})
        described = described if described.get("bytes") == path.stat().st_size else {}  # or it has changed since
    kind = "spikes" if rest == " i" else "values" if rest == " i value" else rest.rpartition(" ")[2]
    return name, {"kind": kind, "unit": unit, "time_unit": time_unit} | described, table


def _read_names(path: Path) -> list[str | int]:
    with reading(path), path.open(encoding="utf-8-sig", newline="") as file:
        names = [name for _, name in list(csv.reader(file))[1:]]
    return [*map(int, names)] if all(re.fullmatch(r"0|-?[1-9]\d{0,19}", name) for name in names) else [*names]


def read_text(path: Path, make: type[R]) -> R:
    """A folder, or one of its files."""
    folder = path if path.is_dir() else path.parent
    paths = _files_in(path) if path == folder else [path]
    descriptions = read_about(folder.absolute())["recordings"]
    found = [own for each in paths if (own := _read_one(each, descriptions))]
    if len({"stop" in described for _, described, _ in found}) > 1:
        raise SimulationError(f"the files in {path} come from different runs; read one of them by its name")
    if not found:
        raise SimulationError(f"{path} holds no result of neurodsl")
    names = {each.name.removesuffix(".names.csv"): _read_names(each) for each in folder.glob("*.names.csv")}
    return result_from(path, found, names, make)

"""Saves a result as text, for gnuplot and NumPy. program/output.c writes the same text."""

import csv
from pathlib import Path
from typing import TextIO

import numpy as np

from neurodsl.results.recordings import Columns, Recordings, Spikes, Trace, ValuesAtEvents
from neurodsl.support.files import check_writable, replacing
from neurodsl.support.spelling import stored_key


def save_text(result: Recordings, path: Path) -> None:
    check_writable(path, is_folder=True)
    path.mkdir(exist_ok=True)
    time_unit = _bracketed(result._provenance.time_unit)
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
                    file.write(f"# {name}{_bracketed(recording.unit)}\n# t{time_unit} i value\n")
                    rows = zip(recording.t.tolist(), recording.i.tolist(), recording.values.tolist(), strict=True)
                    file.writelines(f"{_time_text(t)} {neuron} {value:.17g}\n" for t, neuron, value in rows)
                elif isinstance(recording, Spikes):
                    file.write(f"# {name}\n# t{time_unit} i\n")
                    _write_spikes(file, recording)
                else:
                    file.write(f"# {name}{_bracketed(recording.unit)}\n# t{time_unit}, then a column for each ")
                    member = "synapse" if recording._axes.kind is Columns.SYNAPSE else "neuron"
                    file.write(f"site of each {member}\n" if recording._axes.sites else f"{member}\n")
                    _write_trace(file, recording)


def _bracketed(unit: str) -> str:
    return f" [{unit}]" if unit else ""


def _time_text(time: float) -> str:
    short = f"{time:.15g}"
    return short if float(short) == time else f"{time:.17g}"


def _write_spikes(file: TextIO, spikes: Spikes) -> None:
    times, starts = np.unique(spikes.t, return_index=True)
    for time, neurons in zip(times.tolist(), np.split(spikes.i, starts[1:]), strict=False):
        stamp = _time_text(time)
        file.write("".join(f"{stamp} {neuron}\n" for neuron in neurons.tolist()))


def _write_trace(file: TextIO, trace: Trace) -> None:
    for rows in trace._pieces():
        values = np.asarray(trace._source[rows])
        values = values.reshape(len(values), -1)
        form = "%s" + " %.17g" * values.shape[1] + "\n"
        file.writelines(
            form % (_time_text(t), *row) for t, row in zip(trace.t[rows].tolist(), values.tolist(), strict=True)
        )

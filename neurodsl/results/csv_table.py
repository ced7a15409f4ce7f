"""A result as one CSV file, for spreadsheets. What its heading cannot say goes into a JSON file beside it."""

import csv
import itertools
import re
from pathlib import Path
from typing import Any

import numpy as np

from neurodsl.errors import SimulationError
from neurodsl.results.descriptions import R, beside, description_of, read_about, reading, result_from, write_about
from neurodsl.results.recordings import Columns, Recordings, Spikes, Trace, ValuesAtEvents
from neurodsl.results.text import bracketed, read_numbers, write_events, write_traces
from neurodsl.support.files import replacing

_COLUMN = re.compile(r"(\S+?)(?:\[(\d+)\](?: at (\d+))?)?(?: \[(.*)\])?")


def fits_one_table(result: Recordings) -> bool:
    """One list of events, or traces with the same times."""
    traces = [each for each in result.values() if isinstance(each, Trace)]
    is_aligned = len(traces) == len(result) > 0 and all(np.array_equal(each.t, traces[0].t) for each in traces)
    return is_aligned or len(result) == 1


def _headings(name: str, recording: Spikes | Trace) -> list[str]:
    if isinstance(recording, Spikes):
        return ["i", *([name + bracketed(recording.unit)] if isinstance(recording, ValuesAtEvents) else [])]
    sites = [f" at {site}" for site in recording._axes.sites] or [""]
    return [f"{name}[{i}]{site}{bracketed(recording.unit)}" for i in recording._axes.indices for site in sites]


def save_csv(result: Recordings, path: Path) -> None:
    first = next(iter(result.values()))
    heading = [f"t{bracketed(result._provenance.time_unit)}", *(h for item in result.items() for h in _headings(*item))]
    described = {name: description_of(each, result) for name, each in result.items()}
    for name, each in result.items():
        described[name] |= {"kind": "synapse"} if isinstance(each, Trace) and each._axes.kind is Columns.SYNAPSE else {}
    with replacing(path, beside(path)) as (table, notes):
        with table.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerow(heading)
            if isinstance(first, Spikes):
                write_events(file, first, ",")
            else:
                write_traces(file, list(result.values()), ",")
        names = dict(result._provenance.names)
        write_about(notes, heading=heading, rows=len(first.t), recordings=described, names=names)


def read_csv(path: Path, make: type[R]) -> R:
    with reading(path), path.open(encoding="utf-8-sig", newline="") as file:
        heading = next(csv.reader([file.readline()]), [])
        columns = list(map(_COLUMN.fullmatch, heading))
        parts = [column.groups("") for column in columns if column]
        if len(parts) < max(2, len(columns)) or parts[0][0] != "t" or parts[0][3] not in ("", "ms"):
            raise SimulationError(f"{path} holds no result of neurodsl, whose heading starts with t [ms] or t")
        table = read_numbers(file, len(parts), ",")
        if table.shape[1] != len(parts):
            raise ValueError(f"its heading has {len(parts)} columns, and its rows {table.shape[1]}")
    about = read_about(path)
    about = about if (about.get("heading"), about.get("rows")) == (heading, len(table)) else {}  # or it was edited
    described, common = about.get("recordings", {}), {"time_unit": parts[0][3]}
    found: list[tuple[str, dict[str, Any], np.ndarray]] = []
    if parts[1][:2] == ("i", ""):
        name, _, _, unit = parts[2] if parts[2:] else (next(iter(described), "spikes"), "", "", "")
        found.append((name, {"kind": "values" if parts[2:] else "spikes", "unit": unit}, table))
    else:
        for name, group in itertools.groupby(range(1, len(parts)), lambda k: parts[k][0]):
            own = list(group)
            listed, sites = ([*dict.fromkeys(int(parts[k][n]) for k in own if parts[k][n])] for n in (1, 2))
            is_whole = len(own) == max(1, len(listed)) * max(1, len(sites)) and all(name != n for n, _, _ in found)
            if not is_whole or len({parts[k][1] for k in own[: len(sites)]}) > 1:
                raise SimulationError(f"cannot read {path}: the columns of {name} are apart, or not neuron by neuron")
            members = {"listed": listed} if listed and name not in described else {}
            heard = {"kind": "neuron", "unit": parts[own[0]][3], "sites": sites, **members}
            found.append((name, heard, table[:, [0, *own]]))
    found = [(name, common | heard | described.get(name, {}), rows) for name, heard, rows in found]
    return result_from(path, found, about.get("names", {}), make)

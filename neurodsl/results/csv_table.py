"""A result as one CSV file, for spreadsheets. What its heading cannot say goes into a JSON file beside it."""

import csv
import itertools
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from neurodsl.errors import SimulationError
from neurodsl.results.descriptions import R, description_of, reading, result_from
from neurodsl.results.recordings import Columns, Recordings, Spikes, Trace, ValuesAtEvents
from neurodsl.results.text import bracketed, read_numbers, write_events, write_traces
from neurodsl.support.files import replacing

_COLUMN = re.compile(r"(\S+?)(?:\[(\d+)\](?: at (\d+))?)?(?: \[(.*)\])?")


def _beside(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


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
    described = {name: json.loads(description_of(each, result)) for name, each in result.items()}
    for name, each in result.items():
        described[name] |= {"kind": "synapse"} if isinstance(each, Trace) and each._axes.kind is Columns.SYNAPSE else {}
    with replacing(path, _beside(path)) as (table, notes):
        with table.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerow(heading)
            if isinstance(first, Spikes):
                write_events(file, first, ",")
            else:
                write_traces(file, list(result.values()), ",")
        about = {"rows": len(first.t), "recordings": described, "names": dict(result._provenance.names)}
        notes.write_text(json.dumps(about) + "\n", encoding="utf-8")


def read_csv(path: Path, make: type[R]) -> R:
    with reading(path), path.open(encoding="utf-8-sig", newline="") as file:
        columns = [_COLUMN.fullmatch(cell) for cell in next(csv.reader([file.readline()]), [])]
        parts = [column.groups("") for column in columns if column]
        if len(parts) < max(2, len(columns)) or parts[0][0] != "t" or parts[0][3] not in ("", "ms"):
            raise SimulationError(f"{path} holds no result of neurodsl, whose heading starts with t [ms] or t")
        table = read_numbers(file, len(parts), ",")
        if table.shape[1] != len(parts):
            raise ValueError(f"its heading has {len(parts)} columns, and its rows {table.shape[1]}")
    with reading(_beside(path)):
        about = json.loads(_beside(path).read_bytes()) if _beside(path).is_file() else {}
        about = about if about.get("rows") == len(table) else {}  # otherwise the table was changed since
        described, common = dict(about.get("recordings", {})), {"time_unit": parts[0][3]}
    found: list[tuple[str, dict[str, Any], np.ndarray]] = []
    if parts[1][:2] == ("i", ""):
        name, _, _, unit = parts[2] if parts[2:] else (next(iter(described), "spikes"), "", "", "")
        found.append((name, {"kind": "values" if parts[2:] else "spikes", "unit": unit}, table))
    else:
        for name, group in itertools.groupby(range(1, len(parts)), lambda k: parts[k][0]):
            own = list(group)
            listed, sites = ([*dict.fromkeys(int(parts[k][n]) for k in own if parts[k][n])] for n in (1, 2))
            members = {"listed": listed} if listed and name not in described else {}
            heard = {"kind": "neuron", "unit": parts[own[0]][3], "sites": sites, **members}
            found.append((name, heard, table[:, [0, *own]]))
    with reading(_beside(path)):
        found = [(name, common | heard | described.get(name, {}), rows) for name, heard, rows in found]
    return result_from(path, found, about.get("names", {}), make)

"""A source's spikes from a file: a row for each, with its time and its neuron."""

import dataclasses

import numpy as np

from neurodsl.errors import ModelError, with_hint
from neurodsl.importers.array_tables import ArrayTable
from neurodsl.importers.given import Given, Numbers
from neurodsl.importers.headings import Wanted, stated_unit
from neurodsl.importers.labelled import names_in_result, order_of_names
from neurodsl.importers.neuron_columns import Neurons, read_neurons
from neurodsl.importers.opening import open_columns
from neurodsl.importers.tables import Table
from neurodsl.importers.timing import Clock
from neurodsl.ir.model import TableFile
from neurodsl.ir.variables import Column
from neurodsl.support import units
from neurodsl.support.warning import warn

_IN_SECONDS = 'if the times are in seconds, head their column t [s], or write spikes: file("{}", unit = s)'


def read_spikes(file: TableFile, neurons: Neurons, clock: Clock, first: float | None) -> dict[str, Given]:
    """`t`, and `i` unless each spike is one of all neurons."""
    if file.unit and file.unit.dimension != clock.dimension:
        raise ModelError(
            f"the unit is that of {file.unit.dimension.description}, but dt is {clock.dimension.description}"
        )
    path, asked = file.path, dict(file.columns)
    if path.is_dir():  # of text results
        path = (
            path
            / f"{_recording([p.stem for p in sorted(path.glob('*.dat'))], asked.pop('t', None), neurons, file)}.dat"
        )
    table = open_columns(path, [asked.get("t", "t"), *([asked["i"]] if "i" in asked else [])])
    is_ours = bool(table.recording)
    if isinstance(table, ArrayTable) and table.is_our_result:
        names = [axis for k, h in enumerate(table.headings) for axis in table.axes(k) if h.text == f"{axis}.i"]
        name = _recording(names, asked.get("t"), neurons, file)
        asked, is_ours = {"t": f"{name}.t", "i": f"{name}.i"}, True
    times, members = _places(table, asked)
    table.load([times] if members is None else [times, members], as_text=[members or 0] * neurons.has_text_names)
    found = {"t": _times(table, times, file, clock)}
    if members is not None:
        found["i"] = read_neurons(table, members, neurons, first or 0 if is_ours else first)
        if found["i"].rows != found["t"].rows:
            raise ModelError(f"the columns of {path} differ in length")
        if table.headings[members].name in ("sender", "senders") and first is None and not neurons.names:
            warn(f"NEST counts its senders from 1, but those of {path} are read as indices from 0", "add `first = 1`")
        if is_ours:
            found["i"] = _by_name(found["i"], table, (table.recording or str(asked["i"])).partition(".")[0], neurons)
    return found


def _recording(names: list[str], asked: Column | None, neurons: Neurons, file: TableFile) -> str:
    """Which of a result's recordings is meant."""
    spikes = [name for name in names if name.endswith(".spikes")]
    wanted = f"{neurons.name}.spikes" if asked is None else str(asked).removesuffix(".t")
    if wanted in names or (asked is None and len(spikes) == 1):
        return wanted if wanted in names else spikes[0]
    if not spikes:
        raise ModelError(f"{file.path} has no recording of spikes")
    hint = f'it has {", ".join(spikes)}; name one, as in file("{file.path.name}", "{spikes[0]}")'
    raise ModelError(with_hint(f"which spikes of {file.path} are meant?", hint))


def _by_name(indices: Given, table: Table, population: str, neurons: Neurons) -> Given:
    """A result that has names serves a population that lists them in another order."""
    names = names_in_result(table, population) if neurons.names else None
    if names is None:
        return indices
    fired, rows = np.unique(indices.read()[:, 0].astype(np.int64), return_inverse=True)
    if fired.size and not 0 <= fired[0] <= fired[-1] < len(names):
        raise ModelError(f"cannot read {table.path}: it is damaged")
    spiking = [names[index] for index in fired]
    order = order_of_names(spiking, neurons, table.path, "spike train")
    return indices if order is None else dataclasses.replace(indices, source=order[rows])


def _places(table: Table, asked: dict[str, Column]) -> tuple[int, int | None]:
    if not asked and not table.has_heading and table.width <= 2:
        return _by_position(table)
    hint = _how_to_choose(table)
    times = table.require(asked.get("t", "t"), units.TIME, hint * ("t" not in asked))
    others = [k for k, heading in enumerate(table.headings) if k != times and (heading.name or not table.has_heading)]
    if "i" not in asked and not others:
        return times, None
    return times, table.require(asked.get("i", "i"), hint=hint * ("i" not in asked))


def _by_position(table: Table) -> tuple[int, int | None]:
    """A table with no heading. Only times can have fractions, which tells whether they come first."""
    if table.width == 1:
        return 0, None
    table.load([0, 1])
    has_fractions = [not table.holds_text(k) and bool((table.numbers(k) % 1).any()) for k in (0, 1)]
    choice = f'spikes: file("{table.path.name}", t = {{}}, i = {{}})'
    if has_fractions[1] or table.holds_text(0):
        hint = f"write {choice.format(1, 0)}, with `first = 1` if it counts neurons from 1, as NEST does"
        raise ModelError(with_hint(f"{table.path} has no heading, and its times are not in the first column", hint))
    if not has_fractions[0] and not table.holds_text(1):
        warn(f"{table.path} has no heading, so its columns are taken as t and i", f"say so with {choice.format(0, 1)}")
    return 0, 1


def _how_to_choose(table: Table) -> str:
    if not table.has_heading:
        return f'or choose them by number, as in spikes: file("{table.path.name}", t = 0, i = 1)'
    named = [heading for heading in table.headings if heading.name] or table.headings
    times = next((heading for heading in named if heading.is_time), named[0]).text
    members = next((heading.text for heading in named if heading.text != times), None)
    options = (
        f't = "{times}"' + f', i = "{members}"' * bool(members) + ", first = 1" * (members in ("sender", "senders"))
    )
    return f'choose them, as in spikes: file("{table.path.name}", {options})'


def _times(table: Table, column: int, file: TableFile, clock: Clock) -> Given:
    heading = table.headings[column]
    if heading.counts_steps and not file.unit:
        return Given(table.numbers(column) * clock.dt, origin=str(table.path), lines=table.lines)
    if heading.unit.lower() in ("samples", "sample", "step", "steps"):
        if not file.unit:
            hint = f'give their interval, as in spikes: file("{table.path.name}", unit = 1 s / 30000)'
            raise ModelError(with_hint(f"{table.path} gives its times in samples", hint))
        table.headings[column] = heading = dataclasses.replace(heading, unit="")
    times = table.given(column, Wanted("t", clock.dimension, file.unit.size if file.unit else units.Unit().size))
    if stated_unit(heading, clock.dimension) and file.unit and times.size != file.unit.size:
        warn(f"the column {heading.text} of {table.path} names its own unit, so `unit` is not used")
    if file.unit or stated_unit(heading, clock.dimension) or clock.dimension != units.TIME or not times.rows:
        return times
    advice, values = _IN_SECONDS.format(table.path.name), times.read()[:, 0]
    if 0 < values.min() < clock.dt / 2:
        message = f"a neuron cannot spike at {values.min():g} ms, since the first step ends at {clock.dt:g} ms"
        raise table.error(int(values.argmin()), message, advice)
    if _look_like_seconds(values, clock):
        warn(
            f"the spikes of {table.path} are read in ms, so all lie in the first {values.max():g} ms of the run", advice
        )
    return (
        dataclasses.replace(times, advice=advice)
        if values.max() < 1000 * clock.dt * times.rows and values.min() > 0
        else times
    )


def _look_like_seconds(times: Numbers, clock: Clock) -> bool:
    steps = times / clock.dt
    are_between_steps = bool((np.abs(steps - np.round(steps)) > 1e-3).any())
    return times.max() <= (clock.duration or 0) / 500 and (are_between_steps or len(np.unique(times)) >= 10)

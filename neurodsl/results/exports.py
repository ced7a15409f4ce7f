"""A result as the objects of other libraries."""

import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from neurodsl.errors import Error, with_hint
from neurodsl.results.netcdf import Format, attributes, dimensions_of, name_variables
from neurodsl.results.recordings import Recordings, Spikes, Trace, ValuesAtEvents
from neurodsl.support.warning import warn


def _optional(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Error(with_hint(f"this export needs {module}", f"pip install {module}")) from None


def to_xarray(result: Recordings) -> Any:
    xarray = _optional("xarray")
    time = {"units": result._provenance.time_unit or "1"}
    variables: dict[str, Any] = {}
    coordinates: dict[str, Any] = {}
    for name, recording in result.items():
        if isinstance(recording, Spikes):
            variables |= {f"{name}.t": (name, recording.t, time), f"{name}.i": (name, recording.i)}
            if isinstance(recording, ValuesAtEvents):
                variables[f"{name}.values"] = (name, recording.values, {"units": recording.unit or "1"})
        else:
            others = dimensions_of(name, recording._axes)
            coordinates |= {f"{name}.t": (f"{name}.t", recording.t, time), **others}
            labels = {"units": recording.unit or "1"} | ({"interval": recording.interval} if recording.interval else {})
            variables[name] = ((f"{name}.t", *others), recording.values, labels)
    coordinates |= name_variables(result._provenance, result)
    described = attributes(Format.RESULT, result._provenance, result) | {"start": result.start, "stop": result.stop}
    return xarray.Dataset(variables, coordinates, described)


def to_neo(result: Recordings) -> Any:
    """Neo has no plain time, so in a model without units one unit of time is called a millisecond."""
    neo = _optional("neo")
    segment = neo.Segment(name=result._provenance.name)
    for name, recording in result.items():
        if isinstance(recording, ValuesAtEvents):
            segment.irregularlysampledsignals.extend(_irregular_signals(neo, name, recording))
        elif isinstance(recording, Spikes):
            segment.spiketrains.extend(_spike_trains(neo, name, recording, result))
        elif recording.values.size:
            segment.analogsignals.append(_signal(neo, name, recording, result))
    block = neo.Block(name=result._provenance.name, seed=result._provenance.seed)
    block.segments.append(segment)
    return block


def to_pandas(name: str, recording: Spikes | Trace, time_unit: str) -> Any:
    pandas, names = _optional("pandas"), recording._names
    if isinstance(recording, Spikes):
        frame, labels = pandas.DataFrame({"t": recording.t, "i": recording.i}), {"t": time_unit}
        if names:
            frame["name"] = pandas.Index(names)[recording.i]
        if isinstance(recording, ValuesAtEvents):
            frame["value"], labels["value"] = recording.values, recording.unit
        frame.attrs["units"] = {column: unit for column, unit in labels.items() if unit}
        return frame
    axes = recording._axes
    levels: dict[str, Any] = {key.removeprefix(f"{name}."): values for key, values in dimensions_of(name, axes).items()}
    if names and "i" in levels:
        levels = {"name": [names[i] for i in levels.pop("i")], **levels}
    columns = pandas.MultiIndex.from_product(list(levels.values()), names=list(levels))
    values = recording.values.reshape(len(recording.t), len(columns))
    columns = columns if len(levels) > 1 else columns.get_level_values(0)
    frame = pandas.DataFrame(values, pandas.Index(recording.t, name="t"), columns, copy=True)
    frame.attrs |= {"units": recording.unit} if recording.unit else {}
    return frame


def _rows_by_neuron(spikes: Spikes) -> list[tuple[int, Any]]:
    return list(zip(spikes.neurons, spikes._by_neuron(np.arange(len(spikes))), strict=True))


def _neo_unit(unit: str) -> str:
    return unit.replace("Gohm", "(mV/pA)").replace("^", "**") or "dimensionless"


def _identity(recording: str, index: int, names: Sequence[str | int] | None) -> dict[str, Any]:
    """Neo's name for what one neuron recorded, and its annotations."""
    if names is None:
        return {"name": f"{recording}[{index}]", "index": index}
    return {"name": f"{recording}[{names[index]}]", "index": index, "neuron": names[index]}


def _irregular_signals(neo: Any, name: str, taken: ValuesAtEvents) -> list[Any]:
    unit = _neo_unit(taken.unit)
    return [
        neo.IrregularlySampledSignal(
            taken.t[rows], taken.values[rows], units=unit, time_units="ms", **_identity(name, i, taken._names)
        )
        for i, rows in _rows_by_neuron(taken)
        if len(rows)
    ]


def _spike_trains(neo: Any, name: str, spikes: Spikes, result: Recordings) -> list[Any]:
    population = name.removesuffix(".spikes")
    return [
        neo.SpikeTrain(
            spikes.t[rows],
            units="ms",
            t_start=result.start,
            t_stop=result.stop,
            population=population,
            **_identity(population, i, spikes._names),
        )
        for i, rows in _rows_by_neuron(spikes)
    ]


def _signal(neo: Any, name: str, trace: Trace, result: Recordings) -> Any:
    ms = _optional("quantities").ms
    if trace.interval is None:
        warn(f"the file does not say at what interval {name} was recorded, so Neo is told dt")
    period = trace.interval or result._provenance.dt
    values, unit = trace.values.reshape(len(trace.t), -1), _neo_unit(trace.unit)
    signal = neo.AnalogSignal(values, units=unit, sampling_period=period * ms, t_start=trace.t[0] * ms, name=name)
    if names := trace._names:
        neurons = np.repeat([str(names[i]) for i in trace._axes.indices], len(trace._axes.sites) or 1)
        signal.array_annotate(channel_names=neurons)
    return signal

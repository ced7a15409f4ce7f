"""A result as the objects of other libraries."""

import importlib
from typing import Any

import numpy as np

from neurodsl.errors import Error, with_hint
from neurodsl.results.netcdf import Format, attributes, dimensions_of
from neurodsl.results.recordings import Recordings, Spikes, Trace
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
        else:
            others = dimensions_of(name, recording._axes)
            coordinates |= {f"{name}.t": (f"{name}.t", recording.t, time), **others}
            labels = {"units": recording.unit or "1"} | ({"interval": recording.interval} if recording.interval else {})
            variables[name] = ((f"{name}.t", *others), recording.values, labels)
    described = attributes(Format.RESULT, result._provenance) | {"start": result.start, "stop": result.stop}
    return xarray.Dataset(variables, coordinates, described)


def to_neo(result: Recordings) -> Any:
    """Neo has no plain time, so in a model without units one unit of time is called a millisecond."""
    neo = _optional("neo")
    segment = neo.Segment(name=result._provenance.name)
    for name, recording in result.items():
        if isinstance(recording, Spikes):
            segment.spiketrains.extend(_spike_trains(neo, name, recording, result))
        elif recording.values.size:
            segment.analogsignals.append(_signal(neo, name, recording, result))
    block = neo.Block(name=result._provenance.name, seed=result._provenance.seed)
    block.segments.append(segment)
    return block


def _spike_trains(neo: Any, name: str, spikes: Spikes, result: Recordings) -> list[Any]:
    order = np.argsort(spikes.i, kind="stable")
    trains = np.split(spikes.t[order], np.searchsorted(spikes.i[order], np.array(spikes.neurons[1:])))
    population = name.removesuffix(".spikes")
    return [
        neo.SpikeTrain(
            times,
            units="ms",
            t_start=result.start,
            t_stop=result.stop,
            name=f"{population}[{i}]",
            population=population,
            index=i,
        )
        for i, times in zip(spikes.neurons, trains, strict=False)
    ]


def _signal(neo: Any, name: str, trace: Trace, result: Recordings) -> Any:
    ms = _optional("quantities").ms
    if trace.interval is None:
        warn(f"the file does not say at what interval {name} was recorded, so Neo is told dt")
    period = trace.interval or result._provenance.dt
    unit = trace.unit.replace("Gohm", "(mV/pA)").replace("^", "**") or "dimensionless"
    values = trace.values.reshape(len(trace.t), -1)
    return neo.AnalogSignal(values, units=unit, sampling_period=period * ms, t_start=trace.t[0] * ms, name=name)

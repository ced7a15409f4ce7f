"""Reads the files and lists that a model names: edges, spike times, inputs and morphologies."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Collection, Mapping
from fractions import Fraction

import numpy as np

from neurodsl.errors import ModelError
from neurodsl.importers import compartments, edges
from neurodsl.importers.given import Given
from neurodsl.importers.headings import Wanted
from neurodsl.importers.inputs import Request, read_input
from neurodsl.importers.listed_compartments import read_compartments
from neurodsl.importers.names import NeuronNames
from neurodsl.importers.neuron_columns import Neurons
from neurodsl.importers.spikes import read_spikes
from neurodsl.importers.swc import read_swc
from neurodsl.importers.timing import Clock
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.manifest import BlockEntry, Entry, Flag, Manifest
from neurodsl.ir.model import CheckedModel, Morphology, Population, Projection, Shape, Table
from neurodsl.ir.variables import DataSource, Kind, Selection, Variable
from neurodsl.support import warning
from neurodsl.support.diagnostics import Mistake, Report
from neurodsl.support.source import Span


def _wanted(entry: Entry) -> Wanted:
    assumed = entry.input_size or Fraction(1, entry.dimension.plain_factor)
    return Wanted(entry.input_name or entry.name, entry.dimension, assumed)


def with_delay_columns(model: CheckedModel, manifest: Manifest, replaced: Collection[str]) -> list[str]:
    """The projections whose files have delays for sums that were compiled without. Only headings are read."""
    found = []
    for name, table in model.tables.items():
        if table.file and manifest.block(name).ignores_delays and name not in replaced:
            with warning.quiet(), contextlib.suppress(ModelError):  # the reading of the rows reports both
                delay = manifest.table_columns(name)["delay"]
                found += [name] * (not delay.is_of_the_model and edges.has_delays(table.file, _wanted(delay)))
    return found


def read_model_data(
    model: CheckedModel, manifest: Manifest, replaced: Collection[str], parameters: Mapping[int, float]
) -> dict[int, Given]:
    """The data by variable. The tables of the blocks in `replaced` come from Python instead. Files must fit the sizes
    that follow from `parameters`, which replace those of the text."""
    report, found, reader = Report(), {}, _Reader(model, manifest, parameters)

    def collect(span: Span, read: Callable[[], dict[int, Given]]) -> None:
        def locate(message: str) -> ModelError:
            return Mistake.at(span, message).as_error()

        try:
            found.update({number: dataclasses.replace(given, locate=locate) for number, given in read().items()})
        except ModelError as error:
            report.add(Mistake.at(span, str(error)))

    entries = {entry.declared: entry for entry in manifest.variables}
    for place, variable in enumerate(model.variables):
        if variable.data and variable.data.path:
            collect(variable.data.span, functools.partial(reader.input, variable, variable.data, entries[place]))
        if variable.table:
            found[entries[place].number] = Given(np.reshape(variable.table.numbers, variable.table.shape))
    for block in model.blocks:
        if (table := model.tables.get(block.name)) and block.name not in replaced:
            collect(table.span, functools.partial(reader.columns, table, block))
    for population in model.populations:
        if morphology := population.morphology:
            collect(morphology.span, functools.partial(_morphology, morphology, manifest.block(population.name), model))
    for recorder, described in zip(model.recorders, manifest.recorders, strict=True):
        for number, listed in ((described.sites, recorder.sites), (described.members, recorder.members)):
            if number is not None:
                found[number] = Given(np.array([evaluate(index, model.values) for index in listed]))
    report.raise_if_any()
    return found


class _Reader:
    def __init__(self, model: CheckedModel, manifest: Manifest, parameters: Mapping[int, float]) -> None:
        self._manifest, self._values = manifest, dict(model.values)
        self._populations = {population.name: population for population in model.populations}
        self._names = {p.name: NeuronNames(p.name, p.names.names) for p in model.populations if p.names}
        declared, places = model.variables, {n: manifest.variables[n].declared for n in parameters}
        changed = {declared[place]: parameters[n] for n, place in places.items() if place is not None}
        for parameter in model.parameters if changed else ():
            value = changed[parameter] if parameter in changed else evaluate(parameter.value, self._values)
            if parameter not in model.built_in and math.isfinite(value):  # the build refuses any other
                self._values[parameter] = value
        dt, duration = self._values[model.dt], self._values[model.duration] if model.duration else None
        self._clock = Clock(model.dt.dimension, dt if dt > 0 else model.values[model.dt], duration)

    def _neurons(self, population: Population, selection: Selection | None = None) -> Neurons:
        size = max(0, min(round(self._values[population.size]), 2**31))
        width = max(1, round(self._values[population.width])) if population.width else None
        column = population.names.column if population.names else None
        neurons = Neurons(
            population.name, (size // width, width) if width else (size,), self._names.get(population.name), column
        )
        with contextlib.suppress(ValueError):  # a stride of 0
            return neurons._replace(chosen=selection.among(size, self._values) if selection else None)
        return neurons

    def columns(self, source: Table, block: Population | Projection) -> dict[int, Given]:
        entries, file = self._manifest.table_columns(block.name), source.file
        if file is None:
            lists = {name: [evaluate(x, self._values) for x in cells] for name, cells in (source.columns or {}).items()}
            return {entries[name].number: Given(np.array(cells, dtype=np.float64)) for name, cells in lists.items()}
        first = evaluate(file.first, self._values) if file.first else None
        if isinstance(block, Population):
            found = read_spikes(file, self._neurons(block), self._clock, first)
        else:
            ends = self._neurons(block.pre, block.sources), self._neurons(block.post, block.targets)
            found = edges.read_edges(file, block.name, {name: _wanted(e) for name, e in entries.items()}, ends, first)
        return {entries[name].number: given for name, given in found.items()}

    def input(self, variable: Variable, data: DataSource, entry: Entry) -> dict[int, Given]:
        assert data.path is not None
        population = self._populations.get(variable.block) if variable.kind is not Kind.KERNEL else None
        neurons = self._neurons(population) if population and Flag.PER_COMPARTMENT not in entry.flags else None
        request = Request(data.path, data.column, _wanted(entry), Flag.SERIES in entry.flags, neurons)
        given = read_input(request._replace(every=entry.input_interval, is_linear=entry.input_is_linear), self._clock)
        if Flag.PER_COMPARTMENT in entry.flags and given.columns == 1:  # a column runs along the compartments
            given = Given(given.read().T, origin=given.origin)
        return {entry.number: given}


def _compartments(morphology: Morphology, model: CheckedModel) -> list[compartments.Compartment]:
    given = {name: [evaluate(cell, model.values) for cell in cells] for name, cells in morphology.arguments.items()}
    match morphology.shape:
        case Shape.CABLE:
            return compartments.cable(*(given[name][0] for name in ("length", "diameter", "compartments")))
        case Shape.TREE:
            return compartments.tree(given)
        case Shape.SWC:
            for name, (length,) in given.items():
                if not 0 < length < math.inf:
                    raise ModelError(f"{name} must be positive")
            assert morphology.path is not None
            return read_swc(morphology.path, morphology.convention, **{name: x for name, (x,) in given.items()})

        case Shape.LISTED:
            assert morphology.path is not None
            return read_compartments(morphology.path)


def _morphology(morphology: Morphology, block: BlockEntry, model: CheckedModel) -> dict[int, Given]:
    assert block.tree is not None
    cell = _compartments(morphology, model)
    columns = compartments.geometry(cell)
    tables = {number: Given(columns[quantity][None, :]) for quantity, number in block.geometry.items()}
    return tables | {block.tree: Given(compartments.elimination_order(cell))}

"""`nd.sweep`."""

import contextlib
import copy
import dataclasses
import math
import os
import pickle
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from neurodsl.errors import SimulationError
from neurodsl.ir.manifest import Manifest
from neurodsl.ir.options import MOST_THREADS, Precision, Target, chosen, whole_option
from neurodsl.model import Model, load, read_choices
from neurodsl.results.result import Result
from neurodsl.simulation.building import BuildOptions
from neurodsl.simulation.inputs import as_mapping
from neurodsl.simulation.ranks import Communicator, join
from neurodsl.simulation.simulation import Simulation
from neurodsl.support import progress, warning
from neurodsl.support.columns import counted
from neurodsl.sweeps.grid import SEED, Grid, Point
from neurodsl.sweeps.workers import Experiment, Outcomes, Workers

_MOST_LISTED = 5


def _cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(allowed, int(asked)) if asked.isdecimal() and int(asked) else allowed


def sweep(
    model: Model | str | os.PathLike[str],
    values: Mapping[str, Iterable[Any]] | None = None,
    *,
    seeds: Iterable[int] | None = None,
    duration: object = None,
    measure: Callable[[Result], Any] | None = None,
    inputs: Mapping[str, Any] | None = None,
    threads: int | None = None,
    comm: Any = None,
    target: str | None = None,
    precision: str | None = None,
    params: Mapping[str, Any] | None = None,
    edges: Mapping[str, Any] | None = None,
    record: Iterable[str] | None = None,
    method: str | Mapping[str, str] | None = None,
) -> Any:
    """Runs a model once for every combination of values, with several runs at a time.

    A run that fails gives a warning, and its entry is NaN, or None in an array of objects. `.attrs["failures"]` of the
    array lists such runs. After Ctrl-C, the finished runs are returned, and `.attrs["unfinished"]` counts the others.

    Args:
        model: A model, or the path of one.
        values: A list of values for each parameter to sweep, as in `{"I_ext": [10, 12], "tau": ["10 ms", "20 ms"]}`.
        seeds: Seeds with which to repeat each combination. They add the axis `seed`.
        duration: How long each run lasts. The default is the file's `duration`.
        measure: A function that takes a run's result, and returns what to keep. Without it, the results are kept whole.
        inputs: As in `Simulation.run`, for all runs.
        threads: How many runs go on at once. The default is one for each core, or one with `comm` or on a GPU.
        comm: An mpi4py communicator whose ranks share the runs. Every rank gets the whole array.
        target: As in `Model.build`, but not `"mpi"`.
        precision: As in `Model.build`.
        params: Values that replace the file's in all runs, as in `Model.build`.
        edges: As in `Model.build`.
        record: As in `Model.build`.
        method: As in `Model.build`.

    Returns:
        An `xarray.DataArray` with an axis for each name in `values`, labelled with the values as you gave them.
        If `measure` returns arrays of one shape or dicts of numbers, they add further axes.

    Raises:
        SimulationError: A name or a value is wrong, or every run failed.
        BuildError: The model could not be compiled.
    """
    started, ranks = time.perf_counter(), Communicator() if comm is None else join(comm)
    if measure is not None and not callable(measure):
        raise SimulationError(f"measure is a function of a result, not {measure!r}")
    if (goal := chosen(Target, target)) is Target.MPI:
        raise SimulationError("each run of a sweep stays within a process; pass comm to share the runs among ranks")
    at_once = whole_option("threads", threads, 1, MOST_THREADS) or (1 if comm or goal is Target.CUDA else _cores())
    fixed, swept = as_mapping(params, "params", '{"N": 100}'), as_mapping(values, "values", '{"tau": [10, 20]}')
    loaded = model if isinstance(model, Model) else ranks.together(load, model)
    choices, networks = read_choices(record, method), as_mapping(edges, "edges", '{"exc": {"pre": …, "post": …}}')

    def compile_model() -> Manifest:
        options = BuildOptions(threads=1, edges=networks)
        return loaded._with(choices)._compile(goal, chosen(Precision, precision), None, fixed, options).manifest

    with progress.waiting("Compiling"):
        ranks.on_root(compile_model)  # the other ranks then find it in the cache
        manifest = ranks.together(compile_model)
    if manifest.target is Target.MPI:
        raise SimulationError("each run of a sweep stays within a process; compile the folder for another target")
    given = [name for name in as_mapping(inputs, "inputs", '{"cells.I": array}') if not manifest.spike_source(name)]
    of_runs = [manifest.find_input(name).label for name in given]
    of_runs += (
        [manifest.variables[manifest.duration].path] if duration is not None and manifest.duration is not None else []
    )
    grid = ranks.together(Grid, swept, seeds, fixed, manifest)
    for name in (name for name in swept if {manifest.settable(name).label, manifest.find(name).path} & set(of_runs)):
        raise SimulationError(f"{name} is swept, and also given to every run")
    if ranks.size > 1 and len(set(ranks.comm.allgather(repr([(axis.name, axis.labels) for axis in grid.axes])))) > 1:
        raise SimulationError("every rank must sweep the same values")

    def build(settings: Mapping[str, Any]) -> Simulation:
        own = {**fixed, **{name: value for name, value in settings.items() if name != SEED}}
        return loaded._with(choices).build(
            target, threads=1, seed=settings.get(SEED), precision=precision, params=own, edges=networks
        )

    def value_of(result: Result) -> Any:
        value = measure(result) if measure else result
        if ranks.size > 1:
            pickle.dumps(value)  # if that fails, only this run does
        return copy.copy(value) if isinstance(value, np.ndarray | list | dict) else value  # it may be filled again

    batches = grid.batches(at_once * ranks.size)[ranks.rank :: ranks.size]
    workers = Workers(grid, Experiment(build, lambda sim: sim.run(duration, inputs=inputs), value_of), batches)
    bar = progress.Bar(f"Sweeping {manifest.name}", sum(map(len, batches)), started, in_notebooks=True)
    with contextlib.closing(bar):
        workers.run(min(at_once, len(batches)), None if ranks.rank else bar)
    outcomes = _gathered(workers.outcomes, ranks)
    if len(outcomes.failures) == math.prod(grid.shape):
        first = min(outcomes.failures)
        message = f"every run failed. With {grid.describe(first)}: {outcomes.failures[first]}"
        raise SimulationError(message) from workers.first_error
    return ranks.apart(_reported, grid, outcomes)


def _gathered(own: Outcomes, ranks: Communicator) -> Outcomes:
    """A copy, since a second Ctrl-C leaves the threads running."""
    found = Outcomes()
    ranks.meet("sweep")
    for part in ranks.comm.allgather(own) if ranks.size > 1 else [own]:
        found.add(part)
    return dataclasses.replace(found, values=dict(sorted(found.values.items())))


def _reported(grid: Grid, outcomes: Outcomes) -> Any:
    from neurodsl.sweeps.arrays import as_data_array

    found, total = as_data_array(grid, outcomes.values), math.prod(grid.shape)
    failures = [f"with {grid.describe(point)}: {text}" for point, text in sorted(outcomes.failures.items())]
    doubts: dict[str, list[Point]] = {}
    for point, texts in sorted(outcomes.warnings.items()):
        for text in texts:
            doubts.setdefault(text, []).append(point)
    for text, points in list(doubts.items())[:_MOST_LISTED]:
        others = f" and in {counted(len(points) - 1, 'other run')}" * (len(points) > 1)
        warning.warn(f"with {grid.describe(points[0])}{others}: {text}")
    if len(doubts) > _MOST_LISTED:
        found.attrs["warnings"] = [f"with {grid.describe(p)}: {text}" for text, at in doubts.items() for p in at]
        warning.warn(f'{len(outcomes.warnings):,} of {total:,} runs gave warnings; .attrs["warnings"] has them all')
    if failures:
        found.attrs["failures"] = failures
        heading = f'{len(failures):,} of {total:,} runs failed, and have no value; .attrs["failures"] lists them'
        warning.warn("\n".join([heading, *failures[:_MOST_LISTED]]))
    if left := total - len(outcomes.values) - len(failures):
        found.attrs["unfinished"] = left
        warning.warn(f"the sweep was interrupted, so {left:,} of its {total:,} runs have no value")
    return found

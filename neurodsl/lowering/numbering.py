"""Numbers the variables for the runtime, and describes the model in a manifest.

Parameters come first, and then the inputs, tables and reductions of the top level. Then each block has its arrays, its
named expressions, its tables, and what the runtime adds. The frames that convolutions remember come last.
"""

import dataclasses
import re
from collections.abc import Iterable

from neurodsl.ir.builtins import Axis, Side
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.graph import walk
from neurodsl.ir.kernels import Loop, is_drawn_by_tile
from neurodsl.ir.manifest import BlockEntry, Entry, EntryKind, Flag, Manifest, RecorderEntry
from neurodsl.ir.model import Population, Projection, Recorder
from neurodsl.ir.options import Precision
from neurodsl.ir.plan import BlockPlan, NumberedPlan, Plan
from neurodsl.ir.variables import Kind, Variable, closure
from neurodsl.lowering.fingerprint import fingerprint
from neurodsl.lowering.flags import OWNER_FLAGS, SHAPED_THE_NETWORK, flagged_variables, reasons_to_be_fixed
from neurodsl.lowering.trials import Trials
from neurodsl.support import units
from neurodsl.support.units import Dimension

_ENTRY_KINDS = {Kind.PARAMETER: EntryKind.PARAMETER, Kind.KERNEL: EntryKind.TABLE, Kind.TABLE: EntryKind.TABLE}


def number_variables(plan: Plan, name: str, precision: Precision) -> NumberedPlan:
    return _Numberer(plan).finish(name, precision)


class _Numberer:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._model = plan, plan.model
        self._flagged = flagged_variables(plan)
        self._trials = Trials(plan.model)
        self._rows: list[Variable | Entry] = []
        self._numbers: dict[Variable, int] = {}
        self._sites: dict[Recorder, int] = {}
        self._members: dict[Recorder, int] = {}

    def finish(self, name: str, precision: Precision) -> NumberedPlan:
        model, numbers = self._model, self._numbers
        self._add_variables([*model.parameters, *(v for v in model.top_level if v.kind.is_prepared or v.table)])
        blocks = [self._add_block(plan) for plan in self._plan.blocks.values()]
        for step in self._plan.passes:
            saved_as = f"{step.result.path}:past" if Axis.LAG in step.axes else ""
            self._add_entry(step.result.block, f"{step.result.name}:past", EntryKind.PAST, saved_as=saved_as, fixed="")
        manifest = Manifest(
            name=name,
            precision=precision,
            texts={source.file_name: source.text for source in model.sources},
            fingerprint=fingerprint(model),
            variables=self._entries(),
            blocks=blocks,
            recorders=list(map(self._describe_recorder, model.recorders)),
            method=model.main.choices.method,
            stops=model.stop is not None,
            dt=numbers[model.dt],
            seed=numbers[model.seed],
            duration=numbers[model.duration] if model.duration else None,
            draws_on_vectors=any(
                any(map(is_drawn_by_tile, walk(*kernel.values)))
                for plan in self._plan.blocks.values()
                for kernel in plan.kernels
                if kernel.loop is Loop.NEURONS
            ),
        )
        return NumberedPlan(self._plan, manifest, numbers)

    def _describe_recorder(self, recorder: Recorder) -> RecorderEntry:
        return RecorderEntry(
            recorder.name,
            recorder.block.name,
            self._numbers[recorder.variable] if recorder.variable else None,
            recorder.event.number if recorder.event else None,
            self._sites.get(recorder),
            recorder.at_all_sites,
            self._members.get(recorder),
        )

    def _add_variables(self, variables: Iterable[Variable]) -> None:
        for variable in variables:
            self._numbers[variable] = len(self._rows)
            self._rows.append(variable)

    def _add_entry(
        self,
        block: str,
        name: str,
        kind: EntryKind,
        dimension: Dimension = units.NONE,
        *,
        public: bool = False,
        saved_as: str = "",
        fixed: str = SHAPED_THE_NETWORK,
        flags: tuple[Flag, ...] = (),
    ) -> int:
        """A row that the runtime adds to the model's own. Returns its number."""
        number, flags = len(self._rows), flags if public else (Flag.INTERNAL, *flags)
        self._rows.append(Entry(number, block, name, kind, dimension.to_text(), flags, fixed, saved_as=saved_as))
        return number

    def _add_block(self, plan: BlockPlan) -> BlockEntry:
        block = plan.block
        self._add_variables(
            [*plan.arrays, *plan.evaluated, *(v for v in block.variables if v.kind is Kind.KERNEL or v.table)]
        )
        entry = self._add_population(block) if isinstance(block, Population) else self._add_projection(plan, block)
        for recorder in self._model.recorders:
            if recorder.block is block and recorder.members:
                self._members[recorder] = self._add_entry(block.name, f"{_spelled(recorder)}:members", EntryKind.TABLE)
        table = self._model.tables.get(block.name)
        from_python = table is not None and table.file is None and table.columns is None
        return dataclasses.replace(
            entry, takes_table=table is not None, from_python=from_python, trial_streams=self._trials.streams(block)
        )

    def _add_projection(self, plan: BlockPlan, projection: Projection) -> BlockEntry:
        name = projection.name
        columns = [
            self._add_entry(name, "pre", EntryKind.PRE, public=True),
            self._add_entry(name, "post", EntryKind.POST, public=True),
            self._add_entry(name, "delay", EntryKind.DELAY, self._model.dt.dimension, public=True),
            *(self._numbers[variable] for variable in plan.arrays if variable in self._flagged[Flag.SETTABLE]),
        ]
        for owner in dict.fromkeys(map(plan.owner_of, projection.event_driven)):
            clock, flags = ("last_event", ()) if owner is Side.OWN else (f"last_event:{owner}", (OWNER_FLAGS[owner],))
            self._add_entry(name, clock, EntryKind.LAST_EVENT, saved_as=f"{name}:{clock}", flags=flags)
        if projection.post.morphology:
            self._add_entry(name, "at", EntryKind.SITE, public=True)
        ignores_delays = projection.could_delay_sums and not projection.delays_sums
        pre, post = projection.pre.name, projection.post.name
        return BlockEntry(
            name,
            projection.span.line,
            columns,
            pre=pre,
            post=post,
            ignores_delays=ignores_delays,
            starts_at_random=self._trials.change_initial_values(projection),
        )

    def _add_population(self, population: Population) -> BlockEntry:
        name, columns, morphology = population.name, [], population.morphology
        if population.given_spikes:
            columns.append(self._add_entry(name, "t", EntryKind.TABLE, self._model.dt.dimension))
            columns.append(self._add_entry(name, "i", EntryKind.TABLE))
        if population.refractory:
            self._add_entry(name, "refractory_until", EntryKind.REFRACTORY_UNTIL, saved_as=f"{name}:refractory_until")
        tree = self._add_entry(name, "tree", EntryKind.TABLE) if morphology else None
        for recorder in self._model.recorders:
            if recorder.block is population and recorder.sites:
                self._sites[recorder] = self._add_entry(name, _spelled(recorder), EntryKind.TABLE)
        return BlockEntry(
            name,
            population.span.line,
            columns,
            events=[event.name for event in population.events],
            fires=population.spike is not None,
            is_grid=population.width is not None,
            names=list(population.names.names) if population.names else [],
            tree=tree,
            geometry={key: self._numbers[v] for key, v in morphology.geometry.items()} if morphology else {},
        )

    def _initialised_from(self, source: Variable) -> list[int]:
        return [self._numbers[v] for v in self._model.variables if v.kind.persists and source in closure([v.value])]

    def _entries(self) -> list[Entry]:
        fixed = reasons_to_be_fixed(self._plan)
        declared = {variable: place for place, variable in enumerate(self._model.variables)}

        def describe(variable: Variable) -> Entry:
            data, is_saved = variable.data, variable in declared and variable.kind.persists and not variable.is_geometry
            return Entry(
                number=self._numbers[variable],
                block=variable.block,
                name=variable.name,
                kind=_ENTRY_KINDS.get(variable.kind, EntryKind.VALUE),
                powers=variable.dimension.to_text(),
                flags=tuple(flag for flag, members in self._flagged.items() if variable in members),
                fixed=fixed.get(variable, ""),
                base=self._numbers.get(variable.base) if variable.base else None,
                declared=declared.get(variable),
                saved_as=variable.path if is_saved else "",
                input_name=data.name if data else "",
                input_unit=str(data.unit.size) if data and data.unit else f"1/{variable.dimension.plain_factor}",
                input_interval=evaluate(data.every, self._model.values) if data and data.every else None,
                input_is_linear=bool(data and data.is_linear),
                initialises=self._initialised_from(variable) if data and variable.kind.persists else [],
                shape=list(variable.table.shape) if variable.table else [],
                is_list=variable.table is not None and (variable.takes_one_index or len(variable.table.shape) == 1),
            )

        return [describe(row) if isinstance(row, Variable) else row for row in self._rows]


def _spelled(recorder: Recorder) -> str:
    """As a part of a name in C. A key of the user's own may hold signs."""
    return re.sub(r"[^\w.]", "_", recorder.name)

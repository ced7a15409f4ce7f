"""Puts a plain program together: its constants, its initial values, and a loop that follows the schedule."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import NamedTuple

from neurodsl.backends.plain.code import BLANK, NOTHING, Code, braced, declaration, in_own_scope, joined, paragraphs
from neurodsl.backends.plain.library import library_for
from neurodsl.backends.plain.loops import Loops
from neurodsl.backends.plain.network import Connections
from neurodsl.backends.plain.output import Output
from neurodsl.backends.plain.parallel import Parallel
from neurodsl.backends.plain.printer import PlainPrinter
from neurodsl.backends.plain.services import Services
from neurodsl.backends.plain.symbols import Symbols
from neurodsl.backends.templates import render
from neurodsl.backends.text import comment, describe, unbroken, with_unit
from neurodsl.errors import BuildError, with_hint
from neurodsl.importers.given import Given
from neurodsl.ir.expressions import Expr, unnamed
from neurodsl.ir.graph import walk
from neurodsl.ir.kernels import Kernel, KernelKind, Let, Line, Load, Store, flattened
from neurodsl.ir.model import Block, Event, Population
from neurodsl.ir.options import Target
from neurodsl.ir.plan import Action, CableArrays, ConvolutionPass, NumberedPlan, Task
from neurodsl.ir.updates import PropagatorEntry
from neurodsl.ir.variables import Kind, Variable
from neurodsl.support.resources import TEMPLATES
from neurodsl.support.source import Span

_LONGEST_INLINE_TABLE = 30
_WITHOUT_OPENMP = '#pragma GCC diagnostic ignored "-Wunknown-pragmas" /* -fopenmp is optional */'


class PlainProgram(NamedTuple):
    files: dict[str, str]  # the program first, and then what it includes
    origins: dict[str, Span]  # the model's line for a line of the program, stripped

    @property
    def name(self) -> str:
        return next(iter(self.files))

    @property
    def text(self) -> str:
        return self.files[self.name]


def write_plain(
    numbered: NumberedPlan,
    settings: Mapping[int, float],
    tables: Mapping[int, Given],
    target: Target,
    steps: int | None = None,
) -> PlainProgram:
    """`settings` replace parameters, and `tables` hold the model's data. `steps` serve a model without a duration."""
    return _Writer(numbered, settings, tables, target).write(steps)


def _is_matrix_entry(line: Line) -> bool:
    return isinstance(unnamed(line.value), PropagatorEntry)


def _as_one(declarations: list[str]) -> str:
    return f"const double {', '.join(text.removeprefix('const double ').rstrip(';') for text in declarations)};"


class _Writer:
    def __init__(
        self, numbered: NumberedPlan, settings: Mapping[int, float], tables: Mapping[int, Given], target: Target
    ) -> None:
        self.plan, self.model, self.names = numbered.plan, numbered.plan.model, Symbols(numbered, tables)
        self.target, self.parallel = target, Parallel(self.names, target)
        self.loops = Loops(self.names, self.parallel)
        self.output, self.services = Output(self.loops), Services(self.loops)
        self.settings = {v: settings[number] for v, number in numbered.numbers.items() if number in settings}
        self.long_tables: list[str] = []

    def write(self, steps: int | None) -> PlainProgram:
        names, name = self.names, self.names.manifest.name
        networks = [Connections(self.loops, projection) for projection in self.model.projections]
        body, functions = self._main(networks, steps), joined(network.functions for network in networks).lines
        headers = [
            "<math.h>",
            *["<mpi.h>"] * self.parallel.has_ranks,
            "<stdio.h>",
            *["<string.h>"] * names.has_exact_step,
        ]
        files = {}
        if library := library_for("\n".join([*functions, *body.lines])):
            heading = [f"/* What {name}.c calls. */", *[_WITHOUT_OPENMP] * self.parallel.has_ranks]
            files[f"{name}_library.h"] = "\n".join([*heading, *library, ""])
        if self.long_tables:
            files[f"{name}_data.h"] = "\n".join(["/* The numbers from the model's files. */", *self.long_tables, ""])
        if names.has_exact_step:
            functions = (
                "",
                *(TEMPLATES / "plain" / "exact_step.c").read_text(encoding="utf-8").splitlines(),
                *functions,
            )
        program = render(
            "plain/model.c.j2",
            name=name,
            target=self.target,
            headers=[*headers, *(f'"{file}"' for file in files)],
            functions=functions,
            body=body.lines,
            style=next(("dots" if recorder.event else "lines" for recorder in self.output.shown), None),
            has_units=bool(self.model.dt.dimension.symbol),
        )
        return PlainProgram({f"{name}.c": program} | files, names.origins)

    def _steps(self, otherwise: int | None) -> Code:
        names, model = self.names, self.model
        if model.duration:
            self._check_inputs(round(model.values[model.duration] / model.values[model.dt]))
            return declaration(f"const int steps = round({names.of(model.duration)} / {names.dt});")
        if otherwise is None or any(variable.kind is Kind.INPUT for variable in model.variables):
            raise BuildError(with_hint("the model has no duration", "add a line such as `duration = 1 s`"))
        return declaration(f"const int steps = {otherwise}; /* the model has no duration */")

    def _main(self, networks: list[Connections], steps: int | None) -> Code:
        """Written from the end, since only what is used is declared."""
        names, model = self.names, self.model
        running = joined(
            [
                *map(self.services.declare_frames, self.plan.passes),
                *(self._heading(p) + network.code for p, network in zip(model.projections, networks, strict=True)),
                *(self._deriving(p) for p in model.populations if self._counts_synapses(p)),
                BLANK,
                self.services.declare_rings(),
                *(declaration(f"double {names.name(result)} = 0;") for result in self.plan.reductions),
                self.output.opening(),
                self._steps(steps),
                braced("for (int step = 0; step < steps; step++)", paragraphs(map(self._task, self.plan.schedule))),
                self.output.closing(),
                self.parallel.closing(),
            ]
        )
        neurons = joined(self._heading(p) + self._population(p) for p in model.populations)
        validating = in_own_scope(self.loops.piece_at_start(model.blocks[0], KernelKind.VALIDATE).code)
        constants = self._constants()
        neurons = neurons if model.populations[0].span.text else BLANK + neurons
        return joined([self.parallel.opening(), self._sizes(), constants, validating, neurons, running])

    def _sizes(self) -> Code:
        names = self.names
        sizes = (
            unbroken(f"{names.own(population)} = {names.whole(population.size)}")
            for population in self.model.populations
            if not names.is_scalar(population)
        )
        listed = ", ".join(sizes)
        return declaration(f"enum {{ {listed} }}; /* neurons */") if listed else NOTHING

    def _check_inputs(self, steps: int) -> None:
        for variable in (variable for variable in self.model.variables if variable.kind is Kind.INPUT):
            rows = self.names.required_data_of(variable).rows
            if rows < steps:
                raise BuildError(f"the input {variable.path} has {rows} rows, but the run has {steps} steps")

    def _table(self, kind: str, name: str, items: list[str]) -> Code:
        if len(items) <= _LONGEST_INLINE_TABLE:
            return declaration(f"static const {kind} {name}[] = {{{', '.join(items)}}};")
        rows = (", ".join(items[first : first + 5]) for first in range(0, len(items), 5))
        self.long_tables += [f"static const {kind} {name}[] = {{", *(f"    {row}," for row in rows), "};"]
        return NOTHING

    def _constants(self) -> Code:
        """Defines those that are used. Each may use earlier ones, so they are written from the last to the first."""
        names, backward = self.names, list[Code]()
        for plan in reversed(self.plan.blocks.values()):
            if kernel := plan.kernel(KernelKind.SET_CONSTANTS):
                printer = PlainPrinter(names, kernel)
                lines = (line for line in reversed(kernel.body) if printer.defined_by(line) in names.used)
                written = [(line, printer.statement(line)) for line in lines]
                for is_entry, group in itertools.groupby(written, lambda pair: _is_matrix_entry(pair[0])):
                    texts = [text for _, text in group]
                    backward += [declaration(_as_one(texts[::-1]))] if is_entry else map(declaration, texts)
        printer = PlainPrinter(names, Kernel(KernelKind.SET_CONSTANTS, self.model.blocks[0].name, "", ""))
        for parameter, formula in reversed(self.plan.parameters.items()):
            if names.name(parameter) in names.used:
                setting = self.settings.get(parameter)
                value = names.size_named(parameter) or (
                    printer.value(formula) if setting is None else printer.number(setting)
                )
                backward.append(Code(tuple(with_unit(f"const double {names.name(parameter)} = {value};", parameter))))
        for name, given in reversed(names.data.items()):
            if name in names.used:
                backward.append(
                    self._table("double", name, list(map(printer.number, given.read().ravel().tolist())) or ["0"])
                )
        return joined(reversed(backward))

    def _heading(self, block: Block) -> Code:
        return BLANK + Code((comment(describe(block.span, self.model.main)),)) if block.span.text else NOTHING

    def _population(self, population: Population) -> Code:
        names, plan = self.names, self.plan.blocks[population.name]
        deriving = NOTHING if self._counts_synapses(population) else self._deriving(population)
        unread = {v for v in plan.arrays if v.kind is Kind.STORED and not v.changes and names.name(v) not in names.used}
        initial = self._at_start(population, self._without(plan.kernel(KernelKind.INITIALISE), unread))
        left_out = set(map(names.name, unread)) - names.used.keys()
        code = joined(self._arrays(population, kind, left_out) for kind in ("double", "int", "char"))
        code = self.parallel.shares(population) + code + initial
        if population.morphology and (tree := names.own(population, "tree")) in names.used:
            links = [f"{{{link.own}, {link.inner}, {link.joint}, {link.fork}}}" for link in names.tree(population)]
            code += self._table("nd_link", tree, links)
        return code + deriving

    def _without(self, kernel: Kernel | None, unread: set[Variable]) -> Kernel | None:
        """Leaves out the stores to those arrays, and the lines that serve only them."""
        if kernel is None:
            return None
        backward, needed = list[Line](), set[Expr]()
        for line in reversed(kernel.body):
            if isinstance(line, Store) and isinstance(line.target, Load):
                if self.plan.variable_of(kernel, line.target) in unread and line.target not in needed:
                    continue
            elif isinstance(line, Let) and line.local not in needed:
                continue
            backward.append(line)
            needed.update(walk(*(inner.value for inner in flattened([line]))))
        return dataclasses.replace(kernel, body=tuple(reversed(backward)))

    def _at_start(self, population: Population, kernel: Kernel | None) -> Code:
        return in_own_scope(self.loops.over_all_elements(population, self.loops.piece(kernel, step="0").code))

    def _counts_synapses(self, population: Population) -> bool:
        return any(variable.kind is Kind.WIRING for variable in population.variables)

    def _deriving(self, population: Population) -> Code:
        cables = [task.cable for task in self.plan.schedule if task.cable and task.block == population.name]
        deriving = self._at_start(population, self.plan.blocks[population.name].kernel(KernelKind.DERIVE))
        return deriving + joined(map(self.services.join_compartments, cables))

    def _arrays(self, population: Population, kind: str, left_out: set[str]) -> Code:
        names, gathered = self.names, self.parallel.gathered
        arrays = [name for name, array in names.arrays.items() if array.population is population and array.kind == kind]
        arrays = [name for name in arrays if name not in left_out]
        if names.is_scalar(population):
            return declaration(f"{kind} {', '.join(f'{name} = 0' for name in arrays)};") if arrays else NOTHING
        length = unbroken(names.elements(population) if kind == "double" else names.own(population))
        listed = ", ".join(f"{name}[{length}]" for name in arrays if name not in gathered)
        code = declaration(f"static {kind} {listed};") if listed else NOTHING
        return code + joined(self.parallel.room_to_gather(name) for name in arrays if name in gathered)

    def _task(self, task: Task) -> Code:
        """A spike's refractory period starts in the loop that tests for it, unless that runs only in some steps."""
        spike = next((event for event in self.plan.settled_by.get(task, ()) if event.is_spike), None)
        if spike is None:
            return self._kernel(task, task.kernel, NOTHING) if task.kernel else self._service(task)
        if task.kernel and task.kernel.when is None:
            return self._kernel(task, task.kernel, self.loops.starting_period(spike))
        code = self._kernel(task, task.kernel, NOTHING) if task.kernel else self._service(task)
        return code + self.loops.over_neurons(spike, self.loops.starting_period(spike))

    def _kernel(self, task: Task, kernel: Kernel, after: Code) -> Code:
        """A single neuron has no loops, so braces must keep its kernels' names apart. One kernel can do without."""
        code = self.loops.run(kernel, after)
        if task.action is Action.FIRST_STEP_ONLY:
            return braced("if (step == 0)", code)
        return code if kernel.kind is KernelKind.UPDATE and len(self.model.blocks) == 1 else in_own_scope(code)

    def _service(self, task: Task) -> Code:
        services = self.services
        match task:
            case Task(Action.RECORD):
                self.parallel.end_preparation()
                return self.output.traces()
            case Task(Action.EXCHANGE):
                return services.exchange() + self.output.events()
            case Task(Action.SHARE, variable=Variable() as variable):
                return self.parallel.gather([self.names.of(variable)])
            case Task(Action.READ_INPUT, variable=Variable() as variable):
                return services.read_input(variable)
            case Task(Action.EMIT, event=Event() as event):
                return services.draw_spikes(event) if event.rate else services.emit(event)
            case Task(Action.REMEMBER, variable=Variable() as variable):
                return services.remember(variable)
            case Task(Action.ADD_UP, variable=Variable() as result):
                return services.add_up(result)
            case Task(Action.STOP):
                return services.stop()
            case Task(Action.SAMPLE_EVENTS | Action.SHARE_LINE):
                return NOTHING  # the output prints the samples with the events
            case Task(cable=CableArrays() as cable):
                return services.solve(cable)
            case Task(action, convolution_pass=ConvolutionPass() as step):
                taking = NOTHING if action is Action.SUM_PAST else services.take_in(step)
                return taking + (NOTHING if action is Action.TAKE_IN else services.sum_taps(step))
            case Task(Action.RELEASE | Action.SAVE_HELD | Action.RESTORE_HELD | Action.WAIT):
                return NOTHING  # they serve the fast code alone
        raise NotImplementedError(f"plain C has no case for {task.action}")

"""Puts a plain program together: its constants, its initial values, and a loop that follows the schedule."""

import re

from neurodsl.algebra.singularities import without_singularities
from neurodsl.backends.c.functions import describe, wrapped
from neurodsl.backends.plain.loops import Loops, braced, counting, given, mentions
from neurodsl.backends.plain.network import PairFormula, Wiring
from neurodsl.backends.plain.output import Output
from neurodsl.backends.plain.printer import PlainPrinter
from neurodsl.backends.plain.symbols import Symbols
from neurodsl.backends.templates import comment, render
from neurodsl.errors import BuildError, with_hint
from neurodsl.ir.model import Block, Kind, Population, Variable
from neurodsl.ir.plan import Kernel, Loop, PassPlan, Store, Task
from neurodsl.teaching.stages import Stages
from neurodsl.toolchain import targets

_LONGEST_INLINE_TABLE = 30


def plain_files(stages: Stages) -> dict[str, str]:
    """The program first, and then what it includes."""
    return _Writer(stages).files()


def _definitions_for(code: list[str], declarations: list[tuple[str, list[str]]]) -> list[str]:
    head: list[str] = []
    for defined, lines in reversed(declarations):  # each may use earlier ones
        head = lines + head if mentions(head + code, defined) else head
    return head


class _Writer:
    def __init__(self, stages: Stages) -> None:
        self.plan, self.model, self.names = stages.plan, stages.plan.model, Symbols(stages)
        settings, numbering = stages.settings, stages.numbering
        self.loops = Loops(self.names)
        self.output = Output(self.loops)
        self.settings = {v: settings[number] for v, number in numbering.numbers.items() if number in settings}
        self.long_tables: list[str] = []
        self.formulas: list[PairFormula] = []

    def files(self) -> dict[str, str]:
        if self.model.duration is None:
            raise BuildError(with_hint("the model has no duration", "add a line such as `duration = 1 s`"))
        for variable in self.model.variables:
            if variable.kind == Kind.INPUT and (series := self.names.table(variable)):
                self._require_rows(variable, series[1])
        declarations, name = self._constants(), self.names.manifest.name
        code = [*self._start(), *self.output.opening(), ""]
        code += [f"const int steps = round({self.names.of(self.model.duration)} / dt);"]
        code += [*braced("for (int step = 0; step < steps; step++)", self._step()), *self.output.closing()]
        for table, values in self.names.data.items():
            declarations.append((table, self._table("double", table, [repr(value) for value in values] or ["0"])))
        body = [*_definitions_for(code, declarations), "", *code]
        functions = []
        for head, lines in self.formulas:
            functions += [
                "",
                f"{head} {{",
                *(f"    {line}" for line in _definitions_for(lines, declarations) + lines),
                "}",
            ]
        rules = sorted({projection.rule.name for projection in self.model.projections})
        uses_library = mentions(body, r"nd_\w+")
        headers = ["<math.h>", "<stdio.h>", *['"library/nd_plain.h"'] * uses_library]
        headers += [f'"library/{targets.rule_file(rule)}"' for rule in rules]
        headers += [f'"{name}_data.h"'] * bool(self.long_tables)
        style = "lines" if any(recorder.variable for recorder in self.output.shown) else "dots"
        has_units = bool(self.model.dt.dimension.symbol)
        files = {
            f"{name}.c": render(
                "plain/model.c.j2",
                name=name,
                headers=headers,
                functions=functions,
                body=body,
                style=style,
                has_units=has_units,
            )
        }
        if self.long_tables:
            files[f"{name}_data.h"] = "\n".join(["/* The numbers from the model's files. */", *self.long_tables, ""])
        if uses_library:
            files |= {f"library/{path}": text for path, text in targets.plain_library(rules).items()}
        return files

    def _table(self, kind: str, name: str, items: list[str]) -> list[str]:
        if len(items) <= _LONGEST_INLINE_TABLE:
            return wrapped(f"static const {kind} {name}[] = {{{', '.join(items)}}};")
        rows = (", ".join(items[first : first + 5]) for first in range(0, len(items), 5))
        self.long_tables += [f"static const {kind} {name}[] = {{", *(f"    {row}," for row in rows), "};"]
        return []

    def _constants(self) -> list[tuple[str, list[str]]]:
        """Each name, with the lines that define it."""
        names, found = self.names, []
        empty = Kernel("parameters", Loop.CONSTANTS, "")
        printer = PlainPrinter(names, self.plan.blocks[self.model.blocks[0].name], empty)
        for parameter in self.model.parameters:
            value = self.settings.get(parameter)
            text = printer.value(without_singularities(parameter.value)) if value is None else printer.number(value)
            unit = parameter.dimension.symbol.replace("Hz", "1/ms")
            definition = f"const double {names.of(parameter)} = {text};" + f" {comment(unit)}" * bool(unit)
            found.append((names.of(parameter), wrapped(definition)))
        for plan in self.plan.blocks.values():
            kernel = plan.kernels.get("set_constants", empty)
            printer = PlainPrinter(names, plan, kernel)
            parameters = {field for value, field in plan.constants.items() if value.op == "variable"}
            for line in kernel.body:
                if not (isinstance(line, Store) and line.target.data in parameters):
                    text = printer.statement(line)
                    found.append((re.findall(r"(\w+)(?: =|\[)", text)[0], wrapped(text)))
        return found

    def _start(self) -> list[str]:
        lines = []
        for population in self.model.populations:
            lines += self._heading(population) + self._population(population)
        for number, step in enumerate(self.plan.passes):
            depth, home = self._ranges(step)["lag"].stop, self._home(step.result)
            lines.append(f"static double {self._frames(number)}[{depth}][{self.names.own(home)}];")
        for projection in self.model.projections:
            wiring = Wiring(self.loops, projection)
            lines += ["", comment(describe(projection.span, self.model.sources[0])), *wiring.lines()]
            self.formulas += wiring.formulas
        return lines[1:] if lines[:1] == [""] else lines

    def _heading(self, population: Population) -> list[str]:
        return ["", comment(describe(population.span, self.model.sources[0]))] if population.span.text else []

    def _home(self, variable: Variable) -> Population:
        block = self.plan.blocks[variable.block].block
        assert isinstance(block, Population)
        return block

    def _population(self, population: Population) -> list[str]:
        names, loops, is_scalar = self.names, self.loops, self.names.is_scalar(population)
        size, lines = names.own(population), []
        values = [names.of(variable) for variable in self.plan.blocks[population.name].arrays]
        own = [
            names.own(population, what)
            for what in ["fired"] * population.fires + ["ready_at"] * bool(population.refractory)
        ]
        if not is_scalar:
            lines.append(f"enum {{ {size} = {names.whole(population.size)} }};")
        for kind, arrays, length in (("double", values, names.elements(population)), ("int", own, size)):
            listed = ", ".join(f"{name} = 0" if is_scalar else f"{name}[{length.replace(' ', '')}]" for name in arrays)
            lines += wrapped(f"{'' if is_scalar else 'static '}{kind} {listed};") if arrays else []
        for role in ("initialise", "derive"):
            lines += self._apart(population, loops.over_elements(population, loops.piece(population, role, "0").lines))
        if population.morphology:
            links = [
                f"{{{k}, {inner}, {k if parent == inner else inner}}}" for k, inner, parent in names.tree(population)
            ]
            lines += self._table("nd_link", names.own(population, "tree"), links)
        for task in self.plan.schedule:
            if task.action == "ND_SOLVE" and task.block == population.name:
                lines += self._on_trees("nd_join_tree", "", self._cable_arrays(task)[:2])
        return lines

    def _apart(self, population: Population, lines: list[str]) -> list[str]:
        """With no loop around them, the local names of two kernels could clash."""
        declares = any(line.startswith(("const ", "double ")) for line in lines)
        return braced("", lines) if declares and self.names.is_scalar(population) else lines

    def _cable_arrays(self, task: Task) -> list[Variable]:
        """The conductance, the far resistance, the diagonal and the right side."""
        arrays = self.plan.blocks[task.block].arrays
        assert task.variable is not None
        return arrays[arrays.index(task.variable) :][:4]

    def _on_trees(self, function: str, reach: str, arrays: list[Variable]) -> list[str]:
        population, names = self._home(arrays[0]), self.names
        n, places = names.compartments(population), ", ".join(f"{names.of(array)} + i" for array in arrays)
        call = wrapped(f"{function}({names.own(population, 'tree')}, {n}, 1, {reach}{places});")
        return braced(f"for (int i = 0; i < {names.elements(population)}; i += {n})", call)

    def _step(self) -> list[str]:
        lines, loops = [], self.loops
        for task in self.plan.schedule:
            if task.role:
                block = self.plan.blocks[task.block].block
                work = loops.run(block, task.role)
                if task.action == "ND_PRIME":
                    work = braced("if (step == 0)", work)
                is_main = task.role == "update" and len(self.model.blocks) == 1
                lines += self._apart(block, work) if isinstance(block, Population) and not is_main else work
            else:
                lines += self._service(task)
            if task in self.plan.last_to_fire:
                lines += self._refractory_periods(self.plan.blocks[task.block].block)
        return lines

    def _refractory_periods(self, population: Block) -> list[str]:
        assert isinstance(population, Population)
        lines, period = self.loops.piece(population, "refractory")
        if not period:
            return []
        lines.append(
            f"{self.loops.at(population, 'ready_at')} = fmin(1e9, step + 1 + floor(({period}) / dt + 0.500000001));"
        )
        return self.loops.over_neurons(population, braced(f"if ({self.loops.at(population, 'fired')})", lines))

    def _service(self, task: Task) -> list[str]:
        """What the runtime would do."""
        if task.action in ("ND_RECORD", "ND_EXCHANGE"):
            return self.output.traces() if task.action == "ND_RECORD" else self.output.spikes()
        if task.action == "ND_READ_INPUT" and task.variable:
            table, population = self.names.table(task.variable), self._home(task.variable)
            assert table is not None
            index = "step" if table[2] == 1 else f"step * {table[2]} + {'neuron' if population.morphology else 'i'}"
            target = self.names.of(task.variable) + "[i]" * (not self.names.is_scalar(population))
            return self.loops.over_elements(population, [f"{target} = {table[0]}[{index}];"])
        if task.action == "ND_SOLVE" and task.state:
            conductance, _, diagonal, right = self._cable_arrays(task)
            reach = "2, " if self._home(task.state).method == "crank_nicolson" else "1, "
            return self._on_trees("nd_solve_tree", reach, [task.state, conductance, diagonal, right])
        if task.action == "ND_EMIT":
            return self._given_spikes(self.plan.blocks[task.block].block)
        return [] if task.number is None else self._convolution(task.action, task.number)

    def _require_rows(self, variable: Variable, rows: int) -> None:
        assert self.model.duration is not None
        steps = round(self.model.values[self.model.duration.at()] / self.model.values[self.model.dt.at()])
        if rows < steps:
            raise BuildError(f"the input {variable.path} has {rows} rows, but the run has {steps} steps")

    def _given_spikes(self, population: Block) -> list[str]:
        assert isinstance(population, Population)
        names, columns = self.names, self.names.manifest.table_columns(population.name)
        times, neurons = (names.table_at(columns[column].number) for column in ("t", "i"))
        if times is None:
            raise names.needs_python(f"the spikes of {population.name}")
        firing = self.loops.firing(population, "1")
        if neurons and not names.is_scalar(population):
            firing = given(firing, i=f"{neurons[0]}[n]")
        else:
            firing = self.loops.over_neurons(population, firing)
        due = braced(f"if (nd_in_steps({times[0]}[n], dt) == step + 1)", firing)
        silent = self.loops.over_neurons(population, [f"{self.loops.at(population, 'fired')} = 0;"])
        return silent + braced(counting("n", range(times[1])), due)

    def _frames(self, number: int) -> str:
        return self.names.fresh(("frames", number), f"past_{self.plan.passes[number].source.name}")

    def _ranges(self, step: PassPlan) -> dict[str, range]:
        ends = {axis: list(map(self.names.whole, step.convolution.ranges[axis])) for axis in step.axes}
        return {
            axis: range(ends[axis][0], ends[axis][1] + 1) if axis in ends else range(1) for axis in ("lag", "y", "x")
        }

    def _convolution(self, action: str, number: int) -> list[str]:
        step, names, frames = self.plan.passes[number], self.names, self._frames(number)
        population, ranges = self._home(step.result), self._ranges(step)
        depth, size = ranges["lag"].stop, names.whole(population.size)
        width = names.whole(population.width) if population.width else size
        taking = self.loops.over_elements(population, [f"{frames}[step % {depth}][i] = {names.of(step.source)}[i];"])
        boundary = f"ND_{step.convolution.boundary.upper()}"
        tap = [
            f"const int y = nd_folded(i / {width}{' - dy' * ('y' in step.axes)}, {size // width}, {boundary});",
            f"const int x = nd_folded(i % {width}{' - dx' * ('x' in step.axes)}, {width}, {boundary});",
            "if (y < 0 || x < 0) continue;",
            f"double tap = {frames}[(step + {depth}{' - lag' * ('lag' in step.axes)}) % {depth}][y * {width} + x];",
        ] if step.axes else [f"double tap = {frames}[0][i];"]  # fmt: skip
        for role in step.roles:
            lines, weight = self.loops.piece(population, role)
            tap += braced("", [*lines, *wrapped(f"tap *= {weight};")]) if lines else wrapped(f"tap *= {weight};")
        tap.append("sum += tap;")
        for axis, name in (("x", "dx"), ("y", "dy"), ("lag", "lag")):
            tap = braced(counting(name, ranges[axis]), tap) if axis in step.axes else tap
        summing = self.loops.over_elements(population, ["double sum = 0;", *tap, f"{names.of(step.result)}[i] = sum;"])
        return taking * (action != "ND_RECALL") + summing * (action != "ND_TAKE_IN")

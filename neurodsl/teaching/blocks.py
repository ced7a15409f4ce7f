"""The chapter of an explanation for one population or projection."""

import collections
import math
import re

from neurodsl.driver import Stages
from neurodsl.ir.builtins import Time
from neurodsl.ir.draws import Draw
from neurodsl.ir.expressions import Expr, Named, unnamed
from neurodsl.ir.graph import find, walk
from neurodsl.ir.kernels import Constant, Let, Load, Loop
from neurodsl.ir.model import Population, Projection
from neurodsl.ir.plan import PhaseKind
from neurodsl.ir.substeps import Repeat
from neurodsl.ir.updates import Propagator, PropagatorEntry, System, UnlessHeld
from neurodsl.ir.variables import Delayed, Kind, Lookup, closure, variables_in
from neurodsl.lowering.statements import at_step_end
from neurodsl.methods.common import rates_of
from neurodsl.support.source import Span
from neurodsl.teaching import structures
from neurodsl.teaching.derivation import Derivation, span_of
from neurodsl.teaching.document import Chapter, Equation, Item, Prose, Table, Typed
from neurodsl.teaching.notation import Math, derivative, joined, numeral, spelled, symbol, words, write
from neurodsl.teaching.worked import WorkedStep, is_too_large

_PHASES = {
    PhaseKind.BETWEEN_EVENTS: "Nothing reads these states between spikes, so they are advanced only at an "
    "event, exactly, over the time that has elapsed.",
    PhaseKind.SOLVE: "Each compartment's change δ solves diagonal · δ − axial(δ) = right_side + axial(v), where "
    "axial is the current from its neighbours. The tree solver does that for the whole cell.",
}
_LONGEST_SUBSTITUTION = 110  # characters
_SHORT_RULE = 4  # lines, up to which a second step is worked too
_DIGITS = 7


def _quantity(value: float) -> str:
    return numeral(value, _DIGITS).text


class BlockChapter:
    def __init__(self, stages: Stages, block: Population | Projection) -> None:
        self._stages, self._model, self._block = stages, stages.numbered.plan.model, block
        self._plan, self._derivation = stages.numbered.plan.blocks[block.name], Derivation()

    def write(self, worked: list[WorkedStep] | str, code: list[Item], as_written: Stages | None) -> Chapter:
        """`worked` may be the reason why there are no numbers. With `as_written`, it tells what plain C hoists."""
        block = self._block
        chapter = Chapter(" ".join(block.span.text.split()).removesuffix(":") or "The neuron")
        chapter.add("As typed", *map(Typed, self._typed()))
        chapter.add("Units", *self._units())
        chapter.add("Solved for the derivative", *self._solved())
        chapter.add("The method", *self._method())
        chapter.add("The method applied", *self._applied())
        chapter.add("Events", *self._events())
        chapter.add("What the runtime keeps", *self._kept())
        chapter.add("The tree", *(structures.tree(self._stages, block) if isinstance(block, Population) else ()))
        chapter.add("Convolutions", *structures.convolutions(self._stages, block))
        hoisted = self._hoisted_in(as_written) if as_written else self._hoisted(with_economies=True)
        chapter.add("Hoisted and shared", *hoisted)
        if isinstance(block, Population) and self._plan.phases:
            chapter.add(
                "The first steps in numbers", *([Prose(worked)] if isinstance(worked, str) else self._numbers(worked))
            )
        chapter.add("The C", *code)
        return chapter

    def _typed(self) -> list[Span]:
        block = self._block
        spans = [v.equation for v in block.variables if v.kind != Kind.PARAMETER]
        spans += [statement.span for statement in block.statements]
        spans += [opening for handler in block.handlers for opening in handler.openings]
        if isinstance(block, Population):
            formulas = (*(event.condition or event.rate for event in block.events), block.refractory)
            spans += [formula.span for formula in formulas if formula]
            spans += [
                span_of(node) for node in find(Named, *(s.rate for s in block.integrated)) if "flux_" in node.name
            ]
        if isinstance(block, Projection):
            spans += [block.rule.span, *(term.span for term in block.sums)]
            spans += [block.delay.span] * (block.delay.span is not block.span)
        # The statements of one line are shown together, after their keyword.
        ends = {
            (s.source, s.start - s.column + 1): s.end
            for s in sorted(filter(None, spans), key=lambda s: s.end)
            if s.text
        }
        lines = [Span(source, start, end) for (source, start), end in ends.items()]
        return sorted(lines, key=lambda span: (span.source is not self._model.main, span.source.name, span.start))

    def _units(self) -> list[Item]:
        block, time = self._block, self._model.dt.dimension
        read = closure(state.rate for state in block.integrated)
        listed = [v for v in (*self._model.top_level, *block.variables) if v.public and (v.block or v in read)]
        rows = [
            [
                spelled(v.name),
                {Kind.EXPRESSION: "formula"}.get(v.kind, v.kind.replace("_", " ")),
                _quantity(self._model.values[v]) if v.kind == Kind.PARAMETER else "",
                v.dimension.internal_symbol or "none",
            ]
            for v in listed
            if v not in (self._model.duration, self._model.seed) and not v.is_geometry
        ]
        rates = [
            f"d{spelled(s.name)}/dt in {s.dimension.internal_symbol or 1}/ms" for s in block.integrated if time.symbol
        ]
        checked: list[Item] = [Prose(f"Both sides agree, with {', '.join(rates)}.")] * bool(rates)
        return [Table(["name", "kind", "value", "unit"], rows), *checked] if rows else []

    def _solved(self) -> list[Item]:
        items: list[Item] = []
        rates = rates_of(System(self._block.integrated))
        if any(rate is not state.derivative for state, rate in rates.items()):
            items.append(Prose("To avoid 0/0, a ratio is written with exprel(x) = (exp(x) − 1)/x, which is 1 at 0."))
        for state, rate in rates.items():
            items += self._derivation.state(derivative(state), rate, state.equation)
        return items

    def _method(self) -> list[Item]:
        block, method = self._block, self._block.method
        if not block.system.states:
            return []
        text = f"{method.name}, because {block.method_reason}. {method.description}"
        if block.system.noises:
            text += " Within a step, noise() is one normal draw divided by sqrt(dt)."
        elif math.isfinite(method.order):
            text += f" Its order is {method.order}: half the dt gives 1/{2**method.order} of the error."
        if method.order > 1 and (still := self._held_still()):
            text += f" But {' and '.join(still)} stand still within a step, so the result is only of first order."
        return [Prose(text)]

    def _held_still(self) -> list[str]:
        """What changes all the time in the model, but only between steps in the program."""
        rates = [state.rate for state in self._block.integrated]
        read = variables_in(*rates)
        kinds = {
            "sums over synapses": any(v.kind is Kind.SUM for v in read),
            "values of other neurons": any(v.kind in (Kind.REDUCTION, Kind.CONVOLUTION) for v in read),
            "delayed values": find(Delayed, *rates, *(v.value for v in read if v.kind is Kind.PER_STEP)),
            "terms with t": math.isinf(self._block.method.order) and find(Time, *rates),
        }
        return [kind for kind, is_read in kinds.items() if is_read]

    def _applied(self) -> list[Item]:
        items: list[Item] = []
        for kind, phase in self._plan.phases.items():
            items += [Prose(_PHASES[kind])] if kind in _PHASES else []
            for propagator in find(Propagator, *phase.roots):
                items += self._propagator(propagator)
            for repeat in find(Repeat, *phase.roots):
                items += self._substeps(repeat)
            needed = set(walk(*phase.values.values()))
            items += self._derivation.define(root for root in phase.roots if root in needed or not phase.values)
        if find(UnlessHeld, *self._derivation.names):
            items.append(Prose("A held state stands still while its neuron is refractory."))
        return items

    def _substeps(self, repeat: Repeat) -> list[Item]:
        derivation, carried = self._derivation, list(map(write, repeat.carried))
        items: list[Item] = [*derivation.define(repeat.invariants)]
        items.append(Prose("A loop cuts the step into substeps, each a share of it. Nearly always one is enough."))
        for name, value in zip(carried, repeat.first, strict=True):
            items += derivation.state(name, value, None, "←")
        items += [
            Prose(f"While {write(repeat.condition, derivation.symbol).text}:"),
            *derivation.define(repeat.following),
        ]
        for name, value in zip(carried, repeat.following, strict=True):
            items += derivation.state(name, value, None, "←")
        return [*items, Prose("After the loop:")]

    def _propagator(self, node: Propagator) -> list[Item]:
        h, entries, n = node.h, node.matrix, node.states
        items: list[Item] = [*self._derivation.define(entries)]
        rows = [[write(entry, self._derivation.symbol) for entry in entries[k * n :][:n]] for k in range(n)]
        text = "[" + "; ".join(", ".join(cell.text for cell in row) for row in rows) + "]"
        cells = "".join("<mtr>" + "".join(f"<mtd>{cell.markup}</mtd>" for cell in row) + "</mtr>" for row in rows)
        matrix = Math(text, f"<mrow><mo>(</mo><mtable>{cells}</mtable><mo>)</mo></mrow>")
        step = write(h).text
        meaning = (
            f"With G = exp(A {step}) − I and F = ∫ exp(A s) ds from 0 to {step}, the propagator is x + G x + F b. "
            "They are computed numerically, so equal time constants need no special case."
        )
        return [*items, Equation(joined("=", words("A"), matrix)), Prose(meaning)]

    def _events(self) -> list[Item]:
        block, items = self._block, list[Item]()
        for event in block.events if isinstance(block, Population) else ():
            if event.condition:
                name = words("spike" if event.is_spike else event.name)
                items += self._derivation.state(name, event.condition.value, event.condition.span, "⇔")
            elif event.rate:
                items += self._derivation.state(words("rate"), event.rate.value, event.rate.span)
                items.append(Prose("After each spike, one draw gives the number of steps to the next."))
            else:
                items.append(Prose("Its neurons fire at the given times, each rounded to a step."))
        if isinstance(block, Population) and (lasting := block.refractory_while):
            items += self._derivation.state(words("stays refractory"), lasting.value, lasting.span, "⇔")
        for handler in block.handlers:
            heading = handler.heading or handler.keyword
            items.append(Prose(f"{heading[0].upper()}{heading[1:]}:"))
            for s in handler.statements:
                items += self._derivation.state(write(s.target), s.value, s.span, "←")
        if isinstance(block, Projection) and block.sums:
            items.append(Prose("In each step:"))
            for s in block.sums:
                items += self._derivation.state(write(s.target), s.target + s.value, s.span, "←")
        if block is self._model.blocks[0] and (stop := self._model.stop):
            items.append(Prose("After each step:"))
            items += self._derivation.state(words("the run ends"), stop.value, stop.span, "⇔")
        return items

    def _kept(self) -> list[Item]:
        """What the runtime does for the constructs that reach beyond one neuron and one step."""
        plan, name, remarks = self._stages.numbered.plan, self._block.name, list[str]()
        if late := dict.fromkeys(write(tap.variable.value).text for tap in plan.taps if tap.variable.block == name):
            remarks.append(f"In each step {', '.join(late)} goes into a ring, in which delayed() finds its past.")
        if totals := [write(result.at()).text for result, r in plan.reductions.items() if r.source.block == name]:
            remarks.append(f"At the start of a step, the runtime adds up {', '.join(totals)}.")
        if isinstance(self._block, Population) and self._block.sides:
            remarks.append("For `crosses`, each neuron remembers on which side of the level it was.")
        if isinstance(self._block, Projection) and self._block.rule.reach:
            remarks.append("The sources are sorted into a grid of boxes, and each target looks only in those near it.")
        return list(map(Prose, remarks))

    def _hoisted_in(self, as_written: Stages) -> list[Item]:
        (block,) = (block for block in as_written.numbered.plan.model.blocks if block.name == self._block.name)
        plain = BlockChapter(as_written, block)
        plain._applied()  # gives the terms their names
        return plain._hoisted(with_economies=False)

    def _hoisted(self, with_economies: bool) -> list[Item]:
        plan, items = self._plan, list[Item]()
        kernels = [t.kernel for t in self._stages.numbered.plan.schedule if t.kernel and t.block == self._block.name]
        lines = [line for kernel in kernels for line in (*kernel.setup, *kernel.lines)]
        values = [line.value for line in lines] + [output.value for kernel in kernels for output in kernel.outputs]
        member = "neuron" if isinstance(self._block, Population) else "synapse"
        used = {constant.field for constant in find(Constant, *values)}
        constants = {
            v: name
            for v, name in plan.constants.items()
            if name in used and unnamed(v).operands and not isinstance(unnamed(v), PropagatorEntry)
        }
        for remark, hoisted in (
            ("These depend on parameters alone, so they are computed once, before the loop:", constants),
            (
                f"These are fixed for each {member}, so they are kept in arrays:",
                {v: d.name for v, d in plan.derived.items()},
            ),
            (
                "These depend on the source alone, so each source computes them once in a step:",
                {v: copy.name for copy, v in plan.from_source.items() if unnamed(v).operands},
            ),
            (
                "These depend on the target alone, so each target computes them once in a step:",
                {v: copy.name for copy, v in plan.from_target.items()},
            ),
        ):
            items += [Prose(remark)] * bool(hoisted)
            for value, name in hoisted.items():
                right = write(unnamed(value), self._derivation.symbol)
                items.append(Equation(joined("=", symbol(name, span_of(value)), right), span_of(value)))
        if once := dict.fromkeys(let.local.name for kernel in kernels for let in kernel.setup):
            items.append(Prose(f"The same for all {member}s, and so computed once in a step: {', '.join(once)}."))
        shared = [line for line in lines if isinstance(line, Let) and not isinstance(line.value, Load)]
        readers = collections.Counter(operand for node in walk(*values) for operand in node.operands)
        names = (let.local.name for let in shared if readers[let.local] > 1)
        if twice := dict.fromkeys(name for name in names if not re.fullmatch(r"x\d+", name)):  # those say nothing
            items.append(Prose(f"Computed once and used several times: {', '.join(twice)}."))
        if any(kernel.loop == Loop.ARRIVALS for kernel in kernels):
            items.append(Prose("The handler runs only for the synapses at which a spike arrives."))
        return [*items, *map(Prose, structures.economies(self._stages, self._block, values) if with_economies else ())]

    def _numbers(self, steps: list[WorkedStep]) -> list[Item]:
        block, unit = self._block, f" {self._model.dt.dimension.symbol}".rstrip()
        assert isinstance(block, Population)
        items: list[Item] = []
        if self._model.values[block.size] > 1 or block.morphology:
            where = "compartment 0 of neuron 0" if block.morphology else "neuron 0"
            items.append(Prose(f"For {where}."))
        if is_too_large(self._model):
            items.append(Prose("The network is large, so these numbers leave out its synapses."))
        for number, step in enumerate(steps, 1):
            lines = self._worked_lines(step)
            start = ", ".join(f"{spelled(v.name)} = {numeral(x, _DIGITS).text}" for v, x in step.before.items())
            items += [Prose(f"Step {number}, from t = {step.time:g}{unit}, with {start}:"), *lines]
            if len(lines) > _SHORT_RULE or number == 2:
                break
        states, dt = list(steps[0].before), self._model.values[self._model.dt]
        rows = [[f"{steps[0].time:g}", *(_quantity(steps[0].before[state]) for state in states)]]
        rows += [[f"{step.time + dt:g}", *(_quantity(step.after[state]) for state in states)] for step in steps]
        heading = [f"{spelled(v.name)} ({v.dimension.internal_symbol})".removesuffix(" ()") for v in states]
        events = [
            Prose(f"At t = {step.time + dt:g}, spikes or statements then set {spelled(v.name)} to {_quantity(x)}.")
            for step in steps
            for v, x in step.disturbed.items()
        ]
        return [*items, Table([f"t ({unit.strip()})".removesuffix(" ()"), *heading], rows), *events]

    def _worked_lines(self, step: WorkedStep) -> list[Item]:
        block, lines, shown = self._block, list[Item](), set[Expr]()
        assert isinstance(block, Population)
        for values in step.values.values():
            for node in (node for node in values if node in self._derivation.names and node not in shown):
                shown.add(node)
                lines.append(
                    self._in_numbers(symbol(self._derivation.names[node], span_of(node)), node, values, span_of(node))
                )
        for statement in block.statements_on(None):
            value = at_step_end(statement.value)
            lines.append(self._in_numbers(write(statement.target), value, step.values[statement], statement.span))
        for event, happens in step.happens.items():
            assert event.condition is not None
            test = self._substituted(at_step_end(event.condition.value), step.values[event])
            outcomes = ("over the threshold", "no spike") if event.is_spike else (event.name, f"no {event.name}")
            lines.append(
                Equation(joined("⇒", test, words(outcomes[0] if happens else outcomes[1])), event.condition.span)
            )
        return lines

    def _substituted(self, root: Expr, values: dict[Expr, float]) -> Math:
        def stand_in(node: Expr) -> Math | None:
            if isinstance(node, UnlessHeld):
                return write(node.after if values[node] == values[node.after] else node.before, stand_in)
            is_known = node in self._derivation.names and node is not root
            is_given = not node.operands or isinstance(node, PropagatorEntry | Draw | Lookup)
            return numeral(values[node], _DIGITS) if is_known or is_given else None

        return write(root, stand_in)

    def _in_numbers(self, left: Math, node: Expr, values: dict[Expr, float], span: Span | None) -> Equation:
        middle, result = self._substituted(node, values), numeral(values[node], _DIGITS)
        is_shown = middle.text != result.text and len(middle.text) <= _LONGEST_SUBSTITUTION
        return Equation(joined("=", left, *[middle] * is_shown, result), span)
